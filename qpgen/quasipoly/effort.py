"""Bounds on optional work, by counts and not by a clock, so that every run gives the same output.

The costly operations on polynomials and regions `spend` units in proportion to their sizes. A unit is roughly a
microsecond: the weights were set by judgement, and corrected against the processor time of printing some hundreds of
problems. Work that has a cheaper way out runs as an `attempt`:

    shorter = attempt(lambda: simplified(polynomial), 50_000) or polynomial

What is kept from one call for the next must be computed `unmetered`, or the output would depend on earlier calls.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from math import inf
from typing import TypeVar

Outcome = TypeVar("Outcome")


@dataclass(slots=True)
class _Meter:
    spent: float = 0
    bound: float = inf
    """That of the innermost attempt."""
    patience: float = inf


_METER: ContextVar[_Meter | None] = ContextVar("qpgen_effort", default=None)


class _Exhausted(Exception):
    """Only `attempt` sets a bound, and it catches this, so users never see it."""


class _Abandoned(Exception):
    """The same for `unless_slow`."""


def spend(units: float) -> None:
    """Call this before the work. Work that does not fit is not done, and so costs nothing."""
    if (meter := _METER.get()) is not None:
        if units > meter.bound - meter.spent:
            raise _Exhausted
        meter.spent += min(units, 10**15)
        if meter.spent > meter.patience:
            raise _Abandoned


def attempt(work: Callable[[], Outcome], units: float = inf, share: float = 1) -> Outcome | None:
    """The work's outcome, or None if it needs more than these units or this share of what an outer attempt has left."""
    token = _METER.set(meter := _METER.get() or _Meter())
    outer = meter.bound
    meter.bound = meter.spent + min(units, (outer - meter.spent) * share)
    try:
        return work()
    except _Exhausted:
        return None
    finally:
        meter.bound = outer
        _METER.reset(token)


def with_cost(work: Callable[[], Outcome], units: float, share: float) -> tuple[Outcome | None, float]:
    """The outcome of an `attempt`, and what it spent."""
    token = _METER.set(meter := _METER.get() or _Meter())
    before = meter.spent
    try:
        return attempt(work, units, share), meter.spent - before
    finally:
        _METER.reset(token)


def within_share(work: Callable[[], Outcome], share: float) -> Outcome:
    """Work that the outer attempt cannot do without, and that must leave the rest of its effort."""
    if (outcome := attempt(lambda: [work()], share=share)) is None:
        raise _Exhausted
    return outcome[0]


def unless_slow(work: Callable[[], Outcome], units: float) -> Outcome | None:
    """Like `attempt`, but the attempts inside do not see this bound. So an outcome is what it would be without one."""
    token = _METER.set(_Meter(patience=units))
    try:
        return work()
    except _Abandoned:
        return None
    finally:
        _METER.reset(token)


@contextmanager
def unmetered() -> Iterator[None]:
    token = _METER.set(None)
    try:
        yield
    finally:
        _METER.reset(token)
