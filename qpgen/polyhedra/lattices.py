"""Integer linear algebra on top of FLINT. A matrix is a sequence of rows."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from math import gcd
from operator import mul
from typing import TypeAlias

from flint import fmpz_mat

Vector: TypeAlias = tuple[int, ...]
Rows: TypeAlias = tuple[Vector, ...]


def dot(left: Sequence[int], right: Sequence[int]) -> int:
    return sum(map(mul, left, right))


def primitive(vector: Iterable[int]) -> Vector:
    entries = tuple(vector)
    common = gcd(*entries)
    return tuple([a // common for a in entries]) if common > 1 else entries


def rows_of(matrix: fmpz_mat) -> Rows:
    width, entries = matrix.ncols(), map(int, matrix.entries())
    return tuple(zip(*[entries] * width, strict=True)) if width else ((),) * matrix.nrows()


def identity(size: int) -> Rows:
    return tuple([(0,) * i + (1,) + (0,) * (size - i - 1) for i in range(size)])


def rank(rows: Sequence[Sequence[int]]) -> int:
    return int(fmpz_mat(list(rows)).rank()) if rows and rows[0] else 0


def independent(rows: Sequence[Vector]) -> list[int]:
    """The numbers of the rows that are no combination of earlier ones."""
    echelon, _, size = fmpz_mat(list(rows)).transpose().rref()
    chosen: list[int] = []
    for j in range(len(rows)):
        if len(chosen) < size and echelon[len(chosen), j]:
            chosen.append(j)
    return chosen


def inverse(rows: Sequence[Vector]) -> tuple[Rows, int]:
    """The inverse as an integer matrix over a positive denominator."""
    numerators, denominator = fmpz_mat(list(rows)).inv().numer_denom()
    return rows_of(numerators), int(denominator)


def adapted_basis(rows: Sequence[Vector], size: int) -> tuple[Rows, Rows]:
    """A basis of Z^size in two parts: a complement, and then a basis of the integer vectors that all rows annul.

    Hermite form gives U·Aᵀ = H with U unimodular. The rows of U beside the zero rows of H span the kernel.
    """
    if not rows or not size:
        return (), identity(size)
    hermite, transform = fmpz_mat(list(rows)).transpose().hnf(transform=True)
    vectors, split = rows_of(transform), hermite.rank()
    return vectors[:split], reduced(vectors[split:])


def reduced(basis: Rows) -> Rows:
    """An LLL-reduced basis of the same lattice."""
    return rows_of(fmpz_mat(list(basis)).lll()) if len(basis) > 1 else basis


def kernel(rows: Sequence[Vector], size: int) -> Rows:
    """A basis of the integer vectors that all rows annul."""
    return adapted_basis(rows, size)[1]


def span(rows: Sequence[Vector]) -> Rows:
    """A canonical basis of the rational span: equal subspaces give equal rows."""
    if not rows:
        return ()
    echelon, denominator, size = fmpz_mat(list(rows)).rref()
    return tuple(primitive(row) for row in rows_of(echelon if denominator > 0 else -echelon)[:size])


def intersection(first: Rows, second: Rows) -> Rows:
    """The intersection of two subspaces, each given by independent rows, as a canonical basis."""
    if not (first and second):
        return ()
    relations, size = fmpz_mat([*first, *second]).transpose().nullspace()
    weights = rows_of(relations.transpose())[:size]
    return span([tuple(dot(w, column) for column in zip(*first, strict=True)) for w in weights])
