"""A quasi-polynomial in one integer as a sum of waves, after Sylvester.

The wave of period q is the part whose coefficients are combinations of the powers of primitive q-th roots of unity.
That makes the waves unique, and their tables stay small where the common period is huge. For example,
floor(t/2) + 1 has the wave t/2 + 3/4 of period 1, and the wave [1/4, -1/4] of period 2.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import accumulate, zip_longest
from math import comb, factorial, lcm, prod
from operator import mul
from typing import TypeAlias

from flint import fmpq, fmpq_mat, fmpq_poly, fmpz, fmpz_mat, fmpz_poly

from qpgen.control import current
from qpgen.quasipoly.affine import Affine, Point, Step, floor, nested_atoms
from qpgen.quasipoly.effort import spend
from qpgen.quasipoly.formula import ConeSum, Leaf, atoms_in, expanded_size
from qpgen.quasipoly.periods import shift_period
from qpgen.quasipoly.polynomial import NOTHING, Polynomial, in_fracts
from qpgen.quasipoly.samples import Samples

Table: TypeAlias = tuple[fmpq, ...]
"""A periodic number: its values at 0, 1, ..., up to its period."""

_Cone: TypeAlias = tuple[fmpq_poly, Affine, fmpq]
"""A polynomial in a form, and how fast that form grows."""

_T = fmpq_poly([0, 1])
_LONG_PERIOD = 2  # residues for each coefficient, from which matrices repay setting them up; by judgement
_ENTRIES_AT_ONCE = 100_000  # fewer products of matrices, against memory; by judgement
_FEW_TERMS = 400  # so few are multiplied out as quickly; by judgement
_MOST_EFFORT = 2_000_000  # some seconds; by judgement


@dataclass(frozen=True)
class Waves:
    tables: dict[tuple[int, int], fmpq_poly]
    """For a period q and a degree j, the coefficient of t^j in that wave, as Σ (its value at r)·x^r. None is zero."""

    @staticmethod
    def of(leaves: Iterable[Leaf], name: str) -> Waves:
        """The sum of leaves that depend on this name alone. Nothing is multiplied out; `wave_effort` is the cost."""
        points = cache(lambda r: Point({name: r}))

        @cache
        def slope(form: Affine) -> fmpq:
            unrounded = in_fracts(form)
            return fmpq(unrounded.terms.get(name, 0), unrounded.denominator)

        def line(form: Affine, rate: fmpq, r: int) -> fmpq_poly:
            """What the form equals throughout the class of r."""
            return fmpq_poly([points(r).value(form) - rate * r, rate])

        classes: dict[int, list[fmpq_poly]] = {}
        floors: dict[tuple[int, int], dict[int, fmpq_poly]] = {}
        cones: dict[int, list[_Cone]] = {}
        for q, outer, factors in _terms(leaves, name):
            current().checkpoint()
            if (argument := _lone_floor(factors)) is not None:
                alike = floors.setdefault((argument.terms[name], argument.denominator), {})
                alike[argument.constant] = alike.get(argument.constant, 0) + outer
                continue
            if len(factors) == 1 and outer == 1 and q >= _LONG_PERIOD * factors[0][0].length():
                cones.setdefault(q, []).append((*factors[0], slope(factors[0][1])))
                continue
            spend(8 * q * (1 + len(factors)))
            row = classes[q] = classes.get(q) or [fmpq_poly()] * q
            rated = [(polynomial, form, slope(form)) for polynomial, form in factors]
            for r in range(q):
                row[r] = row[r] + prod((p(line(form, rate, r)) for p, form, rate in rated), start=outer)
        parts = (_of_floors(*key, alike) for key, alike in floors.items())
        by_period = (_of_cones(alike, name, q) for q, alike in cones.items())
        return Waves.sum([*map(Waves.of_constituents, classes.values()), *parts, *by_period])

    @staticmethod
    def of_constituents(constituents: Sequence[fmpq_poly]) -> Waves:
        spend(len(constituents) * (2 + max(p.degree() for p in constituents)))
        by_degree = enumerate(zip_longest(*(p.coeffs() for p in constituents), fillvalue=0))
        return Waves.sum(Waves.of_table(len(constituents), j, fmpq_poly(list(values))) for j, values in by_degree)

    @staticmethod
    def of_table(q: int, degree: int, table: fmpq_poly) -> Waves:
        """Averaging a table over the classes modulo d leaves the waves whose periods divide d.

        Taking away from that its own average modulo d/p, for each prime p of d, leaves the wave of period d.
        """
        primes, averages, found = [int(p) for p, _ in fmpz(q).factor()], {q: table}, {}
        for d in reversed(divisors(q)):
            current().checkpoint()
            if d < q:
                p = next(p for p in primes if q % (d * p) == 0)
                averages[d] = _average(averages[d * p], d, p)
            wave = averages[d]
            for p in (p for p in primes if d % p == 0):
                wave = wave and wave - _repeated(_average(wave, d // p, p), d // p, d)
            if wave:
                found[d, degree] = wave
        return Waves(found)

    @staticmethod
    def of_series(numerator: fmpq_poly, exponents: Sequence[int]) -> Waves:
        """The coefficient of z^t in numerator / Π (1 - z^e), for every t above the degree of that fraction.

        The partial fraction over a power of the cyclotomic polynomial Φ_d is the series of the wave of period d.
        """
        orders = Counter(d for e in exponents for d in divisors(e))
        powers = {d: fmpq_poly(fmpz_poly.cyclotomic(d)) ** order for d, order in orders.items()}
        denominator = prod((1 - _T**e for e in exponents), start=fmpq_poly([1]))
        waves = []
        for d, power in powers.items():
            current().checkpoint()
            order, inverse = orders[d], (denominator // power % power).xgcd(power)[1]
            top = (numerator % power * inverse % power) * ((1 - _T**d) ** order // power)
            # z^i / (1 - z^d)^order has the coefficient C((t - i)/d + order - 1, order - 1) in the class of i.
            choose = prod((_T + k for k in range(1, order)), start=fmpq_poly([1], factorial(order - 1)))
            row = [fmpq_poly()] * d
            for i, c in enumerate(top.coeffs()):
                row[i % d] = row[i % d] + choose(fmpq_poly([-i, 1], d)) * c
            waves.append(Waves.of_constituents(row))
        return Waves.sum(waves)

    @staticmethod
    def sum(parts: Iterable[Waves]) -> Waves:
        total: dict[tuple[int, int], fmpq_poly] = {}
        for part in parts:
            for key, table in part.tables.items():
                total[key] = total[key] + table if key in total else table
        return Waves({key: total[key] for key in sorted(total) if total[key]})

    @property
    def period(self) -> int:
        """The least period."""
        return lcm(*(q for q, _ in self.tables))

    @property
    def degree(self) -> int:
        return max((j for _, j in self.tables), default=-1)

    def constituent(self, residue: int) -> fmpq_poly:
        """The polynomial that gives the values in the class of this residue."""
        return sum((table[residue % q] * _T**j for (q, j), table in self.tables.items()), fmpq_poly())

    def coefficient(self, degree: int, most: int = 1) -> list[Table]:
        """Periodic numbers that add up to the coefficient of t^degree.

        Waves share a table where one's period divides another's, or where the common period is at most `most`.
        """
        merged: dict[int, fmpq_poly] = {}
        for q in sorted((q for q, j in self.tables if j == degree), reverse=True):
            host = min((p for p in merged if lcm(p, q) <= max(p, most)), key=lambda p: lcm(p, q) - p, default=q)
            common = lcm(host, q)
            spend(20 + 2 * common)
            table = _repeated(merged.pop(host, fmpq_poly()), host, common) + _repeated(
                self.tables[q, degree], q, common
            )
            merged[common] = merged.get(common, 0) + table
        return [tuple(table[r] for r in range(q)) for q, table in sorted(merged.items())]

    def polynomial(self, form: Affine) -> Polynomial:
        """The function of an integer form, as a polynomial whose coefficients are linear in floors."""
        total, t = NOTHING, Polynomial.of(form)
        for degree in reversed(range(self.degree + 1)):
            total = total * t + Polynomial.sum(periodic_number(table, form) for table in self.coefficient(degree))
        return total


def _average(table: fmpq_poly, period: int, copies: int) -> fmpq_poly:
    """Over the classes modulo `period`, of a table that is `copies` times as long."""
    for half in (period << k for k in reversed(range((copies - 1).bit_length()))):
        table = table.truncate(half) + table.right_shift(half)
    return table / copies


def _of_floors(a: int, divisor: int, factors: dict[int, fmpq_poly]) -> Waves:
    """Σ factors[k]·floor((a·t + k)/divisor), in one pass: as u rises by 1, so do the remainders, or they wrap."""
    spend(5 * divisor)
    whole, wrapping = sum(factors.values()), [fmpq_poly()] * divisor
    for k, factor in factors.items():
        wrapping[-k % divisor] = wrapping[-k % divisor] + factor * divisor
    start = sum(factor * (k % divisor - k) for k, factor in factors.items())
    excess = [*accumulate((whole - drop for drop in wrapping[1:]), initial=start)]
    line = whole * fmpq_poly([0, a])
    return Waves.of_constituents([(line - excess[a * r % divisor]) / divisor for r in range(divisor)])


def _of_cones(cones: Sequence[_Cone], name: str, q: int) -> Waves:
    """All residues at once, since composing polynomials for each one takes ten times as long.

    On the class of r, a form is (a·t + c_r)/d. So each coefficient in t is linear in the powers of the integer c_r,
    and a product of matrices adds up many cones.
    """
    samples, size = Samples([name], [(r,) for r in range(q)]), max(p.length() for p, _, _ in cones)
    total, step = fmpq_mat(size, q), _ENTRIES_AT_ONCE // (q * size) + 1
    for start in range(0, len(cones), step):
        weights: list[list[fmpq]] = []
        powers: list[list[fmpz]] = []
        for p, form, rate in cones[start : start + step]:
            current().checkpoint()
            spend(size * (size + q // 2))
            d = lcm(form.denominator, int(rate.q))
            a, scale, scaled = int(rate * d), d // form.denominator, p(_T / d)
            offsets = [fmpz(top * scale - a * r) for r, top in enumerate(samples.numerator(form))]
            for e in range(size):
                weights.append([scaled[j + e] * (comb(j + e, j) * a**j) for j in range(size)])
                powers.append(list(map(mul, powers[-1], offsets)) if e else [fmpz(1)] * q)
        total += fmpq_mat(weights).transpose() * fmpz_mat(powers)
    return Waves.sum(Waves.of_table(q, j, fmpq_poly(row)) for j, row in enumerate(total.tolist()))


def _lone_floor(factors: list[tuple[fmpq_poly, Affine]]) -> Affine | None:
    """The argument, if the factors are just one floor with no other inside."""
    if len(factors) == 1 and factors[0][0] == _T and len(factors[0][1].terms) == 1:
        (atom,) = factors[0][1].terms
        if isinstance(atom, Step) and atom.depth == 1 and factors[0][1] == Affine.of(atom):
            return atom.argument
    return None


def periodic_number(table: Table, form: Affine) -> Polynomial:
    """table[y mod q] in floors: floor((y + k)/q) rises where y = -k (mod q), by as much as the table does there."""
    q = len(table)
    spend(15 * q)
    jumps = ((k, table[-k] - table[-k - 1]) for k in range(q))
    steps = (Polynomial.of(floor((form + k) / q, True)).scaled(jump) for k, jump in jumps if jump)
    return Polynomial.sum([Polynomial.number(table[0]), *steps])


def only_name(leaves: Iterable[Leaf]) -> str | None:
    """The one name that the leaves are built from, if there is just one and nothing but steps of it."""
    atoms = [x for x in nested_atoms(x for leaf in leaves for x in atoms_in(leaf)) if not isinstance(x, Step)]
    return atoms[0] if len(atoms) == 1 and type(atoms[0]) is str else None


def name_for_waves(leaves: Sequence[Leaf]) -> str | None:
    """The only name, if cones with floors would be long to multiply out and their waves are within reach."""
    size = sum(expanded_size(leaf) for leaf in leaves if isinstance(leaf, ConeSum))
    name = only_name(leaves) if size > _FEW_TERMS else None
    return name if name and wave_effort(leaves, name) <= min(20 * size, _MOST_EFFORT) else None


def wave_effort(leaves: Iterable[Leaf], name: str) -> int:
    """How many small polynomials `Waves.of` would compute; each takes a few microseconds."""
    effort, tables = 0, set[tuple[int, int]]()
    for q, _, factors in _terms(leaves, name):
        if (argument := _lone_floor(factors)) is None:
            effort += q * max(len(factors), 1)
        else:
            effort += 3
            tables.add((argument.terms[name], argument.denominator))
    return effort + sum(divisor for _, divisor in tables)


def _terms(leaves: Iterable[Leaf], name: str) -> Iterator[tuple[int, fmpq_poly, list[tuple[fmpq_poly, Affine]]]]:
    """Each term as a period, a polynomial in the name, and factors that are polynomials in one form each."""
    period = cache(lambda atom: shift_period(list(nested_atoms([atom])), name))
    for leaf in leaves:
        spend(15 * len(leaf.terms))
        if isinstance(leaf, ConeSum):
            yield from ((lcm(*map(period, form.terms)), fmpq_poly([1]), [(p, form)]) for p, form in leaf.terms)
            continue
        for steps, rest in leaf.in_floors().collect(lambda atom: atom != name).items():
            outer = sum((c * _T ** dict(monomial).get(name, 0) for monomial, c in rest.terms.items()), fmpq_poly())
            yield lcm(*(period(atom) for atom, _ in steps)), outer, [(_T**e, Affine.of(atom)) for atom, e in steps]


def divisors(number: int) -> list[int]:
    return [d for d in range(1, number + 1) if number % d == 0]


def _repeated(table: fmpq_poly, period: int, length: int) -> fmpq_poly:
    while period < length:
        table, period = table + table.left_shift(period), 2 * period
    return table.truncate(length)
