"""Pictures, drawn with matplotlib: graphs with their jumps, chambers, and polygons with their slices."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from importlib import import_module
from itertools import cycle, pairwise, product
from typing import Any, TypeAlias

from qpgen.errors import InputError, LimitError, QpgenError
from qpgen.frontend.sums.pieces import as_written
from qpgen.polyhedra.domain import require_rational_normals
from qpgen.polyhedra.lattices import kernel
from qpgen.polyhedra.vertices import corners_of
from qpgen.quasipoly.affine import Affine, Point, Step, Substitution, nested_atoms
from qpgen.quasipoly.conditions import Conditions
from qpgen.quasipoly.formula import atoms_in, conditions_in
from qpgen.quasipoly.numbers import Number, Real, exact, floor_quotient, from_sympy, public, sign, to_sympy
from qpgen.readers.constructions import integer_rows
from qpgen.readers.objects import as_domain
from qpgen.records.function import exact_point, record_of
from qpgen.result import PiecewiseQuasiPolynomial
from qpgen.views.structure import conditions_of_chamber

Axes: TypeAlias = Any
Window: TypeAlias = tuple[Any, Any]
_Corner: TypeAlias = tuple[float, float]

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7F7F7F", "#F0E442")
_MOST_JUMPS = 3000
_FEW_SAMPLES = 200
_MOST_DOTS = 20_000
_MOST_LEGEND_ENTRIES = 12


def new_figure(managed: bool) -> Any:
    """An empty figure. One that is `managed` belongs to pyplot, so that notebooks and windows show it."""
    try:
        make = import_module("matplotlib.pyplot").figure if managed else import_module("matplotlib.figure").Figure
    except ImportError:
        raise QpgenError("pictures need matplotlib; install it, or qpgen with its 'plot' extra") from None
    return make(figsize=(7.5, 4.6), layout="constrained")


def _axes(ax: Axes | None) -> Axes:
    if ax is None:
        ax = new_figure(managed=True).subplots()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _float(x: Number) -> float:
    return float(public(x))


def plot(
    results: PiecewiseQuasiPolynomial | Sequence[PiecewiseQuasiPolynomial] | Mapping[str, PiecewiseQuasiPolynomial],
    window: Window | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Graphs of results with one parameter, or the chambers of one result with two. Returns the matplotlib axes.

    `window` is (low, high) for each parameter. A mapping gives the labels.
    """
    items = [results] if isinstance(results, PiecewiseQuasiPolynomial) else results
    items = items if isinstance(items, Sequence | Mapping) else []
    labelled = list(items.items()) if isinstance(items, Mapping) else [("", result) for result in items]
    if not labelled or not all(isinstance(result, PiecewiseQuasiPolynomial) for _, result in labelled):
        raise InputError("plot takes a result, or several in a list or a mapping")
    sizes, first = {len(result.params) for _, result in labelled}, labelled[0][1]
    if sizes != {1} and (sizes != {2} or len(labelled) > 1):
        raise InputError(
            "plot draws results with one parameter, or one result with two; fix the others with subs or --at"
        )
    if window is not None and not (isinstance(window, Sequence) and len(window) == 2):
        raise InputError("the window must be a pair (low, high)")
    low, high = (exact(end, "the window") for end in window or ((0, 4) if first.real and sizes == {1} else (0, 20)))
    if sign(high - low) <= 0:
        raise InputError("the window must be (low, high) with low < high")
    ax = _axes(ax)
    if sizes == {2}:
        _draw_chambers(ax, first, _float(low), _float(high))
        return ax
    for (label, result), colour in zip(labelled, cycle(_COLOURS)):
        draw = _draw_real if result.real else _draw_integer
        draw(ax, result, low, high, colour, label or result.approximation or "exact")
    ax.set_xlabel(first.params[0])
    ax.grid(alpha=0.2)
    if len(labelled) > 1 or labelled[0][0] or first.approximation:
        ax.legend(frameon=False)
    return ax


def _draw_integer(
    ax: Axes, result: PiecewiseQuasiPolynomial, low: Number, high: Number, colour: str, label: str
) -> None:
    first, last = -floor_quotient(-low, 1), floor_quotient(high, 1)
    _check_dots(last - first)
    points = range(first, last + 1)
    ax.plot(points, _values(result, points), "o", markersize=4, color=colour, label=label)
    ax.locator_params(axis="x", integer=True)


def _check_dots(number: float) -> None:
    if number > _MOST_DOTS:
        raise LimitError(f"the picture would have more than the limit of {_MOST_DOTS:,} points; use a smaller window")


def _value(result: PiecewiseQuasiPolynomial, x: Number) -> float:
    """NaN, which draws nothing, where an assumption fails."""
    function, point = record_of(result), Point({result.params[0]: x})
    return _float(function.formula.evaluate(point)) if all(c.holds(point) for c in function.assumed) else math.nan


def _values(result: PiecewiseQuasiPolynomial, samples: Sequence[float]) -> list[float]:
    """Like `_value`, through a kernel where the samples are many enough to pay for compiling it."""
    (name,), assumed = result.params, record_of(result).assumed
    if len(samples) < _FEW_SAMPLES or max(map(abs, samples)) >= 2**53:
        return [_value(result, exact(x, name)) for x in samples]
    allowed = [x for x in samples if all(c.holds(Point({name: exact(x, name)})) for c in assumed)]
    found = dict(zip(allowed, result.compile().floats(allowed).tolist(), strict=True))
    return [found.get(x, math.nan) for x in samples]


def breakpoints(result: PiecewiseQuasiPolynomial, low: Number, high: Number) -> list[Number]:
    """The window's ends, and every exact point between them where a floor steps or a wall is crossed."""
    function, (name,) = record_of(result), result.params
    walls = dict.fromkeys(c.form for c in (*conditions_in(function.formula), *function.assumed))
    atoms = nested_atoms([*atoms_in(function.formula), *(atom for wall in walls for atom in wall.terms)])
    steps = dict.fromkeys(atom.argument for atom in atoms if isinstance(atom, Step))
    points = {_float(low): low, _float(high): high}
    for form in (*steps, *walls):
        # Between the points found so far, inner floors are constant and the form is affine.
        nested = any(isinstance(atom, Step) for atom in form.terms)
        linear = form.without(atom for atom in form.terms if isinstance(atom, Step))
        slope = Point({name: 1}).value(linear) - Point({name: 0}).value(linear)
        ends = [points[key] for key in sorted(points)] if nested else [low, high]
        for left, right in pairwise(ends) if sign(slope) else ():
            middle = exact((_float(left) + _float(right)) / 2, name)
            offset = Point({name: middle}).value(form) - slope * middle
            least, most = sorted(_float(slope * end + offset) for end in (left, right))
            for level in range(math.ceil(least), math.floor(most) + 1) if form in steps else (0,):
                x = _quotient(level - offset, slope)
                if _float(left) < _float(x) < _float(right):
                    points[_float(x)] = x
                if len(points) > _MOST_JUMPS:
                    raise LimitError(f"the graph has more than the limit of {_MOST_JUMPS} pieces; use a smaller window")
    return [points[key] for key in sorted(points)]


def _quotient(top: Number, bottom: Number) -> Number:
    if isinstance(top, Real) or isinstance(bottom, Real):
        return from_sympy(to_sympy(top) / to_sympy(bottom))
    return top / Affine.number(bottom).offset


def _draw_real(ax: Axes, result: PiecewiseQuasiPolynomial, low: Number, high: Number, colour: str, label: str) -> None:
    """A curve on each open interval; at a jump, a full dot for the value and hollow dots for the other limits."""
    points = breakpoints(result, low, high)
    width = _float(high - low)
    xs, ys = list[float](), list[float]()
    limits: list[list[float]] = [[] for _ in points]
    stretches = []
    for left, right in pairwise(map(_float, points)):
        samples, margin = 2 + int(200 * (right - left) / width), 1e-9 * (right - left)
        stretches.append([left + margin + (right - left - 2 * margin) * j / samples for j in range(samples + 1)])
    sampled = iter(_values(result, [x for inside in stretches for x in inside]))
    for i, inside in enumerate(stretches):
        values = [next(sampled) for _ in inside]
        xs += *inside, math.nan
        ys += *values, math.nan
        limits[i].append(values[0])
        limits[i + 1].append(values[-1])
    ax.plot(xs, ys, color=colour, linewidth=1.4, label=label)
    tolerance = 1e-6 * max((abs(y) for y in ys if not math.isnan(y)), default=1)
    full, hollow = list[_Corner](), list[_Corner]()
    for x, sides in zip(points, limits, strict=True):
        value = _value(result, x)
        if others := [side for side in sides if abs(side - value) > tolerance]:
            full.append((_float(x), value))
            hollow += [(_float(x), side) for side in others]
    size = 4.5 if len(full) < 40 else 2.5
    for dots, face in ((hollow, "white"), (full, colour)):
        ax.plot(
            [x for x, _ in dots],
            [y for _, y in dots],
            "o",
            markersize=size,
            color=colour,
            markerfacecolor=face,
            markeredgewidth=0.8,
        )


def _clipped(polygon: list[_Corner], conditions: Conditions, names: Sequence[str]) -> list[_Corner]:
    """The part of a convex polygon that meets the closure of the conditions without floors."""
    for form, relation in conditions:
        if not any(isinstance(atom, Step) for atom in form.terms):
            c, a, b = (_float(Point(zip(names, p, strict=True)).value(form)) for p in ((0, 0), (1, 0), (0, 1)))
            for side in (1, -1) if relation == "=" else (1,):
                polygon = _cut(polygon, side * (a - c), side * (b - c), side * c)
    return polygon


def _cut(polygon: list[_Corner], a: float, b: float, c: float) -> list[_Corner]:
    kept = []
    for p, q in zip(polygon, polygon[1:] + polygon[:1], strict=True):
        here, there = (a * x + b * y + c + 1e-9 for x, y in (p, q))
        if here >= 0:
            kept.append(p)
        if here * there < 0:
            share = here / (here - there)
            kept.append((p[0] + share * (q[0] - p[0]), p[1] + share * (q[1] - p[1])))
    return kept


def _draw_chambers(ax: Axes, result: PiecewiseQuasiPolynomial, low: float, high: float) -> None:
    """Each chamber shaded. With integer parameters its points are drawn too, which shows congruences."""
    frame, assumed = [(low, low), (high, low), (high, high), (low, high)], record_of(result).assumed
    whole = range(math.ceil(low), math.floor(high) + 1)
    grid = [] if result.real or high - low > 60 else list(product(whole, whole))
    shown = 0
    for number, chamber in enumerate(result.chambers, 1):
        if polygon := _clipped(frame, conditions_of_chamber(chamber) + assumed, result.params):
            colour, text = _COLOURS[shown % len(_COLOURS)], str(chamber.quasi_polynomial)
            label = f"{number}: {text if len(text) <= 44 else text[:40] + ' ...'}"
            xs, ys = zip(*polygon, strict=True)
            ax.fill(xs, ys, facecolor=colour + "40", edgecolor=colour, label=label)
            dots = [point for point in grid if chamber.contains(*point)]
            ax.plot([x for x, _ in dots], [y for _, y in dots], "o", markersize=2.5, color=colour)
            box = {"boxstyle": "circle", "facecolor": "white", "edgecolor": colour}
            ax.text(sum(xs) / len(xs), sum(ys) / len(ys), str(number), ha="center", va="center", bbox=box)
            shown += 1
    ax.set(xlabel=result.params[0], ylabel=result.params[1], aspect="equal", xlim=(low, high), ylim=(low, high))
    ax.locator_params(integer=not result.real)
    if 0 < shown <= _MOST_LEGEND_ENTRIES:
        ax.legend(loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False, fontsize="small")


def plot_polygon(
    domain: object, at: Mapping[str, Any] | None = None, subspace: object = None, *, ax: Axes | None = None
) -> Axes:
    """A polygon at these parameter values, with its lattice points, and its slices along `subspace` if given."""
    source = as_domain(domain)
    block, written = as_written(source, "plot_polygon")
    if block.dimension != 2:
        raise InputError(f"plot_polygon needs a set with two variables, but this one has {block.dimension}")
    require_rational_normals((x for condition in written for x in condition.form.terms), source.params)
    if at is not None and not isinstance(at, Mapping):
        raise InputError("at must map parameters to values, as in {'t': 3}")
    values = exact_point(source.params, (), dict(at or {}), real=True)
    fixing = Substitution({}, False)
    for atom in nested_atoms(x for condition in written for x in condition.form.terms if x not in block.variables):
        fixing[atom] = Affine.number(values[atom])
    conditions = tuple(condition.map(fixing) for condition in written)
    corners = [[_float(Point().value(x)) for x in corner] for corner in corners_of(conditions, block.variables)]
    if not corners:
        raise InputError("the polygon is empty at these parameter values")
    xs, ys = (range(math.floor(min(axis)) - 1, math.ceil(max(axis)) + 2) for axis in zip(*corners, strict=True))
    _check_dots((xs.stop - xs.start) * (ys.stop - ys.start))
    frame: list[_Corner] = [(xs[0], ys[0]), (xs[-1], ys[0]), (xs[-1], ys[-1]), (xs[0], ys[-1])]
    polygon, ax = _clipped(frame, conditions, block.variables), _axes(ax)
    ax.fill(*zip(*polygon, strict=True), facecolor=_COLOURS[0] + "28", edgecolor=_COLOURS[0], linewidth=1.5)
    if subspace is not None:
        _draw_slices(ax, polygon, subspace)
    grid = list(product(xs, ys))
    inside = [p for p in grid if all(c.holds(Point(zip(block.variables, p, strict=True))) for c in conditions)]
    ax.plot(*zip(*grid, strict=True), ".", markersize=3, color="0.75")
    ax.plot([x for x, _ in inside], [y for _, y in inside], "o", markersize=4.5, color=_COLOURS[0])
    across, up = block.spelling(source.params).values()
    ax.set(xlabel=across, ylabel=up, aspect="equal", title=f"{len(inside)} lattice point{'s' * (len(inside) != 1)}")
    ax.locator_params(integer=True)
    return ax


def _draw_slices(ax: Axes, polygon: list[_Corner], subspace: object) -> None:
    vectors = integer_rows(subspace, "the subspace")
    normals = kernel(vectors, 2) if vectors and len(vectors[0]) == 2 else ()
    if len(normals) != 1:
        raise InputError("the slices of a polygon run along a line; give one non-zero vector with two entries")
    ((a, b),) = normals
    heights = [a * x + b * y for x, y in polygon]
    _check_dots(max(heights) - min(heights))
    for level in range(math.ceil(min(heights) - 1e-9), math.floor(max(heights) + 1e-9) + 1):
        if segment := _cut(_cut(polygon, a, b, -level), -a, -b, level):
            ax.plot(*zip(*segment, strict=True), color=_COLOURS[1], linewidth=1.6)
