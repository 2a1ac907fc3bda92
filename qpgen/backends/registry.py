"""The backends by name, and what each must provide."""

from __future__ import annotations

from typing import Protocol

from qpgen.backends import c, llvm, numba
from qpgen.backends.native import Library
from qpgen.codegen.code import Module
from qpgen.errors import InputError


class Backend(Protocol):
    BUDGET: int
    """As much straight-line code as its compiler takes in a few seconds, in operands. Larger results use a table."""

    def render(self, module: Module, triple: str | None) -> str: ...

    def load(self, module: Module) -> Library: ...


BACKENDS: dict[str, Backend] = {"c": c, "numba": numba, "llvm": llvm}


def backend_named(name: str) -> Backend:
    if name not in tuple(BACKENDS):
        raise InputError(f"unknown backend {name!r}; choose one of {', '.join(BACKENDS)}")
    return BACKENDS[name]
