"""Splits a set into groups of variables that share no constraint, so that their cases are not multiplied out.

In 0 <= q < W·H and |q mod W - 3| <= r and |floor(q/W) - 5| <= r, writing q = W·y + x leaves 0 <= x < W with the first
distance, and 0 <= y < H with the second. Each makes two pieces, where the whole makes four.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple

from flint import fmpq

from qpgen.frontend.sizes.bases import sizes_in
from qpgen.frontend.sizes.cases import Case, as_division, names_inside, unit_variables
from qpgen.frontend.sizes.premises import Premises
from qpgen.frontend.sizes.reduction import split_cases
from qpgen.frontend.sizes.refusals import atoms_of
from qpgen.polyhedra.domain import And, Logic, conditions_of, transform
from qpgen.quasipoly.affine import Affine, Substitution, nested_atoms
from qpgen.quasipoly.conditions import Condition
from qpgen.quasipoly.derived import Quotient, linear, times
from qpgen.quasipoly.polynomial import Polynomial


class Factor(NamedTuple):
    """The points of a convex case that meet some further constraints, which need not be convex."""

    case: Case
    others: Sequence[Logic] = ()

    def groups(self, links: Iterable[Iterable[str]]) -> list[set[str]]:
        """The variables in these lists of atoms, joined wherever two share a list."""
        groups = list[set[str]]()
        for names in filter(None, map(self.reach, links)):
            joined = names.union(*(group for group in groups if not group.isdisjoint(names)))
            groups = [joined, *(group for group in groups if group.isdisjoint(names))]
        return groups

    def reach(self, atoms: Iterable[str]) -> set[str]:
        return {name for atom in atoms for name in names_inside(atom) if name in self.case.variables}


def as_products(whole: Factor) -> list[list[Factor]]:
    """Lists of factors in separate variables. The sum over the whole is the total of the products of their sums."""
    (case, others), reach = whole, whole.reach
    singles = ([x] for x in (*case.variables, *case.weight.atoms()))
    groups = whole.groups([*singles, *(c.form.terms for c in case.conditions), *map(atoms_of, others)])
    if len(groups) < 2:
        return [[whole]]
    if not (known := Premises(case.conditions + case.known)).allows():
        return []
    groups.sort(key=lambda group: -sum(not group.isdisjoint(reach([atom])) for atom in case.weight.atoms()))
    signs = _signs(whole, known)
    first, *later = (
        Factor(
            case._replace(
                variables=tuple(x for x in case.variables if x in group),
                conditions=(*(c for c in case.conditions if reach(c.form.terms) <= group), *signs),
                known=case.assumed,
            ),
            [part for part in others if reach(atoms_of(part)) <= group],
        )
        for group in groups
    )
    products = []
    for monomial, rest in case.weight.collect(lambda atom: not reach([atom]) <= groups[0]).items():
        powers = (tuple(power for power in monomial if part.case.is_own(power[0])) for part in later)
        weights = rest, *(Polynomial({own: fmpq(1)}) for own in powers)
        parts = zip((first, *later), weights, strict=True)
        products.append([Factor(part.case._replace(weight=weight), part.others) for part, weight in parts])
    return products


def in_digits(whole: Factor) -> list[Factor]:
    """Disjoint parts of the whole, with quotients and remainders as variables if that parts its further constraints."""
    if len(whole.others) < 2 or len(whole.groups(map(atoms_of, whole.others))) > 1:
        return [whole]
    digits, plain = whole, set(whole.case.variables)
    known = Premises(whole.case.conditions + whole.case.known)
    while atom := _plain_quotient(digits, plain, known):
        top, size = as_division(atom)
        plain.remove(x := digits.reach(top.terms).pop())
        case, high = digits.case.with_quotient(top, size)
        images = {atom: high, x: (times(size, high) + Affine.of(x) - top.without([x])) * top.terms[x]}
        change = Substitution(images, True)
        others = [transform(part, partial(Condition.map, function=change)) for part in digits.others]
        digits = Factor(case.changed(images).replaced((), [Condition.of(size - 1)]), others)
    links = [*map(atoms_of, digits.others)]
    if len(digits.groups(links)) < 2 or not all(map(digits.case.is_affine, links)):
        return [whole]
    return [Factor(part, digits.others) for part in split_cases(digits.case)]


def _plain_quotient(factor: Factor, plain: set[str], known: Premises) -> Quotient | None:
    """A quotient of one of these variables by a positive size, from the further constraints."""
    for atom in nested_atoms(atom for part in factor.others for atom in atoms_of(part)):
        if isinstance(atom, Quotient):
            top, size = as_division(atom)
            names = factor.reach(top.terms)
            is_plain = len(names) == 1 and names <= plain and unit_variables(top, factor.case)
            if is_plain and not factor.reach(size.terms) and known.is_positive(size):
                return atom
    return None


def _signs(whole: Factor, known: Premises) -> list[Condition]:
    """That the sizes are positive, which one group may owe to the constraints of another."""
    case, conditions = whole.case, [*whole.case.conditions, *conditions_of(And(tuple(whole.others)))]
    atoms = nested_atoms(case._replace(conditions=tuple(conditions)).atoms())
    sizes = [linear(atom.operands[1]) for atom in atoms if isinstance(atom, Quotient)]
    sizes += [size for condition in conditions for size in sizes_in(condition.form, case)]
    forms = [size for size in dict.fromkeys(sizes) if not any(map(case.is_own, size.terms))]
    return [Condition.of(form - 1) for form in forms if known.is_positive(form)]
