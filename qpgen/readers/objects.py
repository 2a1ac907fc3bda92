"""Turns what callers pass as a domain, a function or an assumption into text, and reads it."""

from __future__ import annotations

import inspect
import linecache
import os
import re
from typing import Any

import islpy

from qpgen.errors import InputError
from qpgen.polyhedra.domain import Domain, distinct, recipe_of
from qpgen.quasipoly.numbers import SympyExpr
from qpgen.readers.code import assuming, language_of, read_nest
from qpgen.readers.notation import parse_domain
from qpgen.readers.symbolic import expression_text
from qpgen.readers.tokens import KEYWORDS, is_name

_KINDS = islpy.dim_type
_PARTS = {
    "UnionSet": "foreach_set",
    "UnionMap": "foreach_map",
    "UnionPwAff": "foreach_pw_aff",
    "UnionPwQPolynomial": "foreach_pw_qpolynomial",
    "UnionPwQPolynomialFold": "foreach_pw_qpolynomial_fold",
}
_WIDER = {
    "BasicSet": islpy.Set.from_basic_set,
    "BasicMap": islpy.Map.from_basic_map,
    "Aff": islpy.PwAff.from_aff,
    "QPolynomial": islpy.PwQPolynomial.from_qpolynomial,
}
_RENAMED = {*_PARTS, *_WIDER, "Set", "Map", "PwAff", "PwQPolynomial", "PwQPolynomialFold"}
_WORD = re.compile(r"[^][{},:\s]+(?:\s+[^][{},:\s]+)*")


def is_isl(source: object) -> bool:
    return type(source).__module__.startswith("islpy")


def as_text(source: object, what: str) -> str:
    """Text as it is, or an islpy object printed. Printing keeps derivation clear of the caller's isl context."""
    if isinstance(source, str):
        return source
    if not is_isl(source):
        hint = "; qpgen.read opens files" * isinstance(source, os.PathLike)
        raise InputError(f"the {what} must be isl text or an islpy object, not {type(source).__name__}{hint}")
    parts = _parts(source) if type(source).__name__ in _RENAMED else []
    return str(source) if all(map(_has_plain_names, parts)) else _with_plain_names(parts)


def constraint_text(source: SympyExpr) -> str:
    """Like `as_text`, for SymPy's conditions too."""
    if getattr(source, "is_Relational", False) or getattr(source, "is_Boolean", False):
        return expression_text(source, "assumption")
    return as_text(source, "assumption")


def as_domain(source: object, assume: object = None) -> Domain:
    """Code is read in the light of what is assumed, and the caller must then make that assumption."""
    if isinstance(source, str) and (language := language_of(source)):
        source = read_nest(source, language=language)
    elif python := function_source(source):
        source = read_nest(*python, language="python")
    if not isinstance(source, Domain):
        return parse_domain(as_text(source, "domain"))
    if assume is None or recipe_of(source) is None:
        return source
    return assuming(source, list(map(constraint_text, assume if isinstance(assume, list | tuple) else [assume])))


def function_source(source: Any) -> tuple[str, int] | None:
    """For a Python function, the text of its file or cell, and its first line. Numba and Triton keep theirs at hand."""
    if not callable(source) or is_isl(source):
        return None
    function = inspect.unwrap(getattr(source, "py_func", None) or getattr(source, "fn", None) or source)
    if (code := getattr(function, "__code__", None)) is None:
        return None
    if not (lines := linecache.getlines(code.co_filename, function.__globals__)):
        raise InputError(f"Python has not kept the source of {function.__name__}; give its text instead")
    return "".join(lines), code.co_firstlineno


def _parts(source: Any) -> list[Any]:
    """One object for each space."""
    if (method := _PARTS.get(type(source).__name__)) is None:
        return [source]
    parts = list[Any]()
    getattr(source, method)(parts.append)
    return parts


def _has_plain_names(part: Any) -> bool:
    words = _WORD.findall(str(part.get_space()).replace("->", ","))
    return all(re.fullmatch(r"\w+'*", word) and is_name(word) and word.lower() not in KEYWORDS for word in words)


def _with_plain_names(parts: list[Any]) -> str:
    """isl prints any identifier as it is, such as LLVM's `for.body` and `%n`, though no reader can take it back."""
    domains, head, pieces = dict[str, str](), "", []
    for number, part in enumerate(parts):
        while type(part).__name__ in _WIDER:
            part = _WIDER[type(part).__name__](part)
        if isinstance(part, islpy.Map):
            source = domains.setdefault(str(part.get_space().domain().reset_user()), f"D{len(domains)}")
            part = part.flatten().set_tuple_name(_KINDS.in_, source).set_tuple_name(_KINDS.out, f"S{number}")
            part = _renamed(part, _KINDS.in_, _KINDS.out)
        elif isinstance(part, islpy.Set):
            part = _renamed(part if part.is_params() else part.flatten().set_tuple_name(f"S{number}"), _KINDS.set)
        else:
            part = _with_plain_domain(part, f"S{number}")
        head, _, body = str(part).partition("{")
        pieces.append(body.rpartition("}")[0].strip())
    return f"{head}{{ {'; '.join(filter(None, pieces))} }}"


def _with_plain_domain(function: Any, name: str) -> Any:
    points = islpy.Set.universe(function.get_domain_space())
    space = _renamed(points if points.is_params() else points.flatten().set_tuple_name(name), _KINDS.set).get_space()
    if isinstance(function, islpy.PwQPolynomial):
        return function.reset_domain_space(space)
    if isinstance(function, islpy.PwAff):  # as a quasi-polynomial, it could lose a floor inside a floor
        for i in range(space.dim(_KINDS.param)):
            function = function.set_dim_id(_KINDS.param, i, space.get_dim_id(_KINDS.param, i))
        if space.is_params():
            return function
        function = function.insert_dims(_KINDS.in_, 0, 0).set_tuple_id(_KINDS.in_, space.get_tuple_id(_KINDS.set))
        for i in range(space.dim(_KINDS.set)):
            function = function.set_dim_id(_KINDS.in_, i, space.get_dim_id(_KINDS.set, i))
        return function
    return function.reset_space(
        space.add_dims(_KINDS.out, 1) if space.is_params() else space.from_domain().add_dims(_KINDS.out, 1)
    )


def _renamed(part: Any, *kinds: Any) -> Any:
    places = [(kind, i) for kind in (_KINDS.param, *kinds) for i in range(part.dim(kind))]
    for place, name in zip(places, distinct([_plain(part.get_dim_name(*place)) for place in places], ()), strict=True):
        part = part.set_dim_name(*place, name)
    return part


def _plain(name: str | None) -> str | None:
    stem = re.sub(r"\W", "_", name or "", flags=re.ASCII)
    return (stem if is_name(stem.lower()) else f"_{stem}") if stem else None
