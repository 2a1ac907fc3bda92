"""Rewrites of an integer graph that use the ranges of its nodes."""

from __future__ import annotations

from collections import Counter
from functools import cache

from qpgen.ir.early_choices import with_early_choices
from qpgen.ir.graph import Bound, Box, Graph, Node, Op, ordered
from qpgen.ir.ranges import analyse, bit_length, fits_word, true_arguments


def specialised(graph: Graph, root: Node, box: Box, bits: int = 64, unsigned: bool = True) -> Node:
    """A cheaper graph that has the same value for inputs in the box, where such words compute it exactly."""
    merged = with_early_choices(graph, root)  # its ranges can be looser
    root = merged if merged is root or fits_word(ordered([merged]), box, bits, unsigned) else root
    new = _under_its_guard(graph, root) if any(low < 0 for low, _ in box) else root
    new = _with_narrow_masks(graph, pruned(graph, new, box), box)
    # What `multiples` proves depends on how a product is spelled, so a rewrite might hide it.
    if any(node.op is Op.QUOTIENT for node in ordered([root])) and not fits_word(ordered([new]), box, bits, unsigned):
        return root if fits_word(ordered([root]), box, bits, unsigned) else new
    return new


@cache
def _at_least(low: int) -> Bound:
    return Bound(lambda box: (low, None))


def _under_its_guard(graph: Graph, root: Node) -> Node:
    """In pick(n - 1, x, 0), only n >= 1 matters to x. Knowing that spares its divisions the care for signs."""
    if root.op is not Op.PICK or root.arguments[2].constant != 0:
        return graph.rebuild(root, [_under_its_guard(graph, *root.arguments)]) if len(root.arguments) == 1 else root
    guard, body, zero = root.arguments
    new: dict[Node, Node] = {}
    for part in guard.arguments if guard.op is Op.ALL else (guard,):
        is_shift = part.op is Op.SUM and part.value.weights == (1,)
        if (x := part.arguments[0] if is_shift else part).op is Op.INPUT:
            new[x] = graph.node(Op.BOUNDED, (x,), _at_least(-part.value.constant if is_shift else 0))
    nodes = ordered([body], new)
    if not new or not any(node.op in (Op.FLOOR, Op.QUOTIENT, Op.FLOOR_SUM) for node in nodes):
        return root
    for node in nodes:
        new[node] = graph.rebuild(node, [new[argument] for argument in node.arguments])
    return graph.pick(guard, new[body], zero)


def pruned(graph: Graph, root: Node, box: Box) -> Node:
    """pick(c, x, y) = x if c >= 0 throughout the box, and y if c < 0; likewise for the parts of all(...)."""
    nodes = ordered([root])
    intervals = analyse(nodes, box)
    new: dict[Node, Node] = {}

    def decided(condition: Node) -> Node:
        low, high = intervals[condition]
        return graph.constant(0) if low >= 0 else graph.constant(-1) if high < 0 else new[condition]

    for node in nodes:
        conditions = true_arguments(node) if node.op in (Op.ALL, Op.PICK) else ()
        arguments = [*map(decided, conditions), *(new[x] for x in node.arguments[len(conditions) :])]
        new[node] = graph.rebuild(node, arguments)
    return new[root]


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
            return graph.mul(graph.pick(condition, condition, graph.constant(0)), *factors)
        if uses[value] == 1 and value.op is Op.MUL and bit_length(intervals[value]) > 32:
            small, large = sorted(value.arguments, key=lambda x: bit_length(intervals[x]))
            if bit_length(intervals[small]) <= 32:
                return graph.mul(graph.pick(condition, new[small], graph.constant(0)), new[large])
        return graph.pick(condition, new[value], graph.constant(0))

    for node in nodes:
        if node.op is Op.PICK and node.arguments[2].constant == 0:
            new[node] = masked(new[node.arguments[0]], node.arguments[1])
        else:
            new[node] = graph.rebuild(node, [new[argument] for argument in node.arguments])
    return new[root]
