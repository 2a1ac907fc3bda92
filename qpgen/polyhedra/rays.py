"""The double description method: from the inequalities of a cone to its generators.

Sets of inequalities and of rays are bit masks.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from qpgen.control import current
from qpgen.polyhedra.lattices import Vector, dot, identity, primitive


class Generators(NamedTuple):
    lines: list[Vector]
    rays: list[Vector]
    tight: list[int]
    """For each ray, the inequalities that vanish on it."""

    def incidence(self, inequalities: int) -> list[int]:
        """For each inequality, the rays on which it vanishes."""
        masks = [0] * inequalities
        for ray, tight in enumerate(self.tight):
            for row in bits(tight):
                masks[row] |= 1 << ray
        return masks


def bits(mask: int) -> Iterator[int]:
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest


def maximal(masks: Iterable[int]) -> list[int]:
    """The distinct masks that no other contains."""
    kept: list[int] = []
    for mask in sorted(set(masks), key=lambda m: (-m.bit_count(), m)):
        for larger in kept:
            if mask & larger == mask:
                break
        else:
            kept.append(mask)
    return kept


def _cancel(vector: Vector, value: int, pivot: Vector, pivot_value: int) -> Vector:
    """The combination on which the row vanishes; `pivot_value` is positive."""
    return primitive([pivot_value * a - value * b for a, b in zip(vector, pivot, strict=True)]) if value else vector


def generators(rows: Sequence[Vector], size: int) -> Generators:
    """The lines and the extreme rays of {y : row·y >= 0 for every row}.

    Start from the whole space and add one row at a time. A row that cuts a line turns it into a ray. Otherwise it
    removes the rays on its negative side, and adds one on every edge that crosses it.
    """
    job = current()
    lines, rays, tight = list(identity(size)), list[Vector](), list[int]()
    for index, row in enumerate(rows):
        bit, values = 1 << index, [dot(row, ray) for ray in rays]
        slopes = [dot(row, line) for line in lines]
        if any(slopes):
            cut = next(i for i, slope in enumerate(slopes) if slope)
            pivot, slope = lines.pop(cut), slopes.pop(cut)
            if slope < 0:
                pivot, slope = tuple([-a for a in pivot]), -slope
            lines = [_cancel(line, s, pivot, slope) for line, s in zip(lines, slopes, strict=True)]
            rays = [*[_cancel(ray, value, pivot, slope) for ray, value in zip(rays, values, strict=True)], pivot]
            tight = [*[mask | bit for mask in tight], bit - 1]
            continue
        new_rays = [ray for ray, value in zip(rays, values, strict=True) if value >= 0]
        new_tight = [mask if value else mask | bit for mask, value in zip(tight, values, strict=True) if value >= 0]
        inside = [i for i, value in enumerate(values) if value > 0]
        least = size - len(lines) - 2
        for outer in (i for i, value in enumerate(values) if value < 0):
            job.checkpoint()
            job.limits.check("vertices", len(new_rays))
            for inner in inside:
                shared = tight[outer] & tight[inner]
                if shared.bit_count() >= least and _is_edge(shared, tight):
                    new_rays.append(_cancel(rays[outer], values[outer], rays[inner], values[inner]))
                    new_tight.append(shared | bit)
        rays, tight = new_rays, new_tight
    return Generators(lines, rays, tight)


def _is_edge(shared: int, tight: list[int]) -> bool:
    """Two rays span an edge when no third lies on all the inequalities that they share."""
    found = 0
    for mask in tight:
        if mask & shared == shared:
            found += 1
            if found > 2:
                return False
    return True
