"""The integers that code computes, as forms with case distinctions, and the conditions on them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from itertools import islice
from typing import NamedTuple, TypeAlias, cast

from qpgen.polyhedra import isl
from qpgen.polyhedra.domain import And, Logic, Not, Or, conditions_of, conjoin, disjoin, transform
from qpgen.quasipoly.affine import Affine, Compound, Derived, Point, Substitution, floor, nested_atoms
from qpgen.quasipoly.conditions import Condition, Relation
from qpgen.quasipoly.derived import linear, quotient
from qpgen.quasipoly.polynomial import Polynomial

TRUE: Logic = And(())
FALSE: Logic = Or(())
# The size of one value. More would let through few nests that can be counted in time; chosen by judgement.
_MOST_FORMS, _MOST_CHARACTERS, _MOST_DEGREE = 500, 2000, 20


class Choice(NamedTuple):
    """`test ? then : otherwise`."""

    test: Logic
    then: Value
    otherwise: Value
    extreme: int = 0
    """1 if it is also the greater of the two, and -1 if the lesser. A bound by such a value needs no cases."""


Value: TypeAlias = Affine | Choice


def number(value: int) -> Affine:
    return Affine({}, value)


def as_number(value: Value) -> int | None:
    return value.constant if isinstance(value, Affine) and not value.terms else None


def as_integer(logic: Logic) -> Value:
    """1 where the condition holds, and 0 elsewhere."""
    return choice(logic, number(1), number(0))


def is_nonzero(value: Value) -> Logic:
    return compare(value, "!=", number(0))


def both(*parts: Logic) -> Logic:
    return FALSE if FALSE in parts else conjoin(list(dict.fromkeys(parts)))


def either(*parts: Logic) -> Logic:
    flat = [x for part in parts for x in (part.parts if isinstance(part, Or) else (part,))]
    return TRUE if TRUE in flat else disjoin(list(dict.fromkeys(flat)))


def negation(logic: Logic) -> Logic:
    match logic:
        case And(parts):
            return either(*map(negation, parts))
        case Or(parts):
            return both(*map(negation, parts))
        case Condition():
            return either(*logic.negations())
    return Not(logic)


def branches(test: Logic, then: Logic, otherwise: Logic) -> Logic:
    """`test ? then : otherwise`, of conditions."""
    if then == otherwise:
        return then
    if TRUE in (then, otherwise):
        return either(test, otherwise) if then == TRUE else either(negation(test), then)
    return either(both(test, then), both(negation(test), otherwise))


def choice(test: Logic, then: Value, otherwise: Value, extreme: int = 0) -> Value:
    if test == TRUE or then == otherwise:
        return then
    return otherwise if test == FALSE else Choice(test, then, otherwise, extreme)


def forms_of(value: Value) -> Iterator[Affine]:
    """Every form in a value, those of its tests included."""
    if isinstance(value, Affine):
        yield value
    else:
        yield from (condition.form for condition in conditions_of(value.test))
        yield from forms_of(value.then)
        yield from forms_of(value.otherwise)


def leaves_of(value: Value) -> Iterator[Affine]:
    """The forms that a value chooses among."""
    if isinstance(value, Affine):
        yield value
    else:
        yield from leaves_of(value.then)
        yield from leaves_of(value.otherwise)


def is_too_large(value: Value) -> bool:
    """A few assignments such as `w *= w` would otherwise exhaust time and memory."""
    forms = list(islice(forms_of(value), _MOST_FORMS))
    degrees = [atom.degree for form in forms for atom in form.terms if isinstance(atom, Derived)]
    is_long = any(len(form.key()) > _MOST_CHARACTERS for form in forms)
    return len(forms) == _MOST_FORMS or is_long or max(degrees, default=0) > _MOST_DEGREE


def names_in(forms: Iterable[Affine]) -> list[str]:
    return [x for x in nested_atoms(atom for form in forms for atom in form.terms) if not isinstance(x, Compound)]


def names_of(logic: Logic) -> list[str]:
    return names_in(condition.form for condition in conditions_of(logic))


def replaced(logic: Logic, atom: str, form: Affine) -> Logic:
    substitution = Substitution({atom: form}, False)
    return transform(logic, lambda condition: condition.map(substitution))


def mapped(value: Value, function: Callable[[Affine], Value], slope: int = 0) -> Value:
    """A function of a value. `slope` is 1 if the function never falls, and -1 if it never rises."""
    if isinstance(value, Affine):
        return function(value)
    then, otherwise = mapped(value.then, function, slope), mapped(value.otherwise, function, slope)
    return choice(value.test, then, otherwise, value.extreme * slope)


def scaled(value: Value, factor: int) -> Value:
    return mapped(value, lambda form: form * factor, 1 if factor > 0 else -1)


def plus(left: Value, right: Value) -> Value:
    return mapped(left, lambda x: mapped(right, x.__add__, 1), 1)


def minus(left: Value, right: Value) -> Value:
    return plus(left, scaled(right, -1))


def times(left: Value, right: Value) -> Value:
    for value, other in ((left, right), (right, left)):
        if (factor := as_number(other)) is not None:
            return scaled(value, factor)
    return mapped(left, lambda x: mapped(right, lambda y: linear(Polynomial.of(x) * Polynomial.of(y))))


def floor_quotient(value: Value, divisor: Affine) -> Value:
    """For a positive divisor."""
    if divisor.terms:
        return mapped(value, lambda x: quotient(Polynomial.of(x), Polynomial.of(divisor)), 1)
    return mapped(value, lambda x: floor(x / divisor.constant, True), 1)


def remainder(value: Value, divisor: Affine) -> Value:
    """From 0 up to a positive divisor."""
    return mapped(value, lambda x: minus(x, times(floor_quotient(x, divisor), divisor)))


def extreme(left: Value, right: Value, direction: int) -> Value:
    """The greater for direction 1, and the lesser for -1."""
    return choice(compare(left, ">=" if direction > 0 else "<=", right), left, right, direction)


def conditional(test: Logic, then: Value, otherwise: Value) -> Value:
    """A choice that notices if it is a minimum or a maximum, as `a < b ? a : b` is."""
    directions = {">": 1, ">=": 1, "<": -1, "<=": -1}.items()
    direction = next((d for symbol, d in directions if test == compare(then, symbol, otherwise)), 0)
    return choice(test, then, otherwise, direction)


def compare(left: Value, operator: str, right: Value) -> Logic:
    """With C's spelling of the operator."""
    if operator == "!=":
        return negation(compare(left, "==", right))
    difference = minus(right, left) if operator[0] == "<" else minus(left, right)
    return _sign_is(difference, "=" if operator == "==" else ">=" if operator[-1] == "=" else ">")


def _sign_is(value: Value, relation: Relation) -> Logic:
    if isinstance(value, Affine):
        condition = Condition.of(value, relation)
        return condition if value.terms else TRUE if condition.holds(Point()) else FALSE
    then, otherwise = _sign_is(value.then, relation), _sign_is(value.otherwise, relation)
    if value.extreme and relation != "=":
        return (either if value.extreme > 0 else both)(then, otherwise)
    return branches(value.test, then, otherwise)


def is_possible(*parts: Logic) -> bool:
    """False only if no integers meet all the conditions."""
    logic = both(*parts)
    if logic in (TRUE, FALSE):
        return logic == TRUE
    return _has_point(logic)


@lru_cache(maxsize=1024)  # each way through a predicate repeats the questions of the last; the size is by judgement
def _has_point(logic: Logic) -> bool:
    return isl.has_integer_point([cast(Condition, logic)], names_of(logic))


def pruned(logic: Logic, known: Logic = TRUE) -> Logic:
    """The same set within `known`, without the alternatives that never apply."""
    match logic:
        case And(parts):
            plain = both(known, *(part for part in parts if isinstance(part, Condition)))
            return both(*(pruned(part, plain) for part in parts))
        case Or(parts):
            return either(*(pruned(part, known) for part in parts if is_possible(known, part)))
    return logic
