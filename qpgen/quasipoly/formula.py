"""Formulas: the unexpanded form of a piecewise quasi-polynomial.

A formula is a tree of sums, products and guards over `Polynomial` and `ConeSum` leaves. It is an exact evaluator as
it stands; chambers and expanded polynomials are computed from it only on demand.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from flint import fmpq, fmpq_poly

from qpgen.control import current
from qpgen.quasipoly.affine import Affine, Point, Substitution
from qpgen.quasipoly.conditions import Condition, Conditions, conjunction, substituted
from qpgen.quasipoly.numbers import Number, Real
from qpgen.quasipoly.polynomial import NOTHING, UNIT, Polynomial, Ring


@dataclass(frozen=True, slots=True)
class ConeSum:
    """Σ P(Z): each cone contributes a polynomial P in the single step-affine form Z."""

    terms: tuple[tuple[fmpq_poly, Affine], ...]

    @staticmethod
    def of(terms: Iterable[tuple[fmpq_poly, Affine]]) -> ConeSum:
        """Merge the terms that have the same form, and those that are constant."""
        merged: dict[Affine, fmpq_poly] = {}
        for polynomial, form in terms:
            if not form.terms:
                polynomial, form = fmpq_poly([polynomial(form.offset)]), Affine({})
            known = merged.get(form)
            merged[form] = polynomial if known is None else known + polynomial
        return ConeSum(tuple((polynomial, form) for form, polynomial in merged.items() if polynomial))

    def evaluate(self, point: Point) -> Number:
        total: Number = 0
        for polynomial, form in self.terms:
            z = point.value(form)
            total = total + (horner(polynomial, z) if isinstance(z, Real) else polynomial(z))
        return total

    def substitute(self, substitution: Substitution) -> Formula:
        return ConeSum.of((polynomial, substitution(form)) for polynomial, form in self.terms)

    def expand(self) -> Polynomial:
        return Polynomial.sum(_expanded(*term) for term in self.terms)

    def __reduce__(self) -> tuple[Any, ...]:
        return _cone_sum, ([([*map(int, p.numer().coeffs())], int(p.denom()), form) for p, form in self.terms],)


def _cone_sum(terms: list[tuple[list[int], int, Affine]]) -> ConeSum:
    return ConeSum(tuple((fmpq_poly(numerators, denominator), form) for numerators, denominator, form in terms))


def horner(polynomial: fmpq_poly, z: Any) -> Any:
    total = z * 0
    for coefficient in reversed(polynomial.coeffs()):
        total = total * z + coefficient
    return total


def _expanded(polynomial: fmpq_poly, form: Affine) -> Polynomial:
    current().checkpoint()
    ring = Ring(form.terms)
    return ring.polynomial(horner(polynomial, ring.linear(form)))


Leaf: TypeAlias = Polynomial | ConeSum


def expand(leaf: Leaf) -> Polynomial:
    return leaf.expand() if isinstance(leaf, ConeSum) else leaf


@dataclass(frozen=True, slots=True)
class Guarded:
    """`body` where all the conditions hold, and 0 elsewhere."""

    conditions: Conditions
    body: Formula

    def evaluate(self, point: Point) -> Number:
        return self.body.evaluate(point) if all(c.holds(point) for c in self.conditions) else 0

    def substitute(self, substitution: Substitution) -> Formula:
        conditions = substituted(self.conditions, substitution)
        return NOTHING if conditions is None else guarded(conditions, self.body.substitute(substitution))


@dataclass(frozen=True, slots=True)
class VertexSum:
    """Brion's sum over the vertices of one polytope, each counted where its conditions hold.

    Wherever the enclosing guards hold, some vertex is active, and the points that share its set of active vertices
    are those that meet all of their conditions. So the chambers are convex and need no subtraction to describe.
    """

    vertices: tuple[tuple[Conditions, Leaf], ...]

    def active(self, point: Point) -> list[int]:
        sides: dict[int, bool] = {}  # vertices share the objects of their common walls

        def holds(condition: Condition) -> bool:
            if (key := id(condition)) not in sides:
                sides[key] = condition.holds(point)
            return sides[key]

        return [i for i, (conditions, _) in enumerate(self.vertices) if all(map(holds, conditions))]

    def evaluate(self, point: Point) -> Number:
        return sum(self.vertices[i][1].evaluate(point) for i in self.active(point))

    def substitute(self, substitution: Substitution) -> Formula:
        vertices = []
        for conditions, body in self.vertices:
            if (kept := substituted(conditions, substitution)) is not None:
                leaf = body.substitute(substitution)
                assert isinstance(leaf, Leaf)
                vertices.append((kept, leaf))
        return VertexSum(tuple(vertices)) if vertices else NOTHING


@dataclass(frozen=True, slots=True)
class Sum:
    parts: tuple[Formula, ...]

    def evaluate(self, point: Point) -> Number:
        return sum(part.evaluate(point) for part in self.parts)

    def substitute(self, substitution: Substitution) -> Formula:
        return total(part.substitute(substitution) for part in self.parts)


@dataclass(frozen=True, slots=True)
class Product:
    parts: tuple[Formula, ...]

    def evaluate(self, point: Point) -> Number:
        value: Number = 1
        for part in self.parts:
            value = value * part.evaluate(point)
        return value

    def substitute(self, substitution: Substitution) -> Formula:
        return product(part.substitute(substitution) for part in self.parts)


Formula: TypeAlias = Polynomial | ConeSum | Guarded | VertexSum | Sum | Product


class Cell(NamedTuple):
    """A convex part of parameter space, and the one polynomial that gives the value there."""

    conditions: Conditions
    """What sets the cell apart within the region that was asked about."""
    polynomial: Polynomial


def guarded(conditions: Iterable[Condition], body: Formula) -> Formula:
    if isinstance(body, Guarded):
        conditions, body = (*conditions, *body.conditions), body.body
    kept = conjunction(conditions)
    if kept is None or not body:
        return NOTHING
    return Guarded(kept, body) if kept else body


def total(formulas: Iterable[Formula]) -> Formula:
    parts = [part for f in formulas for part in (f.parts if isinstance(f, Sum) else (f,))]
    plain = Polynomial.sum(part for part in parts if isinstance(part, Polynomial))
    parts = [part for part in parts if not isinstance(part, Polynomial)]
    if plain or not parts:
        parts.append(plain)
    return parts[0] if len(parts) == 1 else Sum(tuple(parts))


def product(formulas: Iterable[Formula]) -> Formula:
    """The product, with the factors' guards moved outside it and their numbers multiplied out."""
    conditions: list[Condition] = []
    parts: list[Formula] = []
    number = fmpq(1)
    for formula in formulas:
        if isinstance(formula, Guarded):
            conditions += formula.conditions
            formula = formula.body
        for part in formula.parts if isinstance(formula, Product) else (formula,):
            if isinstance(part, Polynomial) and (value := part.as_number()) is not None:
                number *= value
            else:
                parts.append(part)
    if not (number and parts):
        return guarded(conditions, UNIT.scaled(number))
    if isinstance(parts[0], Polynomial):
        parts[0] = parts[0].scaled(number)
    elif number != 1:
        parts.append(UNIT.scaled(number))
    return guarded(conditions, parts[0] if len(parts) == 1 else Product(tuple(parts)))


def walk(formula: Formula) -> Iterator[Formula]:
    """The formula and everything below it."""
    yield formula
    match formula:
        case Guarded(_, body):
            yield from walk(body)
        case VertexSum(vertices):
            yield from (body for _, body in vertices)
        case Sum(parts) | Product(parts):
            for part in parts:
                yield from walk(part)


def conditions_in(formula: Formula) -> Iterator[Condition]:
    for node in walk(formula):
        if isinstance(node, Guarded):
            yield from node.conditions
        elif isinstance(node, VertexSum):
            for conditions, _ in node.vertices:
                yield from conditions


def atoms_in(formula: Formula) -> Iterator[str]:
    """The outermost atoms of all guards and leaves, with repeats."""
    for condition in conditions_in(formula):
        yield from condition.form.terms
    for node in walk(formula):
        if isinstance(node, Polynomial):
            yield from node.atoms()
        elif isinstance(node, ConeSum):
            for _, form in node.terms:
                yield from form.terms
