"""Brion's sum for a dilated polytope, in machine words and with no signed decomposition.

A simplicial cone of index δ at the vertex v has edges e_i, along which one slack grows by 1. Its lattice points are
picked out from v·T + Σ y_i·e_i by averaging over δ characters g (Brion and Vergne). So it contributes the t⁰ term of

    1/δ · Σ_g exp(2πi g·v T) · e^{t ξ·v T} / Π_i (1 - exp(2πi g·e_i) · e^{t ξ·e_i}).

Modulo a prime p = 1 (mod δ) the roots of unity are integers, and each factor is a short series of words. Enough primes
for a bound on the count give its exact values at a few T, and these give its series.

For example, 0 <= 2x <= T has δ = 1 at 0, which gives 1/2. At T/2 it has δ = 2, which gives T/2 + 1/4 for the trivial
character and (-1)^T / 4 for the other. Their sum is floor(T/2) + 1.

It is quick where the indices are small and the vertices' cones have few simplices. Vertices go in batches, which an
executor shares out: once to find their cones, and once more to add up their terms.
"""

from __future__ import annotations

import marshal
from collections import Counter, defaultdict
from collections.abc import Callable, Generator, Iterator, Sequence
from functools import lru_cache, partial, reduce
from itertools import count
from math import factorial, gcd, inf, lcm, prod
from operator import or_
from random import Random
from typing import Any, NamedTuple, TypeAlias, cast

from flint import fmpq_poly, fmpz, fmpz_poly, nmod_poly

from qpgen.control import Item, Output, current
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
_MOST_TERMS = 3_000_000  # they are all kept in memory, at up to a kilobyte each; by judgement
_MOST_KEPT = 1 << 18  # series remembered for each prime, against memory; by judgement
_BATCH_PRICE = 100_000  # an even load on workers, against the messages and the caches that each refills; by judgement
_MOST_BATCHES = 32


_Cone: TypeAlias = tuple[int, list[int], list[Vector]]
"""The index; ξ·e_i times the index; and for each character, g·e_i and then g·v, times the index and modulo it."""

_Vertex: TypeAlias = tuple[int, int, list[_Cone]]
"""The numerator and the denominator of ξ·v, and the cones."""

_Corner: TypeAlias = tuple[Vector, int]
"""A vertex's ray, and the mask of the rows that it lies on."""

_Waves: TypeAlias = dict[int, list[int]]
"""For each root of unity, the coefficients of the polynomial in T that its T-th power is multiplied by."""


class _Summary(NamedTuple):
    vertices: int
    terms: int
    price: int
    indices: set[int]
    orders: Counter[int]
    """For each period, one more than the highest degree in T of a term with that period."""


class _Batch:
    """Some vertices. Between workers they travel as bytes, which the process in the middle need not unpack."""

    def __init__(self, vertices: list[_Vertex] | bytes, summary: _Summary) -> None:
        self._vertices, self.summary = vertices, summary

    def __reduce__(self) -> tuple[Any, ...]:
        packed = self._vertices if isinstance(self._vertices, bytes) else marshal.dumps(self._vertices)
        return _Batch, (packed, self.summary)

    def vertices(self) -> list[_Vertex]:
        return marshal.loads(self._vertices) if isinstance(self._vertices, bytes) else self._vertices


def by_characters(dilation: Dilation) -> Route:
    size = len(dilation.degree) - 1
    if dilation.strict or list(dilation.weight) != [()] or dilation.flat_rows():
        return None
    if not size or any(dilation.degree[:-1]) or abs(dilation.degree[-1]) != 1:
        return None
    if (batches := (yield from _batches(dilation))) is None:
        return None
    price = sum(batch.summary.price for batch in batches)
    if dilation.continuous:
        return (yield from _volume(dilation, batches, price))
    orders = reduce(or_, [batch.summary.orders for batch in batches], Counter({1: size + 1}))
    if form := dilation.form.terms:
        length = denominator_degree(orders)
        times = range(-(length // 2), length - length // 2)
        price += coefficient_price(orders) + length**2
    else:
        times = range(dilation.form.constant, dilation.form.constant + 1)
    bound = 2 * _most_points(dilation, max(-times[0], times[-1]))
    yield price * (bound.bit_length() // _WORD + 2) // 2
    if (values := _values(batches, size, times, bound)) is None:
        return None
    if form:
        denominator = prod((cyclotomic(order) ** power for order, power in orders.items()), start=fmpz_poly([1]))
        numerator = fmpq_poly(fmpz_poly(values).mul_low(denominator, len(times)))
        body = coefficient(numerator, orders, dilation.form - times[0])
    else:
        body = Polynomial.number(values[0])
    return guarded([Condition.of(dilation.form)], body.scaled(dilation.weight[()]))


def _volume(dilation: Dilation, batches: list[_Batch], price: int) -> Route:
    """Only the trivial character's leading term is left: Σ (ξ·v)^d / (d! · δ · Π -ξ·e_i), as Lawrence found.

    Scaled until its vertices are whole, the polytope has a whole d! · volume, so one large modulus determines it.
    """
    size, scale = len(dilation.degree) - 1, lcm(*[ray[-1] for ray in dilation.rays])
    length = (factorial(size) * _most_points(dilation, scale)).bit_length() // _WORD + 1
    yield price + sum([batch.summary.terms for batch in batches]) * length**2 // 30
    prime, top, bottom = next(_primes(1)), 0, 1
    modulus = prime**length
    for above, below in _shared("cones", partial(_leading_terms, size, scale, modulus), batches):
        top, bottom = (top * below + above * bottom) % modulus, bottom * below % modulus
    if not bottom % prime:  # ξ is orthogonal to an edge
        return None
    volume = dilation.weight[()] * (top * pow(bottom, -1, modulus) % modulus) / (factorial(size) * scale**size)
    return guarded([Condition.of(dilation.form)], (Polynomial.of(dilation.form) ** size).scaled(volume))


def _leading_terms(size: int, scale: int, modulus: int, batch: _Batch) -> tuple[int, int]:
    """Their sum, as a numerator and a denominator."""
    job, top, bottom = current(), 0, 1
    for rate, degree, cones in batch.vertices():
        power = pow(-rate * (scale // degree), size, modulus)
        for index, rates, _ in cones:
            job.checkpoint()
            edges = prod(rates)
            top, bottom = (top * edges + power * index ** (size - 1) * bottom) % modulus, bottom * edges % modulus
    return top, bottom


def _term_price(dimension: int) -> int:
    return 6 + 3 * dimension // 2


class _Triangulator(NamedTuple):
    """Finds the cones of vertices."""

    rows: list[Vector]
    direction: Vector
    continuous: bool
    most_terms: int

    def steps(self, corners: Sequence[_Corner], enough: float = inf) -> Generator[tuple[int, int], None, _Batch | None]:
        """Yields the vertices done and their price. It ends with the vertex at which that is `enough`."""
        tableau, size = Tableau(self.rows, self.direction), len(self.direction)
        trivial, vertices, orders = [(0,) * (size + 1)], list[_Vertex](), Counter[int]()
        terms, price, told, each = 0, 0, 0, _term_price(size)
        for ray, tight in corners:
            cones = list[_Cone]()
            for simplex in tableau.simplices(tight):
                index = 1 if self.continuous else simplex.volume
                terms += index
                price += index * each * (1 if index < 16 else 3)  # large groups share few factors
                if 8 * price > 9 * told:
                    yield len(vertices), (told := price)
                if terms > self.most_terms:
                    return None
                characters = trivial if index == 1 else _characters(tableau, simplex, ray)
                for g in characters if abs(ray[-1]) > 1 else ():
                    period = index // gcd(index, g[-1])
                    orders[period] = max(orders[period], g[:-1].count(0) + 1)
                cones.append((simplex.volume, tableau.rates(simplex), characters))
            vertices.append((dot(self.direction, ray), abs(ray[-1]), cones))
            if (price := price + 2 * each) >= enough:
                break
        indices = {cone[0] for vertex in vertices for cone in vertex[2]}
        return _Batch(vertices, _Summary(len(vertices), terms, price, indices, orders))

    def within(self, allowance: int, corners: Sequence[_Corner]) -> _Batch | None:
        steps = self.steps(corners)
        try:
            while next(steps)[1] <= allowance:
                pass
        except StopIteration as end:
            return cast(_Batch | None, end.value)
        return None


def _batches(dilation: Dilation) -> Work[list[_Batch] | None]:
    """Vertices come in random order, so that the first batch foretells the rest, and how many should make a batch.

    A worker gives up on one that costs far more. That is then done here, where the race can watch it.
    """
    job, random, size = current(), Random(0), len(dilation.degree) - 1
    direction, facets = tuple([random.getrandbits(_WORD) for _ in range(size)]), dilation.facets()
    most = min(job.limits.cones, _MOST_TERMS)
    triangulator = _Triangulator([dilation.rows[i][:-1] for i in facets], direction, dilation.continuous, most)
    on_row = incidence(dilation.tight, len(dilation.rows))
    tight = incidence([on_row[i] for i in facets], len(dilation.rays))
    corners = random.sample(list(zip(dilation.rays, tight, strict=True)), len(tight))
    done, terms, price = 0, 0, 0
    yield (least := 3 * len(corners) * _term_price(size))

    def forecast(more_done: int, more_price: int) -> int:
        spent = price + more_price
        return min(spent * (len(corners) + 3) // (done + more_done + 4), 16 * spent + least)

    def watched(share: Sequence[_Corner], enough: float = inf) -> Work[_Batch | None]:
        steps = triangulator.steps(share, enough)
        try:
            while True:
                yield forecast(*next(steps))
        except StopIteration as end:
            return cast(_Batch | None, end.value)

    job.report("vertices", 0)
    if (first := (yield from watched(corners, _BATCH_PRICE))) is None:
        return None
    batches, (done, terms, price, *_) = [first], first.summary
    length = max(done, len(corners) // _MOST_BATCHES)
    shares = [corners[start : start + length] for start in range(done, len(corners), length)]
    outcomes = _shared("vertices", partial(triangulator.within, 4 * price * length // done), shares)
    for share, outcome in zip(shares, outcomes, strict=True):
        batch = outcome or (yield from watched(share))
        if batch is None or (terms := terms + batch.summary.terms) > most:
            return None
        batches.append(batch)
        done, price = done + len(share), price + batch.summary.price
        yield forecast(0, 0)
    return batches


def _shared(stage: str, function: Callable[[Item], Output], items: Sequence[Item]) -> Iterator[Output]:
    """A single batch is not worth sending."""
    return current().map(stage, function, items) if items[1:] else map(function, items)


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


def _most_points(dilation: Dilation, time: int) -> int:
    """The points in the bounding box. At -T the quasi-polynomial counts the inner points at T, up to sign."""
    degrees = [abs(ray[-1]) for ray in dilation.rays]
    axes = list(zip(*dilation.rays, strict=True))[:-1]
    floors = [[a * time // degree for a, degree in zip(axis, degrees, strict=True)] for axis in axes]
    return prod([max(axis) - min(axis) + 1 for axis in floors])


def _values(batches: list[_Batch], size: int, times: range, bound: int) -> list[int] | None:
    """The counts at these times, from their residues. None if the words cannot hold the roots of unity."""
    job, order = current(), lcm(*{index for batch in batches for index in batch.summary.indices})
    values, modulus = [0] * len(times), 1
    for prime in _primes(order):
        waves = defaultdict[int, nmod_poly](int)
        for found in _shared("cones", _Field(prime, order, size).waves, batches):
            if found is None:
                return None
            for root, wave in found.items():
                waves[root] += nmod_poly(wave, prime)
        residues, inverse = [0] * len(times), pow(modulus, -1, prime)
        for root, wave in waves.items():
            job.checkpoint()
            turn = pow(root, times[0], prime)
            for i, time in enumerate(times):
                residues[i] += turn * int(wave(time % prime))
                turn = turn * root % prime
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

    def __reduce__(self) -> tuple[Any, ...]:
        return _received_field, (self.prime, self._order, self._size)

    def waves(self, batch: _Batch) -> _Waves | None:
        """None if ξ is orthogonal to an edge."""
        waves = defaultdict[int, nmod_poly](int)
        try:
            for vertex in batch.vertices():
                for root, wave in self._terms(*vertex):
                    waves[root] += wave
        except ZeroDivisionError:
            return None
        return {root: [*map(int, wave.coeffs())] for root, wave in waves.items()}

    def _terms(self, rate: int, degree: int, cones: list[_Cone]) -> Iterator[tuple[int, nmod_poly]]:
        job, prime, factor = current(), self.prime, self.factor
        sums: dict[tuple[int, int, int], nmod_poly] = {}
        for index, rates, characters in cones:
            for g in characters:
                job.checkpoint()
                length = g.count(0) + bool(g[-1])  # one more than the order of the pole
                series, *others = [factor(c, phase, index) for c, phase in zip(rates, g, strict=False)]
                for other in others:
                    series = series.mul_low(other, length)
                key = g[-1], index, length
                sums[key] = sums[key] + series if key in sums else series
        for (phase, index, length), series in sums.items():
            job.checkpoint()
            terms = [series[length - 1 - j] * self.exponential[j] for j in range(length)]
            yield self.root(phase, index), self.scaled(nmod_poly(terms, prime), rate * pow(degree, -1, prime)) / index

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


@lru_cache(1)
def _received_field(prime: int, order: int, size: int) -> _Field:
    """A worker keeps its field from one batch to the next, since they share most of their series."""
    return _Field(prime, order, size)
