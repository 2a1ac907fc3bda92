"""Carries out declarations, assignments, and the binding of a call's arguments."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

from qpgen.errors import InputError
from qpgen.readers.c.expressions import Evaluator
from qpgen.readers.c.paths import paths_of
from qpgen.readers.c.syntax import (
    PARAMETERS,
    Node,
    arguments_of,
    callee_of,
    declarators_of,
    declared_name,
    declared_names,
    descendants,
    error_at,
    field,
    has_word,
    initial_value,
    operands_of_commas,
    operator_of,
    parameters_of,
    quoted,
    target_of,
    text_of,
    unbracketed,
)
from qpgen.readers.c.types import AUTO, OTHER, UNDECLARED, Type
from qpgen.readers.c.variables import Sized, Variables
from qpgen.readers.nests.store import ITEM, Alias, Content, Variable, overlaps
from qpgen.readers.nests.values import number


def execute(evaluator: Evaluator, node: Node, runs_once: bool) -> None:
    """Carry out a declaration, or an expression for its effects. What cannot be followed becomes unknown.

    Code that `runs_once` may bring in a parameter, as `int n = atoi(argv[1])` does.
    """
    variables = evaluator.variables
    if node.type == "declaration":
        for declarator in declarators_of(node):
            _declare(evaluator, node, declarator, runs_once)
        return
    for part in operands_of_commas(node):
        chain, contents = [part], dict[str, Content]()
        while operator_of(chain[-1]) == "=":  # as in `i = j = 0`
            chain.append(field(chain[-1], "right"))
        for link in chain:
            if (name := target_of(link)) and (link == part or link.type == "assignment_expression"):
                try:
                    contents.setdefault(name, evaluator.assigned(link, variables.type_of(name)))
                except InputError as error:
                    contents.setdefault(name, error)
        variables.forget(part)
        for name, content in contents.items():
            variables.write(name, content)


def _declare(evaluator: Evaluator, node: Node, declarator: Node, runs_once: bool) -> None:
    variables, name, value = evaluator.variables, declared_name(declarator), initial_value(node, declarator)
    found = variables.source.types.of(node, declarator, variables.templates)
    if (specifier := field(node, "type")).type == "decltype" and declarator.type == "init_declarator":
        like = text_of(specifier.named_children[0])
        is_plain = variables.is_declared(like) and field(declarator, "declarator").type == "identifier"
        found = variables.type_of(like) if is_plain else found
    if has_word(node, "extern") or declarator.type == "function_declarator":
        return
    is_new = runs_once and len(variables.effects.declared.get(name, ())) < 2  # else it would be another's parameter
    content: Content = None if is_new else error_at(node, f"'{name}' is not initialised")
    if value is not None:
        found, content = bound(evaluator, found, value, declarator)
        if isinstance(content, InputError) and runs_once and _is_input(variables, name, value):
            content = None
    if found.length is not None or (value is not None and found.name in ("vector", "array", "string", "valarray")):
        content = _container(evaluator, found, value) or content
        if not runs_once:  # so its items are no parameters
            variables.changed.setdefault((name, ITEM), error_at(node, f"'{name}' is made anew each time"))
    if has_word(node, "static", "thread_local") and not has_word(node, "const", "constexpr"):
        content = error_at(node, f"'{name}' keeps its value between calls")
    if has_word(node, "__shared__"):
        content = error_at(node, f"other threads may change '{name}'")
    variables.forget(node if len(declarators_of(node)) == 1 or found.flaw else declarator)
    variables.declare(name, found, content)
    for other in declared_names(node) if any(descendants(declarator, "structured_binding_declarator")) else ():
        variables.declare(other, OTHER, error_at(node, f"{quoted(declarator)} is not followed"))


def bound(evaluator: Evaluator, found: Type, value: Node, node: Node) -> Variable:
    """A variable of a type, once it is initialised with a value."""
    variables, failure = evaluator.variables, None
    if found.is_reference and value.type.endswith("_list") and value.named_child_count == 1:
        value = value.named_children[0]
    if found.is_reference and any(overlaps(x, path) for path in paths_of(value) for x in variables.all_written()):
        failure = error_at(node, f"{quoted(node)} refers to something that changes")
    if found.name == "auto" and (thing := _of_unknown_type(evaluator, value)):
        return Variable(UNDECLARED, thing)
    if not found.flaw or found.name == "auto":
        try:
            content, deduced = evaluator.converted_to(found, value, node)
            return Variable(deduced._replace(is_reference=found.is_reference), failure or content)
        except InputError as error:
            failure = failure or error
    if found.flaw:
        try:
            where, actual, length = evaluator.objects.locate(value)
        except InputError as error:
            return Variable(found, failure or error)
        is_same = found.is_reference or found.name in ("auto", "pointer", actual.name)
        if length is None and is_same and (actual.flaw or actual is UNDECLARED):
            is_deduced = found.name == "auto" and actual.flaw
            return Variable(actual._replace(is_const=found.is_const or actual.is_const) if is_deduced else found, where)
    return Variable(found, failure or error_at(node, f"{quoted(node)} {found.flaw}"))


def _of_unknown_type(evaluator: Evaluator, value: Node) -> Alias | None:
    """`auto &b = a.b` may be an integer or an object. Its uses will tell."""
    with suppress(InputError):
        where, found, _ = evaluator.objects.unchanged(value)
        return where if found is UNDECLARED and where.path[1:] else None
    return None


def _is_input(variables: Variables, name: str, value: Node) -> bool:
    """Whether a variable's only value comes from a function in a header, and from nothing that is followed."""
    value = unbracketed(value)
    if value.type != "call_expression" or callee_of(value)[1] or name in variables.parameters:
        return False
    words = [text_of(x) for x in descendants(value, "identifier")]
    used = [x for x in words if x != callee_of(value)[0] and x != "std"]
    is_foreign = not any(map(variables.effects.functions.is_own, words)) and (used or not arguments_of(value))
    is_unique = not variables.is_declared(name) and len(variables.effects.declared.get(name, ())) == 1
    objects = (variables.type_of(x).flaw and isinstance(variables.content(x), Alias) for x in used)
    return bool(is_foreign) and is_unique and all(objects)


def _container(evaluator: Evaluator, found: Type, value: Node | None) -> Sized | None:
    """`int a[n]`, `vector<int> v(n)` and `vector<int> v = {1, 2}`."""
    with suppress(InputError):
        if found.length is not None:
            return Sized(evaluator.integer(found.length).value)
        items = value.named_children if value is not None else []
        if value is not None and value.type == "initializer_list":
            # Where the items are no numbers, as in `vector<string> v{3}`, a number is the length.
            item = found.element
            are_items = item is None or not item.flaw or item.name in ("float", "double")
            return Sized(number(len(items))) if are_items and all(x.type == "number_literal" for x in items) else None
        if value is not None and value.type == "argument_list" and 0 < len(items) < 3:
            if items[0].type == "initializer_list":
                return _container(evaluator, found, items[0])
            length, kind = evaluator.integer(items[-1 if found.name == "valarray" else 0])
            return None if kind is UNDECLARED else Sized(length)  # it might be another container, or an iterator
    return None


def bind_arguments(caller: Evaluator, callee: Evaluator, function: Node, call: Node) -> None:
    """Declare the parameters of a function, and of its template, with what a call passes."""
    variables = callee.variables
    given = next(descendants(field(call, "function"), "template_argument_list"), None)
    explicit = given.named_children if given else []
    template = function.parent if function.parent and function.parent.type == "template_declaration" else None
    deduced = set[str]()
    for position, parameter in enumerate(field(template, "parameters").named_children if template else ()):
        argument = explicit[position] if position < len(explicit) else None
        if parameter.type in PARAMETERS:
            argument = argument.children[0] if argument and argument.type == "type_descriptor" else argument
            _bind(caller, variables, parameter, argument, call)
        elif argument is not None:
            variables.templates[declared_name(parameter)] = caller.type_named(argument)
        else:
            deduced.add(declared_name(parameter))
    arguments: Sequence[Node | None] = arguments_of(call)
    for position, parameter in enumerate(parameters_of(function)):
        argument, specifier = arguments[position] if position < len(arguments) else None, field(parameter, "type")
        default = parameter.child_by_field_name("default_value")
        if text_of(specifier) in deduced:
            variables.templates[text_of(specifier)] = AUTO
        found = _bind(caller if argument else callee, variables, parameter, argument or default, call)
        if text_of(specifier) in deduced:
            deduced.remove(text_of(specifier))
            variables.templates[text_of(specifier)] = (found.element or found)._replace(is_reference=False)
    variables.templates |= dict.fromkeys(deduced, OTHER)


def _bind(evaluator: Evaluator, variables: Variables, parameter: Node, argument: Node | None, call: Node) -> Type:
    declarator = parameter.child_by_field_name("declarator")
    found = variables.source.types.of(parameter, declarator, variables.templates)
    content: Content = error_at(call, f"{quoted(call)} passes too few arguments")
    if argument is not None:
        # The function changes nothing, so a reference is as good as a copy.
        found, content = bound(evaluator, found._replace(is_reference=False), argument, argument)
    if declarator is not None:
        variables.declare(declared_name(declarator), found, content)
    return found
