"""Rewrites one convex piece with symbolic sizes as disjoint cases that are affine in their variables."""

from __future__ import annotations

from collections.abc import Iterator

from qpgen.control import current
from qpgen.frontend.sizes.bases import Digits, in_base, sizes_in, span_of
from qpgen.frontend.sizes.cases import (
    Case,
    loose_variables,
    outside_tiles,
    simplified,
    summed_out,
    times,
    unit_variables,
    without_rounding,
)
from qpgen.frontend.sizes.premises import Premises
from qpgen.quasipoly.affine import ZERO, Affine, Derived, nested_atoms
from qpgen.quasipoly.conditions import NEVER, Condition
from qpgen.quasipoly.derived import Quotient, linear
from qpgen.quasipoly.polynomial import UNIT, Polynomial

_FEW_CASES, _NEAR, _FAR = 3, 4, 256
"""A remainder within _NEAR sizes of 0 counts as small. One within _FAR is still split, when nothing else helps."""
_MOST_VALUES = 256
_MOST_RESIDUES = 6  # beyond that, taking the floor's variable apart makes fewer cases


class Irreducible(Exception):
    """The form is outside the class."""

    def __init__(self, form: Affine) -> None:
        self.form = form


class NotPositive(Irreducible):
    """The form is a size that may be zero or negative."""


def affine_cases(case: Case) -> list[Case]:
    """By the general reduction if it gets through, and otherwise for each value of a name that has few."""
    known = Premises(case.conditions + case.known)
    if not known.allows():
        return []
    atoms = list(nested_atoms([*(x for c in case.conditions for x in c.form.terms), *case.weight.atoms()]))
    for atom in atoms:
        if isinstance(atom, Quotient):
            case = case.replaced((), [_positive(atom.operands[1], known)])
    try:
        return list(_reduced(case))
    except Irreducible:
        factors = nested_atoms(x for x in atoms if isinstance(x, Derived) and case.is_own(x))
        options = [(x, values) for x in factors if type(x) is str and (values := _few_values(x, known))]
        if not options:
            raise
    x, values = min(options, key=lambda option: len(option[1]))
    return [found for value in values for found in affine_cases(case.fixed(x, ZERO + value))]


def _positive(size: Polynomial, known: Premises) -> Condition:
    if not known.is_positive(form := linear(size)):
        raise NotPositive(form)
    return Condition.of(form - 1)


def _few_values(name: str, known: Premises) -> range | None:
    form = Affine.of(name)
    known.make_room((Condition(form),))
    if (point := known.point()) is None or (span := span_of(form - point[name], UNIT, known, _MOST_VALUES)) is None:
        return None
    return range(span.start + point[name], span.stop + point[name])


def _reduced(case: Case) -> Iterator[Case]:
    job, pending, steps = current(), [case], 0
    while pending:
        job.report("splitting by sizes", steps := steps + 1)
        job.limits.check("chambers", steps)
        case = simplified(pending.pop())
        if NEVER in case.conditions:
            continue
        if (lowered := without_rounding(case)) is not None:
            pending.append(lowered)
            continue
        known = Premises(case.conditions + case.known)
        if not known.allows():
            continue
        if rows := [c for c in case.conditions if not case.is_affine(c.form.terms)]:
            pending += reversed(_Step(case, known, rows).outcome())
        else:
            yield case


class _Step:
    """Finds the cheapest move that brings some constraint nearer to being affine."""

    def __init__(self, case: Case, known: Premises, rows: list[Condition]) -> None:
        self._known, self._failure = known, Irreducible(rows[0].form)
        self._options: list[Digits] = []
        signs: dict[Polynomial, int] = {}
        for row in sorted(rows, key=lambda row: (row.relation != "=", len(row.form.terms))):
            sizes = sizes_in(row.form, case)
            for size in sizes:
                if size not in signs:
                    signs[size] = next((sign for sign in (1, -1) if known.is_positive(linear(size) * sign)), 0)
                if signs[size] and (digits := in_base(row, size.scaled(signs[size]), case)):
                    self._options.append(digits)
            if sizes and not any(signs[size] for size in sizes):
                self._failure = NotPositive(linear(sizes[-1]))
        # The cases to come rest on these signs, so they must say so themselves.
        stated = (Condition.of(linear(size) * sign - 1) for size, sign in signs.items() if sign)
        self._case = case.replaced((), stated)

    def outcome(self) -> list[Case]:
        cheap = self._divided, self._summed_outside_tiles, self._split_in_few, self._shifted
        for move in (*cheap, self._summed_by_residues, self._taken_apart, self._split_in_many):
            if (cases := move()) is not None:
                return cases
        raise self._failure

    def _outside_tiles(self) -> tuple[str, ...]:
        return outside_tiles(self._case, [linear(digits.size) for digits in self._options])

    def _summed_outside_tiles(self) -> list[Case] | None:
        return summed_out(self._case, self._outside_tiles())

    def _summed_by_residues(self) -> list[Case] | None:
        """A lone variable is summed even within a tile: it has a stride, or the last move would have used it."""
        loose = loose_variables(self._case)
        return summed_out(self._case, loose if len(loose) == 1 else self._outside_tiles(), _MOST_RESIDUES)

    def _own_part(self, form: Affine) -> Affine:
        return Affine({atom: a for atom, a in form.terms.items() if self._case.is_own(atom)})

    def _is_small(self, form: Affine, size: Polynomial) -> bool:
        return span_of(form, size, self._known, _NEAR) is not None

    def _divided(self) -> list[Case] | None:
        """With no variable in R, the constraint is A + floor(R/T) >= 0."""
        case = self._case
        for digits in self._options:
            if digits.condition in case.conditions and not self._own_part(digits.low).terms:
                (conditions,) = digits.carried(self._known, case).cases(range(1))
                case = case.replaced([digits.condition], conditions)
        return None if case is self._case else [case]

    def _split_in_few(self) -> list[Case] | None:
        return self._split(_NEAR, _FEW_CASES)

    def _split_in_many(self) -> list[Case] | None:
        return self._split(_FAR, 2 * _FAR + 2)

    def _split(self, reach: int, most: int) -> list[Case] | None:
        found: list[tuple[Digits, range]] = []
        for digits in self._options:
            span = span_of(digits.low, digits.size, self._known, reach)
            if span is None or len(span) > most:
                if span_of(self._own_part(digits.low), digits.size, self._known, reach) is None:
                    continue
                digits = digits.carried(self._known, self._case)
                span = span_of(digits.low, digits.size, self._known, reach + 1)
            if span is not None and len(span) <= most:
                found.append((digits, span))
                if len(span) <= 1:
                    break
        if not found:
            return None
        digits, span = min(found, key=lambda option: len(option[1]))
        return (
            [self._case.replaced([digits.condition], conditions) for conditions in digits.cases(span)] if span else []
        )

    def _large_variables(self, names: list[str], size: Polynomial) -> Iterator[str]:
        for x in names:
            if size not in self._case.divided_by.get(x, ()):
                span = span_of(Affine.of(x), size, self._known, _NEAR)
                if span is None or len(span) > 2:
                    yield x

    def _noting_division(self, case: Case, x: str, size: Polynomial, *others: str) -> Case:
        sizes = case.divided_by.get(x, frozenset()) | {size}
        return case._replace(divided_by={**case.divided_by, **dict.fromkeys((x, *others), sizes)})

    def _shifted(self) -> list[Case] | None:
        """If i - T·a is known to be small, it takes the place of i."""
        for digits in self._options:
            form = digits.condition.form
            names = unit_variables(form, self._case)
            if names and self._is_small(form, digits.size):
                for x in self._large_variables(names, digits.size):
                    image = (Affine.of(x) - form.without([x])) * form.terms[x]
                    return [self._noting_division(self._case.changed({x: image}), x, digits.size)]
        return None

    def _taken_apart(self) -> list[Case] | None:
        """A variable in R becomes T·q + r, with 0 <= r < T."""
        for _, size, _, low in self._options:
            products = self._own_part(low).without(self._case.variables)
            if not products.terms or self._is_small(products, size):
                for x in self._large_variables([x for x in self._case.variables if x in low.terms], size):
                    case, high = self._case.with_quotient(Affine.of(x), size)
                    return [
                        self._noting_division(case.changed({x: times(size, high) + Affine.of(x)}), x, size, *high.terms)
                    ]
        return None
