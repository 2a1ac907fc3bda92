"""Atoms for the sums of q, i·q and q² over 0 <= i < n, where q = floor((a·i + b)/m) and all four are parameters.

Euclid's algorithm finds them in O(log m) rounds. A round takes the whole multiples of m out of a and b, which leaves
sums of powers of i. What is left counts the lattice points under a line of slope a/m < 1, and counting those by rows
gives the same kind of sum for (floor((a·n + b)/m), m, (a·n + b) mod m, a).

For example, (n, a, b, m) = (6, 5, 1, 3) sums 0 + 2 + 3 + 5 + 7 + 8. The first round takes out 0 + 1 + ... + 5 = 15 and
leaves (4, 3, 1, 2). The second takes out 6 and leaves (2, 2, 1, 1), and the third the last 4. The total is 25.

For n < 0 a sum is minus that over n <= i < 0, so that every identity here holds for all n. It is 0 where m <= 0.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar, Self, TypeVar

from flint import fmpq

from qpgen.quasipoly.affine import ZERO, Affine, Point, Substitution, floor
from qpgen.quasipoly.derived import Operation, cleared, linear, multiplied_out
from qpgen.quasipoly.numbers import Number
from qpgen.quasipoly.polynomial import Polynomial, Ring, growth

Value = TypeVar("Value", int, Affine)


def _rounds(
    n: Value, a: int, b: Value, m: int, divide: Callable[[Value, int], Value]
) -> Iterator[tuple[Value, int, Value]]:
    """For each round: n, and how many times m is taken out of a and of b."""
    while m:
        (slope, a), offset = divmod(a, m), divide(b, m)
        yield n, slope, offset
        top = n * a + b - offset * m
        n = divide(top, m)
        a, b, m = m, top - n * m, a


def _sums(rounds: Sequence[tuple[Any, int, Any]]) -> tuple[Any, Any, Any]:
    """The three sums, from the last round back. The numbers may be rationals or polynomials."""
    plain = moment = squares = following = rounds[0][0] * 0
    for n, slope, offset in reversed(rounds):
        moment, squares = ((2 * n - 1) * plain - squares) / 2, (2 * following - 1) * plain - 2 * moment
        s1, s2 = n * (n - 1) / 2, n * (n - 1) * (2 * n - 1) / 6
        squares += slope * (slope * s2 + 2 * offset * s1 + 2 * moment) + offset * (offset * n + 2 * plain)
        plain, moment, following = plain + slope * s1 + offset * n, moment + slope * s2 + offset * s1, n
    return plain, moment, squares


class EuclidSum(Operation):
    """Its operands are n, a, b and m. Only integer parameters have these."""

    function: ClassVar[str]
    """Its name in print and in saved files."""
    term: ClassVar[str]
    """What is summed, with {} for the floor."""
    position: ClassVar[int]

    def __new__(cls, *operands: Polynomial) -> Self:
        atom = super().__new__(cls, *operands)
        n, a, b, _ = (max(operand.degree(growth), 0) for operand in operands)
        atom.degree = n + (max(a + n, b), n + max(a + n, b), 2 * max(a + n, b))[cls.position]
        return atom

    @classmethod
    def of(cls, n: Polynomial, a: Polynomial, b: Polynomial, m: Polynomial) -> Affine:
        """The sum as a form. `n` has integer coefficients. With numbers for a and m, it is written in plain floors."""
        (a, b, m), _ = cleared((a, b, m))
        n, slope, divisor = multiplied_out(n).in_floors(), a.as_number(), m.as_number()
        if not n or (divisor is not None and divisor <= 0):
            return ZERO
        if slope is None or divisor is None:
            return Affine.of(cls(n, a, b, m))
        rounds = list(_rounds(linear(n), int(slope), linear(b), int(divisor), lambda x, d: floor(x / d, True)))
        ring = Ring(atom for count, _, offset in rounds for atom in (*count.terms, *offset.terms))
        sums = _sums([(ring.linear(count), whole, ring.linear(offset)) for count, whole, offset in rounds])
        return linear(ring.polynomial(sums[cls.position]))

    @classmethod
    def at(cls, n: int, a: int, b: int, m: int) -> int:
        if m <= 0:
            return 0
        rounds = _rounds(n, a, b, m, int.__floordiv__)
        return int(_sums([(fmpq(count), slope, offset) for count, slope, offset in rounds])[cls.position])

    def value(self, point: Point) -> Number:
        return self.at(*(int(operand.evaluate(point)) for operand in self.operands))

    def image(self, substitution: Substitution) -> Affine:
        return self.of(*self._images(substitution))


class FloorSum(EuclidSum):
    function, term, position = "floor_sum", "{}", 0


class FloorMoment(EuclidSum):
    function, term, position = "floor_moment", "i*{}", 1


class FloorSquareSum(EuclidSum):
    function, term, position = "floor_square_sum", "{}^2", 2


EUCLID_SUMS = FloorSum, FloorMoment, FloorSquareSum
