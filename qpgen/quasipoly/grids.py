"""Proves that a step-polynomial is zero by trying every class of remainders, many at once.

In fractional parts, it is a polynomial in the unbounded names. Each coefficient depends only on their remainders and on
the names that are bounded, so a finite grid shows all its values. For example, n·(floor(n/2) + floor((n + 1)/2) - n)
is n·(1/2 - {n/2} - {(n + 1)/2}), and that coefficient is 0 for n = 0 and n = 1.

With denominators cleared, the values are integers below a known bound. They are computed in machine words modulo 2^64
and modulo enough primes that only 0 is left.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import count
from math import prod
from typing import Any, TypeAlias

from flint import fmpq, fmpz

from qpgen.control import current
from qpgen.lazy import LazyLibrary
from qpgen.quasipoly.affine import Affine, Floor, Fract, Step, nested_atoms
from qpgen.quasipoly.conditions import Conditions
from qpgen.quasipoly.effort import spend
from qpgen.quasipoly.intervals import Intervals
from qpgen.quasipoly.numbers import common_denominator
from qpgen.quasipoly.polynomial import Monomial, Polynomial
from qpgen.quasipoly.samples import atoms_of, free_atoms, period_lattice, periodic_conditions

numpy = LazyLibrary("numpy")

Column: TypeAlias = Any
"""An array with an entry for each point."""

# By judgement:
_LONGEST_RANGE = 1024  # a name with more values counts as unbounded
_MOST_VALUES = 200_000_000  # of terms; about a second
_CHUNK = 4096  # points whose columns stay in the processor's cache

_WORD = 2**64


def is_zero_on_grid(polynomial: Polynomial, conditions: Conditions) -> bool:
    """True if it is 0 at all the integer points that meet the conditions. False says nothing."""
    intervals, names = Intervals(conditions), free_atoms(polynomial.atoms())
    ends = ((name, *intervals.of(name)) for name in names)
    bounded = {x: range(a, b + 1) for x, a, b in ends if a is not None and b is not None and b - a < _LONGEST_RANGE}
    known = (c for c in conditions if set(names).issuperset(free_atoms(c.form.terms)))
    tests = tuple(c for c in known if periodic_conditions([c]) or bounded.keys() >= set(free_atoms(c.form.terms)))
    free = [name for name in names if name not in bounded]
    lattice = period_lattice([*polynomial.atoms(), *atoms_of(tests)], free) if free else []
    ranges = bounded | {name: range(row[i]) for i, (name, row) in enumerate(zip(free, lattice, strict=True))}
    if (size := prod(side.stop - side.start for side in ranges.values())) * len(polynomial.terms) > _MOST_VALUES:
        return False
    fracts = polynomial.in_fracts()
    steps = [x for x in nested_atoms([*fracts.atoms(), *atoms_of(tests)]) if isinstance(x, Step)]
    largest = {name: max(abs(side.start), abs(side.stop)) for name, side in ranges.items()}
    for step in steps:
        if max(top := _largest(step.argument, largest), step.argument.denominator) >= _WORD // 2:
            return False
        largest[step] = top // step.argument.denominator + 1 if type(step) is Floor else step.argument.denominator
    if any(_largest(form, largest) >= _WORD // 2 for form, _ in tests):
        return False
    coefficients = [_in_remainders(c) for c in fracts.collect(free.__contains__).values()]
    bounds = [sum(abs(c) * prod(largest[x] ** e for x, e in m) for m, c in terms.items()) for terms in coefficients]
    for start in range(0, size, _CHUNK):
        current().checkpoint()
        columns, met = _columns(ranges, steps, tests, range(start, min(start + _CHUNK, size)))
        for terms, bound in zip(coefficients, bounds, strict=True):
            if any((_values(terms, columns, modulus, len(met)) * met).any() for modulus in _moduli(bound)):
                return False
    return True


def _largest(form: Affine, largest: Mapping[str, int]) -> int:
    return abs(form.constant) + sum(abs(a) * largest[atom] for atom, a in form.terms.items())


def _in_remainders(polynomial: Polynomial) -> dict[Monomial, int]:
    """A multiple with integer coefficients, in which {y/d} stands for y mod d."""
    terms = {
        monomial: c * fmpq(1, prod(x.argument.denominator**e for x, e in monomial if isinstance(x, Fract)))
        for monomial, c in polynomial.terms.items()
    }
    denominator = common_denominator(terms.values())
    return {monomial: int(c * denominator) for monomial, c in sorted(terms.items())}


def _moduli(bound: int) -> Iterator[int]:
    """Their product passes the bound. Two residues of a prime have a product that fits in a word."""
    yield (reached := _WORD)
    for candidate in count(2**31 - 1, -2):
        if reached > bound:
            return
        if fmpz(candidate).is_prime():
            yield candidate
            reached *= candidate


def _columns(
    ranges: Mapping[str, range], steps: list[Step], tests: Conditions, points: range
) -> tuple[dict[str, Column], Column]:
    """The value of each atom at these points of the grid, and whether they pass the tests."""
    spend((len(ranges) + len(steps) + len(tests)) * (10 + len(points) // 100))
    columns, rest = {}, numpy.arange(points.start, points.stop, dtype=numpy.int64)
    for name, side in ranges.items():
        rest, digit = numpy.divmod(rest, len(side))
        columns[name] = digit + side.start

    def numerator(form: Affine) -> Column:
        return sum((a * columns[atom] for atom, a in form.terms.items()), 0 * rest + form.constant)

    for step in steps:
        columns[step] = numpy.divmod(numerator(step.argument), step.argument.denominator)[type(step) is Fract]
    met = numpy.ones(len(points), bool)
    for form, relation in tests:
        met &= numerator(form) == 0 if relation == "=" else numerator(form) >= (relation == ">")
    return columns, met


def _values(terms: Mapping[Monomial, int], columns: Mapping[str, Column], modulus: int, size: int) -> Column:
    """Sorted terms share their first factors with those before them, so these products are kept on a stack."""
    spend(len(terms) * (8 + size // (700 if modulus == _WORD else 150)))

    def reduced(column: Column) -> Column:
        return column if modulus == _WORD else column % modulus  # unsigned words wrap

    total = numpy.zeros(size, numpy.uint64)
    atoms = {atom for monomial in terms for atom, _ in monomial}
    words = {atom: reduced(columns[atom]).view(numpy.uint64) for atom in atoms}
    path, products = list[str](), [total + numpy.uint64(1)]
    for monomial, c in terms.items():
        factors = [atom for atom, exponent in monomial for _ in range(exponent)]
        while path != factors[: len(path)]:
            del path[-1], products[-1]
        for atom in factors[len(path) :]:
            path.append(atom)
            products.append(reduced(products[-1] * words[atom]))
        total = reduced(total + products[-1] * numpy.uint64(c % modulus))
    return total
