"""What a `for` runs over, as loops.

`combinations(range(n), 2)` is two loops over `range(n)`, the second after the first. `zip(v, range(1, n))` is one loop
over positions p below both lengths, whose item is an unknown and 1 + p.
"""

from __future__ import annotations

import ast
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple, TypeAlias

from qpgen.control import current
from qpgen.errors import InputError
from qpgen.quasipoly.affine import ONE, ZERO, Affine
from qpgen.readers.nests import values
from qpgen.readers.nests.domains import Loop
from qpgen.readers.nests.functions import greatest, least
from qpgen.readers.nests.store import Alias, Content
from qpgen.readers.nests.values import Value, as_number, both, compare, negation, number
from qpgen.readers.nests.walk import Place
from qpgen.readers.python.expressions import Evaluator, Listed, Row
from qpgen.readers.python.ranges import Range
from qpgen.readers.python.source import error_at, quoted

Entry: TypeAlias = Callable[[Place], tuple[Place, Content]]
"""Adds loops to a place, and gives the item at their counters. The loops get their names later."""

_WRAPPERS = ("list", "tuple", "iter", "tqdm")
_CHOICES = ("combinations", "combinations_with_replacement", "permutations")


class _Sequence(NamedTuple):
    counters: Range
    item: Callable[[Value], Content]
    """For a value of the counter."""
    is_reversed: bool = False

    def enter(self, place: Place) -> tuple[Place, Content]:
        counter, direction = Affine.of(place.next_counter()), self.counters.direction
        loop = Loop("", -direction if self.is_reversed else direction)
        return place.inside(loop, self.counters.has(counter)), self.item(counter)

    def at(self, position: Value) -> Content:
        return self.item(self.counters.at(self.turned(position)))

    def turned(self, position: Value) -> Value:
        """Between positions in the range and in the sequence."""
        return values.minus(values.minus(self.counters.length(), ONE), position) if self.is_reversed else position


class Iterables:
    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator
        self.watched: list[tuple[ast.expr, Alias]] = []
        """The lengths that are read again at each step, so that the loop must not change them."""

    def entry(self, node: ast.expr) -> Entry:
        name = self._evaluator.called(node)
        match node:
            case ast.Name() if isinstance(listed := self._evaluator.content(node), Listed):
                return listed.enter
            case ast.Call(_, [inner, *rest]) if name in _WRAPPERS and (name == "tqdm" or not rest):
                return self.entry(inner)
            case ast.Call(_, factors, [] | [ast.keyword("repeat")] as keywords) if name == "product":
                times = self._count(keywords[0].value) if keywords else 1
                return partial(_product, [self.entry(factor) for factor in factors] * times)
            case ast.Call(_, axes, []) if name == "ndrange":  # Taichi's, where a pair is a start and a stop
                pairs = [x.elts if isinstance(x, ast.Tuple) and len(x.elts) == 2 else [x] for x in axes]
                ends = [map(self._evaluator.integer, pair) for pair in pairs]
                return partial(
                    _product, [_Sequence(Range.of(self._evaluator.arithmetic, *x), _itself).enter for x in ends]
                )
            case ast.Call(_, sizes, []) if name == "ndindex":
                return partial(
                    _product, [_Sequence(self._positions(x), _itself).enter for x in self._shape(node, sizes)]
                )
            case ast.Call(_, [pool, size], []) | ast.Call(_, [pool], [ast.keyword("r", size)]) if name in _CHOICES:
                return partial(_choices, name, self._sequence(pool), self._count(size))
        return self._sequence(node).enter

    def _shape(self, node: ast.expr, arguments: list[ast.expr]) -> list[Value]:
        """The sizes may come one by one, or as one tuple."""
        sizes = [self._evaluator.content(argument) for argument in arguments]
        match sizes:
            case [Row(items)]:
                sizes = list(items)
            case [Alias(_, words)] if "shape" in words[-1].lower():
                raise error_at(node, f"the number of loops in {quoted(node)} is not known")
        return [self._evaluator.as_integer(node, size) for size in sizes]

    def _count(self, node: ast.expr) -> int:
        if (count := as_number(self._evaluator.integer(node))) is None or count < 0:
            raise error_at(node, f"the number of loops, {quoted(node)}, must be a constant that is not negative")
        current().limits.check("dimension", count)
        return count

    def _positions(self, length: Value) -> Range:
        return Range.of(self._evaluator.arithmetic, length)

    def _sequence(self, node: ast.expr) -> _Sequence:
        evaluator, name = self._evaluator, self._evaluator.called(node)
        match node:
            case ast.Call(_, [inner, *rest]) if name in _WRAPPERS and (name == "tqdm" or not rest):
                return self._sequence(inner)
            case ast.Call(_, [inner], []) if name == "reversed":
                sequence = self._sequence(inner)
                return sequence._replace(is_reversed=not sequence.is_reversed)
            case ast.Subscript(inner, ast.Slice(None, None, ast.UnaryOp(ast.USub(), ast.Constant(1)))):
                sequence = self._sequence(inner)
                return sequence._replace(is_reversed=not sequence.is_reversed)
            case ast.Subscript(inner, ast.Slice() as part):
                return self._slice(self._sequence(inner), part)
            case ast.Call(_, [inner, *rest], keywords) if name == "enumerate":
                sequence, starts = self._sequence(inner), [*rest, *(keyword.value for keyword in keywords)]
                first = evaluator.integer(starts[0]) if starts else ZERO
                return sequence._replace(item=partial(_numbered, sequence, first))
            case ast.Call(_, [_, *_] as parts) if name == "zip":
                sequences = [self._sequence(part) for part in parts]
                length = least(evaluator.arithmetic, *(sequence.counters.length() for sequence in sequences))
                return _Sequence(self._positions(length), partial(_zipped, sequences))
        content = evaluator.content(node)
        if isinstance(content, Range):
            return _Sequence(content, _itself)
        if isinstance(content, Row):
            return self._written_out(node, content)
        length = evaluator.length(node, content)
        self.watched.append((node, content.part("len()")))
        return _Sequence(self._positions(length), lambda _: error_at(node, f"it is an item of {quoted(node)}"))

    def _slice(self, whole: _Sequence, node: ast.Slice) -> _Sequence:
        """Its counter is the position in the whole. An end that is negative counts from the back."""
        evaluator, length = self._evaluator, whole.counters.length()
        arithmetic, step = evaluator.arithmetic, evaluator.integer(node.step) if node.step else ONE
        if (as_number(step) or 0) < 1:
            raise error_at(node, f"the step of the slice {quoted(node)} must be a positive number")

        def position(end: ast.expr) -> Value:
            value = evaluator.integer(end)
            from_back = greatest(arithmetic, values.plus(value, length), ZERO)
            return arithmetic.simplest(compare(value, "<", ZERO), from_back, least(arithmetic, value, length))

        start, stop = position(node.lower) if node.lower else ZERO, position(node.upper) if node.upper else length
        return _Sequence(Range.of(arithmetic, start, stop, step), whole.at)

    def _written_out(self, node: ast.expr, row: Row) -> _Sequence:
        """Evenly spaced numbers, such as `(-1, 0, 1)`, are a range."""
        numbers = [item.constant for item in row.items if isinstance(item, Affine) and not item.terms]
        steps = {b - a for a, b in pairwise(numbers)}
        if len(numbers) == len(row.items) and len(steps) == 1 and (step := steps.pop()):
            ends = (numbers[0], numbers[-1] + step, step)
            return _Sequence(Range.of(self._evaluator.arithmetic, *map(number, ends)), _itself)
        positions = self._positions(number(len(row.items)))

        def item(position: Value) -> Content:
            try:
                return self._evaluator.where(positions.has(position)).item_at(node, row, position)
            except InputError as error:
                return error

        return _Sequence(positions, item)


def _itself(counter: Value) -> Value:
    return counter


def _numbered(sequence: _Sequence, first: Value, counter: Value) -> Row:
    return Row((values.plus(first, sequence.turned(sequence.counters.position_of(counter))), sequence.item(counter)))


def _zipped(sequences: list[_Sequence], position: Value) -> Row:
    return Row(tuple(x.at(position) for x in sequences))


def _product(factors: list[Entry], place: Place) -> tuple[Place, Content]:
    items = []
    for factor in factors:
        place, item = factor(place)
        items.append(item)
    return place, Row(tuple(items))


def _choices(name: str, pool: _Sequence, size: int, place: Place) -> tuple[Place, Content]:
    counters, items = list[Affine](), []
    for _ in range(size):
        counter = Affine.of(place.next_counter())
        place, item = pool.enter(place)
        if name == "permutations":
            place = place.only(both(*(compare(counter, "!=", other) for other in counters)))
        elif counters:
            early, late = (counter, counters[-1]) if pool.is_reversed else (counters[-1], counter)
            in_order = pool.counters.in_order
            place = place.only(in_order(early, late) if name == "combinations" else negation(in_order(late, early)))
        counters.append(counter)
        items.append(item)
    return place, Row(tuple(items))
