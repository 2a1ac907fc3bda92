"""Parses isl notation: sets, maps, their unions, and piecewise quasi-polynomials.

isl's own reader tightens constraints to the integers, knows no irrational constants, and reports errors on the
standard error stream. This one keeps constraints as written and raises errors that point at the place.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from qpgen.control import current
from qpgen.errors import InputError
from qpgen.polyhedra.domain import (
    And,
    Block,
    Domain,
    Exists,
    Logic,
    Not,
    Or,
    conjoin,
    disjoin,
    distinct,
    scope_of,
    transform,
    variable,
)
from qpgen.quasipoly.affine import Affine, Substitution
from qpgen.quasipoly.conditions import Condition
from qpgen.quasipoly.polynomial import Polynomial
from qpgen.readers.expressions import Expressions, Extreme, Value
from qpgen.readers.tokens import KEYWORDS, Tokens, is_name

_LEXICOGRAPHIC = frozenset({"<<", "<<=", ">>", ">>="})
_COMPARISONS = frozenset({"<", "<=", ">", ">=", "=", "!="}) | _LEXICOGRAPHIC
_LOGICAL = (_COMPARISONS | KEYWORDS) - {"mod"}


def _is_constant(value: Value) -> bool:
    return isinstance(value, Affine) and not value.terms


def _below(left: Value, right: Value, strict: bool) -> Logic:
    if isinstance(left, Extreme):
        return (conjoin if left.is_max else disjoin)([_below(x, right, strict) for x in left.operands])
    if isinstance(right, Extreme):
        return (disjoin if right.is_max else conjoin)([_below(left, x, strict) for x in right.operands])
    assert isinstance(left, Affine) and isinstance(right, Affine)
    return Condition.of(right - left, ">" if strict else ">=")


def _compare(left: Value, operator: str, right: Value) -> Logic:
    if operator == "!=":
        return Or((_below(left, right, True), _below(right, left, True)))
    if operator != "=":
        low, high = (left, right) if operator[0] == "<" else (right, left)
        return _below(low, high, operator[-1] != "=")
    if isinstance(left, Affine) and isinstance(right, Affine):
        return Condition.of(left - right, "=")
    return conjoin([_below(left, right, False), _below(right, left, False)])


def _compare_lexicographically(left: list[Value], operator: str, right: list[Value]) -> Logic:
    equal = [_compare(x, "=", y) for x, y in zip(left, right, strict=True)]
    cases = [conjoin([*equal[:i], _compare(left[i], operator[0], right[i])]) for i in range(len(left))]
    return disjoin([*cases, conjoin(equal)] if operator[-1] == "=" else cases)


@dataclass
class _Tuple:
    """The coordinates read so far in one piece: their names, and what the tuple itself says about them."""

    names: list[str | None] = field(default_factory=list)
    conditions: list[Logic] = field(default_factory=list)


class _Piece(NamedTuple):
    position: int
    source: tuple[str, int] | None
    """The shape and size of a map's domain tuple."""
    target: str
    names: list[str | None]
    logic: Logic
    value: Polynomial | None


class _Parser:
    def __init__(self, text: str, what: str) -> None:
        self.tokens = Tokens(text, what)
        self.expressions = Expressions(self.tokens, {})
        self.params: tuple[str, ...] = ()
        self._existentials = 0

    def pieces(self, valued: bool) -> list[_Piece]:
        tokens = self.tokens
        if tokens.accept("["):
            self.params = () if tokens.accept("]") else tuple(self._parameters())
            tokens.expect("->")
        if not tokens.accept("{"):
            raise tokens.unexpected("'{', as in '[n] -> { [i] : 0 <= i < n }' (qpgen.read opens files)")
        pieces = []
        while tokens.next != "}":
            current().checkpoint()
            self.expressions.scope = scope_of(self.params)
            pieces.append(self._piece(valued))
            if not tokens.accept(";"):
                break
        tokens.expect("}")
        tokens.accept(";")
        tokens.finish()
        return pieces

    def _parameters(self) -> Iterator[str]:
        seen = set()
        while True:
            if self.tokens.next in seen:
                raise self.tokens.error(f"the parameter '{self.tokens.next}' is declared twice")
            seen.add(self.tokens.next)
            yield self.tokens.name()
            if not self.tokens.accept(","):
                return self.tokens.expect("]")

    def _piece(self, valued: bool) -> _Piece:
        tokens, coordinates = self.tokens, _Tuple()
        position, source, target, value = tokens.position, None, "[]", None
        if tokens.next == "rat" and tokens.after_next() == ":":
            raise tokens.error("a rational set has no count; drop 'rat:' and use integrate for its volume")
        if self._at_tuple() if valued else tokens.next != ":":
            target = self._tuple(coordinates)
            if valued or tokens.next == "->":
                tokens.expect("->")
                source = target, len(coordinates.names)
                target = "" if valued else self._tuple(coordinates)
        if valued:
            value = self.expressions.polynomial()
        if tokens.accept(":") and tokens.next not in ("}", ";"):
            coordinates.conditions.append(self.logic())
        return _Piece(position, source, target, coordinates.names, conjoin(coordinates.conditions), value)

    def _at_tuple(self) -> bool:
        return self.tokens.next == "[" or (is_name(self.tokens.next) and self.tokens.after_next() == "[")

    def _tuple(self, coordinates: _Tuple) -> str:
        """Read a possibly named and nested tuple, and return its shape, such as `S[[..]->T[.]]`."""
        tokens = self.tokens
        with tokens:
            shape = (tokens.take() if is_name(tokens.next) else "") + "["
            tokens.expect("[")
            while tokens.next != "]":
                if self._at_tuple():
                    shape += self._tuple(coordinates)
                    if tokens.accept("->"):
                        shape += "->" + self._tuple(coordinates)
                else:
                    shape += "."
                    self._coordinate(coordinates)
                if not tokens.accept(","):
                    break
            tokens.expect("]")
        return shape + "]"

    def _coordinate(self, coordinates: _Tuple) -> None:
        """A new name, `name = value`, a value, or a range `low:high`."""
        tokens, scope = self.tokens, self.expressions.scope
        current().limits.check("dimension", len(coordinates.names) + 1)
        this = Affine.of(variable(len(coordinates.names)))
        is_new = is_name(tokens.next) and tokens.next not in scope and tokens.after_next() in (",", "]", "=")
        name = tokens.take() if is_new else None
        if name is None or tokens.accept("="):
            low = None if tokens.next == ":" else self.expressions.affine()
            is_range = tokens.accept(":")
            if low is not None:
                coordinates.conditions.append(_compare(this, ">=" if is_range else "=", low))
            if is_range and tokens.next not in (",", "]"):
                coordinates.conditions.append(_compare(this, "<=", self.expressions.affine()))
        coordinates.names.append(name)
        if name is not None:
            scope[name] = this

    def logic(self) -> Logic:
        tokens = self.tokens
        with tokens:
            cases = [self._conjunction()]
            while tokens.accept("or"):
                cases.append(self._conjunction())
            return Or((Not(disjoin(cases)), self.logic())) if tokens.accept("implies") else disjoin(cases)

    def _conjunction(self) -> Logic:
        parts = [self._literal()]
        while self.tokens.accept("and"):
            parts.append(self._literal())
        return conjoin(parts)

    def _literal(self) -> Logic:
        tokens = self.tokens
        if tokens.next in KEYWORDS:
            if tokens.accept("not"):
                with tokens:
                    return Not(self._literal())
            if tokens.accept("exists"):
                return self._exists()
            if tokens.next in ("true", "false"):
                return And(()) if tokens.take() == "true" else Condition(Affine({}, -1))
        if tokens.next == "(" and self._brackets_hold_logic():
            tokens.take()
            inner = self.logic()
            tokens.expect(")")
            return inner
        return self._chain()

    def _brackets_hold_logic(self) -> bool:
        items, depth = self.tokens.items, 0
        for position in range(self.tokens.position, len(items)):
            depth += (items[position] == "(") - (items[position] == ")")
            if depth == 0 or items[position] in _LOGICAL:
                break
        return items[position] in _LOGICAL

    def _exists(self) -> Logic:
        tokens, outer = self.tokens, self.expressions.scope
        self.expressions.scope = scope = dict(outer)
        bracketed = tokens.accept("(")
        names: list[str] = []
        while True:
            name = tokens.name()
            if tokens.accept("="):
                position, value = tokens.position, self.expressions.affine()
                if isinstance(value, Extreme):
                    raise tokens.error("write this definition as a constraint after the colon", position)
                scope[name] = value
            else:
                self._existentials += 1
                names.append(f"#e{self._existentials}")
                current().limits.check("dimension", len(names))
                scope[name] = Affine.of(names[-1])
            if not tokens.accept(","):
                break
        tokens.expect(":")
        body = self.logic()
        if bracketed:
            tokens.expect(")")
        self.expressions.scope = outer
        return Exists(tuple(names), body) if names else body

    def _chain(self) -> Logic:
        """Comparisons between lists, such as `0 <= i, j < n`."""
        tokens = self.tokens
        left, parts = self._list(), list[Logic]()
        if tokens.next not in _COMPARISONS:
            raise tokens.unexpected("a comparison such as '<='")
        while tokens.next in _COMPARISONS:
            position, operator, right = tokens.position, tokens.take(), self._list()
            if (
                len(right) > 1
                and tokens.next in _COMPARISONS
                and operator not in _LEXICOGRAPHIC
                and any(map(_is_constant, right))
            ):
                raise tokens.error("a comma makes a list of values; join constraints with 'and'", position)
            if operator not in _LEXICOGRAPHIC:
                parts += [_compare(x, operator, y) for x in left for y in right]
            elif len(left) == len(right):
                parts.append(_compare_lexicographically(left, operator, right))
            else:
                raise tokens.error(f"'{operator}' needs lists of equal length", position)
            left = right
        return parts[0] if len(parts) == 1 else conjoin(parts)

    def _list(self) -> list[Value]:
        values: list[Value] = [self.expressions.affine()]
        while self.tokens.accept(","):
            values.append(self.expressions.affine())
        return values

    def coordinates(self, pieces: list[_Piece]) -> tuple[str, ...]:
        """Names for the domain coordinates, which all pieces must share."""
        source = pieces[0].source if pieces else None
        for piece in pieces:
            if piece.source != source:
                message = "this piece has another domain tuple than the first, so the two are not one function"
                raise self.tokens.error(message, piece.position)
        wishes = [next(filter(None, (p.names[i] for p in pieces)), None) for i in range(source[1] if source else 0)]
        return tuple(distinct(wishes, self.params))


def _naming(coordinates: tuple[str, ...], size: int) -> Substitution:
    """Turns the first positions into the named coordinates, and numbers the others from 0."""
    names = [*coordinates, *map(variable, range(size - len(coordinates)))]
    return Substitution({variable(i): Affine.of(name) for i, name in enumerate(names)}, False)


def _renamed(logic: Logic, naming: Substitution) -> Logic:
    return transform(logic, lambda condition: condition.map(naming))


def parse_domain(text: str) -> Domain:
    parser = _Parser(text, "set")
    pieces = parser.pieces(valued=False)
    coordinates = parser.coordinates(pieces)
    spaces: dict[str, list[_Piece]] = {}
    for piece in pieces:
        spaces.setdefault(piece.target, []).append(piece)
    blocks = []
    for group in spaces.values():
        size, logic = len(group[0].names), disjoin([piece.logic for piece in group])
        if coordinates:
            logic = _renamed(logic, _naming(coordinates, size))
        blocks.append(Block(size - len(coordinates), _unambiguous_names(group, len(coordinates)), logic))
    return Domain(parser.params + coordinates, tuple(blocks), parser.tokens.text.strip(), len(coordinates))


def _unambiguous_names(pieces: list[_Piece], skipped: int) -> dict[str, str]:
    places: dict[str, set[int]] = {}
    for piece in pieces:
        for position, name in enumerate(piece.names[skipped:]):
            if name is not None:
                places.setdefault(name, set()).add(position)
    return {name: variable(min(positions)) for name, positions in places.items() if len(positions) == 1}


class Piecewise(NamedTuple):
    """isl's piecewise quasi-polynomial. Where pieces overlap, their values add."""

    params: tuple[str, ...]
    coordinates: tuple[str, ...]
    pieces: list[tuple[Logic, Polynomial]]


def parse_piecewise(text: str) -> list[Piecewise]:
    """One function for each domain tuple, and at least one."""
    parser, functions = _Parser(text, "quasi-polynomial"), []
    spaces: dict[object, list[_Piece]] = {}
    for piece in parser.pieces(valued=True):
        spaces.setdefault(piece.source, []).append(piece)
    for pieces in spaces.values() or [[]]:
        coordinates = parser.coordinates(pieces)
        naming = _naming(coordinates, len(coordinates))
        values = [(_renamed(p.logic, naming), p.value.substitute(naming)) for p in pieces if p.value]
        functions.append(Piecewise(parser.params, coordinates, values))
    return functions


def parse_constraints(text: str, params: tuple[str, ...], what: str) -> Logic:
    """Constraints on the parameters, bare (`n >= 1`) or as an isl parameter set (`[n] -> { : n >= 1 }`)."""
    parser = _Parser(text, what)
    if "{" not in parser.tokens.items:
        parser.expressions.scope = scope_of(params)
        logic = parser.logic()
        parser.tokens.finish()
        return logic
    pieces = parser.pieces(valued=False)
    if any(piece.names for piece in pieces):
        raise InputError(f"the {what} must constrain parameters alone, as in '[n] -> {{ : n >= 1 }}'")
    if unknown := [name for name in parser.params if name not in params]:
        raise InputError(f"the {what} names '{unknown[0]}', which is not one of the parameters {list(params)}")
    return disjoin([piece.logic for piece in pieces])
