"""Looks for points: by guessing, by a random walk, and in an isl set under facts about its products and quotients.

The facts are implications, so the points that agree are not convex. They are brought in only as samples break them.
"""

from __future__ import annotations

import random
from collections.abc import Iterable, Sequence
from typing import Protocol

import islpy

from qpgen.control import current
from qpgen.polyhedra.isl_notation import Isl
from qpgen.quasipoly.affine import Point
from qpgen.quasipoly.conditions import Condition
from qpgen.quasipoly.effort import spend
from qpgen.quasipoly.facts import Fact

_MOST_TRIALS = 40  # more would rule out more impossible cases, and take longer over the others; by judgement
_MOST_REPAIRS = 4  # rounds of `guessed_point`; more seldom help. By judgement.
_STEPS, _POINTS = 48, 6  # of `scattered_points`: about a millisecond, to save a proof that must fail. By judgement.
_FEW_FLOORS = 6  # see `_charge`
_STRIDES = (1, 1, 1, -1, -1, -1, 2, -2, 3, 5, -5, 11, 12, 17, -19, 37, 131, 277, -101, 1009, 1680)


class Coordinates(Protocol):
    def set_of(self, *conditions: Condition) -> Isl: ...

    def point_of(self, sample: Isl) -> Point: ...


def guessed_point(conditions: Sequence[Condition], names: Iterable[str]) -> Point | None:
    """An integer point that meets the conditions, if moving one name for each that is broken leads to one.

    That takes a tenth of isl's time. For n >= 2 and m >= n + 1, it goes from (0, 0) to (2, 0) and to (2, 3).
    """
    values = dict.fromkeys(names, 0)
    point = Point(values)
    for _ in range(_MOST_REPAIRS):
        broken = False
        for form, relation in conditions:
            excess = form.constant - (relation == ">")
            for atom, a in form.terms.items():
                excess += a * point[atom]
            if excess < 0 or (excess and relation == "="):
                if relation == "=" and (congruence := Condition(form, relation).congruence()):
                    form, excess = congruence[0], -(-point.numerator(congruence[0]) % congruence[1])
                name, step = "", 0
                for atom, a in form.terms.items():  # most conditions ask for a parameter to be large enough
                    if type(atom) is str and (step * excess >= 0 or a * excess < 0):
                        name, step = atom, a
                if not step:
                    return None
                values[name] += (-1 if step > 0 else 1) * (excess // abs(step))
                if len(point) > len(values):  # it has worked out floors, which may change
                    point = Point(values)
                point[name], broken = values[name], True
        if not broken:
            return point
    return None


def scattered_points(conditions: Sequence[Condition], start: dict[str, int]) -> list[Point]:
    """Integer points that meet the conditions, from a random walk that never adds to the number that are broken.

    isl's samples lie in corners, where different formulas often agree. The walk is the same on every run.
    """
    rng, names, found = random.Random(0), list(start), list[Point]()
    values, moved, least = start, start, len(conditions)
    cost = 10 + sum(2 + 4 * sum(type(atom) is not str for atom in form.terms) for form, _ in conditions)
    for step in range(3 * _STEPS if names else 1):
        spend(cost)
        point = Point(moved)
        if (broken := sum([not condition.holds(point) for condition in conditions])) <= least:
            values, least = moved, broken
            found += [point] * (not broken)
        if not names or (found and step >= _STEPS):
            break
        stride, moved = rng.choice(_STRIDES[: 12 if least else None]), values.copy()
        for name in names if step % 8 == 7 else [rng.choice(names) for _ in range(1 + step % 2)]:
            moved[name] += stride
    return found[:: -(len(found) // _POINTS + 1)]


def _charge(points: Isl) -> None:
    """isl's time grows with the size of its tableau, in which each floor is a further variable.

    Many floors also make it search their lattice. Measured: that takes 5 times as long with 10, and 12 times with 18.
    """
    columns = points.total_dim()
    search = max(points.dim(islpy.dim_type.div) - _FEW_FLOORS, 1) if columns > _FEW_FLOORS else 1
    spend(30 + columns * columns * points.n_constraint() * search // 8)


def is_empty(points: Isl) -> bool:
    _charge(points)
    return bool(points.is_empty())


def sample_of(points: Isl) -> Isl:
    _charge(points)
    return points.sample_point()


def witness(points: Isl, facts: Sequence[Fact], space: Coordinates, conditions: Sequence[Condition]) -> Point | None:
    """None only if there is no such point. After many trials it settles for one that breaks a fact.

    It also tries the set's `conditions` on each sample's names, with the true values of the other atoms.
    """
    pending, trials = [] if is_empty(points) else [points], 0
    while pending:
        current().checkpoint()
        point = space.point_of(sample_of(part := pending.pop()))
        true = Point({atom: value for atom, value in point.items() if type(atom) is str})
        if all(condition.holds(true) for condition in conditions):
            return true
        if (trials := trials + 1) > _MOST_TRIALS or (cases := _fewest_cases(part, point, facts, space)) is None:
            return point
        pending += reversed(cases)
    return None


def _fewest_cases(points: Isl, point: Point, facts: Sequence[Fact], space: Coordinates) -> list[Isl] | None:
    """What is left of the set by the most telling fact that the point breaks, if it breaks one."""
    best = None
    spend(4 * len(facts))
    for fact in facts:
        if not fact.holds(point):
            cases = [part for case in fact.cases() if not is_empty(part := points.intersect(space.set_of(*case)))]
            if len(cases) <= 1:
                return cases
            best = min(best or cases, cases, key=len)
    return best
