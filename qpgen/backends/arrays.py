"""The backends for array libraries and for Triton, which print the same branch-free statements.

A function's `xp` is the adapter that its template defines for the library of its arguments; in Triton it is `tl`.
"""

from __future__ import annotations

import keyword
from collections.abc import Iterator, Sequence
from typing import Any

from qpgen.backends.text import Names, comment, indented, needs_brackets, rows, template
from qpgen.codegen.language import statements as code
from qpgen.codegen.language.module import Module, Target
from qpgen.codegen.language.statements import Expr, Literal, Role, Routine, Statement, Type, Var
from qpgen.codegen.program import Program
from qpgen.errors import InputError

BUDGET = 4400
"""As for C, so that the same results are too large."""

_TYPES = {Type.I32: "int32", Type.I64: "int64", Type.F32: "float32", Type.F64: "float64"}
_TAKEN = frozenset(keyword.kwlist) | frozenset(
    "_ __debug__ _Library _floor_div _look_up _root all any getattr hasattr int isinstance len next range str sys tl "
    "triton tuple type xp ImportError OverflowError TypeError".split()
)


class Printer:
    """For an array library. `xp` is then a parameter of all functions but the public ones."""

    _library = "xp"

    def __init__(self, module: Module, function: Routine) -> None:
        self._function, self._names = function, Names(module, function, _TAKEN.__contains__)
        self._inputs = [p for p in function.parameters if isinstance(p, Var)]
        self._stored: list[str] = []

    def printed(self, is_bare: bool = False) -> str:
        """A bare function takes `xp` and arrays of its own type, as the private ones do."""
        function, names = self._function, ", ".join(self._names[p] for p in self._inputs)
        is_entry = function.role is Role.PUBLIC and not is_bare
        lines = [f'"""{comment(function.summary)}"""', *(self._entry(names) if is_entry else ())]
        for statement in function.body:
            lines += self._statement(statement, is_entry)
        return "\n".join([*self._head(names, is_entry), *indented(lines)])

    def _head(self, names: str, is_entry: bool) -> list[str]:
        return [f"def {self._function.name}({names if is_entry else f'xp, {names}'}):"]

    def _entry(self, names: str) -> list[str]:
        kind = self._inputs[0].type if self._inputs else Type.I64
        lines = [f"xp = _Library({', '.join(filter(None, [f'{_TYPES[kind]!r}', names]))})".replace("'", '"')]
        return [*lines, f"{names}{',' * (len(self._inputs) == 1)} = xp.arguments"] if names else lines

    def _result(self, text: str) -> str:
        return f"xp.result({text})"

    def _statement(self, statement: Statement, is_entry: bool = False) -> Iterator[str]:
        match statement:
            case code.Let(target, value, _, note):
                yield f"{self._names[target]} = {self._typed(value)}" + f"  # {comment(note)}" * bool(note)
            case code.Assign(target, value):
                yield f"{self._names[target]} = {self._expr(value)}"
            case code.While(_, body, rounds):
                yield f"for _ in {self._range()}({rounds}):"
                yield from indented([line for inner in body for line in self._statement(inner)] or ["pass"])
            case code.Store(_, _, value):
                self._stored.append(self._expr(value))
            case code.Return(value, _):
                texts = self._stored if value is None else [self._expr(value)]
                texts = [self._result(text) if is_entry else text for text in texts]
                yield f"return {', '.join(texts) or '()'}" + "," * (value is None and len(texts) == 1)
            case _:
                raise AssertionError(f"{statement} is not elementwise")

    def _range(self) -> str:
        return "range"

    def _typed(self, node: Expr) -> str:
        """A number on its own becomes an array, so that whatever is computed from it wraps."""
        return self._cast(self._expr(node), node.type) if isinstance(node, Literal) else self._expr(node)

    def _cast(self, text: str, kind: Type) -> str:
        return f'xp.cast({text}, "{_TYPES[kind]}")'

    def _where(self, node: code.Choice) -> str:
        then = self._typed(node.then) if isinstance(node.otherwise, Literal) else self._expr(node.then)
        return f"{self._library}.where({self._expr(node.condition)}, {then}, {self._expr(node.otherwise)})"

    def _side(self, parent: code.Binary, child: Expr, is_right: bool) -> str:
        text = self._expr(child)
        return f"({text})" if isinstance(child, code.Binary) and needs_brackets(parent, child, is_right) else text

    def _binary(self, node: code.Binary) -> str:
        operator = "//" if node.operator == "/" else node.operator
        is_constant = isinstance(node.left, Literal) and isinstance(node.right, Literal)
        left = self._typed(node.left) if is_constant else self._side(node, node.left, False)
        return f"{left} {operator} {self._side(node, node.right, True)}"

    def _special(self, node: Expr) -> str:
        match node:
            case code.Root():
                return f"xp.root({self._expr(node.operand)}, {node.degree})"
            case code.Load():
                return f"xp.look_up({node.array.name}, {self._typed(node.index)})"
        assert isinstance(node, code.Call)
        return f"{node.function.name}(xp, {self._arguments(node.arguments)})"

    def _arguments(self, arguments: Sequence[Any]) -> str:
        return ", ".join(map(self._typed, arguments))

    def _expr(self, node: Expr) -> str:
        match node:
            case Var():
                return self._names[node]
            case Literal():
                return repr(bool(node.value) if node.type is Type.BOOL else node.value)
            case code.Binary():
                return self._binary(node)
            case code.Complement():
                return (
                    f"~({self._expr(node.operand)})"
                    if isinstance(node.operand, code.Binary)
                    else f"~{self._expr(node.operand)}"
                )
            case code.Cast():
                return self._cast(self._expr(node.operand), node.type)
            case code.Choice():
                return self._where(node)
        return self._special(node)


class _TritonPrinter(Printer):
    _library = "tl"

    def _head(self, names: str, is_entry: bool) -> list[str]:
        return ["@triton.jit", f"def {self._function.name}({names}):"]

    def _entry(self, names: str) -> list[str]:
        casts = [self._cast(self._names[p], p.type) for p in self._inputs]
        return [f"{names} = {', '.join(casts)}"] if casts else []

    def _statement(self, statement: Statement, is_entry: bool = False) -> Iterator[str]:
        match statement:  # a result has the shape of all the arguments together, even if it does not depend on them all
            case code.Return(Expr() as value, _) if is_entry:
                statement = code.Return(self._shaped(value), None)
            case code.Store(array, position, value):
                statement = code.Store(array, position, self._shaped(value))
        return super()._statement(statement, is_entry)

    def _shaped(self, value: Expr) -> Expr:
        needed, lets = code.used([code.Run(value)]), [x for x in self._function.body if isinstance(x, code.Let)]
        for let in reversed(lets):
            needed |= code.used([let]) if let.target in needed else set()
        for parameter in (p for p in self._inputs if p not in needed):
            value = value.plus(code.literal(0, value.type) * parameter)
        return value

    def _result(self, text: str) -> str:
        return text

    def _range(self) -> str:
        return "tl.static_range"

    def _cast(self, text: str, kind: Type) -> str:
        return (
            f"tl.full([], {text}, tl.{_TYPES[kind]})"
            if text.lstrip("-").isdigit()
            else f"tl.cast({text}, tl.{_TYPES[kind]})"
        )

    def _binary(self, node: code.Binary) -> str:
        """Triton's division truncates."""
        is_floor = node.operator == "//"
        return f"_floor_div({self._typed(node.left)}, {self._expr(node.right)})" if is_floor else super()._binary(node)

    def _special(self, node: Expr) -> str:
        match node:
            case code.Root():
                operand = self._expr(node.operand)
                return f"tl.sqrt({operand})" if node.degree == 2 else f"tl.exp2(tl.log2({operand}) / {node.degree})"
            case code.Load():
                return f"_look_up({node.array.name}, {len(node.array.entries or ())}, {self._typed(node.index)})"
        assert isinstance(node, code.Call)
        return f"{node.function.name}({self._arguments(node.arguments)})"


def _render(program: Program, name: str, printer: type[Printer], target: Target) -> str:
    module = program.module(target)
    if clash := next((symbol for symbol in module.symbols() if symbol in _TAKEN), None):
        raise InputError(f"the module has another use for the name '{clash}'; choose another")
    return template(name).render(
        notes=[comment(note) for note in module.notes],
        constants=[(name, value, comment(note)) for name, value, note in module.constants],
        tables=[(table.name, list(rows(table))) for table in module.tables],
        functions=[printer(module, function).printed() for function in module.in_reading_order()],
    )


def render_array(program: Program) -> str:
    return _render(program, "array.py.jinja", Printer, Target(BUDGET, elementwise=True))


def render_triton(program: Program) -> str:
    return _render(program, "triton.py.jinja", _TritonPrinter, Target(BUDGET, elementwise=True, tables=False))
