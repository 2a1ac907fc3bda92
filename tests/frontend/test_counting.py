"""Counts against enumeration and closed forms."""

import itertools
import math
import operator
import pickle
import random
from fractions import Fraction

import islpy
import pytest
import sympy
from truth import random_points, random_set, random_weight

import qpgen
from qpgen.frontend.sums import cone_terms


@pytest.mark.parametrize("seed", range(40))
def test_weights_with_floors_match_enumeration(seed):
    rng = random.Random(2000 + seed)
    s = random_set(rng, dimension=rng.randint(1, 2), most=2)
    text, weight = random_weight(rng, s.params + s.variables, rng.randint(1, 2))
    f = qpgen.count(s.text, f"{text} + floor((x + 1)/3) * x / 2")
    for values in random_points(rng, len(s.params), 4):
        values_there = (weight((*values, *p)) + Fraction((p[0] + 1) // 3 * p[0], 2) for p in s.points(values))
        assert f(*values) == sum(values_there), (s.text, text, values)


@pytest.mark.parametrize("seed", range(60))
def test_real_parameters_on_any_set(seed):
    rng = random.Random(3000 + seed)
    s = random_set(rng, dimension=rng.randint(1, 2), parameters=rng.randint(1, 2))
    f = qpgen.count(s.text, real=True)
    for values in random_points(rng, len(s.params), real=True):
        assert f(*values) == len(s.points(values)), (s.text, values)


def test_tiled_matrix_product_reads_as_a_product():
    tiles = "0 <= i, j, k < 8 and 0 <= 8a + i < p and 0 <= 8b + j < q and 0 <= 8c + k < r"
    f = qpgen.count(f"[p, q, r] -> {{ [a, b, c, i, j, k] : {tiles} }}")
    assert str(f) == "p*q*r  if p >= 1 and q >= 1 and r >= 1\n0  otherwise"


@pytest.mark.parametrize(
    ("text", "formula"),
    [
        ("[n] -> { [i] : 0 <= i < 4 and i < n; [i] : 4 <= i < n }", "n"),
        ("[n] -> { [t, i] : t >= 0 and 4t <= i < min(n, 4t + 4) }", "n"),
        ("[n] -> { [t, i, j] : t >= 0 and 4t <= i < 4t + 4 and 0 <= j < n and i < n and t < n }", "n^2"),
    ],
)
def test_equal_neighbours_merge(text, formula):
    assert [str(chamber.quasi_polynomial) for chamber in qpgen.count(text).chambers] == [formula]


def test_a_map_is_a_function_of_its_domain():
    f = qpgen.count("[n] -> { S[A[i] -> B[0]] -> T[j] : 0 <= j <= i < n; S[A[i] -> B[k]] -> U[a, b] : 0 <= a, b < k }")
    assert f.params == ("n", "i", "k")
    assert [f(9, 4, 0), f(9, 4, 3), f(n=3, i=4, k=0)] == [5, 9, 0]


def test_union_sets_add_across_tuples_but_not_within_one():
    f = qpgen.count("[n] -> { A[i] : 0 <= i < n; B[i] : 0 <= i < n; A[j] : 2 <= j < n + 1; C[] }")
    assert f(5) == 6 + 5 + 1


@pytest.mark.parametrize("kind", [islpy.BasicSet, islpy.Set, islpy.UnionSet])
def test_islpy_objects(kind):
    assert qpgen.count(kind("[n] -> { S[i] : exists k : i = 3k + 1 and 0 <= i <= n }"))(10) == 4
    assert qpgen.count(islpy.UnionMap("{ [i] -> [j] : 0 <= j < i }"))(7) == 7


def test_huge_coefficients_and_parameters():
    a, b = 10**18 + 3, 10**12 + 39
    f = qpgen.count(f"[n] -> {{ [x, y] : x, y >= 0 and {a}x + {b}y <= n }}")
    for n in (0, b - 1, b, 17 * a + 5, 1000 * a):
        assert f(n) == sum((n - a * x) // b + 1 for x in range(n // a + 1))


def test_closed_forms():
    simplex = qpgen.count("[n] -> { [a, b, c, d, e] : 0 <= a <= b <= c <= d <= e <= n }")
    assert simplex(10**30) == math.comb(10**30 + 5, 5)
    magic = qpgen.partition_polytope(
        [[int(i // 3 == r) for i in range(9)] for r in range(3)]
        + [[int(i % 3 == c) for i in range(9)] for c in range(3)]
    )
    assert qpgen.count(magic)(*[50] * 6) == sum(math.comb(50 + k, 4) for k in (2, 3, 4))  # MacMahon


def test_polytopes_that_are_not_simple():
    rows = (f"{a}x + {b}y + {c}z + {d}w <= t" for a, b, c, d in itertools.product((1, -1), repeat=4))
    f = qpgen.count(f"[t] -> {{ [x, y, z, w] : {' and '.join(rows)} }}")
    assert [f(t) for t in range(-1, 6)] == [0] + [
        sum(2**k * math.comb(4, k) * math.comb(t, k) for k in range(5)) for t in range(6)
    ]


@pytest.mark.parametrize("real", [False, True])
def test_skewed_boxes(real):
    for seed in range(25):
        rng = random.Random(seed)
        a, b, c, d = (rng.randint(-2, 2) for _ in range(4))
        skew = rng.choice([1, 1, 1, 2])  # with 2, the rows are no basis of the lattice
        first = f"(i + {a}*j)"
        last = f"({skew}*k + {c}*{first})"
        rows = f"0 <= 2*{first} <= n and {d} <= j + {b}*{last} < m and m - 3 <= {last} <= n"
        f = qpgen.count(f"[n, m] -> {{ [i, j, k] : {rows} }}", real=real)
        for n, m in itertools.product((-1, 2, 5), (0, 4)):
            found = islpy.Set(f"{{ [i, j, k] : {rows.replace(' n', f' {n}').replace(' m', f' {m}')} }}")
            assert f(n, m) == found.count_val().to_python(), rows


def test_hidden_equalities():
    f = qpgen.count("[n] -> { [x, y, z] : x <= y <= z <= x and 0 <= x <= n }")
    assert [f(-1), f(0), f(7)] == [0, 1, 8]


@pytest.mark.parametrize("constraint", ["1 = 0", "0 = 1", "0 > 0", "2x = 1", "x = 1 and x = 2", "false"])
def test_contradictions(constraint):
    assert qpgen.count(f"{{ [x] : 0 <= x <= 5 and {constraint} }}")() == 0


def test_a_weight_on_a_large_box_is_not_expanded_over_its_vertices():
    names = [f"i{k}" for k in range(24)]
    f = qpgen.count(f"[n] -> {{ [{', '.join(names)}] : 0 <= {', '.join(names)} < n }}", " + ".join(names))
    assert f(5) == 24 * 10 * 5**23


def test_high_degree_weight_and_sympy_weight():
    i, n = sympy.symbols("i n")
    assert qpgen.count("[n] -> { [i] : 0 <= i <= n }", "i^60")(9) == sum(k**60 for k in range(10))
    assert qpgen.count("[n] -> { [i] : 0 <= i <= n }", i * n / 4 + sympy.floor(i / 2))(3) == Fraction(13, 2)
    assert qpgen.count("[n] -> { [i] : 0 <= i <= n }", sympy.Poly(i**2, i))(3) == 14


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize(
    "text", ["[n] -> { [i] : i <= n }", "{ [i, j] : 0 <= i <= 3 }", "[n] -> { [i] : i mod 2 = 0 and n = 4 }"]
)
def test_unbounded_sets(text, real):
    with pytest.raises(qpgen.UnboundedError):
        qpgen.count(text, real=real)


@pytest.mark.parametrize("real", [False, True])
def test_unbounded_directions_without_points_count_zero(real):
    assert qpgen.count("[n] -> { [i, j, k] : 1 <= 4i - 6j <= 1 and k >= n }", real=real)(3) == 0
    assert qpgen.count("{ [i, j, k] : k >= 0 and 3i + 2j >= 2 and i <= 0 and 2j - i <= 1 }", real=real)() == 0


def test_arguments_are_checked():
    f = qpgen.count("[n, m] -> { [i] : m <= i < n }")
    assert f(7, m=2) == f(m=2, n=7) == f(Fraction(7), 2.0) == 5
    for args, named in [
        ((1,), {}),
        ((1, 2, 3), {}),
        ((1,), {"n": 2}),
        ((1.5, 2), {}),
        (("1", 2), {}),
        ((math.nan, 1), {}),
    ]:
        with pytest.raises(qpgen.InputError):
            f(*args, **named)


def test_results_are_immutable_and_pickle():
    f = qpgen.count("[n] -> { [i, j] : 0 <= 3j <= 2i <= n }")
    with pytest.raises(AttributeError):
        f.params = ("m",)
    assert [pickle.loads(pickle.dumps(f))(n) for n in range(20)] == [f(n) for n in range(20)]


def test_sympy_keeps_chambers_of_equal_value_apart():
    boxes = " or ".join(f"({4 * k} <= n <= {4 * k + 1} and {k} <= m <= {k + 2})" for k in range(12))
    f = qpgen.count(f"[n, m] -> {{ [i] : 0 <= i < 3 and ({boxes}) }}")
    expression = f.to_sympy()
    assert len(expression.args) == len(f.chambers) + 1
    assert [expression.subs({"n": n, "m": 6}) for n in (20, 22)] == [3, 0]


def test_sympy_and_latex_output():
    f = qpgen.count("[N, E] -> { [i, j] : 0 <= 3j <= i < N and j <= E and (i + E) mod 2 = 0 }")
    for form, (n, e) in itertools.product(("floor", "fract"), [(10, 1), (10, 8), (-1, 2), (7, 3)]):
        assert f.to_sympy(form).subs({sympy.Symbol("N"): n, sympy.Symbol("E"): e}) == f(n, e)
    latex = qpgen.count("[n_1] -> { [i] : 0 <= 2i <= n_1 }").to_latex()
    assert r"\left\lfloor \frac{n_{1}}{2} \right\rfloor + 1 & \text{if } n_{1} \geq 0" in latex
    assert f._repr_latex_().startswith("$")


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_long_unions_of_boxes_that_may_overlap(seed, real):
    rng = random.Random(seed)
    boxes = [(rng.randint(0, 40), rng.randint(0, 9), rng.randint(0, 3), rng.randint(1, 3)) for _ in range(14)]
    pieces = (f"({x} <= i - n <= {x + w} and {y} <= j < {y + h})" for x, y, w, h in boxes + boxes[:2])
    f = qpgen.count(f"[n] -> {{ [i, j] : j <= n and ({' or '.join(pieces)}) }}", real=real)
    points = {(i, j) for x, y, w, h in boxes for i in range(x, x + w + 1) for j in range(y, y + h)}
    assert [f(n) for n in range(12)] == [sum(j <= n for _, j in points) for n in range(12)]


def test_a_union_of_thousands_of_points():
    points = [(k % 31, k * k % 97, k % 5) for k in range(3000)] * 2
    assert qpgen.count("{ " + "; ".join(str(list(point)) for point in points) + " }")() == len(set(points))


def test_an_irrational_multiple_of_a_variable_as_a_weight():
    assert qpgen.count("[t] -> { [x] : 0 <= x <= t }", "sqrt(3)*x", real=True)(3.5) == 6 * sympy.sqrt(3)


@pytest.mark.parametrize("bounds", ["0 <= j <= i < n", "m <= j <= i < n"])
def test_a_timeout_stops_the_expansion_of_a_heavy_weight(bounds):
    with pytest.raises(qpgen.LimitError, match="timeout"):
        qpgen.count(f"[n, m] -> {{ [i, j] : {bounds} }}", "(i + j)^200", timeout=0.3)


@pytest.mark.parametrize("dimension", [2, 3, 4])
def test_series_multiplied_by_halves(monkeypatch, dimension):
    monkeypatch.setattr(cone_terms, "_LONG_SERIES", 1)
    names, sizes = ", ".join("wxyz"[:dimension]), (3, 5, 7, 4)[:dimension]
    total = " + ".join(f"{a}{x}" for a, x in zip(sizes, "wxyz", strict=False))
    f = qpgen.count(f"[n] -> {{ [{names}] : {names} >= 0 and {total} <= n }}")
    points = [p for p in itertools.product(range(9), repeat=dimension) if sum(map(operator.mul, sizes, p)) <= 25]
    assert f(25) == len(points)


def test_a_direction_that_is_a_sum_of_rays_is_seen():
    for call in (qpgen.count, qpgen.integrate, qpgen.ranking):
        with pytest.raises(qpgen.UnboundedError):
            call("[t] -> { [x, y] : x >= 0 and y >= 0 and x + y >= t }")


def test_an_unknown_keyword_names_the_call():
    for call in (qpgen.count, qpgen.ranking, qpgen.maximum, qpgen.generating_function):
        with pytest.raises(TypeError, match=rf"^{call.__name__}\(\) got an unexpected keyword argument 'timout'"):
            call("{ [i] : 0 <= i < 3 }", timout=1)
