"""The backends by name, and what each must provide."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from qpgen.backends import c, llvm, numba, python
from qpgen.backends.native import Library
from qpgen.codegen.program import Program
from qpgen.errors import InputError


class Backend(NamedTuple):
    render: Callable[[Program], str]
    options: tuple[str, ...] = ()
    """The keywords of `emit` that it takes."""
    load: Callable[[Program], Library] | None = None
    """Builds a kernel in this process, if the backend can."""


BACKENDS = {
    "c": Backend(c.render, ("ranges", "functions"), c.load),
    "numba": Backend(numba.render, ("ranges", "functions"), numba.load),
    "llvm": Backend(llvm.render, ("ranges", "functions", "triple"), llvm.load),
    "python": Backend(python.render),
}
COMPILING = tuple(name for name, backend in BACKENDS.items() if backend.load)


def backend_named(name: str) -> Backend:
    if name not in tuple(BACKENDS):
        raise InputError(f"unknown backend {name!r}; choose one of {', '.join(BACKENDS)}")
    return BACKENDS[name]
