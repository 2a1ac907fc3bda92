"""Compiled results, called from Python on numbers or on NumPy arrays.

A kernel builds what its calls need. The first array gets a single loop, in words as narrow as its rows allow, and the
first number gets the fast function. The tiers behind those are built when rows ask for them.
"""

from __future__ import annotations

import operator
import os
import sys
from collections import Counter as Tally
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache, partial
from math import prod
from typing import TYPE_CHECKING, Any

from qpgen.backends.feeding import feed
from qpgen.backends.native import Library, Scalar
from qpgen.codegen.counters import Counter
from qpgen.codegen.language.module import Module
from qpgen.codegen.language.statements import Status
from qpgen.codegen.options import Options
from qpgen.codegen.rankings.writer import RankingWriter
from qpgen.codegen.reals.counters import add_real_counter
from qpgen.compiler import Parts
from qpgen.control import current
from qpgen.errors import InputError
from qpgen.ir.graph import Box
from qpgen.ir.pipeline import Ranges, lower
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


_SAMPLE = 1024  # rows of a large array that choose its loop; the loop checks the others
_EXACT_CALLS = 2000  # beyond the fast function, that take about as long as building all tiers would
_EXACT_RANKS = 200  # the same for the rows of a ranking
_FEW_ROWS = 2000  # of values beyond int64, that the exact evaluator rounds sooner than a real kernel is built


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


def rows_of(columns: Sequence[Array], chosen: Array) -> Iterator[tuple[tuple[int, ...], tuple[Any, ...]]]:
    """The index and the arguments of each chosen row."""
    job, whole = current(), [np.broadcast_to(array, chosen.shape) for array in columns]
    for index in map(tuple, np.argwhere(chosen).tolist()):
        job.checkpoint()
        yield index, tuple([float(x[index]) if x.dtype.kind == "f" else int(x[index]) for x in whole])


def box_of(columns: Sequence[Array]) -> Box:
    """The least and the greatest entry of each column, none of which is empty."""
    return tuple((int(array.min()), int(array.max())) for array in columns)


class Kernel:
    """A compiled result.

    Numbers give the exact value, however large; with real parameters, a float. Arrays broadcast, and give int64
    (Fractions if `denominator` is not 1) or float64. A kernel pickles, and compiles again where it is loaded.
    """

    def __init__(self, function: Function, backend: str, ranges: Ranges | None, threads: int | None) -> None:
        self._function, self._threads = function, _thread_count(threads)
        self._parts = Parts(function, Options(backend, ranges))
        self._options = backend, tuple((x, tuple(r)) for x, r in (ranges or {}).items()), threads
        self.params = function.params
        self._first_try: Scalar = lambda _: None
        self._declined = 0
        self._loops: list[Library] = []
        """The single loops so far. One that was replaced may still be running in another thread."""

    @lazy
    def denominator(self) -> int:
        """What `numerators` are to be divided by."""
        if self._function.real or self._function.denominator:
            return 1 if self._function.real else self._function.denominator or 1
        with self._parts.working():
            return self._parts.program.planned(self._function).general.denominator()

    def _counter(self, module: Module) -> Counter:
        return Counter(module, "kernel", self.params, lower(self._parts.program.planned(self._function)))

    def _whole(self, suffix: str) -> Library:
        """The checked function or the batch, with all tiers."""

        def write(module: Module) -> None:
            if self._function.real:
                add_real_counter(module, "kernel", self._parts.program.planned(self._function))
            else:
                (self._counter(module).add_batch if suffix == "batch" else self._counter(module).add_checked)()

        return self._parts.surely(suffix, write)

    @lazy
    def _scalar(self) -> Scalar:
        return self._whole("checked").scalar("kernel_checked")

    @lazy
    def _batch(self) -> int:
        return self._whole("batch").address("kernel_batch")

    @lazy
    def _in_words(self) -> Scalar:
        """It declines what is beyond the fast function."""

        def write(module: Module) -> object:
            return (counter := self._counter(module)).fast and counter.add_checked(with_all_tiers=False)

        library = self._parts.once("checked", write, "in words")
        return library.scalar("kernel_checked") if library else self._scalar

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
            self._first_try = self._scalar
            value = self._scalar(tuple(map(float, args))) if plain else None
            return as_double(self._function(*args), args) if value is None else value
        for name, x in zip(self.params, args, strict=True):
            if not hasattr(x, "__index__"):
                raise NotIntegers(f"{name} must be an integer, not {type(x).__name__}; nothing is rounded")
        self._first_try = self._in_words if self._declined < _EXACT_CALLS else self._scalar
        value = self._first_try(tuple(int(operator.index(x)) for x in args))
        self._declined += value is None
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
        return values, columns, None if not values.size or self._fill(columns, values) else np.asarray(values == 0)

    def _fill(self, columns: list[Array], values: Array) -> bool:
        """Whether every row has its value. Those that do not have 0."""
        return self._in_one_loop(columns, values) or self._fed(self._batch, columns, values)

    def _fed(self, batch: int, columns: list[Array], values: Array) -> bool:
        return feed(batch, columns, values, values.shape, self._threads) == Status.OK

    def _in_one_loop(self, columns: list[Array], values: Array) -> bool:
        """A first loop is chosen by a sample, and a second by all rows. What needs a third gets all tiers."""
        while not ("_batch" in self.__dict__ or self._function.real or not columns):
            tried = len(self._loops)
            if tried and self._fed(self._loops[tried - 1].address("kernel_batch"), columns, values):
                return True
            with self._parts.working():
                if len(self._loops) == tried:
                    rows = box_of(columns if tried else [x.flat[:: x.size // _SAMPLE + 1] for x in columns])
                    if tried > 1 or not (loop := self._parts.built("batch", partial(self._write_loop, rows))):
                        break
                    self._loops.append(loop)
        return False

    def _write_loop(self, rows: Box, module: Module) -> None:
        self._counter(module).add_single_loop(rows)

    def _is_zero(self, row: tuple[Any, ...]) -> bool:
        """A quick way to tell a true 0 from a failure. It may answer False for either."""
        return self._scalar(tuple(map(float, row)) if self._function.real else row) is not None

    def _numerators(self, args: tuple[Any, ...], out: Any) -> Array:
        values, columns, doubtful = self._run(args, out)
        for index, row in () if doubtful is None else rows_of(columns, doubtful):
            # The exact evaluator raises if the row breaks an assumption or is not finite.
            if not self._is_zero(row) and (value := self._function(*row)) != 0:
                if not self._function.real:
                    what = "value" if self.denominator == 1 else "numerator"
                    raise OverflowError(
                        f"the {what} at {row} does not fit in int64; call with numbers to get it exactly"
                    )
                values[index] = as_double(value, row)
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
        if (
            affine
            and columns
            and len(columns[0]) > _FEW_ROWS
            and all(-(2**53) <= int(x.min()) <= int(x.max()) < 2**53 for x in columns)
        ):
            return self._real_twin.numerators(*columns)
        rows = zip(*(x.tolist() for x in columns), strict=True) if columns else [()]
        return [as_double(self._function(*row), row) for row in rows]

    @lazy
    def _real_twin(self) -> Kernel:
        return Kernel(replace(self._function, real=True), self._options[0], None, self._threads)

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (encode(self._function), *self._options)

    def __repr__(self) -> str:
        return f"<Kernel({', '.join(self.params)}), {self._options[0]}>"


def as_double(value: Any, point: tuple[Any, ...]) -> float:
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
        self._ranking, self._numbering, self._options = ranking, record_of(ranking), (backend, ranges, threads)
        self._threads, self._parts = _thread_count(threads), Parts(self._numbering, Options(backend, ranges))
        self.params, self.variables = self._numbering.params, self._numbering.variables
        self._declined = Tally[str]()

    def _fill(self, method: str, columns: list[Array], out: Array, shape: tuple[int, ...]) -> bool:
        """Whether every row has its value. Those that do not have zeros."""

        def writer(module: Module) -> RankingWriter:
            return self._parts.program.ranking_writer(module, "kernel", self._numbering)[0]

        def write(module: Module) -> object:
            return writer(module).unrank if method == "unrank" else getattr(writer(module), method).add_batch()

        def is_filled(library: Library, suffix: str) -> bool:
            return feed(library.address(f"kernel_{suffix}"), columns, out, shape, self._threads) == Status.OK

        if self._declined[method] < _EXACT_RANKS and (
            first := self._parts.once(f"{method}_words", lambda module: writer(module).add_first_try(method))
        ):
            if is_filled(first, f"{method}_words"):
                return True
            self._declined[method] += int(np.sum(_are_zero(out, shape)))
            if self._declined[method] < _EXACT_RANKS:
                return False
        return is_filled(self._parts.surely(f"{method}_batch", write), f"{method}_batch")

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
        for index, row in rows_of(columns, np.ones(points.shape[:-1], bool)):
            _put(points, index, self._numbering.next(*row), row)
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
        is_complete = not prod(shape) or self._fill(method, columns, out, shape)
        if not many:
            return exact(*values) if not is_complete else out.item() if width is None else tuple(out.tolist())
        for index, row in () if is_complete else rows_of(columns, _are_zero(out, shape)):
            _put(out, index, exact(*row), row)  # the exact call names the cause of a failure
        if given is None:
            return out
        np.copyto(target := output(given, [out], np.int64), out)
        return target

    def __reduce__(self) -> tuple[Any, ...]:
        return RankingKernel, (self._ranking, *self._options)


def _are_zero(out: Array, shape: tuple[int, ...]) -> Array:
    """For each row, which has one value or an axis of them."""
    return np.asarray(out == 0 if out.shape == shape else ~out.any(axis=-1))


def _put(out: Array, index: tuple[int, ...], value: Any, row: tuple[int, ...]) -> None:
    try:
        out[index] = value
    except OverflowError:
        raise OverflowError(f"the value at {row} does not fit in int64; call with numbers to get it exactly") from None
