"""Bounds on optional work, by counts and not by a clock, so that every run gives the same output.

The costly operations on polynomials and regions `spend` units in proportion to their sizes. A unit is roughly a
microsecond; the weights were fitted to the processor time of printing the test problems. Work that has a cheaper way
out runs as an `attempt`:

    shorter = attempt(lambda: simplified(polynomial), 50_000) or polynomial

What is kept from one call for the next must be computed `unmetered`, or the output would depend on earlier calls.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from math import inf
from typing import TypeVar

Outcome = TypeVar("Outcome")

_LEFT: ContextVar[list[float] | None] = ContextVar("qpgen_effort", default=None)


class _Exhausted(Exception):
    """Only `attempt` sets a bound, and it catches this, so users never see it."""


def spend(units: float) -> None:
    """Call this before the work. Work that does not fit is not done, and so costs nothing."""
    if (left := _LEFT.get()) is not None:
        if units > left[0]:
            raise _Exhausted
        left[0] -= units


def attempt(work: Callable[[], Outcome], units: float = inf, share: float = 1) -> Outcome | None:
    """The work's outcome, or None if it needs more than these units or this share of what an outer attempt has left."""
    outer = _LEFT.get() or [inf]
    granted = min(units, outer[0] * share)
    token = _LEFT.set(left := [granted])
    try:
        return work()
    except _Exhausted:
        return None
    finally:
        _LEFT.reset(token)
        outer[0] -= granted - left[0] if granted < inf else 0


@contextmanager
def unmetered() -> Iterator[None]:
    token = _LEFT.set(None)
    try:
        yield
    finally:
        _LEFT.reset(token)
