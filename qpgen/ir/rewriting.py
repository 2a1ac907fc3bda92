"""Rewrites of an integer graph that use the ranges of its nodes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from functools import cache, partial
from typing import Any

from qpgen.ir.cost import scalar_cost
from qpgen.ir.graph import Graph, Node, Op, Rational, operands, ordered
from qpgen.ir.ranges import Box, analyse, bit_length, fits_word, true_arguments

_MOST_DEPTH, _MOST_MERGED_OPERANDS = 4, 150
_MERGED = Op.SUM, Op.MUL, Op.FLOOR


def specialised(graph: Graph, root: Node, box: Box) -> Node:
    """A cheaper graph that has the same value for inputs in the box."""
    root = _pruned(graph, root, box)
    merged = _with_early_choices(graph, root)  # its ranges can be looser
    return _with_narrow_masks(graph, merged if merged is root or fits_word(ordered([merged]), box) else root, box)


def _pruned(graph: Graph, root: Node, box: Box) -> Node:
    """pick(c, x, y) = x if c >= 0 throughout the box, and y if c < 0; likewise for the parts of all(...).

    If c <= 0 throughout, it holds only as c = 0, so pick(c, c·x, 0) = 0.
    """
    nodes = ordered([root])
    intervals = analyse(nodes, box)
    new: dict[Node, Node] = {}

    def decided(condition: Node) -> Node:
        low, high = intervals[condition]
        return graph.constant(0) if low >= 0 else graph.constant(-1) if high < 0 else new[condition]

    for node in nodes:
        conditions = true_arguments(node) if node.op in (Op.ALL, Op.PICK, Op.BRANCH) else ()
        arguments = [*map(decided, conditions), *(new[x] for x in node.arguments[len(conditions) :])]
        if node.op is Op.PICK and node.arguments[2].constant == 0:
            parts = conditions[0].arguments if conditions[0].op is Op.ALL else conditions
            zeros = {_unscaled(part) for part in parts if intervals[part][1] == 0}
            arguments[1] = arguments[2] if zeros.intersection(_factors(node.arguments[1])) else arguments[1]
        new[node] = graph.rebuild(node, arguments)
    return new[root]


def _unscaled(node: Node) -> Node:
    return node.arguments[0] if node.op is Op.SUM and len(node.arguments) == 1 and not node.value.constant else node


def _factors(node: Node, depth: int = _MOST_DEPTH) -> list[Node]:
    node = _unscaled(node)
    return [x for y in node.arguments for x in _factors(y, depth - 1)] if node.op is Op.MUL and depth else [node]


def _with_early_choices(graph: Graph, root: Node) -> Node:
    """pick(c, F(x), F(y)) = F(pick(c, x, y)), where that is cheaper. A clipped set's chambers often differ just so."""
    new: dict[Node, Node] = {}
    for node in ordered([root]):
        x = new[node] = graph.rebuild(node, [new[argument] for argument in node.arguments])
        if x.op is Op.PICK and _partners(*x.arguments[1:]) and operands(x) <= _MOST_MERGED_OPERANDS:
            new[node] = min(x, _merged(graph, *x.arguments), key=scalar_cost)
    return new[root]


def _merged(graph: Graph, condition: Node, then: Node, otherwise: Node) -> Node:
    @cache
    def merge(a: Node, b: Node) -> Node:
        if a is b or (partners := _partners(a, b)) is None:
            return graph.choose(Op.PICK, condition, a, b)
        return graph.rebuild(a, [*map(merge, a.arguments, partners)], labelled=False)

    return merge(then, otherwise)


def _partners(a: Node, b: Node) -> Sequence[Node] | None:
    """The arguments of b in the order of a's, if the two are the same operation."""
    if a.op is not b.op or a.op not in _MERGED or len(a.arguments) != len(b.arguments) or not a.arguments:
        return None
    if a.op is Op.FLOOR:
        return b.arguments if a.value == b.value else None
    if a.op is Op.SUM and a.value.constant != b.value.constant:
        return None
    ours, theirs = (
        sorted(zip(x.value.weights if x.op is Op.SUM else (1, 1), x.arguments, strict=True), key=partial(_rank, y))
        for x, y in ((a, b), (b, a))
    )
    if [weight for weight, _ in ours] != [weight for weight, _ in theirs]:
        return None
    pairs = [(x, y) for (_, x), (_, y) in zip(ours, theirs, strict=True)]
    return [y for _, y in sorted(pairs, key=lambda pair: pair[0].number)]


def _rank(other: Node, term: tuple[Rational, Node]) -> tuple[Any, ...]:
    """An order of terms in which like meets like, and those that the other node has too come first."""
    weight, node = term
    detail = node.value if node.op is Op.FLOOR else len(node.arguments)
    return weight, node not in other.arguments, node.op.value, detail, node.number


def _with_narrow_masks(graph: Graph, root: Node, box: Box) -> Node:
    """pick(c, w·x, 0) = w·pick(c, x, 0) and pick(c, x·y, 0) = pick(c, x, 0)·y, if nothing else uses the product.

    The first lets w join the sum above it. The second is used where x is c, since that is max(c, 0); and where x fits
    in 32 bits and x·y does not, since a 64-bit mask costs a conversion and twice the instructions.
    """
    nodes = ordered([root])
    intervals = analyse(nodes, box)
    uses = Counter(argument for node in nodes for argument in node.arguments)
    new: dict[Node, Node] = {}

    def masked(condition: Node, value: Node) -> Node:
        if uses[value] == 1 and value.op is Op.SUM and len(value.arguments) == 1 and not value.value.constant:
            return graph.scale(value.value.weights[0], masked(condition, value.arguments[0]))
        if uses[value] == 1 and value.op is Op.MUL and condition in (factors := [new[x] for x in value.arguments]):
            factors.remove(condition)
            return graph.mul(graph.choose(Op.PICK, condition, condition, graph.constant(0)), *factors)
        if uses[value] == 1 and value.op is Op.MUL and bit_length(intervals[value]) > 32:
            small, large = sorted(value.arguments, key=lambda x: bit_length(intervals[x]))
            if bit_length(intervals[small]) <= 32:
                return graph.mul(graph.choose(Op.PICK, condition, new[small], graph.constant(0)), new[large])
        return graph.choose(Op.PICK, condition, new[value], graph.constant(0))

    for node in nodes:
        if node.op is Op.PICK and node.arguments[2].constant == 0:
            new[node] = masked(new[node.arguments[0]], node.arguments[1])
        else:
            new[node] = graph.rebuild(node, [new[argument] for argument in node.arguments])
    return new[root]
