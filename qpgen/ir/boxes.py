"""Chooses the boxes of inputs on which each tier of a kernel works."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Container, Sequence
from functools import cache, partial
from itertools import combinations
from typing import NamedTuple

from qpgen.control import current
from qpgen.ir.cost import vector_cost
from qpgen.ir.graph import Box, Node, Op, ordered
from qpgen.ir.ranges import (
    INT64,
    analyse,
    bit_length,
    has_true_arguments,
    integers,
    largest,
    magnitudes,
    true_arguments,
)

DOUBLE_DIVISION_BITS = 50
"""Below 2^50, the whole part of (y + 1/2)·(1/d) in doubles is y div d: the error is less than the gap of 1/(2d)."""

_MOST_TIERS = 3  # for inputs that are not negative; each more lengthens a header and gained under 6% on the benchmark
_TIER_BITS = 8, 11, 14, 17, 21, 28  # at which costs are compared; a chosen one then grows while it costs no more
_LEAST_GAIN = 0.06  # that earns a tier its place; about the noise of the cost model
_TRAFFIC = 12  # the cost of moving sixteen values of one column, on the cost model's scale
_LARGEST_SIZE = 2**900  # of a term, safely below the largest double


def cube(bits: int, size: int, signed: bool) -> Box:
    return ((-(2**bits) if signed else 0, 2**bits - 1),) * size


def holds(outer: Box, inner: Box) -> bool:
    return all(least <= low and high <= most for (least, most), (low, high) in zip(outer, inner, strict=True))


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

    The precondition and all that conditions and floors are made of must be exact in `word` bits, an interpreter's
    dividends must suit division in doubles, and nothing may come near the largest double.
    """
    nodes = ordered(filter(None, (root, allowed)))
    wanted = [*filter(None, [allowed]), *(x for node in nodes for x in true_arguments(node))]
    if not integers(nodes, reals).issuperset(wanted):
        return 0
    # Words may wrap on the way to a true value, but doubles must hold every step.
    exact = ordered(wanted) if word < 64 else wanted
    if word < 64 and any(x.op is Op.EXACT and x.value != 1 for x in exact):
        return 0
    divisions = (x for x in nodes if x.op is Op.QUOTIENT or (x.op is Op.FLOOR and x.value.bit_count() > 1))
    dividends = [x.arguments[0] for x in divisions if word < 64]
    sums = [x for x in nodes if x.op is Op.FLOOR_SUM]
    if sums and word < 64:
        return 0
    if any(x.op is Op.FLOOR and x.value.bit_length() > min(word, 62) for x in nodes):
        return 0

    def suits(bits: int) -> bool:
        current().checkpoint()
        sizes = magnitudes(nodes, box_of(bits))
        return (
            all(sizes[x] < 2 ** (word - 1) for x in exact)
            and all(sizes[x] < 2 ** (DOUBLE_DIVISION_BITS - 2) for x in dividends)
            and all((sizes[x.arguments[0]] + 1) * sizes[x.arguments[3]] < 2**63 for x in sums)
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


class Cubes:
    """What a loop in plain words costs on each cube within the fast box. The fast graph is the last candidate."""

    def __init__(self, candidates: Sequence[Node], fast: Box) -> None:
        self._orders, self._fast = {root: ordered([root]) for root in candidates}, fast
        self._is_fast_enough = not any(x.op is Op.QUOTIENT for x in self._orders[candidates[-1]])
        self.cheapest = cache(self._cheapest)

    def _within(self, bits: int, signed: bool) -> bool:
        return holds(self._fast, cube(bits, len(self._fast), signed))

    def _cheapest(self, bits: int, signed: bool) -> tuple[float, Node] | None:
        current().checkpoint()
        box, costs = cube(bits, len(self._fast), signed), []
        for root, nodes in self._orders.items() if self._within(bits, signed) else ():
            intervals = analyse(nodes, box)
            if bit_length(intervals[root]) <= 64 and has_true_arguments(nodes, intervals):
                costs.append((vector_cost(nodes, intervals) + _TRAFFIC * (len(box) + 1), root))
        return min(costs, key=lambda pair: pair[0], default=None)

    def grown(self, bits: int, signed: bool, most: int = 2) -> NarrowTier | None:
        """The tier for this cube, or for one of up to `most` more bits that costs the same."""
        if (found := self.cheapest(bits, signed)) is None:
            return None
        more = bisect_left(range(1, most + 1), True, key=lambda more: self.cheapest(bits + more, signed) != found)
        return NarrowTier(bits + more, signed, found[1])

    def tiers(self, room: int) -> list[NarrowTier]:
        """The loops of a batch, narrowest first. There is `room` for this many more graphs.

        The tiers for inputs in [0, 2^k) are those with the least mean cost, where inputs of k bits have a weight of
        1 / k^2. The last tier takes all the signed inputs that it can, and one before it small ones, if that pays.
        """
        last, last_cost = list[NarrowTier](), None
        if (bits := next((bits for bits in range(63, 3, -1) if self._within(bits, True)), None)) is not None:
            bits = bits if self._is_fast_enough else min(bits, DOUBLE_DIVISION_BITS - 10)
            last_cost, root = (room > 0 and self.cheapest(bits, True)) or (None, None)
            last = [NarrowTier(bits, True, None if self._is_fast_enough else root)]
        widest = next((bits for bits in range(_TIER_BITS[-1], 3, -1) if self._within(bits, False)), 0)
        sizes = sorted({min(bits, widest) for bits in _TIER_BITS}) if room > 0 and widest else []
        if not (best := {bits: found[0] for bits in sizes if (found := self.cheapest(bits, False))}):
            return last
        beyond = 1.1 * last_cost if last_cost else 2 * best[max(best)]

        def mean(tiers: tuple[int, ...]) -> float:
            costs = [next((best[t] for t in tiers if bits <= t), beyond) / bits**2 for bits in best]
            return sum(costs) * (1 + _LEAST_GAIN) ** len(tiers)

        chosen = min(
            (x for n in range(min(max(room - 1, 1), _MOST_TIERS)) for x in combinations(best, n + 1)), key=mean
        )
        tiers = [tier for bits in chosen if (tier := self.grown(bits, False))]
        small = tiers[0].bits - (tiers[0].bits > 14)
        if (found := self.cheapest(small, True)) and found[0] <= best[
            chosen[0]
        ]:  # signs cost nothing: one routine serves
            return [NarrowTier(small, False, found[1]), NarrowTier(small, True, found[1]), *tiers[1:], *last]
        small = min(max(tiers[0].bits - 1, 11), 14)
        if room > len(tiers) + 1 and (found := self.cheapest(small, True)) and 1.4 * found[0] < beyond:
            as_quick = sum(best[bits] <= found[0] for bits in chosen)  # a sign also makes the range check dearer
            tiers.insert(max(as_quick, 1), NarrowTier(small, True, found[1]))
        return tiers + last
