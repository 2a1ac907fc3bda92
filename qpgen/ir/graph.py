"""The expression graph: exact arithmetic on shared nodes, its reference interpreter and its text dump.

A graph starts out over the rationals, with `floor` and `fract`. `lowering` turns it into one over the integers.
There is no boolean type: a node used as a condition is true when it is not negative.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from enum import Enum
from operator import attrgetter
from typing import Any, NamedTuple, TypeAlias

from flint import fmpq

from qpgen.quasipoly.floor_sums import EUCLID_SUMS
from qpgen.quasipoly.numbers import floor_quotient

Rational: TypeAlias = Any
"""An `int` or an `fmpq`."""


class Op(Enum):
    INPUT = "input"
    """Parameter number `value`."""
    SUM = "sum"
    """Σ weight · argument + constant, with `value` a `Weights`. Without arguments it is a constant."""
    MUL = "mul"
    FLOOR = "floor"
    """floor(argument / value), for a positive integer `value`."""
    QUOTIENT = "quotient"
    """floor(arguments[0] / arguments[1]) of integers, and 0 where the second is not positive."""
    FLOOR_SUM = "floor_sum"
    """For integers (n, a, b, m) and q = floor((a·i + b)/m): the sum of q, of 2·i·q or of q² over 0 <= i < n, as `value`
    is 0, 1 or 2. It is 0 unless n and m are positive."""
    FRACT = "fract"
    """The fractional part of argument / value. Only before lowering."""
    BELOW = "below"
    """A condition that is true when the argument is negative. Only before lowering."""
    REMAINDER = "remainder"
    """arguments[0] - value · arguments[1], where the second is the floor of the first over `value`."""
    EXACT = "exact"
    """argument / value, for an odd `value`, where that is known to be an integer."""
    ALL = "all"
    """A condition that is true when all arguments are. On integers it is their bitwise or."""
    PICK = "pick"
    """arguments[1] if arguments[0] is true, else arguments[2]. Both are computed, and there is no branch."""
    TABLE = "table"
    """value[argument]."""
    BOUNDED = "bounded"
    """The argument, which is known to be within the `Bound` in `value` wherever it matters."""

    __hash__ = object.__hash__


class Weights(NamedTuple):
    weights: tuple[Rational, ...]
    constant: Rational


Interval: TypeAlias = tuple[int, int]
Box: TypeAlias = tuple[Interval, ...]
"""An interval for each input."""


class Bound(NamedTuple):
    """What is known of a value beyond what intervals can see: it is within `scale` times these ends."""

    ends: Callable[[Box], tuple[Rational | None, Rational | None]]
    scale: Rational = 1


class Node:
    __slots__ = ("arguments", "constant", "label", "number", "op", "value")

    def __init__(self, op: Op, arguments: tuple[Node, ...], value: Any, number: int) -> None:
        self.op, self.arguments, self.value, self.number = op, arguments, value, number
        self.label = ""
        """What the node means in the user's terms; it becomes a comment."""
        self.constant: Rational | None = value.constant if op is Op.SUM and not arguments else None


_NUMBER = attrgetter("number")


def _plain(x: Rational) -> Rational:
    return x if type(x) is int or x.denominator != 1 else int(x.numerator)


def _key(x: Rational) -> Any:
    return x if type(x) is int else (int(x.p), int(x.q))  # far quicker to hash than an fmpq


class Graph:
    """Makes nodes, folds constants, and hands back the existing node for an expression it has seen."""

    def __init__(self) -> None:
        self._nodes: dict[tuple[Any, ...], Node] = {}

    def node(self, op: Op, arguments: tuple[Node, ...], value: Any = None, key: Any = None) -> Node:
        signature = op, arguments, value if key is None else key
        if (node := self._nodes.get(signature)) is None:
            node = self._nodes[signature] = Node(op, arguments, value, len(self._nodes))
        return node

    def input(self, position: int) -> Node:
        return self.node(Op.INPUT, (), position)

    def constant(self, value: Rational) -> Node:
        return self.sum((), value)

    def sum(self, terms: Iterable[tuple[Rational, Node]], constant: Rational = 0) -> Node:
        merged: dict[Node, Rational] = {}
        for weight, node in terms:
            if node.op is Op.SUM and len(node.arguments) < 2:  # w·(v·x + c) = (wv)·x + wc
                constant += weight * node.value.constant
                if not node.arguments:
                    continue
                weight, node = weight * node.value.weights[0], node.arguments[0]
            merged[node] = merged[node] + weight if node in merged else weight
        nodes = tuple(sorted([node for node, weight in merged.items() if weight], key=_NUMBER))
        weights, constant = tuple([_plain(merged[node]) for node in nodes]), _plain(constant)
        if weights == (1,) and not constant:
            return nodes[0]
        return self.node(Op.SUM, nodes, Weights(weights, constant), (_key(constant), *map(_key, weights)))

    def scale(self, factor: Rational, node: Node) -> Node:
        return node if factor == 1 else self.sum([(factor, node)])

    def mul(self, left: Node, right: Node) -> Node:
        for factor, other in ((left.constant, right), (right.constant, left)):
            if factor is not None:
                return self.scale(factor, other)
        return self.node(Op.MUL, (left, right) if left.number <= right.number else (right, left))

    def floor(self, node: Node, divisor: int) -> Node:
        if node.constant is not None:
            return self.constant(floor_quotient(node.constant, divisor))
        return self.node(Op.FLOOR, (node,), divisor)

    def all(self, conditions: Iterable[Node]) -> Node:
        flat = {x: None for node in conditions for x in (node.arguments if node.op is Op.ALL else (node,))}
        if any(node.constant is not None and node.constant < 0 for node in flat):
            return self.constant(-1)
        nodes = sorted([node for node in flat if node.constant is None], key=_NUMBER)
        return self.node(Op.ALL, tuple(nodes)) if len(nodes) > 1 else nodes[0] if nodes else self.constant(0)

    def pick(self, condition: Node, then: Node, otherwise: Node) -> Node:
        if condition.constant is not None or then is otherwise:
            return otherwise if (condition.constant or 0) < 0 else then
        return self.node(Op.PICK, (condition, then, otherwise))

    def rebuild(self, node: Node, arguments: Sequence[Node], labelled: bool = True) -> Node:
        """The same operation on other arguments of this graph. It keeps the label unless its meaning changes."""
        if tuple(arguments) == node.arguments:
            return node
        match node.op:
            case Op.SUM:
                new = self.sum(zip(node.value.weights, arguments, strict=True), node.value.constant)
            case Op.MUL:
                new = self.mul(*arguments)
            case Op.FLOOR:
                new = self.floor(arguments[0], node.value)
            case Op.ALL:
                new = self.all(arguments)
            case Op.PICK:
                new = self.pick(*arguments)
            case _:
                new = self.node(node.op, tuple(arguments), node.value)
        new.label = new.label or node.label * labelled
        return new


def ordered(roots: Iterable[Node], known: Any = ()) -> list[Node]:
    """The nodes that the roots need, apart from those in `known`, each after its arguments."""
    seen: set[Node] = set()
    pending = list(roots)
    while pending:
        node = pending.pop()
        if node not in seen and node not in known:
            seen.add(node)
            pending += node.arguments
    return sorted(seen, key=_NUMBER)


def operands(*roots: Node) -> int:
    """A measure of how much code the graph makes."""
    return sum(len(node.arguments) for node in ordered(roots))


def interpret(root: Node, inputs: Sequence[Rational]) -> Rational:
    """The meaning of a graph, in exact arithmetic. Every pass and every backend must agree with this."""
    values: dict[Node, Rational] = {}
    for node in ordered([root]):
        values[node] = _plain(_apply(node, [values[argument] for argument in node.arguments], inputs))
    return values[root]


def _apply(node: Node, x: list[Rational], inputs: Sequence[Rational]) -> Rational:
    match node.op:
        case Op.INPUT:
            return inputs[node.value]
        case Op.SUM:
            return sum((w * a for w, a in zip(node.value.weights, x, strict=True)), node.value.constant)
        case Op.MUL:
            return x[0] * x[1]
        case Op.FLOOR:
            return floor_quotient(x[0], node.value)
        case Op.QUOTIENT:
            return x[0] // x[1] if x[1] > 0 else 0
        case Op.FLOOR_SUM:
            return EUCLID_SUMS[node.value].at(max(x[0], 0), *x[1:]) * (2 if node.value == 1 else 1)
        case Op.FRACT:
            return x[0] * fmpq(1, node.value) - floor_quotient(x[0], node.value)
        case Op.BELOW:
            return 0 if x[0] < 0 else -1
        case Op.REMAINDER:
            return x[0] - node.value * x[1]
        case Op.EXACT:
            return x[0] * fmpq(1, node.value)
        case Op.ALL:
            return min(x)
        case Op.PICK:
            return x[1] if x[0] >= 0 else x[2]
        case Op.TABLE:
            return node.value[x[0]]
        case Op.BOUNDED:
            return x[0]


def dump(root: Node, names: Sequence[str], intervals: dict[Node, tuple[int, int]] | None = None) -> Iterator[str]:
    """One line for each node."""
    spelled: dict[Node, str] = {}
    for node in ordered([root]):
        spelled[node] = names[node.value] if node.op is Op.INPUT else f"%{len(spelled)}"
        if node.op is Op.INPUT:
            continue
        words = [spelled[argument] for argument in node.arguments]
        if node.op is Op.SUM:
            terms = [x if w == 1 else f"{fmpq(w)}*{x}" for w, x in zip(node.value.weights, words, strict=True)]
            text = " + ".join(terms + [str(fmpq(node.value.constant))] * bool(node.value.constant or not terms))
        else:
            extra = [] if node.value is None or node.op is Op.BOUNDED else [str(node.value)]
            text = f"{node.op.value}({', '.join(words + extra)})"
        notes = [node.label, "in [{}, {}]".format(*map(fmpq, intervals[node])) if intervals else ""]
        yield f"{spelled[node]} = {text}" + "".join(f"  # {note}" for note in notes if note)
    yield f"return {spelled[root]}"
