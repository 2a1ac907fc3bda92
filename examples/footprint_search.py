"""A Numba search over four million problem sizes and tile positions, for the tiles that touch the most cache lines.

A tile of a skewed stencil writes a[t][i]; a cache line holds eight consecutive i. The count is a function of the
problem size (steps, n) and of the tile's position (a, b), and the search calls it from its own compiled loop.
"""

import importlib.util
import tempfile
from pathlib import Path

import numba
import numpy as np

import qpgen

LINES = """[steps, n, a, b] -> { [t, line] : exists i :
    0 <= t < steps and 1 <= i < n - 1 and 8line <= i < 8line + 8 and
    16a <= t < 16a + 16 and 20b <= t + i < 20b + 20 }"""
STEPS, SIZES, ROWS, COLUMNS = 64, 1000, 4, 16

with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "footprint.py")
    ranges = {"steps": (1, STEPS), "n": (1, SIZES), "a": (0, ROWS), "b": (0, COLUMNS)}
    path.write_text(qpgen.count(LINES).emit("numba", name="footprint", ranges=ranges))
    specification = importlib.util.spec_from_file_location("footprint", path)
    specification.loader.exec_module(generated := importlib.util.module_from_spec(specification))
footprint = generated.footprint


@numba.njit
def all_footprints():
    lines = np.empty((STEPS, SIZES, ROWS, COLUMNS), np.int64)
    for steps, n, a, b in np.ndindex(lines.shape):
        lines[steps, n, a, b] = footprint(steps + 1, n + 1, a, b)
    return lines


def by_walking(steps, n, a, b):
    tile = ((t, s - t) for t in range(16 * a, min(16 * a + 16, steps)) for s in range(20 * b, 20 * b + 20))
    return len({(t, i // 8) for t, i in tile if 1 <= i < n - 1})


lines = all_footprints()
sizes, first, frequency = np.unique(lines, return_index=True, return_counts=True)
print(f"{lines.size:,} tiles; the largest footprints:")
for size, index, times in list(zip(sizes, first, frequency, strict=True))[:-6:-1]:
    steps, n, a, b = np.add(np.unravel_index(index, lines.shape), (1, 1, 0, 0)).tolist()
    assert by_walking(steps, n, a, b) == size
    print(f"  {size} lines in {times:,} tiles, first at steps={steps}, n={n}, tile ({a}, {b})")
