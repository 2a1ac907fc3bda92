"""Random rankings against sorted enumeration, through every way out."""

import pickle

import numpy as np
import pytest

import qpgen
from soak.problems import draw_set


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


def in_python(rng, ranking, known):
    exec(ranking.emit("python", name="f"), module := {})
    functions = type("Module", (), {x: staticmethod(module[f"f_{x}"]) for x in ("size", "rank", "unrank", "next")})
    for values, points in known:
        _directly(rng, functions, values, points)


def _kernel(backend):
    def compiled(rng, ranking, known):
        kernel = ranking.compile(backend)
        for values, points in known:
            _directly(rng, kernel, values, points)
            _on_arrays(kernel, values, points)

    compiled.__name__ = f"on_{backend}"
    return compiled


WAYS = [in_python] * 4 + [_kernel("llvm")] * 5 + [_kernel("c")] * 2 + [_kernel("numba")]


def check_ranking(rng, note, way):
    s = draw_set(rng, sized=rng.random() < 0.2)
    down = [x for x in s.variables if rng.random() < 0.2]
    note(f"ranking({s.text!r}, descending={down})")
    ranking, known = qpgen.ranking(s.text, descending=down), []
    ranking = pickle.loads(pickle.dumps(ranking)) if rng.random() < 0.1 else ranking
    for _ in range(4 if s.params else 1):
        values = [rng.choice([1, 2, 3, 5, 0]) if x in "TU" else rng.randint(-1, 9) for x in s.params]
        signs = [-1 if x in down else 1 for x in s.variables]
        points = s.points(dict(zip(s.params, values, strict=True)))
        known.append((values, sorted(points, key=lambda p: [a * b for a, b in zip(signs, p, strict=True)])))
        _directly(rng, ranking, *known[-1])
    note(way.__name__)
    way(rng, ranking, known)
