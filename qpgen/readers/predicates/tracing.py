"""Calls a function once for each way through its branches."""

from __future__ import annotations

from collections.abc import Callable
from typing import NoReturn

from qpgen.control import current
from qpgen.errors import InputError, LimitError, QpgenError
from qpgen.polyhedra.domain import Logic
from qpgen.readers.nests.arithmetic import Arithmetic
from qpgen.readers.nests.values import FALSE, TRUE, both, either, negation

# Each way is a piece of the set, and more pieces than this take too long to count; by judgement.
_MOST_WAYS = 512
# The branches on one way. It ends a loop whose length is symbolic; by judgement.
_MOST_BRANCHES = 100


class Tracer:
    def __init__(self, everywhere: Arithmetic) -> None:
        self._everywhere = everywhere
        self._script: list[tuple[Logic, bool]] = []
        """The tests that the present call is to meet first, and their answers."""
        self._pending: list[list[tuple[Logic, bool]]] = []
        self._taken: list[Logic] = []
        self._failure: QpgenError | None = None
        self.is_like_python = True
        """Whether all operations so far mean the same for plain integers."""

    @property
    def arithmetic(self) -> Arithmetic:
        return self._everywhere.where(*self._taken)

    def fail(self, error: QpgenError) -> NoReturn:
        """The first error is kept, since the predicate or a library may catch it."""
        self._failure = self._failure or error
        raise error

    def decide(self, test: Logic) -> bool:
        """The truth of a test on this way. If the other is possible too, a later call will get that."""
        try:
            arithmetic, position = self.arithmetic, len(self._taken)
            if test == TRUE or not arithmetic.is_possible(negation(test)):
                return True
            if test == FALSE or not arithmetic.is_possible(test):
                return False
        except QpgenError as error:
            self.fail(error)
        if position == _MOST_BRANCHES:
            self.fail(
                InputError(
                    f"the predicate takes more than {_MOST_BRANCHES} branches; does a loop depend on its arguments?"
                )
            )
        if position == len(self._script):
            self._pending.append([*self._script, (test, False)])
            self._script.append((test, True))
        expected, answer = self._script[position]
        if expected != test:
            self.fail(InputError("the predicate does not do the same each time that it is called"))
        self._taken.append(test if answer else negation(test))
        return answer

    def explore(self, call: Callable[[], Logic]) -> Logic:
        """Where the outcome of a call holds, over all ways."""
        self._pending, ways = [[]], list[Logic]()
        while self._pending:
            current().checkpoint()
            if len(ways) == _MOST_WAYS:
                raise LimitError(
                    f"the predicate has more than the limit of {_MOST_WAYS} ways through it; "
                    "use & and | for 'and' and 'or'"
                )
            self._script, self._taken = self._pending.pop(), []
            try:
                outcome = call()
            except Exception as error:
                if self._failure is error or (self._failure is None and isinstance(error, QpgenError)):
                    raise
                raise self._failure or InputError(
                    f"the predicate failed on symbolic integers: {type(error).__name__}: {error}"
                ) from error
            if self._failure:
                raise self._failure
            if len(self._taken) < len(self._script):
                raise InputError("the predicate does not do the same each time that it is called")
            ways.append(both(*self._taken, outcome))
        return either(*ways)
