"""The routines of an integer counter: the fast one, the checked one and the batch.

A row goes to the first of these tiers that can vouch for it: words, the wide tier, pairs of words, and long numbers.
For a large graph, a table-driven tier takes the place of the wide tier, and may take that of the words too.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import nullcontext
from typing import NamedTuple

from qpgen.codegen.interpreters import multiword
from qpgen.codegen.interpreters.table_driven import Lane, Row, TableDriven
from qpgen.codegen.interpreters.vectorised import Arithmetic
from qpgen.codegen.language.body import Body
from qpgen.codegen.language.module import Module
from qpgen.codegen.language.statements import SIGNED, Expr, Role, Routine, Status, Type, Var
from qpgen.codegen.tiers.batches import Fill, Narrow, Tier, add_batch, add_single_loop, by_rows
from qpgen.codegen.tiers.wide import UNSURE, add_wide, recovered, try_pairs
from qpgen.codegen.tiers.words import Words, all_of, inside, is_straight
from qpgen.errors import InputError
from qpgen.ir.boxes import Cubes, NarrowTier, cube, estimate_bits, fitting_box, holds, proved_box
from qpgen.ir.graph import Box, Node, Op, operands, ordered
from qpgen.ir.lowering import unshifted
from qpgen.ir.pipeline import Graphs
from qpgen.ir.ranges import INT64, bit_length, fits_word
from qpgen.ir.rewriting import specialised
from qpgen.lazy import lazy

_MOST_PAIR_OPERANDS = 300  # beyond that, pairs of words cost more to compile than the rare rows that need them save
_LEAST_BITS = 8  # of a single loop; narrower inputs save nothing, and would soon be outgrown
_CHECKED = (
    "The exact value and status 0, for any input. The status is 1 if it does not fit, 2 if the input is ruled out."
)


class Fast(NamedTuple):
    """A routine in plain words, and where it is proved exact."""

    routine: Routine
    box: Box


class Counter:
    """Writes the routines of one function, each when it is first asked for.

    They are `name`, `name`_checked and `name`_batch. Those beyond the fast one get a `share` of the target's budget.
    """

    def __init__(
        self, module: Module, name: str, params: Sequence[str], graphs: Graphs, share: float = 1, public: bool = True
    ) -> None:
        self._module, self._name, self._graphs, self._public = module, name, graphs, public
        self._inputs = tuple(Var(Type.I64, param, from_user=True) for param in params)
        self._budget = int(module.target.budget * share)

    @lazy
    def fast(self) -> Fast | None:
        """None if the graph is too large for straight-line code, or exact nowhere."""
        graphs, target = self._graphs, self._module.target
        roots = [root for root in (graphs.scalar, graphs.allowed) if root is not None]
        if not is_straight(roots, (target.budget if self._public else self._budget) // 2):
            return None
        orders, unsigned = [ordered([root]) for root in roots], not target.elementwise
        if (
            box := proved_box(graphs.declared, lambda box: all(fits_word(x, box, 64, unsigned) for x in orders))
        ) is None:
            return None
        # A box that is as large as the proof allows leaves too few 32-bit nodes to pay for their conversions.
        bits = 64 if box != graphs.declared else None
        if target.elementwise:
            bits = (
                32 if bits is None and self._inputs and _is_narrow(box) and fits_word(orders[0], box, 32, False) else 64
            )
        summary, role = "The value, exact within the stated range.", Role.PUBLIC if self._public else Role.INLINE
        return Fast(self._in_words("", summary, graphs.scalar, box, role, bits), box)

    def add_fast(self) -> Box | None:
        """Make sure of a routine `name`, if need be through the checked one, and give the box in which it is exact."""
        if self.fast is not None:
            return self.fast.box
        if self._module.target.elementwise:
            raise too_large(self._name)
        self._fast_by_table(self.checked)
        return fitting_box(self._graphs.compact, len(self._inputs))

    @lazy
    def allowed(self) -> Routine | None:
        if self.fast is None or self._graphs.allowed is None:
            return None
        return self._in_words("_allowed", "1 if the precondition holds, else 0.", self._graphs.allowed, self.fast.box)

    def _in_words(
        self, suffix: str, summary: str, root: Node, box: Box, role: Role = Role.INLINE, bits: int | None = 64,
        lanes: bool = False,
    ) -> Routine:  # fmt: skip
        body, inputs, result, elementwise = Body(), self._inputs, 64, self._module.target.elementwise
        node = specialised(self._graphs.graph, root, box, bits or 64, not elementwise)
        if elementwise and bits == 32:
            inputs, result = tuple(Var(Type.I32, x.name, from_user=True) for x in inputs), 32
        body.finish(Words(body, self._module, [node], inputs, box, bits, True, lanes).signed(node, result))
        return self._module.add(Routine(self._name + suffix, summary, role, inputs, SIGNED[result], body.statements))

    def add_checked(self, with_all_tiers: bool = True) -> Routine:
        """Without all tiers, it reports an overflow for any input beyond the fast routine."""
        body, inputs, fast = Body(), self._inputs, self.fast
        tests = inside(inputs, fast.box) if fast else []
        if fast:
            with body.when(all_of(tests)) if tests else nullcontext():
                if self.allowed is not None:
                    with body.when(self.allowed(*inputs).equals(0)):
                        body.finish(Status.INVALID)
                body.finish(Status.OK, fast.routine(*inputs))
        if with_all_tiers and (tests or not fast):
            if wide := self._wide[0]:
                with body.when((value := body.let("wide", wide(*inputs))).differs(UNSURE)):
                    body.finish(Status.OK, value)
            body.finish(*body.attempt("value", self._exact, *inputs))
        body.finish(Status.OVERFLOW)
        role = Role.PUBLIC if self._public else Role.COLD
        checked = Routine(f"{self._name}_checked", _CHECKED, role, inputs, Type.STATUS, body.statements, Type.I64)
        return self._module.add(checked)

    @lazy
    def checked(self) -> Routine:
        return self.add_checked()

    def add_batch(self) -> None:
        narrow = self._narrow(self.fast) if self.fast and self._inputs else None
        add_batch(self._module, self._name, self.checked, self._wide[1], UNSURE, narrow)

    def add_single_loop(self, rows: Box) -> None:
        """A batch with just the tier for rows in this box, if that is one in plain words."""
        if self.fast is None or not holds(self.fast.box, rows):
            return
        signed, bits = any(low < 0 for low, _ in rows), max([bit_length(ends) - 1 for ends in rows] + [_LEAST_BITS])
        found = Cubes((self._graphs.vector, self._graphs.scalar), self.fast.box).grown(bits, signed, 15)
        tier = Tier(self._in_lanes(found), found.bits, signed) if found else Tier(self.fast.routine, None)
        add_single_loop(self._module, self._name, self.fast.routine, Narrow([tier], self.allowed, self.fast.box, ()))

    def _fast_by_table(self, checked: Routine) -> None:
        body, summary = Body(), "The exact value if it fits, else 0."
        body.finish(body.attempt("value", checked, *self._inputs)[1])
        self._module.add(Routine(self._name, summary, Role.PUBLIC, self._inputs, Type.I64, body.statements))

    @lazy
    def _exact(self) -> Routine:
        body, graphs, inputs = Body(), self._graphs, self._inputs
        roots = [root for root in (graphs.allowed, graphs.wide) if root is not None]
        small = is_straight(roots, min(_MOST_PAIR_OPERANDS, self._budget // 10))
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

    @lazy
    def _wide(self) -> tuple[Routine | None, Fill | None]:
        """The tier after the words, for one row and for a block."""
        graphs, name = self._graphs, f"{self._name}_wide"
        roots = [root for root in (graphs.allowed, graphs.wide) if root is not None]
        if not self._inputs:
            return None, None
        if is_straight(roots, self._budget // 5):
            if bits := estimate_bits(unshifted(graphs.wide)[0], graphs.allowed, self._cube, 64):
                wide = add_wide(self._module, name, self._inputs, graphs.wide, graphs.allowed, self._cube(bits))
                return wide, by_rows(wide)
            return None, None
        root, shift = unshifted(graphs.compact)
        if not (bits := estimate_bits(root, graphs.allowed, self._cube, 51)):
            return None, None
        box = self._cube(bits)

        def prepare(body: Body, row: Sequence[Expr]) -> Row:
            usable = body.let("inside", all_of(inside(row, box)))
            return Row([usable.choose(x, 0) for x in row], usable)

        def conclude(body: Body, lane: Lane) -> tuple[Expr, Expr]:
            assert lane.word is not None
            return recovered(body, lane.word, lane.estimate, lane.factor, shift)

        tier = TableDriven(root, graphs.allowed, box, (), prepare, conclude, UNSURE)
        return tier.add(self._module, name, self._inputs, [Arithmetic.WORDS])

    def _in_lanes(self, tier: NarrowTier) -> Routine:
        bits, signed, root = tier
        assert root is not None
        summary = f"The value for inputs in [{f'-2^{bits}' if signed else 0}, 2^{bits}), in vector lanes."
        suffix, box = f"_{'signed' if signed else 'lanes'}{bits}", cube(bits, len(self._inputs), signed)
        return self._in_words(suffix, summary, root, box, bits=None, lanes=True)

    def _narrow(self, fast: Fast) -> Narrow:
        graphs, size, tiers = self._graphs, len(self._inputs), []
        quotients = (node for node in ordered([graphs.vector]) if node.op is Op.QUOTIENT)
        divisors = sorted({x.value for node in quotients for x in ordered(node.arguments[1:]) if x.op is Op.INPUT})
        room = self._budget // (1 + bool(divisors)) // max(operands(graphs.vector), operands(graphs.scalar), 1)
        routines: dict[tuple[int, Node | None], Routine] = {}
        found = Cubes((graphs.vector, graphs.scalar), fast.box).tiers(room - 2)
        for tier in sorted(found, key=lambda tier: not tier.signed):  # a signed one serves both
            if tier.root is not None and (tier.bits, tier.root) not in routines:
                routines[tier.bits, tier.root] = self._in_lanes(tier)
        for bits, signed, root in found:
            routine = routines.get((bits, root), fast.routine)
            tiers += [Tier(routine, bits, signed, same) for same in (True, False) if divisors or not same]
        declared = fast.box if graphs.declared != (INT64,) * size else None
        return Narrow([*tiers, Tier(fast.routine, None)] if declared else tiers, self.allowed, declared, divisors)


def _is_narrow(box: Box) -> bool:
    return all(bit_length(ends) <= 32 for ends in box)


def too_large(name: str) -> InputError:
    return InputError(
        f"'{name}' is too large for straight-line code, and this backend cannot take a table-driven result; fix some "
        "parameters with subs, restrict them with assume=, or emit C, which CUDA takes too"
    )
