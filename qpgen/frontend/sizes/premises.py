"""What follows from some conditions, given the facts about their products and quotients."""

from __future__ import annotations

from collections.abc import Iterable

from qpgen.polyhedra.isl import Isl
from qpgen.polyhedra.regions import Space
from qpgen.polyhedra.witnesses import narrowed, witness
from qpgen.quasipoly.affine import ZERO, Affine, Point
from qpgen.quasipoly.conditions import Condition, Conditions
from qpgen.quasipoly.facts import Fact, atoms_in_facts, facts_about


class Premises:
    """It may miss a consequence, but never claims a false one. Unlike a region, it makes room for any atom."""

    def __init__(self, conditions: Iterable[Condition]) -> None:
        self.conditions = tuple(dict.fromkeys(conditions))
        self._atoms: set[str] = set()
        self._space: Space | None = None
        self._facts: tuple[Fact, ...] = ()
        self._set: Isl = None
        self._witnesses: list[Point] = []
        self._impossible: set[Conditions] = set()

    def meet(self, *conditions: Condition) -> Premises:
        narrower = Premises(self.conditions + conditions)
        if self._space is not None and self._atoms.issuperset(_atoms_of(conditions)):
            narrower._atoms, narrower._space, narrower._facts = self._atoms, self._space, self._facts
            narrower._set = narrowed(self._set, conditions, self._space)
            narrower._witnesses = [point for point in self._witnesses if all(c.holds(point) for c in conditions)]
        return narrower

    def point(self, *more: Condition) -> Point | None:
        """Values of the atoms that meet these conditions too, and as a rule the facts. None if there are none."""
        if more in self._impossible:
            return None
        space = self.make_room(more)
        for known in self._witnesses:
            if all(condition.holds(known) for condition in more):
                return known
        point = witness(narrowed(self._set, more, space), self._facts, space, more + self.conditions)
        if point is not None:
            self._witnesses.append(point)
        else:
            self._impossible.add(more)
        return point

    def make_room(self, more: Conditions) -> Space:
        if self._space is None or not self._atoms.issuperset(_atoms_of(more)):
            atoms = self._atoms | _atoms_of(self.conditions + more)
            self._facts = facts_about(atoms)
            self._atoms, self._witnesses = atoms | atoms_in_facts(self._facts), []
            self._space = space = Space(self._atoms, True)
            self._set = narrowed(space.set_of(Condition(ZERO)), self.conditions, space)
        return self._space

    def allows(self, *conditions: Condition) -> bool:
        return self.point(*conditions) is not None

    def implies(self, condition: Condition) -> bool:
        return condition in self.conditions or not any(map(self.allows, condition.negations()))

    def is_positive(self, form: Affine) -> bool:
        return self.implies(Condition.of(form.numerator - 1))

    def essential(self, conditions: Iterable[Condition]) -> Conditions:
        """The conditions without those that the others imply. The simplest stay."""
        kept = sorted(set(conditions), key=lambda c: (len(c.form.key()), c.form.key(), c.relation))
        self.make_room(tuple(kept))
        for condition in reversed(kept.copy()):
            others = [other for other in kept if other != condition]
            if not any(self.allows(*others, side) for side in condition.negations()):
                kept = others
        return tuple(kept)


def _atoms_of(conditions: Conditions) -> set[str]:
    return {atom for condition in conditions for atom in condition.form.terms}
