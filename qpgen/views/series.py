"""The Ehrhart or Hilbert series of a function of one integer."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from fractions import Fraction

from flint import fmpq, fmpq_poly

from qpgen.control import current
from qpgen.errors import LimitError
from qpgen.quasipoly.affine import Point
from qpgen.quasipoly.numbers import SympyExpr, decimal, exact, public, to_sympy
from qpgen.quasipoly.periodic import check_entries, values_of
from qpgen.quasipoly.printing import Latex, Readable, Text
from qpgen.quasipoly.waves import Waves, divisors
from qpgen.records.function import Function
from qpgen.views.asymptotics import Tail, at_integers

_MOST_COEFFICIENTS = 500_000  # values before the last chamber, each evaluated singly; by judgement


@dataclass(frozen=True, repr=False)
class Series:
    """Σ numerator[k]·z^k / Π (1 - z^e), for e in `denominator`.

    For a lattice polytope every e is 1, and the numerator is the h*-vector.
    """

    numerator: tuple[int | Fraction, ...]
    denominator: tuple[int, ...]

    def to_text(self) -> str:
        top, factors = self._written(Readable())
        top = f"({top})" if factors and (" " in top or "/" in top) else top
        return f"{top}/{factors[0] if len(factors) == 1 else '(' + '*'.join(factors) + ')'}" if factors else top

    def to_latex(self) -> str:
        top, factors = self._written(Latex())
        return rf"\frac{{{top}}}{{{' '.join(factors)}}}" if factors else top

    def to_sympy(self) -> SympyExpr:
        """The fraction in the plain `Symbol` z."""
        import sympy

        z = sympy.Symbol("z")
        top = sympy.Add(*(to_sympy(c) * z**k for k, c in enumerate(self.numerator) if c))
        return top / sympy.Mul(*(1 - z**e for e in self.denominator))

    def _written(self, printer: Text) -> tuple[str, list[str]]:
        def power(k: int) -> list[str]:
            return printer.factors((("z", k),) if k else ())

        top = printer.sum([(fmpq(exact(c, "a coefficient")), power(k)) for k, c in enumerate(self.numerator) if c])
        factors = [(printer.bracket(f"1 - {power(e)[0]}"), times) for e, times in Counter(self.denominator).items()]
        return top, [printer.power(factor, times) if times > 1 else factor for factor, times in factors]

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_latex_(self) -> str:
        return rf"$\displaystyle {self.to_latex()}$"


def series(function: Function) -> Series:
    """The waves of the tail give the denominator, and its product with the first values gives the numerator."""
    function = at_integers(function, "a series")
    tail = Tail.of(function)
    if tail.start > _MOST_COEFFICIENTS:
        raise LimitError(
            f"the last chamber starts near {decimal(tail.start)}, so the series' numerator would pass the limit of "
            f"{_MOST_COEFFICIENTS:,} coefficients; shift or scale the parameter with subs"
        )
    waves = Waves.sum(map(tail.waves, range(tail.degree + 1)))
    exponents = _exponents(waves)
    length = tail.start + sum(exponents)
    check_entries(sum(exponents), waves.period, _MOST_COEFFICIENTS)
    values = [fmpq(0)] * length
    for degree in reversed(range(waves.degree + 1)):
        values = [x * t + c for t, (x, c) in enumerate(zip(values, values_of(waves, degree, length), strict=True))]
    for t in range(tail.start):
        current().checkpoint()
        values[t] = function.formula.evaluate(Point({tail.name: t}))
    numerator = fmpq_poly(values)
    for e in exponents:
        numerator = (numerator - numerator.left_shift(e)).truncate(length)
    return Series(tuple(map(public, numerator.coeffs())) or (0,), exponents)


def _exponents(waves: Waves) -> tuple[int, ...]:
    """Factors 1 - z^e, none of which can be left out or lowered.

    A wave of period q and degree j is a pole of order j + 1 at the primitive q-th roots of unity. The factor for
    the longest period that is left serves its divisors too.
    """
    orders: Counter[int] = Counter()
    for q, degree in waves.tables:
        orders[q] = max(orders[q], degree + 1)
    exponents = []
    while orders:
        exponents.append(max(orders))
        orders -= Counter(divisors(exponents[-1]))
    return tuple(sorted(exponents))
