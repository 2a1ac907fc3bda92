"""Bounds the integer points of a set by the slabs that hold it."""

from __future__ import annotations

from collections.abc import Sequence

from qpgen.polyhedra.lattices import Vector, rank
from qpgen.quasipoly.affine import nested_atoms
from qpgen.quasipoly.conditions import Conditions


def most_points(conditions: Conditions, variables: Sequence[str]) -> int | None:
    """At least the number of points for any integer parameters, if slabs of constant width are enough to tell.

    A point is determined by its levels in slabs with independent normals.
    """
    forms = [half.form for condition in conditions for half in condition.tightened().inequalities()]
    constants = {frozenset(form.terms.items()): form.constant for form in forms}
    slabs = []
    for form in forms:
        opposite = constants.get(frozenset((-form).terms.items()))
        if opposite is not None and set(variables).isdisjoint(nested_atoms(form.without(variables).terms)):
            slabs.append((max(form.constant + opposite + 1, 0), tuple(form.terms.get(x, 0) for x in variables)))
    most, normals = 1, list[Vector]()
    for levels, normal in sorted(slabs):
        if rank([*normals, normal]) > len(normals):
            most *= levels
            normals.append(normal)
    return most if len(normals) == len(variables) else None
