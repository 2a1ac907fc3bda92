"""Parts the rows of an image from its columns, where pixels are numbered row by row and bounded by their numbers.

With q = 48·y + x and 0 <= x < 48, a neighbourhood is a polygon in the y times a polygon in the x. A bound q >= p ties
the two into one polytope, whose vertices multiply. With p = 48·P + r, that bound is y > P, or y = P and x >= r. Both
cases are products again. `sizes.bases` does the same for a symbolic width.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise

from qpgen.control import current
from qpgen.frontend.sums.problems import Problem, mentions
from qpgen.polyhedra.regions import Space
from qpgen.quasipoly.affine import Affine, Floor, Substitution, floor
from qpgen.quasipoly.conditions import Condition, Conditions
from qpgen.quasipoly.formula import Formula, Guarded, Leaf, expanded_size, total, walk
from qpgen.quasipoly.polynomial import Polynomial
from qpgen.quasipoly.samples import atoms_of

# Cases make more chambers, so a formula must multiply out to this many terms, and shrink by this factor. By judgement.
_LONG, _GAIN, _MOST_PARTS = 5000, 4, 32


def shorter_in_digits(problem: Problem, solver: Callable[[Problem], Formula]) -> Formula:
    """The solver's formula, or the total of its formulas for the cases if that is much shorter."""
    formula = solver(problem := _in_mixed_radix(problem))
    if type(formula.body if type(formula) is Guarded else formula) is Polynomial or len(problem.discrete) < 2:
        return formula  # most small sets
    floors = {x for form, _ in problem.conditions for x in form.terms if type(x) is Floor}
    floors = {x for x in floors if mentions(x, problem.discrete)}
    if not (floors and problem.integral) or (length := _length(formula)) < _LONG:
        return formula
    other = total(map(solver, parts)) if (parts := _in_digits(problem, floors)) else formula
    return other if _GAIN * _length(other) < length else formula


def _in_mixed_radix(problem: Problem) -> Problem:
    """Takes the digits of a variable that is divided by several numbers, each a multiple of the last, as the variables.

    Pixels that are numbered tile by tile have floor(q/8) and floor(q/64). With q = 64·c + 8·b + a, a bound q >= 128·r
    is just c >= 2·r, and nothing ties the row b within a tile to the column a. Such sets fall apart into products.
    """
    steps = {x for form, _ in problem.conditions for x in form.terms if type(x) is not str}
    for x in problem.discrete if len(steps) > 1 and problem.integral and not problem.weight_varies() else ():
        own = [atom for atom in steps if mentions(atom, [x])]
        places = sorted(
            y.argument.denominator for y in own if type(y) is Floor and y.argument.numerator == Affine.of(x)
        )
        if len(places) < max(len(own), 2) or any(b % a for a, b in pairwise(places)):
            continue
        places, names = [1, *places], [x, *(f"#d{x}_{place}" for place in places)]
        digits, bases = [*map(Affine.of, names)], [b // a for a, b in pairwise(places)]
        above = [Affine.combine([p // place for p in places[k:]], digits[k:]) for k, place in enumerate(places)]
        images = dict(zip([x, *(Floor(Affine.of(x) / place) for place in places[1:])], above, strict=True))
        conditions = [Condition(c.form.replace(images.get), c.relation).tightened() for c in problem.conditions]
        for name, digit, base in zip(names, digits, bases, strict=False):
            conditions = [_without_digit(condition, name, base) for condition in conditions]
            conditions += Condition(digit), Condition(-digit + (base - 1))
        problem = problem._replace(discrete=(*problem.discrete, *names[1:]), conditions=tuple(conditions))
        current().limits.check("dimension", len(problem.variables))
    return problem


def _without_digit(condition: Condition, digit: str, base: int) -> Condition:
    """For 0 <= a < base, both base·y + a >= 0 and base·y + (base - 1 - a) >= 0 say just that y >= 0."""
    sign = condition.form.terms.get(digit, 0)
    if condition.relation != ">=" or abs(sign) != 1:
        return condition
    rest = (condition.form.without([digit]) - (base - 1) * (sign < 0)) / base
    return Condition(rest) if rest.denominator == 1 and rest.terms else condition


def _length(formula: Formula) -> int:
    return sum(expanded_size(node) for node in walk(formula) if isinstance(node, Leaf))


def _in_digits(problem: Problem, floors: set[Floor]) -> list[Problem]:
    """Problems whose sums add up to this one's, if each floor is that of one variable by one base."""
    variables, base = problem.discrete, min(x.argument.denominator for x in floors)
    highs: dict[str, Affine] = {Floor(Affine.of(x) / base): Affine.of(f"#h{x}") for x in variables}
    if not floors <= highs.keys():
        return []
    lows = {x: high * base + Affine.of(x) for x, high in zip(variables, highs.values(), strict=True)}
    change, names = Substitution(highs | lows, True), tuple(x for high in highs.values() for x in high.terms)
    ranges = [Condition(form) for x in variables for form in (Affine.of(x), -Affine.of(x) + (base - 1))]
    rows = [condition.map(change).tightened() for condition in problem.conditions]
    whole = Space(atoms_of([*rows, *ranges]), True).everything.meet(*ranges)
    rows = list(whole.essential(rows))
    ties = [c for c in rows if not (c.form.terms.keys().isdisjoint(names) or c.form.terms.keys().isdisjoint(variables))]
    parts = [whole.meet(*(c for c in rows if c not in ties))]
    for tie in ties:
        cases = _cases(tie, base, names, variables)
        parts = [narrower for part in parts for case in cases if (narrower := part.meet(*case))]
        if not cases or len(parts) > _MOST_PARTS:
            return []
    weight = problem.weight.substitute(change)
    return [Problem(variables + names, (), part.conditions, weight, True) for part in parts]


def _cases(tie: Condition, base: int, highs: Sequence[str], lows: Sequence[str]) -> list[Conditions]:
    """Disjoint cases of base·high + low >= 0, by the few values of floor(low / base). None if they are many."""
    form, relation = tie
    upper, digits = form - form.without(highs), [form.terms.get(x, 0) for x in lows]
    if (upper / base).denominator != 1 or sum(map(abs, digits)) > 2:
        return []
    carry = floor(form.without([*highs, *lows]) / base, True)
    high, low = upper / base + carry, form - upper - carry * base
    least, most = sum(min(a, 0) for a in digits), sum(max(a, 0) for a in digits)
    layers = range(least + (relation == ">="), most + 1)
    cases: list[Conditions] = [(Condition.of(high + j, "="), Condition.of(low - base * j, relation)) for j in layers]
    return [(Condition.of(high + least),), *cases] if relation == ">=" else cases
