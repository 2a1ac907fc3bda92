"""Atoms for what is not affine in the parameters: products, quotients, maxima and minima.

Geometry treats each as one more parameter, and only evaluation, printing and kernels look inside. Their operands have
integer coefficients, so with integer parameters they are integers too.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache, reduce
from math import gcd
from typing import Any, Self

from flint import fmpq

from qpgen.quasipoly.affine import ZERO, Affine, Derived, Point, Substitution, floor
from qpgen.quasipoly.conditions import Condition, Conditions, conjunction
from qpgen.quasipoly.numbers import Number, common_denominator, sign
from qpgen.quasipoly.polynomial import Monomial, Polynomial, growth

REMEMBERED_ATOMS = 4096  # memory against spelling an atom again; by judgement, well over what one derivation meets


class Operation(Derived):
    operands: tuple[Polynomial, ...]

    def __new__(cls, *operands: Polynomial) -> Self:
        key = ";".join(operand.key() for operand in operands)
        atom = cls.spelled(f"}}{cls.__name__}", key, [x for operand in operands for x in operand.atoms()])
        atom.operands, atom.degree = operands, max(operand.degree(growth) for operand in operands)
        return atom

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self.operands

    def _images(self, substitution: Substitution) -> list[Polynomial]:
        return [operand.substitute(substitution) for operand in self.operands]


class Times(Operation):
    """One monomial of degree two or more."""

    def value(self, point: Point) -> Number:
        value = self.operands[0].evaluate(point)
        return int(value) if isinstance(value, fmpq) and value.q == 1 else value

    def image(self, substitution: Substitution) -> Affine:
        images = [(substitution[x], x, exponent) for x, exponent in factors_of(self)]
        if all(image is None for image, _, _ in images):
            return Affine.of(self)
        if sum(exponent for _, _, exponent in images) > 3:  # FLINT is quicker, and sizes up the expansion first
            return linear(*self._images(substitution))
        return reduce(times, (image or Affine.of(x) for image, x, exponent in images for _ in range(exponent)))


class Quotient(Operation):
    """floor(top / bottom) where `bottom` is positive, and 0 elsewhere. Only integer parameters have these."""

    def value(self, point: Point) -> Number:
        top, bottom = (int(operand.evaluate(point)) for operand in self.operands)
        return top // bottom if bottom > 0 else 0

    def image(self, substitution: Substitution) -> Affine:
        return quotient(*self._images(substitution))


class Extreme(Operation):
    direction: int

    def value(self, point: Point) -> Number:
        values = (operand.evaluate(point) for operand in self.operands)
        value = reduce(lambda best, x: x if sign(x - best) == self.direction else best, values)
        return int(value) if isinstance(value, fmpq) and value.q == 1 else value

    def image(self, substitution: Substitution) -> Affine:
        return extreme(self._images(substitution), self.direction)

    def winners(self, measure: Callable[[Affine], Affine] = lambda form: form) -> Iterator[tuple[Conditions, Affine]]:
        """Each operand, after the conditions under which it is the extreme. The first of equal ones wins.

        The operands are compared by their measures, of which a greater one never belongs to a smaller operand.
        """
        forms = [linear(operand) for operand in self.operands]
        for i, form in enumerate(forms):
            leads = ((measure(form) - measure(other)) * self.direction for other in forms)
            conditions = conjunction(Condition.of(lead, ">" if j < i else ">=") for j, lead in enumerate(leads))
            if conditions is not None:
                yield conditions, form


class Greatest(Extreme):
    direction = 1


class Least(Extreme):
    direction = -1


def linear(polynomial: Polynomial) -> Affine:
    """The polynomial as a form, with an atom for each product."""
    terms = multiplied_out(polynomial).in_floors().terms
    denominator = common_denominator(terms.values())
    whole = {_atom_of(monomial): int(c * denominator) for monomial, c in terms.items() if monomial}
    return Affine(whole, int(terms.get((), 0) * denominator), denominator)


def _atom_of(monomial: Monomial) -> str:
    return monomial[0][0] if len(monomial) == 1 and monomial[0][1] == 1 else _product_atom(monomial)


@lru_cache(maxsize=REMEMBERED_ATOMS)
def _product_atom(monomial: Monomial) -> Times:
    return Times(Polynomial({monomial: fmpq(1)}))


def factors_of(atom: str) -> Monomial:
    return next(iter(atom.operands[0].terms)) if isinstance(atom, Times) else ((atom, 1),)


@lru_cache(maxsize=REMEMBERED_ATOMS)
def _product_of(first: str, second: str) -> str:
    powers = dict(factors_of(first))
    for factor, exponent in factors_of(second):
        powers[factor] = powers.get(factor, 0) + exponent
    return _product_atom(tuple(sorted(powers.items())))


def times(first: Affine, second: Affine) -> Affine:
    """The product as a form: (T + 1)·(a - 2) is T·a + a - 2·T - 2, where T·a is one atom."""
    terms = {x: a * second.constant for x, a in first.terms.items()}
    for y, b in second.terms.items():
        terms[y] = terms.get(y, 0) + b * first.constant
        for x, a in first.terms.items():
            atom = _product_of(x, y)
            terms[atom] = terms.get(atom, 0) + a * b
    kept = {atom: a for atom, a in terms.items() if a}
    return Affine(kept, first.constant * second.constant, first.denominator * second.denominator)


def multiplied_out(polynomial: Polynomial) -> Polynomial:
    """The same polynomial, with the factors of its `Times` atoms in their place."""
    if not any(isinstance(atom, Times) for monomial in polynomial.terms for atom, _ in monomial):
        return polynomial
    parts = []
    for monomial, c in polynomial.terms.items():
        powers: dict[str, int] = {}
        for atom, exponent in monomial:
            for factor, power in factors_of(atom):
                powers[factor] = powers.get(factor, 0) + exponent * power
        parts.append(Polynomial({tuple(sorted(powers.items())): c}))
    return Polynomial.sum(parts)


def cleared(polynomials: Iterable[Polynomial]) -> tuple[list[Polynomial], fmpq]:
    """The polynomials with coprime integer coefficients, and the positive factor that was taken out of all."""
    plain = [multiplied_out(polynomial).in_floors() for polynomial in polynomials]
    numbers = [c for polynomial in plain for c in polynomial.terms.values()]
    factor = fmpq(gcd(*(int(c.p) for c in numbers)) or 1, common_denominator(numbers))
    return [polynomial.scaled(1 / factor) for polynomial in plain], factor


def quotient(top: Polynomial, bottom: Polynomial) -> Affine:
    """floor(top / bottom) for integer parameters. It is 0 where `bottom` is not positive."""
    (top, bottom), _ = cleared((top, bottom))
    if (divisor := bottom.as_number()) is not None:
        return floor(linear(top) / int(divisor), True) if divisor > 0 else ZERO
    return Affine.of(Quotient(top, bottom)) if top else ZERO


def extreme(polynomials: Sequence[Polynomial], direction: int) -> Affine:
    """The greatest of the polynomials for direction 1, and the least for -1."""
    operands, factor = cleared(polynomials)
    constants: dict[Polynomial, list[fmpq]] = {}
    for operand in operands:  # of those that differ by a number, one wins everywhere
        constants.setdefault(operand.select(bool), []).append(operand.terms.get((), fmpq(0)))
    best = max if direction > 0 else min
    kept = sorted((rest + Polynomial.number(best(c)) for rest, c in constants.items()), key=Polynomial.key)
    form: Affine = linear(kept[0]) if len(kept) == 1 else Affine.of((Greatest if direction > 0 else Least)(*kept))
    return form * int(factor.p) / int(factor.q)
