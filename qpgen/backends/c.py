"""The C backend: one self-contained C99 header."""

from __future__ import annotations

import ctypes
import math
import os
import shlex
import shutil
import subprocess
import tempfile
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from qpgen.backends.native import Library
from qpgen.backends.reserved import reserved_in_c
from qpgen.backends.text import Names, comment, indented, needs_brackets, rows, template
from qpgen.codegen.language import statements as code
from qpgen.codegen.language.module import Module
from qpgen.codegen.language.statements import Array, Expr, Literal, Role, Routine, Statement, Type, Var, macro_prefix
from qpgen.codegen.program import Program
from qpgen.errors import QpgenError

BUDGET = 4400
"""As many operands of straight-line code as the compiler takes in a few seconds. Larger results use a table."""

_TYPES = {
    Type.BOOL: "int",
    Type.STATUS: "int",
    Type.SIZE: "size_t",
    Type.U16: "uint16_t",
    Type.I32: "int32_t",
    Type.U32: "uint32_t",
    Type.I64: "int64_t",
    Type.U64: "uint64_t",
    Type.F64: "double",
}
_QUALIFIERS = {Role.PUBLIC: "API", Role.INLINE: "INLINE", Role.HELPER: "COLD", Role.LOOP: "LOOP", Role.COLD: "COLD"}


class _Printed(NamedTuple):
    summary: str
    signature: str
    body: str
    tables: list[tuple[str, str, list[str]]]
    """Those that no earlier function uses."""
    declared: bool
    """Whether an earlier function calls it."""


def _literal(value: int | float, kind: Type, bare: bool = False) -> str:
    """`bare` says that the other operand already gives the expression its width."""
    if kind is Type.F64:
        return "(double)NAN" if math.isnan(value) else repr(value)
    if value == -(2**63):
        return "INT64_MIN"
    if kind is Type.U64 and value >= 2**64 - 16:
        return f"~UINT64_C({2**64 - 1 - value})"
    if kind is Type.U64 and value >= 2**32 and (value.bit_count() > 20 or value % 2**16 == 0):  # type: ignore[union-attr]
        return f"UINT64_C({value:#x})"
    if kind in (Type.I64, Type.U64) and not (bare and abs(value) < 2**31):
        return f"{'' if kind.signed else 'U'}INT64_C({value})"
    return f"{value}" if kind.signed else f"{value}u"


class _Printer:
    def __init__(self, module: Module, function: Routine) -> None:
        self._function, self._prefix = function, macro_prefix(module.name)
        self._names = Names(module, function, reserved_in_c)
        self._used, self._module = function.uses, module.name
        self._out = self._names.fresh("out") if function.output else ""

    def printed(self, tables: list[Array], declared: bool) -> _Printed:
        function, names = self._function, self._names
        parameters = [
            f"{_TYPES[p.type]} {names[p]}"
            if isinstance(p, Var)
            else f"{'const ' * (not p.writable)}{_TYPES[p.type]} *{names[p]}"
            for p in function.parameters
        ]
        parameters += [f"{_TYPES[function.output]} *{self._out}"] if function.output else []
        qualifier = f"{self._prefix}_{_QUALIFIERS[function.role]}"
        signature = f"{qualifier} {_TYPES[function.result]} {function.name}({', '.join(parameters) or 'void'})"
        unused = [f"(void){names[p]};" for p in function.parameters if p not in self._used]
        body = "\n".join([*indented(unused), *self._block(function.body)])
        summary = "\n   ".join(textwrap.wrap(comment(function.summary), 112))
        return _Printed(summary, signature, body, [(_TYPES[x.type], x.name, list(rows(x))) for x in tables], declared)

    def _block(self, statements: Sequence[Statement]) -> Iterator[str]:
        match statements:
            case [*first, code.Attempt(status, output, function, arguments), code.Return(value, given)] if (
                value is status and given is output
            ):
                yield from indented(line for statement in first for line in self._statement(statement))
                yield f"    return {function.name}({', '.join([*map(self._argument, arguments), self._out])});"
            case _:
                yield from indented(line for statement in statements for line in self._statement(statement))
        for statement in statements:
            if isinstance(statement, code.Let):
                self._names.release(statement.target)

    def _statement(self, statement: Statement) -> Iterator[str]:
        names, expr = self._names, self._expr
        match statement:
            case code.Let(target, value, mutable, note):
                line = f"{'const ' * (not mutable)}{_TYPES[target.type]} {names[target]} = {expr(value, True)};"
                yield f"{line}  /* {comment(note)} */" if note else line
            case code.Assign(target, code.Binary(_, "+" | "|" as operator, changed, step)) if changed is target:
                yield f"{names[target]} {operator}= {expr(step, True)};"
            case code.Run(effect):
                yield f"{expr(effect)};"
            case code.Assign(target, value):
                yield f"{names[target]} = {expr(value, True)};"
            case code.Store(array, index, value):
                yield f"{names[array]}[{expr(index, True)}] = {expr(value, True)};"
            case code.Allocate(array, size):
                aligned = f" {self._prefix}_ALIGNED" if array.type is Type.F64 or array.type is Type.U64 else ""
                yield f"{_TYPES[array.type]} {names[array]}[{size}]{aligned};"
            case code.Attempt(status, output, function, arguments):
                yield f"{_TYPES[output.type]} {names[output]} = 0;"
                call = f"{function.name}({', '.join([*map(self._argument, arguments), '&' + names[output]])});"
                yield f"const int {names[status]} = {call}" if status in self._used else f"(void){call}"
            case code.If():
                yield from self._if(statement, "if")
            case code.For(counter, start, stop, body, merged, _):
                i = names[counter]
                if merged is not None:
                    yield f"#if defined(_OPENMP) && defined({self._prefix}_THREADS)"
                    yield f"#pragma omp parallel for reduction(|:{names[merged]}) if ({expr(stop, True)} > 64)"
                    yield "#endif"
                limit = self._operand(stop) if isinstance(stop, code.Choice) else expr(stop, True)
                yield from self._compound(f"for (uint64_t {i} = {expr(start, True)}; {i} < {limit}; {i}++)", body)
                names.release(counter)
            case code.While(condition, body):
                yield f"while ({expr(condition)}) {{"
                yield from self._block(body)
                yield "}"
            case code.Return(value, output):
                if output is not None:
                    guard = "" if isinstance(value, Literal) else f"if ({self._operand(value)} == 0) "
                    yield f"{guard}*{self._out} = {expr(output, True)};"
                yield f"return {expr(value, True)};"

    def _compound(self, head: str, body: Sequence[Statement]) -> list[str]:
        lines = list(self._block(body))
        if len(lines) == 1 and not isinstance(body[0], code.Let) and len(head + lines[0]) < 125:
            return [f"{head} {lines[0].strip()}"]
        if len(lines) == 2 and len(body) == 1 and isinstance(body[0], code.Return) and len(head + "".join(lines)) < 110:
            return [f"{head} {{ {' '.join(map(str.strip, lines))} }}"]
        return [f"{head} {{", *lines, "}"]

    def _if(self, statement: code.If, opening: str) -> Iterator[str]:
        condition, then, otherwise = statement
        if opening == "if" and not otherwise:
            yield from self._compound(f"if ({self._expr(condition)})", then)
            return
        yield f"{opening} ({self._expr(condition)}) {{"
        yield from self._block(then)
        if len(otherwise) == 1 and isinstance(otherwise[0], code.If):
            yield from self._if(otherwise[0], "} else if")
            return
        if otherwise:
            yield "} else {"
            yield from self._block(otherwise)
        yield "}"

    def _argument(self, argument: Expr | Array) -> str:
        return self._names[argument] if isinstance(argument, Array) else self._expr(argument, True)

    def _operand(self, node: Expr) -> str:
        text = self._expr(node)
        return f"({text})" if isinstance(node, code.Binary | code.Choice) else text

    def _expr(self, node: Expr, bare: bool = False) -> str:
        match node:
            case Var():
                return self._names[node]
            case Literal():
                return _literal(node.value, node.type, bare)
            case code.Binary():
                left = self._expr(node.left, not isinstance(node.right, Literal) and node.operator not in ("<<", ">>"))
                right = self._expr(node.right, True)
                if needs_brackets(node, node.left, False):
                    left = f"({left})"
                if needs_brackets(node, node.right, True):
                    right = f"({right})"
                return f"{left} {node.operator} {right}"
            case code.Complement():
                return ("!" if node.type is Type.BOOL else "~") + self._operand(node.operand)
            case code.Cast(Type.U64, code.Cast(Type.I64, Expr(Type.I32) as narrow)):  # this too extends the sign
                return f"(uint64_t){self._operand(narrow)}"
            case code.Cast():
                return f"({_TYPES[node.type]}){self._operand(node.operand)}"
            case code.BitCast():
                return f"{self._module}_{'double' if node.type is Type.F64 else 'bits'}({self._expr(node.operand)})"
            case code.Choice():
                return f"{self._operand(node.condition)} ? {self._operand(node.then)} : {self._operand(node.otherwise)}"
            case code.Load():
                return f"{self._names[node.array]}[{self._expr(node.index, True)}]"
            case code.SameAddress():
                return f"({self._names[node.first]} == {self._names[node.second]})"
            case code.Call():
                return f"{node.function.name}({', '.join(map(self._argument, node.arguments))})"
        raise AssertionError(f"cannot print {node}")


def render(program: Program) -> str:
    return _text(program.module(BUDGET))


def _text(module: Module) -> str:
    """A function that calls none comes before all the machinery. Tables stand before their first user."""
    order, seen, printed = module.in_reading_order(), set[object](), []
    for function in order:
        tables = [table for table in module.tables if table in function.uses and table not in seen]
        printed.append(_Printer(module, function).printed(tables, function in seen))
        seen |= function.uses
    needy = (i for i, x in enumerate(order) if x.role is not Role.PUBLIC or not x.uses.isdisjoint(order[i:]))
    split = next(needy, len(order))
    return template("header.h.jinja").render(
        name=module.name,
        prefix=macro_prefix(module.name),
        notes=[comment(note) for note in module.notes],
        constants=[(name, _literal(value, Type.I64), comment(note)) for name, value, note in module.constants],
        standalone=printed[:split],
        others=printed[split:],
        floating=any(x.role is Role.PUBLIC and Type.F64 in (x.result, x.output) for x in order),
        aligned=any("_ALIGNED;" in function.body for function in printed),
        bit_casts=any(f"{module.name}_bits(" in function.body for function in printed),
    )


def _compiler() -> list[str]:
    try:
        chosen = shlex.split(os.environ.get("CC", ""))
    except ValueError as error:
        raise QpgenError(f"the variable CC is not a command: {error}") from None
    for command in [chosen] if chosen else (["cc"], ["gcc"], ["clang"]):
        if shutil.which(command[0]):
            return command
    missing = f"CC names '{chosen[0]}', which was not found" if chosen else "none of cc, gcc and clang is on the PATH"
    raise QpgenError(f"there is no C compiler: {missing}. Install one, or use the 'llvm' backend, which needs none")


def load(program: Program) -> Library:
    module = program.module(BUDGET)
    compiler = _compiler()
    with tempfile.TemporaryDirectory(prefix="qpgen-", ignore_cleanup_errors=True) as folder:
        source, library = Path(folder, "kernel.c"), Path(folder, "kernel.so")
        source.write_text(
            f'#define {macro_prefix(module.name)}_API extern __attribute__((visibility("default")))\n{_text(module)}'
        )
        common = [
            "-O3",
            "-fno-trapping-math",
            "-shared",
            "-fPIC",
            "-fno-semantic-interposition",
            "-x",
            "c",
            "-o",
            str(library),
            str(source),
        ]
        for tuning in (["-march=native"], []):  # not every compiler knows -march=native
            run = subprocess.run([*compiler, *tuning, *common], capture_output=True, text=True, errors="replace")
            if run.returncode == 0:
                break
        else:
            raise QpgenError(f"the C compiler '{compiler[0]}' failed:\n{run.stderr[-2000:]}")
        try:
            handle = ctypes.CDLL(str(library))
        except OSError as error:
            raise QpgenError(f"cannot load the compiled kernel ({error}); set TMPDIR, or use 'llvm'") from None
    try:
        addresses = {
            x.name: ctypes.cast(handle[x.name], ctypes.c_void_p) for x in module.functions if x.role is Role.PUBLIC
        }
    except AttributeError as error:
        raise QpgenError(f"the C compiler did not export the kernel ({error}); check CC, or use 'llvm'") from None
    return Library(module, lambda name: addresses[name].value or 0)
