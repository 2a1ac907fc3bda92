"""Shorter expressions for a step-polynomial in one integer, found from its values."""

from __future__ import annotations

from collections.abc import Sequence

from flint import fmpq, fmpq_mat

from qpgen.quasipoly.affine import Affine, Point, floor, nested_atoms
from qpgen.quasipoly.conditions import Conditions
from qpgen.quasipoly.formula import Leaf
from qpgen.quasipoly.periods import shift_period
from qpgen.quasipoly.polynomial import NOTHING, Polynomial
from qpgen.quasipoly.samples import Samples, finite_points

_MOST_POINTS = 64  # more ranges lose their floors, against a value for each point; by judgement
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
