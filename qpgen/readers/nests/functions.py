"""The functions that are known by their names, unless the code defines its own."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import reduce

from qpgen.readers.nests.arithmetic import Arithmetic, checked
from qpgen.readers.nests.values import Value, extreme, plus, scaled


def least(_: Arithmetic, *operands: Value) -> Value:
    return reduce(lambda x, y: checked(extreme(x, y, -1)), operands)


def greatest(_: Arithmetic, *operands: Value) -> Value:
    return reduce(lambda x, y: checked(extreme(x, y, 1)), operands)


def total(_: Arithmetic, *operands: Value) -> Value:
    return reduce(lambda x, y: checked(plus(x, y)), operands)


# A pattern for the name, the numbers of arguments, and the value.
_USUAL: list[tuple[str, range, Callable[..., Value]]] = [
    ("i?min|minimum", range(2, 100), least),
    ("i?max|maximum", range(2, 100), greatest),
    ("l{0,2}abs|absolute", range(1, 2), lambda _, x: extreme(x, scaled(x, -1), 1)),
    ("clamp|clip", range(3, 4), lambda at, x, low, high: least(at, greatest(at, x, low), high)),
    ("floord|floor_?div", range(2, 3), lambda at, x, y: at.rounded(x, y, 1)),
    ("ceild|cdiv|ceil_?div|div_?(ceil|up|round_?up)", range(2, 3), lambda at, x, y: at.rounded(x, y, -1)),
]


def usual_function(name: str, arity: int) -> Callable[..., Value] | None:
    """It takes an `Arithmetic`, and then the arguments."""
    return next((value for names, arities, value in _USUAL if arity in arities and re.fullmatch(names, name)), None)
