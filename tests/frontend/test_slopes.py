"""Sets in which unrelated sizes meet in a plane, against enumeration."""

import itertools
import math
import pickle
import random
import re

import pytest
from reading import value_of
from soak import outputs
from soak.problems import a_tiling, small_points
from soak.problems_slopes import a_plane

import qpgen
from qpgen.frontend.chambers import merging

SIZES = "T, U >= 1"
TILES = f"{SIZES} and a = floor(i/T) and b = floor(j/U)"
TRIANGLE = f"[n, T, U] -> {{ [a, b] : exists i, j : {TILES} and 0 <= j <= i < n }}"
WINDOW = f"[n, h, T, U] -> {{ [a, b] : exists i, j : {TILES} and 0 <= j <= i < n and i - j < h }}"
COINS = f"[n, T, U] -> {{ [i, j] : {SIZES} and i, j >= 0 and T*i + U*j <= n }}"


@pytest.mark.parametrize("seed", range(16))
def test_random_planes_with_slopes_of_any_sign(seed):
    rng = random.Random(seed)
    model = a_plane(rng)
    for _ in range(40):
        point = {"n": rng.randint(-2, 12), "m": rng.randint(-5, 8), "T": rng.randint(-3, 6), "U": rng.randint(-3, 6)}
        assert model.result(**point) == model.value(point), (model.story, point)


def test_large_values_obey_picks_theorem():
    f = qpgen.count("[A, B] -> { [x, y] : A, B >= 1 and x, y >= 0 and B*x + A*y <= A*B }")
    for a, b in [(10**30 + 57, 7**40), (6 * 3**50, 4 * 5**31)]:
        assert f(a, b) == ((a + 1) * (b + 1) + math.gcd(a, b) + 1) // 2


@pytest.mark.parametrize(("text", "weight"), [(TRIANGLE, None), (WINDOW, None), (COINS, "i + 2*j")])
def test_with_numbers_for_the_sizes_it_is_the_result_derived_with_them(text, weight):
    f = qpgen.count(text, weight)
    for sizes in ({"T": 3, "U": 5}, {"T": 4, "U": 2}):
        fixed = re.sub(r"\b[TU]\b", lambda name, sizes=sizes: str(sizes[name[0]]), text.replace(", T, U]", "]"))
        later, derived = f.subs(sizes), qpgen.count(fixed, weight)
        assert later.equals(derived) and qpgen.from_isl(later.to_isl()).equals(derived)
        if later.params == ("n",):
            assert later.series().to_text() == derived.series().to_text()


def test_printed_saved_and_converted_forms(tmp_path):
    f = qpgen.count(COINS, "i + 2*j")
    f.save(path := tmp_path / "f.json")
    copies, text, expression = [qpgen.load(path), pickle.loads(pickle.dumps(f))], str(f), f.to_sympy()
    for n, T, U in itertools.product([-1, 0, 23], [-1, 0, 3, 7], [0, 5]):
        points = itertools.product(range(n + 1), repeat=2) if min(T, U) >= 1 else ()
        expected = sum(i + 2 * j for i, j in points if T * i + U * j <= n)
        values = [g(n, T, U) for g in copies] + [value_of(text, f.params, (n, T, U))]
        assert [*values, expression.subs({"n": n, "T": T, "U": U})] == [expected] * 4
    for name in ("floor_sum", "floor_moment", "floor_square_sum"):
        assert f"# {name}(n, a, b, m) is the sum of" in text
        assert name.replace("_", r"\_") in f.to_latex()
    with pytest.raises(qpgen.InputError, match="isl has no way"):
        f.to_isl()


def test_a_loop_nest_with_two_steps():
    f = qpgen.count("for (i = 0; i < n; i += T) for (j = 0; j <= i; j += U) tile(i, j);")
    for n, T, U in itertools.product([0, 1, 50], [1, 4, 9], [1, 6]):
        assert f(n=n, T=T, U=U) == sum(len(range(0, i + 1, U)) for i in range(0, n, T))


def test_a_ranking_of_tiles():
    ranking = qpgen.ranking(TRIANGLE)
    exec(ranking.emit("python", name="f"), module := {})
    for n, T, U in [(20, 3, 5), (17, 6, 2)]:
        points = sorted({(i // T, j // U) for i in range(n) for j in range(i + 1)})
        indices = list(range(ranking.size(n, T, U)))
        assert [ranking.unrank(n, T, U, k) for k in indices] == points
        assert [module["f_unrank"](n, T, U, k) for k in indices] == points
        assert [ranking.rank(n, T, U, *point) for point in points] == indices


def test_a_window_stays_in_plain_words_for_long_sequences():
    assert int(re.search(r"F_MAX_n INT64_C\((\d+)\)", qpgen.count(WINDOW).emit("c", "f"))[1]) > 10**8


@pytest.mark.parametrize(
    ("text", "weight", "message"),
    [
        (COINS, "i*j", r"n >= T\*i \+ U\*j .* degree above two.* in place of T or U$"),
        ("[n, T, U] -> { [i] : U >= 1 and 0 <= i < n }", "((T*i) // U)^3", "the weight .* degree above two"),
        ("[n, T, U] -> { [i] : T, U >= 1 and 0 <= i < n and (T*i + i) mod U = 1 }", "i*i", "degree above two"),
        ("[n, T, U] -> { [i, j] : U >= 1 and 0 <= i, j < n }", "(T*i + n*j) // U", "the weight .* more than a plane"),
    ],
)
def test_refusals_name_the_place(text, weight, message):
    with pytest.raises(qpgen.InputError, match=message):
        qpgen.count(text, weight)


def test_a_wedge_is_unbounded():
    with pytest.raises(qpgen.UnboundedError):
        qpgen.count(f"[T, U] -> {{ [a, b] : {SIZES} and 0 <= T*a <= U*b }}")


@pytest.mark.parametrize("draw", [a_plane, a_tiling])
def test_guards_become_factors_where_chambers_take_long(draw, monkeypatch):
    monkeypatch.setattr(merging, "_WITH_SIZES", 0)
    for rng in map(random.Random, range(25)):
        model = draw(rng)
        points = small_points(rng, model, 12)
        known = [(tuple(point.values()), model.value(point)) for point in points if model.assumed(point)]
        outputs.chambers(rng, model.result, known)
        outputs.printed(rng, model.result, known)
