"""Step-polynomials and conditions as SymPy expressions."""

from __future__ import annotations

from collections.abc import Iterable
from importlib import import_module

from qpgen.quasipoly.affine import Fract, Irrational, Step
from qpgen.quasipoly.conditions import Condition
from qpgen.quasipoly.derived import Extreme, Operation, Quotient
from qpgen.quasipoly.floor_sums import EuclidSum
from qpgen.quasipoly.numbers import SympyExpr, to_sympy
from qpgen.quasipoly.polynomial import Polynomial
from qpgen.quasipoly.printing import Periodic, check_length, sides


def sympy_polynomial(polynomial: Polynomial) -> SympyExpr:
    """Names become plain `Symbol`s, so that `expr.subs("n", 3)` and `Symbol("n")` both find them."""
    import sympy

    def atom(x: str) -> SympyExpr:
        check_length(x)
        if isinstance(x, Operation):
            operands = [sympy_polynomial(operand) for operand in x.operands]
            if isinstance(x, Extreme):
                return (sympy.Max if x.direction > 0 else sympy.Min)(*operands, evaluate=False)
            if isinstance(x, EuclidSum):
                return getattr(import_module("qpgen.quasipoly.sympy_floor_sums"), x.function)(*operands)
            if not isinstance(x, Quotient):
                return operands[0]
            top, bottom = operands
            return sympy.floor(top / sympy.Max(1, bottom)) * sympy.Min(1, sympy.Max(0, bottom))
        if isinstance(x, Periodic):
            residue = sympy.Mod(sympy_polynomial(Polynomial.of(x.at)), len(x.table))
            cases = [(to_sympy(c), sympy.Eq(residue, r)) for r, c in enumerate(x.table)]
            return sympy.Piecewise(*cases[:-1], (cases[-1][0], True))
        if isinstance(x, Step):
            function = sympy.frac if isinstance(x, Fract) else sympy.floor
            return function(sympy_polynomial(Polynomial.of(x.argument)))
        if isinstance(x, Irrational):
            return x.constant * (atom(x.factor) if x.factor else 1)
        return sympy.Symbol(x)

    atoms = {x: atom(x) for x in polynomial.atoms()}
    return sympy.Add(*(sympy.Mul(to_sympy(c), *(atoms[x] ** e for x, e in m)) for m, c in polynomial.terms.items()))


def sympy_conditions(conditions: Iterable[Condition]) -> SympyExpr:
    import sympy

    def relational(condition: Condition) -> SympyExpr:
        left, relation, right = sides(condition)
        both = (sympy_polynomial(Polynomial.of(side)) for side in (left, right))
        return sympy.Rel(*both, "==" if relation == "=" else relation)

    return sympy.And(*map(relational, conditions))
