"""Picks the tile sizes of C = A·B with the least memory traffic under a cache budget, from a million candidates.

C is n by m, and is computed one T by U tile at a time. That tile stays in the cache while its rows of A and its columns
of B stream past, DEPTH entries at a time. Both counts are derived once, with T and U as parameters.
"""

import time

import numpy as np

import qpgen

N, M, P, DEPTH, BUDGET = 1500, 1000, 800, 16, 32_768
TILE = "T*a <= i < T*a + T and U*b <= j < U*b + U and 0 <= i < n and 0 <= j < m and 0 <= k < p"
LOADS = f"""[n, m, p, T, U] -> {{
    A[a, b, i, k] : exists j : {TILE};
    B[a, b, k, j] : exists i : {TILE};
    C[a, b, i, j] : exists k : {TILE} }}"""
RESIDENT = f"""[n, m, T, U] -> {{
    A[i, k] : 0 <= i < T, n and 0 <= k < {DEPTH};
    B[k, j] : 0 <= j < U, m and 0 <= k < {DEPTH};
    C[i, j] : 0 <= i < T, n and 0 <= j < U, m }}"""


def by_walking(rows, columns):
    tiles = ((min(rows, N - i), min(columns, M - j)) for i in range(0, N, rows) for j in range(0, M, columns))
    return sum(height * P + P * width + height * width for height, width in tiles)


loads = qpgen.count(LOADS)
print(loads)
traffic, footprint = loads.compile(), qpgen.count(RESIDENT).compile()

rows, columns = (grid.ravel() for grid in np.mgrid[1:1001, 1:1001])
traffic(N, M, P, rows, columns), footprint(N, M, rows, columns)  # the first batch compiles the loops
start = time.perf_counter()
costs = np.where(footprint(N, M, rows, columns) <= BUDGET, traffic(N, M, P, rows, columns), np.iinfo(np.int64).max)
best = costs.argmin()
elapsed = time.perf_counter() - start

T, U = int(rows[best]), int(columns[best])
assert costs[best] == by_walking(T, U)
print(f"{len(costs):,} tilings in {1000 * elapsed:.0f} ms: {T} x {U} loads {costs[best]:,} entries")
print(f"128 x 128 would load {traffic(N, M, P, 128, 128):,}")
