"""What Normaliz's input types mean: a polyhedron and an affine lattice, cut at degree t if there is a grading.

All rows are brought to the form (a, c), which stands for a·x + c.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from flint import fmpz_mat

from qpgen.errors import InputError, UnboundedError
from qpgen.polyhedra.domain import Domain, from_conditions, variable
from qpgen.polyhedra.lattices import Rows, Vector, dot, identity, inverse, kernel, rows_of
from qpgen.polyhedra.rays import generators
from qpgen.quasipoly.affine import Affine, floor
from qpgen.quasipoly.conditions import Condition
from qpgen.readers.constructions import cleared, numbered
from qpgen.readers.formats.normaliz_syntax import read_items

_GENERATORS = ("cone", "cone_and_lattice", "polytope", "rees_algebra", "subspace", "vertices", "polyhedron")
_INEQUALITIES = ("inequalities", "inhom_inequalities", "strict_inequalities", "excluded_faces", "inhom_excluded_faces")
_INHOMOGENEOUS = frozenset(
    """vertices polyhedron offset strict_inequalities strict_signs inhom_inequalities inhom_equations inhom_congruences
    inhom_excluded_faces""".split()
)
# A file may have types from just one of the groups in each line.
_EXCLUSIONS = (
    ({"cone"}, {"cone_and_lattice"}, {"polytope"}, {"rees_algebra"}),
    ({"lattice"}, {"saturation"}, {"cone_and_lattice"}),
    ({"polytope"}, {"grading", "subspace"}),
    ({"polytope", "rees_algebra"}, {"dehomogenization"}, _INHOMOGENEOUS),
)


def read_normaliz(text: str) -> Domain:
    size, matrices = read_items(text)
    for groups in _EXCLUSIONS:
        if len(met := [min(kinds) for group in groups if (kinds := matrices.keys() & group)]) > 1:
            raise InputError(f"Normaliz does not allow '{met[0]}' together with '{met[1]}'")
    if not matrices.keys() & {*_INHOMOGENEOUS, "grading", "dehomogenization", "polytope"}:
        raise UnboundedError(
            "this is a cone and no polytope; add a 'grading' or 'total_degree' to count its points of degree t"
        )
    problem = _Problem(size, {kind: [cleared(row) for row in rows] for kind, rows in matrices.items()})
    conditions = [*problem.hull(), *problem.constraints(), *problem.lattice()]
    params = ("t",) if "grading" in matrices else ()
    return from_conditions(params, [*numbered("x", problem.variables)], list(dict.fromkeys(conditions)))


class _Problem:
    def __init__(self, size: int, matrices: Mapping[str, list[Vector]]) -> None:
        self._size, self._rows = size, defaultdict(list, matrices)
        # An empty matrix has no effect, except that one of inequalities lifts the default signs.
        self._given = {kind for kind, rows in matrices.items() if rows or kind.endswith("inequalities")}
        self._given -= {kind for kind in ("signs", "strict_signs") if not any(map(any, self._rows[kind]))}
        # The type `polytope` is a cone that is cut where its last coordinate is 1.
        self.variables = size - ("polytope" in matrices)
        self._basis = [Affine.of(variable(i)) for i in range(self.variables)]
        self._basis += [Affine.number(1)] * (size + 1 - self.variables)

    def _form(self, row: Sequence[int]) -> Affine:
        """A row that lacks the constant has 0 for it."""
        return Affine.combine(row, self._basis[: len(row)])

    def _multiple(self, row: Sequence[int], modulus: int) -> Condition:
        quotient = self._form([a % modulus for a in row]) / modulus
        return Condition.of(quotient - floor(quotient, False), "=")

    def hull(self) -> Iterator[Condition]:
        """The facets of what the generators span. They are the rays of the dual of the cone over it."""
        rows, size = self._rows, self._size
        if not self._given.intersection(_GENERATORS):
            return
        rays = [*rows["cone"], *rows["cone_and_lattice"], *rows["subspace"], *rows["polytope"]]
        rays += [tuple(-a for a in row) for row in rows["subspace"]]
        if "rees_algebra" in self._given:
            rays += [*rows["rees_algebra"], *identity(size)[:-1]]
        points = rows["vertices"] + rows["polyhedron"] or [identity(size + 1)[-1]]
        dual = generators([*points, *((*ray, 0) for ray in rays)], size + 1)
        yield from (Condition.of(self._form(line), "=") for line in dual.lines)
        yield from (Condition.of(self._form(ray)) for ray in sorted(dual.rays) if any(ray[:-1]))

    def constraints(self) -> Iterator[Condition]:
        rows, form = self._rows, self._form
        is_orthant = self._given.isdisjoint((*_GENERATORS, *_INEQUALITIES, "signs", "strict_signs"))
        signs = [(1,) * self._size] if is_orthant else rows["signs"]
        weak = [*map(form, rows["inequalities"] + rows["inhom_inequalities"]), *self._signed(signs)]
        weak += [x - 1 for x in (*map(form, rows["strict_inequalities"]), *self._signed(rows["strict_signs"]))]
        yield from map(Condition.of, weak)
        yield from (Condition.of(form(row), ">") for row in rows["excluded_faces"] + rows["inhom_excluded_faces"])
        yield from (Condition.of(form(row), "=") for row in rows["equations"] + rows["inhom_equations"])
        yield from (self._multiple(row[:-1], abs(row[-1])) for row in rows["congruences"] + rows["inhom_congruences"])
        yield from (Condition.of(form(row) - 1, "=") for row in rows["dehomogenization"])
        yield from (Condition.of(form(row) - Affine.of("t"), "=") for row in rows["grading"])

    def _signed(self, vectors: Sequence[Vector]) -> list[Affine]:
        return [x * sign for signs in vectors for sign, x in zip(signs, self._basis, strict=False) if sign]

    def lattice(self) -> Iterator[Condition]:
        """Equations and congruences for the affine lattice that the generators span."""
        rows, size = self._rows, self._size
        if not self._given & {"lattice", "saturation", "cone_and_lattice", "offset"}:
            return
        spanning = rows["lattice"] + rows["saturation"] + rows["cone_and_lattice"]
        spanning += rows["subspace"] if "cone_and_lattice" in self._given else []
        (offset,) = rows["offset"] or [(0,) * size]
        yield from (Condition.of(self._form((*row, -dot(row, offset))), "=") for row in kernel(spanning, size))
        if "saturation" not in self._given:
            congruences, modulus = _congruences(spanning, size)
            yield from (self._multiple((*row, -dot(row, offset)), modulus) for row in congruences)


def _nonzero_hermite(rows: Sequence[Sequence[int]]) -> Rows:
    return tuple(filter(any, rows_of(fmpz_mat(list(rows)).hnf()))) if rows else ()


def _congruences(spanning: Sequence[Vector], size: int) -> tuple[list[Vector], int]:
    """Rows and a modulus m such that a point of the span is in the lattice just if m divides each row·x.

    The coordinates of x in a basis B are x·B⁻¹, taken on the columns of B's pivots, and they must be integers.
    The Hermite form of these conditions modulo m drops those that follow from the others.
    """
    if not (basis := _nonzero_hermite(spanning)):
        return [], 1
    pivots = [next(i for i, a in enumerate(row) if a) for row in basis]
    numerators, modulus = inverse([tuple(row[i] for row in basis) for i in pivots])
    multiples = [[modulus * a for a in row] for row in identity(len(basis))]
    needed = [row for row in _nonzero_hermite([*numerators, *multiples]) if any(a % modulus for a in row)]
    return [tuple(dict(zip(pivots, row, strict=True)).get(i, 0) for i in range(size)) for row in needed], modulus
