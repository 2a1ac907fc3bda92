"""Rigorous enclosures of SymPy constants, in FLINT's ball arithmetic.

SymPy's own `evalf` is not rigorous: it makes 0 of log(1 - exp(-60)).
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from math import prod
from typing import Any

import flint
from flint import arb, fmpq

from qpgen.control import current
from qpgen.errors import InputError

MOST_BITS = 1 << 16

_FUNCTIONS = frozenset("exp log sin cos tan cot asin acos atan sinh cosh tanh gamma".split())
_CONSTANTS = {"Pi": arb.pi, "Exp1": arb.const_e, "EulerGamma": arb.const_euler, "Catalan": arb.const_catalan}
_PRECISION_LOCK = threading.Lock()  # FLINT's working precision is global


def _ball(expr: Any) -> arb:
    kind, arguments = type(expr).__name__, [_ball(argument) for argument in expr.args]
    if expr.is_Rational:
        return arb(fmpq(expr.p, expr.q))
    if kind in _CONSTANTS:
        return _CONSTANTS[kind]()
    if kind in _FUNCTIONS:
        return getattr(arguments[0], kind)()
    match kind:
        case "Add":
            return sum(arguments)
        case "Mul":
            return prod(arguments)
        case "Pow":
            return arguments[0] ** (int(expr.exp) if expr.exp.is_Integer else arguments[1])
        case "GoldenRatio":
            return (1 + arb(5).sqrt()) / 2
    raise InputError(f"qpgen cannot bound {kind} rigorously, so it cannot use a constant that holds it")


def enclosures(expr: Any) -> Iterator[tuple[fmpq, fmpq]]:
    """Ever narrower intervals that hold the constant, up to MOST_BITS of precision."""
    for bits in (1 << shift for shift in range(7, MOST_BITS.bit_length())):
        current().checkpoint()
        with _PRECISION_LOCK, flint.ctx.workprec(bits):
            ball = _ball(expr)
            ends = [end.man_exp() for end in (ball.lower(), ball.upper())] if ball.is_finite() else []
        if ends and all(abs(exponent) <= 4 * MOST_BITS for _, exponent in ends):
            low, high = (mantissa * fmpq(2) ** int(exponent) for mantissa, exponent in ends)
            yield low, high
