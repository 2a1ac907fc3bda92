"""Fixed points, at which every name has a scattered value and every other atom its true one.

Most conditions that the reduction asks about can hold. One probe that meets them shows it, and saves a search.
"""

from __future__ import annotations

import random
from collections.abc import Iterable
from functools import lru_cache

from qpgen.quasipoly.affine import Affine, Compound, Floor, Point, nested_atoms
from qpgen.quasipoly.conditions import Condition
from qpgen.quasipoly.derived import Extreme, Quotient, Times, linear
from qpgen.quasipoly.facts import factorings

_COUNT = 192  # more probes save more searches, and cost more for each new condition
_REMEMBERED = 1024  # atoms and conditions: memory against evaluating again; by judgement
EVERY_PROBE = (1 << _COUNT) - 1


def probes_meeting(conditions: Iterable[Condition], among: int) -> int:
    """Sets of probes are bit masks."""
    for condition in conditions:
        if among:
            among &= _probes_of(condition)
    return among


@lru_cache(maxsize=_REMEMBERED)
def _probes_of(condition: Condition) -> int:
    for atom in nested_atoms(condition.form.terms):  # inner ones first, so that deep atoms need no recursion
        _of_atom(atom)
    values, least = _of_form(condition.form), int(condition.relation == ">")
    if condition.relation == "=":
        return int("".join(["0" if value else "1" for value in values]), 2)
    return int("".join(["0" if value < least else "1" for value in values]), 2)


def _of_form(form: Affine) -> list[int]:
    """The numerator."""
    values = [form.constant] * _COUNT
    for atom, a in form.terms.items():
        values = [value + a * x for value, x in zip(values, _of_atom(atom), strict=True)]
    return values


@lru_cache(maxsize=_REMEMBERED)
def _of_atom(atom: str) -> list[int]:
    if not isinstance(atom, Compound):
        draw = random.Random(atom).getrandbits
        return [draw(1 + draw(3) % 7) * (1 if draw(3) else -1) for _ in range(_COUNT)]
    if isinstance(atom, Floor):
        return [value // atom.argument.denominator for value in _of_form(atom.argument)]
    if isinstance(atom, Times):
        return [x * y for x, y in zip(*map(_of_form, factorings(atom)[0]), strict=True)]
    if isinstance(atom, Quotient | Extreme):
        columns = zip(*(_of_form(linear(operand)) for operand in atom.operands), strict=True)
        if isinstance(atom, Extreme):
            return [max(column) if atom.direction > 0 else min(column) for column in columns]
        return [top // bottom if bottom > 0 else 0 for top, bottom in columns]
    columns = zip(*map(_of_atom, atom.inner), strict=True)
    return [int(Point(zip(atom.inner, column, strict=True))[atom]) for column in columns]
