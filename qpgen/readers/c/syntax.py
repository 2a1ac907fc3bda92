"""Parses C, C++ and CUDA with tree-sitter, and answers questions about the trees."""

from __future__ import annotations

import re
from collections.abc import Container, Iterator
from typing import TYPE_CHECKING, Any, TypeAlias

from qpgen.control import current
from qpgen.errors import InputError, LimitError
from qpgen.lazy import LazyLibrary
from qpgen.readers.nests.walk import shortened
from qpgen.readers.tokens import MOST_NESTING

if TYPE_CHECKING:
    import tree_sitter
    import tree_sitter_c
    import tree_sitter_cuda
else:
    tree_sitter, tree_sitter_c, tree_sitter_cuda = map(
        LazyLibrary, ("tree_sitter", "tree_sitter_c", "tree_sitter_cuda")
    )

Node: TypeAlias = "tree_sitter.Node"

LOOPS = ("for_statement", "for_range_loop", "while_statement", "do_statement")
FENCES = ("lambda_expression", "field_declaration_list")
"""The code inside these does not run where it stands."""
PARAMETERS = ("parameter_declaration", "optional_parameter_declaration")
CASTS = ("static_cast", "const_cast", "reinterpret_cast", "dynamic_cast")
_NAMES = ("identifier", "type_identifier", "field_identifier", "primitive_type", "destructor_name", "operator_name")
_GUESSES = "cast_expression call_expression template_function template_method template_type function_declarator".split()
_WORDS = {"and": "&&", "or": "||", "not": "!", "not_eq": "!=", "bitand": "&", "bitor": "|", "xor": "^", "compl": "~"}


def parse(code: str, types: Container[str] = ()) -> Node:
    """The tree of preprocessed code. `types` are the names that are known to be types, and never variables.

    CUDA's grammar has all of C++ and nearly all of C. C's own gets the rest, such as old-style definitions.
    """
    root = _parse(tree_sitter_cuda, code, types)
    if root.has_error and not re.search(r"::|\b(template|throw|namespace)\b", code):
        other = _parse(tree_sitter_c, code, types)
        return min(root, other, key=lambda tree: sum(x.is_error or x.is_missing for x in descendants(tree)))
    return root


def _parse(grammar: Any, code: str, types: Container[str]) -> Node:
    """A grammar does not know which names are types. Where it has guessed wrongly, brackets make it guess again."""
    parser, data = tree_sitter.Parser(tree_sitter.Language(grammar.language())), bytearray(code.encode())
    for _ in range(MOST_NESTING):
        root, before = parser.parse(bytes(data)).root_node, bytes(data)
        edits = sorted(edit for node in descendants(root, *_GUESSES) for edit in _corrections(node, before, types))
        for position, bracket in reversed(edits):
            data[position:position] = bracket
        if not edits:
            return root
    raise LimitError(f"casts and comparisons nest deeper than the limit of {MOST_NESTING} levels")


def _corrections(node: Node, data: bytes, types: Container[str]) -> Iterator[tuple[int, bytes]]:
    """`(n) - 1` is no cast of -1, and no `i` is a template in `i < n >> 1`, `i < n || j > (m)` or `i < T<8>::n`.

    Inside a function, `int w(n * m);` is no prototype. `int (m);` is no call, which a specifier makes plain.
    """
    if node.type == "call_expression":
        yield from [(node.start_byte, b"register ")] if _declares(node, types) else ()
        return
    if node.type == "function_declarator":
        first = next(iter(field(node, "parameters").named_children), None)
        is_operand = first and re.fullmatch(r"(?!.*\w\s+\w).*[\w)\]]", text_of(first), re.DOTALL)
        declaration = node.parent.parent if node.parent and node.parent.type == "reference_declarator" else node.parent
        if first and is_operand and declaration and declaration.type == "declaration" and is_local(node):
            is_type = first.children and first.children[0].type in ("primitive_type", "sized_type_specifier")
            yield from () if is_type and "(" not in text_of(first) else _bracketed(first.start_byte, first.end_byte)
        return
    if node.type == "cast_expression":
        match = re.match(rb"\(\s*(\w+)\s*\)(?=\s*(\+(?!\+)|-(?!-)|[*&]))", node.text or b"")
        if match and field(node, "type").children[0].type == "type_identifier" and match[1].decode() not in types:
            yield from _bracketed(node.start_byte, node.start_byte + match.end())
        return
    whole, arguments = node, field(node, "arguments")
    while whole.parent and whole.parent.type in ("qualified_identifier", "field_expression"):
        if whole.parent.end_byte != node.end_byte:
            break
        whole = whole.parent
    after = data[node.end_byte : node.end_byte + 200].lstrip()[:1]
    inside = descendants(arguments, "binary_expression", outside=("parenthesized_expression", "argument_list"))
    if node.type == "template_type":
        is_test = any(operator_of(x) == "<" for x in inside) and text_of(node).count("<") > text_of(node).count(">")
        yield from _bracketed(whole.start_byte, field(node, "name").end_byte) if is_test else ()
        return
    is_logic = any(operator_of(x) in ("&&", "||", "<") for x in inside)
    is_argument = whole.parent is not None and whole.parent.type == "template_argument_list"
    if not is_argument and (after in (b">", b"=", b"-", b"+", b"*") or is_logic):
        yield from _bracketed(whole.start_byte, field(node, "name").end_byte)


def _declares(call: Node, types: Container[str]) -> bool:
    """Whether it is a type and a declarator that start a statement. `set_t(m)` is merely called like a type."""
    function = field(call, "function")
    name = text_of(function)
    is_type = name != "void" if function.type == "primitive_type" else name in types and not name.endswith("_t")
    if not is_type or not re.fullmatch(r"\([\s(*&]*[^\W\d]\w*[\s)]*", text_of(field(call, "arguments"))):
        return False
    for whole in ancestors(call):
        if whole.type == "for_statement":
            return whole.children[2].start_byte == call.start_byte
        if whole.start_byte != call.start_byte:
            break
        if whole.type not in ("assignment_expression", "comma_expression", "subscript_expression"):
            return whole.type == "expression_statement"
    return False


def _bracketed(start: int, end: int) -> list[tuple[int, bytes]]:
    return [(start, b"("), (end, b")")]


def ancestors(node: Node) -> Iterator[Node]:
    while node.parent is not None:
        yield (node := node.parent)


def is_local(node: Node) -> bool:
    return any(ancestor.type == "compound_statement" for ancestor in ancestors(node))


def text_of(node: Node) -> str:
    return (node.text or b"").decode()


def line_of(node: Node) -> int:
    return node.start_point[0] + 1


def quoted(node: Node) -> str:
    return f"'{shortened(text_of(node))}'"


def error_at(node: Node, message: str) -> InputError:
    return InputError(f"line {line_of(node)}: {message}")


def field(node: Node, name: str) -> Node:
    if (child := node.child_by_field_name(name)) is None:
        raise error_at(node, f"{quoted(node)} is not C that qpgen understands")
    return child


def operator_of(node: Node) -> str:
    operator = node.child_by_field_name("operator")
    return _WORDS.get(operator.type, operator.type) if operator else ""


def unbracketed(node: Node) -> Node:
    while node.type == "parenthesized_expression" and node.named_children:
        node = node.named_children[0]
    return node


def operands_of_commas(node: Node | None) -> list[Node]:
    """The expressions in `a, b, c`."""
    found = []
    while node is not None and (node := unbracketed(node)).type == "comma_expression":
        found.append(unbracketed(field(node, "left")))
        node = field(node, "right")
    return found if node is None else [*found, node]


def descendants(node: Node, *types: str, outside: Container[str] = ()) -> Iterator[Node]:
    """The nodes of these types, or all, in the order of the text. Nodes of the types `outside` are not entered."""
    pending, job = [node], current()
    while pending:
        job.checkpoint()
        node = pending.pop()
        if not types or node.type in types:
            yield node
        if node.type not in outside:
            pending += reversed(node.children)


def check_syntax(root: Node) -> None:
    for node in descendants(root) if root.has_error else ():
        if node.is_missing:
            raise error_at(node, f"this is not valid C: expected '{node.type}'")
        if node.is_error and not any(child.has_error for child in node.children):
            raise error_at(node, f"this is not valid C, at or after {quoted(node)}")
    if root.has_error:
        raise error_at(root, "this is not valid C")


def declared_name(declarator: Node) -> str:
    """The name in the likes of `*p[3] = ...`, and the last part of `a::b<c>`, if there is one."""
    while declarator.type not in _NAMES:
        inner = declarator.child_by_field_name("declarator") or declarator.child_by_field_name("name")
        inner = inner or next(iter(declarator.named_children), None)
        if inner is None:
            return ""
        declarator = inner
    return text_of(declarator).replace(" ", "")  # as in `operator []`


def declarators_of(declaration: Node) -> list[Node]:
    return declaration.children_by_field_name("declarator")


def declared_names(declaration: Node) -> list[str]:
    """With all the names in `auto [a, b]`."""
    names = list[str]()
    for declarator in declarators_of(declaration):
        named = declarator.child_by_field_name("declarator") if declarator.type == "init_declarator" else declarator
        binding = next(descendants(named or declarator, "structured_binding_declarator"), None)
        names += map(text_of, binding.named_children) if binding else [declared_name(declarator)]
    return names


def initial_value(declaration: Node, declarator: Node) -> Node | None:
    """What a variable is initialised with: an expression, or a list in brackets or braces."""
    if declarator.type == "init_declarator":
        return field(declarator, "value")
    return declaration.child_by_field_name("value") or declaration.child_by_field_name("default_value")


def has_word(node: Node, *words: str) -> bool:
    """Whether a declaration has one of these specifiers."""
    return any(child.child_count < 2 and text_of(child) in words for child in node.children)


def signature_of(function: Node) -> Node | None:
    """The declarator that lists the parameters of a function, a prototype or a lambda."""
    node = function.child_by_field_name("declarator")
    while node is not None and node.child_by_field_name("parameters") is None:
        node = node.child_by_field_name("declarator") or next(iter(node.named_children), None)
    return node


def parameters_of(function: Node) -> list[Node]:
    signature = signature_of(function)
    listed = field(signature, "parameters").named_children if signature else []
    return [node for node in listed if text_of(node) != "void"]


def callee_of(call: Node) -> tuple[str, Node | None]:
    """The name of what is called, and the object if it is a method."""
    function = unbracketed(field(call, "function"))
    if function.type == "field_expression":
        return declared_name(field(function, "field")), field(function, "argument")
    is_named = function.type in (*_NAMES, "qualified_identifier", "template_function")
    return declared_name(function) if is_named else "", None


def call_of(name: Node) -> Node | None:
    """The call, if the name is of what it calls."""
    wrappers = ("qualified_identifier", "template_function", "template_method", "field_expression")
    node = name
    while node.parent is not None and node.parent.type in wrappers:
        node = node.parent
    is_called = node.parent is not None and node.parent.child_by_field_name("function") == node
    return node.parent if is_called else None


def arguments_of(call: Node) -> list[Node]:
    return field(call, "arguments").named_children


def index_of(subscript: Node) -> Node:
    index = subscript.child_by_field_name("index") or field(subscript, "indices")
    return (
        index.named_children[0] if index.type == "subscript_argument_list" and index.named_child_count == 1 else index
    )


def target_of(node: Node) -> str:
    """The variable that this very node assigns to, if there is one."""
    if node.type not in ("assignment_expression", "update_expression"):
        return ""
    target = unbracketed(node.child_by_field_name("left") or field(node, "argument"))
    return text_of(target) if target.type == "identifier" else ""


def repeated_parts(loop: Node) -> list[Node]:
    """All of a `for` loop but its initialiser."""
    return [child for child in loop.named_children if child != loop.child_by_field_name("initializer")]
