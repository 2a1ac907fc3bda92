"""Euclid's algorithm for floor sums, as a loop on words. `quasipoly/floor_sums.py` explains its rounds.

The loop runs forwards, so it keeps the answer as total + Σ weight · (a sum that is still to come), for the sums of q,
of 2·i·q and of q². With the moment doubled, nothing but n and the remainders is ever divided, so the rest may wrap.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from qpgen.codegen.language.body import Body
from qpgen.codegen.language.module import Module
from qpgen.codegen.language.statements import SIGNED, UNSIGNED, Expr, Role, Routine, Var, literal
from qpgen.quasipoly.floor_sums import EUCLID_SUMS


def one_round(
    n: Any, slope: Any, offset: Any, following: Any, pairs: Any, third: Callable[[Any], Any], state: Sequence[Any]
) -> list[Any]:
    """The next state, in any arithmetic. It is the total alone for the plain sum, and else has the three weights too.

    `following` is the next round's n, `pairs` is n·(n - 1)/2, and `third` divides a multiple of 3.
    """
    total, *weights = state
    plain = slope * pairs + offset * n
    if not weights:
        return [total + plain]
    (f, g, h), odd = weights, n + n - 1
    moment = slope * third(pairs * odd) + offset * pairs
    total = total + f * plain + g * (moment + moment) + h * (slope * moment + offset * plain)
    f, g = f + h * (offset + offset), g + h * slope
    return [total, f + g * odd + h * (following + following - 1), h * -1, g * -1]


def floor_sum(module: Module, position: int, bits: int, largest_divisor: int) -> Routine:
    """It takes signed words and gives a word. It is right modulo 2^bits if (n + 1)·m fits."""
    # Each two rounds halve m at least; Lamé's bound is 1.45 rounds for each bit.
    rounds = 3 * largest_divisor.bit_length() // 2 + 2 if module.target.elementwise else None
    suffix = EUCLID_SUMS[position].function + "_32" * (bits == 32) + f"_in_{rounds}_rounds" * bool(rounds)
    return module.shared(suffix, partial(_loop, position, bits, rounds))


def _loop(position: int, bits: int, rounds: int | None, name: str) -> Routine:
    body, signed = Body(), SIGNED[bits]
    word, given = signed if rounds else UNSIGNED[bits], tuple(Var(signed, x) for x in ("count", "a0", "b0", "m0"))
    n = body.var("n", ((given[0] > 0) & (given[3] > 0)).choose(given[0], 0).to(word))
    a, b, m = (body.var(x, value.to(word)) for x, value in zip("abm", (*given[1:3], given[3].at_least(1)), strict=True))
    numbers = [0, 0, int(position == 1), int(position == 2)] if position else [0]
    state = [body.var(x, literal(k, word)) for x, k in zip(("total", "f", "g", "h"), numbers, strict=False)]

    def divided(x: Var) -> Expr:
        """For x < 0, floor(x / m) is ~(~x / m)."""
        if rounds:
            return x.apply("//", m)
        flip = body.named("flip", (x.to(signed) >> (bits - 1)).to(word))
        return ((x ^ flip) / m) ^ flip

    with body.repeat(n.differs(0), rounds):
        slope, offset = body.let("slope", divided(a)), body.let("offset", divided(b))
        rest = body.let("rest", a - slope * m)
        top = body.let("top", rest * n + b - offset * m)
        following, pairs = body.let("following", top / m), body.let("pairs", (n >> 1) * ((n - 1) | 1))
        values = one_round(n, slope, offset, following, pairs, lambda x: x * pow(3, -1, 2**bits), state)
        for variable, value in zip(state, [body.named("next", value) for value in values], strict=True):
            body.assign(variable, value)
        for variable, value in (
            (b, top - following * m),
            (a, m),
            (m, rest.at_least(1) if rounds else rest),
            (n, following),
        ):
            body.assign(variable, value)
    body.finish(state[0])
    term = ("{}", "2*i*{}", "{}^2")[position].format("floor((a0*i + b0)/m0)")
    summary = f"The sum of {term} over 0 <= i < count, by Euclid's algorithm."
    return Routine(name, summary, Role.COMPANION, given, word, body.statements)
