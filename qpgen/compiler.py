"""The driver: check what is asked for, and hand a backend the program to print or to load."""

from __future__ import annotations

from collections.abc import Mapping

from qpgen.backends.native import Library
from qpgen.backends.registry import COMPILING, backend_named
from qpgen.backends.reserved import check_names
from qpgen.codegen.options import Options
from qpgen.codegen.program import Program
from qpgen.errors import InputError
from qpgen.frontend.chambers.merging import quick_chambers
from qpgen.records.function import Function
from qpgen.records.numbering import Numbering


def program(records: Mapping[str, Function | Numbering], options: Options) -> Program:
    check_names(records)
    return Program(records, options.checked(records.values(), backend_named(options.backend).options), quick_chambers)


def emit(records: Mapping[str, Function | Numbering], options: Options) -> str:
    return backend_named(options.backend).render(program(records, options))


def load(record: Function | Numbering, options: Options) -> Library:
    """Its functions' names start with `kernel`."""
    if (loader := backend_named(options.backend).load) is None:
        raise InputError(f"{options.backend!r} can be emitted but not compiled; choose one of {', '.join(COMPILING)}")
    return loader(program({"kernel": record}, options))
