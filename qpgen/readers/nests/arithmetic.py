"""The operations on integers whose outcome depends on what is known: signs, and small ranges.

What is not affine becomes so where one operand has few values. With 0 <= i < 2 known, `i ^ x` is `i <= 0 ? x : 1 ^ x`,
and `1 ^ x` is `1 + x - 2*(x mod 2)`.
"""

from __future__ import annotations

import re
from bisect import bisect_left
from collections.abc import Callable, Iterator
from functools import partial

from qpgen.errors import InputError
from qpgen.polyhedra.domain import Logic, conditions_of
from qpgen.quasipoly.affine import ONE, ZERO, Affine, nested_atoms
from qpgen.quasipoly.conditions import Condition
from qpgen.quasipoly.derived import Quotient, Times, linear
from qpgen.readers.nests import values
from qpgen.readers.nests.parameters import Parameters, is_parameter
from qpgen.readers.nests.values import Value, as_number, both, choice, compare, mapped, negation, number, scaled

# Each value of a small range is a piece of the set. 64 covers the lanes of a warp or a wavefront; by judgement.
MOST_VALUES = 64
# A small range is sought within these distances of 0, at one question to isl for each bit; by judgement.
_REACHES = (8, MOST_VALUES, 1 << 16)
# The bits of a shift or a power. No machine word has more.
_MOST_BITS = 64


ADVICE = "; assume= (--assume) can settle that"
"""It ends each refusal that an assumption may lift."""


class Unsupported(InputError):
    """The message is a sentence without its subject, which is the expression at fault."""


def varies(value: Value) -> bool:
    """Whether it holds a counter, apart from in the tests of its choices."""
    return not all(map(is_parameter, values.names_in(values.leaves_of(value))))


def checked(value: Value) -> Value:
    if values.is_too_large(value):
        raise Unsupported("is too large, or has too many cases")
    return value


class Arithmetic:
    """For a place where `known` holds."""

    def __init__(self, parameters: Parameters, known: Logic) -> None:
        self.parameters, self.known = parameters, known

    def where(self, *more: Logic) -> Arithmetic:
        return Arithmetic(self.parameters, both(self.known, *more))

    def is_possible(self, *parts: Logic) -> bool:
        """False only if the conditions cannot hold here."""
        logic = both(self.known, *parts)
        atoms = list(nested_atoms(atom for condition in conditions_of(logic) for atom in condition.form.terms))
        facts = self.parameters.facts(atoms)
        if not values.is_possible(logic, *facts):
            return False
        count = len(facts)
        for atom in atoms:  # isl does not look into products and quotients
            facts += _signs(atom, both(self.known, *facts))
        return len(facts) == count or values.is_possible(logic, *facts)

    def simplest(self, test: Logic, then: Value, otherwise: Value) -> Value:
        """A choice, unless its outcome is known."""
        if not self.is_possible(negation(test)):
            return then
        return choice(test, then, otherwise) if self.is_possible(test) else otherwise

    def span(self, value: Value) -> range | None:
        """A range of at most `MOST_VALUES` numbers that the value stays in, if there is one."""
        if (only := as_number(value)) is not None:
            return range(only, only + 1)

        def may_be(relation: str, x: int) -> bool:
            return self.is_possible(compare(value, relation, number(x)))

        reach = next((x for x in _REACHES if not (may_be(">=", x) or may_be("<", -x))), None)
        if reach is None:
            return None
        low = bisect_left(range(-reach, reach), True, key=partial(may_be, "<=")) - reach
        rest = range(low + 1, min(low + MOST_VALUES + 1, reach))
        more = bisect_left(rest, True, key=lambda x: not may_be(">=", x))
        return range(low, low + more + 1) if more < MOST_VALUES else None

    def _by_cases(self, why: str, *ways: tuple[Value, Callable[[int], Value]]) -> Value:
        """Each way is an operand, and the outcome for one value of it. The operand with the fewest values is taken."""
        for operand, outcome in ways:
            if not any(leaf.terms for leaf in values.leaves_of(operand)):
                return mapped(operand, partial(_at_constant, outcome))
        spans = [(span, *way) for way in ways if (span := self.span(way[0]))]
        if not spans:
            is_fixed = not all(varies(operand) for operand, _ in ways)
            raise Unsupported(
                f"is not affine: {why} that is not known to stay within {MOST_VALUES} values" + ADVICE * is_fixed
            )
        span, operand, outcome = min(spans, key=lambda way: len(way[0]))
        return by_steps(operand, [(x, outcome(x)) for x in span])

    def binary(self, x: Value, symbol: str, y: Value, *, truncating: bool = False) -> Value:
        """In Python's spelling. `//` and `%` round down, unless they are `truncating` as C's do."""
        match symbol:
            case "+" | "-":
                value = values.plus(x, y) if symbol == "+" else values.minus(x, y)
            case "*" if varies(x) and varies(y):
                ways = (x, partial(scaled, y)), (y, partial(scaled, x))
                value = self._by_cases("it multiplies a counter by another", *ways)
            case "*":
                value = values.times(x, y)
            case "//" | "%":
                value = self._divided(x, symbol, y, truncating)
            case "<<" | ">>":
                value = self._by_cases("it shifts by an amount", (y, partial(_shifted, x, symbol)))
            case "**":
                value = self._by_cases("it has an exponent", (y, partial(self._power, x)))
            case "&" | "|" | "^":
                ways = (y, partial(_bitwise, x, symbol)), (x, partial(_bitwise, y, symbol))
                value = self._by_cases(f"each side of '{symbol}' is an integer", *ways)
            case _:
                raise Unsupported(f"uses '{symbol}', which is no operation on integers that qpgen follows")
        return checked(value)

    def _power(self, base: Value, exponent: int) -> Value:
        if not 0 <= exponent <= _MOST_BITS:
            raise Unsupported(f"has an exponent outside 0 to {_MOST_BITS}")
        return self.binary(self._power(base, exponent - 1), "*", base) if exponent else ONE

    def _divided(self, x: Value, symbol: str, y: Value, truncating: bool) -> Value:
        def by(divisor: Affine) -> Value:
            if divisor == ZERO:
                raise Unsupported("divides by zero")
            if varies(divisor):
                return self._by_cases("it divides by a counter", (divisor, lambda size: by(number(size))))
            forward = self._by_positive(x, symbol, divisor, truncating)
            if divisor.terms and self.parameters.take_as_positive(divisor):
                return forward
            # x // -d is -x // d, and x % -d is -(-x % d), whichever way they round.
            backward = self._by_positive(scaled(x, -1), symbol, -divisor, truncating)
            backward = backward if symbol == "//" else scaled(backward, -1)
            test = compare(divisor, ">=", ONE)
            return self.simplest(test, forward, backward) if divisor.terms else choice(test, forward, backward)

        return mapped(y, by)

    def _by_positive(self, x: Value, symbol: str, size: Affine, truncating: bool) -> Value:
        if as_number(size) is not None and size.constant < 0:
            return ZERO  # never chosen
        function = values.floor_quotient if symbol == "//" else values.remainder
        if not truncating:
            return function(x, size)

        def towards_zero(form: Affine) -> Value:
            return self.simplest(compare(form, ">=", ZERO), function(form, size), scaled(function(-form, size), -1))

        return mapped(x, towards_zero, symbol == "//")

    def rounded(self, x: Value, y: Value, direction: int) -> Value:
        """x/y rounded down for direction 1 and up for -1, by a divisor that the count will demand to be positive."""
        if not isinstance(y, Affine) or varies(y) or not self.is_possible(compare(y, ">", ZERO)):
            raise Unsupported("needs a divisor that is a positive number or a size")
        if y.terms:
            self.parameters.take_as_positive(y)
        return checked(scaled(values.floor_quotient(scaled(x, direction), y), direction))


def _signs(atom: str, known: Logic) -> Iterator[Logic]:
    """A product of factors that are at least 0, or at least 1, is so too. So is a quotient, for 0."""
    if isinstance(atom, Times | Quotient):
        is_product = isinstance(atom, Times)
        factors = list(map(Affine.of, atom.operands[0].atoms())) if is_product else [linear(atom.operands[0])]
        for least in (ONE, ZERO) if is_product else (ZERO,):
            if not any(values.is_possible(known, compare(factor, "<", least)) for factor in factors):
                yield Condition(Affine.of(atom) - least)


def by_steps(index: Value, steps: list[tuple[int, Value]]) -> Value:
    """The value of the last step that starts at or before the index. The first also serves all that come before it."""
    if len(steps) == 1:
        return steps[0][1]
    half = len(steps) // 2
    is_early = compare(index, "<", number(steps[half][0]))
    return choice(is_early, by_steps(index, steps[:half]), by_steps(index, steps[half:]))


def _at_constant(function: Callable[[int], Value], form: Affine) -> Value:
    return function(form.constant)


def _shifted(value: Value, symbol: str, bits: int) -> Value:
    if not 0 <= bits < _MOST_BITS:
        raise Unsupported(f"shifts by an amount outside 0 to {_MOST_BITS - 1}")
    return scaled(value, 1 << bits) if symbol == "<<" else values.floor_quotient(value, number(1 << bits))


def _bitwise(value: Value, symbol: str, mask: int) -> Value:
    """x | m is x + m - (x & m), and x ^ m is x + m - 2*(x & m)."""
    if symbol == "&":
        return mapped(value, lambda x: _masked(x, mask))
    return mapped(value, lambda x: values.minus(x + mask, scaled(_masked(x, mask), 1 if symbol == "|" else 2)))


def _masked(form: Affine, mask: int) -> Value:
    """form & mask, by the mask's runs of ones: x & 0b110 is (x mod 8) - (x mod 2)."""
    if mask < 0:
        return values.minus(form, _masked(form, ~mask))
    total: Value = ZERO
    for run in re.finditer("1+", f"{mask:b}"[::-1]):
        below, through = (values.remainder(form, number(1 << end)) for end in run.span())
        total = values.plus(total, values.minus(through, below))
    return total


def reached(counter: Value, start: Value, step: Affine, direction: int) -> Logic:
    """That a counter is a whole number of steps past its start. `step` has the sign of `direction`."""
    distance = scaled(values.minus(counter, start), direction)
    return both(compare(distance, ">=", ZERO), compare(values.remainder(distance, step * direction), "==", ZERO))


def steps_taken(counter: Value, start: Value, step: Affine, direction: int) -> Value:
    return values.floor_quotient(scaled(values.minus(counter, start), direction), step * direction)
