"""Lexicographic ranking: the points of a set, numbered from 0, and the way back."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, Unpack

from qpgen import compiler
from qpgen.codegen.options import Options
from qpgen.control import Controls, controlled_call
from qpgen.frontend.ranking import numbering
from qpgen.ir.pipeline import Ranges
from qpgen.kernel import RankingKernel
from qpgen.lazy import lazy
from qpgen.quasipoly.formula import product
from qpgen.records.function import computed
from qpgen.records.numbering import Numbering
from qpgen.result import PiecewiseQuasiPolynomial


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

    def rank(self, /, *args: Any, **named: Any) -> int:
        """The rank of a point: `rank(*params, *coordinates)`, or with the coordinates in one tuple."""
        return self._numbering.rank(*args, **named)

    def unrank(self, /, *args: Any, **named: Any) -> tuple[int, ...]:
        """The point of a rank: `unrank(*params, index)`."""
        return self._numbering.unrank(*args, **named)

    def next(self, /, *args: Any, **named: Any) -> tuple[int, ...]:
        """The point after a point, which is given as to `rank`."""
        return self._numbering.next(*args, **named)

    def emit(
        self,
        backend: str = "c",
        name: str = "points",
        *,
        ranges: Ranges | None = None,
        triple: str | None = None,
        functions: Sequence[str] | None = None,
    ) -> str:
        """Source text with `name`_size, `name`_rank, `name`_unrank and `name`_next."""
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
