"""Random rankings against sorted enumeration, through every way out."""

import ctypes
import pickle
import re
import tempfile
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from toolchain import SANITIZED, run_c, show

import qpgen
from qpgen.backends import targets
from soak.outputs import INT64, literals, random_prices
from soak.problems import Set, draw_set, large_rows
from soak.problems_slopes import draw_plane


def _directly(rng, target, values, points):
    assert target.size(*values) == len(points)
    for index in rng.sample(range(len(points)), min(len(points), 6)):
        assert (target.rank(*values, *points[index]), target.unrank(*values, index)) == (index, points[index])
        if index + 1 < len(points):
            assert target.next(*values, *points[index]) == points[index + 1]
    with pytest.raises(ValueError, match="out of range"):
        target.unrank(*values, len(points))


def _on_arrays(target, values, points):
    if points:
        array, indices = np.array(points), np.arange(len(points))
        assert target.unrank(*values, indices).tolist() == array.tolist()
        assert target.rank(*values, *array.T).tolist() == indices.tolist()
        assert target.next(*values, *array[:-1].T).tolist() == array[1:].tolist()
        with pytest.raises(qpgen.InputError, match="out of range"):
            target.unrank(*values, indices + 1)
        with pytest.raises(qpgen.InputError, match="not in the set"):
            target.rank(*values, *(array - 40).T)


def _stretches(rng, ranking, known, text):
    """Parameters, a rank, the points from there on, and whether all that is in the range that the text states."""
    low, high = (
        [
            int(re.search(rf"F_RANK_{end}_{x}\b.*?(?:C\(|= |i64 )(-?\d+)", text)[1])
            for x in ranking.params + ranking.variables
        ]
        for end in ("MIN", "MAX")
    )
    found = [(values, 0, points) for values, points in known if points]
    found += [(values, first := rng.randrange(len(points)), points[first : first + 5]) for values, _, points in found]
    edges = [
        [min(high[k], rng.choice([2**63, *high])) // share for k in range(len(ranking.params))]
        for share in (1, 1, 2, 1000)
    ]
    for values in edges if ranking.params else ():
        values = [rng.choice([x, x, x, rng.randint(1, 70)]) for x in values]
        for first in {0, (size := min(ranking.size(*values), 2**63 - 1)) - 3, rng.randrange(size + 1)}:
            found.append(
                (values, first, [ranking.unrank(*values, k) for k in range(first, min(first + 3, size)) if first >= 0])
            )
    for values, first, points in found:
        rows = [(*values, *point) for point in points]
        if rows and all(x in INT64 for row in rows for x in row):
            yield (
                values,
                first,
                points,
                all(a <= x <= b for row in rows for a, x, b in zip(low, row, high, strict=True)),
            )


def _ranges(rng, ranking):
    return {x: (-1, rng.choice([9, 300, 40000])) for x in ranking.params} if rng.random() < 0.4 else None


def in_python(rng, ranking, known):
    exec(ranking.emit("python", name="f"), module := {})
    functions = type("Module", (), {x: staticmethod(module[f"f_{x}"]) for x in ("size", "rank", "unrank", "next")})
    for values, points in known:
        _directly(rng, functions, values, points)


def with_arrays(rng, ranking, known):
    """Whichever way qpgen chooses."""
    with random_prices(rng, compiling=False):
        for values, points in known:
            _on_arrays(ranking, values, points)
            assert list(map(tuple, ranking.points(*values).tolist())) == points
            assert not points or set(map(tuple, ranking.sample(*values, size=9, rng=0).tolist())) <= set(points)


def in_an_array_module(rng, ranking, known):
    exec(text := ranking.emit("array", name="f", ranges=_ranges(rng, ranking)), module := {})
    for values, first, points, is_stated in _stretches(rng, ranking, known, text):
        indices = first + np.arange(len(points))
        found, ranks = module["f_point"](*values, indices), module["f_rank"](*values, *np.array(points).T)
        assert not is_stated or (np.array(found).T.tolist(), ranks.tolist()) == (
            np.array(points).tolist(),
            indices.tolist(),
        )


def in_a_header(rng, ranking, known):
    """Under the sanitizer, which also sees meaningless arguments."""
    text, main, expected = ranking.emit("c", "f", ranges=_ranges(rng, ranking)), "int64_t p[3] = {0}, c = 0;", []
    names, depth = ", ".join(ranking.variables), len(ranking.variables)
    coordinates = [f"p[{k}]" for k in range(depth)]
    for values, first, points, is_stated in _stretches(rng, ranking, known, text):
        params, flat = "".join(f"{x}, " for x in literals(values)), [x for point in points for x in point]
        main += f"if (f_unrank({params}{first}, p)) {{ return 1; }} {show(*coordinates)}"
        main += (
            f"for (c = 1; c < {len(points)}; c++) {{ if (f_next({params}p)) {{ return 2; }} {show(*coordinates)} }}\n"
        )
        expected += flat
        if is_stated:
            main += f"F_FOR({params}{first}, {first + len(points)}, {names}) {{ {show(*ranking.variables)} }}"
            main += f"for (c = 0; c < {len(points)}; c++) {{ f_point({params}{first} + c, p);"
            main += f"if (f_rank({params}{', '.join(coordinates)}) != {first} + c) {{ return 3; }}"
            main += f"{show(*coordinates)} }}\n"
            expected += flat * 2
    for *values, index in large_rows(rng, len(ranking.params) + 1, 8):
        params = "".join(f"{x}, " for x in literals(values))
        main += f"f_point({params}{index}, p); c = f_rank({params}{', '.join(coordinates)}); c = f_next({params}p);"
        main += f"c = 0; F_FOR({params}{index}, INT64_MAX, {names}) {{ if (c++ == 20) break; }}\n"
    with tempfile.TemporaryDirectory() as folder:
        assert list(map(int, run_c(Path(folder), {"f.h": text}, main, SANITIZED))) == expected


def walk_by_runs(point, run, next_run, step, values, first, count, state):
    """The points that `f_point`, `f_run` and `f_next_run` lead to."""
    found = []
    point(*values, first, state)
    while True:
        length = min(run(*values, *state), count - len(found))
        assert length > 0
        found += [(*state[:-1], state[-1] + k * step) for k in range(length)]
        if len(found) == count:
            return found
        next_run(*values, first + len(found), state)


def by_runs(rng, ranking, known):
    address_of = targets.jit(text := ranking.emit("llvm", "f", ranges=_ranges(rng, ranking), functions=["fast"]))
    word, width, depth = ctypes.c_int64, len(ranking.params), len(ranking.variables)
    move = ctypes.CFUNCTYPE(None, *[word] * (width + 1), ctypes.c_void_p)
    functions = (
        move(address_of("f_point")),
        ctypes.CFUNCTYPE(*[word] * (1 + width + depth))(address_of("f_run")),
        move(address_of("f_next_run")),
    )
    step = int(re.search(r"F_STEP.*i64 (-?\d+)", text)[1])
    for values, first, points, is_stated in _stretches(rng, ranking, known, text):
        assert not is_stated or walk_by_runs(*functions, step, values, first, len(points), (word * depth)()) == points


def _kernel(backend):
    def compiled(rng, ranking, known):
        kernel = ranking.compile(backend)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("qpgen.kernel._EXACT_RANKS", 200 if backend == "numba" else rng.choice([0, 3, 200]))
            for values, points in known:
                _directly(rng, kernel, values, points)
                _on_arrays(kernel, values, points)

    compiled.__name__ = f"on_{backend}"
    return compiled


QUICK = [in_python, with_arrays, in_an_array_module, in_an_array_module]
SLOW = [in_a_header] * 12 + [by_runs] * 5 + [_kernel("llvm")] * 3 + [_kernel("c"), _kernel("numba")]


def draw_stack(rng):
    """Shapes on top of each other, so that rows shrink to nothing, stay empty, or jump in length."""
    params, pieces = rng.choice([("n",), ("n",), ("n", "m")]), []

    def near(*forms):
        return f"{rng.choice(forms)} + {rng.choice([0, 0, 0, -1, -1, 1, 2])}"

    ends = ["-1", near(*params), *([near("2*n", f"n + {params[-1]}")] * rng.randint(0, 1)), near("n", "2*n", "3*n")]
    for first, last in pairwise(ends):
        low, high = near("0", "0", "i", "i - n"), near(*params, "i", "2*i", "n - i", "i - n", "2*n - i", "3")
        pieces.append(f"({first} < i <= {last} and {low} <= {rng.choice([1, 1, 1, 2, 3])}*j <= {high})")
    test = f"({' or '.join(pieces)})"
    return Set(params, (("i", "0", "3*n + 2"), ("j", "-n - 1", "6*n + 6")), (test, test))


def check_ranking(rng, note, way):
    kind = rng.random()
    s = draw_plane(rng)[0] if kind < 0.1 else draw_stack(rng) if kind < 0.4 else draw_set(rng, sized=rng.random() < 0.2)
    down = [x for x in s.variables if rng.random() < 0.2]
    note(f"ranking({s.text!r}, descending={down})")
    ranking, known = qpgen.ranking(s.text, descending=down), []
    ranking = pickle.loads(pickle.dumps(ranking)) if rng.random() < 0.1 else ranking
    for _ in range(4 if s.params else 1):
        values = [rng.choice([1, 2, 3, 5, 0, -2]) if x in "TU" else rng.randint(-1, 9) for x in s.params]
        signs = [-1 if x in down else 1 for x in s.variables]
        points = s.points(dict(zip(s.params, values, strict=True)))
        known.append((values, sorted(points, key=lambda p: [a * b for a, b in zip(signs, p, strict=True)])))
        _directly(rng, ranking, *known[-1])
    way = way or rng.choice(QUICK)
    note(way.__name__)
    try:
        way(rng, ranking, known)
    except qpgen.InputError as refusal:
        assert way is in_an_array_module and "table-driven" in str(refusal)
