"""Ways to split a piece so that a variable leaves the floors and other atoms that hold it.

For example, x·(x mod 2) neither rises nor falls steadily. Put 2x and 2x + 1 for x, and the two pieces have the values 0
and 2x + 1, with no floor. A split may also go by the few values of x or of a floor, or make the floor a variable. Each
says about how many pieces it costs, and `elimination` takes the cheapest.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from qpgen.frontend.extremes.candidates import at_peaks
from qpgen.frontend.extremes.pieces import Piece
from qpgen.frontend.extremes.signs import cases, sign_on
from qpgen.frontend.sums.problems import mentions
from qpgen.polyhedra.bounds import extents
from qpgen.polyhedra.regions import floor_bounds
from qpgen.quasipoly.affine import ZERO, Affine, Compound, Floor, floor, is_opaque
from qpgen.quasipoly.conditions import Condition
from qpgen.quasipoly.derived import Extreme, Quotient, extreme, linear, quotient
from qpgen.quasipoly.polynomial import UNIT, Polynomial

# A floor that is made a variable needs no residues, but adds a dimension and may bring new floors. By judgement.
_MOST_LIFTS = 6  # in all, for one piece
_MOST_FLOORS_LIFTED = 2  # at once


class Split(NamedTuple):
    cost: float
    """About how many pieces it comes to. The factors below, for what each piece goes on to cost, are by judgement."""
    pieces: Iterable[Piece]


def splits(piece: Piece, x: str) -> Iterator[Split]:
    yield from by_values(piece, x)
    holders = piece.holders(x)
    if holders and isinstance(holders[0], Quotient):
        yield from _by_quotient_values(piece, x, holders[0])
    floors = [atom for atom in holders if isinstance(atom, Floor)]
    if not floors or any(map(is_opaque, holders)):
        return
    if (period := piece.period(x)) > 1:
        yield Split(2 * period, piece.residue_classes(x))
    yield from _by_floor_values(piece, x, floors)
    may_lift = len(floors) <= _MOST_FLOORS_LIFTED and piece.lifts < _MOST_LIFTS
    if may_lift and (pieces := at_peaks(_lifted(piece, floors), x)) is not None:
        yield Split(5 * len(floors) ** 3, pieces)


def _narrowest(form: Affine, bases: list[Affine], piece: Piece) -> tuple[Affine, range] | None:
    """The base from which the form differs by the fewest values, and those values."""
    ranges = zip(bases, extents([form - base for base in bases], piece.conditions), strict=True)
    finite = [(base, range(low, high + 1)) for base, (low, high) in ranges if low is not None and high is not None]
    return min(finite, key=lambda pair: pair[1].stop - pair[1].start, default=None)


def by_values(piece: Piece, x: str) -> Iterator[Split]:
    """One piece for each value of x, if it stays within a fixed distance of a number or of one of its limits."""
    if found := _narrowest(Affine.of(x), [ZERO, *piece.limits(x, -1), *piece.limits(x, 1)], piece):
        base, offsets = found
        yield Split(offsets.stop - offsets.start, (piece.at(x, base + offset) for offset in offsets))


def _by_floor_values(piece: Piece, x: str, floors: list[Floor]) -> Iterator[Split]:
    """One piece for each value of a floor, next to a simpler one.

    For 0 <= x < 64, floor((n + x)/64) is floor(n/64) or one more. Floors that differ only in what is added to x step
    in turn, so k of them make about k pieces, not 2^k.
    """
    atom, *others = floors
    argument = atom.argument
    slope = argument - argument.without([x])
    siblings = [y for y in others if atom not in y.inner and y.argument - y.argument.without([x]) in (slope, -slope)]
    siblings = [y for y in siblings if not any(z in y.inner for z in floors)]
    alike = [Affine.of(y) * (1 if y.argument.terms[x] * argument.terms[x] > 0 else -1) for y in siblings[:2]]
    for bases, rest in ([ZERO, floor(argument.without([x]), True)], 0), (alike, 5):
        if bases and (found := _narrowest(Affine.of(atom), bases, piece)):
            base, offsets = found
            values = map(base.__add__, offsets)
            pieces = (piece.changed({atom: value}).where(*floor_bounds(argument, value)) for value in values)
            yield Split((offsets.stop - offsets.start - 1) * len(floors) + 1 + rest, pieces)


def _by_quotient_values(piece: Piece, x: str, atom: Quotient) -> Iterator[Split]:
    """Two pieces, if the dividend moves by less than the divisor, as in floor((n - x)/P) for 0 <= x < P."""
    (top, bottom), lower = atom.operands, piece.limits(x, -1)
    form, slope = top.as_affine(), top.terms.get(((x, 1),), 0)
    if form is None or not slope or any(mentions(y, piece.variables) for y in bottom.atoms()):
        return
    side = 1 if slope > 0 else -1
    for start in (Polynomial.of(form.replace({x: end}.get)) for end in lower):
        spare = bottom - UNIT - (top - start).scaled(side)
        if not any(mentions(y, piece.variables) for y in start.atoms()) and sign_on(spare, piece.region) in (0, 1):
            pieces = []
            for value in (quotient(start, bottom) + step for step in (0, side)):
                rest = top - bottom * Polynomial.of(value)
                bounds = Condition.of(linear(rest)), Condition.of(linear(bottom - rest), ">")
                pieces.append(piece.changed({atom: value}).where(*bounds))
            yield Split(2, pieces)


def _lifted(piece: Piece, floors: list[Floor]) -> Piece:
    """Each floor becomes a variable, which its two bounds determine."""
    names = {atom: f"#q{piece.lifts + i}" for i, atom in enumerate(floors)}
    images: dict[str, Affine] = {atom: Affine.of(name) for atom, name in names.items()}
    bounds = [c for atom in floors for c in floor_bounds(atom.argument.replace(images.get), images[atom])]
    lifted = piece.changed(images).where(*bounds)
    return replace(lifted, variables=(*piece.variables, *names.values()), lifts=piece.lifts + len(names))


def by_operands(piece: Piece, atom: Extreme) -> list[Piece] | None:
    """Pieces with an operand in the place of a max or a min."""
    if slope_in(piece, atom) in (0, atom.direction):  # the best operand gives the best value
        return [piece.changed({atom: linear(operand)}) for operand in atom.operands]
    first, second, *rest = atom.operands
    found = cases((first - second).scaled(atom.direction), piece.region)
    if any(case.sign is None for case in found):
        return None
    return [
        piece.changed({atom: extreme([second if sign == -1 else first, *rest], atom.direction)}).where(*conditions)
        for conditions, sign in found
    ]


def slope_in(piece: Piece, atom: str) -> int | None:
    """The sign of the atom's coefficient, if it occurs only in the value and only linearly."""
    parts = piece.value.collect(lambda x: x == atom)
    inside = any(isinstance(x, Compound) and atom in x.inner for x in piece.atoms)
    if inside or any(atom in c.form.terms for c in piece.conditions) or not set(parts) <= {(), ((atom, 1),)}:
        return None
    return sign_on(parts[((atom, 1),)], piece.region)
