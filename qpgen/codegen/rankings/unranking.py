"""The checked inverse of a rank, for any input.

The fast inverse is tried first, and believed if its point is in the stated range, is in the set, and has the rank that
was asked for. Otherwise each coordinate is found by bisection on its checked count, which is exact at any size.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

from qpgen.codegen.language.body import Body
from qpgen.codegen.language.module import Module
from qpgen.codegen.language.statements import Array, Expr, Parameters, Role, Routine, Status, Type, Var, literal
from qpgen.codegen.rankings.plans import IndexPlan
from qpgen.codegen.rankings.walks import Walks, through_copy
from qpgen.codegen.tiers.batches import add_driver
from qpgen.ir.ranges import INT64

_BLOCK = 1024  # rows whose points wait in the first-level cache


class Unranking:
    """Adds `name`_unrank and its batch. `counts` has each coordinate's count of earlier points, and direction."""

    def __init__(
        self, module: Module, name: str, params: Sequence[str], counts: Sequence[tuple[Routine, int]],
        plan: IndexPlan | None, walks: Walks,
    ) -> None:  # fmt: skip
        self._module, self._name, self._counts, self._plan, self._walks = module, name, counts, plan, walks
        self._inputs = tuple(Var(Type.I64, param, from_user=True) for param in params)
        self._index, self._point = Var(Type.I64, "index"), Array(Type.I64, "point", writable=True, width=len(counts))

    def add(self, size: Routine, rank: Routine) -> Routine:
        body, arguments, search = Body(), (*self._inputs, self._index), self._search(size, rank)
        if self._plan is not None:
            coordinates, sure = self._walks.checked_point(body, arguments, vectors=False)
            with body.when(sure):
                self._deliver(body, coordinates)
        body.finish(through_copy(body, search, arguments, self._point))
        summary = (
            "The point of this rank, and status 0. The status is 2 if there is none, 1 if a coordinate may not fit."
        )
        unrank = self._routine("unrank", summary, Role.PUBLIC, (self._index, self._point), body)
        summary = f"{unrank.name} for each row, with the points stored one after another"
        add_driver(self._module, unrank.name, summary, self._block(search), _BLOCK)
        return unrank

    def _routine(self, suffix: str, summary: str, role: Role, more: Parameters, body: Body) -> Routine:
        routine = Routine(f"{self._name}_{suffix}", summary, role, (*self._inputs, *more), Type.STATUS, body.statements)
        return self._module.add(routine)

    def _deliver(self, body: Body, coordinates: Sequence[Expr]) -> None:
        for position, coordinate in enumerate(coordinates):
            body.store(self._point, position, coordinate)
        body.finish(Status.OK)

    def _search(self, size: Routine, rank: Routine) -> Routine:
        body, inputs, index = Body(), self._inputs, self._index
        status, total = body.attempt("size", size, *inputs)
        # A count that overflows is larger than any index.
        with body.when(status.equals(Status.INVALID) | (index < 0) | (status.equals(Status.OK) & (index >= total))):
            body.finish(Status.INVALID)
        rest = body.var("rest", index, "the rank among the points that share the coordinates found so far")
        found, extremes = list[Expr](), list[Expr]()
        for before, direction in self._counts:
            y = _bisect(body, before, [*inputs, *found], rest)
            found.append(
                body.named("coordinate", y if direction > 0 else (literal(0, Type.U64) - y.to(Type.U64)).to(Type.I64))
            )
            extremes += (y.equals(end) for end in INT64)
        if extremes:
            with body.when(reduce(Expr.__or__, extremes)):  # the true coordinate may be further out
                status, position = body.attempt("rank", rank, *inputs, *found)
                with body.when(status.differs(Status.OK) | position.differs(index)):
                    body.finish(Status.OVERFLOW)
        self._deliver(body, found)
        return self._routine(
            "search", "Unranks by bisection, in integers alone.", Role.COLD, (index, self._point), body
        )

    def _block(self, search: Routine) -> Routine:
        """Points wait in a buffer, since the output may be one of the inputs."""
        columns = tuple(Array(Type.I64, p.name, from_user=p.from_user) for p in search.parameters[:-1])
        start, stop, width = Var(Type.U64, "start"), Var(Type.U64, "stop"), len(self._counts)
        body, out = Body(), Array(Type.I64, "points", writable=True, width=width)
        status, point = body.var("status", literal(Status.OK, Type.STATUS)), body.allocate("point", Type.I64, width)
        found, failed = body.allocate("found", Type.I64, _BLOCK * width), body.allocate("failed", Type.U64, _BLOCK)
        unsure = body.var("unsure", literal(0, Type.U64))
        with body.loop("i", 0, stop - start) as i:
            row = [body.let(column.name, column[start + i]) for column in columns]
            coordinates, sure = self._walks.checked_point(body, row) if self._plan else ([], literal(0, Type.BOOL))
            for j, coordinate in enumerate(coordinates):
                body.store(found, i * width + j, coordinate)
            body.store(failed, i, flag := body.let("flag", (~sure).to(Type.U64)))
            body.assign(unsure, unsure | flag)
        with body.loop("i", start, unsure.differs(0).choose(stop, start)) as i, body.when(failed[i - start].differs(0)):
            for j in range(width):
                body.store(point, j, literal(0, Type.I64))
            body.assign(status, status | search(*(column[i] for column in columns), point))
            for j in range(width):
                body.store(found, (i - start) * width + j, point[j])
        with body.loop("i", 0, (stop - start) * width) as i:
            body.store(out, start * width + i, found[i])
        body.finish(status)
        parameters: Parameters = start, stop, *columns, out
        name, summary = f"{self._name}_unrank_block", "A block of rows of the batch."
        return self._module.add(Routine(name, summary, Role.LOOP, parameters, Type.STATUS, body.statements))


def _bisect(body: Body, before: Routine, known: list[Expr], rest: Var) -> Expr:
    """The greatest value with at most `rest` points before it. Takes those points off `rest`."""
    low, high = (body.var(name, literal(end, Type.I64)) for name, end in zip(("low", "high"), INT64, strict=True))
    skipped = body.var("skipped", literal(0, Type.I64))
    reach = body.var("reach", literal(1, Type.I64), "probes move out from 0, since small numbers are quick")
    with body.repeat(low < high):
        middle = body.let("middle", (high.to(Type.U64) - ((high.to(Type.U64) - low.to(Type.U64)) >> 1)).to(Type.I64))
        near = body.let("near", body.let("capped", middle.at_most(reach)).at_least(literal(0, Type.I64) - reach))
        probe = body.let("probe", ((low < near) & (near <= high)).choose(near, middle))
        body.assign(reach, reach.at_most(2**58) * 8)
        status, count = body.attempt("before", before, *known, probe)
        with body.when(status.equals(Status.OK) & (count <= rest)):
            body.assign(low, probe)
            body.assign(skipped, count)
        with body.otherwise():
            body.assign(high, probe - 1)
    body.assign(rest, rest - skipped)
    return low
