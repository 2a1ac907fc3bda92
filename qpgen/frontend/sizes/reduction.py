"""Rewrites one convex piece with symbolic sizes as disjoint cases that are affine in their variables.

Take 0 <= i < n and i mod T <= 2. The quotient becomes a variable q, with 0 <= i - T·q < T. That difference is small, so
it takes the place of i: 0 <= i < T, i <= 2 and 0 <= T·q + i < n. In base T, with n - 1 = T·Q + r, those last bounds are
q >= 0, and either q < Q, or q = Q and i <= r. Both cases are affine.

Where two sizes are unrelated, as in M·a <= N·b, neither is a base. If the case is a polygon, `planes` sums it outright.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import combinations
from math import gcd, prod

from qpgen.control import current
from qpgen.errors import UnboundedError
from qpgen.frontend.sizes.bases import Digits, in_base, sizes_in, span_of
from qpgen.frontend.sizes.cases import (
    Case,
    Irreducible,
    NotPositive,
    bare_variables,
    by_residues,
    loose_variables,
    outside_tiles,
    projected,
    simplified,
    summed_out,
    unit_variables,
    without_rounding,
)
from qpgen.frontend.sizes.planes import loops_in, plane_sums
from qpgen.frontend.sizes.premises import Premises
from qpgen.quasipoly.affine import ONE, ZERO, Affine, Derived, nested_atoms
from qpgen.quasipoly.conditions import NEVER, Condition
from qpgen.quasipoly.derived import Quotient, factors_of, linear, times
from qpgen.quasipoly.polynomial import UNIT

# All of these trade more sets, or fewer floor sums, against more cases. They were chosen by judgement.
_FEW_CASES = 3  # a split into so few comes before any change of variables
_NEAR = 4  # a remainder within this many sizes of 0 counts as small
_FAR = 256  # one within this many is still split, when nothing else helps
_MOST_VALUES = 256  # how far a name may range and still be taken value by value
_FEW_RESIDUES = 6  # the cases that may keep a sum from rounding a product
_MOST_RESIDUES = 32  # the cases that may give a variable a unit coefficient
_FEW_TERMS = 24  # a polygon's sum that is longer makes way for such a form too
_STEPS_WITHOUT_LOOPS = 32  # the effort spent on a form without floor sums, whose kernels need no loop


class _Effort:
    """Counts the steps of one reduction. Given a polygon, it is a short search for a form without floor sums."""

    def __init__(self, polygon: Case | None = None) -> None:
        self.steps, self.is_short = 0, polygon is not None
        # A nested size adds one factor. More come from dividing by unrelated sizes in turn, which gets nowhere.
        self._most_degree = _degree(polygon) + 1 if polygon else 0

    def spend(self, case: Case, coming: int) -> None:
        self.steps += 1
        if self.is_short and (self.steps + coming > _STEPS_WITHOUT_LOOPS or _degree(case) > self._most_degree):
            raise _TooLong
        current().report("splitting by sizes", self.steps)
        current().limits.check("chambers", self.steps)


def _degree(case: Case) -> int:
    """The most factors in a product with a variable."""
    atoms = (atom for condition in case.conditions for atom in condition.form.terms if case.is_own(atom))
    return max((sum(power for _, power in factors_of(atom)) for atom in atoms), default=0)


class _TooLong(Exception):
    pass


def affine_cases(case: Case) -> list[Case]:
    known = Premises(case.conditions + case.known)
    if not known.allows():
        return []
    for atom in nested_atoms(case.atoms()):
        if isinstance(atom, Quotient):
            if not known.is_positive(size := linear(atom.operands[1])):
                raise NotPositive(size)
            case = case.replaced((), [Condition.of(size - 1)])
    return _reduced_or_listed(case, _Effort())


def _reduced_or_listed(case: Case, effort: _Effort) -> list[Case]:
    """By the general reduction if it gets through, and otherwise for each value of a name that has few."""
    try:
        return list(_reduced(case, effort))
    except Irreducible:
        known = Premises(case.conditions + case.known)
        factors = nested_atoms(x for x in nested_atoms(case.atoms()) if isinstance(x, Derived) and case.is_own(x))
        options = [(x, values) for x in factors if type(x) is str and (values := _few_values(x, known))]
        if not options:
            raise
    x, values = min(options, key=lambda option: len(option[1]))
    effort.spend(case, len(values))
    return [found for value in values for found in _reduced_or_listed(case.fixed(x, ZERO + value), effort)]


def _few_values(name: str, known: Premises) -> range | None:
    known = known.about(form := Affine.of(name))
    centre = point[name] if (point := known.point()) else 0
    span = span_of(form - centre, ONE, known, _MOST_VALUES)
    return span and range(span.start + centre, span.stop + centre)


def _reduced(case: Case, effort: _Effort) -> Iterator[Case]:
    pending = [case]
    while pending:
        case = simplified(pending.pop())
        while (lowered := without_rounding(case)) is not None:
            case = simplified(lowered)
        effort.spend(case, len(pending))
        if NEVER in case.conditions or not (known := Premises(case.conditions + case.known)).allows():
            continue
        if rows := [c for c in case.conditions if not case.is_affine(c.form.terms)]:
            pending += reversed(_Step(case, known, rows, effort).outcome())
        elif case.is_affine(atoms := case.weight.atoms()):
            yield case
        else:  # a floor sum of a variable
            raise Irreducible(Affine(dict.fromkeys(atoms, 1)))


def split_cases(case: Case) -> Iterator[Case]:
    """Disjoint cases in the same variables, as near to affine as a few splits bring them."""
    case = case._replace(conditions=tuple(condition.tightened() for condition in case.conditions))
    if (known := Premises(case.conditions + case.known)).allows():
        rows = [c for c in case.conditions if not case.is_affine(c.form.terms)]
        parts = _Step(case, known, rows, _Effort()).split() if rows else None
        yield from [case] if parts is None else (found for part in parts for found in split_cases(part))


class _Step:
    """Finds the cheapest move that brings some constraint nearer to being affine."""

    def __init__(self, case: Case, known: Premises, rows: list[Condition], effort: _Effort) -> None:
        self._known, self._effort, self._failure = known, effort, Irreducible(rows[0].form)
        self._options: list[Digits] = []
        signs: dict[Affine, int] = {}
        for row in sorted(rows, key=lambda row: (row.relation != "=", len(row.form.terms))):
            sizes = sizes_in(row.form, case)
            for size in sizes:
                if size not in signs:
                    signs[size] = next((sign for sign in (1, -1) if known.is_positive(size * sign)), 0)
                if signs[size] and (digits := in_base(row, size * signs[size], case)):
                    self._options.append(digits)
            if sizes and not any(signs[size] for size in sizes):
                self._failure = NotPositive(sizes[-1])
        # The cases to come rest on these signs, so they must say so themselves.
        self._case = case.replaced((), (Condition.of(size * sign - 1) for size, sign in signs.items() if sign))

    def outcome(self) -> list[Case]:
        moves: list[Callable[[], list[Case] | None]] = [self._summed_outside_tiles, self._split_in_few, self._shifted]
        if len({digits.size for digits in self._options}) == 1:
            moves.append(self._as_plane)
        elif len(self._case.variables) > 2 and self._tied_variables_meet():
            moves = [self._without_spare_rows, *moves[:2], self._summed_to_plane, moves[2], self._as_plane]
        else:  # those moves favour one size, and would bend the polygon
            moves.insert(0, self._as_plane)
        moves += self._summed_by_residues, self._shifted_by_residues, self._taken_apart, self._split_in_many
        moves += (self._lowered, self._summed_loose, self._sliced) if self._case.is_sum else (self._counted,)
        for move in (self._projected, self._divided, *moves):
            if (cases := move()) is not None:
                return cases
        raise self._failure

    def split(self) -> list[Case] | None:
        return self._divided() or self._split_in_few()

    def _projected(self) -> list[Case] | None:
        shadow = None if self._case.is_sum else projected(self._case)
        return shadow and [shadow]

    def _tied_variables_meet(self) -> bool:
        tied = set(self._case.variables).difference(loose_variables(self._case))
        return any(len(tied.intersection(nested_atoms(c.form.terms))) > 1 for c in self._case.conditions)

    def _as_plane(self) -> list[Case] | None:
        cases = self._plane_sums() if self._case.is_sum else None
        if cases and (loops_in(cases) or sum(len(case.weight.terms) for case in cases) > _FEW_TERMS):
            with suppress(Irreducible, UnboundedError, _TooLong):
                return _reduced_or_listed(self._case, _Effort(self._case))
        return cases

    def _plane_sums(self) -> list[Case] | None:
        if self._effort.is_short:
            return None
        try:
            cases = plane_sums(self._case)
            return plane_sums(self._essential()) if cases is None and self._case.variables[2:] else cases
        except Irreducible as failure:
            if not (failure.is_unbounded and isinstance(self._failure, NotPositive)):
                self._failure = failure
            self._failure.is_unbounded = failure.is_unbounded and self._case.is_sum
            return None

    def _counted(self) -> list[Case] | None:
        """Values of quantified variables exist where their number is positive."""
        if len(self._case.variables) < 2 or not (cases := self._plane_sums()):
            return None
        return [c.replaced((), [Condition.of(linear(c.weight) - 1)])._replace(weight=UNIT) for c in cases]

    def _without_spare_rows(self) -> list[Case] | None:
        """A row that the others imply, as with a bound on tiles beside one on their points, can hide a plain tile."""
        plain = simplified(self._essential())
        return [plain] if len(plain.variables) < len(self._case.variables) else None

    def _essential(self) -> Case:
        case = self._case
        return case.replaced(case.conditions, Premises(case.assumed).essential(case.conditions))

    def _lowered(self) -> list[Case] | None:
        """A floor by a number becomes a variable, since a polygon's rows can have none."""
        lowered = without_rounding(self._case, any_floor=True)
        return lowered and [lowered]

    def _sliced(self) -> list[Case] | None:
        """A thin slab, such as 0 <= a - 4·k <= 1, goes layer by layer. Each has a variable less."""
        case = self._case
        for low, high in combinations(case.conditions, 2):
            width = low.form + high.form
            if not width.terms and width.constant < _MOST_RESIDUES and unit_variables(low.form, case):
                layers = (Condition.of(low.form - k, "=") for k in range(width.constant + 1))
                return [case.replaced((), [layer]) for layer in layers]
        return None

    def _outside_tiles(self) -> tuple[str, ...]:
        return outside_tiles(self._case, [digits.size for digits in self._options])

    def _summed_outside_tiles(self) -> list[Case] | None:
        return summed_out(self._case, self._outside_tiles())

    def _summed_by_residues(self) -> list[Case] | None:
        """A lone variable is summed even within a tile: it has a stride, or the last move would have used it."""
        loose = loose_variables(self._case)
        return summed_out(self._case, loose if len(loose) == 1 else self._outside_tiles(), _FEW_RESIDUES)

    def _summed_to_plane(self) -> list[Case] | None:
        """Where two sizes meet with their one index not between them, no shift of it will part them."""
        loose, rows = set(loose_variables(self._case)), [digits.condition for digits in self._options]
        meet = any(rows.count(row) > 1 and loose.isdisjoint(row.form.terms) for row in rows)
        return self._summed_loose() if meet and len(loose) == 1 else None

    def _summed_loose(self) -> list[Case] | None:
        return summed_out(self._case, loose_variables(self._case), _FEW_RESIDUES)

    def _own_part(self, form: Affine) -> Affine:
        return Affine({atom: a for atom, a in form.terms.items() if self._case.is_own(atom)})

    def _is_small(self, form: Affine, size: Affine) -> bool:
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

    def _large_variables(self, names: list[str], size: Affine) -> Iterator[str]:
        for x in names:
            if size not in self._case.divided_by.get(x, ()):
                span = span_of(Affine.of(x), size, self._known, _NEAR)
                if span is None or len(span) > 2:
                    yield x

    def _noting_division(self, case: Case, x: str, size: Affine, *others: str) -> Case:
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

    def _shifted_by_residues(self) -> list[Case] | None:
        """If 3·i - T·a is known to be small, then with a = 3·a' + s, i - T·a' takes the place of i."""
        case = self._case
        for condition, size, high, low in self._options:
            factors = self._own_part(high).terms
            if set(case.variables).issuperset(factors) and self._is_small(condition.form, size):
                # A shift of a variable that is in a product too would only make a product of higher degree.
                for x in self._large_variables([x for x in bare_variables(low, case) if x not in factors], size):
                    periods = {a: abs(low.terms[x]) // gcd(low.terms[x], c) for a, c in factors.items()}
                    if prod(periods.values()) <= _MOST_RESIDUES:
                        shift = Affine({a: c * periods[a] // low.terms[x] for a, c in factors.items()})
                        parts = by_residues(case, periods)
                        images = {x: Affine.of(x) - times(size, shift)}
                        return [self._noting_division(part.changed(images), x, size) for part in parts]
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
