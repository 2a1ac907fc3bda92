"""Derives the functions that number the points of a set in lexicographic order."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from qpgen.errors import InputError
from qpgen.frontend.calls import DerivingCall, set_sum
from qpgen.frontend.sizes.refusals import atoms_of, derived_atoms
from qpgen.frontend.sums.pieces import convex_pieces, sum_over_pieces
from qpgen.frontend.sums.shapes import Shapes
from qpgen.lazy import lazy
from qpgen.polyhedra.domain import blocks_of, conjoin, transform
from qpgen.quasipoly.affine import Affine, Substitution
from qpgen.quasipoly.conditions import Condition, Conditions, substituted
from qpgen.quasipoly.formula import Formula, total
from qpgen.quasipoly.polynomial import UNIT
from qpgen.records.function import Function
from qpgen.records.numbering import Numbering


def numbering(domain: object, assume: object, descending: Iterable[object] | None) -> Numbering:
    prefixes = _Prefixes(DerivingCall("count", domain, None, False, assume), descending)
    variables, directions = prefixes.variables, prefixes.directions
    before = tuple(prefixes.function(j + 1, prefixes.counted(j, bounded=True)) for j in range(len(variables)))
    member = prefixes.function(len(variables), prefixes.counted(len(variables), bounded=False))
    parts = (
        f.formula if direction > 0 else f.formula.substitute(Substitution({x: -Affine.of(x)}, True))
        for f, x, direction in zip(before, variables, directions, strict=True)
    )
    return Numbering(
        prefixes.size, variables, prefixes.function(len(variables), total(parts)), member, before, directions
    )


class _Prefixes:
    """Counts the points of a set whose first coordinates are given."""

    def __init__(self, request: DerivingCall, descending: Iterable[object] | None) -> None:
        if len(blocks := blocks_of(request.domain)) != 1:
            raise InputError("a ranking needs one tuple space; points of different tuples have no common order")
        (block,), params = blocks, request.domain.params
        self.variables, self._atoms = tuple(block.spelling(params).values()), block.variables
        names = [descending] if isinstance(descending, str) else descending
        down = [self.variables[i] for i in block.descending] if names is None else list(map(str, names))
        if unknown := [name for name in down if name not in self.variables]:
            raise InputError(f"'{unknown[0]}' cannot count down; the variables are ({', '.join(self.variables)})")
        self.directions = tuple(-1 if name in down else 1 for name in self.variables)
        self._params, self._assumed, self._logic = params, request.assumed, block.logic
        self._has_sizes = bool(derived_atoms(atoms_of(block.logic)))
        self._shapes: Shapes = {}
        self.size = request.result(self.counted(0, bounded=False), denominator=1)

    def function(self, known: int, formula: Formula) -> Function:
        return replace(self.size, params=self.size.params + self.variables[:known], formula=formula, coordinates=())

    def counted(self, known: int, bounded: bool) -> Formula:
        """The points with these first coordinates; if `bounded`, only those whose next one comes before a given one."""
        names = Substitution(dict(zip(self._atoms[:known], map(Affine.of, self.variables), strict=False)), False)
        bound: Conditions = ()
        if bounded:
            room = Affine.of(self.variables[known]) - Affine.of(self._atoms[known]) * self.directions[known]
            bound = (Condition.of(room, ">"),)
        params, spelling = self._params + self.variables, dict(zip(self._atoms, self.variables, strict=True))
        logic = conjoin([transform(self._logic, lambda condition: condition.map(names)), *bound])

        def by_slices() -> Formula:
            slices = [kept for piece in self._pieces if (kept := substituted(piece, names)) is not None]
            return sum_over_pieces(slices, self._atoms[known:], UNIT, True, bound + self._assumed)

        usual = None if self._has_sizes else by_slices
        return set_sum(logic, params, self._atoms[known:], UNIT, True, self._assumed, spelling, usual, self._shapes)

    @lazy
    def _pieces(self) -> list[Conditions]:
        """All counts share them."""
        return convex_pieces(self._logic, self._params, self._atoms, True)
