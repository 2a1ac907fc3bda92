"""The chambers that users see: cells with irredundant conditions, merged where one polynomial serves two."""

from __future__ import annotations

from collections.abc import Iterable

from qpgen.control import current, inherited
from qpgen.frontend.cells import cells
from qpgen.polyhedra.regions import Region, solvable
from qpgen.quasipoly.affine import Affine, Floor, Irrational, Substitution, holds_irrationals, nested_atoms
from qpgen.quasipoly.conditions import Condition, Conditions, conjunction
from qpgen.quasipoly.formula import Cell, Formula, atoms_in
from qpgen.quasipoly.polynomial import Polynomial
from qpgen.records.function import Function

# Merging only makes results shorter, so these bounds on the effort cost no correctness.
_THIN = 4
_MOST_FLOORS = 24
_MOST_CELLS = 400
_MOST_TERMS = 150


def chambers_of(function: Function) -> list[Cell]:
    with inherited(function.limits):
        return _occurring(chambers(function.formula, function.region()), function.formula, function.assumed)


def chambers(formula: Formula, region: Region) -> list[Cell]:
    """Disjoint chambers that agree with the formula throughout the region."""
    found = [Cell(_tidy(conditions, region), p.in_floors()) for conditions, p in cells(formula, region)]
    if len(found) <= _MOST_CELLS:
        found = _merged(found, region)
    reduced = [Cell(conditions, _shortest(p, region.meet(*conditions))) for conditions, p in found]
    return [cell for cell in reduced if cell.polynomial]


def _occurring(found: list[Cell], formula: Formula, assumed: Conditions) -> list[Cell]:
    """Drop the chambers and the conditions that the true values of irrational constants rule out or imply."""
    if not any(isinstance(atom, Irrational) for atom in atoms_in(formula)):
        return found
    kept = []
    for conditions, polynomial in found:
        if solvable([*assumed, *conditions]):
            needed = list(conditions)
            for condition in reversed(conditions):
                others = [other for other in needed if other != condition]
                if not any(solvable([*assumed, *others, side]) for side in condition.negations()):
                    needed = others
            kept.append(Cell(tuple(needed), polynomial))
    return kept


def _tidy(conditions: Conditions, region: Region) -> Conditions:
    """Irredundant conditions, where those that hold only with equality say so."""
    if region.space.integral:
        conditions = tuple(condition.tightened() for condition in conditions)
    needed = region.essential(conjunction(conditions) or ())
    inside = region.meet(*needed)
    sharp = tuple(
        c if c.relation != ">=" or inside.meet(Condition(c.form, ">")) else Condition.of(c.form, "=") for c in needed
    )
    return needed if sharp == needed else region.essential(sharp)


def _merged(found: list[Cell], region: Region) -> list[Cell]:
    done: list[tuple[Cell, Region]] = []
    pending = sorted(found, key=lambda cell: -len(cell.polynomial.terms))
    while pending:
        current().report("merging", len(done))
        cell = pending.pop()
        inside = region.meet(*cell.conditions)
        for position, (other, there) in enumerate(done):
            if (polynomial := _shared(cell, inside, other, there)) is not None and (
                union := _convex_union(cell.conditions, other.conditions, region)
            ) is not None:
                del done[position]
                pending.append(Cell(union, polynomial))
                break
        else:
            done.append((cell, inside))
    return [cell for cell, _ in done]


def _shared(first: Cell, here: Region, second: Cell, there: Region) -> Polynomial | None:
    """One of the two polynomials, if it is right in both cells."""
    p, q = first.polynomial, second.polynomial
    if p == q:
        return p
    if not here.space.integral or max(len(p.terms), len(q.terms)) > _MOST_TERMS:
        return None
    options = [(p, there), (q, here)] if len(p.terms) <= len(q.terms) else [(q, here), (p, there)]
    for polynomial, elsewhere in options:
        point = elsewhere.sample()
        if p.evaluate(point) == q.evaluate(point) and _vanishes(p - q, elsewhere):
            return polynomial
    return None


def _vanishes(polynomial: Polynomial, region: Region, depth: int = 2) -> bool:
    """True only if the polynomial is zero throughout a region that is not empty. Thin regions go slice by slice."""
    if polynomial.evaluate(region.sample()):
        return False
    if not _restricted(polynomial, region):
        return True
    for form, relation in region.conditions if depth else ():
        if relation == ">=" and not region.meet(Condition(form - _THIN)) and region.meet(Condition(form - 1)):
            layers = (region.meet(Condition.of(form - offset, "=")) for offset in range(_THIN))
            return all(_vanishes(polynomial, layer, depth - 1) for layer in layers if layer)
    return False


def _shortest(polynomial: Polynomial, region: Region) -> Polynomial:
    restricted = _restricted(polynomial, region) if len(polynomial.terms) <= 4 * _MOST_TERMS else polynomial
    simpler = (len(restricted.atoms()), len(restricted.terms)) < (len(polynomial.atoms()), len(polynomial.terms))
    return restricted if simpler and len(restricted.terms) <= 2 * len(polynomial.terms) else polynomial


def _restricted(polynomial: Polynomial, region: Region) -> Polynomial:
    """The polynomial after using the region's equalities, and the floors that are constant in it."""
    integral = region.space.integral
    floors = [atom for atom in polynomial.atoms() if isinstance(atom, Floor)]
    equalities = [form for form, relation in region.conditions if relation == "="]
    if integral and len(floors) <= _MOST_FLOORS:
        values = (Affine.of(atom) - region.sample()[atom] for atom in floors)
        equalities = [form for form in values if region.implies(Condition.of(form, "="))] + equalities
    while equalities:
        form = equalities.pop(0)
        inner = set(nested_atoms(x for atom in form.terms if isinstance(atom, Floor) for x in atom.argument.terms))
        free = [atom for atom in form.terms if atom not in inner and not isinstance(atom, Irrational)]
        if free and (integral or not holds_irrationals(polynomial.atoms())):
            atom = max(free, key=lambda x: (isinstance(x, Floor), -abs(form.terms[x]), x))
            solved = Substitution({atom: form.without([atom]) / -form.terms[atom]}, integral)
            polynomial, equalities = polynomial.substitute(solved), [solved(other) for other in equalities]
    return polynomial


def _convex_union(first: Conditions, second: Conditions, region: Region) -> Conditions | None:
    """The union of two cells, if the conditions of each that hold on the other describe it."""
    here, there = region.meet(*first), region.meet(*second)
    envelope = [
        *(c for c in _halves(first) if there.implies(c)),
        *(c for c in _halves(second) if here.implies(c)),
    ]
    if any(next(rest.without(second), None) is not None for rest in region.meet(*envelope).without(first)):
        return None
    return _tidy(tuple(envelope), region)


def _halves(conditions: Conditions) -> Iterable[Condition]:
    """The conditions, with each equality followed by its two inequalities."""
    return dict.fromkeys(c for condition in conditions for c in (condition, *condition.inequalities()))
