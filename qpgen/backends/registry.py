"""The backends by name, and what each must provide."""

from __future__ import annotations

from typing import Protocol

from qpgen.backends import c, llvm, numba
from qpgen.backends.native import Library
from qpgen.codegen.module import Module
from qpgen.errors import InputError


class Backend(Protocol):
    BUDGET: int
    """As much straight-line code as its compiler takes in a few seconds, in operands. Larger results use a table."""

    def render(self, module: Module, triple: str | None) -> str: ...

    def load(self, module: Module) -> Library: ...


BACKENDS: dict[str, Backend] = {"c": c, "numba": numba, "llvm": llvm}
LANGUAGES = (*BACKENDS, "python")
"""What can be emitted. Plain Python is written from a result itself, and is no kernel."""


def backend_named(name: str) -> Backend:
    if name == "python":
        raise InputError("plain Python can be emitted but not compiled; a result is callable as it is")
    if name not in tuple(BACKENDS):
        raise InputError(f"unknown backend {name!r}; choose one of {', '.join(LANGUAGES)}")
    return BACKENDS[name]
