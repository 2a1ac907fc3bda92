"""Whether two functions are the same. A yes has a proof, and a no has a point at which they differ."""

from __future__ import annotations

import random
from collections.abc import Iterator

from flint import fmpq

from qpgen.control import current, inherited
from qpgen.errors import LimitError
from qpgen.frontend.chambers.expansion import expand_into_cells
from qpgen.frontend.chambers.vanishing import differs_at, remainder, vanishes
from qpgen.polyhedra.regions import Region, Space
from qpgen.quasipoly.affine import Affine, Floor, Point, is_opaque
from qpgen.quasipoly.cancelling import canonical
from qpgen.quasipoly.conditions import Condition
from qpgen.quasipoly.formula import Cell
from qpgen.quasipoly.numbers import sign
from qpgen.quasipoly.polynomial import Polynomial
from qpgen.quasipoly.samples import atoms_of
from qpgen.records.algebra import combined, constant
from qpgen.records.function import Function
from qpgen.records.storage import encode

_MOST_SLICES = 4096  # thicker cells decided against seconds; by judgement
_PROBES, _MOST_JUMPS = 24, 40  # tries at a quick difference before a proof; by judgement


def equal(left: Function, right: Function) -> bool:
    difference = combined("+", left, combined("*", constant(-1), right))
    with inherited(difference.limits):
        if left.formula is right.formula:
            return True
        if _differs_nearby(difference):
            return False
        if encode(left) == encode(right):
            return True
        verdicts = set()
        for cell in expand_into_cells(difference.formula, difference.region()):
            verdicts.add(_is_zero(cell, difference))
            if False in verdicts:
                return False
    if None in verdicts:
        raise LimitError(
            f"the results agree wherever they were compared, but no proof was found within the limit of "
            f"{_MOST_SLICES:,} slices; fix some parameters with subs"
        )
    return True


def _number(rng: random.Random, integral: bool) -> int | fmpq:
    whole = rng.randint(-(reach := rng.choice((3, 30, 3000))), reach)
    return whole if integral else fmpq(whole, rng.choice((1, 2, 7)))


def _differs_nearby(function: Function) -> bool:
    """Most functions that are not zero show it at once, and then their chambers need not be listed."""
    rng = random.Random(0)
    for _ in range(_PROBES):
        current().checkpoint()
        point = Point({name: abs(_number(rng, not function.real)) for name in function.params})
        if all(c.holds(point) for c in function.assumed) and sign(function.formula.evaluate(point)):
            return True
    return False


def _is_zero(cell: Cell, function: Function) -> bool | None:
    conditions, polynomial = cell.conditions + function.assumed, cell.polynomial.in_floors()
    space = Space([*function.params, *polynomial.atoms(), *atoms_of(conditions)], not function.real)
    if not (region := space.everything.meet(*conditions)):
        return True
    if any(differs_at(polynomial, region, part.sample()) for part in _probes(polynomial, region, function.params)):
        return False
    if not canonical(polynomial, conditions, not function.real).gathered():
        return True
    return vanishes(polynomial, region, _MOST_SLICES)


def _probes(polynomial: Polynomial, region: Region, names: tuple[str, ...]) -> Iterator[Region]:
    """Parts of the region that lie scattered, and on either side of its floors' jumps."""
    rng = random.Random(0)
    floors = [x for x in polynomial.atoms() if isinstance(x, Floor) and not is_opaque(x)][:_MOST_JUMPS]
    jumps = [region.meet(Condition.of(remainder(x) - r, "=")) for x in floors for r in (0, x.argument.denominator - 1)]
    for part in filter(None, [region] * _PROBES + jumps):
        for name in rng.sample(names, len(names)):
            shift = Affine.of(name) - Affine.number(part.sample()[name] + _number(rng, region.space.integral))
            cuts = Condition.of(shift, "="), Condition.of(shift), Condition.of(-shift)
            part = next(filter(None, map(part.meet, cuts)))
        yield part
