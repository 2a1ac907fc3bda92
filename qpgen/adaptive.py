"""How a result or a ranking answers for arrays: by the exact evaluator, by NumPy, or by a kernel.

Each way costs more to set up than the one before, and less for each row. So a way is taken once the work seen so far,
this call's included, would have paid for it; that at most doubles the time of the best choice in hindsight. All three
give the same values and errors, since these classes change only how a kernel fills its output.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from math import prod
from typing import TYPE_CHECKING, Any

from qpgen.backends.in_numpy import TARGET, NumpyModule
from qpgen.codegen.counters import Counter
from qpgen.codegen.language.module import Module
from qpgen.codegen.tiers.words import residue
from qpgen.errors import InputError
from qpgen.ir import pipeline
from qpgen.ir.boxes import holds
from qpgen.ir.graph import Box
from qpgen.ir.ranges import INT64
from qpgen.kernel import Kernel, RankingKernel, as_double, box_of, rows_of
from qpgen.lazy import LazyLibrary, lazy
from qpgen.quasipoly.formula import ConeSum, Formula, conditions_in, walk
from qpgen.quasipoly.polynomial import Polynomial
from qpgen.readers.arrays import Array, common_shape
from qpgen.records.function import Function, Public
from qpgen.records.numbering import Numbering

if TYPE_CHECKING:
    import numpy as np
else:
    np = LazyLibrary("numpy")

# Prices in nanoseconds for each unit of `_size`, from timing the benchmark's workloads. Being off by two costs little.
EXACT_ROW, NUMPY_ROW, NUMPY_CALL, NUMPY_SETUP = 400, 1, 2_000, 25_000
KERNEL_SETUP, LEAST_KERNEL_SETUP = 500_000, 40_000_000
_PROBES = 25  # evaluations for each coordinate in an exact unranking
_LARGE, _TIMED_ROWS = 1000, 16  # the size from which setting NumPy up takes a ranking half a second, and its sample
_ALL_TIERS = 6  # times the price of a single loop
# For listing a set, measured on triangles: the ranks in a first stretch, the points that are quicker to unrank than to
# take another round for, and those that are filled in while they are in the cache.
_STRETCH, _FEW_POINTS, _FILLED = 512, 4096, 2**14


def _size(formula: Formula) -> int:
    """About how many operations one value takes."""
    size = 8 + sum(len(condition.form.terms) + 2 for condition in conditions_in(formula))
    for node in walk(formula):
        if isinstance(node, ConeSum):
            size += sum(2 * polynomial.length() + 3 * len(form.terms) for polynomial, form in node.terms)
        elif isinstance(node, Polynomial):
            size += 3 * len(node.terms)
    return size


class _Ledger:
    """What the slower ways have cost so far. Threads may lose each other's entries, which only delays a switch."""

    def __init__(self, size: int, exact_row: int, kernel_setup: int) -> None:
        self._size, self._exact_row, self._spent = size, exact_row, 0
        self._is_timed = False
        self._kernel_setup = kernel_setup * (LEAST_KERNEL_SETUP + KERNEL_SETUP * size)

    @property
    def fits_numpy(self) -> bool:
        return self._size <= TARGET.budget

    def calibrate(self, evaluate: Callable[..., object], columns: list[Array]) -> None:
        """Where a wrong guess is dear, time a few rows. Exact searches share their work, which no count foresees."""
        if self._is_timed or self._size < _LARGE or (rows := prod(shape := common_shape(columns))) < 4 * _TIMED_ROWS:
            return
        times, self._is_timed = [], True
        for row in zip(*(np.broadcast_to(x, shape).flat[:: rows // _TIMED_ROWS] for x in columns), strict=True):
            start = time.perf_counter_ns()
            with suppress(InputError):
                evaluate(*map(int, row))
            times.append(time.perf_counter_ns() - start)
        self._exact_row = sum(later := times[len(times) // 2 :]) // len(later)

    def stays_exact(self, rows: int, numpy_setup: int) -> bool:
        return self._affords(rows * self._exact_row, numpy_setup * NUMPY_SETUP * self._size)

    def stays_in_numpy(self, rows: int) -> bool:
        return self._affords(self._size * (NUMPY_CALL + rows * NUMPY_ROW), self._kernel_setup)

    def needs_no_tiers(self, rows: int) -> bool:
        """For rows that NumPy's words cannot take."""
        return self._affords(rows * self._exact_row, _ALL_TIERS * self._kernel_setup)

    def _affords(self, price: int, alternative: int) -> bool:
        is_cheaper = self._spent + price < alternative
        self._spent += price * is_cheaper
        return is_cheaper


class AdaptiveKernel(Kernel):
    def __init__(self, function: Function) -> None:
        super().__init__(function, "llvm", None, None)
        size = _size(function.formula)
        self._ledger, self._is_compiled = _Ledger(size, size * EXACT_ROW * (1 + 4 * function.real), 1), False
        self._numpy: tuple[Box, NumpyModule, bool] | None = None

    def _fill(self, columns: list[Array], values: Array) -> bool:
        ledger, rows = self._ledger, values.size
        if not self._is_compiled:
            if not columns or (self._numpy is None and ledger.stays_exact(rows, 1)):
                return self._exactly(columns, values)
            if self._function.real or ledger.stays_in_numpy(rows):
                if not self._function.real and self._in_numpy(columns, values):
                    return True
                if ledger.needs_no_tiers(rows):
                    return self._exactly(columns, values)
            self._is_compiled = True
        return super()._fill(columns, values)

    def _is_zero(self, row: tuple[Any, ...]) -> bool:
        return self._is_compiled and super()._is_zero(row)

    def _exactly(self, columns: list[Array], values: Array) -> bool:
        is_complete, function = True, self._function
        for index, row in rows_of(columns, np.ones(values.shape, bool)):
            try:
                values[index] = (
                    as_double(function(*row), row) if function.real else int(function(*row) * self.denominator)
                )
            except (InputError, OverflowError):
                values[index], is_complete = 0, False
        return is_complete

    def _in_numpy(self, columns: list[Array], values: Array) -> bool:
        """False if words cannot hold these rows' values, or one breaks an assumption."""
        if not self._ledger.fits_numpy:
            return False
        rows, known = box_of(columns), self._numpy
        if known is None or not holds(known[0], rows):
            if (known := self._numpy_module(rows, known[0] if known else rows)) is None:
                return False
            self._numpy = known
        _, module, has_precondition = known
        value, allowed = module.function("f"), module.function("f_allowed") if has_precondition else None
        for inputs, (out,) in module.chunks(columns, [values]):
            if allowed and not np.all(allowed(*inputs)):
                return False
            out[...] = value(*inputs)
        return True

    def _numpy_module(self, rows: Box, earlier: Box) -> tuple[Box, NumpyModule, bool] | None:
        """The formula as it stands, in the narrowest words that ranges prove enough for a box around both."""
        box = tuple(_rounded(min(a, c), max(b, d)) for (a, b), (c, d) in zip(rows, earlier, strict=True))
        function, module = replace(self._function, denominator=self.denominator), Module("f", TARGET)
        with self._parts.working():
            graphs = pipeline.lower(pipeline.plan(function, {}, None))._replace(declared=box)
            counter = Counter(module, "f", self.params, graphs)
            if counter.fast is None or not holds(counter.fast.box, rows):
                return None
            has_precondition = counter.allowed is not None
            return counter.fast.box, NumpyModule(module), has_precondition


def _rounded(low: int, high: int) -> tuple[int, int]:
    """Outwards to powers of two, so that similar arrays share their code."""
    return max(-(2 ** (-low).bit_length()), INT64[0]) if low < 0 else 0, 2 ** max(high, 0).bit_length() - 1


class AdaptiveRankingKernel(RankingKernel):
    def __init__(self, ranking: Public[Numbering]) -> None:
        super().__init__(ranking, "llvm", None, None)
        size, self._compiled = _size(self._numbering.position.formula), set[str]()
        self._ledgers = {
            method: _Ledger(size, size * EXACT_ROW * k, 4) for method, k in (("rank", 1), ("unrank", _PROBES))
        }

    @lazy
    def _numpy(self) -> tuple[Box, dict[str, Callable[..., Any]], NumpyModule, int] | None:
        """The stated range, the functions, their module, and the stride of a run."""
        if not self._ledgers["rank"].fits_numpy:
            return None
        module = Module("f", TARGET._replace(budget=TARGET.budget // 4))
        with self._parts.working():
            try:
                writer, plan = self._parts.program.ranking_writer(module, "f", self._numbering)
            except InputError:  # too large
                return None
            assert plan is not None
            writer.add_for_numpy()
        loaded = NumpyModule(module)
        functions = {name: loaded.function(f"f_{name}") for name in ("rank", "point", "run", "member")}
        return plan.stated, functions, loaded, writer.stride

    def _fill(self, method: str, columns: list[Array], out: Array, shape: tuple[int, ...]) -> bool:
        ledger, rows = self._ledgers[method], prod(shape)
        if method not in self._compiled:
            ledger.calibrate(getattr(self._numbering, method), columns)
            is_exact = "_numpy" not in self.__dict__ and ledger.stays_exact(rows, 20)
            if is_exact or ledger.stays_in_numpy(rows):
                if not is_exact and self._in_numpy(method, columns, out):
                    return True
                if is_exact or ledger.needs_no_tiers(rows):
                    out[...] = 0  # the caller then asks the exact evaluator for each row
                    return False
            self._compiled.add(method)
        return super()._fill(method, columns, out, shape)

    def _in_numpy(self, method: str, columns: list[Array], out: Array) -> bool:
        """Every point must be in the set and in the stated range, and an unranked one must have its rank."""
        if self._numpy is None or not self.variables:
            return False
        (stated, call, module, _), width = self._numpy, len(self.params)
        outputs = [out] if method == "rank" else [out[..., k] for k in range(len(self.variables))]
        for inputs, pieces in module.chunks(columns, outputs):
            if method == "unrank":
                for piece, coordinate in zip(pieces, call["point"](*inputs), strict=True):
                    piece[...] = coordinate
            row = inputs if method == "rank" else [*inputs[:width], *pieces]
            if not holds(stated, box_of(row)) or not np.all(call["member"](*row)):
                return False
            if method == "rank":
                pieces[0][...] = call["rank"](*row)
            elif not np.all(call["rank"](*row) == inputs[-1]):
                return False
        return True

    def points(self, params: tuple[int, ...], size: int) -> Array:
        """Only the first point of each run is unranked, and the rest are filled in."""
        if not (size > _STRETCH and self.variables and (runs := self._runs(params, size))):
            return np.asarray(self.unrank(*params, np.arange(size)))
        index, starts, lengths, stride = runs
        starts[-1] -= stride * index
        columns, steps = np.repeat(starts, lengths, axis=1), np.arange(min(size, _FILLED)) * stride
        for first in range(0, size, len(steps)):
            last = columns[-1, first : first + len(steps)]
            last += steps[: len(last)]
            steps += np.array([len(steps)]) * stride
        return columns.T

    def _runs(self, params: tuple[int, ...], size: int) -> tuple[Array, Array, Array, int] | None:
        """The first ranks, first points (as columns) and lengths of pieces of runs, in order; and their stride.

        Each stretch of ranks gives up the run that it starts with, and what is left of it is halved for the next round.
        """
        if self._numpy is None or not all(INT64[0] <= x <= INT64[1] for x in params):
            return None
        (stated, call, _, stride), given = self._numpy, [np.array([x]) for x in params]
        index, rounds = np.arange(0, size, _STRETCH), []
        ends = np.minimum(index + _STRETCH, size)
        while len(index):
            starts = self.unrank(*params, index).T
            if not holds(stated, box_of([*given, *starts])):
                return None
            lengths = np.minimum(call["run"](*given, *starts), ends - index)
            rounds.append((index, starts, lengths))
            goes_on = (index := index + lengths) < ends
            index, ends = index[goes_on], ends[goes_on]
            if (left := ends - index).sum() <= _FEW_POINTS:
                index = np.repeat(ends - left.cumsum(), left) + np.arange(left.sum())
                ends = index + 1
            else:
                middles = (ends - left // 2)[left > 1]
                index, ends = np.concatenate([index, middles]), np.concatenate([ends - left // 2, ends[left > 1]])
        index, starts, lengths = (np.concatenate(parts, axis=-1) for parts in zip(*rounds, strict=True))
        order = np.argsort(index, kind="stable")
        return index[order], starts[:, order], lengths[order], residue(stride, 64)
