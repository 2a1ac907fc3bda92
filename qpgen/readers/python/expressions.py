"""Evaluates Python's integer expressions symbolically."""

from __future__ import annotations

import ast
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import NamedTuple, TypeAlias

from qpgen.errors import InputError
from qpgen.polyhedra.domain import Logic
from qpgen.quasipoly.affine import ZERO, Affine
from qpgen.readers.nests import values
from qpgen.readers.nests.arithmetic import Arithmetic, Unsupported, by_steps, checked, varies
from qpgen.readers.nests.functions import greatest, least, total, usual_function
from qpgen.readers.nests.parameters import Parameters, words_of
from qpgen.readers.nests.store import ANY, Alias, Content, Scopes, Store, Variable, overlaps
from qpgen.readers.nests.values import Choice, Value, as_integer, as_number, both, compare, either, negation, number
from qpgen.readers.nests.walk import Place
from qpgen.readers.python.effects import Effects
from qpgen.readers.python.ranges import Range
from qpgen.readers.python.source import error_at, names_bound_by, quoted
from qpgen.readers.tokens import MOST_NESTING

_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.FloorDiv: "//", ast.Mod: "%", ast.Pow: "**", ast.Div: "/"}
_OPERATORS |= {ast.LShift: "<<", ast.RShift: ">>", ast.BitAnd: "&", ast.BitOr: "|", ast.BitXor: "^", ast.MatMult: "@"}
_COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}
_RANGES = ("range", "xrange", "prange", "trange", "arange", "static_range")
_THREAD_QUERIES = ("program_id", "num_programs", "grid", "gridsize")  # Triton's and Numba's
_MEASURES = ("size", "dim", "numel", "stride")
_FOLDS: dict[str, Callable[..., Value]] = {"min": least, "max": greatest, "sum": total}


class Row(NamedTuple):
    """A tuple or a list that is written out. Each item is `Content`."""

    items: tuple[Content, ...]
    is_list: bool = False


class Listed(NamedTuple):
    """A list that loops have made, such as `list(product(u, v))`. A loop over it runs through those again."""

    enter: Callable[[Place], tuple[Place, Content]]


def _can_change(content: Content) -> bool:
    if isinstance(content, Row):
        return content.is_list or any(map(_can_change, content.items))
    return isinstance(content, Listed) or (isinstance(content, Range) and content.is_array)


class Variables(Store):
    def __init__(self, parameters: Parameters, scopes: Scopes, effects: Effects) -> None:
        super().__init__(parameters, scopes)
        self.effects, self.source, self.function = effects, effects.source, effects.function
        self.lasting: dict[str, InputError] = {}

    def fork(self, scopes: Scopes, effects: Effects) -> Variables:
        """For code that runs apart from the walk, and starts with what is known now."""
        other = Variables(self.parameters, scopes, effects)
        other.changed, other.lasting = dict(self.changed), dict(self.lasting)
        return other

    def assign(self, name: str, content: Content, scope: dict[str, Variable] | None = None) -> None:
        """A list or an array is followed only if nothing in the function changes it, under any of its names."""
        if _can_change(content) and (writer := self.effects.changed_objects.get(name)):
            content = error_at(writer, f"{quoted(writer)} changes it")
        self.write(name, content, scope)

    def as_value(self, content: Content) -> Content:
        if not isinstance(content, Alias):
            return content
        if content.path[-1] == "len()":
            return self.parameters.named(content.path, content.words, (0, None), "len_")
        is_size = "shape" in content.path or content.path[-1].startswith(("size(", "numel("))
        return self.parameters.named(content.path, content.words, (0 if is_size else None, None))

    def unchanged(self, node: ast.AST, part: Alias) -> Alias:
        """A call from a library is not taken to change the shape of an array."""
        for written, why in self.changed.items():
            if overlaps(written, part.path) and not (written[-1] == ANY and "shape" in part.path[len(written) - 1 :]):
                raise error_at(node, f"{quoted(node)} is read from memory that may change ({why})")
        return part

    def forget(self, nodes: Iterable[ast.AST]) -> None:
        """Whatever the nodes may change is no longer known."""
        for path, writer, is_lasting in self.effects.writes(nodes):
            name, what = path[0], "an assignment" if names_bound_by(writer) else quoted(writer)
            why = error_at(writer, f"{what} changes it")
            if path[1:]:
                self.changed.setdefault(path, why)
            else:
                self.write(name, why)
            if not path[1:] and is_lasting:
                self.lasting[name] = why


def _whole(node: ast.expr) -> ast.expr:
    """The integer in `4.0` or `float(n)`, which are written so only to make `/` exact."""
    match node:
        case ast.Constant(float(size)) if size.is_integer():
            return ast.copy_location(ast.Constant(int(size)), node)
        case ast.Call(ast.Name("float"), [inner]):
            return inner
    return node


Inliner: TypeAlias = Callable[["Evaluator", ast.Call], Content]
"""Gives the value of a call of one of the file's functions."""


class Evaluator:
    """Gives the values of expressions at one place, or raises the reason that it cannot."""

    def __init__(self, variables: Variables, arithmetic: Arithmetic, inline: Inliner, depth: int = 0) -> None:
        self.variables, self.arithmetic, self._inline, self._depth = variables, arithmetic, inline, depth

    def where(self, *known: Logic) -> Evaluator:
        return Evaluator(self.variables, self.arithmetic.where(*known), self._inline, self._depth + 1)

    def _inside(self, node: ast.expr) -> Evaluator:
        if self._depth > MOST_NESTING:
            raise error_at(node, f"this expression nests deeper than the limit of {MOST_NESTING} levels")
        return self.where()

    def called(self, node: ast.expr) -> str:
        """The name of the function that a node calls, if that is built in or from a library that qpgen knows."""
        found = isinstance(node, ast.Call) and self.variables.source.library_name(node.func, self.variables.function)
        if not found or any(isinstance(x, ast.Starred) for x in getattr(node, "args", ())):
            return ""
        module, name = found
        is_other = module == "?" and "div" not in name  # NumPy's min takes an array and an axis
        is_other |= found == ("torch", "range")  # it includes its end
        return "" if is_other or (name in ("min", "max") and module != "builtins") else name

    def attempt(self, node: ast.expr) -> Content:
        try:
            return self.content(node)
        except InputError as error:
            return error

    def content(self, node: ast.expr) -> Content:
        """An integer, a `Row`, a `Range`, or an `Alias` of what may be an integer or any other object."""
        try:
            content = self._inside(node)._content(node)
            return checked(content) if isinstance(content, Affine | Choice) else content
        except Unsupported as error:
            raise error_at(node, f"{quoted(node)} {error}") from None

    def integer(self, node: ast.expr) -> Value:
        return self.as_integer(node, self.content(node))

    def as_integer(self, node: ast.expr, content: Content) -> Value:
        if isinstance(value := self.variables.as_value(content), Affine | Choice):
            return value
        raise value if isinstance(value, InputError) else error_at(node, f"{quoted(node)} is not an integer")

    def _content(self, node: ast.expr) -> Content:
        match node:
            case ast.Constant(int(size)):
                return number(int(size))
            case ast.Constant():
                raise Unsupported("is not an integer")
            case ast.Name(name):
                return self._variable(node, name)
            case ast.Tuple(items) | ast.List(items) if not any(isinstance(item, ast.Starred) for item in items):
                return Row(tuple(map(self.attempt, items)), isinstance(node, ast.List))
            case ast.BinOp(left, operator, right):
                return self.binary(self.integer(left), operator, self.integer(right))
            case ast.UnaryOp(ast.Not()) | ast.Compare():
                return as_integer(self.truth(node))
            case ast.UnaryOp(ast.Invert(), operand):
                value = self.integer(operand)
                if set(map(as_number, values.leaves_of(value))) == {0, 1}:
                    raise Unsupported("inverts a condition, on which Python and NumPy disagree; write 'not'")
                return values.minus(number(-1), value)
            case ast.UnaryOp(operator, operand):
                return values.scaled(self.integer(operand), -1 if isinstance(operator, ast.USub) else 1)
            case ast.BoolOp(operator, [first, *rest]):
                value, is_or = self.integer(first), isinstance(operator, ast.Or)
                stops = values.is_nonzero(value) if is_or else negation(values.is_nonzero(value))
                others = ast.copy_location(ast.BoolOp(operator, rest), node) if rest[1:] else rest[0]
                return values.choice(stops, value, self.where(negation(stops)).integer(others))
            case ast.IfExp(condition, then, otherwise):
                test = self.truth(condition)
                return values.conditional(
                    test, self.where(test).integer(then), self.where(negation(test)).integer(otherwise)
                )
            case ast.Attribute(ast.Attribute(_, "threadIdx" | "blockIdx" | "blockDim" | "gridDim" as name), axis):
                return Alias((name, axis), (name, axis))
            case ast.Attribute(owner, name):
                return self._attribute(node, owner, name)
            case ast.Subscript(owner, index):
                return self._item(node, self.content(owner), index)
            case ast.Call():
                return self._call(node)
        raise Unsupported("is no integer expression that qpgen understands")

    def binary(self, left: Value, operator: ast.operator, right: Value) -> Value:
        return self.arithmetic.binary(left, _OPERATORS[type(operator)], right)

    def _variable(self, node: ast.expr, name: str) -> Content:
        content = self.variables.lasting.get(name) or self.variables.content(name)
        if isinstance(content, InputError):
            cause = content.__cause__ or content
            raise error_at(node, f"'{name}' is not known here ({cause})") from cause
        return content

    def _attribute(self, node: ast.expr, owner: ast.expr, name: str) -> Alias:
        source, function = self.variables.source, self.variables.function
        if (found := source.library_name(node, function)) and found[0] != "?":
            raise Unsupported("is not known to be an integer")
        if not isinstance(thing := self.content(owner), Alias):
            raise Unsupported("is not known")
        return self.variables.unchanged(node, thing.part(name + "()" * (name in source.functions), name))  # a property

    def _item(self, node: ast.expr, owner: Content, index: ast.expr) -> Content:
        if isinstance(owner, Row) and not isinstance(index, ast.Slice):
            return self.item_at(node, owner, self.integer(index))
        if not isinstance(owner, Alias):
            raise Unsupported("is not known")
        key, words = self._fixed([index], "is read from memory")
        return self.variables.unchanged(node, owner.part(f"[{key}]", *words))

    def item_at(self, node: ast.expr, row: Row, index: Value) -> Content:
        size = len(row.items)
        if not size or self.arithmetic.is_possible(
            either(compare(index, "<", number(-size)), compare(index, ">=", number(size)))
        ):
            raise error_at(node, f"the index in {quoted(node)} may be out of range")
        if (position := as_number(index)) is not None:
            if isinstance(item := row.items[position], InputError):
                raise item
            return item
        if all(isinstance(item, Row) for item in row.items) and len({(len(x), kind) for x, kind in row.items}) == 1:
            columns = zip(*(item.items for item in row.items), strict=True)
            return Row(tuple(self.item_at(node, Row(column), index) for column in columns), row.items[0].is_list)
        first = -size if self.arithmetic.is_possible(compare(index, "<", ZERO)) else 0
        return by_steps(index, [(i, self.as_integer(node, row.items[i])) for i in range(first, size)])

    def _fixed(self, nodes: list[ast.expr], otherwise: str) -> tuple[str, list[str]]:
        """A spelling of an index or of arguments that are the same throughout the nest, and their words."""
        keys = []
        for node in nodes:
            parts = node.elts if isinstance(node, ast.Tuple) else [node]
            for part in parts:
                is_text = isinstance(part, ast.Constant) and isinstance(part.value, str)
                value = None if is_text else self.variables.as_value(self.attempt(part))
                if not is_text and (not isinstance(value, Affine) or varies(value)):
                    raise Unsupported(otherwise)
                keys.append(ast.unparse(part) if value is None else value.key())
        return ",".join(keys), [x for node in nodes for x in words_of(ast.unparse(node).replace("-", " minus "))]

    def length(self, node: ast.expr, content: Content) -> Value:
        if isinstance(content, Alias):
            return self.as_integer(node, self.variables.unchanged(node, content.part("len()")))
        if isinstance(content, Row | Range):
            return number(len(content.items)) if isinstance(content, Row) else content.length()
        raise error_at(node, f"{quoted(node)} has no length that is known")

    def _call(self, call: ast.Call) -> Content:
        name, arguments, variables = self.called(call), call.args, self.variables
        match call:
            case ast.Call(ast.Name(own)) if variables.source.definitions(own, variables.function):
                return self._inline(self, call)
            case ast.Call(ast.Attribute(owner, method), _, []) if method in _MEASURES and not name:
                if isinstance(thing := self.content(owner), Alias):
                    key, words = self._fixed(arguments, "is a call whose value is not known")
                    return variables.unchanged(call, thing.part(f"{method}({key})", method, *words))
            case ast.Call(ast.Attribute(), _, keywords) if name in _THREAD_QUERIES:
                key, words = self._fixed(
                    [*arguments, *(x.value for x in keywords)], "is a call whose value is not known"
                )
                return Alias((f"{name}({key})",), (name, *words))
            case ast.Call(_, _, [_, *_]) if name != "trange":
                pass
            case ast.Call(_, [_] | [_, _] | [_, _, _]) if name in _RANGES:
                return Range.of(self.arithmetic, *map(self.integer, arguments))._replace(is_array=name == "arange")
            case ast.Call(_, [only]) if name == "list" and isinstance(items := self.attempt(only), Range):
                return items._replace(is_array=True)
            case ast.Call(_, [only]) if name == "len":
                return self.length(only, self.content(only))
            case ast.Call(_, [ast.BinOp(top, ast.Div(), bottom)]) if name in ("ceil", "floor", "int"):
                sign = -1 if name == "ceil" else 1
                x, y = values.scaled(self.integer(_whole(top)), sign), self.integer(_whole(bottom))
                return values.scaled(self.arithmetic.binary(x, "//", y, truncating=name == "int"), sign)
            case ast.Call(_, [only]) if name in ("int", "ceil", "floor", "int64", "intp"):
                return self.integer(only)
            case ast.Call(_, [only]) if name == "bool":
                return as_integer(self.truth(only))
            case ast.Call(_, [x, y]) if name == "divmod":
                return Row(
                    tuple(self.arithmetic.binary(self.integer(x), sign, self.integer(y)) for sign in ("//", "%"))
                )
            case ast.Call(_, [only]) if name in _FOLDS and isinstance(row := self.attempt(only), Row) and row.items:
                return _FOLDS[name](self.arithmetic, *(self.as_integer(only, item) for item in row.items))
        if call.keywords or (usual := usual_function(name, len(arguments))) is None:
            raise error_at(call, f"the value of the call {quoted(call)} is not known")
        return usual(self.arithmetic, *map(self.integer, arguments))

    def truth(self, node: ast.expr) -> Logic:
        inner = self._inside(node)
        match node:
            case ast.UnaryOp(ast.Not(), operand):
                return negation(inner.truth(operand))
            case ast.BoolOp(operator, operands):
                parts, is_and = list[Logic](), isinstance(operator, ast.And)
                for operand in operands:
                    parts.append(self.where(*(parts if is_and else map(negation, parts))).truth(operand))
                return (both if is_and else either)(*parts)
            case ast.Compare(first, operators, others):
                parts = []
                for left, relation, right in zip([first, *others], operators, others, strict=False):
                    parts.append(self.where(*parts)._compared(node, left, relation, right))
                return both(*parts)
            case ast.Call(_, [only, kind]) if self.called(node) == "isinstance":
                if isinstance(thing := inner.content(only), Alias):
                    return self.variables.parameters.condition(
                        "_".join(thing.words), "is", ast.unparse(kind), thing.path
                    )
        if isinstance(content := inner.content(node), Row | Range) and not getattr(content, "is_array", False):
            return values.is_nonzero(self.length(node, content))
        if isinstance(content, Alias):  # it may be a list, whose truth changes with its length
            length = self.variables.unchanged(node, content.part("len()"))
            content = length if ast.unparse(node) in self.variables.effects.sequences else content
        return values.is_nonzero(self.as_integer(node, content))

    def _compared(self, node: ast.expr, left: ast.expr, operator: ast.cmpop, right: ast.expr) -> Logic:
        is_negated = isinstance(operator, ast.NotEq | ast.NotIn | ast.IsNot)
        if isinstance(operator, ast.In | ast.NotIn):
            container = ast.copy_location(ast.Tuple(right.elts), right) if isinstance(right, ast.Set) else right
            item, found = self.content(left), self.content(container)
            if not isinstance(found, Row | Range):
                raise error_at(node, f"{quoted(node)} is read from memory")
            if isinstance(found, Row):
                test = either(*(self._equal(node, item, other) for other in found.items))
            else:
                test = found.has(self.as_integer(left, item))
        elif ast.unparse(node) == "__name__ == '__main__'":
            return values.TRUE
        elif (flag := self._flag(left, operator, right)) is not None:
            return flag
        elif isinstance(operator, ast.Eq | ast.NotEq):
            test = self._equal(node, self.content(left), self.content(right))
        elif type(operator) in _COMPARISONS:
            return self._ordered(node, self.content(left), _COMPARISONS[type(operator)], self.content(right))
        else:
            raise error_at(node, f"{quoted(node)} compares identities")
        return negation(test) if is_negated else test

    def _ordered(self, node: ast.expr, first: Content, symbol: str, second: Content) -> Logic:
        """Tuples go by the first items that differ."""
        if not (isinstance(first, Row) and isinstance(second, Row)):
            return compare(self.as_integer(node, first), symbol, self.as_integer(node, second))
        test = compare(number(len(first.items)), symbol, number(len(second.items)))
        for x, y in reversed(list(zip(first.items, second.items, strict=False))):
            test = either(self._ordered(node, x, symbol[0], y), both(self._equal(node, x, y), test))
        return test

    def _equal(self, node: ast.expr, first: Content, second: Content) -> Logic:
        if isinstance(first, Row) and isinstance(second, Row) and len(first.items) == len(second.items):
            pairs = zip(first.items, second.items, strict=True)
            return (
                both(*(self._equal(node, x, y) for x, y in pairs)) if first.is_list == second.is_list else values.FALSE
            )
        return compare(self.as_integer(node, first), "==", self.as_integer(node, second))

    def _flag(self, left: ast.expr, operator: ast.cmpop, right: ast.expr) -> Logic | None:
        """A comparison with a constant that is no integer, such as `mask is None` or `mode == "a"`, is a parameter."""
        if isinstance(right, ast.Constant) and not isinstance(right.value, int):
            with suppress(InputError):
                if isinstance(thing := self.content(left), Alias):
                    symbol = _COMPARISONS.get(type(operator), "==" if isinstance(operator, ast.Is) else "!=")
                    name, constant = "_".join(thing.words), ast.unparse(right)
                    return self.variables.parameters.condition(name, symbol, constant, thing.path)
        return None
