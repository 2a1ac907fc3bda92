"""Writes a constraint in base T, as T·A + R >= 0, and from that as finitely many constraints without T·A.

If the remainder lies in lo·T <= R < (hi + 1)·T, the constraint holds when A >= -lo, or when A = -j and R >= j·T for
some lo < j <= hi. This is the base-t method of Chen, Li and Sam, and of Bogart, Goodrick and Woods.
For example, with 0 <= i < T and n - 1 = T·Q + r, the bound T·a + i < n is a < Q, or a = Q and i <= r.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator
from functools import reduce
from math import gcd
from typing import NamedTuple

from flint import fmpq

from qpgen.frontend.sizes.cases import Case, polynomial_whole_part, whole_part
from qpgen.frontend.sizes.premises import Premises
from qpgen.quasipoly.affine import ZERO, Affine, floor
from qpgen.quasipoly.conditions import Condition, Conditions
from qpgen.quasipoly.derived import Quotient, Times, linear, multiplied_out, quotient, times
from qpgen.quasipoly.polynomial import Polynomial, Ring


class Digits(NamedTuple):
    """The condition's form is size·high + low."""

    condition: Condition
    size: Affine
    high: Affine
    low: Affine

    def carried(self, known: Premises, case: Case) -> Digits:
        """The same, with the part of `low` that has no variables reduced modulo the size."""
        rest = self.low.without(filter(case.is_own, self.low.terms))
        whole = rounded_down(rest, self.size, known)
        return self._replace(high=self.high + whole, low=self.low - times(self.size, whole))

    def cases(self, span: range) -> Iterator[Conditions]:
        """Disjoint cases of the condition, given the values that floor(low / size) may take."""
        relation, size = self.condition.relation, self.size
        if relation == ">=":  # the bound on `low` may have followed from the very condition that it replaces
            yield Condition.of(self.high + span[0]), Condition.of(self.low - size * span[0])
        for j in span[relation == ">=" :]:
            yield Condition.of(self.high + j, "="), Condition.of(self.low - size * j, relation)


def sizes_in(form: Affine, case: Case) -> list[Affine]:
    """What the products in a form may be written in, coarsest first: the variables' coefficients and their factors."""
    groups = multiplied_out(Polynomial.of(form)).collect(case.is_own)
    coefficients = [c for monomial, c in groups.items() if monomial and c.as_number() is None]
    if not coefficients:
        return []
    ring = Ring(atom for c in coefficients for atom in c.atoms())
    elements = [ring.element(c) for c in coefficients]
    factors = [factor for element in elements for factor, _ in element.factor()[1]]
    content = gcd(*(int(a) for c in coefficients for a in c.terms.values()))
    common = _primitive(ring.polynomial(reduce(lambda x, y: x.gcd(y), elements))).scaled(content)
    found = [common, *map(_primitive, coefficients), *(_primitive(ring.polynomial(x)) for x in factors)]
    return [linear(size) for size in dict.fromkeys(found) if size.as_number() is None]


def _primitive(polynomial: Polynomial) -> Polynomial:
    """The multiple with coprime integer coefficients whose first term is positive."""
    form = Condition.of(linear(polynomial), "=").form
    return multiplied_out(Polynomial.of(form))


def in_base(condition: Condition, unit: Affine, case: Case) -> Digits | None:
    """None if no product is a multiple of the size."""
    high, size = ZERO, multiplied_out(Polynomial.of(unit))
    for monomial, coefficient in multiplied_out(Polynomial.of(condition.form)).collect(case.is_own).items():
        whole = polynomial_whole_part(coefficient, size)
        if not monomial or len(size.terms) == 1 or whole * size == coefficient:
            high += linear(Polynomial({monomial: fmpq(1)}) * whole)
    if not any(map(case.is_own, high.terms)):
        return None
    return Digits(condition, unit, high, condition.form - times(unit, high))


def rounded_down(top: Affine, size: Affine, known: Premises) -> Affine:
    """floor(top / size) for a positive size, spelled so that equal quotients tend to be one atom."""
    if not size.terms:
        return floor(top / size.constant, True)
    whole = whole_part(top, size)
    top -= times(whole, size)
    if (span := span_of(top, size, known, 2)) is not None and len(span) == 1:
        return whole + span[0]
    leading = min(top.terms, key=lambda x: (isinstance(x, Times), not isinstance(x, Quotient), x), default=None)
    if (top.terms[leading] if leading else top.constant) < 0:
        return whole - quotient(Polynomial.of(-top - 1), Polynomial.of(size)) - 1
    return whole + quotient(Polynomial.of(top), Polynomial.of(size))


def span_of(form: Affine, unit: Affine, known: Premises, reach: int) -> range | None:
    """The values that floor(form / size) may take, if they are known to lie within ±reach."""
    ends = []
    known = known.about(form, unit)
    if not known.allows():
        return range(0)
    start = known.point()
    for side in (form, -form - 1):  # floor((-x - 1)/T) = -floor(x/T) - 1

        def is_bound(k: int, side: Affine = side) -> bool:
            return not known.allows(Condition.of(side - unit * (k + 1)))

        least = start.numerator(side) // max(start.numerator(unit), 1) if start else -reach
        if not -reach - 1 <= least <= reach or not (is_bound(least) or is_bound(reach)):
            return None
        ends.append(least if is_bound(least) else least + 1 + bisect_left(range(least + 1, reach), True, key=is_bound))
    return range(-ends[1] - 1, ends[0] + 1)
