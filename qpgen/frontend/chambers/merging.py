"""The chambers that users see: cells with irredundant conditions, merged where one polynomial serves two."""

from __future__ import annotations

from collections.abc import Iterable
from math import prod

from qpgen.control import current, inherited
from qpgen.frontend.chambers.expansion import expand_into_cells
from qpgen.frontend.chambers.thinning import thinned
from qpgen.frontend.chambers.vanishing import restricted, vanishes
from qpgen.polyhedra.regions import Region, Space, region_of, solvable
from qpgen.polyhedra.witnesses import guessed_point
from qpgen.quasipoly.affine import ZERO, Derived, Floor, Irrational, Substitution, nested_atoms
from qpgen.quasipoly.cancelling import canonical, factored
from qpgen.quasipoly.conditions import Condition, Conditions, conjunction, substituted
from qpgen.quasipoly.derived import Quotient, linear
from qpgen.quasipoly.formula import Cell, Formula, Guarded, atoms_by_role, atoms_in, guarded
from qpgen.quasipoly.interpolation import in_one_floor, on_few_points
from qpgen.quasipoly.polynomial import UNIT, Polynomial, growth
from qpgen.quasipoly.printing import division_depth
from qpgen.quasipoly.samples import atoms_of, names_in, periodic_conditions
from qpgen.records.function import Function

# Merging and cancelling only make results shorter, so these bounds on the effort cost no correctness.
_MOST_CELLS, _FEW_CELLS = 400, 40
_MOST_TERMS, _FEW_TERMS = 150, 40
_MOST_SLICES = 24
_MOST_TERMS_TO_CANCEL, _MOST_TERMS_TO_EVALUATE = 20_000, 3000


def canonical_chambers(function: Function) -> list[Cell]:
    """The chambers in their canonical form, which takes longer to find than a kernel can wait."""
    with inherited(function.limits):
        region = region_of(function.formula, function.params, function.assumed, not function.real, informed=True)
        found = _chambers(function.formula, region, thorough=True)
        found = [part for cell in found for part in _with_sizes_tested(cell, region)]
        return _occurring(found, function.formula, function.assumed)


def _with_sizes_tested(cell: Cell, region: Region) -> list[Cell]:
    """The cell, split so that a reader who tests its conditions in order divides only by positive sizes."""
    conditions, polynomial = cell
    quotients = [x for x in nested_atoms(atoms_in(guarded(*cell))) if isinstance(x, Quotient)]
    for atom in quotients:
        positive = Condition.of(linear(atom.operands[1]) - 1).tightened()
        earlier = [c for c in conditions if division_depth(c) < atom.depth]
        atoms = atoms_of([*region.conditions, *earlier, positive])
        if Space(atoms, True).everything.meet(*region.conditions, *earlier).implies(positive):
            continue
        parts, zero = [Cell((*conditions, positive), polynomial)], Substitution({atom: ZERO}, True)
        rest = substituted((*conditions, *positive.negations()), zero)
        if rest is not None and (value := polynomial.substitute(zero)):
            inside = region_of(guarded(rest, UNIT), (), region.conditions, True, informed=True)
            parts += [Cell(_tidy(rest, inside), value)] if inside.meet(*rest) else []
        return [found for part in parts for found in _with_sizes_tested(part, region)]
    return [cell]


def quick_chambers(formula: Formula, region: Region) -> list[Cell]:
    """Disjoint chambers that agree with the formula throughout the region."""
    return _chambers(formula, region, thorough=False)


def disjoint_cells(function: Function) -> list[Cell]:
    """Disjoint cells for programs: quick to find, with floors and no fractional parts, but not the shortest.

    The function is 0 at the other points that meet its assumption, which the cells' conditions do not repeat.
    """
    formula = function.formula
    tested, used = atoms_by_role(formula)
    if any(isinstance(x, Derived) for x in nested_atoms([x for x in tested | used if type(x) is not str])):
        return canonical_chambers(function)  # only a closer look may get rid of these, which isl cannot write
    if type(formula) is Guarded and type(formula.body) is Polynomial and not function.real:
        cell = Cell(formula.conditions, formula.body)
        if guessed_point(cell.conditions + function.assumed, function.params) is not None:
            return thinned(cell, function)  # most small sets need no question to isl
    with inherited(function.limits):
        cells = expand_into_cells(formula, function.region())
        if function.real:
            return [Cell(conditions, polynomial.in_floors()) for conditions, polynomial in cells]
        return [part for cell in cells for part in thinned(cell, function)]


def _chambers(formula: Formula, region: Region, thorough: bool) -> list[Cell]:
    found = [Cell(_tidy(conditions, region), p.in_floors()) for conditions, p in expand_into_cells(formula, region)]
    if len(found) <= _MOST_CELLS:
        found = _merged(found, region, thorough)
    is_short = sum(len(cell.polynomial.terms) for cell in found) <= _MOST_TERMS_TO_CANCEL
    simplest = _simplest if thorough and is_short else _simpler
    reduced = [Cell(conditions, simplest(p, region.meet(*conditions))) for conditions, p in found]
    reduced = [cell for cell in reduced if cell.polynomial]
    return _widened(reduced, region) if thorough and region.space.integral and len(reduced) <= _FEW_CELLS else reduced


def _widened(found: list[Cell], region: Region) -> list[Cell]:
    """Drop each condition that only keeps out points of no chamber, at which the polynomial is 0 anyway."""
    found = list(found)
    for position, (conditions, polynomial) in enumerate(found):
        for condition in conditions if len(polynomial.terms) <= _MOST_TERMS else ():
            rest = tuple(c for c in found[position].conditions if c != condition)
            others = [cell.conditions for cell in found[:position] + found[position + 1 :]]
            if condition.relation == "=" or not (gained := region.meet(*rest, *condition.negations())):
                continue
            if vanishes(polynomial, gained, _MOST_SLICES, False) and not any(gained.meet(*c) for c in others):
                found[position] = Cell(rest, polynomial)
    return found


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


def _merged(found: list[Cell], region: Region, thorough: bool) -> list[Cell]:
    done: list[tuple[Cell, Region]] = []
    pending = sorted(found, key=lambda cell: -len(cell.polynomial.terms))
    while pending:
        current().report("merging", len(done))
        cell = pending.pop()
        inside = region.meet(*cell.conditions)
        for position, (other, there) in enumerate(done):
            if (union := _joined(cell, inside, other, there, region, thorough)) is not None:
                del done[position]
                pending.append(union)
                break
        else:
            done.append((cell, inside))
    return [cell for cell, _ in done]


def _joined(first: Cell, here: Region, second: Cell, there: Region, region: Region, thorough: bool) -> Cell | None:
    """One cell for both, if their union is convex and one of the two polynomials is right throughout."""
    p, q = first.polynomial, second.polynomial
    options = [(p, there), (q, here)] if len(p.terms) <= len(q.terms) else [(q, here), (p, there)]
    if p != q:
        by_values = thorough and len(names_in(atoms_of(first.conditions + second.conditions))) == 1
        most = _MOST_TERMS_TO_EVALUATE if by_values else _MOST_TERMS
        if not region.space.integral or max(len(p.terms), len(q.terms)) > most:
            return None
        options = [(r, other) for r, other in options if p.evaluate(other.sample()) == q.evaluate(other.sample())]
    if not options or (union := _convex_union(first.conditions, second.conditions, region)) is None:
        return None
    shared = (r for r, other in options if p == q or vanishes(p - q, other, _MOST_SLICES, thorough))
    return next((Cell(union, polynomial) for polynomial in shared), None)


def _size(polynomial: Polynomial) -> tuple[int, int]:
    return len(polynomial.atoms()), len(polynomial.terms)


def _shortest(polynomial: Polynomial, region: Region) -> Polynomial:
    other = restricted(polynomial, region) if len(polynomial.terms) <= 4 * _MOST_TERMS else polynomial
    return other if _size(other) < _size(polynomial) and len(other.terms) <= 2 * len(polynomial.terms) else polynomial


def _simpler(polynomial: Polynomial, region: Region) -> Polynomial:
    """The polynomial without the floors that are quickly seen to be needless."""
    polynomial = _shortest(polynomial, region)
    floors, terms = sum(isinstance(atom, Floor) for atom in polynomial.atoms()), len(polynomial.terms)
    if floors < 2 or terms > _FEW_TERMS or not region.space.integral:
        return polynomial
    other = canonical(polynomial, region.conditions, True, thorough=False).in_floors()
    return other if len(other.atoms()) < len(polynomial.atoms()) and len(other.terms) <= terms else polynomial


def _simplest(polynomial: Polynomial, region: Region) -> Polynomial:
    """The polynomial without steps that cancel. A product stays one, unless its factors cancel each other's steps."""
    polynomial = _shortest(polynomial, region)
    if not any(isinstance(x, Floor) for x in polynomial.atoms()):
        return polynomial
    number, factors = factored(polynomial)
    if is_product := sum(exponent for _, exponent in factors) > 1:
        polynomial = prod((_cancelled(p, region, False) ** e for p, e in factors), start=Polynomial.number(number))
    polynomial = _cancelled(polynomial, region, is_product)
    return _interpolated(polynomial, region) if region.space.integral else polynomial


def _cancelled(polynomial: Polynomial, region: Region, is_product: bool) -> Polynomial:
    integral, fracts = region.space.integral, polynomial.in_fracts()
    if (reduced := canonical(fracts, region.conditions, integral)) == fracts:
        return polynomial
    other = reduced.in_floors()
    if len(other.atoms()) < len(polynomial.atoms()) or reduced.degree(growth) < fracts.degree(growth):
        return other
    if periodic_conditions(region.conditions) and reduced != canonical(fracts, (), integral):
        return other
    return other if not is_product and len(other.terms) < len(polynomial.terms) else polynomial


def _interpolated(polynomial: Polynomial, region: Region) -> Polynomial:
    if len(names := names_in(polynomial.atoms())) != 1:
        return polynomial
    if len(polynomial.atoms()) > 1 and (tiled := in_one_floor(polynomial, *names)) is not None:
        polynomial = tiled
    plain = on_few_points([polynomial], names[0], region.conditions)
    return plain if plain is not None and len(plain.terms) <= len(polynomial.terms) else polynomial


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
