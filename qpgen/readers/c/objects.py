"""Names what is read from memory: `a->rows`, `*n`, `dims[1]`, `v.size()`, `threadIdx.x`. Each is a parameter."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import NamedTuple

from qpgen.errors import InputError
from qpgen.quasipoly.affine import Affine
from qpgen.readers.c.effects import MEASURES
from qpgen.readers.c.paths import FIRST
from qpgen.readers.c.syntax import (
    Node,
    arguments_of,
    callee_of,
    declared_name,
    error_at,
    field,
    index_of,
    operator_of,
    quoted,
    text_of,
    unbracketed,
)
from qpgen.readers.c.types import BOOL, INT, OPEN, OTHER, SIGNED, UNDECLARED, UNSIGNED, Type, common
from qpgen.readers.c.variables import Sized, Variables
from qpgen.readers.nests.arithmetic import varies
from qpgen.readers.nests.parameters import words_of
from qpgen.readers.nests.store import Alias
from qpgen.readers.nests.values import Value

_POSITIVE = UNSIGNED._replace(bounds=(1, None))
_CUDA = {"threadIdx": UNSIGNED, "blockIdx": UNSIGNED, "blockDim": _POSITIVE, "gridDim": _POSITIVE}
# The functions of OpenMP and OpenCL that give one thread the same value each time.
_THREAD_QUERIES = {
    r"omp_get_thread_num": INT._replace(bounds=(0, None)),
    r"omp_get_(num|max)_threads": INT._replace(bounds=(1, None)),
    r"get_(global|local|group)_id": UNSIGNED,
    r"get_(global_size|local_size|num_groups)": _POSITIVE,
}
_METHODS = {"size": UNSIGNED, "length": UNSIGNED, "ssize": SIGNED._replace(bounds=(0, None)), "empty": BOOL}


class Thing(NamedTuple):
    where: Alias
    type: Type
    length: Value | None = None
    """Of a container that the region has made."""


def _modes_of(call: Node) -> str:
    """The template's arguments, as in `size<0>(tensor)`."""
    match = re.search(r"<[^<]*>$", "".join(text_of(field(call, "function")).split()))
    return match[0] if match else ""


class Objects:
    def __init__(self, variables: Variables, evaluate: Callable[[Node], Value]) -> None:
        self._variables, self._evaluate = variables, evaluate

    def value(self, node: Node) -> tuple[Value, Type]:
        """The integer that a node reads."""
        if node.type == "call_expression" and callee_of(node)[0] in ("size", "length", "ssize") and not _modes_of(node):
            name, owner = callee_of(node)
            containers = [owner] if owner else arguments_of(node)
            if len(containers) == 1 and (length := self.known_length(containers[0])) is not None:
                return length, _METHODS[name]
        where, found, _ = self.unchanged(node)
        if found.flaw:
            raise error_at(node, f"{quoted(node)} {found.flaw}")
        return self._variables.parameter(where, found), found

    def unchanged(self, node: Node) -> Thing:
        thing = self.locate(node)
        self._variables.require_unchanged(node, thing.where.path)
        return thing

    def known_length(self, container: Node) -> Value | None:
        thing = self.locate(container)
        self._variables.require_unchanged(container, (*thing.where.path, "size()"))
        size = thing.type.length
        if thing.length is None and size is not None and self._is_constant(size):
            return self._evaluate(size)
        return thing.length

    def _is_constant(self, size: Node) -> bool:
        """Whether the size in a declaration means here what it meant there."""
        scopes = self._variables.scopes
        return all(
            self._variables.scope_of(word) is scopes[0] for word in words_of(text_of(size)) if word.isidentifier()
        )

    def length(self, container: Node) -> Value:
        """How many items a `for` over it meets."""
        if container.type == "initializer_list":
            return Affine({}, container.named_child_count)
        if (length := self.known_length(container)) is not None:
            return length
        return self._variables.parameter(self.locate(container).where.part("size()", "size"), UNSIGNED)

    def locate(self, node: Node) -> Thing:
        node = unbracketed(node)
        match node.type:
            case "this":
                return Thing(Alias(("this",), ("this",)), OTHER)
            case "identifier" | "type_identifier":
                return self._variable(node)
            case "qualified_identifier":
                return self._qualified(node)
            case "field_expression":
                return self._field(node, declared_name(field(node, "field")))
            case "pointer_expression" if operator_of(node) == "*":
                return self._element(self.locate(field(node, "argument")), FIRST)
            case "subscript_expression":
                index = index_of(node)
                step = f"[{self._fixed(node, index)}]"
                return self._element(self.locate(field(node, "argument")), step, *words_of(text_of(index)))
            case "call_expression":
                return self._call(node)
        raise error_at(node, f"{quoted(node)} is no integer expression that qpgen understands")

    def _variable(self, node: Node) -> Thing:
        variables, name = self._variables, text_of(node)
        found = variables.type_of(name)
        is_untouched = variables.scope_of(name)[name].content is None
        if found.name == OPEN.name and is_untouched and node.parent and operator_of(node.parent) == ".":
            # `cv::Size` is merely called like an integer.
            return Thing(variables.origin(name), OTHER._replace(is_const=found.is_const))
        content = variables.origin(name) if found is UNDECLARED and is_untouched else variables.read(node, name)
        if isinstance(content, Sized):
            return Thing(Alias((name,), (name,)), found, content.length)
        if not isinstance(content, Alias):
            raise error_at(node, f"'{name}' is an integer, not an object")
        return Thing(content, found)

    def _qualified(self, node: Node) -> Thing:
        """`ns::n` or `Tile<T>::rows`. Only its last name is looked up."""
        variables, name, words = self._variables, declared_name(node), words_of(text_of(node))
        variable, fields = variables.scopes[0].get(name), variables.source.fields.get(name)
        if variable and variable.content is not None:
            raise error_at(node, f"{quoted(node)} may have changed")
        if any(variables.scope_of(word)[word].content is not None for word in words[:-1]):
            raise error_at(node, f"{quoted(node)} depends on a variable")
        found = common(fields) if fields else variable.type if variable else UNDECLARED
        where = Alias((f"::{name}", "".join(text_of(node).split())), tuple(words))
        return Thing(where if words[1:] else variables.origin(name, is_global=True), found)

    def _owner(self, access: Node) -> Thing:
        owner = self.locate(field(access, "argument"))
        return self._element(owner, FIRST) if operator_of(access) == "->" else owner

    def _field(self, node: Node, name: str) -> Thing:
        owner = self._owner(node)
        if owner.type is UNDECLARED and len(owner.where.path) == 1 and owner.where.path[0] in _CUDA:
            return Thing(owner.where.part(name, name), _CUDA[owner.where.path[0]])
        fields = self._variables.source.fields.get(name)
        found = common(fields) if fields else UNSIGNED if owner.type.name in ("dim3", "uint3") else UNDECLARED
        if re.fullmatch(r"(float|double|half)[1-4]", owner.type.name) or "volatile" in owner.type.flaw:
            found = OTHER
        return Thing(owner.where.part(name, name), found)

    @staticmethod
    def _element(owner: Thing, step: str, *words: str) -> Thing:
        is_open = owner.type is UNDECLARED
        found = owner.type.element or (UNDECLARED if is_open else OTHER._replace(is_const=owner.type.is_const))
        return Thing(owner.where.part(step, *words), found)

    def _fixed(self, node: Node, index: Node) -> str:
        """A spelling of an index or an argument that is the same throughout the nest."""
        try:
            value = self._evaluate(index)
        except InputError:
            value = None
        if not isinstance(value, Affine) or varies(value):
            is_call = node.type == "call_expression"
            cause = (
                f"the value of the call {quoted(node)} is not known"
                if is_call
                else f"{quoted(node)} is read from memory"
            )
            raise error_at(node, cause)
        return value.key() if value.terms else str(value.constant)

    def _call(self, call: Node) -> Thing:
        (name, owner), arguments = callee_of(call), arguments_of(call)
        unknown = error_at(call, f"the value of the call {quoted(call)} is not known")
        if modes := _modes_of(call):
            containers = [owner, *arguments] if owner else arguments
            if len(containers) != 1 or not MEASURES.fullmatch(name) or not re.fullmatch(r"<[\d,]+>", modes):
                raise unknown
            thing = self._owner(unbracketed(field(call, "function"))) if owner else self.locate(arguments[0])
            return Thing(thing.where.part(f"{name}{modes}()", name, *words_of(modes)), UNDECLARED)
        if owner is None and name in ("size", "ssize", "strlen") and len(arguments) == 1:
            where = self.locate(arguments[0]).where
            if name != "strlen":
                return Thing(where.part("size()", "size"), _METHODS[name])
            return Thing(Alias((*where.path, "[strlen]"), ("strlen", *where.words)), UNSIGNED)
        step = f"{name}({','.join(self._fixed(call, argument) for argument in arguments)})"
        words = [name, *(word for argument in arguments for word in words_of(text_of(argument)))]
        if owner is None:
            found = next((found for pattern, found in _THREAD_QUERIES.items() if re.fullmatch(pattern, name)), None)
            if found is None:
                raise unknown
            return Thing(Alias((name, step), tuple(words)), found)
        thing, source = self._owner(unbracketed(field(call, "function"))), self._variables.source
        methods = [] if thing.type.element else source.functions.get(name, [])
        is_constant = thing.type.is_const and not re.fullmatch("load|get|use_count|now|elapsed", name)
        if not (MEASURES.fullmatch(name) or is_constant or (methods and self._variables.effects.is_pure(call))):
            raise unknown
        for other in self._variables.effects.functions.globals_named(name) if methods else ():
            if any(path[0] == other for path in self._variables.changed):
                raise error_at(call, f"{quoted(call)} reads '{other}', which may change")
        bodies = " ".join(map(text_of, self._variables.effects.functions.reached(name) if methods else ()))
        for array in re.findall(r"(\w+)\s*\[", bodies):  # a method from a header is taken to read no element
            self._variables.require_unchanged(call, (*thing.where.path, array, FIRST))
        types = list(map(source.result_of, methods))
        found = common(types) if types else _METHODS.get(name, UNDECLARED)
        if not methods and thing.type.element and not MEASURES.fullmatch(name) and name != "count":
            found, step = thing.type.element, f"[{step}]"  # front(), back() and at(0) are items
        if not methods and arguments and name == "size":  # a tensor's, which is signed
            found = _METHODS["ssize"]
        return Thing(thing.where.part(step, *words), found)
