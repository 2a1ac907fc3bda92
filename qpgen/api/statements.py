"""The domains of the statements in code."""

from __future__ import annotations

import os
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

from qpgen.errors import InputError
from qpgen.polyhedra.domain import Domain
from qpgen.readers.code import is_hopeless, read_statements
from qpgen.readers.files import about, is_path, read_text
from qpgen.readers.objects import function_source


def statements(source: str | os.PathLike[str] | Callable[..., Any], function: str | None = None) -> dict[str, Domain]:
    """For each statement of C, C++, CUDA or Python, the values of its loops' counters at which it runs.

    `source` is code, a file or a Python function. What is counted stands between `#pragma scop` and `#pragma endscop`,
    or else in the body of `function`. A statement is called by its label, or S0, S1, ... If it cannot be counted, its
    domain raises an error that says why.
    """
    chosen: str | int | None = function
    path: Any = None if isinstance(source, str) and not is_path(source) else source
    if python := function_source(source):
        path, text, chosen = None, python[0], function or python[1]
    else:
        text = str(source) if path is None else read_text(path)
    with nullcontext() if path is None else about(path):
        found = read_statements(text, chosen, language="python" if python else None)
        if all(map(is_hopeless, found)):
            raise InputError(found[0].refusal)
    return {statement.name: statement.domain for statement in found}
