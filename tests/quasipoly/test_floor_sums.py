"""The floor sums against adding their terms."""

import random

import pytest
import sympy

from qpgen.quasipoly import sympy_floor_sums
from qpgen.quasipoly.affine import Affine, Point
from qpgen.quasipoly.floor_sums import EUCLID_SUMS, EuclidSum, FloorSum
from qpgen.quasipoly.polynomial import Polynomial

TERMS = [lambda i, q: q, lambda i, q: i * q, lambda i, q: q * q]


def test_the_worked_example():
    assert FloorSum.at(6, 5, 1, 3) == 0 + 2 + 3 + 5 + 7 + 8 == 25


@pytest.mark.parametrize(("kind", "term"), list(zip(EUCLID_SUMS, TERMS, strict=True)))
def test_numbers_atoms_and_plain_floors_agree_with_the_terms(kind, term):
    rng = random.Random(0)
    for _ in range(150):
        n, a, b, m = rng.randint(-9, 20), rng.randint(-30, 30), rng.randint(-30, 30), rng.randint(-1, 21)
        terms = [term(i, (a * i + b) // m) for i in range(min(n, 0), max(n, 0)) if m > 0]
        expected, point = sum(terms) * (-1 if n < 0 else 1), Point(n=n, a=a, b=b, m=m)
        symbolic = [Polynomial.of(Affine.of(x)) for x in "nabm"]
        fixed = kind.of(symbolic[0], Polynomial.number(a), symbolic[2], Polynomial.number(m))
        assert kind.at(n, a, b, m) == point.value(kind.of(*symbolic)) == point.value(fixed) == expected
        assert not any(isinstance(atom, EuclidSum) for atom in fixed.terms)
    call = getattr(sympy_floor_sums, kind.function)(x := sympy.Symbol("x"), 5, 1, 3)
    assert (
        call.subs(x, 6)
        == call.rewrite(sympy.Sum).subs(x, 6).doit()
        == sympy.lambdify(x, call)(6)
        == kind.at(6, 5, 1, 3)
    )
