"""Looks for a point of an isl set that agrees with the facts about its products and quotients.

The facts are implications, so the points that agree are not convex. They are brought in only as samples break them.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Protocol

from qpgen.control import current
from qpgen.polyhedra.isl import Isl
from qpgen.quasipoly.affine import Point
from qpgen.quasipoly.conditions import Condition
from qpgen.quasipoly.facts import Fact

_MOST_TRIALS = 40


class Coordinates(Protocol):
    def set_of(self, condition: Condition) -> Isl: ...

    def point_of(self, sample: Isl) -> Point: ...


def narrowed(points: Isl, conditions: Iterable[Condition], space: Coordinates) -> Isl:
    for condition in conditions:
        points = points.intersect(space.set_of(condition))
    return points


def witness(
    points: Isl, facts: Sequence[Fact], space: Coordinates, conditions: Sequence[Condition] | None = None
) -> Point | None:
    """None only if there is no such point. After many trials it settles for one that breaks a fact.

    With the set's `conditions` at hand, it also tries each sample's names with the true values of the other atoms.
    """
    pending, trials = [] if points.is_empty() else [points], 0
    while pending:
        current().checkpoint()
        point = space.point_of((part := pending.pop()).sample_point())
        if conditions is not None:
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
    for fact in facts:
        if not fact.holds(point):
            cases = [part for case in fact.cases() if not (part := narrowed(points, case, space)).is_empty()]
            if len(cases) <= 1:
                return cases
            best = min(best or cases, cases, key=len)
    return best
