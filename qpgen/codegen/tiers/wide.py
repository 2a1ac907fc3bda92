"""The wide tier: exact values whose terms overflow a word, from wrapping arithmetic and an estimate.

Let U = 2^s·V be the value V before its last shift. Words give U modulo 2^64, and so V modulo 2^(64-s). Doubles give an
estimate E. If the error of E is below 2^(62-s), the whole part e of E is within 2^(63-s) of V. Then 2^s·(V - e) fits a
signed word, where it equals U - 2^s·e. Both halves vectorise. Where terms cancel too much, pairs of words take over.

For example, V = n·(n + 1)/2 at n = 4·10^9 has s = 1. U overflows a signed word, but E = 8.000000002·10^18 is off by
less than 2^14, and the wrapped U - 2·e is exactly twice what e lacks.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

from qpgen.codegen.language.body import Body
from qpgen.codegen.language.module import Module
from qpgen.codegen.language.statements import Expr, Role, Routine, Status, Type, Var, literal
from qpgen.codegen.tiers.estimates import Estimate, Estimates, absolute, error_factor
from qpgen.codegen.tiers.words import Words, all_of, inside, residue
from qpgen.ir.graph import Box, Node, Op, Rational, ordered
from qpgen.ir.lowering import unshifted

UNSURE = literal(-(2**63), Type.I64)
"""What a tier gives for a row that it leaves to the next one."""


def recovered(body: Body, low: Expr, estimate: Estimate, factor: float, shift: int) -> tuple[Expr, Expr]:
    """Whether V is certain and fits, and V. `low` and `estimate` are U's, and `factor` is its `error_factor`."""
    scale = 2.0**-shift
    guess = body.named("estimate", estimate.value * scale if shift else estimate.value)
    error = estimate.size * (factor * scale)
    error = body.let("error", error) if shift else error
    sure = absolute(guess) + error < 2.0**63
    if not shift:
        return sure, low.to(Type.I64)
    sure = body.let("sure", sure & (error < 2.0 ** max(62 - shift, -2)))
    safe = body.let("safe", sure.choose(guess, 0))
    if shift > 62:  # the word says nothing, but the estimate can be rounded
        return sure, (safe + (safe < 0).choose(literal(-0.5, Type.F64), 0.5)).to(Type.I64)
    whole = body.let("whole", safe.to(Type.I64).to(Type.U64))
    return sure, (whole + ((low - (whole << shift)).to(Type.I64) >> shift).to(Type.U64)).to(Type.I64)


def _usable(words: Words, inputs: Sequence[Var], box: Box, allowed: Node | None) -> list[Expr]:
    return inside(inputs, box) + ([] if allowed is None else [words.signed(allowed, 64).differs(0)])


def add_wide(module: Module, name: str, inputs: tuple[Var, ...], root: Node, allowed: Node | None, box: Box) -> Routine:
    """The box is one in which the graph's conditions and floors fit words."""
    body, (node, shift) = Body(), unshifted(root)
    words = Words(body, module, [allowed, node], inputs, box, lanes=True)
    low = body.named("t", words.word(node, 64))
    sure, value = recovered(body, low, Estimates(body, words).of(node), error_factor(node, any_order=True), shift)
    usable = _usable(words, inputs, box, allowed)
    if usable:
        sure &= body.let("usable", all_of(usable))
    body.finish(sure.choose(value, UNSURE))
    summary = "The value from wrapped words and an estimate with an error bound; INT64_MIN if they do not settle it."
    return module.add(Routine(name, summary, Role.INLINE, inputs, Type.I64, body.statements))


def try_pairs(body: Body, module: Module, inputs: Sequence[Var], root: Node, allowed: Node | None, box: Box) -> None:
    """Write statements that return the checked value if its terms fit in 128 bits, and cancel at all."""
    node, shift = unshifted(root)
    words = Words(body, module, [allowed, node], inputs, box)
    large = [x for x in ordered([node]) if not words.is_exact(x)]
    cancels = any(x.op is Op.SUM and len(x.arguments) > 1 for x in large)
    if not cancels or shift > 63 or any(x.op in (Op.TABLE, Op.FLOOR_SUM) for x in large):
        return
    small = Estimates(body, words).of(node).size < 2.0**126
    with body.when(reduce(Expr.__and__, _usable(words, inputs, box, allowed), small)):
        low, high = _Pairs(body, module, words).of(node)
        value = body.let("value", ((low >> shift) | (high << (64 - shift)) if shift else low).to(Type.I64))
        fits = (high.to(Type.I64) >> shift).equals(value >> 63)
        body.finish(fits.choose(literal(Status.OK, Type.STATUS), Status.OVERFLOW), value)


class _Pair(NamedTuple):
    low: Expr
    high: Expr


def _pair(number: Rational) -> _Pair:
    value = residue(number, 128)
    return _Pair(literal(value, Type.U64), literal(value >> 64, Type.U64))


class _Pairs:
    """Writes a graph modulo 2^128."""

    def __init__(self, body: Body, module: Module, words: Words) -> None:
        self._body, self._words, self._known = body, words, dict[Node, _Pair]()
        self._high = module.shared("high_word", _high_word)

    def of(self, node: Node) -> _Pair:
        if node not in self._known:
            low, high = self._compute(node)
            self._known[node] = _Pair(self._body.named("low", low), self._body.named("high", high))
        return self._known[node]

    def _compute(self, node: Node) -> _Pair:
        if node.constant is not None:
            return _pair(node.constant)
        if self._words.is_exact(node):
            word = self._words.signed(node, 64)
            return _Pair(word.to(Type.U64), (word >> 63).to(Type.U64))
        match node.op:
            case Op.SUM:
                total = _pair(node.value.constant)
                for weight, argument in zip(node.value.weights, node.arguments, strict=True):
                    total = self._multiply_add(total, self.of(argument), _pair(weight))
                return total
            case Op.MUL:
                return self._multiply_add(_pair(0), *map(self.of, node.arguments))
            case Op.EXACT if node.value != 1:
                return self._multiply_add(_pair(0), self.of(node.arguments[0]), _pair(pow(node.value, -1, 2**128)))
            case Op.EXACT | Op.BOUNDED:
                return self.of(node.arguments[0])
        holds = self._words.signed(node.arguments[0], 64) >= 0
        return _Pair(*map(holds.choose, *map(self.of, node.arguments[1:])))

    def _multiply_add(self, c: _Pair, a: _Pair, b: _Pair) -> _Pair:
        body = self._body
        return _Pair(body.named("low", c.low + a.low * b.low), body.named("high", self._high(*c, *a, *b)))


def _high_word(name: str) -> Routine:
    parameters = tuple(Var(Type.U64, f"{number}_{half}") for number in "cab" for half in ("low", "high"))
    c_low, c_high, a_low, a_high, b_low, b_high = parameters
    body, half = Body(), 2**32 - 1
    first = body.let("first", (a_low & half) * (b_low & half) + (c_low & half))
    second = body.let("second", (a_low >> 32) * (b_low & half) + (first >> 32) + (c_low >> 32))
    third = body.let("third", (a_low & half) * (b_low >> 32) + (second & half))
    carry = body.let("carry", (a_low >> 32) * (b_low >> 32) + (second >> 32) + (third >> 32))
    body.finish(c_high + a_low * b_high + a_high * b_low + carry)
    return Routine(name, "The high word of c + a * b modulo 2^128.", Role.INLINE, parameters, Type.U64, body.statements)
