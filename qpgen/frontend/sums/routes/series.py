"""One linear constraint on variables in a box: a coefficient of a product of geometric series.

With 0 <= y_i <= w_i, the solutions of Σ a_i·y_i = s are counted by the coefficient of z^s in

    Π (1 - z^(a_i·(w_i + 1))) / Π (1 - z^(a_i)).

Two dice, with y from 0 to 5, give (1 - 2z^6 + z^12) / (1 - z)². So s = 7 has 8 - 2·2 = 4 solutions.

Each term of the numerator gives one shifted copy of the same quasi-polynomial. Sixteen dice have 2^16 corners, but
their numerator has 17 terms. The bounds and s may be any forms in the parameters. A weight is written in the
polynomials C(y + k, k), each of which raises the power of its variable's denominator by k.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import accumulate
from math import prod
from typing import NamedTuple, TypeAlias

from flint import fmpq_poly, fmpz_poly

from qpgen.control import current
from qpgen.frontend.sums.problems import Problem
from qpgen.frontend.sums.routes.fractions import coefficient_price
from qpgen.frontend.sums.routes.race import Route, repriced
from qpgen.lazy import lazy
from qpgen.quasipoly.affine import ONE, ZERO, Affine, Substitution
from qpgen.quasipoly.conditions import Condition
from qpgen.quasipoly.formula import ConeSum, Formula, guarded, product, total
from qpgen.quasipoly.polynomial import MOST_TERMS, UNIT, Polynomial, degree_of, monomial_count
from qpgen.quasipoly.waves import Table, Waves, divisors, periodic_number

_TABLE_SURCHARGE = 300_000  # a table shows no structure, so it is only for where polynomials take long; by judgement
_SHORT_POWERS = 200  # terms up to which all powers of forms are multiplied out, so that like terms merge; by judgement


class Knapsack(NamedTuple):
    """least <= Σ size·y <= most, with 0 <= y <= width for each item. A bound that is None is missing."""

    sizes: list[int]
    widths: list[Affine | None]
    least: Affine | None
    most: Affine
    images: dict[str, Affine]
    """Each variable in terms of its y, which takes over its name."""
    weight: Polynomial

    def weight_size(self) -> int:
        """At most how many terms the weight has in the y, at either end of their ranges."""
        ends = zip(self.images.items(), self.widths, strict=True)
        atoms = {x: {*image.terms, *(width or ZERO).terms} for (x, image), width in ends}
        by_terms = sum(prod(monomial_count(len(atoms.get(x, ())), e) for x, e in m) for m in self.weight.terms)
        everything = {atom for x in self.weight.atoms() for atom in atoms.get(x, [x])}
        return min(by_terms, monomial_count(len(everything), self.weight.degree()))


_Key: TypeAlias = tuple[Affine, tuple[int, ...]]
_Terms: TypeAlias = dict[_Key, Polynomial]
"""The factor of the coefficient of z^form in 1 / Π (1 - z^e), under that form and those exponents."""


def as_knapsack(problem: Problem) -> Knapsack | None:
    if problem.continuous or not problem.integral:
        return None
    variables = set(problem.variables)
    # The r of each normal·x + r >= 0, under its normal.
    bounds: dict[frozenset[tuple[str, int]], Affine] = {}
    wide = 0
    for condition in problem.conditions:
        wide += len(variables.intersection(condition.form.terms)) > 1
        if wide > 2:
            return None
    for form, _ in (half.tightened() for condition in problem.conditions for half in condition.inequalities()):
        key, rest = frozenset([term for term in form.terms.items() if term[0] in variables]), form.without(variables)
        if bounds.setdefault(key, rest) != rest:
            return None
    normals = [dict(sorted(key)) for key in bounds if len(key) == len(variables)]
    for normal in normals:
        unused = dict(bounds)
        least, most = (unused.pop(frozenset([(x, s * a) for x, a in normal.items()]), None) for s in (-1, 1))
        sizes, widths, start, images = [], [], ZERO, {}
        for x, a in normal.items():  # y starts from the bound at which x uses up least
            near, far = (unused.pop(frozenset([(x, s if a > 0 else -s)]), None) for s in (-1, 1))
            if near is None:
                break
            sizes.append(abs(a))
            widths.append(far and near + far)
            start += near * abs(a)
            images[x] = (near - Affine.of(x)) * (1 if a > 0 else -1)
        else:
            if unused or most is None:
                return None
            return Knapsack(sizes, widths, least and start - least, start + most, images, problem.weight)
    return None


def as_knapsacks(problem: Problem) -> list[tuple[Condition, Knapsack]]:
    """Two knapsacks and where each holds, if a variable has two bounds on one side, as in the counts of a ranking."""
    variables, seen = set(problem.variables), dict[tuple[str, int], Condition]()
    for condition in problem.conditions if problem.integral else ():
        if condition.relation != "=" and len(own := variables.intersection(condition.form.terms)) == 1:
            first = seen.setdefault((x := own.pop(), condition.form.terms[x]), condition)
            if first != condition:
                lead = (condition.form - (condition.relation == ">")) - (first.form - (first.relation == ">"))
                cases = (Condition.of(lead), condition), (Condition.of(-lead - 1), first)
                found = [(c, as_knapsack(problem.under(filter(idle.__ne__, problem.conditions)))) for c, idle in cases]
                return [(c, knapsack) for c, knapsack in found if knapsack] if all(k for _, k in found) else []
    return []


def by_two_series(cases: list[tuple[Condition, Knapsack]]) -> Route:
    parts = []
    for condition, knapsack in cases:
        if (formula := (yield from repriced(by_series(knapsack), lambda price: 2 * price))) is None:
            return None
        parts.append(guarded([condition], formula))
    return total(parts)


def by_series(knapsack: Knapsack) -> Route:
    sizes, widths, least, most, images, weight = knapsack
    weight_size = knapsack.weight_size()
    effort = 20 * weight_size * max(weight.degree(images.__contains__), 0)
    yield effort + 100 * max(sizes)
    if weight_size > MOST_TERMS:
        return None
    weight = weight.replace(images.get)
    terms: _Terms = {(most, ()): weight}
    if least != most:  # the difference of two partial sums
        terms = _merged([((most, (1,)), weight), *([((least - 1, (1,)), -weight)] if least else [])])
    orders = Counter(order for e in sizes + [1] * (least != most) for order in divisors(e))
    each = 50 + 20 * sum(order * power for order, power in orders.items() if order > 1)
    # Items with a number for their width and no part in the weight only multiply the numerator, which is quicker.
    shifts, plain, weighted = Counter({0: 1}), tuple[int, ...](), weight.atoms()
    for x, size, width in zip(images, sizes, widths, strict=True):
        effort += 20 * sum(len(factor.terms) * factor.degree(x.__eq__) for factor in terms.values())
        yield effort + coefficient_price(orders) + each * len(terms) * len(shifts)
        if x in weighted or width is None or width.terms:
            terms = _merged(_summed(terms, x, size, width))
        else:
            shifts.subtract({shift + (width.constant + 1) * size: c for shift, c in shifts.items()})
            shifts, plain = Counter({shift: c for shift, c in shifts.items() if c}), (*plain, size)
    terms = _merged(
        ((form - shift, tuple(sorted(exponents + plain))), factor.scaled(c))
        for (form, exponents), factor in terms.items()
        for shift, c in shifts.items()
    )
    kinds = {exponents for _, exponents in terms}
    yield effort + coefficient_price(orders) * len(kinds) + each * len(terms)
    coefficients = {exponents: _Coefficients(exponents, len(terms)) for exponents in kinds}
    copies: dict[Affine, list[Formula]] = {}
    for (form, exponents), factor in terms.items():
        if form.terms or form.constant >= 0:
            copies.setdefault(form, []).append(coefficients[exponents].times(form, factor))
    parts = [guarded([Condition.of(form)] if form != most else [], total(x)) for form, x in copies.items()]
    return guarded(_support(knapsack), total(parts))


def _summed(terms: _Terms, x: str, size: int, width: Affine | None) -> Iterator[tuple[_Key, Polynomial]]:
    """The sum over x >= 0, less the sum over x > width."""
    for (form, exponents), factor in terms.items():
        current().checkpoint()
        rays = [(form, factor)]
        if width is not None:
            rays.append((form - (width + 1) * size, -factor.replace({x: Affine.of(x) + width + 1}.get)))
        for start, rest in rays:
            # C(x + k, k) vanishes at x = -1 unless k = 0, and its backward difference is C(x + k - 1, k - 1).
            for k in range(rest.degree(x.__eq__) + 1):
                yield (start, tuple(sorted(exponents + (size,) * (k + 1)))), rest.replace({x: ZERO - 1}.get)
                rest -= rest.replace({x: Affine.of(x) - 1}.get)


def _merged(terms: Iterable[tuple[_Key, Polynomial]]) -> _Terms:
    merged: _Terms = {}
    for key, factor in terms:
        merged[key] = merged[key] + factor if key in merged else factor
    return {key: factor for key, factor in merged.items() if factor}


class _Coefficients:
    """The coefficient of z^form in 1 / Π (1 - z^e), for about `uses` forms that are not negative."""

    def __init__(self, exponents: tuple[int, ...], uses: int) -> None:
        self._waves, self._uses = Waves.of_series(fmpq_poly([1]), exponents), uses

    @lazy
    def _by_floors(self) -> list[tuple[Affine, fmpq_poly]]:
        """Each floor of the name t, or 1, with the polynomial in t that it is multiplied by."""
        t, parts = fmpq_poly([0, 1]), self._waves.polynomial(Affine.of("t")).collect("t".__ne__)
        return [
            (Affine.of(step[0][0]) if step else ONE, sum(c * t ** degree_of(m) for m, c in factor.terms.items()))
            for step, factor in parts.items()
        ]

    def times(self, form: Affine, factor: Polynomial) -> Formula:
        current().checkpoint()
        if (number := factor.as_number()) is None:
            return product([self.times(form, UNIT), factor])
        if self._waves.period == 1:
            return ConeSum.of([(self._by_floors[0][1] * number, form)])
        if self._uses * monomial_count(len(form.terms), self._waves.degree) <= _SHORT_POWERS:
            return self._waves.polynomial(form).scaled(number)
        at, terms = Substitution({"t": form}, True), list[Formula]()
        for step, p in self._by_floors:
            powers = ConeSum.of([(p * number, form)])
            terms.append(product([Polynomial.of(at(step)), powers if form.terms else powers.expand()]))
        return total(terms)


def by_table(knapsack: Knapsack) -> Route:
    """With numbers for widths the series is a polynomial. Its coefficients are one period of a periodic number."""
    sizes, widths, least, most, images, weight = knapsack
    ends = [width.constant for width in widths if width is not None and not width.terms]
    if len(ends) < len(widths) or min(ends) < 0:
        return None
    if not all(x in images and len(images[x].terms) == 1 for x in weight.atoms()):
        return None
    last = sum(size * end for size, end in zip(sizes, ends, strict=True))
    yield _TABLE_SURCHARGE + last * (40 + len(weight.terms) * len(sizes) // 10)
    if last >= min(current().limits.cones, MOST_TERMS):
        return None
    series = fmpq_poly()
    for monomial, c in weight.terms.items():
        current().checkpoint()
        powers, ranges = dict(monomial), zip(images.items(), ends, strict=True)
        factors = (
            fmpz_poly([(image.terms[x] * y + image.constant) ** powers.get(x, 0) for y in range(end + 1)])
            for (x, image), end in ranges
        )
        series += prod((f.inflate(size) for f, size in zip(factors, sizes, strict=True)), start=fmpq_poly([c]))
    values = [series[k] for k in range(last + 1)]

    def looked_up(table: Table, form: Affine) -> Formula:
        return guarded([Condition.of(form), Condition.of(-form + last)], periodic_number(table, form))

    def partial_sum(form: Affine, sign: int) -> Formula:
        sums = tuple(accumulate(value * sign for value in values))
        return total([looked_up(sums, form), guarded([Condition.of(form - last - 1)], Polynomial.number(sums[-1]))])

    if least == most:
        return looked_up(tuple(values), most)
    return guarded(_support(knapsack), total([partial_sum(most, 1), *([partial_sum(least - 1, -1)] if least else [])]))


def _support(knapsack: Knapsack) -> list[Condition]:
    sizes, widths, least, most, *_ = knapsack
    forms = [most, *filter(None, widths), *([most - least] if least else [])]
    if least and None not in widths:
        forms.append(Affine.combine(sizes, filter(None, widths)) - least)
    return [Condition.of(form) for form in forms]
