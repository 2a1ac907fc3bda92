"""One linear constraint on variables in a box: a coefficient of a product of geometric series.

With 0 <= y_i <= w_i, the solutions of Σ a_i·y_i = s are counted by the coefficient of z^s in

    Π (1 - z^(a_i·(w_i + 1))) / Π (1 - z^(a_i)).

Each term of the numerator gives one shifted copy of the same quasi-polynomial. Sixteen dice have 2^16 corners, but
their numerator has 17 terms. The bounds and s may be any forms in the parameters.
"""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

from flint import fmpq_poly

from qpgen.control import current
from qpgen.frontend.problems import Problem
from qpgen.frontend.routes.fractions import coefficient_price
from qpgen.frontend.routes.race import Route
from qpgen.quasipoly.affine import ZERO, Affine
from qpgen.quasipoly.conditions import Condition
from qpgen.quasipoly.formula import ConeSum, Leaf, guarded, product, total
from qpgen.quasipoly.waves import Waves, divisors


class Knapsack(NamedTuple):
    """least <= Σ size·y <= most, with 0 <= y <= width for each item. A bound that is None is missing."""

    sizes: list[int]
    widths: list[Affine | None]
    least: Affine | None
    most: Affine


def as_knapsack(problem: Problem) -> Knapsack | None:
    if problem.continuous or not problem.integral or problem.weight_varies():
        return None
    variables = set(problem.variables)
    # The r of each normal·x + r >= 0, under its normal.
    bounds: dict[frozenset[tuple[str, int]], Affine] = {}
    wide = 0
    for condition in problem.conditions:
        wide += len(variables.intersection(condition.form.terms)) > 1
        if wide > 2:
            return None
    for form, _ in (half.tightened() for condition in problem.conditions for half in condition.inequalities()):
        key, rest = frozenset([term for term in form.terms.items() if term[0] in variables]), form.without(variables)
        if bounds.setdefault(key, rest) != rest:
            return None
    normals = [dict(sorted(key)) for key in bounds if len(key) == len(variables)]
    for normal in normals:
        unused = dict(bounds)
        least, most = (unused.pop(frozenset([(x, s * a) for x, a in normal.items()]), None) for s in (-1, 1))
        sizes, widths, start = [], [], ZERO
        for x, a in normal.items():  # y starts from the bound at which x uses up least
            near, far = (unused.pop(frozenset([(x, s if a > 0 else -s)]), None) for s in (-1, 1))
            if near is None:
                break
            sizes.append(abs(a))
            widths.append(far and near + far)
            start += near * abs(a)
        else:
            return None if unused or most is None else Knapsack(sizes, widths, least and start - least, start + most)
    return None


def by_series(problem: Problem, knapsack: Knapsack) -> Route:
    sizes, widths, least, most = knapsack
    yield 100 * max(sizes)
    exponents, numerator = sizes, Counter({most: 1})
    if least != most:  # the difference of two partial sums
        exponents = [*sizes, 1]
        numerator.subtract([least - 1] if least else [])
    orders = Counter(order for e in exponents for order in divisors(e))
    each = 50 + 20 * sum(order * power for order, power in orders.items() if order > 1)
    for size, width in zip(sizes, widths, strict=True):
        if width is not None:
            numerator.subtract({form - (width + 1) * size: c for form, c in numerator.items()})
        yield coefficient_price(orders) + each * len(numerator)
    waves = Waves.of_series(fmpq_poly([1]), exponents)

    def copy(form: Affine, factor: int) -> Leaf:
        current().checkpoint()
        if waves.period == 1:
            return ConeSum.of([(waves.constituent(0) * factor, form)])
        return waves.polynomial(form).scaled(factor)

    support = [most, *filter(None, widths), *([most - least] if least else [])]
    if least and None not in widths:
        support.append(Affine.combine(sizes, filter(None, widths)) - least)
    terms = [(form, c) for form, c in numerator.items() if c and (form.terms or form.constant >= 0)]
    body = total([guarded([Condition.of(form)] if form != most else [], copy(form, c)) for form, c in terms])
    return guarded([Condition.of(form) for form in support], product([body, problem.weight]))
