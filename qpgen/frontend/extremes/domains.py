"""The points that an extreme ranges over, and the function's pieces there."""

from __future__ import annotations

from collections.abc import Iterator

from qpgen.errors import InputError
from qpgen.frontend.derive import convex_pieces
from qpgen.frontend.extremes.envelope import uncovered
from qpgen.frontend.requests import refuse_irrationals
from qpgen.frontend.sizes.summing import unquantified
from qpgen.polyhedra.domain import (
    And,
    Domain,
    Logic,
    Or,
    blocks_of,
    conditions_of,
    conjoin,
    coordinates_of,
    disjoin,
    transform,
)
from qpgen.polyhedra.regions import Space
from qpgen.quasipoly.affine import Affine, Substitution
from qpgen.quasipoly.conditions import Conditions
from qpgen.quasipoly.descent import Descent, descend, each
from qpgen.quasipoly.formula import Cell, Formula, Guarded, Product, Sum
from qpgen.quasipoly.polynomial import NOTHING
from qpgen.readers.notation import parse_constraints
from qpgen.readers.objects import as_domain, constraint_text
from qpgen.records.function import Function
from qpgen.records.support import support_of


def domain_of(function: Function) -> Logic:
    """The function's support, or else the points that its guards let through."""
    if (support := support_of(function)) is not None:
        return support

    def step(formula: Formula) -> Descent[Formula, Logic]:
        match formula:
            case Guarded(conditions, body):
                return conjoin([*conditions, (yield body)])
            case Sum(parts) | Product(parts):
                return (disjoin if isinstance(formula, Sum) else conjoin)((yield from each(parts)))
        return And(()) if formula else Or(())

    return descend(step, function.formula)


def read_where(where: object, params: tuple[str, ...], over: tuple[str, ...]) -> tuple[Logic, tuple[str, ...]]:
    """A set of values of `over`, or constraints on the parameters; and the names that it adds to them."""
    try:
        text = str(where) if isinstance(where, Domain) else constraint_text(where)
    except InputError:
        raise InputError(f"where must be a set or constraints, not {type(where).__name__}") from None
    if "{" not in text:
        logic, added = parse_constraints(text, params, "set to range over"), tuple[str, ...]()
    else:
        domain, parts = as_domain(text), []
        if coordinates_of(domain):
            raise InputError("where must be a set, not a map")
        for block in blocks_of(domain):
            if block.dimension not in (0, len(over)):
                raise InputError(
                    f"where has {block.dimension} coordinates, but the extreme is over ({', '.join(over)})"
                )
            named = [block.names.get(name) for name in over]
            order = named if set(named) == set(block.variables) else block.variables
            naming = Substitution({x: Affine.of(name) for x, name in zip(order, over, strict=False) if x}, True)
            parts.append(transform(block.logic, lambda c: c.map(naming)))  # noqa: B023
        logic, added = disjoin(parts), tuple(name for name in domain.params if name not in params)
    refuse_irrationals(atom for condition in conditions_of(logic) for atom in condition.form.terms)
    return logic, added


def restricted(found: list[Cell], logic: Logic, params: tuple[str, ...], assumed: Conditions) -> Iterator[Cell]:
    """The parts of the cells in a set, and cells of value 0 for the rest of it."""
    for conditions in convex_parts(logic, params, assumed):
        yield from (Cell(conditions + cell.conditions, cell.polynomial) for cell in found)
        yield from gaps(found, conditions, True)


def convex_parts(logic: Logic, params: tuple[str, ...], assumed: Conditions) -> list[Conditions]:
    normal, parts = Substitution({}, True), convex_pieces(unquantified(logic, params, assumed), params, (), True)
    return [tuple(condition.map(normal) for condition in (*part, *assumed)) for part in parts]


def gaps(found: list[Cell], within: Conditions, integral: bool) -> list[Cell]:
    """Cells of value 0 that cover what these leave of a region."""
    covers = [cell.conditions for cell in found]
    space = Space([x for conditions in (within, *covers) for c in conditions for x in c.form.terms], integral)
    region = space.everything.meet(*within)
    return [Cell(part.conditions, NOTHING) for part in uncovered([region] if region else [], covers)]
