"""Runs the array backend's functions in this process, on NumPy arrays, a cache's worth of rows at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from qpgen.backends.arrays import Printer
from qpgen.codegen.language.module import Module, Target
from qpgen.codegen.language.statements import Type
from qpgen.control import current
from qpgen.lazy import LazyLibrary
from qpgen.readers.arrays import Array

if TYPE_CHECKING:
    import numpy as np
else:
    np = LazyLibrary("numpy")

TARGET = Target(budget=40_000, elementwise=True, masks=True)
"""NumPy's `where` takes several times as long as a mask does. Nothing is compiled, so the budget only bounds memory."""

_ROWS, _LEAST_ROWS, _MOST_ENTRIES = 8192, 512, 2**21  # in a chunk, and in all its variables; measured on the workloads


class _Adapter:
    """What the printed functions call `xp`."""

    @staticmethod
    def cast(x: Any, name: str) -> Array:
        return np.array(x, ndmin=1).astype(name) if isinstance(x, int) else x.astype(name, copy=False)

    @staticmethod
    def where(condition: Array, then: Any, otherwise: Any) -> Any:
        return np.where(condition, then, otherwise)

    @staticmethod
    def root(x: Array, degree: int) -> Any:
        return np.sqrt(x) if degree == 2 else np.cbrt(x) if degree == 3 else x ** (1 / degree)

    @staticmethod
    def look_up(table: Array, index: Array) -> Any:
        return table.take(index)


class NumpyModule:
    def __init__(self, module: Module) -> None:
        self._module = module
        self._scope: dict[str, Any] = {x.name: np.array(x.entries, _dtype(x.type)) for x in module.tables}
        source = "\n".join(Printer(module, function).printed(is_bare=True) for function in module.functions)
        exec(compile(source, "<qpgen arrays>", "exec"), self._scope)
        self._rows = max(min(_ROWS, _MOST_ENTRIES // (source.count("\n") + 1)), _LEAST_ROWS)

    def function(self, name: str) -> Callable[..., Any]:
        """It takes arrays of one dimension, and may give a number where the value is constant."""
        inner, kinds = self._scope[name], [_dtype(p.type) for p in self._module.function(name).parameters]
        return lambda *arrays: inner(_Adapter, *(x.astype(k, copy=False) for x, k in zip(arrays, kinds, strict=False)))

    def chunks(
        self, columns: Sequence[Array], outputs: Sequence[Array]
    ) -> Iterator[tuple[Sequence[Array], Sequence[Array]]]:
        """Pieces of the broadcast columns, and of the outputs for the caller to fill."""
        job, flags = current(), [["readonly"]] * len(columns) + [["writeonly"]] * len(outputs)
        with np.nditer([*columns, *outputs], ["external_loop", "buffered"], flags, buffersize=self._rows) as pieces:  # type: ignore[arg-type]
            for arrays in pieces:
                job.checkpoint()
                yield arrays[: len(columns)], arrays[len(columns) :]


def _dtype(kind: Type) -> str:
    return "int32" if kind is Type.I32 else "int64"
