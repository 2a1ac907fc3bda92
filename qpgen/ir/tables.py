"""Residue tables: a periodic coefficient as one look-up, in place of a polynomial in remainders."""

from __future__ import annotations

from collections.abc import Sequence
from math import gcd, lcm, prod
from typing import NamedTuple

from flint import fmpq, fmpq_poly

from qpgen.quasipoly.affine import Affine, Fract, Point
from qpgen.quasipoly.polynomial import Polynomial
from qpgen.quasipoly.waves import Waves, wave_effort

MOST_ENTRIES = 4096  # of 64 bits, as many as fill a first-level cache
_LONGEST_ROOT_PERIOD, _MOST_ROOT_EFFORT = 12, 20_000  # longer periods rarely factor in every residue; by judgement


class Residues(NamedTuple):
    """Finitely many cases that settle some fractional parts.

    The case of a point is the mixed-radix number whose digits are the remainders of the forms' numerators.
    """

    forms: tuple[Affine, ...]
    points: dict[int, Point]
    """A point for each case that occurs."""

    @property
    def size(self) -> int:
        return prod(form.denominator for form in self.forms)


def case_of(forms: Sequence[Affine], point: Point) -> int:
    case = 0
    for form in forms:
        case = case * form.denominator + point.numerator(form) % form.denominator
    return case


def residues(fracts: Sequence[Fract], most: int = MOST_ENTRIES) -> Residues | None:
    """Cases for these fractional parts of integer parameters, unless there would be too many."""
    forms = [Affine(atom.argument.terms, 0, atom.argument.denominator) for atom in fracts]
    names = sorted({name for form in forms for name in form.terms})
    if any(type(name) is not str for name in names) or max(form.denominator for form in forms) > most:
        return None
    # The remainders form a finite group; walk it by unit steps.
    points = [Point(dict.fromkeys(names, 0))]
    seen = {case_of(forms, points[0])}
    for point in points:
        for step in (Point(point | {name: point[name] + 1}) for name in names):
            if (case := case_of(forms, step)) not in seen:
                seen.add(case)
                points.append(step)
        if len(points) > most:
            return None
    chosen: list[Affine] = []
    while len({case_of(chosen, point) for point in points}) < len(points):
        best = max(
            forms, key=lambda f: (len({case_of([*chosen, f], p) for p in points}), -f.denominator, -len(f.terms))
        )
        # By the Chinese remainder theorem, one remainder tells as much as two with coprime moduli.
        coprime = [form for form in chosen if gcd(form.denominator, best.denominator) == 1][:1]
        chosen = [*(form for form in chosen if form not in coprime), _simplest(sum(coprime, best))]
    found = Residues(tuple(chosen), {case_of(chosen, point): point for point in points})
    return found if found.size <= MOST_ENTRIES else None


def _simplest(form: Affine) -> Affine:
    """The multiple with the smallest coefficients, among those that have one equal to 1 and lose no information."""
    modulus = form.denominator
    units = [pow(a, -1, modulus) for _, a in sorted(form.terms.items()) if gcd(a, modulus) == 1] or [1]
    options = [{x: r for x, a in form.terms.items() if (r := a * unit % modulus)} for unit in units]
    return Affine(min(options, key=lambda terms: sum(terms.values())), 0, modulus)


def related(polynomial: Polynomial) -> list[list[Fract]]:
    """The fractional parts, grouped so that no term mixes two groups."""
    groups: list[set[Fract]] = []
    for monomial in polynomial.terms:
        if joined := {atom for atom, _ in monomial if isinstance(atom, Fract)}:
            joined = joined.union(*[group for group in groups if not joined.isdisjoint(group)])
            groups = [*[group for group in groups if joined.isdisjoint(group)], joined]
    return sorted(map(sorted, groups))


def periodic_roots(polynomial: Polynomial, name: str) -> tuple[fmpq, list[tuple[fmpq, ...]]] | None:
    """The leading coefficient, and each root by residue, if a short period's constituents differ in these alone."""
    if wave_effort([polynomial], name) > _MOST_ROOT_EFFORT:
        return None
    waves = Waves.of([polynomial], name)
    rows = [waves.coefficient(degree, _LONGEST_ROOT_PERIOD) for degree in range(waves.degree + 1)]
    period = lcm(*(len(table) for row in rows for table in row))
    if waves.degree < 2 or not 1 < period <= _LONGEST_ROOT_PERIOD:
        return None
    constituents = [fmpq_poly([sum(t[r % len(t)] for t in row) for row in rows]) for r in range(period)]
    roots = [sorted(root for root, times in p.roots() for _ in range(times)) if p else [] for p in constituents]
    leading, *others = {p[waves.degree] for p in constituents}
    if others or any(len(found) != waves.degree for found in roots):
        return None
    return leading, list(zip(*roots, strict=True))
