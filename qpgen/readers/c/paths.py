"""What an expression may stand for or point to, by syntax alone: `a->v[i]` is ("a", "[0]", "v", "[]")."""

from __future__ import annotations

import re

from qpgen.readers.c.syntax import (
    CASTS,
    Node,
    arguments_of,
    callee_of,
    declared_name,
    field,
    operator_of,
    text_of,
    unbracketed,
)
from qpgen.readers.nests.store import ANY, ITEM, Path

FIRST = "[0]"
"""The step from a pointer to what it points to."""


def paths_of(node: Node) -> list[Path]:
    """What an expression may stand for, if it can be assigned to. A global variable's name may start with `::`."""
    node = unbracketed(node)
    match node.type:
        case "identifier" | "this" | "type_identifier":
            return [] if node.is_missing else [(text_of(node),)]
        case "qualified_identifier":
            return [(f"::{declared_name(node)}",)]
        case "field_expression":
            owner = field(node, "argument")
            owners = targets_of(owner) if operator_of(node) == "->" else paths_of(owner)
            return [(*path, declared_name(field(node, "field")) or ANY) for path in owners]
        case "subscript_expression":
            return [(*path[:-1], ITEM) if path[-1] == FIRST else path for path in targets_of(field(node, "argument"))]
        case "pointer_expression" if operator_of(node) == "*":
            return targets_of(field(node, "argument"))
        case "conditional_expression":
            return [path for arm in node.named_children[1:] for path in paths_of(arm)]
        case "cast_expression" | "comma_expression":
            return paths_of(node.named_children[-1])
        case "assignment_expression" | "update_expression":
            return paths_of(node.named_children[0])
        case "call_expression":
            name, host = callee_of(node)
            if name in (*CASTS, "move", "forward", "get", "min", "max", "clamp"):
                return [path for argument in arguments_of(node) for path in paths_of(argument)] + parts_of(host, ITEM)
            return parts_of(host or field(node, "function"), ITEM)
    return []


def parts_of(node: Node | None, step: str) -> list[Path]:
    """Whatever the step, an iterator leads to the items of its container."""
    if node and node.type == "call_expression" and re.fullmatch("r?(begin|end)|data", callee_of(node)[0]):
        return parts_of(callee_of(node)[1] or next(iter(arguments_of(node)), None), ITEM)
    return [(*path, step) for path in paths_of(node)] if node else []


def targets_of(pointer: Node) -> list[Path]:
    """What a pointer may point to."""
    pointer = unbracketed(pointer)
    if pointer.type == "pointer_expression" and operator_of(pointer) == "&":
        return paths_of(field(pointer, "argument"))
    if pointer.type == "binary_expression":
        pending, found = [pointer], list[Path]()
        while pending:
            node = unbracketed(pending.pop())
            is_sum = node.type == "binary_expression" and operator_of(node) in ("+", "-")
            pending += node.named_children if is_sum else ()
            found += parts_of(node, ITEM) if node.type != "binary_expression" else ()
        return found
    return targets_of(pointer.named_children[-1]) if pointer.type == "cast_expression" else parts_of(pointer, FIRST)
