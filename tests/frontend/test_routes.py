"""Each route on its own, against enumeration and against the dual route."""

import itertools
import math
import pickle
import random
from fractions import Fraction

import pytest
from truth import dot, linear_text, random_weight

import qpgen
from qpgen.frontend.sums.routes import choice, series
from qpgen.frontend.sums.routes.race import race
from qpgen.quasipoly.polynomial import NOTHING


def patient(route):
    """The route, unless it forecasts more than a quick test can afford."""
    try:
        while (forecast := next(route)) < 200_000:
            yield forecast
    except StopIteration as end:
        return end.value


@pytest.fixture
def force(monkeypatch):
    """Derives by the named route, and gives None where that withdraws or does not apply."""

    def derive(name, call, *arguments):
        outcomes = []

        def rigged(routes):
            outcomes.append(race([patient(route) for route in routes if route.__name__ == name]))
            return NOTHING if outcomes[-1] is None else outcomes[-1]

        with monkeypatch.context() as patch:
            patch.setattr(choice, "race", rigged)
            patch.setattr(choice, "_LEAST_SIZE", 0)
            patch.setattr(series, "_TABLE_SURCHARGE", 0)
            f = call(*arguments)
        return f if (outcomes or name == "fallback") and None not in outcomes else None

    return derive


def names(size):
    return [f"x{i}" for i in range(size)]


def compositions(size, most):
    """The points x >= 0 whose sum is at most this."""
    for cuts in itertools.combinations(range(most + size), size):
        yield tuple(b - a - 1 for a, b in itertools.pairwise((-1, *cuts)))


class RandomDilation:
    """A part of the simplex of size T, moved off the origin. Some columns are equal, and some rows strict or flat."""

    def __init__(self, rng, strict):
        self.size, self.shift, self.step = rng.randint(2, 5), rng.choice([0, 0, 1, -2]), rng.choice([1, 1, 1, -1, 2])
        kinds = [rng.randrange(self.size) if rng.random() < 0.3 else i for i in range(self.size)]
        self.rows = [([-1] * self.size + [1], rng.choice([">=", ">=", "="]))]
        for _ in range(rng.randint(1, 3)):
            row = [rng.choice([-1, -1, 0, 0, 1, 1, 2]) for _ in kinds]
            relation = rng.choice([">="] * 6 + [">"] * 4 * strict + ["="])
            self.rows.append(([*(row[kind] for kind in kinds), rng.choice([0, 0, 1])], relation))
            if rng.random() < 0.1:
                self.rows.append(([-a for a in self.rows[-1][0]], ">="))
        self.names = [f"({x} - {self.shift})" for x in names(self.size)]

    def text(self, time=None):
        terms = [*self.names, f"({self.step}*n + {self.shift})" if time is None else f"({time})"]
        rows = [f"{x} >= 0" for x in self.names] + [f"{linear_text(row, terms)} {r} 0" for row, r in self.rows]
        return "[n] -> " * (time is None) + f"{{ [{', '.join(names(self.size))}] : {' and '.join(rows)} }}"

    def points(self, time):
        signs = {">=": (0, 1), ">": (1,), "=": (0,)}
        for x in compositions(self.size, time):
            values = [(dot(row, (*x, time)), relation) for row, relation in self.rows]
            if all((value > 0) - (value < 0) in signs[relation] for value, relation in values):
                yield tuple(a + self.shift for a in x)

    def cases(self):
        """Pairs of a small n and its T."""
        return [(n, time) for n in range(-8, 9) if -3 <= (time := self.step * n + self.shift) <= 6]


@pytest.mark.parametrize("route", ["by_pyramids", "by_characters"])
def test_counts_of_dilations(force, route):
    taken = 0
    for seed in range(110):
        s = RandomDilation(random.Random(seed), strict=route == "by_pyramids")
        if (f := force(route, qpgen.count, s.text())) is not None:
            taken += 1
            dual = force("fallback", qpgen.count, s.text())
            assert [f(n) for n, _ in s.cases()] == [len([*s.points(time)]) for _, time in s.cases()], s.text()
            assert dual is None or all(f(n) == dual(n) for n in (-1001, -360, 360, 1001)), s.text()
        if (fixed := force(route, qpgen.count, s.text(6))) is not None:
            assert fixed() == len([*s.points(6)]), s.text(6)
    assert taken >= 20


def test_weights_on_dilations(force):
    taken = 0
    for seed in range(50):
        rng = random.Random(100 + seed)
        s = RandomDilation(rng, strict=True)
        text, weight = random_weight(rng, [*names(s.size), "n"], rng.randint(1, 3))
        if (f := force("by_pyramids", qpgen.count, s.text(), f"{text}/3")) is not None:
            taken += 1
            for n, time in s.cases():
                assert f(n) == Fraction(sum(weight((*x, n)) for x in s.points(time)), 3), (s.text(), text)
    assert taken >= 20


@pytest.mark.parametrize(("route", "real"), [("by_pyramids", False), ("by_pyramids", True), ("by_characters", True)])
def test_integrals_over_dilations(force, route, real):
    def integrate(text, weight):
        return qpgen.integrate(text, weight, real=real)

    taken = 0
    for seed in range(40 if route == "by_pyramids" else 120):
        rng = random.Random(200 + seed)
        s = RandomDilation(rng, strict=True)
        weight, _ = random_weight(rng, [*names(s.size), "n"], rng.choice([0, 0, 1, 3]) * (route == "by_pyramids"))
        if (f := force(route, integrate, s.text(), weight)) is not None:
            taken += 1
            dual = force("fallback", integrate, s.text(), weight)
            points = (-7, -1, 0, 2, Fraction(7, 2) if real else 9)
            assert dual is None or all(f(n) == dual(n) for n in points), (s.text(), weight)
    assert taken >= 15


@pytest.mark.parametrize("route", ["by_series", "by_table"])
def test_one_constraint_on_a_box(force, route):
    taken, symbolic = 0, route == "by_series"
    for seed in range(60):
        rng = random.Random(300 + seed)
        sizes = [rng.choice([-3, -1, 1, 1, 2, 2, 5, 6]) for _ in range(rng.randint(3, 4))]
        starts, stops = ["0", "1", "-2"] + ["m - 2"] * symbolic, ["2", "3", "1"] + ["0", "m", "n"] * symbolic
        ends = [(rng.choice(starts), rng.choice(stops)) for _ in sizes]
        low, high = rng.choice([("n", "n"), ("m", "n + 3"), (None, "n"), ("2*n", None), ("4", "4")])
        total, xs = linear_text(sizes, names(len(sizes))), names(len(sizes))
        rows = [f"{a} <= {x} <= {b}" for x, (a, b) in zip(xs, ends, strict=True)]
        rows += [f"{total} = {low}" if low == high else " <= ".join(filter(None, (low, total, high)))]
        text = f"[n, m] -> {{ [{', '.join(xs)}] : {' and '.join(rows)} }}"
        written, weight = random_weight(rng, xs + ["n"] * symbolic, rng.choice([0, 0, 1, 2]))
        if (f := force(route, qpgen.count, text, written)) is not None:
            taken += 1
            for n, m in itertools.product((-1, 0, 2, 5, 60), (-1, 1, 3)):
                value = {"m - 2": m - 2, "m": m, "n": n, "n + 3": n + 3, "2*n": 2 * n}
                value |= {str(k): k for k in range(-2, 5)}
                if n < 60 or not symbolic:
                    box = itertools.product(*(range(value[a], value[b] + 1) for a, b in ends))
                    inside = (x for x in box if value.get(low, -999) <= dot(sizes, x) <= value.get(high, 999))
                    assert f(n, m) == sum(weight((*x, n)[: len(xs) + symbolic]) for x in inside), (text, written)
    assert taken >= 30


def polytope(size, rows):
    return f"[t] -> {{ [{', '.join(names(size))}] : {' and '.join(rows)} }}"


def test_the_ball_of_the_l1_norm():
    f = qpgen.count(polytope(7, [f"{linear_text(s, names(7))} <= t" for s in itertools.product((1, -1), repeat=7)]))
    assert [f(t) for t in (-1, 0, 50)] == [0, 1, sum(2**k * math.comb(7, k) * math.comb(50, k) for k in range(8))]


def test_plane_partitions_by_macmahons_formula():
    rows = [f"x{i} <= x{i + 1}" for i in range(20) if i % 5 < 4] + [f"x{i} <= x{i + 5}" for i in range(15)]
    f = qpgen.count(polytope(20, [*rows, "x0 >= 0", "x19 <= t"]))
    assert f(99) == math.prod(Fraction(99 + i + j + 1, i + j + 1) for i in range(4) for j in range(5))


def test_partitions_and_dice():
    xs, ways = names(18), [1] + [0] * 300
    for part in range(1, 19):
        for t in range(part, 301):
            ways[t] += ways[t - part]
    f = qpgen.count(polytope(18, [f"{', '.join(xs)} >= 0", f"{linear_text(range(1, 19), xs)} = t"]))
    assert [f(t) for t in range(-1, 301)] == [0, *ways]
    dice = qpgen.count(polytope(18, [f"1 <= {', '.join(xs)} <= 6", f"{' + '.join(xs)} = t"]))
    assert (sum(map(dice, range(120))), dice(18), dice(107)) == (6**18, 1, 18)
    assert dice.compile()(60) == dice(60) == pickle.loads(pickle.dumps(dice))(60)


def test_a_purse_of_coins_and_weighted_dice():
    coins, xs, ways = (1, 2, 5, 10, 20, 50, 100, 200), names(8), [1] + [0] * 1200
    for coin in coins:
        ways = [sum(ways[t - k * coin] for k in range(4) if t >= k * coin) for t in range(1201)]
    f = qpgen.count(polytope(8, [f"0 <= {', '.join(xs)} <= 3", f"{linear_text(coins, xs)} = t"]))
    assert [f(t) for t in range(-1, 1201, 40)] == [0, *ways[39::40]]
    assert f.compile()(range(1201)).tolist() == ways
    xs = names(14)
    text = polytope(14, [f"1 <= {', '.join(xs)} <= 6", f"{' + '.join(xs)} = t"])
    dice, first, pair = (qpgen.count(text, weight) for weight in (None, "x0", "x0*x13"))
    assert all(14 * first(t) == t * dice(t) for t in range(90))
    assert sum(map(pair, range(90))) == 21**2 * 6**12


def test_the_chance_of_a_condorcet_winner_among_four():
    orders, xs = list(itertools.permutations(range(4))), names(24)
    wins = [f"{linear_text([1 if o.index(0) < o.index(b) else -1 for o in orders], xs)} > 0" for b in (1, 2, 3)]
    everyone = [f"{', '.join(xs)} >= 0", f"{' + '.join(xs)} = t"]
    text = polytope(24, everyone + wins)
    assert 4 * qpgen.integrate(text)(1) * math.factorial(23) == Fraction(1717, 2048)  # Gehrlein
    f = qpgen.count(text)
    for t in range(4):
        profiles = itertools.combinations_with_replacement(orders, t)
        assert f(t) == sum(all(2 * sum(o.index(0) < o.index(b) for o in p) > t for b in (1, 2, 3)) for p in profiles)


def test_the_cheapest_forecast_runs_and_a_route_may_withdraw():
    steps = []

    def route(name, forecasts, outcome):
        for forecast in forecasts:
            yield forecast
            steps.append(name)
        return outcome

    assert race([route("a", [50], "a"), route("b", [1, 2, 90], "b"), route("c", [3], None)]) == "a"
    assert steps == ["b", "b", "c", "a"]


@pytest.mark.parametrize("route", ["by_pyramids", "by_characters"])
def test_routes_keep_to_the_limits_and_report_progress(force, route):
    text = polytope(5, [f"{linear_text(s, names(5))} <= t" for s in itertools.product((1, -1), repeat=5)])
    reports = []
    with qpgen.controlled(progress=reports.append):
        assert force(route, qpgen.count, text)(1) == 11
    assert reports[-1].done == reports[-1].total
    with qpgen.controlled(limits=qpgen.Limits(cones=20)):
        assert force(route, qpgen.count, text) is None
        with pytest.raises(qpgen.LimitError, match="cones"):
            qpgen.count(text)
