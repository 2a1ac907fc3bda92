"""Batch functions: each block of rows runs the narrowest loop that is exact for it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import partial, reduce
from typing import NamedTuple

from qpgen.codegen.body import Body
from qpgen.codegen.code import Array, Expr, Module, Role, Routine, SameAddress, Status, Type, Var, literal
from qpgen.ir.ranges import INT64, Box

# Large enough to hide the cost of choosing a loop, and small enough that one outlier slows few rows.
BLOCK = 1024
_SAMPLE = 8
_LANES = 16


class Tier(NamedTuple):
    """A function that is exact on a box."""

    box: Box
    function: Routine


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
    module: Module, name: str, checked: Routine, tiers: Sequence[Tier] = (), allowed: Routine | None = None
) -> Routine:
    """`name`_batch, which applies `checked` to columns. `allowed` is its precondition, exact on every tier."""
    assert checked.output is not None
    columns = tuple(Array(p.type, p.name, from_user=p.from_user) for p in checked.parameters)
    out = Array(checked.output, "out", writable=True)
    block = module.add(_Block(columns, out, allowed).function(f"{name}_block", checked, tiers))
    body, count = Body(), Var(Type.SIZE, "count")
    rows, status = body.let("rows", count.to(Type.U64)), body.var("status", literal(Status.OK, Type.STATUS))
    with body.loop("block", 0, (rows + (BLOCK - 1)) / BLOCK, merged=status) as number:
        start = body.let("start", number * BLOCK)
        stop = body.let("stop", (rows - start < BLOCK).choose(rows, start + BLOCK))
        body.assign(status, status | block(start, stop, *columns, out))
    body.finish(status)
    summary = f"{checked.name} for each row. A row that fails gets 0; the result is the bitwise or of all statuses."
    return module.add(
        Routine(f"{name}_batch", summary, Role.PUBLIC, (count, *columns, out), Type.STATUS, body.statements)
    )


class _Block:
    """Writes the function for one block of rows."""

    def __init__(self, columns: tuple[Array, ...], out: Array, allowed: Routine | None) -> None:
        self._columns, self._out, self._allowed = columns, out, allowed
        self._body, self._start, self._stop = Body(), Var(Type.U64, "start"), Var(Type.U64, "stop")
        self._sample: Var | None = None

    def function(self, name: str, checked: Routine, tiers: Sequence[Tier]) -> Routine:
        body = self._body
        if cubes := [(limit, tier.function) for tier in tiers if (limit := _power_of_two(tier.box))]:
            self._attempt(
                "spread", "all the bits that are set in the inputs seen so far", lambda row: row, cubes, _LANES
            )
        for box, function in tiers:
            if not _power_of_two(box):
                note = "whether an input seen so far is outside the stated range"
                self._attempt("strays", note, partial(outside, box=box), [(1, function)], None)
        status = body.var("status", literal(Status.OK, Type.STATUS))
        with self._rows() as i:
            outcome, value = body.attempt("value", checked, *self._row(i))
            body.store(self._out, i, value)
            body.assign(status, status | outcome)
        body.finish(status)
        parameters: tuple[Var | Array, ...] = self._start, self._stop, *self._columns, self._out
        summary = "The rows from `start` up to `stop` of a batch."
        return Routine(name, summary, Role.LOOP, parameters, Type.STATUS, body.statements)

    def _rows(self) -> AbstractContextManager[Var]:
        return self._body.loop("i", self._start, self._stop)

    def _row(self, i: Var) -> list[Expr]:
        return [column[i] for column in self._columns]

    def _attempt(
        self,
        name: str,
        note: str,
        signs: Callable[[list[Expr]], list[Expr]],
        loops: list[tuple[int, Routine]],
        lanes: int | None,
    ) -> None:
        """Run the first loop whose limit is above the bitwise or of all rows' `signs`.

        The first rows give a guess, and the loop itself checks the others, so that memory is read once. A wrong guess
        would destroy an input that is also the output; in that case all rows are looked at first.
        """
        body, start, stop = self._body, self._start, self._stop
        seen = body.var(name, literal(0, Type.U64), note)

        def look_at(i: Var) -> None:
            if words := [sign.to(Type.U64) for sign in signs(self._row(i))]:
                body.assign(seen, seen | reduce(Expr.__or__, words))

        if self._sample is None:
            overlaps: list[Expr] = [SameAddress(Type.BOOL, column, self._out) for column in self._columns]
            look_at_all = reduce(Expr.__or__, overlaps, stop - start < _SAMPLE)
            self._sample = body.let("sample", look_at_all.choose(stop, start + _SAMPLE))
        with body.loop("i", start, self._sample) as i:
            look_at(i)
        for limit, function in loops:
            with body.when(self._and_allowed(seen < limit)):
                with body.loop("i", start, stop, lanes=lanes) as i:
                    look_at(i)
                    body.store(self._out, i, function(*self._row(i)))
                with body.when(seen < limit):
                    body.finish(Status.OK)

    def _and_allowed(self, fits: Expr) -> Expr:
        if self._allowed is None:
            return fits
        valid = self._body.var("valid", fits.to(Type.I64))
        with self._body.when(fits), self._rows() as i:
            self._body.assign(valid, valid & self._allowed(*self._row(i)))
        return valid.differs(0)
