"""Derives the functions that number the points of a set in lexicographic order."""

from __future__ import annotations

from dataclasses import replace
from functools import cache

from qpgen.control import inherited
from qpgen.errors import InputError
from qpgen.frontend.derive import convex_pieces, sum_over_pieces
from qpgen.frontend.requests import Request
from qpgen.polyhedra import isl
from qpgen.polyhedra.domain import And, blocks_of, disjoin
from qpgen.quasipoly.affine import Affine, Substitution
from qpgen.quasipoly.conditions import Condition, Conditions, substituted
from qpgen.quasipoly.formula import Formula, guarded, total
from qpgen.quasipoly.polynomial import UNIT
from qpgen.records.function import Function
from qpgen.records.numbering import Level, Numbering


def numbering(domain: object, assume: object) -> Numbering:
    prefixes = _Prefixes(Request("count", domain, None, False, assume))
    dimension = len(prefixes.variables)
    before = [prefixes.function(j + 1, prefixes.counted(j, bounded=True)) for j in range(dimension)]
    member = prefixes.function(dimension, prefixes.counted(dimension, bounded=False))
    position = prefixes.function(dimension, total(function.formula for function in before))
    levels = cache(lambda: [prefixes.level(j, function) for j, function in enumerate(before)])
    return Numbering(prefixes.size, prefixes.variables, position, member, levels)


class _Prefixes:
    """Counts the points of a set whose first coordinates are given."""

    def __init__(self, request: Request) -> None:
        if len(blocks := blocks_of(request.domain)) != 1:
            raise InputError("a ranking needs one tuple space; points of different tuples have no common order")
        (block,), params = blocks, request.domain.params
        self.variables, self._atoms = tuple(block.spelling(params).values()), block.variables
        self._pieces, self._assumed = convex_pieces(block.logic, params, self._atoms, True), request.assumed
        self.size = request.result(self.counted(0, bounded=False), denominator=1)

    def function(self, known: int, formula: Formula) -> Function:
        return replace(self.size, params=self.size.params + self.variables[:known], formula=formula, coordinates=())

    def _slices(self, known: int) -> list[Conditions]:
        """The pieces, with the first coordinates as parameters."""
        names = Substitution(dict(zip(self._atoms[:known], map(Affine.of, self.variables), strict=False)), False)
        return [kept for piece in self._pieces if (kept := substituted(piece, names)) is not None]

    def counted(self, known: int, bounded: bool) -> Formula:
        """The points with these first coordinates; if `bounded`, only those whose next one is below a given value."""
        context = self._assumed
        if bounded:
            context = Condition.of(Affine.of(self.variables[known]) - Affine.of(self._atoms[known]), ">"), *context
        return sum_over_pieces(self._slices(known), self._atoms[known:], UNIT, True, context)

    def level(self, known: int, before: Function) -> Level:
        logic = And((disjoin([And(piece) for piece in self._slices(known)]), *self._assumed))
        with inherited(self.size.limits):
            ends = (isl.extreme(end, logic, before.params[:-1], self._atoms[known:]) for end in ("min", "max"))
            formulas = (total(guarded(*piece) for piece in end).substitute(Substitution({}, True)) for end in ends)
            least, greatest = (self.function(known, formula) for formula in formulas)
        return Level(least, greatest, before)
