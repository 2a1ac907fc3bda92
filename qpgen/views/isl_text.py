"""Writes a function as an isl piecewise quasi-polynomial, or as a fold if it holds a max or a min."""

from __future__ import annotations

from collections import Counter

from flint import fmpq

from qpgen.errors import InputError
from qpgen.frontend.chambers.merging import canonical_chambers, disjoint_cells
from qpgen.quasipoly.affine import Affine, Derived, nested_atoms
from qpgen.quasipoly.derived import Extreme, Times, multiplied_out
from qpgen.quasipoly.effort import attempt
from qpgen.quasipoly.formula import Cell, atoms_by_role
from qpgen.quasipoly.numbers import decimal
from qpgen.quasipoly.polynomial import NOTHING, Monomial, Polynomial
from qpgen.quasipoly.printing import Text
from qpgen.records.function import Function

# isl reads these as keywords, in any case.
_RESERVED = frozenset(
    "exists and or implies not infty infinity nan min max rat true false ceild floord mod ceil floor".split()
)
_MOST_OPERANDS = 10_000  # each max in a sum doubles them; by judgement
_CLOSER_LOOK = 1_000_000  # about a second; by judgement
_FEW_TERMS = 8  # so few read as quickly in a plain sum, which people prefer; by judgement
_DEEPEST = 12  # readers recurse on brackets; by judgement
# isl's reader drops a plain 0 from a fold, and so takes max(0, p) for p. This 0 it keeps.
_ZERO = "({0} - 2*floor({0}/2))*({0} - 2*floor({0}/2) - 1)"


class _Writer(Text):
    """Refuses what isl cannot read, and groups terms so that it reads the rest sooner."""

    def atom(self, atom: str) -> str:
        if isinstance(atom, Derived):
            raise self.refusal(atom)
        return super().atom(atom)

    def refusal(self, atom: str) -> InputError:
        return InputError(f"isl has no way to write {Text(list(self._rank)).atom(atom)} there; use to_text or save")

    def form(self, form: Affine) -> str:
        """What `Text` writes, in a third of the time. Small results are mostly conditions."""
        text, terms = "", form.terms
        for atom in sorted(terms, key=self.place) if len(terms) > 1 else terms:
            name, a = atom if type(atom) is str else self.atom(atom), terms[atom]
            text += (" - " if a < 0 else " + ") + (name if a in (1, -1) else f"{decimal(abs(a))}*{name}")
        if form.constant or not terms:
            text += (" - " if form.constant < 0 else " + ") + decimal(abs(form.constant))
        text = "-" + text[3:] if text[1] == "-" else text[3:]
        return text if form.denominator == 1 else self.quotient(text, form.denominator, " " in text)

    def nested(self, polynomial: Polynomial, depth: int = 0) -> str:
        """isl's time for a sum grows with the floors in it, so common floors go outside and halves are added apart."""
        if len(polynomial.terms) <= _FEW_TERMS or depth > _DEEPEST:
            return self.polynomial(polynomial)
        counts = Counter(atom for monomial in polynomial.terms for atom, _ in monomial if type(atom) is not str)
        rank = {atom: position for position, (atom, _) in enumerate(counts.most_common())}
        groups: dict[str, dict[Monomial, fmpq]] = {}
        for monomial, c in polynomial.terms.items():
            first = min([atom for atom, _ in monomial if atom in rank], key=rank.__getitem__, default="")
            rest = tuple([(x, e - (x == first)) for x, e in monomial if (x, e) != (first, 1)])
            groups.setdefault(first, {})[rest] = c
        texts = [f"({self.polynomial(Polynomial(groups.pop('')))})"] if "" in groups else []
        texts += [f"{self.atom(x)}*({self.nested(Polynomial(groups[x]), depth + 1)})" for x in rank if x in groups]
        while len(texts) > 2:
            texts = [f"({' + '.join(texts[i : i + 2])})" for i in range(0, len(texts), 2)]
        return " + ".join(texts) if rank else texts[0][1:-1]


def isl_text(function: Function) -> str:
    if function.real:
        raise InputError("isl has integer parameters only; derive without real=True, or use to_text or to_sympy")
    if reserved := [name for name in function.params if name.lower() in _RESERVED]:
        raise InputError(f"isl reserves the name '{reserved[0]}'; rename it first, with subs({reserved[0]}='other')")
    printer, directions = _Writer(function.params), set[int]()
    cells = _cells(function, printer)
    folds = [_operands(multiplied_out(polynomial), directions) for _, polynomial in cells]
    if len(directions) > 1:
        raise InputError("an isl fold is all max or all min, but this result needs both; use to_text or save")
    word = "".join("max" if direction > 0 else "min" for direction in directions)
    params = [name for name in function.params if name not in function.coordinates]
    source = f"[{', '.join(function.coordinates)}] -> " if function.coordinates else ""
    pieces = []
    for cell, fold in zip(cells, folds, strict=True):
        guard = cell.conditions + function.assumed
        texts = [printer.nested(p) if p or len(fold) == 1 else _ZERO.format(function.params[0]) for p in fold]
        value = f"{word}({', '.join(texts)})"
        pieces.append(source + value + f" : {printer.conditions(guard)}" * bool(guard))
    text = f"[{', '.join(params)}] -> " * bool(params) + f"{{ {'; '.join(pieces) or source + '0'} }}"
    return f"# approximation: {function.approximation}\n{text}" if function.approximation else text


def _cells(function: Function, printer: _Writer) -> list[Cell]:
    """A closer look may get rid of atoms that isl cannot write, but a refusal must not take long."""
    tested, used = atoms_by_role(function.formula)
    derived = [x for x in nested_atoms([x for x in tested | used if type(x) is not str]) if isinstance(x, Derived)]
    if not derived:
        return disjoint_cells(function)
    if not (foreign := sorted(atom for atom in derived if not isinstance(atom, Times | Extreme))):
        return canonical_chambers(function)
    if (cells := attempt(lambda: canonical_chambers(function), _CLOSER_LOOK)) is None:
        raise printer.refusal(foreign[0])
    return cells


def _operands(polynomial: Polynomial, directions: set[int]) -> list[Polynomial]:
    """Polynomials whose greatest or least is this one: 1 - 2·max(p, q) is min(1 - 2p, 1 - 2q). Notes which it is."""
    if not any(isinstance(atom, Extreme) for monomial in polynomial.terms for atom, _ in monomial):
        return [polynomial]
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
