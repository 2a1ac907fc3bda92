"""Reads weights, values and numbers, from text or from SymPy."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from qpgen.errors import InputError
from qpgen.polyhedra.domain import Block, scope_of, transform
from qpgen.quasipoly.affine import Affine, Point, Substitution
from qpgen.quasipoly.derived import multiplied_out
from qpgen.quasipoly.numbers import Number, Real, exact
from qpgen.quasipoly.polynomial import Polynomial
from qpgen.quasipoly.printing import Text
from qpgen.readers.logic import ALWAYS, Cases, Constraints
from qpgen.readers.notation import parse_piecewise
from qpgen.readers.objects import as_text, is_isl
from qpgen.readers.symbolic import expression_text, is_symbolic, symbols_of
from qpgen.readers.tokens import Tokens, plain


class Weight(NamedTuple):
    params: tuple[str, ...]
    """The parameters that it brings, apart from those of the set."""
    cases: Cases
    text: str
    """A spelling that reads back as the same weight."""


def read_weight(source: object, params: tuple[str, ...], block: Block) -> Weight:
    """Text declares a parameter of its own as a set does, `[q] -> q*i`, so that a misspelt name is still an error."""
    scope = scope_of(params, block)
    text = as_text(source, "weight") if is_isl(source) else _text(source, scope, "weight")
    if is_symbolic(source) and (new := [name for name in symbols_of(source) if name not in scope]):
        text = f"[{', '.join(new)}] -> {text}"
    tokens = Tokens(text, "weight")
    if "{" in tokens.items:
        return _piecewise_weight(text, params, block)
    declared = list[str]()
    if tokens.next == "[" and tokens.after_brackets() == "->":
        while tokens.accept("," if declared else "["):
            declared.append(tokens.name())
        tokens.expect("]")
        tokens.expect("->")
    parser = Constraints(tokens, scope_of(tuple(declared)) | scope)
    cases = parser.weight()
    tokens.finish()
    if parser.undeclared:
        known, body = ", ".join(list(scope)[:30]) or "none", text.rpartition("->")[2].strip()
        corrected = f"[{', '.join([*declared, *parser.undeclared])}] -> {body if len(body) < 200 else '...'}"
        raise parser.unknown_name(f"the set's names are: {known}. To add a parameter, write the weight as {corrected}")
    return Weight(tuple(name for name in dict.fromkeys(declared) if name not in scope), cases, plain(text))


def _piecewise_weight(text: str, params: tuple[str, ...], block: Block) -> Weight:
    """isl's `[q] -> { [i, j] -> q*i : i < j }`, whose coordinates are the set's variables in order."""
    function, *others = parse_piecewise(text, "weight")
    if others or len(function.coordinates) not in (0, block.dimension):
        raise InputError(f"a weight in braces needs one tuple, with the {block.dimension} variables of the set")
    if clashes := [name for name in function.params if name in block.names and name not in params]:
        raise InputError(f"the weight's parameter '{clashes[0]}' is a variable of the set")
    naming = Substitution(dict(zip(function.coordinates, map(Affine.of, block.variables), strict=False)), False)
    cases = [
        (transform(where, lambda condition: condition.map(naming)), multiplied_out(value.substitute(naming)))
        for where, value in function.pieces
        if value
    ]
    return Weight(tuple(name for name in function.params if name not in params), cases, plain(text))


def _text(source: object, scope: Mapping[str, Affine], what: str) -> str:
    if isinstance(source, str):
        return source
    if is_symbolic(source):
        return expression_text(source, what, scope)
    return Text().form(Affine.number(exact(source, f"the {what}, if not text or a SymPy expression,")))


def read_value(source: object, params: tuple[str, ...], what: str) -> tuple[Polynomial, list[str]]:
    """A polynomial in which any name is a parameter, and those names in their order."""
    if not (isinstance(source, str) or is_symbolic(source)):
        return Polynomial.of(Affine.number(exact(source, f"the {what}, if not text or a SymPy expression,"))), []
    constants = scope_of(tuple(name for name in params if name == "pi"))
    parser = Constraints(Tokens(_text(source, constants, what), what), constants)
    (where, polynomial), *others = parser.weight()
    parser.tokens.finish()
    if others or where != ALWAYS:
        raise InputError(f"the {what} must be one expression, without cases")
    return polynomial, [x for x in dict.fromkeys(parser.tokens.items) if x in parser.undeclared or x in constants]


def read_number(source: object, what: str) -> Number:
    """An exact constant from a Python or SymPy number, or from text such as `7/2` or `sqrt(2)`."""
    if not (isinstance(source, str) or is_symbolic(source)):
        return exact(source, what)
    polynomial, names = read_value(source, (), what)
    if names:
        raise InputError(f"{what}: expected a number, found the unknown name '{names[0][:40]}'")
    value = polynomial.evaluate(Point())
    return value if isinstance(value, Real) else exact(value, what)
