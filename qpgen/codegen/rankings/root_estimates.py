"""Estimates a coordinate from a rank by a root, with a proof of how far off that can be.

On a chamber, the count of earlier points is a step-polynomial p in the coordinate's step u, and the wanted u has
p(u) <= rest < p(u + 1). Put u = C + w about the mean C of p's roots, or u = C - 1 - w if p bends the other way. Often p
is then K ± Q(w), where K is free of u and Q has bounded coefficients: always for a quadratic with a constant leading
coefficient, and for any simplex. So T = rest - K + 1, or K - rest, lies in (Q(w), Q(w + 1)], and with a the leading
coefficient, the root of T/a is within constants of w.

For example, the triangle has p = i·(i + 1)/2, C = K = 0 and T = rest + 1. Then i + 1/2 < sqrt(2T) < i + 3/2. With room
for rounding, the whole part of sqrt(2T) - 15/32 is i or i + 1, and one exact comparison tells which.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable
from math import prod
from typing import NamedTuple

from flint import fmpq, fmpq_poly

from qpgen.ir.tables import residues
from qpgen.polyhedra.bounds import extents
from qpgen.polyhedra.regions import Region
from qpgen.quasipoly.affine import ZERO, Affine, Fract, Substitution, floor, nested_atoms
from qpgen.quasipoly.derived import linear, multiplied_out
from qpgen.quasipoly.periods import shift_period, value_denominator
from qpgen.quasipoly.polynomial import NOTHING, UNIT, Polynomial, Ring

_W = "#w"
_GRID = 32  # errors are found in multiples of 1/32, which leaves a window of two a slack of 1/32 for rounding
_MOST_ERROR = 1024  # beyond that, the comparisons that correct an estimate are not much fewer than a bisection's
_MOST_POINTS = 256  # tried one by one before a polynomial is seen to stay positive; by judgement


class Estimate(NamedTuple):
    """For the greatest u with p(u) <= rest. All parts are free of u."""

    degree: int
    leading: fmpq
    constant: Polynomial
    """K. For degree 1, floor((rest - K)/leading) is at least u. For a root, the floor of K counts."""
    below: fmpq
    above: fmpq
    """The root is between w - below and w + 1 + above. For degree 1, the floor is at most u + above."""
    direction: int = 1
    centre: Affine = ZERO
    envelope: tuple[fmpq_poly, ...] = ()
    """Two polynomials that Q lies between."""
    offset: Polynomial = NOTHING
    divisor: Polynomial = UNIT
    """They take a factor that is free of u out of p: the rest first becomes floor((rest - offset)/divisor)."""

    def radicands(self, most: int) -> tuple[fmpq, fmpq]:
        """The ends of T, for 0 <= w <= most."""
        low, high = self.envelope
        falling, rising = fmpq_poly([min(c, 0) for c in low.coeffs()]), fmpq_poly([max(c, 0) for c in high.coeffs()])
        return falling(most + 1), rising(most + 1) + 1


def estimate(polynomial: Polynomial, u: str, region: Region, is_walled: bool) -> Estimate | None:
    """None if no bound on the error is found. The polynomial does not fall in the region, and depends on u there.

    Unless `is_walled`, the region also holds the step after each one that can be wanted.
    """
    fracts = multiplied_out(polynomial).in_fracts()
    if any(not isinstance(x, Fract) and x != u and u in nested_atoms([x]) for x in fracts.atoms()):
        return None
    offset, divisor, powers = NOTHING, UNIT, _by_powers(fracts, u)
    if len(powers) > 1 and powers[-1].as_number() is None:
        if (factored := _without_content(fracts, powers[-1], u, region)) is None:
            return None
        offset, divisor, fracts = factored
        powers = _by_powers(fracts, u)
    degree, leading = len(powers) - 1, powers[-1].as_number()
    if not degree or not leading or not fmpq(1, 2 ** (30 if degree < 3 else 50)) < abs(leading):
        return None
    found = _linear(powers, u) if degree == 1 else _by_root(fracts, powers, u, region, is_walled)
    return found and found._replace(offset=offset, divisor=divisor)


def _linear(powers: list[Polynomial], u: str) -> Estimate | None:
    constant, slope = _unbounded(powers[0]), powers[1].terms[()]
    low, high = _range(powers[0] - constant)
    if slope < 0 or _mentions(constant, u) or (above := ((high - low - 1) / slope + 1).floor()) > _MOST_ERROR:
        return None
    return Estimate(1, slope, constant + Polynomial.number(low), fmpq(0), fmpq(max(above, 0)))


def _by_root(fracts: Polynomial, powers: list[Polynomial], u: str, region: Region, is_walled: bool) -> Estimate | None:
    degree, leading = len(powers) - 1, powers[-1].terms[()]
    mean = (_unbounded(powers[-2]) + Polynomial.number(powers[-2].terms.get((), 0))).scaled(-1 / (degree * leading))
    if _mentions(mean, u):
        return None
    centre = floor(linear(mean), True)
    ((least, most),) = extents([Affine.of(u) - centre], region.conditions)
    if leading > 0 and least is not None and least >= -_MOST_ERROR:
        direction, centre, nearest = (1, centre + least, 0) if least <= 1 else (1, centre, least)
    elif leading * (-1) ** degree < 0 and most is not None and most <= _MOST_ERROR:
        direction, centre, nearest = (-1, centre + most, -is_walled) if most >= -1 else (-1, centre, -most - is_walled)
    else:
        return None
    about = fracts.replace({u: centre + Affine({_W: direction})}.get).in_fracts()
    first, *others = _by_powers(about, _W)
    constant = first.select(lambda monomial: u not in nested_atoms(atom for atom, _ in monomial))
    if not _unbounded(constant):
        constant = Polynomial.number(constant.terms.get((), fmpq(0)).floor())
    elif value_denominator(constant) > 1:  # a value of p is whole as a rule, and then needs no long dividend
        constant = fracts.substitute(Substitution({u: centre}, True)).in_fracts()
    if any(map(_unbounded, (first - constant, *others))):
        return None
    ends = [_range(part.scaled(direction)) for part in (first - constant, *others)]
    if (denominator := value_denominator(constant)) > 1:  # the floor takes up to this much from K
        loss = fmpq(denominator - 1, denominator)
        ends[0] = (ends[0][0], ends[0][1] + loss) if direction > 0 else (ends[0][0] - loss, ends[0][1])
    envelope = tuple(fmpq_poly(list(side)) for side in zip(*ends, strict=True))
    if (errors := _errors(envelope[0], envelope[1], nearest)) is None:
        return None
    return Estimate(degree, abs(leading), constant, *errors, direction, centre, envelope)


def by_periods(polynomial: Polynomial, u: str) -> Estimate | None:
    """For a count that grows by the same number g in each period P of u, where g may depend on the other names.

    On a chessboard of side n, the black squares before row u grow by n in two rows. So the wanted row is one of the two
    from 2·floor(rest/n) on. This holds for g > 0 in a chamber with more than P steps, for p then rises for all u.
    """
    if (period := shift_period(list(nested_atoms(polynomial.atoms())), u)) > _MOST_ERROR:
        return None
    start, later = (polynomial.substitute(Substitution({u: x}, True)) for x in (ZERO, Affine.of(u) + period))
    start, growth = (multiplied_out(part).in_fracts() for part in (start, later - polynomial))
    if _mentions(growth, u):
        return None
    if not _unbounded(start) and (ends := _range(start))[0] == ends[1]:
        start = Polynomial.number(ends[0])
    slope = fmpq(1, period)
    return Estimate(1, slope, Polynomial.number(slope - 1), fmpq(0), fmpq(period - 1), offset=start, divisor=growth)


def _by_powers(polynomial: Polynomial, x: str) -> list[Polynomial]:
    found = {sum(e for _, e in m): c for m, c in polynomial.collect(x.__eq__).items()}
    return [found.get(power, NOTHING) for power in range(max(found, default=0) + 1)]


def _mentions(polynomial: Polynomial, u: str) -> bool:
    return u in nested_atoms(polynomial.atoms())


def _unbounded(polynomial: Polynomial) -> Polynomial:
    return polynomial.select(lambda monomial: not all(isinstance(atom, Fract) for atom, _ in monomial))


def _range(bounded: Polynomial) -> tuple[fmpq, fmpq]:
    """The ends of a polynomial in fractional parts: by its residues if those are few, and else term by term."""
    fracts = [atom for atom in bounded.atoms() if isinstance(atom, Fract)]
    if fracts and (cases := residues(fracts)):
        values, denominator = cases.values(bounded)
        return fmpq(min(values), denominator), fmpq(max(values), denominator)
    tops = {atom: 1 - fmpq(1, atom.argument.denominator) for atom in fracts}
    terms = [c * prod(tops[x] ** e for x, e in m) for m, c in bounded.terms.items() if m]  # type: ignore[index]
    constant = bounded.terms.get((), fmpq(0))
    return constant + sum(min(c, 0) for c in terms), constant + sum(max(c, 0) for c in terms)


def _without_content(
    polynomial: Polynomial, leading: Polynomial, u: str, region: Region
) -> tuple[Polynomial, Polynomial, Polynomial] | None:
    """(K, g, q) with polynomial = K + g·q, where g is positive and free of u, and q takes integer values."""
    moving = polynomial.select(lambda monomial: u in nested_atoms(atom for atom, _ in monomial))
    ring = Ring(moving.atoms())
    whole, rest = divmod(ring.element(moving), ring.element(leading))
    if rest or _mentions(leading, u):
        return None
    floors = leading.in_floors()
    sign, factors = Ring(floors.atoms()).element(floors).factor()
    for factor, exponent in factors:
        form = Ring(floors.atoms()).polynomial(factor).as_affine()
        ((least, most),) = [(None, None)] if form is None else extents([form], region.conditions)
        if (least is None or least <= 0) and (most is None or most >= 0):
            return None
        sign *= 1 if least is not None and least > 0 else (-1) ** exponent
    scale = value_denominator(ring.polynomial(whole)) * (1 if sign > 0 else -1)
    return polynomial - moving, leading.scaled(fmpq(1, scale)), ring.polynomial(whole).scaled(scale)


def _errors(low: fmpq_poly, high: fmpq_poly, nearest: int) -> tuple[fmpq, fmpq] | None:
    """The least α and β with a·(w - α)^d <= low(w) + 1 for w > α, and max(high(w + 1), 1) <= a·(w + 1 + β)^d.

    No w is below `nearest`, which is at least -1.
    """
    degree, leading, w = low.degree(), low[low.degree()], fmpq_poly([0, 1])

    def is_below(alpha: fmpq) -> bool:
        return _never_negative(low + 1 - leading * (w - alpha) ** degree, max(int(alpha.floor()) + 1, nearest))

    def is_above(beta: fmpq) -> bool:
        power = leading * (w + beta) ** degree
        return beta >= 0 and power(nearest + 1) >= 1 and _never_negative(power - high, nearest + 1)

    alpha, beta = _least(is_below), _least(is_above)
    return None if alpha is None or beta is None else (alpha, beta)


def _least(holds: Callable[[fmpq], bool]) -> fmpq | None:
    """The least multiple of the grid for which a rising test holds."""
    grid = range(-_MOST_ERROR * _GRID, _MOST_ERROR * _GRID)
    position = bisect_left(grid, True, key=lambda k: holds(fmpq(k, _GRID)))
    return fmpq(grid[position], _GRID) if position < len(grid) else None


def _never_negative(polynomial: fmpq_poly, start: int) -> bool:
    """A proof for the integers from `start` on: from some point on, all its Taylor coefficients are non-negative."""
    if polynomial and polynomial[polynomial.degree()] < 0:
        return False
    for x in range(start, start + _MOST_POINTS):
        if (shifted := polynomial(fmpq_poly([x, 1])))[0] < 0:
            return False
        if all(c >= 0 for c in shifted.coeffs()):
            return True
    return False
