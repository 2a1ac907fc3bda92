"""The points that an extreme ranges over, and the function's pieces there.

For example, a count that is n - x where x < n is to range over x >= 0. That gives the cell n - x on 0 <= x < n, and a
cell of value 0 on the rest, x >= max(n, 0), so that a minimum sees the zeros.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from qpgen.errors import InputError
from qpgen.frontend.calls import refuse_irrationals
from qpgen.frontend.extremes.envelope import uncovered
from qpgen.frontend.sizes.summing import unquantified
from qpgen.frontend.sums.pieces import convex_pieces
from qpgen.polyhedra.domain import (
    Domain,
    Logic,
    blocks_of,
    conditions_of,
    coordinates_of,
    disjoin,
    distinct,
    transform,
)
from qpgen.polyhedra.regions import Space
from qpgen.quasipoly.affine import Affine, Substitution
from qpgen.quasipoly.conditions import Conditions
from qpgen.quasipoly.formula import Cell
from qpgen.quasipoly.polynomial import NOTHING
from qpgen.readers.notation import parse_constraints
from qpgen.readers.objects import as_domain, constraint_text


class Where(NamedTuple):
    logic: Logic
    added: tuple[str, ...]
    """The parameters that it brings."""
    renamed: dict[str, str]
    """New names for those of `over` that a parameter of the set would capture."""


def read_where(where: object, params: tuple[str, ...], over: tuple[str, ...]) -> Where:
    """A set of values of `over`, or constraints on the parameters."""
    renamed: dict[str, str] = {}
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
        if any(block.dimension for block in blocks_of(domain)):
            captured = [name for name in over if name in domain.params]
            renamed = dict(zip(captured, distinct([*captured], params + domain.params), strict=True))
        for block in blocks_of(domain):
            if block.dimension not in (0, len(over)):
                raise InputError(
                    f"where has {block.dimension} coordinates, but the extreme is over ({', '.join(over)})"
                )
            named = [block.names.get(name) for name in over]
            order = named if set(named) == set(block.variables) else block.variables
            names = (renamed.get(name, name) for name in over)
            naming = Substitution({x: Affine.of(name) for x, name in zip(order, names, strict=False) if x}, True)
            parts.append(transform(block.logic, lambda c: c.map(naming)))  # noqa: B023
        logic, added = disjoin(parts), tuple(name for name in domain.params if name not in params or name in renamed)
    refuse_irrationals(atom for condition in conditions_of(logic) for atom in condition.form.terms)
    return Where(logic, added, renamed)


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
