"""Expands a formula into disjoint convex cells, each with one step-polynomial."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache

from qpgen.control import current
from qpgen.errors import InputError
from qpgen.polyhedra.regions import Region
from qpgen.quasipoly.conditions import Conditions
from qpgen.quasipoly.formula import Cell, Formula, Guarded, Product, Sum, VertexSum, expand
from qpgen.quasipoly.polynomial import UNIT, Polynomial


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


def cells(formula: Formula, region: Region) -> list[Cell]:
    """Cells that meet the region. The formula is 0 in the rest of it."""
    match formula:
        case Guarded(conditions, body):
            inside = region.meet(*conditions)
            return [Cell(conditions + more, p) for more, p in cells(body, inside)] if inside else []
        case VertexSum(vertices):
            term = cache(lambda i: expand(vertices[i][1]))
            chambers = list(active_sets(formula, region))
            found = [Cell(conditions, Polynomial.sum(map(term, active))) for active, conditions in chambers]
        case Product(parts):
            found = [Cell((), UNIT)]
            for part in parts:
                found = _counted(
                    Cell(first + second, p * q) for first, p in found for second, q in cells(part, region.meet(*first))
                )
        case Sum(parts):
            found = []
            for part in parts:
                found = _counted(_overlay(found, cells(part, region), region))
        case _:
            found = [Cell((), expand(formula))]
    return [cell for cell in found if cell.polynomial]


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
