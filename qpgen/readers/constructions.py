"""Domains made from matrices, points and other domains."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import reduce
from itertools import product
from typing import Any

from flint import fmpq

from qpgen.control import current
from qpgen.errors import InputError
from qpgen.polyhedra.domain import (
    Domain,
    as_conjunction,
    blocks_of,
    distinct,
    from_conditions,
    require_rational_normals,
    variable,
)
from qpgen.polyhedra.lattices import Rows, Vector, primitive
from qpgen.polyhedra.rays import bits, generators
from qpgen.polyhedra.vertices import closure, corners_of
from qpgen.quasipoly.affine import Affine, Compound, Irrational, Point
from qpgen.quasipoly.conditions import NEVER, Condition, Conditions
from qpgen.quasipoly.numbers import Number, Real, common_denominator, floor_quotient, sign
from qpgen.readers.expressions import read_number
from qpgen.readers.objects import as_domain
from qpgen.readers.tokens import Tokens, is_name

_Coordinates = tuple[Affine, ...]
_PRECISION = 1 << 512  # of the rational points that stand in for irrational ones; by judgement


def read_matrix(rows: Any, what: str) -> list[list[Number]]:
    """The exact entries of nested sequences, a NumPy array or a SymPy matrix."""
    try:
        table = [None if isinstance(r, str) else list(r) for r in (rows.tolist() if hasattr(rows, "tolist") else rows)]
    except TypeError:
        table = [None]
    if None in table or len({len(row or ()) for row in table}) > 1:
        raise InputError(f"{what} must be a list of rows of numbers, all of the same length")
    return [[read_number(entry, f"entry of {what}") for entry in row or ()] for row in table]


def _rational_matrix(rows: Any, what: str) -> list[list[Number]]:
    matrix = read_matrix(rows, what)
    if any(isinstance(entry, Real) for row in matrix for entry in row):
        raise InputError(f"{what} must be rational")
    return matrix


def cleared(row: Sequence[Number]) -> Vector:
    """The row times the least common denominator of its entries."""
    scale = common_denominator(row)
    return tuple(int(entry * scale) for entry in row)


def integer_rows(rows: Any, what: str) -> Rows:
    """Rational rows, each scaled to coprime integers."""
    return tuple(primitive(cleared(row)) for row in _rational_matrix(rows, what))


def linear_form(row: Sequence[Number], atoms: Iterable[str]) -> Affine:
    return Affine.combine(cleared(row), map(Affine.of, atoms), common_denominator(row))


def _axes(size: int) -> list[str]:
    current().limits.check("dimension", size)
    return [variable(i) for i in range(size)]


def numbered(stem: str, size: int) -> tuple[str, ...]:
    return tuple(f"{stem}{i + 1}" for i in range(size))


def _variable_names(variables: Any, size: int, params: tuple[str, ...] = ()) -> list[str | None]:
    """The caller's names, from a text such as "x, y" or a list of strings or SymPy symbols; or else x1, x2, ..."""
    if variables is None:
        return [*numbered("x", size)]
    if not isinstance(variables, Iterable):
        raise InputError(f"variables must be a list of names, not {type(variables).__name__}")
    names = variables.replace(",", " ").split() if isinstance(variables, str) else list(map(str, variables))
    if len(names) != size:
        raise InputError(f"there are {size} variables, but {len(names)} names for them")
    for position, name in enumerate(names):
        if not is_name(name) or Tokens(name, "name").next != name:
            raise InputError(f"{name!r} cannot be the name of a variable")
        if name in (*params, *names[:position]):
            raise InputError(f"the name '{name}' is taken by {'a parameter' if name in params else 'another variable'}")
    return [*names]


def from_inequalities(A: Any, *, variables: Any = None) -> Domain:
    """{x : A·x <= b}, with one parameter b1, b2, ... for each row. `variables` are names for x1, x2, ..."""
    matrix = _rational_matrix(A, "the matrix of facet normals")
    if not matrix:
        raise InputError("from_inequalities needs at least one row")
    params, axes = numbered("b", len(matrix)), _axes(len(matrix[0]))
    conditions = [Condition.of(Affine.of(b) - linear_form(row, axes)) for b, row in zip(params, matrix, strict=True)]
    return from_conditions(params, _variable_names(variables, len(axes), params), conditions)


def partition_polytope(matrix: Any, *, variables: Any = None) -> Domain:
    """{x >= 0 : matrix·x = b}. Its count is the vector partition function of the columns."""
    rows = _rational_matrix(matrix, "the matrix")
    if not rows:
        raise InputError("partition_polytope needs at least one row")
    params, axes = numbered("b", len(rows)), _axes(len(rows[0]))
    sums = [Condition.of(linear_form(row, axes) - Affine.of(b), "=") for b, row in zip(params, rows, strict=True)]
    return from_conditions(
        params, _variable_names(variables, len(axes), params), [*(Condition(Affine.of(x)) for x in axes), *sums]
    )


def convex_hull(points: Any, *, variables: Any = None) -> Domain:
    """The polytope spanned by points. They may be irrational as long as its facet normals are rational."""
    corners = [tuple(map(Affine.number, point)) for point in read_matrix(points, "the points")]
    if not corners:
        raise InputError("convex_hull needs at least one point")
    axes = _axes(len(corners[0]))
    equations, facets = _normals(corners)
    conditions = [
        Condition.of(linear_form(normal, axes) - _least(normal, corners), "=" if normal in equations else ">=")
        for normal in (*equations, *facets)
    ]
    return from_conditions((), _variable_names(variables, len(axes)), conditions)


def _least(normal: Vector, corners: Sequence[_Coordinates]) -> Affine:
    values = dict.fromkeys(Affine.combine(normal, corner) for corner in corners)
    return reduce(lambda a, b: a if sign(Point().value(a - b)) <= 0 else b, values)


def _normals(corners: Sequence[_Coordinates]) -> tuple[list[Vector], list[Vector]]:
    """The normals of the affine hull and the inner normals of the facets.

    Irrational constants are replaced by close rationals. That map is Q-linear, so a facet with a rational normal
    stays flat; each normal found is then checked exactly on the true points.
    """
    atoms = {atom for corner in corners for x in corner for atom in x.terms}
    near = Point({atom: fmpq(floor_quotient(Point()[atom] * _PRECISION, 1), _PRECISION) for atom in atoms})
    hull = generators([cleared([*map(near.value, corner), 1]) for corner in corners], len(corners[0]) + 1)
    everywhere = (1 << len(corners)) - 1
    equations = [(primitive(line[:-1]), everywhere) for line in hull.lines]
    facets = [(primitive(ray[:-1]), tight) for ray, tight in zip(hull.rays, hull.tight, strict=True) if tight]
    for normal, tight in (*equations, *facets) if atoms else ():
        if {Affine.combine(normal, corners[i]) for i in bits(tight)} != {_least(normal, corners)}:
            raise InputError("a facet of this polytope has an irrational normal; only its position may be irrational")
    return [normal for normal, _ in equations], sorted(normal for normal, _ in facets)


def _fixed(domain: Domain, call: str) -> Conditions:
    """The constraints of a polytope without parameters."""
    conditions = as_conjunction(blocks_of(domain)[0].logic) if len(blocks_of(domain)) == 1 else None
    if domain.params:
        raise InputError(f"{call} needs a polytope without parameters, but this one has {', '.join(domain.params)}")
    if conditions is None or any(isinstance(x, Compound) for condition in conditions for x in condition.form.terms):
        raise InputError(f"{call} needs one polytope, written as affine constraints joined by 'and'")
    require_rational_normals((x for condition in conditions for x in condition.form.terms), ())
    return conditions


def _times(name: str, constant: Affine) -> Affine:
    scaled = Affine.of(name).times_number(constant)
    assert scaled is not None
    return scaled


def _names(domain: Domain, params: tuple[str, ...]) -> tuple[tuple[str, ...], list[str | None]]:
    """The variables keep their names, for weights to use; a parameter gives way if it clashes with one."""
    names = tuple(blocks_of(domain)[0].spelling(()).values())
    return tuple(distinct(list(params), names)), list(names)


def dilation(domain: object) -> Domain:
    """t·P for t >= 0, of a polytope P as written. Its count is the Ehrhart function of P."""
    source = as_domain(domain)
    conditions, axes = _fixed(source, "dilation"), blocks_of(source)[0].variables
    (t,), names = _names(source, ("t",))
    scaled = [
        Condition.of(form - form.without(axes) + _times(t, form.without(axes)), relation)
        for form, relation in conditions
    ]
    # The constraints of an empty polytope are still met by the origin when t = 0.
    return from_conditions((t,), names, [*scaled, NEVER if _is_empty(conditions, axes) else Condition(Affine.of(t))])


def _is_empty(conditions: Conditions, axes: Sequence[str]) -> bool:
    if any(isinstance(atom, Irrational) for condition in conditions for atom in condition.form.terms):
        return not corners_of(conditions, axes)
    return closure(conditions, axes)[0].is_empty()


def minkowski(*domains: object) -> Domain:
    """t1·P1 + t2·P2 + ... for t1, t2, ... >= 0, of closed polytopes in the same space."""
    sources = [as_domain(domain) for domain in domains]
    constraints = [_fixed(source, "minkowski") for source in sources]
    if len({blocks_of(source)[0].dimension for source in sources}) != 1:
        raise InputError("minkowski needs one or more polytopes of the same dimension")
    if any(condition.relation == ">" for conditions in constraints for condition in conditions):
        raise InputError("minkowski needs closed polytopes; write each strict inequality with <= or >=")
    axes = blocks_of(sources[0])[0].variables
    params, names = _names(sources[0], numbered("t", len(sources)))
    summands = [corners_of(conditions, axes) for conditions in constraints]
    if not all(summands):
        return from_conditions(params, names, [NEVER])
    corners = summands[0]
    for summand in summands[1:]:
        sums = (tuple(a + b for a, b in zip(p, q, strict=True)) for p, q in product(corners, summand))
        corners = list(dict.fromkeys(sums))
    equations, facets = _normals(corners)
    conditions = []
    for normal in (*equations, *facets):
        bounds = [_times(t, _least(normal, summand)) for t, summand in zip(params, summands, strict=True)]
        form = linear_form(normal, axes) - Affine.combine([1] * len(bounds), bounds)
        conditions.append(Condition.of(form, "=" if normal in equations else ">="))
    return from_conditions(params, names, [*conditions, *(Condition(Affine.of(t)) for t in params)])
