"""Finds the regions of a C source that are to be counted, and what the rest of it says about their names."""

from __future__ import annotations

import re
from collections.abc import Iterator
from enum import Enum
from typing import NamedTuple

from qpgen.errors import InputError, LimitError
from qpgen.readers.c import syntax
from qpgen.readers.c.syntax import LOOPS, Node, declared_name, descendants, field, line_of, target_of, text_of
from qpgen.readers.tokens import MOST_CHARACTERS, plain

_COMMENT_OR_STRING = re.compile(
    r"""/\*[\s\S]*?(?:\*/|\Z)|//(?:\\\n|.)*|"(?:\\[\s\S]|[^"\\\n])*"|'(?:\\.|[^'\\\n])+'|[^\S\n]"""
)
_DEFINITION = re.compile(r"(?m)^ *# *define +(\w+)(\([^)\n]*\))?((?:\\\n|.)*)")
_SCOP = re.compile(r"(?m)^ *# *pragma +(scop|endscop)\b")
# The grammar ends a loop at a pragma that stands before its body.
_DIRECTIVE = r"^ *# *(?:pragma|define|undef|line|warning|error|[0-9]+)\b(?:\\\n|.)*"
_IGNORED = re.compile(rf'(?m){_DIRECTIVE}|\b_Pragma *\( *"" *\)|\bstd::|\\\n')
_LOOP = re.compile(r"\b(?:for *\([^;{}]*;[^;{}]*;|while *\()")
_SCOPES = ("function_definition", "compound_statement", "type_definition", "struct_specifier", *LOOPS)


class Kind(Enum):
    """What a type does to the integers. The value says it of the types whose variables cannot be followed."""

    SIGNED = "signed"
    UNSIGNED = "unsigned"
    BOOLEAN = "boolean"
    NARROW = "is of a type so narrow that it wraps"
    VOLATILE = "is volatile"
    OTHER = "is not known to be an integer"


# Types from headers are known by their names alone. Where the sign is open, nothing may become negative.
_KINDS = {
    Kind.OTHER: r".*\b(float|double|struct|union|enum)\b.*",
    Kind.BOOLEAN: "bool|_Bool",
    Kind.NARROW: r".*\b(char|short)\b.*|u?int(8|16)_t",
    Kind.SIGNED: r"((signed|long|int) ?)+|(int(_fast|_least)?(32|64)|intptr|intmax|ptrdiff|ssize)_t",
    Kind.UNSIGNED: r".*\bunsigned\b.*|(?i:(\w+_)?(u?int(eger)?[0-9]*|u?long|size|idx|index)(_\w+)?)|\w+(Int|Index)",
}


class Macro(NamedTuple):
    params: list[str]
    body: str


class Region(NamedTuple):
    body: Node
    kinds: dict[str, Kind]
    """The variables that are declared around the region."""
    aliased: set[str]
    """Those of them that a pointer points to."""
    names: list[str]
    """The words of the region's function in their order, which parameters keep."""


def _blanked(match: re.Match[str]) -> str:
    return " " + "\n" * match[0].count("\n")


def _without_comments(text: str) -> str:
    """Strings are emptied too, and every space is made a plain one. Lines keep their numbers."""
    code = _COMMENT_OR_STRING.sub(lambda m: {'"': '""', "'": "'c'"}.get(m[0][0], "") + _blanked(m), text)
    return "\n".join(line.rstrip() for line in code.split("\n"))  # the grammar allows nothing after an #include


def is_c(text: str) -> bool:
    """Whether the text has a loop or a region, outside comments in the style of C or of the other formats."""
    if not ("for" in text or "while" in text or "scop" in text):
        return False
    code = _without_comments(text)
    return bool(_SCOP.search(code) or (";" in code and _LOOP.search(re.sub(r"#.*|\s+", " ", code))))


class Source:
    def __init__(self, text: str) -> None:
        if len(text) > MOST_CHARACTERS:
            raise LimitError(f"the source is longer than the limit of {MOST_CHARACTERS:,} characters")
        code, self.lines = _without_comments(plain(text)), plain(text).split("\n")
        self.macros: dict[str, list[Macro]] = {}
        """Each definition of each macro. They are never expanded, only searched for what they might do."""
        for name, params, body in _DEFINITION.findall(code):
            macro = Macro(re.findall(r"\w+", params), " ".join(body.replace("\\\n", " ").split()))
            self.macros.setdefault(name, []).append(macro)
        self._pragmas = [(code.count("\n", 0, match.start()) + 1, match[1]) for match in _SCOP.finditer(code)]
        self._code = _IGNORED.sub(_blanked, code)
        self._root = syntax.parse(self._code)
        self._typedefs = {
            declared_name(declarator): text_of(field(node, "type")) if not declarator.children else "struct"
            for node in descendants(self._root, "type_definition")
            for declarator in node.children_by_field_name("declarator")
        }
        declarations = descendants(self._root, "declaration", "parameter_declaration")
        named = (node for node in declarations if node.child_by_field_name("declarator"))
        self._types = {text_of(field(node, "type")) for node in named} | self._typedefs.keys()

    def kind_of(self, declaration: Node, declarator: Node | None) -> Kind:
        """The kind of one variable of a declaration, or of the type in a cast."""
        if declarator is not None and declarator.type == "init_declarator":
            declarator = field(declarator, "declarator")
        if declarator is not None and declarator.type != "identifier":
            return Kind.OTHER
        if any(text_of(child) in ("volatile", "_Atomic") for child in declaration.children):
            return Kind.VOLATILE
        name, seen = text_of(field(declaration, "type")), set()
        while name not in seen:
            seen.add(name)
            bodies = {macro.body for macro in self.macros.get(name, ())}
            name = bodies.pop() if len(bodies) == 1 else self._typedefs.get(name, name)
        name = " ".join(word for word in name.split() if word != "const")
        return next((kind for kind, pattern in _KINDS.items() if re.fullmatch(pattern, name)), Kind.OTHER)

    def regions(self, function: str | None) -> list[Region]:
        """What stands between the pragmas; or else a function's body, or a bare sequence of statements."""
        functions = list(descendants(self._root, "function_definition", outside=("compound_statement",)))
        spans, names = list(self._spans()), [declared_name(field(node, "declarator")) for node in functions]
        if function is not None:
            if names.count(function) != 1:
                many, known = "more than one" if function in names else "no", ", ".join(names) or "none"
                raise InputError(f"there is {many} function called {function!r}; the source has {known}")
            functions = [functions[names.index(function)]]
            spans = [span for span in spans if _covers(functions[0], span[0])]
        if spans:
            lines = self._code.split("\n")
            return [self._region(first, "\n".join(lines[first - 1 : last]), functions) for first, last in spans]
        is_bare = any(descendants(self._root, *LOOPS, outside=("function_definition",)))
        if not functions or (function is None and is_bare):
            return [self._region(1, self._code, [])]
        looping = [node for node in functions if any(descendants(node, *LOOPS))] or functions
        if len(looping) > 1:
            listed = ", ".join(declared_name(field(node, "declarator")) for node in looping)
            raise InputError(
                f"name one of the functions {listed} with --function (function=), or put the loops between "
                "'#pragma scop' and '#pragma endscop'"
            )
        body = field(looping[0], "body")
        return [self._region(line_of(body), text_of(body), looping, body.start_byte)]

    def _spans(self) -> Iterator[tuple[int, int]]:
        for position, (line, word) in enumerate(self._pragmas):
            if word != ("scop", "endscop")[position % 2] or (word == "scop" and position + 1 == len(self._pragmas)):
                raise InputError(f"line {line}: '#pragma scop' and '#pragma endscop' must come in pairs")
            if word == "endscop":
                yield self._pragmas[position - 1][0], line

    def _region(self, line: int, code: str, functions: list[Node], start: int | None = None) -> Region:
        """The region is parsed by itself, so that macros elsewhere cannot confuse it. It starts at this byte."""
        padding, ending = "\n" * (line - 1), "\n" * ("#" in code.rstrip().rpartition("\n")[2])
        root = syntax.parse(f"{padding}void region() {{ {code.rstrip()}{ending}; }}", self._types)
        syntax.check_syntax(root)
        body = field(root.children[0], "body")
        if nested := next(descendants(body, "function_definition"), None) or next(iter(root.children[1:]), None):
            raise syntax.error_at(nested, f"{syntax.quoted(nested)} is no statement; is it a macro, or a stray brace?")
        if start is None:
            start = sum(len(text.encode()) + 1 for text in self._code.split("\n")[: line - 1])
        kinds, aliased = dict[str, Kind](), set[str]()
        for declaration in _visible_declarations(self._root, start):
            for declarator in declaration.children_by_field_name("declarator"):
                kinds[declared_name(declarator)] = self.kind_of(declaration, declarator)
        function = next((node for node in functions if _covers(node, line)), None)
        for node in descendants(function, "pointer_expression", outside=("argument_list",)) if function else ():
            if node.start_byte < start:
                aliased.add(target_of(node))
        return Region(body, kinds, aliased, re.findall(r"\w+", text_of(function) if function else code))


def _covers(node: Node, line: int) -> bool:
    return line_of(node) <= line <= node.end_point[0] + 1


def _visible_declarations(root: Node, position: int) -> Iterator[Node]:
    """The declarations in scope at a position, the innermost last."""
    pending = [root]
    while pending:
        node = pending.pop()
        if node.type in ("declaration", "parameter_declaration"):
            yield node
        elif node.end_byte > position or node.type not in _SCOPES:
            pending += (child for child in reversed(node.children) if child.start_byte < position)
