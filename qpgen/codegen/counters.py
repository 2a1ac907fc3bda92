"""The functions of an integer counter: the fast one, the checked one and the batch."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import combinations, product
from typing import NamedTuple

from qpgen.codegen.batches import Tier, add_batch, outside
from qpgen.codegen.body import Body
from qpgen.codegen.code import Expr, Module, Role, Routine, Status, Type, Var
from qpgen.codegen.multiword import assemble, emit_run
from qpgen.codegen.words import emit_words
from qpgen.control import current
from qpgen.ir.cost import vector_cost
from qpgen.ir.graph import Node, Op, operands, ordered
from qpgen.ir.pipeline import Graphs
from qpgen.ir.ranges import INT64, Box, analyse, bit_length, fits_word, largest
from qpgen.ir.rewriting import specialised

_MOST_TIERS = 3
_TIER_BITS = range(8, 29)
_LEAST_GAIN = 0.04
_TRAFFIC = 12  # the cost of moving sixteen values of one column, on the cost model's scale


class Counter(NamedTuple):
    checked: Routine
    box: Box | None
    """Where the fast function is proved exact. None if there is no such box."""
    table_driven: bool


def _clipped(declared: Box, size: int, keep_declared: bool = False) -> Box:
    return tuple(
        (low, high) if keep_declared and INT64[0] < low and high < INT64[1] else (max(low, -size), min(high, size))
        for low, high in declared
    )


def _proved(declared: Box, accepts: Callable[[Box], bool]) -> Box | None:
    """The largest box that is accepted, with the declared ranges whole if possible."""
    least = max((max(low, -high, 0) for low, high in declared), default=0)
    for keep in (True, False):
        if (box := _largest_box(partial(_clipped, declared, keep_declared=keep), accepts, least)) is not None:
            return box
    return None


def _largest_box(box_of: Callable[[int], Box], accepts: Callable[[Box], bool], least: int) -> Box | None:
    size = largest(lambda size: accepts(box_of(size)), least)
    return None if size is None else box_of(size)


def _word_box(graphs: Graphs, budget: int) -> Box | None:
    """Where the fast function can be exact. None also if its code would leave no room in the budget for a loop."""
    roots = [graphs.scalar] if graphs.allowed is None else [graphs.scalar, graphs.allowed]
    orders = [ordered([node]) for node in roots]
    return (
        _proved(graphs.declared, lambda box: all(fits_word(nodes, box) for nodes in orders))
        if 2 * operands(*roots) <= budget
        else None
    )


def add_counter(module: Module, name: str, params: Sequence[str], graphs: Graphs, public: bool = True) -> Counter:
    """Add `name`, `name`_checked and `name`_batch; or if not `public`, only what the checked one needs."""
    inputs = tuple(Var(Type.I64, param, from_user=True) for param in params)
    role = Role.PUBLIC if public else Role.INLINE

    def in_words(suffix: str, summary: str, role: Role, root: Node, box: Box) -> Routine:
        # A box that is as large as the proof allows leaves too few 32-bit nodes to pay for their conversions.
        narrow = box == graphs.declared or all(low == 0 for low, _ in box)
        body = Body()
        body.finish(emit_words(body, module, specialised(graphs.graph, root, box), inputs, box, narrow))
        return module.add(Routine(name + suffix, summary, role, inputs, Type.I64, body.statements))

    box = _word_box(graphs, module.budget)
    if box is None:
        return _table_driven(module, name, inputs, graphs, public)
    fast = in_words("", "The fastest way to the value. It is exact within the stated range.", role, graphs.scalar, box)
    allowed = None
    if graphs.allowed is not None:
        allowed = in_words("_allowed", "1 if the precondition holds, else 0.", Role.INLINE, graphs.allowed, box)
    body = Body()
    if strays := outside(inputs, box):
        wide = _wide(module, f"{name}_wide", Role.COLD, inputs, graphs)
        with body.when(reduce(Expr.__or__, strays)):
            status, value = body.attempt("value", wide, *inputs)
            body.finish(status, value)
    if allowed is not None:
        with body.when(allowed(*inputs).equals(0)):
            body.finish(Status.INVALID)
    body.finish(Status.OK, fast(*inputs))
    checked = module.add(Routine(f"{name}_checked", _CHECKED, role, inputs, Type.STATUS, body.statements, Type.I64))
    if public:
        tiers = []
        for bits, root in _narrow_tiers(graphs, box, module.budget):
            summary, cube = f"The value for inputs in [0, 2^{bits}), in narrower words.", _cube(bits, len(box))
            tiers.append(Tier(cube, in_words(f"_lanes{bits}", summary, Role.INLINE, root, cube)))
        add_batch(module, name, checked, [*tiers, Tier(box, fast)] if inputs else (), allowed)
    return Counter(checked, box, False)


_CHECKED = (
    "The exact value and status 0, for any input. The status is 1 if it does not fit, 2 if the input is ruled out."
)


def _wide(module: Module, name: str, role: Role, inputs: tuple[Var, ...], graphs: Graphs) -> Routine:
    body, everything, adaptive = Body(), (INT64,) * len(inputs), role is not Role.COLD
    if graphs.allowed is not None:
        program = assemble(graphs.graph, graphs.allowed, everything)
        with body.when(emit_run(body, module, "allowed", program, list(inputs), adaptive).value.equals(0)):
            body.finish(Status.INVALID)
    program = assemble(graphs.graph, graphs.compact, everything)
    status, value, _ = emit_run(body, module, "value", program, list(inputs), adaptive)
    body.finish(status, value)
    summary = "The checked value, in multi-word arithmetic." if role is Role.COLD else _CHECKED
    return module.add(Routine(name, summary, role, inputs, Type.STATUS, body.statements, Type.I64))


def _table_driven(module: Module, name: str, inputs: tuple[Var, ...], graphs: Graphs, public: bool) -> Counter:
    checked = _wide(module, f"{name}_checked", Role.PUBLIC if public else Role.COLD, inputs, graphs)
    if public:
        body = Body()
        body.finish(body.attempt("value", checked, *inputs)[1])
        summary = "The exact value if it fits, else 0."
        module.add(Routine(name, summary, Role.PUBLIC, inputs, Type.I64, body.statements))
        add_batch(module, name, checked)
    nodes = ordered([graphs.compact])
    sizes = (2**bits for bits in (62, 30, 20, 14, 10, 7, 4, 0))
    boxes = (_clipped((INT64,) * len(inputs), size) for size in sizes)
    return Counter(checked, next((b for b in boxes if bit_length(analyse(nodes, b)[nodes[-1]]) <= 64), None), True)


def _cube(bits: int, size: int) -> Box:
    return ((0, 2**bits - 1),) * size


def _narrow_tiers(graphs: Graphs, fast: Box, budget: int) -> list[tuple[int, Node]]:
    """For a batch's loops, narrowest first: k, and the cheapest graph without branches for inputs in [0, 2^k).

    The tiers are those with the least mean cost, where inputs of k bits have a weight of 1 / k^2.
    """
    candidates = dict.fromkeys((graphs.vector, graphs.scalar))
    roots = [root for root in candidates if all(x.op is not Op.BRANCH for x in ordered([root]))]
    most = min(budget // max(*map(operands, candidates), 1) - 1, _MOST_TIERS)
    best: dict[int, tuple[float, Node]] = {}
    for bits, root in product(_TIER_BITS if fast else (), roots):
        cube = _cube(bits, len(fast))
        if all(low <= 0 and 2**bits - 1 <= high for low, high in fast) and fits_word(ordered([root]), cube):
            current().checkpoint()
            lanes = specialised(graphs.graph, root, cube)
            cost = vector_cost(lanes, analyse(ordered([lanes]), cube)) + _TRAFFIC * (len(cube) + 1)
            if bits not in best or cost < best[bits][0]:
                best[bits] = cost, root

    def mean(tiers: tuple[int, ...]) -> float:
        """Inputs beyond the last tier go through the fast function, at about twice the cost of the widest cube."""
        costs = (next((best[t][0] for t in tiers if bits <= t), 2 * best[max(best)][0]) / bits**2 for bits in best)
        return sum(costs) * (1 + _LEAST_GAIN) ** len(tiers)

    choices = (tiers for number in range(most) for tiers in combinations(best, number + 1))
    return [(bits, best[bits][1]) for bits in min(choices, key=mean, default=())]
