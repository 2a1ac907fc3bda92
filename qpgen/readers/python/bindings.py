"""Says what names are bound to: those of a region, the targets of an assignment, and the parameters in a call."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator

from qpgen.errors import InputError
from qpgen.readers.nests.parameters import Parameters
from qpgen.readers.nests.store import Alias, Content, Variable
from qpgen.readers.nests.values import number
from qpgen.readers.python.effects import Effects
from qpgen.readers.python.expressions import Row, Variables
from qpgen.readers.python.source import (
    Function,
    Source,
    defaults_of,
    error_at,
    locals_of,
    names_bound_by,
    nodes_in,
    parameters_of,
    quoted,
)


def variables_of(source: Source, region: Function | ast.Module) -> Variables:
    is_module = isinstance(region, ast.Module)
    names = [x for x in nodes_in([region]) if isinstance(x, ast.Name | ast.arg | ast.Attribute)]
    names.sort(
        key=lambda x: (x.end_lineno, x.end_col_offset) if isinstance(x, ast.Attribute) else (x.lineno, x.col_offset)
    )
    order = [x.id if isinstance(x, ast.Name) else x.arg if isinstance(x, ast.arg) else x.attr for x in names]
    parameters = Parameters(order, [] if isinstance(region, ast.Module) else parameters_of(region))
    own = [] if is_module else sorted(locals_of(region))
    hidden = {name: Variable(None, error_at(region, f"the function has its own '{name}'")) for name in own}
    scopes = [{}] if is_module else [hidden, dict.fromkeys(own, Variable())]
    return Variables(parameters, scopes, Effects(source, region, {}))


def is_input(variables: Variables, targets: list[ast.expr], value: ast.expr) -> bool:
    """Whether a variable's only value comes from a library, and from no variable, as in `n = int(input())`."""
    if not isinstance(value, ast.Call):
        return False
    name, function = getattr(targets[0], "id", ""), variables.function
    nodes = list(nodes_in([value], ast.Attribute))
    callees = {x.func: variables.source.library_name(x.func, function) for x in nodes if isinstance(x, ast.Call)}
    is_foreign = all(callees.get(x) for x in nodes if isinstance(x, ast.Name | ast.Attribute))
    reads = any(x and (x[0] in ("", "?") or re.match("input|open|load|read", x[1])) for x in callees.values())
    is_new = sum(name in names_bound_by(x) or name == getattr(x, "arg", None) for x in nodes_in([function])) == 1
    return len(targets) == 1 and is_foreign and reads and is_new and name not in variables.parameters


def unpacked(variables: Variables, target: ast.expr, content: Content) -> Iterator[tuple[str, Content]]:
    if isinstance(target, ast.Name):
        yield target.id, content
    elif isinstance(target, ast.Starred):
        yield from unpacked(variables, target.value, content)
    elif isinstance(target, ast.Tuple | ast.List):
        size, is_plain = len(target.elts), not any(isinstance(x, ast.Starred) for x in target.elts)
        parts: list[Content] = [
            content if isinstance(content, InputError) else error_at(target, f"{quoted(target)} is not followed")
        ] * size
        if is_plain and isinstance(content, Row) and len(content.items) == size:
            parts = list(content.items)
        elif is_plain and isinstance(content, Alias):
            try:
                parts = [variables.unchanged(target, content.part(f"[{number(i).key()}]", str(i))) for i in range(size)]
            except InputError as error:
                parts = [error] * size
        for inner, part in zip(target.elts, parts, strict=True):
            yield from unpacked(variables, inner, part)


def function_of(variables: Variables, call: ast.Call) -> Function:
    """The file's function that a call surely runs, if all that it does is to return a value."""
    name, source = getattr(call.func, "id", ""), variables.source
    functions = source.definitions(name, variables.function)
    if len(functions) != 1 or source.is_variable(name, variables.function):
        raise error_at(call, f"'{name}' has several meanings")
    (function,) = functions
    if source.owners[function] is variables.function and function.lineno > call.lineno:
        raise error_at(function, f"'{name}' is defined later")
    decorators = (ast.unparse(x) for x in getattr(function, "decorator_list", ()))
    is_plain = all(re.search(r"jit\b|cache\b", x) for x in decorators) and not isinstance(
        function, ast.AsyncFunctionDef
    )
    if not is_plain or any(isinstance(x, ast.Yield | ast.YieldFrom) for x in nodes_in([function])):
        raise error_at(function, "it is decorated, or a generator")
    if any(variables.effects.writes([call])):
        raise error_at(call, "it changes something")
    return function


def arguments_of(function: Function, call: ast.Call) -> Iterator[tuple[str, ast.expr]]:
    """What a call passes for each parameter. A default counts only if it is a number."""
    given = function.args
    if any(isinstance(x, ast.Starred) for x in call.args) or any(x.arg is None for x in call.keywords):
        return
    names = [x.arg for x in (*given.posonlyargs, *given.args)]
    yield from ((name, value) for name, value in defaults_of(function).items() if isinstance(value, ast.Constant))
    yield from zip(names, call.args, strict=False)
    yield from (
        (x.arg, x.value) for x in call.keywords if x.arg in (*names, *(y.arg for y in given.kwonlyargs)) and x.arg
    )
