"""Series whose denominators are products of factors 1 - z^e, and the formula for their coefficients."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from functools import cache

from flint import fmpq_poly, fmpz, fmpz_poly

from qpgen.polyhedra.rays import bits
from qpgen.quasipoly.affine import Affine
from qpgen.quasipoly.polynomial import Polynomial
from qpgen.quasipoly.waves import Waves, divisors


def cyclotomic(order: int) -> fmpz_poly:
    """With the constant term 1, so that 1 - z^e is the product over the divisors of e."""
    return fmpz_poly.cyclotomic(order) * (-1 if order == 1 else 1)


def denominator_degree(orders: Mapping[int, int]) -> int:
    return sum([int(fmpz(order).euler_phi()) * power for order, power in orders.items()])


def coefficient_price(orders: Mapping[int, int]) -> int:
    """The price of `coefficient`."""
    return sum([(order * power) ** 2 // 20 + 30 * order * (power + 1) for order, power in orders.items() if power])


def coefficient(numerator: fmpq_poly, orders: Mapping[int, int], form: Affine) -> Polynomial:
    """The coefficient of z^form in numerator / Π cyclotomic(order)^power, above the degree of that fraction."""
    left, exponents = Counter(orders), list[int]()
    for order in orders:
        while left[order] and not (split := divmod(numerator, fmpq_poly(cyclotomic(order))))[1]:
            numerator, left[order] = split[0], left[order] - 1
    while left := +left:
        exponents.append(max(left))
        for order in divisors(exponents[-1]):
            numerator = numerator if left[order] else numerator * cyclotomic(order)
            left[order] -= 1
    return Waves.of_series(numerator, exponents).polynomial(form)


class Denominators:
    """Products of at most `most` factors 1 - z^e, as bit masks with a bit for each cyclotomic factor.

    The least common multiple is then `|`, and a quotient is `& ~`. The empty product is 0.
    """

    def __init__(self, exponents: Iterable[int], most: int) -> None:
        factors = {e: divisors(e) for e in set(exponents)}
        self._orders, self._width = sorted({order for orders in factors.values() for order in orders}), most + 1
        place = {order: 1 << self._width * i for i, order in enumerate(self._orders)}
        self._lowest = {e: sum([place[order] for order in orders]) for e, orders in factors.items()}
        self.expanded = cache(self._expanded)

    def times(self, mask: int, exponent: int) -> int:
        lowest = self._lowest[exponent]
        return mask | lowest | (mask & (lowest << self._width) - lowest) << 1

    def orders(self, mask: int) -> Counter[int]:
        return Counter(self._orders[bit // self._width] for bit in bits(mask))

    def _expanded(self, mask: int) -> fmpz_poly:
        product = fmpz_poly([1])
        for order, power in self.orders(mask).items():
            product *= cyclotomic(order) ** power
        return product
