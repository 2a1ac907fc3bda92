"""Consequences of conditions on quotients that are linear once each product of atoms counts as one.

A condition stays true when it is multiplied by a size, or by a size less 1. With a = floor(n/N), b = floor(a/r) and
c = floor(n/(N·r)), multiplying b >= c + 1 by N·r, and a >= r·b by N, gives n >= N·a >= N·r·b >= N·r·c + N·r. That
contradicts the definition of c, and a linear program sees it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import combinations, product

from flint import fmpq

from qpgen.quasipoly.affine import Affine, Floor, nested_atoms
from qpgen.quasipoly.conditions import Condition, Conditions, floor_bounds
from qpgen.quasipoly.derived import Quotient, multiplied_out
from qpgen.quasipoly.effort import spend
from qpgen.quasipoly.polynomial import UNIT, Monomial, Polynomial, degree_of
from qpgen.quasipoly.samples import atoms_of

_FEW_DIVISORS = 3  # the products of pairs of so many are tried too; by judgement
_HIGHEST_DEGREE = 4  # a divisor of higher degree has too many factors to try; by judgement


def multiples(conditions: Conditions, is_positive: Callable[[Polynomial], bool]) -> list[Condition]:
    """Conditions on plain names that have an integer solution if these have one."""
    rows, sizes, divisors = list[Polynomial](), dict[Polynomial, None](), dict[Polynomial, None]()
    atoms = list(nested_atoms(atoms_of(conditions)))
    floors = [c for x in atoms if isinstance(x, Floor) for c in floor_bounds(x.argument, Affine.of(x))]
    for form, relation in (half for condition in (*conditions, *floors) for half in condition.inequalities()):
        rows.append(multiplied_out(Polynomial.of(form - (relation == ">"))))
    for atom in atoms:
        if isinstance(atom, Quotient) and is_positive(bottom := atom.operands[1]):
            rest = atom.operands[0] - bottom * Polynomial.of(Affine.of(atom))
            rows += [rest, bottom - UNIT - rest]
            sizes |= dict.fromkeys([bottom, *filter(is_positive, _factors(bottom))])
            divisors[bottom] = None
    if len(divisors) <= _FEW_DIVISORS:
        sizes |= dict.fromkeys(x * y for x, y in combinations(divisors, 2) if x.degree() == y.degree() == 1)
    rows += [row for size in sizes for row in _divided(rows, size)]
    margins = [size - UNIT for size in sizes]
    rows += margins
    names: dict[Monomial, str] = {}
    found = []
    for row, margin in product(rows, [UNIT, *margins]):
        spend(10)
        terms = (row * margin).terms
        linear = {names.setdefault(m, f"x{len(names)}"): int(c) for m, c in terms.items() if m}
        found.append(Condition(Affine(linear, int(terms.get((), 0)))))
    return found


def _divided(rows: list[Polynomial], size: Polynomial) -> Iterator[Polynomial]:
    """For integers, N·y >= 1 gives y >= 1 if N is positive."""
    if list(size.terms.values()) != [1]:
        return
    (factors,) = map(dict, size.terms)
    for row in rows:
        terms = {m: c for m, c in row.terms.items() if m}
        if row.terms.get((), 0) < 0 and all(dict(m).get(x, 0) >= e for m in terms for x, e in factors.items()):
            rest = {tuple((x, k) for x, e in m if (k := e - factors.get(x, 0))): c for m, c in terms.items()}
            yield Polynomial(rest) - UNIT


def _factors(divisor: Polynomial) -> list[Polynomial]:
    """The monomials that divide a single term."""
    monomial, *others = divisor.terms
    if others or degree_of(monomial) > _HIGHEST_DEGREE:
        return []
    choices = product(*([(atom, k) for k in range(exponent + 1)] for atom, exponent in monomial))
    return [Polynomial({m: fmpq(1)}) for choice in choices if (m := tuple(power for power in choice if power[1]))]
