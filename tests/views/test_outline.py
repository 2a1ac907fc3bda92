"""`print` within its bounds on effort: the formula as it stands, named floors, and what is too long to show."""

import random
import re
from functools import cache

import pytest
from reading import value_of
from truth import random_points, random_polytope, random_set

import qpgen
from qpgen.quasipoly.effort import attempt, spend, unless_slow, unmetered
from qpgen.records.function import record_of
from qpgen.views import listing
from qpgen.views.cases import as_latex, as_text
from qpgen.views.listing import best_listing, short_text, whole
from qpgen.views.outline import outline

WINDOW = "[p, q, l, r] -> { [a, b] : 0 <= 96a < p and 0 <= 40b < q and 96a - l <= 40b + 39 and 40b < 96a + 96 + r }"


def outlines(f):
    return [as_text(outline(record_of(f), shortening), None) for shortening in (False, True)]


def test_the_worked_example():
    f = qpgen.count("[n, m] -> { [i] : 0 <= i < n and i < m }")
    assert outlines(f)[1].splitlines()[2:] == ["where f1 = the sum of", "  m", "  n - m  if m >= n"]


@pytest.mark.parametrize("seed", range(24))
def test_outlines_read_as_the_count(seed):
    rng = random.Random(seed)
    s = random_set(rng, dimension=rng.randint(1, 2), parameters=2, most=2)
    texts = outlines(qpgen.count(s.text))
    for point in random_points(rng, 2, 3):
        assert {value_of(text, s.params, point) for text in texts} == {len(s.points(point))}, s.text


@pytest.mark.parametrize("seed", range(10))
def test_any_bound_on_effort_leaves_a_right_text(seed):
    rng, real = random.Random(seed), seed % 3 == 2
    g = qpgen.count(random_polytope(rng, 2, 2).text, real=real)
    f = g * g.subs(s="t", t="s") + g if seed % 2 else g
    function = record_of(f)
    for units in (0, 3000, 20_000, 60_000):
        text = as_text(whole(function, attempt(lambda: best_listing(function), units)), None)
        for point in random_points(rng, 2, 3, real=real):
            assert value_of(text, f.params, point) == f(*point)


def test_a_size_is_tested_before_it_divides():
    f = qpgen.count("[n, T] -> { [a] : T >= 1 and 0 <= T*a < n }") + qpgen.count("[n] -> { [i] : 0 <= 2i < n }")
    for text in outlines(f):
        for n, size in [(7, 3), (7, 0), (7, -2), (0, 1)]:
            assert value_of(text, f.params, (n, size)) == len(range(0, n, size) if size > 0 else ()) + (n + 1) // 2


def test_long_chambers_give_way_to_named_floors_and_a_sum():
    f = qpgen.count(WINDOW.replace("q", "q1").replace("r ", "f1 ").replace("r]", "f1]"))
    text = str(f)
    assert len(text) < 2500 and "where f2 = the sum of" in text and "and q2 = floor(" in text
    for p, q, left, right in [(300, 300, 100, 0), (1000, 700, 33, 50), (97, 500, -20, 90), (500, 41, 0, -97)]:
        blocks = [(a, b) for a in range(0, p, 96) for b in range(0, q, 40) if a - left - 39 <= b < a + 96 + right]
        assert value_of(text, f.params, (p, q, left, right)) == len(blocks)
    assert f.to_text() == text == repr(f) and r"\text{the sum of }" in f.to_latex()


def test_a_partition_function_is_written_in_its_walls():
    columns = [(1, 0), (0, 1), (1, 1), (1, 1), (1, 2), (2, 1), (1, 3), (3, 1)]
    names = [f"x{i}" for i in range(len(columns))]
    sums = [" + ".join(f"{column[k]}*{x}" for column, x in zip(columns, names, strict=True)) for k in (0, 1)]
    f = qpgen.count(
        f"[a, b] -> {{ [{', '.join(names)}] : {', '.join(names)} >= 0 and a = {sums[0]} and b = {sums[1]} }}"
    )

    @cache
    def ways(a, b, k=0):
        if min(a, b) < 0 or k == len(columns):
            return int(a == b == 0)
        return ways(a, b, k + 1) + ways(a - columns[k][0], b - columns[k][1], k)

    text = outlines(f)[1]
    assert re.search(r"(?m)^and u1 = .*a.*b|^and u1 = .*b.*a", text)
    assert all(value_of(text, f.params, point) == ways(*point) for point in [(9, 2), (9, 5), (9, 9), (4, 9), (2, 11)])


def test_shared_parts_and_deep_floors_are_written_once():
    f = g = qpgen.count(f"[n] -> {{ [i] : 0 <= i <= n{' // 2 * 3' * 110} }}")
    for _ in range(25):
        g = g + g + 1
    text = str(g)
    assert len(text) < 8000 and "q_{100}" in as_latex(outline(record_of(f), False))
    shallow = qpgen.count(f"[n] -> {{ [i] : 0 <= i <= n{' // 2 * 3' * 9} }}")
    assert value_of(outlines(shallow + shallow)[0], ("n",), (2**9,)) == 2 * (3**9 + 1)


def test_what_floods_a_terminal_is_cut_but_to_text_has_it_all(monkeypatch):
    monkeypatch.setattr(listing, "_LONGEST_PRINTED", 40)
    monkeypatch.setattr(listing, "_START", 10)
    f = qpgen.count("[n, m] -> { [i, j] : 0 <= j <= i < n and j < m }")
    assert str(f) == f"{f.to_text()[:10]} ...\n# too long to show; to_text() gives all of it"
    assert value_of(f.to_text(), f.params, (5, 2)) == 9 and f._repr_latex_() is None


def test_short_text_is_what_print_shows_or_nothing():
    f = qpgen.count("[n] -> { [i, j] : 0 <= 2j <= i < n }")
    assert short_text(record_of(f), len(str(f))) == str(f)
    assert short_text(record_of(f), len(str(f)) - 1) is None and short_text(record_of(qpgen.count(WINDOW)), 300) is None


def test_the_effort_does_not_depend_on_earlier_calls():
    function = record_of(qpgen.count("[n, T] -> { [a, b] : T >= 1 and 0 <= T*b <= T*a + 1 < n + 77 }"))

    def is_enough(units):
        return unless_slow(lambda: best_listing(function), units) is not None

    least = next(units for units in (int(1000 * 1.5**k) for k in range(30)) if is_enough(units))
    assert is_enough(least) and not is_enough(least / 1.5)


def test_attempts_share_their_effort():
    def work():
        with unmetered():
            spend(1000)
        return [attempt(lambda units=units: spend(units) or units, share=0.5) for units in (60, 50, 26, 25)]

    assert attempt(work, 100) == [None, 50, None, 25]
    assert unless_slow(lambda: attempt(work, 100), 74) is None


def test_limits_and_timeouts_still_stop_printing():
    f = qpgen.count(WINDOW)
    with qpgen.controlled(timeout=0), pytest.raises(qpgen.LimitError, match="timeout"):
        str(f)
    f = qpgen.count(WINDOW, limits=qpgen.Limits(chambers=2))
    with pytest.raises(qpgen.LimitError, match="chambers"):
        str(f)
    assert repr(f).startswith("<PiecewiseQuasiPolynomial")
