"""Lexicographic ranking: the points of a set, numbered from 0, and the way back."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

from qpgen.control import Controls, Limits, controlled, inherited
from qpgen.errors import InputError
from qpgen.frontend.derive import lattice_sum
from qpgen.function import Function, Origin
from qpgen.lazy import lazy
from qpgen.polyhedra import isl
from qpgen.polyhedra.domain import And, Logic, disjoin, distinct
from qpgen.polyhedra.objects import as_domain
from qpgen.quasipoly.affine import Affine, Point, Substitution
from qpgen.quasipoly.conditions import Condition, substituted
from qpgen.quasipoly.formula import Formula, guarded, total
from qpgen.quasipoly.numbers import public
from qpgen.quasipoly.polynomial import UNIT
from qpgen.result import PiecewiseQuasiPolynomial
from qpgen.sums import count

if TYPE_CHECKING:
    from qpgen.compiler import Ranges
    from qpgen.kernel import RankingKernel


class _Level(NamedTuple):
    """Functions of the parameters and of the coordinates before one coordinate."""

    least: Function
    greatest: Function
    before: Function
    """Takes this coordinate too, and counts the points that agree so far and are smaller here."""


class Ranking:
    """The size of a set, the rank of each of its points, and the point of each rank."""

    def __init__(self, domain: object, assume: object, limits: Limits) -> None:
        source = as_domain(domain)
        if len(source._blocks) != 1:
            raise InputError("a ranking needs one tuple space; points of different tuples have no common order")
        block, self._limits = source._blocks[0], limits
        self.size: PiecewiseQuasiPolynomial = count(source, assume=assume)
        """The number of points, as a result."""
        self.params, self.variables = source.params, tuple(block.spelling(source.params).values())
        self._unrank_names = (*self.params, *distinct(["index"], self.params))
        self._origin: Origin = self.size._function.origin._replace(call="ranking")
        self._atoms = block.variables
        self._pieces = isl.disjoint_pieces(block.logic, self.params, self._atoms)
        dimension = len(self._atoms)
        self._before = [self._function(j + 1, self._counted(j, bounded=True)) for j in range(dimension)]
        self._member = self._function(dimension, self._counted(dimension, bounded=False))
        self._rank = self._function(dimension, total(function.formula for function in self._before))

    def _function(self, known: int, formula: Formula) -> Function:
        params = self.params + self.variables[:known]
        return replace(self.size._function, params=params, formula=formula, coordinates=())

    def _slices(self, known: int) -> list[Logic]:
        """The pieces, with the first coordinates as parameters."""
        names = Substitution(dict(zip(self._atoms[:known], map(Affine.of, self.variables), strict=False)), False)
        return [And(kept) for piece in self._pieces if (kept := substituted(piece, names)) is not None]

    def _counted(self, known: int, bounded: bool) -> Formula:
        """The points with these first coordinates; if `bounded`, only those whose next one is below a given value."""
        below = (
            (Condition.of(Affine.of(self.variables[known]) - Affine.of(self._atoms[known]), ">"),) if bounded else ()
        )
        context = below + self.size._function.assumed
        return total(lattice_sum(piece, (), self._atoms[known:], UNIT, True, context) for piece in self._slices(known))

    @lazy
    def _levels(self) -> list[_Level]:
        levels = []
        with inherited(self._limits):
            for j, before in enumerate(self._before):
                logic = And((disjoin(self._slices(j)), *self.size._function.assumed))
                ends = (isl.extreme(end, logic, before.params[:-1], self._atoms[j:]) for end in ("min", "max"))
                formulas = (total(guarded(*piece) for piece in end).substitute(Substitution({}, True)) for end in ends)
                least, greatest = (self._function(j, formula) for formula in formulas)
                levels.append(_Level(least, greatest, before))
        return levels

    def _spread(self, args: tuple[Any, ...]) -> tuple[Any, ...]:
        """Lets the point be one argument, as `unrank` returns it: a tuple, or an array with coordinates last."""
        last = args[-1] if len(args) == len(self.params) + 1 else None
        if isinstance(last, tuple) or (isinstance(last, list) and len(self.variables) > 1):
            return (*args[:-1], *last)
        if len(self.variables) > 1 and last is not None and getattr(last, "shape", None):
            return (*args[:-1], *(last[..., i][()] for i in range(last.shape[-1])))
        return args

    def rank(self, /, *args: Any, **named: Any) -> int:
        """The rank of a point: `rank(*params, *coordinates)`, or with the coordinates in one tuple."""
        point = self._rank.point(self._spread(args), named)
        if not self._member.formula.evaluate(point):
            raise InputError(f"the point {tuple(point[name] for name in self.variables)} is not in the set")
        return int(public(self._rank.formula.evaluate(point)))

    def unrank(self, /, *args: Any, **named: Any) -> tuple[int, ...]:
        """The point of a rank: `unrank(*params, index)`. Each coordinate is found by bisection."""
        known = dict(replace(self.size._function, params=self._unrank_names).point(args, named))
        rest = known[self._unrank_names[-1]]
        size = self.size(*(known[name] for name in self.params))
        if not 0 <= rest < size:
            raise InputError(f"the index {rest} is out of range: the set has {size} points")
        known = {name: known[name] for name in self.params}
        for name, level in zip(self.variables, self._levels, strict=True):
            low, high = (int(end.formula.evaluate(Point(known))) for end in level[:2])
            skipped = 0
            while low < high:
                middle = (low + high + 1) // 2
                if (before := int(level.before.formula.evaluate(Point(known | {name: middle})))) <= rest:
                    low, skipped = middle, before
                else:
                    high = middle - 1
            known[name], rest = low, rest - skipped
        return tuple(known[name] for name in self.variables)

    def emit(
        self, backend: str = "c", name: str = "points", *, ranges: Ranges | None = None, triple: str | None = None
    ) -> str:
        """Source text with `name`_size, `name`_rank and `name`_unrank."""
        from qpgen.compiler import emit

        return emit({name: self}, backend, ranges=ranges, triple=triple)

    def compile(
        self, backend: str = "llvm", *, ranges: Ranges | None = None, threads: int | None = None
    ) -> RankingKernel:
        from qpgen.kernel import RankingKernel

        return RankingKernel(self, backend, ranges, threads)

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (self._origin.text, dict(self._origin.options).get("assume"))

    def __repr__(self) -> str:
        return f"<{self._origin}>"


def ranking(domain: object, *, assume: object = None, **controls: Unpack[Controls]) -> Ranking:
    """Number the integer points of a set in lexicographic order, from 0."""
    with controlled(**controls) as limits:
        return Ranking(domain, assume, limits)


def _restored(text: str, assume: str | None) -> Ranking:
    return ranking(text, assume=assume)
