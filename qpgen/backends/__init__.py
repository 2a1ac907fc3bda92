"""Backends print an `ir.code.Module` and load it. They know nothing of polytopes.

A backend is a module that meets the `Backend` protocol.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Protocol, cast

from qpgen.errors import InputError

if TYPE_CHECKING:
    from qpgen.backends.native import Library
    from qpgen.ir.code import Module

BACKENDS = ("c", "numba", "llvm")


class Backend(Protocol):
    BUDGET: int
    """As much straight-line code as its compiler takes in a few seconds, in operands. Larger results use a table."""

    def render(self, module: Module, triple: str | None) -> str: ...

    def load(self, module: Module) -> Library: ...


def backend_named(name: str) -> Backend:
    if name not in BACKENDS:
        raise InputError(f"unknown backend {name!r}; choose one of {', '.join(BACKENDS)}")
    return cast(Backend, import_module(f"qpgen.backends.{name}"))
