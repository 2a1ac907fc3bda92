"""Turns an integer graph into statements on 32-bit and 64-bit words, for inputs in a box where that is exact.

Outside the box the result is meaningless, but nothing is undefined: words are unsigned and table indices are masked.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Container, Sequence
from functools import reduce
from itertools import accumulate

from qpgen.codegen.language.body import Body
from qpgen.codegen.language.module import Module
from qpgen.codegen.language.statements import Expr, Type, Var, literal
from qpgen.ir.boxes import DOUBLE_DIVISION_BITS
from qpgen.ir.cost import packed_bits
from qpgen.ir.division import lifted, reciprocal
from qpgen.ir.graph import Node, Op, Rational, operands, ordered
from qpgen.ir.ranges import INT64, Box, analyse, bit_length, integers, widths

_UNSIGNED = {32: Type.U32, 64: Type.U64}
_SIGNED = {32: Type.I32, 64: Type.I64}
_MOST_OPERATIONS_IN_A_LINE = 9
_MOST_DEPTH = 100


def residue(number: Rational, bits: int) -> int:
    """The number modulo 2^bits, nearest to zero. Its denominator is odd."""
    modulus = 1 << bits
    value = number if type(number) is int else int(number.p) * pow(int(number.q), -1, modulus)
    return (value + modulus // 2) % modulus - modulus // 2


def outside(values: Sequence[Expr], box: Box) -> list[Expr]:
    """For each value that can be outside the box, a BOOL that says whether it is."""
    return [
        (value.to(Type.U64) - low if low > 0 else value.to(Type.U64) + -low) > high - low
        for value, (low, high) in zip(values, box, strict=True)
        if (low, high) != INT64
    ]


def is_straight(roots: Sequence[Node], budget: int) -> bool:
    """Whether the graphs are small and shallow enough for straight-line code."""
    depths: dict[Node, int] = {}
    for node in ordered(roots) if operands(*roots) <= budget else ():
        depths[node] = 1 + max((depths[x] for x in node.arguments), default=0)
    return bool(depths) and max(depths.values()) <= _MOST_DEPTH


def _field_bits(table: Node) -> int:
    return int(max(table.value) - min(table.value)).bit_length()


def _shifted(table: Node, shift: int) -> list[int]:
    least = min(table.value)
    return [(entry - least) << shift for entry in table.value]


def _table_groups(nodes: Sequence[Node]) -> list[list[Node]]:
    """Tables with the same index, whose entries fit in one word side by side."""
    groups: list[list[Node]] = []
    for node in (x for x in nodes if x.op is Op.TABLE and not packed_bits(x.value)):
        alike = (g for g in groups if g[0].arguments == node.arguments and len(g[0].value) == len(node.value))
        if (group := next((g for g in alike if sum(map(_field_bits, [*g, node])) <= 64), None)) is None:
            groups.append(group := [])
        group.append(node)
    return groups


class Words:
    """Writes the statements for graphs, as their values are asked for.

    `narrow` allows 32-bit words, for one root. `lanes` says that the code is for vector loops, which divide in doubles.
    Inputs that are `reals` must not be asked for.
    """

    def __init__(
        self,
        body: Body,
        module: Module,
        roots: Sequence[Node | None],
        inputs: Sequence[Var],
        box: Box,
        narrow: bool = False,
        lanes: bool = False,
        reals: Container[Node] = (),
    ) -> None:
        self._body, self._module, self._inputs, self._lanes = body, module, inputs, lanes
        nodes = ordered(filter(None, roots))
        self.intervals, self._integers = analyse(nodes, box), integers(nodes, reals)
        self._width = widths(nodes, self.intervals) if narrow else dict.fromkeys(nodes, 64)
        self.uses = Counter(argument for node in nodes for argument in node.arguments)
        self._table_groups = _table_groups(nodes)
        self._known: dict[tuple[Node, str, int], Expr] = {}

    def is_exact(self, node: Node) -> bool:
        """Whether a word holds the node's true value."""
        return node in self._integers and bit_length(self.intervals[node]) <= 64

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
        is_step = node.op in (Op.FLOOR, Op.QUOTIENT, Op.REMAINDER, Op.TABLE)
        if bits == own and (self.uses[node] > 1 or node.label or is_step or value.length > _MOST_OPERATIONS_IN_A_LINE):
            stem = {Op.FLOOR: "q", Op.QUOTIENT: "q", Op.REMAINDER: "r", Op.TABLE: "c"}.get(
                node.op, "wall" if node.label else "t"
            )
            value = self._known[key] = self._body.named(stem, value, node.label)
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
                return self._remainder(node, bits)
            case Op.EXACT if node.value != 1:
                product = self.word(x[0], bits) * pow(node.value, -1, 1 << bits)
                return self._body.named(
                    "t", product, f"an exact division by {node.value}" if node.value < 2**64 else ""
                )
            case Op.EXACT | Op.BOUNDED:
                return self.word(x[0], bits)
            case Op.ALL:
                return reduce(Expr.__or__, [self.word(argument, bits) for argument in x])
            case Op.PICK:
                return self._pick(node, bits)
            case Op.QUOTIENT:
                return self._quotient(*x).to(_SIGNED[bits]).to(_UNSIGNED[bits])
            case Op.TABLE:
                return self._table(node, bits)
        raise AssertionError(f"{node.op} has not been lowered")

    def _table(self, node: Node, bits: int) -> Expr:
        """A small table is a constant to shift. Larger ones with the same index share one look-up."""
        (index,), entries = node.arguments, node.value
        least, width = min(entries), _field_bits(node)
        if packed_bits(entries):
            packed = literal(sum((x - least) << width * i for i, x in enumerate(entries)), Type.U32)
            field: Expr = (packed >> ((self.word(index, 32) * width) & 31)) & (2**width - 1)
            return field.to(_UNSIGNED[bits]) + int(least % 2**bits)
        group = next(group for group in self._table_groups if node in group)
        *shifts, total = accumulate(map(_field_bits, group), initial=0)
        own = 32 if total <= 32 else 64
        if (key := (group[0], "entry", own)) not in self._known:
            columns = [_shifted(t, k) for t, k in zip(group, shifts, strict=True)]
            rows = tuple(residue(sum(row), own) for row in zip(*columns, strict=True))
            self._known[key] = self._body.named("entry", self.look_up(index, _SIGNED[own], rows).to(_UNSIGNED[own]))
        field = self._known[key] >> shifts[group.index(node)]
        return (field if node is group[-1] else field & (2**width - 1)).to(_UNSIGNED[bits]) + int(least % 2**bits)

    def look_up(self, index: Node, kind: Type, entries: tuple[float, ...]) -> Expr:
        size = 1 << (len(entries) - 1).bit_length()
        table = self._module.table("table", kind, entries + (0,) * (size - len(entries)))
        return table[(self.word(index, 32) & (size - 1)).to(Type.I32)]  # the index that gather instructions take

    def _quotient(self, top: Node, bottom: Node) -> Expr:
        """A signed word. For x < 0, floor(x / d) is ~(~x / d), and also one less than (x + 1/2) / d cut to a whole."""
        body, (low, high), bits = self._body, self.intervals[top], max(self._width[top], self._width[bottom])
        in_doubles = self._lanes and max(-low, high) < 2**DOUBLE_DIVISION_BITS
        kind = _SIGNED[bits if in_doubles else 64]
        x, divisor = (body.named(stem, self.signed(y, bits).to(kind)) for stem, y in (("top", top), ("size", bottom)))
        flip = body.named("flip", x >> (31 if kind is Type.I32 else 63)) if low < 0 else literal(0, kind)
        if in_doubles and kind is Type.I32:
            cut = ((x.to(Type.F64) + 0.5) * self._inverse(bottom, divisor)).to(kind)
            quotient = (cut.to(Type.U32) + flip.to(Type.U32)).to(kind)
        elif in_doubles:  # the mask keeps the conversion defined outside the box
            dividend = ((x ^ flip) & (2**DOUBLE_DIVISION_BITS - 1)).to(Type.F64)
            quotient = ((dividend + 0.5) * self._inverse(bottom, divisor)).to(kind) ^ flip
        else:
            quotient = ((x ^ flip).to(Type.U64) / divisor.at_least(1).to(Type.U64)).to(kind) ^ flip
        return (divisor > 0).choose(body.named("q", quotient), 0)

    def _inverse(self, node: Node, divisor: Expr) -> Expr:
        if (key := (node, "inverse", 64)) not in self._known:
            self._known[key] = self._body.named("inverse", literal(1, Type.F64) / divisor.at_least(1).to(Type.F64))
        return self._known[key]

    def _sum(self, node: Node, bits: int) -> Expr:
        pairs = zip(node.value.weights, node.arguments, strict=True)
        terms: list[tuple[int, Expr | None]] = [(residue(weight, bits), self.word(x, bits)) for weight, x in pairs]
        terms += [(constant, None)] if (constant := residue(node.value.constant, bits)) else []
        total: Expr = literal(0, _UNSIGNED[bits])
        for position, (weight, word) in enumerate(sorted(terms, key=lambda term: term[0] < 0)):
            size = literal(abs(weight), _UNSIGNED[bits])
            term = size if word is None else word if abs(weight) == 1 else size * word
            if total.length + term.length > _MOST_OPERATIONS_IN_A_LINE:
                total = self._body.named("t", total)
            total = total - term if weight < 0 else total + term if position else term
        return total

    def _floor(self, argument: Node, divisor: int) -> Expr:
        """A signed word. Machines truncate, so a multiple of the divisor first makes the dividend non-negative."""
        bits = self._width[argument] if divisor.bit_length() < 31 else 64
        if divisor.bit_count() == 1:
            return self.signed(argument, bits) >> (divisor.bit_length() - 1)
        bias, largest = lifted(self.intervals[argument], divisor)
        bits = bits if largest < 2**32 else 64
        dividend = self.word(argument, bits) + bias * divisor if bias else self.word(argument, bits)
        if short := reciprocal(divisor, largest, bits):
            quotient = ((dividend >> short.before if short.before else dividend) * short.factor) >> short.after
        elif self._lanes and bits == 64 and largest < 2**DOUBLE_DIVISION_BITS:
            quotient = ((dividend.to(Type.I64).to(Type.F64) + 0.5) * (1 / divisor)).to(Type.I64).to(Type.U64)
        else:
            quotient = dividend / divisor
        return (quotient - bias if bias else quotient).to(_SIGNED[bits])

    def _remainder(self, node: Node, bits: int) -> Expr:
        (top, quotient), divisor = node.arguments, int(node.value)
        if divisor.bit_count() == 1:
            return self.word(top, bits) & (divisor - 1)
        return self.word(top, bits) - self.word(quotient, bits) * divisor

    def _pick(self, node: Node, bits: int) -> Expr:
        condition, then, otherwise = node.arguments
        if then is condition and otherwise.constant == 0:
            own = self._width[condition]
            positive = self._body.named("signed", self.signed(condition, own)).at_least(0)
            return positive.to(_SIGNED[bits]).to(_UNSIGNED[bits])
        if (key := (condition, "fails", bits)) not in self._known:
            own = self._width[condition]
            sign = self.signed(condition, own) >> (own - 1)
            self._known[key] = self._body.named("fails", sign.to(_SIGNED[bits]).to(_UNSIGNED[bits]))
        fails = self._known[key]
        if otherwise.constant == 0:
            return self.word(then, bits) & ~fails
        if then.constant == 0:
            return self.word(otherwise, bits) & fails
        first, second = (self._body.named("case", self.word(arm, bits)) for arm in (then, otherwise))
        return (first & ~fails) | (second & fails)
