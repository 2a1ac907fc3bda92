"""Barvinok's short rational generating function of a set without parameters.

By Brion's theorem, the sum of x^p over a polytope is the sum over the cones at its vertices. A unimodular cone with
apex p and edges g contributes x^p / Π (1 - x^g). For 0 <= i <= 9 that is 1/(1 - x) + x^9/(1 - x^-1).
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from flint import fmpq_mat

from qpgen.control import current
from qpgen.errors import UnboundedError
from qpgen.frontend.chambers.vanishing import remainder
from qpgen.frontend.sums.pieces import convex_pieces
from qpgen.polyhedra.cones import unimodular
from qpgen.polyhedra.domain import Block
from qpgen.polyhedra.lattices import Rows, Vector, adapted_basis, dot, inverse
from qpgen.polyhedra.regions import Region, Space, floor_bounds
from qpgen.polyhedra.vertices import Polytope
from qpgen.quasipoly.affine import Affine, Floor, nested_atoms
from qpgen.quasipoly.conditions import Condition, Conditions, conjunction
from qpgen.quasipoly.samples import atoms_of


class Term(NamedTuple):
    """coefficient · x^exponent / Π (1 - x^edge)."""

    coefficient: int
    exponent: Vector
    edges: Rows


def rational_terms(block: Block) -> list[Term]:
    job, variables = current(), block.variables
    job.limits.check("dimension", len(variables))
    total: dict[tuple[Vector, Rows], int] = {}
    for piece in convex_pieces(block.logic, (), variables, True):
        floors = [atom for atom in nested_atoms(atoms_of(piece)) if isinstance(atom, Floor)]
        if not (region := Space([*variables, *floors], True).everything.meet(*piece)):
            continue
        bounds = (c for atom in floors for c in floor_bounds(atom.argument, Affine.of(atom)))
        terms: Iterable[Term] = list(_polytope_terms((*piece, *bounds), variables, floors))
        if not all(any(edge) for term in terms for edge in term.edges):  # an edge moves nothing but floors
            parts = _by_remainders(region, floors)
            terms = (term for part in parts for term in _polytope_terms(part.conditions, variables, floors))
        for coefficient, exponent, edges in terms:
            total[exponent, edges] = total.get((exponent, edges), 0) + coefficient
            job.limits.check("cones", len(total))
    return [Term(c, *key) for key, c in sorted(total.items()) if c]


def _by_remainders(region: Region, floors: Sequence[Floor]) -> list[Region]:
    """Parts in which each floor has one remainder, so that it is an affine function of the variables."""
    parts = [region]
    for atom in floors:
        pending, parts = parts, []
        while pending:
            current().limits.check("chambers", len(parts))
            part = pending.pop()
            fixed = Condition.of(remainder(atom) - part.sample().numerator(remainder(atom)), "=")
            parts.append(part.meet(fixed))
            pending += part.without([fixed])
    return parts


def _polytope_terms(conditions: Conditions, variables: Sequence[str], floors: Sequence[Floor]) -> Iterator[Term]:
    """The floors count as more variables, which the conditions determine. The polytope has an integer point."""
    free = [*variables, *floors]
    images, rows = (
        [Affine.of(x) for x in variables],
        [Condition(c.form - 1) if c.relation == ">" else c for c in conditions],
    )
    rows = list(conjunction(rows) or ())
    while True:
        if equalities := [form for form, relation in rows if relation == "="]:
            solution, free = _solved(equalities, free)
            images = [form.replace(solution.get) for form in images]
            rows = list(conjunction(Condition.of(form.replace(solution.get), r) for form, r in rows) or ())
        if not free:
            yield Term(1, tuple(form.constant for form in images), ())
            return
        polytope = Polytope([form for form, _ in rows], free)
        if not polytope.is_bounded():
            raise UnboundedError("the set is unbounded; give every variable a lower and an upper bound")
        if not (flat := polytope.flat_rows()):
            break
        rows += [Condition(rows[i].form, "=") for i in flat]
    matrix = [[form.terms.get(x, 0) for x in free] for form in images]
    for done, vertex in enumerate(polytope.vertices):
        current().report("cones", done, len(polytope.vertices))
        for cone in (cone for basis in vertex.bases for cone in unimodular(polytope.cone(basis))):
            heights = [int(Affine.combine(form, vertex.coordinates).offset.ceil()) for form in cone.forms]
            columns = inverse(cone.forms)[0]
            apex = [dot(row, heights) for row in columns]
            exponent = tuple(dot(row, apex) + form.constant for row, form in zip(matrix, images, strict=True))
            edges = (tuple(dot(row, edge) for row in matrix) for edge in zip(*columns, strict=True))
            yield Term(cone.sign, exponent, tuple(sorted(edges, reverse=True)))


def _solved(equalities: list[Affine], variables: list[str]) -> tuple[dict[str, Affine], list[str]]:
    """The integer solutions, of which there are some, in terms of fewer variables; and those variables."""
    normals = [tuple(form.terms.get(x, 0) for x in variables) for form in equalities]
    across, along = adapted_basis(normals, len(variables))
    system = [[*(dot(a, v) for v in across), -form.constant] for a, form in zip(normals, equalities, strict=True)]
    echelon = fmpq_mat(system).rref()[0]
    fixed = [Affine({}, int(echelon[i, len(across)])) for i in range(len(across))]
    free = [f"#free{i}" for i in range(len(along))]
    columns, values = zip(*across, *along, strict=True), [*fixed, *map(Affine.of, free)]
    return {x: Affine.combine(column, values) for x, column in zip(variables, columns, strict=True)}, free
