"""Steps evaluated at many points at once, and the finite sets of points that show all their values."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import combinations, product
from math import comb, lcm, prod
from operator import mul

from flint import fmpq, fmpz_mat

from qpgen.control import current
from qpgen.quasipoly.affine import Affine, Floor, Fract, Step, nested_atoms
from qpgen.quasipoly.conditions import Condition, Conditions
from qpgen.quasipoly.effort import spend
from qpgen.quasipoly.numbers import Number, floor_quotient
from qpgen.quasipoly.polynomial import Monomial, Polynomial, growth, in_fracts

_MOST_MINORS = 500  # cancelling more steps of real parameters, against a determinant for each; by judgement


class Samples:
    """Rational points, given by a value for each atom that is not a step. Every answer has an entry for each point."""

    def __init__(self, names: Sequence[str], points: Sequence[Sequence[Number]]) -> None:
        spend(len(points) * len(names) // 8)
        self.names, self.points = names, points
        self._columns = {name: [point[i] for point in points] for i, name in enumerate(names)}

    def atom(self, atom: str) -> list[Number]:
        for step in nested_atoms([atom], self._columns):
            assert isinstance(step, Step)
            spend(len(self.points) * (1 + isinstance(step, Fract)) // 2)
            tops, divisor = self.numerator(step.argument), step.argument.denominator
            if isinstance(step, Floor):
                self._columns[step] = [floor_quotient(top, divisor) for top in tops]
            else:
                unit = fmpq(1, divisor)
                self._columns[step] = [(top - floor_quotient(top, divisor) * divisor) * unit for top in tops]
        return self._columns[atom]

    def numerator(self, form: Affine) -> list[Number]:
        spend(2 + len(self.points) * len(form.terms) // 6)
        values = [form.constant] * len(self.points)
        for atom, a in form.terms.items():
            values = [value + a * x for value, x in zip(values, self.atom(atom), strict=True)]
        return values

    def monomial(self, monomial: Monomial) -> list[Number]:
        current().checkpoint()
        spend(5 + len(self.points) * sum(exponent for _, exponent in monomial) // 4)
        first, *others = [self.atom(x) for x, e in monomial for _ in range(e)] or [[1] * len(self.points)]
        for column in others:
            first = list(map(mul, first, column))
        return first

    def polynomial(self, polynomial: Polynomial) -> list[fmpq]:
        values = [fmpq(0)] * len(self.points)
        for monomial, c in polynomial.terms.items():
            spend(len(self.points) // 3)
            values = [value + c * x for value, x in zip(values, self.monomial(monomial), strict=True)]
        return values

    def meet(self, conditions: Iterable[Condition]) -> list[bool]:
        met = [True] * len(self.points)
        for form, relation in conditions:
            pairs = zip(met, self.numerator(form), strict=True)
            met = [so_far and (relation != ">" if x == 0 else x > 0 and relation != "=") for so_far, x in pairs]
        return met

    def where(self, conditions: Conditions) -> Samples:
        return Samples(self.names, [p for p, met in zip(self.points, self.meet(conditions), strict=True) if met])


def free_atoms(atoms: Iterable[str]) -> list[str]:
    """What the steps among the atoms are taken of, and the other atoms. All of these count as independent."""
    return sorted(atom for atom in nested_atoms(atoms) if not isinstance(atom, Step))


def atoms_of(conditions: Iterable[Condition]) -> list[str]:
    return [atom for condition in conditions for atom in condition.form.terms]


def periodic_conditions(conditions: Iterable[Condition]) -> Conditions:
    """The conditions on remainders alone, such as congruences."""
    stepped = (c for c in conditions if any(isinstance(atom, Floor) for atom in c.form.terms))
    return tuple(c for c in stepped if not any(map(growth, in_fracts(c.form).terms)))


def period_lattice(atoms: Iterable[str], names: Sequence[str]) -> list[list[int]]:
    """A triangular basis of the integer shifts that change no remainder of the steps among the atoms.

    The box under its diagonal holds one point of each class. For floor((n + m)/4) it is (1, 3), (0, 4): four points.
    """
    forms = [in_fracts(atom.argument) for atom in nested_atoms(atoms) if isinstance(atom, Step)]
    spend(50 + 30 * len(forms))
    modulus, size = lcm(*(form.denominator for form in forms)), len(names)
    slopes = sorted({tuple(f.terms.get(x, 0) * (modulus // f.denominator) % modulus for x in names) for f in forms})
    spend((size + min(len(slopes), size)) ** 4 // 300)  # measured; each quotient is a name here, so there can be many
    if len(slopes) > size:  # the same group of characters, from fewer generators
        slopes = fmpz_mat(slopes).hnf().tolist()[:size]
    rows = [[*(slope[i] for slope in slopes), *(int(i == j) for j in range(size))] for i in range(size)]
    rows += [[modulus * (i == j) for j in range(len(slopes) + size)] for i in range(len(slopes))]
    return [[int(a) for a in row[len(slopes) :]] for row in fmpz_mat(rows).hnf().tolist()[len(slopes) :]]


def integer_grid(atoms: Iterable[str], names: Sequence[str], most: int) -> Samples | None:
    """One integer point for each class of remainders, unless there are more than `most`."""
    sides = [row[i] for i, row in enumerate(period_lattice(atoms, names))]
    return Samples(names, list(product(*map(range, sides)))) if prod(sides) <= most else None


def real_grid(atoms: Sequence[str], names: Sequence[str], degree: int, most: int) -> Samples | None:
    """Points at which no polynomial of this degree in the fractional parts vanishes, unless it does everywhere.

    The jumps cut a period into polytopes whose vertices have the minors of the jumps' normals for denominators.
    A grid that is degree + dimension + 1 times finer has enough points inside every face to interpolate on it.
    """
    steps, size = [atom for atom in nested_atoms(atoms) if isinstance(atom, Step)], len(names)
    normals = {tuple(step.argument.terms.get(x, 0) for x in names) for step in steps}
    normals |= {tuple(int(i == j) for j in range(size)) for i in range(size)}
    if comb(len(normals), size) > _MOST_MINORS:
        return None
    spend(10 * comb(len(normals), size))
    minors = (int(fmpz_mat(rows).det()) for rows in combinations(normals, size))
    scale = lcm(*filter(None, minors)) * (degree + size + 1)
    sides = [row[i] * scale for i, row in enumerate(period_lattice(steps, names))]
    if prod(sides) > most:
        return None
    spend(prod(sides))
    return Samples(names, list(product(*([fmpq(k, scale) for k in range(side)] for side in sides))))


def plain_bounds(conditions: Conditions, name: str) -> tuple[int | None, int | None]:
    """The least and the greatest value of an integer that its constant bounds allow."""
    halves = [half.tightened().form for condition in conditions for half in condition.inequalities()]
    lows = [-form.constant for form in halves if form.terms == {name: 1}]
    return max(lows, default=None), min((form.constant for form in halves if form.terms == {name: -1}), default=None)


def finite_points(conditions: Conditions, name: str, most: int) -> Samples | None:
    """The integers that meet conditions on one name, if plain bounds leave at most `most` to try."""
    low, high = plain_bounds(conditions, name)
    if low is None or high is None or high - low >= most or free_atoms(atoms_of(conditions)) != [name]:
        return None
    return Samples([name], [(t,) for t in range(low, high + 1)]).where(conditions)
