"""Parses isl notation: sets, maps, their unions, and piecewise quasi-polynomials.

isl's own reader tightens constraints to the integers, knows no irrational constants, and reports errors on the
standard error stream. This one keeps constraints as written and raises errors that point at the place.
"""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from qpgen.control import current
from qpgen.errors import InputError
from qpgen.polyhedra.domain import (
    Block,
    Domain,
    Logic,
    conditions_of,
    conjoin,
    disjoin,
    distinct,
    scope_of,
    transform,
    variable,
)
from qpgen.quasipoly.affine import Affine, Substitution, nested_atoms
from qpgen.quasipoly.derived import multiplied_out
from qpgen.readers.logic import Cases, Constraints
from qpgen.readers.tokens import Tokens, is_name

_LONGEST_CORRECTION = 400  # characters that a message repeats
_NAME = r"\w+'*"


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
    value: Cases


class _Parser(Constraints):
    def __init__(self, text: str, what: str) -> None:
        super().__init__(Tokens(text, what), {})
        self.params: tuple[str, ...] = ()
        self._declared: list[Logic] = []
        """What the list of parameters says about them, as in `[n = 4]`."""

    def pieces(self, valued: bool) -> list[_Piece]:
        tokens = self.tokens
        if tokens.next == "[":
            self._parameters()
            tokens.expect("->")
        if not tokens.accept("{"):
            raise tokens.unexpected("'{', as in '[n] -> { [i] : 0 <= i < n }' (qpgen.read opens files)")
        if tokens.next == "Sym" and tokens.after_next() == "=":  # the Omega library's way to declare them
            tokens.take()
            tokens.take()
            self._parameters()
        pieces, outer = [], self.scope
        while tokens.next != "}":
            current().checkpoint()
            self.scope = outer.copy()
            pieces.append(self._piece(valued))
            if not tokens.accept(";"):
                break
        tokens.expect("}")
        tokens.accept(";")
        tokens.finish()
        return pieces

    def declared_pieces(self, valued: bool) -> list[_Piece]:
        pieces = self.pieces(valued)
        if self.undeclared:
            raise self.unknown_name(f"if it is a parameter, declare it: {self.corrected()}")
        return pieces

    def corrected(self) -> str:
        """The text with its undeclared names among the parameters."""
        params, text = [*self.params, *self.undeclared], " ".join(self.tokens.text.split())
        head, brace, body = text.partition("{")
        head = f"[{', '.join(params)}] -> " if self.undeclared else head
        return head + (brace + body if len(body) <= _LONGEST_CORRECTION and "#" not in text else "{ ... }")

    def _parameters(self) -> None:
        tokens = self.tokens
        tokens.expect("[")
        while tokens.next != "]":
            if tokens.next in self.scope:
                raise tokens.error(f"the parameter '{tokens.next}' is declared twice")
            name = tokens.name()
            self.params += (name,)
            self.scope[name] = this = Affine({name: 1})
            if tokens.next == "=":
                tokens.take()
                self._declared += self._definition(this)
            if not tokens.accept(","):
                break
        tokens.expect("]")

    def _piece(self, valued: bool) -> _Piece:
        tokens, coordinates = self.tokens, _Tuple([], self._declared.copy())
        position, source, target, value = tokens.position, None, "[]", Cases()
        if tokens.next.lower() == "rat" and tokens.after_next() == ":":
            raise tokens.error("a rational set has no count; drop 'rat:' and use integrate for its volume")
        if self._at_domain() if valued else tokens.next != ":":
            target = self._tuple(coordinates)
            if valued or tokens.next == "->":
                tokens.expect("->")
                source = target, len(coordinates.names)
                target = "" if valued else self._tuple(coordinates)
        if valued:
            value = self._value()
        if tokens.accept(":") and tokens.next not in ("}", ";"):
            coordinates.conditions.append(self.logic())
        return _Piece(position, source, target, coordinates.names, conjoin(coordinates.conditions), value)

    def _at_domain(self) -> bool:
        return self._at_tuple() and (self.tokens.next != "[" or self.tokens.after_brackets() == "->")

    def _value(self) -> Cases:
        """A polynomial or a fold; or, alone in brackets, the value of an affine function, which is not rounded."""
        tokens = self.tokens
        if tokens.next != "[" or tokens.after_brackets() not in (":", ";", "}"):
            return self.weight()
        tokens.take()
        value = self.piecewise()
        tokens.expect("]")
        return self.cases(value)

    def _at_tuple(self) -> bool:
        return self.tokens.next == "[" or (self.tokens.after_next() == "[" and is_name(self.tokens.next))

    def _at_floor(self) -> bool:
        """Whether the next bracket holds one expression, which isl rounds down unless it opens a tuple."""
        tokens = self.tokens
        if tokens.next != "[" or tokens.after_brackets() == "->" or not tokens.bracketed().isdisjoint({",", ":", "="}):
            return False
        first, second = tokens.items[tokens.position + 1 : tokens.position + 3]
        return first != "]" and not (is_name(first) and first not in self.scope and second in ("]", "["))

    def _tuple(self, coordinates: _Tuple) -> str:
        """Read a possibly named and nested tuple, and return its shape, such as `S[[..]->T[.]]`."""
        tokens = self.tokens
        with tokens:
            shape = (tokens.take() if is_name(tokens.next) else "") + "["
            tokens.expect("[")
            while tokens.next != "]":
                if self._at_tuple() and not (shape[-1] == "." and self._at_floor()):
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
        """A new name, a definition, or `name = definition`."""
        tokens = self.tokens
        current().limits.check("dimension", len(coordinates.names) + 1)
        this = Affine.of(variable(len(coordinates.names)))
        is_new = is_name(tokens.next) and tokens.next not in self.scope and tokens.after_next() in (",", "]", "=")
        name = tokens.take() if is_new else None
        coordinates.names.append(name)
        if name is not None:
            self.scope[name] = this
        if name is None or tokens.accept("="):
            coordinates.conditions += self._definition(this)

    def _definition(self, this: Affine) -> list[Logic]:
        """A value, or a range `low:high` where either end may be missing."""
        tokens = self.tokens
        low = None if tokens.next == ":" else self.piecewise()
        is_range = tokens.accept(":")
        conditions = [] if low is None else [self.compare(this, ">=" if is_range else "=", low)]
        if is_range and tokens.next not in (",", "]"):
            conditions.append(self.compare(this, "<=", self.piecewise()))
        return conditions

    def coordinates(self, pieces: list[_Piece]) -> tuple[str, ...]:
        """Names for the domain coordinates, which all pieces must share."""
        source = pieces[0].source if pieces else None
        for piece in pieces:
            if piece.source != source:
                message = "this piece has another domain tuple than the first, so the two are not one function"
                raise self.tokens.error(message, piece.position)
        if source is None:
            return ()
        wishes = [next(filter(None, (p.names[i] for p in pieces)), None) for i in range(source[1])]
        return tuple(distinct(wishes, self.params))


def _naming(coordinates: tuple[str, ...], size: int) -> Substitution:
    """Turns the first positions into the named coordinates, and numbers the others from 0."""
    names = [*coordinates, *map(variable, range(size - len(coordinates)))]
    return Substitution({variable(i): Affine.of(name) for i, name in enumerate(names)}, False)


def _renamed(logic: Logic, naming: Substitution) -> Logic:
    return transform(logic, lambda condition: condition.map(naming))


def parse_domain(text: str) -> Domain:
    parser = _Parser(text, "set")
    try:
        pieces = parser.declared_pieces(valued=False)
    except InputError:
        if parser.tokens.next and (completed := _completed(parser.tokens.text)):
            raise InputError(f"a set needs braces and a tuple of its variables; did you mean {completed}") from None
        raise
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


def _completed(text: str) -> str | None:
    """The set that was meant, if the text lacks only its braces or its tuple."""
    found = re.fullmatch(r"\s*(\[[^][]*\]\s*->)?\s*(\{?)([^{}#]*?)\}?\s*", text[: _LONGEST_CORRECTION + 1])
    if found is None or len(text) > _LONGEST_CORRECTION:
        return None
    head, braces, body = found[1] or "", found[2], found[3].strip()
    with suppress(InputError):
        if not re.match(r"\w*\s*\[", body):
            body = f"[{', '.join(_likely_variables(body, re.findall(_NAME, head)))}] : {body}"
        elif braces:
            return None
        parser = _Parser(f"{head} {{ {body} }}", "set")
        parser.pieces(valued=False)
        return parser.corrected()
    return None


def _likely_variables(constraints: str, params: list[str]) -> list[str]:
    """The names that are not declared; or where none is, those that are bounded on both sides."""
    parser = Constraints(Tokens(constraints, "set"), scope_of(tuple(params)))
    rows = [half.form.terms for condition in conditions_of(parser.logic()) for half in condition.inequalities()]
    sides = {(x, a > 0) for row in rows for atom, a in row.items() for x in nested_atoms([atom])}
    return sorted(x for x in parser.undeclared if params or {(x, True), (x, False)} <= sides)


def _unambiguous_names(pieces: list[_Piece], skipped: int) -> dict[str, str]:
    places: dict[str, str] = {}
    for piece in pieces:
        for position, name in enumerate(piece.names[skipped:]):
            if name is not None and places.setdefault(name, atom := variable(position)) != atom:
                places[name] = ""
    return {name: atom for name, atom in places.items() if atom}


class Piecewise(NamedTuple):
    """isl's piecewise quasi-polynomial. Where pieces overlap, their values add."""

    params: tuple[str, ...]
    coordinates: tuple[str, ...]
    pieces: Cases


def parse_piecewise(text: str, what: str = "quasi-polynomial") -> list[Piecewise]:
    """One function for each domain tuple, and at least one."""
    parser, functions = _Parser(text, what), []
    spaces: dict[object, list[_Piece]] = {}
    for piece in parser.declared_pieces(valued=True):
        spaces.setdefault(piece.source, []).append(piece)
    for pieces in spaces.values() or [[]]:
        coordinates = parser.coordinates(pieces)
        naming = _naming(coordinates, len(coordinates))
        values = [
            (_renamed(conjoin([piece.logic, where]), naming), multiplied_out(value.substitute(naming)))
            for piece in pieces
            for where, value in piece.value
        ]
        functions.append(Piecewise(parser.params, coordinates, values))
    return functions


def parse_constraints(text: str, params: tuple[str, ...], what: str) -> Logic:
    """Constraints on the parameters, bare (`n >= 1`) or as an isl parameter set (`[n] -> { : n >= 1 }`)."""
    parser = _Parser(text, what)
    if "{" not in parser.tokens.items:
        parser.scope = scope_of(params)
        logic = parser.logic()
        parser.tokens.finish()
        if parser.undeclared:
            raise parser.unknown_name(f"the parameters are ({', '.join(params)})")
        return logic
    pieces = parser.declared_pieces(valued=False)
    if any(piece.names for piece in pieces):
        raise InputError(f"the {what} must constrain parameters alone, as in '[n] -> {{ : n >= 1 }}'")
    if unknown := [name for name in parser.params if name not in params]:
        raise InputError(f"the {what} names '{unknown[0]}', which is not one of the parameters {list(params)}")
    return disjoin([piece.logic for piece in pieces])
