"""No needless chamber, and the pieces that isl reads."""

import itertools
import random

import islpy
import pytest
from reading import coins, value_of, ways_to_pay
from truth import random_points, random_set

import qpgen
from qpgen.frontend.chambers.merging import disjoint_cells
from qpgen.quasipoly.affine import Floor, Point
from qpgen.records.function import record_of


def skewed(rows, columns, slope):
    """A tiled nest with the bounds on its tiles that a loop generator writes. It has s·(n - 2) points."""
    tiles = f"0 <= {rows}a < s and {slope * rows}a - {columns} < {columns}b <= {slope * rows}(a + 1) + n"
    points = f"{rows}a <= t < {rows}a + {rows} and {columns}b <= i < {columns}b + {columns}"
    nest = f"0 <= t < s and 1 <= i - {slope}t <= n - 2 and {columns}b <= n + {slope}s"
    return f"[s, n] -> {{ [a, b, t, i] : {tiles} and {points} and {nest} }}"


@pytest.mark.parametrize("shape", [(32, 32, 1), (24, 8, 2)])
def test_a_tiled_nest_prints_as_the_untiled_one(shape):
    f = qpgen.count(skewed(*shape))
    assert str(f) == "s*(n - 2)  if s >= 1 and n >= 3\n0  otherwise"
    assert islpy.PwQPolynomial(f.to_isl()).eval_with_dict({"s": 70, "n": 9}) == 490


@pytest.mark.parametrize("size", [2, 3])
def test_one_formula_serves_a_whole_ranking(size):
    names = "ijk"[:size]
    f = qpgen.ranking(f"[n] -> {{ [{', '.join(names)}] : 0 <= {' < '.join(names)} < n }}").position
    (chamber,) = f.chambers
    points = itertools.combinations(range(6), size)
    assert all(chamber.quasi_polynomial(6, *point) == rank for rank, point in enumerate(points))


@pytest.mark.parametrize(
    ("constraint", "text"),
    [
        ("floor(floor(n/N)/r) > floor(n/(r*N))", "0"),
        ("floor(floor(n/N)/r) < floor(floor(n/r)/N)", "0"),
        ("floor(floor(n/N)/r) = floor(n/(r*N))", "1  if N >= 1 and r >= 1\n0  otherwise"),
        ("n mod (2*N) mod N != n mod N", "0"),
        ("floor((n + 1)/N) > floor(n/N) + 1", "0"),
    ],
)
def test_what_quotients_rule_out(constraint, text):
    assert str(qpgen.count(f"[n, N, r] -> {{ [] : N, r >= 1 and {constraint} }}")) == text


def test_a_chamber_with_rare_points_stays():
    f = qpgen.count("[n, N, r] -> { [] : N, r >= 50 and floor((floor(n/N) + 1)/r) > floor(n/(r*N)) }")
    assert [value_of(str(f), f.params, (n, 50, 60)) for n in (2949, 2950, 3000)] == [0, 1, 0]


@pytest.mark.parametrize(
    ("pieces", "text"),
    [
        ("floor(floor(n/m)/k) - floor(n/(m*k)) + n : m, k >= 1", "n  if m >= 1 and k >= 1"),
        ("n : m >= 1 and n mod m > 0; m*floor(n/m) : m >= 1 and n mod m = 0", "n  if m >= 1"),
        ("floor(n/8)^3 + m*floor(n/8)^2 - m*floor(n/8) : 0 <= n < 16", "floor(n/8)  if 0 <= n <= 15"),
        ("m*(floor((n + 3)/7) - floor(n/7))*(floor((n + 3)/7) - floor(n/7) - 1) + floor(m/5)", "floor(m/5)"),
        ("k : 0 <= m <= n; k : m = n + 1 >= 4", "k  if m >= 0 and 4*n >= 3*m and n >= m - 1"),
        ("k*(k + 1)*(k + 2)/6 + 1 : n >= 1 or m >= 1", "k^3/6 + k^2/2 + k/3 + 1  if n >= 1 or n <= 0 and m >= 1"),
    ],
)
def test_the_shorter_formula_serves(pieces, text):
    assert str(qpgen.from_isl(f"[n, m, k] -> {{ {pieces} }}")).removesuffix("\n0  otherwise") == text


@pytest.mark.parametrize("seed", range(100, 140))
def test_the_cells_for_isl_are_disjoint_and_right(seed):
    rng = random.Random(seed)
    s = random_set(rng, dimension=rng.randint(1, 2), parameters=rng.randint(1, 2), most=2)
    cells = disjoint_cells(record_of(qpgen.count(s.text)))
    for values in random_points(rng, len(s.params)):
        point = Point(zip(s.params, values, strict=True))
        found = [p.evaluate(point) for conditions, p in cells if all(c.holds(point) for c in conditions)]
        assert len(found) <= 1 and sum(found) == len(s.points(values)), s.text


@pytest.mark.parametrize("values", [(1, 5, 10, 25, 50), (1, 3, 16, 64)])
def test_isl_gets_few_floors_in_each_piece(values):
    f, ways = qpgen.count(coins(*values)), ways_to_pay(values, 300)
    assert all(sum(isinstance(x, Floor) for x in p.atoms()) <= 16 for _, p in disjoint_cells(record_of(f)))
    theirs = islpy.PwQPolynomial(f.to_isl())
    assert [theirs.eval_with_dict({"n": n}) for n in range(0, 300, 7)] == ways[::7]


def test_large_coefficients_do_not_give_a_floor_for_each_residue():
    values = (1, 31, 47, 53, 88)
    f, ways = qpgen.count(coins(*values)), ways_to_pay(values, 300)
    ((_, polynomial),) = disjoint_cells(record_of(f))
    assert len(polynomial.atoms()) < 60
    assert [polynomial.evaluate(Point(n=n)) for n in range(0, 300, 7)] == ways[::7]


def test_a_set_without_points_has_no_piece():
    assert qpgen.count("[n, m] -> { [] : 1 <= 3n - 3m <= 2 or n < m < n }").to_isl() == "[n, m] -> { 0 }"
