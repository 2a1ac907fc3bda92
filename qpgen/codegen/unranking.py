"""The inverse of a lexicographic rank, by bisection on each coordinate in turn."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from qpgen.codegen.body import Body
from qpgen.codegen.code import Array, Expr, Module, Role, Routine, Status, Type, Var, literal


class Level(NamedTuple):
    """Checked counters for one coordinate. They take the parameters and the earlier coordinates."""

    least: Routine
    greatest: Routine
    before: Routine
    """Takes a value too: the number of points with these earlier coordinates and a smaller value in this one."""


def add_unrank(module: Module, name: str, params: Sequence[str], size: Routine, levels: Sequence[Level]) -> None:
    inputs = tuple(Var(Type.I64, param, from_user=True) for param in params)
    index, point = Var(Type.I64, "index"), Array(Type.I64, "point", writable=True, width=len(levels))
    body = Body()
    status, total = body.attempt("size", size, *inputs)
    # A count that overflows is larger than any index.
    with body.when(status.equals(Status.INVALID) | (index < 0) | (status.equals(Status.OK) & (index >= total))):
        body.finish(Status.INVALID)
    rest = body.var("rest", index, "the rank among the points that share the coordinates found so far")
    found: list[Expr] = []
    for level in levels:
        found.append(_bisect(body, level, [*inputs, *found], rest))
    for position, coordinate in enumerate(found):
        body.store(point, position, coordinate)
    body.finish(Status.OK)
    summary = "The point of this rank, and status 0. The status is 2 if there is none, 1 if a coordinate may not fit."
    unrank = Routine(f"{name}_unrank", summary, Role.PUBLIC, (*inputs, index, point), Type.STATUS, body.statements)
    module.add(_batch(module.add(unrank), len(levels)))


def _bisect(body: Body, level: Level, known: list[Expr], rest: Var) -> Expr:
    """The greatest value with at most `rest` points before it. Takes those points off `rest`."""
    low_status, least = body.attempt("least", level.least, *known)
    high_status, greatest = body.attempt("greatest", level.greatest, *known)
    with body.when((low_status | high_status).differs(Status.OK)):
        body.finish(Status.OVERFLOW)
    low, high = body.var("low", least), body.var("high", greatest)
    skipped = body.var("skipped", literal(0, Type.I64))
    with body.repeat(low < high):
        middle = body.let("middle", (high.to(Type.U64) - ((high.to(Type.U64) - low.to(Type.U64)) >> 1)).to(Type.I64))
        status, before = body.attempt("before", level.before, *known, middle)
        with body.when(status.equals(Status.OK) & (before <= rest)):
            body.assign(low, middle)
            body.assign(skipped, before)
        with body.otherwise():
            body.assign(high, middle - 1)
    body.assign(rest, rest - skipped)
    return low


def _batch(unrank: Routine, dimension: int) -> Routine:
    columns = tuple(Array(Type.I64, p.name, from_user=p.from_user) for p in unrank.parameters[:-1])
    count, out = Var(Type.SIZE, "count"), Array(Type.I64, "points", writable=True, width=dimension)
    body = Body()
    status, point = body.var("status", literal(Status.OK, Type.STATUS)), body.allocate("point", Type.I64, dimension)
    with body.loop("i", 0, count.to(Type.U64)) as i:
        for j in range(dimension):
            body.store(point, j, literal(0, Type.I64))
        body.assign(status, status | unrank(*(column[i] for column in columns), point))
        for j in range(dimension):
            body.store(out, i * dimension + j, point[j])
    body.finish(status)
    summary = f"{unrank.name} for each row, with the points stored one after another. Statuses are or-ed together."
    return Routine(f"{unrank.name}_batch", summary, Role.PUBLIC, (count, *columns, out), Type.STATUS, body.statements)
