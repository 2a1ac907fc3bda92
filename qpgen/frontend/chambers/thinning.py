"""Takes floors out of a cell, quickly, for programs that hand it to isl.

isl finds an affine hull over all the floors of a piece whenever it adds or restricts one. Its time grows about as the
fourth power of their number: milliseconds for 7, seconds for 30 and hours for 400. So floors that the cell decides are
replaced, and a long table is cut by residues. Where n mod 10 = 3, for example, the 100 floors floor((n + k)/100) take
only 10 different values.
"""

from __future__ import annotations

from collections import Counter
from math import gcd, lcm

from qpgen.control import current
from qpgen.frontend.chambers.simplifying import plain_if_possible
from qpgen.frontend.chambers.unnesting import unnested
from qpgen.frontend.chambers.vanishing import restricted
from qpgen.quasipoly.affine import Affine, Floor, floor
from qpgen.quasipoly.conditions import Condition
from qpgen.quasipoly.formula import Cell
from qpgen.quasipoly.intervals import Intervals
from qpgen.quasipoly.polynomial import Polynomial
from qpgen.records.function import Function

_HARMLESS = 2  # so few floors cost isl less than it takes to look for their bounds; by judgement
_FEW_FLOORS = 7  # isl reads this many in a millisecond or so, which is less than it takes to ask about them; measured
_PAIR = 0.15  # isl compares every two pieces, in this many of those milliseconds; measured
_HOPELESS = 3_600_000  # those milliseconds; where isl would take an hour anyway, residues only lengthen the text
_MOST_RESIDUES = 240  # more pieces take isl seconds to compare


def thinned(cell: Cell, function: Function) -> list[Cell]:
    """Disjoint cells with the same function on the integer points of this one. None is empty, or plainly 0.

    No value holds a floor inside a floor. That step comes last, since shortening a value can nest its floors.
    """
    parts = _with_fewer_floors(cell, function)
    return [Cell(where, p) for tests, value in parts for where, (p,) in unnested(tests, [value], function) if p]


def _with_fewer_floors(cell: Cell, function: Function) -> list[Cell]:
    conditions, polynomial = cell.conditions, cell.polynomial.in_floors()
    if len(floors := _floors(polynomial)) > _HARMLESS:
        polynomial = polynomial.replace(Intervals(function.assumed + conditions).fixed(floors).get)
    if len(floors) > _FEW_FLOORS and len(floors := _floors(polynomial)) > _FEW_FLOORS:
        inside = function.region().meet(*conditions)
        other = plain_if_possible(polynomial, inside)
        if len(others := _floors(other := restricted(other, inside))) < len(floors):
            polynomial, floors = other, others
        if floors and (residues := _by_residue(polynomial, floors)):
            return [Cell((*conditions, test), part) for test, part in residues if part and inside.meet(test)]
    return [Cell(conditions, polynomial)] if polynomial else []


def _floors(polynomial: Polynomial) -> list[Floor]:
    return [atom for atom in polynomial.atoms() if type(atom) is Floor]


def _by_residue(polynomial: Polynomial, floors: list[Floor]) -> list[tuple[Condition, Polynomial]]:
    """The polynomial on each residue class of the form that most floors divide, if isl reads that sooner."""
    ((index, _),) = Counter(Affine(atom.argument.terms) for atom in floors).most_common(1)
    table = [atom for atom in floors if atom.argument.terms == index.terms]
    divisors = Counter(atom.argument.denominator for atom in table)

    def reading_time(modulus: int) -> float:
        left = sum(min(count, d // gcd(d, modulus)) for d, count in divisors.items() if modulus % d)
        return modulus * ((len(floors) - len(table) + left) / _FEW_FLOORS) ** 4 + modulus**2 * _PAIR

    period = lcm(*divisors)
    modulus = min((m for m in range(1, _MOST_RESIDUES + 1) if period % m == 0), key=reading_time)
    if 4 * reading_time(modulus) > reading_time(1):  # one piece is worth a longer wait
        return []
    if reading_time(modulus) > _HOPELESS:
        return []
    parts, remainder = [], index - floor(index / modulus, True) * modulus
    for residue in range(modulus):
        current().checkpoint()
        images: dict[str, Affine] = {atom: _rounded(atom.argument, modulus, residue) for atom in table}
        parts.append((Condition.of(remainder - residue, "="), polynomial.replace(images.get)))
    return parts


def _rounded(argument: Affine, modulus: int, residue: int) -> Affine:
    """floor((y + k)/d) where y mod m is known. So is (y + k) mod gcd(d, m), and taking that away changes nothing."""
    common = gcd(argument.denominator, modulus)
    lowered = (argument.numerator - (residue + argument.constant) % common) / argument.denominator
    return lowered if common == argument.denominator else floor(lowered, True)
