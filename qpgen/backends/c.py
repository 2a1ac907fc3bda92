"""The C backend: one self-contained C99 header."""

from __future__ import annotations

import ctypes
import math
import os
import re
import shlex
import shutil
import subprocess
import tempfile
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

from qpgen.backends.native import Library, Loader
from qpgen.backends.reserved import reserved_in_c
from qpgen.backends.text import Names, comment, indented, needs_brackets, rows, template
from qpgen.codegen.language import statements as code
from qpgen.codegen.language.module import LoopMacro, Module, Target
from qpgen.codegen.language.statements import Array, Expr, Literal, Role, Routine, Statement, Type, Var, macro_prefix
from qpgen.codegen.program import Program
from qpgen.errors import QpgenError

BUDGET = 4400
"""As many operands of straight-line code as the compiler takes in a few seconds. Larger results use a table."""

_TYPES = {
    Type.BOOL: "int",
    Type.STATUS: "int",
    Type.SIZE: "size_t",
    Type.I32: "int32_t",
    Type.U32: "uint32_t",
    Type.I64: "int64_t",
    Type.U64: "uint64_t",
    Type.F32: "float",
    Type.F64: "double",
    Type.VOID: "void",
}
_QUALIFIERS = {Role.INLINE: "INLINE", Role.HELPER: "COLD", Role.LOOP: "LOOP", Role.COLD: "COLD"}
_FLAGS = "-O3 -fno-trapping-math -fno-math-errno -shared -fPIC -fno-semantic-interposition -x c".split()
_WIDTH = 108
_SHORT = re.compile(r"((?:const )?\w+ )\w+ = [^;/?]+;|(?:\w+\[\d+\] = [^;]+; ?)+")
_BIT_CASTS = {Type.U64: "bits", Type.F64: "double", Type.U32: "bits32", Type.F32: "float"}


class _Printed(NamedTuple):
    summary: str
    signature: str
    body: str
    tables: list[tuple[str, str, list[str]]]
    """Those that no earlier function uses."""
    declared: bool
    """Whether an earlier function calls it."""


def _literal(value: int | float, kind: Type, bare: bool = False) -> str:
    """`bare` says that the other operand already gives the expression its type."""
    if kind.floating:
        return repr(value) + "f" * (kind is Type.F32)
    if kind.signed and value == -(2 ** (63 if kind is Type.I64 else 31)):
        return f"({_literal(value + 1, kind)} - 1)"
    if kind is Type.BOOL or (bare and abs(value) < 2**31) or kind in (Type.I32, Type.STATUS):
        return str(value)
    if kind is Type.I64:
        return f"INT64_C({value})"
    if kind is Type.U64 and value >= 2**64 - 16:
        return f"~(uint64_t){2**64 - 1 - value}"
    text = f"{value:#x}u" if value >= 2**32 and (int(value).bit_count() > 20 or value % 2**16 == 0) else f"{value}u"
    return f"(uint64_t){text}" if kind is Type.U64 and value < 2**32 and not bare else text


def _joined(lines: list[str]) -> list[str]:
    """Short declarations of one type share a line, and so do short stores."""
    joined: list[str] = []
    for line in lines:
        this, last = (_SHORT.fullmatch(x) for x in (line, joined[-1] if joined else ""))
        if (
            this
            and last
            and this[1] == last[1]
            and len(line) <= _WIDTH * 2 // 3
            and len(joined[-1] + line) - len(this[1] or "") <= _WIDTH
        ):
            joined[-1] = f"{joined[-1][:-1]}, {line[len(this[1]) :]}" if this[1] else f"{joined[-1]} {line}"
        else:
            joined.append(line)
    return joined


class _Printer:
    def __init__(self, module: Module, function: Routine, helpers: set[str]) -> None:
        """`helpers` gathers the suffixes of the header's own functions that are called."""
        self._function, self._prefix, self._helpers = function, macro_prefix(module.name), helpers
        self._names = Names(module, function, reserved_in_c)
        self._used, self._module = function.uses, module.name
        self._out = self._names.fresh("out") if function.output else ""

    def printed(self, tables: list[Array], declared: bool, is_constant: bool) -> _Printed:
        function, names = self._function, self._names
        parameters = [
            f"{_TYPES[p.type]} {names[p]}"
            if isinstance(p, Var)
            else f"{'const ' * (not p.writable)}{_TYPES[p.type]} *{names[p]}"
            for p in function.parameters
        ]
        parameters += [f"{_TYPES[function.output]} *{self._out}"] if function.output else []
        qualifier = (
            f"{self._prefix}_{_QUALIFIERS.get(function.role, 'API')}" + f" {self._prefix}_CONSTEXPR" * is_constant
        )
        signature = f"{qualifier} {_TYPES[function.result]} {function.name}({', '.join(parameters) or 'void'})"
        unused = [f"(void){names[p]};" for p in function.parameters if p not in self._used]
        statements = function.body[:-1] if function.result is Type.VOID else function.body
        lines = list(self._block(statements)) or ["    "]
        lines[0] = f"    {' '.join([*unused, lines[0][4:]])}".rstrip() if unused else lines[0]
        body = "\n".join(lines)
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
                yield from indented(_joined([line for statement in statements for line in self._statement(statement)]))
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
            case code.While(condition, body, _):
                yield f"while ({expr(condition)}) {{"
                yield from self._block(body)
                yield "}"
            case code.Return(None, _):
                yield "return;"
            case code.Return(Expr() as value, output):
                if output is not None:
                    guard = "" if isinstance(value, Literal) else f"if ({self._operand(value)} == 0) "
                    yield f"{guard}*{self._out} = {expr(output, True)};"
                yield f"return {expr(value, True)};"

    def _compound(self, head: str, body: Sequence[Statement]) -> list[str]:
        lines = list(self._block(body))
        if len(lines) == 1 and not isinstance(body[0], code.Let) and len(head + lines[0]) < 125:
            is_single = len(body) == 1 and not isinstance(body[0], code.If)
            return [f"{head} {lines[0].strip()}" if is_single else f"{head} {{ {lines[0].strip()} }}"]
        if len(lines) == 2 and len(body) == 1 and isinstance(body[0], code.Return) and len(head + "".join(lines)) < 110:
            return [f"{head} {{ {' '.join(map(str.strip, lines))} }}"]
        return [f"{head} {{", *lines, "}"]

    def _if(self, statement: code.If, opening: str) -> Iterator[str]:
        condition, then, otherwise = statement
        if opening == "if" and len(then) == 1 and isinstance(then[0], code.Run) and otherwise:
            yield f"if ({self._test(condition)}) {self._expr(then[0].call)};"
            yield from self._compound("else", otherwise)
            return
        if opening == "if" and not otherwise:
            yield from self._compound(f"if ({self._test(condition)})", then)
            return
        yield f"{opening} ({self._test(condition)}) {{"
        yield from self._block(then)
        if len(otherwise) == 1 and isinstance(otherwise[0], code.If):
            yield from self._if(otherwise[0], "} else if")
            return
        if otherwise:
            yield "} else {"
            yield from self._block(otherwise)
        yield "}"

    def _test(self, node: Expr, outer: str = "") -> str:
        """The condition of a branch, whose parts are then branches too. That is quicker where they are predictable."""
        if isinstance(node, code.Complement) and isinstance(node.operand, code.Binary):
            return f"!({self._test(node.operand)})"
        if not isinstance(node, code.Binary) or node.operator not in ("&", "|"):
            return self._operand(node) if outer and isinstance(node, code.Choice) else self._expr(node)
        text = f" {node.operator * 2} ".join(self._test(side, node.operator) for side in (node.left, node.right))
        return f"({text})" if outer not in ("", node.operator) else text

    def _argument(self, argument: Expr | Array) -> str:
        return self._names[argument] if isinstance(argument, Array) else self._expr(argument, True)

    def _operand(self, node: Expr) -> str:
        text = self._expr(node)
        return f"({text})" if isinstance(node, code.Binary | code.Choice) else text

    def _expr(self, node: Expr, bare: bool = False) -> str:
        match node:
            case Var():
                return self._names[node]
            case code.Binary():
                left = self._expr(node.left, not isinstance(node.right, Literal) and node.operator not in ("<<", ">>"))
                right = self._expr(node.right, True)
                if needs_brackets(node, node.left, False):
                    left = f"({left})"
                if needs_brackets(node, node.right, True):
                    right = f"({right})"
                return f"{left} {node.operator} {right}"
            case Literal(Type.F64, value) if math.isnan(value):
                return self._expr(code.literal(0x7FF8 << 48, Type.U64).bits())
            case Literal():
                return _literal(node.value, node.type, bare)
            case code.Complement():
                return ("!" if node.type is Type.BOOL else "~") + self._operand(node.operand)
            case code.Cast(Type.U64, code.Cast(Type.I64, Expr(Type.I32) as narrow)):  # this too extends the sign
                return f"(uint64_t){self._operand(narrow)}"
            case code.Cast():
                return f"({_TYPES[node.type]}){self._operand(node.operand)}"
            case code.BitCast() | code.Root():
                suffix = (
                    _BIT_CASTS[node.type] if isinstance(node, code.BitCast) else "sqrt" + "f" * (node.type is Type.F32)
                )
                self._helpers.add(suffix)
                return f"{self._module}_{suffix}({self._expr(node.operand)})"
            case code.Choice():
                arms = (node.then, not isinstance(node.otherwise, Literal)), (node.otherwise, True)
                texts = (self._operand(x) if isinstance(x, code.Choice) else self._expr(x, bare) for x, bare in arms)
                is_plain = isinstance(node.condition, code.Binary) and node.condition.operator in code.COMPARISONS
                return "{} ? {} : {}".format((self._expr if is_plain else self._operand)(node.condition), *texts)
            case code.Load():
                return f"{self._names[node.array]}[{self._expr(node.index, True)}]"
            case code.SameAddress():
                return f"({self._names[node.first]} == {self._names[node.second]})"
            case code.Call():
                return f"{node.function.name}({', '.join(map(self._argument, node.arguments))})"
        raise AssertionError(f"cannot print {node}")


def _macro(module: Module, macro: LoopMacro) -> list[str]:
    """The state is named after the last variable, so that loops nest."""
    wishes = [Var(Type.I64, x, from_user=True) for x in (*macro.params, *macro.variables)]
    wishes += Var(Type.I64, "first"), Var(Type.I64, "last")
    names = Names(module, replace(macro.advance, parameters=tuple(wishes)), reserved_in_c)
    *given, first, last = (names[x] for x in wishes)
    params, variables = given[: len(macro.params)], given[len(macro.params) :]
    state, left = (
        names.fresh(f"{module.name}_{x}_") + "".join(f"##{x}" for x in variables[-1:]) for x in ("state", "left")
    )
    start = ["0"] * len(variables) + ["-1", *(f"(int64_t)({x})" for x in (first, last, *params))]
    length = f"{state}[{len(variables)}]"
    declared = [f"{x} = {state}[{k}]" for k, x in enumerate(variables)] + [f"{left} = {length}"]
    steps = [f"{left}--", *(f"(void){x}" for x in variables[:-1])]
    sign = "+" if macro.step > 0 else "-"
    steps += [f"{x} = (int64_t)((uint64_t){x} {sign} {abs(macro.step) % 2**64}u)" for x in variables[-1:]]
    return [
        f"#define {macro.name}({', '.join([*params, first, last, *variables])}) \\",
        f"    for (int64_t {state}[] = {{{', '.join(start)}}}; {macro.advance.name}({state});) \\",
        f"        for (int64_t {', '.join(declared)}; \\",
        f"             {left} > 0 || ({length} = 0) != 0; {', '.join(steps)})",
    ]


def _constant_functions(module: Module) -> set[Routine]:
    """The fast functions that C++ can evaluate as it compiles."""
    found: set[Routine] = set()
    for function in module.functions:
        if function.role in (Role.PUBLIC, Role.COMPANION) and function.result in (Type.I64, Type.U64):
            needs = (x for x in function.uses if isinstance(x, Routine) or (isinstance(x, Array) and x.entries is None))
            found |= {function} if found.issuperset(needs) else set()
    return found


def render(program: Program) -> str:
    return _text(program.module(Target(BUDGET, macros=True)))


def _text(module: Module) -> str:
    """The fast functions come before all the machinery. Tables stand before their first user."""
    standalone: list[Routine] = []
    for function in module.functions:
        callees = (x for x in function.uses if isinstance(x, Routine))
        if function.role in (Role.PUBLIC, Role.COMPANION) and all(x in standalone for x in callees):
            standalone.append(function)
    constant, seen, helpers, printed = _constant_functions(module), set[object](), set[str](), []
    for function in dict.fromkeys([*standalone, *module.in_reading_order()]):
        tables = [table for table in module.tables if table in function.uses and table not in seen]
        printed.append(_Printer(module, function, helpers).printed(tables, function in seen, function in constant))
        seen |= function.uses
    return template("header.h.jinja").render(
        name=module.name,
        prefix=macro_prefix(module.name),
        notes=[comment(note) for note in module.notes],
        constants=[(name, _literal(value, Type.I64), comment(note)) for name, value, note in module.constants],
        standalone=printed[: len(standalone)],
        others=printed[len(standalone) :],
        macros=[_macro(module, macro) for macro in module.macros],
        floating=any(x.role is Role.PUBLIC and Type.F64 in (x.result, x.output) for x in module.functions),
        aligned=any("_ALIGNED;" in function.body for function in printed),
        has_tables=bool(module.tables),
        helpers=helpers,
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


def loader() -> Loader:
    compiler = tuple(_compiler())
    return Loader(Target(BUDGET), partial(_load, compiler), partial(_probe, compiler))


@cache
def _probe(compiler: tuple[str, ...], real: bool) -> None:
    module, zero = Module("probe", Target(BUDGET)), code.literal(0, Type.F64 if real else Type.I64)
    module.add(Routine("probe", "", Role.PUBLIC, (), zero.type, [code.Return(zero, None)]))
    _load(compiler, module)


def _load(compiler: Sequence[str], module: Module) -> Library:
    with tempfile.TemporaryDirectory(prefix="qpgen-", ignore_cleanup_errors=True) as folder:
        source, library = Path(folder, "kernel.c"), Path(folder, "kernel.so")
        source.write_text(
            f'#define {macro_prefix(module.name)}_API extern __attribute__((visibility("default")))\n{_text(module)}'
        )
        common = [*_FLAGS, "-o", str(library), str(source)]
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
