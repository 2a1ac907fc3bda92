"""Polytopes that differ only in their parameters have one shape, which is summed once.

Both x + y <= n - 3 and x + y <= m - a + 7 have the shape x + y <= p. Such families are what fixing variables leaves,
and the counts of one ranking leave the same ones.
"""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

from qpgen.polyhedra.lattices import rank
from qpgen.quasipoly.affine import Affine, Substitution
from qpgen.quasipoly.conditions import Condition, Conditions
from qpgen.quasipoly.formula import Formula
from qpgen.quasipoly.polynomial import Polynomial


class Shape(NamedTuple):
    conditions: Conditions
    variables: tuple[str, ...]
    weight: Polynomial


Shapes: TypeAlias = dict[Shape, Formula]
"""The sums that are known."""


def shape_of(
    conditions: Conditions, variables: tuple[str, ...], weight: Polynomial
) -> tuple[Shape, Substitution] | None:
    """The shape, and what its parameters stand for. None if there are floors, or the shape has more freedom."""
    atoms = sorted({atom for condition in conditions for atom in condition.form.terms}.difference(variables))
    if not atoms or any(type(atom) is not str for atom in atoms) or not set(variables).issuperset(weight.atoms()):
        return None
    meanings, images, rows = dict[str, Affine](), dict[Affine, Affine](), list[Condition]()
    for form, relation in sorted(conditions, key=lambda c: [c.form.terms.get(x, 0) for x in variables]):
        offset = form.without(variables)
        if (varying := offset - offset.constant).terms and varying not in images:
            meanings[name := f"#p{len(meanings)}"] = offset
            images[varying] = Affine.of(name) - offset.constant
            images[-varying] = -images[varying]
        rows.append(Condition.of(form - varying + images.get(varying, varying), relation))
    if rank([tuple([form.terms.get(atom, 0) for atom in atoms]) for form in meanings.values()]) < len(meanings):
        return None
    return Shape(tuple(rows), variables, weight), Substitution(meanings, True)
