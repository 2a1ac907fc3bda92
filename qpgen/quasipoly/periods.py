"""What the residue classes of a step-polynomial reveal: a bound on its period, and the denominator of its values."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product as cartesian
from math import comb, lcm, prod

from flint import fmpq

from qpgen.quasipoly.affine import Affine, Floor, Point, Step, nested_atoms
from qpgen.quasipoly.conditions import Conditions
from qpgen.quasipoly.numbers import common_denominator
from qpgen.quasipoly.polynomial import Polynomial, growth, in_fracts

# Past this much evaluation, the bound that the expression itself gives is returned. By judgement.
_MOST_TERM_VALUES = 200_000


def value_denominator(polynomial: Polynomial, conditions: Conditions = ()) -> int:
    """A common denominator of the values at the integer points that meet the conditions; as a rule, the least.

    On each residue class the function is a polynomial, whose values at a simplex of points generate all the others.
    """
    polynomial = polynomial.in_floors()
    bound = common_denominator(polynomial.terms.values())
    if bound == 1:
        return 1
    periodic = [c for c in conditions if not any(map(growth, in_fracts(c.form).terms))]
    atoms = list(nested_atoms([*polynomial.atoms(), *(atom for c in periodic for atom in c.form.terms)]))
    names, degree = [atom for atom in atoms if not isinstance(atom, Step)], polynomial.degree()
    periods = [shift_period(atoms, name) for name in names]
    if prod(periods) * comb(len(names) + degree, degree) * len(polynomial.terms) > _MOST_TERM_VALUES:
        return bound
    found = 1
    for residues in cartesian(*map(range, periods)):
        if all(c.holds(Point(zip(names, residues, strict=True))) for c in periodic):
            for steps in _simplex(len(names), degree):
                point = Point({x: r + q * j for x, r, q, j in zip(names, residues, periods, steps, strict=True)})
                found = lcm(found, int(polynomial.evaluate(point).denominator))
                if found == bound:
                    return bound
    return found


def _simplex(size: int, degree: int) -> list[tuple[int, ...]]:
    if not size:
        return [()]
    return [(first, *rest) for first in range(degree + 1) for rest in _simplex(size - 1, degree - first)]


def shift_period(atoms: Sequence[str], name: str) -> int:
    """A whole shift of one name that moves the argument of each of these steps by an integer."""
    slopes = {name: fmpq(1)}

    def slope(form: Affine) -> fmpq:
        return sum((a * slopes[x] for x, a in form.terms.items() if x in slopes), fmpq(0)) / form.denominator

    for atom in nested_atoms(atoms):
        if isinstance(atom, Floor):
            slopes[atom] = slope(atom.argument)
    return common_denominator(slope(atom.argument) for atom in atoms if isinstance(atom, Step))
