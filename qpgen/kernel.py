"""Compiled results, called from Python on numbers or on NumPy arrays."""

from __future__ import annotations

import math
import operator
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache, reduce
from typing import TYPE_CHECKING, Any, TypeAlias

from qpgen.backends.native import Batch, Scalar
from qpgen.backends.registry import backend_named
from qpgen.codegen.code import Status
from qpgen.compiler import build
from qpgen.errors import InputError
from qpgen.ir.pipeline import Ranges
from qpgen.lazy import LazyLibrary, lazy
from qpgen.records.function import Function, Public, arguments, record_of
from qpgen.records.numbering import Numbering
from qpgen.records.storage import decode, encode

if TYPE_CHECKING:
    import numpy as np
else:
    np = LazyLibrary("numpy")

Array: TypeAlias = "np.ndarray[Any, np.dtype[Any]]"

_ROWS_PER_THREAD = 1 << 17


class _NotIntegers(InputError, TypeError):
    """Floats, or something else, where a kernel takes integers."""


def _is_array(value: object) -> bool:
    return isinstance(value, np.ndarray | list | tuple | range) or (hasattr(value, "__array__") and np.ndim(value) > 0)


def _column(value: Any, name: str, real: bool) -> Array:
    """The argument as an array that converts to the kernel's type without changing a value."""
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries; fill or drop them first")
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} is not a rectangular array") from None
    kind = array.dtype.kind
    if not isinstance(value, np.ndarray) and kind in "fO" and not real:
        # NumPy makes floats of an empty list, and of Python integers that no integer type holds.
        entries = np.asarray(value, dtype=object)
        array, kind = (entries, "O") if all(isinstance(x, int | np.integer) for x in entries.flat) else (array, "f")
    if kind not in ("biuf" if real else "biu") and not (
        kind == "O" and all(isinstance(x, int | np.integer) for x in array.flat)
    ):
        raise _NotIntegers(
            f"{name} must hold {'real numbers' if real else 'integers'}, not {array.dtype}; nothing is rounded"
        )
    if real and kind == "f" and array.itemsize > 8:
        raise _NotIntegers(f"{name} is of type {array.dtype}, which a double cannot hold")
    limit = 2**53 if real else 2**63
    may_not_fit = kind == "O" or (array.itemsize == 8 and kind in ("iu" if real else "u"))
    if may_not_fit and array.size and not -limit <= int(array.min()) <= int(array.max()) < limit:
        raise OverflowError(f"{name} has a value that does not fit in {'a double' if real else 'int64'}")
    return array


def _run(
    batch: Batch, names: Sequence[str], values: Sequence[Any], real: bool, threads: int, width: int | None = None
) -> tuple[Array, list[Array], int]:
    """Broadcast the arguments and apply the batch. Returns its output, its flat columns and its status."""
    dtype = np.float64 if real else np.int64
    arrays = [_column(value, name, real) for name, value in zip(names, values, strict=True)]
    try:
        shape = np.broadcast_shapes(*(array.shape for array in arrays))
    except ValueError:
        raise InputError(f"the shapes {', '.join(str(a.shape) for a in arrays)} do not broadcast together") from None
    full = (array if array.shape == shape else np.broadcast_to(array, shape) for array in arrays)
    columns = [np.require(array, dtype, ("C", "A")).reshape(-1) for array in full]
    out = np.empty(shape if width is None else (*shape, width), dtype)
    rows, flat, stride = columns[0].size, out.reshape(-1), 1 if width is None else width

    def share(start: int, stop: int) -> int:
        return batch(stop - start, [*(column[start:stop] for column in columns), flat[start * stride : stop * stride]])

    if (parts := min(threads, rows // _ROWS_PER_THREAD)) <= 1:
        return out, columns, share(0, rows)
    cuts = [rows * i // parts for i in range(parts + 1)]
    with ThreadPoolExecutor(parts) as pool:
        return out, columns, reduce(operator.or_, pool.map(share, cuts, cuts[1:]))


def _thread_count(threads: int | None) -> int:
    if threads is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not isinstance(threads, int) or threads < 1:
        raise InputError(f"threads must be a positive integer, not {threads!r}")
    return threads


def _failures(scalar: Scalar, columns: list[Array], out: Array) -> Any:
    """The index and the arguments of each row that failed. Those rows hold 0."""
    for index in np.flatnonzero(out.reshape(-1) == 0):
        if scalar(row := tuple(column[index].item() for column in columns)) is None:
            yield index, row


class Kernel:
    """A compiled result.

    Numbers give the exact value, however large; with real parameters, a float. Arrays broadcast, and give int64
    (Fractions if `denominator` is not 1) or float64. A kernel pickles, and compiles again where it is loaded.
    """

    def __init__(self, result: Function, backend: str, ranges: Ranges | None, threads: int | None) -> None:
        loader, self._threads = backend_named(backend), _thread_count(threads)
        module = build({"kernel": result}, ranges, backend)
        self._result, self._options = (
            result,
            (backend, tuple((x, tuple(r)) for x, r in (ranges or {}).items()), threads),
        )
        self._library = loader.load(module)
        self._batch = self._library.batch("kernel_batch")
        self.params = result.params
        self.denominator = module.denominators["kernel"]
        """What `numerators` are to be divided by."""

    @lazy
    def _scalar(self) -> Scalar:
        return self._library.scalar("kernel_checked")

    def __call__(self, /, *args: Any, **named: Any) -> Any:
        if named:
            args = arguments(self.params, args, named)
        value = self._scalar(args)
        if value is None:
            return self._slowly(arguments(self.params, args, {}))
        return value if self.denominator == 1 else _ratio(value, self.denominator)

    def _slowly(self, args: tuple[Any, ...]) -> Any:
        if any(map(_is_array, args)):
            values = self.numerators(*args)
            ratios = np.frompyfunc(lambda numerator: _ratio(numerator, self.denominator), 1, 1)
            return values if self.denominator == 1 else ratios(values.astype(object))
        if self._result.real:
            plain = all(isinstance(x, float) or (isinstance(x, int | np.integer) and abs(int(x)) < 2**53) for x in args)
            value = self._scalar(tuple(map(float, args))) if plain else None
            return _double(self._result(*args), args) if value is None else value
        for name, x in zip(self.params, args, strict=True):
            if not hasattr(x, "__index__"):
                raise _NotIntegers(f"{name} must be an integer, not {type(x).__name__}; nothing is rounded")
        value = self._scalar(tuple(int(operator.index(x)) for x in args))
        return self._result(*args) if value is None else _ratio(value, self.denominator)

    def numerators(self, /, *args: Any, **named: Any) -> Array:
        """The values times `denominator`, as one native array."""
        result, values = self._result, arguments(self.params, args, named)
        if not values:
            return np.array(
                float(self()) if result.real else int(self() * self.denominator), float if result.real else np.int64
            )
        out, columns, status = _run(self._batch, self.params, values, result.real, self._threads)
        for index, row in _failures(self._scalar, columns, out) if status != Status.OK else ():
            value = result(*row)  # raises if the row breaks an assumption or is not finite
            if not result.real:
                what = "value" if self.denominator == 1 else f"numerator over {self.denominator}"
                raise OverflowError(f"the {what} at {row} does not fit in int64; call with numbers to get it exactly")
            out.reshape(-1)[index] = _double(value, row)
        return out

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (encode(self._result), *self._options)

    def __repr__(self) -> str:
        return f"<Kernel({', '.join(self.params)}), {self._options[0]}>"


def _double(value: Any, point: tuple[Any, ...]) -> float:
    with suppress(OverflowError):
        if math.isfinite(rounded := float(value)):
            return rounded
    raise OverflowError(f"the value at {point} does not fit in a double; call the result itself to get it exactly")


def _ratio(numerator: int, denominator: int) -> int | Fraction:
    return Fraction(numerator, denominator) if numerator % denominator else numerator // denominator


@lru_cache(maxsize=16)
def _restored(text: str, backend: str, ranges: tuple[Any, ...], threads: int | None) -> Kernel:
    """A worker that receives the same kernel for each chunk compiles it once."""
    return Kernel(decode(text), backend, dict(ranges), threads)


class RankingKernel:
    """A compiled ranking. Its methods take what the ranking's do, and arrays too."""

    def __init__(self, ranking: Public[Numbering], backend: str, ranges: Ranges | None, threads: int | None) -> None:
        loader, self._threads = backend_named(backend), _thread_count(threads)
        self._ranking, self._numbering, self._options = ranking, record_of(ranking), (backend, ranges, threads)
        self._library = loader.load(build({"kernel": self._numbering}, ranges, backend))
        self._batches = {x: self._library.batch(f"kernel_{x}_batch") for x in ("size", "rank", "unrank")}
        self.params, self.variables = self._numbering.params, self._numbering.variables

    def size(self, /, *args: Any, **named: Any) -> Any:
        return self._apply("size", self.params, args, named, None)

    def rank(self, /, *args: Any, **named: Any) -> Any:
        return self._apply("rank", self.params + self.variables, self._numbering.spread(args), named, None)

    def unrank(self, /, *args: Any, **named: Any) -> Any:
        """A tuple of coordinates; for arrays, an array with one more axis, for the coordinates."""
        return self._apply("unrank", self._numbering.unrank_names, args, named, len(self.variables))

    def _apply(
        self, method: str, names: tuple[str, ...], args: tuple[Any, ...], named: dict[str, Any], width: int | None
    ) -> Any:
        values, exact = arguments(names, args, named), getattr(self._numbering, method)
        many = any(map(_is_array, values))
        if not values or (not many and any(isinstance(x, int) and not -(2**63) <= x < 2**63 for x in values)):
            return exact(*values)
        out, columns, status = _run(self._batches[method], names, values, False, self._threads, width)
        if not many:
            return exact(*values) if status != Status.OK else out.item() if width is None else tuple(out.tolist())
        if status != Status.OK:
            rows = out.reshape(columns[0].size, -1)
            for index in np.flatnonzero(~rows.any(axis=1)):
                # The exact call names the cause of a failure, and storing its value raises OverflowError.
                rows[index] = exact(*(column[index].item() for column in columns))
        return out

    def __reduce__(self) -> tuple[Any, ...]:
        return RankingKernel, (self._ranking, *self._options)
