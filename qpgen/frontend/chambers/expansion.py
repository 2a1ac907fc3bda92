"""Expands a formula into disjoint convex cells, each with one step-polynomial."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import TypeAlias

from qpgen.control import current
from qpgen.errors import InputError
from qpgen.polyhedra.regions import Region
from qpgen.quasipoly.affine import Affine
from qpgen.quasipoly.conditions import Conditions
from qpgen.quasipoly.descent import Descent, descend, each
from qpgen.quasipoly.formula import Cell, Formula, Guarded, Leaf, Product, Sum, VertexSum, expand
from qpgen.quasipoly.polynomial import UNIT, Polynomial
from qpgen.quasipoly.waves import Waves, name_for_waves


def active_sets(vertices: VertexSum, region: Region) -> Iterator[tuple[tuple[int, ...], Conditions]]:
    """Each set of vertices that is active somewhere in the region, and the conditions under which it is.

    Take a point, find its chamber, and search what is left of the region.
    """
    job, pending = current(), [region] if region else []
    known: dict[tuple[int, ...], Conditions] = {}
    while pending:
        part = pending.pop()
        active = tuple(vertices.active(part.sample()))
        if active not in known:
            if not active:
                raise InputError("the formula is damaged: no vertex is active at a point of its support")
            job.report("chambers", len(known))
            job.limits.check("chambers", len(known) + 1)
            known[active] = region.essential(c for i in active for c in vertices.vertices[i][0])
            yield active, known[active]
        pending += part.without(known[active])


_Task: TypeAlias = tuple[Formula, Region]


def expand_into_cells(formula: Formula, region: Region) -> list[Cell]:
    """Cells that meet the region. The formula is 0 in the rest of it."""
    return descend(_cells, (formula, region), lambda task: (id(task[0]), frozenset(task[1].conditions)))


def _cells(task: _Task) -> Descent[_Task, list[Cell]]:
    formula, region = task
    match formula:
        case Guarded(conditions, body):
            inside = region.meet(*conditions)
            return [Cell(conditions + more, p) for more, p in (yield body, inside)] if inside else []
        case VertexSum(vertices):
            add = leaf_adder([leaf for _, leaf in vertices], region.space.integral)
            found = [Cell(conditions, add(active)) for active, conditions in list(active_sets(formula, region))]
        case Product(parts):
            found = [Cell((), UNIT)]
            for part in parts:
                tasks = tuple((part, region.meet(*cell.conditions)) for cell in found)
                factors: list[list[Cell]] = yield from each(tasks)
                found = _counted(
                    Cell(tuple(dict.fromkeys(first + second)), p * q)
                    for (first, p), inner in zip(found, factors, strict=True)
                    for second, q in inner
                )
        case Sum(parts):
            found = []
            for part in parts:
                found = _counted(_overlay(found, (yield part, region), region))
        case _:
            found = [Cell((), leaf_adder([formula], region.space.integral)((0,)))]
    return [cell for cell in found if cell.polynomial]


def leaf_adder(leaves: Sequence[Leaf], integral: bool) -> Callable[[Sequence[int]], Polynomial]:
    """Multiplies out the sum of some of the leaves: through their waves, where that is the shorter way."""
    if integral and (name := name_for_waves(leaves)):
        waves = cache(lambda i: Waves.of([leaves[i]], name))
        return lambda chosen: Waves.sum(map(waves, chosen)).polynomial(Affine.of(name))
    term = cache(lambda i: expand(leaves[i]))
    return lambda chosen: Polynomial.sum(map(term, chosen))


def _counted(found: Iterator[Cell]) -> list[Cell]:
    job, kept = current(), list[Cell]()
    for cell in found:
        kept.append(cell)
        job.report("chambers", len(kept))
        job.limits.check("chambers", len(kept))
    return kept


def _overlay(first: list[Cell], second: list[Cell], region: Region) -> Iterator[Cell]:
    """The cells of the sum of two functions."""
    overlaps: list[list[Conditions]] = [[] for _ in second]
    regions = [region.meet(*cell.conditions) for cell in second]
    for cell in first:
        here, covered = region.meet(*cell.conditions), []
        for other, there, overlap in zip(second, regions, overlaps, strict=True):
            if here.meets(there):
                yield Cell(region.essential(cell.conditions + other.conditions), cell.polynomial + other.polynomial)
                covered.append(other.conditions)
                overlap.append(cell.conditions)
        yield from _uncovered(cell, covered, region)
    for other, overlap in zip(second, overlaps, strict=True):
        yield from _uncovered(other, overlap, region)


def _uncovered(cell: Cell, covers: list[Conditions], region: Region) -> Iterator[Cell]:
    if not covers:
        yield cell
        return
    parts = [region.meet(*cell.conditions)]
    for cover in covers:
        parts = [rest for part in parts for rest in (part.without(cover) if part.meet(*cover) else [part])]
    for part in parts:
        yield Cell(region.essential(part.conditions[len(region.conditions) :]), cell.polynomial)
