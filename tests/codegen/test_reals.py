"""Kernels with real parameters against the exact evaluator."""

import gc
import itertools
import math
import platform
import random
import shutil

import numpy as np
import pytest
from truth import random_points, random_polytope

import qpgen
from qpgen.backends.feeding import feed

REAL = [
    lambda: qpgen.count("[t] -> { [x, y] : t <= x <= y <= 2t }", real=True),
    lambda: qpgen.count("[t] -> { [x, y] : 0 <= 3x < t and 0 <= y <= sqrt(2)*t }", real=True),
    lambda: qpgen.approximate("[t] -> { [x, y] : t <= 3x and x <= y <= 2t }", 1, "x", real=True),
    lambda: qpgen.intermediate_sum("[t] -> { [x, y] : t <= x <= t + 1 and 0 <= y <= x - t }", [[0, 1]], real=True),
]


@pytest.mark.parametrize(("backend", "case"), [*itertools.product(["c", "llvm"], range(len(REAL))), ("numba", 2)])
def test_real_kernels_put_every_jump_in_its_place(backend, case):
    f = REAL[case]()
    kernel = f.compile(backend)
    jumps = [k / q for k in (1, 2, 3, 9, 10, 3000, 3 * 2**30) for q in (1, 2, 3, 2**0.5)]
    points = [0.0, -1.0, 1e-12, *(math.nextafter(t, towards) for t in jumps for towards in (0, t, math.inf))]
    expected = pytest.approx([float(f(t)) for t in points], rel=2**-36, abs=0)
    assert [kernel._scalar((t,)) for t in points] == expected
    assert kernel(np.array(points)).tolist() == expected
    assert kernel(np.array([-1e-60, 1e30])).tolist() == [float(f(-1e-60)), pytest.approx(float(f(1e30)))]
    with pytest.raises(qpgen.InputError, match="finite"):
        kernel(np.array([1.0, math.nan]))


@pytest.mark.parametrize("seed", range(12))
def test_random_real_kernels(seed):
    rng = random.Random(seed)
    p = random_polytope(rng, 2, 2)
    f = qpgen.intermediate_sum(p.text, [[], [[1, 2]], [[1, 0], [0, 1]]][seed % 3], "x", real=True, assume="s <= 9")
    kernel = f.compile()
    for point in random_points(rng, 2, 40, real=True):
        s, t = (min(math.nextafter(x, rng.choice([-99, x, 99])), 9.0) if x else 0.0 for x in map(float, point))
        assert kernel._scalar((s, t)) == pytest.approx(float(f(s, t)), rel=2**-36, abs=0), (p.text, s, t)
    assert kernel._scalar((9.5, 0.0)) is None


def test_real_kernels_at_the_ends_of_the_doubles():
    interval = "[t] -> { [x] : 0 <= x <= t }"
    steep = qpgen.count(interval, "t^20", real=True).compile()
    assert steep._scalar((2.0**-100,)) is steep._scalar((1e18,)) is None
    with pytest.raises(OverflowError, match="does not fit in a double"):
        steep(1e18)
    for tiny in (2.0**-100, np.array([1.0, 2.0**-100]), 2.0**-52):  # the last would be subnormal
        with pytest.raises(OverflowError, match="does not fit in a double"):
            steep(tiny)
    tiny = qpgen.count(interval, "exp(-200)", real=True).compile()._scalar
    gc.collect()  # the call outlives its kernel
    assert tiny((1.0,)) == pytest.approx(2 * math.exp(-200), rel=1e-14, abs=0)


def awkward(rng):
    """On a jump, beside one, tiny, huge, or anywhere."""
    x = rng.choice(
        [
            rng.randint(-20, 130) / 10,
            rng.randint(-2, 13),
            rng.randint(1, 60) / rng.choice([3, 6, 7]),
            rng.uniform(-2, 13),
        ]
    )
    x *= rng.choice([1] * 12 + [2.0**-20, 1e3, 1e7, 1e12])
    return math.nextafter(x, rng.choice([-math.inf, x, x, math.inf])) if x else 0.0


def native_values(kernel, points):
    """The batch's own answers, with no help from the exact evaluator."""
    columns, out = list(np.array(points).T.copy()), np.empty(len(points))
    assert feed(kernel._batch, columns, out, out.shape, 1) == 0
    return out.tolist()


@pytest.mark.parametrize("seed", range(24))
def test_every_kind_of_sum_in_every_tier(seed, monkeypatch):
    rng, backend = random.Random(seed), "c" if seed % 8 > 5 else "llvm"
    if seed % 2:
        monkeypatch.setattr(f"qpgen.backends.{backend}.BUDGET", 0)
    p = random_polytope(rng, 2, rng.randint(1, 2))
    weight = rng.choice([None, "x*y", "x^2 - 3*y", "x*y*s", "(x + y)^3"])
    if seed % 3:
        f = qpgen.intermediate_sum(p.text, rng.choice([[[1, 2]], [[1, 0], [0, 1]]]), weight, real=True)
    else:
        f = qpgen.count(p.text, weight, real=True)
    kernel, points = f.compile(backend), [tuple(awkward(rng) for _ in p.params) for _ in range(120)]
    expected = pytest.approx([float(f(*point)) for point in points], rel=2**-36, abs=0)
    assert native_values(kernel, points) == expected, p.text
    assert [kernel._scalar(point) for point in points] == expected


@pytest.mark.parametrize("backend", ["c", "llvm", "numba"])
@pytest.mark.parametrize("budget", [0, 4000])
def test_near_a_zero_of_the_result(backend, budget, monkeypatch):
    monkeypatch.setattr(f"qpgen.backends.{backend}.BUDGET", budget)
    f = qpgen.intermediate_sum(
        "[t] -> { [x, y] : 0 <= x <= t and 0 <= 3y <= t }", [[1, 0]], "(2x - 7)^3 * (y + 1)", real=True
    )
    points = [(7 + sign * 2.0**-k * 1.1,) for k in range(1, 50) for sign in (1, -1)] + [(7.0,)]
    expected = pytest.approx([float(f(*point)) for point in points], rel=2**-36, abs=0)
    assert native_values(f.compile(backend), points) == expected


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
@pytest.mark.parametrize("flag", ["-freciprocal-math", "-funsafe-math-optimizations", "-ffp-contract=fast", "-mno-fma"])
def test_real_kernels_survive_their_hosts_flags(compiler, flag, monkeypatch):
    if not shutil.which(compiler) or (flag == "-mno-fma" and platform.machine() != "x86_64"):
        pytest.skip(f"{compiler} {flag} is not available")
    # Linked with the unsafe flag, a library would make this whole process flush tiny numbers to zero.
    monkeypatch.setenv("CC", f"{compiler} {flag} -nostartfiles")
    steps = qpgen.count("[t] -> { [x] : 0 <= 49x <= t }", real=True).compile("c")
    assert steps(np.array([49.0 * k for k in range(40)])).tolist() == list(range(1, 41))
    assert steps._scalar((math.nan,)) is None
    monkeypatch.setattr("qpgen.backends.c.BUDGET", 0)
    f = qpgen.integrate("[t] -> { [x] : 0 <= x <= t }", "(2x - 7)^5", real=True)
    points = [(7 + 2.0**-k * 1.1,) for k in range(1, 50)]
    assert native_values(f.compile("c"), points) == pytest.approx([float(f(*x)) for x in points], rel=2**-36, abs=0)


@pytest.mark.parametrize("flag", ["-ffast-math", "-ffinite-math-only"])
def test_flags_that_deny_nan_are_refused_for_real_headers_alone(flag, monkeypatch):
    monkeypatch.setenv("CC", f"gcc {flag} -nostartfiles")
    with pytest.raises(qpgen.QpgenError, match="compile it without"):
        qpgen.count("[t] -> { [x] : 0 <= 49x <= t }", real=True).compile("c")
    n = np.arange(3_800_000, 3_810_779, 7)
    cholesky = qpgen.count("[n] -> { [i, j, k] : 0 <= k < j <= i < n }").compile("c")
    assert cholesky(n).tolist() == [math.comb(x + 1, 3) for x in n.tolist()]
