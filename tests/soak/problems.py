"""Random problems. Each is text for qpgen, and a Python function that answers it by enumeration or slicing."""

import random
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import truth
from truth import dot, linear_text

import qpgen

WINDOW = range(-7, 9)
"""It holds a coordinate's domain, however `operations` may shift that."""


class Model(NamedTuple):
    """A result, and what it should be. Its functions take a dict of parameters."""

    result: object
    value: object
    story: str
    coordinate: str | None = None
    """A name with a bounded domain, to sum or take extremes over."""
    defined: object = None
    """Whether a point is in the domain. None if nothing depends on the coordinate."""
    leaks: bool = False
    """Whether the value may be other than 0 outside the domain."""
    assumed: object = lambda v: True


class Set(NamedTuple):
    """`loops` has each variable with its first and last value, and `test` is the rest, for isl and for Python."""

    params: tuple
    loops: tuple
    test: tuple
    coordinate: str | None = None

    @property
    def variables(self):
        return tuple(x for x, _, _ in self.loops)

    @property
    def text(self):
        source = f"[{self.coordinate}] -> " if self.coordinate else ""
        parts = [*(f"{low} <= {x} <= {high}" for x, low, high in self.loops), self.test[0]]
        return f"[{', '.join(self.params)}] -> {{ {source}[{', '.join(self.variables)}] : {' and '.join(parts)} }}"

    def points(self, values):
        names = (*self.params, *filter(None, [self.coordinate]))
        return _points(self, names, tuple(values[x] for x in names))


@cache
def _points(s, names, values):
    loops = " ".join(f"for {x} in range({low}, {high} + 1)" for x, low, high in s.loops)
    return eval(f"[({', '.join(s.variables)},) {loops} if {s.test[1]}]", dict(zip(names, values, strict=True)))


def _form(rng, names):
    chosen = rng.sample(names, min(rng.randint(1, 3), len(names)))
    return (
        "("
        + linear_text([rng.choice([-3, -2, -1, -1, 1, 1, 1, 2, 3]) for _ in chosen], chosen, rng.randint(-4, 6))
        + ")"
    )


def _constraint(rng, names, variables):
    """In isl's notation and in Python."""
    a, x, m = _form(rng, names), rng.choice(variables), rng.randint(2, 5)
    return rng.choice(
        [
            *[(f"{a} >= 0",) * 2] * 5,
            (f"{a} > 0",) * 2,
            (f"0 <= {a} <= {2 * m}",) * 2,
            (f"{a} = 0", f"{a} == 0"),
            (f"{a} != 0",) * 2,
            (f"{a} mod {m} <= {m // 2 - 1}", f"{a} % {m} <= {m // 2 - 1}"),
            (f"2*floor({a}/{m}) <= {x}", f"2*({a} // {m}) <= {x}"),
            (f"min({a}, {m}) <= {x}",) * 2,
            (f"(exists e : e >= 0 and {m + 1}e <= {a} <= {m + 1}e + 1)", f"({a} >= 0 and {a} % {m + 1} <= 1)"),
            (f"0 < {x} - {x}",) * 2 if rng.random() < 0.2 else (f"{a} <= 0",) * 2,
        ]
    )


def _sized_constraint(rng, variables):
    x, y = (f"({rng.choice(variables)} + {rng.choice([0, 0, 1, -1])})" for _ in "xy")
    relation, k = rng.choice(["<=", "<", ">=", "=="]), rng.choice(["0", "1", "n"])
    python = rng.choice(
        [
            f"{x} % T {relation} {rng.choice(['0', '1', 'T - 1'])}",
            f"{x} // T {relation} {k}",
            f"{x} // T {relation} {y} // T",
            f"{x} // T {relation} {y} % T",
            f"T*{x} {relation} n",
        ]
    )
    return python.replace("==", "="), python


def draw_set(rng, coordinate=None, sized=False, most=3):
    params = ("n", "T") if sized else rng.choice([(), ("n",), ("n",), ("n", "m"), ("n", "m")])
    free, loops = [x for x in params if x != "T"], []
    for x in "ijk"[: rng.randint(1, min(most, 2) if sized or coordinate else most)]:
        outer = [*free, *(y for y, _, _ in loops)]
        low, high = rng.choice(["0", "0", "-2", *outer[len(free) :]]), rng.choice(["4", *outer, *outer])
        loops.append((x, low, f"{high} - 1" if rng.random() < 0.4 else high))
    variables = [x for x, _, _ in loops]
    names = [*free, *filter(None, [coordinate]), *variables]
    if sized:
        test = [f"T >= 1 and {text}" for text in _sized_constraint(rng, variables)]
    else:
        pieces = [[_constraint(rng, names, variables) for _ in range(rng.choice([0, 1, 1, 2]))]]
        pieces += [[_constraint(rng, names, variables)]] * (bool(pieces[0]) and rng.random() < 0.25)
        test = [" or ".join("(" + (" and ".join(c[k] for c in p) or "0 <= 0") + ")" for p in pieces) for k in (0, 1)]
    within = f"{rng.randint(-2, 0)} <= {coordinate} <= {rng.randint(1, 3)} and " if coordinate else ""
    return Set(params, tuple(loops), tuple(f"{within}({text})" for text in test), coordinate)


def _weight(rng, names):
    x, y = rng.choice(names), rng.choice(names)
    return rng.choice([x, f"{x} + {y}", f"{x}*{y} - 2", f"({x} + 1) // 3", f"({x} - {y})/2", f"max({x}, 1)"])


def a_count(rng, coordinate=None, sized=False):
    s = draw_set(rng, coordinate, sized)
    weight = _weight(rng, [*s.variables, *(x for x in s.params if x != "T")]) if rng.random() < 0.4 else None
    assume = rng.choice(["n >= 0", "n <= 5"]) if s.params and not coordinate and rng.random() < 0.15 else None
    term = compile(weight or "1", "weight", "eval")

    def value(v):
        points = ({x: Fraction(a) for x, a in (*v.items(), *zip(s.variables, p, strict=True))} for p in s.points(v))
        return sum(eval(term, point) for point in points) if weight else len(s.points(v))

    return Model(
        qpgen.count(s.text, weight, assume=assume),
        value,
        f"count({s.text!r}, {weight!r}, assume={assume!r})",
        coordinate,
        (lambda v: bool(s.points(v))) if coordinate else None,
        assumed=lambda v: eval(assume or "True", dict(v)),
    )


def a_map(rng):
    return a_count(rng, "t")


def a_tiling(rng):
    return a_count(rng, sized=True)


def a_loop_nest(rng):
    s = draw_set(rng)
    step, x = rng.choice([1, 1, 2, 3]), rng.choice(s.variables)
    test = f"{_form(rng, [*s.params, *s.variables])} >= 0"
    heads = (f"for (int {y} = {low}; {y} <= {high}; {y} += {step if y == x else 1})" for y, low, high in s.loops)
    text, start = f"{' '.join(heads)} if ({test}) work();", next(low for y, low, _ in s.loops if y == x)
    s = s._replace(test=("", f"{test} and ({x} - ({start})) % {step} == 0"))
    return Model(qpgen.count(text), lambda v: len(s.points(dict.fromkeys(s.params, 0) | v)), f"count({text!r})")


def a_polytope_sum(rng):
    """A count, an integral or something between, perhaps with real parameters."""
    dimension, degree, real = rng.randint(1, 2), rng.choice([0, 0, 1]), rng.random() < 0.5
    p = truth.random_polytope(rng, dimension, rng.randint(1, 2))
    p = p._replace(params=("n", "m")[: len(p.params)])
    text, weight = truth.random_weight(rng, p.variables, degree)
    discrete = rng.randint(0, dimension)
    subspace = [[int(i == j) for j in range(dimension)] for i in range(discrete, dimension)]

    def value(v):
        bounds = p.bounds([v[x] for x in p.params])
        return truth.sliced_sum(p.normals, bounds, discrete, weight, degree)

    flat = any(dot(a, b) ** 2 == dot(a, a) * dot(b, b) and dot(a, b) < 0 for a in p.normals for b in p.normals)
    if flat and dimension > 1:  # the slices of a segment are measured in its own lattice
        return a_polytope_sum(rng)
    result = qpgen.intermediate_sum(p.text, subspace, text, real=real)
    return Model(result, value, f"intermediate_sum({p.text!r}, {subspace}, {text!r}, real={real})")


KINDS = [a_count] * 4 + [a_map] * 3 + [a_tiling] * 2 + [a_polytope_sum] * 2 + [a_loop_nest]


def an_unbounded_set(rng):
    """A conjunction with a point and a direction that every constraint keeps. Most need several rays to make that."""
    variables, params = "xyz"[: rng.randint(1, 3)], "st"[: rng.randint(0, 2)]
    direction = [rng.choice([1, 1, 2, -1]), *(rng.randint(-1, 2) for _ in variables[1:])]
    point, rows = [rng.randint(-3, 3) for _ in (*variables, *params)], []
    for _ in range(rng.randint(len(variables), len(variables) + 3)):
        row = [rng.randint(-2, 2) for _ in point]
        row = row if dot(row[: len(variables)], direction) >= 0 else [-a for a in row]
        rows.append(f"{linear_text(row, (*variables, *params), rng.randint(0, 2) - dot(row, point))} >= 0")
    return f"[{', '.join(params)}] -> {{ [{', '.join(variables)}] : {' and '.join(rows)} }}"


def small_points(rng: random.Random, model, count):
    """Small parameters, so that many fall on walls. Sizes are at times zero or negative."""
    real = model.result.real

    def number(name):
        if name in "TU":
            return rng.choice([1, 2, 3, 4, 5, 0, -2])
        return Fraction(rng.randint(-12, 28), 4) if real else rng.randint(-3, 8)

    return [{x: number(x) for x in model.result.params} for _ in range(count if model.result.params else 1)]


def large_rows(rng, width, count):
    """Numbers of all lengths, at and beside the powers of two."""

    def number(bits):
        size = rng.choice([2**bits - 1, 2 ** (bits - 1), 2 ** (bits - 1) + 1, rng.randrange(2**bits)])
        return min(size, 2**63 - 1) * rng.choice([1, 1, 1, -1])

    lengths = (rng.choice([6, 11, 16, 21, 22, 31, 32, 33, 35, 43, 53, 62, 63]) for _ in range(count))
    return [tuple(number(rng.choice([bits, bits, 4])) for _ in range(width)) for bits in lengths]
