"""Compiled results, called from Python on numbers or on NumPy arrays."""

from __future__ import annotations

import operator
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from qpgen.backends.feeding import feed
from qpgen.backends.native import Scalar
from qpgen.codegen.language.statements import Status
from qpgen.codegen.options import Options
from qpgen.compiler import load
from qpgen.errors import InputError
from qpgen.ir.pipeline import Ranges
from qpgen.lazy import LazyLibrary, lazy
from qpgen.quasipoly.affine import Derived, nested_atoms
from qpgen.quasipoly.formula import atoms_in
from qpgen.readers.arrays import Array, NotIntegers, column, common_shape, is_array, output, plain_number
from qpgen.records.function import Function, Public, arguments, record_of
from qpgen.records.numbering import Numbering
from qpgen.records.storage import decode, encode

if TYPE_CHECKING:
    import numpy as np
else:
    np = LazyLibrary("numpy")


def _thread_count(threads: int | None) -> int:
    if threads is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not hasattr(threads, "__index__") or threads < 1:
        raise InputError(f"threads must be a positive integer, not {threads!r}")
    return operator.index(threads)


def _with_out(names: tuple[str, ...], args: tuple[Any, ...], named: dict[str, Any]) -> tuple[tuple[Any, ...], Any]:
    """One value for each name, and `out`, unless that is one of the names."""
    out = None if "out" in names else named.pop("out", None)
    return arguments(names, args, named), out


def _rows(columns: Sequence[Array], chosen: Array) -> Iterator[tuple[tuple[int, ...], tuple[Any, ...]]]:
    """The index and the arguments of each chosen row."""
    whole = [np.broadcast_to(array, chosen.shape) for array in columns]
    for index in map(tuple, np.argwhere(chosen)):
        yield (
            index,
            tuple(plain_number(array[index]) if array.dtype.kind != "f" else float(array[index]) for array in whole),
        )


class Kernel:
    """A compiled result.

    Numbers give the exact value, however large; with real parameters, a float. Arrays broadcast, and give int64
    (Fractions if `denominator` is not 1) or float64. A kernel pickles, and compiles again where it is loaded.
    """

    def __init__(self, function: Function, backend: str, ranges: Ranges | None, threads: int | None) -> None:
        self._threads, self._library = _thread_count(threads), load(function, Options(backend, ranges))
        self._function = function
        self._options = backend, tuple((x, tuple(r)) for x, r in (ranges or {}).items()), threads
        self.params = function.params
        self.denominator = self._library.module.denominators["kernel"]
        """What `numerators` are to be divided by."""

    @lazy
    def _scalar(self) -> Scalar:
        return self._library.scalar("kernel_checked")

    @lazy
    def _first_try(self) -> Scalar:
        return self._library.first_scalar("kernel")

    @lazy
    def _batch(self) -> int:
        return self._library.address("kernel_batch")

    def __call__(self, /, *args: Any, **named: Any) -> Any:
        value = None if named else self._first_try(args)
        if value is None:
            return self._slowly(*_with_out(self.params, args, named))
        return value if self.denominator == 1 else _ratio(value, self.denominator)

    def _slowly(self, args: tuple[Any, ...], out: Any) -> Any:
        if out is not None and getattr(out, "dtype", None) == np.float64:
            return self._floats(args, out)
        if out is not None and self.denominator != 1:
            raise InputError("these values are fractions; give a float64 array as out, or call numerators")
        if out is not None or any(map(is_array, args)):
            values = self._numerators(args, out)
            if self.denominator == 1:
                return values
            return np.frompyfunc(lambda numerator: _ratio(numerator, self.denominator), 1, 1)(values.astype(object))
        args = tuple(map(plain_number, args))
        if self._function.real:
            plain = all(isinstance(x, float) or (isinstance(x, int) and abs(x) < 2**53) for x in args)
            value = self._scalar(tuple(map(float, args))) if plain else None
            return _double(self._function(*args), args) if value is None else value
        for name, x in zip(self.params, args, strict=True):
            if not hasattr(x, "__index__"):
                raise NotIntegers(f"{name} must be an integer, not {type(x).__name__}; nothing is rounded")
        self.__dict__["_first_try"] = self._scalar
        value = self._scalar(tuple(int(operator.index(x)) for x in args))
        return self._function(*args) if value is None else _ratio(value, self.denominator)

    def numerators(self, /, *args: Any, **named: Any) -> Array:
        """The values times `denominator`, as one native array."""
        return self._numerators(*_with_out(self.params, args, named))

    def floats(self, /, *args: Any, **named: Any) -> Array:
        """The values as a float64 array, each with a relative error below 2^-36, also where int64 would overflow."""
        return self._floats(*_with_out(self.params, args, named))

    def _run(self, args: tuple[Any, ...], out: Any) -> tuple[Array, list[Array], Array | None]:
        """The batch's output, its columns, and if any row failed, which ones may have."""
        real = self._function.real
        columns = [column(value, name, real) for name, value in zip(self.params, args, strict=True)]
        values = output(out, columns, np.float64 if real else np.int64)
        if out is not None:  # a row that fails is looked at again, so no input may be overwritten
            columns = [array.copy() if np.may_share_memory(array, values) else array for array in columns]
        status = feed(self._batch, columns, values, values.shape, self._threads)
        return values, columns, None if status == Status.OK else np.asarray(values == 0)

    def _numerators(self, args: tuple[Any, ...], out: Any) -> Array:
        values, columns, doubtful = self._run(args, out)
        real = self._function.real
        for index, row in () if doubtful is None else _rows(columns, doubtful):
            if self._scalar(tuple(map(float, row)) if real else row) is None:
                value = self._function(*row)  # raises if the row breaks an assumption or is not finite
                if not real:
                    what = "value" if self.denominator == 1 else "numerator"
                    raise OverflowError(
                        f"the {what} at {row} does not fit in int64; call with numbers to get it exactly"
                    )
                values[index] = _double(value, row)
        return values

    def _floats(self, args: tuple[Any, ...], out: Any) -> Array:
        if self._function.real:
            return self._numerators(args, out)
        numerators, columns, doubtful = self._run(args, None)
        values = output(out, [numerators], np.float64)
        if self.denominator >= 2**1000:
            doubtful = np.ones(numerators.shape, bool)
        rows = (
            []
            if doubtful is None
            else [np.broadcast_to(x, values.shape)[np.broadcast_to(doubtful, values.shape)] for x in columns]
        )
        np.divide(numerators, float(min(self.denominator, 2**1000)), out=values)
        if doubtful is not None:
            values[np.broadcast_to(doubtful, values.shape)] = self._large(rows)
        return values

    def _large(self, columns: list[Array]) -> Any:
        """Values whose numerators may overflow. The same formula with real parameters gives them as doubles."""
        affine = not any(isinstance(atom, Derived) for atom in nested_atoms(atoms_in(self._function.formula)))
        if affine and columns and all(-(2**53) <= int(x.min()) <= int(x.max()) < 2**53 for x in columns):
            return self._real_twin.numerators(*columns)
        rows = zip(*(x.tolist() for x in columns), strict=True) if columns else [()]
        return [_double(self(*row), row) for row in rows]

    @lazy
    def _real_twin(self) -> Kernel:
        return Kernel(replace(self._function, real=True), self._options[0], None, self._threads)

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (encode(self._function), *self._options)

    def __repr__(self) -> str:
        return f"<Kernel({', '.join(self.params)}), {self._options[0]}>"


def _double(value: Any, point: tuple[Any, ...]) -> float:
    with suppress(OverflowError):
        if value == 0 or sys.float_info.min <= abs(float(value)) <= sys.float_info.max:
            return float(value)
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
        self._threads = _thread_count(threads)
        self._ranking, self._numbering, self._options = ranking, record_of(ranking), (backend, ranges, threads)
        self._library = load(self._numbering, Options(backend, ranges, functions=["batch"]))
        self.params, self.variables = self._numbering.params, self._numbering.variables

    def size(self, /, *args: Any, **named: Any) -> Any:
        return self._apply("size", self.params, args, named, None)

    def rank(self, /, *args: Any, **named: Any) -> Any:
        return self._apply("rank", self.params + self.variables, self._numbering.spread(args), named, None)

    def unrank(self, /, *args: Any, **named: Any) -> Any:
        """A tuple of coordinates; for arrays, an array with one more axis, for the coordinates."""
        return self._apply("unrank", self._numbering.unrank_names, args, named, len(self.variables))

    def next(self, /, *args: Any, **named: Any) -> Any:
        """The point after each point, as `unrank` gives it."""
        values, out = _with_out(self.params + self.variables, self._numbering.spread(args), named)
        given = {} if out is None else {"out": out}
        with suppress(OverflowError):
            if np.all((ranks := self.rank(*values)) < 2**63 - 1):
                return self.unrank(*values[: len(self.params)], ranks + 1, **given)
        if not any(map(is_array, values)):
            return self._numbering.next(*map(plain_number, values))
        columns = [column(x, name, False) for name, x in zip(self.params + self.variables, values, strict=True)]
        points = np.empty((*common_shape(columns), len(self.variables)), np.int64)
        for index, row in _rows(columns, np.ones(points.shape[:-1], bool)):
            points[index] = self._numbering.next(*row)
        np.copyto(target := output(out, [points], np.int64), points)
        return target

    def _apply(
        self, method: str, names: tuple[str, ...], args: tuple[Any, ...], named: dict[str, Any], width: int | None
    ) -> Any:
        values, given = _with_out(names, args, named)
        values, exact = tuple(map(plain_number, values)), getattr(self._numbering, method)
        many = given is not None or any(map(is_array, values))
        if not values or (not many and any(isinstance(x, int) and not -(2**63) <= x < 2**63 for x in values)):
            return exact(*values)
        columns = [column(value, name, False) for name, value in zip(names, values, strict=True)]
        shape = common_shape(columns)
        out = np.empty(shape if width is None else (*shape, width), np.int64)
        status = feed(self._library.address(f"kernel_{method}_batch"), columns, out, shape, self._threads)
        if not many:
            return exact(*values) if status != Status.OK else out.item() if width is None else tuple(out.tolist())
        if status != Status.OK:
            for index, row in _rows(columns, np.asarray(out == 0 if width is None else ~out.any(axis=-1))):
                out[index] = exact(*row)  # names the cause of a failure, and storing a large value raises OverflowError
        if given is None:
            return out
        np.copyto(target := output(given, [out], np.int64), out)
        return target

    def __reduce__(self) -> tuple[Any, ...]:
        return RankingKernel, (self._ranking, *self._options)
