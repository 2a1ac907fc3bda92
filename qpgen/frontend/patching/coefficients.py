"""The patching function ρ of a family of subspaces that is closed under sum.

ρ is defined by [∪ L^⊥] = Σ ρ(L) [L^⊥]; it is minus the Möbius function of the family with a least element added.
Inside this module a subspace is given by a canonical basis of L^⊥, so that sums become intersections.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from itertools import combinations
from math import comb, factorial, prod

from flint import fmpq, fmpq_poly

from qpgen.control import current
from qpgen.polyhedra.lattices import Rows, intersection, rank, span


def moebius_patching(family: Iterable[Rows]) -> dict[Rows, int]:
    """ρ on the closure of the family. A generic form of each L^⊥ must be counted once: Σ_{W ⊇ L^⊥} ρ(W) = 1."""
    job, given = current(), sorted(set(family))
    members, pending = set(given), list(given)
    while pending:
        job.report("patching", len(members))
        job.limits.check("cones", len(members))
        member = pending.pop()
        found = {intersection(member, other) for other in given} - members
        members |= found
        pending += found
    patching: dict[Rows, int] = {}
    for member in sorted(members, key=lambda rows: (-len(rows), rows)):
        job.checkpoint()
        above = (r for rows, r in patching.items() if r and len(member) < len(rows) == rank(rows + member))
        patching[member] = 1 - sum(above)
    return patching


def cone_patching(d: int, k: int, dimension: int) -> int:
    """ρ of a face of this dimension, among the faces of codimension at most k of a simplicial d-cone."""
    if k == d:
        return int(dimension == 0)
    return -comb(dimension - 1, d - k - 1) if (dimension - d + k) % 2 else comb(dimension - 1, d - k - 1)


def simplex_patching(d: int, k: int, sizes: Sequence[int]) -> int:
    """ρ of the sum of disjoint faces with these numbers of vertices, at level k < d of a d-simplex.

    One face with m vertices has m! times the coefficient of z^m in -log Σ_{p <= d-k} z^p / p! (Björner and Lovász),
    and r faces have (-1)^(r-1) times the product. For d = 3 and k = 2, faces with 2, 3 and 4 vertices have 1, -2, 6.
    """
    series = fmpq_poly([fmpq(1, factorial(p)) for p in range(d - k + 1)])
    # The derivative of log(series) is series' / series, and 1 / series = Σ (1 - series)^j.
    reciprocal = sum(((1 - series).pow_trunc(j, d + 1) for j in range(1, d + 1)), fmpq_poly([1]))
    logarithm = (series.derivative() * reciprocal).integral()
    return -prod(int(logarithm[size] * factorial(size)) for size in sizes)


def simplex_family(normals: Rows, k: int) -> dict[Rows, int]:
    """ρ for the simplex with these facet normals, in closed form. Vertex i is the one opposite facet i."""
    d = len(normals) - 1
    patching = {}
    for blocks in _subpartitions(tuple(range(d + 1)), d - k + 1):
        current().checkpoint()
        if blocks:
            faces = (span([normal for i, normal in enumerate(normals) if i not in block]) for block in blocks)
            patching[reduce(intersection, faces)] = simplex_patching(d, k, [len(block) for block in blocks])
    return patching


def _subpartitions(items: tuple[int, ...], least: int) -> Iterator[list[tuple[int, ...]]]:
    """All sets of disjoint blocks, each with at least `least` of the items."""
    if len(items) < least:
        yield []
        return
    first, rest = items[0], items[1:]
    yield from _subpartitions(rest, least)
    for size in range(least - 1, len(rest) + 1):
        for others in combinations(rest, size):
            for blocks in _subpartitions(tuple(item for item in rest if item not in others), least):
                yield [(first, *others), *blocks]
