"""Derives the formula of one convex piece: split it into a product, and use cones on what remains."""

from __future__ import annotations

from flint import fmpz_mat

from qpgen.control import current
from qpgen.frontend.sums.problems import Problem, closed, tightened, without_equalities
from qpgen.frontend.sums.routes.choice import by_best_route
from qpgen.frontend.sums.routes.dual import Unbounded, by_cones, flattened, polytope_of
from qpgen.polyhedra.lattices import Vector, adapted_basis, dot, inverse, kernel, primitive
from qpgen.quasipoly.affine import Affine, floor
from qpgen.quasipoly.conditions import NEVER, Condition, Conditions, conjunction
from qpgen.quasipoly.formula import Formula, VertexSum, guarded, product, total
from qpgen.quasipoly.polynomial import NOTHING, UNIT, Monomial, Polynomial

_MOST_CONTEXT_ROWS = 6  # conditions on the parameters rule vertices out, but lengthen their search; by judgement
_CONDITION_PRICE = 50  # measured: the microseconds that a small problem takes for each of its conditions


def solve(problem: Problem) -> Formula:
    """The sum of the weight over a piece whose conditions hold no floors of variables."""
    if len(problem.variables) > 2 and 0 < [c[1] for c in problem.conditions].count("=") < len(problem.variables) - 1:
        # Solving an equality would hide a knapsack, and multiply out a heavy weight.
        guards, rows = problem.separated()
        heavy = problem.weight.degree() > 2
        return guarded(guards, by_best_route(problem.under(rows), lambda: _simplified(problem), heavy))
    return _simplified(problem)


def _simplified(problem: Problem) -> Formula:
    slabs: list[tuple[Affine, int]] = []
    while True:
        current().checkpoint(_CONDITION_PRICE * len(problem.conditions))
        problem = without_equalities(problem)
        if problem.integral:
            problem, slabs = tightened(problem)
        guards, rows = problem.separated()
        if not rows or "=" not in [relation for _, relation in rows]:
            break
    if NEVER in guards:
        return NOTHING
    if not problem.variables:
        return guarded(guards, problem.weight)
    problem = problem.under(rows)
    if not problem.integral or problem.continuous:
        problem = closed(problem)
    if len(problem.variables) == 1 and problem.weight == UNIT:
        return guarded(guards, _interval(problem))
    problem = _unskewed(problem)
    return guarded(guards, _Factors(_independent_parts(problem), guards, slabs).weighted(0, problem.weight))


def _unskewed(problem: Problem) -> Problem:
    """A box, if the normals are those of a box in another basis of the lattice, as for a window i <= j < i + w."""
    variables, size, directions = problem.variables, len(problem.variables), set[Vector]()
    if problem.continuous or problem.weight_varies():
        return problem
    for form, _ in problem.conditions:
        normal = primitive([form.terms.get(x, 0) for x in variables])
        directions.add(max(normal, tuple([-a for a in normal])))
        if len(directions) > size:
            return problem
    basis = sorted(directions, reverse=True)
    if len(basis) < size or all(row.count(0) == size - 1 for row in basis) or abs(fmpz_mat(basis).det()) != 1:
        return problem
    axes, (rows, _) = [Affine.of(x) for x in variables], inverse(tuple(basis))
    return problem.changed({x: Affine.combine(row, axes) for x, row in zip(variables, rows, strict=True)})


def _independent_parts(problem: Problem) -> list[Problem]:
    """The problem's groups of variables that share no condition."""
    if len(problem.variables) == 1:
        return [problem]
    variables = set(problem.variables)
    groups = [{x} for x in problem.variables]
    for condition in problem.conditions:
        if len(joined := variables.intersection(condition.form.terms)) > 1:
            joined = joined.union(*[group for group in groups if not joined.isdisjoint(group)])
            groups = [*[group for group in groups if joined.isdisjoint(group)], joined]
    return [
        problem._replace(
            discrete=tuple([x for x in problem.discrete if x in group]),
            continuous=tuple([x for x in problem.continuous if x in group]),
            conditions=tuple([c for c in problem.conditions if not group.isdisjoint(c.form.terms)]),
        )
        for group in groups
    ]


class _Factors:
    """Sums a weight over a product of parts. Each part is solved once for each weight that it is asked for."""

    def __init__(self, parts: list[Problem], context: Conditions, slabs: list[tuple[Affine, int]]) -> None:
        self._parts, self._context, self._slabs = parts, context, slabs
        self._solved: dict[tuple[int, Polynomial], Formula] = {}

    def weighted(self, first: int, weight: Polynomial) -> Formula:
        """The sum over the parts from `first` on, with the weight written as Σ u(this part) · v(the later parts)."""
        atoms = set(weight.atoms())
        touched = [i for i in range(first, len(self._parts)) if not atoms.isdisjoint(self._parts[i].variables)]
        if not touched:
            return product([*[self._part(i, UNIT) for i in range(first, len(self._parts))], weight])
        this, later = touched[0], {x for i in touched[1:] for x in self._parts[i].variables}
        by_factor: dict[Polynomial, list[Monomial]] = {}
        for monomial, factor in weight.collect(later.__contains__).items():
            by_factor.setdefault(factor, []).append(monomial)
        terms = [
            product([self._part(this, u), self.weighted(this + 1, Polynomial(dict.fromkeys(v, UNIT.terms[()])))])
            for u, v in by_factor.items()
        ]
        return product([*[self._part(i, UNIT) for i in range(first, this)], total(terms)])

    def _part(self, index: int, weight: Polynomial) -> Formula:
        if (index, weight) not in self._solved:
            self._solved[index, weight] = self._solve(self._parts[index]._replace(weight=weight))
        return self._solved[index, weight]

    def _solve(self, part: Problem) -> Formula:
        if not part.weight_varies():
            if len(part.variables) == 1:
                return product([_interval(part), part.weight])
            for form, width in () if part.continuous else self._slabs:
                if (untiled := _without_tiles(part, form, width)) is not None:
                    return solve(untiled)
        return by_best_route(part, lambda: _by_cones(part, self._context))


def _interval(problem: Problem) -> Formula:
    """One variable: the least upper bound minus the greatest lower bound."""
    (x,) = problem.variables
    # Each side is a list of bounds b with ±x <= b.
    sides: tuple[list[Affine], list[Affine]] = [], []
    for form, _ in problem.conditions:
        rest = form.terms.copy()
        a = rest.pop(x)
        sides[a > 0].append(Affine(rest, form.constant, abs(a)))
    if not all(sides):
        raise Unbounded
    support = [Condition.of(upper + lower) for upper in sides[0] for lower in sides[1]]
    vertices: list[tuple[Conditions, Affine]] = []
    for bounds, extra in zip(sides, (1, 0), strict=True):
        for i, bound in enumerate(bounds):
            least = []
            for j, other in enumerate(bounds):
                if j != i:
                    least.append(Condition.of(other - bound, ">" if j < i else ">="))
            if (conditions := conjunction(least)) is not None:
                vertices.append((conditions, floor(bound, problem.integral) + extra if problem.discrete else bound))
    if len(vertices) == 2:
        return guarded(support, Polynomial.of(vertices[0][1] + vertices[1][1]))
    return guarded(support, VertexSum(tuple([(conditions, Polynomial.of(end)) for conditions, end in vertices])))


def _without_tiles(problem: Problem, form: Affine, width: int) -> Problem | None:
    """Project along a lattice direction that only the slab 0 <= form <= width limits, if there is one.

    When the slab holds the same number of points on every such line, that number is a plain factor. This undoes
    tiling: {(a, i) : 0 <= i < 16 and 0 <= 16a + i < p} becomes {x : 0 <= x < p}.
    """
    slab = (Condition(form), Condition(-form + width))
    others = tuple([condition for condition in problem.conditions if condition not in slab])
    if len(others) == len(problem.conditions):
        return None
    variables = problem.variables
    directions = kernel([tuple([c.form.terms.get(x, 0) for x in variables]) for c in others], len(variables))
    if len(directions) != 1:
        return None
    stride = abs(dot(directions[0], [form.terms.get(x, 0) for x in variables]))
    if not stride or (width + 1) % stride:
        return None
    (section,), _ = adapted_basis(directions, len(variables))
    one_per_line = Condition.of(Affine.combine(section, map(Affine.of, variables)), "=")
    return problem._replace(conditions=(*others, one_per_line), weight=problem.weight.scaled((width + 1) // stride))


def _by_cones(problem: Problem, context: Conditions) -> Formula:
    atoms = {atom for condition in problem.conditions for atom in condition.form.terms}
    context = tuple([condition for condition in context if atoms.issuperset(condition.form.terms)])
    polytope = polytope_of(problem, context if len(context) <= _MOST_CONTEXT_ROWS else ())
    if polytope is None:
        return NOTHING
    if (flat := flattened(problem, polytope)) is not None:
        return solve(flat)
    return by_cones(problem, polytope)
