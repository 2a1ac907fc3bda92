"""The greatest of overlapping pieces, as disjoint cells.

Pieces enter one at a time, and each cell that a piece meets is cut by the sign of its lead. For example, n holds the
cell n >= 0. Then 10 - n enters, leads by 10 - 2n, and takes the part below 5. Where linear conditions cannot tell the
sign, both stay as rivals, and the cell's value is their max(...).
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from qpgen.control import current
from qpgen.frontend.extremes.pieces import Piece, tightened
from qpgen.frontend.extremes.signs import Case, cases, sign_on
from qpgen.polyhedra.regions import Region, Space
from qpgen.quasipoly.conditions import Conditions
from qpgen.quasipoly.derived import extreme, multiplied_out
from qpgen.quasipoly.floor_sums import EuclidSum
from qpgen.quasipoly.polynomial import Polynomial

# Past these sizes, rivals stay together in a max(...). That is as exact, and cheaper than telling them apart.
_MOST_CELLS = 40  # so far; each further piece is compared in all of them. By judgement.
_MOST_CASES = 4  # into which one comparison may cut a cell. By judgement.
_MOST_COMPARED = 8  # of a cell's latest rivals, with each new piece, which keeps the work linear. By judgement.


class Contest(NamedTuple):
    """A region, and the pieces that may be the greatest somewhere in it."""

    conditions: Conditions
    rivals: tuple[Piece, ...]

    def value(self, direction: int = 1) -> Polynomial:
        """The greatest of the rivals' values, times the direction."""
        values = [rival.value.scaled(direction) for rival in self.rivals]
        return values[0] if len(values) == 1 else multiplied_out(Polynomial.of(extreme(values, direction)))


def envelope(pieces: Sequence[Piece], assumed: Conditions, integral: bool = True) -> list[Contest]:
    """Disjoint regions that cover the pieces. Of two with equal values, the earlier is kept."""
    atoms = [*(x for piece in pieces for x in piece.atoms), *(x for c in assumed for x in c.form.terms)]
    whole, job = Space(atoms, integral).everything.meet(*assumed), current()
    found: list[tuple[Contest, Region]] = []
    for done, piece in enumerate(pieces):
        job.report("comparing candidates", done, len(pieces))
        found = list(_with(piece, found, whole))
        job.limits.check("chambers", len(found))
    return [contest for contest, _ in found]


def _with(piece: Piece, found: list[tuple[Contest, Region]], whole: Region) -> Iterator[tuple[Contest, Region]]:
    def cell(region: Region, rivals: tuple[Piece, ...]) -> tuple[Contest, Region]:
        conditions = region.conditions[len(whole.conditions) :]
        needed = whole.essential(tightened(conditions) if whole.space.integral else conditions)
        return Contest(needed, rivals), whole.meet(*needed)

    inside = whole.meet(*piece.conditions)
    alone = [inside] if inside else []  # where the piece has no rival left
    for contest, region in found:
        if not region.meets(inside):
            yield contest, region
            continue
        split = piece.exact and len(found) <= _MOST_CELLS
        outcomes = list(_outcomes(piece, contest.rivals, region.meet(*piece.conditions), split))
        if all(rivals == contest.rivals for _, rivals in outcomes):
            shared = [(contest, region)]
        else:
            yield from (cell(rest, contest.rivals) for rest in region.without(piece.conditions))
            shared = [cell(part, rivals) for part, rivals in outcomes if rivals != (piece,)]
        yield from shared
        alone = uncovered(alone, (other.conditions for other, _ in shared))
    yield from (cell(part, (piece,)) for part in alone)


def uncovered(parts: list[Region], covers: Iterable[Conditions]) -> list[Region]:
    for cover in covers:
        parts = [rest for part in parts for rest in (part.without(cover) if part.meet(*cover) else [part])]
    return parts


def _outcomes(
    piece: Piece, rivals: tuple[Piece, ...], region: Region, split: bool, start: int = 0
) -> Iterator[tuple[Region, tuple[Piece, ...]]]:
    """The parts of the region, and who is left in each when the piece has met the rivals from `start` on."""
    start = max(start, len(rivals) - _MOST_COMPARED)
    if start == len(rivals):
        yield region, (*rivals, piece)
        return
    lead = piece.value - rivals[start].value
    if any(isinstance(atom, EuclidSum) for atom in lead.atoms()):
        found = [Case((), None)]  # geometry knows nothing of floor sums, so it would cut a cell for each order of them
    else:
        found = cases(lead, region) if split else [Case((), sign_on(lead, region))]
    for conditions, sign in found if len(found) <= _MOST_CASES else [Case((), None)]:
        part = region.meet(*conditions)
        if sign is None:
            yield from _outcomes(piece, rivals, part, split, start + 1)
        elif sign > 0:
            yield from _outcomes(piece, rivals[:start] + rivals[start + 1 :], part, split, start)
        else:
            yield part, rivals
