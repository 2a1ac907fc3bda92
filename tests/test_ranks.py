"""Ranks against sorted enumeration, in Python and on every backend."""

import pickle
import random

import numpy as np
import pytest
from truth import random_points, random_set

import qpgen

BACKENDS = ["c", "llvm", "numba"]


@pytest.mark.parametrize("seed", range(20))
def test_random_sets(seed):
    rng = random.Random(seed)
    s = random_set(rng, dimension=rng.randint(1, 2), parameters=1)
    ranking = qpgen.ranking(s.text)
    kernel = ranking.compile("llvm") if seed < 8 else None
    for values in random_points(rng, 1, 2):
        points = s.points(values)
        assert ranking.size(*values) == len(points)
        for index in rng.sample(range(len(points)), min(len(points), 8)):
            assert ranking.rank(*values, *points[index]) == index
            assert ranking.unrank(*values, index) == points[index]
        if kernel and points:
            assert kernel.unrank(*values, np.arange(len(points))).tolist() == [list(p) for p in points]
            assert kernel.rank(
                *values, np.array(points).squeeze(1) if len(points[0]) == 1 else np.array(points)
            ).tolist() == list(range(len(points)))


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
