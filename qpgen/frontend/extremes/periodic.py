"""The greatest of pieces in one parameter with a short period, as one quasi-polynomial past the last crossing.

Within a residue class each piece is a polynomial on an interval. That avoids the many thin cells into which conditions
with floors would cut each other.

For example, 2·floor(n/2), 2·floor((n + 1)/2) - 1 and 3 are n, n - 1 and 3 for even n, and n - 1, n and 3 for odd n.
Far to the left 3 wins in both classes, and far to the right n does. So there are two cells, and no floor.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from flint import fmpq, fmpq_poly

from qpgen.control import current
from qpgen.frontend.extremes.envelope import Contest, envelope
from qpgen.frontend.extremes.pieces import Piece
from qpgen.frontend.extremes.signs import between, near_roots
from qpgen.quasipoly.affine import Affine, Floor, Point, is_opaque
from qpgen.quasipoly.conditions import Conditions
from qpgen.quasipoly.periods import shift_period
from qpgen.quasipoly.polynomial import Polynomial
from qpgen.quasipoly.waves import Waves

# Work grows with the classes, and with the points between the first crossing and the last; `envelope` takes the rest.
_MOST_PERIOD = 128  # by judgement
_MOST_POINTS = 600  # by judgement


class _Arc(NamedTuple):
    """A piece within one residue class. None stands for no end."""

    low: int | None
    high: int | None
    value: fmpq_poly
    exact: bool

    def covers(self, n: int) -> bool:
        return (self.low is None or self.low <= n) and (self.high is None or n <= self.high)


_GAP = _Arc(None, None, fmpq_poly(), True)


def greatest(pieces: Sequence[Piece], assumed: Conditions) -> list[Contest]:
    """Like `envelope`, for pieces within the assumption. What they leave out may be covered with the value 0."""
    return _by_residues(pieces) or envelope(pieces, assumed)


def _by_residues(pieces: Sequence[Piece]) -> list[Contest] | None:
    atoms = sorted({atom for piece in pieces for atom in piece.atoms})
    names = [atom for atom in atoms if not isinstance(atom, Floor)]
    if len(names) != 1 or len(pieces) < 3 or any(map(is_opaque, atoms)):
        return None
    (name,) = names
    if not 1 < (period := shift_period(atoms, name)) <= _MOST_PERIOD:
        return None
    waves = {value: Waves.of([value], name) for value in dict.fromkeys(piece.value for piece in pieces)}
    classes = [[arc for p in pieces for arc in _arcs(p, waves[p.value], name, r, period)] for r in range(period)]
    (firsts, lows), (lasts, highs) = (
        zip(*(_winner_far_out(arcs, side) for arcs in classes), strict=True) for side in (-1, 1)
    )
    crossings = [n for found in (*lows, *highs) for n in found] or [0]
    low, high = min(crossings) - period, max(crossings) + period
    if high - low > _MOST_POINTS + 2 * period:
        return None
    winners = {n: _winner(classes[n % period], n) for n in range(low, high + 1)}
    exact = all(arc.exact for arc in (*firsts, *lasts, *winners.values()))
    values = {n: arc.value(n) for n, arc in winners.items()}
    left, right = [arc.value for arc in firsts], [arc.value for arc in lasts]
    while low <= high and values[low] == left[low % period](low):
        low += 1
    while low <= high and values[high] == right[high % period](high):
        high -= 1
    runs = [(None, low - 1, _from_constituents(left, waves, name)), *_runs(values, low, high, waves)]
    runs.append((high + 1, None, _from_constituents(right, waves, name)))
    return [Contest(between(Affine.of(name), a, b), (Piece((), value, exact=exact),)) for a, b, value in runs]


def _winner(arcs: list[_Arc], n: int) -> _Arc:
    return max((arc for arc in arcs if arc.covers(n)), key=lambda arc: arc.value(n), default=_GAP)


def _arcs(piece: Piece, waves: Waves, name: str, residue: int, period: int) -> Iterator[_Arc]:
    """The piece in a class, unless it has no point there."""
    current().checkpoint()
    here, further, lows, highs = Point({name: residue}), Point({name: residue + period}), list[int](), list[int]()
    for form, relation in (half for condition in piece.conditions for half in condition.inequalities()):
        start = here.numerator(form) - (relation == ">")
        if slope := further.numerator(form) - here.numerator(form):
            (lows if slope > 0 else highs).append(residue - period * (start // abs(slope)) * (slope // abs(slope)))
        elif start < 0:
            return
    if not (lows and highs) or max(lows) <= min(highs):
        yield _Arc(max(lows, default=None), min(highs, default=None), waves.constituent(residue), piece.exact)


def _winner_far_out(arcs: list[_Arc], side: int) -> tuple[_Arc, list[int]]:
    """The arc that wins far out on one side, and points beyond all of which it does."""
    endless = [arc for arc in arcs if (arc.high if side > 0 else arc.low) is None]
    winner = endless[0] if endless else _GAP
    for rival in endless:
        if (lead := rival.value - winner.value) and lead.leading_coefficient() * side ** lead.degree() > 0:
            winner = rival
    ends = [end for arc in arcs for end in (arc.low, arc.high) if end is not None]
    return winner, ends + [root for rival in endless for root in near_roots(rival.value - winner.value)]


def _from_constituents(constituents: Sequence[fmpq_poly], waves: dict[Polynomial, Waves], name: str) -> Polynomial:
    """The quasi-polynomial with these constituents: a piece's own value, if one is."""
    whole = Waves.of_constituents(constituents)
    same = [value for value, its in waves.items() if its.tables == whole.tables]
    return same[0] if same else whole.polynomial(Affine.of(name))


def _runs(
    values: dict[int, fmpq], low: int, high: int, waves: dict[Polynomial, Waves]
) -> Iterator[tuple[int, int, Polynomial]]:
    """Ranges that cover those from low to high, each as long as a number or one piece's value fits."""
    while low <= high:
        current().checkpoint()
        number, end = fmpq(values[low]), low
        fitting = [(Polynomial.number(number), Waves.of_constituents([fmpq_poly([number])])), *waves.items()]
        while end <= high and (left := [(p, w) for p, w in fitting if w.constituent(end)(end) == values[end]]):
            fitting, end = left, end + 1
        yield low, end - 1, fitting[0][0]
        low = end
