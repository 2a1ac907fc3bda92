"""The periodic coefficients of a step-polynomial as tables: their waves, their least period, and the periodic form."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, cycle
from math import gcd, lcm, prod
from operator import add

from flint import fmpq, fmpq_poly, fmpz

from qpgen.control import current
from qpgen.errors import InputError, LimitError
from qpgen.quasipoly.affine import Affine, Derived, Fract, Irrational, Step, nested_atoms
from qpgen.quasipoly.conditions import Conditions
from qpgen.quasipoly.effort import spend
from qpgen.quasipoly.numbers import decimal
from qpgen.quasipoly.periods import shift_period
from qpgen.quasipoly.polynomial import Monomial, Polynomial
from qpgen.quasipoly.printing import Periodic, Text, is_printable
from qpgen.quasipoly.samples import Samples, atoms_of, free_atoms, integer_grid, periodic_conditions
from qpgen.quasipoly.waves import Table, Waves

MOST_ENTRIES = 3_000_000
"""How many entries of tables may be computed for one coefficient: some seconds' worth, by judgement."""

_SHORT_PERIOD = 12  # one table of this length reads better than its waves; by judgement
_MOST_TERM_VALUES = 200_000  # the least period in several names, against a bound that comes at once; by judgement
_INDEX = "#index"


def coefficients(fracts: Polynomial) -> dict[Monomial, Polynomial]:
    """The periodic coefficient of each monomial in the parameters."""
    return fracts.collect(lambda atom: not isinstance(atom, Fract))


def refuse_derived(atoms: Iterable[str], what: str) -> None:
    for atom in nested_atoms(atoms):
        if isinstance(atom, Derived | Irrational):
            culprit = Text().atom(atom) if is_printable(atom) else "a quotient or an extreme"
            raise InputError(f"{what} needs a quasi-polynomial with rational steps, but this result holds {culprit}")


def check_entries(entries: int, period: int, most: int = MOST_ENTRIES) -> None:
    if entries > most:
        raise LimitError(
            f"a period of {decimal(period)} needs more than the limit of {most:,} table entries; "
            "evaluate or emit the result, or print it with floors"
        )


def waves_of(
    coefficient: Polynomial, name: str, stride: int = 1, offset: int = 0, mask: Sequence[bool] = (True,),
    longest: int = MOST_ENTRIES,
) -> Waves:  # fmt: skip
    """The waves in k of a polynomial in fractional parts of name = stride·k + offset, times mask[k mod its length].

    It refuses if a term has a period above `longest`.
    """
    periods = {atom: shift_period(list(nested_atoms([atom])), name) for atom in coefficient.atoms()}
    products: dict[int, dict[Monomial, fmpq]] = {}
    teeth: dict[tuple[int, int], dict[int, fmpq]] = {}
    for monomial, c in coefficient.terms.items():
        match monomial:
            case ((Fract(argument=form), 1),) if form.terms.keys() == {name}:
                weights = teeth.setdefault((form.denominator, form.terms[name]), {})
                weights[form.constant % form.denominator] = weights.get(form.constant % form.denominator, 0) + c
            case _:
                products.setdefault(lcm(*(periods[atom] for atom, _ in monomial)), {})[monomial] = c
    lengths = [lcm(q, len(mask)) for q in (*products, *(q for q, _ in teeth))]
    entries = sum(q * (len(m) + 1) for q, terms in products.items() for m in terms) + 8 * sum(lengths)
    check_entries(entries, longest_seen := max(lengths, default=1))
    check_entries(longest_seen, longest_seen, longest)
    spend(20 * len(periods) + 6 * sum(lengths))

    def tables() -> Iterator[list[fmpq]]:
        for q, terms in products.items():
            yield Samples([name], [(r,) for r in range(q)]).polynomial(Polynomial(terms))
        for (q, slope), weights in teeth.items():
            # Σ w_c·{(y + c)/q} rises by Σ w_c/q at each step of y, and drops by w_c where y + c reaches q.
            rise, start = sum(weights.values()) / q, sum(w * c for c, w in weights.items()) / q
            values = list(accumulate((rise - weights.get(q - y, 0) for y in range(1, q)), initial=start))
            yield [values[slope * r % q] for r in range(q)]

    totals: dict[int, fmpq_poly] = {}
    for table in tables():
        size = lcm(len(table) // gcd(len(table), stride), len(mask))
        row = [table[(stride * k + offset) % len(table)] if mask[k % len(mask)] else 0 for k in range(size)]
        totals[size] = totals.get(size, 0) + fmpq_poly(row)
    return Waves.sum(Waves.of_table(q, 0, row) for q, row in totals.items())


def all_waves(fracts: Polynomial, name: str, mask: Sequence[bool] = (True,)) -> Waves:
    """The waves of a polynomial in one name and its fractional parts."""
    found = {dict(m).get(name, 0): waves_of(c, name, mask=mask) for m, c in coefficients(fracts).items()}
    return Waves({(q, j): table for j, waves in found.items() for (q, _), table in waves.tables.items()})


def values_of(waves: Waves, degree: int, count: int) -> list[fmpq]:
    """The coefficient of this degree at 0, 1, ..., count - 1."""
    values = [fmpq(0)] * count
    for table in waves.coefficient(degree):
        current().checkpoint()
        values = list(map(add, values, cycle(table)))
    return values


def residues_met(conditions: Conditions, name: str) -> list[bool]:
    """For each residue, whether it meets these periodic conditions on one name."""
    q = shift_period(list(nested_atoms(atoms_of(conditions))), name)
    check_entries(8 * q, q)
    return Samples([name], [(r,) for r in range(q)]).meet(conditions)


def progression(conditions: Conditions, name: str) -> tuple[int, int]:
    """The largest stride, and the offset below it, such that the conditions make name = stride·k + offset."""
    own = tuple(c for c in periodic_conditions(conditions) if free_atoms(c.form.terms) == [name])
    met = residues_met(own, name)
    first, *others = [r for r, yes in enumerate(met) if yes] or [0]
    stride = gcd(len(met), *(r - first for r in others))
    return stride, first % stride


def period(fracts: Polynomial, integral: bool) -> int | None:
    """A q for which the coefficients are periodic modulo q·Z^n, or None if there is none to be seen."""
    if any(isinstance(atom, Derived) for atom in nested_atoms(fracts.atoms())):
        return None
    steps = list(nested_atoms(atom for atom in fracts.atoms() if isinstance(atom, Fract)))
    if any(isinstance(atom, Irrational) and atom.factor for atom in steps):
        return None
    names = [atom for atom in steps if type(atom) is str]
    least, periodic = lcm(*(shift_period(steps, name) for name in names)), coefficients(fracts).values()
    if not integral or least == 1:
        return least
    if len(names) == 1:
        try:
            return lcm(*(waves_of(c, names[0]).period for c in periodic))
        except LimitError:
            current().checkpoint()
            return least
    if (grid := integer_grid(steps, names, _MOST_TERM_VALUES // len(fracts.terms))) is None:
        return least
    values = list(map(grid.polynomial, periodic))

    def repeats(q: int) -> bool:
        shifts = ([(*p[:i], p[i] + q, *p[i + 1 :]) for p in grid.points] for i in range(len(names)))
        return all(list(map(Samples(names, points).polynomial, periodic)) == values for points in shifts)

    for prime, exponent in fmpz(least).factor():
        for _ in range(exponent):
            least //= int(prime) if repeats(least // int(prime)) else 1
    return least


def period_of_conditions(conditions: Conditions) -> int:
    """A common period of the congruences, and of the other conditions on remainders alone."""
    atoms = list(nested_atoms(atoms_of(periodic_conditions(conditions))))
    return lcm(*(shift_period(atoms, name) for name in free_atoms(atoms)))


def periodic_form(fracts: Polynomial, conditions: Conditions, whole: bool, longest: int = MOST_ENTRIES) -> Polynomial:
    """The polynomial with `Periodic` atoms for its fractional parts, right where the conditions hold.

    With `whole`, the tables hold integers. Steps of different forms give a product of tables, one for each form.
    """
    parts = []
    for outer, coefficient in coefficients(fracts).items():
        sums: dict[Affine, list[Polynomial]] = {}
        terms = []
        for monomial, c in coefficient.terms.items():
            factors = _by_index(monomial)
            if len(factors) == 1:
                ((index, steps),) = factors.items()
                sums.setdefault(index, []).append(steps.scaled(c))
            elif factors:
                tabled = (_tabled(p, index, conditions, whole, longest) for index, p in factors.items())
                terms.append(prod(tabled, start=Polynomial.number(c)))
        constant = coefficient.select(lambda monomial: not monomial)
        next(iter(sums.values()), terms).append(constant)
        terms += [_tabled(Polynomial.sum(group), index, conditions, whole, longest) for index, group in sums.items()]
        parts.append(Polynomial({tuple(sorted(outer + m)): c for m, c in Polynomial.sum(terms).terms.items()}))
    return Polynomial.sum(parts)


def least_entries(fracts: Polynomial) -> int:
    """About how many entries the periodic form has at the least: each table is as long as its largest denominator."""
    total = 0
    for coefficient in coefficients(fracts).values():
        tables: dict[object, int] = {}
        for monomial in coefficient.terms:
            steps = [(Affine(x.argument.terms), x.argument.denominator) for x, _ in monomial if isinstance(x, Step)]
            is_product = len(free_atoms(atom for atom, _ in monomial)) > 1 and len(dict(steps)) > 1
            for index, length in steps:
                key = (monomial, index) if is_product else frozenset(index.terms)
                tables[key] = max(tables.get(key, 0), length)
        total += sum(tables.values())
    return total


def _by_index(monomial: Monomial) -> dict[Affine, Polynomial]:
    """A product of fractional parts, as a factor for each integer form that it depends on."""
    powers: dict[Affine, list[tuple[str, int]]] = {}
    for atom, exponent in monomial:
        assert isinstance(atom, Step)
        if len(names := free_atoms([atom])) == 1:
            powers.setdefault(Affine.of(names[0]), []).append((atom, exponent))
        else:
            form = atom.argument
            step = Fract(Affine({_INDEX: 1}, form.constant, form.denominator))
            powers.setdefault(Affine(form.terms), []).append((step, exponent))
    return {index: Polynomial({tuple(sorted(steps)): fmpq(1)}) for index, steps in powers.items()}


def _tabled(steps: Polynomial, index: Affine, conditions: Conditions, whole: bool, longest: int) -> Polynomial:
    """The shortest of a few ways to share the waves out among tables. A short period has a single table."""
    if not steps.atoms():
        return steps
    (name,) = free_atoms(steps.atoms())
    stride, offset = progression(conditions, name)
    waves, index = waves_of(steps, name, stride, offset, longest=longest), (index - offset) / stride
    ways = [waves.coefficient(0, _SHORT_PERIOD)]
    if waves.period > _SHORT_PERIOD:
        alone = {q: Waves({(q, 0): table}).coefficient(0) for (q, _), table in waves.tables.items()}
        varying = Waves({key: table for key, table in waves.tables.items() if key[0] > 1})
        ways = ways if whole or len(ways[0]) == 1 else []
        ways += [alone.get(1, []) + varying.coefficient(0), [table for (table,) in alone.values()]]
    written = (Polynomial.sum(tabulated(table, index, whole) for table in way) for way in ways)
    return min(written, key=lambda polynomial: len(Text().polynomial(polynomial)))


def tabulated(table: Table, index: Affine, whole: bool) -> Polynomial:
    """table[index mod its length]. With `whole`, a factor is taken out that leaves coprime integers."""
    spend(10 + 3 * len(table))
    if table.count(table[0]) == len(table):
        return Polynomial.number(table[0])
    factor = fmpq(1)
    if whole:
        entries = fmpq_poly(list(table))
        factor = fmpq(entries.numer().content(), entries.denom()) * (1 if max(table) > 0 else -1)
    return Polynomial({((Periodic(tuple(entry / factor for entry in table), index), 1),): factor})
