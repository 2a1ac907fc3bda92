"""Maxima and minima, against trying every point."""

import itertools
import pickle
import random
from collections import Counter
from pathlib import Path

import islpy
import pytest
import truth

import qpgen

EXTREMES = [(qpgen.maximum, max), (qpgen.minimum, min)]
LIVE = "[n] -> { [t] -> [i, j] : 0 <= i <= t < j < n }"
CUBIC = "[n] -> { [x] -> n^2*x - x^3 : 0 <= x <= n }"


def grid(*sizes):
    return itertools.product(*map(range, sizes))


def triangle(n):
    return [(i, j) for i in range(n) for j in range(i + 1)]


# Each map, and the element of its domain that each point of its range belongs to.
MAPS = {
    "[n, m] -> { [w] -> [i, j] : 0 <= i < n and 0 <= j < m and 2i + 3j = w }": lambda n, m: (
        2 * i + 3 * j for i, j in grid(n, m)
    ),
    "[n, m, l] -> { [w] -> [i, j, k] : 0 <= i < n and 0 <= j < m and 0 <= k < l and i + j + k = w }": lambda *sizes: (
        map(sum, grid(*sizes))
    ),
    "[n] -> { [w] -> [a, b, c, d] : 0 <= a, b, c, d < n and a + b + c + d = w }": lambda n: map(sum, grid(*[n] * 4)),
    "[n] -> { [w] -> [k, i, j] : 0 <= k < i, j < n and k + i + j = w }": lambda n: (
        sum(p) for p in grid(n, n, n) if p[0] < min(p[1:])
    ),
    "[n] -> { [t] -> [i, j, k] : 0 <= i <= j <= t < k < n }": lambda n: (
        t for j, _ in triangle(n) for k in range(n) for t in range(j, k)
    ),
    "[n] -> { [a, b] -> [i, j] : 0 <= j <= i < n and 4a <= i < 4a + 4 and 3b <= j < 3b + 3 }": lambda n: (
        (i // 4, j // 3) for i, j in triangle(n)
    ),
    "[n] -> { [p] -> [i, j] : 0 <= j <= i < n and i mod 9 = p }": lambda n: (i % 9 for i, _ in triangle(n)),
    "[n] -> { [p] -> [i, j] : 0 <= j <= i < n and floor(i/2) mod 3 = p }": lambda n: (
        i // 2 % 3 for i, _ in triangle(n)
    ),
    "[n, P] -> { [p] -> [i, j] : 0 <= j <= i < n and 0 <= p < P and i mod P = p }": lambda n, threads: (
        i % threads for i, _ in triangle(n) if threads
    ),
    "[n] -> { [o] -> [c] : 0 <= o < 512 and exists (i : 0 <= i < n and c = floor((o + 96i)/512)) }": lambda n: (
        o for o in range(512) for _ in {(o + 96 * i) // 512 for i in range(n)}
    ),
    "[n] -> { [i] -> [c] : 0 <= i < n and exists (j : 0 <= j <= i and c = floor((3i + j)/8)) }": lambda n: (
        i for i, _ in {(i, (3 * i + j) // 8) for i, j in triangle(n)}
    ),
}


@pytest.mark.parametrize(("text", "owners"), MAPS.items())
def test_counts_of_maps_have_exact_extremes(text, owners):
    rng, f = random.Random(0), qpgen.count(text)
    for extreme, pick in EXTREMES:
        g = extreme(f)
        assert g.approximation is None
        for point in ([rng.randint(0, 13) for _ in g.params] for _ in range(10)):
            assert g(*point) == pick(Counter(owners(*point)).values(), default=0), point


def random_function(rng, params, variables):
    """isl text, and Python functions for its value and its domain."""
    names = params + variables

    def form():
        return f"({truth.linear_text([rng.randint(-2, 2) for _ in names], names, rng.randint(-3, 5))})"

    def factor():
        text, divisor = form(), rng.choice([1, 1, 1, 1, 2, 3] if len(names) < 3 else [1])
        return f"floor({text}/{divisor})", f"({text}//{divisor})"

    terms = [[factor() for _ in range(rng.randint(1, 2 + (len(names) < 3)))] for _ in range(2)]
    value, python = (" + ".join("*".join(f[i] for f in term) for term in terms) for i in (0, 1))
    ranges = [f"{rng.choice([0, -3])} <= {x} <= {rng.choice([9, *params, *params])}" for x in variables]
    cut = f"{form()} % 3 <= 1" if len(names) < 3 and rng.random() < 0.4 else f"{form()} >= 0"
    domain = " and ".join([*ranges, cut])
    text = f"[{', '.join(params)}] -> {{ [{', '.join(variables)}] -> {value} : {domain} }}"
    return text, *(eval(f"lambda {', '.join(names)}: {body}") for body in (python, domain))


@pytest.mark.parametrize("seed", range(48))
def test_random_quasi_polynomials(seed):
    rng, (extreme, pick) = random.Random(seed), EXTREMES[seed % 2]
    params, variables = rng.choice([("", "x"), ("", "xy"), ("n", "x"), ("n", "x"), ("n", "xy"), ("nm", "x")])
    text, value, contains = random_function(rng, tuple(params), tuple(variables))
    g = extreme(text)
    for point in truth.random_points(rng, len(params), 8):
        cube = itertools.product(range(-3, 10), repeat=len(variables))
        want = pick((value(*point, *x) for x in cube if contains(*point, *x)), default=0)
        assert g(*point) == (pick(g(*point), want) if g.approximation else want), (text, point)
    if not params:
        point = (qpgen.argmax if pick is max else qpgen.argmin)(text)
        assert g.approximation is None
        assert (contains(**point) and value(**point) == want) if point else want == 0


@pytest.mark.parametrize("seed", range(30))
def test_random_weighted_counts_range_over_the_points_with_an_image(seed):
    rng, (extreme, pick) = random.Random(seed), EXTREMES[seed % 2]
    shape = truth.random_set(rng, dimension=2, parameters=0, most=2)
    text, weight = truth.random_weight(rng, ("x", "y"), seed % 3)
    sums = Counter()
    for point in shape.points(()):
        sums[point[0]] += weight(point)
    f = qpgen.count(f"{{ [x] -> [y] : {shape.constraints} }}", text if seed % 3 else None)
    assert extreme(f)() == pick(sums.values(), default=0)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("[n] -> { [x] -> floor(n/2)*(2n + 2x - 1)*floor((4 - x)/3) : 0 <= x <= 14 }", "n//2*(2*n+2*x-1)*((4-x)//3)"),
        ("[n] -> { [x] -> n*x - n^2*x^2 + x^2 + n^3*x : 0 <= x <= 14 }", "n*x - n**2*x**2 + x**2 + n**3*x"),
        ("[n] -> { [x] -> min(x^2, n*x + 7) : 0 <= x <= 14 }", "min(x**2, n*x + 7)"),
    ],
)
def test_steps_quotients_and_folds_in_the_value(text, value):
    for extreme, pick in EXTREMES:
        g = extreme(text)
        for n in range(-6, 20):
            assert g(n) == pick(eval(value, {"n": n, "x": x}) for x in range(15))


def test_a_peak_near_a_rational_multiple_of_the_parameter_is_exact():
    g = qpgen.maximum("[n] -> { [x] -> x*(n - x)^2 + x^2 : 0 <= x and 2x <= n }")
    assert g.approximation is None
    assert all(g(n) == max(x * (n - x) ** 2 + x * x for x in range(n // 2 + 1)) for n in range(80))


def test_a_huge_fixed_domain_is_searched_and_not_scanned():
    f = qpgen.count("{ [w] -> [a, b, c] : 0 <= a, b, c < 1000000000 and 3a + 4b + 5c = w }")
    middle = 6 * (10**9 - 1)  # the count is symmetric about it, and concave but for a small periodic part
    assert qpgen.maximum(f)() == f(**qpgen.argmax(f)) == max(f(middle + k) for k in range(200))
    assert qpgen.minimum(f)() == f(**qpgen.argmin(f)) == 1
    plateau = "{ [x] -> (x mod 7)*(x mod 5) - (x mod 3)^2 : 0 <= x <= 1000000000000 }"
    assert qpgen.maximum(plateau)() == 24
    assert qpgen.maximum("{ [x] -> 1000000*x - x^4 }")() == max(10**6 * x - x**4 for x in range(100))


def test_the_domain_survives_arithmetic_substitution_and_saving():
    f = qpgen.count("[n] -> { [p] -> [i] : 0 <= p < 4 and 0 <= i < n and i mod 4 = p }")
    for g, least in [(f, 1), (8 * f, 8), (f + 1, 2), (f + f, 2), (f * f, 1), (f.max(0), 1), (f - f, 0)]:
        assert qpgen.minimum(g)(2) == qpgen.minimum(pickle.loads(pickle.dumps(g.subs(n=2))))() == least
    assert qpgen.maximum(-f)(2) == -1
    rows = qpgen.minimum("[n] -> { [i, j] -> i*j : 0 <= i < n and 1 <= j < n }", over="j")
    assert (rows(5, 3), qpgen.minimum(rows)(5)) == (3, 0)


def test_where_and_over():
    f = qpgen.count(LIVE)
    assert qpgen.minimum(f, where="0 <= t < n")(10) == 0
    early = qpgen.maximum(f, where="[k] -> { [s] : 0 <= s <= k }")
    assert (early.params, early(10, 2), early(10, -1)) == (("n", "k"), 21, 0)
    assert qpgen.maximum(f, over=["n", "t"], where="{ [t, n] : n <= 10 and t <= 1 }")() == 16
    assert qpgen.maximum(qpgen.count(LIVE, assume="n <= 10"), over=["n", "t"])() == 25
    assert qpgen.argmax(f.subs(n=1)) is qpgen.argmin(f.subs(n=1)) is None


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: qpgen.maximum("[n] -> { [x] -> n*x : x >= 0 }"), qpgen.UnboundedError, "unbounded"),
        (lambda: qpgen.minimum("{ [x] -> x^3 - 50x }"), qpgen.UnboundedError, "unbounded"),
        (lambda: qpgen.maximum("{ [x, y] -> floor(x/5) - y : 0 <= 6y <= x }"), qpgen.UnboundedError, "unbounded"),
        (lambda: qpgen.maximum("[n] -> { [x] -> x^3 - n*x^2 : x >= 0 }"), qpgen.UnboundedError, "unbounded"),
        (lambda: qpgen.maximum(qpgen.count(LIVE), over=["n", "t"]), qpgen.UnboundedError, "unbounded"),
        (lambda: qpgen.maximum(CUBIC, over="k"), qpgen.InputError, "over 'k'"),
        (lambda: qpgen.maximum(CUBIC, where="{ [a, b] }"), qpgen.InputError, "2 coordinates"),
        (lambda: qpgen.maximum(CUBIC, where=3), qpgen.InputError, "where must be"),
        (lambda: qpgen.maximum(LIVE), qpgen.InputError, "this is a map"),
        (lambda: qpgen.maximum("[T] -> { [a] -> a^2 : 0 <= a <= T and T*a <= 99 }"), qpgen.InputError, r"inside T\*a"),
        (lambda: qpgen.argmax(CUBIC), qpgen.InputError, "give one for n"),
        (lambda: qpgen.maximum(qpgen.count(LIVE, real=True)), qpgen.InputError, "integer parameters"),
        (lambda: qpgen.maximum(CUBIC, timeout=0), qpgen.LimitError, "timeout"),
    ],
)
def test_refusals(call, error, words):
    with pytest.raises(error, match=words):
        call()


def test_a_bound_is_sound_no_looser_than_isl_s_and_marked():
    g, (peer, _) = qpgen.maximum(CUBIC), islpy.PwQPolynomial(CUBIC).bound(islpy.fold.max)
    peer = qpgen.from_isl(str(peer))
    assert all(max(n * n * x - x**3 for x in range(n + 1)) <= g(n) <= peer(n) for n in range(60))
    assert g(-1) == 0
    shown = [str(g), g.to_latex(), g.to_isl(), g.to_json(), g.emit("c"), g.emit("python")]
    assert all("upper bound" in text for text in shown)
    assert qpgen.minimum(-qpgen.from_isl(CUBIC)).approximation == "lower bound"
    kept = [g.subs(n="2k"), g.max(3), g.min(g), qpgen.minimum(g, "n", "0 <= n <= 5"), qpgen.from_isl(g.to_isl())]
    assert {h.approximation for h in kept} == {"upper bound"}
    assert {h.approximation for h in (-g, g * g, g.part(2), g.max(-g))} == {"computed from an approximation"}


@pytest.mark.parametrize("seed", range(12))
def test_pointwise_extremes(seed):
    rng, real = random.Random(seed), seed % 3 == 0
    f, g = (qpgen.count(truth.random_polytope(rng, 1 + k, 2 - k, 0).text, real=real) - k for k in (0, 1))
    greater, lesser = f.max(g), f.min(g)
    for s, t in truth.random_points(rng, 2, 12, real):
        assert (lesser(s, t), greater(s, t)) == tuple(sorted((f(s, t), g(s))))


def test_folds_are_written_for_isl_and_compile():
    f, g = qpgen.from_isl("[n, m] -> { n^2 : n >= 0 }"), qpgen.from_isl("[n, m] -> { m^3 + n : m >= 0 }")
    for h in (f.max(g), f.min(g), 1 - 2 * f.max(g)):
        fold, kernel = islpy.PwQPolynomialFold(h.to_isl()), h.compile()
        again = qpgen.from_isl(h.to_isl())
        for n, m in grid(7, 4):
            point = islpy.Set(f"[n, m] -> {{ : n = {n - 1} and m = {m - 1} }}").sample_point()
            assert fold.eval(point).to_python() == again(n - 1, m - 1) == kernel(n - 1, m - 1) == h(n - 1, m - 1)
    with pytest.raises(qpgen.InputError, match="all max or all min"):
        (f.max(g) - (2 * f).max(g)).to_isl()
    with pytest.raises(qpgen.InputError, match=r"no way to write floor\("):
        qpgen.count("[n, T] -> { [a] : T >= 1 and 0 <= T*a < n }").to_isl()


def test_one_parameter_ends_in_one_chamber():
    g = qpgen.maximum(qpgen.count("[n] -> { [w] -> [i, j, k] : 0 <= k <= j <= i < n and i + j + k = w }"))
    assert (len(g.chambers), g.period) == (1, 4)


def test_a_bound_keeps_a_candidate_of_zero():
    g = qpgen.maximum("[n, m] -> { [x] -> x*(n^2 - x^2 - m) : 0 <= x <= n }")
    assert all(g(n, m) >= max(x * (n * n - x * x - m) for x in range(n + 1)) for n, m in grid(8, 70))


def test_a_piece_of_value_zero_is_part_of_the_domain():
    text = "{ [i] -> 0 : 0 <= i < 3; [i] -> i : 3 <= i < 9 }"
    assert qpgen.minimum(text)() == qpgen.minimum(qpgen.from_isl(text))() == 0


def test_the_domain_survives_renaming_long_sums_and_saving():
    e = qpgen.count("[n] -> { [t] -> [i] : 0 <= t < n and 0 <= i <= t + 2 }")
    plain = qpgen.count("[n, t] -> { [i] : 0 <= t < n and 0 <= i <= t + 2 }")
    long = sum(qpgen.count(f"{{ [t] -> [i] : 0 <= t <= 2 and t <= i <= {k} }}") for k in range(2, 80))
    shared = e
    for _ in range(200):  # written out, its domain would double each time
        shared = (shared + e) * (shared + 1)
    for keep in (lambda f: f, lambda f: pickle.loads(pickle.dumps(f))):
        assert qpgen.minimum(keep(e.subs(t="s")) + 1, over="s")(5) == qpgen.minimum(keep(e + 1))(5) == 4
        assert qpgen.minimum(keep(plain + 1), over="t")(5) == 4
        assert qpgen.minimum(keep(long + 1))() == 1 + sum(k - 1 for k in range(2, 80))
        assert qpgen.minimum(keep(qpgen.summate(e) + 1), over="n")() == 4
        assert keep(shared).subs(n=0)(3) == 0


def test_a_domain_that_was_not_saved_is_an_error():
    old = qpgen.load(Path(__file__).parent.parent / "data" / "version-2-lost-domain.json")
    assert (old(1), qpgen.minimum(old, where="0 <= t <= 2")()) == (4, 3)
    with pytest.raises(qpgen.InputError, match="without its domain"):
        qpgen.minimum(old + 1)
    kept = qpgen.load(Path(__file__).parent.parent / "data" / "version-2-domain.json")
    assert qpgen.minimum(kept + 1)(5) == 5


def test_a_parameter_of_where_is_not_captured():
    e = qpgen.count("[n] -> { [t] -> [i] : 0 <= t < n and 0 <= i <= t }")
    best = qpgen.maximum(e, where="[t] -> { [s] : 0 <= s < t }")
    assert (best.params, best(9, 4), best(3, 4), best(9, 0)) == (("n", "t"), 4, 3, 0)
