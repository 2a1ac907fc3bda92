"""Runs a command. Results go to standard output, and everything else to standard error."""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import time
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing.connection import Connection

from qpgen.cli.arguments import parser
from qpgen.cli.commands import COMMANDS, Mismatch
from qpgen.cli.orphans import end_when_closed
from qpgen.control import Limits, Progress, controlled
from qpgen.errors import InputError, LimitError, QpgenError, UnboundedError
from qpgen.records.atomic import write_atomically

_EXIT_CODES = {InputError: 3, UnboundedError: 4, LimitError: 5, Mismatch: 6, QpgenError: 1}
_QUIET_SECONDS = 0.5  # before progress is shown, so that quick commands print none


class _StatusLine:
    """Shows progress on one line of the terminal, once the work has taken long enough to wonder about."""

    def __init__(self) -> None:
        self._start, self._shown = time.monotonic(), False

    def __call__(self, progress: Progress) -> None:
        if (seconds := time.monotonic() - self._start) > _QUIET_SECONDS:
            amount = f"{progress.done}/{progress.total}" if progress.total else progress.done or ""
            print(f"\rqpgen: {progress.stage} {amount} ({seconds:.0f} s)\x1b[K", end="", file=sys.stderr, flush=True)
            self._shown = True

    def clear(self) -> None:
        if self._shown:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)


def _start_worker(watched: Connection, held: Connection) -> None:
    """Ctrl-C is the parent's to handle. Only the parent keeps `held` open, so the worker ends when the parent does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    held.close()
    if os.name == "posix":
        end_when_closed(os.dup(watched.fileno()))


@contextmanager
def _workers(jobs: int) -> Iterator[Executor | None]:
    if jobs == 1:
        yield None
        return
    lifeline = multiprocessing.Pipe(duplex=False)
    pool = ProcessPoolExecutor(jobs, initializer=_start_worker, initargs=lifeline)
    others = set(multiprocessing.active_children())
    try:
        yield pool
    finally:  # after Ctrl-C or a timeout, nobody waits for the work under way
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        pool.shutdown(cancel_futures=True)
        for end in lifeline:
            end.close()


def _run(args: Namespace) -> str | bytes:
    given = {name.removeprefix("max_"): value for name, value in vars(args).items() if name.startswith("max_")}
    status = _StatusLine()
    progress = status if sys.stderr and sys.stderr.isatty() and not args.quiet else None
    try:
        with (
            _workers(args.jobs) as executor,
            controlled(timeout=args.timeout, limits=Limits(**given), progress=progress, executor=executor),
        ):
            return COMMANDS[args.command](args)
    except MemoryError:
        raise LimitError("the machine's memory ran out; fix some parameters, or approximate") from None
    except RecursionError:
        raise LimitError("the input nests too deeply") from None
    finally:
        status.clear()


def _deliver(output: str | bytes, path: str | None) -> None:
    if path not in (None, "-"):
        write_atomically(path, output)
        return
    if sys.stdout is None:
        raise QpgenError("cannot write to standard output: it is closed")
    try:
        sys.stdout.buffer.write(output.encode() if isinstance(output, str) else output)
        sys.stdout.buffer.flush()
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python would complain again on exit
        if not isinstance(error, BrokenPipeError):
            raise QpgenError(f"cannot write to standard output: {error.strerror}") from None


def main(argv: Sequence[str] | None = None) -> int:
    args = parser().parse_args(argv)
    sys.set_int_max_str_digits(0)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(f"qpgen: {message}", file=sys.stderr)
            _deliver(_run(args), args.output)
    except QpgenError as error:
        print(f"qpgen: {error}", file=sys.stderr)
        return next(code for kind, code in _EXIT_CODES.items() if isinstance(error, kind))
    except KeyboardInterrupt:
        print("qpgen: interrupted", file=sys.stderr)
        return 130
    return 0
