"""Guesses the next coordinate of a point from its rank, in doubles. Whoever uses a guess checks it exactly.

On each chamber, the count of earlier points is a polynomial in the coordinate x, once the fractional parts that hold x
are replaced by their means. The guess is the least x, in any chamber, at which that polynomial passes the rank.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

from flint import fmpq

from qpgen.codegen.language.body import Body
from qpgen.codegen.language.statements import Expr, Literal, Type, literal
from qpgen.codegen.tiers.estimates import Estimates, absolute
from qpgen.codegen.tiers.words import Words
from qpgen.ir.building import Builder, Style
from qpgen.ir.graph import Graph, Node, Op
from qpgen.ir.lowering import Lowering
from qpgen.quasipoly.affine import Affine, Derived, Fract, floor, nested_atoms
from qpgen.quasipoly.formula import Cell
from qpgen.quasipoly.periods import shift_period
from qpgen.quasipoly.polynomial import NOTHING, Polynomial

NOWHERE = 2**55

_MOST_DEGREE = 6
_FAR, _NEAR_ZERO = 2.0**62, 2.0**-40


class _Piece(NamedTuple):
    coefficients: list[Node]
    """Of the powers of x, constant first."""
    lower: list[Node]
    upper: list[Node]
    test: Node
    """The conditions without x."""


class RootEstimate:
    """The graphs for one coordinate, whose name comes last among the builder's parameters."""

    def __init__(self, cells: Sequence[Cell], builder: Builder, x: str) -> None:
        self._cells = cells
        self._x, self._builder, self._lowering = x, builder, Lowering(Graph(), clearing=False)
        atoms = [a for conditions, p in cells for a in (*p.atoms(), *(b for c in conditions for b in c.form.terms))]
        self._moving = [atom for atom in nested_atoms(atoms) if x in nested_atoms([atom])]
        self._pieces = [self._piece(cell) for cell in cells]
        degree = max((len(piece.coefficients) - 1 for piece in self._pieces), default=0)
        self.possible = degree <= _MOST_DEGREE and not any(isinstance(atom, Derived) for atom in self._moving)
        self.period = shift_period(self._moving, x)
        self.probes = 2 if self.period == 1 else min((self.period + 2).bit_length(), 4 if degree > 1 else 7)
        """How many exact comparisons settle x. They search 2^probes - 2 values around the guess."""
        nodes = [node for piece in self._pieces for node in (*piece.coefficients, *piece.lower, *piece.upper)]
        graph = self._lowering.graph
        picks = [graph.node(Op.PICK, (piece.test, piece.test, piece.test)) for piece in self._pieces]
        self.root = reduce(
            lambda a, b: graph.node(Op.PICK, (graph.constant(0), a, b)), nodes + picks, graph.constant(0)
        )
        """A graph that holds all of them, for range analysis."""

    def solution(self) -> Node | None:
        """x itself as an integer graph, if the count rises by one at each step, as in a last coordinate without gaps.

        The input for x holds the rank instead. The graph gives at least NOWHERE - 1 if there is no such point.
        """
        builder, graph, x = self._builder, self._builder.graph, self._x
        best, rank = graph.constant(NOWHERE), builder.atom(x)
        if self._moving != [x]:
            return None
        for conditions, polynomial in self._cells:
            rest = polynomial.select(lambda monomial: x not in dict(monomial))
            rises = polynomial != rest
            if rises and polynomial - rest != Polynomial.of(Affine.of(x)):
                return None
            excess = graph.sum([(1, rank), (-1, builder.polynomial(rest, Style.FLOORS))], 1)
            first, checks = (excess, []) if rises else (None, [graph.scale(-1, excess)])
            halves = [half.form for c in conditions if x in c.form.terms for half in c.tightened().inequalities()]
            ends = [(f.terms[x], builder.form(floor(f.without([x]) / abs(f.terms[x]), True))) for f in halves]
            for low in (graph.scale(-1, end) for slope, end in ends if slope > 0):
                first = low if first is None else graph.pick(graph.sum([(1, first), (-1, low)]), first, low)
            if first is None:
                return None
            checks += [graph.sum([(1, high), (-1, first)]) for high in (best, *(e for slope, e in ends if slope < 0))]
            checks.append(builder.test(c for c in conditions if x not in c.form.terms))
            best = graph.pick(graph.all(checks), first, best)
        return Lowering(Graph()).numerator(graph.sum([(1, best)], -1), 1)

    def _smooth(self, polynomial: Polynomial) -> list[Polynomial]:
        def mean(atom: str) -> Affine | None:
            if isinstance(atom, Fract) and self._x in nested_atoms([atom]):
                return Affine({}, atom.argument.denominator - 1, 2 * atom.argument.denominator)
            return None

        by_power = {
            sum(e for _, e in m): c for m, c in polynomial.in_fracts().replace(mean).collect(self._x.__eq__).items()
        }
        return [by_power.get(power, NOTHING) for power in range(max(by_power, default=0) + 1)]

    def _node(self, polynomial: Polynomial) -> Node:
        return self._lowering.scaled(self._builder.polynomial(polynomial, Style.REMAINDERS)).node

    def _piece(self, cell: Cell) -> _Piece:
        fixed = [c for c in cell.conditions if self._x not in nested_atoms(c.form.terms)]
        lower, upper = list[Node](), list[Node]()
        for form, _ in (half for c in cell.conditions if c not in fixed for half in c.tightened().inequalities()):
            offset, *slopes = self._smooth(Polynomial.of(form))
            if slopes and (slope := slopes[0].as_number()):
                (lower if slope > 0 else upper).append(self._node(offset.scaled(fmpq(-1) / slope)))
        test = self._lowering.scaled(self._builder.test(fixed)).node
        return _Piece([self._node(p) for p in self._smooth(cell.polynomial)], lower, upper, test)

    def write(self, body: Body, words: Words, rest: Expr, steps: int) -> Expr:
        """A double whose floor is about x. Square roots take this many Newton steps."""
        estimates, best = Estimates(body, words), _number(_FAR)
        for piece in self._pieces:
            c, *others = (body.named("x", estimates.of(node).value) for node in piece.coefficients)
            x = body.named("root", _root(body, others, body.named("excess", rest - c), steps))
            for node in piece.lower:
                x = body.named("root", x.at_least(body.named("bound", estimates.of(node).value - 0.5)))
            checks = [x < estimates.of(node).value + 0.25 for node in piece.upper]
            checks += [words.signed(piece.test, 64) >= 0] if piece.test.constant is None else []
            best = body.named("best", reduce(Expr.__and__, checks, x < best).choose(x, best))
        return best


def _number(value: float) -> Expr:
    return literal(value, Type.F64)


def _ratio(body: Body, top: Expr, bottom: Expr) -> Expr:
    """top / bottom, for a bottom that should be positive."""
    if isinstance(bottom, Literal):
        return top * (1 / max(bottom.value, _NEAR_ZERO))
    return top / body.named("slope", body.named("x", bottom).at_least(_NEAR_ZERO))


def _root(body: Body, a: list[Expr], excess: Expr, steps: int) -> Expr:
    """Where a[0]·x + a[1]·x² + ... rises through `excess`."""
    if not a:
        return (excess < -0.5).choose(_number(-_FAR), _FAR)
    if len(a) == 1:
        return _ratio(body, excess, a[0])
    if len(a) > 2:
        return _by_newton(body, a, excess)
    square = body.named("square", a[0] * a[0] + a[1] * 4 * excess)
    root = _radical(body, body.named("x", square.at_least(_NEAR_ZERO)), 2, steps)
    if isinstance(a[1], Literal):
        x = body.named("root", (root - a[0]) * (0.5 / a[1].value))
        return x if a[1].value > 0 else (square < 0).choose(_number(_FAR), x)
    # One of the two ways to write the root always has a divisor clear of zero.
    rising = a[0] > 0
    top, bottom = (body.named("x", x) for x in (excess * 2, root + a[0]))
    other_top, other_bottom = (body.named("x", x) for x in (root - a[0], a[1] * 2))
    return _ratio(body, rising.choose(top, other_top), rising.choose(bottom, other_bottom))


def _by_newton(body: Body, a: list[Expr], excess: Expr) -> Expr:
    """About the mean of the roots, the leading term or the linear one dominates and gives a start."""
    degree, coefficients = len(a), [_number(0) - excess, *a]
    sign = body.named("sign", (a[-1] < 0).choose(_number(-1), 1))
    inverse = body.named(
        "inverse",
        _ratio(body, _number(1), absolute(a[-1]) if not isinstance(a[-1], Literal) else _number(abs(a[-1].value))),
    )
    centre = body.named("centre", a[-2] * inverse * sign * (-1 / degree))
    value, slope = _horner(body, coefficients, centre)
    reach = _radical(body, body.named("x", absolute(value) * inverse + _NEAR_ZERO), degree, 2)
    linear = body.named("x", _ratio(body, absolute(value), slope))
    reach = body.named("reach", ((linear < reach) | ((sign < 0) & (slope > 0))).choose(linear, reach))
    side = (value > 0).choose(_number(-1), 1) if degree % 2 else sign
    x = body.named("root", centre + reach * body.named("side", side))
    for _ in range(degree):
        x = body.named("root", body.named("root", x.at_most(2.0**50)).at_least(-(2.0**50)))
        value, slope = _horner(body, coefficients, x)
        x = body.named("root", x - _ratio(body, value, slope))
    return x


def _horner(body: Body, coefficients: list[Expr], x: Expr) -> tuple[Expr, Expr]:
    """A polynomial's value and slope."""
    value, slope = body.named("x", coefficients[-1] * x + coefficients[-2]), coefficients[-1]
    for coefficient in reversed(coefficients[:-2]):
        value, slope = body.named("x", value * x + coefficient), body.named("slope", slope * x + value)
    return value, slope


def _radical(body: Body, x: Expr, degree: int, steps: int) -> Expr:
    """The root of a positive x, without a library or a division.

    A double's bits are about linear in its logarithm, which gives y = x^(-1/degree) within 6%. Newton's step for that
    squares the error, and the root is x·y^(degree - 1).
    """
    start = literal(int((1 + 1 / degree) * (1023 - 0.045) * 2**52), Type.U64)
    y = body.named("y", (start - (x.bits() >> 1 if degree == 2 else (x.bits() >> 32) * (2**32 // degree))).bits())
    share = body.named("x", x * (1 / degree))
    for _ in range(steps):
        y = body.named("y", y * (_number(1 + 1 / degree) - reduce(Expr.__mul__, [y] * degree, share)))
    return body.named("root", reduce(Expr.__mul__, [y] * (degree - 1), x))
