"""The routes that take a whole set, for when it is small but the usual way through isl and cones is long."""

from __future__ import annotations

from collections.abc import Sequence

from qpgen.frontend.sums.clauses import normal, window_shift
from qpgen.frontend.sums.loops import by_loops
from qpgen.frontend.sums.routes.race import Route, racing
from qpgen.frontend.sums.shapes import Shapes
from qpgen.frontend.sums.splitting import Solver, Splitting
from qpgen.polyhedra.domain import Logic, as_conjunction, conditions_of
from qpgen.quasipoly.affine import Substitution
from qpgen.quasipoly.conditions import Conditions
from qpgen.quasipoly.derived import multiplied_out
from qpgen.quasipoly.polynomial import Polynomial

_CONDITION_PRICE = 100  # measured: the microseconds that both routes take to look at a condition


def by_small_routes(
    logic: Logic, params: Sequence[str], variables: tuple[str, ...], weight: Polynomial, assumed: Conditions,
    solver: Solver, shapes: Shapes,
) -> Route:  # fmt: skip
    """For integer parameters. Every divisor must be known to be positive."""
    if as_conjunction(logic) is None:
        yield _CONDITION_PRICE * sum(1 for _ in conditions_of(logic))
    change: Substitution | None = Substitution({}, True)
    for _ in range(len(variables) + 1):
        if change is not None:
            logic, weight = normal(logic, change), multiplied_out(weight.in_floors().substitute(change))
            change = window_shift(logic, variables)
    assumed = tuple(condition.tightened() for condition in assumed)
    splitting = Splitting(params, assumed, solver, shapes).route(logic, variables, weight)
    return (yield from racing([by_loops(logic, variables, weight, assumed), splitting]))
