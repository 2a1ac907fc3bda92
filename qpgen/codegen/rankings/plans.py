"""The integer graphs of a ranking's index code, and the box in which words compute them exactly.

A rank is only asked of points of the set, so each level is planned within its context, where most walls cannot fail.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, reduce
from math import lcm
from typing import NamedTuple, TypeAlias

from flint import fmpq

from qpgen.codegen.language.module import Target
from qpgen.codegen.rankings.root_estimates import Estimate, by_periods, estimate
from qpgen.codegen.tiers.words import is_straight
from qpgen.ir.boxes import proved_box
from qpgen.ir.building import Style
from qpgen.ir.graph import Bound, Box, Interval, Node, Op, ordered
from qpgen.ir.pipeline import Graphs, range_conditions
from qpgen.ir.planning import ChamberSource, Planner
from qpgen.ir.ranges import INT64, analyse, fits_word
from qpgen.ir.selection import Decision, Tree, decision_tree
from qpgen.polyhedra.bounds import extents
from qpgen.polyhedra.domain import distinct
from qpgen.polyhedra.regions import Region, region_of
from qpgen.polyhedra.scanning import Cases
from qpgen.quasipoly.affine import Affine, Substitution, floor, nested_atoms
from qpgen.quasipoly.conditions import Condition, Conditions, substituted
from qpgen.quasipoly.formula import Cell, guarded, total
from qpgen.quasipoly.periods import value_denominator
from qpgen.quasipoly.polynomial import NOTHING, UNIT, Polynomial
from qpgen.records.levels import Level

Ranges: TypeAlias = Mapping[str, Interval]
Membership: TypeAlias = Callable[[Box], Node] | None
"""Gives the test for points in a box. None if all are in the set."""

_LARGEST = 2**61  # of a coordinate, so that the difference of two fits a signed word
_MOST_LEAVES = 16  # beyond that, telling the chambers apart costs as much as a bisection; by judgement
_LEAST_SHARE = fmpq(1, 4)  # of the range, that is worth keeping roots for; a general band's keep a third of it


class Leaf(NamedTuple):
    """Finds the step within one chamber."""

    before: Node
    low: Node | None
    high: Node | None
    is_walled: bool
    """Whether `before` may be wrong just above `high`."""
    estimate: Estimate | None
    """None if the count is flat, which makes the step `high`."""
    start: Node
    """The estimate itself for degree 1; else what the root is added to or taken from."""
    radicand: Node | None = None

    @property
    def is_direct(self) -> bool:
        """Whether `start` is the step, with no comparison."""
        return not self.estimate or not (self.radicand or self.estimate.above)


class Split(NamedTuple):
    test: Node
    then: Search
    otherwise: Search


Search: TypeAlias = Leaf | Split


class Move(NamedTuple):
    """A new value for a coordinate, and the condition under which there is one."""

    exists: Node
    value: Node


class _Unprovable(Exception):
    """No estimate for the level has a known error, so it is bisected."""


def _plain(conditions: Sequence[Condition], u: str) -> list[Condition]:
    return [half for c in conditions if u in c.form.terms for half in c.tightened().inequalities()]


def _shadow(conditions: Conditions, u: str) -> Conditions:
    """What follows for the other names from each lower bound of u being at most each upper one."""
    forms = [c.form for c in _plain(conditions, u)]
    pairs = (x * -y.terms[u] + y * x.terms[u] for x in forms for y in forms if x.terms[u] > 0 > y.terms[u])
    return tuple(Condition(form).tightened() for form in pairs if form.terms)


class LevelPlan:
    """Its graphs take the values of `names`: parameters, coordinates so far, the step and the rest of the rank."""

    def __init__(self, level: Level, chambers: ChamberSource, most: Callable[[Box], int], tables: bool) -> None:
        self.level, self.step_name = level, level.step_name
        names = tuple(dict.fromkeys([*level.before.params, level.name]))
        (self.rest_name,) = distinct(["rest"], names)
        self.names = (*names, self.rest_name)
        self._planner = Planner(self.names, True, chambers, tables=tables)
        self._builder, self._graph = self._planner.builder, self._planner.graph
        self._bound = Bound(lambda box: (0, most(box)))
        # The count is also asked for one step past the last point, where it is that of the whole row.
        u = self.step_name
        wider = (Condition(c.form - c.form.terms[u]) if c.form.terms.get(u, 0) < 0 else c for c in level.context)
        region = replace(level.before, assumed=(*wider, *_shadow(level.context, u))).region()
        self.count = self._to_row_end = self._counted(self._planner.plan(level.before.formula, region).scalar)
        self.cells, self._stops_at_end = self._planner.chambers, False
        # Where that costs a chamber, the search is kept from stepping past the last point instead.
        if self.cells and self.cells[1:] and (inside := region.meet(*level.context)):
            count = self._counted(self._planner.plan(level.before.formula, inside).scalar)
            if (cells := self._planner.chambers) is not None and len(cells) < len(self.cells):
                self.count, self.cells, self._stops_at_end, region = count, cells, True, inside
        self.step, self.coordinate = (self._whole(self._builder.form(x)) for x in (level.step, level.coordinate))
        self.low, self.high = self._end(level.context, 1), self._end(level.context, -1)
        self.first, self.following, self.next_run = map(self._move, (level.first, level.following, level.next_run))
        lengths = level.run_end and [(c, (x - Affine.of(level.name)) / level.stride + 1) for c, x in level.run_end]
        self.run_length = self._move(lengths)
        try:
            self.search: Search | None = self._search(region)
        except _Unprovable:
            self.search = None

    def _whole(self, node: Node) -> Node:
        lowered, scale = self._planner.lowering.scaled(self._graph.floor(node, 1))
        return self._planner.lowering.graph.scale(scale, lowered)

    def _counted(self, node: Node) -> Node:
        """No count of earlier points is negative, or above the size."""
        return self._planner.lowering.numerator(self._graph.node(Op.BOUNDED, (node,), self._bound), 1)

    def _end(self, conditions: Sequence[Condition], side: int) -> Node | None:
        """The greatest lower bound of the step for side 1, and the least upper one for -1."""
        graph, u = self._graph, self.step_name
        forms = [c.form for c in _plain(conditions, u) if c.form.terms[u] * side > 0]
        ends = [self._builder.form(floor(x.without([u]) / abs(x.terms[u]), True) * -side) for x in dict.fromkeys(forms)]
        if not ends:
            return None
        return self._whole(reduce(lambda x, y: graph.pick(graph.sum([(side, x), (-side, y)]), x, y), ends))

    def _move(self, cases: Cases | None) -> Move | None:
        if cases is None:
            return None
        builder, graph = self._builder, self._graph
        exists, value = graph.constant(-1), builder.zero
        for position, (conditions, form) in enumerate(reversed(cases)):
            test, own = builder.test(conditions), builder.form(floor(form, True))
            exists, value = (
                (graph.pick(test, builder.zero, exists), graph.pick(test, own, value)) if position else (test, own)
            )
        return Move(self._planner.lowering.scaled(exists).node, self._whole(value))

    def _search(self, region: Region) -> Search | None:
        if self.cells is None or len(self.cells) > _MOST_LEAVES or not region.meet(*self.level.context):
            raise _Unprovable
        return self._within(decision_tree(self.cells, region), region, ())

    def _within(self, tree: Tree, region: Region, walls: Conditions) -> Search | None:
        """None if the wanted step is never here."""
        if not isinstance(tree, Decision):
            if not tree.conditions:
                return self._leaf(tree.polynomial, region, walls)
            wall, *others = (half for c in tree.conditions for half in c.tightened().inequalities())
            tree = Decision(wall, Cell(tuple(others), tree.polynomial), Cell((), NOTHING))
        wall, u = tree.wall.tightened(), self.step_name
        if u in nested_atoms(wall.form.without([u]).terms):
            raise _Unprovable
        sides = [(wall, tree.then), (wall.negations()[0].tightened(), tree.otherwise)]
        sides.sort(key=lambda side: side[0].form.terms.get(u, 0) < 0)
        live = [side for side in sides if region.meet(side[0], *self.level.context)]
        # A side that lies past the last point needs no code, but it still limits the other.
        found = [search for c, part in live if (search := self._within(part, region.meet(c), (*walls, c)))]
        return Split(self._test(sides[0][0], region), *found) if found[1:] else next(iter(found), None)

    def _test(self, wall: Condition, region: Region) -> Node:
        """The wanted step is at least w just if w is not past the last point, and at most the rest come before w."""
        builder, u = self._builder, self.step_name
        if u not in wall.form.terms:
            return self._planner.lowering.scaled(builder.test([wall])).node
        at = Substitution({u: -floor(wall.form.without([u]) / wall.form.terms[u], True)}, True)
        lower, upper = ([c for c in _plain(self.level.context, u) if c.form.terms[u] * side > 0] for side in (1, -1))
        cells = ((substituted((*lower, *conditions), at), p.substitute(at)) for conditions, p in self.cells or ())
        formula = total([guarded(conditions, p) for conditions, p in cells if conditions is not None])
        reached, known = substituted(upper, at), tuple(c for c in region.conditions if u not in c.form.terms)
        assert reached is not None, "the set has a point on this side of the wall"
        inside = region_of(formula, self.names, known + reached, True)
        before = self._counted(self._planner.plan(formula, inside).scalar)
        lowered, rest = self._planner.lowering.graph, self._whole(builder.atom(self.rest_name))
        checks = builder.test(inside.space.everything.meet(*known).essential(reached))
        return lowered.all([lowered.sum([(1, rest), (-1, before)]), self._planner.lowering.scaled(checks).node])

    def _leaf(self, polynomial: Polynomial, region: Region, walls: Conditions) -> Leaf | None:
        u, is_only = self.step_name, self.cells == [Cell((), polynomial)] or not walls
        count = self.count if is_only else self._counted(self._node(polynomial))
        bounds = region.space.everything.essential([*self.level.context, *walls])
        low, high = self._end(bounds, 1), self._end(bounds, -1)
        is_walled = self._stops_at_end or any(wall.form.terms.get(u, 0) < 0 for wall in walls)
        if u not in nested_atoms(polynomial.atoms()) or _is_pinned(region, bounds, u):
            # A count that stays flat for ever is that of the whole row, which is more than any rest.
            return None if high is None else Leaf(count, low, high, False, None, high)
        if found := estimate(polynomial, u, region, is_walled):
            return Leaf(count, low, high, is_walled, found, *self._start(found, is_walled))
        if not (low and high and (found := by_periods(polynomial, u))):
            raise _Unprovable
        # In a chamber that is flat, or no longer than a period, the search starts from its end.
        lowered, above, position = self._planner.lowering.graph, int(found.above), self.names.index(u)
        length = lowered.sum([(1, high), (-1, low)], -1 - above)
        suits = lowered.all([length, self._whole(self._node(found.divisor - UNIT))])
        start, near = self._start(found, is_walled)[0], Bound(lambda box: (box[position][0], box[position][1] + above))
        start = start if is_walled else lowered.node(Op.BOUNDED, (start,), near)
        return Leaf(count, low, high, True, found, lowered.pick(suits, start, high))

    def _node(self, polynomial: Polynomial) -> Node:
        return self._builder.polynomial(polynomial, Style.FLOORS)

    def _start(self, found: Estimate, is_walled: bool) -> tuple[Node, Node | None]:
        """A leaf's start and radicand."""
        builder, graph, lowering = self._builder, self._graph, self._planner.lowering
        rest, constant, side = builder.atom(self.rest_name), self._node(found.constant), found.direction
        if found.divisor != UNIT:
            scale = lcm(value_denominator(found.offset), value_denominator(found.divisor))
            offset, divisor = (graph.floor(self._node(x.scaled(scale)), 1) for x in (found.offset, found.divisor))
            rest = graph.node(Op.QUOTIENT, (graph.sum([(scale, rest), (-1, offset)]), divisor))
        if found.degree == 1:
            return self._whole(graph.sum([(1 / found.leading, rest), (-1 / found.leading, constant)])), None
        constant = lowering.numerator(constant, 1) if value_denominator(found.constant) == 1 else self._whole(constant)
        radicand = lowering.graph.sum([(side, self._whole(rest)), (-side, constant)], int(side > 0))
        distance = ordered([self._whole(builder.form((Affine.of(self.step_name) - found.centre) * side))])

        def ends(box: Box) -> tuple[fmpq, fmpq]:
            """The row before a wall may have more points than this chamber's polynomial would give it."""
            least, most = found.radicands(max(analyse(distance, box)[distance[-1]][1], 0))
            extra = box[-1][1] * is_walled
            return least - extra * (side < 0), most + extra * (side > 0)

        start = self._whole(builder.form(found.centre - (side < 0)))
        return start, lowering.graph.node(Op.BOUNDED, (radicand,), Bound(ends))

    def box(self, ranges: Ranges) -> Box:
        """The intervals of `names`, from those of the parameters and the coordinates."""
        known = {name: ranges.get(name, (0, 0)) for name in self.names}
        low, high = analyse(ordered([self.step]), tuple(known.values()))[self.step]
        known[self.step_name] = low, high + 1
        most = analyse(ordered([self._to_row_end]), tuple(known.values()))[self._to_row_end][1]
        return tuple((known | {self.rest_name: (0, min(max(most - 1, 0), INT64[1] - 1))}).values())

    def roots(self) -> list[Node]:
        """All but those of the search."""
        moves = filter(None, (self.first, self.following, self.next_run, self.run_length))
        ends = filter(None, (self.low, self.high))
        return [self.count, self.step, self.coordinate, *ends, *(node for move in moves for node in move)]


def _is_pinned(region: Region, bounds: Conditions, u: str) -> bool:
    """Whether u and u + 1 never both meet the bounds."""
    return not region.meet(*bounds, *(Condition(c.form + c.form.terms[u]) for c in _plain(bounds, u)))


def search_roots(search: Search | None) -> Iterator[Node]:
    if isinstance(search, Split):
        yield from (search.test, *search_roots(search.then), *search_roots(search.otherwise))
    elif search is not None:
        yield from filter(None, (search.before, search.low, search.high, search.start, search.radicand))


class IndexPlan(NamedTuple):
    levels: list[LevelPlan]
    names: tuple[str, ...]
    """The parameters and the coordinates."""
    stated: Box
    """The functions are exact for the points of the set in this box."""
    reach: Box
    """The same, as far as the set reaches."""
    bits: int
    member: Membership
    context: Conditions
    """What every point of the set meets."""


def plan_index(
    levels: Sequence[Level], names: tuple[str, ...], size: Graphs, member: Membership, declared: Box,
    chambers: ChamberSource, target: Target,
) -> IndexPlan | None:  # fmt: skip
    """None if the graphs are too large for straight-line code, or there is no box."""
    size_nodes, width = ordered([size.scalar]), len(names) - len(levels)
    most = cache(lambda box: max(analyse(size_nodes, box)[size.scalar][1], 0))
    plans, budget = list[LevelPlan](), target.budget // 2
    test = member((INT64,) * len(names)) if member else None
    if test and not is_straight([test], budget):
        return None
    for level in levels:
        plans.append(plan := LevelPlan(level, chambers, lambda box: most(box[:width]), target.tables))
        if not is_straight(plan.roots(), budget):
            return None
        if not is_straight(list(search_roots(plan.search)), budget):
            plan.search = None
    limits = range_conditions(names, {x: ends for x, ends in zip(names, declared, strict=True) if ends != INT64})
    back = Substitution({level.step_name: level.step for level in levels[-1:]}, True)
    context = tuple(c.map(back).tightened() for level in levels[-1:] for c in level.context)
    reach = extents([*map(Affine.of, names)], (*context, *limits))
    orders = cache(lambda root: ordered([root]))

    def tight(box: Box) -> dict[str, Interval]:
        return {x: _clipped(ends, bounds) for x, ends, bounds in zip(names, box, reach, strict=True)}

    def fits(box: Box, searched: Sequence[LevelPlan], bits: int = 64) -> bool:
        ranges, unsigned, ranks = tight(box), not target.elementwise, 0
        for plan in plans:
            own = plan.box(ranges)
            roots = [*plan.roots(), *(search_roots(plan.search) if plan in searched else ())]
            if not all(fits_word(orders(root), own, bits, unsigned) for root in dict.fromkeys(roots)):
                return False
            ranks += own[-1][1] + 1
        if any(max(-low, high) > _LARGEST >> (64 - bits) for low, high in list(ranges.values())[width:]):
            return False
        is_decided = test is None or bits < 64 or fits_word(orders(test), box, 64, unsigned)
        return is_decided and min(ranks, most(tuple(ranges.values())[:width])) < 2 ** (bits - 1) - 1

    if (whole := proved_box(declared, lambda box: fits(box, ()))) is None:
        return None
    lesser = tuple((int(low * _LEAST_SHARE), int(high * _LEAST_SHARE)) for low, high in whole)
    lesser = tuple(ends if ends == wanted else less for ends, wanted, less in zip(whole, declared, lesser, strict=True))
    for plan in (plan for plan in plans if not fits(lesser, [plan])):
        plan.search = None
    box = whole if fits(whole, plans) else proved_box(whole, lambda box: fits(box, plans)) or lesser
    for position in range(width):  # a parameter that only bounds a coordinate may be far larger than the others
        wider = (*box[:position], _clipped(declared[position], (-_LARGEST, _LARGEST)), *box[position + 1 :])
        box = wider if wider[position][1] > box[position][1] and fits(wider, plans) else box
    is_narrow = declared != (INT64,) * len(names) and box[:width] == declared[:width] and fits(box, plans, 32)
    return IndexPlan(plans, names, box, tuple(tight(box).values()), 32 if is_narrow else 64, member, context)


def _clipped(ends: Interval, bounds: tuple[int | None, int | None]) -> Interval:
    low = ends[0] if bounds[0] is None else min(max(ends[0], bounds[0]), ends[1])
    return low, ends[1] if bounds[1] is None else max(min(ends[1], bounds[1]), low)
