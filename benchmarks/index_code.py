"""A ranking's header inside a user's loop, beside code written by hand; and `points` beside NumPy."""

import ctypes
from functools import partial

import numpy as np
from harness import best_times, compiled, heading, row

import qpgen

# The set, its size, the nest, the offset, and the inverse of the offset.
SHAPES = {
    "triangle": (
        "[i, j] : 0 <= j <= i < n", 500, "UP(i, 0, n - 1) UP(j, 0, i)", "i * (i + 1) / 2 + j",
        "i = sqrt(2.0 * r); i -= i * (i + 1) / 2 > r; j = r - i * (i + 1) / 2;",
    ),
    "tetrahedron": (
        "[h, i, j] : 0 <= j <= i <= h < n", 90, "UP(h, 0, n - 1) UP(i, 0, h) UP(j, 0, i)",
        "h * (h + 1) * (h + 2) / 6 + i * (i + 1) / 2 + j",
        "h = cbrt(6.0 * r); h -= h * (h + 1) * (h + 2) / 6 > r; r -= h * (h + 1) * (h + 2) / 6;"
        "i = sqrt(2.0 * r); i -= i * (i + 1) / 2 > r; j = r - i * (i + 1) / 2;",
    ),
    "every third column": (
        "[i, j] : 0 <= i < n and 0 <= j <= 3i and j mod 3 = 0", 500, "UP(i, 0, n - 1) for (j = 0; j <= 3 * i; j += 3)",
        "i * (i + 1) / 2 + j / 3", "i = sqrt(2.0 * r); i -= i * (i + 1) / 2 > r; j = 3 * (r - i * (i + 1) / 2);",
    ),
}  # fmt: skip
PROGRAM = """
#include <math.h>
#define UP(x, low, high) for (x = low; x <= high; x++)
#define WAY(name, ...) uint32_t name(int64_t n, int64_t size, const uint32_t *a, const int64_t *indices) \\
    {{ int64_t {names}, p[3]; uint32_t s = 0; __VA_ARGS__ return s; }}
#define EACH(...) for (int64_t k = 0; k < size; k++) {{ int64_t r = indices[k]; __VA_ARGS__ __asm__("" : "+r"(s)); }}
WAY(rank_by_hand, {nest} s += a[{offset}];)
WAY(rank, {nest} s += a[f_rank(n, {names})];)
WAY(walk_by_hand, {nest} s += a[i] ^ a[j];)
WAY(walk, F_FOR(n, 0, size, {names}) s += a[i] ^ a[j];)
WAY(point_by_hand, EACH({inverse} s += a[i] ^ a[j];))
WAY(point, EACH(f_point(n, r, p); s += a[p[{depth} - 2]] ^ a[p[{depth} - 1]];))
WAY(unrank, EACH(f_unrank(n, r, p); s += a[p[{depth} - 2]] ^ a[p[{depth} - 1]];))
"""
PAIRS = [("rank", "rank"), ("walk", "walk"), ("point", "point"), ("unrank", "point")]


def ratios(constraints, n, nest, offset, inverse):
    ranking, rng = qpgen.ranking(f"[n] -> {{ {constraints} }}"), np.random.default_rng(0)
    names, size = ranking.variables, ranking.size(n)
    source = PROGRAM.format(names=", ".join(names), depth=len(names), nest=nest, offset=offset, inverse=inverse)
    library = compiled(ranking.emit("c", "f") + source, "-O3", "-fno-math-errno", "-falign-loops=64")
    arrays = rng.integers(0, 2**32, size, np.uint32), rng.integers(0, size, size)
    arguments = [ctypes.c_int64(n), ctypes.c_int64(size), *(ctypes.c_void_p(x.ctypes.data) for x in arrays)]
    for ours, theirs in PAIRS:
        runs = {name: partial(library[name], *arguments) for name in (ours, f"{theirs}_by_hand")}
        assert len({run() for run in runs.values()}) == 1
        generated, by_hand = best_times(runs, 100).values()
        yield generated / by_hand


if __name__ == "__main__":
    heading("In multiples of the hand-written time:", "set", "`rank` in the nest", "`FOR`", "`point`", "`unrank`")
    for name, shape in SHAPES.items():
        row(name, *ratios(*shape))
    heading("Listing a triangle, ms:", "n", "`points`", "`tril_indices`")
    triangle = qpgen.ranking("[n] -> { [i, j] : 0 <= j <= i < n }")
    for n in (300, 1000, 5000):
        runs = {way: partial(way, n) for way in (triangle.points, np.tril_indices)}
        row(n, *(1000 * seconds for seconds in best_times(runs, 10).values()))
