"""The ways to list a function's cells: for people, for the kernel planner, and for programs that use isl."""

from __future__ import annotations

from functools import partial, reduce
from operator import mul

from qpgen.control import inherited
from qpgen.frontend.chambers.expansion import as_one_cell, expand_into_cells
from qpgen.frontend.chambers.joining import joined, quickly_joined, tidy, widened
from qpgen.frontend.chambers.simplifying import plain_if_possible, simpler, simplest
from qpgen.frontend.chambers.thinning import thinned
from qpgen.polyhedra.regions import Region, informed_region, region_of, solvable
from qpgen.polyhedra.witnesses import guessed_point
from qpgen.quasipoly.affine import ZERO, Irrational, Substitution, nested_atoms
from qpgen.quasipoly.conditions import Condition, Conditions, strongest, substituted
from qpgen.quasipoly.derived import Quotient, linear, multiplied_out
from qpgen.quasipoly.effort import attempt, spend, within_share
from qpgen.quasipoly.formula import Cell, Formula, Guarded, Product, atoms_in, guarded
from qpgen.quasipoly.polynomial import UNIT, Polynomial
from qpgen.quasipoly.printing import division_depth
from qpgen.records.function import Function

# These trade shorter results for time, and were chosen by judgement. None bears on correctness.
_MOST_CELLS = 400  # joining compares every pair
_MOST_POLYNOMIALS = 16  # for joining while a kernel waits; with more, it will hardly select among chambers
_FEW_TERMS = 20  # so few are joined before they are shortened
_FEW_CELLS, _JOINING = 6, 100_000  # for index code, and the effort for joining them
_MOST_TERMS = 20_000  # in all chambers, for cancelling steps
_WITH_SIZES = 20_000_000  # for walls that are not linear: a few seconds, as their many atoms are charged too much


def canonical_chambers(function: Function) -> list[Cell]:
    """The chambers in their canonical form, which takes longer to find than a kernel can wait.

    Within an `attempt`, it keeps some of the effort for shortening them, and stops where that runs out.
    """
    with inherited(function.limits):
        region = region_of(function.formula, function.params, function.assumed, not function.real, informed=True)
        listed = partial(_listed, function.formula, region)
        if (cells := attempt(listed, _WITH_SIZES) if region.space.facts else listed()) is None:
            spend(_WITH_SIZES)  # this ends an outer attempt, which has a better way out
            cells = [as_one_cell(function.formula)]
        cells = [part for cell in cells for part in _with_sizes_tested(cell, region)]
        return _occurring(cells, function.formula, function.assumed)


def _listed(formula: Formula, region: Region) -> list[Cell]:
    cells = within_share(partial(_tidy_cells, formula, region), 0.7)
    return within_share(partial(_shortened, cells, region), 0.9)


def _tidy_cells(formula: Formula, region: Region) -> list[Cell]:
    return [Cell(tidy(conditions, region), p.in_floors()) for conditions, p in expand_into_cells(formula, region)]


def _shortened(cells: list[Cell], region: Region) -> list[Cell]:
    """Cells are joined first, since a polynomial that is shortened for one may no longer serve its neighbour."""
    if region.space.facts:
        cells = [cell for cell in cells if attempt(partial(_is_inhabited, cell, region), share=0.2) is not False]
    if is_few := len(cells) <= _MOST_CELLS:
        cells = [attempt(partial(_plain_if_long, cell, region), share=0.4) or cell for cell in cells]
        cells = within_share(partial(joined, cells, region), 0.6)
    shorten = simplest if sum(len(cell.polynomial.terms) for cell in cells) <= _MOST_TERMS else simpler
    shorter = []
    for left, (conditions, polynomial) in zip(range(len(cells), 0, -1), cells, strict=True):
        other = attempt(lambda: shorten(polynomial, region.meet(*conditions)), share=2 / (left + 1))  # noqa: B023
        if other is None or other:
            shorter.append(Cell(conditions, other or polynomial))
    if is_few and shorter != cells:
        shorter = joined(shorter, region)
    return widened(shorter, region) if region.space.integral else shorter


def _plain_if_long(cell: Cell, region: Region) -> Cell:
    """Joining long polynomials is dear, and in vain if they only hide a short one."""
    if len(cell.polynomial.terms) <= _FEW_TERMS or not region.space.integral:
        return cell
    return Cell(cell.conditions, plain_if_possible(cell.polynomial, region.meet(*cell.conditions)))


def _is_inhabited(cell: Cell, region: Region) -> bool:
    return region.meet(*cell.conditions).is_inhabited()


def _with_sizes_tested(cell: Cell, region: Region) -> list[Cell]:
    """The cell, split so that a reader who tests its conditions in order divides only by positive sizes."""
    conditions, polynomial = cell
    quotients = [x for x in nested_atoms(atoms_in(guarded(*cell))) if isinstance(x, Quotient)]
    for atom in quotients:
        positive = Condition.of(linear(atom.operands[1]) - 1).tightened()
        earlier = [c for c in conditions if division_depth(c) < atom.depth]
        if informed_region([*region.conditions, *earlier], positive.form.terms).implies(positive):
            continue
        parts, zero = [Cell((*conditions, positive), polynomial)], Substitution({atom: ZERO}, True)
        rest = substituted((*conditions, *positive.negations()), zero)
        if rest is not None and (value := polynomial.substitute(zero)):
            inside = region_of(guarded(rest, UNIT), (), region.conditions, True, informed=True)
            parts += [Cell(tidy(rest, inside), value)] if inside.meet(*rest) else []
        return [found for part in parts for found in _with_sizes_tested(part, region)]
    return [cell]


def quick_chambers(formula: Formula, region: Region) -> list[Cell]:
    """Disjoint chambers that agree with the formula throughout the region."""
    cells = _tidy_cells(formula, region)
    is_varied = region.space.integral and len({cell.polynomial for cell in cells}) > _MOST_POLYNOMIALS
    cells = cells if is_varied or len(cells) > _MOST_CELLS else quickly_joined(cells, region)
    return [Cell(conditions, other) for conditions, p in cells if (other := simpler(p, region.meet(*conditions)))]


def few_chambers(formula: Formula, region: Region) -> list[Cell]:
    """The same, joined with more effort where they are few: each one is a branch in index code."""
    cells = quick_chambers(formula, region)
    if not 0 < len(cells) <= _FEW_CELLS or not any(cell.conditions for cell in cells) or region.space.facts:
        return cells
    return attempt(lambda: widened(joined(cells, region), region, thorough=True), _JOINING) or cells


def disjoint_cells(function: Function) -> list[Cell]:
    """Disjoint cells for programs: quick to find, with floors and no fractional parts, but not the shortest.

    The function is 0 at the other points that meet its assumption, which the cells' conditions do not repeat.
    """
    formula = function.formula
    guards, body = (formula.conditions, formula.body) if type(formula) is Guarded else ((), formula)
    factors = body.parts if type(body) is Product else (body,)
    polynomials = [factor for factor in factors if type(factor) is Polynomial]
    is_one_cell = len(polynomials) == len(factors) and not function.real
    if is_one_cell and guessed_point(guards + function.assumed, function.params) is not None:
        return thinned(Cell(guards, multiplied_out(reduce(mul, polynomials))), function)  # with no question to isl
    with inherited(function.limits):
        cells = expand_into_cells(formula, function.region(), few_floors=True)
        if function.real:
            return [Cell(conditions, polynomial.in_floors()) for conditions, polynomial in cells]
        return [part for conditions, p in cells for part in thinned(Cell(_tight(conditions), p), function)]


def _tight(conditions: Conditions) -> Conditions:
    return strongest([c for condition in conditions if (c := condition.tightened()).form.terms])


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
