"""What a function of one integer does in the end: the quasi-polynomial of its tail, and limits of ratios."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction
from math import lcm
from typing import NamedTuple

from flint import fmpq

from qpgen.control import current, inherited
from qpgen.errors import InputError
from qpgen.frontend.chambers.expansion import expand_into_cells
from qpgen.quasipoly.affine import Affine, Substitution
from qpgen.quasipoly.conditions import Condition, Conditions
from qpgen.quasipoly.formula import atoms_in, conditions_in, guarded
from qpgen.quasipoly.numbers import public
from qpgen.quasipoly.periodic import check_entries, coefficients, refuse_derived, residues_met, values_of, waves_of
from qpgen.quasipoly.polynomial import Polynomial, in_fracts
from qpgen.quasipoly.samples import atoms_of, periodic_conditions
from qpgen.quasipoly.waves import Waves, divisors
from qpgen.records.function import Function

_MOST_RESIDUES = 300_000  # longer periods against seconds; by judgement
_MOST_LISTED = 60  # cases in a message, about a screen


def at_integers(function: Function, what: str) -> Function:
    """The function of one integer, taken as 0 where its assumption fails."""
    if len(function.params) != 1:
        raise InputError(f"{what} needs a result with one parameter, not ({', '.join(function.params)})")
    refuse_derived([*atoms_in(function.formula), *atoms_of(function.assumed)], what)
    formula = guarded(function.assumed, function.formula)
    formula = formula.substitute(Substitution({}, True)) if function.real else formula
    return replace(function, formula=formula, real=False, assumed=())


class Tail(NamedTuple):
    """From `start` on, the function is a sum of polynomials, each on the residues that its mask marks."""

    name: str
    start: int
    parts: list[tuple[list[bool], dict[int, Polynomial]]]

    @staticmethod
    def of(function: Function) -> Tail:
        (name,) = function.params
        start = max([0, *(_settled(condition, name) for condition in conditions_in(function.formula))])
        with inherited(function.limits):
            found = expand_into_cells(function.formula, function.region().meet(Condition(Affine.of(name) - start)))
        return Tail(name, start, [(_mask(c, name), _by_degree(p, name)) for c, p in found])

    @property
    def degree(self) -> int:
        """No coefficient above this one is other than zero."""
        return max((degree for _, terms in self.parts for degree in terms), default=-1)

    def waves(self, degree: int) -> Waves:
        """Those of the coefficient of one degree."""
        found = (waves_of(terms[degree], self.name, mask=mask) for mask, terms in self.parts if degree in terms)
        return Waves({(q, degree): table for (q, _), table in Waves.sum(found).tables.items()})


def _settled(condition: Condition, name: str) -> int:
    """An integer from which on the condition is always true, always false, or periodic."""
    form = in_fracts(condition.form)
    if not (slope := form.terms.get(name, 0)):
        return 0
    against = -form.constant if slope > 0 else form.constant
    against += sum(abs(a) for atom, a in form.terms.items() if atom != name and a * slope < 0)
    return against // abs(slope) + 1


def _mask(conditions: Conditions, name: str) -> list[bool]:
    return residues_met(periodic_conditions(conditions), name)


def _by_degree(polynomial: Polynomial, name: str) -> dict[int, Polynomial]:
    return {dict(monomial).get(name, 0): c for monomial, c in coefficients(polynomial.in_fracts()).items()}


def ratio_in_the_limit(top: Function, bottom: Function) -> int | Fraction:
    """The limit of top/bottom. Residues on which both vanish are left out."""
    sides = [side if side.params else replace(side, params=("t",)) for side in (top, bottom)]
    above, below = (Tail.of(at_integers(side, "the limit of a ratio")) for side in sides)
    limits = _limits(above, below)
    values = set(limits) - {"0/0"}
    if len(values) == 1 and not isinstance(limit := next(iter(values)), str):
        return public(limit)
    name = (top.params + bottom.params + ("t",))[0]
    if len(limits) == 1:
        reason = f"is {limits[0]}" if "infinity" in limits[0] else f"does not exist: the divisor is 0 for large {name}"
        raise InputError(f"the limit of the ratio {reason}")
    cases = [f"{limit} if {name} mod {len(limits)} = {r}" for r, limit in enumerate(limits) if limit != "0/0"]
    listed = ", ".join(cases[:_MOST_LISTED]) + ", ..." * (len(cases) > _MOST_LISTED)
    raise InputError(f"the ratio has no single limit: it tends to {listed}")


def _limits(above: Tail, below: Tail) -> list[fmpq | str]:
    """The limit on each residue class. Lower coefficients are computed only while some class needs them."""
    leading: list[tuple[tuple[int, fmpq] | None, tuple[int, fmpq] | None]] = [(None, None)]
    for degree in range(max(above.degree, below.degree), -1, -1):
        current().checkpoint()
        waves = above.waves(degree), below.waves(degree)
        period = lcm(len(leading), *(w.period for w in waves))
        check_entries(period, period, _MOST_RESIDUES)
        rows = zip(leading * (period // len(leading)), *(values_of(w, degree, period) for w in waves), strict=True)
        leading = [
            (f, g) if g else (f or ((degree, a) if a else None), (degree, b) if b else None) for (f, g), a, b in rows
        ]
        if all(g for _, g in leading):
            break
    limits = [_limit(f, g) for f, g in leading]
    return next(limits[:q] for q in divisors(len(limits)) if limits[q:] == limits[:-q])


def _limit(top: tuple[int, fmpq] | None, bottom: tuple[int, fmpq] | None) -> fmpq | str:
    """From the degrees and the coefficients of the leading terms. A top of lower degree is None."""
    if bottom is None:
        return "no value (the divisor is 0)" if top else "0/0"
    if top is None or top[0] == bottom[0]:
        return top[1] / bottom[1] if top else fmpq(0)
    return "infinity" if top[1] * bottom[1] > 0 else "-infinity"
