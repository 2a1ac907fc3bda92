"""What follows from some conditions on integers, given the facts about their products and quotients.

Each atom is a free integer to the tableau. The facts are implications, so the points that agree with them are not
convex: one is brought in only when the tableau's point breaks it, and the search then goes through its cases.
"""

from __future__ import annotations

from collections.abc import Container, Iterable, Iterator
from functools import lru_cache
from itertools import chain, islice

from qpgen.control import current
from qpgen.frontend.sizes.probes import EVERY_PROBE, probes_meeting
from qpgen.frontend.sizes.tableau import Tableau
from qpgen.quasipoly.affine import Affine, Floor, Point, nested_atoms
from qpgen.quasipoly.conditions import Condition, Conditions
from qpgen.quasipoly.derived import REMEMBERED_ATOMS, Times, times
from qpgen.quasipoly.facts import Fact, Multiples, atoms_in_facts, definition, factorings

# Each of these trades consequences found against the time of a question, and is set by judgement.
_MOST_TRIALS = 24
_MOST_CUTS = 12
_FACTS_TRIED = 3


class Premises:
    """It may miss a consequence, but never claims a false one. Unlike a region, it makes room for any atom."""

    def __init__(self, conditions: Iterable[Condition] = (), wider: Premises | None = None) -> None:
        self.conditions: dict[Condition, None] = dict.fromkeys((*(wider.conditions if wider else ()), *conditions))
        self._tableau: Tableau | None = Tableau()
        """None once the conditions are known to have no point."""
        self._atoms: dict[str, None] = {}
        self._definitions: tuple[Fact, ...] = ()
        self._multiples = Multiples(())
        self._rows: Conditions = ()
        self._sizes: list[Affine] = []
        self._multiplied = frozenset[Condition]()
        self._witnesses: list[Point] = []
        self._answers: dict[Conditions, bool] = {}
        self._waiting = list(self.conditions)
        """The conditions that are not in the tableau yet."""
        self._wider = wider
        if wider:
            self._waiting = self._waiting[len(wider.conditions) :]
        self._probes: int = probes_meeting(self._waiting, wider._probes if wider else EVERY_PROBE)

    def meet(self, *conditions: Condition) -> Premises:
        return Premises(conditions, self)

    def about(self, *forms: Affine) -> Premises:
        """The same, with room for the atoms of these forms. Keeping them all here would slow each later question."""
        self._make_room()
        if not (new := [atom for form in forms for atom in form.terms if atom not in self._atoms]):
            return self
        wider = self.meet()
        wider._make_room(new)
        return wider

    def allows(self, *conditions: Condition) -> bool:
        if probes_meeting(conditions, self._probes):
            return True
        if (answer := self._answers.get(conditions)) is None:
            answer = self._answers[conditions] = self.about(*(c.form for c in conditions))._search(conditions)
        return answer

    def point(self) -> Point | None:
        """Values of the atoms that meet the conditions and the facts, if the search has found some."""
        self._make_room()
        return self._witnesses[0] if self._search(()) and self._witnesses else None

    def surely_holds(self) -> bool:
        """Whether a point is at hand that meets the conditions with the true values of all atoms."""
        names = {atom: value for atom, value in (self.point() or {}).items() if type(atom) is str}
        return bool(self._probes) or (
            bool(names) and all(condition.holds(Point(names)) for condition in self.conditions)
        )

    def implies(self, condition: Condition) -> bool:
        return condition in self.conditions or not any(map(self.allows, condition.negations()))

    def is_positive(self, form: Affine) -> bool:
        return self.implies(Condition.of(form.numerator - 1))

    def essential(self, conditions: Iterable[Condition]) -> Conditions:
        """The conditions without those that the others imply. The simplest stay."""
        pending = sorted(set(conditions), key=lambda c: (len(key := c.form.key()), key, c.relation))
        before, kept = [self], list[Condition]()
        for condition in pending[:-1]:
            before.append(before[-1].meet(condition))
        for condition, known in zip(reversed(pending), reversed(before), strict=False):
            if not known.meet(*kept).implies(condition):
                kept.append(condition)
        return tuple(reversed(kept))

    def _make_room(self, more: Iterable[str] = ()) -> None:
        """Bring in the waiting conditions and these atoms, with what defines them."""
        if wider := self._wider:
            wider._make_room()
            self._tableau, self._atoms, self._wider = wider._tableau, wider._atoms, None
            self._definitions, self._multiples = wider._definitions, wider._multiples
            self._rows, self._sizes, self._multiplied = wider._rows, wider._sizes, wider._multiplied
        rows, self._waiting = self._waiting, []
        atoms = [*(x for c in rows for x in c.form.terms if x not in self._atoms), *more]
        if not (rows or atoms):
            return
        facts, is_wider = list[Fact](), bool(atoms)
        while atoms:
            found, atoms = list(nested_atoms(atoms, self._atoms)), []
            self._atoms = self._atoms | dict.fromkeys(found)
            for atom in found:
                if isinstance(atom, Floor):
                    remainder = (atom.argument - Affine.of(atom)) * atom.argument.denominator
                    rows += Condition(remainder), Condition(-remainder + (atom.argument.denominator - 1))
                elif isinstance(atom, Times):
                    atoms += (x for rest, _ in factorings(atom) for x in rest.terms)
                elif type(atom) is not str:
                    facts += definition(atom)
                    atoms += sorted(atoms_in_facts(definition(atom)))
        self._tableau = _narrowed(self._tableau, rows)
        undecided, self._definitions = (*self._definitions, *facts), ()
        for fact in undecided:
            if all(map(self._plainly_implies, fact.premises)):
                self._tableau = _narrowed(self._tableau, fact.conclusions)
                rows += fact.conclusions
            else:
                self._definitions += (fact,)
        if is_wider:
            self._multiples, self._witnesses = Multiples(self._atoms), []
        self._rows += tuple(rows)
        sizes = self._multiples.sizes()
        self._sizes = [size for size in sizes if size in self._sizes or self._plainly_implies(Condition(size - 1))]
        products = [row for row in self._products(self._rows) if row not in self._multiplied]
        self._tableau, self._multiplied = _narrowed(self._tableau, products), self._multiplied.union(products)

    def _plainly_implies(self, condition: Condition) -> bool:
        if condition in self.conditions or probes_meeting(condition.negations()[:1], self._probes):
            return condition in self.conditions
        return not any(_narrowed(self._tableau, (side,)) for side in condition.negations())

    def _products(self, rows: Conditions) -> list[Condition]:
        """With T >= 1, a row r >= 0 gives (T - 1)·r >= 0. That settles most questions without any cases."""
        can_multiply = self._multiples.can_multiply
        return [_product(size, row) for size in self._sizes for row in rows if can_multiply(size, row.form)]

    def _search(self, more: Conditions) -> bool:
        """False only if no point agrees with the facts. One that does is kept as a witness."""
        if any(all(condition.holds(known) for condition in more) for known in self._witnesses):
            return True
        return self._may_hold(_narrowed(self._tableau, (*more, *self._products(more))))

    def _may_hold(self, tableau: Tableau | None) -> bool:
        current().checkpoint()
        pending = [tableau] if tableau else []
        for _ in range(_MOST_TRIALS):
            if not pending:
                return False
            tableau, cuts = pending.pop(), 0
            while tableau and tableau.fractional():
                if (cuts := cuts + 1) > _MOST_CUTS:
                    return True
                tableau = tableau if tableau.cut() else None
            if tableau:
                point = Point(dict.fromkeys(self._atoms, 0) | tableau.point())
                broken = chain(self._multiples.broken(point), (f for f in self._definitions if not f.holds(point)))
                if (cases := _fewest_cases(tableau, broken, self.conditions)) is None:
                    self._witnesses.append(point)
                    return True
                pending += reversed(cases)
        return bool(pending)


@lru_cache(maxsize=REMEMBERED_ATOMS)
def _product(size: Affine, row: Condition) -> Condition:
    form, relation = row
    return Condition(times(size - 1, form - (relation == ">")), "=" if relation == "=" else ">=")


def _narrowed(tableau: Tableau | None, conditions: Iterable[Condition]) -> Tableau | None:
    """A copy that meets these conditions too. None if it plainly has no point."""
    if tableau is None:
        return None
    tableau = tableau.copy()
    for form, relation in conditions:
        if not tableau.add(form - 1 if relation == ">" else form) or (relation == "=" and not tableau.add(-form)):
            return None
    return tableau


def _fewest_cases(tableau: Tableau, broken: Iterator[Fact], given: Container[Condition]) -> list[Tableau] | None:
    """What is left of the tableau by the most telling of these facts, if there is one."""
    best = None
    for premises, conclusions in islice(broken, _FACTS_TRIED):
        fact = Fact(tuple(premise for premise in premises if premise not in given), conclusions)
        cases = [part for case in fact.cases() if (part := _narrowed(tableau, case))]
        if len(cases) <= 1:
            return cases
        best = min(best or cases, cases, key=len)
    return best
