"""One result with a symbolic size T, beside deriving again for each size in qpgen and in barvinok."""

import re
import time
from functools import partial

import numpy as np
from harness import ask_barvinok, best_times, heading, row

import qpgen

SETS = {
    "tiles of a trapezoid": "[n, m, T] -> { [a, b] : exists i, j : 0 <= j <= i < n and j < m and "
    "T*a <= i < T*a + T and T*b <= j < T*b + T }",
    "loads with a halo": "[n, m, T] -> { [a, i] : T >= 1 and 0 <= T*a < n and T*a - 2 <= i < T*a + T + 2 and "
    "0 <= i < m }",
    "blocks of a sliding window": "[n, m, T] -> { [q, k] : T >= 1 and exists i, j : 0 <= j <= i < n and i - j < m and "
    "q = floor(i/T) and k = floor(j/T) }",
    "block-cyclic rows": "[n, m, T] -> { [i, j] : T >= 1 and 0 <= i < n and 0 <= j < m and floor(i/T) mod 4 = 1 }",
}
SLOPE = "[n, a, m] -> { [i, j] : m >= 1 and 0 <= i < n and 0 <= m*j <= a*i }"
POINT, SIZES, ROWS = (5000, 3000), range(2, 258), 1 << 16
SAMPLE = SIZES[::32]
"""Deriving again is timed on these sizes, and scaled to all of them."""


def with_size(text, size):
    return re.sub(r"\bT\b", str(size), text.replace(", T]", "]"))


def searches(name, text):
    start = time.perf_counter()
    f = qpgen.count(text)
    derived = time.perf_counter()
    f(*POINT, np.array(SIZES))
    called = time.perf_counter()
    values = [qpgen.count(with_size(text, size))(*POINT) for size in SAMPLE]
    again = time.perf_counter() - called
    answers = [ask_barvinok("derive", with_size(text, size), POINT) for size in SAMPLE]
    assert values == [f(*POINT, size) for size in SAMPLE] == [int(value) for _, value in answers]
    scale = 1000 * len(SIZES) / len(SAMPLE)
    peer = sum(seconds for seconds, _ in answers)
    row(name, 1000 * (derived - start), 1000 * (called - derived), scale * again, scale * peer)
    return f.compile(threads=1)


def batches(name, text, kernel):
    rng, fixed = np.random.default_rng(0), qpgen.count(with_size(text, 32)).compile(threads=1)
    n, m, sizes = (rng.integers(1, high, ROWS) for high in (100_000, 100_000, 1000))
    assert (kernel(n, m, 32) == fixed(n, m)).all()
    runs = [partial(fixed, n, m), partial(kernel, n, m, 32), partial(kernel, n, m, sizes)]
    row(name, *(1e9 * seconds / ROWS for seconds in best_times(dict(enumerate(runs)), 50).values()))


if __name__ == "__main__":
    columns = "derive once", "call with all sizes", "qpgen for each size", "barvinok for each size"
    heading(f"Milliseconds for {len(SIZES)} sizes", "set", *columns)
    kernels = {name: searches(name, text) for name, text in SETS.items()}
    heading("Nanoseconds a value", "set", "derived for T = 32", "T = 32 at run time", "a different T in each row")
    for name, text in SETS.items():
        batches(name, text, kernels[name])
    heading("Floor sums, nanoseconds a value", "set", "sizes up to 1,000")
    run = partial(qpgen.count(SLOPE).compile(threads=1), *np.random.default_rng(0).integers(1, 1001, (3, ROWS)))
    row("points under a line", 1e9 * best_times({0: run}, 20)[0] / ROWS)
