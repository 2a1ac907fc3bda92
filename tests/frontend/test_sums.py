"""Integrals and intermediate sums against slicing, and the paper's theorems on random polytopes."""

import itertools
import math
import random
from fractions import Fraction

import pytest
import sympy
from truth import dot, random_points, random_polytope, random_unimodular, random_weight, sliced_sum, vertices

import qpgen


@pytest.mark.parametrize("seed", range(60))
def test_intermediate_sums_equal_direct_slicing(seed):
    rng = random.Random(seed)
    d, real, degree = rng.randint(1, 3), seed % 3 > 0, rng.randint(0, 2)
    p, discrete = random_polytope(rng, d, rng.randint(1, 2)), rng.randint(0, d)
    text, weight = random_weight(rng, p.params + p.variables, degree)
    basis = random_unimodular(rng, d)
    f = qpgen.intermediate_sum(p.text, [[3 * a for a in v] for v in basis[discrete:]], text, real=real)
    normals = [[dot(a, v) for v in basis] for a in p.normals]
    for values in random_points(rng, len(p.params), 3, real):
        values = tuple(x / 4 if real else x // 3 for x in values)

        def h(u, values=values):
            return weight((*values, *(dot(u, column) for column in zip(*basis, strict=True))))

        assert f(*values) == sliced_sum(normals, p.bounds(values), discrete, h, degree), (p.text, values)


@pytest.mark.parametrize("seed", range(24))
def test_the_three_share_their_top_degrees(seed):
    rng = random.Random(100 + seed)
    d, m, real = rng.randint(2, 3), rng.randint(0, 1), seed % 2 == 0
    p = random_polytope(rng, d, 1, extra=rng.randint(0, 1), cone=True)
    weight = ["1", "x + 2*y"][m]
    true = qpgen.count(p.text, weight, real=real)
    points = [Fraction(n, 7) if real else n for n in (3, 10, 23)]
    corners = vertices(p.normals, p.bounds([1]))
    simple = all(sum(dot(a, v) == b for a, b in zip(p.normals, p.bounds([1]), strict=True)) == d for v in corners)
    assert true.local_degree <= d + m
    for k, method in itertools.product(range(d + 1), ["barvinok", "cone-by-cone"][: 1 + simple]):
        patched = qpgen.approximate(p.text, k, weight, method=method, real=real)
        leading = qpgen.leading_terms(p.text, k, weight, real=real)
        assert patched.local_degree <= d + m
        top = [(true.part(r), patched.part(r)) for r in range(d + m - k, d + m + 1)]
        for t in points:
            assert [a(t) for a, _ in top] == [b(t) for _, b in top]
            assert leading(t) == sum(a(t) for a, _ in top)
            if k in (0, d):
                assert patched(t) == (true if k else qpgen.integrate(p.text, weight, real=real))(t)


@pytest.mark.parametrize("seed", range(10))
def test_neighbouring_chambers_agree_on_their_wall(seed):
    rng = random.Random(200 + seed)
    p = random_polytope(rng, 2, 1, extra=3)
    f = qpgen.intermediate_sum(p.text, [[1, rng.randint(-2, 2)]], "x", real=True)
    s = sympy.Symbol("s")
    for chamber in f.chambers:
        for inequality in chamber.inequalities:
            (wall,) = sympy.solve(inequality.lhs - inequality.rhs, s)
            assert chamber.quasi_polynomial(wall) == f(wall)


def test_barvinok_is_its_definition_on_a_polytope_that_is_not_simple():
    pyramid = qpgen.dilation(qpgen.convex_hull([(0, 0, 0), (2, 0, 0), (0, 2, 0), (2, 2, 0), (1, 1, 3)]))
    planes = [[(1, 0, 0), (0, 1, 0)], [(1, 0, 0), (0, 1, 3)], [(1, 0, 0), (0, -1, 3)]]
    planes += [[(0, 1, 0), (1, 0, 3)], [(0, 1, 0), (-1, 0, 3)]]
    edges = [[(1, 0, 0)], [(0, 1, 0)], *([(a, b, 3)] for a in (1, -1) for b in (1, -1))]
    for k, faces in [(1, planes), (2, planes + edges)]:
        terms = [
            (rho, qpgen.intermediate_sum(pyramid, L, real=True)) for L, rho in qpgen.patching_function(faces).items()
        ]
        patched = qpgen.approximate(pyramid, k, method="barvinok", real=True)
        for t in (Fraction(1, 3), Fraction(7, 5), 2):
            assert patched(t) == sum(rho * f(t) for rho, f in terms)
    with pytest.raises(qpgen.InputError, match=r"simple polytope.*barvinok"):
        qpgen.approximate(pyramid, 1)


def test_a_redundant_constraint_through_a_vertex_leaves_a_polytope_simple():
    square = "[t] -> { [x, y] : 0 <= x, y <= t%s }"
    assert qpgen.approximate(square % " and x + y <= 2t", 1)(5) == qpgen.approximate(square % "", 1)(5) == 30 + 30 - 25


@pytest.mark.parametrize(("d", "k"), [(d, k) for d in range(1, 6) for k in range(d + 1)])
def test_closed_forms_of_the_patching_function(d, k):
    axes = [tuple(int(i == j) for j in range(d)) for i in range(d)]
    faces = [face for size in range(d - k, d + 1) for face in itertools.combinations(axes, size)]
    rho = qpgen.patching_function(faces)
    assert len(rho) == len(faces)
    assert all(value == qpgen.cone_patching(d, k, len(basis)) for basis, value in rho.items())
    if k < d:
        corners = [(0,) * d, *axes]

        def span(block):
            return [tuple(a - b for a, b in zip(corners[i], corners[block[0]], strict=True)) for i in block[1:]]

        blocks = [b for size in range(d - k + 1, d + 2) for b in itertools.combinations(range(d + 1), size)]
        rho = qpgen.patching_function(map(span, blocks))
        for number in (1, 2):
            for chosen in itertools.combinations(blocks, number):
                if len(set().union(*chosen)) == sum(map(len, chosen)):
                    (key,) = qpgen.patching_function([[v for block in chosen for v in span(block)]])
                    assert rho[key] == qpgen.simplex_patching(d, k, [len(block) for block in chosen])


def test_equalities_are_measured_in_the_lattice_of_the_affine_hull():
    segment = "[n] -> { [x, y] : x, y >= 0 and 2x + 4y = n }"
    assert qpgen.integrate(segment)(7) == Fraction(7, 4)
    assert qpgen.integrate(segment, "y")(8) == 2
    assert [qpgen.intermediate_sum(segment, [])(n) for n in (7, 8)] == [0, 3]
    assert qpgen.intermediate_sum(segment, [[1, 0], [0, 1]])(7) == Fraction(7, 4)
    assert qpgen.approximate(segment, 1)(8) == 3
    assert qpgen.integrate("[n] -> { [x, y] : 0 <= x <= n and x <= y <= x }")(5) == 0


def test_strict_inequalities_are_honoured_or_refused():
    box = "[t] -> { [x, y] : 0 <= x < t and 0 < y < 2t }"
    assert [qpgen.count(box, real=True)(t) for t in (2, Fraction(9, 4), Fraction(5, 2))] == [6, 12, 12]
    assert qpgen.intermediate_sum(box, [[0, 1]], real=True)(2) == 8
    assert qpgen.intermediate_sum(box, [[0, 1]])(2) == 8
    assert qpgen.leading_terms(box, 2, real=True)(2) == 6
    assert qpgen.integrate("[t] -> { [x] : 0 <= x <= 1 and t > 0 }", real=True)(0) == 0
    with pytest.raises(qpgen.InputError, match="strict inequality"):
        qpgen.approximate(box, 1)


def test_irrational_polytopes_at_irrational_points():
    root = sympy.sqrt(2)
    f = qpgen.count(qpgen.dilation(qpgen.convex_hull([(0, 0), (root, 0), (0, 1), (root, 1)])), real=True)
    assert [f(root), f(3 * root), f(10**30)] == [3 * 2, 7 * 5, (10**30 + 1) * (sympy.floor(10**30 * root) + 1)]
    assert f.period is None
    assert len(f.chambers) == 1
    assert qpgen.integrate("[t] -> { [x] : 0 <= x <= t and x <= sqrt(3) }", "x", real=True)(sympy.pi) == Fraction(3, 2)
    assert qpgen.integrate("[t] -> { [x] : 0 <= x <= pi*t }", real=True)(2) == 2 * sympy.pi
    assert qpgen.count("[t] -> { [x] : 0 <= x <= t }", real=True)(sympy.sqrt(3 + 2 * root) - root) == 2


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: qpgen.convex_hull([(0, 0), ("sqrt(2)", 0), (0, 1)]), "irrational normal"),
        (lambda: qpgen.count("[t] -> { [x] : 0 <= pi*x <= t }", real=True), "normals must be rational"),
        (lambda: qpgen.count("[t] -> { [x] : 0 <= x <= pi*t }"), "real=True"),
        (lambda: qpgen.integrate("{ [x] : 0 <= x <= 1 or 2 <= x <= 3 }"), "one polytope"),
        (lambda: qpgen.integrate("{ [x] : 0 <= x <= 9 }", "floor(x/2)"), "floor"),
        (lambda: qpgen.approximate("{ [x] : 0 <= x <= 9 }", 0.5), "level"),
        (lambda: qpgen.approximate("{ [x] : 0 <= x <= 9 }", 1, method="other"), "method"),
        (lambda: qpgen.dilation("[n] -> { [x] : 0 <= x <= n }"), "without parameters"),
        (lambda: qpgen.convex_hull([(0, 0), (1,)]), "same length"),
        (lambda: qpgen.minkowski("{ [x] : x = 0 }", "{ [x, y] : x = y = 0 }"), "same dimension"),
    ],
)
def test_refusals_name_their_cause(call, cause):
    with pytest.raises(qpgen.InputError, match=cause):
        call()


@pytest.mark.parametrize("seed", range(8))
def test_minkowski_sums_are_hulls_of_sums(seed):
    rng = random.Random(seed)
    d = 2 + seed % 2
    first, second = (
        [[Fraction(rng.randint(-4, 4), 2) for _ in range(d)] for _ in range(rng.randint(1, 4))] for _ in "ab"
    )
    f = qpgen.count(qpgen.minkowski(qpgen.convex_hull(first), qpgen.convex_hull(second)))
    for s, t in [(0, 0), (1, 0), (2, 3), (0, 4)]:
        sums = [[s * a + t * b for a, b in zip(p, q, strict=True)] for p in first for q in second]
        assert f(s, t) == qpgen.count(qpgen.convex_hull(sums))()
    assert f(-1, 2) == 0


def test_convex_hull_by_picks_theorem():
    hull = qpgen.convex_hull([(0, 0), (7, 1), (3, 2), (5, 6), (1, 4)])
    assert qpgen.integrate(hull)() == Fraction(51, 2)
    assert qpgen.count(hull)() == Fraction(51, 2) + Fraction(5, 2) + 1
    assert qpgen.count(str(hull))() == 29


def test_dilation_is_as_written_and_keeps_an_empty_polytope_empty():
    assert qpgen.count(qpgen.dilation("{ [x] : 0 <= 5x <= 3 }"))(10) == 7
    assert qpgen.count(qpgen.dilation("{ [x] : 1 <= x <= 0 }"))(0) == 0
    assert qpgen.count(qpgen.dilation("{ [t] : 0 <= t <= 1 }"), "t")(3) == 6


def test_structure_of_the_quadrilateral():
    f = qpgen.count(qpgen.from_inequalities([[-1, 0], [0, -1], [1, 1], [-1, 1]]), real=True)
    assert {chamber.bases for chamber in f.chambers} == {
        ((1, 2), (1, 3), (2, 3)),
        ((0, 1), (0, 3), (1, 2), (2, 3)),
        ((0, 1), (0, 2), (1, 2)),
    }
    (chamber,) = (c for c in f.chambers if c.contains(0, 0, 5, 3))
    b = dict(zip(sympy.symbols("b1:5"), (0, 0, 5, 3), strict=True))
    assert [tuple(x.subs(b) for x in vertex) for vertex in chamber.vertices] == [(0, 0), (0, 3), (5, 0), (1, 4)]
    q = chamber.quasi_polynomial
    assert (q.polynomial_degree, q.step_degree, q.local_degree, q.period) == (2, 2, 2, 2)
    assert q.part(2)(0, 0, 5, 3) == Fraction(23, 2)


def test_the_period_is_the_least_one_when_it_collapses():
    triangle = qpgen.dilation(qpgen.convex_hull([(0, 0), (1, "4/5"), (5, 0)]))  # McAllister and Woods
    assert qpgen.count(triangle).period == 1
    assert qpgen.count("[n] -> { [x, y] : x, y >= 0 and 2x + 3y <= n }").period == 6


def test_approximations_say_so():
    f = qpgen.approximate("[t] -> { [x, y] : 0 <= x <= y <= t }", 1)
    for text in (
        str(f),
        f.to_latex(),
        f.to_isl(),
        str(f + 1),
        *(f.emit(backend) for backend in ("c", "numba", "llvm")),
    ):
        assert "approximation" in text.lower()
    assert qpgen.from_isl(f.to_isl()).approximation == f.approximation


def test_leading_terms_of_a_high_dimensional_simplex():
    d = 10
    corners = [[0] * d] + [[(2 + i % 2) * (i == j) for j in range(d)] for i in range(d)]
    simplex = qpgen.dilation(qpgen.convex_hull(corners))
    true, leading = qpgen.count(simplex), qpgen.leading_terms(simplex, 2)
    assert leading(7) == sum(true.part(r)(7) for r in (d, d - 1, d - 2))


def test_floors_of_parameters_do_not_tighten_the_polytope():
    assert qpgen.integrate("[n] -> { [x] : 0 < x < floor(n/2) }")(10) == 5
    assert qpgen.integrate("[n] -> { [x] : 0 <= x < n }", "floor(n/2)")(4) == 8
    assert qpgen.intermediate_sum("[n] -> { [x, y] : 0 <= x <= 1 and 0 < y < floor(n/2) }", [[0, 1]])(10) == 10
    for f in (qpgen.integrate, lambda text, assume: qpgen.approximate(text, 0, assume=assume)):
        assert f("[n] -> { [x] : 0 <= 2x <= 2n + 1 }", assume="n mod 2 = 0")(2) == Fraction(5, 2)


def test_an_assumption_does_not_change_the_dimension():
    box = "[t, s] -> { [x, y] : 0 <= x <= t and 0 <= y <= s }"
    assert [qpgen.leading_terms(box, k, assume="t = 0")(0, 5) for k in (0, 1, 2)] == [0, 5, 6]
    assert qpgen.approximate(box, 1, assume="t <= 0")(0, 5) == 5


def test_signs_and_floors_of_constants_are_rigorous():
    def up_to(bound):
        return qpgen.count(f"[t] -> {{ [x] : 0 <= x <= {bound} }}", real=True)

    assert up_to("t + log(1 - exp(-60))")(3) == up_to("t + log(cos(1/10^30))")(3) == 3
    assert up_to("t*log(1 + exp(-60))")(10**30) == 8757  # exp(-60) = 8.7565...e-27
    assert up_to("sqrt(2)*t")(10**5000) == math.isqrt(2 * 10**10000) + 1
    assert 4 * 10**35 < up_to("tan(1.57079632679489661923132169163975144)")(0) < 5 * 10**35
