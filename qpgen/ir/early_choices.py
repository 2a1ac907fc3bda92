"""pick(c, F(x), F(y)) = F(pick(c, x, y)), where that is cheaper.

A clipped set's chambers often differ just so. A triangle cut off at column m has the same formula in n on one side of
the wall as in m on the other, so min(n, m) is taken first, and the floors are computed once.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, partial
from typing import Any

from qpgen.ir.cost import scalar_cost
from qpgen.ir.graph import Graph, Node, Op, Rational, operands, ordered

_MOST_OPERANDS = 150  # under one choice; larger arms are hardly ever alike, and merging recurses


def with_early_choices(graph: Graph, root: Node) -> Node:
    new: dict[Node, Node] = {}
    for node in ordered([root]):
        x = new[node] = graph.rebuild(node, [new[argument] for argument in node.arguments])
        if x.op is Op.PICK and _partners(*x.arguments[1:]) and operands(x) <= _MOST_OPERANDS:
            new[node] = min(x, _merged(graph, *x.arguments), key=scalar_cost)
    return new[root]


def _merged(graph: Graph, condition: Node, then: Node, otherwise: Node) -> Node:
    @cache
    def merge(a: Node, b: Node) -> Node:
        if a is b or (partners := _partners(a, b)) is None:
            return graph.pick(condition, a, b)
        return graph.rebuild(a, [*map(merge, a.arguments, partners)], labelled=False)

    return merge(then, otherwise)


def _partners(a: Node, b: Node) -> Sequence[Node] | None:
    """The arguments of b in the order of a's, if the two are the same operation."""
    if a.op is not b.op or len(a.arguments) != len(b.arguments) or not a.arguments:
        return None
    if a.op in (Op.FLOOR, Op.PICK):
        return b.arguments if a.value == b.value else None
    if a.op is not Op.MUL and (a.op is not Op.SUM or a.value.constant != b.value.constant):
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
