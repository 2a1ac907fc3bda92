"""Counters with real parameters: doubles in, doubles out, and every jump in its exact place.

The graph is first evaluated in floating point, with a running bound on the rounding error. If a floor or a wall is
too close to call, or the value has lost too many digits, the inputs go as exact binary fractions to the multi-word
path. So floors never disagree with each other, as they can when each is rounded on its own.
"""

from __future__ import annotations

from collections import ChainMap, Counter
from collections.abc import Sequence
from fractions import Fraction
from functools import reduce
from typing import NamedTuple

from flint import fmpq

from qpgen.codegen.batches import add_batch
from qpgen.codegen.body import Body
from qpgen.codegen.code import Array, Expr, Module, Role, Routine, Status, Type, Var, literal
from qpgen.codegen.multiword import LIMB, assemble, emit_run
from qpgen.ir.graph import Graph, Node, Op, Rational, operands, ordered
from qpgen.ir.lowering import Lowering, Scaled
from qpgen.ir.ranges import INT64

ERROR_BITS = 36
"""The relative error is below 2^-ERROR_BITS."""
FRACTION_LIMBS = 4
"""The exact path takes multiples of 2^(-32 · FRACTION_LIMBS) that are smaller than 2^63."""

_FILTER_BITS = 30  # the floating-point attempt takes inputs below 2^30
_GRID_BITS = 12  # sums of small multiples of 2^-12 are exact in floating point
_OPERANDS_PER_OPERAND = 4  # the value, its size and the tests
_ROUNDING = 2.0**-52


def add_real_counter(
    module: Module, name: str, params: Sequence[str], fast: Node, compact: Node, allowed: Node | None, unit: int | None
) -> None:
    """Add `name`, `name`_checked and `name`_batch. Every value is a multiple of 1 / `unit`, if that is given."""
    inputs = tuple(Var(Type.F64, param, from_user=True) for param in params)
    exact = _exact(module, f"{name}_wide", inputs, compact, allowed, unit)
    body = Body()
    if _OPERANDS_PER_OPERAND * operands(fast) <= module.budget and all(
        _stays_finite(root) for root in (fast, allowed) if root is not None
    ):
        _Filter(body, inputs, _rounding_down(module)).attempt(fast, allowed, unit)
    body.finish(*body.attempt("value", exact, *inputs))
    summary = "The value and status 0. The status is 1 if an input or the value is out of range, 2 if ruled out."
    checked = module.add(
        Routine(f"{name}_checked", summary, Role.PUBLIC, inputs, Type.STATUS, body.statements, Type.F64)
    )
    body = Body()
    status, value = body.attempt("value", checked, *inputs)
    body.finish(status.equals(Status.OK).choose(value, float("nan")))
    module.add(
        Routine(name, f"The value, or NaN where {checked.name} fails.", Role.PUBLIC, inputs, Type.F64, body.statements)
    )
    add_batch(module, name, checked)


def _to_float(number: Rational) -> float:
    return int(number.numerator) / int(number.denominator)


def _size(value: Expr) -> Expr:
    return (value < 0).choose(literal(0, Type.F64) - value, value)


def _all_below(values: Sequence[Expr], limit: float) -> Expr:
    """False for NaN too."""
    return reduce(Expr.__and__, [_size(value) < limit for value in values] or [literal(0, Type.I64).equals(0)])


def _rounding_down(module: Module) -> Routine:
    name = f"{module.name}_floor"
    if all(function.name != name for function in module.functions):
        body, x = Body(), Var(Type.F64, "x")
        whole = body.let("whole", x.to(Type.I64).to(Type.F64))
        body.finish((whole > x).choose(whole - 1, whole))
        module.add(
            Routine(name, "floor(x) for |x| < 2^63, without libm.", Role.INLINE, (x,), Type.F64, body.statements)
        )
    return module.function(name)


def _stays_finite(root: Node) -> bool:
    """Whether every floor is within int64, and everything else far from overflow and underflow, in the filter."""
    sizes: dict[Node, Rational] = {}
    for node in ordered([root]):
        x = [sizes[argument] for argument in node.arguments]
        if node.op is Op.SUM:
            numbers = (*node.value.weights, node.value.constant)
            if any(number and abs(number) * 2**200 < 1 for number in numbers):
                return False
            size = sum(abs(w) * a for w, a in zip(numbers, [*x, 1], strict=True))
        else:
            size = 2**_FILTER_BITS if node.op is Op.INPUT else x[0] * x[1] if node.op is Op.MUL else max(x) + 1
        sizes[node] = size
        if size > 2**700 or (node.op in (Op.FLOOR, Op.FRACT) and (size > 2**62 or node.value > 2**30)):
            return False
    return True


class _Estimate(NamedTuple):
    value: Expr
    size: Expr
    """The same expression on absolute values; the error is at most roundings · 2^-52 times this."""
    roundings: int
    exact_on_grid: bool
    """Whether this is an integer combination of inputs and floors."""


class _Filter:
    def __init__(self, body: Body, inputs: Sequence[Var], floor: Routine) -> None:
        self._body, self._inputs, self._floor = body, inputs, floor
        self._known: ChainMap[Node, _Estimate] = ChainMap()
        self._tests: ChainMap[Node, Expr] = ChainMap()
        self._serial: Counter[str] = Counter()

    def attempt(self, root: Node, allowed: Node | None, unit: int | None) -> None:
        """Write statements that return the value if they can vouch for it."""
        body = self._body
        with body.when(_all_below(self._inputs, 2.0**_FILTER_BITS)):
            scaled = [x * 2.0**_GRID_BITS for x in self._inputs]
            on_grid = [self._floor(x).equals(x) for x in scaled] or [_all_below([], 0)]
            self._on_grid = body.let("on_grid", reduce(Expr.__and__, on_grid), "then small sums are not rounded")
            # Products of tiny inputs could underflow, which the error bound does not cover.
            normal = [x.equals(0) | (_size(x) > 2.0**-_FILTER_BITS) for x in self._inputs]
            self._sure = body.var("sure", reduce(Expr.__and__, normal or on_grid))
            if allowed is not None:
                body.assign(self._sure, self._estimate(allowed).value.equals(1) & self._sure)
            value, size, roundings, _ = self._estimate(root)
            error = body.let("error", size * ((roundings + 1) * _ROUNDING))
            if unit is not None and unit < 2**30:
                with body.when(self._sure & (error < 0.125 / unit)):
                    body.finish(Status.OK, self._floor(value * unit + 0.5) / unit)
            else:
                with body.when(self._sure & (error <= _size(value) * 2.0 ** -(ERROR_BITS + 1))):
                    body.finish(Status.OK, value)

    def _let(self, stem: str, value: Expr, comment: str = "") -> Expr:
        self._serial[stem] += 1
        return self._body.let(f"{stem}{self._serial[stem] - 1}", value, comment)

    def _estimate(self, node: Node) -> _Estimate:
        if node not in self._known:
            value, size, roundings, exact = self._compute(node)
            if node.arguments:
                value = self._let("t", value, node.label)
            self._known[node] = _Estimate(
                value, self._let("size", size) if node.constant is None else size, roundings, exact
            )
        return self._known[node]

    def _compute(self, node: Node) -> _Estimate:
        if node.op in (Op.PICK, Op.BRANCH):
            return self._choose(node)
        x = [self._estimate(argument) for argument in node.arguments]
        match node.op:
            case Op.INPUT:
                return _Estimate(self._inputs[node.value], _size(self._inputs[node.value]), 0, True)
            case Op.SUM:
                weights, constant = node.value
                value: Expr = literal(_to_float(constant), Type.F64)
                size: Expr = literal(abs(_to_float(constant)), Type.F64)
                for position, (weight, part) in enumerate(zip(map(_to_float, weights), x, strict=True)):
                    term, bound = (e if abs(weight) == 1 else e * abs(weight) for e in part[:2])
                    first = not (position or constant)
                    value = value - term if weight < 0 else term if first else value + term
                    size = bound if first else size + bound
                exact = all(type(w) is int for w in (*weights, constant)) and all(part.exact_on_grid for part in x)
                return _Estimate(value, size, max((part.roundings for part in x), default=0) + len(x) + 2, exact)
            case Op.MUL:
                return _Estimate(
                    x[0].value * x[1].value, x[0].size * x[1].size, x[0].roundings + x[1].roundings + 1, False
                )
        slack = self._slack(x[0])
        whole = self._let("q", self._floor((x[0].value - slack) / node.value))
        self._body.assign(self._sure, self._sure & whole.equals(self._floor((x[0].value + slack) / node.value)))
        if node.op is Op.FLOOR:
            return _Estimate(whole, _size(whole), 0, True)
        fraction = x[0].value / node.value - whole
        return _Estimate(fraction, x[0].size / node.value + _size(whole), x[0].roundings + 2, False)

    def _slack(self, estimate: _Estimate) -> Expr:
        """How far the true value may be, with room for the roundings of the test that uses it."""
        slack = estimate.size * ((estimate.roundings + 4) * _ROUNDING)
        if estimate.exact_on_grid:
            slack = (self._on_grid & (estimate.size < 2.0 ** (50 - _GRID_BITS))).choose(literal(0, Type.F64), slack)
        return self._let("slack", slack)

    def _test(self, node: Node) -> Expr:
        if node.op is Op.ALL:
            return reduce(Expr.__and__, map(self._test, node.arguments))
        if node.op is Op.BELOW:
            return ~self._test(node.arguments[0])
        if node not in self._tests:
            estimate = self._estimate(node)
            slack = self._slack(estimate)
            holds = self._tests[node] = self._let("holds", estimate.value >= slack)
            self._body.assign(self._sure, self._sure & (holds | (estimate.value + slack < 0)))
        return self._tests[node]

    def _choose(self, node: Node) -> _Estimate:
        body, holds = self._body, self._test(node.arguments[0])
        value, size = (body.var(name, literal(0, Type.F64)) for name in ("case", "case_size"))
        roundings = 0
        for arm, block in zip(node.arguments[1:], (body.when(holds), body.otherwise()), strict=True):
            if arm.constant != 0 or arm is node.arguments[1]:
                self._known, self._tests = self._known.new_child(), self._tests.new_child()
                with block:
                    estimate = self._estimate(arm)
                    body.assign(value, estimate.value)
                    body.assign(size, estimate.size)
                roundings = max(roundings, estimate.roundings)
                self._known, self._tests = self._known.parents, self._tests.parents
        return _Estimate(value, size, roundings, False)


def _exact(
    module: Module, name: str, inputs: tuple[Var, ...], root: Node, allowed: Node | None, unit: int | None
) -> Routine:
    """Each double is cut into a whole part and limbs of fraction, which the integer graph puts together again."""
    graph, pieces, body = Graph(), list[Expr](), Body()
    size = FRACTION_LIMBS + 1

    def joined(position: int) -> Scaled:
        terms = [(1 << LIMB * (FRACTION_LIMBS - i), graph.input(position * size + i)) for i in range(size)]
        return Scaled(graph.sum(terms), fmpq(1, 1 << LIMB * FRACTION_LIMBS))

    with body.when(~_all_below(inputs, 2.0**63)):
        body.finish(Status.OVERFLOW)
    for x in inputs:
        rest = body.var("rest", x)
        for _ in range(size):
            pieces.append(body.let("piece", rest.to(Type.I64)))
            body.assign(rest, (rest - pieces[-1].to(Type.F64)) * 2.0**LIMB)
        with body.when(rest.differs(0)):
            body.finish(Status.OVERFLOW)
    box = (INT64, *[(-(2**LIMB), 2**LIMB)] * FRACTION_LIMBS) * len(inputs)
    lowering = Lowering(graph, joined, modular=unit is not None)
    if allowed is not None:
        program = assemble(graph, lowering.numerator(allowed, 1), box)
        with body.when(emit_run(body, module, "allowed", program, pieces, False).value.equals(0)):
            body.finish(Status.INVALID)
    denominator = unit or int(lowering.scaled(root).scale.q)
    program = assemble(graph, lowering.numerator(root, denominator), box)
    _finish_as_double(body, emit_run(body, module, "low", program, pieces, False).slots, program.limbs, denominator)
    summary = "The checked value, in exact arithmetic up to one last rounding."
    return module.add(Routine(name, summary, Role.COLD, inputs, Type.STATUS, body.statements, Type.F64))


def _finish_as_double(body: Body, slots: Array, limbs: int, denominator: int) -> None:
    """Return the signed integer in the first slot, over the denominator, from its three leading limbs."""
    negative = body.let("negative", slots[limbs - 1].to(Type.I32) < 0)
    fill = body.let("fill", negative.choose(literal(-1, Type.U32), 0))
    top = body.var("top", literal(limbs, Type.U64), "the number of limbs below the sign")
    with body.repeat((top > 1) & slots[top - 1].equals(fill)):
        body.assign(top, top - 1)
    value = body.var("value", negative.choose(literal(-1, Type.F64), 0))
    bottom = body.let("bottom", (top > 3).choose(top - 3, 0))
    with body.loop("k", 1, top - bottom + 1) as k:
        body.assign(value, value * 2.0**LIMB + slots[top - k].to(Type.F64))
    nonzero = body.let("nonzero", value.differs(0))
    # The denominator may be far beyond the doubles, so whole limbs of it are cancelled one at a time.
    spare = (denominator.bit_length() - 1) // LIMB
    body.assign(value, value / float(Fraction(denominator, 1 << LIMB * spare)))
    with body.loop("k", spare, bottom):
        body.assign(value, value * 2.0**LIMB)
    if spare:
        with body.loop("k", bottom, spare):
            body.assign(value, value * 2.0**-LIMB)
    with body.when(~(_size(value) < 2.0**1023) | (nonzero & (_size(value) < 2.0**-1022))):
        body.finish(Status.OVERFLOW)
    body.finish(Status.OK, value)
