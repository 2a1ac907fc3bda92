"""The two patched sums, and the leading terms that they share with the true sum."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import combinations
from math import factorial

from flint import fmpq_poly, fmpz_mat

from qpgen.control import current
from qpgen.errors import InputError
from qpgen.frontend.chambers.expansion import active_sets
from qpgen.frontend.patching.coefficients import cone_patching, moebius_patching, simplex_family
from qpgen.frontend.sums.cone_terms import Corner, Slicing
from qpgen.frontend.sums.problems import Problem, closed, without_equalities
from qpgen.frontend.sums.routes.dual import flattened, polytope_of, terms_of, vertex_sum
from qpgen.polyhedra.lattices import Rows, identity, span
from qpgen.polyhedra.rays import generators, maximal
from qpgen.polyhedra.regions import Space, feasible
from qpgen.polyhedra.vertices import Polytope, Vertex
from qpgen.quasipoly.affine import Affine, holds_irrationals
from qpgen.quasipoly.conditions import Condition, Conditions, conjunction
from qpgen.quasipoly.formula import ConeSum, Formula, Leaf, VertexSum, atoms_in, guarded, horner, total
from qpgen.quasipoly.polynomial import NOTHING, Polynomial, Ring, degree_of, growth, in_fracts

Method = Callable[[Problem, Polytope, int], Formula]


def approximation(problem: Problem, k: int, method: Method) -> Formula:
    """Apply a method to the polytope as written, in the lattice of its affine hull."""
    problem = without_equalities(problem)
    if method is leading:
        problem = closed(problem)
    guards, rows = problem.separated()
    if (context := conjunction(guards)) is None:
        return NOTHING
    if not problem.variables:
        lowest = problem.weight.in_fracts().degree(growth) - k if method is leading else 0
        return guarded(context, _highest(problem.weight, lowest, k))
    problem = problem._replace(conditions=rows)
    if (polytope := polytope_of(problem, context)) is None:
        return NOTHING
    if polytope.flat_rows() and context:  # what is known of the parameters must not change the dimension
        polytope = polytope_of(problem, ()) or polytope
    if (flat := flattened(problem, polytope)) is not None:
        if method is not leading:
            raise InputError(
                "the polytope is flat, so its dimension is unclear; write the constraints that always hold with "
                "equality as equalities, and it is approximated within its affine hull"
            )
        return approximation(flat._replace(conditions=flat.conditions + context), k, method)
    return guarded(context, method(problem, polytope, k))


def _faces_of_cone(normals: Rows, k: int) -> Iterator[Slicing]:
    """The patched sum of a simplicial cone, over its own faces of codimension at most k."""
    d = len(normals)
    for size in range(k + 1):
        if coefficient := cone_patching(d, k, d - size):
            for vanishing in combinations(normals, size):
                current().checkpoint()
                yield Slicing(coefficient, normals, vanishing)


def _corner(polytope: Polytope, vertex: Vertex, level: Callable[[Rows], int]) -> Corner:
    slicings = []
    for cone in map(polytope.cone, vertex.bases):
        for slicing in _faces_of_cone(cone, level(cone)):
            slicings.append(slicing)
            current().limits.check("cones", len(slicings))
    return Corner(vertex.coordinates, tuple(slicings))


def cone_by_cone(problem: Problem, polytope: Polytope, k: int) -> Formula:
    for vertex in polytope.vertices:
        if len(vertex.tight) > polytope.dimension and _occurs(polytope.support + vertex.conditions):
            raise InputError(
                f"cone-by-cone needs a simple polytope, but {len(vertex.tight)} facets meet in a vertex of this "
                f"{polytope.dimension}-dimensional one, so the function would depend on how the vertex is split; "
                "use method='barvinok', or leading_terms"
            )
    corners = [_corner(polytope, vertex, lambda cone: min(k, len(cone))) for vertex in polytope.vertices]
    return vertex_sum(polytope.support, polytope.vertices, terms_of(problem, corners))


def _occurs(conditions: Conditions) -> bool:
    """Whether an activity region still has an interior once irrational constants take their values."""
    return not holds_irrationals(atom for condition in conditions for atom in condition.form.terms) or feasible(
        [Condition(form, "=" if relation == "=" else ">") for form, relation in conditions]
    )


def barvinok(problem: Problem, polytope: Polytope, k: int) -> Formula:
    """Each chamber has its own family of subspaces, from the faces that the polytope has there."""
    vertices = polytope.vertices
    skeleton = VertexSum(tuple((vertex.conditions, NOTHING) for vertex in vertices))
    space = Space([*atoms_in(skeleton), *(x for c in polytope.support for x in c.form.terms)], integral=False)
    chambers = list(active_sets(skeleton, space.everything.meet(*polytope.support)))
    corners = []
    for active, _ in chambers:
        family = _family(polytope, [vertices[i] for i in active], k)
        for vertex in (vertices[i] for i in active):
            cones = [polytope.cone(basis) for basis in vertex.bases]
            slicings = (Slicing(rho, cone, vanishing) for vanishing, rho in family.items() if rho for cone in cones)
            corners.append(Corner(vertex.coordinates, tuple(slicings)))
    terms = iter(terms_of(problem, corners))
    pieces = [
        guarded(conditions, VertexSum(tuple(((), next(terms)) for _ in active))) for active, conditions in chambers
    ]
    return guarded(polytope.support, total(pieces))


def _family(polytope: Polytope, vertices: list[Vertex], k: int) -> dict[Rows, int]:
    d = polytope.dimension
    if k >= d:
        return {identity(d): 1}
    if len(vertices) == d + 1:
        return simplex_family(polytope.cone(sorted({row for vertex in vertices for row in vertex.tight})), k)
    return moebius_patching(face for vertex in vertices for face in _faces(polytope.cone(vertex.tight), k))


def _faces(normals: Rows, k: int) -> Iterator[Rows]:
    """For each face of codimension at most k of the cone with these facets, the forms that vanish on it."""
    edges = generators(normals, len(normals[0]))
    facets = edges.incidence(len(normals))
    level = {(1 << len(edges.rays)) - 1}
    yield ()
    for _ in range(k):
        level = {smaller for face in level for smaller in maximal(face & f for f in facets if face & f != face)}
        for face in level:
            current().checkpoint()
            yield span([normal for normal, facet in zip(normals, facets, strict=True) if face & facet == face])


def leading(problem: Problem, polytope: Polytope, k: int) -> Formula:
    """The k + 1 highest degrees. Any family that holds a simplicial cone's faces gets them right for that cone."""
    d = polytope.dimension

    def level(cone: Rows) -> int:
        return d if k >= d - 1 or abs(fmpz_mat(list(cone)).det()) == 1 else k

    terms = terms_of(problem, [_corner(polytope, vertex, level) for vertex in polytope.vertices], depth=k)
    lowest = d + problem.weight.in_fracts().degree(growth) - k
    return vertex_sum(polytope.support, polytope.vertices, [_highest(term, lowest, k) for term in terms])


def _highest(term: Leaf, lowest: int, k: int) -> Polynomial:
    """The part of polynomial degree at least `lowest`, of a term whose degree is at most `lowest + k`."""
    parts = [_taylor(*cone, k) for cone in term.terms] if isinstance(term, ConeSum) else [term.in_fracts()]
    return Polynomial.sum(part.select(lambda monomial: degree_of(monomial, growth) >= lowest) for part in parts)


def _taylor(polynomial: fmpq_poly, form: Affine, order: int) -> Polynomial:
    """P(linear + bounded), up to this order in the bounded part of the form."""
    current().checkpoint()
    form = in_fracts(form)
    ring = Ring(form.terms)
    bounded = ring.linear(form.without(atom for atom in form.terms if growth(atom)))
    linear, series = ring.linear(form) - bounded, ring.context.constant(0)
    for j in range(min(order, polynomial.degree()) + 1):
        series += horner(polynomial, linear) * bounded**j / factorial(j)
        polynomial = polynomial.derivative()
    return ring.polynomial(series)
