"""Residue tables: a periodic coefficient as one look-up, in place of a polynomial in remainders."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cache
from itertools import repeat
from math import gcd, prod
from operator import add, mul

from flint import fmpq

from qpgen.quasipoly.affine import Affine, Fract
from qpgen.quasipoly.numbers import common_denominator
from qpgen.quasipoly.polynomial import Polynomial
from qpgen.quasipoly.samples import Samples, integer_grid
from qpgen.quasipoly.waves import Waves

MOST_ENTRIES = 4096  # of 64 bits, as many as fill a first-level cache
_LONGEST_ROOT_PERIOD = 12  # longer periods rarely factor in every residue; by judgement


class Residues:
    """Finitely many cases that settle some fractional parts, with a point for each.

    The case of a point is the mixed-radix number whose digits are the remainders of the forms' numerators. For
    {n/4} and {n/6} the only form is n/12; for {n/2} and {m/2} the case is 2·(n mod 2) + m mod 2.
    """

    def __init__(self, fracts: Sequence[Fract], grid: Samples) -> None:
        self.count = len(grid.points)
        self._digits = cache(lambda form: [top % form.denominator for top in grid.numerator(form)])
        forms = dict.fromkeys(Affine(atom.argument.terms, 0, atom.argument.denominator) for atom in fracts)
        self.forms: list[Affine] = []
        while len(set(cases := self._cases())) < self.count:
            told = {form: len(set(zip(cases, self._digits(form), strict=True))) for form in forms}
            best = max(forms, key=lambda form: (told[form], -form.denominator, -len(form.terms)))
            # By the Chinese remainder theorem, one remainder tells as much as two with coprime moduli.
            coprime = [form for form in self.forms if gcd(form.denominator, best.denominator) == 1][:1]
            self.forms = [*(form for form in self.forms if form not in coprime), _simplest(sum(coprime, best))]
        self.size = prod(form.denominator for form in self.forms)

    def _cases(self) -> list[int]:
        cases = [0] * self.count
        for form in self.forms:
            cases = [case * form.denominator + digit for case, digit in zip(cases, self._digits(form), strict=True)]
        return cases

    def values(self, coefficient: Polynomial) -> tuple[list[int], int]:
        """A polynomial in the fractional parts, as a numerator for each point and their denominator."""
        terms = {m: c / prod(unit(atom) ** e for atom, e in m) for m, c in coefficient.terms.items()}
        denominator, values = common_denominator(terms.values()), [0] * self.count
        for monomial, c in terms.items():
            column: Iterable[int] = repeat(int(c * denominator))
            for atom in (atom for atom, exponent in monomial for _ in range(exponent)):
                assert isinstance(atom, Fract)
                column = map(mul, column, self._digits(atom.argument))
            values = list(map(add, values, column))
        return values, denominator

    def table(self, coefficient: Polynomial) -> tuple[tuple[int, ...], int]:
        """The same in lowest terms, and in the order of the cases. Those that do not occur have 0."""
        values, denominator = self.values(coefficient)
        common, by_case = gcd(denominator, *values), dict(zip(self._cases(), values, strict=True))
        return tuple([by_case.get(case, 0) // common for case in range(self.size)]), denominator // common


def unit(atom: str) -> int:
    """What makes an atom an integer."""
    return atom.argument.denominator if isinstance(atom, Fract) else 1


def residues(fracts: Sequence[Fract]) -> Residues | None:
    """Cases for these fractional parts of integer parameters, unless there would be too many."""
    names = sorted({name for atom in fracts for name in atom.argument.terms})
    if any(type(name) is not str for name in names) or not (grid := integer_grid(fracts, names, MOST_ENTRIES)):
        return None
    return found if (found := Residues(fracts, grid)).size <= MOST_ENTRIES else None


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


def periodic_roots(waves: Waves) -> tuple[fmpq, list[tuple[fmpq, ...]]] | None:
    """The leading coefficient, and each root by residue, if a short period's constituents differ in these alone."""
    if waves.degree < 2 or not 1 < (period := waves.period) <= _LONGEST_ROOT_PERIOD:
        return None
    constituents = [waves.constituent(r) for r in range(period)]
    roots = [sorted(root for root, times in p.roots() for _ in range(times)) if p else [] for p in constituents]
    leading, *others = {p[waves.degree] for p in constituents}
    if others or any(len(found) != waves.degree for found in roots):
        return None
    return leading, list(zip(*roots, strict=True))
