"""Shortens the formulas of a set's cases, and joins those that can share their guards."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import reduce
from itertools import permutations
from math import prod
from operator import mul

from qpgen.frontend.sizes.premises import Premises
from qpgen.quasipoly.affine import nested_atoms
from qpgen.quasipoly.conditions import Condition, Conditions
from qpgen.quasipoly.derived import Quotient, linear, multiplied_out
from qpgen.quasipoly.formula import (
    Cell,
    Formula,
    Guarded,
    Leaf,
    Product,
    Sum,
    VertexSum,
    expand,
    expanded_size,
    guarded,
    product,
    total,
    walk,
)
from qpgen.quasipoly.polynomial import NOTHING, Polynomial, Ring

_MOST_TERMS = 200  # to multiply out: shorter results against time; by judgement
_MOST_JOINED = 24  # cells, since joining compares every pair; by judgement


def shortened(parts: Iterable[Formula], known: Premises) -> Formula:
    """The sum of the parts."""
    cells, others = list[Cell](), list[Guarded]()
    for conditions, body in (term for part in parts for term in _terms(_pruned(part, known))):
        if isinstance(body, Polynomial):
            cells.append(Cell(conditions, multiplied_out(body)))
        else:
            others.append(Guarded(conditions, body))
    terms = [Guarded(_plainest(conditions, known), p) for conditions, p in _joined(cells, known)] + others
    common = [c for c in terms[0].conditions if all(c in term.conditions for term in terms)] if terms else []
    return guarded(common, total(guarded([c for c in t.conditions if c not in common], t.body) for t in terms))


def _pruned(formula: Formula, known: Premises) -> Formula:
    """The formula without the parts that cannot be reached and the tests that cannot fail.

    A vertex sum has the right chambers only as a whole and under all its guards, impossible points included.
    """
    match formula:
        case Guarded(conditions, body):
            if not known.allows(*conditions):
                return NOTHING
            body = _pruned(body, known.meet(*conditions))
            is_whole = any(isinstance(node, VertexSum) for node in walk(body))
            return guarded(conditions if is_whole else known.essential(conditions), body)
        case Sum(parts):
            return total([_pruned(part, known) for part in parts])
        case Product(parts):
            return product([_pruned(part, known) for part in parts])
        case VertexSum(vertices):
            known = known.about(*(c.form for conditions, _ in vertices for c in conditions))
            if (point := known.point()) is None:
                return formula
            active = [vertices[i] for i in formula.active(point)]
            if all(known.implies(c) for conditions, _ in active for c in conditions):
                return total(expand(leaf) if expanded_size(leaf) <= _MOST_TERMS else leaf for _, leaf in active)
    return formula


def _terms(formula: Formula, guards: Conditions = ()) -> Iterator[tuple[Conditions, Formula]]:
    """The formula as a sum of guarded parts, which are polynomials where those are short."""
    if isinstance(formula, Guarded):
        yield from _terms(formula.body, guards + formula.conditions)
    elif isinstance(formula, Sum):
        yield from (term for part in formula.parts for term in _terms(part, guards))
    elif formula:
        factors = formula.parts if isinstance(formula, Product) else (formula,)
        leaves = [factor for factor in factors if isinstance(factor, Leaf)]
        is_short = len(leaves) == len(factors) and prod(map(expanded_size, leaves)) <= _MOST_TERMS
        yield guards, reduce(mul, map(expand, leaves)) if is_short else formula


def _joined(cells: list[Cell], known: Premises) -> list[Cell]:
    """T·Q for Q >= 1 and r + 1 for Q >= 0 become T·Q + r + 1 for Q >= 0, since the first is 0 at Q = 0."""
    sums: dict[frozenset[Condition], Cell] = {}
    for cell in cells:
        conditions, polynomial = _widened(cell, known)
        earlier = sums.get(frozenset(conditions))
        sums[frozenset(conditions)] = Cell(conditions, polynomial + earlier.polynomial if earlier else polynomial)
    cells = [cell for cell in sums.values() if cell.polynomial]
    insides, refused = {cell.conditions: known.meet(*cell.conditions) for cell in cells}, set[tuple[Cell, Conditions]]()

    def may_move(cell: Cell, guards: Conditions) -> bool:
        if (cell, guards) not in refused:
            loose = (_loosened(condition, cell.polynomial) for condition in cell.conditions)
            if all(map(insides[guards].implies, loose)) and all(map(insides[cell.conditions].implies, guards)):
                return True
            refused.add((cell, guards))
        return False

    while len(cells) <= _MOST_JOINED:
        if (pair := next(((a, b) for a, b in permutations(cells, 2) if may_move(a, b.conditions)), None)) is None:
            break
        joined = _widened(Cell(pair[1].conditions, pair[0].polynomial + pair[1].polynomial), known)
        insides.setdefault(joined.conditions, known.meet(*joined.conditions))
        cells = [cell for cell in (*cells, joined) if cell is not pair[0] and cell is not pair[1] and cell.polynomial]
    return cells


def _widened(cell: Cell, known: Premises) -> Cell:
    """The cell without the conditions that only keep out points where its polynomial is 0."""
    kept = known.essential(cell.conditions)
    for condition in reversed(kept):
        if (loose := _loosened(condition, cell.polynomial)) != condition:
            others = tuple(other for other in kept if other != condition)
            if not any(known.allows(*others, side) for side in loose.negations()):
                kept = others
    return Cell(kept, cell.polynomial)


def _loosened(condition: Condition, polynomial: Polynomial) -> Condition:
    """The condition, with the layers beyond it on which the polynomial is 0."""
    form = condition.form
    if condition.relation != ">=" or not polynomial:
        return condition
    ring = Ring([*polynomial.atoms(), *(wall := multiplied_out(Polynomial.of(form))).atoms()])
    element, layer, depth = ring.element(polynomial), ring.element(wall), 0
    while not element % (layer + depth + 1):
        depth += 1
    return Condition(form + depth) if depth else condition


def _plainest(conditions: Conditions, known: Premises) -> Conditions:
    inside = known.meet(*conditions)
    atoms = nested_atoms(atom for condition in conditions for atom in condition.form.terms)
    sizes = [Condition.of(linear(atom.operands[1]) - 1) for atom in atoms if isinstance(atom, Quotient)]
    plain = [_without_division(condition, inside) for condition in conditions]
    return conditions if plain == list(conditions) else known.essential([*plain, *filter(inside.implies, sizes)])


def _without_division(condition: Condition, known: Premises) -> Condition:
    """floor(n/T) >= 2 is n >= 2·T."""
    form, relation = condition
    if relation != ">=" or len(form.terms) != 1:
        return condition
    ((atom, sign),) = form.terms.items()
    if not isinstance(atom, Quotient) or abs(sign) != 1:
        return condition
    top, size = map(linear, atom.operands)
    if not known.is_positive(size):
        return condition
    plain = top + size * form.constant if sign > 0 else size * (form.constant + 1) - top - 1
    return _without_division(Condition.of(plain).tightened(), known)
