"""Formulas: the unexpanded form of a piecewise quasi-polynomial.

A formula is a graph of sums, products and guards over `Polynomial` and `ConeSum` leaves. It is an exact evaluator as
it stands; chambers and expanded polynomials are computed from it only on demand.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any, NamedTuple, TypeAlias

from flint import fmpq, fmpq_mpoly, fmpq_poly

from qpgen.quasipoly.affine import Affine, Point, Substitution
from qpgen.quasipoly.conditions import Condition, Conditions, conjunction, substituted
from qpgen.quasipoly.derived import multiplied_out
from qpgen.quasipoly.descent import Descent, descend, each
from qpgen.quasipoly.effort import spend
from qpgen.quasipoly.numbers import Number, Real
from qpgen.quasipoly.polynomial import NOTHING, UNIT, Polynomial, Ring, check_expansion, monomial_count

_MOST_PARTS_COPIED = 32  # flat formulas against copying parts that are shared; by judgement
_WIDEST_RING = 24  # cancelling inside FLINT against its exponent for every atom in every term; by judgement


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
        spend(8 * len(self.terms))
        for polynomial, form in self.terms:
            z = point.value(form)
            total = total + (horner(polynomial, z) if isinstance(z, Real) else polynomial(z))
        return total

    def degree(self) -> int:
        return max((int(polynomial.degree()) for polynomial, _ in self.terms), default=-1)

    def replace(self, image: Callable[[str], Affine | None]) -> ConeSum:
        """Replace each atom by its image; None keeps the atom."""
        spend(10 * len(self.terms))
        return ConeSum.of((polynomial, form.replace(image)) for polynomial, form in self.terms)

    def substitute(self, substitution: Substitution) -> Formula:
        return self.replace(substitution.__getitem__)

    def expand(self) -> Polynomial:
        return Expander([self]).sum({0: 1})

    def __reduce__(self) -> tuple[Any, ...]:
        return _cone_sum, ([([*map(int, p.numer().coeffs())], int(p.denom()), form) for p, form in self.terms],)


def _cone_sum(terms: list[tuple[list[int], int, Affine]]) -> ConeSum:
    return ConeSum(tuple((fmpq_poly(numerators, denominator), form) for numerators, denominator, form in terms))


def horner(polynomial: fmpq_poly, z: Any) -> Any:
    total = z * 0
    for coefficient in reversed(polynomial.coeffs()):
        total = total * z + coefficient
    return total


Leaf: TypeAlias = Polynomial | ConeSum


class Expander:
    """Multiplies out combinations of some leaves.

    Most terms of cones cancel, so they are added up inside FLINT, in one ring for as many cones as fit.
    """

    def __init__(self, leaves: Sequence[Leaf]) -> None:
        self._leaves = leaves
        self._elements: dict[int, dict[int, fmpq_mpoly]] = {}
        self._places: dict[int, int] = {}
        groups = [set[str]()]
        for _, form in (term for leaf in leaves if isinstance(leaf, ConeSum) for term in leaf.terms):
            if len(groups[-1].union(form.terms)) > _WIDEST_RING:
                groups.append(set())
            groups[-1].update(form.terms)
            self._places.setdefault(id(form), len(groups) - 1)
        self._rings = [Ring(atoms) for atoms in groups]

    def sum(self, weights: Mapping[int, int | fmpq]) -> Polynomial:
        """Σ weights[i] · leaves[i]."""
        parts, totals = [], dict[int, fmpq_mpoly]()
        for i, weight in weights.items():
            if isinstance(leaf := self._leaves[i], Polynomial):
                parts.append(leaf if weight == 1 else leaf.scaled(weight))
                continue
            if i not in self._elements:
                self._elements[i] = self._expanded(leaf)
            for place, element in self._elements[i].items():
                spend(5 + len(element) // 2)
                element = element if weight == 1 else element * weight
                totals[place] = totals[place] + element if place in totals else element
        parts += [self._rings[place].polynomial(total) for place, total in totals.items()]
        return parts[0] if len(parts) == 1 else Polynomial.sum(parts)

    def _expanded(self, cones: ConeSum) -> dict[int, fmpq_mpoly]:
        totals: dict[int, fmpq_mpoly] = {}
        for polynomial, form in cones.terms:
            check_expansion(size := monomial_count(len(form.terms), polynomial.degree()))
            spend(30 + size)
            element = horner(polynomial, self._rings[place := self._places[id(form)]].linear(form))
            totals[place] = totals[place] + element if place in totals else element
        return totals


def expand(leaf: Leaf) -> Polynomial:
    return multiplied_out(leaf.expand() if isinstance(leaf, ConeSum) else leaf)


def expanded_size(leaf: Leaf) -> int:
    """An estimate of how many terms the leaf has when multiplied out."""
    if isinstance(leaf, ConeSum):
        return sum(monomial_count(len(form.terms), p.degree()) for p, form in leaf.terms)
    return max(len(leaf.terms), 1)


class Composite:
    """A formula made of others, which it may share with each other."""

    __slots__ = ()

    def evaluate(self: Any, point: Point) -> Number:
        def step(node: Formula) -> Descent[Formula, Number]:
            match node:
                case Guarded(conditions, body):
                    return (yield body) if all(c.holds(point) for c in conditions) else 0
                case Sum(parts) | Product(parts):
                    return (sum if isinstance(node, Sum) else prod)((yield from each(parts)))
            return node.evaluate(point)

        if type(self) is Guarded and not isinstance(self.body, Composite):  # most small sets
            return self.body.evaluate(point) if all(c.holds(point) for c in self.conditions) else 0
        return descend(step, self)

    def substitute(self: Any, substitution: Substitution) -> Formula:
        def step(node: Formula) -> Descent[Formula, Formula]:
            match node:
                case Guarded(conditions, body):
                    kept = substituted(conditions, substitution)
                    return NOTHING if kept is None else guarded(kept, (yield body))
                case Sum(parts) | Product(parts):
                    return (total if isinstance(node, Sum) else product)((yield from each(parts)))
            return node.substitute(substitution)

        return descend(step, self)


@dataclass(frozen=True, slots=True, eq=False)
class Guarded(Composite):
    """`body` where all the conditions hold, and 0 elsewhere."""

    conditions: Conditions
    body: Formula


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


@dataclass(frozen=True, slots=True, eq=False)
class Sum(Composite):
    parts: tuple[Formula, ...]


@dataclass(frozen=True, slots=True, eq=False)
class Product(Composite):
    parts: tuple[Formula, ...]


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
    given = list(formulas)
    if len(given) == 1:
        return given[0]
    parts = [part for f in given for part in _opened(f, Sum)]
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
        for part in _opened(formula, Product):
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


def _opened(formula: Formula, kind: type[Sum | Product]) -> tuple[Formula, ...]:
    """The parts of a short sum or product. A long one stays whole, so that using it twice does not copy it."""
    return formula.parts if isinstance(formula, kind) and len(formula.parts) <= _MOST_PARTS_COPIED else (formula,)


def walk(formula: Formula) -> Iterator[Formula]:
    """The formula and everything below it. A part that is shared comes once."""
    seen: set[int] = set()
    pending = [formula]
    while pending:
        if id(node := pending.pop()) in seen:
            continue
        seen.add(id(node))
        yield node
        if type(node) is Guarded:
            pending.append(node.body)
        elif type(node) is VertexSum:
            yield from [body for _, body in node.vertices]
        elif type(node) is Sum or type(node) is Product:
            pending += reversed(node.parts)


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


def atoms_by_role(formula: Formula) -> tuple[set[str], set[str]]:
    """The outermost atoms of the guards, and those of the leaves."""
    tested: set[str] = set()
    used = tested.copy()
    for node in walk(formula):
        if type(node) is Polynomial:
            used.update([atom for monomial in node.terms for atom, _ in monomial])
        elif type(node) is ConeSum:
            used.update(*[form.terms for _, form in node.terms])
        elif type(node) is Guarded:
            for form, _ in node.conditions:
                tested.update(form.terms)
        elif type(node) is VertexSum:
            tested.update(*[form.terms for conditions, _ in node.vertices for form, _ in conditions])
    return tested, used
