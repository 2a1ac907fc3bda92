"""The Numba backend: a standalone Python module.

Numba computes in 64 bits, assumes that signed arithmetic never wraps, and makes a float of a signed and an unsigned
integer. So unsigned literals are typed, and 32-bit arithmetic goes through small intrinsics.
"""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from qpgen.backends.native import Library, Loader
from qpgen.backends.reserved import reserved_in_python
from qpgen.backends.text import Names, comment, indented, needs_brackets, rows, template
from qpgen.codegen.language import statements as code
from qpgen.codegen.language.module import Module, Target
from qpgen.codegen.language.statements import Array, Expr, Literal, Role, Routine, Statement, Type, Var
from qpgen.codegen.program import Program
from qpgen.errors import QpgenError
from qpgen.lazy import LazyLibrary

if TYPE_CHECKING:
    import numba
else:
    numba = LazyLibrary("numba")

BUDGET = 1200
"""As many operands of straight-line code as the compiler takes in a few seconds. Larger results use a table."""

_DTYPES = {
    Type.F32: "np.float32",
    Type.I32: "np.int32",
    Type.U32: "np.uint32",
    Type.I64: "np.int64",
    Type.U64: "np.uint64",
    Type.F64: "np.float64",
}
_CASTS = {kind: kind.value for kind in _DTYPES} | {Type.STATUS: "i64"}
_NARROW_OPERATIONS = {"+": "add32", "-": "sub32", "*": "mul32", "/": "div32"} | {
    "&": "and32",
    "|": "or32",
    "^": "xor32",
    ">>": "shr32",
    "<<": "shl32",
}


class _Printer:
    def __init__(self, module: Module, function: Routine) -> None:
        self._function, self._names = function, Names(module, function, reserved_in_python)

    def printed(self) -> str:
        function, names = self._function, self._names
        parameters = ", ".join(names[p] for p in function.parameters if p.type is not Type.SIZE)
        summary = comment(function.summary) + " Returns (status, value)." * bool(function.output)
        opening = ['"""' + "\n    ".join(textwrap.wrap(summary, 110)) + '"""']
        opening += self._entry() if function.role is Role.PUBLIC else []
        if function.role is Role.PUBLIC:
            decorator = f"@_public({'forceinline=True' * function.is_inlined})"
        else:
            decorator = "@_inline()" if function.is_inlined else "@_helper()"
        return "\n".join(
            [decorator, f"def {function.name}({parameters}):", *indented(opening), *self._block(function.body)]
        )

    def _entry(self) -> Iterator[str]:
        """Convert a caller's numbers, and check the types and lengths of its arrays."""
        names, parameters = self._names, self._function.parameters
        arrays = [p for p in parameters if isinstance(p, Array)]
        for array in arrays:
            if array.writable:
                yield f"_require({names[array]}, {_CASTS[array.type]})"
            elif array.type is Type.I64:
                yield f"_refuse_unsigned({names[array]})"
        size = next((p for p in parameters if p.type is Type.SIZE), None)
        if size is not None:
            yield f"{names[size]} = len({names[arrays[0]]})"
        for array in arrays[size is not None :]:
            factors = [] if size is None else [names[size]]
            length = " * ".join(factors + [str(array.width)] * (array.width != 1 or not factors))
            yield f"if len({names[array]}) != {length}:"
            yield f'    raise ValueError("{names[array]} has the wrong length")'
        for p in parameters:
            if isinstance(p, Var) and p.type is not Type.SIZE:
                yield from self._argument(p)

    def _argument(self, parameter: Var) -> Iterator[str]:
        """A uint64 is welcome, since `prange` counts in those. One that int64 cannot hold is reported."""
        name, function = self._names[parameter], self._function
        if parameter.type is Type.I64 and function.result is Type.STATUS:
            yield f"if (_whole({name}) < 0) != ({name} < 0):"
            yield f"    return {code.Status.OVERFLOW}" + ", 0" * bool(function.output)
        yield f"{name} = {self._converted(name, parameter.type)}"

    @staticmethod
    def _converted(text: str, kind: Type) -> str:
        return f"f64({text})" if kind is Type.F64 else f"_whole({text})"

    def _block(self, statements: Sequence[Statement]) -> Iterator[str]:
        return indented([line for statement in statements for line in self._statement(statement)] or ["pass"])

    def _statement(self, statement: Statement) -> Iterator[str]:
        names, expr = self._names, self._expr
        match statement:
            case code.Let(target, value, _, note):
                yield f"{names[target]} = {expr(value)}" + f"  # {comment(note)}" * bool(note)
            case code.Assign(target, value):
                yield f"{names[target]} = {expr(value)}"
            case code.Store(array, index, value):
                yield f"{names[array]}[{self._untyped(index)}] = {expr(value)}"
            case code.Allocate(array, size):
                yield f"{names[array]} = _scratch({size}, {_DTYPES[array.type]})"
            case code.Attempt(status, output, function, arguments):
                yield f"{names[status]}, {names[output]} = {self._call(function, arguments)}"
            case code.Run(call):
                yield expr(call)
            case code.If():
                yield from self._if(statement, "if")
            case code.For(counter, start, stop, body, _, lanes):
                yield f"for {names[counter]} in range({expr(start)}, {expr(stop)}):"
                yield from self._block(body)
                yield from [f"_vectorise_last_loop({lanes})"] if lanes else []
                names.release(counter)
            case code.While(condition, body, _):
                yield f"while {expr(condition)}:"
                yield from self._block(body)
            case code.Return(None, _):
                yield "return"
            case code.Return(Expr() as value, output):
                if (kind := self._function.output) is None:
                    yield f"return {expr(value)}"
                    return
                if output is not None and not isinstance(value, Literal):
                    output = value.equals(code.Status.OK).choose(output, 0)
                yield f"return {expr(value)}, {expr(code.literal(0, kind) if output is None else output)}"

    def _if(self, statement: code.If, opening: str) -> Iterator[str]:
        condition, then, otherwise = statement
        yield f"{opening} {self._expr(condition)}:"
        yield from self._block(then)
        if len(otherwise) == 1 and isinstance(otherwise[0], code.If):
            yield from self._if(otherwise[0], "elif")
        elif otherwise:
            yield "else:"
            yield from self._block(otherwise)

    def _call(self, function: Routine, arguments: Sequence[Expr | Array]) -> str:
        texts = (self._names[x] if isinstance(x, Array) else self._expr(x) for x in arguments)
        return f"{function.name}({', '.join(texts)})"

    def _untyped(self, node: Expr) -> str:
        return str(node.value) if isinstance(node, Literal) else self._expr(node)

    def _expr(self, node: Expr) -> str:
        match node:
            case Var():
                return self._names[node]
            case Literal() if node.type is Type.F64:
                return "np.nan" if math.isnan(node.value) else repr(node.value)
            case Literal(Type.BOOL, value):
                return str(bool(value))
            case Literal():
                return str(node.value) if node.type in (Type.I64, Type.STATUS) else f"{_CASTS[node.type]}({node.value})"
            case code.Binary() if _is_narrow(node):
                operands = f"({self._untyped(node.left)}, {self._untyped(node.right)})"
                if node.type is Type.I32:
                    return (
                        f"sar32{operands}"
                        if node.operator == ">>"
                        else f"i32({_NARROW_OPERATIONS[node.operator]}{operands})"
                    )
                return _NARROW_OPERATIONS[node.operator] + operands
            case code.Binary():
                operator = "//" if node.operator == "/" and not node.type.floating else node.operator
                return f"{self._side(node, node.left, False)} {operator} {self._side(node, node.right, True)}"
            case code.Complement() if _is_narrow(node):
                return f"xor32({self._expr(node.operand)}, -1)"
            case code.Complement():
                operand = self._expr(node.operand)
                operand = f"({operand})" if isinstance(node.operand, code.Binary) else operand
                return f"(not {operand})" if node.type is Type.BOOL else f"~{operand}"
            case code.Cast():
                return f"{_CASTS[node.type]}({self._expr(node.operand)})"
            case code.BitCast():
                return f"_bits_as_{node.type.value}({self._expr(node.operand)})"
            case code.Root():
                return f"np.sqrt({self._expr(node.operand)})"
            case code.Choice():
                return f"_pick({', '.join(map(self._expr, (node.condition, node.then, node.otherwise)))})"
            case code.Load():
                text = f"{self._names[node.array]}[{self._untyped(node.index)}]"
                return self._converted(text, node.type) if node.array.from_user else text
            case code.SameAddress():
                return f"({self._names[node.first]}.ctypes.data == {self._names[node.second]}.ctypes.data)"
            case code.Call():
                return self._call(node.function, node.arguments)
        raise AssertionError(f"cannot print {node}")

    def _side(self, parent: code.Binary, child: Expr, is_right: bool) -> str:
        text = self._expr(child)
        return (
            f"({text})"
            if needs_brackets(parent, child, is_right) and not (_is_narrow(child) or isinstance(child, code.Choice))
            else text
        )


def _is_narrow(node: Expr) -> bool:
    return node.type in (Type.I32, Type.U32) and isinstance(node, code.Binary | code.Complement)


def render(program: Program) -> str:
    return _text(program.module(Target(BUDGET)))


def _text(module: Module) -> str:
    return template("module.py.jinja").render(
        notes=[comment(note) for note in module.notes],
        constants=[(name, value, comment(note)) for name, value, note in module.constants],
        tables=[(_DTYPES[table.type], table.name, list(rows(table))) for table in module.tables],
        functions=[_Printer(module, function).printed() for function in module.in_reading_order()],
    )


class _Library(Library):
    """Numba compiles each function when it is first used."""

    def __init__(self, module: Module) -> None:
        super().__init__(module, self._wrapped)
        self._namespace: dict[str, Any] = {"__name__": f"qpgen_kernel_{module.name}"}
        exec(compile(_text(module), f"<qpgen kernel {module.name}>", "exec"), self._namespace)
        self._callbacks: list[Any] = []

    def _wrapped(self, name: str) -> int:
        """A checked function or a batch, with the C calling convention."""
        function = self.module.function(name)
        kind = numba.float64 if Type.F64 in (function.output, *(p.type for p in function.parameters)) else numba.int64
        names = [f"a{i}" for i in range(len(function.parameters))]
        if function.output is None:
            arrays = [
                f"carray(a{i}, a0 * {p.width})" for i, p in enumerate(function.parameters) if isinstance(p, Array)
            ]
            source = f"def wrapper({', '.join(names)}):\n    return inner({', '.join(arrays)})"
            signature = numba.int32(numba.intp, *[numba.types.CPointer(kind)] * len(arrays))
        else:
            source = f"def wrapper({', '.join([*names, 'out'])}):\n    status, out[0] = inner({', '.join(names)})"
            source += "\n    return status"
            signature = numba.int32(*[kind] * len(names), numba.types.CPointer(kind))
        scope = {"inner": self._namespace[name], "carray": numba.carray}
        exec(source, scope)
        self._callbacks.append(numba.cfunc(signature)(scope["wrapper"]))
        return int(self._callbacks[-1].address)


def loader() -> Loader:
    if numba.config.DISABLE_JIT:
        raise QpgenError("NUMBA_DISABLE_JIT is set, and a kernel cannot run uncompiled; unset it, or use 'llvm'")
    return Loader(Target(BUDGET), _Library)
