"""Lowers a rational graph to an integer one.

Every node becomes an integer node times a positive rational scale. Floors become integer floor divisions, fractional
parts become remainders, and the scale that reaches the root becomes one exact division.

Sums, products and exact divisions by odd numbers are all right modulo 2^w, so machine words may wrap in them.
Only conditions, the arguments of floors and the result need their true values.
"""

from __future__ import annotations

from collections.abc import Callable
from math import gcd, lcm
from typing import NamedTuple

from flint import fmpq

from qpgen.control import current
from qpgen.ir.graph import Bound, Graph, Node, Op, Rational, ordered

# A sum whose common denominator has a longer odd part keeps odd denominators in its weights. They too have inverses
# modulo 2^w, and a sum over thousands of cones would otherwise need constants of thousands of words.
_MOST_ODD_BITS = 64


class Scaled(NamedTuple):
    node: Node
    scale: fmpq


def odd_part(number: int) -> int:
    return number // (number & -number)


def unshifted(root: Node) -> tuple[Node, int]:
    """For a node from `Lowering.numerator`: 2^s times it, which words get right modulo 2^w, and s."""
    if root.op is Op.FLOOR and root.arguments[0].op is Op.EXACT:
        return root.arguments[0], int(root.value).bit_length() - 1
    return root, 0


class Lowering:
    """`inputs` gives the integer form of each input. `modular` promises that roots have known denominators.

    Unless `clearing`, sums keep their rational weights, which suits doubles.
    """

    def __init__(
        self, graph: Graph, inputs: Callable[[int], Scaled] | None = None, modular: bool = True, clearing: bool = True
    ) -> None:
        self.graph, self._modular, self._clearing = graph, modular, clearing
        self._inputs = inputs or (lambda position: Scaled(graph.input(position), fmpq(1)))
        self._lowered: dict[Node, Scaled] = {}

    def scaled(self, root: Node) -> Scaled:
        job = current()
        for node in ordered([root], self._lowered):
            job.checkpoint()
            lowered = self._lowered[node] = self._lower(node, [self._lowered[x] for x in node.arguments])
            lowered.node.label = lowered.node.label or node.label
        return self._lowered[root]

    def numerator(self, root: Node, denominator: int) -> Node:
        """denominator · root, which the caller knows to be an integer."""
        node, scale = self.scaled(root)
        scale *= denominator
        if node.constant is not None and (value := scale * node.constant).q == 1:
            return self.graph.constant(value)
        odd = odd_part(int(scale.q))
        node = self.graph.node(Op.EXACT, (self.graph.scale(int(scale.p), node),), odd)
        return node if scale.q == odd else self.graph.floor(node, int(scale.q) // odd)

    def _lower(self, node: Node, x: list[Scaled]) -> Scaled:
        graph, one = self.graph, fmpq(1)
        match node.op:
            case Op.INPUT:
                return self._inputs(node.value)
            case Op.SUM:
                return self._sum(node, x)
            case Op.MUL:
                return Scaled(graph.mul(x[0].node, x[1].node), x[0].scale * x[1].scale)
            case Op.FLOOR | Op.FRACT:
                # floor(x·p/q) is an integer division, and {x·p/q} is its remainder over q.
                ratio = x[0].scale / node.value
                top, divisor = graph.scale(int(ratio.p), x[0].node), int(ratio.q)
                quotient = top if divisor == 1 else graph.floor(top, divisor)
                if node.op is Op.FLOOR:
                    return Scaled(quotient, one)
                return Scaled(graph.node(Op.REMAINDER, (top, quotient), divisor), fmpq(1, divisor))
            case Op.QUOTIENT | Op.FLOOR_SUM:
                arguments = tuple(graph.scale(part.scale, part.node) for part in x)
                return Scaled(graph.node(node.op, arguments, node.value), one)
            case Op.BELOW:  # x < 0 is -x - 1 >= 0
                return Scaled(graph.sum([(-1, x[0].node)], -1), one)
            case Op.ALL:  # a positive scale keeps the sign
                return Scaled(graph.all(part.node for part in x), one)
            case Op.PICK:
                common = self._common([arm.scale for arm in x[1:] if arm.node.constant != 0])
                then, otherwise = (graph.scale(arm.scale / common, arm.node) for arm in x[1:])
                return Scaled(graph.pick(x[0].node, then, otherwise), common)
            case Op.TABLE:
                return Scaled(graph.node(Op.TABLE, (graph.scale(x[0].scale, x[0].node),), node.value), one)
            case Op.BOUNDED:
                bound = Bound(node.value.ends, node.value.scale / x[0].scale)
                return Scaled(graph.node(Op.BOUNDED, (x[0].node,), bound), x[0].scale)
        raise AssertionError(f"{node.op} is already lowered")

    def _sum(self, node: Node, x: list[Scaled]) -> Scaled:
        weights = [weight * part.scale for weight, part in zip(node.value.weights, x, strict=True)]
        constant = node.value.constant
        common = self._common([*weights, constant] if constant else weights)
        terms = [(weight / common, part.node) for weight, part in zip(weights, x, strict=True)]
        return Scaled(self.graph.sum(terms, constant / common), common)

    def _common(self, numbers: list[Rational]) -> fmpq:
        """A scale of which the numbers are whole multiples, or failing that multiples with odd denominators."""
        if not self._clearing:
            return fmpq(1)
        denominators = [int(number.denominator) for number in numbers]
        common = 1
        for denominator in denominators:
            common = lcm(common, denominator)
            if (
                self._modular
                and len(numbers) > 1
                and self._too_long(common, max(denominators) if len(numbers) < 64 else 1)
            ):
                return fmpq(1, max(d // odd_part(d) for d in denominators))
        return fmpq(gcd(*(int(number.numerator) for number in numbers)) or 1, common)

    @staticmethod
    def _too_long(common: int, largest: int) -> bool:
        return odd_part(common).bit_length() > _MOST_ODD_BITS + largest.bit_length()
