"""What each vertex contributes to a sum.

After decomposition a cone has coordinates y_i <= m_i. The discrete ones run over integers, with m_i a floor; the
continuous ones are integrated. For a generic direction ξ with ξ·x = Σ c_i y_i, the cone contributes the t⁰
coefficient of

    ± e^{tZ} / (|det| · Π_discrete (1 - e^{-t c_i}) · Π_continuous t c_i),    Z = Σ c_i m_i.

That is a polynomial in Z alone. On [0, n] the two cones give n + 1/2 and 1/2.

A weight is expanded about the apex, h(m - z) = Σ H_a(m) z^a, and z^a differentiates factor i of the denominator
a_i times. So ξ does not depend on the weight, and no weight is singular.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import count
from math import factorial, prod
from typing import Any, NamedTuple

from flint import fmpq, fmpq_mpoly, fmpq_poly, fmpz_mat

from qpgen.control import current
from qpgen.polyhedra.cones import Split, Unimodular, split_along, unimodular
from qpgen.polyhedra.lattices import Rows, Vector, inverse
from qpgen.quasipoly.affine import Affine, floor
from qpgen.quasipoly.formula import ConeSum, Leaf
from qpgen.quasipoly.polynomial import Polynomial, Ring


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


@cache
def _todd(order: int, derivatives: int) -> fmpq_poly:
    """u^(a+1) · Σ_{z>=0} z^a e^{-uz} up to u^order, for a = `derivatives`. For a = 0 it is u / (1 - e^{-u})."""
    return fmpq_poly(
        [
            (-1) ** (n + derivatives) * fmpq.bernoulli(n) * prod(range(n - derivatives, n)) / factorial(n)
            for n in range(order + 1)
        ]
    )


def _constant_term(series: fmpq_poly, pole: int, scale: int = 1) -> list[fmpq]:
    """The t⁰ coefficient of e^{t·scale·Z} · series(t) / t^pole, by rising powers of Z."""
    return [series[pole - j] * fmpq(scale**j, factorial(j)) for j in range(pole + 1)]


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


@dataclass(frozen=True)
class _Contribution:
    """Computes the term of a corner. Executors ship it to workers, without its decompositions."""

    variables: tuple[str, ...]
    weight: Polynomial | None
    integral: bool
    direction: Vector
    decompositions: dict[Rows, list[Unimodular]] = field(default_factory=dict)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Contribution, (self.variables, self.weight, self.integral, self.direction)

    def __call__(self, corner: Corner) -> tuple[Leaf, int] | None:
        """The term and its number of cones, or None if the direction is not generic."""
        discrete, continuous = (_Bounds(corner.apex, flag, self.integral) for flag in (True, False))
        on_lattice = self.integral and all(x.denominator == 1 for x in corner.apex)
        exponent = continuous[self.direction] if on_lattice else None
        job, cones = current(), 0
        plain, weighted = list[tuple[fmpq_poly, Affine]](), list[Polynomial]()
        try:
            for coefficient, normals, vanishing in corner.slicings:
                for split in split_along(normals, vanishing):
                    fan = self._fan(split, coefficient)
                    cones += len(fan.cones)
                    job.limits.check("cones", cones)
                    if self.weight is None:
                        plain += self._plain(fan, discrete, continuous, exponent)
                    else:
                        weighted += self._weighted(fan, discrete, continuous, self.weight)
        except _NotGeneric:
            return None
        return (ConeSum.of(plain) if self.weight is None else Polynomial.sum(weighted)), cones

    def _fan(self, split: Split, coefficient: int) -> _Fan:
        discrete = tuple(sorted(split.discrete))
        if discrete not in self.decompositions:
            self.decompositions[discrete] = unimodular(discrete)
        cones, size = self.decompositions[discrete], len(discrete)
        normals = fmpz_mat([*discrete, *split.continuous])
        solution, common = normals.transpose().solve(fmpz_mat(len(self.direction), 1, self.direction)).numer_denom()
        rates = [int(rate) for rate in solution.entries()]
        leading, shared = fmpz_mat(1, size, rates[:size]), rates[size:]
        # With no continuous part the rates in a unimodular basis are whole, and smaller without the denominator.
        divisor = 1 if shared else int(common)
        rated = [(cone, [int(c) // divisor for c in (leading * cone.coordinates).entries()] + shared) for cone in cones]
        if not all(all(rates) for _, rates in rated):
            raise _NotGeneric
        factor = coefficient * split.sign * abs(fmpq(cones[0].coordinates.det(), normals.det()))
        return _Fan(factor, split.continuous, int(common) // divisor, rated)

    def _plain(
        self, fan: _Fan, discrete: _Bounds, continuous: _Bounds, exponent: Affine | None
    ) -> Iterator[tuple[fmpq_poly, Affine]]:
        """The unweighted terms. At a lattice apex every cone has the same Z, which is `exponent`."""
        job, order = current(), len(self.variables)
        size, todd = order - len(fan.continuous), _todd(order, 0)
        smooth = [continuous[form] for form in fan.continuous]
        factors: dict[int, fmpq_poly] = {}
        merged: dict[Affine, fmpq_poly] = {}
        for cone, rates in fan.cones:
            job.checkpoint()
            series = fmpq_poly([cone.sign])
            for rate in rates[:size]:
                if rate not in factors:
                    factors[rate] = todd(fmpq_poly([0, rate])) / rate
                series = series.mul_low(factors[rate], order + 1)
            z = exponent or Affine.combine(rates, [discrete[form] for form in cone.forms] + smooth, fan.denominator)
            known = merged.get(z)
            merged[z] = series if known is None else known + series
        factor = fan.factor / prod(fan.cones[0][1][size:])
        return ((fmpq_poly(_constant_term(series, order, fan.denominator)) * factor, z) for z, series in merged.items())

    def _weighted(self, fan: _Fan, discrete: _Bounds, continuous: _Bounds, weight: Polynomial) -> Iterator[Polynomial]:
        for cone, rates in fan.cones:
            bounds = [discrete[form] for form in cone.forms] + [continuous[form] for form in fan.continuous]
            atoms = [*weight.atoms(), *(atom for bound in bounds for atom in bound.terms)]
            ring = Ring([*self.variables, *atoms])
            by_power: dict[int, fmpq_mpoly] = {}
            for powers, coefficient in self._about_apex(weight, ring, cone.forms + fan.continuous, bounds).items():
                current().checkpoint()
                for j, c in enumerate(_moment(powers, rates, len(cone.forms))):
                    by_power[j] = by_power.get(j, 0) + coefficient * c
            z, term = ring.linear(Affine.combine(rates, bounds)), ring.context.constant(0)
            for j in reversed(range(len(by_power))):
                term = term * z + by_power[j]
            yield ring.polynomial(term * (fan.factor * cone.sign))

    def _about_apex(
        self, weight: Polynomial, ring: Ring, forms: Rows, bounds: list[Affine]
    ) -> dict[Vector, fmpq_mpoly]:
        """The H_a of h(m - z) = Σ H_a(m) z^a. The variables' own generators stand for the z_i."""
        edges, denominator = inverse(forms)
        steps = [Affine.of(z) - bound for z, bound in zip(self.variables, bounds, strict=True)]
        images = {x: Affine.combine(row, steps, denominator) for x, row in zip(self.variables, edges, strict=True)}
        shifted = ring.element(weight).compose(*[ring.linear(images.get(x) or Affine.of(x)) for x in ring.atoms])
        places = [ring.atoms.index(z) for z in self.variables]
        groups: dict[Vector, dict[Vector, fmpq]] = {}
        for exponents, c in shifted.terms():
            rest = list(exponents)
            for place in places:
                rest[place] = 0
            groups.setdefault(tuple([int(exponents[place]) for place in places]), {})[tuple(rest)] = c
        return {powers: ring.context.from_dict(terms) for powers, terms in groups.items()}


def _moment(powers: Vector, rates: list[int], discrete: int) -> list[fmpq]:
    """The cone's term for the weight z^powers, by rising powers of Z."""
    pole = len(powers) + sum(powers)
    series = fmpq_poly([1]) / prod(rate ** (a + 1) for a, rate in zip(powers, rates, strict=True))
    for a, rate in zip(powers[:discrete], rates, strict=False):
        series = series.mul_low(_todd(pole, a)(fmpq_poly([0, rate])), pole + 1)
    return _constant_term(series * prod(map(factorial, powers[discrete:])), pole)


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
    corners: Sequence[Corner], variables: tuple[str, ...], weight: Polynomial | None, integral: bool
) -> list[Leaf]:
    """The term of each corner. One direction serves them all, so their poles cancel in any chamber."""
    job = current()
    contribution = _Contribution(variables, weight, integral, ())
    for direction in _directions(corners, len(variables)):
        leaves, cones = list[Leaf](), 0
        for outcome in job.map("cones", replace(contribution, direction=direction), corners):
            if outcome is None:
                break
            leaves.append(outcome[0])
            cones += outcome[1]
            job.limits.check("cones", cones)
        else:
            return leaves
    raise AssertionError("the directions never end")
