"""The LLVM backend: IR built with llvmlite, with the signatures of the C header."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from qpgen.backends import targets
from qpgen.backends.native import Library, Loader
from qpgen.backends.text import comment
from qpgen.codegen.language import statements as code
from qpgen.codegen.language.module import Module, Target
from qpgen.codegen.language.statements import Array, Expr, Role, Routine, Statement, Type, Var, identifier
from qpgen.codegen.program import Program
from qpgen.lazy import LazyLibrary

if TYPE_CHECKING:
    from llvmlite import ir
else:
    ir = LazyLibrary("llvmlite.ir")

Value: TypeAlias = Any

BUDGET = 4400
"""As many operands of straight-line code as the compiler takes in a few seconds. Larger results use a table."""

_BITS = {Type.BOOL: 1, Type.STATUS: 32, Type.I32: 32, Type.U32: 32, Type.I64: 64, Type.U64: 64}
_INTEGER_OPERATIONS = {
    "+": "add",
    "-": "sub",
    "*": "mul",
    "/": "udiv",
    "&": "and_",
    "|": "or_",
    "^": "xor",
    "<<": "shl",
}
_FLOAT_OPERATIONS = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}


def _double(value: float) -> str:
    return "0x" + struct.pack(">d", value).hex()


class _Builder:
    """Adds a module's tables and functions to an llvmlite module."""

    def __init__(self, target: ir.Module, pointer_bits: int) -> None:
        self._target, self._pointer_bits = target, pointer_bits
        self._values: dict[Var | Array | Routine, Value] = {}
        self._mutable: set[Var] = set()

    def _type(self, kind: Type) -> Value:
        special = {Type.F64: ir.DoubleType, Type.F32: ir.FloatType, Type.VOID: ir.VoidType}.get(kind)
        return special() if special else ir.IntType(_BITS.get(kind, self._pointer_bits))

    def table(self, table: Array) -> None:
        entries, element = table.entries or (), self._type(table.type)
        variable = ir.GlobalVariable(self._target, ir.ArrayType(element, len(entries)), table.name)
        words = map(_double if table.type is Type.F64 else str, entries)
        # One string for all entries is far quicker than a Constant for each.
        text = "[" + f"{element} " + f", {element} ".join(words) + "]"
        variable.initializer = ir.FormattedConstant(variable.value_type, text)
        variable.global_constant, variable.linkage = True, "internal"
        self._values[table] = variable

    def function(self, function: Routine) -> ir.Function:
        types = [ir.PointerType() if isinstance(p, Array) else self._type(p.type) for p in function.parameters]
        signature = ir.FunctionType(self._type(function.result), types + [ir.PointerType()] * bool(function.output))
        built = self._values[function] = ir.Function(self._target, signature, function.name)
        if function.result is Type.STATUS:  # some ABIs have the callee widen an int
            built.return_value.add_attribute("signext")
        built.attributes.add("nounwind")
        built.attributes.add("nobuiltin")  # whatever its name, this is not the C library's function
        if function.role is not Role.PUBLIC:
            built.linkage = "internal"
        if function.role in (Role.COLD, Role.LOOP):
            built.attributes.add("noinline")
        elif function.is_inlined:
            built.attributes.add("alwaysinline")
        if function.role is Role.LOOP or any(p.type is Type.SIZE for p in function.parameters):
            set.add(built.attributes, '"prefer-vector-width"="512"')  # llvmlite's own `add` knows no such attribute
        for parameter, argument in zip(function.parameters, built.args, strict=False):
            argument.name, self._values[parameter] = identifier(parameter.name), argument
        self._stack = ir.IRBuilder(built.append_basic_block("entry"))
        self._code = ir.IRBuilder(start := built.append_basic_block("start"))
        self._block(function.body)
        self._stack.branch(start)
        return built

    def _slot(self, variable: Var) -> Value:
        self._mutable.add(variable)
        self._values[variable] = self._stack.alloca(self._type(variable.type), name=identifier(variable.name))
        return self._values[variable]

    def _block(self, statements: Sequence[Statement]) -> None:
        for statement in statements:
            self._statement(statement)

    def _statement(self, statement: Statement) -> None:
        builder, values, expr = self._code, self._values, self._expr
        match statement:
            case code.Let(target, value, True, _):
                builder.store(expr(value), self._slot(target))
            case code.Let(target, value, False, _):
                values[target] = expr(value)
            case code.Assign(target, value):
                builder.store(expr(value), values[target])
            case code.Store(array, index, value):
                builder.store(expr(value), self._address(array, index))
            case code.Allocate(array, size):
                values[array] = self._stack.alloca(self._type(array.type), size, name=identifier(array.name))
                values[array].align = 64
            case code.Attempt(status, output, function, arguments):
                builder.store(expr(code.literal(0, output.type)), slot := self._slot(output))
                values[status] = builder.call(values[function], [*self._arguments(arguments), slot])
            case code.Run(call):
                expr(call)
            case code.If(condition, then, otherwise):
                with builder.if_else(expr(condition)) as arms:
                    for arm, block in zip(arms, (then, otherwise), strict=True):
                        with arm:
                            self._block(block)
            case code.For(counter, start, stop, body, _, lanes):
                builder.store(expr(start), self._slot(counter))
                self._loop(counter < stop, [*body, code.Assign(counter, counter + 1)], lanes)
            case code.While(condition, body, _):
                self._loop(condition, body)
            case code.Return(None, _):
                builder.ret_void()
            case code.Return(Expr() as value, output):
                if output is not None:
                    result = expr(output)
                    with builder.if_then(expr(value.equals(code.Status.OK))):
                        builder.store(result, builder.function.args[-1])
                builder.ret(expr(value))

    def _loop(self, condition: Expr, body: Sequence[Statement], lanes: int | None = None) -> None:
        builder = self._code
        test, inside, after = (builder.append_basic_block(name) for name in ("test", "loop", "after"))
        builder.branch(test)
        builder.position_at_end(test)
        builder.cbranch(self._expr(condition), inside, after)
        builder.position_at_end(inside)
        self._block(body)
        back = builder.branch(test)
        if lanes:
            width = self._target.add_metadata(["llvm.loop.vectorize.width", ir.Constant(ir.IntType(32), lanes)])
            rolled = self._target.add_metadata(["llvm.loop.unroll.disable"])  # unrolled first, it would stay scalar
            # A loop's node must be its own first operand, which llvmlite can express only after the fact.
            loop = self._target.add_metadata([f"loop {len(self._target.metadata)}", width])
            loop.operands = loop, width, rolled
            back.set_metadata("llvm.loop", loop)
        builder.position_at_end(after)

    def _arguments(self, arguments: Sequence[Expr | Array]) -> list[Value]:
        return [self._values[x] if isinstance(x, Array) else self._expr(x) for x in arguments]

    def _address(self, array: Array, index: Expr) -> Value:
        element = self._type(array.type)
        return self._code.gep(
            self._values[array],
            [self._expr(index.to(Type.U64) if index.type is Type.U32 else index)],
            inbounds=True,
            source_etype=element,
        )

    def _expr(self, node: Expr) -> Value:
        builder = self._code
        match node:
            case Var():
                value = self._values[node]
                return builder.load(value, typ=self._type(node.type)) if node in self._mutable else value
            case code.Literal():
                return ir.Constant(self._type(node.type), node.value)
            case code.Binary():
                return self._binary(node.operator, node.left.type, self._expr(node.left), self._expr(node.right))
            case code.Complement():
                return builder.not_(self._expr(node.operand))
            case code.Cast():
                return self._cast(self._expr(node.operand), node.operand.type, node.type)
            case code.BitCast():
                return builder.bitcast(self._expr(node.operand), self._type(node.type))
            case code.Root():
                root = self._target.declare_intrinsic("llvm.sqrt", [self._type(node.type)])
                return builder.call(root, [self._expr(node.operand)])
            case code.Choice():
                return builder.select(*map(self._expr, (node.condition, node.then, node.otherwise)))
            case code.Load():
                return builder.load(self._address(node.array, node.index), typ=self._type(node.type))
            case code.SameAddress():
                return builder.icmp_unsigned("==", self._values[node.first], self._values[node.second])
            case code.Call():
                return builder.call(self._values[node.function], self._arguments(node.arguments))
        raise AssertionError(f"cannot build {node}")

    def _binary(self, operator: str, kind: Type, left: Value, right: Value) -> Value:
        builder = self._code
        if operator in code.COMPARISONS:
            if kind.floating:
                return (builder.fcmp_unordered if operator == "!=" else builder.fcmp_ordered)(operator, left, right)
            return (builder.icmp_signed if kind.signed else builder.icmp_unsigned)(operator, left, right)
        if operator == ">>":
            return (builder.ashr if kind.signed else builder.lshr)(left, right)
        return getattr(builder, (_FLOAT_OPERATIONS if kind.floating else _INTEGER_OPERATIONS)[operator])(left, right)

    def _cast(self, value: Value, source: Type, target: Type) -> Value:
        builder, wanted = self._code, self._type(target)
        if target.floating:
            return (builder.sitofp if source.signed else builder.uitofp)(value, wanted)
        if source.floating:
            return builder.fptosi(value, wanted)
        if wanted.width < value.type.width:
            return builder.trunc(value, wanted)
        return (builder.sext if source.signed else builder.zext)(value, wanted)


def add_to(target: ir.Module, module: Module) -> dict[str, ir.Function]:
    """Add the module to a user's own, and return its public functions by name."""
    builder = _Builder(target, targets.pointer_bits(target.triple))
    for table in module.tables:
        builder.table(table)
    built = {function: builder.function(function) for function in module.functions}
    return {function.name: value for function, value in built.items() if function.role is Role.PUBLIC}


def render(program: Program) -> str:
    return _text(program.module(Target(BUDGET)), program.options.triple)


def _text(module: Module, triple: str | None = None) -> str:
    target = ir.Module(module.name)
    target.triple = targets.normalised(triple)
    target.data_layout = str(targets.target_machine(target.triple).target_data)
    for name, value, _ in module.constants:
        constant = ir.GlobalVariable(target, ir.IntType(64), name)
        constant.initializer, constant.global_constant = ir.Constant(constant.value_type, value), True
    add_to(target, module)
    notes = [*module.notes, "", *(f"{f.name}: {f.summary}" for f in module.functions if f.role is Role.PUBLIC)]
    return "".join(f"; {comment(note)}".rstrip() + "\n" for note in notes) + f"\n{target}\n"


def loader() -> Loader:
    return Loader(Target(BUDGET), lambda module: Library(module, targets.jit(_text(module))))
