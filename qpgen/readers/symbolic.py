"""Writes SymPy's expressions, conditions and sums in qpgen's notation, to be read like any text."""

from __future__ import annotations

from collections.abc import Container
from functools import cache
from itertools import count, pairwise, product
from typing import Any, NamedTuple

from qpgen.errors import InputError, LimitError
from qpgen.quasipoly.numbers import SympyExpr, exact, is_sympy, to_sympy
from qpgen.readers.tokens import Tokens, is_name

_MOST_PIECES = 4096  # each reversed range doubles them, and each is derived; by judgement


def is_symbolic(source: object) -> bool:
    return is_sympy(source) or hasattr(source, "as_expr")


def symbols_of(source: SympyExpr) -> list[str]:
    names = sorted(map(_name, _expression(source).free_symbols))
    if twins := [name for name, following in pairwise(names) if name == following]:
        raise InputError(f"two different SymPy symbols are called {twins[0]}; use one symbol, or rename one")
    return names


def _expression(source: SympyExpr) -> SympyExpr:
    return source.as_expr() if hasattr(source, "as_expr") else source


def _name(symbol: SympyExpr) -> str:
    name = str(symbol)
    if not is_name(name) or Tokens(name, "name").next != name:
        raise InputError(f"the SymPy symbol {name!r} cannot be a name here; use ASCII letters, digits and underscores")
    return name


def expression_text(source: SympyExpr, what: str, scope: Container[str] = ()) -> str:
    """An expression or a condition. A float stands for the binary fraction that it holds."""
    import sympy

    expr = _expression(source)
    names = symbols_of(expr)
    if "pi" in scope and expr.has(sympy.pi):
        raise InputError(f"the {what} holds the constant pi, but a name hides it; rename that")
    if "pi" in names and "pi" not in scope and what != "weight":
        raise InputError(f"the {what} has a symbol named pi, which would be read as the constant; rename it")
    if expr.has(sympy.oo, -sympy.oo, sympy.zoo, sympy.nan, sympy.I):
        raise InputError(f"the {what} must be finite and real, but it is {str(expr)[:200]}")
    floats = {x: to_sympy(exact(x, what)) for x in expr.atoms(sympy.Float)}
    return str(_printer().doprint(expr.xreplace(floats)))


@cache
def _printer() -> Any:
    from sympy.printing.str import StrPrinter

    def joining(word: str) -> Any:
        return lambda printer, expr: "(" + f" {word} ".join(map(printer.doprint, expr.args)) + ")"

    def piecewise(printer: Any, expr: SympyExpr) -> str:
        *cases, (last, otherwise) = ([*map(printer.doprint, pair)] for pair in expr.args)
        if otherwise != "True":
            raise InputError("a Piecewise needs a value everywhere; end it with (0, True)")
        return "(" + "".join(f"{where} ? {value} : " for value, where in cases) + f"{last})"

    methods = {
        "And": joining("and"),
        "Or": joining("or"),
        "Implies": joining("implies"),
        "Not": lambda printer, expr: f"(not {printer.doprint(expr.args[0])})",
        "Relational": lambda printer, expr: f"{printer.doprint(expr.lhs)} {expr.rel_op} {printer.doprint(expr.rhs)}",
        "ITE": lambda printer, expr: printer.doprint(expr.to_nnf()),
        "Piecewise": piecewise,
        "Exp1": lambda *_: "exp(1)",
    }
    return type("Printer", (StrPrinter,), {f"_print_{kind}": method for kind, method in methods.items()})()


class _Nest(NamedTuple):
    """The sum of `term` over the ranges (index, low, high), outermost first."""

    term: SympyExpr
    ranges: tuple[tuple[SympyExpr, SympyExpr, SympyExpr], ...]


def sum_text(source: SympyExpr) -> str:
    """A piecewise quasi-polynomial whose sum over its coordinates is the value of an expression with `Sum`s.

    SymPy follows Karr: a range from a down to b < a - 1 is minus the range from b + 1 to a - 1. So each range is two.
    """
    import sympy

    params, pieces = symbols_of(source), list[str]()
    for nest in _nests(source):
        if len(pieces) + 2 ** len(nest.ranges) > _MOST_PIECES:
            raise LimitError(f"with its reversed ranges, this sum has more than the limit of {_MOST_PIECES} parts")
        naming, taken = {}, list(params)
        for index, _, _ in nest.ranges:
            taken.append(next(name for k in count() if (name := index.name + "'" * k) not in taken))
            naming[index] = sympy.Symbol(taken[-1])
        term = expression_text(nest.term.xreplace(naming), "sum", params)
        choices = []
        for index, *ends in nest.ranges:
            (low, high), x = (
                (expression_text(end.xreplace(naming), "sum's range", params) for end in ends),
                naming[index],
            )
            for end in ends:
                _require_integer(end)
            choices.append([(1, f"{low} <= {x} <= {high}"), (-1, f"{high} < {x} < {low}")])
        for choice in product(*choices):
            sign = "-" * (sum(sign < 0 for sign, _ in choice) % 2)
            where = " and ".join(text for _, text in choice) or "true"
            pieces.append(f"S{len(pieces)}[{', '.join(taken[len(params) :])}] -> {sign}({term}) : {where}")
    return f"[{', '.join(params)}] -> {{ {'; '.join(pieces)} }}"


def _require_integer(end: SympyExpr) -> None:
    import sympy

    if not end.xreplace({x: sympy.Dummy(integer=True) for x in end.free_symbols}).is_integer:
        raise InputError(f"the range of a Sum must end at integers, but {end} may not be one; use floor or ceiling")


def _nests(expr: SympyExpr) -> list[_Nest]:
    """Nests that add up to the expression. Each has indices of its own."""
    import sympy

    if not expr.has(sympy.Sum):
        return [_Nest(expr, ())]
    if isinstance(expr, sympy.Sum):
        *inner, (index, *ends) = expr.limits
        if len(ends) != 2:
            raise InputError(f"the Sum over {index} has no range")
        own = sympy.Dummy(_name(index), integer=True)
        body = sympy.Sum(expr.function, *inner) if inner else expr.function
        nests = [
            (term.xreplace({index: own}), sympy.Tuple(*ranges).xreplace({index: own})) for term, ranges in _nests(body)
        ]
        return [_Nest(term, ((own, *ends), *ranges)) for term, ranges in nests]
    if expr.is_Add:
        return [nest for term in expr.args for nest in _nests(term)]
    is_power = expr.is_Pow and expr.exp.is_Integer and 0 < expr.exp <= 8
    if not (expr.is_Mul or is_power):
        raise InputError(f"a Sum may be added and multiplied, but not stand inside {type(expr).__name__}")
    factors = map(_nests, [expr.base] * int(expr.exp) if is_power else expr.args)
    return [
        _Nest(sympy.Mul(*(nest.term for nest in nests)), tuple(x for nest in nests for x in nest.ranges))
        for nests in product(*factors)
    ]
