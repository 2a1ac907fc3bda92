"""Batch functions: each block of rows runs the narrowest loop that suits most of it, and redoes the other rows.

The *spread* of some rows is the bitwise or of their inputs, each as a sign and a magnitude, with the two lowest bits
put to other uses. A tier is exact for rows whose spread has none of the bits of its mask.

For example, if the first rows of a block are below 2^11, it runs the loop for those. One row of 10^6 among them shows
in the spread that the loop gathers, and only its group of 32 rows is done again, in a wider loop.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple, TypeAlias

from qpgen.codegen.language.body import Body
from qpgen.codegen.language.module import Module
from qpgen.codegen.language.statements import (
    Array,
    Expr,
    Parameters,
    Role,
    Routine,
    SameAddress,
    Status,
    Type,
    Var,
    literal,
)
from qpgen.codegen.tiers.words import inside
from qpgen.ir.graph import Box

# Large enough to hide the cost of choosing a loop; and the rows that one outlier takes with it to a slower tier.
BLOCK, _GROUP = 2048, 32
_SAMPLE, _LANES = 8, 16  # the rows that a guess looks at, one cache line; and the 32-bit lanes of a 512-bit vector
_VARIES, _OUTSIDE, _SIGN = 1, 2, 2**63
_MISSED = 4  # tells a mask from a status

Fill: TypeAlias = Callable[[Body, Expr, Expr, Sequence[Array], Array], None]
"""Writes statements that put the values of the rows from `start` up to `stop` at the front of an array."""


class Tier(NamedTuple):
    """A routine that is exact on [0, 2^bits), or on [-2^bits, 2^bits) if `signed`; else on the declared box."""

    routine: Routine
    bits: int | None
    signed: bool = True
    same_divisors: bool = False
    """Whether the divisors must be the same in all rows. Their reciprocals are then taken outside the loop."""

    @property
    def mask(self) -> int:
        size = 0 if self.bits is None else _SIGN - 2**self.bits + _SIGN * (not self.signed)
        return size + _OUTSIDE + _VARIES * self.same_divisors


class Narrow(NamedTuple):
    """The tiers that work in plain words, narrowest first."""

    tiers: Sequence[Tier]
    allowed: Routine | None
    declared: Box | None
    divisors: Sequence[int]
    """The positions of the inputs that something is divided by."""


def by_rows(routine: Routine) -> Fill:
    def fill(body: Body, start: Expr, stop: Expr, columns: Sequence[Array], values: Array) -> None:
        with body.loop("i", start, stop, lanes=_LANES) as i:
            body.store(values, i - start, routine(*(column[i] for column in columns)))

    return fill


def add_batch(
    module: Module, name: str, exact: Routine, fill: Fill | None, unsure: Expr, narrow: Narrow | None = None
) -> None:
    """`name`_batch. Rows beyond the narrow tiers go to `fill`, and those that it marks `unsure` to `exact`."""
    assert exact.output is not None
    columns = tuple(Array(p.type, p.name, from_user=p.from_user) for p in exact.parameters)
    out = Array(exact.output, "out", writable=True)
    block = module.add(_any_rows(f"{name}_any_rows", columns, out, exact, fill, unsure))
    if narrow and narrow.tiers:
        block = _Blocks(module, columns, out, narrow).add(name, block)
    add_driver(module, name, f"{name}_checked for each row. A row that fails gets 0", block)


def add_single_loop(module: Module, name: str, fast: Routine, narrow: Narrow) -> None:
    """`name`_batch with one tier. If any row is beyond it, the status is not OK and all values are meaningless."""
    columns = tuple(Array(p.type, p.name, from_user=p.from_user) for p in fast.parameters)
    out, stop, body, (tier,) = Array(Type.I64, "out", writable=True), Var(Type.U64, "stop"), Body(), narrow.tiers
    seen = _Blocks(module, columns, out, narrow).run(body, tier, literal(0, Type.U64), stop)
    body.finish((seen & tier.mask).differs(0).to(Type.STATUS))
    _add_loop(module, f"{name}_batch", (stop, *columns, out), body)


def add_first_try(
    module: Module, name: str, params: Sequence[str], width: int,
    attempt: Callable[[Body, list[Expr]], tuple[Sequence[Expr], Expr]],
) -> None:  # fmt: skip
    """A batch of one loop. `attempt` gives a row's values and whether they are right; if not, the row gets zeros."""
    columns, stop = [Array(Type.I64, x, from_user=True) for x in params], Var(Type.U64, "stop")
    out, body = Array(Type.I64, "out", writable=True, width=width), Body()
    unsure = body.var("unsure", literal(0, Type.U64))
    with body.loop("i", 0, stop) as i:
        values, is_right = attempt(body, [body.let(column.name, column[i]) for column in columns])
        is_right = body.let("sure", is_right)
        for position, value in enumerate(values):
            body.store(out, i * width + position, is_right.choose(value, 0))
        body.assign(unsure, unsure | (~is_right).to(Type.U64))
    body.finish(unsure.to(Type.STATUS))
    _add_loop(module, name, (stop, *columns, out), body)


def _add_loop(module: Module, name: str, parameters: Parameters, body: Body) -> None:
    """The loop is a helper, since only those are compiled with the options that vectors need."""
    loop = module.add(Routine(f"{name}_loop", "One loop.", Role.LOOP, parameters, Type.STATUS, body.statements))
    call, count, arrays = Body(), Var(Type.SIZE, "count"), parameters[1:]
    call.finish(loop(count.to(Type.U64), *arrays))
    module.add(Routine(name, loop.summary, Role.PUBLIC, (count, *arrays), Type.STATUS, call.statements))


def add_driver(module: Module, name: str, summary: str, block: Routine, size: int = BLOCK) -> None:
    """`name`_batch, which hands a routine one block at a time."""
    body, count, arrays = Body(), Var(Type.SIZE, "count"), block.parameters[2:]
    rows, status = count.to(Type.U64), body.var("status", literal(Status.OK, Type.STATUS))
    with body.loop("block", 0, (rows + (size - 1)) / size, merged=status) as number:
        body.assign(status, status | block(number * size, (number * size + size).at_most(rows), *arrays))
    body.finish(status)
    summary += "; the result is the bitwise or of all statuses."
    module.add(Routine(f"{name}_batch", summary, Role.PUBLIC, (count, *arrays), Type.STATUS, body.statements))


def _any_rows(
    name: str, columns: tuple[Array, ...], out: Array, exact: Routine, fill: Fill | None, unsure: Expr
) -> Routine:
    """Values wait in a buffer, since the output may be one of the inputs."""
    body, start, stop = Body(), Var(Type.U64, "start"), Var(Type.U64, "stop")
    status = body.var("status", literal(Status.OK, Type.STATUS))

    def redo(i: Var, array: Array, position: Expr) -> None:
        outcome, value = body.attempt("value", exact, *(column[i] for column in columns))
        body.store(array, position, value)
        body.assign(status, status | outcome)

    if fill is None:
        with body.loop("i", start, stop) as i:
            redo(i, out, i)
    else:
        values, open_rows = body.allocate("values", out.type, BLOCK), body.var("unsure", literal(0, Type.U64))
        fill(body, start, stop, columns, values)
        with body.loop("i", 0, stop - start) as i:
            body.assign(open_rows, open_rows | values[i].equals(unsure).to(Type.U64))
        with (
            body.loop("i", start, open_rows.differs(0).choose(stop, start)) as i,
            body.when(values[i - start].equals(unsure)),
        ):
            redo(i, values, i - start)
        with body.loop("i", start, stop) as i:
            body.store(out, i, values[i - start])
    body.finish(status)
    summary = "A block of rows of any size. Only those that the vector loop leaves open are done one by one."
    return Routine(name, summary, Role.LOOP, (start, stop, *columns, out), Type.STATUS, body.statements)


class _Blocks:
    """The first rows give a guess, and the loop itself checks the others, so that memory is read once."""

    def __init__(self, module: Module, columns: tuple[Array, ...], out: Array, narrow: Narrow) -> None:
        self._module, self._columns, self._out, self._narrow = module, columns, out, narrow
        self._start, self._stop = Var(Type.U64, "start"), Var(Type.U64, "stop")

    def add(self, name: str, any_rows: Routine) -> Routine:
        module, start, stop, columns = self._module, self._start, self._stop, self._columns
        spread, rows = module.add(self._spread(f"{name}_spread")), module.add(self._rows(f"{name}_rows", any_rows))
        body = Body()
        # A wrong guess would destroy an input that is also the output; in that case all rows are looked at first.
        in_place: list[Expr] = [SameAddress(Type.BOOL, column, self._out) for column in columns]
        sample = reduce(Expr.__or__, in_place, stop - start < _SAMPLE).choose(stop, start + _SAMPLE)
        mask = body.let(
            "mask", rows(start, stop, spread(start, body.let("sample", sample), *columns), *columns, self._out)
        )
        with body.when((mask & _MISSED).equals(0)):
            body.finish(mask.to(Type.STATUS))
        status = body.var("status", literal(Status.OK, Type.STATUS))
        with body.loop("group", 0, (stop - start + (_GROUP - 1)) / _GROUP) as group:
            first = body.let("first", start + group * _GROUP)
            last = body.let("last", (first + _GROUP).at_most(stop))
            seen = body.let("seen", spread(first, last, *columns) | self._varies([c[first] for c in columns], start))
            with body.when((seen & (mask ^ _MISSED)).differs(0)):
                body.assign(status, status | rows(first, last, seen, *columns, self._out).to(Type.STATUS))
        body.finish(status)
        summary = "A block of rows, in the loop that its first rows suggest. Groups that need a wider one are redone."
        parameters: Parameters = start, stop, *columns, self._out
        return module.add(Routine(f"{name}_block", summary, Role.LOOP, parameters, Type.STATUS, body.statements))

    def _varies(self, row: Sequence[Expr], first: Expr) -> Expr:
        differences = [row[i].differs(self._columns[i][first]) for i in self._narrow.divisors]
        return reduce(Expr.__or__, differences).to(Type.U64) if differences else literal(0, Type.U64)

    def _look_at(
        self, body: Body, seen: Var, row: list[Expr], tier: Tier | None, same_divisors: list[Expr] | None
    ) -> None:
        """Add a row to a spread; or to as much of one as tells whether the row suits the tier."""
        signed = tier is None or tier.signed
        _, allowed, declared, divisors = self._narrow
        words = [(x.to(Type.U64) ^ ((x >> 63).to(Type.U64) >> 1)) if signed else x.to(Type.U64) for x in row]
        range_failures = [~test for test in inside(row, declared)] if declared and not (tier and tier.bits) else []
        range_failures += [allowed(*row).equals(0)] if allowed else []
        flags = [reduce(Expr.__or__, range_failures).to(Type.U64) * _OUTSIDE] if range_failures else []
        flags += [row[i].differs(same_divisors[i]).to(Type.U64) for i in divisors if same_divisors]
        body.assign(seen, seen | reduce(Expr.__or__, flags, reduce(Expr.__or__, words) & -4))

    def _spread(self, name: str) -> Routine:
        body, start, columns = Body(), self._start, self._columns
        seen = body.var("seen", literal(0, Type.U64))
        with body.loop("i", start, self._stop, lanes=_SAMPLE) as i:
            self._look_at(body, seen, [column[i] for column in columns], None, [column[start] for column in columns])
        body.finish(seen)
        summary = "The bitwise or of the rows' inputs, as signs and magnitudes."
        return Routine(name, summary, Role.INLINE, (start, self._stop, *columns), Type.U64, body.statements)

    def run(self, body: Body, tier: Tier, start: Expr, stop: Expr) -> Var:
        """Write a tier's loop, and give the spread that it has seen."""
        seen = body.var("seen", literal(0, Type.U64))
        sizes = {i: body.let("size", self._columns[i][start]) for i in self._narrow.divisors if tier.same_divisors}
        with body.loop("i", start, stop, lanes=_LANES) as i:
            row = [column[i] for column in self._columns]
            arguments = [sizes.get(position, x) for position, x in enumerate(row)]
            self._look_at(body, seen, row, tier, arguments if sizes else None)
            body.store(self._out, i, tier.routine(*arguments))
        return seen

    def _rows(self, name: str, any_rows: Routine) -> Routine:
        body, start, stop, guess = Body(), self._start, self._stop, Var(Type.U64, "guess")
        columns = self._columns
        for tier in self._narrow.tiers:
            with body.when((guess & tier.mask).equals(0)):
                seen = self.run(body, tier, start, stop)
                body.finish((seen & tier.mask).differs(0).choose(literal(tier.mask ^ _MISSED, Type.U64), 0))
        body.finish(any_rows(start, stop, *columns, self._out).to(Type.U64))
        summary = "Runs the first loop that suits the guess. Gives a status, or the loop's mask if a row was beyond it."
        return Routine(name, summary, Role.LOOP, (start, stop, guess, *columns, self._out), Type.U64, body.statements)
