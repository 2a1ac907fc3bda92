"""Calling kernels from Python, on numbers and on arrays."""

import math
import pickle
import random
import tracemalloc

import numpy as np
import pytest

import qpgen

BACKENDS = ["c", "llvm", "numba"]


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


def random_view(rng, shape):
    """An array that broadcasts to the shape, of any integer type and layout."""
    shape = [rng.choice([size, size, 1]) for size in shape[rng.randint(0, len(shape)) :]]
    steps, order = [rng.choice([1, 1, 2, -1, 11]) for _ in shape], rng.choice("CF")
    whole = np.random.default_rng(rng.getrandbits(30)).integers(
        0, 100, [a * abs(b) for a, b in zip(shape, steps, strict=True)]
    )
    array = np.array(whole, rng.choice(["i1", "u1", "i2", "u4", "i4", "i8", "i8", "u8", "?"]), order=order)
    return array[(*(slice(None, None, step) for step in steps), ...)]


def test_random_layouts_and_outputs():
    kernel, rng = (
        qpgen.count("[n, m] -> { [i, j] : 0 <= i < n and 0 <= j <= m }").compile(threads=np.int64(2)),
        random.Random(0),
    )
    for _ in range(60):
        shape = rng.choice([(3000,), (7, 300), (50, 3, 2), (1,), ()])
        n, m = random_view(rng, shape), random_view(rng, shape)
        out = rng.choice([np.zeros(shape, int), np.zeros((*shape, 2), int)[..., 1], np.zeros(shape[::-1], int).T])
        assert kernel(n, m, out=out) is out
        assert (out == n.astype(int) * (m.astype(int) + 1)).all()
    packed = np.array([(1, 5), (2, 7)], "i1,i8")
    assert kernel(packed["f1"], packed["f0"]).tolist() == [10, 21]


def test_an_output_may_overlap_the_inputs(cholesky):
    a = np.arange(3000)
    cholesky(a[:-1], 0, out=a[1:])
    assert a[1:].tolist() == [math.comb(n + 1, 3) for n in range(2999)]
    for out in (np.zeros(3, np.int32), [0, 0, 0], np.zeros(2, int), np.broadcast_to(0, 3)):
        with pytest.raises(qpgen.InputError, match=r"out|broadcast"):
            cholesky(np.arange(3), 0, out=out)
    assert qpgen.count("[out] -> { [i] : 0 <= i < out }").compile()(out=[4]).tolist() == [4]


def test_arrays_are_not_copied_whole():
    kernel, rows = qpgen.count("[n, m] -> { [i] : n <= i < m }").compile(threads=1), 10**6
    matrix, out = np.ones((rows, 2), np.int32), np.empty(rows, int)
    kernel(matrix[:, 0], 9, out=out)
    tracemalloc.start()
    kernel(matrix[:, 0], 9, out=out)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (peak < rows // 10, set(out.tolist())) == (True, {8})


def test_rational_values_as_floats():
    f = qpgen.integrate("[n] -> { [x, y] : 0 <= 3y <= x <= n }", "x*y")
    kernel, n = f.compile(), np.array([-1, 0, 1, 7, 10**6, 2**40, 2**62])
    for points in (n[:4], n[:6], n):
        expected = pytest.approx([float(f(x)) for x in points.tolist()], rel=2**-36, abs=0)
        assert kernel.floats(points).tolist() == expected
        assert kernel(points, out=np.empty(len(points))).tolist() == expected
    with pytest.raises(qpgen.InputError, match="fractions"):
        kernel(n[:4], out=np.empty(4, int))


def test_nothing_is_rounded_and_numpy_scalars_are_numbers():
    text = "[t] -> { [x] : 0 <= x <= t }"
    with pytest.raises(OverflowError, match="double"):
        qpgen.count(text, real=True).compile()([2**53 + 1, 0.5])
    f = qpgen.count(text)
    assert f(np.True_) == f.compile()(np.True_) == 2
    assert qpgen.ranking(text).compile().size(np.uint64(2**63)) == 2**63 + 1


def test_numba_calls_on_both_sides_of_the_fast_range():
    kernel = qpgen.count("[n] -> { [i, j] : 0 <= j <= i < n }").compile("numba")
    assert [kernel(n) for n in (10, 2**32 - 1, 2**32, 10)] == [n * (n + 1) // 2 for n in (10, 2**32 - 1, 2**32, 10)]


def test_a_mask_inside_a_list_is_not_dropped():
    kernel, masked = qpgen.count("[n] -> { [i] : 0 <= i < n }").compile(), np.ma.array([1, 2], mask=[0, 1])
    for given in ([masked], [[masked, masked]], (1, np.ma.masked)):
        with pytest.raises(qpgen.InputError, match="masked"):
            kernel(given)
    assert kernel([np.ma.array([1, 2])]).tolist() == [[1, 2]]
