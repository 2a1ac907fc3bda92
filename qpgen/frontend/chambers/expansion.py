"""Expands a formula into disjoint convex cells, each with one step-polynomial."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from math import lcm, prod
from typing import TypeAlias

from qpgen.control import current
from qpgen.errors import InputError
from qpgen.polyhedra.regions import Region
from qpgen.quasipoly.affine import Affine, Floor
from qpgen.quasipoly.conditions import Conditions
from qpgen.quasipoly.derived import extreme, multiplied_out
from qpgen.quasipoly.descent import Descent, descend, each
from qpgen.quasipoly.effort import spend
from qpgen.quasipoly.formula import (
    Cell,
    ConeSum,
    Expander,
    Formula,
    Guarded,
    Leaf,
    Product,
    Sum,
    VertexSum,
    atoms_in,
    expand,
    expanded_size,
)
from qpgen.quasipoly.interpolation import on_few_points
from qpgen.quasipoly.intervals import Intervals
from qpgen.quasipoly.polynomial import NOTHING, UNIT, Polynomial
from qpgen.quasipoly.samples import free_atoms
from qpgen.quasipoly.waves import Waves, name_for_waves, only_name

_FEW_POINTS = 20  # evaluating at this many takes about as long as multiplying out; by judgement
_FEW_ATOMS = 16  # isl reads cones with so few sooner than their waves; measured
_SHORT_PERIOD = 4000  # its residue classes have few floors each; by judgement
_LONG_SUM = 500_000  # terms that take a few seconds to multiply out; measured
_LATER = 40  # what a term will cost to shorten and write, so that a hopeless attempt ends early; by judgement
_SHORT_SUM = 400  # terms that take a few milliseconds to multiply out; by judgement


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


def expand_into_cells(formula: Formula, region: Region, few_floors: bool = False) -> list[Cell]:
    """Cells that meet the region. The formula is 0 in the rest of it. Without `few_floors`, few terms are preferred."""
    step = partial(_cells, few_floors)
    return descend(step, (formula, region), lambda task: (id(task[0]), frozenset(task[1].conditions)))


def _cells(few_floors: bool, task: _Task) -> Descent[_Task, list[Cell]]:
    formula, region = task
    match formula:
        case Guarded(conditions, body):
            inside = region.meet(*conditions)
            return [Cell(conditions + more, p) for more, p in (yield body, inside)] if inside else []
        case VertexSum(vertices):
            add = _adder([leaf for _, leaf in vertices], region, few_floors)
            found = []
            for active, conditions in list(active_sets(formula, region)):
                found.append(Cell(conditions, add(active, conditions)))
                spend(_LATER * len(found[-1].polynomial.terms))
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
        case Polynomial():
            found = [Cell((), multiplied_out(formula))]
        case _:
            found = [Cell((), _adder([formula], region, few_floors)((0,), ()))]
    return [cell for cell in found if cell.polynomial]


def as_one_cell(formula: Formula) -> Cell:
    """For integer parameters. The inner guards become factors: g >= 0 and h >= 0 is max(0, min(1, g + 1, h + 1))."""

    def factor(conditions: Conditions) -> Polynomial:
        rooms = [Polynomial.of(half.tightened().form + 1) for c in conditions for half in c.inequalities()]
        return Polynomial.of(extreme([NOTHING, Polynomial.of(extreme([UNIT, *rooms], -1))], 1))

    def step(node: Formula) -> Descent[Formula, Polynomial]:
        current().checkpoint()
        match node:
            case Guarded(conditions, body):
                return factor(conditions) * (yield body)
            case VertexSum(vertices):
                return Polynomial.sum(factor(conditions) * expand(leaf) for conditions, leaf in vertices)
            case Sum(parts):
                return Polynomial.sum((yield from each(parts)))
            case Product(parts):
                return prod((yield from each(parts)), start=UNIT)
        return expand(node)

    guards, body = (formula.conditions, formula.body) if isinstance(formula, Guarded) else ((), formula)
    return Cell(guards, descend(step, body).in_floors())


def _adder(
    leaves: Sequence[Leaf], region: Region, few_floors: bool
) -> Callable[[Sequence[int], Conditions], Polynomial]:
    """Multiplies out the sum of some of the leaves, for the part of the region where some conditions hold.

    Long sums first lose the floors that are constant there. Short ones keep them, so that neighbours stay alike.
    """
    integral = region.space.integral
    shared = cache(lambda: _shared_adder(leaves, integral, few_floors))
    if not integral or sum(expanded_size(leaf) for leaf in leaves if isinstance(leaf, ConeSum)) <= _SHORT_SUM:
        return lambda chosen, _: shared()(chosen)

    def add(chosen: Sequence[int], conditions: Conditions) -> Polynomial:
        intervals, own = Intervals(region.conditions + conditions), [leaves[i] for i in chosen]
        if name := only_name(own):
            alone = tuple(c for c in region.conditions + conditions if free_atoms(c.form.terms) == [name])
            if (plain := on_few_points(own, name, alone, _FEW_POINTS)) is not None:
                return plain
        if not (fixed := intervals.fixed({x for leaf in own for x in atoms_in(leaf) if isinstance(x, Floor)})):
            return shared()(chosen)
        polynomial = _shared_adder([leaf.replace(fixed.get) for leaf in own], True, few_floors)(range(len(own)))
        return polynomial.replace(intervals.fixed(polynomial.atoms()).get)  # waves bring floors of their own

    return add


def _shared_adder(leaves: Sequence[Leaf], integral: bool, few_floors: bool) -> Callable[[Sequence[int]], Polynomial]:
    """Multiplies out the sum of some of the leaves: through their waves, where that is the shorter way."""
    if integral and not (few_floors and _have_fewer_floors(leaves)) and (name := name_for_waves(leaves)):
        waves = cache(lambda i: Waves.of([leaves[i]], name))
        return lambda chosen: Waves.sum(map(waves, chosen)).polynomial(Affine.of(name))
    expander = Expander(leaves)
    return lambda chosen: multiplied_out(expander.sum(dict.fromkeys(chosen, 1)))


def _have_fewer_floors(leaves: Sequence[Leaf]) -> bool:
    """Than their waves, which bring a floor for each residue, unless a short period lets `thinned` cut them up."""
    atoms = {x for leaf in leaves for x in atoms_in(leaf)}
    periods = {x.argument.denominator for x in atoms if isinstance(x, Floor)}
    is_fewer = len(atoms) <= _FEW_ATOMS or (len(atoms) < sum(periods) and lcm(*periods) > _SHORT_PERIOD)
    return is_fewer and sum(map(expanded_size, leaves)) <= _LONG_SUM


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
