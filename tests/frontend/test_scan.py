"""The scanning route, against enumeration."""

import itertools
import random

from qpgen.frontend.problems import Problem
from qpgen.frontend.routes.dilations import as_dilation
from qpgen.frontend.routes.race import race
from qpgen.frontend.routes.scan import by_scanning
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
