"""The worked examples of "Three Ehrhart quasi-polynomials" (Baldoni, Berline, De Loera, Köppe and Vergne).

Each result is printed, and compared with the published formula at rational and irrational points. Step-polynomials
can be written in many ways, so it is the values that agree and not always the text.
"""

from itertools import product

import numpy as np
from sympy import Rational, cbrt, frac, pi, sqrt

import qpgen

HALF, ROOT = Rational(1, 2), sqrt(2)
TIMES = [Rational(1, 5), HALF, 1, Rational(7, 3), Rational(28, 5), sqrt(3)]
VERTICAL = [(0, 1)]


def show(title, result, published, points=None):
    print(f"\n{title}\n{result}")
    for point in points or product(TIMES, repeat=len(result.params)):
        assert abs((result(*point) - published(*(x * Rational(1) for x in point))).n(40, chop=True)) < 1e-25, (
            title,
            point,
        )


def tabulate(results, low, high):
    """A kernel gives a grid at once. Tenths lie on or beside jumps, and each falls on its true side."""
    grid = np.arange(10 * low, 10 * high + 1) / 10
    for title, result in results.items():
        values = result.compile()(grid)
        print(f"  {title}: {' '.join(f'{value:.3g}' for value in values)}")
        assert all(abs(value - result(t)) <= abs(value) * 2**-36 for t, value in zip(grid, values, strict=True))


def interval():
    segment = qpgen.from_inequalities([[1], [-1]])
    show("The interval: length", qpgen.integrate(segment, real=True), lambda a, b: a + b)
    show("The interval: points", qpgen.count(segment, real=True), lambda a, b: a + b - frac(a) - frac(b) + 1)


def hexagon():
    left = qpgen.convex_hull([(0, 0), (-HALF, HALF), (-HALF, -HALF)])
    system = qpgen.minkowski(left, qpgen.convex_hull([(0, 0), (1, -1), (1, 1)]))

    def area(s, t):
        return s**2 / 4 + 2 * s * t + t**2

    def points(s, t):
        a, b, c, d, e = map(frac, (s, s / 2, t, 2 * t, s / 2 + t))
        constant = 1 - c**2 - d**2 + 2 * a * b + 2 * e * a - b**2 - 2 * e**2 - a - d - a**2 + 2 * d * e + 2 * c * d
        return area(s, t) + (1 - b - d) * s + (2 - 2 * a - 2 * c) * t + constant

    def slices(s, t):
        a, b, c, d = map(frac, (t - s / 2, s / 2 - t, t, s / 2))
        return area(s, t) + (HALF - d) * s + (1 - 2 * c) * t - a - b + c + b**2 + d - d**2 - c**2 + a**2

    show("A Minkowski system of two triangles: area", qpgen.integrate(system, real=True), area)
    show("A Minkowski system of two triangles: points", qpgen.count(system, real=True), points)
    show("A Minkowski system of two triangles: slices", qpgen.intermediate_sum(system, VERTICAL, real=True), slices)


def rectangle():
    dilated = qpgen.dilation(qpgen.convex_hull([(0, 0), (ROOT, 0), (0, 1), (ROOT, 1)]))
    result = qpgen.count(dilated, real=True)
    show("An irrational rectangle", result, lambda t: (t - frac(t) + 1) * (ROOT * t - frac(ROOT * t) + 1))


def quadrilateral():
    family = qpgen.from_inequalities([[-1, 0], [0, -1], [1, 1], [-1, 1]])
    count, slices = qpgen.count(family, real=True), qpgen.intermediate_sum(family, VERTICAL, real=True)
    print("\nThe chambers of a polygon with four moving sides")
    for chamber in count.chambers:
        print(f"  {' and '.join(chamber.constraints)}: bases {chamber.bases}, vertices {chamber.vertices}")

    def area(a, b, c, d):
        return -(a**2) / 2 + b**2 / 2 + c**2 / 4 - d**2 / 4 + a * b + a * d + b * c + c * d / 2

    def points(a, b, c, d):
        p, q, r, s, m = map(frac, (a, b, c, d, (c + d) / 2))
        linear = (HALF + p - q - s) * a + (3 * HALF - p - q - r) * b + (1 - q - r / 2 - s / 2) * c
        constant = 1 - p / 2 - 3 * q / 2 - r - s / 2 + (q**2 - p**2 - s**2) / 2 - m**2 + p * q + p * s + q * r
        return area(a, b, c, d) + linear + (HALF - p - r / 2 + s / 2) * d + constant + (r + s) * m

    def lengths(a, b, c, d):
        p, q, r = map(frac, (a, b + c, (c - d) / 2))
        return area(a, b, c, d) + (HALF - p) * (b + d - a) + (p + q - p**2 - q**2) / 2 - r + r**2

    inside = [(HALF, Rational(1, 3), 5 + t, 3 + t / 7) for t in map(Rational, (0, "2/3", "9/4"))] + [(0, 0, 5, pi)]
    show("Its points; the published formula is for the quadrilateral's chamber", count, points, inside)
    show("Its vertical slices", slices, lengths, inside)
    for c in (5, 3 * ROOT):
        dilated, b = qpgen.dilation(f"{{ [x, y] : x, y >= 0 and x + y <= {c} and y - x <= 3 }}"), (0, 0, c, 3)
        for name, subspace, formula in [
            ("area", [(1, 0), (0, 1)], area),
            ("points", [], points),
            ("slices", VERTICAL, lengths),
        ]:
            result = qpgen.intermediate_sum(dilated, subspace, real=True)
            show(f"Dilated, with b = {b}: {name}", result, lambda t, f=formula, b=b: f(*(t * x for x in b)))
    # The paper's own specialisation of the slices to b = (0, 0, 5, 3) is misprinted: it gives 9216/25 here.
    assert slices(0, 0, 28, Rational(84, 5)) == Rational(1844, 5)


def triangle():
    dilated = qpgen.dilation(qpgen.convex_hull([(1, 1), (1, 2), (2, 2)]))

    def top(t):
        return t**2 / 2 + (3 * HALF - frac(-t) - frac(2 * t)) * t

    def exact(t):
        return top(t) + (frac(2 * t) + frac(-t)) ** 2 / 2 - 3 * (frac(-t) + frac(2 * t)) / 2 + 1

    level_one = {
        "cone-by-cone": lambda t: top(t) + HALF / 2 + (frac(-t) ** 2 - frac(-t) + frac(2 * t) ** 2 - frac(2 * t)) / 2,
        "barvinok": lambda t: top(t) + (frac(t) - frac(t) ** 2) / 2,
    }
    for method, published in level_one.items():
        for k, formula in enumerate([lambda t: t**2 / 2, published, exact]):
            show(f"A triangle, {method}, k = {k}", qpgen.approximate(dilated, k, method=method, real=True), formula)
    times = [HALF, pi / 6, cbrt(Rational(17, 10)) / 2, 1, Rational(999, 1000), Rational(1001, 1000)]
    assert list(map(qpgen.count(dilated, real=True), times)) == [1, 1, 1, 3, 1, 1]
    print("\nThe triangle's three quasi-polynomials at t = 0, 0.1, ..., 2")
    patched = {method: qpgen.approximate(dilated, 1, method=method, real=True) for method in level_one}
    tabulate({"count": qpgen.count(dilated, real=True)} | patched, 0, 2)


def tetrahedron():
    print("\nThe patching function of a tetrahedron at k = 2")
    rho = {sizes: qpgen.simplex_patching(3, 2, sizes) for sizes in [(2,), (3,), (4,), (2, 2)]}
    print(rho)
    assert list(rho.values()) == [1, -2, 6, -1]
    dilated = qpgen.dilation(qpgen.convex_hull([(0, 1, 1), (4, 2, 1), (1, 1, 2), (1, 2, 4)]))
    count, t = qpgen.count(dilated, real=True), Rational(5, 2)
    print(f"\nA dilated tetrahedron at t = {t}, for k = 0 to 3")
    for method in ("cone-by-cone", "barvinok"):
        values = [qpgen.approximate(dilated, k, method=method, real=True)(t) for k in range(4)]
        print(f"  {method}: {', '.join(map(str, values))}")
        assert (values[0], values[3]) == (t**3, count(t))


def four_simplex():
    corners = [(4, 6, 4, 3), (5, 7, 9, 1), (5, 7, 3, 7), (6, 8, 3, 9), (2, 1, 8, 0)]
    dilated = qpgen.dilation(qpgen.convex_hull(corners))
    table = {
        "cone-by-cone": ["3/4 0 0 0 0", "3/4 2 7/24 0 -5/5184", "3/4 2 15/4 15/8 67/432", "3/4 2 15/4 7/2 389/432"],
        "barvinok": ["3/4 0 0 0 0", "3/4 2 7/24 0 0", "3/4 2 15/4 15/8 0", "3/4 2 15/4 7/2 0"],
    }
    for method, rows in table.items():
        print(f"\nThe 4-simplex, {method}")
        for k, row in enumerate([*rows, "3/4 2 15/4 7/2 1"]):
            (chamber,) = qpgen.approximate(dilated, k, method=method).chambers
            print(f"  k = {k}: {chamber.quasi_polynomial}")
            assert [str(chamber.quasi_polynomial.part(degree)(1)) for degree in (4, 3, 2, 1, 0)] == row.split()


for example in (interval, hexagon, rectangle, quadrilateral, triangle, tetrahedron, four_simplex):
    example()
