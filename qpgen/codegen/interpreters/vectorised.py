"""An interpreter that works on many rows at once, for graphs too large for straight-line code.

Each instruction is a short loop that compilers vectorise. It computes what `estimates` does, a value and a size in
doubles. Conditions and floors are read from those, so it is used only in a box where they are exact.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from enum import Enum
from functools import partial
from typing import NamedTuple

from qpgen.codegen.interpreters.bytecode import WORDS, Opcode, Program
from qpgen.codegen.interpreters.double_double import DoubleDouble, head_of, multiply_add, split_constant
from qpgen.codegen.language.body import Body
from qpgen.codegen.language.module import Module
from qpgen.codegen.language.statements import Array, Expr, Parameters, Role, Routine, Status, Type, Var, literal
from qpgen.codegen.tiers.estimates import Estimate, absolute, to_float
from qpgen.codegen.tiers.words import residue


class Arithmetic(Enum):
    """What a slot holds beside its value and its size."""

    DOUBLES = "doubles"
    """Nothing."""
    WORDS = "words"
    """The value modulo 2^64."""
    TAILS = "tails"
    """The tail of a double-double, whose head is the value."""


class Slots(NamedTuple):
    arithmetic: Arithmetic
    values: Array
    sizes: Array
    extras: Array | None

    @staticmethod
    def of(arithmetic: Arithmetic, make: Callable[[str, Type], Array]) -> Slots:
        kind = Type.U64 if arithmetic is Arithmetic.WORDS else Type.F64
        extras = None if arithmetic is Arithmetic.DOUBLES else make(arithmetic.value, kind)
        return Slots(arithmetic, make("values", Type.F64), make("sizes", Type.F64), extras)

    @property
    def arrays(self) -> list[Array]:
        return [array for array in self[1:] if isinstance(array, Array)]

    def value(self, position: Expr) -> Expr:
        tails = self.extras if self.arithmetic is Arithmetic.TAILS else None
        return self.values[position] if tails is None else self.values[position] + tails[position]

    def entries(self, body: Body, number: Estimate) -> list[Expr]:
        """What each array holds for a number. With words, it must be an integer below 2^53."""
        value = body.named("x", number.value)
        if self.arithmetic is Arithmetic.TAILS:
            head = body.named("head", head_of(value))
            return [head, number.size, value - head]
        return [value, number.size, value.to(Type.I64).to(Type.U64)][: len(self.arrays)]


def exactly(body: Body, whole: Expr) -> Estimate:
    value = body.named("x", whole.to(Type.F64))
    return Estimate(value, absolute(value))


def run(body: Body, module: Module, program: Program, slots: Slots, lanes: int) -> None:
    constants = program.constants
    weights, extras = [to_float(number) for number in constants], list[float]()
    if slots.arithmetic is Arithmetic.WORDS:
        extras = [residue(number, 64) % 2**64 for number in constants]
    elif slots.arithmetic is Arithmetic.TAILS:
        weights, extras = ([pair[i] for pair in map(split_constant, constants)] for i in range(2))
    tables = [module.table("code", Type.U32, program.code), module.table("weights", Type.F64, weights)]
    tables += [] if slots.extras is None else [module.table("weights", slots.extras.type, extras)]
    interpreter = module.shared(f"run{lanes}_{slots.arithmetic.value}", partial(_interpreter, slots.arithmetic, lanes))
    body.run(interpreter(literal(len(program.code), Type.U64), *tables, *slots.arrays))


def _interpreter(arithmetic: Arithmetic, lanes: int, name: str) -> Routine:
    body, length, code = Body(), Var(Type.U64, "length"), Array(Type.U32, "code")
    slots = Slots.of(arithmetic, lambda name, kind: Array(kind, name, writable=True))
    weights, *more = (Array(array.type, f"weight_{array.name}") for array in slots.arrays if array is not slots.sizes)
    # Results pass through these, so that compilers need not fear an overlap with the operands.
    buffers = [body.allocate(f"new_{array.name}", array.type, lanes) for array in slots.arrays]
    pc = body.var("pc", literal(0, Type.U64))

    def compute(entries: Callable[[Var], Sequence[Expr]]) -> None:
        with body.loop("i", 0, lanes, lanes=lanes * (lanes > 1)) as i:
            for buffer, entry in zip(buffers, entries(i), strict=True):
                body.store(buffer, i, entry)

    def at(position: Expr) -> list[Expr]:
        return [array[position] for array in slots.arrays]

    def constant(number: Expr) -> list[Expr]:
        weight, extras = body.named("weight", weights[number]), [body.named("weight", x[number]) for x in more]
        whole = weight + extras[0] if arithmetic is Arithmetic.TAILS else weight
        return [weight, body.named("size", absolute(whole)), *extras]

    def added(i: Var, factor: Sequence[Expr] = (), addend: Sequence[Expr] = ()) -> list[Expr]:
        operands = addend or at(c + i), at(a + i), factor or at(b * lanes + i)
        entries = [z + x * y for z, x, y in zip(*operands, strict=True)]
        if arithmetic is Arithmetic.TAILS:
            first, second, third = (DoubleDouble(*x[::2]) for x in operands)
            entries[::2] = multiply_add(body, first, second, third, zero)
        return entries

    def whole(value: Callable[[Var], Expr]) -> None:
        compute(lambda i: slots.entries(body, exactly(body, value(i))))

    with body.repeat(pc < length):
        opcode, b = body.let("opcode", code[pc] & 7), body.let("b", code[pc + 3].to(Type.U64))
        d = body.let("d", (code[pc] >> 3).to(Type.U64) * lanes)
        c, a = (body.let(x, code[pc + i].to(Type.U64) * lanes) for i, x in ((1, "c"), (2, "a")))
        zero = body.let("zero", (code[pc + 1] >> 31).to(Type.U64))
        body.assign(pc, pc + WORDS)
        with body.when(opcode.equals(Opcode.SKIP)):
            active = body.var("active", literal(0, Type.U64))
            with body.loop("i", 0, lanes, lanes=lanes * (lanes > 1)) as i:
                body.assign(active, active | slots.values[a + i].bits())
            body.assign(pc, (active << 1).equals(0).choose(b * WORDS, pc))
        with body.otherwise():
            with body.when(opcode.equals(Opcode.SCALE)):
                compute(partial(added, factor=constant(b)))
            with body.otherwise(opcode.equals(Opcode.MULTIPLY)):
                compute(added)
            with body.otherwise(opcode.equals(Opcode.HORNER)):
                compute(partial(added, addend=constant(c / lanes)))
            with body.otherwise(opcode.equals(Opcode.SIGN)):
                whole(lambda i: (slots.value(a + i) >= 0).to(Type.I64))
            with body.otherwise(opcode.equals(Opcode.DIVIDE)):
                inverse = body.let("inverse", literal(1, Type.F64) / b.to(Type.F64))
                whole(lambda i: _floor(body, (slots.value(a + i) + 0.5) * inverse))
            with body.otherwise(opcode.equals(Opcode.QUOTIENT)):
                whole(lambda i: _quotient(body, slots.value(a + i), slots.value(b * lanes + i)))
            with body.otherwise():
                compute(lambda i: constant(body.named("entry", b + slots.value(a + i).to(Type.I64).to(Type.U64))))
            for array, buffer in zip(slots.arrays, buffers, strict=True):
                with body.loop("i", 0, lanes, lanes=lanes * (lanes > 1)) as i:
                    body.store(array, d + i, buffer[i])
    body.finish(Status.OK)
    summary = f"Runs instructions (opcode + 8d, c, a, b) in {lanes} lanes, with a bound on each value's terms."
    parameters: Parameters = length, code, weights, *more, *slots.arrays
    return Routine(name, summary, Role.LOOP, parameters, Type.STATUS, body.statements)


def _floor(body: Body, value: Expr) -> Expr:
    """Of a double that is not whole."""
    ratio = body.named("ratio", value)
    return ratio.to(Type.I64) - (ratio < 0).to(Type.I64)


def _quotient(body: Body, top: Expr, bottom: Expr) -> Expr:
    divisor = body.named("divisor", bottom)
    return (divisor > 0).choose(body.named("q", _floor(body, (top + 0.5) / divisor.at_least(1))), 0)
