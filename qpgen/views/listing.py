"""A whole function for people, as text or LaTeX: a case for each chamber, or a product of such lists."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from math import inf, prod
from typing import NamedTuple

from flint import fmpq

from qpgen.frontend.chambers.merging import canonical_chambers
from qpgen.polyhedra.domain import distinct
from qpgen.polyhedra.regions import Space
from qpgen.quasipoly.affine import Affine, Point
from qpgen.quasipoly.conditions import Condition, Conditions
from qpgen.quasipoly.descent import Descent, descend, each
from qpgen.quasipoly.formula import Cell, Formula, Guarded, Product, atoms_in, guarded
from qpgen.quasipoly.periodic import tabulated
from qpgen.quasipoly.polynomial import UNIT
from qpgen.quasipoly.printing import Factored, Latex, Text
from qpgen.quasipoly.samples import atoms_of, plain_bounds
from qpgen.records.function import Function
from qpgen.views.forms import Form, best_form, check_form, in_form, printer_for

# A product is not even tried multiplied out past these sizes. Below them, it stays one if that is much shorter.
_MOST_CHAMBERS, _MOST_TERMS = 64, 3000
_SHORT_LISTING, _MUCH_SHORTER = 200, 0.7
_MOST_VALUES = 200
_LONGEST_PRINTED, _START = 20_000, 1500
_HIGHEST_POWER = 16
"""A factor with a higher exponent gets a name, so that its denominator is not raised to that power."""


class Case(NamedTuple):
    conditions: Conditions
    value: Factored


class Named(NamedTuple):
    """A factor that is listed apart, as a rule because it has chambers of its own."""

    name: str
    exponent: int
    cases: list[Case]
    """The last has no conditions if they cover all that the product's own conditions allow."""


class Listing(NamedTuple):
    function: Function
    cases: list[Case]
    factors: tuple[Named, ...] = ()
    """These multiply every case."""


def listing_in(form: Form, function: Function, cells: list[Cell]) -> Listing:
    check_form(form)
    return Listing(function, [Case(cell.conditions, Factored.of(in_form(form, cell, function))) for cell in cells])


def short_text(function: Function, most_characters: int) -> str | None:
    """What `print` shows, or None if that is longer than this."""
    text = as_text(best_listing(function), None)
    return text if len(text) <= most_characters else None


def best_listing(function: Function) -> Listing:
    """Each chamber in the form that reads best. A product that is long to multiply out stays one."""
    support, factors = _factors(function)
    if len(factors) > 1 or any(exponent > 1 for _, exponent in factors):
        product = _as_product(function, support, factors)
        sizes = [(len(cells), max((len(p.terms) for _, p in cells), default=0), e) for cells, e in factors]
        pieces, terms = prod(n for n, _, _ in sizes), prod(t ** min(e, _MOST_TERMS) for _, t, e in sizes)
        if pieces > _MOST_CHAMBERS or terms > _MOST_TERMS or any(e > _MOST_TERMS for _, _, e in sizes):
            return product
        whole = Listing(function, _cases(canonical_chambers(function), function))
        length = len(as_text(whole, None))
        return product if length > _SHORT_LISTING and len(as_text(product, None)) < _MUCH_SHORTER * length else whole
    return Listing(function, _cases(canonical_chambers(function), function))


def _cases(cells: list[Cell], function: Function) -> list[Case]:
    cases = [Case(cell.conditions, best_form(cell, function)) for cell in cells]
    if function.real or len(function.params) != 1:
        return cases
    (name,) = function.params
    cases = _with_values(cases, function) or cases
    return sorted(cases, key=lambda case: -inf if (low := plain_bounds(case.conditions, name)[0]) is None else low)


def _with_values(cases: list[Case], function: Function) -> list[Case] | None:
    """One table of values for all the bounded chambers, if they have steps and that is much shorter."""
    (name,) = function.params
    ends = [plain_bounds(case.conditions + function.assumed, name) for case in cases]
    ranges = {i: (low, high) for i, (low, high) in enumerate(ends) if low is not None and high is not None}
    bounded, others = [cases[i] for i in ranges], [case for i, case in enumerate(cases) if i not in ranges]
    if not any(x != name for _, value in bounded for factor, _ in value.powers for x in factor.atoms()):
        return None
    low, high = min(low for low, _ in ranges.values()), max(high for _, high in ranges.values())
    if high - low >= _MOST_VALUES:
        return None
    points, t = [Point({name: x}) for x in range(low, high + 1)], Affine.of(name)
    if any(all(c.holds(point) for c in case.conditions) for case in others for point in points):
        return None
    values = tuple(fmpq(guarded(function.assumed, function.formula).evaluate(point)) for point in points)
    table = Case((Condition(t - low), Condition(-t + high)), Factored.of(tabulated(values, t - low, False)))
    before, after = (len(as_text(Listing(function, part), None)) for part in (bounded, [table]))
    return [table, *others] if after < _MUCH_SHORTER * before else None


def _factors(function: Function) -> tuple[list[Cell], list[tuple[list[Cell], int]]]:
    """If the formula is a product: where its guards hold, and within that each factor's chambers and its exponent."""
    formula = function.formula
    guards, body = (formula.conditions, formula.body) if isinstance(formula, Guarded) else ((), formula)
    if not isinstance(body, Product):
        return [], []
    parts: dict[int, Formula] = {}

    def exponents(node: Formula) -> Descent[Formula, Counter[int]]:
        if isinstance(node, Product):
            return sum((yield from each(node.parts)), Counter())
        parts[id(node)] = node
        return Counter([id(node)])

    found: dict[tuple[Cell, ...], int] = {}
    root: Formula = body
    powers = descend(exponents, root)
    if sum(e for key, e in powers.items() if next(atoms_in(parts[key]), None)) < 2:
        return [], []
    if not (support := canonical_chambers(replace(function, formula=guarded(guards, UNIT)))):
        return [], []
    for key, exponent in powers.items():
        cells = tuple(canonical_chambers(replace(function, formula=parts[key], assumed=function.assumed + guards)))
        found[cells] = found.get(cells, 0) + exponent
    return support, [(list(cells), exponent) for cells, exponent in found.items()]


def _as_product(function: Function, support: list[Cell], factors: list[tuple[list[Cell], int]]) -> Listing:
    inside = replace(function, assumed=function.assumed + support[0].conditions)
    number, powers, piecewise = fmpq(1), [], []
    for cells, exponent in factors:
        if not cells:
            return Listing(function, [])
        cases = _cases(cells, inside)
        if cases[0].conditions or exponent > _HIGHEST_POWER:
            piecewise.append((exponent, _with_default(cases, inside)))
        else:
            number *= cases[0].value.number ** exponent
            powers += [(polynomial, e * exponent) for polynomial, e in cases[0].value.powers]
    names = distinct([f"f{i}" for i in range(1, len(piecewise) + 1)], function.params)
    named = tuple(Named(name, *factor) for name, factor in zip(names, piecewise, strict=True))
    return Listing(function, [Case(support[0].conditions, Factored(number, tuple(powers)))], named)


def _with_default(cases: list[Case], function: Function) -> list[Case]:
    """The cases, with the conditions of the last left out if nothing else remains."""
    atoms = atoms_of(c for conditions in (function.assumed, *(case.conditions for case in cases)) for c in conditions)
    rest = [Space(atoms, not function.real).everything.meet(*function.assumed)]
    for case in cases[:_MOST_CHAMBERS]:
        rest = [part for region in rest for part in region.without(case.conditions)]
    return cases if rest else [*cases[:-1], cases[-1]._replace(conditions=())]


def _rows(cases: list[Case], factors: tuple[Named, ...], printer: Text) -> list[tuple[str, str]]:
    """Each value with its conditions. The last has none."""
    more = [printer.power(printer.name(x), e) if e > 1 else printer.name(x) for x, e, _ in factors]
    rows = [(printer.product(value, more), printer.conditions(c) if c else "") for c, value in cases]
    return rows + [("0", "")] * all(case.conditions for case in cases)


def as_text(listing: Listing, form: Form | None) -> str:
    function, printer = listing.function, printer_for(form, listing.function.params)

    def lines(cases: list[Case], factors: tuple[Named, ...] = ()) -> list[str]:
        *rows, (last, _) = _rows(cases, factors, printer)
        return [*(f"{value}  if {guard}" for value, guard in rows), last + "  otherwise" * bool(rows)]

    text = [f"# approximation: {function.approximation}"] if function.approximation else []
    text += [f"# assuming {printer.conditions(function.assumed)}"] if function.assumed else []
    text += lines(listing.cases, listing.factors)
    for position, (name, _, cases) in enumerate(listing.factors):
        text += [f"{'and' if position else 'where'} {name} =", *(f"  {line}" for line in lines(cases))]
    return "\n".join([*text, *(f"# {line}" for line in printer.legend())])


def as_latex(listing: Listing) -> str:
    function, printer = listing.function, Latex(listing.function.params)

    def braced(cases: list[Case], factors: tuple[Named, ...] = ()) -> str:
        *rows, (last, _) = _rows(cases, factors, printer)
        lines = [rf"{value} & \text{{if }} {guard} \\" for value, guard in rows]
        return "\n".join([r"\begin{cases}", *lines, rf"{last} & \text{{otherwise}}", r"\end{cases}"]) if rows else last

    text = braced(listing.cases, listing.factors)
    for position, (name, _, cases) in enumerate(listing.factors):
        text += rf" \quad \text{{{'and' if position else 'where'} }} {printer.name(name)} = {braced(cases)}"
    text += "".join(rf" \quad \text{{with }} {line}" for line in printer.legend())
    if function.assumed:
        text += rf" \quad \text{{assuming }} {printer.conditions(function.assumed)}"
    return text + (rf" \quad \text{{(approximation: {function.approximation})}}" if function.approximation else "")


def abridged_text(listing: Listing) -> str:
    """The text, or just its start if it would flood a terminal."""
    text = as_text(listing, None)
    return text if len(text) <= _LONGEST_PRINTED else f"{text[:_START]} ...\n# cut short; to_text() gives all of it"


def latex_if_short(listing: Listing) -> str:
    return latex if len(latex := as_latex(listing)) <= 2 * _LONGEST_PRINTED else ""
