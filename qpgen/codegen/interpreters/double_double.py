"""Double-double arithmetic, for rows that cancel too much for one double.

A number is a head of 26 bits and a tail. A product of two heads is exact, so no FMA is needed, and it makes no
difference if a compiler fuses one. Tails are below 2^-24 of the size, and only they are rounded.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from flint import fmpq

from qpgen.codegen.language.body import Body
from qpgen.codegen.language.statements import Expr
from qpgen.codegen.tiers.estimates import to_float
from qpgen.ir.graph import Rational

GAIN = 2.0**-19
"""The error of one operation, beside that of a single rounding: at most ten roundings of a tail."""

_HEAD_BITS = 26


class DoubleDouble(NamedTuple):
    head: Expr
    tail: Expr


def split_constant(number: Rational) -> tuple[float, float]:
    fraction, exponent = math.frexp(to_float(number))
    head = math.ldexp(math.trunc(math.ldexp(fraction, _HEAD_BITS)), exponent - _HEAD_BITS)
    return head, to_float(number - fmpq(*head.as_integer_ratio()))


def head_of(value: Expr) -> Expr:
    return (value.bits() & -(1 << (53 - _HEAD_BITS))).bits()


def apart(value: Expr, zero: Expr) -> Expr:
    """The value, where `zero` is a U64 that the compiler cannot know to be 0. So it cannot reorder sums across it."""
    return (value.bits() | zero).bits()


def multiply_add(body: Body, c: DoubleDouble, a: DoubleDouble, b: DoubleDouble, zero: Expr) -> DoubleDouble:
    """c + a·b."""

    def step(value: Expr) -> Expr:
        return body.named("step", apart(value, zero))

    product = body.named("product", a.head * b.head)
    total = step(c.head + product)
    share = step(total - c.head)
    lost = step(c.head - step(total - share)) + step(product - share)  # Knuth's two-sum
    tails = step(lost + c.tail + a.head * b.tail + a.tail * (b.head + b.tail))
    head = body.named("head", head_of(total + tails))
    return DoubleDouble(head, step(total - head) + tails)
