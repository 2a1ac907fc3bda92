"""Shorter expressions for a step-polynomial in integers, found from its values."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import combinations_with_replacement
from math import comb, prod

from flint import fmpq, fmpq_mat

from qpgen.quasipoly.affine import Affine, Point, floor, nested_atoms
from qpgen.quasipoly.conditions import Conditions
from qpgen.quasipoly.effort import spend
from qpgen.quasipoly.formula import Leaf
from qpgen.quasipoly.periods import shift_period
from qpgen.quasipoly.polynomial import NOTHING, Polynomial, monomial_count
from qpgen.quasipoly.samples import Samples, finite_points, free_atoms

_MOST_POINTS = 64  # more ranges lose their floors, against a value for each point; by judgement
_MOST_COEFFICIENTS = 126  # those of a quintic in four names; by judgement
_MOST_TERM_VALUES = 3_000_000  # a few seconds at the most; by judgement


def on_few_points(
    leaves: Sequence[Leaf], name: str, conditions: Conditions, most: int = _MOST_POINTS
) -> Polynomial | None:
    """A plain polynomial of no higher degree with the values of the leaves' sum, if the conditions leave a short range.

    For example, floor(n/2) is n - 1 for 1 <= n <= 2.
    """
    if not (samples := finite_points(conditions, name, most)):
        return None
    points = [t for (t,) in samples.points]
    values = [sum([leaf.evaluate(point) for leaf in leaves], fmpq()) for point in (Point({name: t}) for t in points)]
    return _through(points, values, max(0, *(leaf.degree() for leaf in leaves)), Affine.of(name))


def in_one_floor(polynomial: Polynomial, name: str) -> Polynomial | None:
    """The same function as a polynomial in floor((n + c)/q), if it changes only once in each period q.

    That is how a count of whole tiles looks, whichever way it was derived. On each residue class, the change from
    n to n + 1 is a polynomial, so it is zero if it is at more points than its degree.
    """
    q, degree = shift_period(list(nested_atoms(polynomial.atoms())), name), polynomial.degree()
    count = q * (degree + 1) + 1
    if q == 1 or count * len(polynomial.terms) > _MOST_TERM_VALUES:
        return None
    if len({polynomial.evaluate(Point({name: count + k})) for k in range(3)}) == 3:
        return None
    values = Samples([name], [(t,) for t in range(count)]).polynomial(polynomial)
    if len(jumps := {t % q for t in range(1, count) if values[t] != values[t - 1]}) != 1:
        return None
    (start,) = jumps
    tiles, shift = range(int(start > 0), int(start > 0) + degree + 1), -start % q
    return _through(tiles, values[start::q][: degree + 1], degree, floor((Affine.of(name) + shift) / q, True))


def _through(points: Sequence[int], values: Sequence[fmpq], degree: int, form: Affine) -> Polynomial | None:
    """The polynomial in the form that has these values, if there is one of at most this degree."""
    rows = [[*(t**j for j in range(degree + 1)), value] for t, value in zip(points, values, strict=True)]
    echelon, rank = fmpq_mat(rows).rref()
    if rank > degree + 1:
        return None
    total = NOTHING
    for j in reversed(range(rank)):
        total = total * Polynomial.of(form) + Polynomial.number(echelon[j, degree + 1])
    return total


def without_steps(polynomial: Polynomial, conditions: Conditions, points: Sequence[Point]) -> Polynomial | None:
    """A guess at a plain polynomial with the same values, from a simplex at one of these points of the conditions."""
    names, degree = free_atoms(polynomial.atoms()), polynomial.degree()
    if any(type(name) is not str for name in names) or monomial_count(len(names), degree) > _MOST_COEFFICIENTS:
        return None

    def moved(point: Point, steps: Iterable[str], sign: int) -> Point:
        shifts = Counter(steps)
        return Point({x: value + sign * shifts[x] for x, value in point.items() if type(x) is str})

    def fits(point: Point, sign: int) -> bool:
        corners = (moved(point, [name] * (degree + 1), sign) for name in names)
        return all(condition.holds(corner) for corner in corners for condition in conditions)

    spend(10 * len(points) * len(names) * len(conditions))
    if (found := next(((point, sign) for point in points for sign in (1, -1) if fits(point, sign)), None)) is None:
        return None
    start, sign = found
    for name in names:  # most polynomials with steps show it in a difference of higher order than their degree
        values = (polynomial.evaluate(moved(start, [name] * k, sign)) for k in range(degree + 2))
        if sum((-1) ** k * comb(degree + 1, k) * value for k, value in enumerate(values)):
            return None
    products = [steps for k in range(degree + 1) for steps in combinations_with_replacement(names, k)]
    simplex = [moved(start, steps, sign) for steps in products]
    spend(2 * len(products) ** 2)
    matrix = fmpq_mat([[prod(point[name] for name in steps) for steps in products] for point in simplex])
    solution = matrix.solve(fmpq_mat([[polynomial.evaluate(point)] for point in simplex])).entries()
    return Polynomial({tuple(Counter(steps).items()): c for steps, c in zip(products, solution, strict=True) if c})
