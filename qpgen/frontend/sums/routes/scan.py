"""The scanning route: counts a fixed polytope's points line by line.

Its price follows the number of points and not the size of the coefficients, which ruins the other routes. The
coordinates are first changed so that the polytope is thin along the outer ones, and so few lines are empty.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from math import factorial, gcd, prod

from flint import fmpz_mat

from qpgen.frontend.sums.routes.dilations import Dilation
from qpgen.frontend.sums.routes.race import Route, Work
from qpgen.polyhedra.lattices import Rows, Vector, adapted_basis, dot, identity, inverse, rows_of
from qpgen.polyhedra.rays import incidence, maximal
from qpgen.quasipoly.polynomial import NOTHING, Polynomial

_FRACTION_BITS = 24  # of the vertices that choose the axes: a better basis against longer numbers; by judgement
_STEP = 5000  # effort between forecasts: a fair race against its overhead; by judgement


def by_scanning(dilation: Dilation) -> Route:
    size = len(dilation.degree) - 1
    if dilation.form.terms or dilation.continuous or list(dilation.weight) != [()] or dilation.flat_rows() or not size:
        return None
    (across,), along = adapted_basis([dilation.degree], size + 1)
    steps, rest = divmod(dilation.form.constant, dot(dilation.degree, across))
    if rest or dilation.form.constant < 0:
        return NOTHING
    yield (effort := len(dilation.rays) * size**2)

    axes, widths = _thin_axes(dilation, across, along)
    rows = [
        (steps * dot(row, across) - (dilation.strict >> i & 1), *[dot(row, axis) for axis in axes])
        for i, row in enumerate(dilation.rows)
    ]
    lines = prod(width + 1 for width in widths[:-1]) // factorial(size - 1)  # as if it were a simplex
    yield (least := effort + lines * len(rows))

    levels, effort = yield from _projections(rows, incidence(dilation.tight, len(rows)), least)
    count, effort = 0, effort - lines * len(rows)
    if all(constant >= 0 for (constant,) in levels[0]):
        for points, price in _lines(levels, (1,)):
            count, effort = count + points, effort + price
            if effort > least:
                yield (least := effort + _STEP)
    return Polynomial.number(count * dilation.weight[()])


def _thin_axes(dilation: Dilation, across: Vector, along: Rows) -> tuple[Rows, list[int]]:
    """Another basis for the lattice `along`, and about how wide the polytope is in each of its coordinates.

    A coordinate's values at the vertices, less their mean, form a vector. LLL makes these vectors short.
    """
    dual, _ = inverse(list(zip(across, *along, strict=True)))
    height = dilation.form.constant << _FRACTION_BITS
    values = [[height * dot(row, ray) // dot(dilation.degree, ray) for ray in dilation.rays] for row in dual[1:]]
    means = [sum(row) // len(row) for row in values]
    # The unit vectors keep the rows independent where the polytope is thinner than the rounding.
    units = identity(len(along))
    spreads = [[*(x - mean for x in row), *unit] for row, mean, unit in zip(values, means, units, strict=True)]
    short, change = fmpz_mat(spreads).lll(transform=True)
    axes = fmpz_mat(list(inverse(rows_of(change))[0])).transpose() * fmpz_mat(list(along))
    return rows_of(axes), [(max(row) - min(row)) >> _FRACTION_BITS for row in rows_of(short)]


def _projections(rows: list[Vector], faces: list[int], effort: int) -> Work[tuple[list[list[Vector]], int]]:
    """For each k, the rows (b, a1, ..., ak) for b + a·x >= 0 that bound xk, given the coordinates before it.

    This is Fourier-Motzkin elimination. `faces` has the vertices on each row, and a combination of two rows is needed
    only if the vertices that they share lie on no larger face of the projection.
    """
    levels, system = [], list(zip(rows, faces, strict=True))
    for _ in rows[0][1:]:
        lower, upper = ([(row, face) for row, face in system if sign * row[-1] > 0] for sign in (1, -1))
        levels.append([row for row, _ in (*lower, *upper)])
        yield (effort := effort + len(lower) * len(upper) * (1 + len(system) // 8))
        system = [(row[:-1], face) for row, face in system if not row[-1]]
        pairs = {first & second: (low, high) for low, first in lower for high, second in upper}
        kept = {face for _, face in system}
        system += [(_eliminated(*pairs[face]), face) for face in maximal([*kept, *pairs]) if face not in kept]
    return [[row for row, _ in system], *reversed(levels)], effort


def _eliminated(low: Vector, high: Vector) -> Vector:
    row = [a * -high[-1] + b * low[-1] for a, b in zip(low[:-1], high[:-1], strict=True)]
    common = gcd(*row[1:]) or 1
    return tuple([a // common for a in row])


def _lines(levels: Sequence[list[Vector]], start: Vector) -> Iterator[tuple[int, int]]:
    """The points on each line through the coordinates `start`, which follow a 1, and the price of finding out."""
    rows = levels[len(start)]
    low = -min([dot(row, start) // row[-1] for row in rows if row[-1] > 0])
    high = min([dot(row, start) // -row[-1] for row in rows if row[-1] < 0])
    is_last = len(start) + 1 == len(levels)
    yield max(high - low + 1, 0) if is_last else 0, len(rows) + 4
    for x in () if is_last else range(low, high + 1):
        yield from _lines(levels, (*start, x))
