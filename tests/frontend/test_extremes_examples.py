"""The worked examples at the head of the files of `frontend/extremes`, and of `polyhedra/bounds.py`."""

import islpy

import qpgen
from qpgen.frontend.extremes import bounding, candidates, domains, periodic, search, signs, sizes, splitting
from qpgen.frontend.extremes.elimination import eliminated
from qpgen.frontend.extremes.envelope import envelope
from qpgen.frontend.extremes.pieces import Piece, shortened
from qpgen.polyhedra.bounds import bernstein, extents
from qpgen.polyhedra.domain import as_conjunction
from qpgen.quasipoly.affine import Affine, Point
from qpgen.quasipoly.formula import Cell
from qpgen.readers.notation import parse_piecewise


def piece(value, where="true", variables=""):
    ((logic, polynomial),) = parse_piecewise(f"[n, T, x, y] -> {{ {value} : {where} }}")[0].pieces
    return Piece(as_conjunction(logic), polynomial, tuple(variables)).changed({}).where()


def values(pieces, **at):
    """Those of the pieces that hold the point."""
    point = Point(at)
    return sorted(p.value.evaluate(point) for p in pieces if all(c.holds(point) for c in p.conditions))


def winners(contests):
    return [Piece(contest.conditions, contest.value()) for contest in contests]


def test_the_package_and_the_candidates():
    live = piece("(x + 1)*(n - x - 1)", "0 <= x <= n - 2", "x")
    assert live.stride("x", 1)[1] == piece("n - 2x - 3").value
    assert [live.limits("x", side) for side in (-1, 1)] == [[Affine({})], [Affine({"n": 1}, -2)]]
    found = list(shortened(candidates.at_peaks(live, "x")))
    assert [values(found, n=n) for n in (1, 2, 10)] == [[], [1, 1], [25]]
    assert [values(winners(periodic.greatest(found, ())), n=n) for n in (2, 9, 10)] == [[1], [20], [25]]


def test_elimination():
    found = list(eliminated([piece("x*y", "x >= 0 and y >= 0 and x + y <= n", "xy")]))
    assert not any(p.variables for p in found) and max(values(found, n=7)) == 12


def test_domains():
    inside = piece("n - x", "x < n")
    found = domains.restricted(
        [Cell(inside.conditions, inside.value)], piece(1, "x >= 0").conditions[0], ("n", "x"), ()
    )
    parts = [Piece(*cell) for cell in found]
    assert [values(parts, n=5, x=x) for x in (-1, 2, 7)] == [[], [3], [0]]


def test_splitting():
    wavy = piece("x*(x - 2*floor(x/2))", "0 <= x <= n", "x")
    assert [p.value for p in wavy.residue_classes("x")] == [piece(0).value, piece("2x + 1").value]
    assert min(split.cost for split in splitting.splits(wavy, "x")) == 4


def test_sizes():
    plain = sizes.with_size_moved_off(piece("x", "T >= 1 and x >= 0 and T*x <= n", "x"))
    assert not plain.holders("x") and [Point(n=100, T=32).value(end) for end in plain.limits("x", 1)] == [3]


def test_signs():
    example = piece("n^2 - n*x + x^2", "0 <= x <= n")
    assert signs._by_generators(example.value, example.region) == 1


def test_envelope():
    found = winners(envelope([piece("n", "n >= 0"), piece("10 - n", "n >= 0")], ()))
    assert len(found) == 2 and [values(found, n=n) for n in (-1, 4, 6)] == [[], [6], [6]]


def test_periodic():
    found = winners(periodic._by_residues([piece(x) for x in ("2*floor(n/2)", "2*floor((n + 1)/2) - 1", "3")]))
    assert [p.value for p in found] == [piece(3).value, piece("n").value]


def test_search():
    hill = piece("10000x - x^3", "0 <= x <= 100", "x")
    points, ceiling, _ = search._examined(hill, ())
    assert (hill.value.evaluate(points[0]), ceiling) == (375_000, 625_000)
    assert search.search([hill]).value == 384_888 == hill.value.evaluate(Point(x=58))


def test_bounding():
    hill = piece("n^2*x - x^3", "0 <= x <= n", "x")
    assert int(max(values(bounding._by_isl(hill), n=100))) == 666_666
    assert int(max(values(bounding.bounds(hill), n=100))) == 388_020
    assert qpgen.maximum("[n] -> { [x] -> n^2*x - x^3 : 0 <= x <= n }").approximation == "upper bound"


def test_bounds_from_isl():
    assert extents([Affine.of("x")], piece(1, "1 <= 2x <= 9").conditions) == [(1, 4)]
    arch = piece("x*(n - x)", "0 <= x <= n")
    found = [islpy.PwQPolynomial(text) for _, text in bernstein(arch.value, arch.conditions, ["n"], ["x"])]
    assert max(bound.eval_with_dict({"p0": 10}) for bound in found) == 50
