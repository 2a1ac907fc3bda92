"""Splits a piece into groups of variables that share no constraint, so that their cases are not multiplied out."""

from __future__ import annotations

from collections.abc import Iterable

from flint import fmpq

from qpgen.frontend.sizes.bases import sizes_in
from qpgen.frontend.sizes.cases import Case, simplified
from qpgen.frontend.sizes.premises import Premises
from qpgen.quasipoly.affine import nested_atoms
from qpgen.quasipoly.conditions import Condition
from qpgen.quasipoly.derived import Quotient, linear
from qpgen.quasipoly.polynomial import Polynomial


def as_products(piece: Case) -> list[list[Case]]:
    """Lists of cases in separate variables. The piece's sum is the total of the products of their sums."""
    case, groups = simplified(piece), list[set[str]]()

    def reach(atoms: Iterable[str]) -> set[str]:
        return set(nested_atoms(atoms)).intersection(case.variables)

    links = [*([x] for x in (*case.variables, *case.weight.atoms())), *(c.form.terms for c in case.conditions)]
    for names in filter(None, map(reach, links)):
        joined = names.union(*(group for group in groups if not group.isdisjoint(names)))
        groups = [joined, *(group for group in groups if group.isdisjoint(names))]
    if len(groups) < 2:
        return [[case]]
    if not (known := Premises(case.conditions + case.known)).allows():
        return []
    groups.sort(key=lambda group: -sum(not group.isdisjoint(reach([atom])) for atom in case.weight.atoms()))
    signs = _signs(case, known)
    first, *others = (
        piece._replace(
            variables=tuple(x for x in case.variables if x in group),
            conditions=(*(c for c in case.conditions if reach(c.form.terms) <= group), *signs),
        )
        for group in groups
    )
    products = []
    for monomial, rest in case.weight.collect(lambda atom: not reach([atom]) <= groups[0]).items():
        powers = (tuple(power for power in monomial if part.is_own(power[0])) for part in others)
        weighted = (part._replace(weight=Polynomial({m: fmpq(1)})) for part, m in zip(others, powers, strict=True))
        products.append([first._replace(weight=rest), *weighted])
    return products


def _signs(case: Case, known: Premises) -> list[Condition]:
    """That the sizes are positive, which one group may owe to the constraints of another."""
    atoms = nested_atoms([*(x for c in case.conditions for x in c.form.terms), *case.weight.atoms()])
    sizes = [atom.operands[1] for atom in atoms if isinstance(atom, Quotient)]
    sizes += [size for condition in case.conditions for size in sizes_in(condition.form, case)]
    forms = [linear(size) for size in dict.fromkeys(sizes) if not any(map(case.is_own, size.atoms()))]
    return [Condition.of(form - 1) for form in forms if known.is_positive(form)]
