"""The set on which a function is defined. An extreme ranges over it, and so tells a value of 0 from no value.

Functions of a map's coordinates carry it through arithmetic. Where it is None, the formula's guards stand in for it.
"""

from __future__ import annotations

from qpgen.polyhedra.domain import And, Exists, Logic, Or, blocks_of, conditions_of, disjoin, transform
from qpgen.quasipoly.affine import Substitution
from qpgen.records.function import Function

_MOST_CONDITIONS = 300


def support_of(function: Function) -> Logic | None:
    origin = function.origin
    if origin.domain is None or origin.call != "count":
        return origin.support
    return disjoin([Exists(b.variables, b.logic) if b.variables else b.logic for b in blocks_of(origin.domain)])


def _carried(function: Function) -> Logic | None:
    return support_of(function) if function.coordinates and not function.real else None


def substituted_support(function: Function, substitution: Substitution) -> Logic | None:
    support = _carried(function)
    return None if support is None else transform(support, lambda condition: condition.map(substitution))


def joint_support(operator: str, left: Function, right: Function) -> Logic | None:
    """The union for a sum, and the intersection for a product. A side without coordinates has no say."""
    kind, parts = Or if operator == "+" else And, dict[Logic, None]()
    for side in (left, right):
        if (support := _carried(side)) is not None:
            parts |= dict.fromkeys(support.parts if isinstance(support, kind) and support.parts else [support])
        elif side.coordinates:
            return None
    if len(parts) < 2:
        return next(iter(parts), None)
    return joint if len(list(conditions_of(joint := kind(tuple(parts))))) <= _MOST_CONDITIONS else None
