"""The multi-word tier: an interpreter that is exact for every input, and whose code has constant size.

A slot holds a length and then that many signed digits, each at most half the base in size. So a number's sign is that
of its top digit, and small numbers are quick. Arithmetic wraps at as many digits as range analysis asks for.

For example, 2^26 - 1 is stored as the length 2 and the digits -1, 1.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import accumulate
from typing import NamedTuple

from qpgen.codegen.interpreters.bytecode import ONE, WORDS, ZERO, Opcode, Program, assemble
from qpgen.codegen.language.body import Body
from qpgen.codegen.language.module import Module
from qpgen.codegen.language.statements import Array, Expr, Role, Routine, Status, Type, Var, literal
from qpgen.codegen.tiers.words import residue
from qpgen.errors import LimitError
from qpgen.ir.graph import Box, Node, Op, Rational, ordered
from qpgen.ir.ranges import analyse, bit_length, true_arguments

DIGIT = 26
"""The bits of a digit. A word holds the sum of 4,096 products of two."""

_MOST_DIGITS, _MOST_STACK_BYTES = 4096, 4 << 20
_HALF = 1 << (DIGIT - 1)
_SPARE_SLOTS = 4  # one for a constant, and three for long division


class Number(NamedTuple):
    """A slot, as the statements after a run see it."""

    slots: Array
    start: int

    @property
    def length(self) -> Expr:
        return self.slots[self.start].to(Type.U64)

    def digit(self, position: Expr) -> Expr:
        return self.slots[position + (self.start + 1)].to(Type.I64)


def run(body: Body, module: Module, roots: Sequence[Node], inputs: Sequence[Expr], box: Box) -> list[Number]:
    """Write statements that compute the roots exactly, for inputs in the box."""
    program, nodes = assemble(roots, len(inputs)), ordered(roots)
    intervals, opcodes = analyse(nodes, box), program.opcodes
    bits = max(bit_length(intervals[x]) for x in (*roots, *(y for node in nodes for y in true_arguments(node))))
    bits *= 1 + any(node.op is Op.FLOOR_SUM for node in nodes)  # its loop divides products of its arguments
    digits = max(bits, 64) // DIGIT + 2 + 2 * (Opcode.QUOTIENT in opcodes)
    size = (program.slots + _SPARE_SLOTS) * (digits + 1)
    if digits > _MOST_DIGITS or 4 * size > _MOST_STACK_BYTES:
        raise LimitError(
            f"the kernel would pass the limit of {_MOST_STACK_BYTES >> 20} MiB of stack or {DIGIT * _MOST_DIGITS:,} "
            "bits; call the result itself, or fix some of its parameters"
        )
    slots, stride = body.allocate("slots", Type.I32, size), digits + 1
    put = module.shared("put", _put)
    for slot, value in enumerate([literal(0, Type.I64), literal(1, Type.I64), *inputs]):
        body.run(put(slots, literal(slot * stride, Type.U64), value))
    extras = sorted(opcodes - {Opcode.SCALE, Opcode.MULTIPLY, Opcode.SIGN, Opcode.SKIP, Opcode.DIVIDE})
    interpreter = module.shared(
        "_".join(["interpret", *(x.name.lower() for x in extras)]), partial(_interpreter, module, extras)
    )
    code, constants = module.table("code", Type.U32, program.code), _constants(module, program, digits)
    numbers = (literal(x, Type.U64) for x in (len(program.code), stride, program.slots * stride))
    body.run(interpreter(code, constants, slots, *numbers))
    return [Number(slots, result * stride) for result in program.results]


def finish_as_word(body: Body, number: Number) -> None:
    """Return the number, or report that it does not fit."""
    low, middle, top = ((number.length > i).choose(number.digit(literal(i, Type.U64)), 0) for i in range(3))
    low, high = body.let("low", low), body.let("high", top * 2**DIGIT + middle)
    with body.when((number.length > 3) | ((high + (low >> 63) + 2 ** (63 - DIGIT)) >> (64 - DIGIT)).differs(0)):
        body.finish(Status.OVERFLOW)
    body.finish(Status.OK, ((high.to(Type.U64) << DIGIT) + low.to(Type.U64)).to(Type.I64))


def _digits(number: Rational, most: int) -> list[int]:
    rest, digits = residue(number, most * DIGIT), list[int]()
    while rest and len(digits) < most:
        rest, digit = divmod(rest + _HALF, 2**DIGIT)
        digits.append(digit - _HALF)
    return digits


def _constants(module: Module, program: Program, digits: int) -> Array:
    """Where each constant starts, and after those the constants, laid out like slots."""
    numbers = [[len(found), *found] for found in (_digits(number, digits) for number in program.constants)]
    starts = list(accumulate(map(len, numbers), initial=len(numbers)))[:-1]
    return module.table("numbers", Type.I32, [*starts, *(word for number in numbers for word in number)])


def _balanced(carry: Expr) -> Expr:
    return ((carry + _HALF) & (2 * _HALF - 1)) - _HALF


def _put(name: str) -> Routine:
    slots, d, value = Array(Type.I32, "slots", writable=True), Var(Type.U64, "d"), Var(Type.I64, "value")
    body = Body()
    rest, length = body.var("rest", value), body.var("length", literal(0, Type.U64))
    with body.repeat(rest.differs(0)):
        body.assign(length, length + 1)
        body.store(slots, d + length, _balanced(rest & (2 * _HALF - 1)).to(Type.I32))
        body.assign(rest, (rest >> DIGIT) + (slots[d + length] < 0).to(Type.I64))
    body.store(slots, d, length.to(Type.I32))
    body.finish(Status.OK)
    summary = f"Stores a number as its length and its signed {DIGIT}-bit digits."
    return Routine(name, summary, Role.HELPER, (slots, d, value), Type.STATUS, body.statements)


def _multiply_add(name: str) -> Routine:
    slots, body = Array(Type.I32, "slots", writable=True), Body()
    d, c, a, b, stride = (Var(Type.U64, x) for x in ("d", "c", "a", "b", "stride"))
    na, nb, nc = (body.let(f"n{x.name}", slots[x].to(Type.U64)) for x in (a, b, c))
    carry = body.var("carry", literal(0, Type.I64))
    body.store(slots, d, literal(0, Type.I32))
    with body.loop("k", 1, body.let("end", (na + nb).at_least(nc) + 2).at_most(stride)) as k:
        with body.when(k <= nc):
            body.assign(carry, carry + slots[c + k].to(Type.I64))
        with body.loop("j", (k > nb).choose(k - nb, 0), k.at_most(na)) as j:
            body.assign(carry, carry + slots[a + j + 1].to(Type.I64) * slots[b + k - j].to(Type.I64))
        body.store(slots, d + k, _balanced(carry).to(Type.I32))
        body.assign(carry, (carry + _HALF) >> DIGIT)
        with body.when(slots[d + k].differs(0)):
            body.store(slots, d, k.to(Type.I32))
    body.finish(Status.OK)
    summary = "d = c + a * b, where d is neither a nor b."
    return Routine(name, summary, Role.HELPER, (slots, d, c, a, b, stride), Type.STATUS, body.statements)


def _interpreter(module: Module, extras: list[Opcode], name: str) -> Routine:
    code, constants = Array(Type.U32, "code"), Array(Type.I32, "constants")
    slots, body = Array(Type.I32, "slots", writable=True), Body()
    length, stride, spare = (Var(Type.U64, x) for x in ("length", "stride", "spare"))
    put, multiply_add = module.shared("put", _put), module.shared("multiply_add", _multiply_add)
    zero, pc = literal(ZERO, Type.U64), body.var("pc", literal(0, Type.U64))

    def load_constant(into: Expr, number: Expr) -> None:
        start = body.let("start", constants[number].to(Type.U64))
        with body.loop("i", 0, constants[start].to(Type.U64) + 1) as i:
            body.store(slots, into + i, constants[start + i])

    with body.repeat(pc < length):
        opcode, b = body.let("opcode", code[pc] & 7), body.let("b", code[pc + 3].to(Type.U64))
        d = body.let("d", (code[pc] >> 3).to(Type.U64) * stride)
        c, a = (body.let(x, code[pc + i].to(Type.U64) * stride) for i, x in ((1, "c"), (2, "a")))
        body.assign(pc, (opcode.equals(Opcode.SKIP) & slots[a].equals(0)).choose(b * WORDS, pc + WORDS))
        with body.when(opcode.equals(Opcode.SCALE)):
            load_constant(spare, b)
        with body.when(opcode <= Opcode.MULTIPLY):
            body.run(multiply_add(slots, d, c, a, opcode.equals(Opcode.SCALE).choose(spare, b * stride), stride))
        with body.when(opcode.equals(Opcode.SIGN)):
            body.run(put(slots, d, (_top(slots, a) >= 0).to(Type.I64)))
        with body.when(opcode.equals(Opcode.DIVIDE)):
            rest = body.var("rest", zero)
            body.store(slots, d, slots[a])
            with body.loop("k", 0, slots[a].to(Type.U64)) as k:
                place = body.let("place", slots[a].to(Type.U64) - k)
                dividend = body.let(
                    "dividend", (rest << DIGIT) + slots[a + place].to(Type.I64).to(Type.U64) + b * _HALF
                )
                body.store(slots, d + place, (dividend / b - _HALF).to(Type.I32))
                body.assign(rest, dividend - dividend / b * b)
            body.run(multiply_add(slots, d, d, zero, zero, stride))
        if Opcode.HORNER in extras:
            with body.when(opcode.equals(Opcode.HORNER)):
                load_constant(spare, code[pc - (WORDS - 1)].to(Type.U64))
                body.run(multiply_add(slots, d, spare, a, b * stride, stride))
        if Opcode.LOOK_UP in extras:
            with body.when(opcode.equals(Opcode.LOOK_UP)):
                load_constant(d, b + _top(slots, a).to(Type.U64))
        if Opcode.QUOTIENT in extras:
            with body.when(opcode.equals(Opcode.QUOTIENT)):
                divide = module.shared("long_division", partial(_long_division, put, multiply_add))
                body.run(divide(slots, d, a, b * stride, stride, spare))
    body.finish(Status.OK)
    summary = (
        "Runs instructions (opcode + 8d, c, a, b). 0, 1: d = c + a*b, with b a constant or a slot. 2: d = a >= 0. "
        "3: go to b unless a. 4: d = floor(a / the number b)."
    )
    return Routine(
        name, summary, Role.COLD, (code, constants, slots, length, stride, spare), Type.STATUS, body.statements
    )


def _top(slots: Array, number: Expr) -> Expr:
    """The top digit, or 0."""
    return slots[number + slots[number].to(Type.U64)]


def _long_division(put: Routine, multiply_add: Routine, name: str) -> Routine:
    """With step = 2^n·b > |a|, the rest starts at a modulo step, and each doubling of it gives one bit."""
    slots, body = Array(Type.I32, "slots", writable=True), Body()
    d, a, b, stride, factor = (Var(Type.U64, x) for x in ("d", "a", "b", "stride", "spare"))
    step, rest, other = (body.let(x, factor + stride * i) for i, x in enumerate(("step", "rest", "other"), 1))
    zero, one = literal(ZERO, Type.U64), stride * ONE

    def add(into: Expr, first: Expr, second: Expr, times: Expr | int) -> None:
        body.run(put(slots, factor, times if isinstance(times, Expr) else literal(times, Type.I64)))
        body.run(multiply_add(slots, into, first, second, factor, stride))

    def double(number: Expr) -> None:
        add(other, zero, number, 1)
        add(number, number, other, 1)

    negative = body.let("negative", ((_top(slots, a) < 0) & (_top(slots, b) > 0)).to(Type.I64))
    add(d, zero, one, literal(0, Type.I64) - negative)
    with body.when(_top(slots, b) > 0):
        bits = body.var("bits", zero)
        add(step, zero, b, 1)
        with body.repeat(slots[step] <= slots[a]):
            double(step)
            body.assign(bits, bits + 1)
        double(step)
        add(rest, a, step, negative)
        with body.loop("i", 0, bits + 1):
            double(rest)
            double(d)
            add(other, rest, step, -1)
            with body.when(_top(slots, other) >= 0):
                add(rest, other, zero, 0)
                add(d, d, one, 1)
    body.finish(Status.OK)
    summary = "d = floor(a / b), or 0 if b is not positive."
    return Routine(name, summary, Role.COLD, (slots, d, a, b, stride, factor), Type.STATUS, body.statements)
