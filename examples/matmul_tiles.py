"""Picks the tile sizes of C = A·B with the least memory traffic under a cache budget, from a million candidates.

C is n by m, and is computed one T by U tile at a time. That tile stays in the cache while its rows of A and its columns
of B stream past, DEPTH entries at a time. A causal C, as in attention, needs only the entries with j <= i, so the tiles
above its diagonal are skipped. Each count is derived once, with T and U as parameters.
"""

import time

import numpy as np

import qpgen

N, M, P, DEPTH, BUDGET = 1500, 1000, 800, 16, 32_768
TILE = "T*a <= i < T*a + T and U*b <= j < U*b + U and 0 <= i < n and 0 <= j < m and 0 <= k < p"
MEETS_THE_TRIANGLE = "U*b < T*a + T and U*b < n"
LOADS = """[n, m, p, T, U] -> {{
    A[a, b, i, k] : exists j : {0};
    B[a, b, k, j] : exists i : {0};
    C[a, b, i, j] : exists k : {0} }}"""
RESIDENT = f"""[n, m, T, U] -> {{
    A[i, k] : 0 <= i < T, n and 0 <= k < {DEPTH};
    B[k, j] : 0 <= j < U, m and 0 <= k < {DEPTH};
    C[i, j] : 0 <= i < T, n and 0 <= j < U, m }}"""


def by_walking(rows, columns, causal):
    total = 0
    for i in range(0, N, rows):
        height = min(rows, N - i)
        for j in range(0, min(M, i + height) if causal else M, columns):
            width = min(columns, M - j)
            total += height * P + P * width + height * width
    return total


rows, columns = (grid.ravel() for grid in np.mgrid[1:1001, 1:1001])
footprint = qpgen.count(RESIDENT).compile()
for name, tile in (("dense", TILE), ("causal", f"{TILE} and {MEETS_THE_TRIANGLE}")):
    traffic = qpgen.count(LOADS.format(tile)).compile()
    traffic(N, M, P, rows, columns), footprint(N, M, rows, columns)  # the first batch compiles the loops
    start = time.perf_counter()
    fits = footprint(N, M, rows, columns) <= BUDGET
    costs = np.where(fits, traffic(N, M, P, rows, columns), np.iinfo(np.int64).max)
    best = costs.argmin()
    elapsed = time.perf_counter() - start

    T, U = int(rows[best]), int(columns[best])
    assert costs[best] == by_walking(T, U, name == "causal")
    print(f"{name}: of {len(costs):,} tilings, in {1000 * elapsed:.0f} ms, {T} x {U} loads {costs[best]:,} entries")
    print(f"  128 x 128 would load {traffic(N, M, P, 128, 128):,}")
