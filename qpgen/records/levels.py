"""What index code needs to know of a ranking's set, one coordinate at a time."""

from __future__ import annotations

from typing import NamedTuple

from qpgen.polyhedra.scanning import Cases
from qpgen.quasipoly.affine import Affine
from qpgen.quasipoly.conditions import Conditions
from qpgen.records.function import Function


class Level(NamedTuple):
    """One coordinate, given the earlier ones. Its *step* counts up by one as the coordinate moves on.

    For `for (j = n; j >= 0; j -= 2)`, the coordinate j is n mod 2 - 2·step. Without a stride or a descent the two are
    one.
    """

    name: str
    before: Function
    """The points that agree in the earlier coordinates and have a smaller step, which is its last parameter."""
    context: Conditions
    """What every point of the set meets. Each is affine in the step, or free of it."""
    step: Affine
    coordinate: Affine
    first: Cases | None
    """The first coordinate that leads to a point. This and the next three are None where isl cannot tell."""
    following: Cases | None
    """The next one after a given one, where there is any."""
    run_end: Cases | None = None
    """In the last level, the coordinate at which a run of consecutive steps ends."""
    next_run: Cases | None = None
    """And that at which the row's next run starts, where there is any."""

    @property
    def step_name(self) -> str:
        return self.before.params[-1]

    @property
    def stride(self) -> int:
        return self.coordinate.terms[self.step_name]
