"""The cost model: rough micro-operation counts that choose between equivalent graphs."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

from qpgen.ir.division import lifted, reciprocal
from qpgen.ir.graph import Node, Op, Rational, ordered
from qpgen.ir.ranges import Intervals, widths

# The costs are in additions, rounded from the instruction tables of recent x86 processors.
_SCALAR_MULTIPLY, _SCALAR_DIVIDE, _SCALAR_LOAD = 2, 7, 4
# For sixteen 32-bit lanes. 64-bit lanes take twice as many instructions, and their multiplications are slower too.
_VECTOR_MULTIPLY = {32: 2, 64: 6}
_VECTOR_DIVIDE = {32: 9, 64: 12}
_SHORT_DIVIDE = 4  # by one low multiplication
_VECTOR_WIDEN, _VECTOR_GATHER = 3, 48


def _is_shift(factor: Rational) -> bool:
    return type(factor) is int and abs(factor).bit_count() == 1


def packed_bits(entries: Sequence[int]) -> int:
    """The bits that each entry takes if the whole table fits in 32 bits, else 0. A shift is cheaper than a gather."""
    bits = (max(entries) - min(entries)).bit_length() if len(entries) <= 32 else 32
    return bits if bits * len(entries) <= 32 else 0


@lru_cache(maxsize=4096)
def _operations(node: Node) -> tuple[int, int, int, int]:
    """How many simple operations, multiplications, divisions and table loads the node takes."""
    match node.op:
        case Op.SUM:
            weights, constant = node.value
            scaled = [weight for weight in weights if abs(weight) != 1]
            shifts = sum(map(_is_shift, scaled))
            return max(len(weights) - (not constant), 0) + shifts, len(scaled) - shifts, 0, 0
        case Op.MUL:
            return 0, 1, 0, 0
        case Op.EXACT:
            return 0, int(node.value != 1), 0, 0
        case Op.FLOOR | Op.FRACT:
            return (1, 0, 0, 0) if _is_shift(node.value) else (1, 0, 1, 0)
        case Op.REMAINDER:
            return (1, 0, 0, 0) if _is_shift(node.value) else (1, 1, 0, 0)
        case Op.ALL:
            return len(node.arguments) - 1, 0, 0, 0
        case Op.PICK:
            condition, then, otherwise = node.arguments
            return 3 if otherwise.constant != 0 else 1 if then is condition else 2, 0, 0, 0
        case Op.TABLE:
            return (4, 0, 0, 0) if packed_bits(node.value) else (1, 0, 0, 1)
        case Op.QUOTIENT:
            return 4, 0, 3, 0
        case Op.FLOOR_SUM:
            return 40, 20, 40, 0
    return 0, 0, 0, 0


def scalar_cost(root: Node) -> float:
    """The cost of one call."""
    return sum(
        simple + _SCALAR_MULTIPLY * products + _SCALAR_DIVIDE * quotients + _SCALAR_LOAD * loads
        for simple, products, quotients, loads in map(_operations, ordered([root]))
    )


def vector_cost(nodes: Sequence[Node], intervals: Intervals) -> float:
    """The cost of sixteen values of the last of the ordered nodes, in the lanes that its ranges allow."""
    width = widths(nodes, intervals)
    converted = {x for node in nodes for x in node.arguments if width[x] != width[node] and x.constant is None}
    gathered: Counter[Node] = Counter()  # tables with one index share a look-up, as far as its bits go
    for node in (x for x in nodes if _operations(x)[3]):
        gathered[node.arguments[0]] += (intervals[node][1] - intervals[node][0]).bit_length()
    total = _VECTOR_WIDEN * len(converted) + sum(
        _VECTOR_GATHER * (2 + (bits - 1) // 32) // 2 for bits in gathered.values()
    )
    for node in nodes:
        simple, products, quotients, _ = _operations(node)
        lanes = width[node.arguments[0] if node.op is Op.FLOOR else node]
        total += simple * lanes // 32 + products * _VECTOR_MULTIPLY[lanes]
        if quotients and node.op is Op.FLOOR and _divides_shortly(node, intervals, lanes):
            total += _SHORT_DIVIDE
        elif quotients:
            low, high = intervals[node.arguments[0]]
            total += quotients * _VECTOR_DIVIDE[lanes] * (1 + (high - low).bit_length() // 28)  # a long one is folded
    return total


def _divides_shortly(node: Node, intervals: Intervals, bits: int) -> bool:
    _, largest = lifted(intervals[node.arguments[0]], divisor := int(node.value))
    return bits == 32 and largest < 2**32 and reciprocal(divisor, largest, bits) is not None
