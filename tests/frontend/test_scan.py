"""The scanning route, against enumeration."""

import itertools
import random

import qpgen
from qpgen.frontend.sums.problems import Problem
from qpgen.frontend.sums.routes.dilations import as_dilation
from qpgen.frontend.sums.routes.race import race
from qpgen.frontend.sums.routes.scan import by_scanning
from qpgen.polyhedra.lattices import dot
from qpgen.quasipoly.affine import Affine
from qpgen.quasipoly.conditions import Condition
from qpgen.quasipoly.polynomial import UNIT


def test_random_polytopes():
    rng, scanned = random.Random(0), 0
    for _ in range(300):
        names, scale, largest = "wxyz"[: rng.randint(1, 4)], rng.choice([1, 1, 6]), rng.choice([2, 9, 10**9])
        rows = [(*[sign * (x == y) for y in names], 3) for x in names for sign in (1, -1)]
        for _ in range(rng.randint(0, 4)):
            normal = [rng.randint(-largest, largest) or 1 for _ in names]
            rows.append((*normal, scale * rng.randint(-largest // 2, largest) - rng.randint(0, 1)))
        conditions = [Condition(Affine.combine(row[:-1], map(Affine.of, names)) + row[-1]) for row in rows]
        dilation = as_dilation(Problem(tuple(names), (), tuple(conditions), UNIT, True))
        if dilation and (formula := race([by_scanning(dilation)])) is not None:
            points = itertools.product(range(-3, 4), repeat=len(names))
            assert formula.as_number() == sum(all(dot(row, (*p, 1)) >= 0 for row in rows) for p in points), rows
            scanned += 1
    assert scanned > 200


def test_few_points_behind_large_coefficients():
    """A cube of side 3 in a skew basis, with each facet tilted by too little to gain or lose a point."""
    rng, size = random.Random(1), 7
    basis = [[int(i == j) for j in range(size)] for i in range(size)]
    for _ in range(20):
        i, j = rng.sample(range(size), 2)
        basis[i] = [a + b for a, b in zip(basis[i], basis[j], strict=True)]
    forms = [" + ".join(f"{10**12 * a + rng.randrange(10**6)}x{k}" for k, a in enumerate(row)) for row in basis]
    bounds = " and ".join(f"-{15 * 10**11} <= {form} <= {15 * 10**11}" for form in forms)
    assert qpgen.count(f"{{ [{', '.join(f'x{k}' for k in range(size))}] : {bounds} }}", timeout=60)() == 3**size
