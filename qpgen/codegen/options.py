"""What a user asks of the compiler, besides the results to compile."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

from qpgen.errors import InputError
from qpgen.ir.pipeline import Ranges, declared_box, read_ranges
from qpgen.records.function import Function
from qpgen.records.numbering import Numbering

FUNCTIONS = ("fast", "checked", "batch")


class Options(NamedTuple):
    backend: str
    ranges: Ranges | None = None
    triple: str | None = None
    functions: Sequence[str] | None = None

    def checked(self, records: Collection[Function | Numbering], accepted: Collection[str]) -> Options:
        """The same options in their standard form, or an error that says what is wrong with them."""
        for name, value in zip(self._fields[1:], self[1:], strict=True):
            if name not in accepted and value not in (None, {}):
                raise InputError(f"the {self.backend} backend takes no {name}")
        ranges = read_ranges(self.ranges or {}, {param for record in records for param in record.params})
        for function in (record if isinstance(record, Function) else record.size for record in records):
            if not function.real:
                declared_box(function, ranges)
            elif not ranges.keys().isdisjoint(function.params):
                raise InputError("ranges can be declared only for integer parameters; use assume= with real=True")
        return self._replace(functions=_read_functions(self.functions), ranges=ranges)

    def wants(self, kind: str) -> bool:
        return kind in (self.functions or FUNCTIONS)


def _read_functions(functions: Sequence[str] | None) -> list[str] | None:
    names = [functions] if isinstance(functions, str) else functions
    if names is not None and not (isinstance(names, Collection) and names and all(x in FUNCTIONS for x in names)):
        raise InputError(f"functions must list some of {', '.join(FUNCTIONS)}, not {functions!r}")
    return None if names is None else [name for name in FUNCTIONS if name in names]
