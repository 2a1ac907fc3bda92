"""One emitted file: its routines, tables and constants, without what nothing uses."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from qpgen.codegen.language.statements import (
    Array,
    Assign,
    For,
    If,
    Let,
    Return,
    Role,
    Routine,
    Statement,
    Type,
    Var,
    While,
    used,
)
from qpgen.errors import InputError

C_HELPERS = ("bits", "double", "bits32", "float", "sqrt", "sqrtf")
"""The suffixes of the functions that a header has beside the routines."""


class Target(NamedTuple):
    """What a backend wants of its statements."""

    budget: int
    """How many operands of straight-line code one counter may have, in all its functions."""
    elementwise: bool = False
    """Whether they are for array libraries. Only the fast functions can be."""
    masks: bool = False
    """Whether a choice is always to be made by masks, for speed, and never written as one for the reader's sake."""
    tables: bool = True
    """Whether a look-up is cheap."""
    macros: bool = False
    """Whether a ranking's walk is to be a loop macro."""


class LoopMacro(NamedTuple):
    """A `for` over ranks. Its state is an array: the point, the length of its run, two ranks and the parameters."""

    name: str
    params: tuple[str, ...]
    variables: tuple[str, ...]
    step: int
    """From one last coordinate to the next within a run."""
    advance: Routine
    """Moves the state to the next run, and says whether there is one."""


@dataclass
class Module:
    """One emitted file. Functions come after those that they call."""

    name: str
    target: Target
    notes: list[str] = field(default_factory=list)
    """The lines of the opening comment."""
    constants: list[tuple[str, int, str]] = field(default_factory=list)
    """Name, value and meaning of each number that users may need."""
    macros: list[LoopMacro] = field(default_factory=list)
    tables: list[Array] = field(default_factory=list)
    functions: list[Routine] = field(default_factory=list)
    _shared: dict[str, Routine] = field(default_factory=dict)

    def add(self, function: Routine) -> Routine:
        _drop_dead_code(function.body, function.uses)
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
        needed |= {macro.advance for macro in self.macros}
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
        constants = [name for name, _, _ in self.constants] + [macro.name for macro in self.macros]
        return [function.name for function in self.functions] + [table.name for table in self.tables] + constants

    def check_symbols(self) -> None:
        symbols = [*self.symbols(), *(f"{self.name}_{suffix}" for suffix in C_HELPERS)]
        if clash := next((symbol for symbol in symbols if symbols.count(symbol) > 1), None):
            raise InputError(f"two of these counters need the name '{clash}'; rename one")

    def function(self, name: str) -> Routine:
        return next(function for function in self.functions if function.name == name)


def _drop_dead_code(block: list[Statement], live: set[Var | Array | Routine]) -> None:
    """Remove the variables that nothing reads; compilers warn about them."""
    kept: list[Statement] = []
    end = next((i + 1 for i, statement in enumerate(block) if isinstance(statement, Return)), len(block))
    for statement in reversed(block[:end]):
        if isinstance(statement, Let | Assign) and statement.target not in live:
            continue
        if isinstance(statement, If):
            _drop_dead_code(statement.then, live)
            _drop_dead_code(statement.otherwise, live)
            live |= used([statement._replace(then=[], otherwise=[])])
        elif isinstance(statement, For | While):
            # What an earlier round may have assigned is live throughout the loop.
            live |= used([statement._replace(body=[])])
            live |= (carried := _carried(statement.body)) and carried & used([statement])
            _drop_dead_code(statement.body, live)
        else:
            live |= used([statement])
        kept.append(statement)
    block[:] = reversed(kept)


def _carried(block: list[Statement]) -> set[Var]:
    """The variables from outside the block that it assigns to."""
    found: set[Var] = set()
    for statement in block:
        if isinstance(statement, Assign):
            found.add(statement.target)
        elif isinstance(statement, If | For | While):
            found |= _carried(statement.then + statement.otherwise if isinstance(statement, If) else statement.body)
    return found - {statement.target for statement in block if isinstance(statement, Let)}
