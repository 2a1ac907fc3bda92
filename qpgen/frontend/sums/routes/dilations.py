"""Recognises a polytope that is the T-fold dilation of a fixed one, and turns it into a graded cone.

The points of the polytope are then the points of degree T in the cone. A weight becomes *copies* of rows: splitting a
row's slack y into k + 1 non-negative parts counts each point C(y + k, k) times, or gives it the density y^k / k!.
Read the other way, variables that differ in no constraint merge into one (Schürmann).
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, reduce
from math import factorial, gcd
from operator import and_
from typing import TypeAlias

from flint import fmpq, fmpz

from qpgen.control import current
from qpgen.frontend.sums.problems import Problem
from qpgen.polyhedra.lattices import Rows, Vector, dot, independent, inverse, kernel
from qpgen.polyhedra.rays import incidence, maximal, sorted_generators
from qpgen.quasipoly.affine import Affine

Copies: TypeAlias = tuple[int, ...]
"""The number of a row for each of its further copies, sorted."""


@dataclass(frozen=True)
class Dilation:
    """The points p with row·p >= 0 for every row, and degree·p = form. Each ray has a positive degree."""

    form: Affine
    rows: Rows
    degree: Vector
    strict: int
    """The rows with row·p > 0, as a bit mask."""
    weight: dict[Copies, fmpq]
    continuous: bool
    rays: list[Vector]
    tight: list[int]
    """For each ray, the rows that vanish on it."""

    def flat_rows(self) -> int:
        """The rows that vanish on the whole cone."""
        return reduce(and_, self.tight)

    def facets(self) -> list[int]:
        """One row for each facet, those with most rays first."""
        faces = incidence(self.tight, len(self.rows))
        return [faces.index(face) for face in maximal(face for face in faces if face.bit_count() < len(self.rays))]


def as_dilation(problem: Problem) -> Dilation | None:
    """The cone of a problem without conditions on the parameters alone, if it has one."""
    continuous = not problem.discrete
    if not continuous and (problem.continuous or not problem.integral):
        return None
    conditions = sorted(problem.conditions, key=lambda c: c.relation == "=")
    size = sum(c.relation != "=" for c in conditions)
    constants = [c.form.constant - (c.relation == ">" and not continuous) for c in conditions]
    offsets = [c.form.without(problem.variables).terms for c in conditions]
    form, slopes = _common_form(offsets, constants, continuous)
    if slopes is None:
        return None
    rows = [(*[c.form.terms.get(x, 0) for x in problem.variables], s) for c, s in zip(conditions, slopes, strict=True)]
    constants = [c - s * form.constant for c, s in zip(constants, slopes, strict=True)]
    if (found := _apex(rows, constants, size, continuous)) is None:
        return None
    apex, strict = found
    if not (weight := _in_copies(problem, form, rows, size, apex)):
        return None
    weight, rows, size, strict = _merged(weight, rows, size, strict)
    degree = (0,) * (len(rows[0]) - 1) + (1,)
    if rows[size:]:
        basis = kernel(rows[size:], len(degree))
        rows, degree = [tuple([dot(row, b) for b in basis]) for row in rows[:size]], tuple([b[-1] for b in basis])
    lines, rays, tight = sorted_generators(rows, len(degree))
    degrees, form = [dot(degree, ray) for ray in rays], form - apex[-1]
    if lines or not rays or min(degrees) <= 0 <= max(degrees):
        return None
    if degrees[0] < 0:
        form, degree = -form, tuple([-a for a in degree])
    return Dilation(form, tuple(rows), degree, strict, weight, continuous, rays, tight)


def _common_form(
    offsets: list[dict[str, int]], constants: list[int], continuous: bool
) -> tuple[Affine, list[int] | None]:
    """The form T that the offsets are multiples of, and those multiples. For a fixed polytope T is a number."""
    first = next(filter(None, offsets), None)
    if first is None:
        common = gcd(*[c for c in constants if c != -1 or continuous]) or 1
        return Affine({}, common), [-(-c // common) for c in constants]
    atom = min(first)
    common = gcd(*first.values()) * (1 if first[atom] > 0 else -1)
    form = Affine({x: a // common for x, a in first.items()})
    slopes = [terms.get(atom, 0) // form.terms[atom] for terms in offsets]
    return form, slopes if all((form * s).terms == terms for s, terms in zip(slopes, offsets, strict=True)) else None


def _sparsest_basis(rows: Sequence[Vector], first: range) -> list[int]:
    order = sorted(range(len(rows)), key=lambda i: (i not in first, -rows[i].count(0)))
    return [order[i] for i in independent([rows[i] for i in order])]


def _apex(rows: list[Vector], constants: list[int], size: int, continuous: bool) -> tuple[Vector, int] | None:
    """A lattice point at which every constraint is tight or, being strict, misses by one; and the strict ones.

    The candidates are the origin, and the point where the equalities and the simplest bounds meet.
    """
    candidates = [(0,) * len(rows[0])]
    if any(constants) and len(basis := _sparsest_basis(rows, range(size, len(rows)))) == len(rows[0]):
        numerators, denominator = inverse([rows[i] for i in basis])
        candidates.append(tuple([-dot(row, [constants[i] for i in basis]) // denominator for row in numerators]))
    found = []
    for point in candidates:
        slacks = [dot(row, point) + c for row, c in zip(rows, constants, strict=True)]
        if not any(slacks[0 if continuous else size :]) and {0, -1}.issuperset(slacks):
            found.append((point, sum([1 << i for i, slack in enumerate(slacks) if slack])))
    return min(found, key=lambda pair: pair[1].bit_count(), default=None)


def _in_copies(
    problem: Problem, form: Affine, rows: list[Vector], size: int, apex: Vector
) -> dict[Copies, fmpq] | None:
    """The weight as a combination of copies of the simplest rows. The rows after the first `size` are equalities."""
    weight, names = problem.weight, list(problem.variables)
    if (number := weight.as_number()) is not None:
        return {(): number}
    names += form.terms if len(form.terms) == 1 else ()
    basis = _sparsest_basis(rows, range(size))
    if len(basis) < len(apex) or not set(names).issuperset(weight.atoms()):
        return None
    numerators, denominator = inverse([rows[i] for i in basis])
    slacks = [Affine({str(i): 1} if i < size else {}) for i in basis]
    images = {x: Affine.combine(r, slacks, denominator) + a for x, r, a in zip(names, numerators, apex, strict=False)}
    powers = weight.replace(images.get)
    terms = {tuple([dict(m).get(str(i), 0) for i in basis]): c for m, c in powers.terms.items()}
    for place in range(len(basis)):
        changed = defaultdict[Vector, fmpq](fmpq)
        for exponents, c in terms.items():
            current().checkpoint()
            for k, factor in _power_in_copies(exponents[place], not problem.discrete):
                changed[(*exponents[:place], k, *exponents[place + 1 :])] += c * factor
        terms = {exponents: c for exponents, c in changed.items() if c}
    return {tuple(sorted(i for i, k in zip(basis, ks, strict=True) for _ in range(k))): c for ks, c in terms.items()}


@cache
def _power_in_copies(e: int, continuous: bool) -> list[tuple[int, int]]:
    """y^e as pairs of a number of copies and a coefficient: y² = 2·C(y + 2, 2) - 3·C(y + 1, 1) + 1."""
    if continuous:
        return [(e, factorial(e))]
    return [(k, (-1) ** (e - k) * factorial(k) * int(fmpz.stirling_s2(e + 1, k + 1))) for k in range(e + 1)]


def _merged(
    weight: dict[Copies, fmpq], rows: list[Vector], size: int, strict: int
) -> tuple[dict[Copies, fmpq], list[Vector], int, int]:
    """Drop each variable x >= 0 that only ever occurs added to another such variable, or to one row's slack.

    That other row gains a copy. The last column is the degree's, and stays. A few merges alone are left
    undone, since they gain little and not every route takes copies.
    """
    columns, closed = list(zip(*rows, strict=True)), [i for i in range(size) if not strict >> i & 1]
    hosts = {tuple([-(i == j) for i in range(len(rows))]): j for j in closed}
    signs = {rows[i].index(1): i for i in closed if 1 in rows[i][:-1] and rows[i].count(0) == len(columns) - 1}
    into: dict[int, int] = {}
    for x, i in signs.items():
        host = hosts.setdefault((*columns[x][:i], 0, *columns[x][i + 1 :]), i)
        if host != i and host not in into and i not in into.values():
            into[i] = host
    if not into or (4 * len(into) < len(columns) and not strict and list(weight) == [()]):
        return weight, rows, size, strict
    number = {i: k for k, i in enumerate(i for i in range(len(rows)) if i not in into)}
    merged = defaultdict[Copies, fmpq](fmpq)
    for copies, c in weight.items():
        merged[tuple(sorted(number[into.get(i, i)] for i in (*copies, *into)))] += c
    kept = [x for x in range(len(columns)) if signs.get(x) not in into]
    strict = sum([1 << k for i, k in number.items() if strict >> i & 1])
    return dict(merged), [tuple([rows[i][x] for x in kept]) for i in number], size - len(into), strict
