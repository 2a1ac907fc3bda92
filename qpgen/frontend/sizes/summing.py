"""Sums over any set whose constraints or weight hold products, quotients, minima or maxima."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import TypeVar

from qpgen.control import priced
from qpgen.errors import UnboundedError
from qpgen.frontend.sizes.cases import Case, Irreducible, NotPositive, simplified
from qpgen.frontend.sizes.choices import has_choice, weight_cases, without_extremes
from qpgen.frontend.sizes.premises import Premises
from qpgen.frontend.sizes.products import Factor, as_products, in_digits
from qpgen.frontend.sizes.reduction import affine_cases
from qpgen.frontend.sizes.refusals import Refusals, atoms_of, derived_atoms
from qpgen.frontend.sizes.shortening import shortened
from qpgen.frontend.sums.pieces import convex_pieces, lattice_sum
from qpgen.polyhedra.domain import And, Exists, Logic, Not, Or, as_conjunction, conjoin, disjoin, free_names
from qpgen.quasipoly.affine import names_in, nested_atoms
from qpgen.quasipoly.conditions import Condition, Conditions
from qpgen.quasipoly.formula import Formula, product, total
from qpgen.quasipoly.polynomial import UNIT, Polynomial

Item = TypeVar("Item")

_STEP_PRICE = 600  # measured: the microseconds between two checkpoints, apart from those in the tableau


def sized_sum(
    logic: Logic, params: Sequence[str], variables: tuple[str, ...], weight: Polynomial, integral: bool,
    assumed: Conditions = (), spelling: Mapping[str, str] = {},
) -> Formula:  # fmt: skip
    """Like `lattice_sum`. The formula's atoms are in the parameters alone. Errors name variables by `spelling`."""
    atoms = [*atoms_of(logic), *weight.atoms()]
    if not derived_atoms(atoms):
        return lattice_sum(logic, params, variables, weight, integral, assumed)
    bound = [x for x in nested_atoms(atoms) if type(x) is str and x not in params]
    refusals, parts = Refusals(logic, weight, params, spelling), []
    if integral:
        try:
            with priced(_STEP_PRICE):
                whole = Case(variables, (), weight, assumed, {}, True, assumed)
                return shortened(_by_factors(logic, whole), Premises(assumed))
        except Irreducible as failure:
            raise refusals.error(failure) from None
    for conditions, part in weight_cases(weight, variables):
        where = without_extremes(conjoin([logic, *conditions]), bound)
        refusals.require_affine([*atoms_of(where), *part.atoms()], bound, "a count with real=True", real=True)
        parts.append(lattice_sum(where, [*params, *derived_atoms(atoms_of(where))], variables, part, False, assumed))
    return total(parts)


def unquantified(logic: Logic, params: Sequence[str], assumed: Conditions = ()) -> Logic:
    """The same condition on integer parameters, with no quantified variable inside a product or a quotient."""
    if not derived_atoms(atoms := atoms_of(logic)):
        return logic
    bound = [x for x in nested_atoms(atoms) if type(x) is str and x not in params]
    try:
        return disjoin([And(case.conditions) for case in _cases(without_extremes(logic, bound), (), assumed)])
    except Irreducible as failure:
        raise Refusals(logic, UNIT, params, {}).error(failure) from None


def _by_factors(logic: Logic, whole: Case) -> list[Formula]:
    """Formulas that add up to the sum. Independent unions are summed apart, before their pieces multiply."""
    parts = logic.parts if isinstance(logic, And) else (logic,)
    rows = tuple(part for part in parts if isinstance(part, Condition) and not has_choice(part, whole.variables))
    others = [part for part in parts if part not in rows]
    if len(others) > 1:
        # A group may owe its signs or its bounds to another's union; then the whole must be taken as it is.
        with suppress(Irreducible, UnboundedError):
            digits = in_digits(Factor(whole._replace(conditions=rows), others))
            products = [factors for part in digits for factors in as_products(part)]
            if any(sum(bool(factor.others) for factor in factors) > 1 for factors in products):
                sums = ([_by_cases(conjoin([*c.conditions, *more]), c) for c, more in factors] for factors in products)
                return [formula for factors in sums for formula in _product(factors, whole)]
    return _by_cases(logic, whole)


def _by_cases(logic: Logic, whole: Case) -> list[Formula]:
    formulas, hidden = [], set(nested_atoms(atoms_of(logic))) - free_names(logic)
    for conditions, weight in weight_cases(whole.weight, whole.variables):
        where = without_extremes(
            conjoin([logic, *conditions]), [*whole.variables, *(x for x in hidden if type(x) is str)]
        )
        formulas += _by_pieces(where, whole.assumed, partial(_sums, whole._replace(weight=weight, known=whole.assumed)))
    return formulas


def _sums(whole: Case, piece: Conditions) -> list[Formula]:
    """Formulas that add up to the sum over one piece."""
    formulas = []
    for factors in as_products(Factor(simplified(whole._replace(conditions=piece)))):
        if all(groups := [affine_cases(factor.case) for factor in factors]):
            formulas += _product([[*map(_sum, cases)] for cases in groups], whole)
    return formulas


def _product(factors: list[list[Formula]], whole: Case) -> list[Formula]:
    return [product([shortened(parts, Premises(whole.assumed)) for parts in factors])] if factors[1:] else factors[0]


def _sum(case: Case) -> Formula:
    assumed = case.assumed
    known = Premises(assumed)
    rows = [c for c in case.conditions if any(map(case.is_own, c.form.terms))]
    guards = known.essential(c for c in case.conditions if c not in rows)
    rows = [*known.meet(*guards).essential(rows)]
    return lattice_sum(And((*guards, *rows)), (), case.variables, case.weight, True, assumed)


def _cases(logic: Logic, variables: tuple[str, ...], known: Conditions) -> list[Case]:
    return _by_pieces(logic, known, lambda piece: affine_cases(Case(variables, piece, UNIT, known)))


def _by_pieces(logic: Logic, known: Conditions, work: Callable[[Conditions], list[Item]]) -> list[Item]:
    """What the work makes of disjoint convex pieces. A size may be positive in just those alternatives that use it."""
    try:
        return [item for piece in _pieces(_reduced_quantifiers(logic, known)) for item in work(piece)]
    except NotPositive as failure:
        sides = Condition.of(failure.form - 1), Condition.of(-failure.form)
        is_split = isinstance(logic, And) and any(side in logic.parts for side in sides)
        if is_split or as_conjunction(logic) is not None or not free_names(logic).issuperset(names_in(failure.form)):
            raise
    return [item for side in sides for item in _by_pieces(conjoin([side, logic]), known, work)]


def _pieces(logic: Logic) -> list[Conditions]:
    """Here each product and quotient is one more integer, whatever it is made of."""
    return convex_pieces(logic, [*sorted(free_names(logic)), *derived_atoms(atoms_of(logic))], (), True)


def _reduced_quantifiers(logic: Logic, known: Conditions) -> Logic:
    """Takes quantified variables out of products and quotients, innermost first. To them, all else is a parameter."""
    match logic:
        case And(parts):
            known += tuple(part for part in parts if isinstance(part, Condition))
            return conjoin([_reduced_quantifiers(part, known) for part in parts])
        case Or(parts):
            return Or(tuple(_reduced_quantifiers(part, known) for part in parts))
        case Not(part):
            return Not(_reduced_quantifiers(part, known))
        case Exists(names, part):
            part = _reduced_quantifiers(part, known)
            inside = set(nested_atoms(derived_atoms(atoms_of(part))))
            tied, loose = (tuple(x for x in names if (x in inside) == wanted) for wanted in (True, False))
            part = Exists(loose, part) if loose else part
            return disjoin([_projected(case) for case in _cases(part, tied, known)]) if tied else part
    return logic


def _projected(case: Case) -> Logic:
    """The shadow of a case. Its own variables go at once, since another case may use the same names."""
    logic = Exists(case.variables, And(case.conditions)) if case.variables else And(case.conditions)
    return disjoin([And(piece) for piece in _pieces(logic)])
