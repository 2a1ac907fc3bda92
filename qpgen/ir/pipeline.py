"""A function's way through the passes: `plan` chooses rational graphs, and `lower` makes integer graphs of them."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial
from math import prod
from typing import NamedTuple, TypeAlias

from qpgen.errors import InputError
from qpgen.ir import graph
from qpgen.ir.building import Builder, Style
from qpgen.ir.graph import Bound, Box, Graph, Node, Op
from qpgen.ir.lowering import Lowering
from qpgen.ir.planning import ChamberSource, Plan, Planner
from qpgen.ir.ranges import INT64, analyse
from qpgen.ir.rewriting import pruned
from qpgen.polyhedra.domain import blocks_of
from qpgen.polyhedra.slabs import slab_widths
from qpgen.quasipoly.affine import Affine
from qpgen.quasipoly.conditions import Condition, Conditions
from qpgen.quasipoly.formula import Cell, Formula, guarded, product
from qpgen.quasipoly.polynomial import UNIT
from qpgen.records.function import Function

Ranges: TypeAlias = Mapping[str, tuple[int, int]]


class Planned(NamedTuple):
    """Rational graphs for one function."""

    function: Function
    general: Plan
    fast: Plan
    """Right only for declared inputs. With real parameters, the form that suits doubles."""
    allowed: Node | None
    """1 where the precondition holds, else 0."""
    chambers: list[Cell] | None
    declared: Box
    builder: Builder
    lowering: Lowering


class Graphs(NamedTuple):
    """Integer graphs for one counter. The first two need to be right only for declared inputs."""

    graph: Graph
    scalar: Node
    vector: Node
    wide: Node
    """Like `vector`, but right for all inputs."""
    compact: Node
    allowed: Node | None
    """1 where the counter's precondition holds, else 0."""
    declared: Box
    denominator: int = 1
    """What the values of the graphs must be divided by."""


def read_ranges(ranges: Ranges, params: set[str]) -> dict[str, tuple[int, int]]:
    if not isinstance(ranges, Mapping):
        raise InputError("ranges must map parameters to pairs, as in {'n': (0, 1000)}")
    declared = {}
    for name, bounds in zip(map(str, ranges), ranges.values(), strict=True):
        if name not in params:
            raise InputError(f"a range is declared for '{name}', which is not a parameter")
        try:
            low, high = map(operator.index, bounds)
        except (TypeError, ValueError):
            raise InputError(f"the range of {name} must be a pair of integers (low, high), not {bounds!r}") from None
        if not INT64[0] <= low <= high <= INT64[1]:
            raise InputError(f"the range of {name} must have low <= high, both within int64")
        declared[name] = low, high
    return declared


def declared_box(function: Function, declared: Ranges) -> Box:
    """The declared ranges, narrowed by what is assumed about single parameters."""
    box = {name: declared.get(name, INT64) for name in function.params}
    for form, relation in (condition.tightened() for condition in function.assumed):
        if len(form.terms) == 1 and (name := next(iter(form.terms))) in box:
            bound, (low, high) = -form.constant * form.terms[name], box[name]
            low = max(low, bound) if relation == "=" or form.terms[name] > 0 else low
            high = min(high, bound) if relation == "=" or form.terms[name] < 0 else high
            if low > high:
                raise InputError(f"no value of {name} is within int64, its declared range and the assumption")
            box[name] = low, high
    return tuple(box.values())


def range_conditions(params: tuple[str, ...], declared: Ranges) -> Conditions:
    forms = [(Affine.of(x) - declared[x][0], -Affine.of(x) + declared[x][1]) for x in params if x in declared]
    return tuple(Condition(form) for pair in forms for form in pair)


def _count_bound(function: Function) -> Bound:
    """A count is not negative, and at most what the slabs around its set hold. That widens the stated range."""
    domain, params = function.origin.domain, function.params
    blocks = blocks_of(domain) if domain and domain.params == params else None
    found = [slab_widths(block, params) for block in blocks or ()]

    def largest(width: Affine, box: Box) -> int:
        terms = (a * box[params.index(name)][a > 0] for name, a in width.terms.items())
        return int(max(width.constant + sum(terms), 0))

    if blocks is None or None in found:
        return Bound(lambda box: (0, None))
    return Bound(lambda box: (0, sum(prod(largest(width, box) for width in widths or ()) for widths in found)))


def plan(
    function: Function, declared: Ranges, chambers: ChamberSource | None, member: Formula = UNIT,
    known: Conditions = (), counter_count: int = 1, tables: bool = True,
) -> Planned:  # fmt: skip
    """The precondition is that the assumption holds and that `member` is 1, and it implies what is `known`.

    Without a source of chambers, the formula is taken as it stands.
    """
    bounds, integral = range_conditions(function.params, declared), not function.real
    planner = Planner(function.params, integral, chambers or (lambda *_: []), counter_count, tables)
    planner.builder.labelled = chambers is not None
    precondition = product([guarded(function.assumed, UNIT), member])
    allowed = None if precondition == UNIT else planner.as_written(precondition)
    if chambers is None:
        denominator = function.denominator
        assert denominator, "only chambers give the least denominator"
        root = planner.as_written(function.formula)
        general = fast = Plan(root, root, root, lambda: denominator)
    else:
        region = replace(function, assumed=function.assumed + known).region()
        general = fast = planner.plan(function.formula, region)
    cells = planner.chambers
    if chambers is not None and (bounds or (function.real and function.denominator is None)):
        fast = planner.plan(function.formula, region.meet(*bounds), Style.FLOORS if integral else Style.REMAINDERS)
    if integral and function.origin.call == "count" and "weight" not in dict(function.origin.options):
        bound = _count_bound(function)
        general, fast = (planner.bounded(x, bound) for x in (general, fast))
    box = declared_box(function, declared) if integral else ()
    return Planned(function, general, fast, allowed, cells, box, planner.builder, planner.lowering)


def lower(planned: Planned) -> Graphs:
    """Integer graphs for a function of integer parameters."""
    function, general, fast, allowed, _, box, _, lowering = planned
    denominator = function.denominator or general.denominator()
    allowed = allowed and lowering.numerator(allowed, 1)
    scalar, vector, wide, compact = (lowering.numerator(node, denominator) for node in (*fast[:2], *general[1:3]))
    return Graphs(lowering.graph, scalar, vector, wide, compact, allowed, box, denominator)


def precondition(function: Function, member: Formula) -> Callable[[Box], Node] | None:
    """For a box, an integer graph that is not negative just where the assumption holds and `member` is 1.

    None if that is everywhere.
    """
    if (formula := product([guarded(function.assumed, UNIT), member])) == UNIT:
        return None
    planner = Planner(function.params, True, lambda *_: [])
    node = planner.as_written(formula)
    is_test = node.op is Op.PICK and [arm.constant for arm in node.arguments[1:]] == [1, 0]
    root = planner.lowering.scaled(node.arguments[0] if is_test else planner.graph.sum([(1, node)], -1)).node
    return cache(partial(pruned, planner.lowering.graph, root))


def dump(function: Function, chambers: ChamberSource) -> str:
    """The graph of one call before lowering, and then after it with the range of each node."""
    planned = plan(function, {}, chambers)
    forms = range(len(planned.builder.real_forms))
    names = [*function.params, *(f"{kind}{k}" for k in forms for kind in ("floor", "fract"))]
    lines = ["# rational graph", *graph.dump(planned.fast.scalar, names)]
    for k, (weights, constant) in enumerate(planned.builder.real_forms):
        terms = [f"{a}*{x}" for a, x in zip(weights, function.params, strict=True) if a] + [str(constant)] * bool(
            constant
        )
        lines.insert(1 + k, f"# floor{k} + fract{k} = {' + '.join(terms)}")
    if not function.real:
        graphs = lower(planned)
        intervals = analyse(graph.ordered([graphs.scalar]), (INT64,) * len(function.params))
        lines += ["", f"# integer graph, times {graphs.denominator}"]
        lines += graph.dump(graphs.scalar, function.params, intervals)
    return "\n".join(lines) + "\n"
