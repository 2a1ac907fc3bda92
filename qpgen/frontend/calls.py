"""The arguments of a deriving call, read and checked, and the record that they lead to."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import nullcontext
from functools import partial
from itertools import product
from math import lcm
from typing import Any

from qpgen.control import current, priced
from qpgen.errors import InputError
from qpgen.frontend.sizes.choices import real_pieces, weight_cases, without_extremes
from qpgen.frontend.sizes.premises import Premises
from qpgen.frontend.sizes.refusals import Refusals, atoms_of, derived_atoms
from qpgen.frontend.sizes.summing import sized_sum, unquantified
from qpgen.frontend.sums.clauses import conjuncts
from qpgen.frontend.sums.pieces import as_written, lattice_sum
from qpgen.frontend.sums.problems import Problem, mentions, with_normal_floors
from qpgen.frontend.sums.rivals import by_small_routes
from qpgen.frontend.sums.routes.race import Route, with_rival
from qpgen.frontend.sums.shapes import Shapes
from qpgen.polyhedra import isl
from qpgen.polyhedra.domain import (
    And,
    Logic,
    as_conjunction,
    blocks_of,
    conjoin,
    coordinates_of,
    require_rational_normals,
)
from qpgen.polyhedra.regions import Space
from qpgen.quasipoly.affine import Irrational, Step, Substitution, holds_irrationals, nested_atoms
from qpgen.quasipoly.conditions import NEVER, Condition, Conditions, substituted
from qpgen.quasipoly.derived import Quotient, linear
from qpgen.quasipoly.formula import Formula, total
from qpgen.quasipoly.periods import value_denominator
from qpgen.quasipoly.polynomial import UNIT, Polynomial
from qpgen.quasipoly.printing import Text
from qpgen.readers.expressions import read_weight
from qpgen.readers.logic import ALWAYS, Cases
from qpgen.readers.notation import parse_constraints
from qpgen.readers.objects import as_domain, constraint_text
from qpgen.records.function import Function, Origin

_ROUNDED_STEP_PRICE = 120  # thrice the time, since cones give long formulas under a weight with floors; by judgement


class DerivingCall:
    """The arguments that all deriving calls share, read and checked."""

    def __init__(self, call: str, domain: object, weight: object, real: bool, assume: object) -> None:
        self.call, self.domain, self.real = call, as_domain(domain, assume), bool(real)
        self.params, blocks = self.domain.params, blocks_of(self.domain)
        """Those of the domain, and then those that the weight brings."""
        self.weights: list[Cases] = [[(ALWAYS, UNIT)]] * len(blocks)
        self.options = [("real", "")] if real else []
        if weight is not None and blocks:
            read = [read_weight(weight, self.params, block) for block in blocks]
            if any(other.params != read[0].params for other in read):
                raise InputError("the weight names a variable that some tuples of the set lack")
            self.params, self.weights = self.params + read[0].params, [found.cases for found in read]
            self.options.append(("weight", read[0].text))
        self.assumed = _assumption(assume, self.params, self.real)
        if self.assumed:
            self.options.append(("assume", Text(self.params).conditions(self.assumed)))
        atoms = [atom for block in blocks for atom in atoms_of(block.logic)]
        if self.assumed or weight is not None:
            atoms += atoms_of(And(self.assumed))
            atoms += [x for cases in self.weights for where, part in cases for x in (*atoms_of(where), *part.atoms())]
        self.is_plain = {str}.issuperset(map(type, atoms))
        """Whether nothing holds a floor, a product or an irrational constant."""
        if not self.is_plain:
            _check_constants(atoms, self.params, self.real)

    def require_affine(self, call: str) -> None:
        """Refuse a symbolic coefficient or divisor of a variable, in the name of a call that cannot take one."""
        for block in blocks_of(self.domain):
            refusals = Refusals(block.logic, UNIT, self.params, block.spelling(self.params))
            refusals.require_affine(atoms_of(block.logic), block.variables, call, self.real)

    def polytopes(self) -> list[Problem]:
        """The sums over the domain as written, one for each case of the weight, with every variable still discrete."""
        call = self.call.replace("-", "_")
        self.require_affine(described := f"{call} with real=True" if self.real else call)
        block, written = as_written(self.domain, call)
        variables, problems = block.variables, []
        for where, weight in self.weights[0]:
            refusals = Refusals(conjoin([block.logic, where]), weight, self.params, block.spelling(self.params))
            pieces = real_pieces(without_extremes(where, variables))
            for piece, (conditions, part) in product(pieces, weight_cases(weight, variables)):
                conditions = written + piece + conditions
                atoms = [*atoms_of(And(conditions)), *part.atoms()]
                refusals.require_affine(atoms, variables, described, self.real)
                if any(isinstance(atom, Step) and mentions(atom, variables) for atom in atoms):
                    raise InputError("only count accepts a weight with a floor or a mod of a variable")
                problem = Problem(variables, (), conditions + self.assumed, part, not self.real)
                refusals.require_positive_divisors(atoms, problem.separated()[0])
                problems.append(with_normal_floors(problem))
        return problems

    def polytope(self) -> Problem:
        """The only one of `polytopes`, for a call whose outcome does not add up over parts of the domain."""
        problems, (block, written) = self.polytopes(), as_written(self.domain, self.call)
        problems = problems or [Problem(block.variables, (), (NEVER,), UNIT, not self.real)]
        if len(problems) > 1 or len(problems[0].conditions) > max(len(written + self.assumed), 1):
            raise InputError(f"{self.call.replace('-', '_')} needs a polynomial weight, with no min, max, abs or cases")
        return problems[0]

    def result(self, formula: Formula, *options: tuple[str, str], **more: Any) -> Function:
        domain = self.domain
        origin = Origin(self.call, str(domain), (*options, *self.options), domain)
        coordinates, limits = coordinates_of(domain), current().limits
        return Function(self.params, formula, origin, self.real, coordinates, self.assumed, limits=limits, **more)


def _check_constants(atoms: list[str], params: tuple[str, ...], real: bool) -> None:
    """Irrational constants need real parameters, and may not multiply a variable in a constraint."""
    for atom in nested_atoms(atom for atom in atoms if type(atom) is not str):
        if isinstance(atom, Irrational):
            require_rational_normals([atom], params)
            if not real:
                constant = Text().constant(atom.constant)
                raise InputError(f"the irrational constant {constant} needs real=True (--real on the command line)")


def _assumption(assume: object, params: tuple[str, ...], real: bool) -> Conditions:
    if assume is None:
        return ()
    texts = assume if isinstance(assume, list | tuple) else [assume]
    logic = conjoin([parse_constraints(constraint_text(text), params, "assumption") for text in texts])
    if real:
        Refusals(logic, UNIT, params, {}).require_affine(atoms_of(logic), (), "real=True", real)
    reduced = logic if real else unquantified(logic, params)
    if (conditions := as_conjunction(logic)) is None:
        refuse_irrationals(atoms_of(logic))
        pieces = [] if real else isl.disjoint_pieces(reduced, params, ())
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


def set_sum(
    logic: Logic, params: Sequence[str], variables: tuple[str, ...], weight: Polynomial, integral: bool,
    assumed: Conditions = (), spelling: Mapping[str, str] = {}, usual: Callable[[], Formula] | None = None,
    shapes: Shapes | None = None,
) -> Formula:  # fmt: skip
    """The sum of a weight over any set: by `sized_sum` or a stand-in, unless a route for small sets overtakes that.

    Calls on related sets may share their `shapes`.
    """
    usual = usual or partial(_usual_sum, logic, params, variables, weight, integral, assumed, spelling)
    if not integral:
        return usual()
    return with_rival(usual, _rival(logic, params, variables, weight, assumed, {} if shapes is None else shapes))


def _usual_sum(
    logic: Logic, params: Sequence[str], variables: tuple[str, ...], weight: Polynomial, integral: bool,
    assumed: Conditions, spelling: Mapping[str, str],
) -> Formula:  # fmt: skip
    with priced(_ROUNDED_STEP_PRICE) if any(isinstance(atom, Step) for atom in weight.atoms()) else nullcontext():
        return sized_sum(logic, params, variables, weight, integral, assumed, spelling)


def _rival(
    logic: Logic, params: Sequence[str], variables: tuple[str, ...], weight: Polynomial, assumed: Conditions,
    shapes: Shapes,
) -> Route:  # fmt: skip
    def solver(part: Logic, own: tuple[str, ...], factor: Polynomial, known: Conditions) -> Formula:
        return _usual_sum(part, params, own, factor, True, known, {})

    # A division that may be by zero is for the usual way to judge.
    known = Premises([*assumed, *(part for part in conjuncts(logic) if isinstance(part, Condition))])
    for atom in derived_atoms([*atoms_of(logic), *weight.atoms()]):
        if isinstance(atom, Quotient) and not known.is_positive(linear(atom.operands[1])):
            return None
    return (yield from by_small_routes(logic, params, variables, weight, assumed, solver, shapes))


def count_formula(request: DerivingCall, params: tuple[str, ...], summed: tuple[str, ...]) -> Formula:
    parts = []
    for block, cases in zip(blocks_of(request.domain), request.weights, strict=True):
        variables, spelling = summed + block.variables, {} if request.is_plain else block.spelling(request.params)
        for where, weight in cases:
            logic = block.logic if where is ALWAYS else conjoin([block.logic, where])
            problem = logic, params, variables, weight, not request.real, request.assumed
            parts.append(set_sum(*problem, spelling, partial(lattice_sum, *problem) if request.is_plain else None))
    return total(parts)


def weight_denominator(request: DerivingCall) -> int | None:
    """A sum over integer points has the denominator of its weight, unless that holds real numbers."""
    weights = [weight for cases in request.weights for _, weight in cases]
    if weights == [UNIT]:
        return 1
    variables = {x for block in blocks_of(request.domain) for x in block.variables} if request.real else None
    if variables is not None and not all(variables.issuperset(weight.atoms()) for weight in weights):
        return None
    return lcm(*map(value_denominator, weights))
