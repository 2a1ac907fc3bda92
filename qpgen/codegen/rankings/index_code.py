"""A ranking's fast rank and its inverse, written level by level.

Each level is divided on its own, so the triangle's rank is i·(i + 1)/2 + j, whose last term a compiler sees to be
linear. The inverse takes the coordinates in turn. Each is the greatest with at most the rest of the rank before it:
exact comparisons find the chamber, an estimate comes within a known distance, and a few more comparisons close that.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from math import ceil, floor, log2

from flint import fmpq

from qpgen.codegen.language.body import Body
from qpgen.codegen.language.module import Module
from qpgen.codegen.language.statements import (
    FLOATING,
    ROOT_ERRORS,
    SIGNED,
    UNSIGNED,
    Expr,
    Role,
    Root,
    Routine,
    Var,
    literal,
)
from qpgen.codegen.rankings.plans import IndexPlan, Leaf, LevelPlan, Search, Split
from qpgen.codegen.tiers.estimates import to_float
from qpgen.codegen.tiers.words import Words
from qpgen.ir.graph import Node, ordered
from qpgen.ir.ranges import analyse

Values = Mapping[str, Expr]


class IndexWriter:
    """Writes statements for the graphs of an index plan into one body, which is a vector loop's if `vectors`."""

    def __init__(self, body: Body, module: Module, plan: IndexPlan, vectors: bool = False) -> None:
        self.body, self._module, self.plan, self._bits, self._vectors = body, module, plan, plan.bits, vectors
        self._elementwise = module.target.elementwise
        self.signed, self.word = SIGNED[plan.bits], (SIGNED if self._elementwise else UNSIGNED)[plan.bits]
        self._boxes = {level: level.box(dict(zip(plan.names, plan.reach, strict=True))) for level in plan.levels}

    def _words(self, level: LevelPlan, node: Node, values: Values) -> Words:
        inputs = [values.get(name, literal(0, self.word)) for name in level.names]
        return Words(self.body, self._module, [node], inputs, self._boxes[level], self._bits, self._vectors)

    def value(self, level: LevelPlan, node: Node, values: Values) -> Expr:
        return self._words(level, node, values).word(node, self._bits)

    def holds(self, level: LevelPlan, node: Node, values: Values) -> Expr:
        return self._words(level, node, values).holds(node)

    def rank(self, values: Values) -> Expr:
        total: Expr = literal(0, self.word)
        for level in self.plan.levels:
            known = dict(values)
            if level.step_name not in known:
                known[level.step_name] = self._called(level.step_name, self.value(level, level.step, values))
            total = total.plus(self.value(level, level.count, known))
        return total

    def point(self, params: Values, index: Expr) -> list[Expr]:
        values, rest = dict(params), self.body.converted(index, self.word)
        for level in self.plan.levels:
            is_direct = level is self.plan.levels[-1] and isinstance(level.search, Leaf) and level.search.is_direct
            known = values | {level.rest_name: rest if is_direct else self._called("rest", rest)}
            step, rest = self._found(level, level.search, known) if level.search else self._bisected(level, known)
            coordinate = self.value(level, level.coordinate, values | {level.step_name: step})
            values[level.level.name] = self._called(level.level.name, coordinate)
        return [values[level.level.name].to(self.signed) for level in self.plan.levels]

    def _called(self, name: str, value: Expr) -> Expr:
        return value if isinstance(value, Var) else self.body.let(name, value)

    def _remaining(self, level: LevelPlan, count: Node, values: Values, step: Expr) -> tuple[Expr, Expr]:
        step = self._called(level.step_name, step)
        before = self.value(level, count, {**values, level.step_name: step})
        return step, values[level.rest_name] - before

    def _found(self, level: LevelPlan, search: Search, values: Values) -> tuple[Expr, Expr]:
        """The step, and the rest of the rank after it."""
        body = self.body
        if not isinstance(search, Split):
            return self._remaining(level, search.before, values, self._corrected(level, search, values))
        test = self.holds(level, search.test, values)
        if self._elementwise:
            test, sides = body.named("beyond", test), [self._found(level, side, values) for side in search[1:]]
            step, rest = (test.choose(*pair) for pair in zip(*sides, strict=True))
            return body.let(level.step_name, step), body.let("rest", rest)
        found = body.var(level.step_name, literal(0, self.word)), body.var("rest", literal(0, self.word))
        for side, block in zip(search[1:], (body.when(test), body.otherwise()), strict=True):
            with block:
                for variable, value in zip(found, self._found(level, side, values), strict=True):
                    body.assign(variable, value)
        return found

    def _is_past(self, level: LevelPlan, count: Node, values: Values, step: Expr) -> Expr:
        """Whether more than the rest of the rank comes before this step."""
        return self.value(level, count, {**values, level.step_name: step}) > values[level.rest_name]

    def _limited(self, level: LevelPlan, step: Expr, end: Node | None, side: int, values: Values) -> Expr:
        """The step, raised to a lower end for side 1, or cut to an upper end for -1."""
        if end is None:
            return step
        x, limit = (
            self.body.named("t", step.to(self.signed)),
            self.body.named("end", self.value(level, end, values).to(self.signed)),
        )
        return (x.at_least(limit) if side > 0 else x.at_most(limit)).to(self.word)

    def _corrected(self, level: LevelPlan, leaf: Leaf, values: Values) -> Expr:
        body, guess, window = self.body, self.value(level, leaf.start, values), 1
        if leaf.estimate and leaf.radicand:
            guess, window = self._by_root(level, leaf, guess, values)
        elif leaf.estimate:
            window += int(leaf.estimate.above)
        if leaf.is_walled or window > 2:
            guess = self._limited(level, guess, leaf.high, -1, values)
        for power in reversed(range((window - 1).bit_length())):
            guess = body.named("guess", guess)
            if not power:
                return guess - self._is_past(level, leaf.before, values, guess).to(self.word)
            probe = body.named("probe", self._limited(level, guess - (2**power - 1), leaf.low, 1, values))
            guess = self._is_past(level, leaf.before, values, probe).choose(probe - 1, guess)
        return guess

    def _by_root(self, level: LevelPlan, leaf: Leaf, start: Expr, values: Values) -> tuple[Expr, int]:
        """A step that is not below the wanted one, and how many values that may then have."""
        found, radicand, real = leaf.estimate, leaf.radicand, FLOATING[self._bits]
        assert found and radicand
        most = max(analyse(ordered([radicand]), self._boxes[level])[radicand][1], 1)
        # The root's own error, and that of the few roundings around it, for the largest root that there can be.
        largest = int((most / found.leading).ceil().root(found.degree)) + 2 + int(abs(found.below) + found.above)
        slack = fmpq(ceil(64 * largest * 1.75 * ROOT_ERRORS[self._bits, found.degree == 2]), 64)
        top = self.body.named("t", self.value(level, radicand, values).to(self.signed)).at_least(1).to(real)
        top = top if found.leading == 1 else top * to_float(1 / found.leading)
        root = self._root(top, found.degree, log2(largest / to_float(slack)) + 2)
        window = int((found.below + found.above + 2 * slack).floor()) + 2
        if found.direction > 0:
            steps = _shifted(root, found.below + slack).to(self.signed).to(self.word)
            return steps + int(leaf.start.constant) if leaf.start.constant is not None else start + steps, window
        bias = int(found.above.ceil()) + 1  # a conversion rounds towards zero
        return start + bias - _shifted(root, bias - found.above - slack).to(self.signed).to(self.word), window

    def _root(self, x: Expr, degree: int, good_bits: float) -> Expr:
        if degree == 2 or self._elementwise:
            return Root(x.type, x, degree)
        error, steps = 0.045, 0
        while degree * error > 2**-good_bits:
            error, steps = (degree + 1) / 2 * error**2 * (1 + error) ** degree, steps + 1
        return self._module.shared(
            f"root{degree}_{x.type.value}_{steps}", partial(_radical, self._bits, degree, steps)
        )(x)

    def _bisected(self, level: LevelPlan, values: Values) -> tuple[Expr, Expr]:
        body, (least, most) = self.body, self._boxes[level][level.names.index(level.step_name)]
        low, high = (
            body.var(name, self._limited(level, literal(limit, self.word), end, side, values))
            for name, limit, end, side in (("low", least, level.low, 1), ("high", most - 1, level.high, -1))
        )
        with body.repeat(low.to(self.signed) < high.to(self.signed), (most - least).bit_length()):
            middle = body.let("middle", high - ((high - low) >> 1))
            is_past = body.let("past", self._is_past(level, level.count, values, middle))
            body.assign(low, is_past.choose(low, middle))
            body.assign(high, is_past.choose(middle - 1, high))
        return self._remaining(level, level.count, values, low)


def _shifted(x: Expr, by: fmpq) -> Expr:
    return x - to_float(-by) if by < 0 else x + to_float(by)


def _radical(bits: int, degree: int, steps: int, name: str) -> Routine:
    """The bits of a number are about linear in its logarithm, which gives y = x^(-1/degree) within 4.5%.

    Newton's step for that needs no division and squares the error, and the root is x·y^(degree - 1).
    """
    body, x, (bias, places) = Body(), Var(FLOATING[bits], "x"), (1023, 52) if bits == 64 else (127, 23)
    start = literal(floor((1 + 1 / degree) * (bias - 0.045) * 2**places), UNSIGNED[bits])
    y = body.let("y", (start - (x.bits() >> bits // 2) * (2 ** (bits // 2) // degree)).bits())
    share = body.let("share", x * (1 / degree))
    for _ in range(steps):
        y = body.let("y", y * (literal(1 + 1 / degree, x.type) - _times_power(body, share, y, degree)))
    body.finish(_times_power(body, x, y, degree - 1))
    summary = f"The root of degree {degree} of a positive number, by Newton's method."
    return Routine(name, summary, Role.COMPANION, (x,), x.type, body.statements)


def _times_power(body: Body, x: Expr, y: Expr, exponent: int) -> Expr:
    while exponent > 3:
        x, y, exponent = x * y if exponent % 2 else x, body.named("square", y * y), exponent // 2
    return (x * y, x * (y * y), x * y * (y * y))[exponent - 1]
