"""Sums of functions over some of their parameters, and the functions of isl's piecewise quasi-polynomials."""

from __future__ import annotations

import re
from dataclasses import replace
from math import lcm

from qpgen.control import current
from qpgen.errors import InputError
from qpgen.frontend.calls import DerivingCall, count_formula, refuse_irrationals, set_sum
from qpgen.frontend.chambers.expansion import expand_into_cells
from qpgen.frontend.chambers.merging import canonical_chambers
from qpgen.frontend.sizes.refusals import Refusals, atoms_of
from qpgen.frontend.sizes.summing import unquantified
from qpgen.frontend.sums.problems import mentions
from qpgen.polyhedra import isl
from qpgen.polyhedra.domain import And, Domain, disjoin
from qpgen.quasipoly.affine import Substitution
from qpgen.quasipoly.conditions import conjunction
from qpgen.quasipoly.formula import Formula, guarded, total
from qpgen.quasipoly.periods import value_denominator
from qpgen.readers.notation import Piecewise
from qpgen.readers.tokens import plain
from qpgen.records.function import Function, computed
from qpgen.records.support import projected_support


def from_piecewise(parsed: Piecewise, text: str) -> Function:
    params, coordinates, pieces = parsed
    normal, parts, denominators = Substitution({}, True), [], [1]
    for logic, value in pieces:
        refuse_irrationals([*value.atoms(), *atoms_of(logic)])
        polynomial, names = value.substitute(normal), params + coordinates
        for conditions in isl.disjoint_pieces(unquantified(logic, names), names, ()):
            Refusals(logic, value, names, {}).require_positive_divisors(value.atoms(), conditions)
            if (kept := conjunction(c.map(normal).tightened() for c in conditions)) is not None:
                parts.append(guarded(kept, polynomial))
                denominators.append(value_denominator(polynomial, kept))
    label = re.match(r"# approximation: ([\w -]+)\n", text, re.ASCII)
    origin = computed(plain(text).strip(), disjoin([logic for logic, _ in pieces]))
    function = Function(params + coordinates, total(parts), origin, coordinates=coordinates)
    return replace(function, denominator=lcm(*denominators), approximation=label and label[1], limits=current().limits)


def sum_over(function: Function, chosen: tuple[str, ...] | None) -> Function:
    summed = function.coordinates if chosen is None else chosen
    _check_summable(function, summed)
    params = tuple(name for name in function.params if name not in summed)
    return replace(
        function,
        params=params,
        formula=_summed(function, params, summed) if summed else function.formula,
        origin=computed(f"sum over ({', '.join(summed)}) of ({function.origin})", projected_support(function, summed)),
        coordinates=tuple(name for name in function.coordinates if name in params),
        limits=current().limits,
    )


def _check_summable(function: Function, summed: tuple[str, ...]) -> None:
    if unknown := [name for name in summed if name not in function.params]:
        raise InputError(f"cannot sum over '{unknown[0]}'; the parameters are ({', '.join(function.params)})")
    if any(mentions(atom, summed) for condition in function.assumed for atom in condition.form.terms):
        raise InputError("cannot sum over a coordinate that an assumption restricts; put that constraint in the set")
    if function.has_irrationals():
        raise InputError("cannot sum a function with irrational constants")


def _summed(function: Function, params: tuple[str, ...], summed: tuple[str, ...]) -> Formula:
    call, _, options, domain, _ = function.origin
    if call == "count" and isinstance(domain, Domain) and "weight" not in dict(options):
        # A sum of counts is the count of the pairs, which needs no chambers.
        return count_formula(
            DerivingCall(call, domain, None, function.real, dict(options).get("assume")), params, summed
        )
    found = expand_into_cells(function.formula, function.region()) if function.real else canonical_chambers(function)
    return total(
        [set_sum(And(c), params, summed, p.in_floors(), not function.real, function.assumed) for c, p in found]
    )
