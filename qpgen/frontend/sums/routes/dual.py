"""The dual route, which takes any sum: find the parametric vertices, and decompose the cone at each."""

from __future__ import annotations

from collections.abc import Sequence
from math import comb, prod

from flint import fmpz, fmpz_mat

from qpgen.frontend.sums.cone_terms import Corner, Slicing, contributions
from qpgen.frontend.sums.problems import Problem
from qpgen.frontend.sums.routes.dilations import Dilation
from qpgen.polyhedra.lattices import identity, independent, rank
from qpgen.polyhedra.rays import bits
from qpgen.polyhedra.vertices import Polytope, Vertex
from qpgen.quasipoly.conditions import Condition, Conditions
from qpgen.quasipoly.formula import Formula, Leaf, VertexSum, guarded
from qpgen.quasipoly.polynomial import UNIT, monomial_count

_SAMPLES = 5  # vertices behind a forecast: its accuracy against its cost; by judgement


class Unbounded(Exception):
    """The piece has a direction in which it never ends. Whether it has any point is for the caller to find out."""


def polytope_of(problem: Problem, context: Conditions) -> Polytope | None:
    """The polytope of a problem with closed rows, within the closure of the context. None if it is empty."""
    forms = [condition.form for condition in problem.conditions]
    forms += [half.form for condition in context for half in condition.inequalities()]
    polytope = Polytope(forms, problem.variables)
    if polytope.is_empty():
        return None
    if not polytope.is_bounded():
        raise Unbounded
    return polytope


def flattened(problem: Problem, polytope: Polytope) -> Problem | None:
    """The problem with its hidden equalities on discrete variables written out, if it has any."""
    flat = [i for i in polytope.flat_rows() if not any(polytope.normals[i][len(problem.discrete) :])]
    if not flat:
        return None
    conditions = [Condition.of(c.form, "=") if i in flat else c for i, c in enumerate(problem.conditions)]
    return problem._replace(conditions=tuple(conditions))


def by_cones(problem: Problem, polytope: Polytope) -> Formula:
    vanishing = identity(len(problem.variables))[: len(problem.discrete)]
    corners = [
        Corner(v.coordinates, tuple([Slicing(1, polytope.cone(basis), vanishing) for basis in v.bases]))
        for v in polytope.vertices
    ]
    return vertex_sum(polytope.support, polytope.vertices, terms_of(problem, corners))


def terms_of(problem: Problem, corners: Sequence[Corner], depth: int | None = None) -> list[Leaf]:
    weight = None if problem.weight == UNIT else problem.weight
    variables = problem.variables
    return contributions(corners, variables, weight, problem.integral, len(variables) if depth is None else depth)


def vertex_sum(support: Conditions, vertices: Sequence[Vertex], terms: Sequence[Leaf]) -> Formula:
    return guarded(support, VertexSum(tuple(zip([vertex.conditions for vertex in vertices], terms, strict=True))))


def _cones_of_index(index: int, dimension: int) -> int:
    """About how many unimodular cones a simplicial cone falls into: a power of the index, then of its logarithm."""
    return min(index**3, int((fmpz(index.bit_length()) ** (2 * dimension)).root(5)))


def _cone_price(dimension: int, degree: int) -> int:
    return 60 + 2 * dimension**2 + 20 * monomial_count(dimension + 1, degree) * bool(degree)


def knapsack_price(sizes: Sequence[int], bounded: int, degree: int) -> int:
    """An estimate for one constraint with these coefficients, when this many variables have two bounds."""
    return sum([_cones_of_index(size, len(sizes)) for size in sizes]) * _cone_price(len(sizes), degree) << bounded


def dilation_price(dilation: Dilation, degree: int) -> int:
    """An estimate from a few vertices, for a weight of this degree."""
    rays, facets = dilation.rays, sum([1 << i for i in dilation.facets()])
    flat = [dilation.rows[i] for i in bits(dilation.flat_rows())]
    own, copies = len(dilation.degree) - rank(flat) - 1, max(dilation.weight, key=len)
    merged = copies if not degree else ()
    dimension, samples, cones = own + len(merged), dilation.tight[:: len(rays) // _SAMPLES + 1], 0
    for tight in samples:
        normals = [dilation.degree, *flat, *[dilation.rows[i] for i in bits(tight & facets)]]
        index = 1 if dilation.continuous else abs(int(fmpz_mat([normals[i] for i in independent(normals)]).det()))
        excess = max((tight & facets).bit_count() - own, 0)
        twins = prod(merged.count(i) + 1 for i in set(merged) if not tight >> i & 1)
        cones += twins * comb(excess + dimension // 3, excess) * _cones_of_index(index, max(dimension, 1))
    return cones * len(rays) // len(samples) * _cone_price(dimension, degree)
