"""What the names in one function may be, in any scope and at any time: their types, and what they are tied to.

After `Mat &b = *a;` anywhere in the function, `b` may be a reference to what `a` points to.
"""

from __future__ import annotations

import re

from qpgen.lazy import lazy
from qpgen.readers.c.paths import parts_of, paths_of, targets_of
from qpgen.readers.c.source import Source
from qpgen.readers.c.syntax import (
    PARAMETERS,
    Node,
    call_of,
    callee_of,
    declarators_of,
    declared_name,
    declared_names,
    descendants,
    field,
    initial_value,
    operator_of,
    parameters_of,
    target_of,
    text_of,
    unbracketed,
)
from qpgen.readers.c.types import OPEN, OTHER, Type
from qpgen.readers.nests.store import ANY, ITEM, Path

_SCANNERS = re.compile(r"[fs]?w?scanf(_s)?")


class Bindings:
    def __init__(self, source: Source, code: Node, declared: dict[str, Type]) -> None:
        self.source, self._types, self.code = source, source.types, code
        self.declared = {name: [found] for name, found in declared.items()}
        """Every type that each name has, in any scope."""
        self.sources: dict[str, list[Path]] = {}
        """What each variable may have been set to, and so may point or refer to."""
        kinds = ("declaration", "for_range_loop", "assignment_expression", *PARAMETERS)
        outside = source.globals if code.type == "function_definition" else []
        for node in [*outside, *descendants(code, *kinds)]:
            self._note(node)

    def _note(self, node: Node) -> None:
        if node.type == "assignment_expression" and field(node, "left").type == "identifier":
            name = text_of(field(node, "left"))
            if not all(x.is_reference and x.name != "pointer" for x in self.declared.get(name, [OTHER])):
                self._bind(name, field(node, "right"))
        for declarator in declarators_of(node):
            value, found = initial_value(node, declarator), self._types.of(node, declarator)
            if found.name == "auto" and value is not None and "stream" in text_of(value).partition("(")[0]:
                found = OTHER
            is_bound = "[" in text_of(declarator).partition("=")[0] and found.element is None
            for name in declared_names(node) if is_bound else [declared_name(declarator)]:
                self.declared.setdefault(name, []).append(found)
                if node.type == "for_range_loop":
                    self.sources.setdefault(name, []).extend(parts_of(field(node, "right"), ITEM))
                elif value is not None and is_bound:
                    self.sources.setdefault(name, []).extend(parts_of(value, ANY))
                elif value is not None:
                    self._bind(name, value, is_vector=found.name == "vector" and value.type == "argument_list")

    def _bind(self, name: str, value: Node, is_vector: bool = False) -> None:
        for part in value.named_children if value.type.endswith("_list") else [value]:
            if is_vector and self._is_integer(text_of(unbracketed(part))):
                continue  # `vector<int> v(n)` has no tie to n
            pointed = [path[:-1] if path[-1][0] == "[" else path for path in targets_of(part)]
            self.sources.setdefault(name, []).extend(dict.fromkeys([*paths_of(part), *pointed]))

    @lazy
    def _members(self) -> list[str]:
        """What may be a field of `this`. If the class is in a header, that is any name which nothing explains."""
        names = (text_of(x) for x in descendants(self.code, "identifier") if not call_of(x))
        return [*self.source.fields, *(x for x in names if x not in self.declared and not x.isupper())]

    @lazy
    def _blanks(self) -> set[str]:
        """`int w = 0` that is never assigned to is there to be filled in, as `get_size(w)` may do in C++."""
        declarators = descendants(self.code, "init_declarator")
        names = {declared_name(x) for x in declarators if text_of(field(x, "value")).strip("{ }") in ("", "0", "-1")}
        return names - set(map(target_of, descendants(self.code, "assignment_expression", "update_expression")))

    def _is(self, name: str, quality: str) -> bool:
        return name in self.declared and all(getattr(found, quality) for found in self.declared[name])

    def _is_integer(self, name: str) -> bool:
        return not any(x.flaw or x.name == OPEN.name for x in self.declared.get(name, [OTHER]))

    def _unless_const(self, paths: list[Path]) -> list[Path]:
        """A pointer to something constant may itself change."""
        return [
            path
            for path in paths
            if not self._is(path[0], "is_const") or (len(path) == 1 and self.declared[path[0]][0].name == "pointer")
        ]

    def is_input(self, node: Node) -> bool:
        """Whether it is `cin >> n`, a call of scanf, or an argument of one."""
        if node.parent and node.parent.type == "argument_list" and node.type == "pointer_expression":
            node = node.parent.parent or node
        if node.type == "call_expression":
            name = callee_of(node)[0]
            return bool(_SCANNERS.fullmatch(name)) and not self.source.definitions(name)
        return operator_of(node) == ">>" and self._is_extraction(node)

    def _is_extraction(self, shift: Node) -> bool:
        """Whether `a >> n` reads into n: its value is not used, or it starts with an object."""
        whole, first = shift, shift
        while whole.parent is not None and whole.parent.type in ("binary_expression", "parenthesized_expression"):
            whole = whole.parent
        while first.type == "binary_expression" and operator_of(first) == ">>":
            first = unbracketed(field(first, "left"))
        if whole.parent is not None and whole.parent.type == "expression_statement" and operator_of(whole) == ">>":
            return True
        name = declared_name(first)
        types = [x.element or x if first.type == "pointer_expression" else x for x in self.declared.get(name, ())]
        is_object = first.type in ("identifier", "pointer_expression") and any(
            x.flaw for x in types if x.name != "auto"
        )
        return is_object or name in ("cin", "wcin") or "stream" in name

    def _keeps_references(self, node: Node) -> bool:
        """Whether it makes an object of one of the file's classes that has a reference in it, or in a constructor."""
        specifier = node.child_by_field_name("type") or node.child_by_field_name("function")
        name = declared_name(specifier) if specifier else ""
        members = [x for owner in self._types.classes.get(name, ()) for x in descendants(owner, "field_declaration")]
        members += [x for function in self.source.functions.get(name, ()) for x in parameters_of(function)]
        types = [self._types.of(member, declarator) for member in members for declarator in declarators_of(member)]
        is_kept = name in self._types.classes and any(x.is_reference and not x.is_const for x in types)
        return is_kept or name == "reference_wrapper" or (name in ("tuple", "pair") and "&" in text_of(node))
