"""The domains of the statements in C code."""

from __future__ import annotations

import os
from contextlib import nullcontext

from qpgen.errors import InputError
from qpgen.polyhedra.domain import Domain
from qpgen.readers.c.statements import read_statements
from qpgen.readers.files import about, is_path, read_text


def statements(source: str | os.PathLike[str], function: str | None = None) -> dict[str, Domain]:
    """For each statement of C code or of a C file, the values of its loops' counters at which it runs.

    The code is what stands between `#pragma scop` and `#pragma endscop`, or else the body of `function`. A statement
    is called by its label, or S0, S1, ... If it cannot be counted, its domain raises an error that says why.
    """
    is_file = not isinstance(source, str) or is_path(source)
    text = read_text(source) if is_file else str(source)
    with about(source) if is_file else nullcontext():
        found = read_statements(text, function)
        if all(statement.refusal for statement in found):
            raise InputError(found[0].refusal)
    return {statement.name: statement.domain for statement in found}
