"""The deriving calls: counts, integrals, intermediate and patched sums, and sums of results."""

from __future__ import annotations

import operator
import re
from collections.abc import Iterable
from dataclasses import replace
from functools import partial, reduce
from math import lcm
from typing import Any, Unpack

from qpgen.control import Controls, controlled
from qpgen.errors import InputError
from qpgen.frontend import approximation
from qpgen.frontend.cells import cells
from qpgen.frontend.derive import as_written, bounded, check_constants, lattice_sum, sliced
from qpgen.frontend.problems import Problem, mentions, with_normal_floors
from qpgen.frontend.solving import solve
from qpgen.function import Function, Origin, combined, computed
from qpgen.polyhedra import isl
from qpgen.polyhedra.constructions import integer_rows
from qpgen.polyhedra.domain import And, Block, Domain, as_conjunction, conditions_of, conjoin, scope_of
from qpgen.polyhedra.expressions import read_polynomial
from qpgen.polyhedra.lattices import Rows, identity
from qpgen.polyhedra.notation import Piecewise, parse_constraints, parse_piecewise
from qpgen.polyhedra.objects import as_domain, as_text, constraint_text
from qpgen.polyhedra.regions import Space
from qpgen.polyhedra.tokens import plain
from qpgen.quasipoly.affine import Step, Substitution, holds_irrationals
from qpgen.quasipoly.conditions import Conditions, conjunction, substituted
from qpgen.quasipoly.formula import Formula, guarded, total
from qpgen.quasipoly.periods import value_denominator
from qpgen.quasipoly.polynomial import UNIT, Polynomial
from qpgen.quasipoly.printing import Text
from qpgen.result import PiecewiseQuasiPolynomial

_METHODS = {"cone-by-cone": approximation.cone_by_cone, "barvinok": approximation.barvinok}


class _Request:
    """The arguments that all deriving calls share, read and checked."""

    def __init__(self, call: str, domain: object, weight: object, real: bool, assume: object) -> None:
        self.call, self.domain, self.real = call, as_domain(domain), bool(real)
        params, blocks = self.domain.params, self.domain._blocks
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
        coordinates = domain.params[len(domain.params) - domain._coordinates :]
        return Function(domain.params, formula, origin, self.real, coordinates, self.assumed, **more)


def _assumption(assume: object, params: tuple[str, ...], real: bool) -> Conditions:
    if assume is None:
        return ()
    texts = assume if isinstance(assume, list | tuple) else [assume]
    logic = conjoin([parse_constraints(constraint_text(text), params, "assumption") for text in texts])
    if (conditions := as_conjunction(logic)) is None:
        _refuse_irrationals(atom for condition in conditions_of(logic) for atom in condition.form.terms)
        pieces = [] if real else isl.disjoint_pieces(logic, params, ())
        if len(pieces) != 1:
            raise InputError("an assumption must be one convex set: constraints on the parameters joined by 'and'")
        conditions = pieces[0]
    kept = substituted(conditions, Substitution({}, False))
    if kept is None or not Space([atom for c in kept for atom in c.form.terms], integral=False).everything.meet(*kept):
        raise InputError("the assumption never holds")
    return kept


def _refuse_irrationals(atoms: Iterable[str]) -> None:
    if holds_irrationals(atoms):
        raise InputError("irrational constants are not allowed here, where the parameters are integers")


def count(
    domain: object, weight: object = None, *, real: bool = False, assume: object = None, **controls: Unpack[Controls]
) -> PiecewiseQuasiPolynomial:
    """The sum of `weight` (default 1) over the integer points of `domain`, as a function of its parameters."""
    with controlled(**controls) as limits:
        request = _Request("count", domain, weight, real, assume)
        formula = _count(request, request.domain.params, ())
        return PiecewiseQuasiPolynomial(request.result(formula, denominator=_weight_denominator(request)), limits)


def _count(request: _Request, params: tuple[str, ...], summed: tuple[str, ...]) -> Formula:
    pairs = zip(request.domain._blocks, request.weights, strict=True)
    return total(
        [lattice_sum(b.logic, params, summed + b.variables, w, not request.real, request.assumed) for b, w in pairs]
    )


def _weight_denominator(request: _Request) -> int | None:
    """A sum over integer points has the denominator of its weight, unless that holds real numbers."""
    pairs: Iterable[tuple[Block, Polynomial]] = zip(request.domain._blocks, request.weights, strict=True)
    if request.real and not all(set(block.variables).issuperset(weight.atoms()) for block, weight in pairs):
        return None
    return lcm(*map(value_denominator, request.weights))


def integrate(
    domain: object, weight: object = None, *, real: bool = False, assume: object = None, **controls: Unpack[Controls]
) -> PiecewiseQuasiPolynomial:
    """The integral of `weight` over a polytope as written. With equalities, in the lattice of its affine hull."""
    with controlled(**controls) as limits:
        request = _Request("integrate", domain, weight, real, assume)
        problem = request.polytope()
        return PiecewiseQuasiPolynomial(request.result(_along(problem, identity(len(problem.variables)))), limits)


def intermediate_sum(
    domain: object,
    subspace: object,
    weight: object = None,
    *,
    real: bool = False,
    assume: object = None,
    **controls: Unpack[Controls],
) -> PiecewiseQuasiPolynomial:
    """S^L: the integrals of `weight` over the slices parallel to L through lattice points, added up.

    `subspace` lists rational vectors that span L.
    """
    with controlled(**controls) as limits:
        request = _Request("intermediate-sum", domain, weight, real, assume)
        problem, vectors = request.polytope(), integer_rows(subspace, "the subspace")
        if vectors and len(vectors[0]) != len(problem.variables):
            raise InputError(
                f"the subspace's vectors have {len(vectors[0])} entries, "
                f"but the set has {len(problem.variables)} variables"
            )
        option = "subspace", ";".join(",".join(map(str, vector)) for vector in vectors)
        return PiecewiseQuasiPolynomial(request.result(_along(problem, vectors), option), limits)


def _along(problem: Problem, subspace: Rows) -> Formula:
    return bounded(sliced(problem, subspace), solve)


def _level(k: Any) -> int:
    if not hasattr(k, "__index__") or k < 0:
        raise InputError(f"the level k must be a non-negative integer, not {k!r}")
    return operator.index(k)


def approximate(
    domain: object,
    k: int,
    weight: object = None,
    *,
    method: str = "cone-by-cone",
    real: bool = False,
    assume: object = None,
    **controls: Unpack[Controls],
) -> PiecewiseQuasiPolynomial:
    """A patched quasi-polynomial at level k. It has the k + 1 highest degrees of the true sum."""
    k = _level(k)
    if method not in tuple(_METHODS):
        raise InputError(f"method must be 'cone-by-cone' or 'barvinok', not {method!r}")
    with controlled(**controls) as limits:
        request = _Request("approximate", domain, weight, real, assume)
        problem = request.polytope()
        if any(row.relation == ">" for row in problem.separated()[1]):
            raise InputError(
                "patched sums are defined for closed polytopes, and this one has a strict inequality; "
                "write the bound that you mean with <= or >=, or use leading_terms"
            )
        formula = bounded(problem, partial(approximation.approximation, k=k, method=_METHODS[method]))
        label = f"{method} patched sum at level {k}"
        function = request.result(formula, ("level", str(k)), ("method", method), approximation=label)
        return PiecewiseQuasiPolynomial(function, limits)


def leading_terms(
    domain: object,
    k: int,
    weight: object = None,
    *,
    real: bool = False,
    assume: object = None,
    **controls: Unpack[Controls],
) -> PiecewiseQuasiPolynomial:
    """The terms of the true sum with polynomial degree at least d + m - k, for dimension d and weight degree m."""
    k = _level(k)
    with controlled(**controls) as limits:
        request = _Request("leading-terms", domain, weight, real, assume)
        formula = bounded(request.polytope(), partial(approximation.approximation, k=k, method=approximation.leading))
        label = f"the {k + 1} highest degrees only" if k else "the highest degree only"
        return PiecewiseQuasiPolynomial(request.result(formula, ("level", str(k)), approximation=label), limits)


def _piecewise(parsed: Piecewise, text: str) -> Function:
    params, coordinates, pieces = parsed
    normal, parts, denominators = Substitution({}, True), [], [1]
    for logic, value in pieces:
        _refuse_irrationals([*value.atoms(), *(atom for c in conditions_of(logic) for atom in c.form.terms)])
        polynomial = value.substitute(normal)
        for conditions in isl.disjoint_pieces(logic, params + coordinates, ()):
            if (kept := conjunction(c.map(normal).tightened() for c in conditions)) is not None:
                parts.append(guarded(kept, polynomial))
                denominators.append(value_denominator(polynomial, kept))
    label = re.match(r"# approximation: ([\w -]+)\n", text, re.ASCII)
    function = Function(params + coordinates, total(parts), computed(plain(text).strip()), coordinates=coordinates)
    return replace(function, denominator=lcm(*denominators), approximation=label and label[1])


def from_isl(source: object, **controls: Unpack[Controls]) -> PiecewiseQuasiPolynomial:
    """Read an isl piecewise quasi-polynomial, such as barvinok's output, from text or an islpy object."""
    with controlled(**controls) as limits:
        text = as_text(source, "quasi-polynomial")
        first, *others = parse_piecewise(text)
        if others:
            raise InputError("the pieces have different domain tuples, so they are not one function; summate adds them")
        return PiecewiseQuasiPolynomial(_piecewise(first, text), limits)


def summate(f: object, over: Iterable[object] | None = None, **controls: Unpack[Controls]) -> PiecewiseQuasiPolynomial:
    """The sum of a piecewise quasi-polynomial over its domain coordinates, or over the parameters named in `over`."""
    names = [over] if isinstance(over, str) or not isinstance(over, Iterable) else over
    chosen = None if over is None else tuple(dict.fromkeys(map(str, names)))
    with controlled(**controls) as limits:
        if isinstance(f, PiecewiseQuasiPolynomial):
            return PiecewiseQuasiPolynomial(_sum_over(f, chosen), limits)
        text = as_text(f, "quasi-polynomial")
        sums = [_sum_over(PiecewiseQuasiPolynomial(_piecewise(p, text)), chosen) for p in parse_piecewise(text)]
        return PiecewiseQuasiPolynomial(replace(reduce(partial(combined, "+"), sums), origin=sums[0].origin), limits)


def _sum_over(result: PiecewiseQuasiPolynomial, chosen: tuple[str, ...] | None) -> Function:
    function = result._function
    summed = function.coordinates if chosen is None else chosen
    _check_summable(function, summed)
    params = tuple(name for name in function.params if name not in summed)
    return replace(
        function,
        params=params,
        formula=_summed(result, params, summed) if summed else function.formula,
        origin=computed(f"sum over ({', '.join(summed)}) of ({function.origin})"),
        coordinates=tuple(name for name in function.coordinates if name in params),
    )


def _check_summable(function: Function, summed: tuple[str, ...]) -> None:
    if unknown := [name for name in summed if name not in function.params]:
        raise InputError(f"cannot sum over '{unknown[0]}'; the parameters are ({', '.join(function.params)})")
    if any(mentions(atom, summed) for condition in function.assumed for atom in condition.form.terms):
        raise InputError("cannot sum over a coordinate that an assumption restricts; put that constraint in the set")
    if function.has_irrationals():
        raise InputError("cannot sum a function with irrational constants")


def _summed(result: PiecewiseQuasiPolynomial, params: tuple[str, ...], summed: tuple[str, ...]) -> Formula:
    function = result._function
    call, _, options, domain = function.origin
    if call == "count" and isinstance(domain, Domain) and "weight" not in dict(options):
        # A sum of counts is the count of the pairs, which needs no chambers.
        return _count(_Request(call, domain, None, function.real, dict(options).get("assume")), params, summed)
    found = cells(function.formula, result._region()) if function.real else result._cells
    return total(
        [lattice_sum(And(c), params, summed, p.in_floors(), not function.real, function.assumed) for c, p in found]
    )
