"""Shorter polynomials with the same values throughout a region. Where 1 <= n <= 8, n·floor((n + 7)/8) is just n."""

from __future__ import annotations

from math import prod

from qpgen.frontend.chambers.vanishing import restricted, shortened_by, thinnest, vanishes
from qpgen.polyhedra.regions import Region
from qpgen.polyhedra.widths import narrow_forms
from qpgen.quasipoly.affine import Affine, Floor, is_opaque
from qpgen.quasipoly.cancelling import canonical, factored
from qpgen.quasipoly.effort import attempt
from qpgen.quasipoly.interpolation import in_one_floor, on_few_points, without_steps
from qpgen.quasipoly.intervals import Intervals
from qpgen.quasipoly.polynomial import NOTHING, UNIT, Polynomial, growth
from qpgen.quasipoly.samples import free_atoms, periodic_conditions

# Each of these trades shorter results for time, and was chosen by judgement. None bears on correctness.
_MOST_TERMS = 600  # for substituting equalities
_FEW_TERMS = 40  # for cancelling while a kernel waits
_MOST_FLOORS = 12  # for trying one layer's formula on all
_FEW_VALUES = 4  # of a floor, or of a combination of floors
_MOST_SLICES = 256
_PROOF = 250_000
"""The effort for one proof."""


def size_of(polynomial: Polynomial) -> tuple[int, int]:
    return len(polynomial.atoms()), len(polynomial.terms)


def is_zero_on(region: Region, polynomial: Polynomial) -> bool:
    """Whether a proof is found that the polynomial is zero throughout a region that is not empty."""
    if not polynomial:
        return True
    if not region.space.integral:  # the space need not hold the polynomial's floors, so only equalities are of use
        return not restricted(polynomial, region).gathered()
    return bool(attempt(lambda: vanishes(polynomial, region, _MOST_SLICES), _PROOF))


def simpler(polynomial: Polynomial, region: Region) -> Polynomial:
    """The polynomial without the floors that are quickly seen to be needless."""
    polynomial = _restricted(polynomial, region)
    floors, terms = sum(isinstance(atom, Floor) for atom in polynomial.atoms()), len(polynomial.terms)
    if floors < 2 or terms > _FEW_TERMS or not region.space.integral:
        return polynomial
    other = canonical(polynomial, region.conditions, True, thorough=False).in_floors()
    return other if len(other.atoms()) < len(polynomial.atoms()) and len(other.terms) <= terms else polynomial


def simplest(polynomial: Polynomial, region: Region) -> Polynomial:
    """The shortest that is found. Each step may run out of effort, and then what came before it stays."""
    steps = [
        _unless_zero,
        _informed,
        plain_if_possible,
        _from_one_layer,
        _in_low_powers,
        _without_cancelling_steps,
        _interpolated,
    ]
    for step in steps if region.space.integral else [_restricted, _without_cancelling_steps]:
        if polynomial and (shorter := attempt(lambda: step(polynomial, region), share=0.8)) is not None:  # noqa: B023
            polynomial = shorter
    return polynomial


def _unless_zero(polynomial: Polynomial, region: Region) -> Polynomial:
    return NOTHING if is_zero_on(region, polynomial) else polynomial


def _informed(polynomial: Polynomial, region: Region) -> Polynomial:
    return _restricted(polynomial, informed) if (informed := region.informed(polynomial.atoms())) else NOTHING


def _restricted(polynomial: Polynomial, region: Region) -> Polynomial:
    other = restricted(polynomial, region) if len(polynomial.terms) <= _MOST_TERMS else polynomial
    is_better = size_of(other) < size_of(polynomial) and len(other.terms) <= 2 * len(polynomial.terms)
    return other if is_better else polynomial


def plain_if_possible(polynomial: Polynomial, region: Region) -> Polynomial:
    """A polynomial without floors, if one has the same values. A tiled nest counts as the untiled one does."""
    plain = without_steps(polynomial, region.conditions, region.true_points()) if _plain_floors(polynomial) else None
    is_shorter = plain is not None and len(plain.terms) <= len(polynomial.terms)
    return plain if plain is not None and is_shorter and is_zero_on(region, polynomial - plain) else polynomial


def _plain_floors(polynomial: Polynomial) -> list[Floor]:
    return [atom for atom in polynomial.atoms() if isinstance(atom, Floor) and not is_opaque(atom)]


def _from_one_layer(polynomial: Polynomial, region: Region) -> Polynomial:
    """Where floors take few values, the formula for one choice of them may serve for all."""
    if len(polynomial.terms) > _MOST_TERMS:
        return polynomial
    best, other, layer = polynomial, polynomial, region
    while (found := _layer_with_fewer_floors(other, layer)) is not None:
        other, layer = found
        if len(other.terms) < len(best.terms) and is_zero_on(region, polynomial - other):
            best = other
    return best


def _layer_with_fewer_floors(polynomial: Polynomial, region: Region) -> tuple[Polynomial, Region] | None:
    floors = _plain_floors(polynomial)
    for form in narrow_forms(floors, region.conditions, _FEW_VALUES) if 0 < len(floors) <= _MOST_FLOORS else ():
        if (cut := thinnest([form], region, _FEW_VALUES)) is not None and cut[1]:
            points = region.true_points()  # the widest layer's formula is the likeliest to serve
            layer = max(cut[1], key=lambda part: sum(map(part.conditions[-1].holds, points)))
            if len(_plain_floors(other := restricted(polynomial, layer))) < len(floors):
                return other, layer
    return None


def _in_low_powers(polynomial: Polynomial, region: Region) -> Polynomial:
    """A floor that is 0 or 1 equals its own square, and so on."""
    intervals = Intervals(region.conditions)
    for atom in _plain_floors(polynomial)[:_MOST_FLOORS]:
        low, high = intervals.of(atom)
        if low is not None and high is not None and high - low < min(_FEW_VALUES, polynomial.degree()):
            roots = (Polynomial.of(Affine.of(atom) - value) for value in range(low, high + 1))
            polynomial = shortened_by(prod(roots, start=UNIT), polynomial)
    return polynomial


def _without_cancelling_steps(polynomial: Polynomial, region: Region) -> Polynomial:
    """A product stays one, unless its factors cancel each other's steps."""
    if not any(isinstance(x, Floor) for x in polynomial.atoms()):
        return polynomial
    number, factors = factored(polynomial)
    if is_product := sum(exponent for _, exponent in factors) > 1:
        polynomial = prod((_cancelled(p, region, False) ** e for p, e in factors), start=Polynomial.number(number))
    return _cancelled(polynomial, region, is_product)


def _cancelled(polynomial: Polynomial, region: Region, is_product: bool) -> Polynomial:
    integral, fracts = region.space.integral, polynomial.in_fracts()
    if (reduced := canonical(fracts, region.conditions, integral)) == fracts:
        return polynomial
    other = reduced.in_floors()
    if len(other.atoms()) < len(polynomial.atoms()) or reduced.degree(growth) < fracts.degree(growth):
        return other
    if periodic_conditions(region.conditions) and reduced != canonical(fracts, (), integral):
        return other
    return other if not is_product and len(other.terms) < len(polynomial.terms) else polynomial


def _interpolated(polynomial: Polynomial, region: Region) -> Polynomial:
    atoms = polynomial.atoms()
    if len(names := free_atoms(atoms)) != 1:
        return polynomial
    if len(atoms) > 1 and (tiled := in_one_floor(polynomial, *names)) is not None:
        polynomial = tiled
    plain = on_few_points([polynomial], names[0], region.conditions)
    return plain if plain is not None and len(plain.terms) <= len(polynomial.terms) else polynomial
