"""An interpreter that works on many rows at once, for graphs too large for straight-line code.

Each instruction is a short loop that compilers vectorise. It computes what `estimates` does, a value and a size in
doubles, and for an integer result also the wrapped word. Conditions and floors are read from the doubles, so it is
used only in a box where those are exact.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from qpgen.codegen.assembly import WORDS, Opcode, Program
from qpgen.codegen.body import Body
from qpgen.codegen.code import Array, Expr, Module, Parameters, Role, Routine, Status, Type, Var, literal
from qpgen.codegen.estimates import Estimate, absolute, to_float
from qpgen.codegen.words import residue

LANES = 32


class Slots(NamedTuple):
    values: Array
    sizes: Array
    words: Array | None

    def estimate(self, slot: int, lane: Expr) -> Estimate:
        return Estimate(self.values[lane + slot * LANES], self.sizes[lane + slot * LANES])

    def store(self, body: Body, position: Expr, number: Expr | Estimate) -> None:
        """An I64, or the estimate of a real number."""
        if isinstance(number, Expr):
            whole = body.named("whole", number)
            if self.words is not None:
                body.store(self.words, position, whole.to(Type.U64))
            value = body.named("x", whole.to(Type.F64))
            number = Estimate(value, absolute(value))
        body.store(self.values, position, number.value)
        body.store(self.sizes, position, number.size)


def run(body: Body, module: Module, program: Program, slots: Slots) -> None:
    tables = [
        module.table("code", Type.U32, program.code),
        module.table("weights", Type.F64, [to_float(number) for number in program.constants]),
    ]
    if wrapping := slots.words is not None:
        tables.append(module.table("residues", Type.U64, [residue(x, 64) % 2**64 for x in program.constants]))
    interpreter = module.shared("run_words" if wrapping else "run_doubles", partial(_interpreter, wrapping))
    body.run(interpreter(literal(len(program.code), Type.U64), *tables, *filter(None, slots)))


def _interpreter(wrapping: bool, name: str) -> Routine:
    length, code, weights = Var(Type.U64, "length"), Array(Type.U32, "code"), Array(Type.F64, "weights")
    residues, words = Array(Type.U64, "residues"), Array(Type.U64, "words", writable=True)
    values, sizes = (Array(Type.F64, x, writable=True) for x in ("values", "sizes"))
    body = Body()
    arrays = [values, sizes, words][: 2 + wrapping]
    pc = body.var("pc", literal(0, Type.U64))

    # Results pass through these, so that compilers need not fear an overlap with the operands.
    doubles, integers = body.allocate("doubles", Type.F64, LANES), body.allocate("integers", Type.U64, LANES)

    def compute(array: Array, value: Callable[[Var], Expr]) -> None:
        buffer = doubles if array.type is Type.F64 else integers
        with body.loop("i", 0, LANES, lanes=LANES) as i:
            body.store(buffer, i, value(i))
        with body.loop("i", 0, LANES, lanes=LANES) as i:
            body.store(array, d + i, buffer[i])

    with body.repeat(pc < length):
        opcode, b = body.let("opcode", code[pc] & 7), body.let("b", code[pc + 3].to(Type.U64))
        d = body.let("d", (code[pc] >> 3).to(Type.U64) * LANES)
        c, a = (body.let(x, code[pc + i].to(Type.U64) * LANES) for i, x in ((1, "c"), (2, "a")))
        body.assign(pc, pc + WORDS)
        with body.when(opcode.equals(Opcode.SCALE)):
            weight = body.let("weight", weights[b])
            factors = [weight, body.let("size", absolute(weight)), body.let("residue", residues[b])]
            for array, factor in zip(arrays, factors, strict=False):
                compute(array, partial(_scaled, array, c, a, factor))
        with body.otherwise(opcode.equals(Opcode.MULTIPLY)):
            for array in arrays:
                compute(array, partial(_multiplied, array, c, a, b * LANES))
        with body.otherwise(opcode.equals(Opcode.SKIP)):
            active = body.var("active", literal(0, Type.U64))
            with body.loop("i", 0, LANES, lanes=LANES) as i:
                body.assign(active, active | values[a + i].bits())
            body.assign(pc, (active << 1).equals(0).choose(b * WORDS, pc))
        with body.otherwise(opcode.equals(Opcode.LOOK_UP)), body.loop("i", 0, LANES) as i:
            entry = body.let("entry", b + values[a + i].to(Type.I64).to(Type.U64))
            Slots(values, sizes, None).store(body, d + i, Estimate(weights[entry], absolute(weights[entry])))
            if wrapping:
                body.store(words, d + i, residues[entry])
        with body.otherwise():  # the others give an integer, which is exact
            with body.when(opcode.equals(Opcode.SIGN)):
                compute(values, lambda i: (values[a + i] >= 0).choose(literal(1, Type.F64), 0))
            with body.otherwise(opcode.equals(Opcode.DIVIDE)):
                inverse = body.let("inverse", literal(1, Type.F64) / b.to(Type.F64))
                compute(values, lambda i: _floor(body, (values[a + i] + 0.5) * inverse))
            with body.otherwise():
                compute(values, lambda i: _quotient(body, values[a + i], values[b * LANES + i]))
            compute(sizes, lambda i: absolute(values[d + i]))
            if wrapping:
                compute(words, lambda i: values[d + i].to(Type.I64).to(Type.U64))
    body.finish(Status.OK)
    summary = f"Runs instructions (opcode + 8d, c, a, b) on {LANES} rows at once, with a bound on each value's terms."
    parameters: Parameters = (length, code, weights, *[residues] * wrapping, *arrays)
    return Routine(name, summary, Role.LOOP, parameters, Type.STATUS, body.statements)


def _scaled(array: Array, c: Expr, a: Expr, factor: Expr, i: Var) -> Expr:
    return array[c + i] + array[a + i] * factor


def _multiplied(array: Array, c: Expr, a: Expr, b: Expr, i: Var) -> Expr:
    return array[c + i] + array[a + i] * array[b + i]


def _floor(body: Body, value: Expr) -> Expr:
    """Of a double that is not whole."""
    ratio = body.named("ratio", value)
    return (ratio.to(Type.I64) - (ratio < 0).to(Type.I64)).to(Type.F64)


def _quotient(body: Body, top: Expr, bottom: Expr) -> Expr:
    divisor = body.named("divisor", bottom)
    return (divisor > 0).choose(body.named("q", _floor(body, (top + 0.5) / divisor.at_least(1))), 0)
