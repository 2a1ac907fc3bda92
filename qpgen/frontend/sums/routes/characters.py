"""Brion's sum for a dilated polytope, in machine words and with no signed decomposition.

A simplicial cone of index δ at the vertex v has edges e_i, along which one slack grows by 1. Its lattice points are
picked out from v·T + Σ y_i·e_i by averaging over δ characters g (Brion and Vergne). So it contributes the t⁰ term of

    1/δ · Σ_g exp(2πi g·v T) · e^{t ξ·v T} / Π_i (1 - exp(2πi g·e_i) · e^{t ξ·e_i}).

Modulo a prime p = 1 (mod δ) the roots of unity are integers, and each factor is a short series of words. Enough primes
for a bound on the count give its exact values at a few T, and these give its series.

It is quick where the indices are small and the vertices' cones have few simplices.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import count
from math import factorial, gcd, lcm, prod
from random import Random
from typing import NamedTuple

from flint import fmpq_poly, fmpz, fmpz_poly, nmod_poly

from qpgen.control import current
from qpgen.frontend.sums.routes.dilations import Dilation
from qpgen.frontend.sums.routes.fractions import coefficient, coefficient_price, cyclotomic, denominator_degree
from qpgen.frontend.sums.routes.race import Route, Work
from qpgen.polyhedra.lattices import Vector, dot
from qpgen.polyhedra.rays import incidence
from qpgen.polyhedra.triangulation import Simplex, Tableau
from qpgen.quasipoly.conditions import Condition
from qpgen.quasipoly.formula import guarded
from qpgen.quasipoly.polynomial import Polynomial

_WORD = 62
_MOST_TERMS = 3_000_000
"""They are all kept in memory."""
_MOST_KEPT = 1 << 18


class _Cone(NamedTuple):
    volume: int
    """The index."""
    rates: list[int]
    """ξ·e_i, times the index."""
    characters: Sequence[Vector]
    """g·e_i for each edge and then g·v, times the index and modulo it."""


class _Vertex(NamedTuple):
    """The vertex has ξ·v = rate / degree."""

    rate: int
    degree: int
    cones: list[_Cone]


def by_characters(dilation: Dilation) -> Route:
    size = len(dilation.degree) - 1
    if dilation.strict or list(dilation.weight) != [()] or dilation.flat_rows():
        return None
    if not size or any(dilation.degree[:-1]) or abs(dilation.degree[-1]) != 1:
        return None
    if (found := (yield from _vertices(dilation))) is None:
        return None
    vertices, price = found
    if dilation.continuous:
        return (yield from _volume(dilation, vertices, price))
    orders = _pole_orders(vertices)
    if form := dilation.form.terms:
        length = denominator_degree(orders)
        times = range(-(length // 2), length - length // 2)
        price += coefficient_price(orders) + length**2
    else:
        times = range(dilation.form.constant, dilation.form.constant + 1)
    bound = 2 * _most_points(dilation, max(-times[0], times[-1]))
    yield price * (bound.bit_length() // _WORD + 2) // 2
    if (values := _values(vertices, times, bound)) is None:
        return None
    if form:
        denominator = prod((cyclotomic(order) ** power for order, power in orders.items()), start=fmpz_poly([1]))
        numerator = fmpq_poly(fmpz_poly(values).mul_low(denominator, len(times)))
        body = coefficient(numerator, orders, dilation.form - times[0])
    else:
        body = Polynomial.number(values[0])
    return guarded([Condition.of(dilation.form)], body.scaled(dilation.weight[()]))


def _volume(dilation: Dilation, vertices: list[_Vertex], price: int) -> Route:
    """Only the trivial character's leading term is left: Σ (ξ·v)^d / (d! · δ · Π -ξ·e_i), as Lawrence found.

    Scaled until its vertices are whole, the polytope has a whole d! · volume, so one large modulus determines it.
    """
    job, size, scale = current(), len(dilation.degree) - 1, lcm(*[vertex.degree for vertex in vertices])
    length = (factorial(size) * _most_points(dilation, scale)).bit_length() // _WORD + 1
    yield price + sum([len(vertex.cones) for vertex in vertices]) * length**2 // 30
    prime, top, bottom = next(_primes(1)), 0, 1
    modulus = prime**length
    for done, (rate, degree, cones) in enumerate(vertices, 1):
        power = pow(-rate * (scale // degree), size, modulus)
        for index, rates, _ in cones:
            job.checkpoint()
            edges = prod(rates)
            top, bottom = (top * edges + power * index ** (size - 1) * bottom) % modulus, bottom * edges % modulus
        job.report("cones", done, len(vertices))
    if not bottom % prime:  # ξ is orthogonal to an edge
        return None
    volume = dilation.weight[()] * (top * pow(bottom, -1, modulus) % modulus) / (factorial(size) * scale**size)
    return guarded([Condition.of(dilation.form)], (Polynomial.of(dilation.form) ** size).scaled(volume))


def _term_price(dimension: int) -> int:
    return 6 + 3 * dimension // 2


def _vertices(dilation: Dilation) -> Work[tuple[list[_Vertex], int] | None]:
    """The cones of each vertex, and the price. Vertices come in random order, so that the first foretell the rest."""
    job, random, size = current(), Random(0), len(dilation.degree) - 1
    direction, facets = tuple([random.getrandbits(_WORD) for _ in range(size)]), dilation.facets()
    tableau, trivial = Tableau([dilation.rows[i][:-1] for i in facets], direction), [(0,) * (size + 1)]
    on_row = incidence(dilation.tight, len(dilation.rows))
    tight = incidence([on_row[i] for i in facets], len(dilation.rays))
    order, vertices = random.sample(range(len(tight)), len(tight)), list[_Vertex]()
    terms, price, told = 0, 0, 0
    yield (least := 3 * len(order) * _term_price(size))
    for done, number in enumerate(order):
        job.report("vertices", done)
        ray, cones = dilation.rays[number], list[_Cone]()
        for simplex in tableau.simplices(tight[number]):
            index = 1 if dilation.continuous else simplex.volume
            terms += index
            price += index * _term_price(size) * (1 if index < 16 else 3)  # large groups share few factors
            if 8 * price > 9 * told:
                told = price
                yield min(price * (len(order) + 3) // (done + 4), 16 * price + least)
            if terms > min(job.limits.cones, _MOST_TERMS):
                return None
            characters = trivial if index == 1 else _characters(tableau, simplex, ray)
            cones.append(_Cone(simplex.volume, tableau.rates(simplex), characters))
        price += 2 * _term_price(size)
        vertices.append(_Vertex(dot(direction, ray), abs(ray[-1]), cones))
    return vertices, price


def _characters(tableau: Tableau, simplex: Simplex, ray: Vector) -> list[Vector]:
    """The group that the coordinate forms generate."""
    index, group = simplex.volume, [(0,) * len(ray)]
    for axis in range(len(ray) - 1):
        if not any(values := [a % index for a in tableau.coordinate(simplex, axis)]):
            continue
        generator, known, coset = (*values, ray[axis] * index // abs(ray[-1])), set(group), group.copy()
        while True:
            current().checkpoint()
            coset = [tuple([(a + b) % index for a, b in zip(g, generator, strict=True)]) for g in coset]
            if coset[0] in known:
                break
            group += coset
        if len(group) == index:
            break
    return group


def _pole_orders(vertices: list[_Vertex]) -> dict[int, int]:
    """For each period, one more than the highest degree in T of a term with that period."""
    orders = defaultdict[int, int](int)
    job = current()
    for vertex in vertices:
        for index, _, characters in vertex.cones if vertex.degree > 1 else ():
            for g in characters:
                job.checkpoint()
                period = index // gcd(index, g[-1])
                orders[period] = max(orders[period], g[:-1].count(0) + 1)
    return {**orders, 1: len(vertices[0].cones[0].rates) + 1}


def _most_points(dilation: Dilation, time: int) -> int:
    """The points in the bounding box. At -T the quasi-polynomial counts the inner points at T, up to sign."""
    degrees = [abs(ray[-1]) for ray in dilation.rays]
    axes = list(zip(*dilation.rays, strict=True))[:-1]
    floors = [[a * time // degree for a, degree in zip(axis, degrees, strict=True)] for axis in axes]
    return prod([max(axis) - min(axis) + 1 for axis in floors])


def _values(vertices: list[_Vertex], times: range, bound: int) -> list[int] | None:
    """The counts at these times, from their residues. None if the words cannot hold the roots of unity."""
    order = lcm(*{cone.volume for vertex in vertices for cone in vertex.cones})
    values, modulus = [0] * len(times), 1
    for prime in _primes(order):
        try:
            residues = _residues(vertices, times, _Field(prime, order, len(vertices[0].cones[0].rates)))
        except ZeroDivisionError:  # ξ is orthogonal to an edge
            return None
        inverse = pow(modulus, -1, prime)
        values = [v + (r - v) * inverse % prime * modulus for v, r in zip(values, residues, strict=True)]
        modulus *= prime
        if modulus > bound:
            return [v - modulus if 2 * v > modulus else v for v in values]
    return None


def _primes(order: int) -> Iterator[int]:
    candidates = range((1 << _WORD + 1) // order * order + 1, 1 << _WORD, -order)
    return (p for p in candidates if fmpz(p).is_prime())


class _Field:
    """The integers modulo a prime, with the roots of unity of one order, and series up to t^size."""

    def __init__(self, prime: int, order: int, size: int) -> None:
        self.prime, self._order, self._size = prime, order, size
        roots = (pow(a, (prime - 1) // order, prime) for a in count(2))
        self._root = next(r for r in roots if all(pow(r, order // int(q), prime) != 1 for q, _ in fmpz(order).factor()))
        self.exponential = [pow(factorial(k), -1, prime) for k in range(size + 2)]
        keep = lru_cache(_MOST_KEPT)
        self.root, self.factor, self._unit_factor = keep(self._power), keep(self._factor), keep(self._of_unit_rate)

    def _power(self, top: int, bottom: int) -> int:
        """exp(2πi · top / bottom)."""
        return pow(self._root, top * self._order // bottom, self.prime)

    def _of_unit_rate(self, phase: int, index: int) -> nmod_poly:
        """1 / (1 - root · e^{t / index}), times t if it has a pole."""
        growth = self.scaled(nmod_poly(self.exponential, self.prime), pow(index, -1, self.prime))
        series = 1 - growth * self.root(phase, index)
        return (series if phase else series.right_shift(1)).inverse_series_trunc(self._size + 1)

    def _factor(self, rate: int, phase: int, index: int) -> nmod_poly:
        series = self.scaled(self._unit_factor(phase, index), rate)
        return series if phase else series / (rate % self.prime)

    def scaled(self, series: nmod_poly, rate: int) -> nmod_poly:
        return series.compose(nmod_poly([0, rate % self.prime], self.prime))


def _residues(vertices: list[_Vertex], times: range, field: _Field) -> list[int]:
    job, prime, factor = current(), field.prime, field.factor
    waves: dict[int, nmod_poly] = {}
    for done, vertex in enumerate(vertices, 1):
        sums: dict[tuple[int, int, int], nmod_poly] = {}
        for index, rates, characters in vertex.cones:
            for g in characters:
                job.checkpoint()
                length = g.count(0) + bool(g[-1])  # one more than the order of the pole
                series, *others = [factor(rate, phase, index) for rate, phase in zip(rates, g, strict=False)]
                for other in others:
                    series = series.mul_low(other, length)
                key = g[-1], index, length
                sums[key] = sums[key] + series if key in sums else series
        for (phase, index, length), series in sums.items():
            job.checkpoint()
            terms = [series[length - 1 - j] * field.exponential[j] for j in range(length)]
            wave = field.scaled(nmod_poly(terms, prime), vertex.rate * pow(vertex.degree, -1, prime)) / index
            root = field.root(phase, index)
            waves[root] = waves.get(root, 0) + wave
        job.report("cones", done, len(vertices))
    residues = [0] * len(times)
    for root, wave in waves.items():
        job.checkpoint()
        turn = pow(root, times[0], prime)
        for i, time in enumerate(times):
            residues[i] += turn * int(wave(time % prime))
            turn = turn * root % prime
    return residues
