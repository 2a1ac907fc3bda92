"""Exact numbers: Python integers, FLINT rationals, and irrational constants held by SymPy."""

from __future__ import annotations

import math
import operator
from fractions import Fraction
from numbers import Rational
from typing import Any, TypeAlias

from flint import fmpq, fmpz

from qpgen.errors import InputError, LimitError
from qpgen.quasipoly.balls import MOST_BITS, enclosures

Number: TypeAlias = Any
"""An `int`, an `fmpq` or a `Real`. The three mix freely in +, -, * and comparisons."""

SympyExpr: TypeAlias = Any


class Real:
    """A real constant that is not visibly rational. Its sign and its floor are certified, never rounded."""

    __slots__ = ("expr",)

    def __init__(self, expr: SympyExpr) -> None:
        self.expr = expr

    def __add__(self, other: Number) -> Number:
        return from_sympy(self.expr + to_sympy(other))

    def __mul__(self, other: Number) -> Number:
        return from_sympy(self.expr * to_sympy(other))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Number:
        return Real(-self.expr)

    def __sub__(self, other: Number) -> Number:
        return self + -other

    def __rsub__(self, other: Number) -> Number:
        return -self + other

    def __pow__(self, exponent: int) -> Number:
        return from_sympy(self.expr**exponent)

    def sign(self) -> int:
        for low, high in enclosures(self.expr):
            if low > 0 or high < 0:
                return 1 if low > 0 else -1
        if self.expr.equals(0):
            return 0
        raise LimitError(f"the sign of an irrational number is undecided at the limit of {MOST_BITS:,} bits")

    def floor(self) -> int:
        for low, high in enclosures(self.expr):
            if high - low < 1:
                whole = int(high.floor())
                return whole if low >= whole or sign(self - whole) >= 0 else whole - 1
        raise LimitError(f"the floor of an irrational number is undecided at the limit of {MOST_BITS:,} bits")


def sign(x: Number) -> int:
    return x.sign() if isinstance(x, Real) else int(x > 0) - int(x < 0)


def floor_quotient(x: Number, divisor: int) -> int:
    """floor(x / divisor), for a positive divisor."""
    return (x if type(x) is int else int(x.floor())) // divisor


def from_sympy(expr: SympyExpr) -> Number:
    expr = expr.expand()
    return fmpq(expr.p, expr.q) if expr.is_Rational else Real(expr)


def to_sympy(x: Number) -> SympyExpr:
    import sympy

    return x.expr if isinstance(x, Real) else sympy.Rational(int(x.numerator), int(x.denominator))


def is_sympy(value: object) -> bool:
    """Whether this is a SymPy expression, without importing SymPy to find out."""
    return hasattr(value, "free_symbols") and hasattr(value, "is_Rational")


def exact(value: Any, what: str) -> Number:
    """The user's number as a `Number`. A float stands for the binary fraction that it holds."""
    if type(value) is int:
        return value
    if is_sympy(value):
        import sympy

        if not (value.is_number and value.is_real):
            raise InputError(f"{what} must be a real number, not {value}")
        return _plain(from_sympy(value.xreplace({x: sympy.Rational(x) for x in value.atoms(sympy.Float)})))
    if isinstance(value, Rational | fmpq | fmpz):
        return _plain(fmpq(int(value.numerator), int(value.denominator)))
    if hasattr(value, "as_integer_ratio"):
        try:
            return _plain(fmpq(*value.as_integer_ratio()))
        except (ValueError, OverflowError):
            raise InputError(f"{what} must be finite, not {value}") from None
    if getattr(getattr(value, "dtype", None), "kind", None) == "b" and not value.ndim:  # NumPy's truth values
        return int(value)
    try:
        return operator.index(value)
    except TypeError:
        raise InputError(f"{what} must be a number, not {type(value).__name__}") from None


def public(x: Number) -> int | Fraction | SympyExpr:
    """What users receive: an int, else a Fraction, else a SymPy number."""
    x = _plain(x)
    if isinstance(x, Real):
        return x.expr
    return x if type(x) is int else Fraction(int(x.p), int(x.q))


def _plain(x: Number) -> Number:
    return int(x.p) if isinstance(x, fmpq) and x.q == 1 else x


def decimal(x: int) -> str:
    """Digits of an integer of any length; `str` refuses more than 4,300."""
    return str(x) if x.bit_length() < 4000 else str(fmpz(x))


def common_denominator(values: Any) -> int:
    return math.lcm(*(int(value.denominator) for value in values))
