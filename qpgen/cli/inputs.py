"""Turns the command line's arguments into a domain or a result."""

from __future__ import annotations

import os
import re
from argparse import Namespace
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

import qpgen
from qpgen.cli.arguments import EXTREMES
from qpgen.errors import InputError
from qpgen.polyhedra.domain import Domain
from qpgen.quasipoly.numbers import public
from qpgen.readers.code import read_nest, read_statements
from qpgen.readers.expressions import read_number
from qpgen.readers.files import about, is_path, is_saved_result, parse_file, read_text
from qpgen.readers.nests.statements import Statement
from qpgen.readers.objects import as_domain
from qpgen.result import PiecewiseQuasiPolynomial, from_json

_MAKERS: dict[str, Callable[..., Domain]] = {
    "hull": qpgen.convex_hull,
    "inequalities": qpgen.from_inequalities,
    "partition": qpgen.partition_polytope,
}
_SHAPING = ("format", "matrix", "variables", "function", "statement", "dilate", "plus")
_SUMMING = ("weight", "real", "assume")
_NEEDS = {"intermediate-sum": ("subspace",), "approximate": ("level",), "leading-terms": ("level",)}
_TAKES = _NEEDS | {"approximate": ("level", "method"), "summate": ("over",)}
_TAKES |= dict.fromkeys(EXTREMES, ("over", "where"))
_SPECIFIC = ("subspace", "level", "method", "over", "where")
# isl text whose first piece ends in a value, not in a tuple.
_QUASI_POLYNOMIAL = re.compile(r"\s*(\[[^][]*\]\s*->\s*)?\{([^:;}]*->)?+(?!\s*([\w']*\s*\[|:|\}))")


def option(args: Namespace, name: str) -> Any:
    """An option's value; None if it was not given, or if this command lacks it."""
    value = getattr(args, name, None)
    return None if value is False else value


def refuse(args: Namespace, names: tuple[str, ...], reason: str) -> None:
    """An option that would be ignored is an error."""
    for name in names:
        if option(args, name) is not None:
            raise InputError(f"--{ {'matrix': 'from', 'style': 'as'}.get(name, name) } does not apply {reason}")


def matrix(text: str) -> list[list[str]]:
    """Rows from `1,0; 0,2` or `[[1, 0], [0, 2]]`. Lines separate rows too, and spaces a row without commas."""
    rows = re.split(r"[;\r\n]", re.sub(r"\]\s*,\s*\[", ";", re.sub("#.*", "", text)).replace("[", "").replace("]", ""))
    return [row.split(",") if "," in row else row.split() for row in rows if row.strip()]


def number(text: str, what: str) -> Any:
    return public(read_number(text, what))


def values(args: Namespace) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for pair in (pair for text in args.at or () for pair in text.split(",") if pair.strip()):
        name, equals, value = (part.strip() for part in pair.partition("="))
        if not equals or name in found:
            raise InputError(f"--at takes NAME=VALUE pairs, one for each name, as in n=10,m=3; found {pair!r}")
        found[name] = number(value, f"value for {name}")
    return found


def _text(source: str, is_matrix: bool) -> tuple[str, str | None]:
    """The input, and the path that it came from."""
    is_numbers = is_matrix and re.fullmatch(r"-?[0-9./]+", source) and not os.path.exists(source)
    return (read_text(source), source) if is_path(source) and not is_numbers else (source, None)


def _domain(args: Namespace, text: str, path: str | None) -> Domain:
    if args.matrix:
        refuse(args, ("function", "statement"), "to a matrix")
        return _MAKERS[args.matrix](matrix(text), variables=option(args, "variables"))
    refuse(args, ("variables",), "without --from")
    if option(args, "function") or option(args, "statement"):
        with _naming(path):
            return read_nest(text, args.function, args.statement)
    return as_domain(text) if path is None else parse_file(text, path, args.format)


def _naming(path: str | None) -> AbstractContextManager[None]:
    return nullcontext() if path is None else about(path)


class Input:
    """The command's SET, read once, since it may be standard input."""

    def __init__(self, args: Namespace) -> None:
        self._args = args
        self._text, self._path = self._read(args.source)
        if self._path is None or option(args, "matrix"):
            refuse(args, ("format",), "to a matrix, or to text on the command line")

    def _read(self, source: str) -> tuple[str, str | None]:
        text, path = _text(source, bool(option(self._args, "matrix")))
        output = self._args.output
        if path and output and os.path.isfile(path) and os.path.isfile(output) and os.path.samefile(path, output):
            raise InputError(f"the output would replace the input {path}")
        return text, path

    def domain(self) -> Domain:
        args = self._args
        domain = _domain(args, self._text, self._path)
        if args.plus:
            refuse(args, ("dilate",), "to a Minkowski sum, whose summands are dilated already")
            return qpgen.minkowski(domain, *(_domain(args, *self._read(source)) for source in args.plus))
        return qpgen.dilation(domain) if args.dilate else domain

    def statements(self, params: tuple[str, ...] = ()) -> list[Statement]:
        with _naming(self._path):
            return read_statements(self._text, self._args.function, params)

    def result(self) -> PiecewiseQuasiPolynomial:
        args = self._args
        call = option(args, "of") or args.command
        refuse(args, tuple(name for name in _SPECIFIC if name not in _TAKES.get(call, ())), f"to {call}; see --of")
        if missing := [name for name in _NEEDS.get(call, ()) if option(args, name) is None]:
            raise InputError(f"{call} needs --{missing[0]}")
        if call in EXTREMES:
            return (qpgen.maximum if call == "maximum" else qpgen.minimum)(self.function(), self.over(), args.where)
        general = call in ("emit", "check", "plot", "show")
        if call in ("summate", "show") or (general and is_saved_result(self._text)):
            refuse(args, _SHAPING + _SUMMING, "to a result that is already derived")
            return self._stored(partial(qpgen.summate, over=self.over()) if call == "summate" else None)
        common = {name: getattr(args, name) for name in _SUMMING}
        if call == "intermediate-sum":
            return qpgen.intermediate_sum(self.domain(), matrix(args.subspace), **common)
        if call == "approximate":
            return qpgen.approximate(self.domain(), args.level, method=args.method or "cone-by-cone", **common)
        if call == "leading-terms":
            return qpgen.leading_terms(self.domain(), args.level, **common)
        return (qpgen.integrate if call == "integrate" else qpgen.count)(self.domain(), **common)

    def over(self) -> list[str] | None:
        return None if option(self._args, "over") is None else self._args.over.replace(",", " ").split()

    def function(self) -> PiecewiseQuasiPolynomial:
        """What an extreme is taken of: a saved result, an isl quasi-polynomial, or else the count."""
        args = self._args
        if is_saved_result(self._text) or _QUASI_POLYNOMIAL.match(re.sub("#.*", "", self._text)):
            refuse(args, _SHAPING + _SUMMING, "to a result that is already derived")
            return self._stored(None)
        return qpgen.count(self.domain(), **{name: getattr(args, name) for name in _SUMMING})

    def _stored(self, summate: Callable[[object], PiecewiseQuasiPolynomial] | None) -> PiecewiseQuasiPolynomial:
        """A saved result or an isl quasi-polynomial, summed if that is asked for."""
        with _naming(self._path):
            if not is_saved_result(self._text):
                return (summate or qpgen.from_isl)(self._text)
            result = from_json(self._text)
        return summate(result) if summate else result
