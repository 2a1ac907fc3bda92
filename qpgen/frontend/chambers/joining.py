"""Joins cells where one polynomial serves them all.

The conditions of two cells that hold on both describe their envelope. If it holds nothing else, it is their union.
Otherwise it still does if the polynomial is right on the rest of it too. For example, the rank of (i, j) among
0 <= i < j < n has one cell for j > i + 1, and one for j = i + 1 and i > 0. Their envelope also holds (0, 1), which is
in no cell since its rank is 0. The first polynomial is right on the second cell, and is 0 at that point.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

from qpgen.control import current
from qpgen.frontend.chambers.simplifying import is_zero_on, size_of
from qpgen.frontend.chambers.vanishing import vanishes
from qpgen.lazy import lazy
from qpgen.polyhedra.regions import Region
from qpgen.quasipoly.conditions import Condition, Conditions, conjunction
from qpgen.quasipoly.effort import attempt, with_cost
from qpgen.quasipoly.formula import Cell
from qpgen.quasipoly.numbers import Number
from qpgen.quasipoly.polynomial import Polynomial

# Each of these trades fewer chambers for time, and was chosen by judgement. None bears on correctness.
_MOST_TERMS, _MOST_SLICES = 150, 24  # for a proof while a kernel waits
_FEW_CELLS = 40  # for looking at the cells around a pair
_PAIR, _LEAST_PAIR, _DEAR_PAIRS = 400_000, 10_000, 3
"""The effort for one pair of cells, at first and at last. It falls as pairs use it, since the others are as hard."""


def tidy(conditions: Conditions, region: Region) -> Conditions:
    """Irredundant conditions, where those that hold only with equality say so."""
    if region.space.integral:
        conditions = tuple(condition.tightened() for condition in conditions)
    needed = region.essential(conjunction(conditions) or ())
    inside = region.meet(*needed)
    sharp = tuple(
        c if c.relation != ">=" or inside.meet(Condition(c.form, ">")) else Condition.of(c.form, "=") for c in needed
    )
    return needed if sharp == needed else region.essential(sharp)


class _Piece:
    """A cell, with what has been found out about it."""

    def __init__(self, cell: Cell, whole: Region) -> None:
        self.conditions, self.polynomial, self._whole = cell.conditions, cell.polynomial, whole
        self._implied: dict[Condition, bool] = {}
        self._served: dict[Polynomial, bool] = {}

    @lazy
    def region(self) -> Region:
        return self._whole.meet(*self.conditions)

    @lazy
    def _value(self) -> Number:
        return self.polynomial.evaluate(self.region.sample())

    def implies(self, condition: Condition) -> bool:
        if condition not in self._implied:
            self._implied[condition] = self.region.implies(condition)
        return self._implied[condition]

    def may_take(self, polynomial: Polynomial) -> bool:
        """A first test, at one point."""
        if polynomial == self.polynomial:
            return True
        if not self._whole.space.integral:
            return any(relation == "=" for _, relation in self.conditions)
        return bool(self._whole.space.facts) or polynomial.evaluate(self.region.sample()) == self._value

    def takes(self, polynomial: Polynomial) -> bool:
        """Whether the polynomial is shown to be right here."""
        if polynomial not in self._served:
            is_right = self.may_take(polynomial) and is_zero_on(self.region, polynomial - self.polynomial)
            self._served[polynomial] = is_right
        return self._served[polynomial]


_Change = tuple[list[_Piece], list[Cell]]
"""Pieces that go, and the cells that come in their place."""


def quickly_joined(cells: list[Cell], region: Region) -> list[Cell]:
    """The cells, with one for each two whose union is convex, if a short proof shows that one polynomial serves."""
    pieces = _joined([_Piece(cell, region) for cell in cells], region, _quick_union)
    return [Cell(piece.conditions, piece.polynomial) for piece in pieces]


def joined(cells: list[Cell], region: Region) -> list[Cell]:
    """As few cells as are found. Those that stay apart still take each other's polynomials, if these are shorter."""
    pieces = _joined([_Piece(cell, region) for cell in cells], region, _union)
    if len(pieces) > _FEW_CELLS:
        return [Cell(piece.conditions, piece.polynomial) for piece in pieces]
    pieces = _joined(pieces, region, _wider_union)
    shortest = sorted(dict.fromkeys(piece.polynomial for piece in pieces), key=size_of)
    chosen = (next(p for p in shortest if p == x.polynomial or attempt(partial(x.takes, p))) for x in pieces)
    return [Cell(piece.conditions, polynomial) for piece, polynomial in zip(pieces, chosen, strict=True)]


def _joined(pieces: list[_Piece], region: Region, union: Callable[..., _Change | None]) -> list[_Piece]:
    done, pending, effort = list[_Piece](), sorted(pieces, key=lambda piece: -len(piece.polynomial.terms)), float(_PAIR)

    def tried(piece: _Piece, other: _Piece, others: list[_Piece]) -> _Change | None:
        nonlocal effort
        change, cost = with_cost(partial(union, piece, other, region, others), effort, 0.5)
        effort = max(effort - cost / _DEAR_PAIRS, _LEAST_PAIR)
        return change

    while pending:
        current().report("merging", len(done))
        piece = pending.pop()
        others = done + pending
        if (change := next(filter(None, (tried(piece, other, others) for other in done)), None)) is None:
            done.append(piece)
            continue
        gone, cells = change
        done, pending = ([x for x in group if x not in gone] for group in (done, pending))
        pending += [_Piece(cell, region) for cell in cells]
    return done


def _offers(first: _Piece, second: _Piece) -> list[tuple[Polynomial, _Piece]]:
    """Each polynomial with the other piece, the shorter first, unless one point rules it out."""
    offers = sorted([(first.polynomial, second), (second.polynomial, first)], key=lambda offer: len(offer[0].terms))
    return [(polynomial, piece) for polynomial, piece in offers if piece.may_take(polynomial)]


def _envelope(first: _Piece, second: _Piece) -> Conditions:
    return (*filter(second.implies, _halves(first.conditions)), *filter(first.implies, _halves(second.conditions)))


def _halves(conditions: Conditions) -> Iterable[Condition]:
    """The conditions, with each equality followed by its two inequalities."""
    return dict.fromkeys(c for condition in conditions for c in (condition, *condition.inequalities()))


def _gaps(envelope: Region, first: _Piece, second: _Piece) -> Iterator[Region]:
    return (gap for rest in envelope.without(first.conditions) for gap in rest.without(second.conditions))


def _quick_union(first: _Piece, second: _Piece, region: Region, _: Sequence[_Piece]) -> _Change | None:
    p, q = first.polynomial, second.polynomial
    if p != q and (not region.space.integral or max(len(p.terms), len(q.terms)) > _MOST_TERMS):
        return None
    if not (offers := _offers(first, second)):
        return None
    if any(_gaps(region.meet(*(hull := _envelope(first, second))), first, second)):
        return None
    shared = (r for r, piece in offers if p == q or vanishes(p - q, piece.region, _MOST_SLICES, thorough=False))
    return next((([second], [Cell(tidy(hull, region), polynomial)]) for polynomial in shared), None)


def _shared(first: _Piece, second: _Piece) -> Iterator[Polynomial]:
    """Those of the two polynomials that serve both pieces."""
    return (polynomial for polynomial, piece in _offers(first, second) if piece.takes(polynomial))


def _union(first: _Piece, second: _Piece, region: Region, _: Sequence[_Piece]) -> _Change | None:
    if (polynomial := next(_shared(first, second), None)) is None:
        return None
    hull = _envelope(first, second)
    if any(gap.is_inhabited() for gap in _gaps(region.meet(*hull), first, second)):
        return None
    return [second], [Cell(tidy(hull, region), polynomial)]


def _wider_union(first: _Piece, second: _Piece, region: Region, pieces: Sequence[_Piece]) -> _Change | None:
    """The envelope, with the parts of other cells or of none that it holds; or else one with further walls."""
    for polynomial in dict.fromkeys(_shared(first, second)):
        hull, others = _envelope(first, second), [piece for piece in pieces if piece is not second]
        if (change := _spread(polynomial, hull, first, second, others, region)) is not None:
            return change
        walls = tuple(c for c in first.region.walls_around(second.region) if first.implies(c) and second.implies(c))
        if walls and (change := _spread(polynomial, hull + walls, first, second, others, region)) is not None:
            return change
    return None


def _spread(
    polynomial: Polynomial, hull: Conditions, first: _Piece, second: _Piece, others: list[_Piece], region: Region
) -> _Change | None:
    """One cell for all of the hull, if the polynomial is right there and what is left of each other cell is convex."""
    inside = region.meet(*hull)
    gaps, touched, cells = list(_gaps(inside, first, second)), [], []
    for other in others:
        if not (shared := other.region.within(inside)):
            continue
        rest = list(other.region.without(hull))
        if len(rest) > 1 or not is_zero_on(shared, polynomial - other.polynomial):
            return None
        touched.append(other)
        cells += [Cell(tidy(part.conditions[len(region.conditions) :], region), other.polynomial) for part in rest]
        gaps = [part for gap in gaps for part in (gap.without(other.conditions) if gap.meets(shared) else [gap])]
    if not all(is_zero_on(gap, polynomial) for gap in gaps):
        return None
    return [second, *touched], [*cells, Cell(tidy(hull, region), polynomial)]


def widened(cells: list[Cell], region: Region, thorough: bool = False) -> list[Cell]:
    """Drop each condition that only keeps out points of no cell, at which the polynomial is 0 anyway."""
    cells = list(cells)
    for position, (conditions, polynomial) in enumerate(cells if len(cells) <= _FEW_CELLS else ()):
        others = cells[:position] + cells[position + 1 :]
        for condition in conditions if len(polynomial.terms) <= _MOST_TERMS else ():
            rest = Cell(tuple(c for c in cells[position].conditions if c != condition), polynomial)
            if attempt(partial(_is_needless, condition, rest, others, region, thorough)):
                cells[position] = rest
    return cells


def _is_needless(condition: Condition, rest: Cell, others: list[Cell], region: Region, thorough: bool) -> bool:
    for gained in (region.meet(*rest.conditions, side) for side in condition.negations()):
        if gained.is_inhabited():
            is_zero = condition.relation != "=" and vanishes(rest.polynomial, gained, _MOST_SLICES, thorough=thorough)
            return bool(is_zero) and not any(gained.meet(*cell.conditions) for cell in others)
    return True
