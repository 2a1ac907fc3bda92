"""The whole way from a set's text to an array of values, beside barvinok's derivation followed by gcc."""

import ctypes
import time
from statistics import geometric_mean

import numpy as np
from harness import ask_barvinok, compiled, heading, isolated, row
from workloads import KERNELS

import qpgen

LOOP = """
#include <stdint.h>
#define floord(n, d) (((n) < 0) ? -((-(n) + (d) - 1) / (d)) : (n) / (d))
void fill(int64_t rows, int64_t *out, int64_t **columns) {
    for (int64_t row = 0; row < rows; row++) { %s out[row] = %s; }
}
"""
SIZES = 10**3, 10**5, 10**7


def columns_of(ranges, rows):
    return [np.random.default_rng(k).integers(low, high + 1, rows) for k, (low, high) in enumerate(ranges)]


def with_barvinok(text, ranges, rows):
    derivation, _ = ask_barvinok("derive", text, point := [low for low, _ in ranges])
    expression, each = ask_barvinok("kernel", text, [point] * 100)
    columns, out = columns_of(ranges, rows), np.empty(rows, np.int64)
    loads = "".join(f"const int64_t {x} = columns[{k}][row];" for k, x in enumerate(qpgen.count(text).params))
    start, pointers = time.perf_counter(), (ctypes.c_void_p * len(columns))(*(x.ctypes.data for x in columns))
    compiled(LOOP % (loads, expression), "-O2").fill(ctypes.c_int64(rows), ctypes.c_void_p(out.ctypes.data), pointers)
    return derivation + min(time.perf_counter() - start, each * rows), int(out.sum())


def with_qpgen(text, ranges, rows, way):
    """The libraries are loaded first, but nothing is known of this set."""
    other = qpgen.count("[k] -> { [i] : 0 <= 7i < k }")
    other.emit("c"), other.compile()(np.arange(3))
    columns, start = columns_of(ranges, rows), time.perf_counter()
    f = qpgen.count(text)
    out = f.emit("c") if way == "header" else (f.compile(threads=1) if way == "compile" else f)(*columns)
    return time.perf_counter() - start, way != "header" and int(out.sum())


def milliseconds(text, ranges):
    cells = []
    for rows in SIZES:
        theirs, total = with_barvinok(text, ranges, rows)
        ours, same = isolated(with_qpgen, text, ranges, rows, "call", repeats=1)[2]
        assert same == total
        cells += theirs, ours
    cells += (isolated(with_qpgen, text, ranges, SIZES[1], way, repeats=1)[2][0] for way in ("compile", "header"))
    return [1000 * seconds for seconds in cells]


if __name__ == "__main__":
    titles = [f"{rows:,} rows, {who}" for rows in SIZES for who in ("barvinok", "qpgen")]
    heading("From text to values, ms:", "workload", *titles, "through `compile()`", "to a header")
    table = []
    for name, text, ranges in KERNELS:
        table.append(milliseconds(text, ranges))
        row(name, *table[-1])
    row("geometric mean", *map(geometric_mean, zip(*table, strict=True)))
