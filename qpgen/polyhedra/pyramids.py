"""A pointed cone as pyramids over its facets, those as pyramids over theirs, and so on down to the origin.

Pull one ray v of a face: each point is then g + λv, with λ >= 0 and g in a facet that misses v. The paths through
these steps are the simplices of a triangulation, but a face that many paths reach is one node. So a 4×4 plane
partition has 24,024 simplices and about a hundred nodes.

Pyramids overlap on their sides. Each point goes to the one that it enters when nudged towards a generic *witness*
(Köppe and Verdoolaege), so a node is a face without those facets that the witness lies beyond.

A row may have further copies, which share its slack. They count as rows of a larger cone, which is never built.
"""

from __future__ import annotations

from collections.abc import Sequence
from operator import mul
from random import Random
from typing import NamedTuple

from qpgen.polyhedra.lattices import Rows, Vector, dot, identity
from qpgen.polyhedra.rays import incidence, maximal


class NotGeneric(Exception):
    """The witness lies on a wall."""


class _Lattice(NamedTuple):
    """A basis of the lattice points in a subspace, and integer forms that give the coordinates in it."""

    basis: Rows
    forms: Rows

    def cut(self, row: Vector) -> tuple[Vector, _Lattice]:
        """The primitive form that is a positive multiple of the row here, and its kernel. By Euclid's algorithm."""
        basis, forms = list(self.basis), list(self.forms)
        values = {i: value for i, b in enumerate(basis) if (value := sum(map(mul, row, b)))}
        while True:
            p = min(values, key=lambda i: abs(values[i]))
            pivot = values.pop(p)
            for i, value in values.items():
                q = value // pivot
                basis[i] = tuple([a - q * b for a, b in zip(basis[i], basis[p], strict=True)])
                forms[p] = tuple([a + q * b for a, b in zip(forms[p], forms[i], strict=True)])
            values = {i: value % pivot for i, value in values.items() if value % pivot}
            if not values:
                break
            values[p] = pivot
        del basis[p]
        form = forms.pop(p)
        return form if pivot > 0 else tuple([-a for a in form]), _Lattice(tuple(basis), tuple(forms))


def _on_most(rays: int, facets: list[int]) -> int:
    """The first of the rays that lie on most of these facets."""
    digits = [0] * len(facets).bit_length()  # the binary digits of every ray's count
    for carry in facets:
        place = 0
        while carry:
            digits[place], carry = digits[place] ^ carry, digits[place] & carry
            place += 1
    for digit in reversed(digits):
        rays = rays & digit or rays
    return (rays & -rays).bit_length() - 1


class Face:
    def __init__(
        self, rays: int, facets: dict[int, int], dimension: int, origin: tuple[Face, Vector] | _Lattice
    ) -> None:
        """`facets` has the rays of each facet, under one row that defines it."""
        self.rays, self.facets, self.dimension, self._origin = rays, facets, dimension, origin
        self.apex = -1
        """The ray that is pulled, once the face is split."""
        self._cuts: dict[Vector, tuple[Vector, _Lattice]] = {}

    def cut(self, row: Vector) -> tuple[Vector, _Lattice]:
        """`_Lattice.cut` of the face's own lattice, which is found only if it is needed."""
        if row not in self._cuts:
            origin = self._origin
            self._cuts[row] = (origin if isinstance(origin, _Lattice) else origin[0].cut(origin[1])[1]).cut(row)
        return self._cuts[row]


class Node:
    __slots__ = ("copies", "face", "steps", "witness")

    def __init__(self, face: Face, copies: tuple[int, ...], witness: list[int]) -> None:
        self.face, self.copies, self.witness = face, copies, witness
        self.steps: list[Step] = []


class Step(NamedTuple):
    """One pyramid. On the face's lattice, `level` is the distance from the base, and the apex is at `height`."""

    base: Node
    level: Vector
    height: int
    open: bool
    """Whether the base itself is left out."""


class Pyramids:
    def __init__(self, rows: Rows, rays: Sequence[Vector], witness: Random | None) -> None:
        """Earlier rays are preferred. Without a source for the witness, the pyramids are closed."""
        self._rows, self._rays, self._random = rows, rays, witness
        self.slacks = [[dot(row, ray) for row in rows] + [0] for ray in rays]
        tight = [sum([1 << i for i, slack in enumerate(slacks[:-1]) if not slack]) for slacks in self.slacks]
        self._incidence = incidence(tight, len(rows))
        ones = [sum([1 << i for i, slack in enumerate(slacks) if slack == 1]) for slacks in self.slacks]
        self._at_one = incidence(ones, len(rows))
        self._faces: dict[int, Face] = {}
        self._whole = self._face((1 << len(rays)) - 1, range(len(rows)), self._span())
        self.dimension = self._whole.dimension
        self._nodes: dict[tuple[int, tuple[int, ...], int], Node] = {}
        self._walls: dict[tuple[int, frozenset[int]], list[int]] = {}
        shares = [witness.getrandbits(64) + (1 << 64) if witness else 0 for _ in rays]
        self._inside = [dot(shares, column) for column in zip(*self.slacks, strict=True)]
        self._spare: dict[tuple[int, int], int] = {}

    def _span(self) -> _Lattice:
        lattice = _Lattice(identity(len(self._rays[0])), identity(len(self._rays[0])))
        for row, rays in zip(self._rows, self._incidence, strict=True):
            if rays.bit_count() == len(self._rays) and any(dot(row, b) for b in lattice.basis):
                lattice = lattice.cut(row)[1]
        return lattice

    def _face(self, rays: int, rows: Sequence[int] | dict[int, int], origin: tuple[Face, Vector] | _Lattice) -> Face:
        if (face := self._faces.get(rays)) is None:
            dimension = len(origin.basis) if isinstance(origin, _Lattice) else origin[0].dimension - 1
            on_row = self._incidence
            cuts = {cut: i for i in rows if (cut := rays & on_row[i]).bit_count() >= dimension - 1 and cut != rays}
            facets = cuts if rays.bit_count() == dimension else maximal(cuts)
            face = self._faces[rays] = Face(rays, {cuts[cut]: cut for cut in facets}, dimension, origin)
        return face

    def _share(self, row: int, copy: int) -> int:
        """The witness's slack in a further copy of a row."""
        if (row, copy) not in self._spare:
            self._spare[row, copy] = self._random.getrandbits(48) + 1 if self._random else 0
        return self._spare[row, copy]

    def root(self, copies: tuple[int, ...]) -> Node:
        """The whole cone, with these further copies of rows. None of those rows may vanish on all of it."""
        witness = [*self._inside[:-1], 1]  # the last entry keeps track of the scale
        for place, row in enumerate(copies):
            witness[row] -= self._share(row, copies[:place].count(row))
        return self._nodes.setdefault((self._whole.rays, copies, 0), Node(self._whole, copies, witness))

    def vanishes(self, row: int) -> bool:
        return self._incidence[row] == self._whole.rays

    def waiting(self) -> int:
        """How many nodes `descend` would give."""
        return len(self._nodes)

    def descend(self) -> list[Node]:
        """The nodes made since the last call. Calls of `split` on them make those of one dimension less."""
        nodes, self._nodes = list(self._nodes.values()), {}
        return nodes

    def _walls_of(self, face: Face, copies: tuple[int, ...]) -> Sequence[int] | dict[int, int]:
        """The rows that define facets. A row with copies does, and no other row that vanishes just where it does."""
        if not copies:
            return face.facets
        key = face.rays, frozenset(copies)
        if key not in self._walls:
            taken = {face.rays & self._incidence[i] for i in key[1]}
            self._walls[key] = [*sorted(key[1]), *[i for i, rays in face.facets.items() if rays not in taken]]
        return self._walls[key]

    def split(self, node: Node) -> None:
        """Fill in the steps of a node other than the origin."""
        face, witness = node.face, node.witness
        if face.apex < 0:  # make as few new faces as possible
            face.apex = _on_most(face.rays, [rays for rays in face.facets.values() if rays not in self._faces])
        ray, slacks = self._rays[face.apex], self.slacks[face.apex]
        for i in self._walls_of(face, node.copies):
            if not (slack := slacks[i]):
                continue
            copies, level, along, spare = node.copies, self._rows[i], witness[i], 0
            if i in copies:
                place = copies.index(i)
                base, copies = face, copies[:place] + copies[place + 1 :]
                spare = self._share(i, copies.count(i)) * witness[-1] * slack if self._random else 0
            else:
                base = self._face(face.facets[i], face.facets, (face, level))
                if not face.rays & self._at_one[i]:  # the row may not be primitive on this face
                    level = face.cut(level)[0]
            beyond = 0
            for j in self._walls_of(base, copies) if self._random else ():
                if (side := witness[j] * slack - along * slacks[j]) < 0:
                    beyond |= 1 << j
                elif not side and j != i:
                    raise NotGeneric
            if (child := self._nodes.get(key := (base.rays, copies, beyond))) is None:
                projected = witness
                if self._random:
                    projected = [w * slack - along * s for w, s in zip(witness, slacks, strict=True)]
                    projected[i] = spare
                child = self._nodes[key] = Node(base, copies, projected)
            node.steps.append(Step(child, level, 1 if slack == 1 else dot(level, ray), along < 0))
        node.witness = []
