"""Evaluates a graph in doubles, with a bound on the rounding error.

Beside each value runs its *size*: the same expression on absolute values. If no term is rounded more than k times,
the error is below k·2^-53 times the size, to first order, since each rounding scales a term by at most 1 + 2^-53.
Conditions, floors and whatever else fits a word are computed exactly, as integers, and only then converted.

For example, n·m - k·k has the size |n|·|m| + k·k. Where the two products nearly cancel, that is far above the value,
and the bound rightly says that few of its digits are good.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from qpgen.codegen.language.body import Body
from qpgen.codegen.language.statements import Expr, Literal, Type, literal
from qpgen.codegen.tiers.words import Words
from qpgen.ir.graph import Node, Op, Rational, operands, ordered

_TERMS_IN_A_LINE = 4  # keeps most lines within 120 columns


class Estimate(NamedTuple):
    value: Expr
    size: Expr


def to_float(number: Rational) -> float:
    return int(number.numerator) / int(number.denominator)


def absolute(value: Expr) -> Expr:
    """LLVM would make a comparison with 0 one of integers, with an overflow flag that keeps Numba from vectorising."""
    return value.at_least(literal(0, Type.F64) - value)


def error_factor(root: Node, any_order: bool) -> float:
    """What the size must be multiplied by to bound the error.

    With `any_order` the bound survives a compiler that reorders the additions, as -fassociative-math allows.
    """
    roundings: dict[Node, int] = {}
    for node in ordered([root]):
        x = [roundings[argument] for argument in node.arguments]
        if node.op is Op.SUM:  # a weight costs two, and a term then goes through the additions from its own on
            terms = enumerate(zip(node.value.weights, x, strict=True))
            roundings[node] = max([k + 2 * (abs(w) != 1) + len(x) - i for i, (w, k) in terms] + [len(x) + 1])
        elif node.op is Op.EXACT:
            roundings[node] = x[0] + 2
        elif node.op in (Op.PICK, Op.BOUNDED):
            roundings[node] = max(x[-2:])
        else:
            roundings[node] = sum(x) + 1 if node.op is Op.MUL else 3
    # The spare roundings cover the higher orders, the size's own error, and the caller's last steps.
    return (roundings[root] + any_order * operands(root) + 6) * 2.0**-53


class Estimates:
    """Writes the statements for graphs. `reals` gives the inputs that are not integers."""

    def __init__(self, body: Body, words: Words, reals: Mapping[Node, Estimate] | None = None) -> None:
        self._body, self._words, self._known = body, words, dict(reals or {})
        self._sharp: set[Node] = set()
        """The nodes in which nothing cancels, so that the size is the absolute value."""

    def of(self, node: Node) -> Estimate:
        if node.constant is not None:
            number = to_float(node.constant)
            return Estimate(literal(number, Type.F64), literal(abs(number), Type.F64))
        if node not in self._known:
            body = self._body
            exact = self._words.is_exact(node)
            if exact or (node.op in (Op.MUL, Op.PICK) and self._sharp.issuperset(self._operands(node))):
                self._sharp.add(node)
                value = body.named(
                    "x", self._words.signed(node, 64).to(Type.F64) if exact else self._compute(node).value
                )
                size = value if self._words.intervals[node][0] >= 0 else body.named("size", absolute(value))
            else:
                value, size = self._compute(node)
                if self._words.uses[node] > 1 or node.op is Op.PICK or value.length > 2 * _TERMS_IN_A_LINE:
                    value, size = body.named("x", value), body.named("size", size)
            self._known[node] = Estimate(value, size)
        return self._known[node]

    def _operands(self, node: Node) -> list[Node]:
        """The factors or the arms that are not constant, once they are written."""
        operands = [x for x in node.arguments[-2:] if x.constant is None]
        for operand in operands:
            self.of(operand)
        return operands

    def _compute(self, node: Node) -> Estimate:
        match node.op:
            case Op.SUM:
                return self._sum(node)
            case Op.MUL:
                left, right = map(self.of, node.arguments)
                return Estimate(left.value * right.value, left.size * right.size)
            case Op.EXACT if node.value != 1:
                value, size = self.of(node.arguments[0])
                return Estimate(value * (1 / node.value), size * (1 / node.value))
            case Op.EXACT | Op.BOUNDED:
                return self.of(node.arguments[0])
            case Op.PICK:
                holds = self._words.signed(node.arguments[0], 64) >= 0
                then, otherwise = (self._named(self.of(arm)) for arm in node.arguments[1:])
                return Estimate(holds.choose(then.value, otherwise.value), holds.choose(then.size, otherwise.size))
            case Op.FLOOR_SUM:
                return self._floor_sum(node)
            case Op.TABLE:
                entry = self._words.look_up(node.arguments[0], Type.F64, tuple(map(float, node.value)))
                value = self._body.named("x", entry)
                return Estimate(value, absolute(value))
        raise AssertionError(f"{node.op} does not fit a word")

    def _floor_sum(self, node: Node) -> Estimate:
        """The sum without its floors, each of which takes less than 1 from a term. That loss counts as rounding."""
        named = self._body.named
        n, a, b, m = (named("x", self._words.signed(x, 64).to(Type.F64)) for x in node.arguments)
        n, m = named("x", (m > 0).choose(n.at_least(0), 0)), named("x", m.at_least(1))

        def unrounded(a: Expr, b: Expr) -> tuple[Expr, Expr]:
            """The mean of the terms (a·i + b)/m, and the sum. The variance of i is (n² - 1)/12."""
            mean, slope = named("x", (a * (n - 1) * 0.5 + b) / m), named("x", a / m)
            spread = slope * (n * n - 1) * (1 / 12)
            return mean, n * (mean, mean * (n - 1) + spread * 2, mean * mean + slope * spread)[int(node.value)]

        (_, value), (mean, size) = unrounded(a, b), unrounded(absolute(a), absolute(b))
        loss = (n, n * n, n * (mean * 4 + 1))[int(node.value)]
        return Estimate(value, size * 8 + loss * 2.0**53)  # the 8 stands for more roundings than an operation has

    def _named(self, estimate: Estimate) -> Estimate:
        """Compilers vectorise a choice only between values that are already there."""
        return Estimate(self._body.named("x", estimate.value), self._body.named("size", estimate.size))

    def _sum(self, node: Node) -> Estimate:
        weights, constant = node.value
        total = Estimate(literal(to_float(constant), Type.F64), literal(abs(to_float(constant)), Type.F64))
        for position, (weight, argument) in enumerate(zip(map(to_float, weights), node.arguments, strict=True), 1):
            value, size = (part if abs(weight) == 1 else part * abs(weight) for part in self.of(argument))
            if isinstance(total.size, Literal) and not constant and weight > 0:
                total = Estimate(value, size)
            else:
                total = Estimate(total.value - value if weight < 0 else total.value + value, total.size + size)
            total = self._named(total) if position % _TERMS_IN_A_LINE == 0 else total
        return total
