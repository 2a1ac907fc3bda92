"""`generating_function`: the points of a set as a short sum of rational functions."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Unpack

from flint import fmpq

from qpgen.control import Controls, controlled_call
from qpgen.errors import InputError
from qpgen.frontend.calls import DerivingCall
from qpgen.frontend.sums.generating import Term, rational_terms
from qpgen.polyhedra.domain import blocks_of
from qpgen.polyhedra.lattices import Vector
from qpgen.quasipoly.numbers import SympyExpr
from qpgen.quasipoly.printing import Latex, Text


@dataclass(frozen=True, repr=False)
class GeneratingFunction:
    """The sum of x^p over the points p of a set, where x has an entry named after each variable."""

    variables: tuple[str, ...]
    terms: tuple[Term, ...]
    """Each stands for coefficient · x^exponent / Π (1 - x^edge), over its `edges`."""

    def to_text(self) -> str:
        """One line for each term."""
        lines = []
        for sign, top, factors in self._written(Text(self.variables)):
            bottom = factors[0] if len(factors) == 1 else f"({'*'.join(factors)})"
            lines.append(sign + top + f"/{bottom}" * bool(factors))
        return "\n".join(lines).removeprefix("+ ") or "0"

    def to_latex(self) -> str:
        written = self._written(Latex(self.variables))
        terms = (sign + (rf"\frac{{{top}}}{{{' '.join(below)}}}" if below else top) for sign, top, below in written)
        return " ".join(terms).removeprefix("+ ") or "0"

    def to_sympy(self) -> SympyExpr:
        """The sum, in plain `Symbol`s named after the variables."""
        import sympy

        def power(exponent: Vector) -> SympyExpr:
            return sympy.Mul(*(sympy.Symbol(x) ** e for x, e in zip(self.variables, exponent, strict=True)))

        return sympy.Add(*(c * power(p) / sympy.Mul(*(1 - power(g) for g in edges)) for c, p, edges in self.terms))

    def _written(self, printer: Text) -> list[tuple[str, str, list[str]]]:
        def monomial(exponent: Vector, size: int = 1) -> str:
            powers = zip(self.variables, exponent, strict=True)
            return printer.term(fmpq(size), printer.factors(tuple((x, e) for x, e in powers if e)))

        return [
            ("- " if c < 0 else "+ ", monomial(p, abs(c)), [printer.bracket(f"1 - {monomial(g)}") for g in edges])
            for c, p, edges in self.terms
        ]

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_latex_(self) -> str:
        return rf"$\displaystyle {self.to_latex()}$"


def generating_function(domain: object, **controls: Unpack[Controls]) -> GeneratingFunction:
    """The sum of x^p over the integer points p of a bounded set without parameters."""
    with controlled_call("generating_function", controls):
        request = DerivingCall("count", domain, None, False, None)
        request.require_affine("generating_function")
        domain = request.domain
        if domain.params:
            raise InputError(
                f"a generating function needs a set without parameters, but this has ({', '.join(domain.params)}); "
                "for one parameter, count(domain).series() gives the series of the count"
            )
        if len(blocks := blocks_of(domain)) > 1:
            raise InputError("a generating function needs one tuple space; different tuples share no variables")
        if not blocks:
            return GeneratingFunction((), ())
        return GeneratingFunction(tuple(blocks[0].spelling(()).values()), tuple(rational_terms(blocks[0])))
