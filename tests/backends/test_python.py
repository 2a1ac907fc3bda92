"""`emit("python")`."""

import ast
import random
from fractions import Fraction

import numpy as np
import pytest
from reading import coins, value_of, ways_to_pay
from truth import random_points, random_polytope, random_set

import qpgen
from qpgen.backends.python import module as python_module


def loaded(counter, name="f"):
    text = counter.emit("python", name=name)
    imports = [node for node in ast.walk(ast.parse(text)) if isinstance(node, ast.Import | ast.ImportFrom)]
    assert {getattr(node, "module", node.names[0].name) for node in imports} <= {"operator", "fractions"}
    exec(text, module := {})
    return module


@pytest.fixture(params=["chambers", "formula"])
def route(request, monkeypatch):
    if request.param == "formula":
        monkeypatch.setattr(python_module, "_MOST_TERMS", 0)


@pytest.mark.parametrize("seed", range(16))
def test_values_match_enumeration(seed, route):
    rng = random.Random(seed)
    s = random_set(rng, rng.randint(1, 2), most=2)
    f = loaded(qpgen.count(s.text, "x/3" if seed % 4 == 0 else None))["f"]
    for point in random_points(rng, len(s.params)):
        expected = sum(Fraction(p[0], 3) for p in s.points(point)) if seed % 4 == 0 else len(s.points(point))
        assert f(*point) == expected and type(f(*point)) in ((int, Fraction) if seed % 4 == 0 else (int,)), s.text


@pytest.mark.parametrize("seed", range(8))
def test_huge_and_real_inputs_are_exact(seed, route):
    rng = random.Random(seed)
    result = qpgen.count(random_polytope(rng, 2, 2, extra=0).text, real=seed % 2 == 0)
    f = loaded(result)["f"]
    for point in random_points(rng, 2, real=result.real):
        for at in (point, [x * 10**30 + x for x in point]):
            assert f(*at) == result(*at) and not isinstance(f(*at), float)


def test_a_small_count_is_a_short_function():
    assert qpgen.count(coins(1, 2, 3)).emit("python", name="ways").partition("def ")[2].splitlines() == [
        "ways(n):",
        "    n = operator.index(n)",
        "    if n >= 0:",
        "        return (n**2 + 6*n + (12, 5, 8, 9, 8, 5)[n % 6]) // 12",
        "    return 0",
    ]


def test_long_tables_and_long_numbers():
    f = loaded(qpgen.count(coins(3, 14, 25)) * 10**5000)["f"]
    assert [f(n) // 10**5000 for n in range(120)] == ways_to_pay((3, 14, 25), 120)


def test_inputs_are_checked():
    f = loaded(qpgen.count("[n] -> { [i, j, k] : 0 <= i, j, k < n }", assume="n >= 1"))["f"]
    assert f(np.int64(2**40)) == 2**120
    with pytest.raises(TypeError):
        f(2.5)
    with pytest.raises(ValueError, match="assumption n >= 1"):
        f(0)


def test_names_do_not_clash(route):
    params = "lambda, operator, Fraction, q1, v1, n', n_p, f, int, atoms, _cones, map"
    result = qpgen.count(f"[{params}] -> {{ [i, j] : 0 <= 2i <= 3j <= {params.replace(',', ' +')} }}", "1/2")
    assert loaded(result)["f"](*range(12)) == result(*range(12))
    with pytest.raises(qpgen.InputError, match="another use"):
        result.emit("python", name="Fraction")
    with pytest.raises(qpgen.InputError, match="letters"):
        result.emit("python", name="f(): pass\nimport os\ndef g")


def test_shared_floors_and_formulas_are_written_once():
    f = g = qpgen.count("[n] -> { [i] : 0 <= i < n }")
    for _ in range(40):
        f, g = f.subs(n="floor((2n + 1)/3) + floor((3n + 1)/7)"), g + g
    for result in (f, g):
        assert len(result.emit("python")) < 40_000 and loaded(result)["f"](10**9) == result(10**9)


def test_what_cannot_be_exact_is_refused():
    with pytest.raises(qpgen.InputError, match="irrational"):
        qpgen.count("[t] -> { [x] : 0 <= x <= sqrt(2)*t }", real=True).emit("python")
    with pytest.raises(qpgen.InputError, match="not compiled"):
        qpgen.count(coins(2)).compile("python")


@pytest.mark.parametrize("seed", range(6))
def test_rankings_and_positions(seed):
    rng = random.Random(seed)
    s = random_set(rng, 1 + seed % 2, 1, most=1)
    ranks = qpgen.ranking(s.text, descending=["x"] if seed % 3 == 0 else [])
    module, text = loaded(ranks), str(ranks.position)
    points = sorted(s.points((2,)), key=lambda p: (-p[0] if seed % 3 == 0 else p[0], *p[1:]))
    assert module["f_size"](2) == len(points)
    for index, point in list(enumerate(points))[::5]:
        assert module["f_rank"](2, *point) == value_of(text, ranks.position.params, (2, *point)) == index
        assert module["f_unrank"](2, index) == point
        assert index == 0 or module["f_next"](2, *points[index - 1]) == point
    outside = (99,) * len(s.variables)
    for name, arguments in [("f_unrank", [len(points)]), ("f_rank", outside), ("f_next", [outside, *points][-1])]:
        with pytest.raises(ValueError):
            module[name](2, *arguments)


def test_the_position_in_a_triangle():
    position = qpgen.ranking("[n] -> { [i, j] : 0 <= j <= i < n }").position
    assert str(position) == "i^2/2 + i/2 + j  if j >= 0 and n >= i + 1 and i >= j\n0  otherwise"
    assert qpgen.summate(position)(4) == sum(range(10))


def test_symbolic_sizes_and_extremes(route):
    tiles = qpgen.count("[n, T] -> { [a] : T >= 1 and 0 <= T*a < n }")
    f = loaded((tiles * tiles).max(qpgen.count("[n] -> { [i, j] : 0 <= 2j <= i < n }")))["f"]
    for n, size in random_points(random.Random(0), 2, 40):
        assert f(n, size) == max(len(range(0, n, size)) ** 2 if size > 0 else 0, sum(i // 2 + 1 for i in range(n)))
