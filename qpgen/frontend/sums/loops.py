"""The loop route: runs through a set's points in arrays, for each residue of its parameters.

It takes any logic, floors, products and quantifiers included, if the variables have bounds and each parameter acts
periodically or has bounds too. Rows gain one variable at a time, and are dropped as soon as a constraint can tell.

For { [b] : exists l : 0 <= l < 4 and b = (l·s) mod 4 }, s has the period 4. The 16 rows (s, l) each gain one b. The
distinct pairs (s, b) number [1, 4, 2, 4], and that table is the count.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial, reduce
from math import inf, prod
from typing import Any, NamedTuple, TypeAlias

from flint import fmpq

from qpgen.control import current
from qpgen.frontend.sums import clauses
from qpgen.frontend.sums.clauses import UNBOUNDED, Ranges, conjuncts, enclosed
from qpgen.frontend.sums.routes.race import Route, Withdrawal, attempts, repriced
from qpgen.lazy import LazyLibrary
from qpgen.polyhedra.domain import And, Exists, Logic, Not, Or, conditions_of, free_names
from qpgen.quasipoly.affine import Affine, Floor, nested_atoms
from qpgen.quasipoly.conditions import Condition, Conditions
from qpgen.quasipoly.derived import Extreme, Quotient, Times
from qpgen.quasipoly.formula import Formula, product, total
from qpgen.quasipoly.numbers import common_denominator
from qpgen.quasipoly.polynomial import UNIT, Polynomial
from qpgen.quasipoly.waves import periodic_number

np = LazyLibrary("numpy")
Array: TypeAlias = Any

_WORD = 1 << 62
_CHUNK = 1 << 15  # rows at once: NumPy's overhead against the processor's cache; by judgement
_ROWS_PER_UNIT = 150  # measured: what one operation on arrays does in a microsecond
_FORESEEN = 4  # the operations charged for a row that is only expected; well below the truth, as estimates scatter
_START_PRICE = 50_000  # about what importing NumPy takes; it is always charged, so that results are reproducible
_ENTRY_PRICE = 150  # of a table's entry: its floor, now and in all that is made from the formula; by judgement
_MOST_KEPT = 1_000_000  # distinct points of a projection, against memory; by judgement
_OWNER = "#owner"
"""The column that says which entry of the table a row counts for, or which outer row it is a witness for."""


class _Rows(dict[str, Array]):
    """A column for each name. That of any other atom is computed when first asked for."""

    def __init__(self, columns: dict[str, Array]) -> None:
        super().__init__(columns)
        self.names, self.size, self._largest = list(columns), len(columns[_OWNER]), dict[str, int]()

    def __missing__(self, atom: str) -> Array:
        if isinstance(atom, Floor):
            column = self.numerator(atom.argument) // _fitting(atom.argument.denominator)
        elif isinstance(atom, Times):
            column = self.value(atom.operands[0])
        elif isinstance(atom, Quotient):
            top, bottom = map(self.value, atom.operands)
            column = top // np.maximum(bottom, 1) * (bottom > 0)
        elif isinstance(atom, Extreme):
            column = reduce(np.maximum if atom.direction > 0 else np.minimum, map(self.value, atom.operands))
        else:
            raise Withdrawal
        self[atom] = column
        return column

    def largest(self, atom: str) -> int:
        if atom not in self._largest:
            self._largest[atom] = int(abs(self[atom]).max(initial=1))
        return self._largest[atom]

    def _charge(self, operations: int) -> None:
        current().checkpoint(operations * (3 + self.size // _ROWS_PER_UNIT))

    def numerator(self, form: Affine) -> Array:
        _fitting(abs(form.constant) + sum([abs(a) * self.largest(x) for x, a in form.terms.items()]))
        self._charge(len(form.terms) + 1)
        return sum([self[x] * a for x, a in form.terms.items()], np.full(self.size, form.constant, np.int64))

    def value(self, polynomial: Polynomial, exact: bool = False) -> Array:
        """For integer coefficients. If `exact`, the values are Python's integers."""
        terms, kind = [(int(c), m) for m, c in polynomial.terms.items()], object if exact else np.int64
        if not exact:
            _fitting(sum([abs(c) * prod([self.largest(x) ** e for x, e in m]) for c, m in terms]))
        self._charge(sum([len(m) + 1 for _, m in terms]) * (20 if exact else 1))
        powers = (prod([self[x].astype(kind) ** e for x, e in m], start=c) for c, m in terms)
        return sum(powers, np.zeros(self.size, kind))

    def picked(self, index: Array, **more: Array) -> _Rows:
        self._charge(len(self.names))
        return _Rows({name: self[name][index] for name in self.names} | more)

    def holds(self, logic: Logic, known: Ranges) -> Array:
        match logic:
            case And(parts) | Or(parts):
                combine, start = (np.logical_and, True) if isinstance(logic, And) else (np.logical_or, False)
                return reduce(combine, (self.holds(part, known) for part in parts), np.full(self.size, start))
            case Not(part):
                return ~self.holds(part, known)
            case Exists(names, part):
                outer = {x: self[x] for x in self.names if x not in names}
                known = clauses.ranges(conjuncts(part), {x: ends for x, ends in known.items() if x not in names})
                found, first = np.full(self.size, False), _Rows(outer | {_OWNER: np.arange(self.size)})
                for rows in _run(first, _nest(conjuncts(part), names, known), known):
                    found[rows[_OWNER]] = True
                return found
        return self.numerator(logic.form) == 0 if logic.relation == "=" else self.numerator(logic.form) >= 0


def _fitting(magnitude: int) -> int:
    if magnitude >= _WORD:
        raise Withdrawal
    return magnitude


class _Loop(NamedTuple):
    tests: list[Logic]
    """What can be tested before the loop starts."""
    variable: str | None = None
    """None for the body of the innermost loop."""
    bounds: Sequence[tuple[int, Affine]] = ()
    """a and r for a·x + r >= 0, where r is in the outer variables."""


def _nest(parts: Sequence[Logic], variables: Sequence[str], known: Ranges) -> list[_Loop]:
    """Loops in an order that gives each its bounds, and that puts short ones outside."""
    loops, left, pending = list[_Loop](), list(variables), [(part, free_names(part)) for part in parts]
    while True:
        tests = [part for part, names in pending if names.isdisjoint(left)]
        pending = [(part, names) for part, names in pending if not names.isdisjoint(left)]
        if not left:
            return [*loops, _Loop(tests)]
        conditions = [part for part, _ in pending if isinstance(part, Condition)]
        current().checkpoint(20 * len(conditions))
        fixed = {x for c in conditions if c.relation == "=" and len(own := free_names(c) & {*left}) == 1 for x in own}
        rows = [half.form for c in conditions if enclosed(c.form.terms).isdisjoint(left) for half in c.inequalities()]
        for x in sorted(left, key=lambda x: (x not in fixed, clauses.width(known, x))):
            bounds = _bounds(x, rows, left, known)
            if len({a > 0 for a, _ in bounds}) == 2:
                break
        else:
            raise Withdrawal
        loops.append(_Loop(tests, x, bounds))
        left.remove(x)


def _bounds(x: str, rows: list[Affine], left: list[str], known: Ranges) -> list[tuple[int, Affine]]:
    """The variables that are still to come take the values that leave x most room."""
    ends = zip((1, -1), known.get(x, UNBOUNDED), strict=True)
    bounds = [(sign, Affine({}, -sign * int(end))) for sign, end in ends if abs(end) != inf]
    for form in rows:
        later = [(a, known.get(y, UNBOUNDED)[a > 0]) for y, a in form.terms.items() if y != x and y in left]
        if x in form.terms and all(abs(end) != inf for _, end in later):
            bounds.append((form.terms[x], form.without(left) + sum([a * int(end) for a, end in later])))
    return list(dict.fromkeys(bounds))


def _run(rows: _Rows, loops: Sequence[_Loop], known: Ranges, alike: int = 1) -> Iterator[_Rows]:
    """The rows that reach the body, in chunks.

    The first chunk of each loop is its middle one, and stands for all: `alike` is the number of chunks that these rows
    stand for. Part of their price is charged at once, so that a hopeless nest is soon known as one (Knuth's estimate).
    """
    tests, x, bounds = loops[0]
    plain = tuple(test for test in tests if not any(clauses.quantifiers(test)))
    for test in [And(plain)] * bool(plain) + [test for test in tests if test not in plain]:
        rows = rows.picked(rows.holds(test, known))
    if x is None or not rows.size:
        yield from [rows] * bool(rows.size)
        return
    low = reduce(np.maximum, [-(rows.numerator(rest) // _fitting(a)) for a, rest in bounds if a > 0])
    high = reduce(np.minimum, [rows.numerator(rest) // _fitting(-a) for a, rest in bounds if a < 0])
    lengths = np.maximum(high - low + 1, 0)
    _fitting(int(lengths.max()) * rows.size)
    ends = np.cumsum(lengths)
    current().checkpoint((10 + _FORESEEN * (alike - 1)) * int(ends[-1]) // _ROWS_PER_UNIT)
    starts = range(0, ends[-1], _CHUNK)
    for turn in range(len(starts)):
        start = starts[turn - len(starts) // 2]
        places = np.arange(start, min(start + _CHUNK, ends[-1]))
        index = np.searchsorted(ends, places, "right")
        longer = rows.picked(index, **{x: (high + 1)[index] - (ends[index] - places)})
        yield from _run(longer, loops[1:], known, 1 if turn else alike * len(starts))


def by_loops(logic: Logic, variables: tuple[str, ...], weight: Polynomial, assumed: Conditions) -> Route:
    """For logic in normal form, and a weight in floors."""
    parts, hidden = list(conjuncts(logic)), list[str]()
    for part in parts.copy():  # witnesses join the variables, since they often determine those
        if isinstance(part, Exists) and set(part.names).isdisjoint([*hidden, *free_names(logic)]):
            parts.remove(part)
            parts += conjuncts(part.part)
            hidden += part.names
    known, own = clauses.ranges([*parts, *assumed]), {*variables, *hidden}
    guards = [part for part in parts if free_names(part).isdisjoint(own) and not any(clauses.quantifiers(part))]
    parts = [part for part in parts if part not in guards]
    weights = weight.collect(lambda atom: own.isdisjoint(nested_atoms([atom])))
    varying = [atom for part in weights.values() for atom in part.atoms()]
    forms = [c.form for part in parts for c in conditions_of(part)] + list(map(Affine.of, varying))
    axes: dict[str, range] = {}
    for name in sorted(
        set().union(*map(free_names, parts), (x for x in nested_atoms(varying) if type(x) is str)) - own
    ):
        if (period := clauses.period(forms, name)) is not None and period <= clauses.width(known, name):
            axes[name] = range(period)
            known.pop(name, None)
        elif 0 < clauses.width(known, name) < inf:
            axes[name] = span = clauses.values(known, name)
            guards += Condition(Affine.of(name) - span[0]), Condition(-Affine.of(name) + span[-1])
        else:
            return None
    try:
        loops = _nest(parts, [*hidden, *variables], known)
    except Withdrawal:
        return None
    yield (price := _START_PRICE + _ENTRY_PRICE * len(weights) * prod(a.stop - a.start for a in axes.values()))
    distinct = [*axes, *variables] if hidden else None
    tries = attempts(partial(_tabulated, axes, loops, known, weights, distinct))
    table = yield from repriced(tries, lambda more: price + more)
    return table and product([clauses.indicator(And(tuple(guards))), table])


def _tabulated(
    axes: dict[str, range],
    loops: list[_Loop],
    known: Ranges,
    weights: dict[Any, Polynomial],
    distinct: list[str] | None,
) -> Formula:
    """`weights` has the factor of each monomial in the parameters. Rows that agree in `distinct` count once."""
    shape = tuple(map(len, axes.values()))
    owners = np.arange(prod(shape))
    places = zip(axes.items(), np.unravel_index(owners, shape) if shape else (), strict=True)
    columns = {x: place + axis.start for (x, axis), place in places if _fitting(abs(axis.start) + 1)}
    chunks = _run(_Rows(columns | {_OWNER: owners}), loops, known)
    scales = [common_denominator(part.terms.values()) for part in weights.values()]
    tables = [np.zeros(len(owners), object) for _ in weights]
    for rows in chunks if distinct is None else _without_repeats(chunks, [_OWNER, *distinct]):
        for table, part, scale in zip(tables, weights.values(), scales, strict=True):
            if part == UNIT:
                first = rows[_OWNER].min()
                counts = np.bincount(rows[_OWNER] - first)
                table[first : first + len(counts)] += counts.astype(object)
            else:
                np.add.at(table, rows[_OWNER], rows.value(part.scaled(scale), exact=True))
    forms = [Affine.of(x) - axis.start for x, axis in axes.items()]
    return total(
        product([Polynomial({monomial: fmpq(1, scale)}), _looked_up(table.reshape(shape), forms)])
        for monomial, table, scale in zip(weights, tables, scales, strict=True)
    )


def _without_repeats(chunks: Iterator[_Rows], names: list[str]) -> Iterator[_Rows]:
    seen = set[tuple[int, ...]]()
    for rows in chunks:
        current().checkpoint(rows.size // 2)
        if new := set(zip(*(rows[x].tolist() for x in names), strict=True)) - seen:
            yield _Rows(dict(zip(names, np.array(list(new), np.int64).T, strict=True)))
        seen |= new
        if len(seen) > _MOST_KEPT:
            raise Withdrawal


def _looked_up(table: Array, forms: list[Affine]) -> Formula:
    """table[forms], with each index taken modulo its length. Equal rows share a formula."""
    if not forms:
        return Polynomial.number(table.item())
    rows = [tuple(row) for row in table.reshape(len(table), -1).tolist()]
    length = next(q for q in range(1, len(rows) + 1) if not len(rows) % q and rows[q:] == rows[:-q])
    if not forms[1:]:
        return periodic_number(tuple([fmpq(value) for (value,) in rows[:length]]), forms[0])
    terms = []
    for row, place in {row: place for place, row in enumerate(rows) if any(row)}.items():
        chosen = periodic_number(tuple([fmpq(int(other == row)) for other in rows[:length]]), forms[0])
        terms.append(product([chosen, _looked_up(table[place], forms[1:])]))
    return total(terms)
