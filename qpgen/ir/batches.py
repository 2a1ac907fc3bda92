"""Batch functions: check the range of a block once, then run the narrowest loop that is exact for it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

from qpgen.ir.code import Array, Body, Expr, Function, Module, Role, Status, Type, Var, literal
from qpgen.ir.ranges import INT64, Box

# A block's inputs stay in the first-level cache between the check and the loop.
BLOCK = 256


class Tier(NamedTuple):
    """A function that is exact on a box."""

    box: Box
    function: Function


def outside(values: Sequence[Expr], box: Box) -> list[Expr]:
    """For each value that can be outside the box, a BOOL that says whether it is."""
    return [
        (value.to(Type.U64) - low if low > 0 else value.to(Type.U64) + -low if low else value.to(Type.U64)) > high - low
        for value, (low, high) in zip(values, box, strict=True)
        if (low, high) != INT64
    ]


def _power_of_two(box: Box) -> int | None:
    """2^k if the box is [0, 2^k) in every coordinate; then one bitwise or checks a whole block."""
    return box[0][1] + 1 if len(set(box)) == 1 and box[0][0] == 0 and (box[0][1] + 1).bit_count() == 1 else None


def add_batch(
    module: Module, name: str, checked: Function, tiers: Sequence[Tier] = (), allowed: Function | None = None
) -> Function:
    """`name`_batch, which applies `checked` to columns. `allowed` is its precondition, exact on every tier."""
    assert checked.output is not None
    columns = tuple(Array(p.type, p.name, from_user=p.from_user) for p in checked.parameters)
    out = Array(checked.output, "out", writable=True)
    block = module.add(_block(f"{name}_block", checked, columns, out, tiers, allowed))
    body, count = Body(), Var(Type.SIZE, "count")
    rows, status = body.let("rows", count.to(Type.U64)), body.var("status", literal(Status.OK, Type.STATUS))
    with body.loop("block", 0, (rows + (BLOCK - 1)) / BLOCK, merged=status) as number:
        start = body.let("start", number * BLOCK)
        stop = body.let("stop", (rows - start < BLOCK).choose(rows, start + BLOCK))
        body.assign(status, status | block(start, stop, *columns, out))
    body.finish(status)
    summary = f"{checked.name} for each row. A row that fails gets 0; the result is the bitwise or of all statuses."
    return module.add(
        Function(f"{name}_batch", summary, Role.PUBLIC, (count, *columns, out), Type.STATUS, body.statements)
    )


def _block(
    name: str,
    checked: Function,
    columns: tuple[Array, ...],
    out: Array,
    tiers: Sequence[Tier],
    allowed: Function | None,
) -> Function:
    body, start, stop = Body(), Var(Type.U64, "start"), Var(Type.U64, "stop")
    spread: Var | None = None

    def row(i: Var) -> list[Expr]:
        return [column[i] for column in columns]

    for tier in tiers:
        if (limit := _power_of_two(tier.box)) is not None:
            if spread is None:
                spread = body.var("spread", literal(0, Type.U64), "all the bits that are set in any input")
                with body.loop("i", start, stop) as i:
                    body.assign(spread, reduce(Expr.__or__, [value.to(Type.U64) for value in row(i)], spread))
            fits = spread < limit
        elif set(tier.box) == {INT64}:
            fits = start <= stop
        else:
            strays = body.var("strays", literal(0, Type.U64))
            with body.loop("i", start, stop) as i:
                body.assign(strays, reduce(Expr.__or__, [x.to(Type.U64) for x in outside(row(i), tier.box)], strays))
            fits = strays.equals(0)
        if allowed is not None:
            valid = body.var("valid", fits.to(Type.I64))
            with body.when(fits), body.loop("i", start, stop) as i:
                body.assign(valid, valid & allowed(*row(i)))
            fits = valid.differs(0)
        with body.when(fits):
            with body.loop("i", start, stop) as i:
                body.store(out, i, tier.function(*row(i)))
            body.finish(Status.OK)
    status = body.var("status", literal(Status.OK, Type.STATUS))
    with body.loop("i", start, stop) as i:
        outcome, value = body.attempt("value", checked, *row(i))
        body.store(out, i, value)
        body.assign(status, status | outcome)
    body.finish(status)
    summary = "The rows from `start` up to `stop` of a batch."
    return Function(name, summary, Role.LOOP, (start, stop, *columns, out), Type.STATUS, body.statements)
