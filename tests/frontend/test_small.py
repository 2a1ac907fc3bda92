"""The routes for small sets, each on its own against enumeration, and then as users meet them."""

import itertools
import math
import random

import pytest
from soak import problems_small as small
from soak.problems import an_unbounded_set
from truth import random_points, random_set

import qpgen
from qpgen.frontend import calls
from qpgen.frontend.sums import loops, rivals, splitting
from qpgen.frontend.sums.routes.race import race, racing


class Withdrew(Exception):
    pass


def patient(route, most=300_000):
    try:
        while (forecast := next(route)) < most:
            yield forecast
    except StopIteration as end:
        return end.value


@pytest.fixture
def force(monkeypatch):
    """Derives by the named route alone, and gives None where that withdraws."""

    def alone(usual, rival):
        if (formula := race([patient(rival)])) is None:
            raise Withdrew
        return formula

    def derive(name, call, *arguments, **options):
        first = "by_loops" if name == "loops" else "route"
        with monkeypatch.context() as patch:
            patch.setattr(calls, "with_rival", alone)
            patch.setattr(rivals, "racing", lambda routes: racing([r for r in routes if r.__name__ == first]))
            if name == "residues":  # it is the last of a leaf's routes
                patch.setattr(splitting, "racing", lambda routes: racing(routes[-1:]))
                patch.setattr(splitting, "_FEW_VALUES", 0)
            try:
                return call(*arguments, **options)
            except Withdrew:
                return None

    return derive


def some_values(rng, params, count=4):
    return [{x: rng.choice([1, 2, 3, 5, 0]) if x == "T" else rng.randint(-3, 7) for x in params} for _ in range(count)]


@pytest.mark.parametrize(
    ("route", "draw"),
    [
        ("loops", small.floors_in_a_box),
        ("loops", small.strides),
        ("splitting", small.floors_in_a_box),
        ("splitting", small.distinct_values),
        ("splitting", small.coins),
        ("splitting", small.strides),
        ("splitting", small.digits),
        ("residues", small.floors_in_a_weight),
    ],
)
def test_a_route_against_enumeration(force, route, draw):
    rng, taken = random.Random(1), 0
    for _ in range(25):
        s = draw(rng)
        if (f := force(route, qpgen.count, s.text, s.weight)) is not None:
            taken += 1
            for values in some_values(rng, s.params):
                assert f(**values) == s.value(values), (s.text, s.weight, values)
    assert taken >= 4


@pytest.mark.parametrize("route", ["loops", "splitting"])
def test_a_route_on_ordinary_sets(force, route):
    rng, taken = random.Random(2), 0
    for _ in range(40):
        s = random_set(rng, rng.randint(1, 2))
        if (f := force(route, qpgen.count, s.text)) is not None:
            taken += 1
            for values in random_points(rng, len(s.params), 3):
                assert f(*values) == len(s.points(values)), (s.text, values)
    assert taken >= 10


@pytest.mark.parametrize("route", ["loops", "splitting", "residues"])
def test_no_route_counts_an_infinite_set(force, route):
    rng = random.Random(3)
    extras = [" and x != 100", " and (x < 50 or x > 60)", " and (x % 3 + x // 2) % 5 != 7", ""]
    for _ in range(15):
        text = an_unbounded_set(rng)[:-1] + rng.choice(extras) + "}"
        assert force(route, qpgen.count, text, rng.choice([None, "0", "x // 2 * (x // 3)"])) is None, text
    for text in [
        "{ [i] : i >= 0 and not exists a, b : a, b >= 0 and i = 4a + 6b }",
        "{ [i, j] : 0 <= i <= 1 and j != i }",
    ]:
        assert force(route, qpgen.count, text, "i") is None
        with small.without_handicap(), pytest.raises(qpgen.UnboundedError):
            qpgen.count(text)


def test_a_division_that_may_be_by_zero_is_still_refused():
    with small.without_handicap(), pytest.raises(qpgen.InputError, match="must be known to be positive"):
        qpgen.count("[T] -> { [i] : 0 <= i < 4 and i % T = 1 }")


def test_loops_withdraw_where_words_would_overflow(force):
    text = "{ [i, j] : 0 <= i, j <= 3 and (BIG*i + j) % (BIG + 1) <= 2 }"
    for big, is_taken in (2**40, True), (2**62, False), (2**80, False):
        f = force("loops", qpgen.count, text.replace("BIG", str(big)), f"{2**70}*i")
        assert (f is not None) == is_taken
        assert not f or f() == sum(2**70 * i for i in range(4) for j in range(4) if (big * i + j) % (big + 1) <= 2)


def test_loops_in_many_chunks(force, monkeypatch):
    monkeypatch.setattr(loops, "_CHUNK", 7)
    f = force("loops", qpgen.count, "[n] -> { [i, j, k] : 0 <= k <= j <= i < 9 and (i + 2j + k + n) % 3 = 1 }", "i - k")
    points = [(i, j, k) for i in range(9) for j in range(i + 1) for k in range(j + 1)]
    for n in range(3):
        assert f(n) == sum(i - k for i, j, k in points if (i + 2 * j + k + n) % 3 == 1)


def test_a_set_and_its_weight_may_quantify_one_name():
    assert qpgen.count("{ [i] : 0 <= i < 60 and exists a : i = 2a }", "(exists a : i = 3a) ? 1 : 0")() == 10


def test_the_worked_examples(force):
    banks = force("loops", qpgen.count, "[s] -> { [b] : exists l : 0 <= l < 4 and b = (l*s) mod 4 }")
    assert [banks(s) for s in range(4)] == [1, 4, 2, 4]
    assert force("residues", qpgen.count, "[h] -> { [x] : 0 <= x < h }", "x // 2")(5) == 3 + 1
    path = force("splitting", qpgen.count, "[k] -> { [x, y, z] : 0 <= x, y, z < k and x != y and y != z }")
    assert [path(k) for k in range(5)] == [(k - 1) * (k * k - k) for k in range(5)]
    gaps = force("splitting", qpgen.count, "{ [n] : n >= 0 and not exists a, b : a, b >= 0 and n = 3a + 5b }", "n")
    assert gaps() == 1 + 4 + 7 + 2


def colourings(size, edges, colours="k"):
    names = ", ".join(f"x{i}" for i in range(size))
    return f"[k] -> {{ [{names}] : 0 <= {names} < {colours} and {' and '.join(f'x{a} != x{b}' for a, b in edges)} }}"


def test_chromatic_polynomials_have_one_chamber():
    wheel = qpgen.count(colourings(10, [*((i, (i + 1) % 9) for i in range(9)), *((i, 9) for i in range(9))]))
    assert [wheel(k) for k in range(-1, 8)] == [0, *(k * ((k - 2) ** 9 - (k - 2)) for k in range(8))]
    assert len(wheel.chambers) == 1
    assert qpgen.count(colourings(9, itertools.combinations(range(9), 2)))(20) == math.perm(20, 9)


def test_extremes_see_the_domain_and_not_the_terms_of_inclusion_and_exclusion(force):
    text = "{ [k] -> [x, y, z] : k <= 6 and 0 <= x, y, z < k and x != y and y != z and x != z }"
    f, weighted = force("splitting", qpgen.count, text), force("splitting", qpgen.count, text, "x + 1")
    assert (qpgen.minimum(f)(), qpgen.maximum(f)(), qpgen.minimum(weighted)()) == (6, 120, 12)
    with pytest.raises(qpgen.InputError, match="needs one polytope"):
        _ = f.chambers[0].vertices


def test_gaps_of_a_semigroup_with_large_generators():
    coins, payable = (211, 337, 463), [True]
    for n in range(1, 211 * 463):
        payable.append(any(n >= c and payable[n - c] for c in coins))
    f = qpgen.count("{ [n] : n >= 0 and not exists a, b, c : a, b, c >= 0 and n = 211a + 337b + 463c }")
    assert f() == payable.count(False)


def test_a_weight_with_three_floors():
    f = qpgen.count("[n, m] -> { [i, j] : 0 <= j <= i < n and j < m }", "(i // 6)*((i + j) // 10)*(j // 7)^2")
    for n, m in (50, 31), (77, 100):
        assert f(n, m) == sum(i // 6 * ((i + j) // 10) * (j // 7) ** 2 for i in range(n) for j in range(min(i + 1, m)))


@pytest.mark.parametrize("draw", [small.distinct_values, small.coins, small.floors_in_a_box, small.digits])
def test_rankings_by_small_routes(draw):
    rng = random.Random(4)
    for _ in range(3):
        s = draw(rng)
        with small.without_handicap():
            ranking = qpgen.ranking(s.text)
        for values in some_values(rng, s.params, 2):
            points, given = s.points(values), values.values()
            assert ranking.size(*given) == len(points)
            for index in rng.sample(range(len(points)), min(len(points), 5)):
                assert (ranking.unrank(*given, index), ranking.rank(*given, points[index])) == (points[index], index)


@pytest.mark.parametrize(("sizes", "relation"), [([1] * 6, "="), ([1] * 6, "<="), ([1, 2, 3, 1, 2, 4], "=")])
def test_ranking_a_box_with_a_fixed_sum(sizes, relation):
    names, rng = [f"x{i}" for i in range(6)], random.Random(5)
    form = " + ".join(f"{a}{x}" for a, x in zip(sizes, names, strict=True))
    text = f"[n] -> {{ [{', '.join(names)}] : 2 <= {', '.join(names)} <= 5 and {form} {relation} n }}"
    ranking = qpgen.ranking(text, descending=["x2"])
    box = sorted(itertools.product(range(2, 6), repeat=6), key=lambda p: (*p[:2], -p[2], *p[3:]))
    for n in (3 * sum(sizes), 4 * sum(sizes) + 1):  # what one remembers must not mislead the other
        slacks = (n - sum(map(math.prod, zip(sizes, point, strict=True))) for point in box)
        points = [
            point for point, slack in zip(box, slacks, strict=True) if slack == 0 or (slack > 0 and "<" in relation)
        ]
        for index in rng.sample(range(len(points)), 25):
            assert (ranking.unrank(n, index), ranking.rank(n, points[index])) == (points[index], index)


def test_ranking_sorted_tuples_in_a_box():
    names = [f"x{i}" for i in range(14)]
    ranking = qpgen.ranking(f"{{ [{', '.join(names)}] : 0 <= {', '.join(names)} <= 3 and {' <= '.join(names)} }}")
    points = list(itertools.combinations_with_replacement(range(4), 14))
    assert ranking.size() == len(points)
    assert [ranking.unrank(index) for index in range(0, len(points), 41)] == points[::41]


def test_ranking_twenty_variables():
    names = [f"x{i}" for i in range(20)]
    ranking = qpgen.ranking(
        f"{{ [{', '.join(names)}] : 30 <= {', '.join(names)} <= 50 and {' + '.join(names)} = 805 }}"
    )
    size = sum((-1) ** k * math.comb(20, k) * math.comb(205 - 21 * k + 19, 19) for k in range(10))
    assert ranking.size() == size
    assert ranking.unrank(0) == (30,) * 9 + (35,) + (50,) * 10 == ranking.unrank(size - 1)[::-1]
    assert ranking.rank(ranking.unrank(size // 3)) == size // 3


@pytest.mark.parametrize("draw", [small.nested_floors_by_cones, small.pixels_in_digits])
def test_floors_of_variables_against_enumeration(draw):
    for rng in map(random.Random, range(40)):
        model = draw(rng)
        for values in some_values(rng, "nm", 8):
            assert model.result(**values) == model.value(values), (model.story, values)


def test_a_neighbourhood_in_tiles_is_short():
    near = "abs(q // 40 - k // 40) <= 6 and abs(q % 40 - k % 40) <= 6"
    f = qpgen.count(f"[r, c] -> {{ [q, k] : 0 <= q - 128r < 128 and 0 <= k - 128c < 128 and {near} }}")
    pairs = itertools.product(range(384, 512), range(256, 384))
    assert f(3, 2) == sum(abs(q // 40 - k // 40) <= 6 and abs(q % 40 - k % 40) <= 6 for q, k in pairs)
    assert len(f.to_json()) < 40_000


def test_a_neighbourhood_of_pixels_that_are_numbered_by_tiles():
    def near(q, k):
        (a, b), (c, d) = ((x // 1024 * 8 + x % 64 // 8, x // 64 % 16 * 8 + x % 8) for x in (q, k))
        return abs(max(a, 5) - c) <= 5 and abs(max(b, 5) - d) <= 5

    f = qpgen.count(qpgen.where(near, q=("128*r", "128*r + 128"), k=("128*c", "128*c + 128")))
    for r, c in [(0, 0), (9, 1), (9, 10), (19, 26), (3, 40)]:
        pairs = itertools.product(range(128 * r, 128 * r + 128), range(128 * c, 128 * c + 128))
        assert f(r, c) == sum(itertools.starmap(near, pairs))
