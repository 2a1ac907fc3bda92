"""What the benchmarks run."""

import itertools
import random

import qpgen

# Name, set, and the range of each parameter.
KERNELS = [
    ("lu-update", "[n] -> { [k, i, j] : 0 <= k < i < n and k < j < n }", [(1, 50_000)]),
    ("trapezoid", "[n, m] -> { [i, j] : 0 <= i < n and 0 <= 2j <= i and j < m }", [(1, 4000), (1, 2000)]),
    (
        "convolution-taps",
        "[n, k, p] -> { [o, t] : 0 <= t < k and 0 <= 2o <= n + 2p - k and 0 <= 2o + t - p < n }",
        [(1, 1000), (1, 64), (0, 32)],
    ),
    (
        "cache-lines",
        "[n, m] -> { [i, c] : 0 <= i < n and exists j : 0 <= j <= i and j < m and 8c <= j < 8c + 8 }",
        [(1, 3000), (1, 3000)],
    ),
    (
        "diamond-tile",
        "[t, n, a] -> { [s, i] : 0 <= s < t and 0 <= i < n and 64a <= s + i < 64a + 64 and -32 <= i - s < 32 }",
        [(1, 200), (1, 200), (0, 4)],
    ),
    (
        "clipped-cube",
        "[a, b, c, s] -> { [x, y, z] : 0 <= x <= a and 0 <= y <= b and 0 <= z <= c and x + y + z <= s }",
        [(0, 500), (0, 500), (0, 500), (0, 1200)],
    ),
    ("stamps", "[s] -> { [a, b, c, d] : a, b, c, d >= 0 and 2a + 3b + 7c + 12d = s }", [(0, 30_000)]),
    ("triangles", "[p] -> { [a, b, c] : 1 <= a <= b <= c < a + b and a + b + c <= p }", [(1, 100_000)]),
    (
        "two-by-three-tables",
        "[r, a, b, c] -> { [x, y, z] : 0 <= x <= a and 0 <= y <= b and 0 <= z <= c and x + y + z = r }",
        [(0, 4000), (0, 2000), (0, 2000), (0, 2000)],
    ),
    (
        "two-budgets",
        "[s, t] -> { [x, y, z] : x, y, z >= 0 and x + 2y + 3z <= s and 3x + y + z <= t }",
        [(0, 3000), (0, 3000)],
    ),
]


def _cache_conflicts(row, line, lines):
    """Elements of a matrix with this row length that share a cache set with the address p."""
    way = line * lines
    return (
        f"[p] -> {{ [i, j, s, u, v] : 0 <= i, j < {row} and 0 <= s < {lines} and u < v and "
        f"0 <= 8*({row}i + j) - {way}u - {line}s < {line} and 0 <= p + 8j - {way}v - {line}s < {line} }}"
    )


def _names(size):
    return [f"x{i}" for i in range(size)]


def _linear(row):
    return " + ".join(f"{a}*{x}" for a, x in zip(row, _names(len(row)), strict=True))


def knapsack(dimension, size, parameters=1):
    """x >= 0 under one budget for each parameter, with seeded coefficients from `size` to 10 · `size`."""
    rng, names, params = random.Random(dimension), ", ".join(_names(dimension)), [f"b{i}" for i in range(parameters)]
    rows = (f"{_linear([int(rng.uniform(1, 10) * size) for _ in range(dimension)])} <= {b}" for b in params)
    return f"[{', '.join(params)}] -> {{ [{names}] : {names} >= 0 and {' and '.join(rows)} }}"


def _cut_box(dimension, cuts, size):
    rng = random.Random(cuts)
    rows = (f"{_linear([rng.randint(-size, size) for _ in range(dimension)])} <= {9 * size}" for _ in range(cuts))
    names = ", ".join(_names(dimension))
    return f"{{ [{names}] : -20 <= {names} <= 20 and {' and '.join(rows)} }}"


# Name, set, and the point at which the first value is taken.
DERIVATIONS = [
    *((name, text, [high for _, high in ranges]) for name, text, ranges in KERNELS),
    ("cache-conflicts-90", _cache_conflicts(90, 32, 128), [50_000]),
    ("cache-conflicts-250", _cache_conflicts(250, 64, 64), [400_000]),
    ("knapsack-5d", knapsack(5, 100), [10**6]),
    ("cut-box-4d", _cut_box(4, 8, 30), []),
]


def _magic(size):
    cells = [f"m{i}{j}" for i in range(size) for j in range(size)]
    lines = [cells[i * size : (i + 1) * size] for i in range(size)] + [cells[j::size] for j in range(size)]
    sums = " and ".join(f"{' + '.join(line)} = 1" for line in lines)
    return f"{{ [{', '.join(cells)}] : {', '.join(cells)} >= 0 and {sums} }}"


def lattice_simplex(dimension, reach):
    rng = random.Random(dimension)
    return qpgen.convex_hull([[rng.randint(-reach, reach) for _ in range(dimension)] for _ in range(dimension + 1)])


def dilated_polytopes():
    signs = itertools.product((1, -1), repeat=5)
    return [
        ("cross-polytope-5", f"{{ [{', '.join(_names(5))}] : {' and '.join(f'{_linear(s)} <= 1' for s in signs)} }}"),
        ("doubly-stochastic-4", _magic(4)),
        ("simplex-4d-small", str(lattice_simplex(4, 4))),
        ("simplex-3d-large", str(lattice_simplex(3, 1000))),
        ("simplex-4d-large", str(lattice_simplex(4, 100))),
    ]


def many_chambers():
    """Kostant's partition function of type A5: the ways to write a vector as a sum of the 15 positive roots."""
    roots = [[int(i <= row <= j) for row in range(5)] for i in range(5) for j in range(i, 5)]
    return str(qpgen.partition_polytope(zip(*roots, strict=True))), [5, 8, 9, 8, 5]
