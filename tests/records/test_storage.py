"""Saved results."""

import contextlib
import json
import os
import pickle
import random
from fractions import Fraction
from pathlib import Path

import pytest
import sympy

import qpgen
from qpgen.records import storage

DATA = Path(__file__).parent.parent / "data"
TRIANGLE = "[t] -> { [x, y] : t <= x and 2x <= 3y and y <= 2t and x <= 9 }"
KINDS = {
    "count": lambda: qpgen.count(TRIANGLE),
    "map": lambda: qpgen.count("{ [i] -> [j] : 0 <= j < i and j mod 3 = 1 }", "j/2", assume="i >= -9"),
    "irrational": lambda: qpgen.count("[t] -> { [x, y] : 0 <= x < sqrt(2)*t and 0 <= y <= x + pi }", real=True),
    "integral": lambda: qpgen.integrate(TRIANGLE, "x*t"),
    "slices": lambda: qpgen.intermediate_sum(TRIANGLE, [[1, 2]], real=True),
    "patched": lambda: qpgen.approximate(TRIANGLE, 1, method="barvinok"),
    "leading": lambda: qpgen.leading_terms(TRIANGLE, 1, real=True),
    "arithmetic": lambda: (qpgen.count(TRIANGLE) * qpgen.integrate(TRIANGLE) - 3).subs(t="floor(u/2)"),
    "zero": lambda: qpgen.count("[t] -> { }"),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_result_comes_back_whole(tmp_path, kind):
    f = KINDS[kind]()
    f.save(tmp_path / "f.json")
    g = qpgen.load(tmp_path / "f.json")
    assert [g(t) for t in range(-3, 14)] == [f(t) for t in range(-3, 14)]
    assert (str(g), g.emit("c"), g.to_json()) == (str(f), f.emit("c"), f.to_json())


def test_version_1_files_still_open():
    count, mixed = qpgen.load(DATA / "version-1-count.json"), qpgen.load(DATA / "version-1-mixed.json")
    for n in range(-3, 20):
        assert count(n, 4) == sum(2 * j <= i for i in range(n) for j in range(4))
    assert sorted(len(chamber.vertices) for chamber in count.chambers) == [3, 4]
    t = Fraction(7, 3)  # 2·(leading terms of a square) + (the points of [0, sqrt(2)·t])
    assert mixed(t) == 2 * (t**2 + 2 * t * (1 - t % 1)) + sympy.floor(sympy.sqrt(2) * t) + 1
    assert mixed.approximation
    with pytest.raises(qpgen.InputError, match="assumption"):
        mixed(1000)


def test_pickles_of_the_first_release_still_open():
    def opened(name):
        return pickle.loads((DATA / "pickles-0.1.0" / f"{name}.pickle").read_bytes())

    points = [(i, j) for i in range(5) for j in range(9) if 2 * j <= i]
    for name in ("result", "kernel", "quasi_polynomial"):
        assert opened(name)(5, 9) == len(points)
    for name in ("ranking", "ranking_kernel"):
        assert (opened(name).unrank(5, 9, 7), opened(name).rank(5, 9, 4, 1)) == (points[7], points.index((4, 1)))
    chamber = opened("chamber")
    assert (chamber.contains(5, 9), len(chamber.vertices), chamber.quasi_polynomial.period) == (True, 3, 2)
    assert "floor" in chamber.quasi_polynomial.to_text("floor") and repr(chamber)
    assert qpgen.count(opened("domain"))(4) == 9
    limits, progress, error = opened("controls")
    assert (limits, progress.done, type(error)) == (qpgen.Limits(cones=5), 1, qpgen.LimitError)


def test_damaged_and_newer_files(tmp_path):
    text = KINDS["count"]().to_json()
    for content, cause in [
        (text[:-40], "damaged: line 1"),
        (text.replace('"9"', '"8"'), "checksum"),
        (text.replace('"version":3', '"version":4'), "version 4.*upgrade"),
        ("[1, 2]", "not a saved qpgen result"),
        ("[" * 100_000, "damaged"),
    ]:
        (tmp_path / "f.json").write_text(content)
        with pytest.raises(qpgen.InputError, match=f"f.json: .*{cause}"):
            qpgen.load(tmp_path / "f.json")


def test_a_reformatted_file_is_not_damaged(tmp_path):
    f = KINDS["count"]()
    (tmp_path / "f.json").write_text(json.dumps(json.loads(f.to_json()), indent=2, sort_keys=True), encoding="utf-16")
    assert qpgen.load(tmp_path / "f.json")(7) == f(7)


@pytest.mark.parametrize("kind", ["count", "map", "irrational"])
def test_mutated_content_with_a_valid_checksum(kind):
    rng, text, refused = random.Random(kind), KINDS[kind]().to_json(), 0
    for _ in range(300):
        document = json.loads(text)
        parent = document["result"]
        while True:
            key = rng.choice(list(parent) if isinstance(parent, dict) else range(len(parent)))
            if not (isinstance(parent[key], dict | list) and parent[key] and rng.random() < 0.85):
                break
            parent = parent[key]
        parent[key] = rng.choice([None, -1, 0, 99, "0", "x */", "__import__('os')", [], {}, [[]], True, 1.5])
        document["sha256"] = storage._checksum(document["result"])
        try:
            f = qpgen.result.from_json(json.dumps(document))
        except qpgen.InputError:
            refused += 1
            continue
        with contextlib.suppress(qpgen.InputError):
            f(*[3] * len(f.params))
    assert refused > 150


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def fail(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "f.json").write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(qpgen.QpgenError, match="No space"):
        KINDS["count"]().save(path)
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("f.json", "old")]


def test_writing_keeps_links_and_permissions(tmp_path):
    (real := tmp_path / "real").write_text("old")
    real.chmod(0o640)
    (link := tmp_path / "link").symlink_to(real)
    KINDS["count"]().save(link)
    assert (link.is_symlink(), real.stat().st_mode & 0o777, qpgen.load(real).params) == (True, 0o640, ("t",))
