"""Weights and sums as people type them, against SymPy's own values."""

import pickle
import random
from fractions import Fraction

import pytest
import sympy
from sympy import Abs, Eq, Max, Min, Mod, Piecewise, Sum, floor
from sympy.abc import i, j, m, n

import qpgen

TRIANGLE = "[n] -> { [i, j] : 0 <= j <= i < n }"


def random_weight(rng, depth):
    def form():
        return rng.randint(-2, 2) * i + rng.randint(-2, 2) * j + rng.choice([0, 0, n, -n]) + rng.randint(-3, 3)

    def inner():
        return random_weight(rng, depth - 1) if depth else form()

    def condition():
        return rng.choice([form() >= j, Eq(form(), 1), (form() < 2) & (i > 1), (form() > 0) | sympy.Ne(i, j)])

    options = [
        lambda: Abs(form()),
        lambda: Min(form(), Max(form(), form() / 2)),
        lambda: floor(Max(form(), 0) / 2) + Mod(i, 3),
        lambda: Piecewise((inner(), condition()), (form(), True)),
        lambda: inner() * form() - inner(),
    ]
    return rng.choice(options)()


@pytest.mark.parametrize("seed", range(25))
def test_counts(seed):
    weight = random_weight(random.Random(seed), 1)
    f = qpgen.count(TRIANGLE, weight)
    for size in (1, 5):
        values = (weight.subs({i: a, j: b, n: size}) for a in range(size) for b in range(a + 1))
        assert f(size) == sum(values), weight


@pytest.mark.parametrize(
    ("weight", "expected"),
    [
        ("abs(i - j)", Fraction(8, 3)),
        ("min(i, j)", Fraction(8, 3)),
        ("max(i, j, 1)", Fraction(17, 3)),
        ("min(n, 1)*i", 4),
        (Piecewise((5, Eq(i, j)), (1, (i > 1) | (j > 1)), (0, True)), 3),
    ],
)
def test_integrals(weight, expected):
    assert qpgen.integrate("[n] -> { [i, j] : 0 <= i, j <= n }", weight)(2) == expected


def test_cases_in_other_sums():
    square = "[n] -> { [i, j] : 0 <= i, j <= n }"
    assert qpgen.intermediate_sum(square, [[0, 1]], "abs(i - j)")(2) == 5
    assert qpgen.count(square, "abs(2i - n)", real=True)(1.5) == 4
    assert qpgen.summate("[n] -> { [i] -> i > 2 ? abs(i - 5) : max(i, 1) : 0 <= i < n }")(8) == 10
    with pytest.raises(qpgen.InputError, match="approximate needs a polynomial weight"):
        qpgen.approximate(square, 1, "abs(i - j)")


def test_an_irrational_constant_may_multiply_a_variable():
    f = qpgen.count("[t] -> { [x] : 0 <= x <= t }", "sqrt(3)*x + x/sqrt(2)", real=True)
    assert sympy.expand(f(2.5) - 3 * sympy.sqrt(3) - 3 / sympy.sqrt(2)) == 0


@pytest.mark.parametrize("weight", ["[m] -> m*i", "[m] -> { [a, b] -> m*a }", m * i])
def test_a_weight_brings_its_own_parameter(weight):
    f = pickle.loads(pickle.dumps(qpgen.count(TRIANGLE, weight, assume="m >= 0")))
    assert (f.params, f(4, 10)) == (("n", "m"), 200)


def test_a_misspelt_name_is_no_parameter():
    with pytest.raises(qpgen.InputError, match=r"unknown name 'jj'.* i, j, n.*\[jj\] -> i\*jj"):
        qpgen.count(TRIANGLE, "i*jj")


@pytest.mark.parametrize(
    "expression",
    [
        Sum(i * j + m, (j, 0, i), (i, 1, n)),
        Sum(i * Sum(j, (j, i, m)), (i, 1, n)) + 2 * Sum(i, (i, m, n)) ** 2,
        Sum(Abs(i - m), (i, -1, floor(n / 2))),
    ],
)
def test_sums_follow_sympy_on_reversed_ranges(expression):
    def value(e):
        if isinstance(e, Sum):
            *inner, (x, low, high) = e.limits
            body = Sum(e.function, *inner) if inner else e.function
            sign, steps = (1, range(low, high + 1)) if low <= high else (-1, range(high + 1, low))
            return sign * sum(value(body.subs(x, k)) for k in steps)
        return e.func(*map(value, e.args)) if e.has(Sum) else e

    f = qpgen.summate(expression)
    assert value(Sum(i, (i, 5, 1))) == Sum(i, (i, 5, 1)).doit() == -9
    for a, b in [(2, 5), (5, 2), (-3, 4), (1, -6), (0, 0)]:
        assert f(a, b) == value(expression.subs({m: a, n: b}))


@pytest.mark.parametrize(
    ("expression", "cause"),
    [
        (Sum(1, (i, 0, n / 2)), "integers"),
        (Sum(i, (i, 0, sympy.oo)), "finite"),
        (Sum(1 / i, (i, 1, n)), "not a polynomial"),
        (Sum(Piecewise((1, i > 2)), (i, 0, n)), "a value everywhere"),
        (sympy.exp(Sum(i, (i, 0, n))), "inside exp"),
    ],
)
def test_sums_that_are_refused(expression, cause):
    with pytest.raises(qpgen.InputError, match=cause):
        qpgen.summate(expression)


def test_sympy_input_that_text_would_misread_is_refused():
    n, i = sympy.symbols("n i")
    for end in (sympy.Max(n, sympy.Rational(1, 2)), sympy.Min(n, -sympy.Rational(1, 2)), 2**n):
        with pytest.raises(qpgen.InputError, match="must end at integers"):
            qpgen.summate(sympy.Sum(1, (i, end, 3)))
    twin = sympy.Symbol("n", integer=True)
    with pytest.raises(qpgen.InputError, match="two different SymPy symbols"):
        qpgen.summate(sympy.Sum(twin, (i, 0, n)))
    with pytest.raises(qpgen.InputError, match="two different SymPy symbols"):
        qpgen.count("[n] -> { [i] : 0 <= i < n }", n - twin)
