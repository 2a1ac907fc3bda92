"""The maximum of bounded pieces without parameters, by branch and bound.

For example, take 10000x - x³ on 0 <= x <= 100. With x = 50 + 50u it is 375000 + 125000u - 375000u² - 125000u³. So the
centre gives the value 375,000, and for -1 <= u <= 1 the terms give the ceiling 375000 + 125000 + 0 + 125000. Smaller
boxes have tighter ceilings, and in the end none is above 384,888, the value at x = 58.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from heapq import heappop, heappush
from itertools import count, product
from math import prod
from typing import NamedTuple

from flint import fmpq

from qpgen.control import current
from qpgen.frontend.extremes.elimination import eliminated
from qpgen.frontend.extremes.pieces import Box, Piece
from qpgen.polyhedra.bounds import extents
from qpgen.quasipoly.affine import Affine, Floor, Point, Step, is_opaque, nested_atoms
from qpgen.quasipoly.conditions import Condition, Conditions
from qpgen.quasipoly.derived import Extreme, Operation, Quotient, Times
from qpgen.quasipoly.floor_sums import EuclidSum
from qpgen.quasipoly.polynomial import Polynomial, Ring

# A box this small is quicker to enumerate than to bound. By judgement.
_FEW_POINTS = 8
# Halvings that a piece gets before residue classes are considered, since most searches end sooner. By judgement.
_FEWEST_HALVINGS = 30
# isl maximises a form in one step, but its time grows exponentially with the floors. By judgement.
_MOST_FLOORS_FOR_ISL = 4


class Best(NamedTuple):
    value: fmpq
    point: tuple[int, ...]


def search(pieces: Iterable[Piece]) -> Best | None:
    """Halve the box with the highest ceiling, until no ceiling is above the best value seen.

    Ceilings cannot tell the periods of a plateau apart. So a piece that has been halved as often as it has residue
    classes is replaced by those, which have no floors.
    """
    job, order, best = current(), count(), None
    heap: list[tuple[fmpq, int, Piece, Box]] = []
    halvings = Counter[Piece]()
    fresh = [(piece, Conditions()) for piece in pieces]
    while True:
        for piece, within in fresh:
            job.report("searching", next(order))
            points, ceiling, box = _examined(piece, within)
            for point in points:
                if all(condition.holds(point) for condition in piece.conditions):
                    value = fmpq(piece.value.evaluate(point))
                    if best is None or value > best.value:
                        best = Best(value, tuple(int(point.value(form)) for form in piece.point))
            if ceiling is not None:
                heappush(heap, (-ceiling, next(order), piece, box))
        if not heap or (best and -heap[0][0] <= best.value):
            return best
        *_, piece, box = heappop(heap)
        halvings[piece] += 1
        if not 1 < prod(map(piece.period, piece.variables)) < halvings[piece] - _FEWEST_HALVINGS:
            fresh = [(piece, _inside(half)) for half in _halves(box)]
        else:
            heap = sorted(entry for entry in heap if entry[2] is not piece)
            classes = piece.residue_classes(max(piece.variables, key=piece.period))
            fresh = [(part, ()) for part in eliminated(classes)]


def _inside(box: Box) -> Conditions:
    return tuple(Condition(f) for x, (low, high) in box.items() for f in (Affine({x: 1}, -low), Affine({x: -1}, high)))


def _halves(box: Box) -> Iterator[Box]:
    x, (low, high) = max(box.items(), key=lambda item: item[1][1] - item[1][0])
    yield box | {x: (low, (low + high) // 2)}
    yield box | {x: ((low + high) // 2 + 1, high)}


def _examined(piece: Piece, within: Conditions) -> tuple[list[Point], fmpq | None, Box]:
    """Points to try in a part of the piece, a ceiling unless the best is among them, and the part's box."""
    if not piece.region.meet(*within):
        return [], None, {}
    box = piece.box(within)
    assert box is not None
    if prod(high - low + 1 for low, high in box.values()) <= _FEW_POINTS:
        ranges = (range(low, high + 1) for low, high in box.values())
        return [Point(zip(box, values, strict=True)) for values in product(*ranges)], None, box
    form, floors = piece.value.as_affine(), sum(isinstance(atom, Step) for atom in piece.atoms)
    if form is not None and floors <= _MOST_FLOORS_FOR_ISL and not any(map(is_opaque, piece.atoms)):
        return [_highest(form, piece, box)], None, box
    centre = Point({x: (low + high) // 2 for x, (low, high) in box.items()})
    spread = _AffineArithmetic(box, piece.value.atoms()).of(piece.value)
    # The linear terms are maximised over the piece itself, which counts where its maximum is on a slanted wall.
    linear = spread.select(lambda monomial: len(monomial) == 1 and monomial[0][0] in box and monomial[0][1] == 1)
    scaled = {x: Affine({x: 2}, -low - high) / (high - low) for x, (low, high) in box.items() if low < high}
    slope = linear.replace(scaled.get).as_affine()
    assert slope is not None
    top = _highest(slope, piece, box)
    return [centre, top], _ceiling(spread - linear) + top.value(slope), box


def _highest(form: Affine, piece: Piece, box: Box) -> Point:
    """A point of the piece in the box where the form is greatest."""
    ((_, high),) = extents([form], piece.conditions + _inside(box))
    assert high is not None
    sample = piece.region.meet(*_inside(box), Condition(form.numerator - high)).sample()
    return Point({x: sample[x] for x in box})


def _ceiling(spread: Polynomial) -> fmpq:
    """The most that a polynomial can be where each of its atoms is between -1 and 1."""
    terms = spread.terms.items()
    return sum((c if not m else abs(c) if any(e % 2 for _, e in m) else max(c, 0) for m, c in terms), fmpq(0))


class _AffineArithmetic:
    """Affine arithmetic: on a box, each atom is a form in unknowns between -1 and 1, which are named after atoms."""

    def __init__(self, box: Box, atoms: Iterable[str]) -> None:
        self._forms: dict[str, Affine] = {}
        for atom in nested_atoms(atoms):
            self._forms[atom] = _unknown(atom, *box[atom]) if atom in box else self._compound(atom)

    def of(self, polynomial: Polynomial) -> Polynomial:
        source = Ring(polynomial.atoms())
        if not source.atoms:
            return polynomial
        forms = [self._forms[atom] for atom in source.atoms]
        target = Ring(atom for form in forms for atom in form.terms)
        return target.polynomial(source.element(polynomial).compose(*map(target.linear, forms), ctx=target.context))

    def range(self, polynomial: Polynomial) -> tuple[fmpq, fmpq]:
        spread = self.of(polynomial)
        return -_ceiling(-spread), _ceiling(spread)

    def _compound(self, atom: str) -> Affine:
        if isinstance(atom, Floor):
            argument = atom.argument.replace(self._forms.get)
            reach = fmpq(sum(map(abs, argument.terms.values())), argument.denominator)
            low, high = (argument.offset - reach).floor(), (argument.offset + reach).floor()
            if high - low <= 1:
                return _unknown(atom, low, high)
            return argument - _unknown(atom, 0, 1 - fmpq(1, atom.argument.denominator))
        assert isinstance(atom, Operation)
        lows, highs = zip(*map(self.range, atom.operands), strict=True)
        if isinstance(atom, Quotient):
            tops, bottoms = (lows[0], highs[0]), (max(lows[1], 1), max(highs[1], 1))
            corners = [(top / bottom).floor() for top in tops for bottom in bottoms] + [0] * (lows[1] < 1)
            return _unknown(atom, min(corners), max(corners))
        if isinstance(atom, EuclidSum):
            return _unknown(atom, *_range_of_floor_sum(atom, lows, highs))
        assert isinstance(atom, Extreme | Times)
        pick = min if isinstance(atom, Extreme) and atom.direction < 0 else max
        return _unknown(atom, pick(lows), pick(highs))


def _range_of_floor_sum(atom: EuclidSum, lows: Sequence[fmpq], highs: Sequence[fmpq]) -> tuple[fmpq, fmpq]:
    """Each floor is y - θ, for y = (a·i + b)/m and 0 <= θ < 1. The sums of y, i·y and y² are polynomials in 1/m.

    The weights 1 and i keep their sign over the sum, so the θs act as one. Between y² and (y - θ)² is at most 2|y| + 1.
    """
    inverses = 1 / fmpq(max(highs[3], 1)), 1 / fmpq(max(lows[3], 1))
    ranges = [*zip(lows[:3], highs[:3], strict=True), inverses, (0, 1), (-1, 1)]
    ring = Ring(names := "nabrts")
    n, a, b, inverse, theta, either = (ring.linear(_unknown(x, *ends)) for x, ends in zip(names, ranges, strict=True))
    most_n, most_a, most_b, _ = (max(-low, high) for low, high in zip(lows, highs, strict=True))
    s1, s2, error = n * (n - 1) / 2, n * (n - 1) * (2 * n - 1) / 6, 2 * (most_a * most_n + most_b) * inverses[1] + 1
    sums = (
        (a * s1 + b * n) * inverse - theta * n,
        (a * s2 + b * s1) * inverse - theta * s1,
        (a * a * s2 + 2 * a * b * s1 + b * b * n) * inverse**2 + either * n * error,
    )
    spread = ring.polynomial(sums[atom.position])
    low, high = -_ceiling(-spread), _ceiling(spread)
    return (low, high) if lows[3] >= 1 else (min(low, 0), max(high, 0)) if highs[3] >= 1 else (fmpq(0), fmpq(0))


def _unknown(atom: str, low: int | fmpq, high: int | fmpq) -> Affine:
    return (Affine.of(atom) * (high - low) + Affine({}, 1) * (high + low)) / 2
