"""The record behind a ranking: the functions that number the points of a set in lexicographic order."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from qpgen.control import Limits
from qpgen.errors import InputError
from qpgen.lazy import lazy
from qpgen.polyhedra.domain import distinct
from qpgen.quasipoly.affine import Affine, Compound, Point, Step, nested_atoms
from qpgen.quasipoly.conditions import Condition
from qpgen.quasipoly.formula import ConeSum, Formula, Guarded, conditions_in, guarded, walk
from qpgen.quasipoly.numbers import Number, decimal, public
from qpgen.quasipoly.polynomial import Polynomial
from qpgen.readers.arrays import as_array
from qpgen.records.function import Function, Origin, arguments

_MOST_REMEMBERED = 50_000  # numbers in the keys of one count's values, against memory; by judgement
_WIDEST_START = 1 << 32  # beyond this a search forgets earlier outcomes, so that one huge call slows no other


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
        size = self._searches[0].count(known)
        if not 0 <= rest < size:
            raise InputError(f"the index {decimal(rest)} is out of range: the set has {decimal(size)} points")
        known = {name: known[name] for name in self.params}
        for name, search, direction in zip(self.variables, self._searches[1:], self.directions, strict=True):
            y, passed = search.last_within(known, rest)
            known[name], rest = direction * y, rest - passed
        return tuple(known[name] for name in self.variables)

    @lazy
    def _searches(self) -> list[_Search]:
        """The size, and then each count of `before`.

        That is asked only about earlier coordinates that lead to some point. It is then not 0 throughout, so its outer
        guards on those coordinates hold.
        """
        searches = [_Search(self.size.formula, "")]
        for name, before in zip(self.variables, self.before, strict=True):
            formula = before.formula
            if isinstance(formula, Guarded):
                formula = guarded([c for c in formula.conditions if name in nested_atoms(c.form.terms)], formula.body)
            searches.append(_Search(formula, name))
        return searches

    def next(self, /, *args: Any, **named: Any) -> tuple[int, ...]:
        values = arguments(self.position.params, self.spread(args), named)
        return self.unrank(*values[: len(self.params)], self.rank(*values) + 1)


class _Search:
    """A count that never falls as one name rises. It remembers what serves later calls, such as the draws of a sample.

    The other names often enter through a few sums alone: with a fixed total, only that of the earlier coordinates
    matters. So values are kept under those sums. And a search starts between the outcomes of the earlier ones.
    """

    def __init__(self, formula: Formula, name: str) -> None:
        self._formula, self._name, self._seen = formula, name, (0, 1)
        self._values: dict[tuple[int, ...], int] = {}
        forms = [condition.form for condition in conditions_in(formula)]
        for node in walk(formula):
            forms += [form for _, form in node.terms] if isinstance(node, ConeSum) else []
            forms += map(Affine.of, node.atoms()) if isinstance(node, Polynomial) else []
        for atom in nested_atoms([atom for form in forms for atom in form.terms]):
            if isinstance(atom, Compound):
                forms += [atom.argument] if isinstance(atom, Step) else map(Affine.of, atom.inner)
        sums = (Affine({x: a for x, a in form.terms.items() if type(x) is str and x != name}) for form in forms)
        self._sums = list({Condition.of(form, "=").form for form in set(sums) if form.terms})

    def count(self, known: dict[str, Number], y: int = 0, sums: tuple[int, ...] | None = None) -> int:
        key = (y, *(self._sums_at(known) if sums is None else sums))
        if (value := self._values.get(key)) is None:
            if len(self._values) * len(key) > _MOST_REMEMBERED:
                self._values = {}
            value = self._values[key] = int(self._formula.evaluate(Point(known | {self._name: y})))
        return value

    def _sums_at(self, known: dict[str, Number]) -> tuple[int, ...]:
        return tuple(map(Point(known).numerator, self._sums))

    def last_within(self, known: dict[str, Number], most: int) -> tuple[int, int]:
        """The greatest value of the name at which the count is at most this, and the count there."""
        count, (low, high) = partial(self.count, known, sums=self._sums_at(known)), self._seen
        while count(low) > most:
            low, high = low - 16 * (high - low), low
        while count(high) <= most:
            low, high = high, high + 16 * (high - low)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if count(middle) <= most else (low, middle)
        start, end = (low, high) if self._seen == (0, 1) else self._seen
        self._seen = (min(start, low), max(end, high)) if end - start < _WIDEST_START else (low, high)
        return low, count(low)
