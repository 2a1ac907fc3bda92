"""Chooses the graphs for a formula.

A formula can be computed as it stands, from its chambers through a decision tree, or as a sum of jumps; and its
periodic coefficients as floors or as tables. The planner builds the candidates that fit its bounds on effort, and the
cost model picks one for each use. The bounds count work and never time, so the output is reproducible.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial, reduce
from itertools import chain, zip_longest
from math import lcm, prod
from typing import NamedTuple, TypeAlias

from flint import fmpq, fmpq_poly

from qpgen.control import controlled, current
from qpgen.errors import LimitError
from qpgen.ir.building import MOST_WAVE_EFFORT, Builder, Style
from qpgen.ir.cost import scalar_cost, vector_cost
from qpgen.ir.graph import Bound, Box, Graph, Node, Op, ordered
from qpgen.ir.lowering import Lowering
from qpgen.ir.ranges import Intervals, analyse
from qpgen.ir.selection import Decision, Tree, decision_tree, wall_jumps, widened
from qpgen.polyhedra.regions import Region
from qpgen.quasipoly.affine import Derived, Step, nested_atoms
from qpgen.quasipoly.conditions import Conditions
from qpgen.quasipoly.descent import Descent, descend, each
from qpgen.quasipoly.formula import (
    Cell,
    ConeSum,
    Formula,
    Guarded,
    Leaf,
    Product,
    Sum,
    VertexSum,
    expand,
    expanded_size,
    walk,
)
from qpgen.quasipoly.numbers import common_denominator
from qpgen.quasipoly.periods import value_denominator
from qpgen.quasipoly.polynomial import Polynomial, degree_of, growth
from qpgen.quasipoly.waves import name_for_waves, only_name, wave_effort

# These bound the planner's time against the speed of large kernels. All are set by judgement, so that the benchmark's
# workloads get every candidate and its largest results still compile in seconds.
_MOST_EXPANDED_TERMS = 12_000  # to multiply out for chambers
_MOST_VERTICES = 400  # to list chambers from
_MOST_CHAMBERS = 64  # in a decision tree, which computes them all
_MOST_PIECES_TO_OVERLAY = 8  # since chambers multiply with each
_MOST_TERMS_TO_RESTYLE = 1500  # in more than one way, in all parts of a formula together
_EFFORT_OF_A_CHAMBER = 400  # as many terms as take as long to multiply out
_FEW_TERMS = 60  # in a chamber, beyond which tables beat floors
# On the workloads, a tree of more than a few chambers costs at least 2 for each term, and another style never brings
# a shape to the front that was a fifth behind.
_FEW_CHAMBERS, _LEAST_COST_OF_A_TERM, _CLOSE = 3, 1.5, 1.2
_TYPICAL_INPUT = 0, 2**11 - 1  # for which vector costs are compared: the sizes of loops and tiles


ChamberSource: TypeAlias = Callable[[Formula, Region], list[Cell]]
"""Lists the chambers of a formula within a region."""


class Plan(NamedTuple):
    """Rational graphs for one function."""

    scalar: Node
    """The fastest for one call."""
    vector: Node
    """The fastest in vector lanes."""
    compact: Node
    """The smallest, for the interpreters."""
    denominator: Callable[[], int]
    """Finds a common denominator of the values at integers."""


_Task: TypeAlias = tuple[Formula, Region]


class Planner:
    def __init__(
        self,
        params: Sequence[str],
        integral: bool,
        chambers: ChamberSource,
        counter_count: int = 1,
        tables: bool = True,
    ) -> None:
        """`counter_count` functions divide the effort between them. Without `tables`, floors are preferred."""
        self._list_chambers, self._counter_count, self._tables, self._params = chambers, counter_count, tables, params
        self.builder = Builder(params, integral)
        self.graph = self.builder.graph
        self.lowering = Lowering(Graph())
        self.chambers: list[Cell] | None = None
        """The chambers of the last formula planned, if they were few enough to list."""
        self._box = (_TYPICAL_INPUT,) * len(params)
        self._intervals: Intervals = {}
        self._scalar_cost = cache(self._cost_of_a_call)
        self._restyled: set[Polynomial] = set()
        self._effort, self._restyling_effort, self._real_style = 0, 0, Style.FLOORS

    def plan(self, formula: Formula, region: Region, real_style: Style = Style.FLOORS) -> Plan:
        """Graphs that equal the formula throughout the region.

        With real parameters the style is the caller's choice, and chambers win wherever they can be listed: their
        polynomials cancel far less than a sum over vertices does.
        """
        self._effort, self._restyling_effort = (
            3 * _MOST_EXPANDED_TERMS // self._counter_count,
            _MOST_TERMS_TO_RESTYLE // self._counter_count,
        )
        self._real_style = real_style
        cells = self._chambers(formula, region)
        self.chambers = cells = (
            widened(cells, region) if cells and region.conditions and self.builder.integral else cells
        )
        guards, body = (formula.conditions, formula.body) if isinstance(formula, Guarded) else ((), formula)
        if cells is not None and not (cells and self.builder.integral):
            return self._best(list(self._by_tree(cells, region)), cells)
        if cells is None or isinstance(body, Sum | Product):
            root = formula, region
            plan = descend(self._by_structure, root, lambda task: (id(task[0]), frozenset(task[1].conditions)))
            if cells is None:
                return plan
            return self._best(self._contenders([iter([x]) for x in plan[:3]], cells, region), cells)
        vertices = body if isinstance(body, VertexSum) else VertexSum((((), body),))  # type: ignore[arg-type]
        return self._best(self._candidates(vertices, cells, region, guards), cells)

    def bounded(self, plan: Plan, bound: Bound) -> Plan:
        scalar, vector, compact = (self.graph.node(Op.BOUNDED, (root,), bound) for root in plan[:3])
        return Plan(scalar, vector, compact, plan.denominator)

    def as_written(self, formula: Formula) -> Node:
        """A graph that follows the formula, with no geometry and no search."""
        builder, graph = self.builder, self.graph

        def step(node: Formula) -> Descent[Formula, Node]:
            match node:
                case Guarded(conditions, body):
                    return graph.pick(builder.test(conditions), (yield body), builder.zero)
                case Sum(parts) | Product(parts):
                    nodes: list[Node] = yield from each(parts)
                    return reduce(graph.mul, nodes) if isinstance(node, Product) else graph.sum((1, x) for x in nodes)
            return self._by_vertices(node if isinstance(node, VertexSum) else VertexSum((((), node),)), plain=True)

        return descend(step, formula)

    def _by_structure(self, task: _Task) -> Descent[_Task, Plan]:
        (formula, region), graph = task, self.graph
        match formula:
            case Guarded(conditions, body):
                inside = region.meet(*conditions)
                if not inside:
                    return Plan(self.builder.zero, self.builder.zero, self.builder.zero, lambda: 1)
                test, plan = self.builder.test(region.essential(conditions)), (yield body, inside)
                scalar, vector, compact = (graph.pick(test, node, self.builder.zero) for node in plan[:3])
                return Plan(scalar, vector, compact, plan.denominator)
            case Sum(parts) | Product(parts):
                plans: list[Plan] = yield from each(tuple((part, region) for part in parts))
                if isinstance(formula, Product):
                    return _joined(plans, partial(reduce, graph.mul), prod)
                return _joined(plans, lambda nodes: graph.sum((1, node) for node in nodes), lambda x: lcm(*x))
            case VertexSum():
                return self._vertex_sum(formula, region)
        return self._vertex_sum(VertexSum((((), formula),)), region)

    def _vertex_sum(self, formula: VertexSum, region: Region) -> Plan:
        if (cells := self._chambers(formula, region)) is not None:
            return self._best(self._candidates(formula, cells, region), cells)
        node, leaves = self._by_vertices(formula), [leaf for _, leaf in formula.vertices]
        return Plan(node, node, node, lambda: lcm(*map(_denominator, leaves)))

    def _by_vertices(self, formula: VertexSum, plain: bool = False) -> Node:
        builder, graph, terms = self.builder, self.graph, []
        labelled = builder.labelled
        builder.labelled &= sum(expanded_size(leaf) for _, leaf in formula.vertices) <= _MOST_EXPANDED_TERMS
        for conditions, leaf in formula.vertices:
            write = builder.expanded if plain else builder.polynomial
            value = builder.cones(leaf) if isinstance(leaf, ConeSum) else write(leaf, self._real_style)
            terms.append((1, graph.pick(builder.test(conditions), value, builder.zero)))
        builder.labelled = labelled
        return graph.sum(terms)

    def _candidates(self, formula: VertexSum, cells: list[Cell], region: Region, guards: Conditions = ()) -> list[Node]:
        """Graphs for a guarded vertex sum with these chambers."""
        builder, graph, leaves = self.builder, self.graph, [leaf for _, leaf in formula.vertices]
        by_waves = builder.integral and name_for_waves(leaves)
        if not builder.integral or (by_waves and _cone_count(leaves) > _FEW_TERMS) or _terms(cells) <= len(leaves):
            return list(self._by_tree(cells, region))
        ways = []
        if len(cells) > 1 and not by_waves and _terms(cells) <= self._restyling_effort:
            ways = wall_jumps(formula, [expand(leaf).in_floors() for leaf in leaves], region.meet(*guards))
        test = builder.test(region.essential(guards) if region.conditions else guards)

        def by_jumps(way: list[Cell]) -> Iterator[Node]:
            for style in self._styles(way):
                yield graph.pick(test, graph.sum((1, self._guarded(cell, style)) for cell in way), builder.zero)

        by_vertices = graph.pick(test, self._by_vertices(formula), builder.zero)
        return self._contenders([iter([by_vertices]), *map(by_jumps, ways)], cells, region)

    def _contenders(self, shapes: list[Iterator[Node]], cells: list[Cell], region: Region) -> list[Node]:
        """Each shape in its first style, a decision tree unless it is hopeless, and the best in other styles."""
        firsts = [(next(shape), shape) for shape in shapes]
        least = min(self._scalar_cost(node) for node, _ in firsts)
        if len(cells) <= _FEW_CHAMBERS or _LEAST_COST_OF_A_TERM * _terms(cells) <= least:
            firsts.insert(0, (next(tree := self._by_tree(cells, region)), tree))
            least = min(least, self._scalar_cost(firsts[0][0]))
        best = sorted(firsts, key=lambda pair: self._scalar_cost(pair[0]))[:2]
        close = [others for node, others in best if self._scalar_cost(node) < _CLOSE * least]
        return [*(node for node, _ in firsts), *chain(*close)]

    def _chambers(self, formula: Formula, region: Region) -> list[Cell] | None:
        size, job = _expanded_size(formula, self.builder.integral), current()
        nodes = list(walk(formula))
        if (
            size > min(_MOST_EXPANDED_TERMS, self._effort)
            or sum(len(node.vertices) for node in nodes if isinstance(node, VertexSum)) > _MOST_VERTICES
            or sum(len(node.parts) for node in nodes if isinstance(node, Sum)) > _MOST_PIECES_TO_OVERLAY
        ):
            return None
        self._effort -= size
        try:
            with controlled(limits=replace(job.limits, chambers=_MOST_CHAMBERS)):
                cells = self._list_chambers(formula, region)
        except LimitError:
            job.checkpoint()
            self._effort -= _EFFORT_OF_A_CHAMBER * _MOST_CHAMBERS
            return None
        self._effort -= _EFFORT_OF_A_CHAMBER * (len(cells) - 1)
        return cells if _terms(cells) <= _MOST_EXPANDED_TERMS else None

    def _styles(self, cells: Sequence[Cell]) -> list[Style]:
        if not self.builder.integral:
            return [self._real_style]
        terms = _terms(cells)
        if not any(isinstance(atom, Step) for cell in cells for atom in cell.polynomial.atoms()):
            return [Style.FLOORS]
        if not self._tables and terms <= _FEW_TERMS * len(cells):
            return [Style.FLOORS]
        if terms > _FEW_TERMS * len(cells) and all(_has_short_waves(cell.polynomial) for cell in cells):
            return [Style.TABLES]
        return [Style.FLOORS, Style.TABLES] if terms <= self._restyling_effort else [Style.FLOORS]

    def _guarded(self, cell: Cell, style: Style) -> Node:
        builder = self.builder
        walls = [(c.tightened() if builder.integral else c).form for c in cell.conditions]
        if cell.polynomial not in self._restyled:
            self._restyled.add(cell.polynomial)
            self._restyling_effort -= len(cell.polynomial.terms)
        value = builder.polynomial(cell.polynomial, style, walls[: 3 * (self._restyling_effort > 0)])
        return self.graph.pick(builder.test(cell.conditions), value, builder.zero)

    def _by_tree(self, cells: list[Cell], region: Region) -> Iterator[Node]:
        def build(tree: Tree, style: Style) -> Node:
            if isinstance(tree, Decision):
                sides = build(tree.then, style), build(tree.otherwise, style)
                return self.graph.pick(self.builder.test([tree.wall]), *sides)
            return self._guarded(tree, style)

        # What all chambers ask for is tested once, outside the tree.
        shared = [c for c in cells[0].conditions if all(c in cell.conditions for cell in cells)] if cells else []
        tree, test = decision_tree(cells, region.meet(*shared)), self.builder.test(shared)
        for style in self._styles(cells):
            yield self.graph.pick(test, build(tree, style), self.builder.zero)

    def _best(self, options: Sequence[Node], cells: list[Cell]) -> Plan:
        atoms = nested_atoms(atom for cell in cells for atom in cell.polynomial.atoms())
        bounds = self.builder.integral and not any(isinstance(atom, Derived) for atom in atoms)
        bound = Bound(cache(_majorant(cells, self._params))) if bounds else None
        bounded = [self.graph.node(Op.BOUNDED, (x,), bound) if bounds else x for x in dict.fromkeys(options)]

        def least(cost: Callable[[Node], float]) -> Node:
            return min(bounded, key=cost) if bounded[1:] else bounded[0]

        return Plan(
            least(self._scalar_cost),
            least(self._vector_cost),
            least(_table_size),
            lambda: lcm(*(value_denominator(polynomial, conditions) for conditions, polynomial in cells)),
        )

    def _cost_of_a_call(self, option: Node) -> float:
        return scalar_cost(self.lowering.scaled(option).node if self.builder.integral else option)

    def _vector_cost(self, option: Node) -> float:
        if not self.builder.integral:
            return scalar_cost(option)
        root = self.lowering.scaled(option).node
        return vector_cost(ordered([root]), analyse(ordered([root], self._intervals), self._box, self._intervals))


@dataclass(frozen=True, eq=False)
class _Joined:
    """The denominator of a sum or a product, from those of its parts."""

    common: Callable[[list[int]], int]
    parts: list[Callable[[], int]]

    def __call__(self) -> int:
        def step(part: Callable[[], int]) -> Descent[Callable[[], int], int]:
            return part.common((yield from each(tuple(part.parts)))) if isinstance(part, _Joined) else part()

        root: Callable[[], int] = self
        return descend(step, root)


def _joined(plans: list[Plan], join: Callable[[Sequence[Node]], Node], common: Callable[[list[int]], int]) -> Plan:
    scalar, vector, compact = map(join, zip(*(plan[:3] for plan in plans), strict=True))
    return Plan(scalar, vector, compact, _Joined(common, [plan.denominator for plan in plans]))


def _terms(cells: Sequence[Cell]) -> int:
    return sum(len(cell.polynomial.terms) for cell in cells)


def _cone_count(leaves: Sequence[Leaf]) -> int:
    return sum(len(leaf.terms) for leaf in leaves)


def _table_size(root: Node) -> int:
    return sum(len(node.value) // 2 if node.op is Op.TABLE else len(node.arguments) for node in ordered([root]))


def _has_short_waves(polynomial: Polynomial) -> bool:
    name = only_name([polynomial])
    return not polynomial.atoms() or (name is not None and wave_effort([polynomial], name) <= MOST_WAVE_EFFORT)


def _expanded_size(formula: Formula, integral: bool) -> int:
    """An estimate of how many terms the leaves have when multiplied out, or of as much work on their waves."""

    def step(node: Formula) -> Descent[Formula, int]:
        match node:
            case Guarded(_, body):
                return (yield body)
            case Sum(parts) | Product(parts):
                sizes: list[int] = yield from each(parts)
                return min(sum(sizes) if isinstance(node, Sum) else prod(sizes), 2**63)
        leaves = [leaf for _, leaf in node.vertices] if isinstance(node, VertexSum) else [node]
        if integral and (name := name_for_waves(leaves)):
            return wave_effort(leaves, name) * _MOST_EXPANDED_TERMS // MOST_WAVE_EFFORT + 1
        return sum(map(expanded_size, leaves))

    return descend(step, formula)


def _denominator(leaf: Leaf) -> int:
    if isinstance(leaf, ConeSum):
        return lcm(*(int(p.denom()) * form.denominator ** int(p.degree()) for p, form in leaf.terms))
    return common_denominator(leaf.in_floors().terms.values())


def _majorant(cells: Sequence[Cell], params: Sequence[str]) -> Callable[[Box], tuple[int, int]]:
    """Bounds from the chambers' polynomials. They are far tighter than intervals on a sum whose terms cancel.

    If no input is above R in size, each term is at most its coefficient times a power of R. If none is negative either,
    the positive terms alone bound the value from above.
    """
    sides, names = list[tuple[list[fmpq], list[fmpq]]](), set[str]()
    for cell in cells:
        polynomial = cell.polynomial.in_fracts()
        names.update(polynomial.atoms())
        sides.append(([fmpq(0)] * (size := polynomial.degree(growth) + 1), [fmpq(0)] * size))
        for monomial, c in polynomial.terms.items():
            sides[-1][c < 0][degree_of(monomial, growth)] += abs(c)
    general = [[a + b for a, b in zip(*pair, strict=True)] for pair in sides]
    rows = general, [above for above, _ in sides], [below for _, below in sides]
    either, above, below = (fmpq_poly([*map(max, zip_longest(*row, fillvalue=fmpq(0)))]) for row in rows)
    used = [position for position, name in enumerate(params) if name in names]

    def ends(box: Box) -> tuple[int, int]:
        size, is_signed = max((max(-box[i][0], box[i][1]) for i in used), default=0), any(box[i][0] < 0 for i in used)
        return -(either if is_signed else below)(size), (either if is_signed else above)(size)

    return ends
