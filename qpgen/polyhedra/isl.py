"""What qpgen asks of isl: disjoint pieces without quantifiers, and the extremes of a coordinate.

Questions are text, under neutral names. Each thread has its own context, since isl's are not
thread-safe. isl cannot be interrupted, so a question that outlasts a small budget moves to a child process, which
a timeout or Ctrl-C can kill.
"""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from functools import partial
from math import lcm
from tempfile import TemporaryFile
from typing import Any, TypeAlias

import islpy

from qpgen.control import current
from qpgen.errors import QpgenError
from qpgen.polyhedra.domain import And, Logic, as_conjunction, conditions_of
from qpgen.polyhedra.isl_notation import Isl, from_neutral_names, read_conditions, read_form, set_text, with_opaque
from qpgen.quasipoly.conditions import Condition, Conditions, substituted
from qpgen.quasipoly.polynomial import Polynomial

Question: TypeAlias = Callable[[], Any]
"""Work for isl. It can be pickled, and so can its answer, which is not None."""

_FIRST_OPERATIONS, _MOST_OPERATIONS = 10_000, 10_000_000  # repeated work, against a late timeout; by judgement
_SECONDS_IN_PROCESS = 0.2  # about what a child process takes to start
_FREE_PRICE, _FREE_OPERATIONS = 16_000, 3000  # a race's first round: enough for most sets from compilers, as measured
_local = threading.local()


def context() -> Isl:
    if not hasattr(_local, "context"):
        _local.context = islpy.Context()
    return _local.context


def _pieces(points: Isl) -> list[Conditions]:
    return [read_conditions(piece) for piece in points.compute_divs().make_disjoint().get_basic_sets()]


def _answer(question: str, text: str) -> Any:
    points = islpy.Set.read_from_str(context(), text)
    if question == "empty":
        return points.is_empty()
    if question == "pieces":
        return _pieces(points)
    extreme = points.dim_min(0) if question == "min" else points.dim_max(0)
    return [(piece, read_form(value)) for where, value in extreme.get_pieces() for piece in _pieces(where)]


def _ask(question: str, text: str, price: int = 1) -> Any:
    return ask(partial(_answer, question, text), price)


def _operation_price(logic: Logic, free: Collection[str]) -> int:
    """isl's numbers grow with unrelated coefficients of quantified variables.

    Measured: an operation takes under 1 microsecond with none, and up to 100 with three of a few hundred.
    """
    terms = (term for condition in conditions_of(logic) for term in condition.form.terms.items())
    sizes = {1, *[abs(a) for x, a in terms if type(x) is str and x not in free]}
    return 1 + min((lcm(*sizes) // max(sizes)).bit_length() - 1, 16) ** 2 // 2


def ask(question: Question, price: int = 1) -> Any:
    """isl's operations differ widely in cost, so the budget grows only while they prove to be quick.

    A meter is charged `price` for each operation. It pays before each further round; for a short one, half.
    """
    job, operations, seconds = current(), max(_FREE_PRICE // price, _FREE_OPERATIONS), 0.0
    while job.is_metered:  # the meter must see the same rounds every time, so the clock only decides where they run
        start, round_ = time.monotonic(), partial(_afresh, operations, question)
        (answer,) = _ask_child(round_) if seconds > _SECONDS_IN_PROCESS else round_()
        if answer is not None:
            job.checkpoint(_FREE_PRICE // 4)
            return answer
        operations, seconds = 4 * operations, time.monotonic() - start
        job.checkpoint(operations * price // (2 if operations <= 4 * _FREE_PRICE else 1))
    operations = _FIRST_OPERATIONS
    while True:
        start = time.monotonic()
        if (answer := within_operations(operations, question)) is not None:
            return answer
        job.checkpoint(0)
        growth = min(_SECONDS_IN_PROCESS / max(time.monotonic() - start, 1e-6), 16)
        if growth < 2 or operations > _MOST_OPERATIONS:
            return _ask_child(question)
        operations = int(operations * growth)


def _afresh(operations: int, question: Question) -> tuple[Any | None]:
    """The answer in a new context: one that has been used keeps spare memory, and so needs fewer operations."""
    used, _local.context = context(), islpy.Context()
    try:
        return (within_operations(operations, question),)
    finally:
        _local.context = used


def within_operations(operations: int, question: Question) -> Any | None:
    isl = context()
    isl.reset_operations()
    isl.set_max_operations(operations)
    try:
        answer = question()
        islpy.BasicSet.read_from_str(isl, "{ [0] }")  # fails if isl ran out of operations without saying so
    except islpy.Error:
        return None
    finally:
        isl.set_max_operations(0)
    return answer


def _ask_child(question: Question) -> Any:
    """Files carry the question and the answer, since a pipe that nobody drains would block either side."""
    command = [sys.executable, "-P", "-c", f"from {__name__} import _serve; _serve()"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with TemporaryFile() as asked, TemporaryFile() as answer, TemporaryFile() as complaints:
        pickle.dump(question, asked)
        asked.seek(0)
        with subprocess.Popen(command, stdin=asked, stdout=answer, stderr=complaints, env=environment) as child:
            try:
                while child.returncode is None:
                    current().report("eliminating quantifiers", 0, price=0)
                    with suppress(subprocess.TimeoutExpired):
                        child.wait(0.05)
            finally:
                child.kill()
        answer.seek(0)
        complaints.seek(0)
        if child.returncode:
            complaint = complaints.read().decode(errors="replace").strip().rpartition("\n")[2]
            raise QpgenError(f"isl failed on this set: {complaint or 'its process died'}")
        return pickle.load(answer)


def disjoint_pieces(logic: Logic, params: Sequence[str], variables: Sequence[str]) -> list[Conditions]:
    """Disjoint conjunctions, floors allowed, with the same integer points as `logic`."""
    if (conditions := as_conjunction(logic)) is not None:
        return [conditions]
    params = with_opaque(logic, params)
    naming = from_neutral_names(params, variables)
    found = _ask("pieces", set_text(logic, params, variables), _operation_price(logic, {*params, *variables}))
    pieces = (substituted(piece, naming) for piece in found)
    return [piece for piece in pieces if piece is not None]


def has_integer_point(conditions: Sequence[Condition], names: Sequence[str]) -> bool:
    logic = And(tuple(conditions))
    return not _ask("empty", set_text(logic, (), with_opaque(logic, names)))


def extreme(
    which: str, logic: Logic, params: Sequence[str], variables: Sequence[str]
) -> list[tuple[Conditions, Polynomial]]:
    """The `min` or `max` of the first variable, on disjoint pieces. It is 0 outside them."""
    params = with_opaque(logic, params)
    naming = from_neutral_names(params, ())
    return [
        (renamed, Polynomial.of(naming(value)))
        for conditions, value in _ask(which, set_text(logic, params, variables))
        if (renamed := substituted(conditions, naming)) is not None
    ]


def integer_points(logic: Logic, variables: Sequence[str]) -> list[tuple[int, ...]]:
    """All points of a small set without parameters, by isl's own scan."""
    found: list[tuple[int, ...]] = []

    def keep(point: Isl) -> None:
        current().checkpoint()
        found.append(tuple(point.get_coordinate_val(islpy.dim_type.set, i).to_python() for i in range(len(variables))))

    islpy.Set.read_from_str(context(), set_text(logic, (), variables)).foreach_point(keep)
    return found


def _serve() -> None:
    """The child process."""
    pickle.dump(pickle.load(sys.stdin.buffer)(), sys.stdout.buffer)
