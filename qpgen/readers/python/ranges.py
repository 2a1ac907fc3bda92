"""Python's `range` with symbolic ends. A symbolic step gives a case for each sign, as it does when the code runs."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from qpgen.polyhedra.domain import Logic
from qpgen.quasipoly.affine import ONE, ZERO, Affine
from qpgen.readers.nests import values
from qpgen.readers.nests.arithmetic import Arithmetic, Unsupported, reached, steps_taken, varies
from qpgen.readers.nests.values import TRUE, Value, both, compare, either, scaled


class Range(NamedTuple):
    start: Value
    stop: Value
    step: Affine
    signs: tuple[tuple[int, Logic], ...]
    """Each sign that the step may have, and when it has it. The likelier comes first."""
    is_array: bool = False
    """Whether `arange` has made it, so that it can change."""

    @staticmethod
    def of(arithmetic: Arithmetic, *arguments: Value) -> Range:
        start, stop, step = (ZERO, *arguments, ONE) if len(arguments) == 1 else (*arguments, ONE)[:3]
        if not isinstance(step, Affine) or varies(step):
            raise Unsupported("needs a step that is a constant or a parameter")
        if step == ZERO:
            raise Unsupported("has a step of zero")
        likely = 1 if max(step.terms.values(), default=step.constant) > 0 else -1
        signs = [(sign, compare(step * sign, ">=", ONE)) for sign in (likely, -likely)]
        possible = [x for x in signs if x[1] == TRUE or (step.terms and arithmetic.is_possible(x[1]))]
        return Range(start, stop, step, tuple(possible or signs[:1]))

    @property
    def direction(self) -> int:
        return self.signs[0][0]

    def has(self, value: Value) -> Logic:
        return either(
            *(
                both(when, reached(value, self.start, self.step, sign), self.precedes(value, self.stop, sign))
                for sign, when in self.signs
            )
        )

    @staticmethod
    def precedes(first: Value, second: Value, sign: int) -> Logic:
        return compare(first, "<" if sign > 0 else ">", second)

    def in_order(self, first: Value, second: Value) -> Logic:
        """That one value comes before another."""
        return either(*(both(when, self.precedes(first, second, sign)) for sign, when in self.signs))

    def _by_sign(self, function: Callable[[int], Value]) -> Value:
        (sign, when), *others = self.signs
        return values.choice(when, function(sign), function(-sign)) if others else function(sign)

    def position_of(self, value: Value) -> Value:
        return self._by_sign(partial(steps_taken, value, self.start, self.step))

    def at(self, position: Value) -> Value:
        return values.plus(self.start, values.times(position, self.step))

    def length(self) -> Value:
        def count(sign: int) -> Value:
            last = values.minus(self.stop, scaled(ONE, sign))
            return values.extreme(values.plus(steps_taken(last, self.start, self.step, sign), ONE), ZERO, 1)

        return self._by_sign(count)
