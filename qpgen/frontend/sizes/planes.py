"""Sums over a polygon whose edges have symbolic slopes: column by column, with a floor sum for each slanted edge.

One variable x runs along the columns. Each other variable y meets no variable but x, so it lies between floors of lines
in x. An edge bounds y on an interval of x, and that interval's ends are maxima and minima of the parameters. So it
is summed once, whatever shape the polygon takes. Only the signs of the slopes make cases.

For example, the M by N tiles of a triangle are 0 <= a <= A, 0 <= b <= B and N·b < M·a + M. With b along the columns,
floor(N·b/M) <= a <= A. The upper edge gives (B + 1)·(A + 1), and the lower one takes off floor_sum(B + 1, N, 0, M).
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import NamedTuple

from qpgen.control import current
from qpgen.frontend.sizes.bases import rounded_down
from qpgen.frontend.sizes.cases import Case, Irreducible, coefficient_of, names_inside, unit_variables
from qpgen.frontend.sizes.lines import LineSum, antidifference, replaced, substituted
from qpgen.frontend.sizes.premises import Premises
from qpgen.quasipoly.affine import ONE, ZERO, Affine, Compound, nested_atoms
from qpgen.quasipoly.conditions import Condition, Conditions
from qpgen.quasipoly.derived import extreme, linear, multiplied_out, quotient, times
from qpgen.quasipoly.floor_sums import EuclidSum
from qpgen.quasipoly.polynomial import NOTHING, Polynomial, Ring

_LOOP_PRICE = 10_000  # measured: the microseconds that the probes spend on the floor sums of one loop


def plane_sums(case: Case) -> list[Case] | None:
    """Disjoint cases without variables, whose weights are the sums. None if the case is no such polygon.

    Each variable is tried along the columns, and the shortest outcome wins.
    """
    outcomes = []
    failure: Irreducible | None = None
    for x in case.variables:
        if (columns := _without_floors(case, x)) is not None:
            try:
                outcomes.append(_by_signs(columns, x))
            except Irreducible as error:
                failure = failure if failure and failure.is_unbounded else error
    if failure and not outcomes:
        raise failure
    current().checkpoint(_LOOP_PRICE * sum(map(loops_in, outcomes)))
    return min(outcomes, key=_length, default=None)


def loops_in(cases: list[Case]) -> int:
    """How many runs of Euclid's algorithm the sums take."""
    return len({atom.operands for case in cases for atom in case.weight.atoms() if isinstance(atom, EuclidSum)})


def _length(cases: list[Case]) -> tuple[int, int]:
    atoms = nested_atoms(atom for case in cases for atom in case.atoms())
    return loops_in(cases), sum(len(case.weight.terms) for case in cases) + 4 * sum(type(x) is not str for x in atoms)


def _without_floors(case: Case, x: str) -> Case | None:
    """The case in inequalities, without the variables that are floors of x. None if two others still meet.

    With y = floor(f/m), the weight can hold that floor, and y + r >= 0 is f + m·r >= 0.
    """
    variables, floors = case.variables, [atom for atom in case.weight.atoms() if isinstance(atom, Compound)]
    rows = [half.form for condition in case.conditions for half in condition.inequalities()]
    for y in case.variables:
        if y == x:
            continue
        if None in (parts := [coefficient_of(row, y) for row in rows]):
            return None
        bounds = {row: part for row, part in zip(rows, parts, strict=True) if part and part[0] != ZERO}
        for low, high in combinations(bounds, 2):
            size = low + high + 1
            if size not in (bounds[low][0], bounds[high][0]) or _variables_in([size], case):
                continue
            top = bounds[high if size == bounds[low][0] else low][1]
            others = [part for row, part in bounds.items() if row not in (low, high)]
            if _variables_in([top], case) == {x} and all(a in (ZERO + 1, ZERO - 1) for a, _ in others):
                rows = [row for row in rows if row not in bounds] + [size - 1]
                rows += [times(size, r) + (top if a.constant > 0 else size - top - 1) for a, r in others]
                value = quotient(Polynomial.of(top), Polynomial.of(size))
                case = case.without(y)._replace(weight=replaced(case.weight, y, value))
                break
    if any(y != x and y in names_inside(atom) for atom in floors for y in variables):
        return None
    for row in rows:
        if len(names := _variables_in([row], case)) - (x in names) > 1:
            return None
        if any((part := coefficient_of(row, y)) is None or _variables_in(part[:1], case) for y in names):
            return None
    return case._replace(conditions=tuple(Condition.of(row).tightened() for row in rows), known=case.assumed)


def _variables_in(forms: Iterable[Affine], case: Case) -> set[str]:
    return {name for form in forms for atom in form.terms for name in names_inside(atom) if name in case.variables}


class _Undecided(Exception):
    """The parameters may meet any one of these conditions."""

    def __init__(self, sides: Conditions) -> None:
        self.sides = sides


def _by_signs(case: Case, x: str) -> list[Case]:
    found, pending = list[Case](), [case]
    while pending:
        current().limits.check("chambers", len(found) + len(pending))
        try:
            found += _Polygon(case := pending.pop(), x).summed()
        except _Undecided as choice:
            pending += [_under(case, side) for side in reversed(choice.sides)]
    return found


def _under(case: Case, side: Condition) -> Case:
    """An equality is solved for a parameter where it can be, so that the slopes that it equates are spelled alike."""
    names = tuple(atom for atom in side.form.terms if type(atom) is str)
    for name in unit_variables(side.form, case._replace(variables=names)) if side.relation == "=" else ():
        return case.fixed(name, side.form.without([name]) * -side.form.terms[name])
    return case.replaced((), [side])


class _Bound(NamedTuple):
    """±y <= top / size, with a positive size."""

    top: Affine
    size: Affine


class _Polygon:
    """One attempt at a sum, for given signs."""

    def __init__(self, case: Case, x: str) -> None:
        self._case, self._x = case, x
        self._inside = Premises(case.conditions + case.known)
        """What holds at the points of the set. It only picks among guards, since a column may have no such point."""
        self._guards = Premises((*case.assumed, *(c for c in case.conditions if not self._names(c.form))))

    def _names(self, form: Affine) -> set[str]:
        return _variables_in([form], self._case)

    def summed(self) -> list[Case]:
        case, x = self._case, self._x
        along = [c for c in case.conditions if self._names(c.form) == {x}]
        across = self._guards.meet(*along).essential(c for c in case.conditions if self._names(c.form) - {x})
        rows, sides = [c.form for c in along], {}
        for y in case.variables:
            if y != x:
                *sides[y], rest = self._bounds([c.form for c in across if y in self._names(c.form)], y)
                rows += rest
        rooms = [self._room(low, high) for lowers, uppers in sides.values() for low in lowers for high in uppers]
        for room, enough in sorted(rooms, key=lambda pair: len(pair[0].key())):
            if not self._guards.meet(*map(Condition.of, rows)).implies(Condition.of(enough)):
                rows.append(room)
        self._guards = self._guards.meet(*(Condition.of(row) for row in rows if not self._names(row)))
        terms: list[tuple[list[Affine], Polynomial]] = [([], case.weight)]
        for y, (lowers, uppers) in sides.items():
            edges = [*self._edges(uppers, 1), *self._edges(lowers, -1)]
            terms = [
                (where + more, replaced(antidifference(weight, y), y, end).scaled(sign))
                for where, weight in terms
                for more, end, sign in edges
            ]
        total = self._along(rows, terms)
        if not self._inside.allows(*self._guards.conditions):
            return []
        if total is None or not all(side for pair in sides.values() for side in pair):
            slanted = next((c.form for c in case.conditions if not case.is_affine(c.form.terms)), ZERO)
            raise Irreducible(slanted, is_unbounded=self._inside.meet(*self._guards.conditions).surely_holds())
        return [case._replace(variables=(), conditions=tuple(self._guards.conditions), weight=total)]

    def _decided(self, *sides: Condition) -> Condition:
        """The one of these alternatives that holds, which is a guard from here on."""
        for side in sides:
            if self._guards.implies(side):
                return side
        if len(possible := tuple(filter(self._inside.allows, sides))) != 1 or possible[0].relation == "=":
            raise _Undecided(possible)
        self._guards = self._guards.meet(*possible)
        return possible[0]

    def _sign(self, form: Affine) -> int:
        if not form.terms:
            return (form.constant > 0) - (form.constant < 0)
        sides = {Condition.of(form - 1): 1, Condition.of(-form - 1): -1, Condition.of(form, "="): 0}
        return sides[self._decided(*sides)]

    def _bounds(self, rows: Iterable[Affine], y: str) -> tuple[list[_Bound], list[_Bound], list[Affine]]:
        """The lower and the upper bounds on y, and what is left of the rows in which y has the coefficient 0."""
        sides, rest = (list[_Bound](), list[_Bound]()), []
        for row in rows:
            size, top = coefficient_of(row, y) or (ZERO, row)
            if not (sign := self._sign(size)):
                rest.append(top)
            elif self._names(top):
                sides[sign < 0].append(_Bound(top, size * sign))
            else:
                sides[sign < 0].append(_Bound(rounded_down(top, size * sign, self._guards), ONE))
        return *sides, rest

    def _innermost(self, bounds: list[_Bound]) -> list[_Bound]:
        """One bound in place of those that are parallel."""
        offsets: dict[tuple[Affine, Affine], list[Affine]] = {}
        for top, size in bounds:
            offset = top.without(atom for atom in top.terms if self._x in names_inside(atom))
            offsets.setdefault((top - offset, size), []).append(offset)
        return [_Bound(slope + self._extreme(forms, -1), size) for (slope, size), forms in offsets.items()]

    def _cofactors(self, first: _Bound, second: _Bound) -> tuple[Affine, Affine]:
        """The sizes without their common factor."""
        ring = Ring(atom for bound in (first, second) for atom in _plain(bound.size).atoms())
        p, q = (ring.element(_plain(bound.size)) for bound in (first, second))
        common = linear(ring.polynomial(p.gcd(q))).numerator
        divisor = ring.element(_plain(common * self._sign(common)))
        return linear(ring.polynomial(p / divisor)), linear(ring.polynomial(q / divisor))

    def _room(self, low: _Bound, high: _Bound) -> tuple[Affine, Affine]:
        """Forms that are at least 0 where the bounds do not cross, and where they cross too little to hold an integer.

        In both cases floor(high) - ceil(low) + 1 is the number of points, and beyond the first there are none.
        """
        p, q = self._cofactors(low, high)
        room = times(p, high.top) + times(q, low.top)
        return room, room + p + q - 1

    def _edges(self, bounds: list[_Bound], sign: int) -> Iterable[tuple[list[Affine], Affine, int]]:
        """For each bound: where it is the first of the tightest, its end of the range of y, and the sign."""
        bounds = self._innermost(bounds)
        for i, bound in enumerate(bounds):
            where = []
            for j, other in enumerate(bounds):
                if j != i:
                    p, q = self._cofactors(bound, other)
                    where.append(times(p, other.top) - times(q, bound.top) - (j < i))
            value = quotient(Polynomial.of(bound.top), Polynomial.of(bound.size))
            yield where, value + 1 if sign > 0 else -value, sign

    def _limits(self, rows: Iterable[Affine]) -> tuple[list[Affine], list[Affine], list[Condition]]:
        """The rows as start <= x, x < end, and conditions on the parameters."""
        starts, ends, rest = [], [], []
        for row in rows:
            size, top = coefficient_of(row, self._x) or (ZERO, row)
            if (sign := self._sign(size)) > 0:
                starts.append(-rounded_down(top, size, self._guards))
            elif sign:
                ends.append(rounded_down(top, -size, self._guards) + 1)
            else:
                rest.append(Condition.of(top))
        return starts, ends, rest

    def _along(self, rows: list[Affine], terms: list[tuple[list[Affine], Polynomial]]) -> Polynomial | None:
        """The sum of the terms over the x that meet the rows, each where its own rows hold too. None if endless."""
        starts, ends, guards = self._limits(rows)
        self._guards = self._guards.meet(*guards)
        if not (starts and ends):
            return None
        starts, ends = self._contenders(starts, 1), self._contenders(ends, -1)
        is_single = any(self._guards.implies(Condition.of(low + 1 - high)) for low in starts for high in ends)
        lengths = (high - low for low in starts for high in ends)
        needed = [Condition.of(n - 1) for n in lengths if is_single or not self._guards.implies(Condition.of(n))]
        self._guards = self._guards.meet(*needed)
        first, last = self._extreme(starts, 1), self._extreme(ends, -1)
        sums: dict[tuple[Affine, Affine], Polynomial] = {}
        for where, weight in terms:
            starts, ends, guards = self._limits(where)
            if all(self._decided(guard, *guard.negations()) == guard for guard in guards):
                start = self._clamped(self._extreme(starts, 1), first, last) if starts else first
                end = self._clamped(self._extreme(ends, -1), start, last) if ends else last
                if start != end:
                    sums[start, end] = sums.get((start, end), NOTHING) + weight
        if is_single:
            return Polynomial.sum(
                substituted(weight, {self._x: first}) * _plain(ZERO + 1 if span == (first, last) else span[1] - span[0])
                for span, weight in sums.items()
            )
        return Polynomial.sum(LineSum(self._x, *span, self._guards).of(weight) for span, weight in sums.items())

    def _clamped(self, form: Affine, low: Affine, high: Affine) -> Affine:
        if self._guards.implies(Condition.of(low - form)):
            return low
        below = self._extreme([high, form], -1)
        if below == high or self._guards.implies(Condition.of(form - low)):
            return below
        return _plain_extreme([low, below], 1)

    def _contenders(self, forms: Sequence[Affine], direction: int) -> list[Affine]:
        """The forms without those that another is known to match or pass in this direction."""
        kept = sorted(set(forms), key=lambda form: (len(form.key()), form.key()))
        for form in reversed(kept.copy()):
            if any(self._guards.implies(Condition.of((x - form) * direction)) for x in kept if x != form):
                kept.remove(form)
        return kept

    def _extreme(self, forms: Sequence[Affine], direction: int) -> Affine:
        return _plain_extreme(self._contenders(forms, direction), direction)


def _plain_extreme(forms: list[Affine], direction: int) -> Affine:
    """With what all have in common outside, and few minus signs: min(b - c - 1, b - M - 1) is b - 1 - max(c, M)."""
    terms = {x: a for x, a in forms[0].terms.items() if all(form.terms.get(x) == a for form in forms)}
    common = Affine(terms, forms[0].constant * all(form.constant == forms[0].constant for form in forms))
    forms = [form - common for form in forms]
    sign = -1 if sum(1 if a > 0 else -1 for form in forms for a in form.terms.values()) < 0 else 1
    return common + extreme([Polynomial.of(form * sign) for form in forms], direction * sign) * sign


def _plain(form: Affine) -> Polynomial:
    return multiplied_out(Polynomial.of(form))
