"""Several results and rankings in one file, one object or one LLVM module."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias

from qpgen import compiler
from qpgen.backends.llvm import BUDGET, add_to
from qpgen.backends.targets import object_code
from qpgen.codegen.language.module import Target
from qpgen.codegen.options import Options
from qpgen.errors import InputError
from qpgen.ir.pipeline import Ranges
from qpgen.ranks import Ranking
from qpgen.records.function import Function
from qpgen.records.numbering import Numbering
from qpgen.result import PiecewiseQuasiPolynomial

if TYPE_CHECKING:
    from llvmlite import ir

Counters: TypeAlias = Mapping[str, PiecewiseQuasiPolynomial | Ranking]


def _records(counters: Counters) -> dict[str, Function | Numbering]:
    if not isinstance(counters, Mapping) or not counters:
        raise InputError("expected a mapping from names to results or rankings, with at least one entry")
    for name, counter in counters.items():
        if not isinstance(counter, PiecewiseQuasiPolynomial | Ranking):
            raise InputError(f"'{name}' must be a result or a ranking, not {type(counter).__name__}")
    return {name: counter.__qpgen_record__() for name, counter in counters.items()}


def emit(
    counters: Counters,
    backend: str = "c",
    *,
    ranges: Ranges | None = None,
    triple: str | None = None,
    functions: Sequence[str] | None = None,
) -> str:
    """One header, Python module or LLVM module with a kernel for each named result or ranking."""
    return compiler.emit(_records(counters), Options(backend, ranges, triple, functions))


def emit_object(
    counters: Counters,
    *,
    ranges: Ranges | None = None,
    triple: str | None = None,
    native: bool = False,
    functions: Sequence[str] | None = None,
) -> bytes:
    """An optimised object file, with the signatures of the C header. `native` tunes it for this processor alone."""
    if native and triple is not None:
        raise InputError("native code is for this machine, so it cannot have a target triple too")
    return object_code(emit(counters, "llvm", ranges=ranges, triple=triple, functions=functions), triple, native)


def add_to_module(module: ir.Module, counters: Counters, *, ranges: Ranges | None = None) -> dict[str, ir.Function]:
    """Add kernels to an llvmlite module and return them by name. LLVM always inlines each fast function."""
    ours = compiler.program(_records(counters), Options("llvm", ranges)).module(Target(BUDGET))
    if clash := next((symbol for symbol in ours.symbols() if symbol in module.globals), None):
        raise InputError(f"the module already has something called '{clash}'; choose another name")
    return add_to(module, ours)
