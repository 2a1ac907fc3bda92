"""Binds a predicate's arguments to variables and parameters, and makes its domain."""

from __future__ import annotations

import ast
import inspect
import operator
import random
from collections.abc import Callable, Mapping
from itertools import product
from math import prod
from typing import Any

from qpgen.errors import InputError
from qpgen.polyhedra.domain import And, Domain, Logic, Or, conditions_of, transform
from qpgen.quasipoly.affine import ONE, ZERO, Affine, Floor, Point, Substitution, nested_atoms
from qpgen.quasipoly.conditions import Condition
from qpgen.readers.nests.arithmetic import Arithmetic, Unsupported, varies
from qpgen.readers.nests.domains import Loop, domain_of
from qpgen.readers.nests.values import Value, both, compare, either, is_possible
from qpgen.readers.nests.walk import Place
from qpgen.readers.predicates.symbols import Symbol, truth_of
from qpgen.readers.predicates.tracing import Tracer
from qpgen.readers.python.bindings import variables_of
from qpgen.readers.python.ranges import Range
from qpgen.readers.python.source import Source, parse
from qpgen.readers.python.statements import Statements

# The plain calls that check the outcome, and the largest parameter in them. They take a millisecond; by judgement.
_CHECKS, _LARGEST = 40, 24
# The cases that floors are split into, and fewer if the cases have floors of parameters. With more than these, the
# neighbourhood masks of images 16 to 224 wide took about as long as with the floors, or longer.
_MOST_CASES, _MOST_PERIODIC_CASES = 16, 4


def read_predicate(predicate: Callable[..., object], bounds: Mapping[str, object]) -> Domain:
    try:
        signature = inspect.signature(predicate).parameters
    except (TypeError, ValueError):
        raise InputError(f"the predicate must be a Python function, not {type(predicate).__name__}") from None
    arguments = [x for x in signature.values() if x.kind not in (x.VAR_POSITIONAL, x.VAR_KEYWORD)]
    if stray := [name for name in bounds if name not in [x.name for x in arguments]]:
        raise InputError(f"the predicate has no argument '{stray[0]}'; it has {', '.join(signature) or 'none'}")
    texts = {name: _texts(name, ends) for name, ends in bounds.items()}
    required = [x.name for x in arguments if x.default is x.empty and x.name not in bounds]
    source = Source("\n".join([*(f"[{', '.join(ends)}]" for ends in texts.values()), *required]))
    variables = variables_of(source, source.module)
    walk, place, ranges = Statements(variables), Place(), dict[str, Range]()
    for name in bounds:
        variables.write(name, InputError("it must come before the variable that it bounds"))
    for name, statement in zip(bounds, source.module.body, strict=False):
        evaluator, counter = walk.evaluator(place), Affine.of(place.next_counter())
        try:
            ends = [evaluator.integer(end) for end in statement.value.elts]  # type: ignore[attr-defined]
            ranges[next(iter(counter.terms))] = steps = Range.of(evaluator.arithmetic, *ends)
        except InputError as error:
            cause = f"it {error}" if isinstance(error, Unsupported) else str(error).partition(": ")[2]
            raise InputError(f"the range of {name}: {cause}") from None
        place = place.inside(Loop(name, steps.direction), steps.has(counter))
        variables.write(name, counter)
    symbolic = [x.name for x in arguments if x.name in (*bounds, *required) or x.name in variables.parameters]
    forms = {name: variables.as_value(variables.content(name)) for name in symbolic}

    def call(values: Mapping[str, object]) -> object:
        positional = [values.get(x.name, x.default) for x in arguments if x.kind is x.POSITIONAL_ONLY]
        return predicate(
            *positional,
            **{x: value for x, value in values.items() if signature[x].kind is not signature[x].POSITIONAL_ONLY},
        )

    tracer = Tracer(Arithmetic(variables.parameters, place.known))
    holds = tracer.explore(lambda: truth_of(tracer, call({x: Symbol(tracer, form) for x, form in forms.items()})))
    params = list(variables.parameters.bounds)
    if tracer.is_like_python:
        _check(call, forms, holds, params, ranges)
    holds = _without_slow_floors(holds, ranges, place.known)
    return domain_of(place.loops, both(place.known, holds), variables.parameters, (), params)


def _without_slow_floors(holds: Logic, ranges: Mapping[str, Range], known: Logic) -> Logic:
    """A floor with few values over the ranges becomes a case for each. That saves the count a dimension, and periods.

    With q in range(128*a, 128*a + 128), as in a tile, floor(q/256) is floor(a/2), and floor(q/200) is floor(16*a/25) or
    one more. isl proves each such step. Cases pay only if they leave no floor of a variable.
    """
    starts = Substitution({x: steps.start for x, steps in ranges.items() if isinstance(steps.start, Affine)}, True)
    atoms = nested_atoms(x for condition in conditions_of(holds) for x in condition.form.terms)
    floors = {x: _few_values(x, starts, known) for x in atoms if isinstance(x, Floor) and varies(Affine.of(x))}
    is_periodic = any(isinstance(x, Floor) for values in floors.values() if values[1:] for x in values[0].terms)
    if not 0 < prod(map(len, floors.values())) <= (_MOST_PERIODIC_CASES if is_periodic else _MOST_CASES):
        floors = {x: values for x, values in floors.items() if len(values) == 1}

    def case(values: tuple[Affine, ...]) -> Logic:
        chosen = list(zip(floors, values, strict=True))
        rests = [x.argument - value for x, value in chosen if len(floors[x]) > 1]
        tests = [both(compare(rest, ">=", ZERO), compare(rest, "<", ONE)) for rest in rests]
        substitution = Substitution(dict(chosen), True)
        return transform(both(*tests, holds), lambda condition: condition.map(substitution))

    return either(*map(case, product(*floors.values()))) if floors else holds


def _few_values(atom: Floor, starts: Substitution, known: Logic) -> list[Affine]:
    """All that a floor can be, from its value at the start of the ranges upwards; or nothing, if those are not few."""
    form = Affine.of(atom)
    if varies(first := starts(form)) or is_possible(known, compare(form, "<", first)):
        return []
    sizes = range(1, _MOST_CASES + 1 if first.terms else 2)  # ranges that do not move bring no periods
    size = next((k for k in sizes if not is_possible(known, compare(form, ">=", first + k))), 0)
    return [first + k for k in range(size)]


def _texts(name: str, ends: Any) -> list[str]:
    """The arguments of `range`, each as one Python expression."""
    ends = [ends.start, ends.stop, ends.step] if isinstance(ends, range) else ends
    ends = list(ends) if isinstance(ends, tuple | list) else [ends]
    if not 1 <= len(ends) <= 3 or not all(isinstance(end, str) or hasattr(end, "__index__") for end in ends):
        raise InputError(f"the range of {name} needs one to three integers or expressions, as in {name}=(1, 'n + 1')")
    texts = []
    for end in ends:
        try:
            statements = parse(end.strip() if isinstance(end, str) else hex(operator.index(end))).body
        except (InputError, TypeError):
            statements = []
        if len(statements) != 1 or not isinstance(statements[0], ast.Expr):
            raise InputError(f"the range of {name}: {end!r} is no integer expression of Python, such as '2*n + 1'")
        texts.append(ast.unparse(statements[0].value))
    return texts


def _holds(logic: Logic, point: Point) -> bool:
    if isinstance(logic, And | Or):
        return (all if isinstance(logic, And) else any)(_holds(part, point) for part in logic.parts)
    assert isinstance(logic, Condition), "a predicate has no quantifiers"
    return logic.holds(point)


def _value(value: Value, point: Point) -> int:
    while not isinstance(value, Affine):
        value = value.then if _holds(value.test, point) else value.otherwise
    return int(point.value(value))


def _check(
    call: Callable[[Mapping[str, object]], object],
    forms: Mapping[str, Value],
    holds: Logic,
    params: list[str],
    ranges: Mapping[str, Range],
) -> None:
    """Symbolic integers cannot see `isinstance`, `is` or `str`. Plain ones show if such a test has mattered."""
    rng = random.Random(0)
    for _ in range(_CHECKS):
        point = Point({name: rng.randint(1, rng.choice([3, _LARGEST])) for name in params})
        try:
            for counter, steps in ranges.items():
                start, stop, step = (_value(end, point) for end in steps[:3])
                point[counter] = rng.randrange(start, stop, step)
            values = {name: _value(form, point) for name, form in forms.items()}
            truth = bool(call(values))
        except Exception:  # a range is empty, or the predicate needs tensors
            continue
        if truth != _holds(holds, point):
            at = ", ".join(f"{name}={value}" for name, value in values.items())
            raise InputError(
                f"the predicate gives {truth} at {at}, but not on symbolic integers; "
                "it must not depend on the types of its arguments, or on anything that changes"
            )
