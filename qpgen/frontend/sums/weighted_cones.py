"""The term of one unimodular cone under a weight.

The weight is expanded about the apex, h(m - z) = Σ H_a(m) z^a, and z^a differentiates factor i of the cone's
denominator a_i times. So the direction does not depend on the weight, and no weight is singular.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, reduce
from math import factorial, lcm, prod
from typing import TypeAlias

from flint import fmpq, fmpq_mpoly, fmpq_poly, fmpz_poly

from qpgen.control import current
from qpgen.polyhedra.lattices import Rows, Vector, inverse
from qpgen.quasipoly.affine import Affine
from qpgen.quasipoly.polynomial import Polynomial, Ring, check_expansion, flint_context

_Series: TypeAlias = tuple[fmpz_poly, int]
"""A numerator and a denominator, kept apart since a fraction costs a greatest common divisor at every step."""


@cache
def todd(order: int, derivatives: int) -> fmpq_poly:
    """u^(a+1) · Σ_{z>=0} z^a e^{-uz} up to u^order, for a = `derivatives`. For a = 0 it is u / (1 - e^{-u})."""
    return fmpq_poly(
        [
            (-1) ** (n + derivatives) * fmpq.bernoulli(n) * prod(range(n - derivatives, n)) / factorial(n)
            for n in range(order + 1)
        ]
    )


@cache
def _ratio(order: int, derivatives: int) -> fmpq_poly:
    """`todd` itself for no derivatives, and else its quotient by that."""
    if not derivatives:
        return todd(order, 0)
    reciprocal = fmpq_poly([fmpq((-1) ** n, factorial(n + 1)) for n in range(order + 1)])
    return todd(order, derivatives).mul_low(reciprocal, order + 1)


class WeightedTerms:
    """Adds up the terms of cones. It keeps what they share: the factors of each rate, and sums in each set of atoms."""

    def __init__(self, weight: Polynomial, variables: Sequence[str]) -> None:
        self._variables, self._atoms = variables, weight.atoms()
        self._weight = [([dict(m).get(x, 0) for x in self._atoms], c) for m, c in weight.terms.items()]
        self._degree = weight.degree(lambda atom: atom in variables)
        self._pole = len(variables) + self._degree
        self._factor = cache(self._factor_of)
        self._sums: dict[tuple[str, ...], fmpq_mpoly] = {}

    def total(self) -> Polynomial:
        parts = []
        for atoms, term in self._sums.items():
            check_expansion(len(term))
            parts.append(Ring(atoms).polynomial(term))
        return Polynomial.sum(parts)

    def add(self, scale: fmpq, forms: Rows, bounds: list[Affine], rates: list[int], discrete: int) -> None:
        """The cone -form·x <= bound, whose first `discrete` coordinates are integers."""
        ring = Ring([*(x for x in self._atoms if x not in self._variables), *(x for b in bounds for x in b.terms)])
        job, size, length = current(), len(forms), self._pole + 1
        shifted = self._about_apex(ring, forms, bounds)

        @cache
        def moment(powers: Vector) -> _Series:
            """t^(size + Σ powers) times the sum of z^powers · e^{-t·rates·z} over the cone."""
            if not powers:
                factors = [self._factor(rate, 0, i < discrete) for i, rate in enumerate(rates)]
            elif powers[-1]:
                factors = [
                    moment(powers[:-1]),
                    self._factor(rates[len(powers) - 1], powers[-1], len(powers) <= discrete),
                ]
            else:
                return moment(powers[:-1])
            return reduce(lambda a, b: (a[0].mul_low(b[0], length), a[1] * b[1]), factors)

        terms = []
        for i in range(len(shifted)):
            job.checkpoint()
            exponents, c = tuple(map(int, shifted.monomial(i))), shifted.coefficient(i)
            numerator, denominator = moment(exponents[:size])
            terms.append((exponents, numerator, c.p, int(c.q) * denominator))
        # For each monomial in the atoms, a series in t, times t^pole.
        series, common = dict[Vector, fmpz_poly](), lcm(*{term[-1] for term in terms})
        for exponents, numerator, top, bottom in terms:
            job.checkpoint()
            shift, rest = self._degree - sum(exponents[:size]), exponents[size:]
            term = (numerator.truncate(length - shift) * (top * (common // bottom))).left_shift(shift)
            series[rest] = series[rest] + term if rest in series else term
        # The t⁰ coefficient after multiplying by e^{tZ}, by Horner's rule in Z.
        z, total = ring.linear(Affine.combine(rates, bounds)), ring.context.constant(0)
        for k in range(length):
            check_expansion(len(total))
            total = total * z / (length - k) + ring.context.from_dict({m: c for m, s in series.items() if (c := s[k])})
        total *= scale / common
        key = tuple(ring.atoms)
        self._sums[key] = self._sums[key] + total if key in self._sums else total

    def _factor_of(self, rate: int, power: int, discrete: bool) -> _Series:
        """The factor of one coordinate, or for a positive power what that factor is multiplied by."""
        series = _ratio(self._pole, power)(fmpq_poly([0, rate])) if discrete else fmpq_poly([factorial(power)])
        return series.numer(), int(series.denom()) * rate ** max(power, 1)

    def _about_apex(self, ring: Ring, forms: Rows, bounds: list[Affine]) -> fmpq_mpoly:
        """h(m - z), in generators for the z_i and then for the ring's atoms."""
        context = flint_context(len(forms) + ring.context.nvars())
        generators = context.gens()
        images = dict(zip(ring.atoms, generators[len(forms) :], strict=False))
        edges, denominator = inverse(forms)
        for x, row in zip(self._variables, edges, strict=True):
            if x in self._atoms:
                apex = Affine.combine(row, bounds)
                along = sum([z * a for z, a in zip(generators, row, strict=False) if a])
                at = sum([images[atom] * a for atom, a in apex.terms.items()], context.constant(apex.constant))
                images[x] = (along - at / apex.denominator) / denominator
        return _horner(self._weight, [images[x] for x in self._atoms], context.constant(0))


def _horner(terms: list[tuple[list[int], fmpq]], values: list[fmpq_mpoly], zero: fmpq_mpoly) -> fmpq_mpoly:
    """A polynomial at linear forms. FLINT cannot be interrupted, so it is only asked to multiply by one at a time."""
    if not values:
        return zero + sum([c for _, c in terms])
    by_power: dict[int, list[tuple[list[int], fmpq]]] = {}
    for term in terms:
        by_power.setdefault(term[0][len(values) - 1], []).append(term)
    total = zero
    for power in reversed(range(max(by_power, default=0) + 1)):
        check_expansion(len(total))
        total = total * values[-1]
        if power in by_power:
            total = total + _horner(by_power[power], values[:-1], zero)
    return total
