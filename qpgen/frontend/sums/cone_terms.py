"""What each vertex contributes to a sum.

After decomposition a cone has coordinates y_i <= m_i. The discrete ones run over integers, with m_i a floor; the
continuous ones are integrated. For a generic direction ξ with ξ·x = Σ c_i y_i, the cone contributes the t⁰
coefficient of

    ± e^{tZ} / (|det| · Π_discrete (1 - e^{-t c_i}) · Π_continuous t c_i),    Z = Σ c_i m_i.

That is a polynomial in Z alone. On [0, n] the two cones give n + 1/2 and 1/2.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import count
from math import factorial, prod
from typing import Any, NamedTuple

from flint import fmpq, fmpq_poly, fmpz_mat, fmpz_poly

from qpgen.control import current
from qpgen.frontend.sums.weighted_cones import WeightedTerms, todd
from qpgen.polyhedra.cones import Split, Unimodular, split_along, unimodular
from qpgen.polyhedra.lattices import Rows, Vector
from qpgen.quasipoly.affine import Affine, floor
from qpgen.quasipoly.formula import ConeSum, Leaf
from qpgen.quasipoly.polynomial import Polynomial

_LONG_SERIES = 10_000  # about the bits of a series, from which the longer set-up pays; by judgement


class Slicing(NamedTuple):
    """coefficient · S^L of the simplicial cone with these inner normals. `vanishing` spans the forms zero on L."""

    coefficient: int
    normals: Rows
    vanishing: Rows


class Corner(NamedTuple):
    apex: tuple[Affine, ...]
    slicings: tuple[Slicing, ...]


class _NotGeneric(Exception):
    """The direction is orthogonal to an edge of some cone."""


def _constant_term(series: fmpq_poly, pole: int, scale: int) -> fmpq_poly:
    """The t⁰ coefficient of e^{t·scale·Z} · series(t) / t^pole, as a polynomial in Z."""
    top, whole = series.numer(), factorial(pole)
    terms = [top[pole - j] * (scale**j * (whole // factorial(j))) for j in range(pole + 1)]
    return fmpq_poly(terms, series.denom() * whole)


class _Factors(dict[int, fmpq_poly]):
    """For each rate c, the series t / (1 - e^{-ct}) up to t^order. It is t/2 plus an even series."""

    def __init__(self, order: int) -> None:
        self._order = order

    def __missing__(self, rate: int) -> fmpq_poly:
        self[rate] = series = todd(self._order, 0)(fmpq_poly([0, rate])) / rate
        return series

    def product(self, sign: int, rates: list[int]) -> fmpq_poly:
        order, series = self._order, fmpq_poly([sign])
        if not rates or order**2 * rates[0].bit_length() < _LONG_SERIES:
            for rate in rates:
                series = series.mul_low(self[rate], order + 1)
            return series
        # The cost is all in long multiplications, so keep the even and the odd part apart, as series in t².
        (unit, scale), length = _even_todd(order), order // 2 + 1
        (even, odd), *others = [(unit(fmpz_poly([0, c * c])), fmpz_poly([scale // 2 * c])) for c in rates]
        for factor, half in others:
            even, odd = (
                _low_product(even, factor, length) + (odd * half).left_shift(1),
                odd.mul_low(factor, length) + even * half,
            )
        return fmpq_poly(even.inflate(2) + odd.inflate(2).left_shift(1), sign * scale ** len(rates) * prod(rates))


def _low_product(first: fmpz_poly, second: fmpz_poly, length: int) -> fmpz_poly:
    """`mul_low` by halves. FLINT pads all coefficients to the longest, and here the early ones are short."""
    half = (length + 1) // 2
    a, b, rest = first.truncate(half), second.truncate(half), length - half
    middle = a.mul_low(second.right_shift(half), rest) + b.mul_low(first.right_shift(half), rest)
    return a * b + middle.left_shift(half)


@cache
def _even_todd(order: int) -> tuple[fmpz_poly, int]:
    series = todd(order, 0)
    return fmpz_poly(series.numer().coeffs()[::2]), int(series.denom())


class _Bounds(dict[Vector, Affine]):
    """The bound m of the coordinate y = -form·x at an apex, rounded down if `discrete`."""

    def __init__(self, apex: Sequence[Affine], discrete: bool, integral: bool) -> None:
        self._negated, self._discrete, self._integral = [-x for x in apex], discrete, integral

    def __missing__(self, form: Vector) -> Affine:
        bound = Affine.combine(form, self._negated)
        self[form] = bound = floor(bound, self._integral) if self._discrete else bound
        return bound


class _Fan(NamedTuple):
    """The unimodular cones of one split. Each rate is c_i · denominator; the discrete ones come first."""

    factor: fmpq
    continuous: Rows
    denominator: int
    cones: list[tuple[Unimodular, list[int]]]


@dataclass
class _Contribution:
    """Computes the term of a corner. Executors ship it to workers, without what it remembers."""

    variables: tuple[str, ...]
    weight: Polynomial | None
    integral: bool
    direction: Vector
    depth: int
    decompositions: dict[Rows, list[Unimodular]] = field(default_factory=dict)
    solutions: dict[frozenset[Vector], tuple[dict[Vector, int], int, int]] = field(default_factory=dict)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Contribution, (self.variables, self.weight, self.integral, self.direction, self.depth)

    def __call__(self, corner: Corner) -> tuple[Leaf, int] | None:
        """The term and its number of cones, or None if the direction is not generic."""
        discrete, continuous = (_Bounds(corner.apex, flag, self.integral) for flag in (True, False))
        on_lattice = self.integral and all(x.denominator == 1 for x in corner.apex)
        exponent = continuous[self.direction] if on_lattice else None
        job, cones = current(), 0
        plain = list[tuple[fmpq_poly, Affine]]()
        weighted = None if self.weight is None else WeightedTerms(self.weight, self.variables)
        try:
            for coefficient, normals, vanishing in corner.slicings:
                for split in split_along(normals, vanishing):
                    fan = self._fan(split, coefficient)
                    cones += len(fan.cones)
                    job.limits.check("cones", cones)
                    if weighted is None:
                        plain += self._plain(fan, discrete, continuous, exponent)
                        continue
                    smooth = [continuous[form] for form in fan.continuous]
                    for (sign, forms, _), rates in fan.cones:
                        bounds = [discrete[form] for form in forms] + smooth
                        weighted.add(fan.factor * sign, forms + fan.continuous, bounds, rates, len(forms))
        except _NotGeneric:
            return None
        return (ConeSum.of(plain) if weighted is None else weighted.total()), cones

    def _fan(self, split: Split, coefficient: int) -> _Fan:
        discrete = tuple(sorted(split.discrete))
        if discrete not in self.decompositions:
            self.decompositions[discrete] = unimodular(discrete)
        cones, size = self.decompositions[discrete], len(discrete)
        normals = (*discrete, *split.continuous)
        rate_of, common, volume = self._solved(normals)
        rates = [rate_of[normal] for normal in normals]
        leading, shared = fmpz_mat(1, size, rates[:size]), rates[size:]
        # With no continuous part the rates in a unimodular basis are whole, and smaller without the denominator.
        divisor = 1 if shared else common
        rated = [(cone, [int(c) // divisor for c in (leading * cone.coordinates).entries()] + shared) for cone in cones]
        if not all(all(rates) for _, rates in rated):
            raise _NotGeneric
        factor = coefficient * split.sign * abs(fmpq(cones[0].coordinates.det(), volume))
        return _Fan(factor, split.continuous, common // divisor, rated)

    def _solved(self, normals: Rows) -> tuple[dict[Vector, int], int, int]:
        """The direction's coordinates in these normals, their denominator, and the determinant."""
        if (key := frozenset(normals)) not in self.solutions:
            matrix = fmpz_mat(list(normals)).transpose()
            solution, common = matrix.solve(fmpz_mat(len(normals), 1, self.direction)).numer_denom()
            self.solutions[key] = (
                dict(zip(normals, map(int, solution.entries()), strict=True)),
                int(common),
                matrix.det(),
            )
        return self.solutions[key]

    def _plain(
        self, fan: _Fan, discrete: _Bounds, continuous: _Bounds, exponent: Affine | None
    ) -> list[tuple[fmpq_poly, Affine]]:
        """The unweighted terms. At a lattice apex every cone has the same Z, which is `exponent`."""
        job, order = current(), len(self.variables)
        size = order - len(fan.continuous)
        smooth = [continuous[form] for form in fan.continuous]
        factors, merged = _Factors(min(order, self.depth)), dict[Affine, fmpq_poly]()
        for cone, rates in fan.cones:
            job.checkpoint()
            series = factors.product(cone.sign, rates[:size])
            z = exponent or Affine.combine(rates, [discrete[form] for form in cone.forms] + smooth, fan.denominator)
            known = merged.get(z)
            merged[z] = series if known is None else known + series
        factor = fan.factor / prod(fan.cones[0][1][size:])
        return [(_constant_term(series, order, fan.denominator) * factor, z) for z, series in merged.items()]


def _directions(corners: Sequence[Corner], size: int) -> Iterator[Vector]:
    """A fixed sequence of ever larger directions, so that results are reproducible.

    Small entries keep the constants of a kernel small, but are likely to be generic only for a few small cones.
    """
    slicings = [slicing for corner in corners[:33] for slicing in corner.slicings[:33]]
    few = len(slicings) <= 32 and all(abs(a) <= 4 for s in slicings for normal in s.normals for a in normal)
    bound, state = (8 * size * size if few else 1 << 22), 1
    for _ in count():
        yield tuple([(state := (state * 6364136223846793005 + 1) % (2**521 - 1)) % bound + 1 for _ in range(size)])
        bound *= 4 if few else 256


def contributions(
    corners: Sequence[Corner], variables: tuple[str, ...], weight: Polynomial | None, integral: bool, depth: int
) -> list[Leaf]:
    """The term of each corner. One direction serves them all, so their poles cancel in any chamber.

    The powers that lie more than `depth` below the highest may be wrong.
    """
    job = current()
    decompositions: dict[Rows, list[Unimodular]] = {}
    for direction in _directions(corners, len(variables)):
        leaves, cones = list[Leaf](), 0
        contribution = _Contribution(variables, weight, integral, direction, depth, decompositions)
        for outcome in job.map("cones", contribution, corners):
            if outcome is None:
                break
            leaves.append(outcome[0])
            cones += outcome[1]
            job.limits.check("cones", cones)
        else:
            return leaves
    raise AssertionError("the directions never end")
