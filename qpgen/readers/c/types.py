"""What a type does to the integers, by its declaration or else by its name."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import NamedTuple

from qpgen.readers.c.syntax import Node, declared_name, descendants, field, has_word, text_of
from qpgen.readers.nests.parameters import Bounds


class Type(NamedTuple):
    name: str
    flaw: str = ""
    """Why values of the type cannot be followed, if they cannot."""
    is_unsigned: bool = False
    """Whether its arithmetic may be unsigned. Then nothing may become negative."""
    bounds: Bounds = (None, None)
    """Only types narrower than int have an upper bound here. The others are taken never to overflow."""
    element: Type | None = None
    """Of a pointer, an array or a container."""
    length: Node | None = None
    is_reference: bool = False
    is_const: bool = False
    """For a pointer, whether what it points to is."""

    def promoted(self) -> Type:
        return UNSIGNED if self.is_unsigned else SIGNED


NO_INTEGER = "is not known to be an integer"
INT, SIGNED, BOOL = Type("int"), Type("long"), Type("bool", bounds=(0, 1))
UNSIGNED = Type("unsigned", is_unsigned=True, bounds=(0, None))
OPEN = Type("index", is_unsigned=True)
"""An integer whose sign is not known."""
WHOLE = Type("whole")
"""A double that holds an integer, as `ceil` gives it. It divides as a double."""
UNDECLARED = Type("undeclared")
"""Taken for an int, and as not negative where it meets an unsigned value."""
AUTO, OTHER = Type("auto", NO_INTEGER), Type("other", NO_INTEGER)

_LITERAL = re.compile(r"([+-]?) ?(0x[0-9a-f]{1,16}|0b[01]{1,64}|0[0-7]{0,22}|[1-9][0-9]{0,19})(u?)(l{0,2}|z)(u?)")
_BY_NAME = {
    r"bool|_Bool": BOOL,
    r"(signed |int )?(int|signed)|int32_t": INT,
    r"((signed|long|int) ?)+|(int(_fast|_least)?(32|64)|intptr|intmax|ptrdiff|(Py_)?ssize)_t|[is](32|64)": SIGNED,
    r"(?i:(\w+_|blas)?(int(32|64)?|long|integer))|difference_type": SIGNED,
    r".*\bunsigned\b.*|size_t(ype)?|u(int(_fast|_least)?(32|64)|intptr|intmax)_t|u(32|64)": UNSIGNED,
    r"(?i:(\w+_)?(u?int(eger)?[0-9]*|u?long|size|idx|index|dim)(_(t|type))?)|\w+(Int|Index)|Index(T|Type)": OPEN,
}
_NARROW = re.compile(r"(?i)(?:\w*_|g|q)?(u|s|i)?(?:int(?:eger)?)?(_fast|_least)?_?(8|16|char|short|byte)(?:_t)?")
_CONTAINERS = ("vector", "array", "span", "deque", "valarray", "list", "initializer_list")


def literal(text: str) -> tuple[int, Type] | None:
    if not (match := _LITERAL.fullmatch(text.lower().replace("'", ""))):
        return None
    sign, digits = match[1], match[2]
    size = int(digits, 8) if digits.isdigit() and digits[0] == "0" else int(digits, 0)
    is_unsigned = bool(match[3] or match[5]) or (digits[0] == "0" and size.bit_length() in (32, 64))
    return -size if sign == "-" else size, UNSIGNED if is_unsigned else SIGNED


def by_name(name: str) -> Type:
    """A built-in type, or one from a header."""
    words = name.split()
    if {"float", "double"} & set(words):
        return Type(name, NO_INTEGER)
    if short := next((word for word in words if word in ("char", "short")), None):
        name = ("u" if "unsigned" in words else "s" if "signed" in words or short == "short" else "") + short
    elif words[1:] and re.fullmatch(r"__int(8|16)", words[-1]):
        name = "u" * (words[0] == "unsigned") + words[-1].lstrip("_")
    if narrow := _NARROW.fullmatch(name):
        sign, size = (narrow[1] or "").lower(), narrow[3].lower()
        half = 1 << (15 if size in ("16", "short") else 7)
        if not sign and size in ("char", "byte"):  # only what fits whichever sign it has
            return Type("char", bounds=(0, half - 1))
        bounds = (0, 2 * half - 1) if sign == "u" else (-half, half - 1)
        return Type("char" if narrow[2] else name, is_unsigned=bool(narrow[2]) and sign == "u", bounds=bounds)
    return next((found for pattern, found in _BY_NAME.items() if re.fullmatch(pattern, name)), Type(name, NO_INTEGER))


def range_of(type: Type) -> Bounds:
    """What is certain of a value of the type. A "char" may hold more than its bounds, which are what it surely can."""
    return (None, None) if type.name == "char" else type.bounds


def common(types: list[Type]) -> Type:
    """What is safe to say of something that has one of these types."""
    if all(other == types[0] for other in types):
        return types[0]
    if any(x.flaw or x.bounds[1] is not None for x in types):
        return OTHER
    return OPEN if any(x.is_unsigned for x in types) else SIGNED


def _is_renaming(name: str, definition: Node, declarator: Node | None) -> bool:
    is_plain = declarator is None or text_of(declarator) == name
    return is_plain and text_of(field(definition, "type")).endswith(f"::{name}")


class Types:
    """The types that a file names."""

    def __init__(self, root: Node) -> None:
        self._definitions: dict[str, list[tuple[Node, Node | None]]] = {}
        self.classes: dict[str, list[Node]] = {}
        self._templates: dict[str, Type] = {}
        counters = set[str]()
        kinds = ("type_definition", "alias_declaration", "struct_specifier", "class_specifier", "union_specifier")
        for node in descendants(root, *kinds, "for_statement", "type_parameter_declaration"):
            name, start = node.child_by_field_name("name"), node.child_by_field_name("initializer")
            if node.type == "type_definition":
                for declarator in node.children_by_field_name("declarator"):
                    self._definitions.setdefault(declared_name(declarator), []).append((node, declarator))
            elif node.type == "alias_declaration" and name:
                described = field(node, "type")
                definition = described, described.child_by_field_name("declarator")
                self._definitions.setdefault(text_of(name), []).append(definition)
            elif node.type == "type_parameter_declaration" and node.named_children:
                self._templates[text_of(node.named_children[-1])] = OTHER
            elif name and node.child_by_field_name("body"):
                self.classes.setdefault(declared_name(name), []).append(node)
            elif start and start.type == "declaration":
                counters.add(text_of(field(start, "type")))
        # A template's type is an integer if loops count with it, or if it is called like one.
        self._templates = {x: OPEN for x in self._templates if x in counters and by_name(x).flaw}
        self.names = {*self._definitions, *self.classes}

    def of(self, declaration: Node, declarator: Node | None, bound: Mapping[str, Type] = {}) -> Type:
        """The type of one variable of a declaration, or of a cast. `bound` has the arguments of a template."""
        specifier = declaration.child_by_field_name("type")
        found = self.specified(specifier, bound) if specifier else OTHER
        value = declarator.child_by_field_name("value") if declarator and found == AUTO else None
        if value and (number := literal(text_of(value))):
            found = number[1]
        if has_word(declaration, "volatile", "_Atomic"):
            found = found._replace(flaw="is volatile")
        if (members := declaration.parent) and members.parent and members.parent.type == "union_specifier":
            found = found._replace(flaw=found.flaw or "shares its memory in a union")
        if has_word(declaration, "const", "constexpr") and found.name != "pointer":
            found = found._replace(is_const=True)
        while declarator is not None and declarator.child_count:
            kind = declarator.type.removeprefix("abstract_")
            if kind in ("pointer_declarator", "array_declarator"):
                is_array = kind == "array_declarator" and "parameter" not in declaration.type
                length = declarator.child_by_field_name("size") if is_array else None
                name = "array" if is_array else "pointer"
                found = Type(name, NO_INTEGER, element=found, length=length, is_const=found.is_const)
            elif kind == "reference_declarator":
                found = found._replace(is_reference=True)
            elif kind not in ("init_declarator", "parenthesized_declarator", "function_declarator"):
                return found if kind == "qualified_identifier" else OTHER._replace(is_reference=found.is_reference)
            inner = declarator.child_by_field_name("declarator")
            declarator = inner or next((x for x in declarator.named_children if "declarator" in x.type), None)
        return found

    def specified(self, specifier: Node, bound: Mapping[str, Type] = {}) -> Type:
        if specifier.type in ("type_descriptor", "dependent_type"):
            inner = specifier.child_by_field_name("declarator")
            is_described = specifier.type == "type_descriptor"
            return self.of(specifier, inner, bound) if is_described else self.specified(specifier.children[-1], bound)
        if specifier.type == "placeholder_type_specifier":
            return AUTO._replace(is_reference="decltype" in text_of(specifier))
        if specifier.type == "qualified_identifier":
            return self.specified(field(specifier, "name"), bound)
        if specifier.type == "template_type":
            name, arguments = declared_name(specifier), field(specifier, "arguments").named_children
            if name not in _CONTAINERS or name in self.names or not arguments:
                return Type(name, NO_INTEGER)
            length = arguments[-1] if name == "array" else None
            return Type(name, NO_INTEGER, element=self.specified(arguments[0], bound), length=length)
        if specifier.type.endswith("_specifier") and specifier.type != "sized_type_specifier":
            tag = specifier.child_by_field_name("name")
            return Type(text_of(tag), NO_INTEGER) if tag and specifier.type != "macro_type_specifier" else OTHER
        return self.named(" ".join(text_of(specifier).split()), bound)

    def named(self, name: str, bound: Mapping[str, Type] = {}) -> Type:
        if name in bound:
            return bound[name]
        # `using Index = Eigen::Index` says nothing new.
        definitions = [x for x in self._definitions.get(name, ()) if not _is_renaming(name, *x)]
        if definitions:
            inside = {**bound, name: Type(name, NO_INTEGER)}  # as in `typedef struct S S`
            return common([self.of(*definition, inside) for definition in definitions])
        return Type(name, NO_INTEGER) if name in self.classes else self._templates.get(name) or by_name(name)
