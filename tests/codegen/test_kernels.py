"""Compiled kernels against enumeration and exact evaluation, on every backend."""

import gc
import itertools
import math
import pickle
import random
from fractions import Fraction

import numba
import numpy as np
import pytest
from truth import random_points, random_polytope, random_set

import qpgen
from qpgen.backends.registry import backend_named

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
        assert kernel.numerators(*(np.full(37, x) for x in point)).tolist() == [expected] * 37, point


@pytest.mark.parametrize(("backend", "seed"), CASES)
def test_random_sets_match_enumeration(backend, seed):
    rng = random.Random(f"{backend}{seed}")
    s = random_set(rng, dimension=rng.randint(1, 2), parameters=rng.randint(1, 2))
    f = qpgen.count(s.text)
    kernel, points = f.compile(backend), random_points(rng, len(s.params), 30)
    expected = [len(s.points(point)) for point in points]
    assert [kernel._scalar(point) for point in points] == expected, s.text
    assert kernel(*np.array(points).T).tolist() == expected
    assert_native_values(f, kernel, [[rng.choice(EDGES) for _ in s.params] for _ in range(30)])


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
    monkeypatch.setattr(backend_named(backend), "BUDGET", 0)
    f = qpgen.count("[s, t] -> { [x, y, z] : x, y, z >= 0 and 101x + 577y + 1009z <= s and 7x + 9000000000y <= t }")
    assert "table-driven" in f.emit(backend)
    assert_native_values(
        f, f.compile(backend), itertools.product([-1, 0, 5000, 10**6, 10**9, 2**40, 2**63 - 1], repeat=2)
    )


@pytest.fixture(scope="module", params=BACKENDS)
def cholesky(request):
    return qpgen.count("[n, m] -> { [i, j, k] : m <= k < j <= i < n }").compile(request.param)


def test_the_edge_of_int64(cholesky):
    assert cholesky(np.array([3_810_778]), 0).tolist() == [math.comb(3_810_779, 3)]
    assert cholesky(3_810_779, 0) == math.comb(3_810_780, 3) > 2**63
    assert cholesky(np.array([2**63 - 1]), 2**63 - 5).tolist() == [10]
    assert cholesky(10**30, 0) == math.comb(10**30 + 1, 3)
    with pytest.raises(OverflowError, match="3810779"):
        cholesky(np.array([1, 3_810_779]), 0)


def test_arrays_of_any_integer_type_and_layout(cholesky):
    expected = np.array([math.comb(n + 1, 3) for n in range(100)])
    for dtype in ("i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", ">i8", object):
        assert (cholesky(np.arange(100).astype(dtype), 0) == expected).all()
    grid = np.arange(100).reshape(10, 10)
    assert (cholesky(grid.T[::2, ::-1], m=np.int8(0)) == expected[grid.T[::2, ::-1]]).all()
    assert cholesky(np.arange(4)[:, None], [0, 1]).tolist() == [[0, 0], [0, 0], [1, 0], [4, 1]]
    assert cholesky(np.empty((0, 3), int), 0).shape == (0, 3)
    assert cholesky([], []).dtype == np.int64
    assert cholesky(np.int32(4), True) == 4
    with pytest.raises(OverflowError):
        cholesky(np.array([2**63], "u8"), 0)
    with pytest.raises(OverflowError):
        cholesky([2**63, -1], 0)


def test_floats_are_refused(cholesky):
    for value in (np.array([1.0]), 2.0, [1.5], np.float32(3), "7", np.array(["7"]), None):
        with pytest.raises(TypeError, match="integer"):
            cholesky(value, 0)
    with pytest.raises(qpgen.InputError, match="broadcast"):
        cholesky([1, 2], [1, 2, 3])


def test_threads_and_pickling():
    f = qpgen.count("[n] -> { [i, j] : 0 <= j <= i < n }")
    n, kernel = np.arange(1_000_003), pickle.loads(pickle.dumps(f.compile(threads=3)))
    assert (kernel(n) == n * (n + 1) // 2).all()
    n[-1] = 2**40
    with pytest.raises(OverflowError):
        kernel(n)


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
    assert kernel(np.array([-5e-324, 1e30])).tolist() == [float(f(-5e-324)), pytest.approx(float(f(1e30)))]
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


def test_the_numba_module_stands_alone():
    source = qpgen.count("[lambda, np] -> { [i] : lambda <= 2i < np }").emit("numba", "steps")
    assert "import qpgen" not in source
    module = {}
    exec(source, module)
    steps, checked = module["steps"], module["steps_checked"]

    @numba.njit
    def total(n):
        return sum([steps(-k, k) + checked(-k, k)[1] for k in range(n)])

    assert total(10) == 2 * 45
    assert checked(0, np.uint64(2**63)) == (1, 0)
    batch, ones = module["steps_batch"], np.ones(1, np.int64)
    for call, *arguments in [
        (steps, 0.5, 2),
        (batch, ones, ones.astype(np.uint64), ones),
        (batch, ones, ones, np.ones(1, np.int32)),
    ]:
        with pytest.raises(numba.TypingError, match="expected an"):
            call(*arguments)
    with pytest.raises(ValueError, match="length"):
        module["steps_batch"](np.arange(3), np.arange(3), np.empty(2, np.int64))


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
            for name in ["", "2f", "int", "lambda", "a b", "f*/", "_f", "é", "abs", "llabs", "fmaf", "std", None]
        ),
        {"backend": "fortran"},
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


def test_real_kernels_at_the_ends_of_the_doubles():
    interval = "[t] -> { [x] : 0 <= x <= t }"
    steep = qpgen.count(interval, "t^20", real=True).compile()
    assert steep._scalar((2.0**-100,)) is steep._scalar((1e18,)) is None
    with pytest.raises(OverflowError, match="does not fit in a double"):
        steep(1e18)
    tiny = qpgen.count(interval, "exp(-200)", real=True).compile()._scalar
    gc.collect()  # the call outlives its kernel
    assert tiny((1.0,)) == pytest.approx(2 * math.exp(-200), rel=1e-14, abs=0)
