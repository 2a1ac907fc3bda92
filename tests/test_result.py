"""Summation, arithmetic, substitution, assumptions and the round trip through isl."""

import random
from fractions import Fraction

import islpy
import numpy as np
import pytest
import sympy
from truth import REACH, random_points, random_polytope, random_set

import qpgen


def isl_value(function, values):
    point, n_params = islpy.Set.universe(function.get_domain_space()), function.dim(islpy.dim_type.param)
    for i, x in enumerate(values):
        axis = (islpy.dim_type.param, i) if i < n_params else (islpy.dim_type.set, i - n_params)
        point = point.fix_val(*axis, islpy.Val(str(x)))
    return Fraction(str(function.eval(point.sample_point())))


@pytest.mark.parametrize("seed", range(30))
def test_round_trip_through_isl(seed):
    rng = random.Random(seed)
    s = random_set(rng, dimension=rng.randint(1, 2))
    f = qpgen.count(s.text)
    parsed = islpy.PwQPolynomial(f.to_isl())
    again = qpgen.from_isl(parsed), qpgen.from_isl(f.to_isl())
    for values in random_points(rng, len(s.params)):
        assert isl_value(parsed, values) == again[0](*values) == again[1](*values) == len(s.points(values))


@pytest.mark.parametrize("seed", range(25))
def test_summation_matches_enumeration(seed):
    rng = random.Random(100 + seed)
    s = random_set(rng, dimension=2, parameters=1, fancy=seed % 2 == 0, most=2)
    f = qpgen.count(f"[n] -> {{ [x] -> [y] : {s.constraints} }}")
    sums = qpgen.summate(f), qpgen.summate(f.to_isl()), qpgen.summate(f * f)
    for (n,) in random_points(rng, 1, 4):
        fibres = [sum(p[0] == x for p in s.points((n,))) for x in range(-REACH, REACH + 1)]
        assert [g(n) for g in sums] == [sum(fibres), sum(fibres), sum(size**2 for size in fibres)], s.text


@pytest.mark.parametrize("seed", range(25))
def test_arithmetic_and_substitution_match_enumeration(seed):
    rng = random.Random(200 + seed)
    first, second = random_set(rng, 1, 2), random_set(rng, 1, 1)
    f, g = qpgen.count(first.text), qpgen.count(second.text).subs(n="m")
    h = (3 - f) * g + Fraction(1, 2) * f - g
    shifted = h.subs(n="2k - m", m="floor(m/2)")
    assert (h.params, shifted.params) == (("n", "m"), ("k", "m"))

    def expected(n, m):
        a, b = len(first.points((n, m))), len(second.points((m,)))
        return (3 - a) * b + Fraction(a, 2) - b

    for n, m in random_points(rng, 2):
        assert h(n, m) == h.subs(n=n)(m) == expected(n, m)
        assert shifted(k=n, m=m) == expected(2 * n - m, m // 2)
        assert sum(c.quasi_polynomial(n, m) for c in h.chambers if c.contains(n, m)) == expected(n, m)


def test_congruence_guards_survive_isl():
    f = qpgen.count("[n] -> { [i, j] : 3i + 6j = n and i, j >= 0 }")
    assert "mod 3" in f.to_isl()
    assert [isl_value(islpy.PwQPolynomial(f.to_isl()), (n,)) for n in (11, 12)] == [0, 3]


def test_text_in_the_style_of_barvinok():
    f = qpgen.from_isl("[n] -> { [i] -> ((1/2 * n + 1/2 * n^2) - floor((1 + i)/2)) : 0 <= i < n; [i] -> 7 : i = -1 }")
    assert (f.params, f(4, 3), f(4, -1), f(4, 9)) == (("n", "i"), 8, 7, 0)
    assert f.compile().denominator == 1


def test_summing_over_chosen_parameters():
    f = qpgen.count("[n, m] -> { [i] : 0 <= i < m <= n }", "i")
    assert qpgen.summate(f, over=["m"])(4) == 0 + 1 + 3 + 6
    with pytest.raises(qpgen.UnboundedError):
        qpgen.summate(f, over=["n"])


def test_substitution_is_simultaneous_and_checked():
    f = qpgen.count("[n, m] -> { [i] : m <= i < n }")
    assert f.subs({sympy.Symbol("n"): sympy.Symbol("m"), "m": "n"})(n=1, m=5) == 4
    assert (np.int64(2) * f - 1)(5, 1) == 7
    for values in ({"k": 1}, {"n": "m^m"}, {"n": "m/2"}, {"n": 0.5}, {"n": "sqrt(2)"}):
        with pytest.raises(qpgen.InputError):
            f.subs(values)


def test_real_results_substitute_and_combine():
    f = qpgen.count("[t] -> { [x] : 0 <= x <= sqrt(2)*t }", real=True)
    assert f.subs(t="sqrt(2)*u + 1/2")(3) == 7
    assert (sympy.sqrt(3) * f)(1) == 2 * sympy.sqrt(3)
    mixed = qpgen.count("[t] -> { [x] : 0 <= 2x <= t }", real=True) + qpgen.count("[t] -> { [x] : 0 <= x < t }")
    assert (mixed.real, mixed(5)) == (False, 8)


@pytest.mark.parametrize("assume", ["m >= n >= 1", ["n >= 1", "m >= n"], islpy.Set("[m, n] -> { : 0 < n <= m }")])
def test_assumptions_drop_chambers_and_tests(assume):
    f = qpgen.count("[n, m] -> { [i, j] : 0 <= j <= i < n and j < m }", assume=assume)
    assert [(chamber.constraints, str(chamber.quasi_polynomial)) for chamber in f.chambers] == [((), "n*(n + 1)/2")]
    assert f(4, 9) == 10
    with pytest.raises(qpgen.InputError, match="assumption"):
        f(9, 4)


def test_an_assumption_can_make_a_set_bounded():
    assert qpgen.count("[n] -> { [i] : 0 <= i and (n < 0 or i < n) }", assume="n >= 0")(3) == 3


def test_summing_a_union_over_several_tuples():
    text = "[n] -> { S[i] -> i : 0 < i < n; T[i, k] -> k : i < n and 0 < k < i }"
    assert qpgen.summate(text)(10) == qpgen.summate(islpy.UnionPwQPolynomial(text))(10) == (10**3 - 10) // 6
    with pytest.raises(qpgen.InputError, match="different domain tuples"):
        qpgen.from_isl(text)


def test_sympy_symbols_relations_and_constants():
    i, n = sympy.symbols("i n")
    row = qpgen.count("[n] -> { [i] -> [j] : 0 <= j < i < n }", sympy.Mod(i, 3), assume=(n >= 1) & (n < 99))
    assert qpgen.summate(row, over=[i]).subs([(n, 5)])() == sum(k * (k % 3) for k in range(5))
    assert qpgen.count("[E] -> { [i] : 0 <= i < E }", sympy.E * sympy.Symbol("E"), real=True)(3) == 9 * sympy.E
    with pytest.raises(qpgen.InputError, match="hides"):
        qpgen.count("[pi] -> { [i] : 0 <= i < pi }", sympy.pi, real=True)
    with pytest.raises(qpgen.InputError, match="never holds"):
        qpgen.count("[n] -> { [i] : 0 <= i < n }", assume="n > 1 and n < 0")


def test_division_by_numbers():
    f = qpgen.count("[n] -> { [i] : 0 <= i < n }")
    assert ((f / 2)(5), (f / Fraction(-1, 3))(5), (f / qpgen.count("{ [i] : 0 < i < 5 }"))(6)) == (2.5, -15, 1.5)
    assert (qpgen.count("[t] -> { [i] : 0 <= i < t }", real=True) / sympy.sqrt(2))(4) == 2 * sympy.sqrt(2)
    for divisor, message in ((0, "zero"), (f, "limit_ratio")):
        with pytest.raises(qpgen.InputError, match=message):
            f / divisor
    with pytest.raises(qpgen.InputError, match="only by a number"):
        1 / f


@pytest.mark.parametrize("seed", range(16))
def test_a_set_split_in_two_has_an_equal_count(seed):
    rng = random.Random(300 + seed)
    polytope, real = random_polytope(rng, 2, 1 + seed % 2, extra=0), seed % 8 == 4
    cut = "x + y >= s" if real else rng.choice(["x + y >= s", "x mod 2 = 0", "2y <= x + 1"])
    whole, *halves = (qpgen.count(f"{polytope.text[:-1]} and {c} }}", real=real) for c in ("true", cut, f"not ({cut})"))
    assert whole.equals(sum(halves)) and whole != sum(halves)
    assert not whole.equals(sum(halves) + qpgen.count("[s] -> { [i] : i = s = 10^9 }", real=real))


def test_equality_finds_rare_differences_and_respects_assumptions():
    assert not qpgen.from_isl("[n] -> { floor((n + 1)/10^12) - floor(n/10^12) : n >= 10^15 }").equals(0)
    assert qpgen.from_isl("[n, m] -> { (n - m)*(n - m - 1)*(n - m - 2) : m <= n <= m + 2 }").equals(0)
    assert not qpgen.from_isl("[n, m] -> { (n - m)*(n - m - 1)*(n - m - 2) : -10^9 >= m + 3 >= n >= m }").equals(0)
    least = qpgen.count("[n, m] -> { [i] : 0 <= i < n and i < m }")
    assert least.equals(qpgen.count("[n, m] -> { [i] : 0 <= i < n }", assume="n <= m"))
    assert not least.equals(least.subs(m="n")) and len({least, least + 0}) == 2
