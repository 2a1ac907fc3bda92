"""Constant bounds on integer atoms, found without asking isl. They hold, but may be far from tight.

For example, 2 <= m <= n <= 400 gives m the interval [2, 400], so floor((m + 398)/400) is 1.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import TypeAlias

from qpgen.quasipoly.affine import Affine, Floor
from qpgen.quasipoly.conditions import Condition
from qpgen.quasipoly.effort import spend

Interval: TypeAlias = tuple[int | None, int | None]
"""The least and the greatest value, with None for no limit."""

_ROUNDS = 3  # how long a chain of conditions carries a bound, against time; by judgement
_DEEPEST = 3  # floors nested deeper count as unbounded, which keeps the recursion cheap; by judgement


class Intervals:
    """What some conditions say about each atom."""

    def __init__(self, conditions: Iterable[Condition]) -> None:
        self._ends: dict[tuple[str, bool], int] = {}  # True for the upper end
        forms = [half.form - (half.relation == ">") for c in conditions for half in c.inequalities()]
        forms.sort(key=lambda form: len(form.terms))
        for _ in range(_ROUNDS):
            spend(10 * len(forms))
            if not sum(map(self._narrow, forms)):
                break
            forms = [form for form in forms if len(form.terms) > 1]

    def _narrow(self, form: Affine) -> bool:
        """From a·x + rest >= 0 follows a·x >= -(the greatest rest). Says whether that is news."""
        ends = {atom: self._end(atom, a > 0) for atom, a in form.terms.items()}
        unbounded, news = [atom for atom, end in ends.items() if end is None], False
        total = form.constant + sum([form.terms[atom] * end for atom, end in ends.items() if end])
        for atom in () if len(unbounded) > 1 else unbounded or ends:
            a = form.terms[atom]
            rest = total - a * (ends[atom] or 0)
            end, known = -(rest // a) if a > 0 else rest // -a, self._end(atom, a < 0)
            if known is None or (end - known) * a > 0:
                self._ends[atom, a < 0], news = end, True
        return news

    def _end(self, atom: str, upper: bool) -> int | None:
        known = self._ends.get((atom, upper))
        if type(atom) is not Floor or atom.depth > _DEEPEST or (top := self._extreme(atom.argument, upper)) is None:
            return known
        end = top // atom.argument.denominator
        return end if known is None else (min if upper else max)(known, end)

    def _extreme(self, form: Affine, upper: bool) -> int | None:
        total = form.constant
        for atom, a in form.terms.items():
            if (end := self._end(atom, upper == (a > 0))) is None:
                return None
            total += a * end
        return total

    def of(self, atom: str) -> Interval:
        return self._end(atom, False), self._end(atom, True)

    def fixed(self, atoms: Iterable[str]) -> dict[str, Affine]:
        """The value of each atom that has only one."""
        ends = ((atom, *self.of(atom)) for atom in atoms) if self._ends else ()
        return {atom: Affine({}, low) for atom, low, high in ends if low is not None and low == high}
