"""The double description and the triangulation, against brute force."""

import itertools
import math
import random

import pytest
from truth import dot, solve, vertices

from qpgen.polyhedra.rays import generators, sorted_generators
from qpgen.polyhedra.triangulation import triangulate


@pytest.mark.parametrize("seed", range(8))
def test_rays_are_the_vertices_of_a_degenerate_polytope(seed):
    rng = random.Random(seed)
    normals = [[sign * (i == j) for j in range(3)] for i in range(3) for sign in (1, -1)]
    normals += [[rng.randint(-1, 1) for _ in range(3)] for _ in range(5)]
    rows = [(*[-a for a in normal], 1) for normal in normals]
    lines, rays, tight = sorted_generators(rows, 4)
    assert not lines
    assert sorted(tuple(solve([[ray[3]]], [a])[0] for a in ray[:3]) for ray in rays) == sorted(
        vertices(normals, [1] * 11)
    )
    assert tight == [sum(1 << i for i, row in enumerate(rows) if not dot(row, ray)) for ray in rays]


def test_polytopes_with_hundreds_of_vertices():
    subsets = [s for s in itertools.product((0, 1), repeat=6) if any(s)]
    rows = [(*s, -math.comb(sum(s) + 1, 2)) for s in subsets] + [(*[-1] * 6, 21)]
    assert sorted(generators(rows, 7).rays) == [(*p, 1) for p in itertools.permutations(range(1, 7))]
    box = [(*[sign * (i == j) for j in range(10)], int(sign < 0)) for i in range(10) for sign in (1, -1)]
    half = [(*p, 1) for p in itertools.product((0, 1), repeat=10) if 3 <= sum(p) <= 5]
    assert sorted(generators([*box, (*[-1] * 10, 5), (*[1] * 10, -3)], 11).rays) == half


@pytest.mark.parametrize("seed", range(10))
def test_a_generic_point_of_a_cone_is_in_exactly_one_simplex(seed):
    rng = random.Random(seed)
    normals = [(*[rng.randint(-2, 2) for _ in range(3)], rng.randint(-(seed % 2), 2) or 1) for _ in range(9)]
    simplices = [list(zip(*[normals[i] for i in simplex], strict=True)) for simplex in triangulate(normals)]
    for _ in range(5):
        shares = [rng.randint(1, 10**6) ** 3 for _ in normals]
        point = [dot(shares, column) for column in zip(*normals, strict=True)]
        assert sum(min(solve(matrix, point)) > 0 for matrix in simplices) == 1
