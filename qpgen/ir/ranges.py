"""Range analysis on integer graphs: what each node can be for inputs in a box, and how wide its word must be."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterator, Sequence
from functools import partial
from typing import TypeAlias

from qpgen.ir.graph import Box, Interval, Node, Op, Rational
from qpgen.ir.multiples import largest_product
from qpgen.quasipoly.numbers import floor_quotient

Intervals: TypeAlias = dict[Node, Interval]
_Product: TypeAlias = Callable[[Node, Node], int]

INT64: Interval = -(2**63), 2**63 - 1
_ROUND_SIZES = [*range(100), *(k * 10**e for e in range(17) for k in range(100, 1000) if k * 10**e < 2**63)]


def analyse(nodes: Sequence[Node], box: Box, known: Intervals | None = None) -> Intervals:
    """Bounds on the exact value of each node. `nodes` is in order, and `known` is extended if given."""
    intervals = {} if known is None else known
    product = _products(nodes, lambda x: max(-intervals[x][0], intervals[x][1]))
    for node in nodes:
        intervals[node] = _interval(node, [intervals[x] for x in node.arguments], box, product)
    return intervals


def _products(nodes: Sequence[Node], size: Callable[[Node], int]) -> _Product | None:
    """A closer bound on products, for graphs in which that can help."""
    return partial(largest_product, size=size) if any(node.op is Op.QUOTIENT for node in nodes) else None


def _interval(node: Node, x: list[Interval], box: Box, product: _Product | None) -> Interval:
    op = node.op
    if op is Op.SUM:
        weights, constant = node.value
        low, high = (constant, constant) if type(constant) is int else _times(constant, (1, 1))
        for weight, (least, most) in zip(weights, x, strict=True):
            if type(weight) is not int:
                (least, most), weight = _times(weight, (least, most)), 1
            low, high = (
                (low + weight * least, high + weight * most)
                if weight > 0
                else (low + weight * most, high + weight * least)
            )
        return low, high
    if op is Op.MUL:
        (a, b), (c, d) = x
        corners = a * c, a * d, b * c, b * d
        is_square = node.arguments[0] is node.arguments[1]
        low, high = max(min(corners), 0) if is_square else min(corners), max(corners)
        if product:
            most = product(*node.arguments)
            return min(max(low, -most), high), max(min(high, most), low)
        return low, high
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
            (low, high), (least, most), scale = x[0], node.value.ends(box), node.value.scale
            if least is not None:
                low = max(low, floor_quotient(least * scale, 1))
            if most is not None:
                high = min(high, -floor_quotient(-most * scale, 1))
            return low, max(low, high)  # they cross only where the value does not matter
        case Op.FLOOR_SUM:
            n, a, b = max(x[0][1], 0), *(max(-low, high) for low, high in x[1:3])
            rise = min(a * n, product(*node.arguments[:2])) if product else a * n
            term = (rise + b) // max(x[3][0], 1) + 1
            size: int = n * term * (1, n, term)[node.value]
            return 0 if node.value == 2 or min(x[1][0], x[2][0]) >= 0 else -size, size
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
    product = _products(nodes, sizes.__getitem__)
    for node in nodes:
        x = [sizes[argument] for argument in node.arguments]
        if node.op is Op.SUM:
            pairs = zip((*node.value.weights, node.value.constant), (*x, 1), strict=True)
            sizes[node] = sum(-(-abs(int(w.numerator)) // int(w.denominator)) * size for w, size in pairs)
        elif node.op is Op.BOUNDED:
            sizes[node] = x[0]
        else:
            low, high = _interval(node, [(-size, size) for size in x], box, product)
            sizes[node] = max(-low, high, 1)
    return sizes


def bit_length(interval: Interval) -> int:
    """The width of the two's complement word that holds the interval."""
    return max(interval[1], ~interval[0], 0).bit_length() + 1


def true_arguments(node: Node) -> Sequence[Node]:
    """The arguments whose true value the node needs; for the others, the value modulo 2^w will do."""
    if node.op in (Op.ALL, Op.QUOTIENT, Op.FLOOR_SUM):
        return node.arguments
    return node.arguments[:1] if node.op in (Op.FLOOR, Op.PICK, Op.TABLE) else ()


def _true_nodes(nodes: Sequence[Node]) -> Iterator[Node]:
    yield nodes[-1]
    for node in nodes:
        yield from true_arguments(node)


def fits_word(nodes: Sequence[Node], box: Box, bits: int = 64, unsigned: bool = True) -> bool:
    """Whether the last of the ordered nodes is exact in words of this width, which may be taken as `unsigned`."""
    intervals = analyse(nodes, box)
    return bit_length(intervals[nodes[-1]]) <= bits and has_true_arguments(nodes, intervals, bits, unsigned)


def has_true_arguments(nodes: Sequence[Node], intervals: Intervals, bits: int = 64, unsigned: bool = True) -> bool:
    """Whether words hold all that conditions, divisions and tables need to know in full."""
    for node in nodes:
        if node.op is Op.FLOOR:
            (low, high), divisor = intervals[node.arguments[0]], node.value
            # An unsigned division first adds a multiple of its divisor to make the dividend non-negative.
            span = high if low >= 0 else high - low + divisor * (divisor.bit_count() > 1)
            is_signed = bit_length((low, high)) <= bits
            if divisor.bit_length() > bits - 2 or not (
                span < 2**bits and (low >= 0 or is_signed) if unsigned else is_signed
            ):
                return False
        elif node.op is not Op.SUM and any(bit_length(intervals[x]) > bits for x in true_arguments(node)):
            return False
        elif (
            node.op is Op.FLOOR_SUM
            and (intervals[node.arguments[0]][1] + 1) * intervals[node.arguments[3]][1] >> bits - 1 > 0
        ):
            return False  # Euclid's algorithm divides a number below (n + 1)·m
    return True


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
    """The largest size up to 2^63 that a monotone test accepts, to three digits. None if it rejects `least`."""
    if accepts(2**63):
        return 2**63
    low, high = -1, len(_ROUND_SIZES)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if accepts(max(_ROUND_SIZES[middle], least)) else (low, middle)
    return None if low < 0 else max(_ROUND_SIZES[low], least)
