"""From a domain to the formula of a sum over it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

from qpgen.control import current
from qpgen.errors import InputError, UnboundedError
from qpgen.frontend.sums.digits import shorter_in_digits
from qpgen.frontend.sums.problems import Problem, floor_free_parts, mentions
from qpgen.frontend.sums.quantifiers import without_quantifiers
from qpgen.frontend.sums.routes.dual import Unbounded
from qpgen.frontend.sums.solving import solve
from qpgen.frontend.sums.unions import separated
from qpgen.polyhedra import isl
from qpgen.polyhedra.domain import (
    And,
    Block,
    Domain,
    Logic,
    as_conjunction,
    blocks_of,
    conditions_of,
    transform,
)
from qpgen.polyhedra.lattices import Rows, adapted_basis, kernel
from qpgen.polyhedra.regions import feasible
from qpgen.quasipoly.affine import Affine, Compound, Floor, Irrational, Step, Substitution, floor, nested_atoms
from qpgen.quasipoly.conditions import Condition, Conditions, substituted
from qpgen.quasipoly.formula import Formula, total
from qpgen.quasipoly.polynomial import NOTHING, Polynomial


def lattice_sum(
    logic: Logic, params: Sequence[str], variables: tuple[str, ...], weight: Polynomial, integral: bool,
    assumed: Conditions = (),
) -> Formula:  # fmt: skip
    """The sum of the weight over the integer points of any set."""
    return sum_over_pieces(convex_pieces(logic, params, variables, integral), variables, weight, integral, assumed)


def convex_pieces(logic: Logic, params: Sequence[str], variables: tuple[str, ...], integral: bool) -> list[Conditions]:
    """Disjoint conjunctions, floors allowed, with the same integer points as the set."""
    if (conditions := as_conjunction(logic)) is not None:
        return [conditions]
    if integral:
        return [piece for group in separated(logic) for piece in _integer_pieces(group, params, variables)]
    rounding = _Rounding(params)
    rounded = transform(logic, rounding.condition)
    restored = rounding.restoring()
    pieces = (piece for group in separated(rounded) for piece in isl.disjoint_pieces(group, list(restored), variables))
    return [piece for piece in (substituted(piece, restored) for piece in pieces) if piece is not None]


def _integer_pieces(logic: Logic, params: Sequence[str], variables: tuple[str, ...]) -> list[Conditions]:
    conditions = as_conjunction(logic) or without_quantifiers(logic)
    return isl.disjoint_pieces(logic, params, variables) if conditions is None else [conditions]


def sum_over_pieces(
    pieces: Sequence[Conditions], variables: tuple[str, ...], weight: Polynomial, integral: bool, assumed: Conditions
) -> Formula:
    problems = [Problem(variables, (), piece + assumed, weight, integral) for piece in pieces]
    if len(problems) == 1:
        return _piece_sum(problems[0])
    # A piece may return the weight itself. A worker's is a copy, and the saved form shows which parts are one object.
    problems = [problem._replace(weight=Polynomial(weight.terms)) for problem in problems]
    return total(current().map_uneven("pieces", _piece_sum, problems))


def _piece_sum(problem: Problem) -> Formula:
    return bounded(problem, partial(shorter_in_digits, solver=lambda p: total(map(solve, floor_free_parts(p)))))


class _Rounding:
    """Rewrites conditions with real parameters as conditions with integer ones, for isl.

    For integer x, a·x + r >= 0 is a·x + floor(r) >= 0. Each such floor becomes a new parameter.
    """

    def __init__(self, params: Sequence[str]) -> None:
        self._params = set(params)
        self._floors: dict[str, str] = {}

    def condition(self, condition: Condition) -> Logic:
        form, relation = condition
        if relation == ">":
            return Condition.of(-self._floor(-form) - 1)
        lower = Condition.of(self._floor(form))
        return lower if relation == ">=" else And((lower, Condition.of(self._floor(-form))))

    def _floor(self, form: Affine) -> Affine:
        """The floor of a form with integer coefficients."""
        form = form.replace(self._inner)
        rest = form.without(x for x in form.terms if not (x in self._params or isinstance(x, Irrational)))
        return form - rest + floor(rest, False).replace(self._name)

    def _inner(self, atom: str) -> Affine | None:
        if not isinstance(atom, Floor):
            return None
        return floor(self._floor(atom.argument.numerator) / atom.argument.denominator, True)

    def _name(self, atom: str) -> Affine:
        return Affine.of(self._floors.setdefault(atom, f"#r{len(self._floors)}"))

    def restoring(self) -> Substitution:
        return Substitution({name: Affine.of(atom) for atom, name in self._floors.items()}, False)


def bounded(problem: Problem, solver: Callable[[Problem], Formula]) -> Formula:
    """The solver's formula. A piece that runs off to infinity is an error unless it has no point at all."""
    job = current()
    job.checkpoint()
    job.limits.check("weight_degree", problem.weight.degree())
    try:
        return solver(problem)
    except Unbounded:
        if not _has_point(problem):
            return NOTHING
    raise UnboundedError(
        "the set is unbounded: for some values of the parameters it goes on for ever; "
        "give every variable a lower and an upper bound"
    )


def _has_point(problem: Problem) -> bool:
    conditions = problem.conditions
    atoms = list(nested_atoms(atom for condition in conditions for atom in condition.form.terms))
    if problem.continuous or not problem.integral:
        if not feasible(conditions):
            return False
        if problem.continuous:
            return True
        rounding = _Rounding([x for x in atoms if type(x) is str and x not in problem.variables])
        conditions = tuple(conditions_of(transform(And(conditions), rounding.condition)))
        atoms = list(nested_atoms(atom for condition in conditions for atom in condition.form.terms))
    return isl.has_integer_point(conditions, [atom for atom in atoms if not isinstance(atom, Step)])


def as_written(domain: Domain, call: str) -> tuple[Block, Conditions]:
    """The constraints of a domain that is one polytope."""
    if len(blocks_of(domain)) == 1 and (conditions := as_conjunction(blocks_of(domain)[0].logic)) is not None:
        block = blocks_of(domain)[0]
        if not any(isinstance(x, Compound) and mentions(x, block.variables) for c in conditions for x in c.form.terms):
            return block, conditions
    raise InputError(
        f"{call} needs one polytope, written as affine constraints joined by 'and'; unions, 'exists', symbolic "
        "coefficients, and floor or mod of a variable describe sets of integers, which only count accepts"
    )


def sliced(problem: Problem, subspace: Rows) -> Problem:
    """Change to a lattice basis that ends with a basis of the subspace, whose coordinates become continuous."""
    variables = problem.variables
    across, along = adapted_basis(kernel(subspace, len(variables)), len(variables))
    axes = [Affine.of(x) for x in variables]
    columns = zip(*across, *along, strict=True)
    images = {x: Affine.combine(column, axes) for x, column in zip(variables, columns, strict=True)}
    return problem.changed(images)._replace(discrete=variables[: len(across)], continuous=variables[len(across) :])
