"""The sign of a step-polynomial on a region. A sign is claimed only with a proof.

For example, the region 0 <= x <= n has the rays (n, x) = (1, 0) and (1, 1). With n = λ + μ and x = μ, the polynomial
n² - n·x + x² is λ² + λμ + μ². No coefficient is negative, so neither is any value. A plain form is asked of the region,
a function of one name goes by its roots, and a product by its factors.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from math import comb
from typing import NamedTuple

from flint import fmpq_poly

from qpgen.control import current
from qpgen.polyhedra.lattices import Vector
from qpgen.polyhedra.rays import generators
from qpgen.polyhedra.regions import Region, floor_bounds
from qpgen.quasipoly.affine import Affine, Floor, floor, is_opaque, nested_atoms
from qpgen.quasipoly.conditions import Condition, Conditions
from qpgen.quasipoly.numbers import sign
from qpgen.quasipoly.periods import shift_period
from qpgen.quasipoly.polynomial import Polynomial, Ring, flint_context
from qpgen.quasipoly.waves import Waves, only_name

# Past these sizes a sign is left open, which saves time here and costs more candidates later. All by judgement.
_MOST_FLOORS = 5  # in a form for isl, whose time grows exponentially with them
_MOST_ATOMS = 10  # in a polynomial to factor, or a region whose rays are listed
_MOST_COEFFICIENTS = 20_000  # in the expansion over those rays
_MOST_RESIDUES = 64  # of a function of one name, each with roots to find


class Case(NamedTuple):
    conditions: Conditions
    sign: int | None
    """1 if the polynomial is never negative there, -1 if never positive, 0 if both, and None if that is open."""


def cases(polynomial: Polynomial, region: Region) -> list[Case]:
    """Disjoint cases that cover all points, with the sign on each one's share of the region, which is not empty."""
    if _is_line(polynomial, region):
        return _on_line(polynomial, region)
    if (whole := sign_on(polynomial, region)) is not None:
        return [Case((), whole)]
    for factor in factors(polynomial)[1]:
        if (form := plain_form(factor)) is not None and sign_on(factor, region) is None:
            sides = [Condition.of(form), Condition.of(-form, ">")]
            sides = [side.tightened() for side in sides] if region.space.integral else sides
            return [Case((side, *more), s) for side in sides for more, s in cases(polynomial, region.meet(side))]
    return [Case((), None)]


def sign_on(polynomial: Polynomial, region: Region) -> int | None:
    """The sign throughout a region that is not empty, as in `Case`."""
    current().checkpoint()
    if (number := polynomial.as_number()) is not None:
        return sign(number)
    if (form := plain_form(polynomial)) is not None:
        return _sign(region.implies(Condition.of(form)), region.implies(Condition.of(-form)))
    if _is_line(polynomial, region):
        first, *others = _on_line(polynomial, region)
        return None if others else first.sign
    if (found := _by_generators(polynomial, region)) is not None:
        return found
    found, odd = factors(polynomial)
    if len(odd) == 1 and odd[0].degree() == polynomial.degree():
        return None
    signs = [sign_on(factor, region) for factor in odd]
    return 0 if 0 in signs else None if None in signs else found * (-1) ** signs.count(-1)


def plain_form(polynomial: Polynomial) -> Affine | None:
    """The polynomial as a form, if it has few enough floors for isl, whose time grows exponentially with them."""
    form = polynomial.as_affine()
    floors = sum(isinstance(atom, Floor) for atom in nested_atoms(form.terms)) if form else 0
    return form if floors <= _MOST_FLOORS else None


def _sign(never_negative: bool, never_positive: bool) -> int | None:
    return never_negative - never_positive if never_negative or never_positive else None


def factors(polynomial: Polynomial) -> tuple[int, list[Polynomial]]:
    """The sign of the constant factor, and the irreducible factors that occur an odd number of times."""
    ring = Ring(polynomial.atoms())
    if len(ring.atoms) > _MOST_ATOMS or polynomial.degree() == 1:
        return 1, [polynomial]
    constant, powers = ring.element(polynomial).factor()
    return sign(constant), [ring.polynomial(factor) for factor, exponent in powers if exponent % 2]


def _by_generators(polynomial: Polynomial, region: Region) -> int | None:
    """Write a point as Σ λ·g, with λ >= 0 and g the region's vertices and rays, and look at the coefficients in λ.

    This is Bernstein's test, made homogeneous so that the region need not be bounded. Floors are coordinates.
    """
    own = set(nested_atoms(polynomial.atoms()))
    conditions = [half for condition in region.conditions for half in condition.inequalities()]
    atoms = sorted({*own, *nested_atoms(x for condition in conditions for x in condition.form.terms)})
    if len(atoms) > _MOST_ATOMS:
        atoms, conditions = sorted(own), [c for c in conditions if own.issuperset(c.form.terms)]
    if len(atoms) > _MOST_ATOMS:
        return None
    conditions += (c for x in atoms if isinstance(x, Floor) for c in floor_bounds(x.argument, Affine.of(x)))
    forms = [c.form - (c.relation == ">" and region.space.integral) for c in conditions]
    rows = [(1, *[0] * len(atoms)), *((form.constant, *(form.terms.get(x, 0) for x in atoms)) for form in forms)]
    used = [0, *(atoms.index(x) + 1 for x in polynomial.atoms())]
    shadows = list(dict.fromkeys(tuple(g[i] for i in used) for g in _spanning(tuple(rows))))
    degree = polynomial.degree()
    if comb(len(shadows) + degree - 1, degree) > _MOST_COEFFICIENTS:
        return None
    plain, weights = Ring(polynomial.atoms()).element(polynomial), flint_context(len(shadows))
    homogeneous = flint_context(len(used)).from_dict({(degree - sum(e), *e): c for e, c in plain.terms()})
    images = (
        sum((w * a for w, a in zip(weights.gens(), column, strict=True)), weights.constant(0))
        for column in zip(*shadows, strict=True)
    )
    coefficients = homogeneous.compose(*images, ctx=weights).coeffs()
    return _sign(all(c >= 0 for c in coefficients), all(c <= 0 for c in coefficients))


@lru_cache(64)
def _spanning(rows: tuple[Vector, ...]) -> list[Vector]:
    lines, rays, _ = generators(rows, len(rows[0]))
    return [*rays, *lines, *(tuple(-a for a in line) for line in lines)]


def _is_line(polynomial: Polynomial, region: Region) -> bool:
    """Whether the polynomial is no plain form, and has one integer name and a short period."""
    if not region.space.integral or plain_form(polynomial) or (name := only_name([polynomial])) is None:
        return False
    atoms = list(nested_atoms(polynomial.atoms()))
    return not any(map(is_opaque, atoms)) and shift_period(atoms, name) <= _MOST_RESIDUES


def _on_line(polynomial: Polynomial, region: Region) -> list[Case]:
    """The cases of a function of one integer. Between the roots of its constituents, each keeps its sign."""
    name = only_name([polynomial])
    assert name is not None
    waves, t = Waves.of([polynomial], name), Affine.of(name)
    period = waves.period
    constituents = [waves.constituent(r) for r in range(period)]
    roots = sorted({root for constituent in constituents for root in near_roots(constituent)})
    runs: list[tuple[int | None, int | None]] = []  # where each run starts, and its sign
    for low, high in _stretches(roots):
        there = region.meet(*between(t, low, high))
        if not there:
            continue
        first = low if low is not None else (high or 0) - period + 1
        classes: dict[int, list[Condition]] = {}
        for n in range(first, first + period if high is None else min(first + period, high + 1)):
            congruence = Condition.of(t - n - floor((t - n) / period, True) * period, "=")
            classes.setdefault(sign(constituents[n % period](n)), []).append(congruence)
        found = {s for s, kinds in classes.items() if s and (len(classes) == 1 or any(map(there.meet, kinds)))}
        here = _sign(-1 not in found, 1 not in found)
        if runs and runs[-1][1] == 0 and here is not None:
            runs[-1] = runs[-1][0], here
        elif not runs or (here != 0 and here != runs[-1][1]):
            runs.append((low if runs else None, here))
    ends = [None if start is None else start - 1 for start, _ in runs[1:]]
    return [Case(between(t, low, high), s) for (low, s), high in zip(runs, [*ends, None], strict=True)]


def between(form: Affine, low: int | None, high: int | None) -> Conditions:
    return tuple(Condition((form - end) * side) for end, side in ((low, 1), (high, -1)) if end is not None)


def _stretches(points: Sequence[int]) -> Iterator[tuple[int | None, int | None]]:
    """All integers in order, as these points and the ranges around them."""
    low = None
    for point in points:
        if low != point:
            yield low, point - 1
        yield point, point
        low = point + 1
    yield low, None


def near_roots(polynomial: fmpq_poly) -> set[int]:
    """Integers that include the floor of each real root. Between those of the derivative, bisection finds one."""
    if polynomial.degree() < 1:
        return set()
    found = near_roots(polynomial.derivative())
    reach = int(max(map(abs, polynomial.coeffs())) / abs(polynomial.leading_coefficient())) + 2  # after Cauchy
    for low, high in pairwise([-reach - 1, *sorted(x for x in found if abs(x) < reach), reach]):
        low += 1
        if (side := sign(polynomial(high))) != sign(polynomial(low)) or not side:
            while side and high - low > 1:
                middle = (low + high) // 2
                low, high = (low, middle) if sign(polynomial(middle)) == side else (middle, high)
            found.add(low if side else high)
    return found
