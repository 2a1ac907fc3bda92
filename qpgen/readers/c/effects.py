"""What code may change, and whether it may end the run. This goes by syntax alone, and errs towards saying that it may.

With `void grow(int &k) { k++; g = 0; }` in the file, the call `grow(a->n)` writes `a->n` and the global `g`.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from qpgen.errors import InputError
from qpgen.readers.c.bindings import Bindings
from qpgen.readers.c.paths import FIRST, parts_of, paths_of, targets_of
from qpgen.readers.c.source import Source, is_method
from qpgen.readers.c.syntax import (
    CASTS,
    FENCES,
    Node,
    arguments_of,
    call_of,
    callee_of,
    declarators_of,
    declared_name,
    declared_names,
    descendants,
    error_at,
    field,
    has_word,
    index_of,
    initial_value,
    operator_of,
    parameters_of,
    quoted,
    signature_of,
    text_of,
    unbracketed,
)
from qpgen.readers.c.types import OTHER, Type
from qpgen.readers.nests.functions import usual_function
from qpgen.readers.nests.store import ANY, ITEM, Path, through_aliases

LOCAL = "?"
"""In place of a pointer that is declared in the code at hand, and so means nothing outside it."""

# Methods from headers are known by their names alone.
MEASURES = re.compile(
    r"(?i)(get_?)?(n_?|num_?|number_?of_?)?(s?size|length|len|rows|cols|columns|width|height|depth|channels|dims?"
    r"|dimensions?|extent|shape|strides?|rank|numel|n?empty|nnz)|(get_?)?(num|number_?of)_?[a-z_]+"
)
_ACCESSORS = re.compile(r"at|data|c?r?(begin|end)|front|back|top|c_str|find|count|contains|ptr|row|col|coeff(Ref)?")
_READERS = re.compile(
    r"(?i)f?printf|f?puts|assert|strn?(len|cmp)|memcmp|s?size|i?min|i?max|l*f?abs|sqrtf?|c?(begin|end)"
)
_WRITERS = re.compile(r"(?i:\w*swap\w*)|exchange|advance|from_chars|(\w+_)?(INC|DEC)(R|REMENT)?")
_KEEP_REFERENCES = re.compile(r"tie|ref|addressof|forward_as_tuple")
_OPERATIONS = [f"{kind}_expression" for kind in ("binary", "assignment", "update", "unary", "pointer", "subscript")]
_EXITS = re.compile(
    r"_?_?(builtin_)?(exit|Exit|quick_exit|abort|(sig)?longjmp|terminate|trap|unreachable|pthread_exit)"
)


class Write(NamedTuple):
    path: Path
    node: Node
    is_global: bool = False
    """Whether it means the file's variable of that name, whatever else is in scope."""
    is_lasting: bool = False
    """Whether it may happen at any later time, as after taking an address."""


def _is_const(method: Node) -> bool:
    return (signature := signature_of(method)) is not None and has_word(signature, "const")


def is_exit(node: Node) -> bool:
    """Whether the node ends the run of every function that it stands in."""
    if node.type == "call_expression":
        name, owner = callee_of(node)
        return owner is None and bool(_EXITS.fullmatch(name))
    return node.type == "throw_statement"


class Functions:
    """What the file's own functions do."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self._effects: dict[Node, Effects] = {}
        self._writes: dict[Node, list[Write] | None] = {}
        self._reached: dict[str, list[Node]] = {}

    def effects_in(self, function: Node) -> Effects:
        if function not in self._effects:
            declared = self.source.declared_at(function.start_byte, function).outer
            self._effects[function] = Effects(self, function, declared)
        return self._effects[function]

    def writes_of(self, function: Node) -> list[Write] | None:
        """Those of its own body to its parameters and to globals. None if there is no telling."""
        body = function.child_by_field_name("body")
        if function not in self._writes:
            self._writes[function] = None  # what a recursive call gets
            self._writes[function] = list(self.effects_in(function).own_writes(body)) if body else None
        return self._writes[function]

    def reached(self, name: str) -> list[Node]:
        """The functions that may run once this name is used. A class's name stands for its special methods too."""
        if name not in self._reached:
            names, found = [name], list[Node]()
            for caller in names:
                classes = self.source.types.classes.get(caller, ())
                special = [x for node in classes for x in descendants(node, "function_definition")]
                special = [x for x in special if re.match(r"~|operator\b", declared_name(x))]
                parts = (
                    x
                    for node in classes
                    for x in descendants(node, "type_identifier", outside=("function_definition",))
                )
                names += [x for x in dict.fromkeys(map(text_of, parts)) if self.is_own(x) and x not in names]
                for function in [*self.source.functions.get(caller, ()), *special]:
                    found.append(function)
                    words = dict.fromkeys(re.findall(r"\w+", text_of(function)))
                    names += [word for word in words if self.is_own(word) and word not in names]
            self._reached[name] = found
        return self._reached[name]

    def is_own(self, name: str) -> bool:
        return name in self.source.functions or name in self.source.types.classes

    def globals_written(self, name: str) -> Iterator[Write]:
        for function in self.reached(name) if self.is_own(name) else ():
            own = {x for parameter in parameters_of(function) for x in declared_names(parameter)}
            for write in self.writes_of(function) or ():
                if write.is_global or write.path[0] not in own:
                    yield write._replace(is_global=function.type != "lambda_expression" or write.is_global)

    def globals_named(self, name: str) -> set[str]:
        """The file's variables that a function may read. Fields are not among them."""
        found = set[str]()
        for function in self.reached(name):
            words = set(map(text_of, descendants(function, "identifier")))
            found |= words.intersection(self.source.declared_at(function.start_byte, None).outer)
        return found - self.source.fields.keys()

    def may_exit(self, name: str) -> bool:
        return self.is_own(name) and any(
            "noreturn" in text_of(function).partition("{")[0].lower() or any(map(is_exit, descendants(function)))
            for function in self.reached(name)
        )

    def exit_in(self, node: Node) -> InputError | None:
        """Why control may not come back from a node."""
        jump = next(descendants(node, "return_statement", "co_return_statement", outside=FENCES), None)
        for inner in () if jump else descendants(node, "throw_statement", "call_expression", "identifier"):
            if is_exit(inner) or (inner.type == "call_expression" and self.may_exit(callee_of(inner)[0])):
                jump = inner
                break
        return jump and error_at(jump, f"{quoted(jump)} may end the run early")


class Effects(Bindings):
    """For the code of one function."""

    def __init__(self, functions: Functions, code: Node, declared: dict[str, Type]) -> None:
        super().__init__(functions.source, code, declared)
        self.functions = functions
        self._writes: dict[Node, list[Write]] = {}
        self._returns_reference = "&" in text_of(code).partition("(")[0]

    def writes(self, node: Node) -> list[Write]:
        """All that a node may change, apart from what it declares itself."""
        if node not in self._writes:
            self._writes[node] = list(self._all_writes(node))
        return self._writes[node]

    def _all_writes(self, node: Node) -> Iterator[Write]:
        yield from self.own_writes(node)
        for word in descendants(node, "identifier", "field_identifier", "type_identifier"):
            if self.functions.is_own(name := text_of(word)):
                call = call_of(word)
                for write in self.functions.globals_written(name):
                    yield write._replace(node=call or word, is_lasting=write.is_lasting or call is None)
        for inner in descendants(node, "call_expression", *_OPERATIONS):
            for name in filter(None, self._unnamed(inner).values()):
                yield from (write._replace(node=inner) for write in self.functions.globals_written(name))

    def _unnamed(self, node: Node) -> dict[Node, str]:
        """The file's functions that a call or an operator may run without naming them, and their names."""
        source = self.source
        if node.type in _OPERATIONS:
            name = f"operator{operator_of(node) or '[]'}"
            roots = (path[0] for x in node.named_children for path in paths_of(x)) if name in source.functions else ()
            types = (x for root in roots for found in self.declared.get(root, ()) for x in (found, found.element) if x)
            return (
                dict.fromkeys(source.functions[name], name) if any(x.name in self._types.classes for x in types) else {}
            )
        name, owner = callee_of(node)
        is_variable = name in (source.fields if owner else self.declared) and name not in source.functions
        return source.escaping if is_variable or name in ("", "invoke") else {}

    def is_pure(self, call: Node) -> bool:
        """Whether a call of one of the file's functions changes nothing, and calls nothing that is not known."""
        functions = self.functions.reached(callee_of(call)[0])
        calls = (callee_of(x)[0] for function in functions for x in descendants(function, "call_expression"))
        is_known = all(self.functions.is_own(x) or MEASURES.fullmatch(x) or _READERS.fullmatch(x) for x in calls)
        return (
            is_known
            and not any(self.writes(call))
            and not any(re.search(r"\{.*\bstatic\b", text_of(x), re.DOTALL) for x in functions)
        )

    def own_writes(self, node: Node) -> Iterator[Write]:
        """Without what the file's functions do to globals."""
        pending = [(node, frozenset[str](), False)]
        while pending:
            node, hidden, is_deferred = pending.pop()
            for path, is_lasting in self._written_by(node):
                if path[1:] and self._is_integer(path[0]):
                    continue  # an integer has no parts
                is_through = len(path) > 1 or any(x.is_reference for x in self.declared.get(path[0], ()))
                for root, *rest in [path, *through_aliases(path, self.sources)] if is_through else [path]:
                    if root == "this" and set(rest) <= {FIRST, ANY}:
                        yield from (Write((name,), node, True) for name in self._members)
                    elif root == "this" and len(rest) > 1:
                        yield Write(tuple(rest[1:]), node, True, is_lasting or is_deferred)
                    for shared in self.source.as_statics(rest):
                        yield Write(shared, node, True, is_lasting or is_deferred)
                    if root not in hidden or any(step[0] == "[" for step in rest):
                        name = LOCAL if root in hidden else root.lstrip(":")
                        yield Write((name, *rest), node, root[0] == ":", is_lasting or is_deferred)
            if node.type == "lambda_expression":
                hidden = hidden.union(x for parameter in parameters_of(node) for x in declared_names(parameter))
            if node.type == "for_range_loop":
                hidden = hidden.union(declared_names(node))
            children = []
            for child in node.named_children if node.type != "field_declaration_list" else ():
                children.append((child, hidden, is_deferred or node.type == "lambda_expression"))
                if child.type == "declaration" and not node.type.startswith("preproc"):
                    hidden = hidden.union(() if has_word(child, "extern") else declared_names(child))
            pending += reversed(children)

    def _written_by(self, node: Node) -> Iterator[tuple[Path, bool]]:
        """What this very node writes, and whether that lasts."""
        paths, is_lasting = list[Path](), False
        for function in self._unnamed(node) if node.type in ("call_expression", *_OPERATIONS) else ():
            operands = arguments_of(node) if node.type == "call_expression" else node.named_children
            has_object = node.type != "call_expression" and len(operands) > len(parameters_of(function))
            if has_object and self._may_change(declared_name(function), [function]):
                yield from (((*path, ANY), False) for path in self._unless_const(paths_of(operands[0])))
            # A method's object is no parameter, and nor is the function that `invoke` is given.
            operands = operands[max(len(operands) - len(parameters_of(function)), 0) :]
            for position, operand in enumerate(operands):
                yield from self._written_through(function, position, *self._passed(operand))
        match node.type:
            case "assignment_expression" | "update_expression":
                paths = paths_of(node)
            case "pointer_expression" if operator_of(node) == "&":
                paths, is_lasting = self._unless_const(paths_of(field(node, "argument"))), not self.is_input(node)
            case "gnu_asm_output_operand":
                paths = paths_of(field(node, "value"))
            case "return_statement" if self._returns_reference and node.named_children:
                paths, is_lasting = paths_of(node.named_children[0]), True
            case "lambda_capture_initializer" if text_of(node).startswith("&"):
                paths, is_lasting = paths_of(node.named_children[-1]), True
            case "binary_expression" if self.is_input(node):
                paths = [*paths_of(field(node, "right")), *parts_of(field(node, "left"), ANY)]
            case "subscript_expression":  # looking into a map may add to it
                owners = paths_of(field(node, "argument"))
                paths = [(*p, ANY) for p in owners if any("map" in x.name.lower() for x in self.declared.get(p[0], ()))]
                if all(self._is_integer(path[0]) for path in targets_of(field(node, "argument"))):
                    paths = parts_of(index_of(node), ANY)  # `0[a]` is `a[0]`, and is taken to be written
                paths = self._unless_const(paths)
            case "call_expression":
                yield from self._written_by_call(node)
            case "declaration" | "compound_literal_expression" | "new_expression" if self._keeps_references(node):
                lists = descendants(node, "argument_list", "initializer_list")
                items = [item for listed in lists for item in listed.named_children]
                items += filter(None, (initial_value(node, declarator) for declarator in declarators_of(node)))
                paths, is_lasting = self._unless_const([path for item in items for path in paths_of(item)]), True
        yield from ((path, is_lasting) for path in paths)

    def _written_by_call(self, call: Node) -> Iterator[tuple[Path, bool]]:
        (name, owner), arguments = callee_of(call), arguments_of(call)
        is_standard = text_of(field(call, "function")).startswith("std::")
        functions = [] if is_standard else self.source.functions.get(name, [])
        if owner is None and any(x.name in self._types.classes for x in self.declared.get(name, ())):
            functions, owner = self.source.functions.get("operator()", []), field(call, "function")
        functions = self.source.definitions(name) or functions if functions else []
        if owner is not None and self._may_change(name, functions):
            is_pointer = operator_of(unbracketed(field(call, "function"))) == "->"
            owners = targets_of(owner) if is_pointer else paths_of(owner)
            yield from (((*path, ANY), False) for path in self._unless_const(owners))
        if owner is None and self._may_be_method(call, functions):
            yield ("this", FIRST, ANY), False
        keeps = self._keeps_references(call) or bool(not functions and _KEEP_REFERENCES.fullmatch(name))
        for position, argument in enumerate(arguments):
            itself, within = self._passed(argument)
            if keeps or (not functions and _WRITERS.fullmatch(name)):
                yield from ((path, keeps) for path in itself)
            elif not functions and not _READERS.fullmatch(name) and name not in CASTS:
                blanks = [
                    x for x in itself if x[0] in self._blanks and not usual_function(name.lower(), len(arguments))
                ]
                yield from ((path, False) for path in [*within, *blanks])
            for function in functions:
                yield from self._written_through(function, position, itself, within)

    def _may_be_method(self, call: Node, functions: list[Node]) -> bool:
        """Whether it may change `this` out of sight: the class declares it, or it is a statement like `shrink();`."""
        if self.code.type != "function_definition" or not is_method(self.code) or _is_const(self.code):
            return False
        if functions:
            return any(x.type == "field_declaration" and not _is_const(x) for x in functions)
        is_statement = call.parent is not None and call.parent.type == "expression_statement"
        return is_statement and bool(re.fullmatch(r"[a-zA-Z]\w*\s*\(\s*\)", text_of(call)))

    def _passed(self, argument: Node) -> tuple[list[Path], list[Path]]:
        """What a function could change of an argument: the thing itself, and all within it."""
        itself, within = self._unless_const(paths_of(argument)), self._unless_const(parts_of(argument, ANY))
        return itself, within if itself else within + self._unless_const(targets_of(argument))

    def _may_change(self, method: str, functions: list[Node]) -> bool:
        """Whether a method may change its object."""
        if not functions:
            return not (MEASURES.fullmatch(method) or _ACCESSORS.fullmatch(method))
        if all(map(_is_const, functions)) and "mutable" not in self.source.macros.code:
            return False
        writes = [write for write in self.functions.globals_written(method) if write.path[-1] != ITEM]
        return bool(writes) or any(self.functions.writes_of(x) is None or declared_name(x) != method for x in functions)

    def _written_through(
        self, function: Node, position: int, itself: list[Path], within: list[Path]
    ) -> Iterator[tuple[Path, bool]]:
        """What a function writes through one parameter, given the paths of the argument and of all within it."""
        parameters = parameters_of(function)
        if position >= len(parameters) and not any("..." in text_of(x) for x in parameters[-1:]):
            return
        parameter = parameters[min(position, len(parameters) - 1)]
        declarator = parameter.child_by_field_name("declarator")
        found = self._types.of(parameter, declarator) if parameter.type != "identifier" else OTHER
        writes = self.functions.writes_of(function)
        if writes is None or declarator is None or "..." in text_of(parameter):
            is_reference = found.is_reference or "&" in text_of(parameter)
            yield from ((path, False) for path in ([] if found.is_const else itself if is_reference else within))
            return
        for write in writes:
            if write.path[0] == declared_name(declarator) and (found.is_reference or write.path[1:]):
                paths = [(*path, *write.path[1:]) for path in itself] or (within if write.path[1:] else [])
                yield from ((path, write.is_lasting) for path in paths)
