"""The few values of one variable among which a piece has its maximum, read off the forward difference.

For example, (x + 1)(n - x - 1) gains n - 2x - 3 from x to x + 1. So on 0 <= x <= n - 2 it is greatest at
x = floor(n/2) - 1, the first point with no gain.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import product
from math import lcm

from qpgen.errors import UnboundedError
from qpgen.frontend.extremes.pieces import Piece, encloses
from qpgen.frontend.extremes.signs import Case, cases, factors, plain_form, sign_on
from qpgen.frontend.sums.problems import mentions
from qpgen.polyhedra.regions import Region
from qpgen.quasipoly.affine import ZERO, Affine, Compound, Point, floor, is_opaque, nested_atoms
from qpgen.quasipoly.conditions import Condition
from qpgen.quasipoly.derived import extreme, quotient
from qpgen.quasipoly.numbers import common_denominator
from qpgen.quasipoly.polynomial import NOTHING, UNIT, Polynomial, degree_of, growth

# How far from a root to try every value. A wider window settles more signs, and makes more pieces. By judgement.
_WINDOWS = (1, 2, 4, 8)


def is_interval(piece: Piece, x: str) -> bool:
    """Whether x runs from a lower limit to an upper one, and geometry sees all that depends on it."""
    hidden = any(map(is_opaque, piece.holders(x)))
    return not hidden and not encloses((atom for condition in piece.conditions for atom in condition.form.terms), x)


def at_peaks(piece: Piece, x: str) -> list[Piece] | None:
    """Pieces without x, if linear conditions tell where the value rises and where it falls."""
    ahead, gain = piece.stride(x, 1)
    if not (steps := piece.region.meet(*ahead)):
        return _anywhere(piece, x)
    found = [Case((), sign_on(gain, steps))] if piece.holders(x) else cases(gain, steps)
    if any(case.sign is None for case in found):
        return None
    return _anywhere(piece, x) if found == [Case((), 0)] else _at_ends_of(found, piece, x)


def _anywhere(piece: Piece, x: str) -> list[Piece]:
    """The piece for a value that is the same at each x."""
    lower, upper = piece.limits(x, -1), piece.limits(x, 1)
    ends, direction = (lower, 1) if lower and (len(lower) <= len(upper) or not upper) else (upper or [ZERO], -1)
    if len(ends) == 1 or any(mentions(atom, [x]) for atom in piece.value.atoms()):
        return [piece.at(x, end) for end in ends]
    return [_projected(piece, x).at(x, extreme([*map(Polynomial.of, ends)], direction))]


def _projected(piece: Piece, x: str) -> Piece:
    """The piece with no condition on x but that it has some value. The caller must choose one within its limits."""
    others = [condition for condition in piece.conditions if x not in condition.form.terms]
    room = [Condition.of(high - low) for low in piece.limits(x, -1) for high in piece.limits(x, 1)]
    return replace(piece, conditions=(*others, *room))


def _at_ends_of(found: list[Case], piece: Piece, x: str) -> list[Piece] | None:
    """The last maximum is at the piece's upper limit, or in a stretch that falls, and then at its start too."""
    pieces = []
    for conditions, sign in found:
        part = piece.where(*conditions)
        if not sign:
            pieces += _anywhere(part, x)
        elif part.limits(x, sign):
            pieces += (part.at(x, end) for end in (piece if sign > 0 else part).limits(x, sign))
        else:
            _refuse_growth(part, x, sign)
            return None
    return pieces


def _refuse_growth(piece: Piece, x: str, side: int) -> None:
    """x has no limit on this side, and the value never falls that way. One true gain then repeats for ever."""
    slack = [piece.region.meet(*(Condition(c.form - 1) for c in piece.conditions if c.relation == ">="))]
    gain = piece.stride(x, side)[1]
    if (form := plain_form(gain)) is not None:
        slack.append(piece.region.meet(Condition.of(form, ">")))
    for region in filter(None, [piece.region, *slack]):
        refuse_unbounded(piece, region, {x: side})


def refuse_unbounded(piece: Piece, region: Region, direction: dict[str, int]) -> None:
    """Raise if the value grows without end on the ray from a point of the region."""
    start = {x: int(value) for x, value in region.sample().items() if not isinstance(x, Compound)}
    step = lcm(*map(piece.period, direction))
    ray = piece.changed({x: Affine.of("#t") * (direction.get(x, 0) * step) + a for x, a in start.items()})
    if any(isinstance(atom, Compound) for atom in ray.atoms):
        return
    origin = Point({"#t": 0})
    inside = all(h.holds(origin) and h.form.terms.get("#t", 0) >= 0 for c in ray.conditions for h in c.inequalities())
    if piece.exact and inside and (degree := ray.value.degree()) > 0 and ray.value.terms[(("#t", degree),)] > 0:
        raise UnboundedError(
            "the extreme is unbounded: for some values of the parameters the function passes every number; "
            "restrict its coordinates with where= (--where)"
        )


def at_turns(piece: Piece, x: str) -> list[Piece] | None:
    """Pieces without x, at its limits and wherever the gain can change from positive to negative."""
    lower, upper = piece.limits(x, -1), piece.limits(x, 1)
    if not (lower and upper):
        return None
    (ahead, gain), turns = piece.stride(x, 1), list[Affine]()
    steps = piece.region.meet(*ahead)
    further = steps.meet(*piece.stride(x, 2)[0])
    bend = replace(piece, value=gain).stride(x, 1)[1]
    if further and sign_on(bend, further) not in (0, 1):
        for factor in factors(gain)[1]:
            if any(mentions(atom, [x]) for atom in factor.atoms()) and sign_on(factor, steps) is None:
                if (roots := _roots(factor, piece, x)) is None:
                    return None
                turns += roots
    pieces = [piece.at(x, end) for end in (*lower, *upper)]
    for turn in turns:
        if len(piece.variables) > 1 or not any(map(is_opaque, nested_atoms(turn.terms))):
            pieces.append(piece.at(x, turn))
        else:  # geometry could not tell where it is within the limits, so it is clamped to them
            raised = extreme([*map(Polynomial.of, (turn, *lower))], 1)
            pieces.append(_projected(piece, x).at(x, extreme([*map(Polynomial.of, (raised, *upper))], -1)))
    return pieces


def _roots(factor: Polynomial, piece: Piece, x: str) -> list[Affine] | None:
    """ceil(-b/a) for a·x + b, once for each sign that a may have. No other variable may end up in a quotient."""
    whole = factor.scaled(common_denominator(factor.terms.values()))
    parts = whole.collect(lambda atom: mentions(atom, piece.variables))
    if not set(parts) <= {(), ((x, 1),)}:
        return None
    a, b = parts[((x, 1),)], parts.get((), NOTHING)
    known = sign_on(a, piece.region)
    return [quotient((a - b).scaled(side) - UNIT, a.scaled(side)) for side in ([known] if known else [1, -1])]


def near_peaks(piece: Piece, x: str) -> list[Piece] | None:
    """Pieces without x, if the gain changes sign only near the roots of its highest terms.

    The gain 3x² - 4nx + n² + x has no factors, but away from x = n/3 and x = n it has the sign of (3x - n)(x - n).
    """
    ahead, gain = piece.stride(x, 1)
    steps, smooth = piece.region.meet(*ahead), gain.in_fracts()
    degree = smooth.degree(growth)
    highest = smooth.select(lambda monomial: degree_of(monomial, growth) == degree).in_floors()
    walls = [f.numerator for factor in factors(highest)[1] if (f := factor.as_affine()) and x in f.terms]
    for width in _WINDOWS if walls and not piece.holders(x) else ():
        away = product(*([Condition(wall * side - width * abs(wall.terms[x])) for side in (1, -1)] for wall in walls))
        found = [Case(sides, sign_on(gain, there) if (there := steps.meet(*sides)) else 0) for sides in away]
        if all(case.sign is not None for case in found) and (ends := _at_ends_of(found, piece, x)) is not None:
            roots = (floor(wall.without([x]) / -wall.terms[x], True) for wall in walls)
            return ends + [piece.at(x, root + offset) for root in roots for offset in range(1 - width, width + 1)]
    return None
