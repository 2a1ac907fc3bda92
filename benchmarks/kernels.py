"""Each backend beside barvinok's C, islpy's evaluation and sympy.lambdify, on random and on consecutive parameters."""

import ctypes
import timeit
from functools import partial
from statistics import geometric_mean

import numpy as np
import sympy
from harness import ask_barvinok, best_times, compiled, heading, row
from workloads import KERNELS

import qpgen

ROWS = 1 << 16
BACKENDS = ("c", "llvm", "numba")
LOOPS = """
#define floord(n, d) (((n) < 0) ? -((-(n) + (d) - 1) / (d)) : (n) / (d))
static inline int64_t peer(%(typed)s) { return %(expression)s; }
void peer_loop(%(columns)s, int64_t *out) { for (int row = 0; row < %(rows)d; row++) out[row] = peer(%(row)s); }
void scalar_loop(%(columns)s, int64_t *out) { for (int row = 0; row < %(rows)d; row++) out[row] = f(%(row)s); }
"""


def c_loops(f, expression):
    fields = {
        "typed": ", ".join(f"int64_t {name}" for name in f.params),
        "columns": ", ".join(f"const int64_t *{name}" for name in f.params),
        "row": ", ".join(f"{name}[row]" for name in f.params),
        "expression": expression,
        "rows": ROWS,
    }
    return compiled(f.emit("c", "f") + LOOPS % fields, "-O3")


def random_columns(ranges):
    rng = np.random.default_rng(0)
    return [rng.integers(low, high + 1, ROWS) for low, high in ranges]


def consecutive_columns(ranges):
    """The last parameter counts up through its range; the others change only when it starts again."""
    (low, high), steps = ranges[-1], np.arange(ROWS)
    sweep, place = np.divmod(steps, high - low + 1)
    return [*(column[sweep] for column in random_columns(ranges[:-1])), low + place]


class Contenders:
    def __init__(self, text, ranges):
        self.f, self.ranges = qpgen.count(text), ranges
        self.kernels = {backend: self.f.compile(backend) for backend in BACKENDS}
        points = np.array(random_columns(ranges)).T[:300].tolist()
        expression, self.islpy_seconds = ask_barvinok("kernel", text, points)
        self.loops = c_loops(self.f, expression)
        self.lambdified = sympy.lambdify(sympy.symbols(self.f.params), self.f.to_sympy(), "numpy")

    def nanoseconds(self, columns):
        out = np.empty(ROWS, np.int64)
        pointers = [ctypes.c_void_p(array.ctypes.data) for array in (*columns, out)]
        runs = {"barvinok": partial(self.loops.peer_loop, *pointers), "f": partial(self.loops.scalar_loop, *pointers)}
        runs |= {backend: partial(kernel, *columns, out=out) for backend, kernel in self.kernels.items()}
        expected = self.kernels["c"](*columns)
        for name, run in runs.items():
            out.fill(-1)
            run()
            assert (out == expected).all(), f"{name} gives other values"
        seconds = best_times(runs, 60) | best_times({"lambdify": partial(self.lambdified, *columns)}, 3)
        return {name: 1e9 * time / ROWS for name, time in seconds.items()}

    def python_call(self, backend):
        statement = f"kernel({', '.join(str(high) for _, high in self.ranges)})"
        return min(timeit.repeat(statement, globals={"kernel": self.kernels[backend]}, number=20_000)) / 20_000 * 1e9


def main():
    contenders = {name: Contenders(text, ranges) for name, text, ranges in KERNELS}
    for title, make in (("Random parameters", random_columns), ("Consecutive parameters", consecutive_columns)):
        heading(
            f"{title}, ns per value:",
            "workload",
            "barvinok's C",
            "C `f`",
            "C batch",
            "LLVM batch",
            "Numba batch",
            "`lambdify`",
        )
        table = [contender.nanoseconds(make(contender.ranges)) for contender in contenders.values()]
        for name, times in zip(contenders, table, strict=True):
            row(name, *times.values())
        row("geometric mean", *(geometric_mean(times[column] for times in table) for column in table[0]))
    heading("One call from Python, ns:", "workload", "islpy `eval`", "C", "LLVM", "Numba")
    for name, contender in contenders.items():
        row(name, contender.islpy_seconds * 1e9, *map(contender.python_call, BACKENDS))


if __name__ == "__main__":
    main()
