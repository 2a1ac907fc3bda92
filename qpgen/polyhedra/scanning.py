"""What isl tells about scanning one variable of a set: its bounds, its stride, and its least value above another.

The answers only make loops faster, so each question has a fixed allowance of operations, and None means that it ran
out.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, TypeAlias

import islpy

from qpgen.polyhedra.domain import Logic, conjoin
from qpgen.polyhedra.isl import context, within_operations
from qpgen.polyhedra.isl_notation import Isl, from_neutral_names, read_conditions, read_form, set_text, with_opaque
from qpgen.quasipoly.affine import Affine, floor
from qpgen.quasipoly.conditions import Conditions, substituted

Cases: TypeAlias = list[tuple[Conditions, Affine]]
"""A function that has the value of the first case whose conditions hold."""

_MOST_OPERATIONS = 400_000  # a few tenths of a second; loop nests take under a tenth of that
_MOST_CASES = 48  # more make code that is longer and no faster than unranking


class Outline(NamedTuple):
    conditions: Conditions
    """They hold at every point."""
    stride: int
    offset: Affine
    """The variable is this modulo the stride."""


def outline(logic: Logic, params: Sequence[str], variable: str) -> Outline | None:
    params = with_opaque(logic, params)
    found = within_operations(_MOST_OPERATIONS, partial(_outline, set_text(logic, params, [variable])))
    if found is None:
        return None
    naming = from_neutral_names(params, [variable])
    return Outline(substituted(found.conditions, naming) or (), found.stride, floor(naming(found.offset), True))


def _read(text: str) -> Isl:
    return islpy.Set.read_from_str(context(), text).detect_equalities().compute_divs().coalesce()


def _outline(text: str) -> Outline:
    if (points := _read(text)).is_empty():
        return Outline((), 1, Affine({}))
    pieces, info = points.get_basic_sets(), points.get_stride_info(0)
    conditions = read_conditions(points.remove_divs().simple_hull()) + (
        () if pieces[1:] else read_conditions(pieces[0])
    )
    stride = info.get_stride().to_python()
    return Outline(conditions, stride, read_form(info.get_offset()) if stride > 1 else Affine({}))


def least(logic: Logic, params: Sequence[str], variable: str, given: Logic, hidden: Sequence[str] = ()) -> Cases | None:
    """The least value of the variable, where it has one. That is right for parameters with which `given` can hold."""
    params = with_opaque(conjoin([logic, given]), params)
    texts = set_text(logic, params, [variable]), set_text(given, params, hidden)
    found = within_operations(_MOST_OPERATIONS, partial(_least, *texts))
    if found is None or len(found) > _MOST_CASES:
        return None
    naming = from_neutral_names(params, ())
    return [(kept, naming(value)) for where, value in found if (kept := substituted(where, naming)) is not None]


def _least(text: str, given: str) -> Cases:
    known = _read(given).params()
    function = _read(text).intersect_params(known).dim_min(0).coalesce().gist_params(known)
    return [
        (read_conditions(piece), read_form(value))
        for where, value in function.get_pieces()
        for piece in where.compute_divs().coalesce().get_basic_sets()
    ]
