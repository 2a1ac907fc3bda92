"""The double description method: from the inequalities of a cone to its generators.

Sets of inequalities and of rays are bit masks.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from qpgen.control import current
from qpgen.polyhedra.lattices import Vector, dot, identity, primitive

_MANY_RAYS = 64  # from here on, transposing the masks repays its cost; by judgement


class Generators(NamedTuple):
    lines: list[Vector]
    rays: list[Vector]
    tight: list[int]
    """For each ray, the inequalities that vanish on it."""

    def incidence(self, inequalities: int) -> list[int]:
        """For each inequality, the rays on which it vanishes."""
        return incidence(self.tight, inequalities)


def incidence(tight: Sequence[int], inequalities: int) -> list[int]:
    """The transpose of a matrix of bits. Strings do it without a step of Python for each bit."""
    text = "".join([f"{mask:0{inequalities}b}" for mask in reversed(tight)])
    return [int(text[inequalities - 1 - i :: inequalities] or "0", 2) for i in range(inequalities)]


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
    lines, rays, tight = list(identity(size)), list[Vector](), list[int]()
    for index, row in enumerate(rows):
        current().checkpoint(len(rays) * (2 + size // 4))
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
        if len(new_rays) < len(rays):
            for outer, inner in _crossing_edges(values, tight, index, size - len(lines) - 2):
                new_rays.append(_cancel(rays[outer], values[outer], rays[inner], values[inner]))
                new_tight.append(tight[outer] & tight[inner] | bit)
        rays, tight = new_rays, new_tight
    return Generators(lines, rays, tight)


def _crossing_edges(values: list[int], tight: list[int], rows: int, least: int) -> Iterator[tuple[int, int]]:
    """The edges from a ray with a negative value to one with a positive value.

    Two rays span an edge when no third lies on all the inequalities that they share. Those are at least `least`, and
    that many suffice if one of the rays lies on just one more.
    """
    job, found = current(), 0
    inside = [i for i, value in enumerate(values) if value > 0]
    on_row, inside_mask = list[int](), 0
    if len(inside) > _MANY_RAYS:
        on_row, (inside_mask,) = incidence(tight, rows), incidence([value > 0 for value in values], 1)
    for outer, own in enumerate(tight):
        if values[outer] >= 0:
            continue
        job.limits.check("vertices", len(inside) + found)
        spare = own.bit_count() - least
        if inside_mask and 2 * least * (spare + 1) < len(inside):
            near = list(bits(_on_nearly_all([on_row[row] for row in bits(own)], inside_mask, spare)))
        else:
            near = [i for i in inside if (own & tight[i]).bit_count() >= least]
        job.checkpoint(30 + len(inside) // 16 + 2 * len(near))
        third = outer  # a ray that spoilt one pair often spoils the next
        for inner in near:
            if spare > 1 and (other := tight[inner]).bit_count() > least + 1:
                on_row = on_row or incidence(tight, rows)
                shared, face = own & other, (1 << len(tight)) - 1
                if third not in (outer, inner) and shared & tight[third] == shared:
                    continue
                while shared:
                    row = shared.bit_length() - 1
                    face &= on_row[row]
                    shared ^= 1 << row
                if others := face ^ (1 << outer | 1 << inner):
                    third = others.bit_length() - 1
                    continue
            found += 1
            yield outer, inner


def _on_nearly_all(rows: list[int], rays: int, spare: int) -> int:
    """Those of the rays that miss at most `spare` of the rows."""
    missing = [rays] * (spare + 1)  # at most 0, 1, ... of the rows so far
    for row in rows:
        for k in range(spare, 0, -1):
            missing[k] = missing[k] & row | missing[k - 1]
        missing[0] &= row
    return missing[spare]


def sorted_generators(rows: Sequence[Vector], size: int) -> Generators:
    """The same, with the rows added in lexicographic order, which tends to keep the cones on the way small."""
    order = sorted(range(len(rows)), key=lambda i: rows[i][::-1])
    lines, rays, tight = generators([rows[i] for i in order], size)
    on_row = dict(zip(order, incidence(tight, len(rows)), strict=True))
    return Generators(lines, rays, incidence([on_row[i] for i in range(len(rows))], len(rays)))
