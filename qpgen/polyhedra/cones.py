"""Signed decomposition of a simplicial cone, on the dual side.

A cone is given by its d normals. One step does everything: for a form w = Σ λ_i α_i with some λ_i > 0,

    cone(α) = Σ sign(λ_i) · cone(α with α_i replaced by w)

modulo cones of lower dimension, whose duals hold lines and so contribute nothing to any sum.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from math import gcd
from typing import NamedTuple

from flint import fmpz_mat

from qpgen.control import current
from qpgen.polyhedra.lattices import Rows, Vector, dot, identity, inverse, primitive, rank, rows_of


class Split(NamedTuple):
    """A cone whose `discrete` normals span the forms that vanish on the subspace."""

    sign: int
    discrete: Rows
    continuous: Rows


def split_along(normals: Rows, vanishing: Rows) -> Iterator[Split]:
    """Decompose until each cone has a face parallel to L. `vanishing` is a basis of the forms that vanish on L.

    Each step brings in one more such form, so there are at most d^k cones when L has codimension k.
    """
    if len(vanishing) == len(normals):
        yield Split(1, normals, ())
        return
    inside = [normal in vanishing for normal in normals]
    if sum(inside) < len(vanishing):
        inside = [flag or rank([*vanishing, n]) == len(vanishing) for n, flag in zip(normals, inside, strict=True)]
    pending = [
        Split(
            1,
            tuple(normal for normal, flag in zip(normals, inside, strict=True) if flag),
            tuple(normal for normal, flag in zip(normals, inside, strict=True) if not flag),
        )
    ]
    while pending:
        sign, discrete, continuous = cone = pending.pop()
        if len(discrete) == len(vanishing):
            yield cone
            continue
        current().checkpoint()
        # Keep only the continuous part of a vanishing form, so that no discrete normal is replaced.
        edges = list(zip(*inverse([*discrete, *continuous])[0], strict=True))[len(discrete) :]
        weights = next(w for form in vanishing if any(w := [dot(form, edge) for edge in edges]))
        if max(weights) <= 0:
            weights = [-weight for weight in weights]
        form = primitive(dot(weights, column) for column in zip(*continuous, strict=True))
        for i, weight in enumerate(weights):
            if weight:
                pending.append(
                    Split(sign if weight > 0 else -sign, (*discrete, form), continuous[:i] + continuous[i + 1 :])
                )


class Unimodular(NamedTuple):
    """A cone whose `forms` are a basis of the integer forms in the span of the original normals."""

    sign: int
    forms: Rows
    coordinates: fmpz_mat
    """The original normals, as rows of coordinates in that basis."""


def unimodular(normals: Rows) -> list[Unimodular]:
    """Barvinok's decomposition of k independent normals, within the lattice of integer forms that they span.

    Replacing α_i by w multiplies the index by |λ_i|, and LLL finds a w whose λ are all small. For example, the
    normals (1, 0) and (1, 3) have index 3; w = (0, 1) = -1/3·(1, 0) + 1/3·(1, 3) gives two cones of index 1.
    """
    if not normals:
        return [Unimodular(1, (), fmpz_mat(0, 0))]
    basis, original = _lattice_coordinates(normals)
    index = abs(int(original.det()))
    if index == 1 and basis is None:
        return [Unimodular(1, normals, _identity(len(normals)))]
    job, cones, pending = current(), list[Unimodular](), [(1, rows_of(original), index)]
    while pending:
        sign, rows, index = pending.pop()
        matrix = fmpz_mat(list(rows))
        if index == 1:
            job.checkpoint()
            job.limits.check("cones", len(cones) + 1)
            forms = rows if basis is None else rows_of(matrix * basis)
            cones.append(Unimodular(sign, forms, original * matrix.inv().numer_denom()[0]))
            continue
        weights, denominator, form = _short_form(matrix)
        for i, weight in enumerate(weights):
            if weight:
                replaced = (*rows[:i], form, *rows[i + 1 :])
                pending.append((sign if weight > 0 else -sign, replaced, abs(weight) * index // denominator))
    return cones


@cache
def _identity(size: int) -> fmpz_mat:
    return fmpz_mat(list(identity(size)))


def _lattice_coordinates(normals: Rows) -> tuple[fmpz_mat | None, fmpz_mat]:
    """A basis of the integer forms in the normals' span (None for the standard one), and the normals in it."""
    matrix = fmpz_mat(list(normals))
    if len(normals) == len(normals[0]):
        return None, matrix
    coordinates = fmpz_mat(matrix.transpose().hnf().tolist()[: len(normals)]).transpose()
    return coordinates.solve(matrix).numer_denom()[0], coordinates


def _short_form(matrix: fmpz_mat) -> tuple[list[int], int, Vector]:
    """A primitive integer form with small coordinates in the rows of `matrix`: (numerators, denominator, form)."""
    numerators, exact_denominator = matrix.inv().numer_denom()
    denominator = int(exact_denominator)
    half = denominator // 2
    # Whole multiples of the rows change nothing, so every coordinate can be brought into [-1/2, 1/2].
    candidates = [[(a + half) % denominator - half for a in row] for row in rows_of(numerators.lll())]
    weights = min(filter(any, candidates), key=lambda row: sum(map(abs, row)))
    if max(weights) <= 0:
        weights = [-weight for weight in weights]
    (scaled,) = rows_of(fmpz_mat([weights]) * matrix)
    common = gcd(*scaled)
    return weights, common, tuple([a // common for a in scaled])
