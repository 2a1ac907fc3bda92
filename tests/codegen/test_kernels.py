"""Compiled kernels against enumeration and exact evaluation, on every backend."""

import ctypes
import itertools
import random
from fractions import Fraction

import numpy as np
import pytest
from truth import random_points, random_polytope

import qpgen
from qpgen import compiler
from qpgen.backends.feeding import feed
from qpgen.backends.registry import backend_named
from qpgen.codegen.language.statements import Role
from qpgen.codegen.options import Options
from qpgen.records.function import record_of

BACKENDS = ["c", "llvm", "numba"]
EDGES = [s * 2**e + d for e in (0, 8, 15, 16, 20, 21, 28, 31, 32, 42, 62) for s in (1, -1) for d in (-1, 0, 1)]
EDGES += [-(2**63), 2**63 - 1]
CASES = [(backend, seed) for backend, count in zip(BACKENDS, (12, 60, 5), strict=True) for seed in range(count)]


def assert_native_values(f, kernel, points):
    """The kernel's own answer, with no help from the exact evaluator: the value if it fits, else a refusal."""
    fitting = []
    for point in points:
        numerator = f(*point) * kernel.denominator
        assert numerator == int(numerator)
        expected = numerator if -(2**63) <= numerator < 2**63 else None
        assert kernel._scalar(tuple(point)) == expected, point
        fitting += [(point, expected)] * (expected is not None)
    for point, expected in fitting:  # each in a block of its own, so that every tier is used
        columns, out = [np.full(37, x) for x in point], np.empty(37, np.int64)
        assert (feed(kernel._batch, columns, out, (37,), 1), out.tolist()) == (0, [expected] * 37), point


@pytest.mark.parametrize(("backend", "seed"), [(b, s) for b, s in CASES if s < 30 and (b == "llvm" or s < 3)])
def test_every_int64_input_is_exact_or_reported(backend, seed):
    rng = random.Random(f"wide{backend}{seed}")
    p = random_polytope(rng, rng.randint(1, 3), rng.randint(1, 2))
    weight = rng.choice([None, None, "x", "x*s/3"])
    f = (qpgen.integrate if seed % 5 == 4 else qpgen.count)(p.text, weight)
    points = [[rng.choice(EDGES) for _ in p.params] for _ in range(40)]
    points += [
        [rng.randrange(2 ** (bits := rng.randint(1, 33))) | 2**bits * rng.randint(0, 1) - 1 for _ in p.params]
        for _ in range(80)
    ]
    assert_native_values(f, f.compile(backend), points + random_points(rng, len(p.params), 20))


@pytest.mark.parametrize("backend", BACKENDS)
def test_table_driven_kernels(backend, monkeypatch):
    monkeypatch.setattr(f"qpgen.backends.{backend}.BUDGET", 0)
    f = qpgen.count("[s, t] -> { [x, y, z] : x, y, z >= 0 and 101x + 577y + 1009z <= s and 7x + 9000000000y <= t }")
    assert "table-driven" in f.emit(backend)
    assert_native_values(
        f, f.compile(backend), itertools.product([-1, 0, 5000, 10**6, 10**9, 2**40, 2**63 - 1], repeat=2)
    )


@pytest.mark.parametrize("backend", BACKENDS)
def test_rational_values_assumptions_and_declared_ranges(backend):
    f = qpgen.integrate("[n, m] -> { [x, y] : 0 <= 3y <= x <= n and y <= m }", assume="n + m >= 2 and m >= 0")
    kernel = f.compile(backend, ranges={"n": (-5, 500), "m": (0, 100)})
    assert kernel(np.array([1, 2]), 4).tolist() == [Fraction(1, 6), Fraction(2, 3)]
    assert_native_values(f, kernel, [(n, m) for n in (2, 7, 500, 501, 10**6, 2**62) for m in (0, 3, 100, 101, 2**40)])
    for n, m in [(1, 0), (5, -1), (-(2**62), 7)]:
        for arguments in [(n, m), ([9, n], [9, m])]:
            with pytest.raises(qpgen.InputError, match="assumption"):
                kernel(*arguments)


@pytest.mark.parametrize("backend", ["c", "llvm"])
def test_no_parameters_and_no_points(backend):
    assert qpgen.count("{ [i] : 0 <= i < 7 }").compile(backend)() == 7
    assert qpgen.count("{ [i] : 0 <= i < 2^70 }").compile(backend)() == 2**70
    assert qpgen.count("[n] -> { [i] : false }").compile(backend)(np.arange(3)).tolist() == [0, 0, 0]
    assert qpgen.integrate("{ [x] : 0 <= x <= sqrt(2) }", real=True).compile(backend)() == pytest.approx(2**0.5)


def native(f, backend, name):
    """One routine of the module on its own, such as a tier, with no slower one behind it."""
    loader = backend_named(backend).loader()
    module = compiler.program({"f": record_of(f)}, Options(backend)).module(loader.target)
    routine = module.function(name)
    routine.role = Role.PUBLIC
    library = loader.load(module)
    call = ctypes.CFUNCTYPE(*[ctypes.c_int64] * (len(routine.parameters) + 1))(library.address(name))
    call.library = library
    return call


def last_that_fits(f):
    low, high = 0, 2**63
    while high - low > 1:
        low, high = (middle, high) if abs(f(middle := (low + high) // 2)) < 2**63 else (low, middle)
    return low


@pytest.mark.parametrize("backend", ["c", "llvm"])
@pytest.mark.parametrize("coins", [(1, 1), (1, 1, 1), (1, 2, 5), (1, 5, 10, 25, 50), (2, 4, 8, 16, 32)], ids=str)
def test_the_wide_tier_is_right_up_to_the_edge_of_int64(backend, coins):
    names = [f"x{i}" for i in range(len(coins))]
    spent = " + ".join(f"{a}{x}" for a, x in zip(coins, names, strict=True))
    f = qpgen.count(f"[s] -> {{ [{', '.join(names)}] : {', '.join(names)} >= 0 and {spent} <= s }}")
    edge, wide, rng = last_that_fits(f), native(f, backend, "f_wide"), random.Random(0)
    for s in [*range(edge - 60, edge + 1), *(rng.randrange(edge) for _ in range(200))]:
        assert wide(s) == f(s), s
    assert {wide(s) for s in (*range(edge + 1, edge + 60), 2 * edge, 2**62, 2**63 - 1)} == {-(2**63)}
    assert_native_values(f, f.compile(backend), [[edge + step] for step in range(-2, 3)])


@pytest.mark.parametrize("backend", ["c", "llvm"])
def test_values_at_both_ends_of_int64(backend):
    f = qpgen.from_isl("[a, b, c] -> { a*b - c^2 + a }")
    points = [
        (a, b, c)
        for a in (2**62, -(2**62), 2**31, 2**59 + 1)
        for b in (0, 1, -3, 2**32 - 1, 2**59)
        for c in (0, 1, 2**59)
    ]
    assert_native_values(f, f.compile(backend), points)


@pytest.mark.parametrize("backend", BACKENDS)
def test_rows_of_all_sizes_mixed_in_one_batch(backend):
    f = qpgen.count(
        "[n, m, w] -> { [i, j] : 0 <= i < n and 0 <= j < m and w - 3 <= i + 2j <= w }", assume="n + m >= -5"
    )
    rng = np.random.default_rng(0)
    columns = rng.integers(0, 300, (3, 5000))
    for bits in (9, 14, 20, 33, 50, 61):
        rows = rng.choice(5000, 12)
        columns[:, rows] = rng.integers(0, 2**bits, (3, 12))
        columns[2, rows[:4]] *= -1
    expected = [f(*map(int, row)) for row in columns.T]
    assert max(expected) < 2**63 and f.compile(backend)(*columns).tolist() == expected


@pytest.mark.parametrize("budget", [0, 300])
@pytest.mark.parametrize("seed", range(8))
def test_weighted_sums_on_the_interpreters(seed, budget, monkeypatch):
    monkeypatch.setattr("qpgen.backends.llvm.BUDGET", budget)
    rng = random.Random(seed)
    p = random_polytope(rng, 2, rng.randint(1, 2))
    f = qpgen.intermediate_sum(p.text, [[], [[1, 2]]][seed % 2], rng.choice(["x*y", "x^2*s", "y"]))
    kernel, points = f.compile(), [[rng.randint(-9, 2 ** rng.randint(2, 7)) for _ in p.params] for _ in range(150)]
    assert kernel.floats(*np.array(points).T).tolist() == pytest.approx(
        [float(f(*x)) for x in points], rel=2**-36, abs=0
    )
    assert_native_values(f, kernel, points[:30] + [[rng.choice(EDGES) for _ in p.params] for _ in range(20)])


@pytest.mark.parametrize("backend", BACKENDS)
def test_long_periods_against_dynamic_programming(backend):
    coins, ways = (3, 7, 11, 13, 20, 50), [1] + [0] * 3000
    for coin in coins:
        for s in range(coin, len(ways)):
            ways[s] += ways[s - coin]
    f = qpgen.count(qpgen.partition_polytope([coins]))
    assert "table-driven" not in f.emit(backend)
    assert f.compile(backend)(np.arange(-5, 3001)).tolist() == [0] * 5 + ways


def test_deep_and_shared_results_compile():
    f = g = h = qpgen.count("[n] -> { [i] : 0 <= i < n and i < 1 }")
    for _ in range(180):
        g, h = (g + 1) * f, h + h
    assert (g.compile()([0, 5]).tolist(), h.compile()(5)) == ([0, 181], 2**180)
    assert (f * 10**5000).compile()(5) == 10**5000


def test_a_hidden_visibility_in_cc_does_no_harm(monkeypatch):
    monkeypatch.setenv("CC", "gcc -fvisibility=hidden")
    assert qpgen.count("[n] -> { [i] : 0 <= i < n }").compile("c")(3) == 3


def test_a_missing_compiler_is_said_plainly(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CC", raising=False)
    f = qpgen.count("[n] -> { [i] : 0 <= i < n }")
    with pytest.raises(qpgen.QpgenError, match="no C compiler"):
        f.compile("c")
    assert f.compile("llvm")(3) == 3


@pytest.mark.parametrize(
    "options",
    [
        *(
            {"name": name}
            for name in [
                "",
                "2f",
                "int",
                "lambda",
                "a b",
                "f*/",
                "_f",
                "é",
                "abs",
                "fmaf",
                "csin",
                "strspn",
                "std",
                None,
            ]
        ),
        {"backend": "fortran"},
        {"functions": []},
        {"functions": ["slow"]},
        {"ranges": {"m": (0, 1)}},
        {"ranges": {"n": (2, 1)}},
        {"ranges": {"n": 5}},
        {"ranges": [("n", (0, 1))]},
        {"triple": "aarch64-linux-gnu"},
        {"backend": "llvm", "triple": 'x"\n'},
    ],
)
def test_bad_emit_options(options):
    with pytest.raises(qpgen.InputError):
        qpgen.count("[n] -> { [i] : 0 <= i < n }").emit(**options)


@pytest.mark.parametrize(
    "text",
    [
        # Chambers of one shape; terms that vanish on a wall of the cube; constituents with rational roots alone.
        "[n, m] -> { [a, b] : exists i, j : 0 <= j <= i < n and j < m and 8a <= i < 8a + 8 and 6b <= j < 6b + 6 }",
        "[a, b] -> { [t, i] : 0 <= t < 40 and 0 <= i < 90 and 8a <= t < 8a + 8 and 8b <= 2t + i < 8b + 8 }",
        "[n] -> { [a, b, c, d] : a, b, c, d >= 0 and a + b + 2c + 2d = n }",
        "[n] -> { [a, b, c] : a, b, c >= 0 and a + 3b + 3c <= n }",
    ],
)
def test_rewritten_graphs_in_every_narrow_tier(text):
    f, rng = qpgen.count(text), np.random.default_rng(0)
    kernel = f.compile()
    for low, high in ((0, 4), (0, 2**9), (-(2**9), 2**9), (0, 2**14), (0, 2**19), (-(2**19), 2**19)):
        columns = rng.integers(low, high, (len(f.params), 64))
        assert kernel(*columns).tolist() == [f(*row) for row in columns.T.tolist()]


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_output_of_a_failed_tier_is_never_kept(backend):
    f = qpgen.count("[n, m] -> { [x] : 0 <= x < n }", "x + m")
    kernel, columns, out = f.compile(backend), [np.array([3, 2**34 + 1]), np.array([4, 2**34])], np.full(2, 7)
    assert (feed(kernel._batch, columns, out, (2,), 1), out.tolist()) == (1, [15, 0])
    with pytest.raises(OverflowError, match="does not fit"):
        kernel(*columns)
    assert kernel.floats(*columns).tolist() == [15, pytest.approx(f(2**34 + 1, 2**34), rel=2**-36)]


@pytest.mark.parametrize("budget", [0, 4400])
def test_a_node_that_the_precondition_shares_with_both_arms_of_a_choice(budget, monkeypatch):
    monkeypatch.setattr("qpgen.backends.llvm.BUDGET", budget)
    text, large = "[n, m] -> { [i] : -2 <= i < m and (m <= 1 or n != m + 3) }", np.array([5, 2**61, 2**62 + 7])
    assert qpgen.ranking(text).compile().rank(large, large, large - 3).tolist() == (large - 1).tolist()
    count = qpgen.count(text, assume="m >= -2").compile()
    assert count(large, large).tolist() == count(large + 9, large).tolist() == (large + 2).tolist()
