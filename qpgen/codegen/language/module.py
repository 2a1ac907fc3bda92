"""One emitted file: its routines, tables and constants, without what nothing uses."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from qpgen.codegen.language.statements import (
    Array,
    Assign,
    For,
    If,
    Let,
    Role,
    Routine,
    Statement,
    Type,
    Var,
    While,
    used,
)
from qpgen.errors import InputError


@dataclass
class Module:
    """One emitted file. Functions come after those that they call."""

    name: str
    budget: int
    """How many operands of straight-line code one counter may have, in all its functions."""
    notes: list[str] = field(default_factory=list)
    """The lines of the opening comment."""
    constants: list[tuple[str, int, str]] = field(default_factory=list)
    """Name, value and meaning of each number that users may need."""
    denominators: dict[str, int] = field(default_factory=dict)
    """For each counter, what its values must be divided by."""
    boxes: dict[str, Sequence[tuple[int, int]]] = field(default_factory=dict)
    """For some counters, a range of each parameter in which the fast function needs no check."""
    tables: list[Array] = field(default_factory=list)
    functions: list[Routine] = field(default_factory=list)
    _shared: dict[str, Routine] = field(default_factory=dict)

    def add(self, function: Routine) -> Routine:
        _drop_dead_code(function.body, set())
        self.functions.append(function)
        return function

    def shared(self, suffix: str, write: Callable[[str], Routine]) -> Routine:
        """A helper that all counters of the module use. `write` makes it from its name, when first asked for."""
        name = f"{self.name}_{suffix}"
        if name not in self._shared:
            self._shared[name] = self.add(write(name))
        return self._shared[name]

    def keep(self, wanted: Callable[[Routine], bool]) -> None:
        """Drop all but the public routines that are wanted, and what those need."""
        needed: set[Var | Array | Routine] = {x for x in self.functions if x.role is Role.PUBLIC and wanted(x)}
        for function in reversed(self.functions):
            needed |= function.uses if function in needed else set()
        self.functions = [function for function in self.functions if function in needed]
        self.tables = [table for table in self.tables if table in needed]

    def in_reading_order(self) -> list[Routine]:
        """What users call, then what runs often, and last the cold machinery."""
        public = [function for function in self.functions if function.role is Role.PUBLIC]
        helpers = [function for function in reversed(self.functions) if function.role is not Role.PUBLIC]
        return [*public, *sorted(helpers, key=lambda function: function.role in (Role.COLD, Role.HELPER))]

    def table(self, stem: str, kind: Type, entries: Sequence[float]) -> Array:
        entries = entries or [0]
        for table in self.tables:
            if table.type is kind and table.entries == entries:
                return table
        self.tables.append(Array(kind, f"{self.name}_{stem}{len(self.tables)}", entries=entries))
        return self.tables[-1]

    def symbols(self) -> list[str]:
        constants = [name for name, _, _ in self.constants]
        return [function.name for function in self.functions] + [table.name for table in self.tables] + constants

    def check_symbols(self) -> None:
        symbols = [*self.symbols(), f"{self.name}_bits", f"{self.name}_double"]  # C's own helpers
        if clash := next((symbol for symbol in symbols if symbols.count(symbol) > 1), None):
            raise InputError(f"two of these counters need the name '{clash}'; rename one")

    def function(self, name: str) -> Routine:
        return next(function for function in self.functions if function.name == name)


def _drop_dead_code(block: list[Statement], live: set[Var | Array | Routine]) -> None:
    """Remove the variables that nothing reads; compilers warn about them."""
    kept: list[Statement] = []
    for statement in reversed(block):
        if isinstance(statement, If):
            _drop_dead_code(statement.then, live)
            _drop_dead_code(statement.otherwise, live)
            live |= used([statement._replace(then=[], otherwise=[])])
        elif isinstance(statement, Let | Assign) and statement.target not in live:
            continue
        else:
            needs = used([statement])
            while isinstance(statement, For | While):  # whatever the loop reads is live throughout it
                _drop_dead_code(statement.body, live | needs)
                if needs == (needs := used([statement])):
                    break
            live |= needs
        kept.append(statement)
    block[:] = reversed(kept)
