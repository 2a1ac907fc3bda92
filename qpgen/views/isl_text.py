"""Writes a function as an isl piecewise quasi-polynomial, or as a fold if it holds a max or a min."""

from __future__ import annotations

from qpgen.errors import InputError
from qpgen.quasipoly.affine import Derived, nested_atoms
from qpgen.quasipoly.derived import Extreme, multiplied_out
from qpgen.quasipoly.formula import Cell
from qpgen.quasipoly.polynomial import NOTHING, Polynomial
from qpgen.quasipoly.printing import Text
from qpgen.records.function import Function

# isl reads these as keywords, in any case.
_RESERVED = frozenset(
    "exists and or implies not infty infinity nan min max rat true false ceild floord mod ceil floor".split()
)
_MOST_OPERANDS = 10_000
# isl's reader drops a plain 0 from a fold, and so takes max(0, p) for p. This 0 it keeps.
_ZERO = "({0} - 2*floor({0}/2))*({0} - 2*floor({0}/2) - 1)"


def isl_text(function: Function, cells: list[Cell]) -> str:
    if function.real:
        raise InputError("isl has integer parameters only; derive without real=True, or use to_text or to_sympy")
    if reserved := [name for name in function.params if name.lower() in _RESERVED]:
        raise InputError(f"isl reserves the name '{reserved[0]}'; rename it first, with subs({reserved[0]}='other')")
    printer, directions = Text(function.params), set[int]()
    folds = [_operands(multiplied_out(polynomial), directions) for _, polynomial in cells]
    if len(directions) > 1:
        raise InputError("an isl fold is all max or all min, but this result needs both; use to_text or save")
    word = "".join("max" if direction > 0 else "min" for direction in directions)
    params = [name for name in function.params if name not in function.coordinates]
    source = f"[{', '.join(function.coordinates)}] -> " if function.coordinates else ""
    pieces = []
    for cell, fold in zip(cells, folds, strict=True):
        guard = cell.conditions + function.assumed
        atoms = [*(x for operand in fold for x in operand.atoms()), *(x for c in guard for x in c.form.terms)]
        if unknown := [atom for atom in nested_atoms(atoms) if isinstance(atom, Derived)]:
            raise InputError(f"isl has no way to write {printer.atom(unknown[0])} there; use to_text or save")
        texts = (printer.polynomial(p) if p or len(fold) == 1 else _ZERO.format(function.params[0]) for p in fold)
        value = f"{word}({', '.join(texts)})"
        pieces.append(source + value + f" : {printer.conditions(guard)}" * bool(guard))
    text = f"[{', '.join(params)}] -> " * bool(params) + f"{{ {'; '.join(pieces) or source + '0'} }}"
    return f"# approximation: {function.approximation}\n{text}" if function.approximation else text


def _operands(polynomial: Polynomial, directions: set[int]) -> list[Polynomial]:
    """Polynomials whose greatest or least is this one: 1 - 2·max(p, q) is min(1 - 2p, 1 - 2q). Notes which it is."""
    done, pending = list[Polynomial](), [polynomial]
    while pending and len(done) + len(pending) <= _MOST_OPERANDS:
        polynomial = pending.pop()
        atom = next((atom for atom in polynomial.atoms() if isinstance(atom, Extreme)), None)
        parts = polynomial.collect(lambda x: x == atom)  # noqa: B023
        rest = parts.pop((), NOTHING)
        if atom is None or list(parts) != [((atom, 1),)] or (factor := parts[(atom, 1),].as_number()) is None:
            done.append(polynomial)
        else:
            directions.add(atom.direction if factor > 0 else -atom.direction)
            pending += (rest + operand.scaled(factor) for operand in reversed(atom.operands))
    return list(dict.fromkeys(done + pending))
