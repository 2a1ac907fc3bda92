"""Lexicographic ranking: the points of a set, numbered from 0, and the way back."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack

from qpgen import compiler
from qpgen.adaptive import AdaptiveRankingKernel
from qpgen.codegen.options import Options
from qpgen.control import Controls, controlled_call
from qpgen.errors import InputError, LimitError
from qpgen.frontend.ranking import numbering
from qpgen.ir.pipeline import Ranges
from qpgen.kernel import RankingKernel
from qpgen.lazy import LazyLibrary, lazy
from qpgen.quasipoly.formula import product
from qpgen.quasipoly.numbers import decimal
from qpgen.readers.arrays import Array, has_arrays
from qpgen.records.function import computed
from qpgen.records.numbering import Numbering
from qpgen.result import PiecewiseQuasiPolynomial

if TYPE_CHECKING:
    import numpy as np
else:
    np = LazyLibrary("numpy")


class Ranking:
    """The size of a set, the rank of each of its points, and the point of each rank."""

    def __init__(self, record: Numbering) -> None:
        self._numbering, self.params, self.variables = record, record.params, record.variables
        self.size = PiecewiseQuasiPolynomial(record.size)
        """The number of points, as a result."""

    @lazy
    def position(self) -> PiecewiseQuasiPolynomial:
        """The rank, as a result in the parameters and the coordinates. It is 0 outside the set."""
        record = self._numbering
        formula = product([record.member.formula, record.position.formula])
        origin = computed(f"rank in {record.origin}")
        return PiecewiseQuasiPolynomial(
            replace(record.position, formula=formula, origin=origin, coordinates=record.variables)
        )

    @lazy
    def _on_arrays(self) -> AdaptiveRankingKernel:
        return AdaptiveRankingKernel(self)

    def _for(self, args: tuple[Any, ...], named: dict[str, Any]) -> Any:
        return self._on_arrays if has_arrays(args, named, self.params + self.variables) else self._numbering

    def rank(self, /, *args: Any, **named: Any) -> Any:
        """The rank of a point: `rank(*params, *coordinates)`, or with the coordinates in one tuple or array."""
        return self._for(self._numbering.spread(args), named).rank(*args, **named)

    def unrank(self, /, *args: Any, **named: Any) -> Any:
        """The point of a rank: `unrank(*params, index)`. For arrays, the coordinates lie along one more axis."""
        return self._for(args, named).unrank(*args, **named)

    def next(self, /, *args: Any, **named: Any) -> Any:
        """The point after a point, which is given as to `rank`."""
        return self._for(self._numbering.spread(args), named).next(*args, **named)

    def _sized(self, args: tuple[Any, ...], named: dict[str, Any]) -> tuple[tuple[int, ...], int]:
        point = self._numbering.size.point(args, named)
        params = tuple(point[name] for name in self.params)
        return params, self._numbering.size(*params)

    def points(self, /, *args: Any, **named: Any) -> Array:
        """All points for these parameters, in order, as the rows of an int64 array."""
        params, size = self._sized(args, named)
        with _room_for(size, len(self.variables), "take a sample, or unrank a range of indices at a time"):
            return self._on_arrays.points(params, size)

    def sample(self, /, *args: Any, size: int | None = None, rng: Any = None, **named: Any) -> Any:
        """Independent, uniform points: one as a tuple, or `size` rows of an array. `rng` is a seed or a generator.

        The array is of int64, or of Python's integers if that cannot hold a coordinate.
        """
        params, total = self._sized(args, named)
        if size is not None and not (hasattr(size, "__index__") and size >= 0):
            raise InputError(f"size must be a non-negative integer, not {size!r}")
        if not total and size != 0:
            raise InputError("the set has no points for these parameters")
        try:
            generator = np.random.default_rng(rng)
        except (TypeError, ValueError):
            raise InputError(f"rng must be a non-negative integer or a NumPy generator, not {rng!r}") from None
        if size is None:
            return self._numbering.unrank(*params, _below(total, generator))
        with _room_for(size, len(self.variables), "draw fewer at a time"):
            indices = generator.integers(0, total or 1, size) if total <= 2**63 else None
            if indices is not None:
                with suppress(OverflowError):
                    return self._on_arrays.unrank(*params, indices)
            draws = (_below(total, generator) for _ in range(size)) if indices is None else indices.tolist()
            points = np.array([self._numbering.unrank(*params, index) for index in draws], object)
            with suppress(OverflowError):
                points = points.astype(np.int64)
            return points.reshape(size, len(self.variables))

    def emit(
        self,
        backend: str = "c",
        name: str = "points",
        *,
        ranges: Ranges | None = None,
        triple: str | None = None,
        functions: Sequence[str] | None = None,
    ) -> str:
        """Source text with `name`_size, `name`_rank, their inverse, and ways to walk the set."""
        return compiler.emit({name: self._numbering}, Options(backend, ranges, triple, functions))

    def compile(
        self, backend: str = "llvm", *, ranges: Ranges | None = None, threads: int | None = None
    ) -> RankingKernel:
        return RankingKernel(self, backend, ranges, threads)

    def __qpgen_record__(self) -> Numbering:
        return self._numbering

    def __reduce__(self) -> tuple[Any, ...]:
        origin = self._numbering.origin
        return _restored, (origin.text, *map(dict(origin.options).get, ("assume", "descending")))

    def __repr__(self) -> str:
        return f"<{self._numbering.origin}>"


def _below(limit: int, generator: np.random.Generator) -> int:
    """A uniform integer of any size, by rejection."""
    bits = limit.bit_length()
    while (draw := int.from_bytes(generator.bytes(bits // 8 + 1)) % (1 << bits)) >= limit:
        pass
    return draw


@contextmanager
def _room_for(points: int, width: int, advice: str) -> Iterator[None]:
    """A system may grant more memory than it has, and end the process when that is used, so check the size first."""
    message = f"{decimal(points)} points do not fit in this machine's memory; {advice}"
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if hasattr(os, "sysconf") else 2**40
    if 8 * int(points) * (width + 1) > memory:
        raise LimitError(message)
    try:
        yield
    except MemoryError:
        raise LimitError(message) from None


def ranking(
    domain: object, *, assume: object = None, descending: Iterable[object] | None = None, **controls: Unpack[Controls]
) -> Ranking:
    """Number the integer points of a set in lexicographic order, from 0.

    `descending` names the variables that count down. For a loop nest, the default is the order of execution.
    """
    with controlled_call("ranking", controls):
        return Ranking(numbering(domain, assume, descending))


def _restored(text: str, assume: str | None, descending: str | None = None) -> Ranking:
    return ranking(text, assume=assume, descending=descending.split(",") if descending else ())
