"""The quick ways to reason about conditions and floors, against trying every point of a box."""

import itertools
import random

import pytest
from flint import fmpq

from qpgen.polyhedra.regions import Space, informed_region
from qpgen.polyhedra.widths import narrow_forms
from qpgen.polyhedra.witnesses import guessed_point
from qpgen.quasipoly.affine import Affine, Point, floor
from qpgen.quasipoly.conditions import Condition, conjunction
from qpgen.quasipoly.derived import linear, quotient
from qpgen.quasipoly.grids import is_zero_on_grid
from qpgen.quasipoly.intervals import Intervals
from qpgen.quasipoly.polynomial import UNIT, Polynomial

N, M = Affine.of("n"), Affine.of("m")
BOX = [Point(n=n, m=m) for n, m in itertools.product(range(-9, 10), repeat=2)]
WALLS = tuple(Condition(x * sign + 9) for x in (N, M) for sign in (1, -1))


def a_form(rng, floors=1):
    form = N * rng.randint(-3, 3) + M * rng.randint(-3, 3) + rng.randint(-6, 9)
    return form + floor(a_form(rng, floors - 1) / rng.randint(2, 5), True) * rng.randint(-2, 2) if floors else form


def some_conditions(rng):
    relations = rng.choices([">=", ">=", ">=", ">", "="], k=rng.randint(1, 4))
    return conjunction(Condition.of(a_form(rng, rng.choice([0, 0, 1, 2])), r) for r in relations) or ()


def inside(conditions):
    return [point for point in BOX if all(c.holds(point) for c in conditions)]


def test_the_worked_examples():
    step = floor((M + 398) / 400, True)
    intervals = Intervals([Condition(M - 2), Condition(N - M), Condition(-N + 400)])
    assert intervals.of("m") == (2, 400) and intervals.fixed(step.terms) == {min(step.terms): Affine({}, 1)}
    assert guessed_point([Condition(N - 2), Condition(M - N - 1)], "nm") == {"n": 2, "m": 3}
    first, second = floor((M + N + 61) / 64, True), floor((M + 63) / 64, True)
    (form,) = narrow_forms([*first.terms, *second.terms], (Condition(N - 3), Condition(-N + 65)), 4)
    assert form in (first - second, second - first)


def test_regions_intervals_and_guesses_agree_with_the_points():
    rng = random.Random(0)
    for _ in range(150):
        conditions = some_conditions(rng)
        points, everything = inside(conditions), Space("nm", True).everything
        assert bool(everything.meet(*WALLS, *conditions)) == bool(points)
        guess = guessed_point(conditions, "nm")
        assert guess is None or all(c.holds(guess) for c in conditions)
        if points:
            needed = everything.essential(conditions)
            assert inside(needed) == points
            assert not any(everything.meet(*(set(needed) - {c})).implies(c) for c in needed)
            intervals = Intervals(WALLS + conditions)
            for atom in a_form(rng, 2).terms:
                low, high = intervals.of(atom)
                assert all(low <= point[atom] <= high for point in points)


def test_a_congruence_has_the_points_of_its_condition():
    rng, found = random.Random(3), 0
    for _ in range(150):
        form, d = a_form(rng, 0), rng.randint(2, 5)
        remainder = form - floor(form / d, True) * d - rng.randint(-1, d)
        condition = Condition.of(remainder + (N if rng.random() < 0.2 else 0), "=")
        if congruence := condition.congruence():
            assert inside([condition]) == [point for point in BOX if point.value(congruence[0]) % congruence[1] == 0]
            found += 1
    assert found > 40


def test_a_grid_proves_only_what_is_true():
    rng, proved = random.Random(1), 0
    for _ in range(150):
        form, d = a_form(rng, rng.randint(0, 1)), rng.randint(2, 4)
        zero = Polynomial.of(sum((floor((form + k) / d, True) for k in range(d)), -form))  # Hermite's identity
        rare = Polynomial.of(floor((N + 1) / 7, True) - floor(N / 7, True)).scaled(rng.choice([0, 1, 2**64, 2**200]))
        polynomial = zero * Polynomial.of(a_form(rng)) ** 2 + rare * Polynomial.of(a_form(rng))
        conditions = some_conditions(rng) + WALLS * rng.randint(0, 1)
        if (points := inside(conditions)) and polynomial.atoms():
            is_proved = is_zero_on_grid(polynomial, conditions)
            assert is_proved or rare
            assert not is_proved or not any(polynomial.evaluate(point) for point in points)
            proved += is_proved
    assert proved > 15


@pytest.mark.parametrize("seed", range(30))
def test_no_region_with_a_point_is_refuted(seed):
    rng, (n, m, k) = random.Random(seed), (Polynomial.of(Affine.of(x)) for x in "nmk")
    inner = Polynomial.of(quotient(n + UNIT.scaled(rng.randint(-1, 1)), m) + rng.randint(-1, 1))
    gap = quotient(inner, k) - quotient(n, m * k) + rng.randint(-1, 1)
    conditions = (Condition(M - rng.randint(0, 2)), Condition(Affine.of("k") - 1), Condition.of(gap, "="))
    cube = (Point(n=a, m=b, k=c) for a in range(-6, 9) for b in range(4) for c in range(1, 4))
    has_point = any(all(c.holds(point) for c in conditions) for point in cube)
    region = informed_region(conditions, ())
    is_refuted = not region or region._is_refuted()
    assert not (has_point and is_refuted)
    assert has_point or is_refuted or conditions[0] == Condition(M)  # where m may be 0, nothing is known


@pytest.mark.parametrize("seed", range(20))
def test_a_condition_is_divided_only_by_its_own_factor(seed):
    rng, (n, m) = random.Random(seed), (Polynomial.of(Affine.of(x)) for x in "nm")
    gap = quotient(n + UNIT.scaled(rng.randint(0, 2)), m) - quotient(n, m) - rng.randint(0, 2)
    form = linear(m * Polynomial.of(gap)) + M * rng.choice([0, 0, 1]) + N * rng.choice([0, 0, 1]) - rng.randint(0, 3)
    conditions = (Condition(M - 1), Condition.of(form), *WALLS)
    region = informed_region(conditions, ())
    assert not inside(conditions) or (region and not region._is_refuted())


def test_replacing_atoms_keeps_values():
    rng = random.Random(2)
    for _ in range(40):
        polynomial = Polynomial.of(a_form(rng)) * Polynomial.of(a_form(rng)) * Polynomial.of(a_form(rng) / 3)
        images = {atom: a_form(rng) * fmpq(1, rng.randint(1, 3)) for atom in polynomial.atoms() if rng.random() < 0.5}
        point = rng.choice(BOX)
        moved = {atom: point.value(images.get(atom, Affine.of(atom))) for atom in polynomial.atoms()}
        assert polynomial.replace(images.get).evaluate(point) == polynomial.evaluate(Point(moved))
