"""The multi-word path: exact for every input, and of constant code size.

An integer graph is assembled into a table of instructions for a small stack machine, whose words have as many
32-bit limbs as range analysis asks for. Results too large for straight-line code run on it alone.
"""

from __future__ import annotations

from collections import ChainMap, Counter
from enum import IntEnum
from functools import reduce
from typing import NamedTuple

from qpgen.codegen.body import Body
from qpgen.codegen.code import Array, Expr, Module, Role, Routine, Status, Type, Var, literal
from qpgen.codegen.words import reciprocal, residue
from qpgen.control import current
from qpgen.errors import LimitError
from qpgen.ir.graph import Graph, Node, Op, Rational, ordered
from qpgen.ir.lowering import odd_part
from qpgen.ir.ranges import Box, analyse, bits_needed

LIMB = 32
_MOST_STACK_BYTES = 4 << 20
_OPCODE_BITS = 3
_SMALL_INPUT_BITS = 20


class Opcode(IntEnum):
    """An instruction is a word whose low bits are the opcode and whose high bits are an operand."""

    INPUT = 0
    """Push input number `operand`."""
    CONSTANT = 1
    """Push the signed number in the next `operand` words."""
    LOAD = 2
    """Push slot `operand`."""
    SAVE = 3
    """Pop into slot `operand`."""
    ADD = 4
    MULTIPLY = 5
    DIVIDE = 6
    """Floor division by the next word."""
    UNLESS = 7
    """Pop, and jump to `operand` if the value is negative."""


class Program(NamedTuple):
    code: list[int]
    slots: int
    limbs: int
    small_limbs: int
    """Enough when no input reaches 2^20 in size."""


def assemble(graph: Graph, root: Node, box: Box) -> Program:
    """A program that leaves the root's exact value in slot 0, for all inputs in the box."""
    root = _with_short_divisors(graph, root, box)
    nodes = ordered([root])
    small = tuple((max(low, -(2**_SMALL_INPUT_BITS)), min(high, 2**_SMALL_INPUT_BITS)) for low, high in box)
    limbs, small_limbs = (max(-(-bits_needed(nodes, analyse(nodes, b)) // LIMB), 2) for b in (box, small))
    assembler = _Assembler(nodes, limbs)
    assembler.push(root)
    code, slots = assembler.link()
    if slots * limbs * 4 > _MOST_STACK_BYTES:
        raise LimitError(
            f"the kernel would need more than the limit of {_MOST_STACK_BYTES >> 20} MiB of stack; "
            "call the result itself, or fix some of its parameters"
        )
    return Program(code, slots, limbs, min(small_limbs, limbs))


def _with_short_divisors(graph: Graph, root: Node, box: Box) -> Node:
    """Replace each division whose odd part is longer than a limb by a multiplication and a shift."""

    def too_long(node: Node) -> bool:
        return node.op is Op.FLOOR and odd_part(node.value).bit_length() > LIMB

    nodes = ordered([root])
    if not any(map(too_long, nodes)):
        return root
    intervals, new = analyse(nodes, box), dict[Node, Node]()
    for node in nodes:
        arguments = [new[argument] for argument in node.arguments]
        if too_long(node):
            low, high = intervals[node.arguments[0]]
            bias = -(low // node.value)
            factor, shift = reciprocal(node.value, high + bias * node.value)
            scaled = graph.sum([(factor, arguments[0])], factor * bias * node.value)
            new[node] = graph.sum([(1, graph.floor(scaled, 1 << shift))], -bias)
        else:
            new[node] = graph.rebuild(node, arguments)
    return new[root]


class _Assembler:
    def __init__(self, nodes: list[Node], limbs: int) -> None:
        self._limbs, self._job = limbs, current()
        self._uses = Counter(argument for node in nodes for argument in node.arguments)
        self._code: list[int] = []
        self._depth = self._deepest = 0
        # A shared node is saved in a register, which is known only in the branch that computed it.
        self._saved: ChainMap[Node, list[int]] = ChainMap()
        self._registers: list[list[int]] = []
        """For each register, the addresses of its SAVE and its LOADs."""

    def _emit(self, opcode: Opcode, operand: int = 0) -> int:
        self._depth += 1 if opcode <= Opcode.LOAD else 0 if opcode is Opcode.DIVIDE else -1
        self._deepest = max(self._deepest, self._depth)
        self._code.append(opcode | operand << _OPCODE_BITS)
        return len(self._code) - 1

    def _constant(self, number: Rational) -> None:
        value = residue(number, self._limbs * LIMB)
        size = max(value, ~value).bit_length() // LIMB + 1
        self._emit(Opcode.CONSTANT, size)
        self._code += [value >> shift & 0xFFFFFFFF for shift in range(0, size * LIMB, LIMB)]

    def _times(self, number: Rational) -> None:
        if number != 1:
            self._constant(number)
            self._emit(Opcode.MULTIPLY)

    def _save(self, node: Node) -> None:
        if node not in self._saved:
            self._compute(node)
            self._saved[node] = [self._emit(Opcode.SAVE)]
            self._registers.append(self._saved[node])

    def push(self, node: Node) -> None:
        if node.arguments and (self._uses[node] > 1 or node in self._saved):
            self._save(node)
            self._saved[node].append(self._emit(Opcode.LOAD))
        else:
            self._compute(node)

    def _compute(self, node: Node) -> None:
        x = node.arguments
        match node.op:
            case Op.INPUT:
                self._emit(Opcode.INPUT, node.value)
            case Op.SUM:
                self._sum(node.value.weights, x, node.value.constant)
            case Op.REMAINDER:
                self._sum((1, -node.value), x, 0)
            case Op.MUL:
                self.push(x[0])
                self.push(x[1])
                self._emit(Opcode.MULTIPLY)
            case Op.FLOOR:
                self.push(x[0])
                self._divide(node.value)
            case Op.EXACT:
                self.push(x[0])
                self._times(pow(node.value, -1, 1 << self._limbs * LIMB))
            case Op.BOUNDED:
                self.push(x[0])
            case Op.PICK | Op.BRANCH:
                self._choose(*x)
            case _:
                raise AssertionError(f"{node.op} cannot be assembled")

    def _sum(self, weights: tuple[Rational, ...], nodes: tuple[Node, ...], constant: Rational) -> None:
        self._job.checkpoint()
        for position, (weight, node) in enumerate(zip(weights, nodes, strict=True)):
            self.push(node)
            self._times(weight)
            if position:
                self._emit(Opcode.ADD)
        if constant or not nodes:
            self._constant(constant)
            if nodes:
                self._emit(Opcode.ADD)

    def _divide(self, divisor: int) -> None:
        """floor(floor(x / a) / b) = floor(x / ab), so a long power of two goes in steps."""
        while divisor > 1:
            step = divisor if divisor.bit_length() <= LIMB else min(divisor & -divisor, 1 << (LIMB - 1))
            self._emit(Opcode.DIVIDE)
            self._code.append(step)
            divisor //= step

    def _choose(self, condition: Node, then: Node, otherwise: Node) -> None:
        walls = condition.arguments if condition.op is Op.ALL else (condition,)
        for wall in walls:  # before the first jump, so that later choices can use them too
            self._save(wall)
        exits = []
        for wall in walls:
            self._saved[wall].append(self._emit(Opcode.LOAD))
            exits.append(self._emit(Opcode.UNLESS))
        self._arm(then)
        self._constant(-1)
        end = self._emit(Opcode.UNLESS)
        self._depth -= 1
        self._land(exits)
        self._arm(otherwise)
        self._land([end])

    def _arm(self, node: Node) -> None:
        self._saved = self._saved.new_child()
        self.push(node)
        self._saved = self._saved.parents

    def _land(self, jumps: list[int]) -> None:
        for address in jumps:
            self._code[address] |= len(self._code) << _OPCODE_BITS

    def link(self) -> tuple[list[int], int]:
        """Give registers the slots above the stack. Jumps only go forward, so a slot is free after its last LOAD."""
        events = sorted((addresses[end], end, i) for i, addresses in enumerate(self._registers) for end in (0, -1))
        free, taken, slots = list[int](), dict[int, int](), self._deepest
        for _, is_last, register in events:
            if is_last:
                free.append(taken[register])
                continue
            taken[register] = free.pop() if free else slots
            slots = max(slots, taken[register] + 1)
            for address in self._registers[register]:
                self._code[address] |= taken[register] << _OPCODE_BITS
        return self._code, slots


def _sign_fill(limb: Expr) -> Expr:
    """All ones if this top limb is negative, else zero."""
    return (limb.to(Type.I32) >> (LIMB - 1)).to(Type.U32)


def _machine(name: str) -> Routine:
    code, length = Array(Type.U32, "code"), Var(Type.U64, "length")
    inputs, slots, limbs = Array(Type.I64, "inputs"), Array(Type.U32, "slots", writable=True), Var(Type.U64, "limbs")
    body, zero = Body(), literal(0, Type.U64)
    pc, top = body.var("pc", zero), body.var("top", zero, "the first limb above the stack")
    with body.repeat(pc < length):
        opcode = body.let("opcode", code[pc] & (2**_OPCODE_BITS - 1))
        operand = body.let("operand", (code[pc] >> _OPCODE_BITS).to(Type.U64))
        last = body.let("last", top - limbs)
        body.assign(pc, pc + 1)
        with body.when(opcode.equals(Opcode.INPUT)):
            rest = body.var("rest", inputs[operand], "push an input")
            with body.loop("i", 0, limbs) as i:
                body.store(slots, top + i, rest.to(Type.U32))
                body.assign(rest, rest >> LIMB)
        with body.otherwise(opcode.equals(Opcode.CONSTANT)):
            fill = body.let("fill", _sign_fill(code[pc + operand - 1]), "push a constant")
            with body.loop("i", 0, limbs) as i:
                body.store(slots, top + i, (i < operand).choose(code[(i < operand).choose(pc + i, pc)], fill))
            body.assign(pc, pc + operand)
        with body.otherwise(opcode <= Opcode.SAVE):
            loading = body.let("loading", opcode.equals(Opcode.LOAD), "load or save a slot")
            source = body.let("source", loading.choose(operand * limbs, last))
            target = body.let("target", loading.choose(top, operand * limbs))
            with body.loop("i", 0, limbs) as i:
                body.store(slots, target + i, slots[source + i])
        with body.otherwise(opcode.equals(Opcode.ADD)):
            carry = body.var("carry", zero, "add")
            with body.loop("i", last, top) as i:
                body.assign(carry, carry + slots[i - limbs].to(Type.U64) + slots[i].to(Type.U64))
                body.store(slots, i - limbs, carry.to(Type.U32))
                body.assign(carry, carry >> LIMB)
        with body.otherwise(opcode.equals(Opcode.MULTIPLY)), body.loop("k", 1, limbs + 1) as k:
            digit = body.let("digit", slots[last - k].to(Type.U64), "multiply in place, from the top limb down")
            carry = body.var("carry", zero)
            body.store(slots, last - k, literal(0, Type.U32))
            with body.loop("i", 0, k) as i:
                body.assign(carry, carry + digit * slots[last + i].to(Type.U64) + slots[last - k + i].to(Type.U64))
                body.store(slots, last - k + i, carry.to(Type.U32))
                body.assign(carry, carry >> LIMB)
        with body.otherwise(opcode.equals(Opcode.DIVIDE)):
            flip = body.let("flip", _sign_fill(slots[top - 1]), "divide; for x < 0, floor(x / d) is ~(~x / d)")
            divisor, rest = body.let("divisor", code[pc].to(Type.U64)), body.var("rest", zero)
            with body.loop("k", 1, limbs + 1) as k:
                dividend = body.let("dividend", (rest << LIMB) | (slots[top - k] ^ flip).to(Type.U64))
                quotient = body.let("quotient", dividend / divisor)
                body.store(slots, top - k, quotient.to(Type.U32) ^ flip)
                body.assign(rest, dividend - quotient * divisor)
            body.assign(pc, pc + 1)
        with body.otherwise(_sign_fill(slots[top - 1]).differs(0)):
            body.assign(pc, operand)
        body.assign(top, (opcode <= Opcode.LOAD).choose(top + limbs, opcode.equals(Opcode.DIVIDE).choose(top, last)))
    value = body.let("value", (slots[0].to(Type.U64) | (slots[1].to(Type.U64) << LIMB)).to(Type.I64))
    with body.loop("i", 2, limbs) as i, body.when(slots[i].differs(_sign_fill(slots[1]))):
        body.finish(Status.OVERFLOW)
    body.finish(Status.OK, value)
    summary = "Runs a table of instructions on integers of `limbs` 32-bit limbs. The whole result stays in `slots`."
    return Routine(
        name, summary, Role.COLD, (code, length, inputs, slots, limbs), Type.STATUS, body.statements, Type.I64
    )


class Outcome(NamedTuple):
    status: Var
    value: Var
    slots: Array


def emit_run(body: Body, module: Module, name: str, program: Program, inputs: list[Expr], adaptive: bool) -> Outcome:
    """Write a call of the machine. If `adaptive`, small inputs use fewer limbs."""
    machine_name = f"{module.name}_machine"
    if all(function.name != machine_name for function in module.functions):
        module.add(_machine(machine_name))
    array = body.allocate(f"{name}_inputs", Type.I64, len(inputs))
    for position, value in enumerate(inputs or [literal(0, Type.I64)]):
        body.store(array, position, value)
    slots = body.allocate(f"{name}_slots", Type.U32, program.slots * program.limbs)
    limbs: Expr = literal(program.limbs, Type.U64)
    if adaptive and inputs and program.small_limbs < program.limbs:
        spread = reduce(Expr.__or__, [value.to(Type.U64) + 2**_SMALL_INPUT_BITS for value in inputs])
        limbs = (spread < 2 ** (_SMALL_INPUT_BITS + 1)).choose(literal(program.small_limbs, Type.U64), limbs)
    table, length = module.table("code", Type.U32, program.code), literal(len(program.code), Type.U64)
    return Outcome(*body.attempt(name, module.function(machine_name), table, length, array, slots, limbs), slots)
