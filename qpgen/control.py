"""Limits, deadlines, progress and executors for long work.

A deriving call opens a `Job`; code at any depth reaches it through `current()`. The job lives in a context
variable, so threads do not share one.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, NamedTuple, TypedDict, TypeVar

from qpgen.errors import InputError, LimitError, QpgenError

if TYPE_CHECKING:
    from concurrent.futures import Executor, Future

Item = TypeVar("Item")
Output = TypeVar("Output")

_POLL_SECONDS = 0.05
_REPORT_SECONDS = 0.1
_MOST_CHUNKS = 64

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


@dataclass
class Job:
    limits: Limits = _DEFAULT_LIMITS
    deadline: float = math.inf
    timeout: float | None = None
    progress: Callable[[Progress], object] | None = None
    executor: Executor | None = None
    _latest: Progress | None = None
    _reported_at: float = 0.0

    def checkpoint(self) -> None:
        """Stop here if the time is up. Otherwise repeat the latest progress now and then, as a sign of life."""
        if self.timeout is not None and time.monotonic() > self.deadline:
            raise LimitError(
                f"the timeout of {self.timeout:g} s was hit; raise timeout= or --timeout, fix some parameters, "
                "or use approximate or leading_terms with a small k"
            )
        if self.progress and self._latest and (now := time.monotonic()) - self._reported_at > _REPORT_SECONDS:
            self._reported_at = now
            self.progress(self._latest)

    def report(self, stage: str, done: int, total: int | None = None) -> None:
        """A checkpoint with news. The start and the end of a stage always reach the callback."""
        if self.progress:
            if self._latest is None or stage != self._latest.stage or done == total:
                self._reported_at = -math.inf
            self._latest = Progress(stage, done, total)
        self.checkpoint()

    def map(self, stage: str, function: Callable[[Item], Output], items: Sequence[Item]) -> Iterator[Output]:
        """`function` of each item, in order, on the executor if there is one."""
        self.report(stage, 0, len(items))
        outputs = map(function, items) if self.executor is None else self._scatter(self.executor, function, items)
        for done, output in enumerate(outputs, 1):
            self.report(stage, done, len(items))
            yield output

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
            self.checkpoint()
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


@contextmanager
def _entered(job: Job) -> Iterator[Job]:
    token = _CURRENT.set(job)
    try:
        yield job
    finally:
        _CURRENT.reset(token)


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
    if limits is not None and not isinstance(limits, Limits):
        raise InputError(f"limits must be a qpgen.Limits, not {type(limits).__name__}")
    if progress is not None and not callable(progress):
        raise InputError("progress must be a function, such as print; it is called with a qpgen.Progress")
    outer = current()
    job = Job(
        limits or outer.limits, outer.deadline, outer.timeout, progress or outer.progress, executor or outer.executor
    )
    if timeout is not None:
        if not isinstance(timeout, int | float) or not timeout >= 0:
            raise InputError(f"timeout must be a non-negative number of seconds, not {timeout!r}")
        if (deadline := time.monotonic() + timeout) < job.deadline:
            job.deadline, job.timeout = deadline, timeout
    with _entered(job):
        yield job.limits


def controlled_call(call: str, controls: Controls) -> AbstractContextManager[Limits]:
    """`controlled`, for the spare keywords of a deriving call."""
    for keyword in controls:
        if keyword not in Controls.__optional_keys__:
            raise TypeError(f"{call}() got an unexpected keyword argument '{keyword}'")
    return controlled(**controls)


def inherited(limits: Limits | None) -> AbstractContextManager[Limits]:
    """For work that a result does later: the limits it was derived under, unless the caller has set others."""
    return controlled(limits=limits if current().limits == _DEFAULT_LIMITS else None)
