"""The record behind a ranking: the functions that number the points of a set in lexicographic order."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from flint import fmpq

from qpgen.control import Limits
from qpgen.errors import InputError
from qpgen.polyhedra.domain import distinct
from qpgen.quasipoly.affine import Point
from qpgen.quasipoly.numbers import decimal, public
from qpgen.readers.arrays import as_array
from qpgen.records.function import Function, Origin, arguments


@dataclass(frozen=True)
class Numbering:
    size: Function
    variables: tuple[str, ...]
    position: Function
    """The rank of a point, as a function of the parameters and the coordinates."""
    member: Function
    """1 at the points of the set, else 0."""
    before: tuple[Function, ...]
    """For each coordinate, the points that agree in the earlier ones and come before it in this one.

    It takes the earlier coordinates, and this one times its direction. In that it never falls, over all the integers.
    """
    directions: tuple[int, ...]
    """1 for a coordinate that counts up, and -1 for one that counts down."""

    @property
    def params(self) -> tuple[str, ...]:
        return self.size.params

    @property
    def limits(self) -> Limits | None:
        return self.size.limits

    @property
    def origin(self) -> Origin:
        down = ",".join(name for name, direction in zip(self.variables, self.directions, strict=True) if direction < 0)
        origin = self.size.origin
        return origin._replace(call="ranking", options=origin.options + (("descending", down),) * bool(down))

    @property
    def unrank_names(self) -> tuple[str, ...]:
        return (*self.params, *distinct(["index"], self.params))

    def spread(self, args: tuple[Any, ...]) -> tuple[Any, ...]:
        """Lets the point be one argument, as `unrank` returns it: a sequence, or an array with coordinates last.

        A sequence of sequences of numbers is such an array. One of arrays holds an array for each coordinate.
        """
        if len(args) != len(self.params) + 1:
            return args
        *first, last = args
        size = len(self.variables)
        if isinstance(last, tuple | list) and last and all(isinstance(x, tuple | list) for x in last):
            last = as_array(last, "the point", False)
        if isinstance(last, tuple) or (isinstance(last, list) and size > 1):
            return (*first, *last)
        shape: tuple[int, ...] = getattr(last, "shape", ())
        if (size > 1 and shape) or (size == 1 and len(shape) > 1 and shape[-1] == 1):
            return (*first, *(last[..., i][()] for i in range(shape[-1])))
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
        for name, before, direction in zip(self.variables, self.before, self.directions, strict=True):
            y = _greatest(lambda y, f=before.formula, x=name, most=rest: f.evaluate(Point(known | {x: y})) <= most)  # type: ignore[misc]
            rest -= int(before.formula.evaluate(Point(known | {name: y})))
            known[name] = direction * y
        return tuple(known[name] for name in self.variables)

    def next(self, /, *args: Any, **named: Any) -> tuple[int, ...]:
        values = arguments(self.position.params, self.spread(args), named)
        return self.unrank(*values[: len(self.params)], self.rank(*values) + 1)


def _greatest(holds: Callable[[int], bool]) -> int:
    """The greatest integer for which a falling test holds. The search moves out from 0, and then bisects."""
    low, high = -1, 1
    while not holds(low):
        low, high = 16 * low, low
    while holds(high):
        low, high = high, 16 * high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low
