"""What the residue classes of a step-polynomial reveal: its period, and the denominator of its values."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product as cartesian
from math import comb, lcm, prod

from flint import fmpq, fmpz

from qpgen.quasipoly.affine import Derived, Fract, Irrational, Point, Step, nested_atoms
from qpgen.quasipoly.conditions import Conditions
from qpgen.quasipoly.numbers import common_denominator
from qpgen.quasipoly.polynomial import Polynomial, growth, in_fracts

# Past this much evaluation, the bound that the expression itself gives is returned.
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
    arguments = (in_fracts(atom.argument) for atom in atoms if isinstance(atom, Step))
    return common_denominator(fmpq(form.terms.get(name, 0), form.denominator) for form in arguments)


def period(polynomial: Polynomial, integral: bool) -> int | None:
    """A q for which the coefficients are periodic modulo q·Z^n, or None if there is none to be seen."""
    polynomial = polynomial.in_fracts()
    if any(isinstance(atom, Derived) for atom in nested_atoms(polynomial.atoms())):
        return None
    steps = list(nested_atoms(atom for atom in polynomial.atoms() if isinstance(atom, Fract)))
    if any(isinstance(atom, Irrational) and atom.factor for atom in steps):
        return None
    names = [atom for atom in steps if type(atom) is str]
    bound = lcm(*(shift_period(steps, name) for name in names))
    if not integral or bound ** len(names) * len(polynomial.terms) > _MOST_TERM_VALUES:
        return bound
    coefficients = polynomial.collect(lambda atom: not isinstance(atom, Fract)).values()
    grid = cartesian(range(bound), repeat=len(names))
    values = {p: [c.evaluate(Point(zip(names, p, strict=True))) for c in coefficients] for p in grid}

    def repeats(q: int) -> bool:
        return all(value == values[tuple(x % q for x in p)] for p, value in values.items())

    least = bound
    for prime, exponent in fmpz(bound).factor():
        for _ in range(exponent):
            least //= int(prime) if repeats(least // int(prime)) else 1
    return least
