"""The table-driven tier: hands the rows of a block to `lanes`, sorted so that a group tends to need one chamber."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

from qpgen.codegen.interpreters import vectorised
from qpgen.codegen.interpreters.bytecode import FIRST_INPUT, Program, assemble
from qpgen.codegen.interpreters.double_double import GAIN, apart
from qpgen.codegen.interpreters.vectorised import Arithmetic, Slots
from qpgen.codegen.language.body import Body
from qpgen.codegen.language.module import Module
from qpgen.codegen.language.statements import Array, Expr, Parameters, Role, Routine, Status, Type, Var, literal
from qpgen.codegen.tiers.batches import BLOCK, Fill
from qpgen.codegen.tiers.estimates import Estimate, error_factor
from qpgen.codegen.tiers.words import Words, is_straight
from qpgen.ir.graph import Box, Node, Op, ordered

LANES = 32

_MOST_SLOTS = 1300  # as many as fit in a MiB of stack
_LEAST_ROWS = 10
_KEY_BITS, _MOST_KEY_OPERANDS = 8, 120  # rows sorted more finely against the sorting; by judgement


class Row(NamedTuple):
    inputs: Sequence[Expr | Estimate]
    """The graph's, always within the box. One more may follow, for `conclude` to read."""
    usable: Expr
    """Whether they are the true ones."""
    tails: Mapping[int, Expr] = {}
    """For some positions, what the estimate lacks."""


class Lane(NamedTuple):
    """What the program has computed for one row."""

    estimate: Estimate
    factor: float
    """What the size must be multiplied by to bound the error."""
    word: Expr | None
    extra: Expr
    """The input after the graph's, as a double."""


class TableDriven(NamedTuple):
    root: Node
    allowed: Node | None
    box: Box
    reals: Collection[Node]
    """The inputs that are not integers."""
    prepare: Callable[[Body, Sequence[Expr]], Row]
    conclude: Callable[[Body, Lane], tuple[Expr, Expr]]
    """Says whether the value is certain, and gives it."""
    unsure: Expr

    def add(
        self, module: Module, name: str, inputs: tuple[Var, ...], passes: Sequence[Arithmetic]
    ) -> tuple[Routine | None, Fill | None]:
        """The tier for one row and for a block, unless it would take too much stack.

        Each pass takes the rows that those before it left open. A single row gets only the first.
        """
        program = assemble([x for x in (self.allowed, self.root) if x is not None], len(self.box) + 1)
        if program.slots > _MOST_SLOTS:
            return None, None
        routines = [
            module.add(self._pass(module, f"{name}_in_{arithmetic.value}", inputs, program, arithmetic, bool(later)))
            for later, arithmetic in enumerate(passes)
        ]

        def fill(body: Body, start: Expr, stop: Expr, columns: Sequence[Array], values: Array) -> None:
            for routine in routines:
                body.run(routine(start, stop, *columns, values))

        return module.add(self._one_row(module, name, inputs, program, passes[0])), fill

    def _pass(
        self, module: Module, name: str, inputs: tuple[Var, ...], program: Program, arithmetic: Arithmetic, later: bool
    ) -> Routine:
        body, start, stop = Body(), Var(Type.U64, "start"), Var(Type.U64, "stop")
        columns = tuple(Array(x.type, x.name, from_user=True) for x in inputs)
        out, usable = Array(self.unsure.type, "out", writable=True), body.allocate("usable", Type.I64, LANES)
        slots = _allocate(body, arithmetic, program.slots * LANES)
        count, chosen = self._open_rows(body, stop - start, out) if later else (body.let("count", stop - start), None)

        def row(position: Expr) -> Row:
            return self.prepare(body, [body.named("given", column[start + position]) for column in columns])

        order = self._sorted(body, module, count, row, chosen)
        with body.loop("group", 0, (count + (LANES - 1)) / LANES) as group:
            first = body.let("first", group * LANES)
            with body.loop("lane", 0, LANES) as lane:
                given = row(body.let("i", order((first + lane).at_most(count - 1)), "spare lanes repeat the last row"))
                body.store(usable, lane, given.usable.to(Type.I64))
                _load(body, slots, lane, LANES, given)
            vectorised.run(body, module, program, slots, LANES)
            with body.loop("lane", 0, (count - first).at_most(LANES)) as lane:
                value = self._value(body, program, slots, lane, LANES, usable[lane].differs(0))
                body.store(out, order(first + lane), value)
        body.finish(Status.OK)
        summary = "The values of a block, from a table of instructions; a mark where the error bound leaves one open."
        parameters: Parameters = start, stop, *columns, out
        return Routine(name, summary, Role.LOOP, parameters, Type.STATUS, body.statements)

    def _one_row(
        self, module: Module, name: str, inputs: tuple[Var, ...], program: Program, arithmetic: Arithmetic
    ) -> Routine:
        body, lane = Body(), literal(0, Type.U64)
        slots, row = _allocate(body, arithmetic, program.slots), self.prepare(body, inputs)
        _load(body, slots, lane, 1, row)
        vectorised.run(body, module, program, slots, 1)
        body.finish(self._value(body, program, slots, lane, 1, row.usable))
        summary = "The value, from a table of instructions; a mark if the error bound leaves it open."
        return Routine(name, summary, Role.COLD, inputs, self.unsure.type, body.statements)

    def _value(self, body: Body, program: Program, slots: Slots, lane: Expr, width: int, usable: Expr) -> Expr:
        *preconditions, result = (lane + slot * width for slot in program.results)
        word = slots.extras[result] if slots.extras and slots.arithmetic is Arithmetic.WORDS else None
        factor = error_factor(self.root, any_order=False) * (GAIN if slots.arithmetic is Arithmetic.TAILS else 1)
        extra = slots.value(lane + (FIRST_INPUT + len(self.box)) * width)
        sure, value = self.conclude(body, Lane(Estimate(slots.value(result), slots.sizes[result]), factor, word, extra))
        checks = [usable, *(slots.value(x) > 0.5 for x in preconditions)]
        return reduce(Expr.__and__, checks, sure).choose(value, self.unsure)

    def _open_rows(self, body: Body, rows: Expr, values: Array) -> tuple[Var, Array]:
        """List the rows that are marked. The statements return if those are too few to pay for a group."""
        count, chosen = body.var("count", literal(0, Type.U64)), body.allocate("chosen", Type.U32, BLOCK)
        with body.loop("i", 0, rows) as i, body.when(values[i].equals(self.unsure)):
            body.store(chosen, count, i.to(Type.U32))
            body.assign(count, count + 1)
        with body.when(count < _LEAST_ROWS):
            body.finish(Status.OK)
        return count, chosen

    def _sorted(
        self, body: Body, module: Module, count: Expr, row: Callable[[Expr], Row], chosen: Array | None
    ) -> Callable[[Expr], Expr]:
        """Write a counting sort by the outermost conditions. The result maps places in that order to rows."""

        def unsorted(place: Expr) -> Expr:
            return place if chosen is None else chosen[place].to(Type.U64)

        conditions = _key_conditions(self.root)
        if not conditions or not is_straight(conditions, _MOST_KEY_OPERANDS):
            return unsorted
        keys, order = (body.allocate(name, Type.U32, BLOCK) for name in ("keys", "order"))
        places = body.allocate("places", Type.U32, 2 ** len(conditions) + 1)
        with body.loop("key", 0, 2 ** len(conditions) + 1) as key:
            body.store(places, key, literal(0, Type.U32))
        with body.loop("i", 0, count) as i:
            inputs = [
                body.let("input", x) if isinstance(x, Expr) else Var(Type.I64, "real") for x in row(unsorted(i)).inputs
            ]
            words = Words(body, module, conditions, inputs, self.box, reals=self.reals)
            signs = [(words.word(x, 64) >> 63) << k for k, x in enumerate(reversed(conditions))]
            body.store(keys, i, reduce(Expr.__or__, signs).to(Type.U32))
            body.store(places, keys[i] + 1, places[keys[i] + 1] + 1)
        with body.loop("key", 1, 2 ** len(conditions)) as key:
            body.store(places, key, places[key] + places[key - 1])
        with body.loop("i", 0, count) as i:
            body.store(order, places[keys[i]], unsorted(i).to(Type.U32))
            body.store(places, keys[i], places[keys[i]] + 1)
        return lambda place: order[place].to(Type.U64)


def _key_conditions(root: Node) -> list[Node]:
    """The outermost conditions of a few choices; or of many, the walls that most of them test."""
    conditions = [node.arguments[0] for node in reversed(ordered([root])) if node.op is Op.PICK]
    if len(conditions) <= 2 * _KEY_BITS:
        return list(dict.fromkeys(conditions))[:_KEY_BITS]
    sides: dict[object, list[Node]] = {}
    for wall in (x for node in conditions for x in (node.arguments if node.op is Op.ALL else (node,))):
        either_way = (wall.arguments, *map(abs, wall.value.weights)) if wall.op is Op.SUM else wall
        sides.setdefault(either_way, []).append(wall)
    return [walls[0] for walls in sorted(sides.values(), key=len, reverse=True)[:_KEY_BITS]]


def _load(body: Body, slots: Slots, lane: Expr, width: int, row: Row) -> None:
    for slot, number in enumerate([literal(0, Type.I64), literal(1, Type.I64), *row.inputs]):
        entries = slots.entries(body, vectorised.exactly(body, number) if isinstance(number, Expr) else number)
        if slots.arithmetic is Arithmetic.TAILS and (tail := row.tails.get(slot - FIRST_INPUT)) is not None:
            entries[-1] = apart(entries[-1], row.usable.to(Type.U64) ^ 1) + tail
        for array, entry in zip(slots.arrays, entries, strict=True):
            body.store(array, lane + slot * width, entry)


def _allocate(body: Body, arithmetic: Arithmetic, size: int) -> Slots:
    return Slots.of(arithmetic, lambda name, kind: body.allocate(name, kind, size))
