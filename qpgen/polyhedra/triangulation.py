"""Triangulates cones that are spanned by rows of one matrix, by pivoting from simplex to simplex.

Rows are placed one by one, and each is joined to the boundary facets that it sees. A facet is on the boundary if no
placed row is beyond it, and the first row that is beyond it makes the next simplex. So the simplices form a tree, and
none has to be remembered. Their indicator functions add up to the cone's, modulo cones of lower dimension.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from math import isqrt, prod
from typing import NamedTuple

from qpgen.control import current
from qpgen.polyhedra.lattices import Vector, dot, identity
from qpgen.polyhedra.rays import bits


class Simplex(NamedTuple):
    rows: list[int]
    volume: int
    """The absolute value of the determinant, which is the cone's index."""
    edges: list[int]
    """Edge k has the value `volume` on row k of the simplex, and 0 on the others. `Tableau` reads them."""


class Tableau:
    """Holds an edge as one integer, with a field for its value on each row and on each coordinate.

    Those values are minors, so Hadamard's bound makes the fields wide enough. Above them is its value on `direction`.
    """

    def __init__(self, rows: Sequence[Vector], direction: Vector = ()) -> None:
        size = len(rows[0])
        forms = [*rows, *identity(size)]
        self._width = width = isqrt(prod(sorted([dot(row, row) for row in forms])[-size:])).bit_length() + 1
        self._half, self._field, self._top = 1 << width - 1, (1 << width) - 1, width * len(forms)
        self._bias = sum([self._half << width * i for i in range(len(forms))])
        columns = zip(*forms, direction or (0,) * size, strict=True)
        edges = [sum([a << width * i for i, a in enumerate(column) if a]) for column in columns]
        self._latest = Simplex(list(range(len(rows), len(forms))), 1, edges)
        self._rows = len(rows)

    def _values(self, simplex: Simplex, row: int) -> list[int]:
        bias, shift, field, half = self._bias, self._width * row, self._field, self._half
        return [(edge + bias >> shift & field) - half for edge in simplex.edges]

    def coordinate(self, simplex: Simplex, axis: int) -> list[int]:
        """One coordinate of each edge."""
        return self._values(simplex, self._rows + axis)

    def rates(self, simplex: Simplex) -> list[int]:
        """The value of the direction on each edge."""
        bias, top = self._bias, self._top
        return [edge + bias >> top for edge in simplex.edges]

    def simplices(self, chosen: int) -> Iterator[Simplex]:
        """A triangulation of the cone of the rows in this bit mask, which has full dimension and may hold lines."""
        job, width, bias, root = current(), self._width, self._bias, self._first(chosen)
        signs = sum([self._half << width * i for i in bits(chosen)])
        placed = sum([self._half << width * i for i in root.rows])
        pending = [(root, placed)]
        while pending:
            job.checkpoint()
            simplex, placed = pending.pop()
            yield simplex
            for place, edge in enumerate(simplex.edges):
                beyond = signs & ~(edge + bias)
                if beyond and not beyond & placed:
                    first = beyond & -beyond
                    row = first.bit_length() // width - 1
                    pending.append((_pivot(simplex, place, row, self._values(simplex, row)), placed | 2 * first - 1))

    def _first(self, chosen: int) -> Simplex:
        """Any simplex of the chosen rows. That of the call before is likely to be few pivots away."""
        simplex = self._latest
        stale = [place for place, row in enumerate(simplex.rows) if not chosen >> row & 1]
        for row in bits(chosen):
            if stale and row not in simplex.rows:
                values = self._values(simplex, row)
                if (place := next((place for place in stale if values[place]), None)) is not None:
                    simplex = _pivot(simplex, place, row, values)
                    stale.remove(place)
        self._latest = simplex
        return simplex


def _pivot(simplex: Simplex, place: int, row: int, values: list[int]) -> Simplex:
    """Put in a row that has these values on the edges. Every division is exact (Bareiss)."""
    rows, old, edges = simplex
    volume, edge = abs(values[place]), edges[place] if values[place] > 0 else -edges[place]
    if volume == old == 1:
        edges = [other - value * edge if value else other for other, value in zip(edges, values, strict=True)]
    else:
        edges = [(other * volume - value * edge) // old for other, value in zip(edges, values, strict=True)]
    rows = rows.copy()
    rows[place], edges[place] = row, edge
    return Simplex(rows, volume, edges)


def triangulate(normals: Sequence[Vector]) -> list[tuple[int, ...]]:
    """The simplices of the cone that the vectors span, as the numbers of their vectors."""
    limits, found = current().limits, list[tuple[int, ...]]()
    for simplex in Tableau(normals).simplices((1 << len(normals)) - 1):
        found.append(tuple(sorted(simplex.rows)))
        limits.check("cones", len(found))
    return found
