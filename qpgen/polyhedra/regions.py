"""Convex regions of parameter space: emptiness, sample points and implication."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import TypeAlias

import islpy
from flint import fmpq, fmpz

from qpgen.control import current
from qpgen.polyhedra.isl import Isl, context, form_text
from qpgen.polyhedra.witnesses import witness
from qpgen.quasipoly.affine import Affine, Floor, Irrational, Point, Step, holds_irrationals, is_opaque, nested_atoms
from qpgen.quasipoly.conditions import Condition, Conditions
from qpgen.quasipoly.facts import Fact, atoms_in_facts, facts_about
from qpgen.quasipoly.formula import Formula, atoms_in, conditions_in
from qpgen.quasipoly.numbers import Number, sign


class Space:
    """The integer or the real values of some atoms. Keep a space within the thread that made it.

    Real questions go to isl as integer ones: a·p + c > 0 becomes a·P + c·h > 0 with p = P / h and h > 0, which has
    an integer solution exactly when the first has a real one. There a floor or an irrational constant is one more
    coordinate, so a real region may seem to hold points that it does not; it never seems to lack any.
    The same goes for an opaque atom, in either kind of space, except as far as `facts` tie it down.
    """

    def __init__(self, atoms: Iterable[str], integral: bool, facts: Sequence[Fact] = ()) -> None:
        self.integral, self.facts = integral, facts
        atoms = sorted(nested_atoms([*atoms, *atoms_in_facts(facts)]))
        spelled_out = {atom for atom in atoms if integral and isinstance(atom, Step) and not is_opaque(atom)}
        self._names = {atom: f"p{i}" for i, atom in enumerate(atoms) if atom not in spelled_out}
        self._tuple = ", ".join([*self._names.values(), *([] if integral else ["h"])])
        self._sets: dict[Condition, Isl] = {}
        floors = [] if integral else [atom for atom in atoms if isinstance(atom, Floor) and not is_opaque(atom)]
        universe = self._read("true" if integral else "h > 0")
        for atom in floors:
            for condition in floor_bounds(atom.argument, Affine.of(atom)):
                universe = universe.intersect(self.set_of(condition))
        self.everything = Region(self, universe, ())

    def _read(self, constraint: str) -> Isl:
        return islpy.BasicSet.read_from_str(context(), f"{{ [{self._tuple}] : {constraint} }}")

    def set_of(self, condition: Condition) -> Isl:
        if condition not in self._sets:
            form = condition.form
            if any(is_opaque(x) and x not in self._names for x in nested_atoms(form.terms, self._names)):
                return self._read("true")  # a substitution has made a new atom, of which nothing is known
            if not self.integral:
                form = Affine(form.terms | ({"": form.constant} if form.constant else {}))
            self._sets[condition] = self._read(f"{form_text(form, self._names | {'': 'h'})} {condition.relation} 0")
        return self._sets[condition]

    def point_of(self, sample: Isl) -> Point:
        size = len(self._names) + (not self.integral)
        values = [int(fmpz(str(sample.get_coordinate_val(islpy.dim_type.set, i)))) for i in range(size)]
        coordinates = values if self.integral else [fmpq(value, values[-1]) for value in values[:-1]]
        return Point(zip(self._names, coordinates, strict=True))


def floor_bounds(argument: Affine, value: Affine) -> Conditions:
    """value <= argument < value + 1, which makes an integer `value` the floor of `argument`."""
    return Condition.of(argument - value), Condition.of(value + 1 - argument, ">")


class Region:
    def __init__(self, space: Space, points: Isl, conditions: Conditions) -> None:
        self.space, self.conditions, self._points = space, conditions, points
        self._sample: Point | None = None

    def meet(self, *conditions: Condition) -> Region:
        points = self._points
        for condition in conditions:
            points = points.intersect(self.space.set_of(condition))
        region = Region(self.space, points, self.conditions + conditions)
        if self.space.facts and self._sample and all(condition.holds(self._sample) for condition in conditions):
            region._sample = self._sample  # a witness is dear
        return region

    def __bool__(self) -> bool:
        current().checkpoint()
        if self.space.facts:
            self._sample = self._sample or witness(self._points, self.space.facts, self.space)
            return self._sample is not None
        return not self._points.is_empty()

    def sample(self) -> Point:
        """A point of a region that is not empty."""
        if self._sample is None and self.space.facts:
            self._sample = witness(self._points, self.space.facts, self.space)
        if self._sample is None:
            self._sample = self.space.point_of(self._points.sample_point())
        return self._sample

    def meets(self, other: Region) -> bool:
        return bool(Region(self.space, self._points.intersect(other._points), ()))

    def implies(self, condition: Condition) -> bool:
        return condition in self.conditions or not any(self.meet(side) for side in condition.negations())

    def without(self, conditions: Sequence[Condition]) -> Iterator[Region]:
        """Disjoint, non-empty regions that make up the part where the conditions do not all hold."""
        inside = self
        for condition in conditions:
            yield from filter(None, (inside.meet(side) for side in condition.negations()))
            inside = inside.meet(condition)

    def essential(self, conditions: Iterable[Condition]) -> Conditions:
        """A subset of the conditions that says as much within this region, and from which none can be dropped."""
        pending = sorted(
            set(conditions), key=lambda c: (len(c.form.terms), c.relation != "=", c.form.key(), c.relation)
        )
        before = [self]
        for condition in pending[:-1]:
            before.append(before[-1].meet(condition))
        kept: list[Condition] = []
        for condition, region in zip(reversed(pending), reversed(before), strict=False):
            if not region.meet(*kept).implies(condition):
                kept.append(condition)
        return tuple(reversed(kept))


def region_of(
    formula: Formula, params: Iterable[str], assumed: Conditions, integral: bool, informed: bool = False
) -> Region:
    """The assumed region, in a space that has room for the formula's conditions.

    An `informed` one knows about products and quotients. It gives fewer chambers to read, but takes longer over each.
    """
    atoms = [*params, *(atom for condition in (*assumed, *conditions_in(formula)) for atom in condition.form.terms)]
    facts = facts_about(atoms) if informed and integral else ()  # those about a value's atoms would decide no condition
    atoms += filter(is_opaque, nested_atoms(atoms_in(formula)))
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
        by_sign[sign(row[0][0])].append(row)
    return [(row[1:], strict) for row, strict in by_sign[0]] + [
        ([x * -upper[0] + y * lower[0] for x, y in zip(lower[1:], upper[1:], strict=True)], first or second)
        for lower, first in by_sign[1]
        for upper, second in by_sign[-1]
    ]
