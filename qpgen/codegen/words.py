"""Turns an integer graph into statements on 32-bit and 64-bit words, for inputs in a box where that is exact.

Outside the box the result is meaningless, but nothing is undefined: words are unsigned and table indices are masked.
"""

from __future__ import annotations

from collections import ChainMap, Counter
from collections.abc import Sequence
from functools import reduce
from itertools import count

from qpgen.codegen.body import Body
from qpgen.codegen.code import Expr, Literal, Module, Type, Var, literal
from qpgen.ir.graph import Node, Op, Rational, ordered
from qpgen.ir.ranges import Box, analyse, bit_length, widths

_UNSIGNED = {32: Type.U32, 64: Type.U64}
_SIGNED = {32: Type.I32, 64: Type.I64}
_MOST_OPERATIONS_IN_A_LINE = 9


def residue(number: Rational, bits: int) -> int:
    """The number modulo 2^bits, nearest to zero. Its denominator is odd."""
    modulus = 1 << bits
    value = number if type(number) is int else int(number.p) * pow(int(number.q), -1, modulus)
    return (value + modulus // 2) % modulus - modulus // 2


def reciprocal(divisor: int, largest: int) -> tuple[int, int]:
    """The smallest (m, s) with y // divisor == (y · m) >> s for 0 <= y <= largest.

    For m = ceil(2^s / divisor) the error is y · (m · divisor - 2^s) / (divisor · 2^s), and must stay below 1 / divisor.
    """
    shift = next(
        s for s in count(largest.bit_length() - 1 if largest else 0) if (-(1 << s) % divisor) * largest < 1 << s
    )
    return -(-(1 << shift) // divisor), shift


def emit_words(body: Body, module: Module, root: Node, inputs: Sequence[Var], box: Box, narrow: bool) -> Expr:
    """Write the statements for the graph, and return its value as an I64. `narrow` allows 32-bit words."""
    return _Emitter(body, module, root, inputs, box, narrow).signed(root, 64)


def _length(expr: Expr) -> int:
    """How many operations and conversions an expression holds."""
    parts = [part for part in vars(expr).values() if isinstance(part, Expr)]
    return bool(parts) + sum(map(_length, parts))


class _Emitter:
    def __init__(self, body: Body, module: Module, root: Node, inputs: Sequence[Var], box: Box, narrow: bool) -> None:
        self._body, self._module, self._inputs = body, module, inputs
        nodes = ordered([root])
        self._intervals = analyse(nodes, box)
        self._width = widths(nodes, self._intervals) if narrow else dict.fromkeys(nodes, 64)
        self._uses = Counter(argument for node in nodes for argument in node.arguments)
        # What a branch computes is known only inside it.
        self._known: ChainMap[tuple[Node, str, int], Expr] = ChainMap()
        self._serial: Counter[str] = Counter()

    def _named(self, stem: str, value: Expr, comment: str = "") -> Expr:
        if isinstance(value, Var | Literal):
            return value
        self._serial[stem] += 1
        return self._body.let(f"{stem}{self._serial[stem] - 1}", value, comment)

    def signed(self, node: Node, bits: int) -> Expr:
        """The true value of a node that fits its word."""
        return self.word(node, self._width[node]).to(_SIGNED[self._width[node]]).to(_SIGNED[bits])

    def word(self, node: Node, bits: int) -> Expr:
        """The node modulo 2^bits."""
        if node.constant is not None:
            return literal(residue(node.constant, bits), _UNSIGNED[bits])
        if (key := (node, "word", bits)) in self._known:
            return self._known[key]
        own = self._width[node]
        if node.op is Op.INPUT:
            source = self._inputs[node.value]
            self._known[key] = self._body.let(f"{source.name}_u{bits}", source.to(_UNSIGNED[bits]))
            return self._known[key]
        if bits == own:
            value = self._compute(node, bits)
        else:
            value = (self.word(node, own) if bits < own else self.signed(node, bits)).to(_UNSIGNED[bits])
        is_step = node.op in (Op.FLOOR, Op.REMAINDER, Op.TABLE)
        if bits == own and (
            self._uses[node] > 1 or node.label or is_step or _length(value) > _MOST_OPERATIONS_IN_A_LINE
        ):
            stem = {Op.FLOOR: "q", Op.REMAINDER: "r", Op.TABLE: "c"}.get(node.op, "wall" if node.label else "t")
            value = self._known[key] = self._named(stem, value, node.label)
        return value

    def _compute(self, node: Node, bits: int) -> Expr:
        x = node.arguments
        match node.op:
            case Op.SUM:
                return self._sum(node, bits)
            case Op.MUL:
                return self.word(x[0], bits) * self.word(x[1], bits)
            case Op.FLOOR:
                return self._floor(x[0], node.value).to(_SIGNED[bits]).to(_UNSIGNED[bits])
            case Op.REMAINDER:
                dividend, divisor = self.word(x[0], bits), int(node.value)
                return (
                    dividend & (divisor - 1) if divisor.bit_count() == 1 else dividend - self.word(x[1], bits) * divisor
                )
            case Op.EXACT if node.value != 1:
                product = self.word(x[0], bits) * pow(node.value, -1, 1 << bits)
                return self._named("t", product, f"an exact division by {node.value}" if node.value < 2**64 else "")
            case Op.EXACT | Op.BOUNDED:
                return self.word(x[0], bits)
            case Op.ALL:
                return reduce(Expr.__or__, [self.word(argument, bits) for argument in x])
            case Op.PICK:
                return self._pick(node, bits)
            case Op.BRANCH:
                return self._branch(node, bits)
            case Op.TABLE:
                size = 1 << (len(node.value) - 1).bit_length()
                kind = _SIGNED[32 if bit_length(self._intervals[node]) <= 32 else 64]
                table = self._module.table("table", kind, node.value + (0,) * (size - len(node.value)))
                # A signed 32-bit index is what gather instructions take.
                index = (self.word(x[0], 32) & (size - 1)).to(Type.I32)
                return table[index].to(_SIGNED[bits]).to(_UNSIGNED[bits])
        raise AssertionError(f"{node.op} has not been lowered")

    def _sum(self, node: Node, bits: int) -> Expr:
        pairs = zip(node.value.weights, node.arguments, strict=True)
        terms: list[tuple[int, Expr | None]] = [(residue(weight, bits), self.word(x, bits)) for weight, x in pairs]
        terms += [(constant, None)] if (constant := residue(node.value.constant, bits)) else []
        total: Expr = literal(0, _UNSIGNED[bits])
        for position, (weight, word) in enumerate(sorted(terms, key=lambda term: term[0] < 0)):
            size = literal(abs(weight), _UNSIGNED[bits])
            term = size if word is None else word if abs(weight) == 1 else size * word
            if _length(total) + _length(term) > _MOST_OPERATIONS_IN_A_LINE:
                total = self._named("t", total)
            total = total - term if weight < 0 else total + term if position else term
        return total

    def _floor(self, argument: Node, divisor: int) -> Expr:
        """A signed word. Machines truncate, so a multiple of the divisor first makes the dividend non-negative."""
        low, high = self._intervals[argument]
        bits = self._width[argument] if divisor.bit_length() < 31 else 64
        if divisor.bit_count() == 1:
            return self.signed(argument, bits) >> (divisor.bit_length() - 1)
        bias = max(-(low // divisor), 0)
        largest = high + bias * divisor
        bits = bits if largest < 2**32 else 64
        dividend = self.word(argument, bits) + bias * divisor if bias else self.word(argument, bits)
        factor, shift = reciprocal(divisor, largest)
        # Compilers do not know the range. With it, one low multiplication will often do, and that vectorises.
        fits = (largest * factor).bit_length() <= bits and shift < bits
        quotient = (dividend * factor) >> shift if fits else dividend / divisor
        return (quotient - bias if bias else quotient).to(_SIGNED[bits])

    def _pick(self, node: Node, bits: int) -> Expr:
        condition, then, otherwise = node.arguments
        if (key := (condition, "fails", bits)) not in self._known:
            own = self._width[condition]
            sign = self.signed(condition, own) >> (own - 1)
            self._known[key] = self._named("fails", sign.to(_SIGNED[bits]).to(_UNSIGNED[bits]))
        fails = self._known[key]
        if otherwise.constant == 0:
            return self.word(then, bits) & ~fails
        if then.constant == 0:
            return self.word(otherwise, bits) & fails
        first, second = (self._named("case", self.word(arm, bits)) for arm in (then, otherwise))
        return (first & ~fails) | (second & fails)

    def _branch(self, node: Node, bits: int) -> Expr:
        condition, *arms = node.arguments
        holds = self.signed(condition, self._width[condition]) >= 0
        self._serial["case"] += 1
        result = self._body.var(f"case{self._serial['case'] - 1}", literal(0, _UNSIGNED[bits]))
        for arm, block in zip(arms, (self._body.when(holds), self._body.otherwise()), strict=True):
            if arm.constant != 0 or arm is arms[0]:
                self._known = self._known.new_child()
                with block:
                    self._body.assign(result, self.word(arm, bits))
                self._known = self._known.parents
        return result
