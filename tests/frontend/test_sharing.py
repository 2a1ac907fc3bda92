"""What an executor is given, and that it changes no result."""

import math
import random
from concurrent.futures import Future

import pytest
from soak.problems_shared import Shipping, a_shared_problem

import qpgen
from qpgen import control
from qpgen.frontend.sums.routes import characters, choice
from qpgen.frontend.sums.routes.race import race

NAMES = [[f"x{i}{j}" for j in range(4)] for i in range(3)]
ALL = ", ".join(x for row in NAMES for x in row)
MARGINS = [f"{' + '.join(row)} = 4n" for row in NAMES] + [f"{' + '.join(c)} = 3n" for c in zip(*NAMES, strict=True)]
TABLES = f"[n] -> {{ [{ALL}] : {ALL} >= 0 and {' and '.join(MARGINS)} }}"
UNION = "[n] -> { [a, b, c] : a, b, c >= 0 and (13a + 7b + 5c <= n or 3a + 11b + 8c <= n or a + b + 29c <= n) }"


@pytest.fixture
def by_characters(monkeypatch):
    monkeypatch.setattr(choice, "race", lambda routes: race([r for r in routes if r.__name__ == "by_characters"]))
    monkeypatch.setattr(characters, "_BATCH_PRICE", 200)


def tables(n):
    """Two rows decide the third."""
    rows = [(a, b, c, 4 * n - a - b - c) for a in range(3 * n + 1) for b in range(3 * n + 1) for c in range(3 * n + 1)]
    rows = [row for row in rows if 0 <= row[3] <= 3 * n]
    return sum(all(x + y <= 3 * n for x, y in zip(u, v, strict=True)) for u in rows for v in rows)


@pytest.mark.parametrize("text", [TABLES, TABLES.replace("[n] -> ", "").replace("4n", "8").replace("3n", "6")])
def test_the_vertices_and_primes_of_the_character_route(by_characters, text):
    pool, reports = Shipping(), []
    f = qpgen.count(text, executor=pool, progress=reports.append)
    assert f(*[2] * len(f.params)) == tables(2)
    assert f.to_json() == qpgen.count(text).to_json()
    assert pool.tasks > 10
    assert {"vertices", "cones"} <= {report.stage for report in reports if report.done == report.total}


def test_a_volume_by_characters(by_characters):
    text = "[n] -> { [a, b, c, d, e, f] : 0 <= a, b, c, d, e, f <= n and a + b + c + d + e + f <= 2n }"
    f = qpgen.integrate(text, executor=(pool := Shipping()))
    assert (f(1) * math.factorial(6), pool.tasks > 2) == (2**6 - 6, True)


def test_a_timeout_reaches_the_character_route(by_characters):
    class Stuck(Shipping):
        def submit(self, function, /, *arguments):
            futures.append(Future())
            return futures[-1]

    futures = []
    with pytest.raises(qpgen.LimitError, match="timeout"):
        qpgen.count(TABLES, executor=Stuck(), timeout=0.5)
    assert all(future.cancelled() for future in futures)


@pytest.mark.parametrize("long_item", [0, 2000, control._LONG_ITEM])
def test_the_pieces_of_a_union(monkeypatch, long_item):
    monkeypatch.setattr(control, "_LONG_ITEM", long_item)
    f, box = qpgen.count(UNION, executor=(pool := Shipping())), range(41)
    budgets = (
        min(13 * a + 7 * b + 5 * c, 3 * a + 11 * b + 8 * c, a + b + 29 * c) for a in box for b in box for c in box
    )
    assert f(40) == sum(budget <= 40 for budget in budgets)
    assert f.to_json() == qpgen.count(UNION).to_json()
    assert pool.tasks >= 3


def test_a_worker_finds_a_piece_unbounded():
    with pytest.raises(qpgen.UnboundedError):
        qpgen.count("[n] -> { [i, j] : 0 <= i < n and (0 <= j < i or j > 2n) }", executor=Shipping())


def test_races_end_alike_with_and_without_an_executor():
    for seed in range(25):
        a_shared_problem(random.Random(seed))  # it compares the saved forms
