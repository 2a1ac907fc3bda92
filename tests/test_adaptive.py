"""Results called with arrays, and kernels that are built as their calls need."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest

import qpgen
from qpgen import adaptive, compiler

CLIPPED = "[n, m] -> { [i, j] : 0 <= j <= i < n and j < m }"


def clipped(n, m):
    width = np.clip(np.minimum(n, m), 0, None)
    return width * n - width * (width - 1) // 2


@pytest.fixture
def built(monkeypatch):
    """The suffix of each part of a kernel that is compiled."""
    found, build = [], compiler.Parts.built
    monkeypatch.setattr(compiler.Parts, "built", lambda self, *args: found.append(args[0]) or build(self, *args))
    return found


def test_a_kernel_is_built_once_the_work_has_earned_it(built, monkeypatch):
    monkeypatch.setattr(adaptive, "LEAST_KERNEL_SETUP", 0)
    f, n = qpgen.count(CLIPPED), np.arange(-5, 50_000)
    assert f([1, 2, 3], [[1], [2]]).tolist() == [[1, 2, 3], [1, 3, 5]]
    assert (f(n, 77) == clipped(n, 77)).all() and not built
    for m in range(40):
        assert (f(n, m) == clipped(n, m)).all()
    assert built == ["batch"]
    assert pickle.loads(pickle.dumps(f))(n[-1:], 1).tolist() == [49_999]


@pytest.mark.parametrize("rows", [3, 3000])
def test_arrays_give_the_types_and_errors_of_kernels(rows):
    f, n = qpgen.count(CLIPPED, assume="m >= 0"), np.arange(rows, dtype=np.int16)
    assert (f(n, 200).dtype, f(n[:0], 1).shape) == (np.int64, (0,))
    assert f(n, m=2, out=(out := np.empty(rows))) is out and out[2] == 3
    with pytest.raises(OverflowError, match="int64"):
        f(np.append(n, 2**62), 5)
    with pytest.raises(qpgen.InputError, match="assumption"):
        f(n, n - 1)
    with pytest.raises(TypeError, match="nothing is rounded"):
        f(n / 2, 1)
    assert qpgen.integrate("[n] -> { [x] : 0 <= x <= n }", "x")(n)[1] == Fraction(1, 2)
    assert qpgen.count(CLIPPED, real=True)(n[:300] + 0.5, 1.0)[2] == 3.0


def test_threads_share_a_kernel_while_it_grows(built):
    kernel, n = qpgen.count(CLIPPED).compile(), np.arange(1000)
    assert not built

    def is_right(scale):
        return (kernel(n * scale, 50) == clipped(n * scale, 50)).all() and kernel(scale, 1) == max(scale, 0)

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(is_right, [1, 2**20, -3, 2**45] * 3))
    assert built.count("checked") <= 2


def test_a_kernel_survives_an_interrupted_build(monkeypatch):
    kernel = qpgen.count(CLIPPED).compile()

    def interrupt(text):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("qpgen.backends.targets.jit", interrupt)
        kernel(np.arange(4), 2)
    assert kernel(np.arange(4), 2).tolist() == [0, 1, 3, 5]


@pytest.mark.parametrize("backend", ["c", "llvm", "numba"])
def test_floor_sums_are_exact_or_overflow(backend):
    f = qpgen.count("[n, a, b, m] -> { [i, j] : m >= 1 and 0 <= i < n and 0 < m*j <= a*i + b }")
    kernel, rng = f.compile(backend), np.random.default_rng(0)
    small = rng.integers(-9, 40, (4, 200))
    expected = [sum(max((a * i + b) // m, 0) for i in range(n)) if m > 0 else 0 for n, a, b, m in small.T.tolist()]
    assert kernel(*small).tolist() == expected
    large = rng.integers(-(2**61), 2**63, (60, 4)) >> rng.integers(0, 63, (60, 4))
    for row in large.tolist() if backend != "numba" else ():  # its wider tiers take long to compile
        if abs(value := f(*row)) < 2**63:
            assert kernel(*np.array([row]).T).item() == value, row
        else:
            with pytest.raises(OverflowError):
                kernel(*np.array([row]).T)


@pytest.mark.parametrize("weight", ["((a*i + b) mod m)^2", "floor((a*i + b)/m)^2 - i*floor((a*i + b)/m)"])
def test_floor_sums_of_degree_two_beyond_plain_words(weight):
    f = qpgen.count("[n, a, b, m] -> { [i] : m >= 1 and 0 <= i < n }", weight)
    rng = np.random.default_rng(1)
    rows = (rng.integers(-(2**38), 2**40, (600, 4)) >> rng.integers(5, 40, (600, 4))).tolist()
    values, kernel = {tuple(row): f(*row) for row in rows}, f.compile()
    fitting = {row: value for row, value in values.items() if abs(value) < 2**63}
    assert kernel(*np.array(list(fitting)).T).tolist() == list(fitting.values())
    for row in values.keys() - fitting.keys():
        with pytest.raises(OverflowError):
            kernel(*np.array([row]).T)
