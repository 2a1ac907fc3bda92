"""Parses arithmetic: the affine expressions of constraints, and the polynomials of weights.

Precedence follows isl, where `mod` and `//` bind tighter than a leading factor or sign: `2i mod 5` is `2*(i mod 5)`.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from math import comb
from typing import NamedTuple, TypeAlias

from flint import fmpq

from qpgen.control import current
from qpgen.errors import InputError
from qpgen.quasipoly.affine import Affine, Point, floor
from qpgen.quasipoly.numbers import Number, Real, SympyExpr, exact, from_sympy, is_sympy, to_sympy
from qpgen.quasipoly.polynomial import Polynomial
from qpgen.readers.tokens import MOST_DIGITS, Tokens, is_name

_MOST_BITS = MOST_DIGITS * 10 // 3
_MOST_TERMS = 200_000
_MOST_ALTERNATIVES = 1000
_MOST_IRRATIONAL_POWER = 64
_AFTER_A_SUM = frozenset({"<", "<=", ">", ">=", "=", "and", "or", ")", "]", "}", ",", ";", ":", ""})
_REAL_FUNCTIONS = frozenset({"sqrt", "cbrt", "exp", "log", "sin", "cos", "tan"})
_FUNCTIONS = _REAL_FUNCTIONS | {"floor", "ceil", "ceiling", "frac", "floord", "ceild", "min", "max", "mod"}


class Extreme(NamedTuple):
    """The maximum or the minimum of several values. Comparisons turn it into `and` and `or`."""

    is_max: bool
    operands: tuple[Value, ...]


Value: TypeAlias = Affine | Polynomial | Extreme


def _monotone(value: Value, function: Callable[[Affine], Value], rising: bool = True) -> Value:
    """A monotone function of a value that is no polynomial; it passes through minima and maxima."""
    if isinstance(value, Extreme):
        return Extreme(value.is_max == rising, tuple(_monotone(x, function, rising) for x in value.operands))
    assert isinstance(value, Affine)
    return function(value)


def _alternatives(value: Value) -> int:
    return sum(map(_alternatives, value.operands)) if isinstance(value, Extreme) else 1


def as_polynomial(value: Value) -> Polynomial:
    assert not isinstance(value, Extreme), "min and max are refused where polynomials are read"
    return Polynomial.of(value) if isinstance(value, Affine) else value


class Expressions:
    """Reads expressions from `tokens`. `scope` gives the form that each name stands for."""

    def __init__(self, tokens: Tokens, scope: Mapping[str, Affine]) -> None:
        self.tokens = tokens
        self.scope = dict(scope)
        self._polynomial = False

    def affine(self) -> Affine | Extreme:
        value = self._sum()
        assert not isinstance(value, Polynomial)
        return value

    def polynomial(self) -> Polynomial:
        self._polynomial = True
        value = self._sum()
        self._polynomial = False
        return as_polynomial(value)

    def _sum(self) -> Value:
        tokens = self.tokens
        if (plain := self._plain_sum()) is not None:
            return plain
        start, signs, terms = tokens.position, [1], [self._term()]
        while tokens.next in ("+", "-"):
            signs.append(1 if tokens.take() == "+" else -1)
            terms.append(self._term())
        if len(terms) == 1:
            return terms[0]
        forms = [term for term in terms if type(term) is Affine]
        if len(forms) == len(terms):
            return Affine.combine(signs, forms)
        if self._polynomial:
            return Polynomial.sum(as_polynomial(term).scaled(sign) for sign, term in zip(signs, terms, strict=True))
        total = terms[0]
        for sign, term in zip(signs[1:], terms[1:], strict=True):
            total = self._add(total, self._scale(term, sign), start)
        return total

    def _plain_sum(self) -> Affine | None:
        """A shortcut for most of what compilers write: terms such as `-3*i`, `2j`, `n` and `7`, and nothing else."""
        tokens, scope = self.tokens, self.scope
        items, position, constant = tokens.items, tokens.position, 0
        terms: dict[str, int] = {}
        token = items[position]
        while token in ("+", "-") or position == tokens.position:
            factor = -1 if token == "-" else 1
            position += token in ("+", "-")
            token = items[position]
            if token.isdecimal() and token.isascii() and len(token) < 40:
                factor *= int(token)
                position += 2 if items[position + 1] == "*" else 1
                if items[position] not in scope and items[position - 1] != "*":
                    constant += factor
                    token = items[position]
                    continue
            form = scope.get(items[position])
            if form is None or form.constant or form.denominator != 1:
                return None
            for atom, a in form.terms.items():
                terms[atom] = terms.get(atom, 0) + factor * a
            position += 1
            token = items[position]
        if token not in _AFTER_A_SUM or 0 in terms.values():
            return None
        tokens.position, tokens.next = position, token
        return Affine(terms, constant)

    def _add(self, left: Value, right: Value, position: int) -> Value:
        if _alternatives(left) * _alternatives(right) > _MOST_ALTERNATIVES:
            raise self.tokens.too_large(f"min and max give more than {_MOST_ALTERNATIVES} alternatives", position)
        return _monotone(left, lambda x: _monotone(right, x.__add__))

    def _scale(self, value: Value, factor: int | fmpq) -> Value:
        if isinstance(value, Polynomial):
            return value.scaled(factor)
        return _monotone(value, lambda form: form * factor, factor >= 0)

    def _term(self) -> Value:
        tokens = self.tokens
        if tokens.next in ("-", "+"):
            with tokens:
                sign = -1 if tokens.take() == "-" else 1
                if tokens.next[:1].isdigit() and tokens.after_next() in ("mod", "//"):
                    return self._operations(self._scale(self._power(), sign))
                return self._scale(self._term(), sign)
        if tokens.next[:1].isdigit() and (tokens.after_next() == "*" or is_name(tokens.after_next())):
            with tokens:
                number, position = self._number(), tokens.position
                tokens.accept("*")
                return self._multiply(self._term(), number, position)
        return self._operations(self._power())

    def _operations(self, value: Value) -> Value:
        tokens = self.tokens
        while True:
            operator, position = tokens.next, tokens.position
            if operator in ("*", "/", "mod", "//"):
                tokens.take()
            elif tokens.items[position - 1][:1].isdigit() and (operator == "(" or is_name(operator)):
                operator = "*"
            else:
                return value
            right = self._power()
            if operator == "*":
                value = self._multiply(value, right, position)
            elif operator == "/":
                value = self._multiply(value, self._raise(right, fmpq(-1), position), position)
            else:
                value = (self._modulo if operator == "mod" else self._quotient)(value, right, position)

    def _multiply(self, left: Value, right: Value, position: int) -> Value:
        for value, factor in ((left, right), (right, left)):
            if isinstance(factor, Affine) and not factor.terms:
                number = factor.constant if factor.denominator == 1 else factor.offset
                return self._checked(self._scale(value, number), position)
        if isinstance(left, Affine) and isinstance(right, Affine):
            for form, constant in ((left, right), (right, left)):
                if constant.is_number() and (product := form.times_number(constant)) is not None:
                    return product
        if not self._polynomial:
            raise self._not_affine(position)
        first, second = as_polynomial(left), as_polynomial(right)
        self._check_size(first.degree() + second.degree(), len(first.terms) * len(second.terms) // 10, position)
        return first * second

    def _not_affine(self, position: int) -> InputError:
        return self.tokens.error("this is not affine: a constraint can only multiply by a constant", position)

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

    def _floor(self, value: Value, position: int, direction: int = 1) -> Value:
        """The floor, or for direction -1 the ceiling."""
        if isinstance(value, Polynomial):
            if (form := value.as_affine()) is None:
                raise self.tokens.error("floor and mod apply only to affine expressions", position)
            value = form
        return _monotone(value, lambda form: floor(form * direction, False) * direction)

    def _quotient(self, value: Value, divisor: Value, position: int, direction: int = 1) -> Value:
        if not isinstance(divisor, Affine) or divisor.terms or divisor.constant <= 0:
            raise self.tokens.error("the divisor must be a positive rational constant", position)
        return self._floor(self._scale(value, 1 / divisor.offset), position, direction)

    def _modulo(self, value: Value, modulus: Value, position: int) -> Value:
        multiple = self._multiply(self._quotient(value, modulus, position), modulus, position)
        if isinstance(value, Extreme):
            return self._add(value, self._scale(multiple, -1), position)
        remainder = (as_polynomial(value) - as_polynomial(multiple)).as_affine()
        assert remainder is not None
        return remainder

    def _power(self) -> Value:
        tokens = self.tokens
        if tokens.next in ("-", "+"):
            return self._term()
        base = self._primary()
        if tokens.next != "^":
            return base
        with tokens:
            position = tokens.position
            tokens.take()
            sign = -1 if tokens.accept("-") else 1
            exponent = self._power()
        if not isinstance(exponent, Affine) or exponent.terms:
            raise tokens.error("an exponent must be a rational constant", position)
        return self._raise(base, sign * exponent.offset, position)

    def _raise(self, base: Value, exponent: fmpq, position: int) -> Value:
        if isinstance(base, Affine) and base.is_number():
            if exponent < 0 and base == Affine({}):
                raise self.tokens.error("division by zero", position)
            self._check_bits((base.offset.height_bits() - 1) * abs(int(exponent.ceil())), position)
            if not base.terms and exponent.q == 1:
                return self._checked(Affine.number(base.offset ** int(exponent) if exponent else 1), position)
            if max(abs(exponent.p), exponent.q) > _MOST_IRRATIONAL_POWER:
                raise self.tokens.too_large("the exponent of an irrational constant is too large", position)
            return self._real(to_sympy(Point().value(base)) ** to_sympy(exponent), position)
        if exponent == 1:
            return base
        if not self._polynomial:
            raise self._not_affine(position)
        if exponent < 0 or exponent.q != 1:
            raise self.tokens.error("this is not a polynomial: it divides by a name or takes its root", position)
        polynomial, power = as_polynomial(base), int(exponent)
        self._check_size(max(polynomial.degree(), 1) * power, 0, position)
        by_choices = comb(len(polynomial.terms) + power, power)
        by_monomials = comb(len(polynomial.atoms()) + max(polynomial.degree(), 0) * power, len(polynomial.atoms()))
        self._check_size(0, min(by_choices, by_monomials), position)
        return polynomial**power

    def _real(self, value: SympyExpr, position: int) -> Affine:
        if not value.is_real:
            raise self.tokens.error("this is not a real number", position)
        return Affine.number(from_sympy(value))

    def _number(self) -> Affine:
        token = self.tokens.next
        if not token.isascii():
            raise self.tokens.unexpected("an expression")
        if len(token) > MOST_DIGITS:
            self._check_bits(_MOST_BITS + 1, self.tokens.position)
        whole, _, decimals = self.tokens.take().partition(".")
        return Affine({}, int(whole + decimals), 10 ** len(decimals))

    def _primary(self) -> Value:
        tokens = self.tokens
        token, position = tokens.next, tokens.position
        if token in self.scope:
            return self.scope[tokens.take()]
        if token[:1].isdigit():
            return self._number()
        if token in ("(", "["):
            with tokens:
                tokens.take()
                value = self._sum()
                tokens.expect(")" if token == "(" else "]")
            return value if token == "(" else self._floor(value, position)
        if token in _FUNCTIONS and tokens.after_next() == "(":
            with tokens:
                return self._call()
        if token == "pi":
            import sympy

            tokens.take()
            return self._real(sympy.pi, position)
        if is_name(token):
            known = ", ".join(list(self.scope)[:30]) or "none"
            raise tokens.error(f"unknown name '{token[:40]}'; the names known here are: {known}")
        raise tokens.unexpected("an expression")

    def _call(self) -> Value:
        tokens = self.tokens
        position, function = tokens.position, tokens.take()
        tokens.expect("(")
        arguments = [self._sum()]
        while tokens.accept(","):
            arguments.append(self._sum())
        tokens.expect(")")
        if function in ("min", "max"):
            if self._polynomial:
                raise tokens.error(f"{function} is not a polynomial; split the set into pieces instead", position)
            return Extreme(function == "max", tuple(arguments))
        arity = 2 if function in ("floord", "ceild", "mod") else 1
        if len(arguments) != arity:
            raise tokens.error(f"{function} takes {arity} argument{'s' * (arity > 1)}", position)
        value = arguments[0]
        if function in _REAL_FUNCTIONS:
            return self._real_function(function, value, position)
        second = arguments[1] if arity == 2 else Affine({}, 1)
        if function in ("mod", "frac"):
            return self._modulo(value, second, position)
        return self._quotient(value, second, position, 1 if function.startswith("floor") else -1)

    def _real_function(self, function: str, value: Value, position: int) -> Affine:
        import sympy

        if not (isinstance(value, Affine) and value.is_number()):
            raise self.tokens.error(f"{function} applies only to constants", position)
        argument = to_sympy(Point().value(value))
        if abs(argument) > (1000 if function == "exp" else 10**100):
            raise self.tokens.too_large(f"the argument of {function} is too large", position)
        return self._real(getattr(sympy, function)(argument), position)


def read_polynomial(source: object, scope: Mapping[str, Affine], what: str) -> Polynomial:
    """A polynomial from text, a number or a SymPy expression. SymPy's is printed and then read like any text."""
    if is_sympy(source) or hasattr(source, "as_expr"):
        import sympy

        expr: SympyExpr = source.as_expr()  # type: ignore[attr-defined]
        floats = {x: to_sympy(exact(x, what)) for x in expr.atoms() if x.is_Float}
        if "pi" in scope and expr.has(sympy.pi):
            raise InputError(f"the {what} holds the constant pi, but a name hides it; rename that")
        source = str(expr.xreplace(floats | {sympy.E: sympy.Symbol("exp(1)")}))
    if not isinstance(source, str):
        return Polynomial.of(Affine.number(exact(source, f"the {what}, if not text or a SymPy expression,")))
    tokens = Tokens(source, what)
    polynomial = Expressions(tokens, scope).polynomial()
    tokens.finish()
    return polynomial


def read_number(source: object, what: str) -> Number:
    """An exact constant from a Python or SymPy number, or from text such as `7/2` or `sqrt(2)`."""
    if isinstance(source, str) or is_sympy(source):
        value = read_polynomial(source, {}, what).evaluate(Point())
        return value if isinstance(value, Real) else exact(value, what)
    return exact(source, what)
