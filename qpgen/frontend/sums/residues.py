"""The residue route: sums out one variable at a time, by the classes on which its floors are affine.

Cones pay a dimension for each floor, and multiply a weight out for each cone. Here a term stays a product, and only
the factors that hold the variable are touched. A periodic constraint is one more factor, which is 0 or 1.

To sum floor(x/2) over x < h, put x = 2t + r. Each class gives Σ t over t < T, which is T(T - 1)/2, with
T = floor((h + 1 - r)/2). For h = 5 that is 3 + 1.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache, partial, reduce
from itertools import product as cartesian
from math import lcm
from typing import TypeAlias

from flint import fmpq, fmpq_poly

from qpgen.control import current
from qpgen.frontend.sums.clauses import enclosed, zero_or_one
from qpgen.frontend.sums.problems import mentions
from qpgen.frontend.sums.routes.race import Route, Withdrawal, attempts
from qpgen.polyhedra.regions import feasible
from qpgen.quasipoly.affine import Affine, Derived, Substitution, floor, nested_atoms
from qpgen.quasipoly.conditions import Condition, Conditions, conjunction
from qpgen.quasipoly.formula import ConeSum, Formula, expanded_size, guarded, product, total
from qpgen.quasipoly.periods import shift_period
from qpgen.quasipoly.polynomial import Monomial, Polynomial

_Term: TypeAlias = tuple[Polynomial, ...]
"""The factors of a product."""

_Constituent: TypeAlias = dict[Monomial, fmpq_poly]
"""A function on one class of the variable: for each monomial in the other atoms, a polynomial in the variable."""

_UNIT: _Constituent = {(): fmpq_poly([1])}
_TERM_PRICE = 12  # measured: the microseconds for one term in one class


def by_residues(conditions: Conditions, variables: tuple[str, ...], weight: Polynomial) -> Route:
    """For conditions in normal form, and a weight in floors."""
    rows, factors = list[Condition](), [weight]
    if not enclosed([*weight.atoms(), *(x for c in conditions for x in c.form.terms)], Derived).isdisjoint(variables):
        return None
    for condition in conditions:
        if enclosed(condition.form.terms).isdisjoint(variables):
            rows += condition.inequalities()
        elif (form := zero_or_one(condition)) is not None:
            factors.append(Polynomial.of(form))
        else:
            return None
    return (yield from attempts(partial(_Sums().over, variables, tuple(rows), [tuple(factors)])))


def _period(atoms: Sequence[str], x: str) -> int:
    return shift_period(list(nested_atoms(atoms)), x)


def _merged(first: Monomial, second: Monomial) -> Monomial:
    if not (first and second):
        return first or second
    powers = dict(first)
    for atom, exponent in second:
        powers[atom] = powers.get(atom, 0) + exponent
    return tuple(sorted(powers.items()))


def _times(first: _Constituent, second: _Constituent) -> _Constituent:
    if len(first) * len(second) > 4:
        current().checkpoint(_TERM_PRICE * len(first) * len(second) // 2)
    found: _Constituent = {}
    for m, p in first.items():
        for n, q in second.items():
            key = _merged(m, n)
            found[key] = found[key] + p * q if key in found else p * q
    return found


@cache
def _power_sum(exponent: int) -> fmpq_poly:
    """Σ t^exponent over 0 <= t < T."""
    bernoulli = fmpq_poly.bernoulli_poly(exponent + 1)
    return (bernoulli - bernoulli[0]) / (exponent + 1)


class _Sums:
    """Cases differ in their bounds and not in their terms, so they share most of the work. So do attempts."""

    def __init__(self) -> None:
        self._period, self._mentions = cache(lambda atom, x: _period([atom], x)), cache(lambda y, x: mentions(y, [x]))
        self._split, self._power = cache(self._split_of), cache(self._power_of)
        self._classes, self._below = cache(self._classes_of), cache(self._sums_below)
        self._counts, self._factor, self._formula = cache(self._counts_of), cache(self._factor_of), cache(self._last)

    def over(self, variables: tuple[str, ...], rows: Conditions, terms: list[_Term]) -> Formula:
        atoms = {atom for term in terms for factor in term for atom in factor.atoms()}
        x = min(reversed(variables), key=lambda x: lcm(*(self._period(atom, x) for atom in atoms)))
        # Each side is a list of bounds b with ±x <= b.
        sides = list[Affine](), list[Affine]()
        for form, _ in rows:
            if a := form.terms.get(x):
                sides[a > 0].append(form.without([x]) / abs(a))
        if not all(sides):
            raise Withdrawal
        separated = [pair for term in terms for pair in self._separated(term, x)]
        others, left, cases = [c for c in rows if x not in c.form.terms], tuple(y for y in variables if y != x), []
        for (upper, first), (lower, second) in cartesian(*map(_least, sides)):
            current().checkpoint(100 * len(rows))
            kept = conjunction(c.tightened() for c in (*others, *first, *second, Condition.of(upper + lower)))
            if kept is None or not feasible(kept):
                continue
            ends = (floor(upper, True) + 1, 1), (-floor(lower, True), -1)
            if left:
                sums = [(*aside, self._factor(own, x, *end)) for aside, own in separated for end in ends]
                cases.append(self.over(left, kept, [term for term in sums if all(term)]))
            else:
                parts = [[*aside, total([self._formula(own, x, *end) for end in ends])] for aside, own in separated]
                cases.append(guarded(kept, total(map(product, parts))))
        return total(cases)

    def _separated(self, term: _Term, x: str) -> Iterator[tuple[_Term, _Term]]:
        """The term as a sum of products, each of factors without x and of factors with it."""
        for choice in cartesian(*(self._split(factor, x) for factor in term)):
            current().checkpoint()
            aside, own = ([factor for factor in side if factor is not None] for side in zip(*choice, strict=True))
            yield tuple(aside), tuple(own)

    def _split_of(self, factor: Polynomial, x: str) -> list[tuple[Polynomial | None, Polynomial | None]]:
        """Pairs of a coefficient and a polynomial in the atoms that hold x. Proportional coefficients are merged."""
        current().checkpoint(_TERM_PRICE * len(factor.terms))
        if not any(self._mentions(atom, x) for atom in factor.atoms()):
            return [(factor, None)]
        groups: dict[Polynomial, dict[Monomial, fmpq]] = {}
        for monomial, coefficient in factor.collect(lambda atom: self._mentions(atom, x)).items():
            scale = coefficient.terms[min(coefficient.terms)]
            groups.setdefault(coefficient.scaled(1 / scale), {})[monomial] = scale
        return [(None if key.as_number() else key, Polynomial(terms)) for key, terms in groups.items()]

    def _power_of(self, atom: str, exponent: int, x: str, residue: int) -> _Constituent:
        if exponent > 1:
            return _times(self._power(atom, exponent - 1, x, residue), self._power(atom, 1, x, residue))
        current().checkpoint(3 * _TERM_PRICE)
        period = self._period(atom, x)
        form = Substitution({x: Affine({x: period}, residue)}, True)(Affine.of(atom))
        slope = fmpq(form.terms.get(x, 0), period)
        others: _Constituent = {((y, 1),): fmpq_poly([a]) for y, a in form.terms.items() if y != x}
        return {(): fmpq_poly([form.constant - slope * residue, slope]), **others}

    def _constituent(self, factor: Polynomial, x: str, residue: int) -> _Constituent:
        current().checkpoint(0)  # its price is paid
        found: _Constituent = {}
        for monomial, c in factor.terms.items():
            powers = [self._power(atom, e, x, residue % self._period(atom, x)) for atom, e in monomial]
            for key, p in reduce(_times, powers or [_UNIT]).items():
                found[key] = found[key] + p * c if key in found else p * c
        return found

    def _classes_of(self, term: _Term, x: str) -> list[_Constituent]:
        """For each residue r, the sum of the term over x = period·t + r with 0 <= t < T, in T."""
        periods = [lcm(*(self._period(atom, x) for atom in factor.atoms())) for factor in term]
        job, period, classes = current(), lcm(*periods), list[_Constituent]()
        job.checkpoint(_TERM_PRICE * (5 * period + sum(q * len(f.terms) for q, f in zip(periods, term, strict=True))))
        tables = [[self._constituent(f, x, r) for r in range(q)] for q, f in zip(periods, term, strict=True)]
        for r in range(period):
            value = reduce(_times, [table[r % len(table)] for table in tables] or [_UNIT])
            job.checkpoint(2 * _TERM_PRICE * (len(value) - 1))
            in_t = {m: p(fmpq_poly([r, period])).coeffs() for m, p in value.items() if p}
            classes.append({m: sum([_power_sum(e) * c for e, c in enumerate(row)]) for m, row in in_t.items()})
        return classes

    def _counts_of(self, end: Affine, period: int) -> list[Affine]:
        """How many members of each class lie in 0 <= x < end; or for a negative end, minus those in end <= x < 0."""
        current().checkpoint(2 * _TERM_PRICE * period)
        return [floor((end + period - 1 - r) / period, True) for r in range(period)]

    def _sums_below(self, term: _Term, x: str, end: Affine, sign: int) -> dict[Monomial, ConeSum]:
        """The sign times the sum over those members, for each monomial in the other atoms."""
        classes, found = self._classes(term, x), defaultdict[Monomial, list[tuple[fmpq_poly, Affine]]](list)
        current().checkpoint(_TERM_PRICE * sum(map(len, classes)) // 2)
        for sums, count in zip(classes, self._counts(end, len(classes)), strict=True):
            for monomial, p in sums.items():
                found[monomial].append((p * sign, count))
        return {m: ConeSum(tuple(terms)) if end.terms else ConeSum.of(terms) for m, terms in found.items()}

    def _factor_of(self, term: _Term, x: str, end: Affine, sign: int) -> Polynomial:
        """The same multiplied out, as the next variable needs it."""
        parts = []
        for monomial, sums in self._below(term, x, end, sign).items():
            current().checkpoint(_TERM_PRICE * expanded_size(sums) // 2)
            for p, count in sums.terms:
                parts.append(Polynomial({_merged(monomial, m): c for m, c in _at(p, count).terms.items()}))
        return Polynomial.sum(parts)

    def _last(self, term: _Term, x: str, end: Affine, sign: int) -> Formula:
        sums = self._below(term, x, end, sign)
        return total([product([Polynomial({m: fmpq(1)}), part]) for m, part in sums.items() if part.terms])


def _at(polynomial: fmpq_poly, form: Affine) -> Polynomial:
    if len(form.terms) != 1:
        return ConeSum(((polynomial, form),)).expand()
    ((atom, a),) = form.terms.items()
    powers = enumerate(polynomial(fmpq_poly([form.constant, a])).coeffs())
    return Polynomial({((atom, e),) if e else (): c for e, c in powers if c})


def _least(bounds: list[Affine]) -> Iterator[tuple[Affine, list[Condition]]]:
    """Each bound, and where it is the first of the least."""
    for i, bound in enumerate(bounds):
        yield bound, [Condition.of(b - bound, ">" if j < i else ">=") for j, b in enumerate(bounds) if j != i]
