"""Writes a function as an isl piecewise quasi-polynomial, or as a fold if it holds a max or a min."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

from flint import fmpq

from qpgen.errors import InputError
from qpgen.frontend.chambers.merging import canonical_chambers, disjoint_cells
from qpgen.frontend.chambers.unnesting import unnested
from qpgen.quasipoly.affine import Affine, Derived, Floor, nested_atoms
from qpgen.quasipoly.conditions import Condition
from qpgen.quasipoly.derived import Extreme, Times, multiplied_out
from qpgen.quasipoly.effort import attempt
from qpgen.quasipoly.formula import Cell, atoms_by_role
from qpgen.quasipoly.numbers import decimal
from qpgen.quasipoly.polynomial import NOTHING, Monomial, Polynomial, degree_of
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
        if type(atom) is str:
            return atom
        if isinstance(atom, Derived):
            raise self.refusal(atom)
        return super().atom(atom)

    def refusal(self, atom: str) -> InputError:
        return InputError(f"isl has no way to write {Text(list(self._rank)).atom(atom)} there; use to_text or save")

    # Writing is a good part of the time for a small set. These three do without what only people need, such as order.

    def form(self, form: Affine) -> str:
        text, terms = "", form.terms
        for atom in sorted(terms, key=self.place) if len(terms) > 1 else terms:
            name, a = atom if type(atom) is str else self.atom(atom), terms[atom]
            text += (" - " if a < 0 else " + ") + (name if a in (1, -1) else f"{decimal(abs(a))}*{name}")
        text = _plus(text, form.constant)
        return text if form.denominator == 1 else self.quotient(text, form.denominator, " " in text)

    def conditions(self, conditions: Iterable[Condition]) -> str:
        texts: dict[str, None] = {}
        for condition in conditions:
            (form, relation), left, right = condition, "", ""
            if relation == "=" and Floor in map(type, form.terms):
                texts[self.condition(condition)] = None
                continue
            for atom, a in form.terms.items():
                name = atom if type(atom) is str else self.atom(atom)
                if a > 0:
                    left += f" + {name}" if a == 1 else f" + {decimal(a)}*{name}"
                else:
                    right += f" + {name}" if a == -1 else f" + {decimal(-a)}*{name}"
            if left:
                texts[f"{left[3:]} {relation} {_plus(right, -form.constant)}"] = None
            else:
                texts[f"{right[3:] or 0} {relation.replace('>', '<')} {decimal(form.constant)}"] = None
        return " and ".join(texts)

    def polynomial(self, polynomial: Polynomial) -> str:
        text, terms = "", polynomial.terms
        for monomial in sorted(terms, key=degree_of, reverse=True) if len(terms) > 1 else terms:
            top, bottom = int(terms[monomial].p), int(terms[monomial].q)
            factors = [self.atom(x) if e == 1 else f"{self.atom(x)}^{e}" for x, e in monomial]
            if bottom != 1 or top not in (1, -1) or not monomial:
                factors.insert(0, decimal(abs(top)) if bottom == 1 else f"{decimal(abs(top))}/{decimal(bottom)}")
            text += (" - " if top < 0 else " + ") + "*".join(factors)
        return _plus(text, 0)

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


def _plus(terms: str, constant: int) -> str:
    """The sum of a number and of terms that each start with " + " or " - "."""
    if constant or not terms:
        terms += (" - " if constant < 0 else " + ") + decimal(abs(constant))
    return "-" + terms[3:] if terms[1] == "-" else terms[3:]


def isl_text(function: Function) -> str:
    if function.real:
        raise InputError("isl has integer parameters only; derive without real=True, or use to_text or to_sympy")
    if reserved := [name for name in function.params if name.lower() in _RESERVED]:
        raise InputError(f"isl reserves the name '{reserved[0]}'; rename it first, with subs({reserved[0]}='other')")
    printer = _Writer(function.params)
    directions: set[int] = set()
    if derived := _derived_atoms(function):
        cells = _closer_look(function, derived, printer)
        folds = [f for where, p in cells for f in unnested(where, _operands(multiplied_out(p), directions), function)]
    else:
        folds = [(where, [polynomial]) for where, polynomial in disjoint_cells(function)]
    if len(directions) > 1:
        raise InputError("an isl fold is all max or all min, but this result needs both; use to_text or save")
    word = "".join("max" if direction > 0 else "min" for direction in directions)
    params = [name for name in function.params if name not in function.coordinates]
    source = f"[{', '.join(function.coordinates)}] -> " if function.coordinates else ""
    pieces = []
    for where, fold in folds:
        guard = where + function.assumed
        texts = [printer.nested(p) if p or len(fold) == 1 else _ZERO.format(function.params[0]) for p in fold]
        value = f"{word}({', '.join(texts)})"
        pieces.append(source + value + f" : {printer.conditions(guard)}" * bool(guard))
    text = f"[{', '.join(params)}] -> " * bool(params) + f"{{ {'; '.join(pieces) or source + '0'} }}"
    return f"# approximation: {function.approximation}\n{text}" if function.approximation else text


def _derived_atoms(function: Function) -> list[Derived]:
    tested, used = atoms_by_role(function.formula)
    compound = (tested | used).difference(function.params)
    return [atom for atom in nested_atoms(compound) if isinstance(atom, Derived)] if compound else []


def _closer_look(function: Function, derived: list[Derived], printer: _Writer) -> list[Cell]:
    """That may get rid of atoms that isl cannot write, but a refusal must not take long."""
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
