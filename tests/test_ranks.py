"""Ranks against sorted enumeration, in Python and on every backend."""

import itertools
import pickle
import random

import numpy as np
import pytest
from toolchain import run_c, show

import qpgen

BACKENDS = ["c", "llvm", "numba"]


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_strided_union_with_ranks_above_2_to_the_53(backend):
    ranking = qpgen.ranking("[n] -> { [i, j] : 0 <= j <= i < n and j mod 3 = 0; [i, j] : -5 <= i < 2 and j = i + 1 }")
    kernel, rng = ranking.compile(backend), random.Random(0)
    small = sorted({(i, j) for i in range(9) for j in range(0, i + 1, 3)} | {(i, i + 1) for i in range(-5, 2)})
    assert [kernel.unrank(9, index) for index in range(kernel.size(9))] == small
    for n in (2 * 10**9, 7 * 10**9, 2**62):  # the last has more points than int64 can count
        points = [(i := rng.randrange(10**9, min(n, 7 * 10**9)), 3 * rng.randrange(i // 3)) for _ in range(20)]
        ranks = kernel.rank(n, *np.array(points).T)
        assert ranks.tolist() == [ranking.rank(n, point) for point in points]
        assert ranks.min() > 2**53
        assert kernel.unrank(n, ranks).tolist() == [list(point) for point in points]
    for target in (ranking, kernel):
        for call, args in [
            ("rank", (9, 4, 1)),
            ("rank", (9, [0, 4], 1)),
            ("unrank", (9, -1)),
            ("unrank", (9, len(small))),
        ]:
            with pytest.raises(qpgen.InputError):
                getattr(target, call)(*args)
    assert kernel.unrank(2**62, kernel.rank(2**62, 2**61, 3)) == (2**61, 3)


def test_rankings_pickle_and_take_assumptions():
    ranking = pickle.loads(pickle.dumps(qpgen.ranking("[n] -> { [i, j] : 0 <= j <= i < n }", assume="n >= 2")))
    assert ranking.unrank(n=5, index=7) == (3, 1)
    with pytest.raises(qpgen.InputError, match="assumption"):
        ranking.compile().unrank(1, 0)
    with pytest.raises(qpgen.InputError, match="one tuple space"):
        qpgen.ranking("{ A[i] : 0 <= i < 2; B[i] : 0 <= i < 2 }")


SHAPES = {
    "triangle": "0 <= j <= i < n and k = 0",
    "tetrahedron": "0 <= k <= j <= i < n",
    "falling": "0 <= i <= j <= k < n",
    "band": "-3 <= i, j < n and -4 <= i - j <= 2 and 0 <= k < 2",
    "strides": "0 <= i < n and i mod 3 = 1 and 0 <= 3j <= 2i and 0 <= k <= j and (j + k) mod 2 = 0",
}


def points_of(name, n, down):
    inside = {
        "triangle": lambda i, j, k: 0 <= j <= i and k == 0,
        "tetrahedron": lambda i, j, k: 0 <= k <= j <= i,
        "falling": lambda i, j, k: 0 <= i <= j <= k,
        "band": lambda i, j, k: -4 <= i - j <= 2 and 0 <= k < 2,
        "strides": lambda i, j, k: i % 3 == 1 and 0 <= 3 * j <= 2 * i and 0 <= k <= j and (j + k) % 2 == 0,
    }[name]
    points = [p for p in itertools.product(range(-3, n), repeat=3) if inside(*p)]
    return sorted(points, key=lambda p: [-x if name in down else x for name, x in zip("ijk", p, strict=True)])


@pytest.mark.parametrize(("name", "down"), [*((name, "") for name in SHAPES), ("tetrahedron", "ik"), ("strides", "jk")])
def test_unranking_and_successors_in_c(name, down, tmp_path):
    ranking = qpgen.ranking(f"[n] -> {{ [i, j, k] : {SHAPES[name]} }}", descending=list(down))
    points = points_of(name, 14, down)
    assert [ranking.unrank(14, index) for index in range(0, len(points), 9)] == points[::9]
    assert pickle.loads(pickle.dumps(ranking)).rank(14, points[5]) == 5
    main = f"""int64_t p[3], q[3], outsider[3] = {{-9, 0, 0}}, index = 0;
        if (r_unrank(14, 0, p) || r_next(14, outsider) != 2) return 1;
        do {{
            if (r_unrank(14, index++, q) || p[0] != q[0] || p[1] != q[1] || p[2] != q[2]) return 1;
            {show("p[0]", "p[1]", "p[2]")}
        }} while (!r_next(14, p));"""
    assert run_c(tmp_path, {"r.h": ranking.emit("c", "r")}, main) == [str(x) for point in points for x in point]
    kernel, rng = ranking.compile(), np.random.default_rng(0)
    assert kernel.unrank(14, np.arange(len(points))).tolist() == [list(point) for point in points]
    assert ranking.next(14, points[7]) == kernel.next(14, *points[7]) == points[8]
    out = np.zeros((len(points) - 1, 3), int)
    assert kernel.next(14, points[:-1], out=out) is out and out.tolist() == [list(point) for point in points[1:]]
    for n in (1000, 10**6, 10**9, 10**15):
        indices = rng.integers(0, min(ranking.size(n), 2**63 - 1), 300)
        found = kernel.unrank(n, indices)
        assert (kernel.rank(n, found) == indices).all()
        assert tuple(found[0]) == ranking.unrank(n, int(indices[0]))


def test_coordinates_at_the_ends_of_int64():
    kernel = qpgen.ranking("[a] -> { [i] : a - 2 <= i <= a + 2 }").compile()
    assert kernel.unrank(2**63 - 2, np.arange(4)).ravel().tolist() == [2**63 - 4 + i for i in range(4)]
    assert kernel.unrank(1 - 2**63, np.array([1])).item() == -(2**63)
    for a, index in [(2**63 - 2, 4), (1 - 2**63, 0)]:
        with pytest.raises(OverflowError):
            kernel.unrank(a, np.array([index]))


def test_nested_lists_mean_what_numpy_makes_of_them():
    kernel = qpgen.ranking("[n] -> { [i, j] : 0 <= i, j < n }").compile()
    for points in ([(0, 1), (2, 3)], ((0, 1), (2, 3)), [[0, 1], [2, 3]], np.array([(0, 1), (2, 3)])):
        assert kernel.rank(5, points).tolist() == [1, 13]
    rows, columns = np.array([0, 2]), np.array([1, 3])
    assert kernel.rank(5, rows, columns).tolist() == kernel.rank(5, (rows, columns)).tolist() == [1, 13]
    line = qpgen.ranking("[n] -> { [i] : 2 <= i < n }").compile()
    n, indices = np.array([7, 8, 9]), np.array([0, 1, 2])
    assert line.rank(n, line.unrank(n, indices)).tolist() == line.rank(n, indices + 2).tolist() == [0, 1, 2]


def test_the_next_point_needs_no_rank_that_fits():
    kernel = qpgen.ranking("[n] -> { [i, j] : 0 <= j <= i < n }").compile()
    assert kernel.next(2**40, np.array([[2**39, 5], [2**39, 2**39]])).tolist() == [[2**39, 6], [2**39 + 1, 0]]
