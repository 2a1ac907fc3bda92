"""Control flow: the condition under which each statement is reached."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import Generic, NamedTuple, TypeAlias, TypeVar

from qpgen.control import current
from qpgen.errors import InputError, LimitError
from qpgen.polyhedra.domain import Logic, variable
from qpgen.quasipoly.affine import Affine
from qpgen.readers.nests.arithmetic import Arithmetic
from qpgen.readers.nests.domains import Loop
from qpgen.readers.nests.parameters import Parameters
from qpgen.readers.nests.store import Content, Store
from qpgen.readers.nests.values import FALSE, TRUE, Choice, both, branches, conditional, either, negation
from qpgen.readers.tokens import MOST_NESTING

Node = TypeVar("Node")

When: TypeAlias = Logic | InputError
"""The condition under which something happens, or the reason that it is not known."""

# Calls of the file's own functions that one call may lead to. It ends recursion, and suits helpers; by judgement.
_MOST_CALLS = 20


class Place(NamedTuple):
    given: Logic = TRUE
    """What may be relied on without being part of the domain: an assumption, or the place of a function's caller."""
    loops: tuple[Loop, ...] = ()
    known: Logic = TRUE
    """Holds whenever the place is reached; and just then, unless there is a refusal."""
    refusal: InputError | None = None
    source: str | None = None
    """The text of the outermost loop."""

    def only(self, when: When) -> Place:
        if isinstance(when, InputError):
            return self._replace(refusal=self.refusal or when)
        return self._replace(known=both(self.known, when))

    def next_counter(self) -> str:
        current().limits.check("dimension", len(self.loops) + 1)
        return variable(len(self.loops))

    def inside(self, loop: Loop, runs: Logic) -> Place:
        return self._replace(loops=(*self.loops, loop)).only(runs)

    def quoting(self, lines: Sequence[str]) -> Place:
        return self._replace(source=self.source or textwrap.dedent("\n".join(lines)).strip())


class Site(NamedTuple):
    """A statement, before it has a name and a domain."""

    line: int
    code: str
    place: Place
    parameters: Parameters
    label: str = ""
    gives_way: bool = False
    """Whether it only prepares for other statements, as a declaration does."""
    is_listed: bool = True
    """False for one that sets integers which qpgen follows. Those are part of the bounds."""
    has_numbers_for_names: bool = False
    """Whether it could be read only with the values of constants that would else be parameters."""


def shortened(text: str) -> str:
    text = " ".join(text.split())
    return text if len(text) <= 50 else f"{text[:47]}..."


class Walk(Generic[Node]):
    """A language gives `_visit`, which records the statements in a node and says when control goes on to the next."""

    def __init__(self, store: Store, calls: list[object] | None) -> None:
        """With `calls`, it walks a function for the sake of those that have led to it."""
        self.sites: list[Site] = []
        self.returns: list[tuple[Place, Content]] = []
        self._store, self._calls, self._depth = store, calls, 0

    def _visit(self, node: Node, place: Place) -> When:
        raise NotImplementedError

    def visit(self, node: Node, place: Place) -> When:
        current().checkpoint()
        self._depth += 1
        if self._depth > 2 * MOST_NESTING:
            raise LimitError(f"statements nest deeper than the limit of {MOST_NESTING} levels")
        when = self._visit(node, place)
        self._depth -= 1
        return when

    def arithmetic(self, place: Place) -> Arithmetic:
        return Arithmetic(self._store.parameters, both(place.given, place.known))

    def sequence(self, nodes: Iterable[Node], place: Place) -> When:
        through = Place()
        for node in nodes:
            when = self.visit(node, place)
            place, through = place.only(when), through.only(when)
        return through.refusal or through.known

    def branch(self, test: When, arms: Sequence[Callable[[Place], When]], place: Place) -> When:
        """An `if` and its `else`."""
        store = self._store
        before = store.snapshot()
        then = arms[0](place.only(test))
        after, store.scopes = store.scopes, before
        otherwise = arms[1](place.only(test if isinstance(test, InputError) else negation(test)))
        if otherwise == FALSE:
            store.scopes = after
        elif then != FALSE:
            store.merge(test, after)
        if then == otherwise or isinstance(then, InputError):
            return then
        if isinstance(otherwise, InputError):
            return otherwise
        return test if isinstance(test, InputError) else branches(test, then, otherwise)

    def _calls_with(self, call: object) -> list[object]:
        """The walks that one call leads to share the list."""
        calls = [] if self._calls is None else self._calls
        calls.append(call)
        if len(calls) > _MOST_CALLS:
            raise InputError(f"it leads to more than {_MOST_CALLS} calls")
        return calls

    def when_returning(self, *others: When) -> Logic:
        """The condition under which a function whose body has been walked reaches a `return`, or one of `others`."""
        ways = [*others, *(place.refusal or place.known for place, _ in self.returns)]
        for way in ways:
            if isinstance(way, InputError):
                raise way
        return either(*(way for way in ways if not isinstance(way, InputError)))

    def returned(self) -> Content:
        """The value of a function whose body has been walked, and always ends in a `return`."""
        value: Content = None
        for place, result in reversed(self.returns):
            if isinstance(result, InputError):
                raise result
            if self.returns[1:] and not isinstance(result := self._store.as_value(result), Affine | Choice):
                raise InputError("what it returns is no integer, and depends on a branch")
            value = result if value is None else conditional(place.known, result, value)
        if value is None:
            raise InputError("it returns nothing")
        return value
