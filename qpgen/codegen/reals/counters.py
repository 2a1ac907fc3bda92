"""Counters with real parameters: doubles in, doubles out, and every jump in its exact place.

`rounding` gives the exact floors of a few linear forms, from which all steps and walls follow in integers. A count is
then the wide tier on those. Any other sum is estimated as a polynomial in the parameters and in fractional parts,
which cancels little. A row whose error bound is too large goes, as exact binary fractions, to the multi-word tier. For
a large graph, where that is slow, such rows are first tried together in double-doubles.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from functools import reduce

from flint import fmpq

from qpgen.codegen.interpreters import multiword
from qpgen.codegen.interpreters.table_driven import Lane, Row, TableDriven
from qpgen.codegen.interpreters.vectorised import Arithmetic
from qpgen.codegen.language.body import Body
from qpgen.codegen.language.module import Module
from qpgen.codegen.language.statements import Expr, Role, Routine, Status, Type, Var, literal
from qpgen.codegen.reals.exact_floors import Rounded, is_whole, rounded, size_bits
from qpgen.codegen.tiers.batches import Fill, add_batch, by_rows
from qpgen.codegen.tiers.estimates import Estimate, Estimates, absolute, error_factor
from qpgen.codegen.tiers.wide import recovered
from qpgen.codegen.tiers.words import Words, is_straight
from qpgen.ir.boxes import estimate_bits, smallest_term
from qpgen.ir.graph import Box, Graph, Op, ordered
from qpgen.ir.lowering import Lowering, Scaled, unshifted
from qpgen.ir.pipeline import Planned

ERROR_BITS = 36
"""The relative error is below 2^-ERROR_BITS."""
FRACTION_BITS = 128
"""The multi-word tier takes multiples of 2^-FRACTION_BITS that are smaller than 2^63."""

_UNSURE = literal(2.0**1023, Type.F64)
_POWER_BITS = 46  # three powers of two, each up to this, take a mantissa from 2^-128 to 2^63


def add_real_counter(module: Module, name: str, planned: Planned) -> None:
    """Add `name`, `name`_checked and `name`_batch."""
    inputs = tuple(Var(Type.F64, param, from_user=True) for param in planned.function.params)
    exact = _exact(module, f"{name}_exact", inputs, planned)
    quick, fill = _QuickTier(module, inputs, planned).add(f"{name}_quick") if inputs else (None, None)
    body = Body()
    if quick is not None:
        with body.when((value := body.let("quick", quick(*inputs))).differs(_UNSURE)):
            body.finish(Status.OK, value)
    body.finish(*body.attempt("value", exact, *inputs))
    summary = "The value and status 0. The status is 1 if an input or the value is out of range, 2 if ruled out."
    checked = Routine(f"{name}_checked", summary, Role.PUBLIC, inputs, Type.STATUS, body.statements, Type.F64)
    body, summary = Body(), f"The value, or NaN where {checked.name} fails."
    status, value = body.attempt("value", module.add(checked), *inputs)
    body.finish(status.equals(Status.OK).choose(value, float("nan")))
    module.add(Routine(name, summary, Role.PUBLIC, inputs, Type.F64, body.statements))
    add_batch(module, name, exact, fill, _UNSURE)


class _QuickTier:
    def __init__(self, module: Module, inputs: tuple[Var, ...], planned: Planned) -> None:
        self._module, self._inputs, self._forms = module, inputs, planned.builder.real_forms
        root, size = planned.fast.vector, len(inputs)
        read = {x.value for x in ordered(filter(None, (root, planned.allowed))) if x.op is Op.INPUT}
        self._used = {(position - size) // 2 for position in read if position >= size}
        real = [*range(size), *range(size + 1, size + 2 * len(self._forms), 2)]
        self._unit = planned.function.denominator if read.isdisjoint(real) else None
        """If the value times this is an integer function of the floors, it is computed as one."""
        lowering = Lowering(Graph(), clearing=self._unit is not None)
        self._reals = {} if self._unit else {position: lowering.graph.input(position) for position in real}
        self._allowed = planned.allowed and lowering.numerator(planned.allowed, 1)
        self._root, self._shift = unshifted(lowering.numerator(root, self._unit or 1))
        self._rational = all(is_whole(self._forms[k]) for k in self._used)
        self._gap = 0.0
        """At whole parameters, no value is between 0 and this."""
        if self._rational and not self._unit:
            self._gap = 0.5 ** int(Lowering(Graph(), modular=False).scaled(root).scale.q).bit_length()

    def _box(self, bits: int) -> Box:
        box = [(-(2**bits), 2**bits)] * len(self._inputs)
        for form in self._forms:
            reach = int(sum(map(abs, form.weights)) * 2**bits + abs(form.constant) + 2)
            box += (-reach, reach), (0, 1)
        return tuple(box)

    def add(self, name: str) -> tuple[Routine | None, Fill | None]:
        roots = [root for root in (self._allowed, self._root) if root is not None]
        straight = is_straight(roots, self._module.target.budget // 5)
        bits = estimate_bits(self._root, self._allowed, self._box, 64 if straight else 51, self._reals.values())
        bits = min(bits, 50 - max(high for _, high in self._box(0)).bit_length())
        tiny = any(0 < abs(a) * 2**500 < 1 for form in self._forms for a in (*form.weights, form.constant))
        if bits < 4 or tiny or smallest_term(self._root, self._reals.values()) < -900 or (self._unit or 1) > 2**60:
            return None, None
        if straight:
            routine = self._straight(name, bits)
            return routine, by_rows(routine)

        def prepare(body: Body, row: Sequence[Expr]) -> Row:
            inputs, usable, fractions, tails = self._rounded(body, row, bits)
            return Row([*inputs, fractions.equals(0).to(Type.I64)], usable, tails)

        def conclude(body: Body, lane: Lane) -> tuple[Expr, Expr]:
            return self._concluded(body, lane.word, lane.estimate, lane.extra > 0, lane.factor)

        tier = TableDriven(self._root, self._allowed, self._box(bits), self._reals.values(), prepare, conclude, _UNSURE)
        passes = [Arithmetic.WORDS] if self._unit else [Arithmetic.DOUBLES, *[Arithmetic.TAILS] * self._rational]
        return tier.add(self._module, name, self._inputs, passes)

    def _rounded(self, body: Body, row: Sequence[Expr], bits: int) -> Rounded:
        return rounded(body, row, self._forms, self._used, bits)

    def _straight(self, name: str, bits: int) -> Routine:
        body, roots = Body(), [self._allowed, self._root]
        inputs, usable, fractions, _ = self._rounded(body, self._inputs, bits)
        floors = [x if isinstance(x, Var) else Var(Type.I64, "unused") for x in inputs]
        words = Words(body, self._module, roots, floors, self._box(bits), lanes=True, reals=self._reals.values())
        reals = {node: x for position, node in self._reals.items() if isinstance(x := inputs[position], Estimate)}
        low = body.named("t", words.word(self._root, 64)) if self._unit else None
        estimate = Estimates(body, words, reals).of(self._root)
        sure, value = self._concluded(
            body, low, estimate, fractions.equals(0), error_factor(self._root, any_order=True)
        )
        if self._allowed is not None:
            sure &= words.signed(self._allowed, 64).differs(0)
        body.finish((usable & sure).choose(value, _UNSURE))
        summary = "The value from exact floors and an error bound; 2^1023 if they do not settle it."
        return self._module.add(Routine(name, summary, Role.INLINE, self._inputs, Type.F64, body.statements))

    def _concluded(
        self, body: Body, low: Expr | None, estimate: Estimate, whole: Expr, factor: float
    ) -> tuple[Expr, Expr]:
        """Whether the value is certain, and the value. `whole` says that the parameters are."""
        value, size = estimate = Estimate(body.named("x", estimate.value), body.named("size", estimate.size))
        close = body.let("close", size * (factor * (2**ERROR_BITS + 2**22)) <= absolute(value))
        if low is None or self._unit is None:
            zero = body.let("zero", whole & (absolute(value) + size * factor < self._gap / 2))
            return close | zero, body.named("x", zero.choose(literal(0, Type.F64), value))
        fits, numerator = recovered(body, low, estimate, factor, self._shift)
        exact, rough = body.named("x", numerator.to(Type.F64)), body.named("x", value * 2.0**-self._shift)
        best = body.named("x", fits.choose(exact, rough))
        return fits | close, best if self._unit == 1 else body.named("x", best / self._unit)


def _exact(module: Module, name: str, inputs: tuple[Var, ...], planned: Planned) -> Routine:
    graph, body, unit = Graph(), Body(), planned.function.denominator
    pieces = [piece for x in inputs for piece in _as_product(body, x)]

    def lowered_input(position: int) -> Scaled:
        if position >= len(inputs):
            return lowering.scaled(planned.builder.meaning(position))
        factors = (graph.input(4 * position + i) for i in range(4))
        return Scaled(reduce(graph.mul, factors), fmpq(1, 2**FRACTION_BITS))

    lowering, root = Lowering(graph, lowered_input, modular=unit is not None), planned.general.compact
    denominator = unit or int(lowering.scaled(root).scale.q)
    roots = [lowering.numerator(*pair) for pair in ((planned.allowed, 1), (root, denominator)) if pair[0] is not None]  # type: ignore[arg-type]
    box = ((-(2**53), 2**53), *[(1, 2**_POWER_BITS)] * 3) * len(inputs)
    *allowed, number = multiword.run(body, module, roots, pieces, box)
    for precondition in allowed:
        with body.when(precondition.length.equals(0)):
            body.finish(Status.INVALID)
    _finish_as_double(body, number, denominator)
    summary = "The checked value, in exact arithmetic up to one last rounding."
    return module.add(Routine(name, summary, Role.COLD, inputs, Type.STATUS, body.statements, Type.F64))


def _as_product(body: Body, x: Var) -> list[Expr]:
    """x · 2^128 as a mantissa and three powers of two. The statements return if there is no such thing."""
    size, one = body.named("size", size_bits(x)), literal(1, Type.U64)
    exponent = body.named("exponent", (size >> 52).to(Type.I64) - (1075 - FRACTION_BITS))
    lost = body.named("lost", (literal(0, Type.I64) - exponent).at_least(0).at_most(53).to(Type.U64))
    mantissa = body.named("mantissa", size.equals(0).choose(size, (size & (2**52 - 1)) | 2**52))
    with body.when((size >= size_bits(2.0**63)) | (mantissa & ((one << lost) - 1)).differs(0)):
        body.finish(Status.OVERFLOW)
    kept = body.named("kept", (mantissa >> lost).to(Type.I64))
    shifts = ((exponent - i * _POWER_BITS if i else exponent).at_least(0).at_most(_POWER_BITS) for i in range(3))
    signed = size.equals(x.bits()).choose(kept, literal(0, Type.I64) - kept)
    return [signed, *((one << body.named("shift", shift).to(Type.U64)).to(Type.I64) for shift in shifts)]


def _finish_as_double(body: Body, number: multiword.Number, denominator: int) -> None:
    """Return the number over the denominator, from its four leading digits."""
    base, top = 2.0**multiword.DIGIT, body.let("top", number.length)
    value, bottom = body.var("value", literal(0, Type.F64)), body.let("bottom", top.at_least(4) - 4)
    with body.loop("k", 1, top - bottom + 1) as k:
        body.assign(value, value * base + number.digit(top - k).to(Type.F64))
    # The denominator may be far beyond the doubles, so whole digits of it are cancelled one at a time.
    spare = (denominator.bit_length() - 1) // multiword.DIGIT
    body.assign(value, value / float(Fraction(denominator, 1 << multiword.DIGIT * spare)))
    with body.loop("k", spare, bottom):
        body.assign(value, value * base)
    if spare:
        with body.loop("k", bottom, spare):
            body.assign(value, value * (1 / base))
    size = body.let("size", size_bits(value))
    with body.when((size >= size_bits(2.0**1023)) | (top.differs(0) & (size < size_bits(2.0**-1022)))):
        body.finish(Status.OVERFLOW)
    body.finish(Status.OK, value)
