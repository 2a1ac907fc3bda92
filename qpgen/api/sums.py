"""The deriving calls: counts, integrals, intermediate and patched sums, and sums of results."""

from __future__ import annotations

import operator
from collections.abc import Iterable
from dataclasses import replace
from functools import partial, reduce
from typing import Any, Unpack

from qpgen.control import Controls, controlled_call
from qpgen.errors import InputError
from qpgen.frontend.calls import DerivingCall, count_formula, weight_denominator
from qpgen.frontend.patching import patched_sums
from qpgen.frontend.summation import from_piecewise, sum_over
from qpgen.frontend.sums.pieces import bounded, sliced
from qpgen.frontend.sums.problems import Problem
from qpgen.frontend.sums.solving import solve
from qpgen.polyhedra.domain import blocks_of
from qpgen.polyhedra.lattices import Rows, identity
from qpgen.quasipoly.formula import Formula, total
from qpgen.readers.constructions import integer_rows
from qpgen.readers.notation import parse_piecewise
from qpgen.readers.objects import as_text
from qpgen.readers.symbolic import is_symbolic, sum_text
from qpgen.records.algebra import combined
from qpgen.records.function import record_of
from qpgen.result import PiecewiseQuasiPolynomial

_METHODS = {"cone-by-cone": patched_sums.cone_by_cone, "barvinok": patched_sums.barvinok}


def count(
    domain: object, weight: object = None, *, real: bool = False, assume: object = None, **controls: Unpack[Controls]
) -> PiecewiseQuasiPolynomial:
    """The sum of `weight` (default 1) over the integer points of `domain`, as a function of its parameters."""
    with controlled_call("count", controls):
        request = DerivingCall("count", domain, weight, real, assume)
        formula = count_formula(request, request.params, ())
        return PiecewiseQuasiPolynomial(request.result(formula, denominator=weight_denominator(request)))


def integrate(
    domain: object, weight: object = None, *, real: bool = False, assume: object = None, **controls: Unpack[Controls]
) -> PiecewiseQuasiPolynomial:
    """The integral of `weight` over a polytope as written. With equalities, in the lattice of its affine hull."""
    with controlled_call("integrate", controls):
        request = DerivingCall("integrate", domain, weight, real, assume)
        formula = total(_along(problem, identity(len(problem.variables))) for problem in request.polytopes())
        return PiecewiseQuasiPolynomial(request.result(formula))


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
    with controlled_call("intermediate_sum", controls):
        request = DerivingCall("intermediate-sum", domain, weight, real, assume)
        problems, vectors = request.polytopes(), integer_rows(subspace, "the subspace")
        if vectors and len(vectors[0]) != (dimension := blocks_of(request.domain)[0].dimension):
            raise InputError(
                f"the subspace's vectors have {len(vectors[0])} entries, but the set has {dimension} variables"
            )
        option = "subspace", ";".join(",".join(map(str, vector)) for vector in vectors)
        return PiecewiseQuasiPolynomial(request.result(total(_along(problem, vectors) for problem in problems), option))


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
    with controlled_call("approximate", controls):
        request = DerivingCall("approximate", domain, weight, real, assume)
        problem = request.polytope()
        if any(row.relation == ">" for row in problem.separated()[1]):
            raise InputError(
                "patched sums are defined for closed polytopes, and this one has a strict inequality; "
                "write the bound that you mean with <= or >=, or use leading_terms"
            )
        formula = bounded(problem, partial(patched_sums.approximation, k=k, method=_METHODS[method]))
        label = f"{method} patched sum at level {k}"
        function = request.result(formula, ("level", str(k)), ("method", method), approximation=label)
        return PiecewiseQuasiPolynomial(function)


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
    with controlled_call("leading_terms", controls):
        request = DerivingCall("leading-terms", domain, weight, real, assume)
        formula = bounded(request.polytope(), partial(patched_sums.approximation, k=k, method=patched_sums.leading))
        label = f"the {k + 1} highest degrees only" if k else "the highest degree only"
        return PiecewiseQuasiPolynomial(request.result(formula, ("level", str(k)), approximation=label))


def from_isl(source: object, **controls: Unpack[Controls]) -> PiecewiseQuasiPolynomial:
    """Read an isl piecewise quasi-polynomial, such as barvinok's output, from text or an islpy object."""
    with controlled_call("from_isl", controls):
        text = as_text(source, "quasi-polynomial")
        first, *others = parse_piecewise(text)
        if others:
            raise InputError("the pieces have different domain tuples, so they are not one function; summate adds them")
        return PiecewiseQuasiPolynomial(from_piecewise(first, text))


def summate(f: object, over: Iterable[object] | None = None, **controls: Unpack[Controls]) -> PiecewiseQuasiPolynomial:
    """The sum of a piecewise quasi-polynomial over its domain coordinates, or over the parameters named in `over`.

    `f` may also be a SymPy `Sum`, whose free symbols become the parameters in alphabetical order.
    """
    names = [over] if isinstance(over, str) or not isinstance(over, Iterable) else over
    chosen = None if over is None else tuple(dict.fromkeys(map(str, names)))
    with controlled_call("summate", controls):
        if isinstance(f, PiecewiseQuasiPolynomial):
            return PiecewiseQuasiPolynomial(sum_over(record_of(f), chosen))
        if is_symbolic(f) and over is not None:
            raise InputError("a SymPy Sum names its own indices, so over does not apply")
        text = sum_text(f) if is_symbolic(f) else as_text(f, "quasi-polynomial")
        sums = [sum_over(from_piecewise(p, text), chosen) for p in parse_piecewise(text)]
        whole = reduce(partial(combined, "+"), sums)
        return PiecewiseQuasiPolynomial(replace(whole, origin=whole.origin._replace(text=sums[0].origin.text)))
