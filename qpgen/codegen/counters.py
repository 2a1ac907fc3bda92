"""The routines of an integer counter: the fast one, the checked one and the batch.

A row goes to the first of these tiers that can vouch for it: words, the wide tier, pairs of words, and long numbers.
For a large graph, a table-driven tier takes the place of the wide tier, and may take that of the words too.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

from qpgen.codegen.interpreters import multiword
from qpgen.codegen.interpreters.table_driven import Lane, Row, TableDriven
from qpgen.codegen.interpreters.vectorised import Arithmetic
from qpgen.codegen.language.body import Body
from qpgen.codegen.language.module import Module
from qpgen.codegen.language.statements import Expr, Role, Routine, Status, Type, Var
from qpgen.codegen.tiers.batches import Fill, Narrow, Tier, add_batch, by_rows
from qpgen.codegen.tiers.wide import UNSURE, add_wide, recovered, try_pairs
from qpgen.codegen.tiers.words import Words, is_straight, outside
from qpgen.ir.boxes import cube, estimate_bits, fitting_box, narrow_tiers, proved_box
from qpgen.ir.graph import Node, Op, operands, ordered
from qpgen.ir.lowering import unshifted
from qpgen.ir.pipeline import Graphs
from qpgen.ir.ranges import INT64, Box, fits_word
from qpgen.ir.rewriting import specialised

_MOST_PAIR_OPERANDS = 300
_CHECKED = (
    "The exact value and status 0, for any input. The status is 1 if it does not fit, 2 if the input is ruled out."
)


class Counter(NamedTuple):
    checked: Routine
    box: Box | None
    """Where the fast routine is proved exact. None if there is no such box."""
    fast: Routine | None
    """The fast routine, unless it is table-driven."""
    allowed: Routine | None
    """The precondition, exact in the box."""
    wide: Routine | None
    """The wide tier, if it is straight-line code."""


def add_counter(module: Module, name: str, params: Sequence[str], graphs: Graphs, public: bool = True) -> Counter:
    """Add `name`, `name`_checked and `name`_batch; or if not `public`, only what the checked one needs."""
    return _Writer(module, name, params, graphs, public).add()


class _Writer:
    def __init__(self, module: Module, name: str, params: Sequence[str], graphs: Graphs, public: bool) -> None:
        self._module, self._name, self._graphs, self._public = module, name, graphs, public
        self._inputs = tuple(Var(Type.I64, param, from_user=True) for param in params)

    def add(self) -> Counter:
        graphs, inputs, module = self._graphs, self._inputs, self._module
        roots = [root for root in (graphs.scalar, graphs.allowed) if root is not None]
        orders, box, fast, allowed = [ordered([root]) for root in roots], None, None, None
        if is_straight(roots, module.budget // 2):
            box = proved_box(graphs.declared, lambda box: all(fits_word(nodes, box) for nodes in orders))
        if box is not None:
            summary = "The fastest way to the value. It is exact within the stated range."
            fast = self._in_words("", summary, graphs.scalar, box, Role.PUBLIC if self._public else Role.INLINE)
            if graphs.allowed is not None:
                allowed = self._in_words("_allowed", "1 if the precondition holds, else 0.", graphs.allowed, box)
        exact, (wide, fill) = self._exact(), self._wide()
        checked = self._checked(box, fast, allowed, wide, exact)
        if self._public:
            if fast is None:
                self._fast_by_table(checked)
            narrow = self._narrow(box, fast, allowed) if box and fast else None
            add_batch(module, self._name, checked, fill, UNSURE, narrow)
        straight = wide if wide and wide.role is Role.INLINE else None
        return Counter(checked, box if fast else fitting_box(graphs.compact, len(inputs)), fast, allowed, straight)

    def _in_words(
        self, suffix: str, summary: str, root: Node, box: Box, role: Role = Role.INLINE, lanes: bool = False
    ) -> Routine:
        # A box that is as large as the proof allows leaves too few 32-bit nodes to pay for their conversions.
        body, node, narrow = Body(), specialised(self._graphs.graph, root, box), lanes or box == self._graphs.declared
        body.finish(Words(body, self._module, [node], self._inputs, box, narrow, lanes).signed(node, 64))
        return self._module.add(Routine(self._name + suffix, summary, role, self._inputs, Type.I64, body.statements))

    def _checked(
        self, box: Box | None, fast: Routine | None, allowed: Routine | None, wide: Routine | None, exact: Routine
    ) -> Routine:
        body, inputs = Body(), self._inputs

        def in_words(fast: Routine) -> None:
            if allowed is not None:
                with body.when(allowed(*inputs).equals(0)):
                    body.finish(Status.INVALID)
            body.finish(Status.OK, fast(*inputs))

        range_failures = [] if box is None else outside(inputs, box)
        if fast and not range_failures:
            in_words(fast)
        else:
            if fast:
                with body.when(reduce(Expr.__and__, [~failure for failure in range_failures])):
                    in_words(fast)
            if wide:
                value = body.let("wide", wide(*inputs))
                with body.when(value.differs(UNSURE)):
                    body.finish(Status.OK, value)
            body.finish(*body.attempt("value", exact, *inputs))
        role = Role.PUBLIC if self._public else Role.COLD
        checked = Routine(f"{self._name}_checked", _CHECKED, role, inputs, Type.STATUS, body.statements, Type.I64)
        return self._module.add(checked)

    def _fast_by_table(self, checked: Routine) -> None:
        body, summary = Body(), "The exact value if it fits, else 0."
        body.finish(body.attempt("value", checked, *self._inputs)[1])
        self._module.add(Routine(self._name, summary, Role.PUBLIC, self._inputs, Type.I64, body.statements))

    def _exact(self) -> Routine:
        body, graphs, inputs = Body(), self._graphs, self._inputs
        roots = [root for root in (graphs.allowed, graphs.wide) if root is not None]
        small = is_straight(roots, min(_MOST_PAIR_OPERANDS, self._module.budget // 10))
        if inputs and small and (bits := estimate_bits(unshifted(graphs.wide)[0], graphs.allowed, self._cube, 64)):
            try_pairs(body, self._module, inputs, graphs.wide, graphs.allowed, self._cube(bits))
        roots[-1] = graphs.compact
        *allowed, number = multiword.run(body, self._module, roots, inputs, (INT64,) * len(inputs))
        for precondition in allowed:
            with body.when(precondition.length.equals(0)):
                body.finish(Status.INVALID)
        multiword.finish_as_word(body, number)
        summary = "The checked value, in numbers as long as it takes."
        exact = Routine(f"{self._name}_exact", summary, Role.COLD, inputs, Type.STATUS, body.statements, Type.I64)
        return self._module.add(exact)

    def _cube(self, bits: int) -> Box:
        return cube(bits, len(self._inputs), signed=True)

    def _wide(self) -> tuple[Routine | None, Fill | None]:
        """The tier after the words, for one row and for a block."""
        graphs, name = self._graphs, f"{self._name}_wide"
        roots = [root for root in (graphs.allowed, graphs.wide) if root is not None]
        if not self._inputs:
            return None, None
        if is_straight(roots, self._module.budget // 5):
            if bits := estimate_bits(unshifted(graphs.wide)[0], graphs.allowed, self._cube, 64):
                wide = add_wide(self._module, name, self._inputs, graphs.wide, graphs.allowed, self._cube(bits))
                return wide, by_rows(wide)
            return None, None
        root, shift = unshifted(graphs.compact)
        if not (bits := estimate_bits(root, graphs.allowed, self._cube, 51)):
            return None, None
        box = self._cube(bits)

        def prepare(body: Body, row: Sequence[Expr]) -> Row:
            inside = body.let("inside", reduce(Expr.__and__, [~failure for failure in outside(row, box)]))
            return Row([inside.choose(x, 0) for x in row], inside)

        def conclude(body: Body, lane: Lane) -> tuple[Expr, Expr]:
            assert lane.word is not None
            return recovered(body, lane.word, lane.estimate, lane.factor, shift)

        tier = TableDriven(root, graphs.allowed, box, (), prepare, conclude, UNSURE)
        return tier.add(self._module, name, self._inputs, [Arithmetic.WORDS])

    def _narrow(self, box: Box, fast: Routine, allowed: Routine | None) -> Narrow:
        graphs, size, tiers = self._graphs, len(self._inputs), []
        quotients = (node for node in ordered([graphs.vector]) if node.op is Op.QUOTIENT)
        divisors = sorted({x.value for node in quotients for x in ordered(node.arguments[1:]) if x.op is Op.INPUT})
        room = self._module.budget // (1 + bool(divisors)) // max(operands(graphs.vector), operands(graphs.scalar), 1)
        routines: dict[tuple[int, Node | None], Routine] = {}
        found = narrow_tiers(graphs.graph, (graphs.vector, graphs.scalar), box, room - 2)
        for bits, signed, root in sorted(found, key=lambda tier: not tier.signed):  # a signed one serves both
            if root is not None and (bits, root) not in routines:
                summary = f"The value for inputs in [{f'-2^{bits}' if signed else 0}, 2^{bits}), in vector lanes."
                suffix = f"_{'signed' if signed else 'lanes'}{bits}"
                routines[bits, root] = self._in_words(suffix, summary, root, cube(bits, size, signed), lanes=True)
        for bits, signed, root in found:
            routine = routines.get((bits, root), fast)
            tiers += [
                Tier(routine, bits, signed, same_divisors)
                for same_divisors in (True, False)
                if divisors or not same_divisors
            ]
        declared = box if graphs.declared != (INT64,) * size else None
        return Narrow([*tiers, Tier(fast, None)] if declared else tiers, allowed, declared, divisors)
