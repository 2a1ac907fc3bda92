"""What the soak test does not draw: the loop macro's rules, short headers, walks in Numba, lists and samples."""

import importlib
import itertools
import math
import os
import random
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest
from soak.rankings import in_a_header, in_an_array_module, walk_by_runs
from toolchain import SANITIZED, STRICT, run_c, show

import qpgen

TRIANGLE = "[n] -> { [i, j] : 0 <= j <= i < n }"
HARMONICS = "[L, P] -> { [l, p, m] : 0 <= l <= L and -min(l, P) <= p <= min(l, P) and abs(p) <= m <= l }"


@pytest.fixture(scope="module")
def triangle():
    return qpgen.ranking(TRIANGLE).emit("c", "tri", functions=["fast"])


def test_the_fast_header_is_short_and_reads_as_the_formula(triangle):
    assert triangle.count("\n") <= 90
    assert "ui * (ui + 1) / 2 + uj" in triangle
    assert "tri_rank(n, i, j) = i*(i + 1)/2 + j" in triangle


def test_the_opening_comment_shows_the_users_loop():
    loop = "for (int i = 0; i < n; i++)\n  for (int j = 0; j < i; j++) s(i, j);"
    assert "for (int j = 0; j < i; j++)" in qpgen.ranking(loop).emit("c", functions=["fast"])


@pytest.mark.parametrize("command", [SANITIZED, ("clang++", "-x", "c++", "-O2", "-Wshadow", *STRICT)])
def test_the_loop_macro_acts_as_one_loop(triangle, command, tmp_path):
    main = f"""int64_t n = 4, first = 2, last = 8, pairs = 0, seen = 0;
        TRI_FOR(n++, first++, last++, i, j) {{ if (j == 1) continue; {show("10 * i + j")} }}
        TRI_FOR(9, 0, 45, i, j) {{ if (i == 2 && j == 2) break; seen++; }}
        TRI_FOR(3, 0, 6, i, j) TRI_FOR(i + 1, 0, tri_size(i + 1), a, b) pairs += 1 + 0 * (a + b + j);
        TRI_FOR(9, 5, 5, i, j) return 1;
        TRI_FOR(9, 5, 2, i, j) return 1;
        if (n) TRI_FOR(9, 0, 1, i, j) pairs += i + j; else return 1;
        {show("n + first + last", "seen", "pairs")}"""
    command = (*command, "-Wno-dangling-else")
    assert list(map(int, run_c(tmp_path, {"tri.h": triangle}, main, command))) == [20, 22, 30, 17, 5, 25]


@pytest.mark.parametrize("backend", ["c", "numba"])
def test_fast_functions_are_not_table_driven_for_the_rest_of_their_module(backend):
    names = [f"x{k}" for k in range(7)]
    monomials = f"[d] -> {{ [{', '.join(names)}] : {', '.join(names)} >= 0 and {' + '.join(names)} = d }}"
    for text in (HARMONICS, monomials):
        assert "table-driven" not in qpgen.ranking(text).emit(backend, "f").partition("f_rank is")[2][:40]


@pytest.mark.parametrize(
    ("params", "condition", "holds"),
    [
        ("n", "(i + j) mod 2 = 0", lambda n, i, j: (i + j) % 2 == 0),
        ("n, m", "(2i + j) mod 5 = 1 and j < m", lambda n, m, i, j: (2 * i + j) % 5 == 1 and j < m),
        ("n", "i <= j and (j - i) mod 3 = 1", lambda n, i, j: i <= j and (j - i) % 3 == 1),
        ("n, a, b", "-a <= i - j <= b", lambda n, a, b, i, j: -a <= i - j <= b),
    ],
)
def test_boards_strides_and_bands_are_inverted_without_bisection(params, condition, holds):
    ranking, rng = qpgen.ranking(f"[{params}] -> {{ [i, j] : 0 <= i, j < n and {condition} }}"), random.Random(1)
    assert "middle" not in ranking.emit("c", functions=["fast"])
    rows = [[n, *(rng.randint(-2, n) for _ in ranking.params[1:])] for n in range(14)]
    known = [(row, [p for p in itertools.product(range(row[0]), repeat=2) if holds(*row, *p)]) for row in rows]
    for way in (in_a_header, in_an_array_module):
        way(rng, ranking, known)


@pytest.mark.parametrize("n", [1, 2, 7])
def test_a_long_row_after_rows_that_shrink_to_nothing(n):
    ranking = qpgen.ranking("[n] -> { [i, j] : 0 <= i <= n and 0 <= j < n and (j >= i or i = n) }")
    points = [(i, j) for i in range(n + 1) for j in range(n) if j >= i or i == n]
    in_an_array_module(random.Random(0), ranking, [([n], points)])


def test_a_rank_tests_no_wall_beyond_the_end_of_its_row():
    header = qpgen.ranking("[n] -> { [i, j] : 0 <= i < n and 0 <= 4j <= 3i and (i + j) mod 2 = 0 }").emit("c", "f")
    assert "?" not in header.partition(" f_rank(int64_t")[2].partition("}")[0]


def test_numba_walks_by_runs_and_caches_on_disk(tmp_path, monkeypatch):
    ranking = qpgen.ranking("[n] -> { [i, j] : 0 <= j <= i < n and j mod 3 = 1 }", descending=["j"])
    (tmp_path / "strided.py").write_text(ranking.emit("numba", "f", functions=["fast"]))
    monkeypatch.syspath_prepend(tmp_path)
    module, points = (
        importlib.import_module("strided"),
        [(i, j) for i in range(12) for j in range(i, 0, -1) if j % 3 == 1],
    )
    functions = module.f_point, module.f_run, module.f_next_run, module.F_STEP
    assert walk_by_runs(*functions, [12], 3, len(points) - 3, np.zeros(2, np.int64)) == points[3:]
    assert module.f_size(12) == len(points)
    script = "from strided import f_size; print(f_size(12), len(f_size.stats.cache_hits))"
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=os.environ, text=True)
    assert output.split() == [str(len(points)), "1"]


def test_points_lists_a_set():
    assert (qpgen.ranking(TRIANGLE).points(300) == np.transpose(np.tril_indices(300))).all()
    expected = [
        (degree, p, m)
        for degree, p, m in itertools.product(range(21), range(-9, 10), range(21))
        if abs(p) <= m <= degree
    ]
    assert list(map(tuple, qpgen.ranking(HARMONICS).points(L=20, P=9).tolist())) == expected
    assert qpgen.ranking(TRIANGLE).points(-1).shape == (0, 2)
    with pytest.raises(qpgen.LimitError, match="memory"):
        qpgen.ranking(TRIANGLE).points(10**9)


def test_samples_are_uniform_at_any_size():
    ranking = qpgen.ranking(TRIANGLE)
    counts = Counter(map(tuple, ranking.sample(4, size=10_000, rng=0).tolist()))
    assert len(counts) == 10 and all(abs(count - 1000) < 5 * math.sqrt(900) for count in counts.values())
    large = ranking.sample(10**30, size=300, rng=1)
    assert all(0 <= j <= i < 10**30 for i, j in large)
    assert 0.6 < sum(large[:, 0]) / 300 / 10**30 < 0.73
    assert any(j % 2 for _, j in large)
    assert ranking.sample(10**30, rng=1) == tuple(large[0])
    with pytest.raises(qpgen.InputError, match="no points"):
        ranking.sample(0)
