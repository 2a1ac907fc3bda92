"""What a user asks of the compiler, besides the results to compile."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from qpgen.errors import InputError
from qpgen.ir.pipeline import Ranges, read_ranges
from qpgen.records.function import Function
from qpgen.records.numbering import Numbering

FUNCTIONS = ("fast", "checked", "batch")


class Request(NamedTuple):
    backend: str
    ranges: Ranges | None = None
    triple: str | None = None
    functions: Sequence[str] | None = None

    def checked(self, records: Iterable[Function | Numbering]) -> Request:
        """The same request in its standard form, or an error that says what is wrong with it."""
        if self.triple is not None and self.backend != "llvm":
            raise InputError("a target triple applies only to the llvm backend")
        if self.backend == "python" and (self.ranges or self.functions is not None):
            raise InputError(
                "plain Python is one function that is exact for every input; it takes no ranges or functions"
            )
        params = {param for record in records for param in record.params}
        return self._replace(functions=_read_functions(self.functions), ranges=read_ranges(self.ranges or {}, params))


def _read_functions(functions: Sequence[str] | None) -> list[str] | None:
    names = [functions] if isinstance(functions, str) else functions
    if names is not None and not (isinstance(names, Collection) and names and all(x in FUNCTIONS for x in names)):
        raise InputError(f"functions must list some of {', '.join(FUNCTIONS)}, not {functions!r}")
    return None if names is None else [name for name in FUNCTIONS if name in names]
