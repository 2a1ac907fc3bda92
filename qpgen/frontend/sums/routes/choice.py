"""Chooses the route for one polytope: those that apply race each other, and the dual route always applies."""

from __future__ import annotations

from collections.abc import Callable

from qpgen.control import current, metered
from qpgen.frontend.sums.problems import Problem
from qpgen.frontend.sums.routes.characters import by_characters
from qpgen.frontend.sums.routes.dilations import as_dilation
from qpgen.frontend.sums.routes.dual import dilation_price, knapsack_price
from qpgen.frontend.sums.routes.primal import by_pyramids
from qpgen.frontend.sums.routes.race import Route, race
from qpgen.frontend.sums.routes.scan import by_scanning
from qpgen.frontend.sums.routes.series import as_knapsack, as_knapsacks, by_series, by_table, by_two_series
from qpgen.quasipoly.formula import Formula
from qpgen.quasipoly.polynomial import monomial_count

_LEAST_SIZE = 30  # variables times conditions, below which choosing costs more than it gains; by judgement
_HEAD_START = 4000  # where the dual route is this cheap, its short formula matters more than its price; by judgement


def _is_large(problem: Problem) -> bool:
    """Whether choosing can repay its own cost."""
    dimension, degree = len(problem.variables), problem.weight.degree()
    return dimension * len(problem.conditions) * monomial_count(dimension, degree - 2) >= _LEAST_SIZE


def by_best_route(problem: Problem, dual: Callable[[], Formula], dilations: bool = True) -> Formula:
    """The formula of a problem that has no conditions on the parameters alone. `dual` derives it by cones."""
    if not _is_large(problem):
        return dual()
    routes, price, degree = list[Route](), 0, problem.weight.degree() * problem.weight_varies()
    if knapsack := as_knapsack(problem):
        price = knapsack_price(knapsack.sizes, sum(width is not None for width in knapsack.widths), degree)
        routes += by_series(knapsack), by_table(knapsack)
    elif cases := as_knapsacks(problem):
        price = 2 * knapsack_price(cases[0][1].sizes, sum(width is not None for width in cases[0][1].widths), degree)
        routes.append(by_two_series(cases))
    if dilations and (degree or not knapsack) and (dilation := as_dilation(problem)):
        price = dilation_price(dilation, problem.weight.degree())
        routes += by_characters(dilation), by_pyramids(dilation), by_scanning(dilation)
    if not routes:
        return dual()

    meter = current().meter

    def fallback() -> Route:
        yield price - _HEAD_START
        with metered(meter):  # its forecast is only a guess
            return dual()

    formula = race([fallback(), *routes])
    assert formula is not None, "the dual route never withdraws"
    return formula
