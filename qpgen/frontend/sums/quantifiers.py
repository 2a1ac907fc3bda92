"""Removes the existential variables that need no case distinction, which is most of those in compilers' sets."""

from __future__ import annotations

from qpgen.frontend.sums.problems import Problem, tightened, without_equalities
from qpgen.polyhedra.domain import And, Exists, Logic
from qpgen.quasipoly.affine import Step
from qpgen.quasipoly.conditions import NEVER, Condition, Conditions
from qpgen.quasipoly.polynomial import UNIT

_MOST_NEW_CONDITIONS = 12  # from one projection; isl prunes more of them better; by judgement


def without_quantifiers(logic: Logic) -> Conditions | None:
    """One conjunction with the same integer points, floors allowed. None if this takes isl's general method."""
    hidden, conditions = list[str](), list[Condition]()
    pending = [logic]
    while pending:
        match part := pending.pop():
            case And(parts):
                pending += reversed(parts)
            case Exists(names, body) if set(names).isdisjoint(hidden):  # a set and its weight may use one name
                hidden += names
                pending.append(body)
            case Condition(form) if not any(isinstance(atom, Step) for atom in form.terms):
                conditions.append(part)
            case _:
                return None
    # With the hidden variables as the only ones, these rewrites keep the points where some value of them fits.
    problem = Problem(tuple(hidden), (), tuple(conditions), UNIT, integral=True)
    while problem.discrete:
        problem, _ = tightened(without_equalities(problem))
        if NEVER in problem.conditions:
            return (NEVER,)
        if problem.discrete and not any(row.relation == "=" for row in problem.separated()[1]):
            if (projected := next(filter(None, (_projected(problem, x) for x in problem.discrete)), None)) is None:
                return None
            problem = projected
    return problem.conditions


def _projected(problem: Problem, x: str) -> Problem | None:
    """Fourier-Motzkin elimination. It is exact on the integers if each pair of bounds has a unit coefficient."""
    lower = [c.form for c in problem.conditions if c.form.terms.get(x, 0) > 0]
    upper = [c.form for c in problem.conditions if c.form.terms.get(x, 0) < 0]
    if len(lower) * len(upper) > _MOST_NEW_CONDITIONS:
        return None
    conditions = [c for c in problem.conditions if x not in c.form.terms]
    for low in lower:
        for high in upper:
            a, b = low.terms[x], -high.terms[x]
            shadow = (low * b).plus(a, high)
            # Pugh's dark shadow: this much room always holds an integer.
            if min(a, b) > 1 and (shadow.terms or shadow.constant < (a - 1) * (b - 1)):
                return None
            conditions.append(Condition.of(shadow))
    return problem._replace(discrete=tuple([y for y in problem.discrete if y != x]), conditions=tuple(conditions))
