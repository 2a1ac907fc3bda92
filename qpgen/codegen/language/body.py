"""Writes the statements of a function, with Python's `with` for their blocks."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from qpgen.codegen.language.statements import (
    Allocate,
    Array,
    Assign,
    Attempt,
    Expr,
    For,
    If,
    Let,
    Literal,
    Return,
    Routine,
    Run,
    Statement,
    Store,
    Type,
    Var,
    While,
    as_index,
    literal,
)


class Body:
    """Collects the statements of a function."""

    def __init__(self) -> None:
        self.statements: list[Statement] = []
        self._block = self.statements
        self._serial: Counter[str] = Counter()
        self._conversions: dict[tuple[Var, Type], Var] = {}
        self._mutable: set[Var] = set()

    def let(self, name: str, value: Expr, comment: str = "") -> Var:
        target = Var(value.type, name)
        self._block.append(Let(target, value, False, comment))
        return target

    def numbered(self, stem: str) -> str:
        self._serial[stem] += 1
        return f"{stem}{self._serial[stem] - 1}"

    def named(self, stem: str, value: Expr, comment: str = "") -> Expr:
        """The value as a numbered constant, unless it is as short as one already."""
        return value if isinstance(value, Var | Literal) else self.let(self.numbered(stem), value, comment)

    def converted(self, value: Expr, kind: Type) -> Expr:
        """The value as another type. A variable is converted once in each block, under a name like its own."""
        if not isinstance(value, Var) or value.type is kind:
            return value.to(kind)
        if value in self._mutable:
            return self.let(f"u{value.name}", value.to(kind))
        if (value, kind) not in self._conversions:
            self._conversions[value, kind] = self.let(f"u{value.name}{'32' * (kind is Type.U32)}", value.to(kind))
        return self._conversions[value, kind]

    def run(self, call: Expr) -> None:
        self._block.append(Run(call))

    def var(self, name: str, value: Expr, comment: str = "") -> Var:
        """A variable that `assign` may change."""
        target = Var(value.type, name)
        self._block.append(Let(target, value, True, comment))
        self._mutable.add(target)
        return target

    def assign(self, target: Var, value: Expr) -> None:
        assert target.type is value.type
        self._block.append(Assign(target, value))

    def store(self, array: Array, index: Expr | int, value: Expr) -> None:
        assert array.type is value.type
        self._block.append(Store(array, as_index(index), value))

    def allocate(self, name: str, kind: Type, size: int) -> Array:
        array = Array(kind, name, writable=True)
        self._block.append(Allocate(array, max(size, 1)))
        return array

    def attempt(self, name: str, function: Routine, *arguments: Expr | Array) -> tuple[Var, Var]:
        assert function.output is not None
        status, output = Var(Type.STATUS, f"{name}_status"), Var(function.output, name)
        self._block.append(Attempt(status, output, function, arguments))
        return status, output

    def finish(self, value: Expr | int | None = None, output: Expr | None = None) -> None:
        """Return. A plain number is a status."""
        self._block.append(Return(literal(value, Type.STATUS) if isinstance(value, int) else value, output))

    @contextmanager
    def _inside(self, block: list[Statement]) -> Iterator[None]:
        outer, self._block, conversions = self._block, block, dict(self._conversions)
        yield
        self._block, self._conversions = outer, conversions

    @contextmanager
    def when(self, condition: Expr) -> Iterator[None]:
        self._block.append(statement := If(condition, [], []))
        with self._inside(statement.then):
            yield

    @contextmanager
    def otherwise(self, condition: Expr | None = None) -> Iterator[None]:
        """The `else`, or with a condition the `else if`, of the chain that was just written."""
        last = self._block[-1]
        while isinstance(last, If) and last.otherwise:
            last = last.otherwise[-1]
        assert isinstance(last, If)
        if condition is not None:
            last.otherwise.append(last := If(condition, [], []))
        with self._inside(last.otherwise if condition is None else last.then):
            yield

    @contextmanager
    def loop(
        self, name: str, start: Expr | int, stop: Expr | int, merged: Var | None = None, lanes: int | None = None
    ) -> Iterator[Var]:
        self._block.append(statement := For(Var(Type.U64, name), as_index(start), as_index(stop), [], merged, lanes))
        with self._inside(statement.body):
            yield statement.counter

    @contextmanager
    def repeat(self, condition: Expr, rounds: int | None = None) -> Iterator[None]:
        self._block.append(statement := While(condition, [], rounds))
        with self._inside(statement.body):
            yield
