"""The primal route: add up a dilated polytope's cone pyramid by pyramid, for its series or its volume.

Pulling a ray v of degree e writes a lattice point as g + λv + kv, with λ in [0, 1) and k = 0, 1, ... The k give the
factor 1/(1 - z^e). The λ are as many as the pyramid's height, and each leaves g in one coset of the lattice. So a node
passes down one numerator for each coset, and those that meet in a node and a coset are added before they go on.

It is quick where heights are small, however many facets meet in a vertex.
"""

from __future__ import annotations

from collections import defaultdict
from functools import cache, lru_cache
from itertools import count
from math import factorial, gcd, lcm
from random import Random
from typing import NamedTuple

from flint import fmpq, fmpq_poly, fmpz_poly

from qpgen.control import current
from qpgen.frontend.sums.routes.dilations import Dilation
from qpgen.frontend.sums.routes.fractions import Denominators, coefficient, coefficient_price, denominator_degree
from qpgen.frontend.sums.routes.race import Route, Work
from qpgen.polyhedra.lattices import Vector, dot
from qpgen.polyhedra.pyramids import Node, NotGeneric, Pyramids
from qpgen.quasipoly.conditions import Condition
from qpgen.quasipoly.formula import ConeSum, guarded
from qpgen.quasipoly.numbers import common_denominator

_MOST_HELD = 800_000
"""The nodes, or the numerators of one dimension, that are kept in memory."""


class _Graph(NamedTuple):
    rays: list[Vector]
    degrees: list[int]
    slacks: list[list[int]]
    roots: list[tuple[Node, int, fmpq]]
    """Each term of the weight: its node, the dimension of that, and its coefficient."""
    layers: list[list[Node]]
    """The nodes by falling dimension. The origin is alone in the last layer."""
    price: int


def by_pyramids(dilation: Dilation) -> Route:
    yield len(dilation.rays) * len(dilation.rows) + 20 * len(dilation.weight)
    if dilation.continuous:
        return (yield from _volume(dilation))
    yield 100 * max(dot(dilation.degree, ray) for ray in dilation.rays)
    for seed in count():
        try:
            return (yield from _count(dilation, Random(seed)))
        except NotGeneric:
            continue
    return None


def _graph(dilation: Dilation, witness: Random | None) -> Work[_Graph | None]:
    def merit(ray: Vector) -> tuple[int, int, list[int]]:
        """Low pyramids first, and then an order that keeps to one region of the cone, so that paths meet."""
        slacks = [dot(row, ray) for row in dilation.rows]
        return max(slacks), dot(dilation.degree, ray), slacks

    rays = sorted(dilation.rays, key=merit)
    pyramids, job = Pyramids(dilation.rows, rays, witness), current()
    most = min(job.limits.cones, _MOST_HELD)
    terms = defaultdict[int, list[tuple[tuple[int, ...], fmpq]]](list)
    for copies, c in dilation.weight.items():
        kept = tuple([row for row in copies if not pyramids.vanishes(row)])
        terms[pyramids.dimension + len(kept)].append((kept, c))
    roots, layers, size, price = [], list[list[Node]](), 0, 0
    for dimension in reversed(range(max(terms) + 1)):
        roots += [(pyramids.root(copies), dimension, c) for copies, c in terms[dimension]]
        layers.append(pyramids.descend())
        size += len(layers[-1])
        job.report("faces", size)
        cost = sum([30 + 2 * len(node.face.facets) for node in layers[-1]])
        before = len(layers[-2]) if layers[1:] else size
        growth = min(len(layers[-1]), 4 * before)
        yield price + cost + cost * dimension * growth // (2 * before)
        price += cost
        for node in layers[-1] if dimension else ():
            job.checkpoint()
            pyramids.split(node)
            if size + pyramids.waiting() > most:
                return None
    degrees = [dot(dilation.degree, ray) for ray in rays]
    return _Graph(rays, degrees, pyramids.slacks, roots, layers, price)


def _volume(dilation: Dilation) -> Route:
    """A simplex has the volume |det| / (Π degrees · d!), and its determinant is the product of its heights."""
    if dilation.flat_rows() or (graph := (yield from _graph(dilation, None))) is None:
        return None
    volumes = {graph.layers[-1][0]: fmpq(gcd(*dilation.degree))}
    for layer in reversed(graph.layers[:-1]):
        current().checkpoint()
        for node in layer:
            volumes[node] = sum([volumes[s.base] * s.height for s in node.steps]) / graph.degrees[node.face.apex]
    powers = (fmpq_poly([c * volumes[root] / factorial(d - 1)]).left_shift(d - 1) for root, d, c in graph.roots)
    return guarded([Condition.of(dilation.form)], ConeSum.of([(sum(powers), dilation.form)]).expand())


class _Cosets:
    """Rational points modulo the lattice. Each is one integer, whose fields hold numerators over `modulus`.

    The lowest field holds the degree. Above the fields are the strict rows that are not yet known to be positive.
    """

    def __init__(self, modulus: int, size: int) -> None:
        self.modulus, self._size = modulus, size
        self._width = ((size + 2) * modulus**2).bit_length()
        self.field, self.top = (1 << self._width) - 1, self._width * (size + 1)
        self._ones = self._packed([1] * (size + 1))
        self._bias = self._ones * ((1 << self._width - 1) - modulus)
        self.form = cache(lambda form: self._packed([a % modulus for a in reversed(form)]))
        self.multiple = lru_cache(1 << 16)(lambda ray, k: self._packed([k * a % modulus for a in ray]))

    def _packed(self, fields: list[int]) -> int:
        return sum([a << self._width * i for i, a in enumerate(fields)])

    def value(self, form: int, point: int) -> int:
        """The value of a form modulo 1: one field of the product is the scalar product."""
        return (form * point >> self._width * self._size & self.field) % self.modulus

    def add(self, first: int, second: int) -> int:
        total = first + second
        return total - (total + self._bias >> self._width - 1 & self._ones) * self.modulus


def _count(dilation: Dilation, witness: Random) -> Route:
    if (graph := (yield from _graph(dilation, witness))) is None:
        return None
    denominators = Denominators(graph.degrees, len(graph.layers))
    below, moduli = defaultdict[Node, int](int), defaultdict[Node, int](lambda: 1)
    for layer in graph.layers[:-1]:
        current().checkpoint()
        for node in layer:
            pulled, modulus = denominators.times(below[node], graph.degrees[node.face.apex]), moduli[node]
            for base, _, height, _ in node.steps:
                below[base] |= pulled
                moduli[base] = lcm(moduli[base], modulus * height)
    (origin,) = graph.layers[-1]
    yield (price := graph.price + coefficient_price(denominators.orders(below[origin])))

    cosets, scale = _Cosets(moduli[origin], len(dilation.degree)), common_denominator(dilation.weight.values())
    numerators = defaultdict[Node, dict[int, fmpz_poly]](dict)
    for root, _, c in graph.roots:
        start, known = dilation.strict << cosets.top, numerators[root]
        known[start] = known.get(start, 0) + denominators.expanded(below[root]) * (c * scale).p
    job = current()
    for done, layer in enumerate(graph.layers[:-1]):
        job.report("pyramids", done, len(graph.layers) - 1)
        work = [len(numerators[node]) * sum([step.height for step in node.steps]) for node in layer]
        if sum(work) > 4 * min(job.limits.cones, _MOST_HELD):
            return None
        cost = sum(work) * (2 + denominator_degree(denominators.orders(below[layer[0]])) // 20)
        yield price + cost * (len(graph.layers) - done + 1) // 3
        price += cost
        for node in layer:
            pulled = denominators.times(below[node], graph.degrees[node.face.apex])
            _pass_down(
                node, graph, cosets, numerators, [denominators.expanded(below[s.base] & ~pulled) for s in node.steps]
            )
    job.report("pyramids", len(graph.layers) - 1, len(graph.layers) - 1)
    numerator = fmpq_poly(numerators[origin].get(0, 0)) / scale
    body = coefficient(numerator, denominators.orders(below[origin]), dilation.form)
    return guarded([Condition.of(dilation.form - bool(dilation.strict))], body)


def _pass_down(
    node: Node, graph: _Graph, cosets: _Cosets, numerators: dict[Node, dict[int, fmpz_poly]], factors: list[fmpz_poly]
) -> None:
    """Hand a node's numerators to its bases. `factors` bring them to the denominators there."""
    apex, modulus, own = node.face.apex, cosets.modulus, numerators.pop(node)
    degree, checkpoint = graph.degrees[apex], current().checkpoint
    ray = (degree, *graph.rays[apex])
    positive = 0
    if max(own, default=0) >> cosets.top:
        positive = sum([1 << i for i, slack in enumerate(graph.slacks[apex]) if slack]) << cosets.top
    for (base, level, height, is_open), factor in zip(node.steps, factors, strict=True):
        target, form, plain = numerators[base], cosets.form(level), factor.is_one()
        for point, numerator in own.items():
            if not plain:
                numerator = numerator * factor
            first = cosets.value(form, point) if point else 0
            if not first and (is_open or point & positive):
                first = modulus
                if not is_open:  # λ + k = 0 is allowed, but settles no strict row
                    target[point] = target.get(point, 0) + numerator - numerator.left_shift(degree)
            point &= ~positive
            for share in range(first // height, first // height + modulus, modulus // height):
                checkpoint()
                moved = cosets.add(point, cosets.multiple(ray, -share)) if share else point
                shift = -(((point & cosets.field) - share * degree) // modulus)
                term = numerator.left_shift(shift) if shift else numerator
                known = target.get(moved)
                target[moved] = term if known is None else known + term
