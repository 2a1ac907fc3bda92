"""Chooses the boxes of inputs on which each tier of a kernel works."""

from __future__ import annotations

from collections.abc import Callable, Container, Sequence
from functools import partial
from itertools import combinations
from typing import NamedTuple

from qpgen.control import current
from qpgen.ir.cost import vector_cost
from qpgen.ir.graph import Graph, Node, Op, operands, ordered
from qpgen.ir.ranges import INT64, Box, analyse, bit_length, fits_word, integers, largest, magnitudes, true_arguments
from qpgen.ir.rewriting import specialised

DOUBLE_DIVISION_BITS = 50
"""Below 2^50, the whole part of (y + 1/2)·(1/d) in doubles is y div d: the error is less than the gap of 1/(2d)."""

_MOST_TIERS = 3
_TIER_BITS = (*range(8, 22), 24, 26, 28)
_SMALL_GRAPH = 400  # larger ones are tried on fewer cubes
_LEAST_GAIN = 0.06
_TRAFFIC = 12  # the cost of moving sixteen values of one column, on the cost model's scale
_LARGEST_SIZE = 2**900


def cube(bits: int, size: int, signed: bool) -> Box:
    return ((-(2**bits) if signed else 0, 2**bits - 1),) * size


def _clipped(declared: Box, size: int, keep_declared: bool = False) -> Box:
    return tuple(
        (low, high) if keep_declared and INT64[0] < low and high < INT64[1] else (max(low, -size), min(high, size))
        for low, high in declared
    )


def proved_box(declared: Box, accepts: Callable[[Box], bool]) -> Box | None:
    """The largest box that is accepted, with the declared ranges whole if possible."""
    least = max((max(low, -high, 0) for low, high in declared), default=0)
    for keep in (True, False):
        box_of = partial(_clipped, declared, keep_declared=keep)
        if (size := largest(lambda size, box_of=box_of: accepts(box_of(size)), least)) is not None:  # type: ignore[misc]
            return box_of(size)
    return None


def fitting_box(root: Node, size: int) -> Box | None:
    """One of a few boxes, on which the value is proved to fit in a word."""
    nodes = ordered([root])
    boxes = (_clipped((INT64,) * size, 2**bits) for bits in (62, 30, 20, 14, 10, 7, 4, 0))
    return next((box for box in boxes if bit_length(analyse(nodes, box)[root]) <= 64), None)


def estimate_bits(
    root: Node, allowed: Node | None, box_of: Callable[[int], Box], word: int, reals: Container[Node] = ()
) -> int:
    """The largest k for which the graph can be estimated on box_of(k), or 0 if there is none worth having.

    The precondition and all that conditions and floors are made of must be exact in `word` bits, dividends must suit
    division in doubles, and nothing may come near the largest double.
    """
    nodes = ordered(filter(None, (root, allowed)))
    wanted = [*filter(None, [allowed]), *(x for node in nodes for x in true_arguments(node))]
    if not integers(nodes, reals).issuperset(wanted):
        return 0
    # Words may wrap on the way to a true value, but doubles must hold every step.
    exact = ordered(wanted) if word < 64 else wanted
    if word < 64 and any(x.op is Op.EXACT and x.value != 1 for x in exact):
        return 0
    dividends = [x.arguments[0] for x in nodes if x.op is Op.QUOTIENT or (x.op is Op.FLOOR and x.value.bit_count() > 1)]
    if any(x.op is Op.FLOOR and x.value.bit_length() > min(word, 62) for x in nodes):
        return 0

    def suits(bits: int) -> bool:
        current().checkpoint()
        sizes = magnitudes(nodes, box_of(bits))
        return (
            all(sizes[x] < 2 ** (word - 1) for x in exact)
            and all(sizes[x] < 2 ** (DOUBLE_DIVISION_BITS - 2) for x in dividends)
            and max(sizes.values()) < _LARGEST_SIZE
        )

    return next((bits for bits in (62, 60, 58, 54, 46, 40, 32, 24, 16, 10, 5) if bits < word and suits(bits)), 0)


def smallest_term(root: Node, reals: Container[Node]) -> int:
    """A k such that no term on the way to the root is between 0 and 2^k, if no real input is below 2^-63."""
    least: dict[Node, int] = {}
    for node in ordered([root]):
        x = [least[argument] for argument in node.arguments]
        if node.op is Op.SUM:
            terms = zip((*node.value.weights, node.value.constant), (*x, 0), strict=True)
            least[node] = min((k - int(w.denominator).bit_length() for w, k in terms if w), default=0)
        elif node.op is Op.EXACT:
            least[node] = x[0] - node.value.bit_length()
        else:
            least[node] = -63 if node in reals else sum(x) if node.op is Op.MUL else min(x, default=0)
    return min(least.values())


class NarrowTier(NamedTuple):
    bits: int
    signed: bool
    root: Node | None
    """None where the fast function will do."""


def narrow_tiers(graph: Graph, candidates: Sequence[Node], fast: Box, room: int) -> list[NarrowTier]:
    """A batch's loops in plain words, on cubes within the fast box. There is `room` for this many more graphs.

    The tiers for inputs in [0, 2^k) are those with the least mean cost, where inputs of k bits have a weight of
    1 / k^2. The last tier takes all the signed inputs that it can, and one before it small ones, if that pays.
    """
    roots = list(dict.fromkeys(candidates))

    def within(bits: int, signed: bool) -> bool:
        return all(low <= -(2**bits) * signed and 2**bits - 1 <= high for low, high in fast)

    def cheapest(bits: int, signed: bool) -> tuple[float, Node] | None:
        current().checkpoint()
        box, costs = cube(bits, len(fast), signed), []
        for root in roots if room > 0 and within(bits, signed) else ():
            if fits_word(ordered([root]), box):
                lanes = specialised(graph, root, box)
                costs.append((vector_cost(lanes, analyse(ordered([lanes]), box)) + _TRAFFIC * (len(box) + 1), root))
        return min(costs, key=lambda pair: pair[0], default=None)

    widest = next((bits for bits in range(63, 3, -1) if within(bits, True)), None)
    last, last_cost = [], None
    if widest is not None:
        bits = widest if _vectorises(candidates[-1]) else min(widest, DOUBLE_DIVISION_BITS - 10)
        last_cost, root = cheapest(bits, True) or (None, None)
        last = [NarrowTier(bits, True, None if _vectorises(candidates[-1]) else root)]
    sizes = _TIER_BITS if operands(*candidates) <= _SMALL_GRAPH else _TIER_BITS[2::3]
    best = {bits: found for bits in sizes if (found := cheapest(bits, False))}
    if not best:
        return last
    beyond = 1.1 * last_cost if last_cost else 2 * best[max(best)][0]

    def mean(tiers: tuple[int, ...]) -> float:
        costs = (next((best[t][0] for t in tiers if bits <= t), beyond) / bits**2 for bits in best)
        return sum(costs) * (1 + _LEAST_GAIN) ** len(tiers)

    chosen = min((x for n in range(min(max(room - 1, 1), _MOST_TIERS)) for x in combinations(best, n + 1)), key=mean)
    tiers = [NarrowTier(bits, False, best[bits][1]) for bits in chosen]
    small = chosen[0] - (chosen[0] > 14)
    found = cheapest(small, True)
    if found and _vectorises(found[1]) and found[0] <= best[chosen[0]][0]:  # signs cost nothing: one routine serves
        return [NarrowTier(small, False, found[1]), NarrowTier(small, True, found[1]), *tiers[1:], *last]
    small = min(max(chosen[0] - 1, 11), 14)
    if room > len(tiers) + 1 and (found := cheapest(small, True)) and 1.4 * found[0] < beyond:
        tiers.insert(1, NarrowTier(small, True, found[1]))
    return tiers + last


def _vectorises(root: Node) -> bool:
    """Whether the fast function does, with its 64-bit divisions."""
    nodes = ordered([root])
    return not any(x.op is Op.QUOTIENT or (x.op is Op.FLOOR and x.value.bit_count() > 1) for x in nodes)
