"""The values that the counter of a `for` loop takes."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from qpgen.errors import InputError
from qpgen.polyhedra.domain import Exists, Logic, Not, conditions_of, transform
from qpgen.quasipoly.affine import Affine, Substitution
from qpgen.readers.c import values
from qpgen.readers.c.expressions import ONE, ZERO, Evaluator
from qpgen.readers.c.source import Kind
from qpgen.readers.c.syntax import (
    Node,
    descendants,
    error_at,
    field,
    operands_of_commas,
    operator_of,
    quoted,
    repeated_parts,
    target_of,
    text_of,
    unbracketed,
)
from qpgen.readers.c.values import TRUE, Value, as_number, both, compare, is_possible, minus, negation, scaled
from qpgen.readers.c.variables import Content, Variables


class Loop(NamedTuple):
    counter: str
    direction: int
    """1 if it counts up, and -1 if it counts down."""
    runs: Logic
    """Holds just for the values of the counter that the body runs with."""


class _Progression(NamedTuple):
    name: str
    update: Node
    start: Value
    step: Affine


def enter_loop(node: Node, atom: str, variables: Variables, known: Logic) -> Loop:
    """Read the head of a loop whose initialiser has run, and leave the variables as its body finds them.

    The counter becomes `atom`. Variables that step along with it become functions of that.
    """
    updates = operands_of_commas(node.child_by_field_name("update"))
    condition = node.child_by_field_name("condition")
    tested = [text_of(x) for x in descendants(condition, "identifier")] if condition else []
    updates.sort(key=lambda update: target_of(update) not in tested)
    if not updates or not target_of(updates[0]):
        raise error_at(node, "this loop steps no counter in the third part of its head")
    starts = [variables.content(target_of(update)) for update in updates]
    variables.forget(*repeated_parts(node))
    progressions = []
    for update, start in zip(updates, starts, strict=True):
        try:
            progressions.append(_progression(node, update, start, variables, known))
        except InputError:
            if update is updates[0]:
                raise
    (name, update, start, step), counter = progressions[0], Affine.of(atom)
    variables.write(name, counter)
    for other in progressions[1:]:
        if not (step.terms or other.step.terms) and variables.kind(other.name) is Kind.SIGNED:
            trips = values.floor_quotient(scaled(minus(counter, start), _sign(step)), step * _sign(step))
            variables.write(other.name, values.plus(other.start, scaled(trips, other.step.constant)))

    floor = compare(counter, ">=", ZERO) if variables.kind(name) is Kind.UNSIGNED else TRUE
    reached = TRUE if step.terms else _reached(counter, start, step, _sign(step))
    holds = Evaluator(variables, both(known, floor, reached)).truth(condition) if condition else TRUE
    if step.terms:
        direction = _direction(update, atom, holds, known)
        runs = both(compare(step * direction, ">=", ONE), _reached(counter, start, step, direction), holds)
    else:
        direction, runs = _sign(step), both(reached, holds)
        if not _stays_false(holds, atom, step, both(known, reached)):
            runs = both(runs, _never_failed(reached, holds, atom, direction))
    if floor != TRUE and direction < 0:
        Evaluator(variables, both(known, floor, runs)).refuse_wrapping(update, counter + step)
    return Loop(name, direction, runs)


def _sign(step: Affine) -> int:
    return 1 if step.constant > 0 else -1


def _progression(loop: Node, update: Node, start: Content, variables: Variables, known: Logic) -> _Progression:
    """A variable that nothing but this update changes, and that by the same amount each time."""
    name = target_of(update)
    kind = variables.kind(name)
    if kind not in (Kind.SIGNED, Kind.UNSIGNED):
        raise error_at(update, f"the counter '{name}' {kind.value if kind is not Kind.BOOLEAN else 'is a boolean'}")
    if isinstance(start, InputError):
        raise start
    for part in repeated_parts(loop):
        for written, writer in variables.writes(part):
            if written == name and writer != update:
                raise error_at(writer, f"{quoted(writer)} changes the counter of the loop")
    evaluator = Evaluator(variables, known)
    terms = list(_terms_of(update))
    if [sign for sign, term in terms if term is not None and text_of(term) == name] != [1]:
        raise error_at(update, f"{quoted(update)} does not add a fixed step to the counter")
    step: Value = ZERO
    for sign, term in terms:
        if term is None or text_of(term) != name:
            step = values.plus(step, scaled(ONE if term is None else evaluator.integer(term).value, sign))
    if not isinstance(step, Affine) or not all(map(variables.is_parameter, values.names_in([step]))):
        raise error_at(update, f"the step of {quoted(update)} must be a constant or a parameter")
    if as_number(step) == 0:
        raise error_at(update, f"{quoted(update)} leaves the counter as it is")
    return _Progression(name, update, start, step)


def _terms_of(update: Node) -> Iterator[tuple[int, Node | None]]:
    """The new value of an updated variable, as a sum of signed expressions. None stands for 1."""
    symbol = operator_of(update)
    if symbol in ("++", "--"):
        yield from ((1, unbracketed(field(update, "argument"))), (1 if symbol == "++" else -1, None))
    elif symbol in ("+=", "-="):
        yield from ((1, unbracketed(field(update, "left"))), (1 if symbol == "+=" else -1, field(update, "right")))
    elif symbol == "=":
        rest = unbracketed(field(update, "right"))
        while rest.type == "binary_expression" and operator_of(rest) in ("+", "-"):
            yield 1 if operator_of(rest) == "+" else -1, unbracketed(field(rest, "right"))
            rest = unbracketed(field(rest, "left"))
        yield 1, rest


def _reached(counter: Affine, start: Value, step: Affine, direction: int) -> Logic:
    """That the counter is a whole number of steps past its start."""
    distance = scaled(minus(counter, start), direction)
    return both(compare(distance, ">=", ZERO), compare(values.remainder(distance, step * direction), "==", ZERO))


def _replaced(logic: Logic, atom: str, form: Affine) -> Logic:
    substitution = Substitution({atom: form}, False)
    return transform(logic, lambda condition: condition.map(substitution))


def _stays_false(holds: Logic, atom: str, step: Affine, known: Logic) -> bool:
    """Whether a condition that has failed would fail at the next step too. Then it alone says when the body runs."""
    return not is_possible(known, negation(holds), _replaced(holds, atom, Affine.of(atom) + step))


def _never_failed(reached: Logic, holds: Logic, atom: str, direction: int) -> Logic:
    """That the condition held at every earlier value of the counter, as `i != n` needs it said."""
    earlier = Affine.of(f"{atom}'")
    failed = _replaced(both(reached, negation(holds)), atom, earlier)
    return Not(Exists((f"{atom}'",), both(compare(earlier * direction, "<", Affine.of(atom) * direction), failed)))


def _direction(update: Node, atom: str, holds: Logic, known: Logic) -> int:
    """The way that a symbolic step must go for the loop to end. With the other sign it ends at once or never."""
    if atom in values.names_in(condition.form for condition in conditions_of(holds)):
        for direction in (1, -1):
            if _stays_false(holds, atom, values.number(direction), known):
                return direction
    raise error_at(update, f"with the step {quoted(update)}, the condition must bound the counter on one side")
