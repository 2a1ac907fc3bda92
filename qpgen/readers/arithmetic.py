"""The values of expressions, and the operations on them. A `position` is the token that an error points at."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from math import comb
from typing import NamedTuple, TypeAlias

from flint import fmpq

from qpgen.control import current
from qpgen.quasipoly.affine import ZERO, Affine, Compound, Point, floor
from qpgen.quasipoly.derived import extreme, linear, multiplied_out, quotient
from qpgen.quasipoly.numbers import SympyExpr, from_sympy, to_sympy
from qpgen.quasipoly.polynomial import UNIT, Polynomial
from qpgen.readers.tokens import MOST_DIGITS, Tokens

MOST_ALTERNATIVES = 1000  # cases of min, max and their like in one expression, against time; by judgement

_MOST_BITS = MOST_DIGITS * 10 // 3
_MOST_TERMS = 200_000
_MOST_IRRATIONAL_POWER = 64  # higher ones stall SymPy; by judgement


class MinMax(NamedTuple):
    """The maximum or the minimum of several values. Comparisons turn it into `and` and `or`."""

    is_max: bool
    operands: tuple[Affine | MinMax, ...]


class Ratio(NamedTuple):
    """A division by something that is not constant. It has to be rounded or compared."""

    top: Polynomial
    bottom: Polynomial
    position: int


Value: TypeAlias = Affine | Polynomial | MinMax | Ratio


def is_rational(value: Value) -> bool:
    return isinstance(value, Affine) and not value.terms


def _monotone(value: Affine | MinMax, function: Callable[[Affine], Affine | MinMax], rising: bool) -> Affine | MinMax:
    """A monotone function passes through minima and maxima."""
    if isinstance(value, MinMax):
        return MinMax(value.is_max == rising, tuple(_monotone(x, function, rising) for x in value.operands))
    return function(value)


def _alternatives(value: Value) -> int:
    return sum(map(_alternatives, value.operands)) if isinstance(value, MinMax) else 1


class Arithmetic:
    def __init__(self, tokens: Tokens) -> None:
        self.tokens = tokens

    def polynomial(self, value: Value) -> Polynomial:
        """The value with an atom for each minimum and maximum."""
        if isinstance(value, Ratio):
            message = "this is not a polynomial: it divides by a name; round the quotient with floor or ceil"
            raise self.tokens.error(message, value.position)
        if isinstance(value, MinMax):
            value = extreme([self.polynomial(x) for x in value.operands], 1 if value.is_max else -1)
        return multiplied_out(Polynomial.of(value)) if isinstance(value, Affine) else value

    def form(self, value: Value) -> Affine:
        """The value with an atom for each product too."""
        return value if isinstance(value, Affine) else linear(self.polynomial(value))

    def _ratio(self, value: Value, position: int) -> Ratio:
        return value if isinstance(value, Ratio) else Ratio(self.polynomial(value), UNIT, position)

    def _bound(self, value: Value) -> Affine | MinMax:
        return value if isinstance(value, MinMax) else self.form(value)

    def number(self, token: str, position: int) -> Affine:
        if len(token) > MOST_DIGITS:
            self._check_bits(_MOST_BITS + 1, position)
        whole, _, decimals = token.partition(".")
        return Affine({}, int(whole + decimals), 10 ** len(decimals))

    def add(self, left: Value, right: Value, position: int) -> Value:
        if isinstance(left, Ratio) or isinstance(right, Ratio):
            (a, b, _), (c, d, _) = self._ratio(left, position), self._ratio(right, position)
            position = (left if isinstance(left, Ratio) else self._ratio(right, position)).position
            if b == d:
                return Ratio(a + c, b, position)
            top = self._product(a, d, position) + self._product(c, b, position)
            return Ratio(top, self._product(b, d, position), position)
        if _alternatives(left) * _alternatives(right) > MOST_ALTERNATIVES:
            raise self.tokens.too_large(f"min and max give more than {MOST_ALTERNATIVES} alternatives", position)
        second = self._bound(right)
        return _monotone(self._bound(left), lambda x: _monotone(second, x.__add__, True), True)

    def scale(self, value: Value, factor: int | fmpq) -> Value:
        if isinstance(value, Ratio):
            return value._replace(top=value.top.scaled(factor))
        if isinstance(value, Polynomial):
            return value.scaled(factor)
        return _monotone(value, lambda form: form * factor, factor >= 0)

    def multiply(self, left: Value, right: Value, position: int) -> Value:
        for value, factor in ((left, right), (right, left)):
            if isinstance(factor, Affine) and not factor.terms:
                number = factor.constant if factor.denominator == 1 else factor.offset
                return self._checked(self.scale(value, number), position)
        if isinstance(left, Affine) and isinstance(right, Affine):
            for form, constant in ((left, right), (right, left)):
                plain = constant.is_number() and not any(isinstance(atom, Compound) for atom in form.terms)
                if plain and (product := form.times_number(constant)) is not None:
                    return product
        (a, b, _), (c, d, _) = self._ratio(left, position), self._ratio(right, position)
        top = self._product(a, c, position)
        return top if b is UNIT and d is UNIT else Ratio(top, self._product(b, d, position), position)

    def _product(self, first: Polynomial, second: Polynomial, position: int) -> Polynomial:
        self._check_size(first.degree() + second.degree(), len(first.terms) * len(second.terms) // 10, position)
        return first * second

    def divide(self, value: Value, divisor: Value, position: int) -> Value:
        return self.multiply(value, self.power(divisor, fmpq(-1), position), position)

    def floor(self, value: Value, direction: int = 1) -> Affine | MinMax:
        """The floor, or for direction -1 the ceiling."""
        if isinstance(value, Ratio):
            top, bottom, _ = value
            if direction > 0:
                return quotient(top, bottom)
            # One unit of the numerator, once both sides have integer coefficients.
            unit = Polynomial.number(fmpq(1, linear(top).denominator * linear(bottom).denominator))
            return quotient(top - unit, bottom) + 1
        return _monotone(self._bound(value), lambda form: floor(form * direction, False) * direction, True)

    def quotient(self, value: Value, divisor: Value, position: int, direction: int = 1) -> Value:
        if isinstance(divisor, Affine) and divisor.is_number() and (divisor.terms or divisor.constant <= 0):
            raise self.tokens.error("a constant divisor must be a positive rational number", position)
        return self.floor(self.divide(value, divisor, position), direction)

    def modulo(self, value: Value, modulus: Value, position: int) -> Value:
        multiple = self.multiply(self.quotient(value, modulus, position), modulus, position)
        return self.add(value, self.scale(multiple, -1), position)

    def extreme(self, is_max: bool, values: Sequence[Value]) -> Value:
        found = MinMax(is_max, tuple(map(self._bound, values)))
        return self.form(found) if all(map(is_rational, values)) else found

    def power(self, base: Value, exponent: fmpq, position: int) -> Value:
        if isinstance(base, Polynomial) and (number := base.as_number()) is not None:
            base = Affine.number(number)
        if isinstance(base, Affine) and base.is_number():
            return self._constant_power(base, exponent, position)
        if exponent == 1:
            return base
        if exponent.q != 1:
            raise self.tokens.error("this is not a polynomial: it takes a root of a name", position)
        if exponent > -1 and not isinstance(base, Ratio):
            return self._expanded(self.polynomial(base), int(exponent), position)
        top, bottom = (self._expanded(x, abs(int(exponent)), position) for x in self._ratio(base, position)[:2])
        if exponent < 0:
            top, bottom = bottom, top
        if not bottom:
            raise self.tokens.error("division by zero", position)
        return Ratio(top, bottom, position) if (number := bottom.as_number()) is None else top.scaled(1 / number)

    def _constant_power(self, base: Affine, exponent: fmpq, position: int) -> Value:
        if exponent < 0 and base == ZERO:
            raise self.tokens.error("division by zero", position)
        self._check_bits((base.offset.height_bits() - 1) * abs(int(exponent.ceil())), position)
        if not base.terms and exponent.q == 1:
            return self._checked(Affine.number(base.offset ** int(exponent) if exponent else 1), position)
        if max(abs(exponent.p), exponent.q) > _MOST_IRRATIONAL_POWER:
            raise self.tokens.too_large("the exponent of an irrational constant is too large", position)
        return self.real(to_sympy(Point().value(base)) ** to_sympy(exponent), position)

    def _expanded(self, polynomial: Polynomial, power: int, position: int) -> Polynomial:
        self._check_size(max(polynomial.degree(), 1) * power, 0, position)
        by_choices = comb(len(polynomial.terms) + power, power)
        by_monomials = comb(len(polynomial.atoms()) + max(polynomial.degree(), 0) * power, len(polynomial.atoms()))
        self._check_size(0, min(by_choices, by_monomials), position)
        return polynomial**power

    def real(self, value: SympyExpr, position: int) -> Affine:
        if not value.is_real:
            raise self.tokens.error("this is not a real number", position)
        return Affine.number(from_sympy(value))

    def real_function(self, function: str, value: Value, position: int) -> Affine:
        import sympy

        if not (isinstance(value, Affine) and value.is_number()):
            raise self.tokens.error(f"{function} applies only to constants", position)
        argument = to_sympy(Point().value(value))
        if abs(argument) > (1000 if function == "exp" else 10**100):
            raise self.tokens.too_large(f"the argument of {function} is too large", position)
        return self.real(getattr(sympy, function)(argument), position)

    def _check_size(self, degree: int, terms: int, position: int) -> None:
        current().limits.check("weight_degree", degree)
        if terms > _MOST_TERMS:
            raise self.tokens.too_large(f"this expands to more than the limit of {_MOST_TERMS:,} terms", position)

    def _checked(self, value: Value, position: int) -> Value:
        if isinstance(value, Affine):
            for number in (value.constant, value.denominator, *value.terms.values()):
                self._check_bits(number.bit_length(), position)
        return value

    def _check_bits(self, bits: int, position: int) -> None:
        if bits > _MOST_BITS:
            raise self.tokens.too_large(f"this number is longer than the limit of {MOST_DIGITS} digits", position)
