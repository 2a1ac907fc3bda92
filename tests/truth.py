"""Independent truth for the tests: random sets with Python predicates, enumeration, and integration by slicing."""

import itertools
import math
from fractions import Fraction
from functools import cache
from typing import NamedTuple

REACH = 6
VARIABLES = ("x", "y", "z", "w")


def dot(a, b):
    return sum(p * q for p, q in zip(a, b, strict=True))


def linear_text(coefficients, names, constant=0):
    return " + ".join([*(f"{a}*{name}" for a, name in zip(coefficients, names, strict=True)), str(constant)])


class RandomSet(NamedTuple):
    """A set within the cube of radius REACH, as text and as a predicate on (parameters, point)."""

    params: tuple
    variables: tuple
    constraints: str
    contains: object

    @property
    def text(self):
        return f"[{', '.join(self.params)}] -> {{ [{', '.join(self.variables)}] : {self.constraints} }}"

    def points(self, values):
        cube = itertools.product(range(-REACH, REACH + 1), repeat=len(self.variables))
        return [point for point in cube if self.contains((*values, *point))]


def _constraint(rng, names, fancy):
    row, constant = [rng.randint(-3, 3) for _ in names], rng.randint(-4, 6)
    text = linear_text(row, names, constant)
    kind = rng.choice(["ge"] * 5 + ["gt", "slab", *(["eq", "mod", "floor", "exists", "ne", "min"] if fancy else [])])

    def value(v):
        return dot(row, v) + constant

    m, k = rng.randint(2, 5), rng.randrange(len(names))
    return {
        "ge": (f"{text} >= 0", lambda v: value(v) >= 0),
        "gt": (f"{text} > 0", lambda v: value(v) > 0),
        "slab": (f"0 <= {text} <= {2 * m}", lambda v: 0 <= value(v) <= 2 * m),
        "eq": (f"{text} = 0", lambda v: value(v) == 0),
        "ne": (f"{text} != 0", lambda v: value(v) != 0),
        "mod": (f"({text}) mod {m} <= {m // 2 - 1}", lambda v: value(v) % m <= m // 2 - 1),
        "floor": (f"2*floor(({text})/{m}) <= {names[k]}", lambda v: 2 * (value(v) // m) <= v[k]),
        "min": (f"min({text}, {m}) <= {names[k]}", lambda v: min(value(v), m) <= v[k]),
        "exists": (
            f"(exists e : {m + 1}e <= {text} <= {m + 1}e + 1 and e >= 0)",
            lambda v: value(v) >= 0 and value(v) - (m + 1) * (value(v) // (m + 1)) <= 1,
        ),
    }[kind]


def random_set(rng, dimension=None, parameters=None, fancy=True, most=3):
    params = ("n", "m")[: rng.randint(0, 2) if parameters is None else parameters]
    variables = VARIABLES[: dimension or rng.randint(1, 3)]
    pieces = [
        [_constraint(rng, params + variables, fancy) for _ in range(rng.randint(1, most))]
        for _ in range(rng.choice([1, 1, 2]) if fancy else 1)
    ]
    text = " or ".join("(" + " and ".join(text for text, _ in piece) + ")" for piece in pieces)
    box = f"-{REACH} <= {', '.join(variables)} <= {REACH}"
    return RandomSet(
        params, variables, f"{box} and ({text})", lambda v: any(all(test(v) for _, test in p) for p in pieces)
    )


def random_points(rng, size, count=6, real=False):
    """Small parameters, so that many fall on walls."""
    denominators = (1, 2, 4, 8) if real else (1,)

    def value():
        x = Fraction(rng.randint(-7 * (q := rng.choice(denominators)), 9 * q), q)
        return x if real else int(x)

    return [tuple(value() for _ in range(size)) for _ in range(count if size else 1)]


class RandomPolytope(NamedTuple):
    """normals · x <= slopes · p + offsets, bounded for every p."""

    params: tuple
    normals: list
    slopes: list
    offsets: list

    @property
    def variables(self):
        return VARIABLES[: len(self.normals[0])]

    @property
    def text(self):
        rows = zip(self.normals, self.slopes, self.offsets, strict=True)
        constraints = [f"{linear_text(a, self.variables)} <= {linear_text(s, self.params, c)}" for a, s, c in rows]
        return f"[{', '.join(self.params)}] -> {{ [{', '.join(self.variables)}] : {' and '.join(constraints)} }}"

    def bounds(self, values):
        return [dot(s, values) + c for s, c in zip(self.slopes, self.offsets, strict=True)]


def random_polytope(rng, dimension, parameters, extra=1, cone=False):
    """A simplex and `extra` more facets. With `cone`, there are no offsets and every slope is positive."""
    while True:
        normals = [[rng.randint(-2, 2) for _ in range(dimension)] for _ in range(dimension)]
        if solve(normals, [0] * dimension) is not None:
            break
    normals.append([-sum(column) for column in zip(*normals, strict=True)])
    normals += [[rng.randint(-2, 2) for _ in range(dimension - 1)] + [rng.choice([-1, 1])] for _ in range(extra)]
    slopes = [[rng.randint(1, 7) if cone else rng.randint(-1, 2) for _ in range(parameters)] for _ in normals]
    offsets = [0 if cone else rng.randint(-1, 4) for _ in normals]
    return RandomPolytope(("s", "t")[:parameters], normals, slopes, offsets)


def random_weight(rng, names, degree):
    """A product of affine forms, as text and as a function."""
    factors = [([rng.randint(-2, 2) for _ in names], rng.randint(-1, 2)) for _ in range(degree)]
    text = "*".join(f"({linear_text(row, names, c)})" for row, c in factors) or "1"
    return text, lambda v: math.prod(dot(row, v) + c for row, c in factors)


def solve(matrix, right):
    """The solution of a square system, or None."""
    rows = [[*map(Fraction, row), Fraction(b)] for row, b in zip(matrix, right, strict=True)]
    for i in range(len(rows)):
        pivot = next((j for j in range(i, len(rows)) if rows[j][i]), None)
        if pivot is None:
            return None
        rows[i], rows[pivot] = rows[pivot], rows[i]
        rows[i] = [a / rows[i][i] for a in rows[i]]
        rows = [r if j == i else [a - r[i] * b for a, b in zip(r, rows[i], strict=True)] for j, r in enumerate(rows)]
    return [row[-1] for row in rows]


def vertices(normals, bounds):
    choices = itertools.combinations(range(len(normals)), len(normals[0]))
    corners = (solve([normals[i] for i in chosen], [bounds[i] for i in chosen]) for chosen in choices)
    return {tuple(v) for v in corners if v and all(dot(a, v) <= b for a, b in zip(normals, bounds, strict=True))}


@cache
def _quadrature(degree):
    nodes = [Fraction(i + 1, degree + 2) for i in range(degree + 1)]
    powers = range(degree + 1)
    return nodes, solve([[x**j for x in nodes] for j in powers], [Fraction(1, j + 1) for j in powers])


def sliced_sum(normals, bounds, discrete, weight, degree, prefix=()):
    """Sum over the first `discrete` coordinates and integrate over the others, one coordinate at a time."""
    if not normals[0]:
        return weight(prefix) if min(bounds) >= 0 else 0
    cuts = sorted({v[0] for v in vertices(normals, bounds)})

    def at(x):
        rest = [b - a[0] * x for a, b in zip(normals, bounds, strict=True)]
        return sliced_sum([a[1:] for a in normals], rest, discrete - 1, weight, degree, (*prefix, x))

    if discrete > 0:
        return sum(map(at, range(math.ceil(cuts[0]), math.floor(cuts[-1]) + 1))) if cuts else 0
    nodes, shares = _quadrature(degree + len(normals[0]) - 1)
    return sum((b - a) * dot(shares, [at(a + (b - a) * x) for x in nodes]) for a, b in itertools.pairwise(cuts))


def random_unimodular(rng, size):
    matrix = [[int(i == j) for j in range(size)] for i in range(size)]
    for _ in range(size + 1 if size > 1 else 0):
        (i, j), factor = rng.sample(range(size), 2), rng.choice([-1, 1, 2])
        matrix[i] = [a + factor * b for a, b in zip(matrix[i], matrix[j], strict=True)]
    return matrix
