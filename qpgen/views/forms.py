"""The ways to write one chamber's quasi-polynomial, and the choice of the one that reads best."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple, TypeAlias, get_args

from flint import fmpq

from qpgen.control import current
from qpgen.errors import InputError, LimitError
from qpgen.quasipoly.affine import Affine, Derived, Floor, Fract, Step, nested_atoms, without_unit_floor
from qpgen.quasipoly.cancelling import canonical, factored
from qpgen.quasipoly.derived import multiplied_out
from qpgen.quasipoly.effort import attempt
from qpgen.quasipoly.formula import Cell
from qpgen.quasipoly.numbers import common_denominator
from qpgen.quasipoly.periodic import least_entries, period_of_conditions, periodic_form, refuse_derived
from qpgen.quasipoly.polynomial import Polynomial, degree_of, growth
from qpgen.quasipoly.printing import Factored, Periodic, Readable, Text, is_printable
from qpgen.quasipoly.samples import free_atoms
from qpgen.records.function import Function

Form: TypeAlias = Literal["floor", "fract", "periodic"]

# The text that is shortest after its length is multiplied by one of these is the one that reads best.
# All the numbers here were chosen by judgement, on examples such as these.
_ONE_FLOOR = 0.55  # floor((n + 1)/2)
_PLAIN_FLOORS = 0.7  # 2*n - 3*floor(n/16)
_HIDING_FLOORS = 1.4  # n*floor(n/2) - floor(n/2)^2, which does not show that it grows as n^2/4
_HIDING_FLOORS_ALONE = 3.0  # where only fractional parts can show that
_FRACTS = 1.5  # where the parameters are integers
_LINEAR_FACTORS = 0.5  # n*(n - 1)*(n + 1)/6
_COMMON_DENOMINATOR = 1.25  # (t^2 + 3*t + 4)/2
_PARTLY_FACTORED = 1.7  # (t + 1)*(t^2 + t + 2)/2, which hides the coefficients
_ONE_LINE = 70
"""Up to this length, fractions stay inside the tables and beside their terms."""

_ENTRIES_PER_TERM = 12
"""A table with more entries than this for each term that it replaces is not worth computing."""

_MOST_TERMS = 20_000
"""Nobody reads more, so no effort goes into their form."""


class _Option(NamedTuple):
    cost: float
    product: Factored


def printer_for(form: Form | None, params: Sequence[str]) -> Text:
    """Floors and fractional parts are written as isl would, and the rest as people would."""
    return Text(params) if form in ("floor", "fract") else Readable(params)


def check_form(form: object) -> None:
    if form not in get_args(Form):
        raise InputError(f"form must be 'floor', 'fract' or 'periodic', not {form!r}")


def in_form(form: Form, cell: Cell, function: Function) -> Polynomial:
    check_form(form)
    if form == "floor":
        return cell.polynomial.in_floors().gathered()
    fracts = canonical(cell.polynomial, (), not function.real).gathered()
    if form == "fract":
        return fracts
    if function.real and any(isinstance(atom, Fract) for atom in fracts.atoms()):
        raise InputError("the periodic form needs integer parameters; derive without real=True, or use 'fract'")
    if not function.real:
        refuse_derived(fracts.atoms(), "the periodic form")
    return periodic_form(fracts, cell.conditions + function.assumed, whole=False)


def best_form(cell: Cell, function: Function, fracts: bool = True) -> Factored:
    """The polynomial whole or in factors, with floors, periodic numbers or, if they are allowed, fractional parts."""
    polynomial = multiplied_out(cell.polynomial).in_floors().gathered()
    if not polynomial.atoms() or len(polynomial.terms) > _MOST_TERMS or not all(map(is_printable, polynomial.atoms())):
        return Factored.of(polynomial)
    chooser = _Chooser(cell, function, fracts)
    options = [chooser.whole(polynomial), *chooser.in_factors(polynomial)]
    return min(options, key=lambda option: option.cost).product


class _Chooser:
    def __init__(self, cell: Cell, function: Function, fracts: bool) -> None:
        self._conditions, self._printer = cell.conditions + function.assumed, Readable(function.params)
        self._integral, self._fracts_allowed = not function.real, fracts
        self._prefers_fracts = fracts and (function.real or "patched" in (function.approximation or ""))

    def _option(self, product: Factored, weight: float = 1) -> _Option:
        current().checkpoint()
        return _Option(weight * len(self._printer.product(product)), product)

    def whole(self, polynomial: Polynomial, is_factor: bool = False) -> _Option:
        """The best way to write it as one sum, perhaps over a common denominator."""
        options = []
        for way, weight in self._ways(polynomial, is_factor):
            options.append(plain := self._option(Factored.of(way), weight))
            if plain.cost > weight * _ONE_LINE:
                options.append(self._option(over_one_denominator(way), weight * _COMMON_DENOMINATOR))
        return min(options, key=lambda option: option.cost)

    def _ways(self, polynomial: Polynomial, is_factor: bool) -> Iterator[tuple[Polynomial, float]]:
        if not any(isinstance(atom, Floor) for atom in polynomial.atoms()):
            yield polynomial, 1
            return
        cancelled = attempt(lambda: canonical(polynomial, (), self._integral), share=0.4)
        fracts = (polynomial.in_fracts() if cancelled is None else cancelled).gathered()
        degree = polynomial.degree(growth)
        top = polynomial.select(lambda monomial: degree_of(monomial, growth) == degree)
        hiding = (is_factor or degree > 1) and _grow_alike(top)
        if self._prefers_fracts and polynomial.degree() > 1:
            yield fracts, 1
            return
        periodic = self._periodic(fracts, _HIDING_FLOORS * len(self._printer.polynomial(polynomial)))
        if hiding:
            yield polynomial, _HIDING_FLOORS if periodic is not None else _HIDING_FLOORS_ALONE
        else:
            leading = any(isinstance(atom, Floor) for atom in top.atoms())
            yield polynomial, _PLAIN_FLOORS if leading and common_denominator(polynomial.terms.values()) == 1 else 1
        if self._integral and (single := _one_floor(polynomial)):
            yield single, _ONE_FLOOR
        if self._fracts_allowed:
            yield fracts, _FRACTS
        yield from ((way, 1) for way in periodic or ())

    def _periodic(self, fracts: Polynomial, rival: float) -> list[Polynomial] | None:
        """The ways with tables that may take fewer characters than the rival. None if the period is out of reach."""
        if not self._integral or any(isinstance(atom, Derived) for atom in nested_atoms(fracts.atoms())):
            return None
        stride = period_of_conditions(self._conditions)
        longest = _ENTRIES_PER_TERM * (len(fracts.terms) + 8) * stride
        if len("0, ") * least_entries(fracts) > rival * stride:
            return [] if all(x.argument.denominator <= longest for x in fracts.atoms() if isinstance(x, Step)) else None
        try:
            way = periodic_form(fracts, self._conditions, False, longest)
        except LimitError:
            current().checkpoint()
            return None
        long = len(self._printer.polynomial(way)) > _ONE_LINE
        return [way, periodic_form(fracts, self._conditions, True, longest)] if long else [way]

    def in_factors(self, polynomial: Polynomial) -> Iterator[_Option]:
        number, factors = factored(polynomial)
        if sum(exponent for _, exponent in factors) < 2 or len(polynomial.terms) == 1:
            return
        powers, length, cost = [], 0, 0.0
        for factor, exponent in factors:
            leading = Text.ordered(self._printer, factor.in_fracts() or factor)[0][1]
            if leading < 0:
                number, factor = number * (-1) ** exponent, -factor
            ways = [self.whole(factor, True)]
            if number.q > 1 and (common := _shared_denominator(factor, number, exponent)) > 1:
                ways.append(self.whole(factor.scaled(fmpq(1, common)), True))
            option = min(ways, key=lambda option: option.cost)
            number *= (option.product.number * (1 if option is ways[0] else common)) ** exponent
            powers.append((option.product.powers[0][0], exponent))
            length, cost = length + len(self._printer.product(option.product)), cost + option.cost
        if number < 0:
            number, powers = self._sign_moved_in(number, powers)
        powers.sort(key=lambda power: self._factor_order(power[0]))
        stepped = any(isinstance(atom, Step) for atom in polynomial.atoms())
        tabled = any(isinstance(atom, Periodic) for factor, _ in powers for atom in factor.atoms())
        if all(factor.degree() == 1 for factor, _ in factors) and not tabled:
            weight = cost / length if stepped else _LINEAR_FACTORS
        else:
            weight = cost / length * (_PARTLY_FACTORED if len(free_atoms(polynomial.atoms())) == 1 else 1)
        yield self._option(Factored(number, tuple(powers)), weight)

    def _factor_order(self, factor: Polynomial) -> tuple[object, ...]:
        terms = self._printer.ordered(factor)
        names = [self._printer.place(name) for name in free_atoms(atom for atom, _ in terms[0][0])]
        return factor.degree(), names, len(terms), terms[0][1], factor.terms.get((), 0)

    def _sign_moved_in(
        self, number: fmpq, powers: list[tuple[Polynomial, int]]
    ) -> tuple[fmpq, list[tuple[Polynomial, int]]]:
        """-n*(n - 2*m) reads better as n*(2*m - n)."""
        for position, (factor, exponent) in enumerate(powers):
            if exponent % 2 and self._printer.ordered(-factor)[0][1] > 0:
                return -number, [*powers[:position], (-factor, exponent), *powers[position + 1 :]]
        return number, powers


def _shared_denominator(factor: Polynomial, number: fmpq, exponent: int) -> int:
    """How much of the product's denominator may belong to this factor: all that its power can take."""
    root = number.q.root(exponent)
    return int(root) if root**exponent == number.q and any(isinstance(x, Step) for x in factor.atoms()) else 1


def _grow_alike(polynomial: Polynomial) -> bool:
    """Whether two terms are the same but for rounding, so that neither shows how the sum grows."""
    shapes = {
        tuple(sorted(tuple(free_atoms([x])) for x, e in monomial for _ in range(e))) for monomial in polynomial.terms
    }
    return len(shapes) < len(polynomial.terms)


def _one_floor(polynomial: Polynomial) -> Polynomial | None:
    """n - floor(n/2) as floor((n + 1)/2)."""
    form = polynomial.as_affine()
    if form is None or form.denominator != 1 or (whole := without_unit_floor(form)) is None:
        return None
    top, divisor = whole
    outside = top.constant // divisor + (top.constant < 0 and top.constant % divisor > 0)
    return Polynomial.of(Affine.of(Floor(top / divisor - outside)) + outside)


def over_one_denominator(polynomial: Polynomial) -> Factored:
    """The polynomial over the common denominator of its coefficients."""
    if any(isinstance(atom, Periodic) and common_denominator(atom.table) > 1 for atom in polynomial.atoms()):
        return Factored.of(polynomial)
    denominator = common_denominator(polynomial.terms.values())
    return Factored(fmpq(1, denominator), ((polynomial.scaled(denominator), 1),))
