"""Bounds the integer points of a set by the slabs that hold it."""

from __future__ import annotations

from collections.abc import Sequence

from qpgen.polyhedra.domain import And, Block
from qpgen.polyhedra.lattices import Vector, rank
from qpgen.quasipoly.affine import Affine, nested_atoms
from qpgen.quasipoly.conditions import Condition


def slab_widths(block: Block, params: Sequence[str]) -> list[Affine] | None:
    """Forms in the parameters whose product is at least the number of points, if slabs are enough to tell.

    A point is determined by its levels in slabs with independent normals. For example, 0 <= i < n and
    32b <= 2i + j < 32b + 32 give n and 32, whatever else the set requires.
    """
    parts, variables = block.logic.parts if isinstance(block.logic, And) else (block.logic,), block.variables
    conditions = (part for part in parts if isinstance(part, Condition))
    sides: dict[Vector, list[Affine]] = {}
    for form, _ in (half for condition in conditions for half in condition.tightened().inequalities()):
        if set(variables).isdisjoint(nested_atoms((rest := form.without(variables)).terms)):
            sides.setdefault(tuple(form.terms.get(x, 0) for x in variables), []).append(rest)
    slabs = [
        (low + high + 1, normal)
        for normal, lows in sides.items()
        for low in lows
        for high in sides.get(tuple(-a for a in normal), ())
    ]
    widths, normals = list[Affine](), list[Vector]()
    for width, normal in sorted(slabs, key=lambda slab: (sum(map(abs, slab[0].terms.values())), slab[0].constant)):
        if width.terms.keys() <= {*params} and rank([*normals, normal]) > len(normals):
            widths.append(width)
            normals.append(normal)
    return widths if len(normals) == len(variables) else None
