"""Evaluates C's integer expressions symbolically, with its truncating division and its unsigned types."""

from __future__ import annotations

import operator
import re
from typing import NamedTuple

from qpgen.errors import InputError
from qpgen.polyhedra.domain import Logic
from qpgen.quasipoly.affine import Affine
from qpgen.quasipoly.conditions import Condition
from qpgen.readers.c import values
from qpgen.readers.c.source import Kind
from qpgen.readers.c.syntax import (
    Node,
    declared_name,
    error_at,
    field,
    operands_of_commas,
    operator_of,
    quoted,
    target_of,
    text_of,
    unbracketed,
)
from qpgen.readers.c.values import Value, as_number, both, choice, compare, is_possible, negation, number, scaled
from qpgen.readers.c.variables import Variables
from qpgen.readers.tokens import MOST_NESTING

_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_BITWISE = {"&": operator.and_, "|": operator.or_, "^": operator.xor}
_EXTREMES = {"min": -1, "max": 1, "imin": -1, "imax": 1}
_LITERAL = re.compile(r"([+-]?)(0x[0-9a-f]{1,16}|0b[01]{1,64}|0[0-7]{0,22}|[1-9][0-9]{0,19})(u?)l{0,2}(u?)")
_MEMORY = ("subscript_expression", "pointer_expression", "field_expression")
ZERO, ONE = number(0), number(1)


class Integer(NamedTuple):
    value: Value
    is_unsigned: bool = False


class Evaluator:
    """Gives the values of expressions at a place where `known` holds, or raises the reason that it cannot."""

    def __init__(self, variables: Variables, known: Logic, depth: int = 0) -> None:
        self._variables, self._known, self._depth = variables, known, depth

    def _inside(self, node: Node, *known: Logic) -> Evaluator:
        if self._depth > MOST_NESTING:
            raise error_at(node, f"this expression nests deeper than the limit of {MOST_NESTING} levels")
        return Evaluator(self._variables, both(self._known, *known), self._depth + 1)

    def truth(self, node: Node) -> Logic:
        node = unbracketed(node)
        inner, symbol = self._inside(node), operator_of(node)
        if symbol == "!":
            return negation(inner.truth(field(node, "argument")))
        if symbol in ("&&", "||"):
            left = inner.truth(field(node, "left"))
            right = self._inside(node, left if symbol == "&&" else negation(left)).truth(field(node, "right"))
            return (both if symbol == "&&" else values.either)(left, right)
        if symbol in _COMPARISONS:
            first, second = (inner.integer(field(node, side)) for side in ("left", "right"))
            self._convert(node, first, second)
            return compare(first.value, symbol, second.value)
        return compare(self.integer(node).value, "!=", ZERO)

    def integer(self, node: Node) -> Integer:
        return self._checked(node, self._inside(node).operation(unbracketed(node)))

    def _checked(self, node: Node, result: Integer) -> Integer:
        if values.is_too_large(result.value):
            raise error_at(node, f"the value of {quoted(node)} is too large, or has too many cases")
        return result

    def operation(self, node: Node) -> Integer:
        """`integer` of a node without brackets, and with no check on its size."""
        symbol = operator_of(node)
        match node.type:
            case "identifier":
                value = self._variables.read(node)
                return Integer(value, self._variables.kind(text_of(node)) is Kind.UNSIGNED)
            case "number_literal":
                return self._literal(node)
            case "true" | "false":
                return Integer(number(int(node.type == "true")))
            case "binary_expression" | "unary_expression" if symbol in (*_COMPARISONS, "!", "&&", "||"):
                return Integer(choice(self.truth(node), ONE, ZERO))
            case "binary_expression":
                left, right = (self.integer(field(node, side)) for side in ("left", "right"))
                return self.binary(node, left, symbol, right)
            case "unary_expression":  # ~x is -1 - x
                first = Integer(number(-1 if symbol == "~" else 0))
                return self.binary(node, first, "+" if symbol == "+" else "-", self.integer(field(node, "argument")))
            case "conditional_expression":
                return self._conditional(node)
            case "cast_expression":
                name = field(node, "type")
                kind = self._variables.source.kind_of(name, name.child_by_field_name("declarator"))
                return Integer(self.stored(node, self.integer(field(node, "value")), kind), kind is Kind.UNSIGNED)
            case "call_expression":
                return self._call(node)
            case "assignment_expression" | "update_expression":
                raise error_at(node, f"{quoted(node)} changes a variable in the middle of an expression")
        cause = "is read from memory" if node.type in _MEMORY else "is no integer expression that qpgen understands"
        raise error_at(node, f"{quoted(node)} {cause}")

    def _literal(self, node: Node) -> Integer:
        if not (match := _LITERAL.fullmatch(text_of(node).lower().replace("'", ""))):
            raise error_at(node, f"{quoted(node)} is not an integer")
        sign, digits = match[1], match[2]
        size = int(digits, 8) if digits.isdigit() and digits[0] == "0" else int(digits, 0)
        is_unsigned = bool(match[3] or match[4]) or (digits[0] == "0" and size.bit_length() in (32, 64))
        result = Integer(number(-size if sign == "-" else size), is_unsigned)
        self._convert(node, result, Integer(result.value))
        return result

    def stored(self, node: Node, integer: Integer, kind: Kind) -> Value:
        """The value after conversion to a type."""
        if kind is Kind.BOOLEAN:
            return choice(compare(integer.value, "!=", ZERO), ONE, ZERO)
        if kind not in (Kind.SIGNED, Kind.UNSIGNED):
            raise error_at(node, f"{quoted(node)} {kind.value}")
        self._convert(node, integer, Integer(ZERO, kind is Kind.UNSIGNED))
        return integer.value

    def _convert(self, node: Node, *operands: Integer) -> bool:
        """Whether C makes the operands unsigned. Then none may be negative."""
        is_unsigned = any(operand.is_unsigned for operand in operands)
        for operand in operands:
            if is_unsigned and not operand.is_unsigned:
                self.refuse_wrapping(node, operand.value)
        return is_unsigned

    def refuse_wrapping(self, node: Node, value: Value) -> None:
        """Parameters count as unsigned here, unless they are declared otherwise."""
        negative = compare(value, "<", ZERO)
        names = filter(self._variables.may_be_unsigned, values.names_in(values.forms_of(value)))
        if is_possible(self._known, negative, *(Condition(Affine.of(name)) for name in names)):
            raise error_at(node, f"the unsigned arithmetic in {quoted(node)} may wrap around")

    def binary(self, node: Node, left: Integer, symbol: str, right: Integer) -> Integer:
        is_unsigned = left.is_unsigned if symbol in ("<<", ">>") else self._convert(node, left, right)
        x, y = left.value, right.value
        if symbol in ("+", "-"):
            value = values.plus(x, y) if symbol == "+" else values.minus(x, y)
        elif symbol == "*":
            if self._varies(x) and self._varies(y):
                raise error_at(node, f"{quoted(node)} is not affine: it multiplies counters")
            value = values.times(x, y)
        elif symbol in ("/", "%"):
            value = values.mapped(y, lambda divisor: self._truncated(node, x, symbol, divisor))
        elif symbol in ("<<", ">>"):
            if (bits := as_number(y)) is None or not 0 <= bits < 64:
                raise error_at(node, f"{quoted(node)} is not affine: a shift must be by a constant from 0 to 63")
            value = scaled(x, 1 << bits) if symbol == "<<" else values.floor_quotient(x, number(1 << bits))
        else:
            value = self._bitwise(node, x, symbol, y)
        if is_unsigned and symbol == "-":
            self.refuse_wrapping(node, value)
        return self._checked(node, Integer(value, is_unsigned))

    def _varies(self, value: Value) -> bool:
        if isinstance(value, Affine):
            return not all(map(self._variables.is_parameter, values.names_in([value])))
        return self._varies(value.then) or self._varies(value.otherwise)

    def _by_sign(self, value: Affine, rest: Value, negative: Value) -> Value:
        test = compare(value, ">=", ZERO)
        if not is_possible(self._known, negation(test)):
            return rest
        return choice(test, rest, negative) if is_possible(self._known, test) else negative

    def _truncated(self, node: Node, value: Value, symbol: str, divisor: Affine) -> Value:
        """C rounds a quotient towards zero, so a remainder has the sign of the dividend."""
        if divisor == ZERO:
            raise error_at(node, f"{quoted(node)} divides by zero")
        if self._varies(divisor):
            raise error_at(node, f"{quoted(node)} is not affine: it divides by a counter")
        function = values.floor_quotient if symbol == "/" else values.remainder

        def by(size: Affine) -> Value:
            def of(x: Affine) -> Value:
                return self._by_sign(x, function(x, size), scaled(function(-x, size), -1))

            return values.mapped(value, of, symbol == "/")

        turn = -1 if symbol == "/" else 1
        if not divisor.terms:
            return by(divisor) if divisor.constant > 0 else scaled(by(-divisor), turn)
        return self._by_sign(divisor - 1, by(divisor), scaled(by(-divisor), turn))

    def _bitwise(self, node: Node, left: Value, symbol: str, right: Value) -> Value:
        if (a := as_number(left)) is not None and (b := as_number(right)) is not None:
            return number(_BITWISE[symbol](a, b))
        for value, mask in ((left, as_number(right)), (right, as_number(left))):
            if symbol == "&" and mask is not None:
                low = mask & -mask or 1
                if (high := mask + low) & (high - 1) == 0:  # one run of bits, from `low` up to `high` or for ever
                    kept = values.remainder(value, number(high)) if high else value
                    return values.minus(kept, values.remainder(value, number(low)))
        raise error_at(node, f"{quoted(node)} is not affine; only '&' with one run of bits is")

    def _conditional(self, node: Node) -> Integer:
        condition = unbracketed(field(node, "condition"))
        test = self.truth(condition)
        arms = [(self._inside(node, test), "consequence"), (self._inside(node, negation(test)), "alternative")]
        then, otherwise = (arm.integer(field(node, name)) for arm, name in arms)
        is_unsigned = then.is_unsigned or otherwise.is_unsigned
        for (arm, _), result in zip(arms, (then, otherwise), strict=True):
            arm.stored(node, result, Kind.UNSIGNED if is_unsigned else Kind.SIGNED)
        directions = {">": 1, ">=": 1, "<": -1, "<=": -1}.items()
        direction = next((d for symbol, d in directions if test == compare(then.value, symbol, otherwise.value)), 0)
        return Integer(choice(test, then.value, otherwise.value, direction), is_unsigned)

    def _call(self, node: Node) -> Integer:
        name, arguments = text_of(field(node, "function")).lower(), field(node, "arguments").named_children
        arity = 2 if name in (*_EXTREMES, "floord", "ceild") else 1 if name in ("abs", "labs", "llabs") else None
        if len(arguments) != arity:
            raise error_at(node, f"the value of the call {quoted(node)} is not known")
        operands = list(map(self.integer, arguments))
        x, y, is_unsigned = operands[0].value, operands[-1].value, self._convert(node, *operands)
        if arity == 1:
            return Integer(values.extreme(x, scaled(x, -1), 1))
        if name in _EXTREMES:
            return Integer(values.extreme(x, y, _EXTREMES[name]), is_unsigned)
        if not isinstance(y, Affine) or self._varies(y) or is_possible(self._known, compare(y, "<=", ZERO)):
            raise error_at(node, f"the divisor in {quoted(node)} must be known to be positive")
        turn = 1 if name == "floord" else -1
        return Integer(scaled(values.floor_quotient(scaled(x, turn), y), turn), is_unsigned)

    def execute(self, node: Node) -> None:
        """Carry out a declaration, or an expression for its effects. What cannot be followed becomes unknown."""
        variables = self._variables
        if node.type != "declaration":
            for part in operands_of_commas(node):
                name = target_of(part) if part.type != "pointer_expression" else ""
                value = self._attempt(part, variables.kind(name)) if name else None
                variables.forget(part)
                if value is not None:
                    variables.write(name, value)
            return
        is_static = any(text_of(child) in ("static", "extern") for child in node.children)
        is_constant = any(text_of(child) == "const" for child in node.children)
        for declarator in node.children_by_field_name("declarator"):
            name, kind = declared_name(declarator), variables.source.kind_of(node, declarator)
            variables.declare(name, kind)
            if declarator.type == "init_declarator":
                variables.forget(declarator)
                variables.write(name, self._attempt(declarator, kind))
            if is_static and not is_constant:
                variables.write(name, error_at(node, f"'{name}' keeps its value between calls"))

    def _attempt(self, node: Node, kind: Kind) -> Value | InputError:
        """What an assignment or an initialiser stores, or the reason that this is not known."""
        symbol = operator_of(node)
        try:
            if node.type == "update_expression":
                result = self.binary(node, self.integer(field(node, "argument")), symbol[0], Integer(ONE))
            else:
                result = self.integer(node.child_by_field_name("value") or field(node, "right"))
                if symbol not in ("", "="):
                    result = self.binary(node, self.integer(field(node, "left")), symbol[:-1], result)
            return self.stored(node, result, kind)
        except InputError as error:
            return error
