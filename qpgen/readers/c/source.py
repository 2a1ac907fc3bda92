"""Finds the regions of a source that are to be counted, and what the rest of it says about their names."""

from __future__ import annotations

import re
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from qpgen.errors import InputError
from qpgen.lazy import lazy
from qpgen.readers.c import syntax
from qpgen.readers.c.macros import CLOSING, OPENING, Preprocessed, without_comments
from qpgen.readers.c.syntax import (
    FENCES,
    LOOPS,
    PARAMETERS,
    Node,
    ancestors,
    call_of,
    declarators_of,
    declared_name,
    descendants,
    error_at,
    field,
    has_word,
    initial_value,
    is_local,
    line_of,
    quoted,
    text_of,
)
from qpgen.readers.c.types import AUTO, INT, Type, Types, common
from qpgen.readers.nests.parameters import words_of
from qpgen.readers.nests.walk import shortened

_SCOP = re.compile(r"(?m)^ *# *pragma +(scop|endscop)\b")
_LOOP = re.compile(r"\b(?:for *\([^;{}]*(?:;[^;{}]*;|\w *: *[\w{*])|while *\()")
_SCOPES = ("function_definition", "compound_statement", "type_definition", "template_declaration", *LOOPS, *FENCES)
_DECLARATIONS = ("declaration", "field_declaration", "for_range_loop", *PARAMETERS)


class NotCode(InputError):
    """The region does not parse."""


def is_c(text: str) -> bool:
    """Whether the text has a loop or a region, outside comments in the style of C or of the other formats."""
    if not ("for" in text or "while" in text or "scop" in text):
        return False
    code = without_comments(text).replace("\\\n", " ")
    return bool(_SCOP.search(code) or (";" in code and _LOOP.search(re.sub(r"#(?! *define).*|\s+", " ", code))))


class Region:
    """A block of statements, parsed by itself so that macros from headers cannot confuse it from outside."""

    def __init__(self, root: Node, uses: Sequence[str], function: Node | None, start: int) -> None:
        self.body, self.function, self.start = field(root.children[0], "body"), function, start
        """`function` and `start` are the region's place in the tree of the whole file."""
        self._data, self._uses = root.text or b"", uses
        self._openings, self._closings = (
            [match.start() for match in re.finditer(mark.encode(), self._data)] for mark in (OPENING, CLOSING)
        )

    def _use_at(self, position: int) -> int | None:
        index = bisect_right(self._openings, position) - 1
        return index if index >= 0 and (index >= len(self._closings) or position <= self._closings[index]) else None

    def use_of(self, statement: Node) -> int | None:
        """The number of the use of a macro that all of a statement comes from, but perhaps for its semicolon."""
        end = statement.end_byte - text_of(statement).endswith(";")
        while end and self._data[end - 1] in b" \n":
            end -= 1
        use = self._use_at(end - 1)
        return use if use is not None and self._openings[use] < statement.start_byte else None

    def written(self, node: Node) -> str:
        """The node's text with macros as they were written."""
        position, first = node.start_byte, self._use_at(node.start_byte)
        first = self.use_of(node) if first is None else first
        parts = []
        for use in range(bisect_right(self._openings, position) if first is None else first, len(self._closings)):
            if self._openings[use] >= node.end_byte:
                break
            parts += [self._data[position : self._openings[use]].decode(), self._uses[use]]
            position = self._closings[use] + 1
        return shortened("".join(parts) + self._data[position : node.end_byte].decode())


class Declared(NamedTuple):
    """The variables around a region or a function."""

    outer: dict[str, Type]
    """Those of the file and of a class."""
    inner: dict[str, Type]


class Source:
    def __init__(self, macros: Preprocessed, lines: Sequence[str]) -> None:
        self.macros, self.lines = macros, lines
        self._root = syntax.parse(macros.code)
        self.types = Types(self._root)
        self.functions: dict[str, list[Node]] = {}
        """Each name's definitions, lambdas and prototypes."""
        self.fields: dict[str, list[Type]] = {}
        self.statics: set[str] = set()
        """The fields that all objects of a class share."""
        self.constants: dict[str, list[tuple[Type, Node | None]]] = {}
        """All that a name may stand for outside functions, with its value if that cannot change."""
        self.type_names = set(self.types.names)
        self._values = set(macros.constants)
        """The names that stand for a value in some scope."""
        self._items: dict[str, list[Node]] = {}
        """What declares each name."""
        kinds = ("function_definition", "enumerator", "type_definition", "alias_declaration", *_DECLARATIONS)
        for node in descendants(self._root, *kinds):
            self._note(node)
        for word in descendants(self._root, "not", "compl") if self._values & {"not", "compl"} else ():
            if word.type in self._values and word.type not in macros.constants:
                raise error_at(word, f"'{word.type}' is a name here, but an operator in C++; rename it")

    def _note(self, node: Node) -> None:
        if node.type == "alias_declaration":
            self._items.setdefault(declared_name(node), []).append(node)
        if node.type != "type_definition" and node.type != "alias_declaration":
            self._values.update([declared_name(node)] if node.type == "enumerator" else syntax.declared_names(node))
        if node.type == "enumerator":
            self.constants.setdefault(declared_name(node), []).append((INT, node.child_by_field_name("value")))
        for declarator in declarators_of(node):
            name, value, signature = (
                declared_name(declarator),
                initial_value(node, declarator),
                syntax.signature_of(node),
            )
            if node.type not in PARAMETERS:
                self._items.setdefault(name, []).append(node)
            if (specifier := node.child_by_field_name("type")) and declarator.type != "function_declarator":
                self.type_names.add(text_of(specifier))
            if node.type == "function_definition" or (signature and not value and node.type not in PARAMETERS):
                self.functions.setdefault(name, []).append(node)
            elif value and value.type == "lambda_expression":
                self.functions.setdefault(name, []).append(value)
            elif node.type == "field_declaration":
                self.fields.setdefault(name, []).append(self.types.of(node, declarator))
                self.statics.update([name] * has_word(node, "static"))
            is_argument = node.parent is not None and node.parent.type == "parameter_list"
            if not (is_argument or name in self.functions or has_word(node, "extern") or is_local(node)):
                is_constant = has_word(node, "const", "constexpr") and node.type not in PARAMETERS
                self.constants.setdefault(name, []).append(
                    (self.types.of(node, declarator), value if is_constant else None)
                )

    def definitions(self, name: str) -> list[Node]:
        return [node for node in self.functions.get(name, ()) if node.child_by_field_name("body")]

    def value_of(self, name: str) -> Node | None:
        """Of a constant or an enumerator, if the name stands for nothing else."""
        meanings = self.constants.get(name, [])
        return meanings[0][1] if len(meanings) == 1 else None

    def takes(self, function: Node) -> tuple[str, ...]:
        """The types of its parameters, which tell overloads apart."""
        return tuple(self.types.of(x, x.child_by_field_name("declarator")).name for x in syntax.parameters_of(function))

    def as_statics(self, steps: Sequence[str]) -> list[tuple[str, ...]]:
        """The way to a part of an object, from each static field on it. That needs no object."""
        return [tuple(steps[i:]) for i, step in enumerate(steps) if step in self.statics]

    def is_meant(self, function: Node, call: Node, caller: Node) -> bool:
        """Whether the namespaces and classes around a definition let a call in the caller's code mean it."""
        if is_local(function):
            return True
        spelling = re.sub(r"<.*>|\s", "", text_of(field(call, "function")))
        qualifiers, scopes = set(words_of(spelling)[:-1]), _scopes_of(function)
        in_sight = set() if spelling.startswith("::") else _scopes_of(caller) | self._opened
        is_own = all(word in scopes or word in self._opened for word in qualifiers)
        return is_own and scopes <= qualifiers | in_sight

    @lazy
    def _opened(self) -> set[str]:
        """The namespaces and classes whose names some code sees without saying so."""
        nodes = descendants(self._root, "using_declaration", "base_class_clause", "namespace_alias_definition")
        inline = re.findall(r"\binline\s+namespace\s+(\w+)", self.macros.code)
        return {*inline, *(word for node in nodes for word in words_of(text_of(node)))}

    @lazy
    def escaping(self) -> dict[Node, str]:
        """What an indirect call may run, with any names: lambdas, and functions that are named without being called."""
        found = dict.fromkeys(descendants(self._root, "lambda_expression"), "")
        for word in descendants(self._root, "identifier"):
            if text_of(word) in self.functions and not call_of(word) and not _is_declarator(word):
                found |= dict.fromkeys(self.functions[text_of(word)], text_of(word))
        named = {node for nodes in self.functions.values() for node in nodes}
        return {node: name for node, name in found.items() if name or node not in named}

    @lazy
    def globals(self) -> list[Node]:
        """The declarations outside functions and classes that may tie a name to another's object."""
        nodes = descendants(self._root, "declaration", outside=("compound_statement", *FENCES, *LOOPS))
        return [node for node in nodes if re.search("[&*]", text_of(node).partition("=")[0]) and "=" in text_of(node)]

    def result_of(self, function: Node, bound: Mapping[str, Type] = {}) -> Type:
        """The type that a function returns."""
        signature = syntax.signature_of(function)
        trailing = (
            next((x for x in signature.children if x.type == "trailing_return_type"), None) if signature else None
        )
        if trailing and "decltype" not in text_of(trailing):
            return self.types.specified(trailing.named_children[0], bound)
        if function.type == "lambda_expression":
            return AUTO
        return self.types.of(function, function.child_by_field_name("declarator"), bound)

    def declared_at(self, position: int, function: Node | None) -> Declared:
        """A class's fields may be declared anywhere, so the file's fields are all in sight of a method."""
        declared, globals_ = Declared({}, {}), dict[str, list[Type]]()
        if function and is_method(function):
            declared.outer.update({name: common(types) for name, types in self.fields.items()})
        for declaration in _visible_declarations(self._root, position):
            is_inner = function is not None and declaration.start_byte >= function.start_byte
            for declarator in declarators_of(declaration):
                if declarator.type != "function_declarator" or is_inner:
                    name, found = declared_name(declarator), self.types.of(declaration, declarator)
                    if declaration.type == "declaration" and not is_local(declaration):
                        globals_.setdefault(name, []).append(found)  # under an `#if`, or in other namespaces
                        found = common(globals_[name])
                    (declared.inner if is_inner else declared.outer)[name] = found
        return declared

    def words_of(self, region: Region) -> list[str]:
        """The words of a region's function as written, in their order, which parameters keep."""
        node = region.function or region.body
        return [*self._written_words(node), *words_of(text_of(node))]

    def _written_words(self, node: Node) -> list[str]:
        return words_of(" ".join(self.macros.lines[node.start_point[0] : node.end_point[0] + 1]))

    def names_behind(self, regions: Sequence[Region]) -> set[str]:
        """The names that the regions use, those that their definitions use, and so on."""
        pending = [word for region in regions for word in self.words_of(region)]
        found = set[str]()
        while pending:
            if (name := pending.pop()) not in found:
                found.add(name)
                pending += self.macros.mentions.get(name, ())
                for node in self._items.get(name, ()):
                    pending += () if is_local(node) else self._written_words(node)
        return found

    def regions(self, function: str | None) -> list[Region]:
        """What stands between the pragmas; or else a function's body, or a bare sequence of statements."""
        functions = list(descendants(self._root, "function_definition", outside=("compound_statement",)))
        functions, spans = [node for node in functions if node.child_by_field_name("body")], list(self._spans())
        if function is not None:
            functions = [_chosen(functions, function)]
            spans = [span for span in spans if _covers(functions[0], span[0])]
        # The tree's own text has the brackets that parsing has added.
        code = self.macros.code.encode()[: self._root.start_byte] + (self._root.text or b"")
        if spans:
            starts = [0, *(match.end() for match in re.finditer(b"\n", code)), len(code)]
            around = [next((node for node in functions if _covers(node, first)), None) for first, _ in spans]
            return [self._region(code, starts[a - 1], starts[b], f) for (a, b), f in zip(spans, around, strict=True)]
        is_bare = any(descendants(self._root, *LOOPS, outside=("function_definition", *FENCES)))
        if not functions or (function is None and is_bare):
            return [self._region(_without_definitions(code, self._root), 0, len(code), None)]
        looping = [node for node in functions if any(descendants(node, *LOOPS))] or functions
        if len(looping) > 1:
            raise InputError(
                f"name one of the functions {', '.join(map(_name_of, looping))} with --function (function=), or put "
                "the loops between '#pragma scop' and '#pragma endscop'"
            )
        body = field(looping[0], "body")
        return [self._region(code, body.start_byte, body.end_byte, looping[0])]

    def _spans(self) -> Iterator[tuple[int, int]]:
        pragmas = self.macros.pragmas
        for position, (line, word) in enumerate(pragmas):
            if word != ("scop", "endscop")[position % 2] or (word == "scop" and position + 1 == len(pragmas)):
                raise InputError(f"line {line}: '#pragma scop' and '#pragma endscop' must come in pairs")
            if word == "endscop":
                yield pragmas[position - 1][0], line

    def _region(self, code: bytes, start: int, end: int, function: Node | None) -> Region:
        padding, text = re.sub(rb"[^\n\v\f]+", b"", code[:start]).decode(), code[start:end].decode().rstrip(" \n")
        first = padding.count("\n") + 1
        for line, error in self.macros.errors.items():
            if first <= line <= first + text.count("\n"):
                raise error
        ending = "\n" * ("#" in text.rpartition("\n")[2])
        types = {*self.type_names, *re.findall(r"\b\w+_t\b", text)} - self._values
        root = syntax.parse(f"void region() {{ {padding}{text}{ending}; }}", types)
        try:
            syntax.check_syntax(root)
            for node in [*root.children[1:], *filter(_is_no_statement, descendants(root.children[0], outside=FENCES))]:
                raise error_at(node, f"{quoted(node)} is no statement; is it a macro, or a stray brace?")
        except InputError as error:
            raise NotCode(str(error)) from None
        return Region(root, self.macros.uses, function, start)


def _is_no_statement(node: Node) -> bool:
    """What a macro from a header is read as, if it stands for the head of a loop: `EACH(j) {`, or `EACH a[j] = 0`."""
    parent = node.parent
    if node.type == "init_declarator" and field(node, "declarator").type == "array_declarator":
        return not (re.search("_list|string", field(node, "value").type) or re.match(r"\(\s*\*", text_of(node)))
    if node.type == "expression_statement" and re.match(r"[A-Z_]+\s*\([^()]*\)\s*\*", text_of(node)):
        return True
    if node.type == "declaration" and parent is not None:
        is_update = bool(re.match(r"[A-Z_]+\s+(\w+)\s*=\s*\1\b", text_of(node)))
        return is_update or node in (parent.child_by_field_name("body"), parent.child_by_field_name("consequence"))
    is_nested = node.type == "function_definition" and parent is not None and parent.parent is not None
    return is_nested or node.type == "macro_type_specifier"


def _without_definitions(code: bytes, root: Node) -> bytes:
    """Bare statements may have functions beside them."""
    data = bytearray(code)
    for node in root.children:
        is_function = node.type == "function_definition" and node.child_by_field_name("type")
        if is_function or node.type in ("template_declaration", "namespace_definition"):
            data[node.start_byte : node.end_byte] = re.sub(rb"[^\n\v\f]", b" ", node.text or b"")
    return bytes(data)


def is_method(function: Node) -> bool:
    return "::" in _name_of(function)


def _name_of(function: Node) -> str:
    """With its class."""
    signature = syntax.signature_of(function)
    declarator = signature.child_by_field_name("declarator") if signature else None
    name = "".join(text_of(declarator).split()) if declarator else declared_name(function)
    owner = next((x for x in ancestors(function) if x.type in ("struct_specifier", "class_specifier")), None)
    tag = owner.child_by_field_name("name") if owner else None
    return f"{text_of(tag) if tag else ''}::{name}" if owner else name


def _scopes_of(function: Node) -> set[str]:
    """The names of the namespaces and classes that it is in."""
    kinds = ("namespace_definition", "struct_specifier", "class_specifier")
    names = (x.child_by_field_name("name") for x in ancestors(function) if x.type in kinds)
    qualifiers = re.sub("<.*>", "", _name_of(function)).rpartition("::")[0]
    return set(words_of(" ".join([qualifiers, *(text_of(x).partition("<")[0] for x in names if x)])))


def _is_declarator(name: Node) -> bool:
    whole = next(x for x in (name, *ancestors(name)) if not x.parent or x.parent.type != "qualified_identifier")
    return whole.parent is not None and whole in declarators_of(whole.parent)


def _chosen(functions: list[Node], name: str) -> Node:
    """The function of this name, which may come with its class and namespaces. Of overloads, the one with loops."""

    def full_name(node: Node) -> str:
        spaces = (x.child_by_field_name("name") for x in ancestors(node) if x.type == "namespace_definition")
        return "".join(f"::{text_of(x)}" for x in reversed(list(spaces)) if x) + f"::{_name_of(node)}"

    found = [node for node in functions if re.sub("<.*?>", "", full_name(node)).endswith(f"::{name}")]
    found = [node for node in found if any(descendants(node, *LOOPS))] or found
    if len(found) != 1:
        known = ", ".join(map(_name_of, functions)) or "none"
        raise InputError(
            f"there is {'more than one' if found else 'no'} function called {name!r}; the source has {known}"
        )
    return found[0]


def _covers(node: Node, line: int) -> bool:
    return line_of(node) <= line <= node.end_point[0] + 1


def _visible_declarations(root: Node, position: int) -> Iterator[Node]:
    """The declarations in scope at a position, the innermost last."""
    pending = [root]
    while pending:
        node = pending.pop()
        is_around = node.end_byte > position
        if node.type in _DECLARATIONS and (is_around or node.type != "for_range_loop"):
            yield node
        if is_around or node.type not in (*_SCOPES, *_DECLARATIONS):
            pending += (child for child in reversed(node.children) if child.start_byte < position)
