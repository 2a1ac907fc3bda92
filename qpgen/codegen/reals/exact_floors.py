"""Exact floors of linear forms in doubles, in vector lanes.

A double x is cut into a whole part and 63 bits of fraction, both integers. The fractional part of Σ a·x is then a
wrapping sum of the fractions, and is exact. What they carry into the whole part is summed in two halves.
This needs no FMA, and no reordering or contraction by a compiler can change it.
"""

from __future__ import annotations

import struct
from collections.abc import Collection, Sequence
from functools import reduce
from typing import NamedTuple

from qpgen.codegen.language.body import Body
from qpgen.codegen.language.statements import Expr, Type, literal
from qpgen.codegen.tiers.estimates import Estimate, absolute, to_float
from qpgen.codegen.tiers.words import all_of
from qpgen.ir.building import RealForm

_FRACTION_BITS = 63


class Rounded(NamedTuple):
    inputs: list[Expr | Estimate]
    """The graph's inputs: the parameters, and then the floor and the fractional part of each form."""
    usable: Expr
    """Whether they are right. If not, they are still in range."""
    fractions: Expr
    """A U64 that is 0 if all parameters are whole numbers."""
    tails: dict[int, Expr]
    """For the position of an exact fractional part, what its estimate lacks."""


class _Split(NamedTuple):
    x: Expr
    whole: Expr
    fraction: Expr


def size_bits(x: Expr | float) -> Expr:
    """A U64 that grows with |x|, and is largest for NaN. Compiler flags cannot assume such a test away."""
    if isinstance(x, Expr):
        return x.bits() & (2**63 - 1)
    return literal(struct.unpack("<Q", struct.pack("<d", x))[0], Type.U64)


def is_whole(form: RealForm) -> bool:
    """Whether the form has the small integer coefficients that make its floor exact."""
    return not form.constant and all(a.denominator == 1 for a in form.weights) and sum(map(abs, form.weights)) < 2**30


def rounded(body: Body, row: Sequence[Expr], forms: Sequence[RealForm], used: Collection[int], bits: int) -> Rounded:
    """For parameters below 2^bits in size. Forms whose position is not in `used` get zeros."""
    splits, checks = list[_Split](), list[Expr]()
    for given in row:
        size = body.named("size", size_bits(given))
        small = body.named("small", size.equals(0) | ((size >= size_bits(2.0**-63)) & (size < size_bits(2.0**bits))))
        x = body.named("x", small.choose(given, 0))
        whole = body.named("whole", x.to(Type.I64))
        rest = body.named("rest", (x - whole.to(Type.F64)) * 2.0**_FRACTION_BITS)
        splits.append(_Split(x, whole, body.named("fraction", rest.to(Type.I64))))
        checks += small, splits[-1].fraction.to(Type.F64).equals(rest)
    inputs: list[Expr | Estimate] = [Estimate(x, body.named("size", absolute(x))) for x, _, _ in splits]
    tails: dict[int, Expr] = {}
    for position, form in enumerate(forms):
        if position not in used:
            inputs += literal(0, Type.I64), Estimate(literal(0, Type.F64), literal(0, Type.F64))
        elif is_whole(form):
            terms = [(int(a), split) for a, split in zip(form.weights, splits, strict=True) if a]
            floor, part, tails[len(inputs) + 1] = _exactly(body, terms)
            inputs += floor, Estimate(part, part)
        else:
            inputs += _nearly(body, form, [split.x for split in splits], checks)
    fractions = reduce(Expr.__or__, [split.fraction.to(Type.U64) for split in splits])
    return Rounded(inputs, body.let("usable", all_of(checks)), fractions, tails)


def _combination(terms: Sequence[tuple[float, Expr]]) -> Expr:
    return reduce(Expr.__add__, [x if a == 1 else x * a for a, x in terms])


def _exactly(body: Body, terms: Sequence[tuple[int, _Split]]) -> tuple[Expr, Expr, Expr]:
    """The floor, the fractional part, and what rounding took from that."""
    unit = 2.0**-_FRACTION_BITS
    wrapped = _combination([(a, split.fraction.to(Type.U64)) for a, split in terms]) & (2**_FRACTION_BITS - 1)
    exact = body.named("wrapped", wrapped.to(Type.I64))
    part = body.named("part", exact.to(Type.F64) * unit)
    # A part that was rounded up to 1 would not convert back, so it goes in two steps.
    kept = body.named("kept", (part * 2.0**_FRACTION_BITS).at_most(2.0**_FRACTION_BITS - 1024).to(Type.I64))
    tail = (exact - kept - (part >= 1).to(Type.I64) * 1024).to(Type.F64) * unit
    carry = body.named("carry", _carry([(a, split.fraction) for a, split in terms]))
    floor = body.let(body.numbered("floor"), _combination([(a, split.whole) for a, split in terms]) + carry)
    return floor, part, tail


def _carry(terms: Sequence[tuple[int, Expr]]) -> Expr:
    """floor(Σ a·fraction / 2^63)."""
    (a, fraction), *others = terms
    if not others and a > 0 and a.bit_count() == 1:
        return fraction >> (_FRACTION_BITS + 1 - a.bit_length())
    low = _combination([(a, fraction & (2**31 - 1)) for a, fraction in terms])
    return (_combination([(a, fraction >> 31) for a, fraction in terms]) + (low >> 31)) >> (_FRACTION_BITS - 31)


def _nearly(body: Body, form: RealForm, row: Sequence[Expr], checks: list[Expr]) -> tuple[Expr, Estimate]:
    """With an irrational coefficient, the floor is usable only if the form is clear of the integers."""
    terms = [
        (to_float(a), x) for a, x in zip((*form.weights, form.constant), (*row, literal(1, Type.F64)), strict=True) if a
    ]
    value = body.named("x", _combination(terms))
    size = body.named("size", _combination([(abs(a), absolute(x)) for a, x in terms]) * (len(terms) + 4))
    cut = body.named("whole", value.to(Type.I64))
    floor = body.let(body.numbered("floor"), cut - (cut.to(Type.F64) > value).to(Type.I64))
    part, slack = body.named("part", value - floor.to(Type.F64)), body.named("slack", size * 2.0**-52)
    checks += part >= slack, part + slack < 1
    return floor, Estimate(part, body.named("size", size + part))
