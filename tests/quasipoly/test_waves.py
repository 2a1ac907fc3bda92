"""Waves against direct evaluation and series expansion."""

import random

import pytest
from flint import fmpq, fmpq_poly

from qpgen.quasipoly.affine import Affine, Point, floor
from qpgen.quasipoly.formula import ConeSum
from qpgen.quasipoly.polynomial import Polynomial
from qpgen.quasipoly.waves import Waves

T = Affine.of("t")


def test_the_worked_example():
    waves = Waves.of([Polynomial.of(floor(T / 2, True) + 1)], "t")
    assert (waves.coefficient(1), waves.coefficient(0)) == ([(fmpq(1, 2),)], [(1, fmpq(1, 2))])
    assert waves.tables[2, 0] == fmpq_poly([1, -1], 4)


@pytest.mark.parametrize("seed", range(30))
def test_waves_of_leaves(seed):
    rng = random.Random(seed)

    def form(depth=2):
        inner = form(depth - 1) if depth else T
        return floor((inner * rng.randint(-4, 4) + T + rng.randint(0, 9)) / rng.randint(1, 4), True)

    leaves = [Polynomial.of(form(1)) * Polynomial.of(form(0)), ConeSum.of([(fmpq_poly([1, 2, 3], 5), form() + T)])]
    waves = Waves.of(leaves, "t")
    polynomial, tables = waves.polynomial(T), [(j, table) for j in range(3) for table in waves.coefficient(j, most=24)]
    for t in range(-30, 30):
        expected = sum(leaf.evaluate(Point(t=t)) for leaf in leaves)
        assert waves.constituent(t)(t) == polynomial.evaluate(Point(t=t)) == expected
        assert sum(table[t % len(table)] * t**j for j, table in tables) == expected


@pytest.mark.parametrize("seed", range(15))
def test_waves_of_cones_with_long_periods(seed, monkeypatch):
    rng = random.Random(seed)
    monkeypatch.setattr("qpgen.quasipoly.waves._ENTRIES_AT_ONCE", rng.choice([1, 200, 10**5]))

    def cone(d):
        step = floor((T * rng.randint(-9, 9) + floor(T / 2, True) * rng.randint(0, 1) + rng.randint(0, 9)) / d, True)
        coefficients = [rng.randint(-9, 9) for _ in range(rng.randint(1, 4))]
        return fmpq_poly([*coefficients, 1], rng.randint(1, 6)), (step * rng.randint(1, 5) - T + 1) / rng.randint(1, 3)

    leaf = ConeSum.of([cone(rng.choice([11, 12])) for _ in range(5)])
    waves = Waves.of([leaf], "t")
    assert all(waves.constituent(t)(t) == leaf.evaluate(Point(t=t)) for t in range(-40, 40))


def test_steps_that_cancel_leave_no_wave():
    hermite = floor(T / 3, True) + floor((T + 1) / 3, True) + floor((T + 2) / 3, True)
    assert Waves.of([Polynomial.of(hermite)], "t").period == 1


@pytest.mark.parametrize("seed", range(20))
def test_waves_of_series(seed):
    rng = random.Random(seed)
    exponents, numerator = rng.choices(range(1, 13), k=rng.randint(1, 6)), rng.choices(range(-5, 6), k=9)
    terms = numerator + [0] * 90
    for e in exponents:
        for t in range(e, len(terms)):
            terms[t] += terms[t - e]
    waves = Waves.of_series(fmpq_poly(numerator), exponents)
    assert all(waves.constituent(t)(t) == terms[t] for t in range(max(9 - sum(exponents), 0), len(terms)))
