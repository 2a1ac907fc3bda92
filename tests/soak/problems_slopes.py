"""Sets in which unrelated sizes meet in a plane. A slope may be negative or zero wherever the set allows it."""

from fractions import Fraction

import qpgen
from soak.problems import Model, Set

PARAMS = ("n", "m", "T", "U")
INEQUALITIES = ["<=", "<=", "<", ">=", ">"]
POSITIVE = "T >= 1 and U >= 1 and "


def _set(loops, python, isl=None):
    return Set(PARAMS, tuple(loops), (isl or python.replace("==", "="), python))


def _relation(rng):
    return rng.choice([*INEQUALITIES, "=="])


def _offset(rng):
    return rng.choice(["0", "1", "-2", "n", "m", "T - 1", "n - m", "-U"])


def polygon(rng):
    """A box or a triangle, cut by a line or by a strip."""
    loops = [
        ("i", rng.choice(["0", "0", "-2"]), rng.choice(["n", "n - 1"])),
        ("j", rng.choice(["0", "0", "-3"]), rng.choice(["n", "m", "i", "5"])),
    ]
    line = f"{rng.choice(['T', 'T', '-T', '2*T', 'm'])}*i {rng.choice('+-')} U*j"
    signs, cut = (
        rng.choice([POSITIVE, POSITIVE, "U >= 1 and ", ""]),
        f"{line} {rng.choice(INEQUALITIES)} {_offset(rng)}",
    )
    if signs == POSITIVE and "m" not in line:  # with each choice of signs too, listing the chambers takes seconds
        cut = rng.choice([cut, f"{line} == {_offset(rng)}", f"{_offset(rng)} <= {line} < {_offset(rng)}"])
    return _set(loops, signs + cut), [None] * 4 + ["i", "j", "i - 2*j"]


def residues(rng):
    """An interval, under a condition on a line's remainders or floors, or on two tilings."""
    line = f"({rng.choice(['T', 'T', 'm', '-T', '5'])}*i + {_offset(rng)})"
    tests = [
        f"{line} % U {rng.choice([_relation(rng), '!='])} {rng.choice(['0', '1', 'm', 'U - 1'])}",
        f"{line} // U {_relation(rng)} {rng.choice(['i', 'm', 'n - i'])}",
        f"T >= 1 and i % T {_relation(rng)} {rng.choice('01m')} and (i + {rng.choice('01m')}) % U == 0",
    ]
    loops = [("i", rng.choice(["0", "-3", "m"]), "n")]
    if rng.random() < 0.4:
        return _set(loops, "U >= 1"), [f"{line} // U", f"{line} % U", f"i*({line} // U)", f"({line} // U)**2"]
    return _set(loops, f"U >= 1 and {rng.choice(tests)}"), [None, None, "i"]


def tiles(rng):
    """The tiles of T by U that a triangle or a window touches."""
    shape = rng.choice(["y <= x", "y < x", "x + y < n", "2*y <= x", "y <= x + m", "x - m < y <= x", "x == y + m"])
    points = f"x // T = i and y // U = j and 0 <= x < n and 0 <= y < n and {shape.replace('==', '=')}"
    python = f"any({shape} for x in range(T*i, min(T*i + T, n)) for y in range(U*j, min(U*j + U, n)))"
    s = _set([("i", "0", "n"), ("j", "0", "n")], POSITIVE + python, f"{POSITIVE}(exists x, y : {points})")
    return s, [None] * 4 + ["j"]


def draw_plane(rng):
    """A set, and weights to choose from."""
    return rng.choice([polygon, residues, tiles])(rng)


def a_plane(rng):
    s, weights = draw_plane(rng)
    weight = rng.choice(weights)
    term = compile(weight or "1", "weight", "eval")

    def value(v):
        return Fraction(sum(eval(term, v | dict(zip(s.variables, p, strict=True))) for p in s.points(v)))

    return Model(qpgen.count(s.text, weight), value, f"count({s.text!r}, {weight!r})")


KINDS = [a_plane] * 2
