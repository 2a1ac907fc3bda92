"""A function of one integer as a table, with a plain polynomial for each chamber and residue."""

from __future__ import annotations

from collections.abc import Iterable
from math import lcm

from flint import fmpq

from qpgen.control import current
from qpgen.polyhedra.regions import Space
from qpgen.quasipoly.affine import Affine, Floor
from qpgen.quasipoly.conditions import Condition
from qpgen.quasipoly.numbers import exact
from qpgen.quasipoly.periodic import check_entries, period_of_conditions
from qpgen.quasipoly.polynomial import Polynomial
from qpgen.quasipoly.printing import Factored
from qpgen.quasipoly.samples import periodic_conditions
from qpgen.records.function import Function
from qpgen.views.asymptotics import at_integers
from qpgen.views.cases import Case, Listing
from qpgen.views.structure import Chamber, conditions_of_chamber

_MOST_ROWS = 100_000  # megabytes of text; by judgement


def by_residue(function: Function, chambers: Iterable[Chamber]) -> Listing:
    (name,) = at_integers(function, "a list of constituents").params
    space, cases = Space([name], True), []
    for chamber in chambers:
        conditions, constituents = conditions_of_chamber(chamber), chamber.quasi_polynomial.constituents()
        region = space.everything.meet(*conditions, *function.assumed)
        period = lcm(len(constituents), 1 if function.real else period_of_conditions(conditions))
        check_entries(period, period, _MOST_ROWS)
        periodic = periodic_conditions(conditions) if period > 1 else ()
        bounds = tuple(c for c in conditions if c not in periodic)
        remainder = Affine({name: 1, Floor(Affine.of(name) / period): -period})
        for r in range(period):
            current().checkpoint()
            residue = (Condition(remainder - r, "="),) * (period > 1)
            terms = enumerate(constituents[r % len(constituents)])
            value = Polynomial({((name, j),) * bool(j): fmpq(exact(c, name)) for j, c in terms if c})
            if value and (period == 1 or region.meet(*residue)):
                cases.append(Case(bounds + residue, Factored.of(value)))
    return Listing(function, cases)
