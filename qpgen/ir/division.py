"""How to divide a word by a constant when its range is known, which compilers cannot see."""

from __future__ import annotations

from itertools import count
from typing import NamedTuple

from qpgen.ir.graph import Interval

# With a longer divisor, two folds would not bring 64 bits down to the 31 that a reciprocal takes.
_MOST_FOLDED_BITS = 20


class Reciprocal(NamedTuple):
    """y // divisor == ((y >> before) · factor) >> after, and the product fits the word."""

    before: int
    factor: int
    after: int


def lifted(interval: Interval, divisor: int) -> tuple[int, int]:
    """How many times the divisor must be added to make a dividend non-negative, and the largest that it then is."""
    bias = max(-(interval[0] // divisor), 0)
    return bias, interval[1] + bias * divisor


def reciprocal(divisor: int, largest: int, bits: int) -> Reciprocal | None:
    """A way to divide 0 <= y <= largest by one low multiplication, which vectorises; or None.

    For m = ceil(2^s / d) the error is y · (m · d - 2^s) / (d · 2^s), and must stay below 1 / d. Taking the divisor's
    twos out first makes both y and m shorter.
    """
    for before in dict.fromkeys((0, (divisor & -divisor).bit_length() - 1)):
        odd, top = divisor >> before, largest >> before
        after = next(s for s in count(max(top.bit_length() - 1, 0)) if (-(1 << s) % odd) * top < 1 << s)
        factor = -(-(1 << after) // odd)
        if (top * factor).bit_length() <= bits and after < bits:
            return Reciprocal(before, factor, after)
    return None


def fold(divisor: int, largest: int) -> tuple[int, int, int] | None:
    """A way to shorten a dividend: the twos to shift out, the place k at which to split it, and its new limit.

    For y = h·2^k + l, y // d is h·(2^k // d) + (h·(2^k mod d) + l) // d, and the second dividend has about half the
    bits. For example, 2^20 mod 25 is 1, so with k = 20 a 40-bit y leaves h + l, of 21 bits. None if d is too long.
    """
    twos = (divisor & -divisor).bit_length() - 1
    odd, top = divisor >> twos, largest >> twos
    if odd.bit_length() > _MOST_FOLDED_BITS:
        return None
    limit, place = min(((top >> k) * (2**k % odd) + 2**k - 1, k) for k in range(odd.bit_length(), top.bit_length()))
    return twos, place, limit
