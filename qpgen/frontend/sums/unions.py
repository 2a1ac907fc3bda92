"""Splits a long union into groups that plainly share no point, since isl compares every pair of pieces."""

from __future__ import annotations

from collections.abc import Iterator
from math import inf
from typing import NamedTuple, TypeAlias

from qpgen.control import current
from qpgen.polyhedra.domain import And, Logic, Or, conjoin, disjoin
from qpgen.quasipoly.conditions import Condition

_FEW_PIECES = 8  # isl makes so few disjoint sooner than cuts are found; by judgement

_Direction: TypeAlias = frozenset[tuple[str, int]]


class _Piece(NamedTuple):
    logic: Logic
    ranges: dict[_Direction, tuple[float, float]]
    """The constant bounds that it puts on linear forms: integers, or infinite."""


def separated(logic: Logic) -> list[Logic]:
    """Disjoint sets with the same integer points as this one."""
    parts = list(logic.parts if isinstance(logic, And) else [logic])
    union = next((part for part in parts if isinstance(part, Or) and len(part.parts) > _FEW_PIECES), None)
    if union is None:
        return [logic]
    parts.remove(union)
    pending, groups = [[_piece(part) for part in dict.fromkeys(union.parts)]], []
    while pending:
        current().checkpoint()
        pieces = pending.pop()
        shared = [direction for direction in pieces[0].ranges if all(direction in piece.ranges for piece in pieces)]
        splits = (list(_runs(pieces, direction)) for direction in shared if pieces[1:])
        if runs := next((runs for runs in splits if runs[1:]), None):
            pending += reversed(runs)
        else:
            groups.append(conjoin([*parts, disjoin([piece.logic for piece in pieces])]))
    return groups


def _piece(logic: Logic) -> _Piece:
    ranges: dict[_Direction, tuple[float, float]] = {}
    for part in logic.parts if isinstance(logic, And) else [logic]:
        for form, _ in (half.tightened() for half in part.inequalities()) if isinstance(part, Condition) else ():
            if form.terms:
                rising = form.terms[min(form.terms)] > 0
                direction = frozenset((form if rising else -form).terms.items())
                low, high = ranges.get(direction, (-inf, inf))
                ranges[direction] = (max(low, -form.constant), high) if rising else (low, min(high, form.constant))
    return _Piece(logic, ranges)


def _runs(pieces: list[_Piece], direction: _Direction) -> Iterator[list[_Piece]]:
    """The pieces in order along a direction, cut wherever all before end ahead of all after."""
    run, reach = list[_Piece](), -inf
    for piece in sorted(pieces, key=lambda piece: piece.ranges[direction]):
        low, high = piece.ranges[direction]
        if run and low > reach:
            yield run
            run = []
        run.append(piece)
        reach = max(reach, high)
    yield run
