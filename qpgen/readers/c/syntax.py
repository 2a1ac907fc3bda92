"""Parses C with tree-sitter, and answers questions about the trees."""

from __future__ import annotations

import re
from collections.abc import Container, Iterator
from typing import TYPE_CHECKING, TypeAlias

from qpgen.control import current
from qpgen.errors import InputError
from qpgen.lazy import LazyLibrary

if TYPE_CHECKING:
    import tree_sitter
    import tree_sitter_c
else:
    tree_sitter, tree_sitter_c = LazyLibrary("tree_sitter"), LazyLibrary("tree_sitter_c")

Node: TypeAlias = "tree_sitter.Node"

LOOPS = ("for_statement", "while_statement", "do_statement")
_EXITS = ("exit", "_Exit", "quick_exit", "abort", "longjmp")


def parse(code: str, types: Container[str] = ()) -> Node:
    """The tree of code without comments. `types` are the names that are known to be types.

    The grammar takes `(n) - 1` for a cast of -1, so such brackets are dropped and the code is parsed again.
    """
    parser, data = tree_sitter.Parser(tree_sitter.Language(tree_sitter_c.language())), bytearray(code.encode())
    while True:
        root, before = parser.parse(bytes(data)).root_node, bytes(data)
        for cast in descendants(root, "cast_expression"):
            match = re.match(rb"\((\s*(\w+)\s*)\)(?=\s*(\+(?!\+)|-(?!-)|[*&]))", cast.text or b"")
            is_named = field(cast, "type").children[0].type == "type_identifier"
            if match and is_named and match[2].decode() not in types and not match[2].endswith(b"_t"):
                data[cast.start_byte : cast.start_byte + match.end()] = b" " + match[1] + b" "
        if data == before:
            return root


def text_of(node: Node) -> str:
    return (node.text or b"").decode()


def line_of(node: Node) -> int:
    return node.start_point[0] + 1


def quoted(node: Node) -> str:
    text = " ".join(text_of(node).split())
    return f"'{text}'" if len(text) <= 50 else f"'{text[:47]}...'"


def error_at(node: Node, message: str) -> InputError:
    return InputError(f"line {line_of(node)}: {message}")


def field(node: Node, name: str) -> Node:
    if (child := node.child_by_field_name(name)) is None:
        raise error_at(node, f"{quoted(node)} is not C that qpgen understands")
    return child


def operator_of(node: Node) -> str:
    operator = node.child_by_field_name("operator")
    return operator.type if operator else ""


def unbracketed(node: Node) -> Node:
    while node.type == "parenthesized_expression":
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
    """The name in the likes of `*p[3] = ...`, if there is one."""
    while declarator.type not in ("identifier", "type_identifier"):
        inner = declarator.child_by_field_name("declarator") or next(iter(declarator.named_children), None)
        if inner is None:
            return ""
        declarator = inner
    return text_of(declarator)


def target_of(node: Node) -> str:
    """The variable that this very node assigns to or takes the address of, if there is one."""
    is_address = node.type == "pointer_expression" and operator_of(node) == "&"
    if not (is_address or node.type in ("assignment_expression", "update_expression")):
        return ""
    target = unbracketed(node.child_by_field_name("left") or field(node, "argument"))
    return text_of(target) if target.type == "identifier" else ""


def repeated_parts(loop: Node) -> list[Node]:
    """All of a `for` loop but its initialiser."""
    return [child for child in loop.named_children if child != loop.child_by_field_name("initializer")]


def is_exit(node: Node) -> bool:
    """Whether the node leaves the function."""
    return node.type == "return_statement" or (
        node.type == "call_expression" and text_of(field(node, "function")) in _EXITS
    )
