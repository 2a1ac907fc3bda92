"""Derivation beside barvinok and Normaliz, the largest runs, and growth with each kind of size."""

import re
import shutil
import subprocess
import sys
import tempfile
import time
from functools import partial
from itertools import product
from pathlib import Path
from statistics import geometric_mean

import classical
import workloads
from harness import ask_barvinok, figure, heading, isolated, row

import qpgen
from qpgen.polyhedra.domain import conditions_of

PATIENCE = 6
GAVE_UP = f"over {PATIENCE * 1000:,}"


def first_value(text, point):
    return qpgen.count(text)(*point)


def pieces(text):
    return len(qpgen.count(text).to_isl())


def header(text):
    return len(qpgen.count(text).emit("c"))


def compiled_value(text, point, backend):
    kernel = qpgen.count(text).compile(backend)
    return kernel(*([x] for x in point)).item()


def ehrhart_polynomial(text):
    return qpgen.count(qpgen.dilation(text)).chambers[0].quasi_polynomial(1000)


def patched(dimension, k, method):
    simplex = qpgen.dilation(workloads.lattice_simplex(dimension, 9))
    return (qpgen.approximate(simplex, k, method=method) if method else qpgen.leading_terms(simplex, k))(3) > 0


def barvinok_milliseconds(text, point, expected, patience=PATIENCE):
    if (answer := ask_barvinok("derive", text, point, patience)) is None:
        return f"over {patience * 1000:,}"
    assert answer[1] == str(expected), f"barvinok gives {answer[1]}, and qpgen {expected}"
    return 1000 * answer[0]


def normaliz_milliseconds(rows, expected):
    """One thread, from starting the process to its exit. `expected` is the value at t = 1000."""
    if not shutil.which("normaliz"):
        return "not installed"
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "cone.in").write_text(classical.normaliz_input(rows))
        start = time.perf_counter()
        try:
            subprocess.run(["normaliz", "-x=1", "cone"], cwd=folder, check=True, capture_output=True, timeout=PATIENCE)
        except subprocess.TimeoutExpired:
            return GAVE_UP
        seconds, output = time.perf_counter() - start, Path(folder, "cone.out").read_text()
    found = re.search(r"Hilbert series:\n(.*)\ndenominator with.*\n(.*)\n\s*(?:shift = (\d+))?", output)
    series = [0] * int(found[3] or 0) + [*map(int, found[1].split())] + [0] * 1001
    for step, power in (map(int, pair) for pair in re.findall(r"(\d+): *(\d+)", found[2])):
        for _, t in product(range(power), range(step, 1001)):
            series[t] += series[t - step]
    assert series[1000] == expected, f"Normaliz gives {series[1000]}, and qpgen {expected}"
    return 1000 * seconds


def rows_of_dilation(text):
    (block,) = qpgen.count(text)._function.origin.domain._blocks
    return [([f.terms.get(x, 0) for x in block.variables], f.constant, r) for f, r in conditions_of(block.logic)]


def sets():
    """barvinok's time includes its pieces, so the column with qpgen's is the like-for-like one."""
    heading("From text, processor ms:", "set", "barvinok", "qpgen, pieces", "qpgen, first value", "qpgen, C header")
    ratios, timed = [], partial(isolated, clock=time.process_time)
    for name, text, point in workloads.DERIVATIONS:
        seconds, _, value = timed(first_value, text, point)
        theirs, ours = barvinok_milliseconds(text, point, value, 15), 1000 * timed(pieces, text)[0]
        row(name, theirs, ours, 1000 * seconds, 1000 * timed(header, text)[0])
        ratios += [] if isinstance(theirs, str) else [theirs / ours]
    print(f"\nSpeed-up of the pieces where barvinok finishes, geometric mean: {geometric_mean(ratios):.2f}")


def dilations():
    heading("Ehrhart polynomials, ms:", "polytope", "barvinok", "Normaliz", "qpgen")
    for name, text in workloads.dilated_polytopes():
        seconds, _, value = isolated(ehrhart_polynomial, text)
        barvinok = barvinok_milliseconds(str(qpgen.dilation(text)), [1000], value)
        row(name, barvinok, normaliz_milliseconds(rows_of_dilation(text), value), 1000 * seconds)


def polytopes():
    heading("Classical polytopes, from text to the value at t = 1000, ms:", "polytope", "barvinok", "Normaliz", "qpgen")
    for name, rows in classical.POLYTOPES.items():
        seconds, _, value = isolated(first_value, text := classical.text(rows), [1000])
        row(name, barvinok_milliseconds(text, [1000], value, 2), normaliz_milliseconds(rows, value), 1000 * seconds)


def large():
    heading("The largest runs:", "run", "seconds", "peak MiB")
    text, point = workloads.many_chambers()
    seconds, memory, value = isolated(first_value, text, point)
    theirs = barvinok_milliseconds(text, point, value)
    row("Kostant A5, first value: barvinok", f"over {PATIENCE}" if theirs == GAVE_UP else theirs / 1000, "")
    row("Kostant A5, first value: qpgen", seconds, memory)
    for backend in ("c", "llvm", "numba"):
        seconds, memory, native = isolated(compiled_value, text, point, backend)
        assert native == value
        row(f"Kostant A5, derive, compile and call: {backend}", seconds, memory)
    for label, k, method in (
        ("cone-by-cone", 2, "cone-by-cone"),
        ("`leading_terms`", 2, ""),
        ("barvinok", 1, "barvinok"),
    ):
        row(f"20-dimensional simplex, {label}, k = {k}", *isolated(patched, 20, k, method)[:2])


def growth():
    heading("Growth:", "input", "size", "ms", "peak MiB")
    cases = [("knapsack, dimension", d, workloads.knapsack(d, 10), 1) for d in (2, 4, 6, 8, 10)]
    cases += [("3-d knapsack, coefficients near", f"10^{e}", workloads.knapsack(3, 10**e), 1) for e in (1, 3, 7, 13)]
    cases += [("4-d knapsack, parameters", k, workloads.knapsack(4, 1, k), k) for k in (1, 2, 4, 6, 8)]
    for label, size, text, parameters in cases:
        seconds, memory, _ = isolated(first_value, text, [10**15] * parameters)
        row(label, size, 1000 * seconds, figure(memory))
    for dimension in (5, 10, 15):
        seconds, memory, _ = isolated(patched, dimension, 2, "cone-by-cone")
        row("simplex, cone-by-cone at k = 2, dimension", dimension, 1000 * seconds, memory)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (sets, dilations, polytopes, large, growth)}
    for name in sys.argv[1:] or parts:
        parts[name]()
