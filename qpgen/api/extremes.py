"""The largest and the least value of a result, and where it is reached."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Unpack

from qpgen.control import Controls, controlled_call
from qpgen.errors import InputError
from qpgen.frontend.extremes.functions import Range, extreme_over, extreme_point, range_of
from qpgen.frontend.summation import from_piecewise
from qpgen.readers.notation import parse_piecewise
from qpgen.readers.objects import as_text
from qpgen.records.function import record_of
from qpgen.result import PiecewiseQuasiPolynomial


def maximum(
    f: object, over: Iterable[object] | None = None, where: object = None, **controls: Unpack[Controls]
) -> PiecewiseQuasiPolynomial:
    """The largest value of `f` over its domain coordinates, or over the parameters named in `over`.

    It ranges over f's domain, or else over the set `where`, and is 0 if there is no point. The outcome is exact unless
    its `approximation` says "upper bound".
    """
    with controlled_call("maximum", controls):
        return PiecewiseQuasiPolynomial(extreme_over(_range(f, over, where), 1))


def minimum(
    f: object, over: Iterable[object] | None = None, where: object = None, **controls: Unpack[Controls]
) -> PiecewiseQuasiPolynomial:
    """The least value of `f`, as for `maximum`. It is exact unless its `approximation` says "lower bound"."""
    with controlled_call("minimum", controls):
        return PiecewiseQuasiPolynomial(extreme_over(_range(f, over, where), -1))


def argmax(
    f: object, over: Iterable[object] | None = None, where: object = None, **controls: Unpack[Controls]
) -> dict[str, int] | None:
    """A point where a maximum without parameters is reached, or None if it ranges over no point."""
    with controlled_call("argmax", controls):
        return extreme_point(_range(f, over, where), 1)


def argmin(
    f: object, over: Iterable[object] | None = None, where: object = None, **controls: Unpack[Controls]
) -> dict[str, int] | None:
    """A point where a minimum without parameters is reached, or None if it ranges over no point."""
    with controlled_call("argmin", controls):
        return extreme_point(_range(f, over, where), -1)


def _range(f: object, over: Iterable[object] | None, where: object) -> Range:
    names = [over] if isinstance(over, str) or not isinstance(over, Iterable) else over
    chosen = None if over is None else tuple(dict.fromkeys(map(str, names)))
    if isinstance(f, PiecewiseQuasiPolynomial):
        return range_of(record_of(f), chosen, where)
    text = as_text(f, "quasi-polynomial")
    if re.search(r"\{[^:;]*->\s*\w*\s*\[[\w\s,]*\]\s*[:;}]", text):
        raise InputError("this is a map, which has no values; take the extreme of qpgen.count(map)")
    parsed, *others = parse_piecewise(text)
    if others:
        raise InputError("the pieces have different domain tuples, so they are not one function")
    return range_of(from_piecewise(parsed, text), chosen, where)
