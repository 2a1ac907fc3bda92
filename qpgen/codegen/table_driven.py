"""The table-driven tier: hands the rows of a block to `lanes`, sorted so that a group tends to need one chamber."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from functools import reduce
from typing import NamedTuple

from qpgen.codegen import lanes
from qpgen.codegen.assembly import FIRST_INPUT, assemble
from qpgen.codegen.batches import BLOCK, Fill
from qpgen.codegen.body import Body
from qpgen.codegen.code import Array, Expr, Module, Parameters, Role, Routine, Status, Type, Var, literal
from qpgen.codegen.estimates import Estimate
from qpgen.codegen.lanes import LANES, Slots
from qpgen.codegen.words import Words, is_straight
from qpgen.ir.graph import Node, Op, ordered
from qpgen.ir.ranges import Box

_MOST_SLOTS = 1300  # as many as fit in a MiB of stack
_KEY_BITS, _MOST_KEY_OPERANDS = 8, 120


class Row(NamedTuple):
    inputs: Sequence[Expr | Estimate]
    """The graph's, always within the box. More may follow, for `conclude` to read."""
    usable: Expr
    """Whether they are the true ones."""


class Lane(NamedTuple):
    """What the program has computed for one row."""

    estimate: Estimate
    word: Expr | None
    extra: Expr
    """The first input after the graph's, as a double."""


class TableDriven(NamedTuple):
    root: Node
    allowed: Node | None
    box: Box
    reals: Collection[Node]
    """The inputs that are not integers. Without any, words are computed too."""
    prepare: Callable[[Body, Sequence[Expr]], Row]
    conclude: Callable[[Body, Lane], tuple[Expr, Expr]]
    """Says whether the value is certain, and gives it."""
    unsure: Expr

    def add(self, module: Module, name: str, inputs: tuple[Var, ...]) -> tuple[Routine | None, Fill | None]:
        """The tier for one row and for a block, unless it would take too much stack."""
        program = assemble([x for x in (self.allowed, self.root) if x is not None], len(self.box) + 1)
        if program.slots > _MOST_SLOTS:
            return None, None
        body, start, stop, size = Body(), Var(Type.U64, "start"), Var(Type.U64, "stop"), program.slots * LANES
        columns = tuple(Array(x.type, x.name, from_user=True) for x in inputs)
        out, count = Array(self.unsure.type, "out", writable=True), body.let("count", stop - start)
        values, sizes = (body.allocate(x, Type.F64, size) for x in ("values", "sizes"))
        slots = Slots(values, sizes, None if self.reals else body.allocate("words", Type.U64, size))
        usable = body.allocate("usable", Type.I64, LANES)

        def row(position: Expr) -> Row:
            return self.prepare(body, [body.named("given", column[start + position]) for column in columns])

        order = self._sorted(body, module, count, row)
        with body.loop("group", 0, (count + (LANES - 1)) / LANES) as group:
            first = body.let("first", group * LANES)
            with body.loop("lane", 0, LANES) as lane:
                given = row(body.let("i", order((first + lane).at_most(count - 1)), "spare lanes repeat the last row"))
                body.store(usable, lane, given.usable.to(Type.I64))
                for slot, number in enumerate([literal(0, Type.I64), literal(1, Type.I64), *given.inputs]):
                    slots.store(body, lane + slot * LANES, number)
            lanes.run(body, module, program, slots)
            with body.loop("lane", 0, (count - first).at_most(LANES)) as lane:
                *preconditions, result = program.results
                word = None if slots.words is None else slots.words[lane + result * LANES]
                extra = slots.estimate(FIRST_INPUT + len(self.box), lane).value
                sure, value = self.conclude(body, Lane(slots.estimate(result, lane), word, extra))
                checks = [usable[lane].differs(0), *(slots.estimate(x, lane).value > 0.5 for x in preconditions)]
                body.store(out, order(first + lane), reduce(Expr.__and__, checks, sure).choose(value, self.unsure))
        body.finish(Status.OK)
        summary = "The values of a block, from a table of instructions; a mark where the error bound leaves one open."
        parameters: Parameters = start, stop, *columns, out
        rows = module.add(Routine(f"{name}_rows", summary, Role.LOOP, parameters, Type.STATUS, body.statements))

        def fill(body: Body, start: Expr, stop: Expr, columns: Sequence[Array], values: Array) -> None:
            body.run(rows(start, stop, *columns, values))

        return module.add(_one_row(name, inputs, rows, self.unsure.type)), fill

    def _sorted(self, body: Body, module: Module, count: Expr, row: Callable[[Expr], Row]) -> Callable[[Expr], Expr]:
        """Write a counting sort by the outermost conditions. The result maps places in that order to rows."""
        choices = [node for node in reversed(ordered([self.root])) if node.op is Op.PICK]
        conditions = list(dict.fromkeys(node.arguments[0] for node in choices))[:_KEY_BITS]
        if not conditions or not is_straight(conditions, _MOST_KEY_OPERANDS):
            return lambda place: place
        keys, order = (body.allocate(name, Type.U32, BLOCK) for name in ("keys", "order"))
        places = body.allocate("places", Type.U32, 2 ** len(conditions) + 1)
        with body.loop("key", 0, 2 ** len(conditions) + 1) as key:
            body.store(places, key, literal(0, Type.U32))
        with body.loop("i", 0, count) as i:
            inputs = [body.let("input", x) if isinstance(x, Expr) else Var(Type.I64, "real") for x in row(i).inputs]
            words = Words(body, module, conditions, inputs, self.box, reals=self.reals)
            signs = [(words.word(x, 64) >> 63) << k for k, x in enumerate(reversed(conditions))]
            body.store(keys, i, reduce(Expr.__or__, signs).to(Type.U32))
            body.store(places, keys[i] + 1, places[keys[i] + 1] + 1)
        with body.loop("key", 1, 2 ** len(conditions)) as key:
            body.store(places, key, places[key] + places[key - 1])
        with body.loop("i", 0, count) as i:
            body.store(order, places[keys[i]], i.to(Type.U32))
            body.store(places, keys[i], places[keys[i]] + 1)
        return lambda place: order[place].to(Type.U64)


def _one_row(name: str, inputs: tuple[Var, ...], rows: Routine, kind: Type) -> Routine:
    body = Body()
    columns, out = [body.allocate(f"{x.name}_row", x.type, 1) for x in inputs], body.allocate("value", kind, 1)
    for column, x in zip(columns, inputs, strict=True):
        body.store(column, 0, x)
    body.run(rows(literal(0, Type.U64), literal(1, Type.U64), *columns, out))
    body.finish(out[0])
    return Routine(name, f"{rows.name} for one row.", Role.COLD, inputs, kind, body.statements)
