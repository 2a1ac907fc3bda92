"""One convex case of a set with symbolic sizes, and the changes of variables that keep its integer points."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import lru_cache
from itertools import combinations, product
from math import lcm, prod
from typing import NamedTuple

from qpgen.control import current
from qpgen.frontend.chambers.expansion import expand_into_cells
from qpgen.frontend.sums.pieces import lattice_sum
from qpgen.frontend.sums.problems import Problem, mentions, tightened
from qpgen.polyhedra.domain import And
from qpgen.polyhedra.regions import region_of
from qpgen.quasipoly.affine import ONE, ZERO, Affine, Derived, Floor, Step, Substitution, nested_atoms
from qpgen.quasipoly.conditions import Condition, Conditions
from qpgen.quasipoly.derived import REMEMBERED_ATOMS, Quotient, Times, linear, multiplied_out, times
from qpgen.quasipoly.facts import factorings
from qpgen.quasipoly.formula import atoms_in
from qpgen.quasipoly.polynomial import UNIT, Polynomial, Ring


class Irreducible(Exception):
    """The form is outside the class, or the set that it belongs to is unbounded."""

    def __init__(self, form: Affine, is_unbounded: bool = False) -> None:
        self.form, self.is_unbounded = form, is_unbounded


class NotPositive(Irreducible):
    """The form is a size that may be zero or negative."""


class TooHeavy(Irreducible):
    """The set is a polygon, but the sum along it needs more than the floor sums give."""


@lru_cache(maxsize=REMEMBERED_ATOMS)
def names_inside(atom: str) -> frozenset[str]:
    return frozenset(x for x in nested_atoms([atom]) if type(x) is str)


def coefficient_of(form: Affine, x: str) -> tuple[Affine, Affine] | None:
    """(c, r) without x, for which the form is c·x + r. None if it is not linear in x."""
    coefficient, holders = ZERO, [atom for atom in form.terms if x in names_inside(atom)]
    for atom in holders:
        ways = factorings(atom) if isinstance(atom, Times) else ((ONE, Affine.of(atom)),)
        rest = next((rest for rest, factor in ways if x in factor.terms), None)
        if rest is None or any(x in names_inside(other) for other in rest.terms):
            return None
        coefficient = coefficient.plus(form.terms[atom], rest)
    return coefficient, form.without(holders)


def polynomial_whole_part(polynomial: Polynomial, size: Polynomial) -> Polynomial:
    """A polynomial with integer coefficients whose product with the size leaves less of this one."""
    ring = Ring([*polynomial.atoms(), *size.atoms()])
    whole = ring.polynomial(ring.element(polynomial) // ring.element(size))
    whole = whole.select(lambda monomial: whole.terms[monomial].q == 1)
    left = polynomial - whole * size
    return whole if len(left.select(bool).terms) < len(polynomial.select(bool).terms) else Polynomial({})


def whole_part(form: Affine, size: Affine) -> Affine:
    if not size.terms or not form.terms:
        return ZERO
    return linear(polynomial_whole_part(*(multiplied_out(Polynomial.of(x)) for x in (form, size))))


class Case(NamedTuple):
    """Every name that is not among the variables counts as a parameter here."""

    variables: tuple[str, ...]
    conditions: Conditions
    weight: Polynomial
    known: Conditions
    """What else holds: the context, and conditions as they were before they were rewritten."""
    divided_by: Mapping[str, frozenset[Affine]] = {}
    """The sizes that each variable has been taken apart by. Once is enough, and ends the reduction."""
    is_sum: bool = False
    """Whether the weight is summed over the variables. Otherwise they are quantified."""
    assumed: Conditions = ()
    """The part of `known` that holds outside the case too."""

    def atoms(self) -> list[str]:
        return [*(atom for condition in self.conditions for atom in condition.form.terms), *self.weight.atoms()]

    def is_own(self, atom: str) -> bool:
        return not names_inside(atom).isdisjoint(self.variables)

    def is_affine(self, atoms: Iterable[str]) -> bool:
        return not any(isinstance(atom, Derived) and self.is_own(atom) for atom in nested_atoms(atoms))

    def changed(self, images: Mapping[str, Affine]) -> Case:
        substitution = Substitution(images, True)
        return self._replace(
            conditions=tuple(condition.map(substitution) for condition in self.conditions),
            weight=multiplied_out(self.weight.substitute(substitution)),
            known=tuple(c for c in (condition.map(substitution) for condition in self.known) if c.form.terms),
        )

    def replaced(self, old: Iterable[Condition], new: Iterable[Condition]) -> Case:
        old = tuple(old)
        return self._replace(conditions=(*(c for c in self.conditions if c not in old), *new), known=self.known + old)

    def without(self, x: str) -> Case:
        return self._replace(variables=tuple(y for y in self.variables if y != x))

    def fixed(self, x: str, value: Affine) -> Case:
        """The case where a variable or a parameter has this value."""
        case = self.changed({x: value})
        return case.without(x) if x in self.variables else case.replaced((), [Condition.of(Affine.of(x) - value, "=")])

    def with_quotient(self, top: Affine, bottom: Affine) -> tuple[Case, Affine]:
        """The case with one more variable, which equals floor(top / bottom), and that variable."""
        forms = (*(c.form for c in self.conditions + self.known), *map(Affine.of, self.variables))
        taken = set(nested_atoms(atom for form in forms for atom in form.terms))
        name = next(name for k in range(len(taken) + 1) if (name := f"#q{k}") not in taken)
        current().limits.check("dimension", len(self.variables) + 1)
        remainder = top - times(bottom, Affine.of(name))
        bounds = Condition.of(remainder), Condition.of(bottom - remainder - 1)
        divided_by = {**self.divided_by, name: frozenset[Affine]()}
        wider = self._replace(variables=(*self.variables, name), divided_by=divided_by)
        return wider.replaced((), bounds), Affine.of(name)


def simplified(case: Case) -> Case:
    """The case without the variables that an equality or a tile determines."""
    while True:
        conditions = tightened(Problem((), (), case.conditions, UNIT, True))[0].conditions
        case = case._replace(conditions=tuple(dict.fromkeys(conditions)))
        if (simpler := _solved(case) or _untiled(case)) is None:
            return case
        case = simpler


def bare_variables(form: Affine, case: Case) -> list[str]:
    """The form's variables that are in none of its products or floors."""
    inside = set(nested_atoms(atom for atom in form.terms if type(atom) is not str))
    return [x for x in case.variables if x in form.terms and x not in inside]


def unit_variables(form: Affine, case: Case) -> list[str]:
    """The variables that the form can be solved for, innermost first."""
    return [x for x in reversed(bare_variables(form, case)) if form.terms[x] in (1, -1)]


def projected(case: Case) -> Case | None:
    """The case without a quantified variable that is in no product, and has only whole bounds on one side.

    It has a value just where no lower bound passes an upper one: 0 <= j < w and L·c <= S·i + j leave L·c < S·i + w.
    """
    for x in case.variables:
        rows = [c for c in case.conditions if any(x in names_inside(atom) for atom in c.form.terms)]
        if all(c.relation == ">=" and x in bare_variables(c.form, case) for c in rows):
            lowers, uppers = ([c.form for c in rows if c.form.terms[x] * sign > 0] for sign in (1, -1))
            if any(all(abs(form.terms[x]) == 1 for form in side) for side in (lowers, uppers)):
                rooms = (high * low.terms[x] - low * high.terms[x] for low in lowers for high in uppers)
                return case.replaced(rows, map(Condition.of, rooms)).without(x)
    return None


def _solved(case: Case) -> Case | None:
    for form, relation in case.conditions:
        for x in unit_variables(form, case) if relation == "=" else ():
            return case.fixed(x, form.without([x]) * -form.terms[x])
    return None


def _untiled(case: Case) -> Case | None:
    """0 <= i - T·a < T has one solution a for each i, so it can go if nothing else speaks of a.

    The same holds for 0 <= i < T where all the rest speaks only of T·a + i.
    """
    for pair in combinations([c for c in case.conditions if c.relation == ">="], 2):
        width = pair[0].form + pair[1].form + 1
        if not width.terms or any(map(case.is_own, width.terms)) or not any(map(case.is_own, pair[0].form.terms)):
            continue
        for a in case.variables:
            step = times(width, Affine.of(a))
            if not any(step.terms.keys() <= c.form.terms.keys() for c in case.conditions):
                continue
            for images in _shifts(pair[0].form, step, case.without(a)):
                moved, slab = case.changed(images), [c.map(Substitution(images, True)) for c in pair]
                rest = moved.replaced(slab, [Condition.of(width - 1)])
                elsewhere = [*(x for c in rest.conditions for x in c.form.terms), *rest.weight.atoms()]
                is_tile = any(a not in nested_atoms((c.form + step).terms) for c in slab)
                if is_tile and a not in nested_atoms(elsewhere):
                    return rest.without(a)
    return None


def _shifts(form: Affine, step: Affine, case: Case) -> Iterator[dict[str, Affine]]:
    yield {}
    yield from (
        {x: Affine.of(x) + step * sign}
        for x in unit_variables(form, case)
        if not case.divided_by.get(x)
        for sign in (-1, 1)
    )


def loose_variables(case: Case) -> tuple[str, ...]:
    """The variables of a sum that are in no product or quotient."""
    atoms = [*(x for c in case.conditions for x in c.form.terms), *case.weight.atoms()]
    tied = set(nested_atoms(atom for atom in nested_atoms(atoms) if isinstance(atom, Derived)))
    return tuple(x for x in case.variables if case.is_sum and x not in tied)


def outside_tiles(case: Case, sizes: Collection[Affine]) -> tuple[str, ...]:
    """The loose variables, except those that run through a tile of one of these sizes and so make plain remainders."""
    pairs = combinations(case.conditions, 2)
    inside = {x for low, high in pairs if low.form + high.form + 1 in sizes for x in low.form.terms}
    return tuple(x for x in loose_variables(case) if x not in inside)


def summed_out(case: Case, loose: tuple[str, ...], most_residues: int = 1) -> list[Case] | None:
    """The sum over some loose variables, on each of its cells. To that sum, T·a is a parameter.

    None if there are no such variables, or if the sum rounds a product, which would only bring them back, and it
    takes more than `most_residues` cases to avoid that.
    """
    if not loose:
        return None
    rows = tuple(c for c in case.conditions if any(mentions(atom, loose) for atom in c.form.terms))
    rest = case.replaced(rows, ())._replace(variables=tuple(x for x in case.variables if x not in loose))
    formula = lattice_sum(And(rows), (), loose, case.weight, True)
    if rounded := [x for x in nested_atoms(atoms_in(formula)) if isinstance(x, Step) and not rest.is_affine([x])]:
        parts = [summed_out(part, loose) for part in _unrounded(case, rounded, most_residues)]
        return None if not parts or None in parts else [found for part in parts for found in part or ()]
    found = expand_into_cells(formula, region_of(formula, (), rest.conditions, True))
    cases = [rest.replaced((), conditions)._replace(weight=polynomial.in_floors()) for conditions, polynomial in found]
    return None if any(len(_roundings(part)) >= len(loose) for part in cases) else cases


def _unrounded(case: Case, steps: Collection[Step], most: int) -> Iterator[Case]:
    """With a = d·a' + s, the product T·a' leaves a floor by d. There are no cases if there would be too many."""
    periods: dict[str, int] = {}
    for step in steps:
        products = (atom for atom in nested_atoms([step]) if isinstance(atom, Derived))
        for x in filter(case.variables.__contains__, nested_atoms(products)):
            periods[x] = lcm(periods.get(x, 1), step.argument.denominator)
    if 1 < prod(periods.values()) <= most:
        yield from by_residues(case, periods)


def by_residues(case: Case, periods: Mapping[str, int]) -> Iterator[Case]:
    for residues in product(*map(range, periods.values())):
        yield case.changed({x: Affine.of(x) * d + s for (x, d), s in zip(periods.items(), residues, strict=True)})


def _roundings(case: Case, any_floor: bool = False) -> list[Floor | Quotient]:
    """The floors of variables that stand in the way, inner ones first."""
    forms = [list(c.form.terms) for c in case.conditions] + [[atom] for atom in case.weight.atoms()]
    atoms = nested_atoms(atom for atoms in forms if any_floor or not case.is_affine(atoms) for atom in atoms)
    return [atom for atom in atoms if isinstance(atom, Floor | Quotient) and case.is_own(atom)]


def without_rounding(case: Case, any_floor: bool = False) -> Case | None:
    """The case with a variable in place of the first such floor, if it has one."""
    for atom in _roundings(case, any_floor):
        top, size = as_division(atom)
        whole = whole_part(top, size)
        case, value = case.with_quotient(top - times(whole, size), size)
        return case.changed({atom: value + whole})
    return None


def as_division(atom: Floor | Quotient) -> tuple[Affine, Affine]:
    if isinstance(atom, Floor):
        return atom.argument.numerator, ZERO + atom.argument.denominator
    return linear(atom.operands[0]), linear(atom.operands[1])
