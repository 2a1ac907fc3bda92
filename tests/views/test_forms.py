"""The canonical form, the periodic form, and the choice that `str` makes."""

import math
import pickle
import random
import tracemalloc
from fractions import Fraction

import pytest
import sympy
from reading import coins, value_of, ways_to_pay
from truth import random_points, random_polytope, random_set

import qpgen

FORMS = (None, "floor", "fract", "periodic")


def first_line(result, form=None):
    return result.to_text(form).splitlines()[0]


@pytest.mark.parametrize("seed", range(30))
def test_every_form_reads_as_the_count(seed):
    rng = random.Random(seed)
    s = random_set(rng, dimension=rng.randint(1, 2), parameters=rng.randint(1, 2), most=2)
    f = qpgen.count(s.text)
    texts = [f.to_text(form) for form in FORMS]
    for point in random_points(rng, len(s.params)):
        assert [value_of(text, f.params, point) for text in texts] == [len(s.points(point))] * 4, s.text
        assert sum(f.part(degree)(*point) for degree in range(f.polynomial_degree + 1)) == f(*point)


@pytest.mark.parametrize("seed", range(16))
def test_every_form_reads_as_the_result_in_unbounded_chambers(seed):
    rng, real = random.Random(seed), seed % 4 == 3
    f = qpgen.count(random_polytope(rng, 2, 1 + seed % 2, extra=0).text, real=real)
    texts = [f.to_text(form) for form in FORMS[: 4 - real]]
    for point in random_points(rng, len(f.params), real=real):
        for at in (point, [7 * x + 1 for x in point]):
            assert {value_of(text, f.params, at) for text in texts} == {f(*at)}


@pytest.mark.parametrize(
    ("domain", "text"),
    [
        ("[n] -> { [i, j, k] : 0 <= k < j < i <= n }", "n*(n - 1)*(n + 1)/6  if n >= 2"),
        ("[n] -> { [t] : 0 <= 16t < n }", "floor((n + 15)/16)  if n >= 1"),
        (
            "[n, m] -> { [s, t] : 0 <= 2s < n and 0 <= 8t < m }",
            "floor((n + 1)/2)*floor((m + 7)/8)  if n >= 1 and m >= 1",
        ),
        (coins(1, 2, 3), "n^2/12 + n/2 + [1, 5/12, 2/3, 3/4, 2/3, 5/12]_n  if n >= 0"),
        (coins(3, 3, 3), "(n + 3)*(n + 6)/18  if n >= 0 and n mod 3 = 0"),
        (
            "[n] -> { [a, b, c] : 5 >= a >= b >= c >= 0 and a + b + c = n - 4 }",
            "[1, 1, 2, 3, 4, 5, 6, 6, 6, 6, 5, 4, 3, 2, 1, 1]_(n - 4)  if 4 <= n <= 19",
        ),
        ("[n] -> { [i] : 0 <= i < n <= 9 and n mod 4 > 0 }", "n  if 1 <= n <= 9 and n mod 4 >= 1"),
    ],
)
def test_what_reads_best(domain, text):
    assert first_line(qpgen.count(domain)) == text


@pytest.mark.parametrize(
    ("steps", "plain"),
    [
        ("floor(n/3) + floor((n + 1)/3) + floor((n + 2)/3)", "n"),
        ("(n mod 2)^2 - (n mod 2) + m", "m"),
        ("m*(floor((n + m)/2) - floor(n/2) - floor(m/2) - (n mod 2)*(m mod 2)) + n", "n"),
        ("floor((n + 5m)/1000) + floor((n + 5m + 500)/1000) - floor((n + 5m)/500) + m^2", "m^2"),
        ("n^5*(floor(m/6) + floor((m + 2)/6) + floor((m + 4)/6) - floor(m/2)) + 7", "7"),
    ],
)
def test_steps_that_cancel_are_gone(steps, plain):
    f = qpgen.from_isl(f"[n, m] -> {{ {steps} }}")
    assert ([f.to_text(form) for form in FORMS], f.period, f.step_degree) == ([plain] * 4, 1, 0)
    assert str(f.part(f.polynomial_degree)) == plain and str(f.part(5)) == "0"


def test_a_period_collapses_in_two_parameters():
    """The triangle with the vertex (1, 6/7) counts like a lattice polygon, and so does a pyramid over it."""
    f = qpgen.count(
        "[s, t] -> { [x, y, z] : y >= 0 and 7y <= 6x and x + 7y <= 7*(s + t - z) and 0 <= z <= t and s >= 0 }"
    )
    assert f.period == 1 and not any(mark in f.to_text(form) for form in FORMS for mark in ("floor", "{", "["))
    assert f(1, 1) == sum(
        7 * y <= 6 * x <= 6 * (14 - 7 * z - 7 * y) for x in range(15) for y in range(3) for z in (0, 1)
    )


def test_printed_chambers_pickle():
    (chamber,) = qpgen.count(coins(1, 2, 3)).chambers
    assert repr(chamber) == repr(pickle.loads(pickle.dumps(chamber)))


def test_real_steps_cancel_only_if_they_do_at_the_jumps_too():
    def floor(argument):
        return qpgen.count("[s, t] -> { [x] : x = 0 }", f"floor({argument})", real=True)

    assert str(floor("s + t") + floor("s + t + 1/2") - floor("2s + 2t")) == "0"
    almost = floor("t") + floor("-t") + 1
    assert [value_of(almost.to_text("fract"), ("t",), (t,)) for t in (2, Fraction(1, 3))] == [1, 0]


def test_a_step_that_matters_rarely_stays():
    f = qpgen.from_isl("[n, m] -> { floor((n + m + 1)/100003) - floor((n + m)/100003) }")
    assert [value_of(f.to_text("fract"), f.params, (100000, m)) for m in (1, 2, 3)] == [0, 1, 0]


def test_a_congruence_decides_floors_and_shortens_tables():
    f = qpgen.from_isl("[n] -> { floor((n + 1)/3)^2 + floor(n/2) : n mod 6 = 4 }")
    assert all("floor" not in f.to_text(form) and "{" not in f.to_text(form) for form in FORMS)
    assert (f.period, f.chambers[0].quasi_polynomial.period) == (6, 1)
    assert first_line(qpgen.count(coins(5, 10)), "periodic") == "n/10 + [1, 1/2]_(n/5)  if n >= 0 and n mod 5 = 0"


def test_a_long_period_is_a_sum_of_waves():
    values = (7, 11, 13, 17)
    f, ways = qpgen.count(coins(*values)), ways_to_pay(values, 400)
    text = f.to_text("periodic")
    assert f.period == 17017 and text.startswith("n^3/102102 + ") and text.count("[") == 4
    assert [value_of(text, ("n",), (n,)) for n in range(0, 400, 7)] == ways[::7]


@pytest.mark.parametrize(("dimension", "size"), [(2, 16), (6, 32), (8, 4)])
def test_whole_tiles_print_as_floors_by_any_route(dimension, size):
    factors = "*".join(f"(floor(n/{size}) + {k})" for k in range(1, dimension + 1))
    f = qpgen.count(coins(*[size] * dimension, relation="<="))
    assert first_line(f) == f"{factors}/{math.factorial(dimension)}  if n >= 0"
    assert first_line(f.subs(n="n - 1")).count("floor") == dimension


def test_an_astronomical_period_still_shows_its_leading_term():
    f = qpgen.count(coins(10**9 + 7, 10**9 + 9, 1))
    assert first_line(f).startswith(f"n^2/{2 * (10**9 + 7) * (10**9 + 9)} ")
    for refused in (f.series, f.chambers[0].quasi_polynomial.constituents, lambda: f.to_text("periodic")):
        with pytest.raises(qpgen.LimitError, match="period"):
            refused()


def test_a_product_of_counts_with_chambers_names_its_factors():
    band = qpgen.count("[n, w] -> { [i, j] : 0 <= i, j < n and i <= j <= i + floor(w/2) }")
    f = band * band.subs(n="m") * band.subs(n="k")
    text = str(f)
    assert text.startswith("f1*f2*f3  if ") and len(text) < 450 and "f_{3}" in f.to_latex()
    for point in random_points(random.Random(0), 4, 40):
        assert value_of(text, f.params, point) == f(*point)


def test_a_power_is_not_multiplied_out():
    f = qpgen.count(coins(97, 89, 83, relation="<="))
    tracemalloc.start()
    text = str(power := f * f * f * f)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30_000_000 and len(text) < 2000 and repr(power) == text
    assert value_of(text, ("n",), (1000,)) == sum(ways_to_pay((97, 89, 83), 1001)) ** 4


def test_repeated_squaring_is_not_carried_out():
    f = qpgen.count("[n] -> { [i, j] : 0 <= j <= i < n }")
    for _ in range(40):
        f *= f
    assert str(f) == f"f1^{2**40}  if n >= 1\n0  otherwise\nwhere f1 =\n  n*(n + 1)/2"


def test_parts_are_those_of_the_chambers():
    f = qpgen.count("[n] -> { [i] : 0 <= i < n and i < 2 }")
    for n in range(4):
        parts = [sum(c.quasi_polynomial.part(d)(n) for c in f.chambers if c.contains(n)) for d in (0, 1)]
        assert [f.part(d)(n) for d in (0, 1)] == parts and sum(parts) == min(n, 2)
    assert f.polynomial_degree == 0 and f.part(1)(1) == 0


def test_the_periodic_form_in_latex_and_sympy():
    f = qpgen.count(coins(1, 2))
    assert r"\frac{1}{2} \, n + \left[1, \frac{1}{2}\right]_{n}" in f.to_latex("periodic")
    assert [f.to_sympy("periodic").subs(sympy.Symbol("n"), n) for n in range(5)] == [1, 1, 2, 2, 3]


def test_forms_that_do_not_apply_are_refused():
    with pytest.raises(qpgen.InputError, match="integer parameters"):
        qpgen.count(coins(2, relation="<="), real=True).to_text("periodic")
    with pytest.raises(qpgen.InputError, match="form must be"):
        qpgen.count("{ [i] : 1 <= i <= 0 }").to_text("table")


def test_symbolic_sizes_print_and_have_no_periods():
    f = qpgen.count("[n, m, T] -> { [a] : T >= 1 and m >= 0 and 0 <= T*a < n*m }")
    texts, expression = [f.to_text(form) for form in FORMS[:3]], f.to_sympy()
    for point in [(5, 3, 4), (1, 1, 1), (0, 2, 3), (-2, 2, 3), (7, 7, 50)]:
        assert {value_of(text, f.params, point) for text in texts} == {len(range(0, point[0] * point[1], point[2]))}
    assert [expression.subs({"n": 5, "m": 3, "T": size}) for size in (-1, 0, 4)] == [0, 0, 4]
    single = f.subs(n=10, m=10)
    for refused in (
        single.series,
        single.chambers[0].quasi_polynomial.constituents,
        lambda: single.to_text("periodic"),
    ):
        with pytest.raises(qpgen.InputError, match=r"floor\(.*/T\)"):
            refused()
