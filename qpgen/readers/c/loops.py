"""The values that the counter of a `for` loop takes, and the one that it is left with.

`for (i = 1; i < n; i += 3)` reaches the i with i >= 1 and i mod 3 = 1. Its condition stays false once it is false, so
the body runs for just those that have i < n. It leaves i at the least one that has i >= n.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from typing import NamedTuple

from qpgen.errors import InputError
from qpgen.polyhedra import isl
from qpgen.polyhedra.domain import Exists, Logic, Not, conditions_of
from qpgen.quasipoly.affine import ONE, ZERO, Affine, Derived, floor, nested_atoms
from qpgen.quasipoly.derived import linear
from qpgen.readers.c.expressions import Evaluator, Integer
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
from qpgen.readers.nests import values
from qpgen.readers.nests.arithmetic import Arithmetic, Unsupported, reached, steps_taken, varies
from qpgen.readers.nests.domains import Loop
from qpgen.readers.nests.store import Alias, Content, Later
from qpgen.readers.nests.values import TRUE, Value, as_number, both, compare, negation, replaced, scaled


class Head(NamedTuple):
    loop: Loop
    runs: Logic
    """Holds just for the values of the counter that the body runs with."""
    afterwards: dict[str, Later]
    """What the counter, and those that step along with it, hold if the loop runs to its end."""


class _Progression(NamedTuple):
    name: str
    update: Node
    start: Value
    step: Affine

    def beside(self, leader: _Progression, counter: Value) -> Value:
        """Its value when the loop's counter has this one."""
        if self is leader:
            return counter
        trips = steps_taken(counter, leader.start, leader.step, _sign(leader.step))
        return values.plus(self.start, values.times(trips, self.step))


def enter_loop(node: Node, atom: str, evaluator: Evaluator) -> Head:
    """Read the head of a loop whose initialiser has run, and leave the variables as its body finds them.

    The counter becomes `atom`. Variables that step along with it become functions of that.
    """
    variables, counter = evaluator.variables, Affine.of(atom)
    updates = operands_of_commas(node.child_by_field_name("update"))
    condition = node.child_by_field_name("condition")
    tested = [text_of(x) for x in descendants(condition, "identifier")] if condition else []
    updates.sort(key=lambda update: target_of(update) not in tested)
    early = _update_in(condition) if condition and not updates else None
    updates += [early] if early else []
    if not updates or not target_of(updates[0]):
        raise error_at(node, "this loop steps no counter in the third part of its head")
    starts = [_start_of(update, evaluator) for update in updates]
    variables.forget(*repeated_parts(node), is_loop=True)
    leader = _progression(node, updates[0], starts[0], evaluator)
    is_postfix = early is not None and early.children[0].is_named
    if early:  # the body meets the counter one step on
        leader = leader._replace(start=values.plus(leader.start, leader.step))
        variables.tested[early] = counter - leader.step if is_postfix else counter
    followed = [leader]
    for update, start in zip(updates[1:], starts[1:], strict=True):
        found = variables.type_of(target_of(update))
        if not (leader.step.terms or found.is_unsigned or found.bounds[1]):
            with suppress(InputError):
                followed.append(_progression(node, update, start, evaluator))
    for progression in followed:
        variables.write(progression.name, progression.beside(leader, counter))

    (name, update, start, step), found = leader, variables.type_of(leader.name)
    if early:  # whatever the condition tests before its update meets the last value
        variables.write(name, counter - step)
    inside = evaluator.where(compare(counter, ">=", ZERO) if found.bounds[0] == 0 and not is_postfix else TRUE)
    if step.terms:
        direction, holds = _direction(leader, condition, atom, inside)
        stepped = both(compare(step * direction, ">=", ONE), reached(counter, start, step, direction))
        runs = both(stepped, holds)
    else:
        direction, stepped = _sign(step), reached(counter, start, step, _sign(step))
        holds = inside.where(stepped).truth(condition) if condition else TRUE
        runs = both(stepped, holds)
        if not _stays_false(holds, atom, step, evaluator.arithmetic.where(stepped)):
            # `i != n` would never end for a negative n, which its type may rule out.
            facts = variables.parameters.facts(values.names_of(runs))
            runs = both(runs, _never_failed(stepped, holds, atom, direction), *facts)
    variables.write(name, counter)
    if found.bounds[1] is not None or (found.is_unsigned and direction < 0):
        if is_postfix:  # it may wrap around once the last test has failed, as in `for (size_t i = n; i-- > 0;)`
            inside.where(runs).stored(update, Integer(counter), found)
            return Head(Loop(name, direction), runs, {})
        if early:
            evaluator.stored(update, Integer(start), found)
        inside.where(runs).stored(update, Integer(counter + step), found)
    if early and condition and operator_of(unbracketed(condition)) == "&&":
        return Head(Loop(name, direction), runs, {})  # the last test may stop short of the update
    last = cache(lambda: _first_failure(leader, direction, holds, atom, evaluator.arithmetic))
    return Head(Loop(name, direction), runs, {p.name: Later(partial(_left_with, p, leader, last)) for p in followed})


def _update_in(condition: Node) -> Node | None:
    """The step of a loop whose condition is like `i--`, `--i >= 0` or `i > 0 && i--`."""
    test = unbracketed(condition)
    test = unbracketed(field(test, "right")) if operator_of(test) == "&&" else test
    node = unbracketed(field(test, "left")) if operator_of(test) in ("<", "<=", ">", ">=", "!=") else test
    is_once = list(map(text_of, descendants(test, "identifier"))).count(target_of(node)) == 1
    return node if node.type == "update_expression" and is_once else None


def _start_of(update: Node, evaluator: Evaluator) -> Content:
    """After `auto i = a.first`, only its use as a counter shows that i is an integer."""
    start = evaluator.variables.content(target_of(update))
    try:
        return evaluator.integer(update.named_children[0]).value if isinstance(start, Alias) else start
    except InputError as error:
        return error


def _sign(step: Affine) -> int:
    return 1 if step.constant > 0 else -1


def _progression(loop: Node, update: Node, start: Content, evaluator: Evaluator) -> _Progression:
    """A variable that nothing but this update changes, and that by the same amount each time."""
    name, variables = target_of(update), evaluator.variables
    found = variables.type_of(name)
    if not name or found.flaw or found.name == "bool":
        raise error_at(update, f"the counter '{name}' {found.flaw or 'is a boolean'}")
    if isinstance(start, InputError):
        raise start
    for write in (write for part in repeated_parts(loop) for write in variables.effects.writes(part)):
        is_other = write.is_global and variables.scope_of(name) is not variables.scopes[0]
        if write.path == (name,) and write.node != update and not is_other:
            raise error_at(write.node, f"{quoted(write.node)} changes the counter of the loop")
    variables.require_private(update, name)
    terms = list(_terms_of(update))
    if [sign for sign, term in terms if term is not None and text_of(term) == name] != [1]:
        raise error_at(update, f"{quoted(update)} does not add a fixed step to the counter")
    step: Value = ZERO
    for sign, term in terms:
        if term is None or text_of(term) != name:
            step = values.plus(step, scaled(ONE if term is None else evaluator.integer(term).value, sign))
    if not isinstance(step, Affine) or varies(step):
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


def _stays_false(holds: Logic, atom: str, step: Affine, arithmetic: Arithmetic) -> bool:
    """Whether a condition that has failed would fail at the next step too. Then it alone says when the body runs."""
    return not arithmetic.is_possible(negation(holds), replaced(holds, atom, Affine.of(atom) + step))


def _never_failed(stepped: Logic, holds: Logic, atom: str, direction: int) -> Logic:
    """That the condition held at every earlier value of the counter, as `i != n` needs it said."""
    earlier = Affine.of(f"{atom}'")
    failed = replaced(both(stepped, negation(holds)), atom, earlier)
    return Not(Exists((f"{atom}'",), both(compare(earlier * direction, "<", Affine.of(atom) * direction), failed)))


def _direction(leader: _Progression, condition: Node | None, atom: str, evaluator: Evaluator) -> tuple[int, Logic]:
    """The way that a symbolic step must go for the loop to end, and the condition. Else it ends at once or never."""
    errors = []
    for direction in (1, -1) if condition else ():
        past = evaluator.where(compare(Affine.of(atom), ">=" if direction > 0 else "<=", leader.start))
        try:
            holds = past.truth(condition) if condition else TRUE
        except InputError as error:
            errors.append(error)
            continue
        bounds = _stays_false(holds, atom, values.number(direction), past.arithmetic)
        if bounds and atom in values.names_of(holds):
            return direction, holds
    message = f"with the step {quoted(leader.update)}, the condition must bound the counter on one side"
    raise errors[0] if errors else error_at(leader.update, message)


def _first_failure(leader: _Progression, direction: int, holds: Logic, atom: str, arithmetic: Arithmetic) -> Content:
    """The first value of the counter at which the condition fails, by isl's parametric minimum.

    With a symbolic step, the condition bounds the counter. So that is the first step at or past the bound.
    """
    start, step = leader.start, leader.step
    fails = both(reached(Affine.of(atom), start, ONE * direction if step.terms else step, direction), negation(holds))
    unknown = error_at(leader.update, f"what {quoted(leader.update)} leaves in the counter is not known")
    atoms = nested_atoms(x for condition in conditions_of(fails) for x in condition.form.terms)
    if any(isinstance(x, Derived) and atom in nested_atoms([x]) for x in atoms):
        return unknown
    others = [name for name in values.names_of(fails) if name != atom]
    found = isl.extreme("min" if direction > 0 else "max", fails, others, [atom])
    pieces = [(both(*where), linear(value)) for where, value in found if arithmetic.is_possible(*where)]
    if not pieces or arithmetic.is_possible(*(negation(where) for where, _ in pieces)):
        return unknown
    value: Value = floor(pieces[-1][1], True)
    for where, form in pieces[:-1]:
        value = values.choice(where, floor(form, True), value)  # isl's form may be a fraction that is whole there
    if step.terms:
        try:
            trips = arithmetic.rounded(scaled(values.minus(value, start), direction), step * direction, -1)
        except Unsupported:
            return unknown
        value = values.plus(start, values.times(trips, step))
    return unknown if values.is_too_large(value) else value


def _left_with(progression: _Progression, leader: _Progression, last: Callable[[], Content]) -> Content:
    return value if isinstance(value := last(), InputError) else progression.beside(leader, value)
