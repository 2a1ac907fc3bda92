"""Extremes as functions: over some parameters of one function, and of two functions point by point."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from itertools import islice, product
from typing import NamedTuple

from qpgen.control import current, inherited
from qpgen.errors import InputError
from qpgen.frontend.chambers.merging import quick_chambers
from qpgen.frontend.extremes.bounding import bounds, capped
from qpgen.frontend.extremes.domains import convex_parts, gaps, read_where, restricted
from qpgen.frontend.extremes.elimination import eliminated
from qpgen.frontend.extremes.envelope import Contest, envelope
from qpgen.frontend.extremes.periodic import greatest
from qpgen.frontend.extremes.pieces import Piece
from qpgen.frontend.extremes.search import Best, search
from qpgen.frontend.extremes.signs import sign_on
from qpgen.frontend.sums.problems import mentions
from qpgen.polyhedra.domain import And, Logic, disjoin
from qpgen.polyhedra.regions import region_of
from qpgen.quasipoly.affine import Affine, Point, Substitution
from qpgen.quasipoly.conditions import Condition
from qpgen.quasipoly.formula import Formula, guarded, total
from qpgen.quasipoly.polynomial import UNIT, Polynomial
from qpgen.records.algebra import combined, substitute
from qpgen.records.function import Function, computed
from qpgen.records.support import domain_of, projected_support

BOUNDS = {1: "upper bound", -1: "lower bound"}
_WORDS = {1: "maximum", -1: "minimum"}
# Corners tried for a count of 1, which settles a minimum at once: all of them for six coordinates. By judgement.
_MOST_CORNERS = 64


class Range(NamedTuple):
    """A function, and what its extreme ranges over."""

    function: Function
    over: tuple[str, ...]
    params: tuple[str, ...]
    """Those of the outcome."""
    points: Logic | None
    """None for the function's own domain."""
    description: str

    @property
    def is_plain_count(self) -> bool:
        """Whether it is a count without a weight on its own domain, where it is at least 1."""
        origin = self.function.origin
        return self.points is None and origin.call == "count" and "weight" not in dict(origin.options)


def range_of(function: Function, chosen: tuple[str, ...] | None, where: object) -> Range:
    over = function.coordinates if chosen is None else chosen
    if unknown := [name for name in over if name not in function.params]:
        raise InputError(
            f"cannot take an extreme over '{unknown[0]}'; the parameters are ({', '.join(function.params)})"
        )
    if function.real:
        raise InputError("an extreme needs integer parameters; derive without real=True (--real)")
    description = f"over ({', '.join(over)}){f' in {where}' * (where is not None)} of ({function.origin})"
    points, added, renamed = (None, (), {}) if where is None else read_where(where, function.params, over)
    if renamed:
        function, over = substitute(function, renamed), tuple(renamed.get(name, name) for name in over)
    params = tuple(name for name in (*function.params, *added) if name not in over)
    return Range(function, over, params, points, description)


def extreme_over(task: Range, direction: int) -> Function:
    """The maximum for direction 1, and the minimum for -1."""
    function, over, params, *_ = task
    assumed = tuple(c for c in function.assumed if not any(mentions(atom, over) for atom in c.form.terms))
    pieces = _pieces(task, direction)
    best, others = _candidates(pieces)
    found = [Piece((), Polynomial.number(best.value))] if best else []
    found += (part for piece in others for part in (bounds(piece) if piece.variables else [piece]))
    found.sort(key=lambda piece: (not piece.exact, len(piece.conditions)))
    contests = greatest(found, assumed)
    exact = all(rival.exact for contest in contests for rival in contest.rivals)
    if not exact:
        contests = capped(contests, pieces, assumed)
    coordinates = tuple(name for name in function.coordinates if name in params)
    is_loose = task.is_plain_count and direction > 0 and not coordinates  # its pieces may reach beyond the domain
    support = projected_support(function, over) if is_loose else disjoin([And(piece.conditions) for piece in found])
    return Function(
        params,
        _formula(contests, direction),
        computed(f"{_WORDS[direction]} {task.description}", support),
        coordinates=coordinates,
        assumed=assumed,
        denominator=function.denominator if exact else None,
        approximation=_label([function.approximation, None if exact else BOUNDS[direction]]),
        limits=current().limits,
    )


def extreme_point(task: Range, direction: int) -> dict[str, int] | None:
    """A point where an extreme without parameters is reached, or None if it ranges over nothing."""
    if task.params:
        raise InputError(f"a point needs a value for every other parameter; give one for {task.params[0]} first")
    coordinates = tuple(map(Affine.of, task.over))
    best, others = _candidates(replace(piece, point=coordinates) for piece in _pieces(task, direction))
    for piece in others:
        list(bounds(piece))
        raise InputError("the coordinates go on for ever, and no best point was found; restrict them with where=")
    if best is None or (task.is_plain_count and not best.value):
        return None
    return dict(zip(task.over, best.point, strict=True))


def _pieces(task: Range, direction: int) -> list[Piece]:
    """The function times the direction. A maximum of a plain count may also see some zeros outside the domain."""
    function, names, assumed = task.function, task.params + task.over, task.function.assumed
    found = quick_chambers(function.formula, function.region())
    if not task.is_plain_count:
        found = list(
            restricted(found, domain_of(function, task.over) if task.points is None else task.points, names, assumed)
        )
        return [Piece(conditions, polynomial.scaled(direction), task.over) for conditions, polynomial in found]
    # The values often show where the domain is, which saves projecting the set.
    pieces = [Piece(conditions + assumed, polynomial, task.over) for conditions, polynomial in found]
    if direction > 0 and not set(task.params) & set(function.coordinates):
        return pieces
    if not task.params and (least := next(filter(None, map(_corner_of_one, pieces)), None)):
        return [replace(least, value=-UNIT)]
    domain, kept = cache(lambda: convex_parts(domain_of(function, task.over), names, assumed)), list[Piece]()
    for piece in pieces:
        is_positive = sign_on(piece.value - UNIT, piece.region) in (0, 1)
        kept += [piece] if is_positive else (piece.where(*part) for part in domain())
    return [replace(piece, value=piece.value.scaled(direction)) for piece in kept]


def _corner_of_one(piece: Piece) -> Piece | None:
    """The piece at a corner of its box where the value is 1, if there is such a corner among the first few."""
    box = piece.box() or {}
    for corner in islice(product(*box.values()), _MOST_CORNERS) if box else ():
        point = Point(zip(box, corner, strict=True))
        if all(condition.holds(point) for condition in piece.conditions) and piece.value.evaluate(point) == 1:
            return piece.where(*(Condition(Affine.of(x) - point[x], "=") for x in box))
    return None


def _candidates(pieces: Iterable[Piece]) -> tuple[Best | None, list[Piece]]:
    """The best of what has no parameters and can be searched, and the other pieces."""
    fixed, others = list[Piece](), list[Piece]()
    for piece in eliminated(pieces):
        (fixed if piece.is_fixed and piece.box() is not None else others).append(piece)
    return search(fixed), others


def pointwise(left: Function, right: Function, direction: int) -> Function:
    """The greater of two functions for direction 1, and the lesser for -1. Parameters are matched as in a sum."""
    both, pieces = combined("+", left, right), list[Piece]()
    integral = not both.real
    with inherited(both.limits):
        for side in (left, right):
            formula = side.formula.substitute(Substitution({}, True)) if side.real and integral else side.formula
            found = quick_chambers(formula, region_of(formula, both.params, both.assumed, integral))
            pieces += (Piece(c, p.scaled(direction)) for c, p in found + gaps(found, both.assumed, integral))
        formula = _formula(envelope(pieces, both.assumed, integral), direction)
    origin = computed(f"{_WORDS[direction]} of ({left.origin}) and ({right.origin})", both.origin.support)
    label = _label([left.approximation, right.approximation])
    return replace(both, formula=formula, origin=origin, approximation=label)


def _formula(contests: list[Contest], direction: int) -> Formula:
    return total(guarded(contest.conditions, contest.value(direction)) for contest in contests)


def _label(labels: list[str | None]) -> str | None:
    """Extremes keep order, so bounds on one side give a bound on that side. Nothing else can be said."""
    kinds = set(filter(None, labels))
    if not kinds:
        return None
    return kinds.pop() if len(kinds) == 1 and kinds < set(BOUNDS.values()) else "computed from an approximation"
