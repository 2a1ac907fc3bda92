"""Bounds a size times a quotient by that size, where intervals alone would square the range.

For inputs up to R, both M and floor(n/M) reach R, yet their product is within |n| + M. The same goes for sums of such
quotients and choices between them, which is how a tiling finds where its last tile starts.
"""

from __future__ import annotations

from collections.abc import Callable

from qpgen.ir.graph import Node, Op, Rational

_MOST_DEPTH = 12  # of sums and choices above a quotient: wider proved ranges against analysis time; by judgement


def largest_product(first: Node, second: Node, size: Callable[[Node], int]) -> int:
    """A bound on |first·second|, given one on the absolute value of each earlier node."""
    bounds = []
    for x, y in ((first, second), (second, first)):
        factor, unit = _as_multiple(x, _MOST_DEPTH)
        bound = factor * _largest_multiple(unit, min(size(unit), size(x)), y, size)  # |unit| <= |x|, or x is 0
        bounds.append(-(-int(bound.numerator) // int(bound.denominator)))
    return min(bounds)


def _as_multiple(node: Node, depth: int) -> tuple[int, Node]:
    """(c, u) where the node is k·u for some integer k with |k| <= c."""
    while node.op is Op.BOUNDED:
        node = node.arguments[0]
    if depth and node.op is Op.SUM and len(node.arguments) == 1 and not node.value.constant:
        if type(weight := node.value.weights[0]) is int:
            factor, unit = _as_multiple(node.arguments[0], depth - 1)
            return factor * abs(weight), unit
    elif depth and node.op is Op.PICK:
        arms = [_as_multiple(arm, depth // 2) for arm in node.arguments[1:] if arm.constant != 0]
        if arms and arms[0][1] is arms[-1][1]:
            return max(factor for factor, _ in arms), arms[0][1]
    return 1, node


def _largest_multiple(unit: Node, most: int, root: Node, size: Callable[[Node], int]) -> Rational:
    """A bound on |unit·root|, where |unit| <= most."""
    known: dict[Node, Rational] = {}

    def bound(node: Node, depth: int) -> Rational:
        if node not in known:
            x, found = node.arguments, most * size(node)
            if node.op is Op.QUOTIENT and _as_multiple(x[1], _MOST_DEPTH)[1] is unit:
                found = min(found, size(x[0]) + size(x[1]))
            elif depth and node.op is Op.SUM:
                terms = (abs(w) * bound(y, depth - 1) for w, y in zip(node.value.weights, x, strict=True))
                found = min(found, sum(terms, abs(node.value.constant) * most))
            elif depth and node.op in (Op.PICK, Op.BOUNDED):
                found = min(found, max(bound(y, depth - 1) for y in x[-2:]))
            known[node] = found
        return known[node]

    return bound(root, _MOST_DEPTH)
