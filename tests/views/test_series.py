"""Series, constituents and limits of ratios."""

import random
from fractions import Fraction

import pytest
import sympy
from reading import coins, expansion, ways_to_pay
from truth import random_polytope, random_set

import qpgen


@pytest.mark.parametrize("seed", range(24))
def test_series_and_constituents_give_the_values(seed):
    rng = random.Random(seed)
    text = random_set(rng, 2, 1, most=2).text if seed % 2 else random_polytope(rng, 2, 1).text
    f = qpgen.count(text)
    series = f.series()
    count = min(len(series.numerator) + sum(series.denominator) + 10, 150)
    assert expansion(series, count) == [f(t) for t in range(count)], text
    for chamber in f.chambers:
        rows = chamber.quasi_polynomial.constituents()
        assert len(rows) == chamber.quasi_polynomial.period
        for t in filter(chamber.contains, range(-20, 40)):
            assert sum(c * t**j for j, c in enumerate(rows[t % len(rows)])) == f(t)


@pytest.mark.parametrize("values", [(1, 2, 3, 4, 5), (4, 6), (2, 3, 5, 7), (6, 10, 15), (1, 1, 4), (101, 257, 509)])
def test_the_series_of_a_partition_function_is_a_product(values):
    series = qpgen.count(coins(*values)).series()
    assert (series.numerator, series.denominator) == ((1,), values)


def test_a_lattice_polytope_shows_its_h_star_vector():
    series = qpgen.count("[t] -> { [x, y, z] : 0 <= x, y, z <= t }").series()
    z = sympy.Symbol("z")
    assert (series.numerator, series.denominator) == ((1, 4, 1), (1, 1, 1, 1))
    assert (str(series), series.to_sympy()) == ("(1 + 4*z + z^2)/(1 - z)^4", (1 + 4 * z + z**2) / (1 - z) ** 4)
    assert series.to_latex() == r"\frac{1 + 4 \, z + {z}^{2}}{{\left(1 - z\right)}^{4}}"


def test_series_of_finite_rational_real_and_assumed_results():
    assert (
        str(qpgen.count("[n] -> { [i, j] : 0 <= i, j <= 2 and i + j = n }").series()) == "1 + 2*z + 3*z^2 + 2*z^3 + z^4"
    )
    assert str(qpgen.count("[n] -> { [i] : 0 <= i < -n }").series()) == "0"
    assert str(qpgen.integrate("[t] -> { [x] : 0 <= 2x <= t }", real=True).series()) == "(z/2)/(1 - z)^2"
    assert expansion(qpgen.count("[n] -> { [i] : 0 <= i <= n }", assume="n >= 2").series(), 5) == [0, 0, 3, 4, 5]


def test_what_has_no_series_is_refused():
    with pytest.raises(qpgen.InputError, match=r"one parameter, not \(n, m\)"):
        qpgen.count("[n, m] -> { [i] : m <= i < n }").series()
    with pytest.raises(qpgen.InputError, match=r"sqrt\(2\)"):
        qpgen.count("[t] -> { [x] : 0 <= x <= sqrt(2)*t }", real=True).series()
    with pytest.raises(qpgen.LimitError, match="last chamber"):
        qpgen.count("[n] -> { [i] : 0 <= i < n and i < 10^12 }").series()


def test_limits_of_ratios():
    pairs = qpgen.count("[n] -> { [i, j] : 0 <= i, j < n }")
    assert qpgen.limit_ratio(qpgen.count("[n] -> { [i, j] : 0 <= 3j <= i < n and i mod 2 = 0 }"), pairs) == Fraction(
        1, 12
    )
    assert qpgen.limit_ratio(qpgen.count(coins(1, 2)), pairs) == qpgen.limit_ratio(5, pairs) == 0
    assert qpgen.limit_ratio(qpgen.count(coins(10**9 + 7, 10**9 + 9, 1)), pairs) == Fraction(
        1, 2 * (10**9 + 7) * (10**9 + 9)
    )
    assert qpgen.limit_ratio(qpgen.count(coins(3, 6)), qpgen.count(coins(3, 3))) == Fraction(1, 2)
    assert ways_to_pay((3, 6), 3001)[-1] / ways_to_pay((3, 3), 3001)[-1] == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize(
    ("top", "bottom", "message"),
    [
        ((2, 2), (1, 1), "1/2 if n mod 2 = 0, 0 if n mod 2 = 1"),
        ((1, 1), (2, 2), r"2 if n mod 2 = 0, no value \(the divisor is 0\) if n mod 2 = 1"),
        ((1, 1, 1), (1, 2), "is infinity"),
    ],
)
def test_a_ratio_without_a_limit_says_what_it_does(top, bottom, message):
    with pytest.raises(qpgen.InputError, match=message):
        qpgen.limit_ratio(qpgen.count(coins(*top)), qpgen.count(coins(*bottom)))
