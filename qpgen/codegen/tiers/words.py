"""Turns an integer graph into statements on 32-bit and 64-bit words, for inputs in a box where that is exact.

Sums and products may wrap, since they are right modulo 2^w. For example, n·(n² - 1)/6 is the wrapped product, times the
inverse of 3 modulo 2^64, shifted by one. That is exact as long as twice the value fits, however large n³ is.

Outside the box the result is meaningless, but nothing is undefined: words are unsigned and table indices are masked.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Container, Sequence
from functools import reduce
from itertools import accumulate

from qpgen.codegen.language.body import Body
from qpgen.codegen.language.module import Module
from qpgen.codegen.language.statements import SIGNED, UNSIGNED, Expr, Type, literal
from qpgen.codegen.tiers.floor_sums import floor_sum
from qpgen.ir.boxes import DOUBLE_DIVISION_BITS
from qpgen.ir.cost import packed_bits
from qpgen.ir.division import fold, lifted, reciprocal
from qpgen.ir.graph import Box, Node, Op, Rational, operands, ordered
from qpgen.ir.ranges import INT64, analyse, bit_length, integers, widths

_MOST_OPERATIONS_IN_A_LINE = 9  # keeps most lines within 120 columns
_MOST_DEPTH = 100  # of a graph, since writing it recurses; well within Python's stack
_FEW_CHOICES = 2  # these are written as choices, which read better; more become masks, which no compiler makes branches
_STEMS = {Op.FLOOR: "q", Op.QUOTIENT: "q", Op.REMAINDER: "r", Op.TABLE: "c", Op.FLOOR_SUM: "s"}


def residue(number: Rational, bits: int) -> int:
    """The number modulo 2^bits, nearest to zero. Its denominator is odd."""
    modulus = 1 << bits
    value = number if type(number) is int else int(number.p) * pow(int(number.q), -1, modulus)
    return (value + modulus // 2) % modulus - modulus // 2


def inside(values: Sequence[Expr], box: Box) -> list[Expr]:
    """For each value that can be outside the box, a BOOL that says whether it is within."""
    return [
        (value.to(Type.U64) - low if low > 0 else value.to(Type.U64) + -low) <= high - low
        for value, (low, high) in zip(values, box, strict=True)
        if (low, high) != INT64
    ]


def all_of(tests: Sequence[Expr]) -> Expr:
    return reduce(Expr.__and__, tests) if tests else literal(1, Type.BOOL)


def is_straight(roots: Sequence[Node], budget: int) -> bool:
    """Whether the graphs are small and shallow enough for straight-line code."""
    if operands(*roots) > budget:
        return False
    depths: dict[Node, int] = {}
    for node in nodes if len(nodes := ordered(roots)) > _MOST_DEPTH else ():
        depths[node] = 1 + max((depths[x] for x in node.arguments), default=0)
    return max(depths.values(), default=0) <= _MOST_DEPTH


def _field_bits(table: Node) -> int:
    return int(max(table.value) - min(table.value)).bit_length()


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

    All words have `bits`; with None, each is as narrow as it can be, for one root. Code for `vectors` divides by
    constants without a high product, and in `lanes` it also divides by variables in doubles. Inputs that are `reals`
    must not be asked for.
    """

    def __init__(
        self,
        body: Body,
        module: Module,
        roots: Sequence[Node | None],
        inputs: Sequence[Expr],
        box: Box,
        bits: int | None = 64,
        vectors: bool = False,
        lanes: bool = False,
        reals: Container[Node] = (),
    ) -> None:
        self._body, self._module, self._inputs = body, module, inputs
        self._vectors, self._lanes, self._elementwise = vectors or lanes, lanes, module.target.elementwise
        self._kinds = SIGNED if self._elementwise else UNSIGNED
        nodes = ordered(filter(None, roots))
        self.intervals, self._integers = analyse(nodes, box), integers(nodes, reals)
        self._width = widths(nodes, self.intervals) if bits is None else dict.fromkeys(nodes, bits)
        self.uses = Counter([argument for node in nodes for argument in node.arguments])
        self._table_groups = _table_groups(nodes)
        is_short = not lanes and sum([node.op is Op.PICK for node in nodes]) <= _FEW_CHOICES
        self._masks = module.target.masks or not (self._elementwise or is_short)
        self._known: dict[tuple[Node, str, int], Expr] = {}

    def is_exact(self, node: Node) -> bool:
        """Whether a word holds the node's true value."""
        return node in self._integers and bit_length(self.intervals[node]) <= 64

    def signed(self, node: Node, bits: int) -> Expr:
        """The true value of a node that fits its word."""
        own = self._width[node]
        if node.op is Op.INPUT and self._inputs[node.value].type is SIGNED[bits]:
            return self._inputs[int(node.value)]
        return self.word(node, own).to(SIGNED[own]).to(SIGNED[bits])

    def holds(self, condition: Node) -> Expr:
        """A BOOL. One input against a number, or two against each other, are compared as they stand."""
        bits = self._width[condition]
        if condition.op is Op.ALL and len(condition.arguments) <= 4:
            return all_of([self.holds(part) for part in condition.arguments])
        if condition.op is Op.SUM and condition.arguments and all(x.op is Op.INPUT for x in condition.arguments):
            weights, constant = condition.value.weights, int(condition.value.constant)
            sides = [self.signed(x, bits) for x in condition.arguments[:2]]
            if all(bit_length(self.intervals[x]) <= bits for x in condition.arguments):
                if weights in ((1,), (-1,)) and bit_length((-abs(constant), abs(constant))) <= bits:
                    return sides[0] >= -constant if weights == (1,) else sides[0] <= constant
                if weights in ((1, -1), (-1, 1)) and constant in (0, -1):
                    larger, smaller = sides[:: weights[0]]
                    return smaller < larger if constant else smaller <= larger
        return self.signed(condition, bits) >= 0

    def word(self, node: Node, bits: int) -> Expr:
        """The node modulo 2^bits."""
        kind = self._kinds[bits]
        if node.constant is not None:
            return literal(residue(node.constant, bits), kind)
        if (key := (node, "word", bits)) in self._known:
            return self._known[key]
        if node.op is Op.INPUT:
            return self._known.setdefault(key, self._body.converted(self._inputs[node.value], kind))
        if bits != (own := self._width[node]):
            return (self.word(node, own) if bits < own else self.signed(node, bits)).to(kind)
        value = self._compute(node, bits)
        if self.uses[node] > 1 or node.label or value.length > _MOST_OPERATIONS_IN_A_LINE:
            stem = _STEMS.get(node.op, "wall" if node.label else "t")
            value = self._known[key] = self._body.named(stem, value, node.label)
        return value

    def _compute(self, node: Node, bits: int) -> Expr:
        x, kind = node.arguments, self._kinds[bits]
        match node.op:
            case Op.SUM:
                return self._sum(node, bits)
            case Op.MUL:
                return self.word(x[0], bits) * self.word(x[1], bits)
            case Op.FLOOR:
                return self._floor(x[0], node.value, bits).to(kind)
            case Op.REMAINDER if node.value.bit_count() == 1:
                return self.word(x[0], bits) & (int(node.value) - 1)
            case Op.REMAINDER:
                return self.word(x[0], bits) - self.word(x[1], bits) * int(node.value)
            case Op.EXACT if node.value != 1:
                note = f"an exact division by {node.value}" if node.value < 2**64 else ""
                return self._body.named("t", self.word(x[0], bits) * pow(node.value, -1, 1 << bits), note)
            case Op.EXACT | Op.BOUNDED:
                return self.word(x[0], bits)
            case Op.ALL:
                return reduce(Expr.__or__, [self.word(argument, bits) for argument in x])
            case Op.PICK:
                return self._pick(node, bits)
            case Op.QUOTIENT:
                return self._quotient(*x).to(SIGNED[bits]).to(kind)
            case Op.FLOOR_SUM:
                own = bits if self._elementwise else 64
                loop = floor_sum(self._module, node.value, own, self.intervals[x[3]][1])
                return self._body.named("s", loop(*(self.signed(y, own) for y in x)).to(kind), node.label)
            case Op.TABLE:
                return self._table(node, bits)
        raise AssertionError(f"{node.op} has not been lowered")

    def _table(self, node: Node, bits: int) -> Expr:
        """A small table is a constant to shift. Larger ones with the same index share one look-up."""
        (index,), entries, kind = node.arguments, node.value, self._kinds[bits]
        least, width = min(entries), _field_bits(node)
        if packed_bits(entries):
            own = bits if self._elementwise else 32
            packed = literal(sum((x - least) << width * i for i, x in enumerate(entries)), self._kinds[own])
            field: Expr = (packed >> ((self.word(index, own) * width) & 31)) & (2**width - 1)
            return self._body.named("c", field.to(kind) + residue(least, bits))
        if self._elementwise:
            return self._body.named("c", self.look_up(index, kind, tuple(residue(x, bits) for x in entries)))
        group = next(group for group in self._table_groups if node in group)
        *shifts, total = accumulate(map(_field_bits, group), initial=0)
        own = 32 if total <= 32 else 64
        if (key := (group[0], "entry", own)) not in self._known:
            lows = [min(table.value) for table in group]
            columns = [[(x - low) << k for x in t.value] for t, k, low in zip(group, shifts, lows, strict=True)]
            rows = tuple([residue(sum(row), own) for row in zip(*columns, strict=True)])
            self._known[key] = self._body.named("entry", self.look_up(index, SIGNED[own], rows).to(UNSIGNED[own]))
        field = self._known[key] >> shifts[group.index(node)]
        return self._body.named(
            "c", (field if node is group[-1] else field & (2**width - 1)).to(kind) + residue(least, bits)
        )

    def look_up(self, index: Node, kind: Type, entries: tuple[float, ...]) -> Expr:
        if self._elementwise:  # its divisions round down for any input, so an index cannot be out of range
            return self._module.table("table", kind, entries)[self.word(index, self._width[index])]
        size = 1 << (len(entries) - 1).bit_length()
        table = self._module.table("table", kind, entries + (0,) * (size - len(entries)))
        return table[(self.word(index, 32) & (size - 1)).to(Type.I32)]  # the index that gather instructions take

    def _quotient(self, top: Node, bottom: Node) -> Expr:
        """A signed word. For x < 0, floor(x / d) is ~(~x / d), and also one less than (x + 1/2) / d cut to a whole."""
        body, (low, high), bits = self._body, self.intervals[top], max(self._width[top], self._width[bottom])
        kind, is_positive = SIGNED[bits], self.intervals[bottom][0] > 0
        x, divisor = (body.named(stem, self.signed(y, bits)) for stem, y in (("top", top), ("size", bottom)))
        flip = body.named("flip", x >> (bits - 1)) if low < 0 and not self._elementwise else literal(0, kind)
        if self._elementwise:
            quotient = x.apply("//" if low < 0 else "/", divisor.at_least(1))
        elif not self._lanes or max(-low, high) >= 2**DOUBLE_DIVISION_BITS:
            quotient = ((x ^ flip).to(UNSIGNED[bits]) / divisor.at_least(1).to(UNSIGNED[bits])).to(kind) ^ flip
        elif bits == 32:
            cut = ((x.to(Type.F64) + 0.5) * self._inverse(bottom, divisor)).to(kind)
            quotient = (cut.to(Type.U32) + flip.to(Type.U32)).to(kind)
        else:  # the mask keeps the conversion defined outside the box
            dividend = ((x ^ flip) & (2**DOUBLE_DIVISION_BITS - 1)).to(Type.F64)
            quotient = ((dividend + 0.5) * self._inverse(bottom, divisor)).to(kind) ^ flip
        return quotient if is_positive else (divisor > 0).choose(body.named("q", quotient), 0)

    def _inverse(self, node: Node, divisor: Expr) -> Expr:
        if (key := (node, "inverse", 64)) not in self._known:
            self._known[key] = self._body.named("inverse", literal(1, Type.F64) / divisor.at_least(1).to(Type.F64))
        return self._known[key]

    def _sum(self, node: Node, bits: int) -> Expr:
        pairs = zip(node.value.weights, node.arguments, strict=True)
        terms: list[tuple[int, Expr | None]] = [(residue(weight, bits), self.word(x, bits)) for weight, x in pairs]
        terms += [(constant, None)] if (constant := residue(node.value.constant, bits)) else []
        total: Expr = literal(0, self._kinds[bits])
        for position, (weight, word) in enumerate(sorted(terms, key=lambda term: term[0] < 0)):
            term = word if word and abs(weight) == 1 else literal(abs(weight), total.type)
            term = term * word if word and term is not word else term
            if total.length + term.length > _MOST_OPERATIONS_IN_A_LINE:
                total = self._body.named("t", total)
            total = total - term if weight < 0 else total + term if position else term
        return total

    def _floor(self, argument: Node, divisor: int, wanted: int) -> Expr:
        """Machines truncate, so a multiple of the divisor first makes the dividend non-negative."""
        bits, interval = self._width[argument] if divisor.bit_length() < 31 else 64, self.intervals[argument]
        if divisor.bit_count() == 1 and (interval[0] < 0 or (self._elementwise and self._masks)):
            return (self.signed(argument, bits) >> (divisor.bit_length() - 1)).to(SIGNED[wanted])
        if self._elementwise:
            return self.word(argument, bits).apply("//" if interval[0] < 0 else "/", divisor)
        bias, largest = lifted(interval, divisor)
        bits = bits if largest < 2**32 else 64
        dividend = self.word(argument, bits) + bias * divisor
        quotient = self._divided(dividend, largest, divisor, bits) if self._vectors else dividend / divisor
        return (quotient - bias).to(SIGNED[bits]).to(SIGNED[wanted]) if bias else quotient

    def _divided(self, dividend: Expr, largest: int, divisor: int, bits: int) -> Expr:
        """Vector units have no high product of 64-bit words, so a long dividend is folded until a low one will do."""
        if divisor.bit_count() == 1:
            return dividend / divisor
        if short := reciprocal(divisor, largest, bits):
            return ((dividend >> short.before) * short.factor) >> short.after
        if bits == 32 or (folded := fold(divisor, largest)) is None:
            return dividend / divisor
        twos, place, largest = folded
        x, odd = self._body.named("t", dividend >> twos), divisor >> twos
        high, (whole, rest) = self._body.named("high", x >> place), divmod(1 << place, odd)
        return high * whole + self._divided(
            (high if rest == 1 else high * rest) + (x & ((1 << place) - 1)), largest, odd, bits
        )

    def _pick(self, node: Node, bits: int) -> Expr:
        (condition, then, otherwise), kind = node.arguments, self._kinds[bits]
        own = self._width[condition]
        if then is condition and otherwise.constant == 0 and not self._module.target.masks:
            return self._body.named("signed", self.signed(condition, own)).at_least(0).to(SIGNED[bits]).to(kind)
        if not self._masks:
            return self.holds(condition).choose(self.word(then, bits), self.word(otherwise, bits))
        if (key := (condition, "fails", bits)) not in self._known:
            sign = self.signed(condition, own) >> (own - 1)
            self._known[key] = self._body.named("fails", sign.to(SIGNED[bits]).to(kind))
        fails = self._known[key]
        if otherwise.constant == 0:
            return self.word(then, bits) & ~fails
        if then.constant == 0:
            return self.word(otherwise, bits) & fails
        first, second = (self._body.named("case", self.word(arm, bits)) for arm in (then, otherwise))
        return (first & ~fails) | (second & fails)
