"""The record behind a ranking: the functions that number the points of a set in lexicographic order."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from flint import fmpq

from qpgen.control import Limits
from qpgen.errors import InputError
from qpgen.polyhedra.domain import distinct
from qpgen.quasipoly.affine import Point
from qpgen.quasipoly.numbers import decimal, public
from qpgen.records.function import Function, Origin


class Level(NamedTuple):
    """Functions of the parameters and of the coordinates before one coordinate."""

    least: Function
    greatest: Function
    before: Function
    """Takes this coordinate too, and counts the points that agree so far and are smaller here."""


@dataclass(frozen=True)
class Numbering:
    size: Function
    variables: tuple[str, ...]
    position: Function
    """The rank of a point, as a function of the parameters and the coordinates."""
    member: Function
    """1 at the points of the set, else 0."""
    levels: Callable[[], list[Level]]
    """Derives them on its first call, since only unranking needs them."""

    @property
    def params(self) -> tuple[str, ...]:
        return self.size.params

    @property
    def limits(self) -> Limits | None:
        return self.size.limits

    @property
    def origin(self) -> Origin:
        return self.size.origin._replace(call="ranking")

    @property
    def unrank_names(self) -> tuple[str, ...]:
        return (*self.params, *distinct(["index"], self.params))

    def spread(self, args: tuple[Any, ...]) -> tuple[Any, ...]:
        """Lets the point be one argument, as `unrank` returns it: a tuple, or an array with coordinates last."""
        last = args[-1] if len(args) == len(self.params) + 1 else None
        if isinstance(last, tuple) or (isinstance(last, list) and len(self.variables) > 1):
            return (*args[:-1], *last)
        if len(self.variables) > 1 and last is not None and getattr(last, "shape", None):
            return (*args[:-1], *(last[..., i][()] for i in range(last.shape[-1])))
        return args

    def rank(self, /, *args: Any, **named: Any) -> int:
        """The rank of a point: `rank(*params, *coordinates)`, or with the coordinates in one tuple."""
        point = self.position.point(self.spread(args), named)
        if not self.member.formula.evaluate(point):
            coordinates = ", ".join(decimal(point[name]) for name in self.variables)
            raise InputError(f"the point ({coordinates}) is not in the set")
        return int(public(self.position.formula.evaluate(point)))

    def unrank(self, /, *args: Any, **named: Any) -> tuple[int, ...]:
        """The point of a rank: `unrank(*params, index)`. Each coordinate is found by bisection."""
        known = dict(replace(self.size, params=self.unrank_names).point(args, named))
        rest = known[self.unrank_names[-1]]
        size = fmpq(self.size.formula.evaluate(Point(known)))
        if not 0 <= rest < size:
            raise InputError(f"the index {decimal(rest)} is out of range: the set has {size} points")
        known = {name: known[name] for name in self.params}
        for name, level in zip(self.variables, self.levels(), strict=True):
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
