"""Range analysis on integer graphs: what each node can be for inputs in a box, and how wide its word must be."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterator, Sequence
from typing import TypeAlias

from qpgen.ir.graph import Node, Op, Rational
from qpgen.quasipoly.numbers import floor_quotient

Interval: TypeAlias = tuple[int, int]
Box: TypeAlias = tuple[Interval, ...]
Intervals: TypeAlias = dict[Node, Interval]

INT64: Interval = -(2**63), 2**63 - 1


def analyse(nodes: Sequence[Node], box: Box, known: Intervals | None = None) -> Intervals:
    """Bounds on the exact value of each node. `nodes` is in order, and `known` is extended if given."""
    intervals = {} if known is None else known
    for node in nodes:
        intervals[node] = _interval(node, [intervals[x] for x in node.arguments], box)
    return intervals


def _interval(node: Node, x: list[Interval], box: Box) -> Interval:
    op = node.op
    if op is Op.SUM:
        weights, constant = node.value
        low, high = _times(constant, (1, 1))
        for weight, interval in zip(weights, x, strict=True):
            least, most = _times(weight, interval)
            low, high = low + least, high + most
        return low, high
    if op is Op.MUL:
        (a, b), (c, d) = x
        corners = a * c, a * d, b * c, b * d
        is_square = node.arguments[0] is node.arguments[1]
        return max(min(corners), 0) if is_square else min(corners), max(corners)
    match op:
        case Op.INPUT:
            position: int = node.value
            return box[position]
        case Op.FLOOR:
            return x[0][0] // node.value, x[0][1] // node.value
        case Op.QUOTIENT:
            least = max(x[1][0], 1)
            return min(x[0][0] // least, 0), max(x[0][1] // least, 0)
        case Op.REMAINDER:
            return 0, node.value - 1
        case Op.EXACT:
            return x[0][0] // node.value, -(-x[0][1] // node.value)
        case Op.ALL:
            # A bitwise or is negative if any operand is, and has no more bits than the longest.
            limit = 1 << (max(map(bit_length, x)) - 1)
            return -limit if min(low for low, _ in x) < 0 else 0, -1 if min(high for _, high in x) < 0 else limit - 1
        case Op.PICK:
            return min(x[1][0], x[2][0]), max(x[1][1], x[2][1])
        case Op.TABLE:
            return min(node.value), max(node.value)
        case Op.BOUNDED:
            size = max((max(-low, high) for low, high in box), default=0)
            coefficients = node.value.nonnegative if all(low >= 0 for low, _ in box) else node.value.general
            bound = -floor_quotient(-sum(c * size**j for j, c in enumerate(coefficients)), 1)
            return min(max(x[0][0], -bound), bound), max(min(x[0][1], bound), -bound)
    raise AssertionError(f"{op} has not been lowered")


def _times(factor: Rational, interval: Interval) -> Interval:
    low, high = interval if factor >= 0 else interval[::-1]
    if type(factor) is int:
        return factor * low, factor * high
    p, q = int(factor.p), int(factor.q)
    return p * low // q, -(-p * high // q)


def magnitudes(nodes: Sequence[Node], box: Box) -> dict[Node, int]:
    """Bounds on the size of each node, and of all partial sums on the way to it."""
    sizes: dict[Node, int] = {}
    for node in nodes:
        x = [sizes[argument] for argument in node.arguments]
        if node.op is Op.SUM:
            pairs = zip((*node.value.weights, node.value.constant), (*x, 1), strict=True)
            sizes[node] = sum(-(-abs(int(w.numerator)) // int(w.denominator)) * size for w, size in pairs)
        elif node.op is Op.BOUNDED:
            sizes[node] = x[0]
        else:
            low, high = _interval(node, [(-size, size) for size in x], box)
            sizes[node] = max(-low, high, 1)
    return sizes


def bit_length(interval: Interval) -> int:
    """The width of the two's complement word that holds the interval."""
    return max(interval[1], ~interval[0], 0).bit_length() + 1


def true_arguments(node: Node) -> Sequence[Node]:
    """The arguments whose true value the node needs; for the others, the value modulo 2^w will do."""
    if node.op in (Op.ALL, Op.QUOTIENT):
        return node.arguments
    return node.arguments[:1] if node.op in (Op.FLOOR, Op.PICK, Op.TABLE) else ()


def _true_nodes(nodes: Sequence[Node]) -> Iterator[Node]:
    yield nodes[-1]
    for node in nodes:
        yield from true_arguments(node)


def bits_needed(nodes: Sequence[Node], intervals: Intervals) -> int:
    """The word width in which the last of the ordered nodes comes out exact."""
    return max(bit_length(intervals[node]) for node in _true_nodes(nodes))


def fits_word(nodes: Sequence[Node], box: Box) -> bool:
    divisors = (node.value for node in nodes if node.op is Op.FLOOR)
    if any(divisor.bit_length() > 62 for divisor in divisors):
        return False
    intervals = analyse(nodes, box)
    # A floor division first adds a multiple of its divisor to make the dividend non-negative.
    spans = (
        intervals[node.arguments[0]][1] - intervals[node.arguments[0]][0] + node.value
        for node in nodes
        if node.op is Op.FLOOR and node.value & (node.value - 1)
    )
    return bits_needed(nodes, intervals) <= 64 and all(span < 2**64 for span in spans)


def integers(nodes: Sequence[Node], reals: Container[Node] = ()) -> set[Node]:
    """The nodes that are sure to be integers, when all inputs but the `reals` are."""
    found: set[Node] = set()
    for node in nodes:
        fractional = node.op is Op.SUM and any(type(w) is not int for w in (*node.value.weights, node.value.constant))
        whole = not fractional and node not in reals and found.issuperset(node.arguments)
        if whole or (node.op in (Op.EXACT, Op.FLOOR) and not reals):
            found.add(node)
    return found


def widths(nodes: Sequence[Node], intervals: Intervals) -> dict[Node, int]:
    """32 or 64 for each node. A node is narrow if it is an integer that fits, or if only narrow words use it."""
    whole = integers(nodes)
    demand = dict.fromkeys(_true_nodes(nodes), 64)
    width: dict[Node, int] = {}
    for node in reversed(nodes):
        width[node] = 32 if node in whole and bit_length(intervals[node]) <= 32 else demand[node]
        for argument in node.arguments:
            demand[argument] = max(demand.get(argument, 32), width[node])
    return width


def largest(accepts: Callable[[int], bool], least: int = 0) -> int | None:
    """The largest size up to 2^63 that a monotone test accepts, to about three digits. None if it rejects `least`."""
    if not accepts(least):
        return None
    low, high = least, 2**63
    if accepts(high):
        return high
    while high - low > 1 + low // 2000:
        middle = 1 << (low.bit_length() + high.bit_length() - 1) // 2
        middle = middle if low < middle < high else (low + high) // 2
        low, high = (middle, high) if accepts(middle) else (low, middle)
    unit = 10 ** max(len(str(low)) - 3, 0)
    return max(low // unit * unit, least)
