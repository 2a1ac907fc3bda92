"""Small sets of the kinds that isl and cones find hard, with the routes for them given no handicap."""

import itertools
from fractions import Fraction
from functools import cache
from typing import NamedTuple
from unittest import mock

import qpgen
from qpgen.frontend.sums.routes import race
from soak.problems import Model, a_count, a_map, a_tiling


class Small(NamedTuple):
    """`loops` has each variable with its first and last value. `test` is the rest, for isl and for Python."""

    params: tuple
    loops: tuple
    test: tuple
    weight: str | None = None

    @property
    def text(self):
        bounds = " and ".join(f"{low} <= {x} <= {high}" for x, low, high in self.loops)
        names = ", ".join(x for x, _, _ in self.loops)
        return f"[{', '.join(self.params)}] -> {{ [{names}] : {bounds} and ({self.test[0]}) }}"

    def points(self, values):
        return _points(self, tuple(values[x] for x in self.params))

    def value(self, values):
        names, term = [x for x, _, _ in self.loops], compile(self.weight or "1", "weight", "eval")
        points = ({**values, **dict(zip(names, point, strict=True))} for point in self.points(values))
        return sum(eval(term, {x: Fraction(a) for x, a in point.items()}) for point in points)


@cache
def _points(s, values):
    loops = " ".join(f"for {x} in range({low}, {high} + 1)" for x, low, high in s.loops)
    source = f"[({', '.join(x for x, _, _ in s.loops)},) {loops} if {s.test[1]}]"
    return eval(source, {"payable": _payable, **dict(zip(s.params, values, strict=True))})


@cache
def _payable(amount, coins):
    """`coins` has each value with its least and its greatest number, which may be None."""
    if not coins:
        return amount == 0
    (value, least, most), rest = coins[0], coins[1:]
    numbers = range(least, (abs(amount) + 200) // value if most is None else most + 1)
    return any(_payable(amount - k * value, rest) for k in numbers)


def _both(python):
    return python.replace("==", "="), python


def _joined(rng, tests, words=("and", "and", "or")):
    whole = tests[0]
    for test in tests[1:]:
        word = rng.choice(words) + " not" * (rng.random() < 0.15 and len(words) > 1)
        whole = tuple(f"({a}) {word} ({b})" for a, b in zip(whole, test, strict=True))
    return whole


def _linear(rng, names):
    terms = (f"{rng.choice([1, 1, 1, -1, 2, 3])}*{x}" for x in rng.sample(names, min(rng.randint(1, 2), len(names))))
    return f"({' + '.join(terms)} + {rng.randint(-3, 3)})"


def _stepped(rng, names, depth=2):
    if not depth:
        return _linear(rng, names)
    inner = " + ".join(_stepped(rng, names, rng.randrange(depth)) for _ in range(rng.randint(1, 2)))
    return f"(({inner}) {rng.choice(['//', '%'])} {rng.randint(2, 4)})"


def _periodic(rng, names):
    left, right = (f"{_stepped(rng, names, rng.randint(0, 2))} % {rng.randint(2, 4)}" for _ in "lr")
    return _both(f"{left} {rng.choice(['<=', '<', '==', '!='])} {right}")


def _weight(rng, names):
    factors = [_stepped(rng, names, rng.choice([0, 1, 1, 2])) for _ in range(rng.randint(1, 2))]
    return "*".join(factors) + rng.choice(["", "", "/2", f" - {names[0]}"])


def floors_in_a_box(rng):
    params, start = rng.choice([(), ("n",), ("n",), ("n", "m")]), "0"
    start = "n" if params and rng.random() < 0.2 else start
    loops = [("i", f"{start} - 2", f"{start} + 3"), ("j", rng.choice(["0", "i"]), f"{start} + 4")]
    loops[1] = ("j", "i - 2", "i") if start == "n" else loops[1]
    names = ["i", "j", *params]
    tests = [
        _periodic(rng, names) if rng.random() < 0.8 else _both(f"{_stepped(rng, names)} >= 1")
        for _ in range(rng.randint(1, 2))
    ]
    return Small(params, tuple(loops), _joined(rng, tests), _weight(rng, names) if rng.random() < 0.3 else None)


def floors_in_a_weight(rng):
    params, loops = rng.choice([("n",), ("n", "m")]), []
    for x in "ijk"[: rng.choice([1, 2, 2, 2, 3])]:
        outer = [y for y, _, _ in loops]
        loops.append((x, rng.choice(["0", "-3", "-n", *outer]), rng.choice([*params, *outer])))
    names = [x for x, _, _ in loops] + list(params[: rng.randint(0, 1)])
    cut = _both(f"{_linear(rng, names)} {rng.choice(['<=', '<=', '>', '=='])} {params[-1]}")
    test = rng.choice([cut, cut, _both("0 <= 0"), _periodic(rng, names[:2])])
    return Small(params, tuple(loops), test, _weight(rng, names))


def nested_floors(rng):
    """Floors inside floors, of variables and parameters, with no box to run through."""
    loops = (("i", rng.choice(["0", "-n"]), "n"), ("j", rng.choice(["0", "i"]), rng.choice(["1", "m"])))
    loops = loops[: rng.randint(1, 2)]
    names = [*(x for x, _, _ in loops), rng.choice("nm")]
    nest = f"({rng.choice(['', '-', '2*'])}{_stepped(rng, names, 1)} + {_linear(rng, names)}) // {rng.randint(2, 4)}"
    test = _both(f"{nest} {rng.choice(['<=', '>', '==', '!='])} {_linear(rng, names)}")
    return Small(("n", "m"), loops, *rng.choice([(test, None), (test, None), (_both("0 <= 0"), nest)]))


def pixels(rng):
    """Pairs of pixels from two runs, under tests on their rows and their columns."""
    width, loops = rng.randint(2, 5), (("i", "n", rng.choice(["n + 6", "m"])), ("j", "m - 3", rng.choice(["9", "2*m"])))
    kinds = ["i // {0} {1} j // {0} + {2}", "i % {0} {1} j % {0} + {2}", "i {1} j + {2}", "i % {0} + j % {0} {1} n"]
    tests = [kind.format(width, rng.choice(["<=", ">", "=="]), rng.randint(-1, 1)) for kind in rng.sample(kinds, 2)]
    return Small(("n", "m"), loops, _joined(rng, list(map(_both, tests))), rng.choice([None, None, "i", "j // 2"]))


def tiled_pixels(rng):
    """The same for pixels that are numbered tile by tile, in runs that may start with a tile."""
    low, high = rng.choice([(2, 4), (2, 6), (3, 6), (2, 4), (2, 3)])
    size, shift = rng.choice([low, high, high, 5]), rng.choice([0, 0, 0, 1])
    loops = tuple(
        (x, f"{size}*{p} + {shift}", f"{size}*{p} + {rng.choice([2 * high - 1, 6])}") for x, p in ("in", "jm")
    )
    parts = [f"{{0}} // {high}", f"{{0}} // {low} - {high // low}*({{0}} // {high})", f"{{0}} % {low}"]
    parts += rng.choice([[f"{{0}} // {2 * high}"], [f"{{0}} % {high}"], ["{0}"]])
    tests = [
        f"{part.format('i')} {rng.choice(['<=', '>', '=='])} {rng.choice([part.format('j'), 0])} + {rng.randint(0, 1)}"
        for part in rng.sample(parts, 3)
    ]
    return Small(("n", "m"), loops, _joined(rng, list(map(_both, tests))), rng.choice([None, None, None, "n", "i"]))


def distinct_values(rng):
    names = list("ijkl"[: rng.randint(2, 4)])
    loops = tuple((x, rng.choice(["0", "0", "1"]), rng.choice(["n", "n", "n - 1", "2"])) for x in names)
    pairs = rng.choices(list(itertools.combinations(names, 2)), k=rng.randint(1, 5))
    kinds = ["{} != {}"] * 4 + ["{} != {} + 1", "{} + {} != n", "2*{} != 3*{}", "{} != 1", "{} == {}", "{} < {}"]
    tests = [_both(rng.choice([*kinds, "({} - {}) % 3 != 0"]).format(*pair)) for pair in pairs]
    weight = rng.choice([None, None, "i", "i*j - n", "n"])
    return Small(("n",), loops, _joined(rng, tests, rng.choice([["and"], ["and", "or"]])), weight)


def coins(rng):
    kinds = [(rng.randint(2, 11), rng.randint(-1, 1), rng.choice([None, None, 3])) for _ in range(rng.randint(2, 3))]
    names, slack = "abc"[: len(kinds)], rng.choice([0, 0, 1])
    amount = rng.choice(["i", "i", "2*i + 1", "i + n", "30 - i", "3*n"])
    paid = " + ".join(f"{value}*{x}" for x, (value, _, _) in zip(names, kinds, strict=True))
    bounds = [f"{a} <= {x}" + f" <= {b}" * (b is not None) for x, (_, a, b) in zip(names, kinds, strict=True)]
    text = f"exists {', '.join(names)} : {' and '.join(bounds)} and 0 <= {amount} - ({paid}) <= {slack}"
    python, word = f"payable({amount}, {(*kinds, (1, 0, slack))})", rng.choice(["", "not "])
    loops = (("i", "-5", rng.choice(["40", "5*n"])),)
    return Small(("n",), loops, (f"{word}({text})", word + python), rng.choice([None, None, "i"]))


def strides(rng):
    lanes, m = rng.randint(2, 6), rng.randint(2, 6)
    address = rng.choice(["l*n", "l*n + m", "(l*n) // 2", "l*l + n", "l*n + 2*e"])
    place = rng.choice([f"({address}) % {m}", f"({address}) % {m}", f"({address}) // {m}", "(l + 1) % T", "l // T"])
    relation, word = rng.choice(["==", "==", "==", "<"]), rng.choice(["", "", "not "])
    text = f"T >= 1 and {word}(exists l, e : 0 <= l < {lanes} and 0 <= e <= 1 and i {relation[0]} {place})"
    python = f"T >= 1 and {word}any(i {relation} {place} for l in range({lanes}) for e in (0, 1))"
    return Small(("n", "m", "T"), (("i", "-1", rng.choice(["6", "6", "m"])),), (text, python))


def digits(rng):
    names = list("ijklpq"[: rng.randint(5, 6)])
    loops = tuple((x, rng.choice(["0", "0", "-1"]), rng.choice(["1", "2"])) for x in names)

    def test():
        total = " + ".join(f"{rng.choice([1, 1, 1, -1, 2])}*{x}" for x in rng.sample(names, rng.randint(2, len(names))))
        bound = rng.choice(["3", "n", "n + 1", "2*n", "m - n", "m"])
        return _both(rng.choice([f"{total} <= {bound}", f"{total} == {bound}", f"({total} + {bound}) % 3 == 1"]))

    tests = [test() for _ in range(rng.randint(2, 3))]
    return Small(("n", "m"), loops, _joined(rng, tests, ["and"]), rng.choice([None, None, None, "i*j", "n"]))


SETS = [floors_in_a_box, floors_in_a_weight, nested_floors, distinct_values, coins, strides, digits]


def without_handicap():
    return mock.patch.object(race, "_HEAD_START", -300_000)


def a_small_set(rng):
    s = rng.choice(SETS)(rng)
    with without_handicap():
        return Model(qpgen.count(s.text, s.weight), s.value, f"without_handicap: count({s.text!r}, {s.weight!r})")


def an_ordinary_set_by_small_routes(rng):
    with without_handicap():
        model = rng.choice([a_count, a_map, a_map, a_tiling])(rng)
    return model._replace(story=f"without_handicap: {model.story}")


def nested_floors_by_cones(rng):
    s = nested_floors(rng)
    return Model(qpgen.count(s.text, s.weight), s.value, f"count({s.text!r}, {s.weight!r})")


def pixels_in_digits(rng):
    s = rng.choice([pixels, tiled_pixels])(rng)
    with mock.patch.multiple("qpgen.frontend.sums.digits", _LONG=0, _GAIN=0):
        return Model(qpgen.count(s.text, s.weight), s.value, f"in digits: count({s.text!r}, {s.weight!r})")


KINDS = [a_small_set, nested_floors_by_cones, pixels_in_digits, an_ordinary_set_by_small_routes]
