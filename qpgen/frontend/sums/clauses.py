"""Logic on integers in a normal form, and what can be read off it: ranges, periods and indicators.

In the normal form, `not` stands only before an equality or a quantifier, every inequality is closed and tightened,
and nothing is constant. So `not (x < 0 or 2 > 1 and x = y)` becomes `x >= 0 and not x - y = 0`.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import combinations
from math import inf, lcm
from typing import TypeAlias

from flint import fmpz

from qpgen.control import current
from qpgen.frontend.sums.quantifiers import without_quantifiers
from qpgen.frontend.sums.semigroups import as_semigroup
from qpgen.polyhedra.domain import And, Exists, Logic, Not, Or, conditions_of, conjoin, disjoin, free_names
from qpgen.quasipoly.affine import Affine, Compound, Fract, Point, Step, Substitution, floor, nested_atoms
from qpgen.quasipoly.conditions import Condition
from qpgen.quasipoly.formula import Formula, guarded, product, total
from qpgen.quasipoly.polynomial import UNIT, in_fracts

TRUE, FALSE = And(()), Or(())

Ranges: TypeAlias = dict[str, tuple[float, float]]
"""The least and the greatest value of names: integers, or infinite."""

UNBOUNDED = -inf, inf
_ROUNDS = 4  # of passing bounds from name to name; longer chains are rare. By judgement
_WIDEST_WINDOW = 256  # a wider one is not worth running through; by judgement


def normal(logic: Logic, substitution: Substitution | None = None, holds: bool = True) -> Logic:
    """The normal form of the logic or of its negation, after a substitution."""
    match logic:
        case Not(part):
            return normal(part, substitution, not holds)
        case And(parts) | Or(parts):
            images = (normal(part, substitution, holds) for part in parts)
            return _joined(And if isinstance(logic, And) == holds else Or, images)
        case Exists(names, part):
            simpler = _quantified(names, normal(part, substitution))
            if isinstance(simpler, Exists):
                return simpler if holds else Not(simpler)
            return normal(simpler, None, holds)
    current().checkpoint(10 + 5 * len(logic.form.terms))
    condition = (logic if substitution is None else logic.map(substitution)).tightened()
    if not condition.form.terms:
        return TRUE if condition.holds(Point()) == holds else FALSE
    if holds:
        return condition
    return Not(condition) if condition.relation == "=" else Condition(-condition.form - 1)


def _joined(kind: type[And | Or], parts: Iterable[Logic]) -> Logic:
    decisive, kept = FALSE if kind is And else TRUE, dict[Logic, None]()
    for part in parts:
        if part == decisive:
            return decisive
        kept.update(dict.fromkeys(part.parts if isinstance(part, kind) else [part]))
    match list(kept):
        case [only]:
            return only
        case [Condition(first, ">="), Condition(second, ">=")] if not (gap := first + second).terms:
            if kind is Or and gap.constant == -2:
                return Not(Condition.of(first + 1, "="))
            if kind is And and not gap.constant:
                return Condition.of(first, "=")
    return kind(tuple(kept))


def _quantified(names: tuple[str, ...], body: Logic) -> Logic:
    """Projects out what needs no cases: all the variables, or else those that cannot be run through."""
    if isinstance(body, Or):
        return Or(tuple(Exists(names, part) for part in body.parts))
    if not (names := tuple(filter(free_names(body).__contains__, names))):
        return body
    if (shadow := _shadow(names, body)) is not None:
        return shadow
    if names[1:] and not as_semigroup(Exists(names, body)):
        known = ranges(conjuncts(body))
        for x in names:
            if width(known, x) == inf and (shadow := _shadow((x,), body)) is not None:
                return _quantified(names, normal(shadow))
    return Exists(names, body)


def _shadow(names: tuple[str, ...], body: Logic) -> Logic | None:
    own = [part for part in conjuncts(body) if not free_names(part).isdisjoint(names)]
    if not enclosed(outer_atoms(own)).isdisjoint(names):
        return None
    current().checkpoint(50 * len(own))
    found = without_quantifiers(Exists(names, And(tuple(own))))
    return None if found is None else And((*found, *(part for part in conjuncts(body) if part not in own)))


def conjuncts(logic: Logic) -> tuple[Logic, ...]:
    return logic.parts if isinstance(logic, And) else (logic,)


def outer_atoms(parts: Iterable[Logic]) -> list[str]:
    return [atom for part in parts for condition in conditions_of(part) for atom in condition.form.terms]


def enclosed(atoms: Iterable[str], kind: type[Compound] = Compound) -> set[str]:
    """All that stands inside a floor, a product or a quotient; or inside atoms of one kind."""
    return set(nested_atoms(x for atom in nested_atoms(atoms) if isinstance(atom, kind) for x in atom.inner))


def quantifiers(logic: Logic) -> Iterator[Exists]:
    """The outermost ones."""
    match logic:
        case And(parts) | Or(parts):
            for part in parts:
                yield from quantifiers(part)
        case Not(part):
            yield from quantifiers(part)
        case Exists():
            yield logic


def replaced(logic: Logic, old: Exists, new: Logic) -> Logic:
    match logic:
        case And(parts) | Or(parts):
            return (conjoin if isinstance(logic, And) else disjoin)([replaced(part, old, new) for part in parts])
        case Not(part):
            return Not(replaced(part, old, new))
    return new if logic == old else logic


def _greatest(form: Affine, known: Mapping[str, tuple[float, float]]) -> dict[str, float]:
    """A bound on each term of the numerator. The form has fractional parts in place of floors."""
    found: dict[str, float] = {}
    for atom, a in form.terms.items():
        if isinstance(atom, Fract):
            found[atom] = max(a - a // atom.argument.denominator, 0)
        else:
            end = known.get(atom, UNBOUNDED)[a > 0]
            found[atom] = inf if abs(end) == inf else a * end
    return found


def ranges(parts: Sequence[Logic], given: Ranges | None = None) -> Ranges:
    """Bounds on the names wherever all the parts hold. 0 <= j <= i < 5 gives 0 to 4 for both."""
    known = dict(given or {})
    forms = [in_fracts(half.form) for part in parts if isinstance(part, Condition) for half in part.inequalities()]
    for _ in range(_ROUNDS):
        current().checkpoint(8 * len(forms))
        before = known.copy()
        for form in forms:
            most = _greatest(form, known)
            endless = [atom for atom, value in most.items() if value == inf]
            room = form.constant + sum([value for value in most.values() if value != inf])
            for x in () if endless[1:] else endless or form.terms:
                if type(x) is str:
                    a, rest, (low, high) = form.terms[x], room - (0 if endless else most[x]), known.get(x, UNBOUNDED)
                    known[x] = (max(low, -(rest // a)), high) if a > 0 else (low, min(high, rest // -a))
        if known == before:
            break
    for part in parts:
        if isinstance(part, Or) and part.parts:
            cases = [ranges(conjuncts(case), known) for case in part.parts]
            ends = {x: [case.get(x, UNBOUNDED) for case in cases] for x in cases[0]}
            known = {x: (min(low for low, _ in pairs), max(high for _, high in pairs)) for x, pairs in ends.items()}
    return known


def width(known: Ranges, x: str) -> float:
    """The number of values."""
    low, high = known.get(x, UNBOUNDED)
    return inf if low == -inf or high == inf else max(high - low + 1, 0)


def values(known: Ranges, x: str) -> range:
    return range(int(known[x][0]), int(known[x][1]) + 1)


def window_shift(logic: Logic, variables: Collection[str]) -> Substitution | None:
    """A change of one variable that gives it constant bounds: n <= i <= n + 9 becomes 0 <= i <= 9."""
    rows = [part.form for part in conjuncts(logic) if isinstance(part, Condition) and part.relation == ">="]
    known = ranges(conjuncts(logic))
    for x in variables:
        own = [form for form in rows if form.terms.get(x) in (1, -1)] if width(known, x) == inf else []
        for form, other in combinations(own, 2):
            if not (gap := form + other).terms and gap.constant < _WIDEST_WINDOW:
                low = form if form.terms[x] == 1 else other
                if x not in enclosed(low.terms):
                    return Substitution({x: Affine.of(x) - low.without([x])}, True)
    return None


def period(forms: Sequence[Affine], name: str) -> int | None:
    """A shift of the name that changes none of the forms, if one is found. For (l·s) mod 32 and s, it is 32."""
    bounds: dict[str, int] = {}
    for atom in nested_atoms(atom for form in forms for atom in form.terms):
        if isinstance(atom, Compound) and (inner := [bounds[x] for x in atom.inner if x in bounds]):
            bounds[atom] = lcm(*inner) * (atom.argument.denominator if isinstance(atom, Step) else 1)
        elif atom == name:
            bounds[atom] = 1

    def shifted(shift: int) -> list[Affine]:
        current().checkpoint(40 * len(bounds))
        return list(map(Substitution({name: Affine.of(name) + shift}, True), forms))

    found, same = lcm(*bounds.values()), shifted(0)
    if shifted(found) != same:
        return None
    for prime, _ in fmpz(found).factor_smooth():
        while not found % int(prime) and shifted(found // int(prime)) == same:
            found //= int(prime)
    return found


def zero_or_one(condition: Condition) -> Affine | None:
    """A form that is 1 where a periodic condition holds and 0 elsewhere. None for any other condition.

    If -m <= g < m, then floor(g/m) + 1 is that form for g >= 0.
    """
    form, relation = condition
    bounded = in_fracts(form)
    if not all(isinstance(atom, Fract) for atom in bounded.terms):
        return None
    m = int(max(side.constant + sum(_greatest(side, {}).values()) for side in (bounded, -bounded)))
    m = m // bounded.denominator + 2
    return floor(form / m, True) - (floor((form - 1) / m, True) if relation == "=" else -1)


def indicator(logic: Logic) -> Formula:
    """1 where logic without quantifiers holds. Nothing is subtracted, so the formula's guards say where that is."""
    match logic:
        case And(parts):
            return product(map(indicator, parts))
        case Or(parts):
            fails = [indicator(normal(part, None, False)) for part in parts[:-1]]
            return total([product([*fails[:i], indicator(part)]) for i, part in enumerate(parts)])
        case Not(Condition() as equality):
            return total([guarded([side.tightened()], UNIT) for side in equality.negations()])
    assert isinstance(logic, Condition)
    return guarded([logic], UNIT)
