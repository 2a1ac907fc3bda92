"""Runs several routes to one formula by turns, so that none has to know its whole cost in advance.

Take a route that forecasts 10, then 500, and ends; and another that forecasts 100, then 9000. The turns go to the
first (0), the second (0), the first (10), the second (100) and the first (500), which wins.
"""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from math import inf
from typing import TypeAlias, TypeVar

from qpgen.control import Exhausted, Meter, aside, current, metered
from qpgen.errors import QpgenError
from qpgen.quasipoly.formula import Formula

Outcome = TypeVar("Outcome")

Work: TypeAlias = Generator[int, None, Outcome]
"""A computation that now and then yields a forecast of its whole price, which is no less than it has spent.

A unit is about a microsecond. Prices come from counts and never from a clock, so results are reproducible.
"""

Route: TypeAlias = Work[Formula | None]
"""A route withdraws by returning None."""

_FIRST_ALLOWANCE = 5000  # plain code's first try: about what a small polytope takes; by judgement
_HEAD_START = 100_000  # the usual way's short formulas, against the wait; no ordinary acceptance set needs as much
_EVEN_SHARE = 10_000_000  # a rival's share of the time falls from 1/2 to 1/3 here, and on from there; by judgement
_DISCOUNT = 8  # work with a forecast is sure to end, so a rival gets only this part of its price; by judgement
_MOST_PRICE = 20_000_000  # a rival withdraws here, which frees the executor; by judgement


class Withdrawal(Exception):
    """How plain code withdraws from a race."""


def racing(routes: Sequence[Route]) -> Route:
    """The formula of the route that ends first, or None if all withdraw.

    It is always the turn of the route with the lowest forecast. So no loser spends much more than the winner, and a
    route that names a high price at the outset costs nothing.
    """
    job, forecasts = current(), dict.fromkeys(routes, 0)
    while forecasts:
        job.checkpoint(0)
        route = min(forecasts, key=forecasts.__getitem__)
        yield forecasts[route]
        try:
            forecasts[route] = next(route)
        except StopIteration as end:
            formula: Formula | None = end.value
            if formula is not None:
                return formula
            del forecasts[route]
    return None


def race(routes: Sequence[Route]) -> Formula | None:
    """The outcome of `racing`. A meter is charged each forecast before the work is done, and need not see the work.

    So the routes are free to use the executor.
    """
    job, turns, charged = current(), racing(routes), 0
    discount = _DISCOUNT if isinstance(job.meter, _Pacer) else 1
    try:
        while True:
            with metered(None):
                forecast = max(next(turns) // discount, charged)
            job.checkpoint(forecast - charged)
            charged = forecast
    except StopIteration as end:
        formula: Formula | None = end.value
        return formula


def repriced(route: Route, price: Callable[[int], int]) -> Route:
    """A route as part of a larger one, whose forecast follows from its own."""
    try:
        while True:
            yield price(next(route))
    except StopIteration as end:
        formula: Formula | None = end.value
        return formula


def attempts(derive: Callable[[], Formula], most: float = inf) -> Route:
    """Plain code as a route: it starts afresh with a growing allowance. If it fails, another route has to say why."""
    allowance, forecast, spent = _FIRST_ALLOWANCE, 1, 0
    while forecast < most:
        yield forecast
        try:
            with metered(meter := Meter(allowance)):
                formula = derive()
        except Exhausted:
            forecast, spent = spent + meter.spent, spent + min(meter.spent, allowance)
            allowance = 3 * meter.spent
        except (Withdrawal, QpgenError):
            return None
        else:
            yield spent + meter.spent
            return formula
    return None


class _Overtaken(BaseException):
    def __init__(self, formula: Formula) -> None:
        self.formula = formula


class _Pacer(Meter):
    """Gives a rival its turns from inside the checkpoints of the usual way."""

    def __init__(self, rival: Route) -> None:
        super().__init__(_HEAD_START)
        self._rival = rival

    def exceeded(self) -> None:
        while self.spent > self.allowance:
            self.advance()

    def advance(self) -> int:
        try:
            with aside():
                forecast = next(self._rival)
        except StopIteration as end:
            if end.value is not None:
                raise _Overtaken(end.value) from None
            forecast = _MOST_PRICE
        self.allowance = _HEAD_START + forecast + forecast**2 // _EVEN_SHARE if forecast < _MOST_PRICE else inf
        return forecast


def with_rival(usual: Callable[[], Formula], rival: Route) -> Formula:
    """The formula of whichever ends first. The usual way has a head start, and is never started twice.

    The rival's forecast is 0 for as long as it only looks whether it applies.
    """
    pacer = _Pacer(rival)
    while current().executor and not pacer.advance():  # if it does not apply, nothing need be kept from the executor
        pass
    try:
        with metered(pacer):
            return usual()
    except _Overtaken as end:
        return end.formula
