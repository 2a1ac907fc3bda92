"""The arguments of a deriving call, read and checked, and the record that they lead to."""

from __future__ import annotations

from collections.abc import Iterable
from math import lcm
from typing import Any

from qpgen.control import current
from qpgen.errors import InputError
from qpgen.frontend.derive import as_written, check_constants, lattice_sum
from qpgen.frontend.problems import Problem, mentions, with_normal_floors
from qpgen.polyhedra import isl
from qpgen.polyhedra.domain import (
    Block,
    as_conjunction,
    blocks_of,
    conditions_of,
    conjoin,
    coordinates_of,
    scope_of,
)
from qpgen.polyhedra.regions import Space
from qpgen.quasipoly.affine import Step, Substitution, holds_irrationals
from qpgen.quasipoly.conditions import Conditions, substituted
from qpgen.quasipoly.formula import Formula, total
from qpgen.quasipoly.periods import value_denominator
from qpgen.quasipoly.polynomial import UNIT, Polynomial
from qpgen.quasipoly.printing import Text
from qpgen.readers.expressions import read_polynomial
from qpgen.readers.notation import parse_constraints
from qpgen.readers.objects import as_domain, constraint_text
from qpgen.readers.tokens import plain
from qpgen.records.function import Function, Origin


class Request:
    """The arguments that all deriving calls share, read and checked."""

    def __init__(self, call: str, domain: object, weight: object, real: bool, assume: object) -> None:
        self.call, self.domain, self.real = call, as_domain(domain), bool(real)
        params, blocks = self.domain.params, blocks_of(self.domain)
        self.weights = [
            UNIT if weight is None else read_polynomial(weight, scope_of(params, block), "weight") for block in blocks
        ]
        self.assumed = _assumption(assume, params, self.real)
        check_constants(self.domain, self.weights, self.assumed, self.real)
        self.options = [("real", "")] if real else []
        if weight is not None and blocks:
            printed = Text((*blocks[0].variables, *params), blocks[0].spelling(params)).polynomial(self.weights[0])
            self.options.append(("weight", plain(weight) if isinstance(weight, str) else printed))
        if self.assumed:
            self.options.append(("assume", Text(params).conditions(self.assumed)))

    def polytope(self) -> Problem:
        """The sum over the domain as written, with every variable still discrete."""
        block, conditions = as_written(self.domain, self.call.replace("-", "_"))
        if any(isinstance(atom, Step) and mentions(atom, block.variables) for atom in self.weights[0].atoms()):
            raise InputError("only count accepts a weight with a floor or a mod of a variable")
        return with_normal_floors(
            Problem(block.variables, (), conditions + self.assumed, self.weights[0], not self.real)
        )

    def result(self, formula: Formula, *options: tuple[str, str], **more: Any) -> Function:
        domain = self.domain
        origin = Origin(self.call, str(domain), (*options, *self.options), domain)
        coordinates, limits = coordinates_of(domain), current().limits
        return Function(domain.params, formula, origin, self.real, coordinates, self.assumed, limits=limits, **more)


def _assumption(assume: object, params: tuple[str, ...], real: bool) -> Conditions:
    if assume is None:
        return ()
    texts = assume if isinstance(assume, list | tuple) else [assume]
    logic = conjoin([parse_constraints(constraint_text(text), params, "assumption") for text in texts])
    if (conditions := as_conjunction(logic)) is None:
        refuse_irrationals(atom for condition in conditions_of(logic) for atom in condition.form.terms)
        pieces = [] if real else isl.disjoint_pieces(logic, params, ())
        if len(pieces) != 1:
            raise InputError("an assumption must be one convex set: constraints on the parameters joined by 'and'")
        conditions = pieces[0]
    kept = substituted(conditions, Substitution({}, False))
    if kept is None or not Space([atom for c in kept for atom in c.form.terms], integral=False).everything.meet(*kept):
        raise InputError("the assumption never holds")
    return kept


def refuse_irrationals(atoms: Iterable[str]) -> None:
    if holds_irrationals(atoms):
        raise InputError("irrational constants are not allowed here, where the parameters are integers")


def count_formula(request: Request, params: tuple[str, ...], summed: tuple[str, ...]) -> Formula:
    pairs = zip(blocks_of(request.domain), request.weights, strict=True)
    return total(
        [lattice_sum(b.logic, params, summed + b.variables, w, not request.real, request.assumed) for b, w in pairs]
    )


def weight_denominator(request: Request) -> int | None:
    """A sum over integer points has the denominator of its weight, unless that holds real numbers."""
    pairs: Iterable[tuple[Block, Polynomial]] = zip(blocks_of(request.domain), request.weights, strict=True)
    if request.real and not all(set(block.variables).issuperset(weight.atoms()) for block, weight in pairs):
        return None
    return lcm(*map(value_denominator, request.weights))
