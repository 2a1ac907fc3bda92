"""Turns what callers pass as a domain or an assumption into text, and reads it."""

from __future__ import annotations

import os
import re
from functools import reduce
from typing import Any

import islpy

from qpgen.errors import InputError
from qpgen.polyhedra.domain import Domain, distinct
from qpgen.quasipoly.numbers import SympyExpr
from qpgen.readers.notation import parse_domain
from qpgen.readers.tokens import is_name


def as_text(source: object, what: str) -> str:
    """Text as it is, or an islpy object printed. Printing keeps derivation clear of the caller's isl context."""
    if isinstance(source, str):
        return source
    if not type(source).__module__.startswith("islpy"):
        hint = "; qpgen.read opens files" * isinstance(source, os.PathLike)
        raise InputError(f"the {what} must be isl text or an islpy object, not {type(source).__name__}{hint}")
    return str(source)


def constraint_text(source: SympyExpr) -> str:
    """Like `as_text`, for SymPy's relations and their conjunctions too."""
    if getattr(source, "is_Relational", False):
        return f"{source.lhs} {source.rel_op} {source.rhs}"
    if type(source).__name__ == "And":
        return " and ".join(map(constraint_text, source.args))
    return as_text(source, "assumption")


def as_domain(source: object) -> Domain:
    if isinstance(source, Domain):
        return source
    try:
        return parse_domain(as_text(source, "domain"))
    except InputError:
        if not isinstance(source, _SETS + _MAPS):
            raise
    return parse_domain(str(_with_plain_names(source)))


_SETS = islpy.BasicSet, islpy.Set, islpy.UnionSet
_MAPS = islpy.BasicMap, islpy.Map, islpy.UnionMap


def _with_plain_names(source: Any) -> Any:
    """isl prints any identifier as it is, such as LLVM's `for.body` and `%n`, though no reader can take it back."""
    is_map, parts = isinstance(source, _MAPS), list[Any]()
    union = islpy.UnionMap if is_map else islpy.UnionSet
    whole = source if isinstance(source, union) else (union.from_map if is_map else union.from_set)(source)
    (whole.foreach_map if is_map else whole.foreach_set)(parts.append)
    domains, renamed = dict[str, str](), []
    for number, part in enumerate(parts):
        if is_map:
            tuple_name = domains.setdefault(str(part.get_space().domain().reset_user()), f"D{len(domains)}")
            part = part.flatten().set_tuple_name(islpy.dim_type.in_, tuple_name)
            part = part.set_tuple_name(islpy.dim_type.out, f"S{number}")
        else:
            part = part.flatten().set_tuple_name(f"S{number}")
        kinds = [islpy.dim_type.param, *[islpy.dim_type.in_] * is_map, islpy.dim_type.out]
        places = [(kind, i) for kind in kinds for i in range(part.dim(kind))]
        names = distinct([_plain(part.get_dim_name(*place)) for place in places], ())
        for place, name in zip(places, names, strict=True):
            part = part.set_dim_name(*place, name)
        renamed.append((union.from_map if is_map else union.from_set)(part))
    return reduce(union.union, renamed) if renamed else source


def _plain(name: str | None) -> str | None:
    stem = re.sub(r"\W", "_", name or "", flags=re.ASCII)
    return (stem if is_name(stem.lower()) else f"_{stem}") if stem else None
