"""What `print` shows: the chambers if they come quickly and are short, and otherwise the formula as it stands."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from functools import partial
from math import inf, prod

from flint import fmpq

from qpgen.control import inherited
from qpgen.frontend.chambers.merging import canonical_chambers
from qpgen.polyhedra.regions import Space
from qpgen.quasipoly.affine import Affine, Point
from qpgen.quasipoly.conditions import Condition
from qpgen.quasipoly.descent import Descent, descend, each
from qpgen.quasipoly.effort import attempt, unless_slow, within_share
from qpgen.quasipoly.formula import Cell, Formula, Guarded, Product, atoms_in, guarded
from qpgen.quasipoly.periodic import tabulated
from qpgen.quasipoly.polynomial import UNIT, Polynomial
from qpgen.quasipoly.printing import Factored, is_printable
from qpgen.quasipoly.samples import atoms_of, plain_bounds
from qpgen.records.function import Function
from qpgen.views.cases import Case, Listing, Named, as_latex, as_text, part_atom
from qpgen.views.forms import Form, best_form, check_form, in_form
from qpgen.views.outline import outline

# The effort for printing, which takes about a second, and the most of it that goes into chambers. The second is enough
# for every problem in the tests whose chambers are short.
_PRINTING, _CHAMBERS = 1_300_000, 850_000
_WRITING = 150_000  # a text that takes more is far past any length that matters
_GLANCE, _PER_CHARACTER = 10_000, 8  # what `short_text` may spend; enough for small results, by judgement

# The rest were chosen by judgement.
_MOST_CHAMBERS, _MOST_TERMS = 64, 3000  # a product is not even tried multiplied out past these
_SHORT_PRODUCT, _SHORT_LISTING = 200, 2000  # characters, up to which plain chambers are preferred
_MUCH_SHORTER = 0.7  # what another way must reach to be preferred past those
_MOST_VALUES = 200  # in one table
_HIGHEST_POWER = 16  # a factor with a higher exponent gets a name, so that its denominator is not raised to that power
_LONGEST_PRINTED, _START = 20_000, 1500  # characters: what floods a terminal, and what is shown of it


def listing_in(form: Form, function: Function, cells: list[Cell]) -> Listing:
    check_form(form)
    return Listing(function, [Case(cell.conditions, Factored.of(in_form(form, cell, function))) for cell in cells])


def best_listing(function: Function) -> Listing | None:
    """The listing that reads best among those that take little effort. With None, only the plain outline is left."""
    with inherited(function.limits):
        return attempt(partial(_best, function), _PRINTING)


def _best(function: Function) -> Listing | None:
    options = []
    is_plain = all(map(is_printable, [*atoms_in(function.formula), *atoms_of(function.assumed)]))
    if is_plain and (chambers := attempt(partial(_by_chambers, function), _CHAMBERS)) is not None:
        if (length := _length(chambers)) <= _SHORT_LISTING:
            return chambers
        named = chambers._replace(names_floors=True)
        options = [(length * _MUCH_SHORTER, chambers), (_length(named) if length < inf else inf, named)]
    if (shortened := attempt(partial(outline, function, True), share=0.85)) is not None:
        options.append((_length(shortened) / _MUCH_SHORTER, shortened))
    return min(reversed(options), key=lambda option: option[0])[1] if options else None


def _length(listing: Listing) -> float:
    return attempt(lambda: len(as_text(listing, None)), _WRITING, share=0.8) or inf


def whole(function: Function, listing: Listing | None) -> Listing:
    return outline(function, False) if listing is None else listing


def abridged_text(function: Function, listing: Listing | None) -> str:
    """The text of `best_listing`, or just its start if it would flood a terminal."""
    text = attempt(lambda: as_text(whole(function, listing), None), _WRITING)
    if text is not None and len(text) <= _LONGEST_PRINTED:
        return text
    start = text or f"# approximation: {function.approximation}\n" * bool(function.approximation) + f"{function.origin}"
    return f"{start[:_START]} ...\n# too long to show; to_text() gives all of it"


def latex_if_short(function: Function, listing: Listing | None) -> str | None:
    latex = attempt(lambda: as_latex(whole(function, listing)), _WRITING)
    return latex if latex and len(latex) <= 2 * _LONGEST_PRINTED else None


def short_text(function: Function, most_characters: int) -> str | None:
    """What `print` shows. None if that is longer than this, or takes more effort than such a length suggests."""

    def text() -> str | None:
        listing = best_listing(function)
        return None if listing is None else attempt(partial(as_text, listing, None), _WRITING)

    found = unless_slow(text, _GLANCE + _PER_CHARACTER * most_characters)
    return found if found and len(found) <= min(most_characters, _LONGEST_PRINTED) else None


def _by_chambers(function: Function) -> Listing:
    """Each chamber in the form that reads best. A product that is long to multiply out stays one."""

    def multiplied_out() -> Listing:
        return Listing(function, _cases(within_share(partial(canonical_chambers, function), 0.75), function))

    support, factors = _factors(function)
    if len(factors) < 2 and all(exponent == 1 for _, exponent in factors):
        return multiplied_out()
    product = _as_product(function, support, factors)
    sizes = [(len(cells), max((len(p.terms) for _, p in cells), default=0), e) for cells, e in factors]
    pieces, terms = prod(n for n, _, _ in sizes), prod(t ** min(e, _MOST_TERMS) for _, t, e in sizes)
    if pieces > _MOST_CHAMBERS or terms > _MOST_TERMS or any(e > _MOST_TERMS for _, _, e in sizes):
        return product
    if (plain := attempt(multiplied_out, share=0.9)) is None:
        return product
    length = _length(plain)
    return product if length > _SHORT_PRODUCT and _length(product) <= _MUCH_SHORTER * length else plain


def _cases(cells: list[Cell], function: Function) -> list[Case]:
    cases = []
    for left, cell in zip(range(len(cells), 0, -1), cells, strict=True):
        value = attempt(partial(best_form, cell, function), share=min(0.95, 3 / left))
        cases.append(Case(cell.conditions, value or Factored.of(cell.polynomial)))
    if function.real or len(function.params) != 1:
        return cases
    (name,) = function.params
    cases = attempt(lambda: _with_values(cases, function) or cases) or cases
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
        factor = replace(function, formula=parts[key], assumed=function.assumed + guards)
        cells = tuple(within_share(partial(canonical_chambers, factor), 0.5))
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
    named = [Named(cases) for _, cases in piecewise]
    powers += [(Polynomial.of(Affine.of(part_atom(i))), exponent) for i, (exponent, _) in enumerate(piecewise)]
    return Listing(function, [Case(support[0].conditions, Factored(number, tuple(powers)))], named)


def _with_default(cases: list[Case], function: Function) -> list[Case]:
    """The cases, with the conditions of the last left out if nothing else remains."""
    atoms = atoms_of(c for conditions in (function.assumed, *(case.conditions for case in cases)) for c in conditions)
    rest = [Space(atoms, not function.real).everything.meet(*function.assumed)]
    for case in cases[:_MOST_CHAMBERS]:
        rest = [part for region in rest for part in region.without(case.conditions)]
    return cases if rest else [*cases[:-1], cases[-1]._replace(conditions=())]
