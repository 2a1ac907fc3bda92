"""Linear conditions on step-affine forms."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from math import gcd
from typing import Literal, NamedTuple, TypeAlias

from qpgen.quasipoly.affine import Affine, Floor, Point, Substitution, without_unit_floor
from qpgen.quasipoly.numbers import sign

Relation: TypeAlias = Literal[">=", ">", "="]


class Condition(NamedTuple):
    """`form relation 0`, where the form has integer coefficients."""

    form: Affine
    relation: Relation = ">="

    @staticmethod
    def of(form: Affine, relation: Relation = ">=") -> Condition:
        """The condition with its form scaled to coprime integers, which changes none of its real solutions."""
        common = gcd(form.constant, *form.terms.values())
        if relation == "=" and form.terms and form.terms[min(form.terms)] < 0:
            common = -common
        if common not in (0, 1):
            form = Affine({x: a // common for x, a in form.terms.items()}, form.constant // common)
        elif form.denominator != 1:
            form = Affine(form.terms, form.constant)
        return Condition(form, relation)

    def holds(self, point: Point) -> bool:
        value = point.numerator(self.form)
        side = value if type(value) is int else sign(value)
        return side == 0 if self.relation == "=" else side > 0 or (side == 0 and self.relation == ">=")

    def negations(self) -> tuple[Condition, ...]:
        """Disjoint conditions, one of which holds wherever this one does not."""
        if self.relation == "=":
            return Condition(self.form, ">"), Condition(-self.form, ">")
        return (Condition(-self.form, ">" if self.relation == ">=" else ">="),)

    def inequalities(self) -> tuple[Condition, ...]:
        """The two halves of an equality, or else the condition itself."""
        return (Condition(self.form), Condition(-self.form)) if self.relation == "=" else (self,)

    def map(self, function: Callable[[Affine], Affine]) -> Condition:
        image = function(self.form)
        return self if image is self.form else Condition.of(image, self.relation)

    def tightened(self) -> Condition:
        """The simplest condition with the same integer solutions: 2x > 3 becomes x - 2 >= 0."""
        form, relation = self
        common = gcd(*form.terms.values())
        if relation == "=":
            return NEVER if common and form.constant % common else self
        if relation == ">" or common > 1:
            constant, common = form.constant - (relation == ">"), common or 1
            form = Affine({atom: a // common for atom, a in form.terms.items()}, constant // common)
        if Floor in map(type, form.terms) and (unfloored := without_unit_floor(form)) is not None:
            return Condition(unfloored[0]).tightened()
        return self if form is self.form else Condition(form)

    def congruence(self) -> tuple[Affine, int] | None:
        """(y, m) if this condition says that y is a multiple of m."""
        form = self.form
        floors = [atom for atom in form.terms if isinstance(atom, Floor)] if self.relation == "=" else []
        if len(floors) != 1:
            return None
        # It says that floor(y/m) is rest/scale, so that must be y/m less a number from 0 to 1.
        (atom,) = floors
        y, m, scale = atom.argument, atom.argument.denominator, -form.terms[atom]
        rest = form.without(floors)
        if {x: a * m for x, a in rest.terms.items()} != {x: a * scale for x, a in y.terms.items()}:
            return None
        whole = rest / scale
        is_remainder = 0 <= y.constant * whole.denominator - whole.constant * m < m * whole.denominator
        return (whole.numerator, whole.denominator) if is_remainder else None


NEVER = Condition(Affine({}, -1))
Conditions: TypeAlias = tuple[Condition, ...]


def conjunction(conditions: Iterable[Condition]) -> Conditions | None:
    """The conditions without repeats and constant truths, or None if one is a constant falsehood."""
    kept: dict[Condition, None] = {}
    for condition in conditions:
        if condition.form.terms:
            kept[condition] = None
        elif not condition.holds(Point()):
            return None
    return tuple(kept)


def substituted(conditions: Iterable[Condition], substitution: Substitution) -> Conditions | None:
    return conjunction(condition.map(substitution) for condition in conditions)


def strongest(conditions: Iterable[Condition]) -> Conditions:
    """The conditions without repeats, and with only the strongest of inequalities that differ by a number."""
    kept: dict[object, Condition] = {}
    for condition in conditions:
        form, relation = condition
        known = kept.setdefault(key := condition if relation == "=" else frozenset(form.terms.items()), condition)
        if known is not condition and (form.constant, relation != ">") < (known.form.constant, known.relation != ">"):
            kept[key] = condition
    return tuple(kept.values())


def floor_bounds(argument: Affine, value: Affine) -> Conditions:
    """value <= argument < value + 1, which makes an integer `value` the floor of `argument`."""
    return Condition.of(argument - value), Condition.of(value + 1 - argument, ">")
