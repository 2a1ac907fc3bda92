"""The parametric vertices of a polytope, and where each is active.

Give the parameters and the constant coordinates of their own: the constraints then define one cone Q in (x, p, h).
A parametric vertex is a face of Q that projects one-to-one onto a full-dimensional part of Q's shadow in (p, h)
(Loechner and Wilde), and that part is where the vertex is active.

A point on a wall belongs to the side that faces one generic interior point of the shadow. So each point has exactly
the vertices of one full-dimensional chamber, in whose closure it lies; Brion's formula holds there.

For example, {x : 0 <= x, x <= n, x <= m} has the vertices 0 (always), n (if n < m) and m (if m <= n).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import reduce
from operator import and_
from typing import NamedTuple

from qpgen.control import current
from qpgen.errors import UnboundedError
from qpgen.lazy import lazy
from qpgen.polyhedra.lattices import Rows, dot, inverse, rank
from qpgen.polyhedra.rays import bits, generators, maximal, sorted_generators
from qpgen.polyhedra.triangulation import triangulate
from qpgen.quasipoly.affine import Affine, Point
from qpgen.quasipoly.conditions import Condition, Conditions

_FEW_VARIABLES = 10  # beyond, rows are sorted, lest a box make 2^d rays on the way; by judgement


class Vertex(NamedTuple):
    tight: tuple[int, ...]
    """The rows that define a facet through the vertex. There are as many as variables if the vertex is simple."""
    bases: tuple[tuple[int, ...], ...]
    """A triangulation of the normal cone."""
    coordinates: tuple[Affine, ...]
    conditions: Conditions
    """Where, within the support, this is a vertex."""


class Polytope:
    """{x : form >= 0 for every form}, where the atoms other than `variables` are parameters."""

    def __init__(self, forms: Sequence[Affine], variables: Sequence[str]) -> None:
        self.dimension = len(variables)
        self.normals: Rows = tuple([tuple([form.terms.get(x, 0) for x in variables]) for form in forms])
        self.offsets = [form.without(variables).numerator for form in forms]
        self._atoms = sorted({atom for offset in self.offsets for atom in offset.terms})
        self._shifts = [(*[b.terms.get(atom, 0) for atom in self._atoms], b.constant) for b in self.offsets]
        size = self.dimension + len(self._atoms) + 1
        rows = [normal + shift for normal, shift in zip(self.normals, self._shifts, strict=True)]
        method = sorted_generators if self.dimension > _FEW_VARIABLES else generators
        self._cone = method([(0,) * (size - 1) + (1,), *rows], size)
        self._at_infinity, *self._incidence = self._cone.incidence(len(rows) + 1)
        self._all_rays = (1 << len(self._cone.rays)) - 1
        self._lines = [line[self.dimension :] for line in self._cone.lines]
        self._shadows = [ray[self.dimension :] for ray in self._cone.rays]
        self._walls: dict[Affine, Condition | None] = {}
        self._support: list[Condition] = []

    def is_empty(self) -> bool:
        """Whether it is empty for every real value of the parameters."""
        return self._at_infinity == self._all_rays

    def is_bounded(self) -> bool:
        """Whether no direction keeps all the rows, with the parameters held fixed."""
        directions = generators([normal for normal in self.normals if any(normal)], self.dimension)
        return not (directions.lines or directions.rays)

    def flat_rows(self) -> list[int]:
        """The rows that involve variables and hold with equality throughout."""
        return [i for i, mask in enumerate(self._incidence) if mask == self._all_rays and any(self.normals[i])]

    @lazy
    def vertices(self) -> list[Vertex]:
        """The vertices of a bounded polytope that is not empty."""
        implicit = [i for i, mask in enumerate(self._incidence) if mask == self._all_rays]
        proper = [mask for mask in (*self._incidence, self._at_infinity) if mask != self._all_rays]
        facets = {mask: self._incidence.index(mask) for mask in maximal(proper) if mask != self._at_infinity}
        job, vertices = current(), list[Vertex]()
        for face in sorted(self._vertex_faces(maximal(proper))):
            job.report("vertices", len(vertices), price=50 + 20 * self.dimension)
            tight = sorted(i for i in (*implicit, *[i for m, i in facets.items() if face & m == face]))
            vertices.append(self._vertex(face, tuple([i for i in tight if any(self.normals[i])]), facets, implicit))
        return vertices

    @property
    def support(self) -> Conditions:
        """Where the polytope is not empty."""
        return tuple(dict.fromkeys(self._support)) if self.vertices else ()

    def _vertex_faces(self, facets: list[int]) -> set[int]:
        """Walk the faces of Q from whichever end is nearer: down from Q through facets, or up from its rays."""
        height = rank([*self._lines, *self._shadows]) - len(self._lines)
        depth = rank([*self._cone.lines, *self._cone.rays]) - len(self._lines) - height
        job = current()
        if depth < height:
            faces = {self._all_rays}
            for _ in range(depth):
                smaller = set[int]()
                for face in faces:
                    job.checkpoint(20 + 3 * len(facets))
                    job.limits.check("vertices", len(smaller))
                    smaller.update(maximal([face & facet for facet in facets if face & facet != face]))
                faces = {face for face in smaller if self._height(face) == height}
            return faces
        faces = {1 << i for i in range(len(self._shadows)) if self._height(1 << i) == 1}
        for level in range(2, height + 1):
            larger = set[int]()
            for face in faces:
                job.checkpoint(20 + len(self._shadows))
                job.limits.check("vertices", len(larger))
                larger.update(self._faces_above(face))
            faces = {face for face in larger if self._height(face) == level}
        return faces

    def _faces_above(self, face: int) -> Iterator[int]:
        tight = self._cone.tight
        common = reduce(and_, [tight[ray] for ray in bits(face)])
        others = [(1 << ray, common & mask) for ray, mask in enumerate(tight) if not face >> ray & 1]
        joined: dict[int, int] = {}
        for bit, mask in others:
            joined[mask] = joined.get(mask, face) | bit
        return (joined[mask] for mask in maximal(joined))

    def _height(self, face: int) -> int:
        """The dimension of a face's shadow, lines aside."""
        current().checkpoint(3 + len(self._shadows) // 500)
        if not self._lines and face.bit_count() == 1:  # the rank of one vector
            return any(self._shadows[face.bit_length() - 1])
        return rank([*self._lines, *[self._shadows[ray] for ray in bits(face)]]) - len(self._lines)

    def _vertex(self, face: int, tight: tuple[int, ...], facets: dict[int, int], implicit: list[int]) -> Vertex:
        bases = [tight]
        if len(tight) > self.dimension:
            bases = [tuple(tight[i] for i in basis) for basis in triangulate(self.cone(tight))]
        coordinates = self._apex(bases[0])

        def slack(row: int) -> Affine:
            return Affine.combine((1, *self.normals[row]), (self.offsets[row], *coordinates))

        self._support += [Condition.of(form, "=") for form in map(slack, implicit) if form.terms]
        # Only the rows that cut a facet off this face can be the first to be violated.
        cuts = {face & mask: row for mask, row in facets.items() if face & mask != face}
        boundary = maximal([*cuts, face & self._at_infinity])
        walls = [self._wall(slack(cuts[cut])) for cut in boundary if cut in cuts]
        return Vertex(tight, tuple(bases), coordinates, tuple([wall for wall in walls if wall is not None]))

    def cone(self, rows: Sequence[int]) -> Rows:
        return tuple([self.normals[i] for i in rows])

    def _apex(self, basis: Sequence[int]) -> tuple[Affine, ...]:
        numerators, denominator = inverse(self.cone(basis))
        negated = [-self.offsets[i] for i in basis]
        return tuple([Affine.combine(row, negated, denominator) for row in numerators])

    def _wall(self, slack: Affine) -> Condition | None:
        """The half-open condition for a slack. None if it bounds the whole support, where it is recorded instead."""
        if not slack.terms:
            return None
        form = Condition.of(slack).form
        if form not in self._walls:
            row = (*[form.terms.get(atom, 0) for atom in self._atoms], form.constant)
            values = [dot(row, shadow) for shadow in self._shadows]
            if min(values) >= 0:
                self._support.append(Condition(form))
                self._walls[form] = None
            else:
                # The generic point is the sum of the rays, nudged along each of them by ever smaller amounts.
                side = next(filter(None, [sum(values), *values]))
                self._walls[form] = Condition(form, ">=" if side > 0 else ">")
        return self._walls[form]


def closure(conditions: Conditions, variables: Sequence[str]) -> tuple[Polytope, list[int]]:
    """The closed polytope of constraints as written, and for each of its rows the number of the constraint."""
    rows = [(half.form, number) for number, condition in enumerate(conditions) for half in condition.inequalities()]
    return Polytope([form for form, _ in rows], variables), [number for _, number in rows]


def corners_of(conditions: Conditions, variables: Sequence[str]) -> list[tuple[Affine, ...]]:
    """The vertices of the closure of a polytope without parameters."""
    polytope, _ = closure(conditions, variables)
    if polytope.is_empty():
        return []
    if not polytope.is_bounded():
        raise UnboundedError("the polyhedron is unbounded; give every variable a lower and an upper bound")
    point = Point()
    return [v.coordinates for v in polytope.vertices if all(c.holds(point) for c in polytope.support + v.conditions)]
