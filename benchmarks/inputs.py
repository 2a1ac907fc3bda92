"""Kernels on the inputs that programs bring: large, mixed and strided ones, long periods, ranks and real numbers.

Name some of the tables to run just those: sizes layouts periods ranks reals large
"""

import sys
from functools import partial

import numpy as np
import sympy
from harness import best_times, heading, row

import qpgen

ROWS = 1 << 16
BACKENDS = ("llvm", "c", "numba")
RNG = np.random.default_rng(0)

TRAPEZOID = "[n, m] -> { [i, j] : 0 <= i < n and 0 <= 2j <= i and j < m }"
CLIPPED_CUBE = "[a, b, c, s] -> { [x, y, z] : 0 <= x <= a and 0 <= y <= b and 0 <= z <= c and x + y + z <= s }"


def integers(*ranges, rows=ROWS):
    return [RNG.integers(low, high, rows, endpoint=True) for low, high in ranges]


def nanoseconds(runs, rounds=25, rows=ROWS):
    return [1e9 * seconds / rows for seconds in best_times(runs, rounds).values()]


def on_each_backend(f, calls):
    """For each named tuple of arguments, the time of a row on each backend. The values are checked first."""
    kernels = {backend: f.compile(backend, threads=1) for backend in BACKENDS}
    for name, columns in calls.items():
        point = [np.broadcast_to(column, ROWS)[1000].item() for column in columns]
        assert all(kernel(*columns)[1000] == f(*point) for kernel in kernels.values()), name
        yield name, *nanoseconds({backend: partial(kernel, *columns) for backend, kernel in kernels.items()})


def sizes():
    heading("Large and mixed inputs, ns per value:", "input", *BACKENDS)
    for title, text, small, large, huge in [
        ("trapezoid", TRAPEZOID, [(1, 2000)] * 2, [(3 * 10**9, 5 * 10**9)] * 2, (10**17, 5)),
        ("clipped cube", CLIPPED_CUBE, [(0, 500)] * 4, [(10**6, 2 * 10**6)] * 4, (10**12, 10**12, 3, 10**6)),
    ]:
        mixed = integers(*small)
        for column, value in zip(mixed, huge, strict=True):
            column[::1000] = value
        signed = integers(*((-high // 4, high) for _, high in small))
        calls = {"small": integers(*small), "signed": signed, "large": integers(*large), "one huge in 1,000": mixed}
        for name, *times in on_each_backend(qpgen.count(text), calls):
            row(f"{title}, {name}", *times)


def layouts():
    heading("Layouts of the trapezoid's arguments, ns per value:", "input", *BACKENDS)
    n, m = integers((1, 2000), (1, 2000))
    calls = {
        "contiguous int64": (n, m),
        "a number for m": (n, 700),
        "int32": (n.astype(np.int32), m.astype(np.int32)),
        "columns of a matrix": tuple(np.stack([n, m], axis=1).T),
    }
    for cells in on_each_backend(qpgen.count(TRAPEZOID), calls):
        row(*cells)


def periods():
    heading("Long periods, ns per value:", "parts", *BACKENDS)
    for parts, most in [((1, 2, 5, 10, 20, 50, 100), 50_000), (range(1, 9), 4000), ((5, 7, 9, 11, 13, 16), 40_000)]:
        f = qpgen.count(qpgen.partition_polytope([list(parts)]))
        row(*next(on_each_backend(f, {", ".join(map(str, parts)): integers((0, most))})))


def inverse_triangle(index):
    i = ((np.sqrt(8.0 * index + 1) - 1) / 2).astype(np.int64)
    return i, index - i * (i + 1) // 2


def ranks():
    heading("Unranking, ns per point:", "set", *BACKENDS, "NumPy's inexact triangle")
    for name, constraints, n in [
        ("triangle", "[i, j] : 0 <= j <= i < n", 40_000),
        ("triangle, n = 4·10^9", "[i, j] : 0 <= j <= i < n", 4 * 10**9),
        ("tetrahedron", "[i, j, k] : 0 <= i <= j <= k < n", 2000),
        ("trapezoid, every third column", "[i, j] : 0 <= i < n and 0 <= j <= i + 9 and j mod 3 = 1", 9000),
    ]:
        ranking = qpgen.ranking(f"[n] -> {{ {constraints} }}")
        (index,), sizes = integers((0, ranking.size(n) - 1)), np.full(ROWS, n)
        runs = {x: partial(ranking.compile(x, threads=1).unrank, sizes, index) for x in BACKENDS}
        assert all(tuple(run()[7]) == ranking.unrank(n, int(index[7])) for run in runs.values())
        row(name, *nanoseconds(runs | {"numpy": partial(inverse_triangle, index % 10**9)}))


def paper_examples():
    quadrilateral = qpgen.dilation("{ [x, y] : x, y >= 0 and x + y <= 5 and y - x <= 3 }")
    left, right = [(0, 0), ("-1/2", "1/2"), ("-1/2", "-1/2")], [(0, 0), (1, -1), (1, 1)]
    triangle = qpgen.dilation(qpgen.convex_hull([(1, 1), (1, 2), (2, 2)]))
    tetrahedron = qpgen.dilation(qpgen.convex_hull([(0, 1, 1), (4, 2, 1), (1, 1, 2), (1, 2, 4)]))
    return {
        "quadrilateral, count": qpgen.count(quadrilateral, real=True),
        "quadrilateral, slices": qpgen.intermediate_sum(quadrilateral, [(0, 1)], real=True),
        "hexagon, count": qpgen.count(qpgen.minkowski(*map(qpgen.convex_hull, (left, right))), real=True),
        "triangle, Barvinok's k = 1": qpgen.approximate(triangle, 1, method="barvinok", real=True),
        "tetrahedron, cone-by-cone k = 2": qpgen.approximate(tetrahedron, 2, real=True),
        "the same, weight of degree 3": qpgen.approximate(tetrahedron, 2, "x1*x2*x3", real=True),
    }


def reals():
    heading("The paper's examples, ns per value:", "function", "input", *BACKENDS, "`lambdify`")
    for name, f in paper_examples().items():
        runs = {backend: f.compile(backend, threads=1) for backend in BACKENDS}
        runs["numpy"] = sympy.lambdify(sympy.symbols(f.params), f.to_sympy(), "numpy", cse=True)
        doubles = [RNG.uniform(0, 20, ROWS) for _ in f.params]
        for kind, columns in (("doubles", doubles), ("tenths", [column.round(1) for column in doubles])):
            exact = float(f(*(column[7] for column in columns)))
            assert all(abs(runs[x](*columns)[7] - exact) <= abs(exact) * 2**-36 for x in BACKENDS)
            row(name, kind, *nanoseconds({x: partial(run, *columns) for x, run in runs.items()}, rounds=7))


def large():
    heading("A table-driven kernel, µs per value:", "Kostant A5, inputs up to 100", *BACKENDS)
    roots = [(i, j) for i in range(5) for j in range(i, 5)]
    f = qpgen.count(qpgen.partition_polytope([[int(i <= k <= j) for i, j in roots] for k in range(5)]))
    kernels, columns = [f.compile(backend, threads=1) for backend in BACKENDS], integers(*[(0, 100)] * 5, rows=4096)
    points = np.array(columns).T[:200].tolist()
    assert all(kernel(*columns)[7] == kernel(*points[7]) == f(*points[7]) for kernel in kernels)
    row("batch", *(time / 1000 for time in nanoseconds({k: partial(k, *columns) for k in kernels}, 5, 4096)))
    calls = {k: lambda k=k: [k(*point) for point in points] for k in kernels}
    row("single calls", *(time / 1000 for time in nanoseconds(calls, 5, len(points))))


if __name__ == "__main__":
    TABLES = {table.__name__: table for table in (sizes, layouts, periods, ranks, reals, large)}
    for wanted in sys.argv[1:] or TABLES:
        TABLES[wanted]()
