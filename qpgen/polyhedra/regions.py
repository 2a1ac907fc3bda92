"""Convex regions of parameter space: emptiness, sample points and implication."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeAlias

import islpy
from flint import fmpq, fmpz

from qpgen.control import current
from qpgen.polyhedra.isl import context
from qpgen.polyhedra.isl_notation import Isl
from qpgen.polyhedra.products import multiples
from qpgen.polyhedra.witnesses import is_empty, sample_of, scattered_points, witness
from qpgen.quasipoly.affine import (
    ONE,
    Affine,
    Derived,
    Floor,
    Irrational,
    Point,
    Step,
    holds_irrationals,
    is_opaque,
    nested_atoms,
)
from qpgen.quasipoly.conditions import Condition, Conditions, strongest
from qpgen.quasipoly.conditions import floor_bounds as floor_bounds
from qpgen.quasipoly.derived import Quotient, linear
from qpgen.quasipoly.effort import attempt, spend, unmetered
from qpgen.quasipoly.facts import Fact, atoms_in_facts, facts_about
from qpgen.quasipoly.formula import Formula, atoms_by_role
from qpgen.quasipoly.numbers import Number, decimal, sign
from qpgen.quasipoly.polynomial import Polynomial
from qpgen.quasipoly.samples import atoms_of

_SCALE = ""
"""The name of the coordinate h of a real space."""
_REFUTATION = 60_000  # the effort for showing that a region with quotients is empty; by judgement
_SMALL_HULL = 60  # coordinates times constraints; isl cannot be interrupted. By judgement.
_INTEGER = re.compile(r"-?\d+")


class Space:
    """The integer or the real values of some atoms. Keep a space within the thread that made it.

    Real questions go to isl as integer ones: a·p + c > 0 becomes a·P + c·h > 0 with p = P / h and h > 0, which has
    an integer solution exactly when the first has a real one. There a floor or an irrational constant is one more
    coordinate, so a real region may seem to hold points that it does not; it never seems to lack any.
    The same goes for an opaque atom, in either kind of space, except as far as `facts` tie it down.
    """

    def __init__(self, atoms: Iterable[str], integral: bool, facts: Sequence[Fact] = ()) -> None:
        self.integral, self.facts = integral, facts
        atoms = sorted(nested_atoms([*atoms, *atoms_in_facts(facts)] if facts else atoms))
        self._coordinates = [x for x in atoms if not (integral and isinstance(x, Step) and not is_opaque(x))]
        self._columns = {atom: i for i, atom in enumerate([*self._coordinates, *[_SCALE] * (not integral)], 1)}
        self.names = [atom for atom in atoms if type(atom) is str]
        self._sets: dict[Conditions, Isl] = {}
        floors = [] if integral else [atom for atom in atoms if isinstance(atom, Floor) and not is_opaque(atom)]
        bounds = [condition for atom in floors for condition in floor_bounds(atom.argument, Affine.of(atom))]
        self.everything = Region(self, self._read([] if integral else [Condition(ONE, ">"), *bounds]), ())

    def _read(self, conditions: Sequence[Condition], floors: Sequence[Floor] = ()) -> Isl:
        """isl reads a matrix some 30 times as fast as a formula. The floors are its quantified variables."""
        size = len(self._columns)
        if not conditions:
            return islpy.BasicSet.universe(islpy.Space.set_alloc(context(), 0, size))
        columns = self._columns | {x: i for i, x in enumerate(floors, size + 1)} if floors else self._columns
        lines, zeros = [f"{len(conditions)} {len(columns) + 2} {size} 0 {len(floors)} 0"], ["0"] * (len(columns) + 2)
        for form, relation in conditions:
            row = zeros.copy()
            row[0] = "0" if relation == "=" else "1"
            if self.integral:
                row[-1] = decimal(form.constant - (relation == ">"))
            else:
                row[size], row[-1] = decimal(form.constant), "-1" if relation == ">" else "0"
            for atom, a in form.terms.items():
                row[columns[atom]] = decimal(a)
            lines.append(" ".join(row))
        return islpy.BasicSet.read_from_str(context(), "\n".join(lines))

    def set_of(self, *conditions: Condition) -> Isl:
        if (points := self._sets.get(conditions)) is None:
            floors: dict[Floor, None] = {}
            rows = [condition for condition in conditions if self._has_room(condition.form, floors)]
            rows += [condition for atom in floors for condition in floor_bounds(atom.argument, Affine.of(atom))]
            spend(15 + 12 * len(rows))
            points = self._sets[conditions] = self._read(rows, list(floors))
        return points

    def _has_room(self, form: Affine, floors: dict[Floor, None]) -> bool:
        """Notes the floors that the form needs. A substitution may have made a new atom, of which nothing is known."""
        if form.terms.keys() <= self._columns.keys():
            return True
        atoms = list(nested_atoms(form.terms, self._columns))
        more = {x: None for x in atoms if self.integral and isinstance(x, Floor) and not is_opaque(x)}
        if len(more) < len(atoms):
            return False
        floors |= more
        return True

    def conditions_of(self, points: Isl) -> list[Condition]:
        """Those of an integer set's constraints, without its quantified variables."""
        found = []
        for constraint in points.remove_divs().get_constraints():
            values = (constraint.get_coefficient_val(islpy.dim_type.set, i) for i in range(len(self._coordinates)))
            terms = {x: int(fmpz(str(a))) for x, a in zip(self._coordinates, values, strict=True) if not a.is_zero()}
            form = Affine(terms, int(fmpz(str(constraint.get_constant_val()))))
            found.append(Condition.of(form, "=" if constraint.is_equality() else ">="))
        return found

    def point_of(self, sample: Isl) -> Point:
        values = [int(fmpz(text)) for text in _INTEGER.findall(str(sample))]
        coordinates = values if self.integral else [fmpq(value, values[-1]) for value in values[:-1]]
        return Point(zip(self._coordinates, coordinates, strict=True))


class Region:
    def __init__(self, space: Space, points: Isl, conditions: Conditions) -> None:
        self.space, self.conditions, self._points = space, conditions, points
        self._sample: Point | None = None
        self._has_points: bool | None = None
        self._true_points: list[Point] | None = None

    def meet(self, *conditions: Condition) -> Region:
        if not conditions:
            return self
        spend(15)
        points = self.space.set_of(*conditions)
        if self.conditions or not self.space.integral:
            points = self._points.intersect(points)
        region = Region(self.space, points, self.conditions + conditions)
        if self.space.facts and self._sample and all(condition.holds(self._sample) for condition in conditions):
            region._sample = self._sample  # a witness is dear
        return region

    def __bool__(self) -> bool:
        if self._has_points is None:
            current().checkpoint()
            if self.space.facts:
                self._sample = self._sample or witness(self._points, self.space.facts, self.space, self.conditions)
                self._has_points = self._sample is not None
            else:
                self._has_points = not is_empty(self._points)
        return self._has_points

    def sample(self) -> Point:
        """A point of a region that is not empty."""
        if self._sample is None and self.space.facts:
            bool(self)
        if self._sample is None:
            self._sample = self.space.point_of(sample_of(self._points))
        return self._sample

    def true_points(self) -> list[Point]:
        """A few scattered integer points, at which every atom has its true value. It may find none."""
        if self._true_points is None:
            start = {atom: int(value) for atom, value in self.sample().items() if type(atom) is str}
            self._true_points = scattered_points(self.conditions, start)
        return self._true_points

    def is_inhabited(self) -> bool:
        """`bool`, with a closer look at quotients. It too errs only towards True."""
        if not self or not self.space.facts or self.true_points():
            return bool(self)
        if not any(isinstance(atom, Quotient) for atom in nested_atoms(atoms_of(self.conditions))):
            return True
        return not attempt(self._is_refuted, _REFUTATION)

    def _is_refuted(self) -> bool:
        def is_positive(size: Polynomial) -> bool:
            factors = [Affine.of(x) for x in size.atoms()] if list(size.terms.values()) == [1] else [linear(size)]
            return any(all(self.implies(Condition.of(x - 1)) for x in forms) for forms in (factors, [linear(size)]))

        rows = multiples(self.conditions, is_positive)
        names = set(atoms_of(rows))
        spend(len(rows) ** 2 * len(names) // 100)
        return bool(Space(names, True).set_of(*rows).remove_redundancies().plain_is_empty())  # by linear programs

    def informed(self, atoms: Iterable[str]) -> Region:
        """The same integer region, with the facts about these atoms too."""
        atoms = [*self.space.names, *atoms]
        if not any(isinstance(atom, Derived) for atom in nested_atoms(atoms)) and not self.space.facts:
            return self
        region = informed_region(self.conditions, atoms)
        region._true_points = self._true_points
        return region

    def walls_around(self, other: Region) -> list[Condition]:
        """The walls of the convex hull of two integer regions, without regard to floors. None if that may be slow."""
        first, second = self._points.remove_divs(), other._points.remove_divs()
        size, rows = first.total_dim(), first.n_constraint() + second.n_constraint()
        if not self.space.integral or size * rows > _SMALL_HULL:
            return []
        spend(size * rows**3)
        return self.space.conditions_of(first.union(second).polyhedral_hull())

    def within(self, other: Region) -> Region:
        if not other.conditions:
            return self
        spend(15)
        return Region(self.space, self._points.intersect(other._points), self.conditions + other.conditions)

    def meets(self, other: Region) -> bool:
        return bool(self.within(other))

    def implies(self, condition: Condition) -> bool:
        return condition in self.conditions or not any(self.meet(side) for side in condition.negations())

    def without(self, conditions: Sequence[Condition]) -> Iterator[Region]:
        """Disjoint, non-empty regions that make up the part where the conditions do not all hold."""
        inside = self
        for condition in conditions:
            if condition in self.conditions:
                continue
            yield from filter(None, (inside.meet(side) for side in condition.negations()))
            inside = inside.meet(condition)

    def essential(self, conditions: Iterable[Condition]) -> Conditions:
        """A subset of the conditions that says as much within this region. If that leaves a point, none can go."""
        pending = sorted(
            strongest(conditions), key=lambda c: (len(c.form.terms), c.relation != "=", c.form.key(), c.relation)
        )
        needed = set() if self.space.facts else _only_bounds([*self.conditions, *pending])
        doubtful = [condition for condition in pending if condition not in needed]
        before = [self.meet(*[condition for condition in pending if condition in needed])] if doubtful else []
        for condition in doubtful[:-1]:
            before.append(before[-1].meet(condition))
        kept = self.space.everything
        for condition, region in zip(reversed(doubtful), reversed(before), strict=True):
            if not region.within(kept).implies(condition):
                kept = kept.meet(condition)
        needed.update(kept.conditions)
        return tuple([condition for condition in pending if condition in needed])


def _only_bounds(conditions: Sequence[Condition]) -> set[Condition]:
    """The conditions that alone stop some name from rising, or from falling. No others can imply one of these."""
    bounds: dict[tuple[str, bool], Condition | None] = {}
    for condition in conditions:
        for atom, a in condition.form.terms.items():
            if type(atom) is not str:
                bounds |= {(x, side): None for x in nested_atoms([atom]) for side in (False, True)}
                continue
            for side in (False, True) if condition.relation == "=" else (a > 0,):
                bounds[atom, side] = None if (atom, side) in bounds else condition
    return {condition for condition in bounds.values() if condition is not None}


def informed_about(atoms: Iterable[str]) -> Sequence[Fact]:
    with unmetered():  # they are cached
        return facts_about(atoms)


def informed_region(conditions: Sequence[Condition], atoms: Iterable[str]) -> Region:
    """The integer points that meet the conditions, with room for more atoms, and the facts about all."""
    atoms = [*atoms, *atoms_of(conditions)]
    facts = informed_about(atoms)
    spend(50 + 20 * len(facts))
    return Space(atoms, True, facts).everything.meet(*conditions)


def region_of(
    formula: Formula, params: Iterable[str], assumed: Conditions, integral: bool, informed: bool = False
) -> Region:
    """The assumed region, in a space that has room for the formula's conditions.

    An `informed` one knows about products and quotients. It gives fewer chambers to read, but takes longer over each.
    """
    tested, used = atoms_by_role(formula)
    atoms = tested.union(params, *[condition.form.terms for condition in assumed])
    facts = informed_about(atoms) if informed and integral else ()  # facts about a value's atoms decide no condition
    if not used <= atoms:
        atoms.update(filter(is_opaque, nested_atoms(used - atoms)))
    return Space(atoms, integral, facts).everything.meet(*assumed)


_Row: TypeAlias = tuple[list[Number], bool]


def feasible(conditions: Sequence[Condition]) -> bool:
    """Whether real values of the names may meet the conditions. It errs only towards True, and only with floors."""
    atoms = [atom for condition in conditions for atom in condition.form.terms]
    if not Space(atoms, integral=False).everything.meet(*conditions):
        return False
    return not holds_irrationals(atoms) or solvable(conditions)


def solvable(conditions: Sequence[Condition]) -> bool:
    """Whether real parameters meet the conditions, given the true values of irrational constants.

    This is Fourier-Motzkin elimination in exact arithmetic; such problems have few parameters. Floors are free.
    """
    rows: list[tuple[dict[str | None, Number], bool]] = []
    for form, relation in conditions:
        row: dict[str | None, Number] = {None: form.constant}
        for atom, a in form.terms.items():
            key, value = atom, a
            if isinstance(atom, Irrational):
                key, value = atom.factor, a * Point()[Irrational(atom.constant, None)]  # type: ignore[assignment]
            row[key] = row.get(key, 0) + value
        rows.append((row, relation == ">"))
        if relation == "=":
            rows.append(({key: -value for key, value in row.items()}, False))
    keys = [*sorted({key for row, _ in rows for key in row if key is not None}), None]
    system: list[_Row] = [([row.get(key, 0) for key in keys], strict) for row, strict in rows]
    for _ in keys[:-1]:
        system = _eliminate_first(system)
    return all(sign(row[0]) >= strict for row, strict in system)


def _eliminate_first(system: list[_Row]) -> list[_Row]:
    by_sign: dict[int, list[_Row]] = {-1: [], 0: [], 1: []}
    for row in system:
        current().checkpoint()
        spend(100 + len(system))
        by_sign[sign(row[0][0])].append(row)
    return [(row[1:], strict) for row, strict in by_sign[0]] + [
        ([x * -upper[0] + y * lower[0] for x, y in zip(lower[1:], upper[1:], strict=True)], first or second)
        for lower, first in by_sign[1]
        for upper, second in by_sign[-1]
    ]
