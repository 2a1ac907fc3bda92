"""Extremes of results that hold floor sums, against trying every point and adding the terms."""

import random
from itertools import product

import pytest

import qpgen
from qpgen.frontend.extremes.search import _AffineArithmetic
from qpgen.quasipoly.affine import Affine, Point
from qpgen.quasipoly.floor_sums import EUCLID_SUMS, FloorSum
from qpgen.quasipoly.polynomial import Polynomial
from qpgen.records.function import Function, computed

TERMS = dict(zip(EUCLID_SUMS, [lambda i, q: q, lambda i, q: i * q, lambda i, q: q * q], strict=True))


def result(value):
    return qpgen.PiecewiseQuasiPolynomial(Function(("p", "x", "y"), value, computed("a floor sum")))


def form(rng):
    terms = {name: rng.choice([1, 1, -1, 2]) for name in rng.sample("pxy", rng.choice([0, 1, 1, 2]))}
    return Affine(terms, rng.randint(-2, 5))


def check(seed):
    """Whether there was an outcome, and no refusal."""
    rng = random.Random(seed)
    kind, operands, rest = rng.choice(EUCLID_SUMS), [form(rng) for _ in "nabm"], form(rng) * rng.choice([1, 9])
    f = result(Polynomial.of(kind.of(*map(Polynomial.of, operands)) + rest))

    def value(p, x, y):
        n, a, b, m, extra = map(Point(p=p, x=x, y=y).numerator, [*operands, rest])
        terms = (TERMS[kind](i, (a * i + b) // m) for i in range(min(n, 0), max(n, 0)) if m > 0)
        return extra + sum(terms) * (-1 if n < 0 else 1)

    low, top, high = rng.randint(-6, 1), rng.choice(["p", "3", "11"]), rng.choice([0, 2, 9])
    extreme, best = rng.choice([(qpgen.maximum, max), (qpgen.minimum, min)])
    fixed = rng.choice([None, 7, 7])
    where = f"{low} <= x <= {top if fixed is None else top.replace('p', str(fixed))} and -1 <= y <= {high}"
    try:
        g = extreme(f if fixed is None else f.subs(p=fixed), ["x", "y"], where)
    except qpgen.InputError as refusal:
        assert fixed is None and "inside" in str(refusal) and "floor_" in str(refusal)
        return False
    for p in range(-3, 9) if fixed is None else [fixed]:
        points = product(range(low, (p if top == "p" else int(top)) + 1), range(-1, high + 1))
        true, found = best((value(p, x, y) for x, y in points), default=0), g(p) if g.params else g()
        assert best(found, true) == found if g.approximation else found == true
    return True


def test_random_floor_sums():
    assert {check(seed) for seed in range(12)} == {True, False}


@pytest.mark.parametrize("kind", EUCLID_SUMS)
def test_the_range_on_a_box_holds_every_value(kind):
    rng, names = random.Random(0), [Polynomial.of(Affine.of(x)) for x in "nabm"]
    atom = Polynomial.of(kind.of(*names))
    for _ in range(60):
        box = {x: (low := rng.randint(-9, 12), low + rng.randint(0, 2)) for x in "nabm"}
        least, most = _AffineArithmetic(box, atom.atoms()).range(atom)
        assert all(least <= kind.at(*p) <= most for p in product(*(range(a, b + 1) for a, b in box.values()))), box


def test_a_long_range_is_searched_and_not_enumerated():
    n, a, b, m = map(Polynomial.of, (Affine.of("p"), Affine.of("x"), Affine({}), Affine.of("y")))
    f, searched = result(Polynomial.of(FloorSum.of(n, a, b, m))).subs(p=1000), []
    point = qpgen.argmax(f, ["x", "y"], "1 <= x <= 10^6 and 7 <= y <= 10^6", progress=searched.append)
    assert point == {"x": 10**6, "y": 7}
    assert max(report.done for report in searched) < 1000


def test_many_floor_sums_stay_together_in_one_max():
    n, a, b, m = map(Polynomial.of, (Affine.of("p"), Affine.of("x"), Affine({}), Affine.of("y")))
    f = result(Polynomial.of(FloorSum.of(n, a, b, m)))
    g = qpgen.maximum(f, "x", "1 <= x <= 40", limits=qpgen.Limits(chambers=100))
    assert (g(11, 3), g.approximation) == (sum(40 * i // 3 for i in range(11)), None)
    assert len(g.chambers) == 1
