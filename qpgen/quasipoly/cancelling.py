"""Removes the steps that cancel, such as {n/3} + {(n + 1)/3} + {(n + 2)/3}, which is 1.

A coefficient is a combination of products of fractional parts. Their values at sample points show which products
depend on simpler ones, and each such relation is then proved on a full period. What remains is independent, so a
coefficient that is constant has no step left, and one that is zero is gone.
"""

from __future__ import annotations

import random
from collections.abc import Iterable, Sequence
from contextlib import suppress

from flint import fmpq, fmpq_mat, fmpz_mat

from qpgen.control import current
from qpgen.errors import LimitError
from qpgen.quasipoly.affine import Affine, Fract, Step, floor, is_opaque
from qpgen.quasipoly.conditions import Conditions
from qpgen.quasipoly.effort import spend
from qpgen.quasipoly.numbers import Number
from qpgen.quasipoly.periodic import coefficients, progression, waves_of
from qpgen.quasipoly.polynomial import Monomial, Polynomial, Ring, degree_of
from qpgen.quasipoly.samples import (
    Samples,
    atoms_of,
    free_atoms,
    integer_grid,
    period_lattice,
    periodic_conditions,
    real_grid,
)

# These trade shorter results for time, and were chosen by judgement. None bears on correctness.
_MOST_PRODUCTS, _FEW_PRODUCTS = 200, 30  # the columns of a dense matrix: for people, and while a kernel waits
_MOST_VALUES = 200_000  # for all the proofs of one polynomial
_MOST_CLASSES = 5000  # residue classes that are searched for those that meet the congruences
_ROUNDS = 4  # of guessing relations and refuting them
_SHORT_PERIOD = 64  # it is tried whole, without guessing
_MOST_FACTORED_ATOMS, _MOST_FACTORED_TERMS = 24, 2000  # FLINT cannot be interrupted


def canonical(polynomial: Polynomial, conditions: Conditions, integral: bool, thorough: bool = True) -> Polynomial:
    """The polynomial in fractional parts, without those that cancel where the conditions hold.

    Unless it is `thorough`, this looks only at a few steps with a short period.
    """
    fracts = polynomial.in_fracts()
    steps = [atom for atom in fracts.atoms() if isinstance(atom, Fract)]
    if not steps or any(isinstance(atom, Step) and is_opaque(atom) for atom in steps):
        return fracts
    names, periodic = free_atoms(steps), coefficients(fracts)
    conditions = periodic_conditions(conditions) if integral else ()
    conditions = tuple(c for c in conditions if not set(names).isdisjoint(free_atoms(c.form.terms)))
    relations = _relations(periodic.values(), [*steps, *atoms_of(conditions)], conditions, integral, thorough)
    parts = []
    for outer, coefficient in periodic.items():
        terms = coefficient.terms.items()
        ways = [Polynomial.sum(relations[m].scaled(c) if m in relations else Polynomial({m: c}) for m, c in terms)]
        if thorough and integral and len(names) == 1 and len(ways[0].terms) > 2:
            with suppress(LimitError):
                ways += _by_waves(coefficient, names[0], conditions, len(ways[0].terms))
            current().checkpoint()
        shortest = min([*ways, coefficient], key=lambda way: len(way.terms))
        parts.append(Polynomial({tuple(sorted(outer + m)): c for m, c in shortest.terms.items()}))
    return Polynomial.sum(parts)


def _by_waves(coefficient: Polynomial, name: str, conditions: Conditions, most: int) -> list[Polynomial]:
    """The coefficient as a sum of single steps, if that takes fewer than `most`."""
    stride, offset = progression(conditions, name)
    waves = waves_of(coefficient, name, stride, offset, longest=_SHORT_PERIOD + 4 * most * stride)
    if sum(table[k] != table[k - 1] for table in waves.coefficient(0) for k in range(len(table))) >= most:
        return []
    return [waves.polynomial(floor(Affine.of(name) / stride, True)).in_fracts()]


def _products(periodic: Iterable[Polynomial], most: int) -> list[Monomial]:
    """The monomials of as many coefficients as fit in `most`, with all their divisors, simplest first."""
    kept = set[Monomial]()
    for coefficient in sorted(periodic, key=lambda c: len(c.terms)):
        found, pending = set[Monomial](), list(coefficient.terms)
        while pending and len(kept) + len(found) <= most:
            spend(3)
            if (m := pending.pop()) not in kept and m not in found:
                found.add(m)
                pending += [tuple((x, e - (x == atom)) for x, e in m if (x, e) != (atom, 1)) for atom, _ in m]
        if len(kept) + len(found) > most:
            break
        kept |= found
    return sorted(kept, key=lambda m: (degree_of(m), sum(len(x) for x, _ in m), m))


def _relations(
    periodic: Iterable[Polynomial], atoms: list[str], conditions: Conditions, integral: bool, thorough: bool
) -> dict[Monomial, Polynomial]:
    """What some products equal, where they are combinations of simpler ones. A short period needs no sampling."""
    names = free_atoms(atoms)
    if integral and (grid := integer_grid(atoms, names, _SHORT_PERIOD * (4 if thorough else 1))):
        products = _products(periodic, _MOST_VALUES // len(grid.points) if thorough else _FEW_PRODUCTS)
        return _dependent(products, grid.where(conditions))
    if not thorough:
        return {}
    products = _products(periodic, _MOST_PRODUCTS)
    points, proved, allowance = _scattered(names, conditions, integral, 2 * len(products) + 40), {}, _MOST_VALUES
    for _ in range(_ROUNDS):
        refuting = []
        for monomial, value in _dependent([m for m in products if m not in proved], Samples(names, points)).items():
            difference = value - Polynomial({monomial: fmpq(1)})
            if (grid := _grid(difference, conditions, integral, allowance // len(difference.terms))) is None:
                continue
            allowance -= len(grid.points) * len(difference.terms)
            grid = grid.where(conditions)
            wrong = next((p for p, x in zip(grid.points, grid.polynomial(difference), strict=True) if x), None)
            if wrong is None:
                proved[monomial] = value
            else:
                known = dict(zip(grid.names, wrong, strict=True))
                refuting.append([known.get(name, other) for name, other in zip(names, points[0], strict=True)])
        if not refuting:
            break
        points += refuting
    return proved


def _grid(polynomial: Polynomial, conditions: Conditions, integral: bool, most: int) -> Samples | None:
    atoms = [*polynomial.atoms(), *atoms_of(conditions)]
    names = free_atoms(atoms)
    return integer_grid(atoms, names, most) if integral else real_grid(atoms, names, polynomial.degree(), most)


def _scattered(names: Sequence[str], conditions: Conditions, integral: bool, count: int) -> list[list[Number]]:
    """Points that meet the periodic conditions, the same on every run. Real ones often lie on jumps."""
    rng = random.Random(0)
    spend(count * (2 + len(names) ** 2) // 2)
    if not integral:
        scales = [rng.choice((1, 2, 6, 12, 60, 1009, 1009, 1009)) for _ in range(count)]
        return [[fmpq(rng.getrandbits(30), scale) for _ in names] for scale in scales]
    classes = integer_grid(atoms_of(conditions), names, _MOST_CLASSES)
    starts = (classes and classes.where(conditions).points) or [[0] * len(names)]
    shifts = period_lattice(atoms_of(conditions if classes else ()), names)
    points = [list(rng.choice(starts)) for _ in range(count)]
    for shift in shifts:
        steps = [rng.getrandbits(30) for _ in points]
        points = [[x + k * a for x, a in zip(p, shift, strict=True)] for p, k in zip(points, steps, strict=True)]
    return points


def _dependent(products: list[Monomial], samples: Samples) -> dict[Monomial, Polynomial]:
    """The relations that hold at these points."""
    if not (samples.points and products):
        return {}
    spend(len(products) * len(samples.points) * (50 + len(products)) // 250)
    # FLINT would clear the denominators of each point, and so make every entry as long as all of them together.
    columns = {m: fmpq_mat([samples.monomial(m)]).numer_denom() for m in products}
    echelon, divisor, rank = fmpz_mat([column.entries() for column, _ in columns.values()]).transpose().rref()
    pivots: list[Monomial] = []
    relations = {}
    for j, monomial in enumerate(products):
        if len(pivots) < rank and echelon[len(pivots), j]:
            pivots.append(monomial)
        else:
            scale = fmpq(1, divisor * columns[monomial][1])
            terms = {m: c * columns[m][1] * scale for i, m in enumerate(pivots) if (c := echelon[i, j])}
            relations[monomial] = Polynomial(terms)
    return relations


def factored(polynomial: Polynomial) -> tuple[fmpq, list[tuple[Polynomial, int]]]:
    """A number and powers of irreducible factors, with each atom taken for a variable. A large one stays whole."""
    atoms = polynomial.atoms()
    if len(atoms) > _MOST_FACTORED_ATOMS or len(polynomial.terms) > _MOST_FACTORED_TERMS or polynomial.degree() > 60:
        return fmpq(1), [(polynomial, 1)]
    current().checkpoint()
    spend(100 + 10 * len(polynomial.terms))
    ring = Ring(atoms)
    number, powers = ring.element(polynomial).factor()
    return number, [(ring.polynomial(factor), int(exponent)) for factor, exponent in powers]
