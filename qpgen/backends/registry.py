"""The backends by name, and what each must provide."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from qpgen.backends import arrays, c, llvm, numba, python
from qpgen.backends.native import Loader
from qpgen.codegen.program import Program
from qpgen.errors import InputError


class Backend(NamedTuple):
    render: Callable[[Program], str]
    options: tuple[str, ...] = ()
    """The keywords of `emit` that it takes."""
    loader: Callable[[], Loader] | None = None
    """If it can build kernels in this process. It raises if something that it needs is missing."""


BACKENDS = {
    "c": Backend(c.render, ("ranges", "functions"), c.loader),
    "numba": Backend(numba.render, ("ranges", "functions"), numba.loader),
    "llvm": Backend(llvm.render, ("ranges", "functions", "triple"), llvm.loader),
    "array": Backend(arrays.render_array, ("ranges", "functions")),
    "triton": Backend(arrays.render_triton, ("ranges", "functions")),
    "python": Backend(python.render),
}
COMPILING = tuple(name for name, backend in BACKENDS.items() if backend.loader)


def backend_named(name: str) -> Backend:
    if name not in tuple(BACKENDS):
        raise InputError(f"unknown backend {name!r}; choose one of {', '.join(BACKENDS)}")
    return BACKENDS[name]
