"""Limits, deadlines, progress, counted effort and executors for long work.

A deriving call opens a `Job`; code at any depth reaches it through `current()`. The job lives in a context
variable, so threads do not share one.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, fields, replace
from functools import partial
from itertools import repeat
from typing import TYPE_CHECKING, NamedTuple, TypedDict, TypeVar

from qpgen.errors import InputError, LimitError, QpgenError

if TYPE_CHECKING:
    from concurrent.futures import Executor, Future

Item = TypeVar("Item")
Output = TypeVar("Output")

_POLL_SECONDS = 0.05  # how late a timeout is noticed, against idle wake-ups; by judgement
_REPORT_SECONDS = 0.1  # a lively display, against the callback's cost; by judgement
_MOST_CHUNKS = 64  # an even load on workers, against the messages and the caches that each chunk refills; by judgement
_LONG_ITEM = 300_000  # work that is thrown away, against one worker that keeps all others waiting; by judgement
_STEP_PRICE = 40  # the microseconds between two checkpoints: about the median over the acceptance sets

_ADVICE = {
    "dimension": "split the set into independent parts",
    "vertices": "fix some parameters, or restrict them with assume=",
    "cones": "use approximate or leading_terms with a small k",
    "chambers": "evaluate or emit the result without listing chambers, or restrict it with assume=",
    "weight_degree": "use a weight of lower degree",
}


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Sizes past which qpgen stops with a `LimitError`."""

    dimension: int = 200
    vertices: int = 2_000_000
    cones: int = 10_000_000
    chambers: int = 20_000
    weight_degree: int = 200

    def __post_init__(self) -> None:
        for limit in fields(self):
            value = getattr(self, limit.name)
            if not isinstance(value, int) or value < 0:
                raise InputError(f"the limit on {limit.name} must be a non-negative integer, not {value!r}")

    def check(self, name: str, size: int) -> None:
        limit = getattr(self, name)
        if size > limit:
            raise LimitError(
                f"the limit on {name.replace('_', ' ')} ({limit}) was hit; {_ADVICE[name]}, "
                f"or raise it with limits=Limits({name}=...) or --max-{name.replace('_', '-')}"
            )


_DEFAULT_LIMITS = Limits()


class Progress(NamedTuple):
    """What a progress callback receives. `total` is None where it is not known in advance."""

    stage: str
    done: int
    total: int | None


class Controls(TypedDict, total=False):
    """The keyword arguments that every deriving call takes."""

    timeout: float | None
    limits: Limits | None
    progress: Callable[[Progress], object] | None
    executor: Executor | None


class Exhausted(BaseException):
    """Work has passed its allowance. It is no error, so no handler of errors on the way may stop it."""


class Meter:
    """Adds up the prices of the checkpoints that some work passes, and stops the work beyond an allowance.

    A unit is about a microsecond. Prices come from counts and never from a clock, so results are reproducible.
    """

    def __init__(self, allowance: float) -> None:
        self.spent, self.allowance = 0, allowance

    def exceeded(self) -> None:
        """Either raises or extends the allowance. An infinite one switches the meter off."""
        raise Exhausted


@dataclass
class Job:
    limits: Limits = _DEFAULT_LIMITS
    deadline: float = math.inf
    timeout: float | None = None
    progress: Callable[[Progress], object] | None = None
    executor: Executor | None = None
    meter: Meter | None = None
    step_price: int = _STEP_PRICE
    _latest: Progress | None = None
    _reported_at: float = 0.0

    @property
    def is_metered(self) -> bool:
        return self.meter is not None and self.meter.allowance < math.inf

    def checkpoint(self, price: int | None = None) -> None:
        """Stop here if the time is up. Otherwise repeat the latest progress now and then, as a sign of life.

        `price` is that of the work up to the next checkpoint. It must be 0 if a clock decides on this call.
        """
        if (meter := self.meter) is not None:
            meter.spent += self.step_price if price is None else price
            if meter.spent > meter.allowance:
                meter.exceeded()
        if self.timeout is not None and time.monotonic() > self.deadline:
            raise LimitError(
                f"the timeout of {self.timeout:g} s was hit; raise timeout= or --timeout, fix some parameters, "
                "or use approximate or leading_terms with a small k"
            )
        if self.progress and self._latest and (now := time.monotonic()) - self._reported_at > _REPORT_SECONDS:
            self._reported_at = now
            self.progress(self._latest)

    def report(self, stage: str, done: int, total: int | None = None, price: int | None = None) -> None:
        """A checkpoint with news. The start and the end of a stage always reach the callback."""
        if self.progress:
            if self._latest is None or stage != self._latest.stage or done == total:
                self._reported_at = -math.inf
            self._latest = Progress(stage, done, total)
        self.checkpoint(price)

    def map(self, stage: str, function: Callable[[Item], Output], items: Sequence[Item]) -> Iterator[Output]:
        """`function` of each item, in order, on the executor if there is one.

        Work stays here as long as a meter runs, since that must see it to stop it.
        """
        self.report(stage, 0, len(items))
        done = 0
        while done < len(items) and (self.executor is None or self.is_metered):
            output = function(items[done])
            self.report(stage, done := done + 1, len(items))
            yield output
        if self.executor is not None:
            for output in self._scatter(self.executor, function, items[done:]):
                self.report(stage, done := done + 1, len(items))
                yield output

    def map_uneven(self, stage: str, function: Callable[[Item], Output], items: Sequence[Item]) -> list[Output]:
        """Like `map`, for items that can use the executor themselves. One that proves long is done here, and so does.

        A meter is charged the same with an executor as without.
        """
        attempts: Iterator[tuple[Output, int] | None] = repeat(None)
        if self.executor is not None and len(items) > 1:
            attempts = self._scatter(self.executor, partial(_attempt, function, self.step_price), items)
        outputs: list[Output] = []
        for item, outcome in zip(items, attempts, strict=False):
            outputs.append(function(item) if outcome is None else outcome[0])
            if len(items) > 1:
                self.report(stage, len(outputs), len(items), 0 if outcome is None else outcome[1])
        return outputs

    def _scatter(
        self, executor: Executor, function: Callable[[Item], Output], items: Sequence[Item]
    ) -> Iterator[Output]:
        size = len(items) // _MOST_CHUNKS + 1
        seconds = None if self.timeout is None else self.deadline - time.monotonic()
        futures: list[Future[list[Output]]] = []
        try:
            with _executor_failures():
                for start in range(0, len(items), size):
                    chunk = items[start : start + size]
                    futures.append(executor.submit(_run_chunk, function, chunk, self.limits, self.timeout, seconds))
            for future in futures:
                yield from self._wait(future)
        finally:
            for future in futures:
                future.cancel()

    def _wait(self, future: Future[list[Output]]) -> list[Output]:
        while True:
            self.checkpoint(0)
            with _executor_failures():
                try:
                    return future.result(_POLL_SECONDS)
                except TimeoutError:
                    if future.done() and future.exception() is not None:
                        raise


@contextmanager
def _executor_failures() -> Iterator[None]:
    try:
        yield
    except QpgenError:
        raise
    except Exception as error:
        raise QpgenError(f"the executor failed, so there is no result ({type(error).__name__}: {error})") from error


def _run_chunk(
    function: Callable[[Item], Output], chunk: Sequence[Item], limits: Limits, timeout: float | None, left: float | None
) -> list[Output]:
    """A worker's share. Clocks differ between machines, so it is told the seconds left and not the deadline."""
    with _entered(Job(limits, math.inf if left is None else time.monotonic() + left, timeout)):
        return [function(item) for item in chunk]


_CURRENT: ContextVar[Job | None] = ContextVar("qpgen_job", default=None)


def current() -> Job:
    return _CURRENT.get() or Job()


class _entered:
    """Makes a job the current one. A generator would take three times as long, which shows on small sets."""

    def __init__(self, job: Job) -> None:
        self._job = job

    def __enter__(self) -> Job:
        self._token = _CURRENT.set(self._job)
        return self._job

    def __exit__(self, *_: object) -> None:
        _CURRENT.reset(self._token)


def metered(meter: Meter | None) -> AbstractContextManager[Job]:
    """Charge the work in the block to this meter, and to no other."""
    job = Job(**vars(current()))
    job.meter = meter
    return _entered(job)


def aside() -> AbstractContextManager[Job]:
    """For work that keeps its own accounts: no meter sees it, and it stays in this thread."""
    return _entered(replace(current(), meter=None, executor=None))


def priced(step_price: int) -> AbstractContextManager[Job]:
    """For a block whose checkpoints lie unusually far apart."""
    return _entered(replace(current(), step_price=step_price))


def _attempt(function: Callable[[Item], Output], step_price: int, item: Item) -> tuple[Output, int] | None:
    """The function's output and its price, or None if it proves long."""
    meter = Meter(_LONG_ITEM)
    try:
        with metered(meter), priced(step_price):
            return function(item), meter.spent
    except Exhausted:
        return None


@contextmanager
def controlled(
    *,
    timeout: float | None = None,
    limits: Limits | None = None,
    progress: Callable[[Progress], object] | None = None,
    executor: Executor | None = None,
) -> Iterator[Limits]:
    """Apply a timeout, limits, a progress callback and an executor to all of qpgen's work inside the block.

    Blocks nest: what is not given is inherited, and the earlier deadline wins. Yields the limits in force.
    """
    with _entered(_inner_job(timeout, limits, progress, executor)) as job:
        yield job.limits


def _inner_job(
    timeout: float | None = None,
    limits: Limits | None = None,
    progress: Callable[[Progress], object] | None = None,
    executor: Executor | None = None,
) -> Job:
    if limits is not None and not isinstance(limits, Limits):
        raise InputError(f"limits must be a qpgen.Limits, not {type(limits).__name__}")
    if progress is not None and not callable(progress):
        raise InputError("progress must be a function, such as print; it is called with a qpgen.Progress")
    outer = current()
    job = Job(
        limits or outer.limits, outer.deadline, outer.timeout, progress or outer.progress, executor or outer.executor
    )
    job.meter, job.step_price = outer.meter, outer.step_price
    if timeout is not None:
        if not isinstance(timeout, int | float) or not timeout >= 0:
            raise InputError(f"timeout must be a non-negative number of seconds, not {timeout!r}")
        if (deadline := time.monotonic() + timeout) < job.deadline:
            job.deadline, job.timeout = deadline, timeout
    return job


def controlled_call(call: str, controls: Controls) -> AbstractContextManager[Job]:
    """`controlled`, for the spare keywords of a deriving call."""
    for keyword in controls:
        if keyword not in Controls.__optional_keys__:
            raise TypeError(f"{call}() got an unexpected keyword argument '{keyword}'")
    return _entered(_inner_job(**controls))


def inherited(limits: Limits | None) -> AbstractContextManager[Job]:
    """For work that a result does later: the limits it was derived under, unless the caller has set others."""
    return _entered(_inner_job(limits=limits if current().limits == _DEFAULT_LIMITS else None))
