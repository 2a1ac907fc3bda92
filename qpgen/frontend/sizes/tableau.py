"""A simplex tableau for small systems of integer inequalities that grow one row at a time.

The reduction asks thousands of questions that differ by one inequality. isl starts each from nothing, whereas here a
question is a shallow copy and a pivot or two.

Each inequality has a slack, an integer that is at least 0. The tableau writes every atom and slack in some *columns*,
and its point is where all columns are 0. After x - 1 >= 0 (slack 0) and 2y - x >= 0 (slack 1), it has x = 1 + s0 and
y = (1 + s0 + s1)/2. As y is whole, s0 + s1 >= 1: that is Gomory's cut, and it moves the point to x = 2, y = 1.
"""

from __future__ import annotations

from math import gcd
from typing import TypeAlias

from qpgen.control import current
from qpgen.quasipoly.affine import Affine

_Column: TypeAlias = str | int
"""A slack's number, or the name of a free integer. Only the rows of atoms hold free ones, with whole coefficients."""
_Row: TypeAlias = tuple[dict[_Column, int], int, int]
"""(Σ coefficient · column + constant) / denominator."""


class Tableau:
    __slots__ = ("_atoms", "_count", "_slacks")

    def __init__(self) -> None:
        self._atoms: dict[_Column, _Row] = {}
        self._slacks: dict[_Column, _Row] = {}
        self._count = 0

    def copy(self) -> Tableau:
        other = Tableau()
        other._atoms, other._slacks, other._count = self._atoms.copy(), self._slacks.copy(), self._count
        return other

    def add(self, form: Affine) -> bool:
        """Require form >= 0, for a form with whole coefficients. After False, there is no point and no further use."""
        row = self._in_columns(form)
        while len(free := [x for x in row[0] if type(x) is not int]) > 1:
            # Euclid's algorithm, by changes of the free columns that keep the lattice, leaves one of them in the row.
            terms = row[0]
            least = min(free, key=lambda x: abs(terms[x]))
            image = {x: k for x in free if x != least and (k := -(terms[x] // terms[least]))} | {least: 1}, 0, 1
            self._replace(least, image)
            row = _substituted(row, least, image)
        slack, self._count = self._count, self._count + 1
        if free:
            self._replace(free[0], _solved(row, free[0], slack))
            return True
        return self._require(slack, row)

    def fractional(self) -> bool:
        return any(row[2] != 1 and row[1] % row[2] for row in self._atoms.values())

    def cut(self) -> bool:
        """Cut off a fractional point, and no integer one. False if nothing is left."""
        terms, constant, d = min((row for row in self._atoms.values() if row[1] % row[2]), key=lambda row: row[2])
        slack, self._count = self._count, self._count + 1
        return self._require(slack, ({x: a % d for x, a in terms.items() if a % d}, -(-constant % d), d))

    def point(self) -> dict[str, int]:
        """The values of the atoms so far, rounded down."""
        return {atom: row[1] // row[2] for atom, row in self._atoms.items()}  # type: ignore[misc]

    def _in_columns(self, form: Affine) -> _Row:
        terms: dict[_Column, int] = {}
        constant, denominator = form.constant, 1
        for atom, a in form.terms.items():
            inner, offset, d = self._atoms.get(atom) or self._atoms.setdefault(atom, ({atom: 1}, 0, 1))
            if d != 1 and (growth := d // gcd(d, denominator)) != 1:
                terms = {x: b * growth for x, b in terms.items()}
                constant, denominator = constant * growth, denominator * growth
            a *= denominator // d
            constant += a * offset
            for x, b in inner.items():
                terms[x] = terms.get(x, 0) + a * b
        return {x: b for x, b in terms.items() if b}, constant, denominator

    def _require(self, slack: _Column, row: _Row) -> bool:
        """Pivot until no slack is negative. Taking the least row and column each time (Bland's rule) cannot cycle."""
        slacks = self._slacks
        while row[1] < 0:
            if not (rising := [x for x, a in row[0].items() if a > 0]):
                return False
            column = min(rising)
            self._replace(column, image := _solved(row, column, slack))
            slacks[column] = image
            if not (negative := [x for x, other in slacks.items() if other[1] < 0]):
                return True
            row = slacks.pop(slack := min(negative))
        if min(row[0].values(), default=0) < 0:  # otherwise the columns' own signs imply it
            slacks[slack] = row
        return True

    def _replace(self, column: _Column, image: _Row) -> None:
        current().checkpoint(10 + (len(self._atoms) + len(self._slacks)) * (2 + len(image[0]) // 4))
        for rows in (self._atoms, self._slacks):
            for name, row in rows.items():
                if column in row[0]:
                    rows[name] = _substituted(row, column, image)


def _solved(row: _Row, column: _Column, slack: _Column) -> _Row:
    """The column, from slack = row."""
    terms, constant, denominator = row
    sign = 1 if terms[column] > 0 else -1
    image = {x: -a * sign for x, a in terms.items() if x != column}
    image[slack] = denominator * sign
    return image, -constant * sign, terms[column] * sign


def _substituted(row: _Row, column: _Column, image: _Row) -> _Row:
    inner, offset, d = image
    terms = row[0].copy() if d == 1 else {x: a * d for x, a in row[0].items()}
    factor = terms.pop(column) // d
    for x, a in inner.items():
        if total := terms.get(x, 0) + factor * a:
            terms[x] = total
        else:
            del terms[x]
    constant, denominator = row[1] * d + factor * offset, row[2] * d
    if denominator != 1 and (common := gcd(denominator, constant, *terms.values())) != 1:
        return {x: a // common for x, a in terms.items()}, constant // common, denominator // common
    return terms, constant, denominator
