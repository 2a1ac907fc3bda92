"""Cuts a cell into parts whose values hold no floor inside a floor, since isl's quasi-polynomials get those wrong.

isl drops all but the first floor inside a floor: it reads floor((floor(n/2) + 2·floor(n/5))/7) without the
floor(n/5). And when it sorts a polynomial's floors, as it does wherever a domain has an equality, the outer ones go on
referring to the old positions. Neither can happen to plain floors, and isl's sets have neither fault.

There are three ways to cut. For F = floor((m + y)/5) with y = 2·floor(n/d):

- By an inner floor's remainder. Where n mod d = r, y is (2n - 2r)/d. These d parts serve all floors around floor(n/d).
- By the lag of the inner sum behind a plain floor. y is floor(2n/d) - k with k = 0 or 1, and so F is
  floor((m + 2n/d - k)/5). These parts, however large d is, serve all floors around y.
- By the lag of the outer floor. F is floor((m + 2n/d)/5) - k with k = 0 or 1. These parts, however large d and the
  factor 2 are, serve F alone.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from flint import fmpq

from qpgen.control import current, inherited
from qpgen.errors import LimitError
from qpgen.polyhedra.regions import Region
from qpgen.quasipoly.affine import Affine, Floor, Substitution, floor, nested_atoms
from qpgen.quasipoly.conditions import Condition, Conditions
from qpgen.quasipoly.polynomial import Polynomial
from qpgen.records.function import Function

_MOST_PARTS = 2_000  # of one cell; isl compares every two pieces, and takes minutes for more

_Part = tuple[Conditions, list[Polynomial]]
_Images = dict[str, Affine]
_Cut = Iterator[tuple[Conditions, _Images]]
"""Disjoint cases that cover all integer points, each with the forms that some floors equal there."""


def unnested(conditions: Conditions, values: list[Polynomial], function: Function) -> list[_Part]:
    """Disjoint parts of the cell, each with the same values in plain floors."""
    if not any(type(x) is Floor and x.depth > 1 for p in values for monomial in p.terms for x, _ in monomial):
        return [(conditions, values)]
    with inherited(function.limits):
        done, pending = list[_Part](), [(conditions, values, function.region().meet(*conditions))]
        while pending:
            conditions, values, inside = pending.pop()
            if not (outer := _twice_rounded(values)):
                done.append((conditions, values))
                continue
            cases = list(_possible(_best_cut(outer), inside, _MOST_PARTS - len(done) - len(pending)))
            for tests, images, part in reversed(cases):
                substitution = Substitution(images, True)
                needed = tests if len(cases) > 1 else ()
                pending.append((conditions + needed, [p.substitute(substitution) for p in values], part))
        return done


def _twice_rounded(values: list[Polynomial]) -> list[Floor]:
    """The floors around plain floors. Deeper ones become such in turn; what holds other atoms never reaches isl."""
    floors = [x for x in nested_atoms(x for p in values for x in p.atoms()) if type(x) is Floor and x.depth == 2]
    return [x for x in floors if all(type(y) in (str, Floor) for y in nested_atoms([x]))]


def _inner(form: Affine) -> list[Floor]:
    return [atom for atom in form.terms if type(atom) is Floor]


def _best_cut(outer: list[Floor]) -> _Cut:
    """The cut that doubles the parts least often for each floor that it serves. Remainders give the plainest tests."""
    shares, tables = dict[Floor, fmpq](), dict[Affine, list[Floor]]()
    for atom in outer:
        inner = _inner(atom.argument)
        shares |= {x: shares.get(x, 0) + fmpq(1, len(inner)) for x in inner}
        tables.setdefault(Affine({x: atom.argument.terms[x] for x in inner}), []).append(atom)
    cuts = [(x.argument.denominator, share, partial(_by_remainder, x)) for x, share in shares.items()]
    cuts += [(_most_lag(y) + 1, fmpq(len(table)), partial(_by_inner_lag, y, table)) for y, table in tables.items()]
    cuts += [(_most_lag(x.argument) + 1, fmpq(1), partial(_by_outer_lag, x)) for x in outer]
    return min(cuts, key=lambda cut: (cut[0] > _MOST_PARTS, (cut[0] - 1).bit_length() / cut[1]))[2]()


def _by_remainder(inner: Floor) -> _Cut:
    top, divisor = inner.argument.numerator, inner.argument.denominator
    for remainder in range(divisor):
        test = Condition.of(top - Affine.of(inner) * divisor - remainder, "=")
        yield (test,), {inner: (top - remainder) / divisor}


def _by_inner_lag(inner: Affine, table: list[Floor]) -> _Cut:
    for tests, form in _lags(inner):
        yield tests, {x: floor(x.argument + (form - inner) / x.argument.denominator, True) for x in table}


def _by_outer_lag(outer: Floor) -> _Cut:
    for tests, form in _lags(outer.argument):
        yield tests, {outer: floor(form, True)}


def _most_lag(form: Affine) -> int:
    """A floor with the divisor d is at most 1 - 1/d below its argument. An integer form lags by no part of 1."""
    spread = sum((abs(form.terms[x]) * (1 - fmpq(1, x.argument.denominator)) for x in _inner(form)), fmpq(0))
    return int(spread.floor() if form.denominator == 1 else (spread / form.denominator).ceil())


def _lags(form: Affine) -> Iterator[tuple[Conditions, Affine]]:
    """Cases, each with a form that holds no floor and that rounds down to the same integer there as this one."""
    bounds: _Images = {
        x: x.argument if form.terms[x] > 0 else (x.argument.numerator + 1) / x.argument.denominator - 1
        for x in _inner(form)
    }
    highest, most = form.replace(bounds.get), _most_lag(form)
    for lag in range(most + 1):
        excess = form.numerator - floor(highest - lag, True) * form.denominator
        sides = [excess] * (lag < most) + [-excess + (form.denominator - 1)] * (lag > 0)
        yield tuple(Condition.of(side).tightened() for side in sides), highest - lag


def _possible(cut: _Cut, inside: Region, room: int) -> Iterator[tuple[Conditions, _Images, Region]]:
    for tests, images in cut:
        current().checkpoint()
        if part := inside.meet(*tests):
            if (room := room - 1) < 0:
                raise LimitError(
                    "isl computes wrongly with floors inside floors, and writing this result without them takes more "
                    f"than the limit of {_MOST_PARTS:,} pieces; evaluate or emit it, or fix some of its parameters"
                )
            yield tests, images, part
