"""Chooses the graphs for a formula.

A formula can be computed as it stands, from its chambers through a decision tree, or as a sum of jumps; and its
periodic coefficients in three styles. The planner builds the candidates that fit its bounds on effort, and the cost
model picks one for each use. The bounds count work and never time, so the output is reproducible.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import zip_longest
from math import comb, lcm, prod
from typing import NamedTuple, TypeAlias

from flint import fmpq

from qpgen.control import controlled, current
from qpgen.errors import LimitError
from qpgen.ir.building import Builder, Style
from qpgen.ir.cost import scalar_cost, vector_cost
from qpgen.ir.graph import Graph, Majorant, Node, Op, operands, ordered
from qpgen.ir.lowering import Lowering
from qpgen.ir.ranges import Intervals, analyse
from qpgen.ir.selection import Decision, Tree, decision_tree, wall_jumps
from qpgen.polyhedra.regions import Region
from qpgen.quasipoly.affine import Derived, Step, nested_atoms
from qpgen.quasipoly.formula import Cell, ConeSum, Formula, Guarded, Leaf, Product, Sum, VertexSum, expand, walk
from qpgen.quasipoly.numbers import common_denominator
from qpgen.quasipoly.periods import value_denominator
from qpgen.quasipoly.polynomial import Polynomial, degree_of, growth

_MOST_EXPANDED_TERMS = 12_000
_MOST_VERTICES = 400
_MOST_CHAMBERS = 64
_MOST_PIECES_TO_OVERLAY = 8
_MOST_TERMS_TO_RESTYLE = 4000
_TYPICAL_INPUT = 0, 2**11 - 1


ChamberSource: TypeAlias = Callable[[Formula, Region], list[Cell]]
"""Lists the chambers of a formula within a region."""


class Plan(NamedTuple):
    """Rational graphs for one function."""

    scalar: Node
    """The fastest for one call."""
    vector: Node
    """The fastest without branches, for loops."""
    compact: Node
    """The smallest without tables, for the multi-word path."""
    denominator: Callable[[], int]
    """Finds a common denominator of the values at integers."""


class Planner:
    def __init__(self, params: Sequence[str], integral: bool, chambers: ChamberSource) -> None:
        self._list_chambers = chambers
        self.builder = Builder(params, integral)
        self.graph = self.builder.graph
        self.lowering = Lowering(Graph())
        self.chambers: list[Cell] | None = None
        """The chambers of the last formula planned, if they were few enough to list."""
        self._box = (_TYPICAL_INPUT,) * len(params)
        self._intervals: Intervals = {}
        self._effort = 0

    def plan(self, formula: Formula, region: Region) -> Plan:
        """Graphs that equal the formula throughout the region."""
        self._effort = 3 * _MOST_EXPANDED_TERMS
        plan = self._by_structure(formula, region)
        self.chambers = self._chambers(formula, region)
        if self.chambers is None:
            return plan
        return self._best([*plan[:3], *self._by_tree(self.chambers, region)], self.chambers)

    def _by_structure(self, formula: Formula, region: Region) -> Plan:
        graph = self.graph
        match formula:
            case Guarded(conditions, body):
                inside = region.meet(*conditions)
                if not inside:
                    return Plan(self.builder.zero, self.builder.zero, self.builder.zero, lambda: 1)
                test, plan = self.builder.test(region.essential(conditions)), self._by_structure(body, inside)
                options = [graph.choose(op, test, plan.scalar, self.builder.zero) for op in (Op.PICK, Op.BRANCH)]
                vector, compact = (graph.choose(Op.PICK, test, node, self.builder.zero) for node in plan[1:3])
                return Plan(min(options, key=scalar_cost), vector, compact, plan.denominator)
            case Sum(parts):
                plans = [self._by_structure(part, region) for part in parts]
                return _joined(plans, lambda nodes: graph.sum((1, node) for node in nodes), lambda x: lcm(*x))
            case Product(parts):
                plans = [self._by_structure(part, region) for part in parts]
                return _joined(plans, partial(reduce, graph.mul), prod)
            case VertexSum():
                return self._vertex_sum(formula, region)
        return self._vertex_sum(VertexSum((((), formula),)), region)

    def _vertex_sum(self, formula: VertexSum, region: Region) -> Plan:
        builder, graph = self.builder, self.graph
        cells = self._chambers(formula, region)
        builder.labelled = _expanded_size(formula) <= _MOST_EXPANDED_TERMS
        terms = [(builder.test(conditions), self._leaf(body)) for conditions, body in formula.vertices]
        builder.labelled = True
        picked, branched = (
            graph.sum((1, graph.choose(op, test, term, builder.zero)) for test, term in terms)
            for op in (Op.PICK, Op.BRANCH)
        )
        if cells is None:
            scalar = picked if len(terms) > _MOST_VERTICES else min((picked, branched), key=scalar_cost)
            return Plan(scalar, picked, picked, lambda: lcm(*(_denominator(body) for _, body in formula.vertices)))
        options = [picked, *self._by_tree(cells, region)]
        if len(cells) > 1:
            for way in wall_jumps(formula, [expand(body).in_floors() for _, body in formula.vertices], region):
                options += [graph.sum((1, self._guarded(cell, style)) for cell in way) for style in self._styles(way)]
        return self._best(options, cells)

    def _leaf(self, leaf: Leaf) -> Node:
        return self.builder.cones(leaf) if isinstance(leaf, ConeSum) else self.builder.polynomial(leaf, Style.FLOORS)

    def _chambers(self, formula: Formula, region: Region) -> list[Cell] | None:
        size, job = _expanded_size(formula), current()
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
            return None
        return cells if sum(len(cell.polynomial.terms) for cell in cells) <= _MOST_EXPANDED_TERMS else None

    def _styles(self, cells: Sequence[Cell]) -> list[Style]:
        periodic = any(isinstance(atom, Step) for cell in cells for atom in cell.polynomial.atoms())
        if not periodic or sum(len(cell.polynomial.terms) for cell in cells) > _MOST_TERMS_TO_RESTYLE:
            return [Style.FLOORS]
        return [style for style in Style if self.builder.integral or style is not Style.TABLES]

    def _guarded(self, cell: Cell, style: Style) -> Node:
        builder = self.builder
        walls = [(c.tightened() if builder.integral else c).form for c in cell.conditions]
        value = builder.polynomial(cell.polynomial, style, walls[:3])
        return self.graph.choose(Op.PICK, builder.test(cell.conditions), value, builder.zero)

    def _by_tree(self, cells: list[Cell], region: Region) -> Iterator[Node]:
        def build(tree: Tree, op: Op, style: Style) -> Node:
            if isinstance(tree, Decision):
                sides = build(tree.then, op, style), build(tree.otherwise, op, style)
                return self.graph.choose(op, self.builder.test([tree.wall]), *sides)
            return self._guarded(tree, style)

        # What all chambers ask for is tested once, outside the tree.
        shared = [c for c in cells[0].conditions if all(c in cell.conditions for cell in cells)] if cells else []
        tree, test = decision_tree(cells, region.meet(*shared)), self.builder.test(shared)
        for style in self._styles(cells):
            for op in (Op.PICK, Op.BRANCH):
                yield self.graph.choose(Op.PICK, test, build(tree, op, style), self.builder.zero)

    def _best(self, options: Sequence[Node], cells: list[Cell]) -> Plan:
        atoms = nested_atoms(atom for cell in cells for atom in cell.polynomial.atoms())
        bounds = self.builder.integral and not any(isinstance(atom, Derived) for atom in atoms)
        majorant = _majorant(cells) if bounds else None
        bounded = [self.graph.node(Op.BOUNDED, (x,), majorant) if bounds else x for x in options]
        nodes = {option: ordered([option]) for option in bounded}

        def without(op: Op) -> list[Node]:
            return [option for option, used in nodes.items() if all(node.op is not op for node in used)]

        return Plan(
            min(nodes, key=self._scalar_cost),
            min(without(Op.BRANCH), key=self._vector_cost),
            min(without(Op.TABLE), key=operands),
            lambda: lcm(*(value_denominator(polynomial, conditions) for conditions, polynomial in cells)),
        )

    def _scalar_cost(self, option: Node) -> float:
        return scalar_cost(self.lowering.scaled(option).node if self.builder.integral else option)

    def _vector_cost(self, option: Node) -> float:
        if not self.builder.integral:
            return scalar_cost(option)
        root = self.lowering.scaled(option).node
        return vector_cost(root, analyse(ordered([root], self._intervals), self._box, self._intervals))


def _joined(plans: list[Plan], join: Callable[[Sequence[Node]], Node], common: Callable[[list[int]], int]) -> Plan:
    scalar, vector, compact = map(join, zip(*(plan[:3] for plan in plans), strict=True))
    return Plan(scalar, vector, compact, lambda: common([plan.denominator() for plan in plans]))


def _expanded_size(formula: Formula) -> int:
    """An estimate of how many terms the leaves have when multiplied out."""
    match formula:
        case Polynomial():
            return max(len(formula.terms), 1)
        case ConeSum(terms):
            return sum(comb(len(form.terms) + max(p.degree(), 0), len(form.terms)) for p, form in terms)
        case Guarded(_, body):
            return _expanded_size(body)
        case VertexSum(vertices):
            return sum(_expanded_size(body) for _, body in vertices)
        case Sum(parts):
            return sum(map(_expanded_size, parts))
    return prod(map(_expanded_size, formula.parts))


def _denominator(leaf: Leaf) -> int:
    if isinstance(leaf, ConeSum):
        return lcm(*(int(p.denom()) * form.denominator ** int(p.degree()) for p, form in leaf.terms))
    return common_denominator(leaf.in_floors().terms.values())


def _majorant(cells: Sequence[Cell]) -> Majorant:
    """Bounds from the chambers' polynomials. They are far tighter than intervals on a sum whose terms cancel."""
    general, nonnegative = list[list[fmpq]](), list[list[fmpq]]()
    for cell in cells:
        polynomial = cell.polynomial.in_fracts()
        above, below = ([fmpq(0)] * (polynomial.degree(growth) + 1) for _ in range(2))
        for monomial, c in polynomial.terms.items():
            (above if c > 0 else below)[degree_of(monomial, growth)] += abs(c)
        general.append([a + b for a, b in zip(above, below, strict=True)])
        nonnegative += above, below
    return Majorant(*(tuple(map(max, zip_longest(*rows, fillvalue=fmpq(0)))) for rows in (general, nonnegative)))
