"""Moving through a set in order: the successor of a point, and the walk by runs behind the loop macro.

A *run* is a stretch of points that differ only in the last coordinate, by a constant stride. To move on, the innermost
coordinate that has a next value takes it, and those inside it start again at their first. In the triangle, the run from
(i, j) has i - j + 1 points, and the next starts at (i + 1, 0). Where a level has no such formulas, the rank is used.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

from qpgen.codegen.language.body import Body
from qpgen.codegen.language.module import LoopMacro, Module
from qpgen.codegen.language.statements import (
    Array,
    Expr,
    Role,
    Routine,
    Status,
    Type,
    Var,
    literal,
    macro_prefix,
)
from qpgen.codegen.rankings.index_code import IndexWriter
from qpgen.codegen.rankings.plans import IndexPlan, Move
from qpgen.codegen.tiers.words import Words, all_of, inside
from qpgen.ir.graph import Box


class Walks:
    def __init__(
        self, module: Module, name: str, params: Sequence[str], variables: Sequence[str], plan: IndexPlan | None
    ) -> None:
        self._module, self._name, self._plan = module, name, plan
        self._params, self._variables = tuple(params), tuple(variables)
        self._inputs = tuple(Var(Type.I64, param, from_user=True) for param in params)
        self._row = (*self._inputs, *(Var(Type.I64, x, from_user=True) for x in variables))
        self._levels = plan.levels if plan else []
        self.stride = self._levels[-1].level.stride if self._levels else 1

    def is_member(self, body: Body, values: Sequence[Expr], box: Box, vectors: bool = False) -> Expr:
        """For values in a box within the stated range."""
        assert self._plan is not None
        if self._plan.member is None:
            return all_of([])
        member = self._plan.member(box)
        return Words(body, self._module, [member], values, box, vectors=vectors).holds(member)

    def checked_rank(self, body: Body, row: Sequence[Expr], vectors: bool = True) -> tuple[list[Expr], Expr]:
        """The fast rank, and whether it is right."""
        assert self._plan is not None
        writer = IndexWriter(body, self._module, self._plan, vectors)
        rank = writer.rank(dict(zip(self._plan.names, row, strict=True))).to(writer.signed).to(Type.I64)
        return [rank], all_of([*inside(row, self._plan.reach), self.is_member(body, row, self._plan.reach, vectors)])

    def checked_point(self, body: Body, arguments: Sequence[Expr], vectors: bool = True) -> tuple[list[Expr], Expr]:
        """The fast point, and whether it is right."""
        assert self._plan is not None
        writer, (*params, index) = IndexWriter(body, self._module, self._plan, vectors), arguments
        found = writer.point(dict(zip(self._params, params, strict=True)), index)
        point = [body.named("x", x.to(Type.I64)) for x in found]
        (rank,), is_right = self.checked_rank(body, [*params, *point], vectors)
        return point, is_right & rank.equals(index)

    def run_length(self, body: Body, values: Sequence[Expr]) -> Expr:
        if not (self._plan and self._levels and (length := self._levels[-1].run_length)):
            return literal(1, values[0].type if values else Type.I64)
        writer = IndexWriter(body, self._module, self._plan)
        return writer.value(self._levels[-1], length.value, dict(zip(self._plan.names, values, strict=True))).to(
            writer.signed
        )

    def _move(
        self, body: Body, params: Sequence[Expr], point: Array, by_runs: bool, by_rank: Callable[[], None],
        at_end: Callable[[], None] | None = None,
    ) -> None:  # fmt: skip
        """Write the step to the next point or run. Without `at_end`, there is a next one."""
        if self._plan is None or not self._levels:
            return by_rank()
        writer, levels, plan = IndexWriter(body, self._module, self._plan), self._levels, self._plan
        row = [*params, *(point[k] for k in range(len(levels)))]
        values = dict(zip(plan.names, row, strict=True))

        def assign(k: int, move: Move) -> None:
            body.store(point, k, writer.value(levels[k], move.value, values).to(writer.signed).to(Type.I64))

        def carry(k: int) -> None:
            """Level k has no next value, so an earlier one moves and it starts again."""
            if k == 0 and at_end:
                at_end()
            elif k == 0 or not (first := levels[k].first):
                by_rank()
            else:
                advance(k - 1)
                assign(k, first)

        def advance(k: int) -> None:
            level, is_last = levels[k], k == len(levels) - 1
            move = level.next_run if is_last and by_runs and level.run_length else level.following
            if move is None and is_last:  # the neighbour is worth a try, as long as it is in the stated range
                neighbour = body.let("neighbour", (row[-1].to(Type.U64) + self.stride).to(Type.I64))
                is_member = self.is_member(body, [*row[:-1], neighbour], plan.reach)
                with body.when(all_of([*inside([neighbour], plan.reach[-1:]), is_member])):
                    body.store(point, k, neighbour)
                with body.otherwise():
                    by_rank()
            elif move is None:
                by_rank()
            elif move.exists.constant is not None and move.exists.constant < 0:
                carry(k)
            elif k == 0 and not at_end:
                assign(k, move)
            else:
                with body.when(writer.holds(level, move.exists, values)):
                    assign(k, move)
                with body.otherwise():
                    carry(k)

        return advance(len(levels) - 1)

    def add_run_length(self) -> None:
        module, name, row, body = self._module, self._name, self._row, Body()
        body.finish(self.run_length(body, row).to(Type.I64))
        step = f"{macro_prefix(name)}_STEP"
        summary = f"How many points follow each other from this one on, {step} apart in the last coordinate."
        module.add(Routine(f"{name}_run", summary, Role.PUBLIC, row, Type.I64, body.statements))
        module.constants.append((step, self.stride, "within a run"))

    def add_runs(self, find_point: Routine) -> None:
        """`name`_run and `name`_next_run, for languages without macros."""
        module, name, inputs = self._module, self._name, self._inputs
        self.add_run_length()
        index, point, body = Var(Type.I64, "index"), Array(Type.I64, "point", True, width=len(self._variables)), Body()

        def by_rank() -> None:
            body.run(find_point(*inputs, index, point))
            body.finish()

        self._move(body, inputs, point, True, by_rank)
        body.finish()
        summary = "Moves a point to the start of the next run, which must exist and have the rank `index`."
        module.add(
            Routine(f"{name}_next_run", summary, Role.PUBLIC, (*inputs, index, point), Type.VOID, body.statements)
        )

    def add_macro(self, find_point: Routine) -> None:
        body, state, depth = Body(), Array(Type.I64, "walk", writable=True), len(self._variables)
        length, first, last, *params = (
            body.let(name, state[depth + k]) for k, name in enumerate(("length", "first", "last", *self._params))
        )

        def finish(body: Body) -> None:
            """Even a meaningless run has at least one point, so the walk ends."""
            run = self.run_length(body, [*params, *(state[k] for k in range(depth))]).to(Type.I64).to(Type.U64)
            run, left = body.let("run", run), body.let("left", last.to(Type.U64) - first.to(Type.U64))
            taken = body.let("taken", (run - 1 < left).choose(run, left))
            body.store(state, depth, taken.to(Type.I64))
            body.store(state, depth + 1, (first.to(Type.U64) + taken).to(Type.I64))
            body.finish(1)

        def by_rank() -> None:
            body.run(find_point(*params, first, state))
            finish(body)

        with body.when((length > 0) | (first >= last)):
            body.finish(0)
        with body.when(length < 0):
            body.run(find_point(*params, first, state))
        with body.otherwise():
            self._move(body, params, state, True, by_rank)
        finish(body)
        name = f"{macro_prefix(self._name)}_FOR"
        summary = f"Moves {name} to its next run, unless a break left this one."
        advance = Routine(f"{self._name}_walk", summary, Role.COMPANION, (state,), Type.STATUS, body.statements)
        self._module.macros.append(
            LoopMacro(name, self._params, self._variables, self.stride, self._module.add(advance))
        )

    def add_next(self, rank: Routine, unrank: Routine) -> None:
        """`name`_next. Outside the stated range it goes through the rank."""
        module, inputs, width = self._module, self._inputs, len(self._variables)
        point, body = Array(Type.I64, "point", writable=True, width=width), Body()
        status, position = body.attempt("rank", rank, *self._row)
        with body.when(status.differs(Status.OK) | position.equals(2**63 - 1)):
            body.finish(status.differs(Status.OK).choose(status, Status.OVERFLOW))
        body.finish(unrank(*inputs, position + 1, point))
        name, summary = f"{self._name}_next_by_rank", "The successor, by its rank."
        slow = module.add(Routine(name, summary, Role.COLD, (*self._row, point), Type.STATUS, body.statements))
        body, row = Body(), [*inputs, *(point[k] for k in range(width))]

        def by_rank() -> None:
            body.finish(through_copy(body, slow, row, point))

        if self._plan is not None:
            with body.when(~all_of(inside(row, self._plan.reach))):
                by_rank()
            with body.when(~self.is_member(body, row, self._plan.reach)):
                body.finish(Status.INVALID)
        self._move(body, inputs, point, False, by_rank, lambda: body.finish(Status.INVALID))
        body.finish(Status.OK)
        summary = (
            "Moves a point to the next, with status 0. The status is 2 for the last or an outsider, 1 on overflow."
        )
        module.add(Routine(f"{self._name}_next", summary, Role.PUBLIC, (*inputs, point), Type.STATUS, body.statements))


def through_copy(body: Body, cold: Routine, arguments: Sequence[Expr], point: Array) -> Expr:
    """The status of a call that writes a point. It sees only a copy, so the caller's point can stay in registers."""
    copy = body.allocate("copy", Type.I64, point.width)
    for k in range(point.width):
        body.store(copy, k, literal(0, Type.I64))
    status = body.let("status", cold(*arguments, copy))
    with body.when(status.equals(Status.OK)):
        for k in range(point.width):
            body.store(point, k, copy[k])
    return status
