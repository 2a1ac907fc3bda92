"""Extremes as functions: over some parameters of one function, and of two functions point by point."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from qpgen.control import current, inherited
from qpgen.errors import InputError
from qpgen.frontend.chambers import chambers
from qpgen.frontend.extremes.bounding import bounds, capped
from qpgen.frontend.extremes.domains import cells_on, domain_of, gaps, read_where
from qpgen.frontend.extremes.elimination import eliminated
from qpgen.frontend.extremes.envelope import Contest, envelope
from qpgen.frontend.extremes.pieces import Piece
from qpgen.frontend.extremes.search import Best, search
from qpgen.frontend.problems import mentions
from qpgen.polyhedra.domain import And, Logic
from qpgen.polyhedra.regions import region_of
from qpgen.quasipoly.affine import Affine, Substitution
from qpgen.quasipoly.formula import Formula, guarded, total
from qpgen.quasipoly.polynomial import Polynomial
from qpgen.records.algebra import combined
from qpgen.records.function import Function, computed

BOUNDS = {1: "upper bound", -1: "lower bound"}
_WORDS = {1: "maximum", -1: "minimum"}


class Range(NamedTuple):
    """A function, and what its extreme ranges over."""

    function: Function
    over: tuple[str, ...]
    params: tuple[str, ...]
    """Those of the outcome."""
    points: Logic | None
    """None for the function's own domain."""
    description: str


def range_of(function: Function, chosen: tuple[str, ...] | None, where: object, domain: Logic | None = None) -> Range:
    over = function.coordinates if chosen is None else chosen
    if unknown := [name for name in over if name not in function.params]:
        raise InputError(
            f"cannot take an extreme over '{unknown[0]}'; the parameters are ({', '.join(function.params)})"
        )
    points, added = (domain, ()) if where is None else read_where(where, function.params, over)
    params = tuple(name for name in (*function.params, *added) if name not in over)
    if function.real:
        raise InputError("an extreme needs integer parameters; derive without real=True (--real)")
    description = f"over ({', '.join(over)}){f' in {where}' * (where is not None)} of ({function.origin})"
    return Range(function, over, params, points, description)


def extreme_over(task: Range, direction: int) -> Function:
    """The maximum for direction 1, and the minimum for -1."""
    function, over, params, *_ = task
    assumed = tuple(c for c in function.assumed if not any(mentions(atom, over) for atom in c.form.terms))
    pieces = _pieces(task, direction)
    best, others = _candidates(pieces)
    found = [Piece((), Polynomial.number(best.value))] if best else []
    found += (part for piece in others for part in (bounds(piece) if piece.variables else [piece]))
    contests = envelope(sorted(found, key=lambda p: (not p.exact, len(p.conditions))), assumed)
    exact = all(rival.exact for contest in contests for rival in contest.rivals)
    if not exact:
        contests = capped(contests, pieces, assumed)
    return Function(
        params,
        _formula(contests, direction),
        computed(f"{_WORDS[direction]} {task.description}"),
        coordinates=tuple(name for name in function.coordinates if name in params),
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
    best, others = _candidates(replace(piece, point=coordinates) for piece in _pieces(task, direction, True))
    for piece in others:
        list(bounds(piece))
        raise InputError("the coordinates go on for ever, and no best point was found; restrict them with where=")
    return dict(zip(task.over, best.point, strict=True)) if best else None


def _pieces(task: Range, direction: int, strict: bool = False) -> list[Piece]:
    function, points, zeros = task.function, task.points, True
    if points is None:
        # A plain count is positive on its domain and 0 elsewhere, so its maximum need not know which is which.
        plain = function.origin.call == "count" and "weight" not in dict(function.origin.options)
        zeros = strict or direction < 0 or not plain
        points = domain_of(function) if zeros else And(())
    found = cells_on(function, points, task.params + task.over, zeros)
    return [Piece(conditions, polynomial.scaled(direction), task.over) for conditions, polynomial in found]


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
            found = chambers(formula, region_of(formula, both.params, both.assumed, integral))
            pieces += (Piece(c, p.scaled(direction)) for c, p in found + gaps(found, both.assumed, integral))
        formula = _formula(envelope(pieces, both.assumed, integral), direction)
    origin = computed(f"{_WORDS[direction]} of ({left.origin}) and ({right.origin})")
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
