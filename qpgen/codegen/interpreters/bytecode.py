"""Assembles integer graphs into a table of instructions, which `multiword` and `vectorised` interpret.

A choice becomes a sum of products with indicators, and an arm is jumped over where its indicator is zero. So one
program serves both a single row, which takes one arm, and many rows at once, which may need them all.

For example, pick(n, n·n, 0) is: r = 0; s = sign(n); skip to the end unless s; t = n·n; r = r + t·s.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Generator, Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple, TypeAlias

from flint import fmpq

from qpgen.codegen.tiers.floor_sums import one_round
from qpgen.control import current
from qpgen.ir.graph import Node, Op, Rational, ordered
from qpgen.ir.lowering import odd_part
from qpgen.quasipoly.descent import descend, each

WORDS = 4
"""An instruction is the words (opcode + 8·d, c, a, b). Unless stated otherwise, d, c, a and b are slots."""
ZERO, ONE, FIRST_INPUT = 0, 1, 2
"""The slots that are filled before a program runs."""


class Opcode(IntEnum):
    SCALE = 0
    """d = c + a · constant number b."""
    MULTIPLY = 1
    """d = c + a · b."""
    SIGN = 2
    """d = 1 if a >= 0, else 0."""
    SKIP = 3
    """Go on at instruction number b if a is 0."""
    DIVIDE = 4
    """d = floor(a / the number b)."""
    QUOTIENT = 5
    """d = floor(a / b), or 0 if b <= 0."""
    LOOK_UP = 6
    """d = constant number b + a."""
    HORNER = 7
    """d = constant number c + a · b."""


class Program(NamedTuple):
    code: list[int]
    constants: list[Rational]
    slots: int
    results: list[int]
    """The slot of each root."""

    @property
    def opcodes(self) -> set[Opcode]:
        return {Opcode(word % 8) for word in set(self.code[::WORDS])}


def assemble(roots: Sequence[Node], inputs: int) -> Program:
    assembler = _Assembler(roots, inputs)
    results: list[int] = []

    def step(node: Node | None) -> _Steps:
        """All roots are in one descent, so that a node which they share has one register."""
        if node is not None:
            return (yield from assembler.register(node))
        results.extend((yield from each(tuple(roots))))
        return ZERO

    descend(step, None)
    return assembler.linked(results)


_Arm: TypeAlias = tuple[tuple[Node, int], ...]
"""A place in the program: the choices that lead to it, outermost first, each with the side taken."""
_Steps: TypeAlias = Generator[Node, int, int]


def _slot_fields(opcode: int) -> tuple[int, ...]:
    """Which of (opcode, d, c, a, b) are slots."""
    return (
        (1, 3, 4)
        if opcode == Opcode.HORNER
        else (1, 2, 3, 4)
        if opcode in (Opcode.MULTIPLY, Opcode.QUOTIENT)
        else (1, 2, 3)
    )


def _places(roots: Sequence[Node], nodes: list[Node]) -> dict[Node, _Arm]:
    """For each node, the innermost arm that holds all its uses."""
    places: dict[Node, _Arm] = dict.fromkeys(roots, ())
    for node in reversed(nodes):
        here = places[node]
        for position, argument in enumerate(node.arguments):
            place = (*here, (node, position)) if position and node.op is Op.PICK else here
            known = places.setdefault(argument, place)
            while known != place[: len(known)]:
                known = places[argument] = known[:-1]
    return places


@dataclass
class _Register:
    """Arithmetic on these writes instructions."""

    assembler: Any
    number: int

    def _plus(self, weight: int, other: _Register | int) -> _Register:
        weight, number = (weight, other.number) if isinstance(other, _Register) else (weight * other, ONE)
        return _Register(self.assembler, self.assembler.scaled(self.number, weight, number))

    def __add__(self, other: _Register | int) -> _Register:
        return self._plus(1, other)

    def __sub__(self, other: _Register | int) -> _Register:
        return self._plus(-1, other)

    def __mul__(self, other: _Register | Rational) -> _Register:
        if isinstance(other, _Register):
            return _Register(self.assembler, self.assembler.product([self.number, other.number]))
        return _Register(self.assembler, self.assembler.scaled(ZERO, other, self.number))


class _Assembler:
    """Every instruction writes a new register, except that a sum with choices in it keeps a running total."""

    def __init__(self, roots: Sequence[Node], inputs: int) -> None:
        nodes = ordered(roots)
        self._uses = Counter([*roots, *(argument for node in nodes for argument in node.arguments)])
        self._places, self._job = _places(roots, nodes), current()
        self._fixed = self._registers = FIRST_INPUT + inputs
        self._code: list[list[int]] = []
        self._constants: list[Rational] = []
        self._numbers: dict[object, int] = {}
        self._indicators: dict[tuple[Node, _Arm], int] = {}
        self._done: set[Node] = set()

    def _emit(self, opcode: Opcode, a: int, b: int = 0, c: int = ZERO, into: int | None = None) -> int:
        self._registers += 1
        self._code.append([opcode, self._registers if into is None else into, c, a, b])
        return self._code[-1][1]

    def _constant(self, *numbers: Rational) -> int:
        key = tuple(x if type(x) is int else (int(x.p), int(x.q)) for x in numbers)
        if key not in self._numbers:
            self._numbers[key] = len(self._constants)
            self._constants += numbers
        return self._numbers[key]

    def scaled(self, total: int, weight: Rational, register: int) -> int:
        if weight == 1 and total == ZERO:
            return register
        return self._emit(Opcode.SCALE, register, self._constant(weight), total)

    def register(self, node: Node) -> _Steps:
        """Write the node's instructions, and give the register that then holds it."""
        self._done.add(node)
        x = node.arguments
        match node.op:
            case Op.INPUT:
                return FIRST_INPUT + int(node.value)
            case Op.SUM:
                return (yield from self._sum(zip(node.value.weights, x, strict=True), node.value.constant))
            case Op.PICK:
                return (yield from self._choice(self._emit(Opcode.MULTIPLY, ZERO, ZERO), 1, node))
            case Op.MUL:
                return self._emit(Opcode.MULTIPLY, (yield x[0]), (yield x[1]))
            case Op.QUOTIENT:
                return self._emit(Opcode.QUOTIENT, (yield x[0]), (yield x[1]))
            case Op.FLOOR_SUM:
                return self._floor_sum(node.value, (yield from each(x)))
            case Op.FLOOR:
                return self.divided((yield x[0]), node.value)
            case Op.REMAINDER:  # dividing by 1 tells `vectorised` that the difference is exact
                return self._emit(Opcode.DIVIDE, self.scaled((yield x[0]), -node.value, (yield x[1])), 1)
            case Op.TABLE:
                return self._emit(Opcode.LOOK_UP, (yield x[0]), self._constant(*node.value))
            case Op.EXACT:
                return self.scaled(ZERO, fmpq(1, node.value), (yield x[0]))
            case Op.BOUNDED:
                return (yield x[0])
        raise AssertionError(f"{node.op} cannot be assembled")

    def _floor_sum(self, position: int, arguments: list[int]) -> int:
        """The one loop that a program can have. Its registers are set before it and mentioned after it."""

        def emit(opcode: Opcode, a: _Register, b: _Register) -> _Register:
            return _Register(self, self._emit(opcode, a.number, b.number))

        def copy(value: _Register, into: _Register | None = None) -> _Register:
            return _Register(self, self._emit(Opcode.MULTIPLY, ZERO, ZERO, value.number, into.number if into else None))

        zero, one = _Register(self, ZERO), _Register(self, ONE)
        start = [zero, zero, *((one, zero) if position == 1 else (zero, one))] if position else [zero]
        n, a, b, m, *state = variables = [copy(x) for x in (*(_Register(self, x) for x in arguments), *start)]
        head = len(self._code)
        goes_on = emit(Opcode.SIGN, n - 1, zero) * emit(Opcode.SIGN, m - 1, zero)
        self._emit(Opcode.SKIP, goes_on.number, into=ZERO)
        leave, slope, offset = self._code[-1], emit(Opcode.QUOTIENT, a, m), emit(Opcode.QUOTIENT, b, m)
        rest = a - slope * m
        following = emit(Opcode.QUOTIENT, top := rest * n + b - offset * m, m)
        pairs = _Register(self, self.divided((n * (n - 1)).number, 2))
        values = one_round(n, slope, offset, following, pairs, lambda x: x * fmpq(1, 3), state)
        for variable, value in zip(variables, [following, copy(m), top - following * m, rest, *values], strict=True):
            copy(value, variable)
        self._emit(Opcode.SKIP, ZERO, head, into=ZERO)
        leave[4] = len(self._code)
        return [copy(variable) for variable in variables][4].number

    def divided(self, register: int, divisor: int) -> int:
        """floor(floor(x / a) / b) = floor(x / ab), so a long power of two goes in steps."""
        if odd_part(divisor) >= 2**32:
            return self._emit(Opcode.QUOTIENT, register, self.scaled(ZERO, divisor, ONE))
        while divisor >= 2**32:
            step = min(divisor & -divisor, 2**31)
            register, divisor = self._emit(Opcode.DIVIDE, register, step), divisor // step
        return self._emit(Opcode.DIVIDE, register, divisor)

    def _sum(self, terms: Iterable[tuple[Rational, Node]], constant: Rational) -> _Steps:
        self._job.checkpoint()
        total, running, terms = ZERO, None, list(terms)
        if constant and len(terms) == 1 and self._is_fused(*terms[0]):
            left, right = terms[0][1].arguments
            return self._emit(Opcode.HORNER, (yield left), (yield right), self._constant(constant))
        if constant:
            total = self.scaled(ZERO, constant, ONE)
        for weight, node in terms:
            if self._uses[node] == 1 and node.op is Op.PICK:
                if total != running:
                    total = running = self._emit(Opcode.MULTIPLY, ZERO, ZERO, total)
                yield from self._choice(total, weight, node)
            elif self._is_fused(weight, node):
                total = self._emit(Opcode.MULTIPLY, (yield node.arguments[0]), (yield node.arguments[1]), total)
            else:
                total = self.scaled(total, weight, (yield node))
        return total

    def _is_fused(self, weight: Rational, node: Node) -> bool:
        return self._uses[node] == 1 and node.op is Op.MUL and weight == 1

    def _choice(self, total: int, weight: Rational, node: Node) -> _Steps:
        """Add weight · node to a running total."""
        condition, then, otherwise = node.arguments
        place, signs = self._places[node], []
        for wall in condition.arguments if condition.op is Op.ALL else (condition,):
            if (wall, place) not in self._indicators:
                self._indicators[wall, place] = self._emit(Opcode.SIGN, (yield wall))
            signs.append(self._indicators[wall, place])
        yield from self._shared_with(node)
        if otherwise.constant != 0:
            signs = [self.product(signs)]
            fails = self._emit(Opcode.SIGN, self.scaled(ZERO, -1, signs[0]))
            yield from self._arm(total, weight, otherwise, [fails])
        if then.constant != 0:
            yield from self._arm(total, weight, then, signs)
        return total

    def _shared_with(self, choice: Node) -> Generator[Node, int, None]:
        """Compute, before any jump, what the arms use and other places use too."""
        depth, seen, pending = len(self._places[choice]), set[Node](), list(choice.arguments[1:])
        while pending:
            if (node := pending.pop()) not in seen and node not in self._done:
                seen.add(node)
                if len(self._places[node]) > depth or node.op is Op.ALL:
                    pending += node.arguments
                else:
                    yield node

    def product(self, registers: list[int]) -> int:
        product, *others = registers
        for register in others:
            product = self._emit(Opcode.MULTIPLY, product, register)
        return product

    def _arm(self, total: int, weight: Rational, node: Node, signs: list[int]) -> Generator[Node, int, None]:
        jumps = range(len(self._code), len(self._code) + len(signs))
        for sign in signs:
            self._emit(Opcode.SKIP, sign, into=ZERO)
        value = self.scaled(ZERO, weight, (yield node))
        self._emit(Opcode.MULTIPLY, ZERO, ZERO, self._emit(Opcode.MULTIPLY, value, self.product(signs), total), total)
        for jump in jumps:
            self._code[jump][4] = len(self._code)

    def linked(self, results: list[int]) -> Program:
        """Give registers slots. A slot is free after the last mention of its register, which loops must see to."""
        mentions = [[row[i] for i in _slot_fields(row[0])] for row in self._code]
        last = {register: i for i, registers in enumerate([*mentions, results]) for register in registers}
        slots, free, size = {i: i for i in range(self._fixed)}, list[int](), self._fixed
        code: list[int] = []
        for i, (row, registers) in enumerate(zip(self._code, mentions, strict=True)):
            if registers[0] not in slots:
                slots[registers[0]], size = (free.pop(), size) if free else (size, size + 1)
            opcode, d, *fields = [slots[x] if k in _slot_fields(row[0]) else x for k, x in enumerate(row)]
            code += opcode + 8 * d, *fields
            free += [slots[x] for x in sorted(set(registers)) if last[x] == i and x >= self._fixed]
        return Program(code, self._constants, size, [slots[register] for register in results])
