"""Evaluates C's integer expressions symbolically, with its truncating division and its unsigned and narrow types."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from qpgen.errors import InputError
from qpgen.polyhedra.domain import Logic
from qpgen.quasipoly.affine import ONE, ZERO, Affine
from qpgen.quasipoly.conditions import Condition
from qpgen.readers.c.objects import Objects
from qpgen.readers.c.syntax import (
    CASTS,
    Node,
    arguments_of,
    callee_of,
    declared_name,
    descendants,
    error_at,
    field,
    operator_of,
    quoted,
    target_of,
    text_of,
    unbracketed,
)
from qpgen.readers.c.types import AUTO, BOOL, SIGNED, UNDECLARED, UNSIGNED, WHOLE, Type, literal
from qpgen.readers.c.variables import Variables
from qpgen.readers.nests import values
from qpgen.readers.nests.arithmetic import ADVICE, Arithmetic, Unsupported, checked
from qpgen.readers.nests.functions import usual_function
from qpgen.readers.nests.parameters import is_parameter
from qpgen.readers.nests.store import Alias
from qpgen.readers.nests.values import Value, as_integer, as_number, both, compare, is_nonzero, negation, number
from qpgen.readers.tokens import MOST_NESTING

_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_SIZES = {"char": 1, "short": 2, "int": 4, "float": 4, "double": 8}
# What is called with one argument is a cast only if it surely is a type. `block_size(n)` is merely called like one.
_BUILT_IN = re.compile(r"bool|char|short|long|(un)?signed|u?int([0-9]*|\w*_t)|(s?size|ptrdiff|index)_t|size_type")
_TYPE = re.compile(r"\w+_t(ype)?|(?i:\w*u?int[0-9]+|u(int|long|char|short)|byte|[iu](8|16|32|64))")


class Integer(NamedTuple):
    value: Value
    type: Type = SIGNED


Inliner: TypeAlias = Callable[["Evaluator", Node], Integer]
"""Gives the value of a call of one of the file's functions."""


class Evaluator:
    """Gives the values of expressions at one place, or raises the reason that it cannot."""

    def __init__(self, variables: Variables, arithmetic: Arithmetic, inline: Inliner, depth: int = 0) -> None:
        self.variables, self.arithmetic, self._inline, self._depth = variables, arithmetic, inline, depth
        self.objects = Objects(variables, lambda node: self.integer(node).value)

    def where(self, *known: Logic) -> Evaluator:
        return Evaluator(self.variables, self.arithmetic.where(*known), self._inline, self._depth + 1)

    def _inside(self, node: Node) -> Evaluator:
        if self._depth > MOST_NESTING:
            raise error_at(node, f"this expression nests deeper than the limit of {MOST_NESTING} levels")
        return self.where()

    # Conditions

    def truth(self, node: Node) -> Logic:
        node = unbracketed(node)
        inner, symbol = self._inside(node), operator_of(node)
        if symbol == "!":
            return negation(inner.truth(field(node, "argument")))
        if symbol in ("&&", "||"):
            left = inner.truth(field(node, "left"))
            right = self.where(left if symbol == "&&" else negation(left)).truth(field(node, "right"))
            return (both if symbol == "&&" else values.either)(left, right)
        sides = [field(node, "left"), field(node, "right")] if symbol in _COMPARISONS else [node]
        if symbol == ">" and operator_of(sides[0]) == "<" and text_of(sides[1]).startswith("("):
            raise error_at(node, f"{quoted(node)} may be a comparison or the call of a template")
        if (flag := inner._flag(sides, symbol if sides[1:] else "!=")) is not None:
            return flag
        if not sides[1:]:
            return is_nonzero(self.integer(node).value)
        first, second = map(inner.integer, sides)
        self._converted(node, first, second)
        return compare(first.value, symbol, second.value)

    def _flag(self, sides: list[Node], symbol: str) -> Logic | None:
        """A comparison of fixed things that are no integers, such as `alpha == 0.0` or `p != NULL`, is a parameter."""
        names, paths, kinds = [], [], list[Type | None]()
        for side in map(unbracketed, sides):
            if side.type in ("number_literal", "null"):
                names.append("null" if side.type == "null" else text_of(side))
                kinds.append(UNDECLARED if literal(text_of(side)) else None)
                continue
            try:
                where, found, _ = self.objects.unchanged(side)
            except InputError:
                return None
            if "volatile" in found.flaw or not (found.flaw or found is UNDECLARED):
                return None
            names.append("_".join(where.words))
            paths.append(where.path)
            kinds.append(found)
        if all(kind is UNDECLARED for kind in kinds) or all(name[0] in "-+.0123456789" for name in names):
            return None
        left, right = [*names, "0"][:2]
        right = "null" if right == "0" and any(kind and kind.element for kind in kinds) else right
        return self.variables.parameters.condition(left, symbol, right, tuple(paths))

    # Integers

    def integer(self, node: Node) -> Integer:
        try:
            result = self._inside(node)._operation(unbracketed(node))
            return result._replace(value=checked(result.value))
        except Unsupported as error:
            raise error_at(node, f"{quoted(node)} {error}") from None

    def _operation(self, node: Node) -> Integer:
        symbol = operator_of(node)
        match node.type:
            case "identifier" | "type_identifier":
                return self._variable(node)
            case "number_literal" | "char_literal":
                return self._literal(node)
            case "true" | "false":
                return Integer(number(int(node.type == "true")), BOOL)
            case "binary_expression" | "unary_expression" if symbol in (*_COMPARISONS, "!", "&&", "||"):
                return Integer(as_integer(self.truth(node)), BOOL)
            case "binary_expression" if symbol == "&":
                return self._masked(node)
            case "binary_expression":
                left, right = (self.integer(field(node, side)) for side in ("left", "right"))
                return self.binary(node, left, symbol, right)
            case "unary_expression":  # ~x is -1 - x
                first = Integer(number(-1 if symbol == "~" else 0))
                return self.binary(node, first, "+" if symbol == "+" else "-", self.integer(field(node, "argument")))
            case "conditional_expression":
                return self._conditional(node)
            case "cast_expression" | "compound_literal_expression":
                return self.converted_to(self.type_named(field(node, "type")), field(node, "value"), node)
            case "initializer_list" | "argument_list" if node.named_child_count < 2:
                return self.integer(node.named_children[0]) if node.named_children else Integer(ZERO)
            case "sizeof_expression" if (size := _size_of(text_of(node))) is not None:
                return Integer(number(size), UNSIGNED)
            case "call_expression":
                return self._call(node)
            case "update_expression" if node in self.variables.tested:
                return Integer(self.variables.tested[node], self.variables.type_of(target_of(node)))
            case "assignment_expression" if target_of(node) and node.parent and operator_of(node.parent) == "=":
                found = self.variables.type_of(target_of(node))  # as in `i = j = 0`
                return Integer(self.assigned(node, found), found)
            case "assignment_expression" | "update_expression":
                raise Unsupported("changes a variable in the middle of an expression")
            case "qualified_identifier" if self.variables.is_fixed(declared_name(node)):
                return self._constant(node, declared_name(node))
        return Integer(*self.objects.value(node))

    def _variable(self, node: Node) -> Integer:
        variables, name = self.variables, text_of(node)
        found, scope = variables.type_of(name), variables.scope_of(name)
        if found.name == "auto":
            variables.read(node, name)  # it says why
        if found.flaw:
            raise Unsupported(found.flaw)
        if found is UNDECLARED and _is_cast(node) and (name in variables.source.type_names or _TYPE.fullmatch(name)):
            raise Unsupported("is a type, in a cast that qpgen does not follow")
        if variables.is_fixed(name) and scope is variables.scopes[0] and scope[name].content is None:
            return self._constant(node, name)
        content = variables.read(node, name)
        return Integer(*self.objects.value(node)) if isinstance(content, Alias) else Integer(content, found)

    def _constant(self, node: Node, name: str) -> Integer:
        """The value of a constant or an enumerator of the file."""
        (found, value), scopes = self.variables.source.constants[name][0], self.variables.scopes[1:]
        if value is None or any(text_of(x) in scope for x in descendants(value, "identifier") for scope in scopes):
            raise error_at(node, f"the value of '{name}' is not known")
        return self.converted_to(found, value, node)

    def _literal(self, node: Node) -> Integer:
        if re.fullmatch(r"'\w'", text := text_of(node)):
            return Integer(number(ord(text[1])))
        if (found := literal(text)) is None:
            raise Unsupported("is not an integer")
        result = Integer(number(found[0]), found[1])
        self._converted(node, result, Integer(result.value))
        return result

    def binary(self, node: Node, left: Integer, symbol: str, right: Integer) -> Integer:
        found = left.type.promoted() if symbol in ("<<", ">>") else self._converted(node, left, right)
        if found.name == WHOLE.name and symbol == "/":
            raise error_at(node, f"{quoted(node)} is not known to be an integer")
        try:
            value = self.arithmetic.binary(left.value, "//" if symbol == "/" else symbol, right.value, truncating=True)
        except Unsupported as error:
            raise error_at(node, f"{quoted(node)} {error}") from None
        if found.is_unsigned and symbol in ("+", "*") and any(_fills_a_word(x.value) for x in (left, right)):
            raise error_at(node, f"the unsigned arithmetic in {quoted(node)} may wrap around, as a hash does")
        if found.is_unsigned and symbol == "-":
            self.refuse_wrapping(node, value)
        return Integer(value, found)

    def _masked(self, node: Node) -> Integer:
        """`n & ~3` clears the same bits of an unsigned n as of a signed one, though the mask wraps around."""
        operand, mask = self.integer(field(node, "left")), unbracketed(field(node, "right"))
        if operator_of(mask) in ("~", "-") and mask.type == "unary_expression" and operand.type.is_unsigned:
            inner = self.integer(field(mask, "argument")).value
            bits = values.minus(number(-1 if operator_of(mask) == "~" else 0), inner)
            return Integer(self.arithmetic.binary(operand.value, "&", bits), UNSIGNED)
        right = self.integer(mask)
        if operand.type.is_unsigned and (as_number(right.value) or 0) < 0:
            right = right._replace(type=UNSIGNED)
        return self.binary(node, operand, "&", right)

    def _conditional(self, node: Node) -> Integer:
        test = self.truth(field(node, "condition"))
        arms = [(self.where(test), "consequence"), (self.where(negation(test)), "alternative")]
        then, otherwise = (arm.integer(field(node, name)) for arm, name in arms)
        found = _usual_type(then, otherwise)
        for (arm, _), result in zip(arms, (then, otherwise), strict=True):
            arm.stored(node, result, found)
        is_same = then.type.name == otherwise.type.name
        return Integer(values.conditional(test, then.value, otherwise.value), then.type if is_same else found)

    def _call(self, node: Node) -> Integer:
        variables, function = self.variables, unbracketed(field(node, "function"))
        (name, owner), arguments = callee_of(node), arguments_of(node)
        given = next(descendants(function, "template_argument_list"), None) if owner is None else None
        if name in CASTS and given and len(arguments) == 1:
            return self.converted_to(self.type_named(given.named_children[0]), arguments[0], node)
        is_standard = text_of(function).startswith("std::")
        if owner is None and not is_standard and variables.source.definitions(name):
            return self._inline(self, node)
        if (
            owner is not None
            and name == "empty"
            and not variables.source.definitions(name)
            and operator_of(function) == "."
        ):
            return Integer(as_integer(compare(self.objects.length(owner), "<=", ZERO)), BOOL)
        if owner is not None or (not is_standard and variables.is_declared(name)):
            return Integer(*self.objects.value(node))
        is_type = name in variables.source.type_names or name in variables.templates or _BUILT_IN.fullmatch(name)
        if len(arguments) == 1 and (is_type or _is_cast(function)) and not (found := self.type_named(function)).flaw:
            return self.converted_to(found, arguments[0], node)
        if re.fullmatch(r"__builtin_expect|(?i:(\w+_)?(un)?likely)", name) and arguments:
            return self.integer(arguments[0])
        if name in ("ceil", "floor") and len(arguments) == 1 and operator_of(unbracketed(arguments[0])) == "/":
            return self._rounded(unbracketed(arguments[0]), -1 if name == "ceil" else 1)
        if len(arguments) == 1 and arguments[0].type == "initializer_list":
            arguments = arguments[0].named_children
        if (usual := usual_function(name.lower(), len(arguments))) is None:
            return Integer(*self.objects.value(node))
        wanted = self.type_named(given.named_children[0]) if given and given.named_children else AUTO
        operands = [self.converted_to(wanted, argument, node) for argument in arguments]
        found = self._converted(node, *operands)
        value = usual(self.arithmetic, *(operand.value for operand in operands))
        is_same = all(operand.type.name == operands[0].type.name for operand in operands) and "abs" not in name.lower()
        return Integer(value, operands[0].type if is_same else found)

    def _rounded(self, quotient: Node, sign: int) -> Integer:
        """`ceil((double) n / 4)`, as Pluto writes it, is exact for all that fits 53 bits. Floats are too narrow."""
        x, y = (self._as_double(unbracketed(field(quotient, side))) for side in ("left", "right"))
        if _usual_type(x, y) != WHOLE:
            return self.binary(quotient, x, "/", y)._replace(type=WHOLE)
        return Integer(values.scaled(self.arithmetic.binary(values.scaled(x.value, sign), "//", y.value), sign), WHOLE)

    def _as_double(self, node: Node) -> Integer:
        if match := re.fullmatch(r"([0-9]{1,15})\.0*", text := "".join(text_of(node).split())):
            return Integer(number(int(match[1])), WHOLE)
        if node.type == "cast_expression" and text.startswith("(double)"):
            return Integer(self.integer(field(node, "value")).value, WHOLE)
        if node.type == "call_expression" and text_of(field(node, "function")) in ("double", "static_cast<double>"):
            return Integer(self.integer(field(node, "arguments")).value, WHOLE)
        return self.integer(node)

    # Types

    def type_named(self, node: Node) -> Type:
        return self.variables.source.types.specified(node, self.variables.templates)

    def converted_to(self, found: Type, expression: Node, node: Node) -> Integer:
        """The value of an expression as a variable of the type gets it. An error is laid at the door of `node`."""
        if found.name == "auto" and "volatile" not in found.flaw:
            value, deduced = self.integer(expression)
            return Integer(value, SIGNED if deduced is UNDECLARED else deduced)
        if found.name == "bool":
            return Integer(as_integer(self.truth(expression)), found)
        integer = Integer(self._low_bits(expression)) if found.name == "int" else self.integer(expression)
        return Integer(self.stored(node, integer, found), found)

    def _low_bits(self, node: Node) -> Value:
        """An unsigned sum that wraps around comes right again as an int, as in `int last = v.size() - 1`."""
        node, inner = unbracketed(node), self._inside(node)
        if node.type != "binary_expression" or operator_of(node) not in ("+", "-", "*"):
            return self.integer(node).value
        left, right = (Integer(inner._low_bits(field(node, side))) for side in ("left", "right"))
        return self.binary(node, left, operator_of(node), right).value

    def stored(self, node: Node, integer: Integer, found: Type) -> Value:
        """The value after conversion to a type."""
        low, high = found.bounds
        if found.flaw:
            raise error_at(node, f"{quoted(node)} {found.flaw}")
        if found.name == "bool":
            return as_integer(is_nonzero(integer.value))
        if found.name == "int" and (as_number(integer.value) or 0) not in range(-(1 << 31), 1 << 31):
            raise error_at(node, f"{quoted(node)} does not fit an int")
        if low is not None and high is not None:
            outside = values.either(compare(integer.value, "<", number(low)), compare(integer.value, ">", number(high)))
            if self.arithmetic.is_possible(outside):
                raise error_at(
                    node, f"{quoted(node)} is of a type so narrow that it wraps outside {low} to {high}{ADVICE}"
                )
        self._converted(
            node, Integer(integer.value) if integer.type.name == WHOLE.name else integer, Integer(ZERO, found)
        )
        return integer.value

    def _converted(self, node: Node, *operands: Integer) -> Type:
        """The type that C brings the operands to. If that is unsigned, none may be negative."""
        found = _usual_type(*operands)
        for operand in operands:
            if found.is_unsigned and not operand.type.is_unsigned:
                self.refuse_wrapping(node, operand.value)
        return found

    def refuse_wrapping(self, node: Node, value: Value) -> None:
        """Parameters count as unsigned here, unless they are declared otherwise."""
        names = filter(is_parameter, values.names_in(values.forms_of(value)))
        premises = [Condition(Affine.of(name)) for name in names if name not in self.variables.signed]
        if self.arithmetic.where(*premises).is_possible(compare(value, "<", ZERO)):
            raise error_at(node, f"the unsigned arithmetic in {quoted(node)} may wrap around{ADVICE}")

    def assigned(self, node: Node, found: Type) -> Value:
        """What an assignment or an update stores in a variable of the type."""
        symbol = operator_of(node)
        if symbol == "=":
            return self.converted_to(found, field(node, "right"), node).value
        is_update = node.type == "update_expression"
        left = self.integer(field(node, "argument" if is_update else "left"))
        right = Integer(ONE) if is_update else self.integer(field(node, "right"))
        symbol = symbol[0] if is_update else symbol[:-1]
        if found.name == "int" and symbol in ("+", "-", "*"):
            right = Integer(right.value)  # as in `_low_bits`
        return self.stored(node, self.binary(node, left, symbol, right), found)


def _usual_type(*operands: Integer) -> Type:
    if any(x.type.name == WHOLE.name for x in operands):
        return WHOLE
    return UNSIGNED if any(x.type.is_unsigned for x in operands) else SIGNED


def _fills_a_word(value: Value) -> bool:
    """Whether it is a constant such as 2654435761u, which is there to overflow. A power of two is rather a size."""
    size = as_number(value) or 0
    return size.bit_length() in (31, 32, 63, 64) and size.bit_count() > 1


def _is_cast(name: Node) -> bool:
    """Whether the grammar may have taken a cast for an operand, as it does in `(index_t) -n`."""
    return name.parent is not None and name.parent.type == "parenthesized_expression"


def _size_of(text: str) -> int | None:
    """Of the types that have one size wherever such code runs."""
    if match := re.fullmatch(r"sizeof\s*\(\s*(?:(?:un)?signed\s+)?(?:(?:std::)?u?int(8|16|32|64)_t|(\w+))\s*\)", text):
        return int(match[1]) // 8 if match[1] else _SIZES.get(match[2])
    return None
