"""Runs several routes to one formula by turns, so that none has to know its whole cost in advance."""

from __future__ import annotations

from collections.abc import Generator, Sequence
from typing import TypeAlias, TypeVar

from qpgen.control import current
from qpgen.quasipoly.formula import Formula

Outcome = TypeVar("Outcome")

Work: TypeAlias = Generator[int, None, Outcome]
"""A computation that now and then yields a forecast of its whole price, which is no less than it has spent.

A unit is about a microsecond. Prices come from counts and never from a clock, so results are reproducible.
"""

Route: TypeAlias = Work[Formula | None]
"""A route withdraws by returning None."""


def race(routes: Sequence[Route]) -> Formula | None:
    """The formula of the route that ends first, or None if all withdraw.

    It is always the turn of the route with the lowest forecast. So no loser spends much more than the winner, and a
    route that names a high price at the outset costs nothing.
    """
    job, forecasts = current(), dict.fromkeys(routes, 0)
    while forecasts:
        job.checkpoint()
        route = min(forecasts, key=forecasts.__getitem__)
        try:
            forecasts[route] = next(route)
        except StopIteration as end:
            formula: Formula | None = end.value
            if formula is not None:
                return formula
            del forecasts[route]
    return None
