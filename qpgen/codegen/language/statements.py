"""Typed statements: the whole of what a backend has to print.

Checked calls, batch loops and the interpreters are written once, with `Body`, and so are the same in every
backend. Unsigned arithmetic wraps. Signed arithmetic never overflows, `>>` on it is arithmetic, and `/` is used only
on unsigned and floating-point values.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from operator import add, mul, sub
from typing import NamedTuple, TypeAlias

from qpgen.lazy import lazy


class Type(Enum):
    BOOL = "bool"
    STATUS = "status"
    """C's int."""
    SIZE = "size"
    """C's size_t. It is the type of a batch's length and of nothing else."""
    U16 = "u16"
    """A flag that a loop stores for each row; it takes no arithmetic. See `For.lanes`."""
    I32 = "i32"
    U32 = "u32"
    I64 = "i64"
    U64 = "u64"
    F64 = "f64"

    @property
    def signed(self) -> bool:
        return self in (Type.STATUS, Type.I32, Type.I64)


class Status:
    """What a checked function returns. A batch returns the bitwise or of its rows' statuses."""

    OK = 0
    OVERFLOW = 1
    INVALID = 2


COMPARISONS = frozenset({"<", "<=", ">", ">=", "==", "!="})
_FOLDS = {"+": (add, 0), "-": (sub, 0), "*": (mul, 1)}


@dataclass(frozen=True, eq=False)
class Expr:
    type: Type

    def apply(self, operator: str, other: Expr | float) -> Expr:
        right = other if isinstance(other, Expr) else literal(other, self.type)
        assert right.type is self.type, f"{self.type} {operator} {right.type}"
        if self.type is Type.F64 and isinstance(right, Literal) and operator in _FOLDS:
            fold, neutral = _FOLDS[operator]
            if isinstance(self, Literal) or right.value == neutral:
                return literal(fold(self.value, right.value), Type.F64) if isinstance(self, Literal) else self
        return Binary(Type.BOOL if operator in COMPARISONS else self.type, operator, self, right)

    def __add__(self, other: Expr | float) -> Expr:
        match self, other:
            case _, int(0):
                return self
            case Literal(Type.U64, constant), int(addend):
                return literal(constant + addend, Type.U64)
            case Binary(Type.U32 | Type.U64, "+", left, Literal(_, constant)), int(addend):
                return left + (constant + addend)
        return self.apply("+", other)

    def __sub__(self, other: Expr | float) -> Expr:
        return self.apply("-", other)

    def __mul__(self, other: Expr | float) -> Expr:
        return self.apply("*", other)

    def __truediv__(self, other: Expr | float) -> Expr:
        return self.apply("/", other)

    def __and__(self, other: Expr | int) -> Expr:
        return self.apply("&", other)

    def __or__(self, other: Expr | int) -> Expr:
        return self if isinstance(other, Literal) and not other.value else self.apply("|", other)

    def __xor__(self, other: Expr | int) -> Expr:
        return self if isinstance(other, Literal) and not other.value else self.apply("^", other)

    def __lshift__(self, other: Expr | int) -> Expr:
        return self if other == 0 else self.apply("<<", other)

    def __rshift__(self, other: Expr | int) -> Expr:
        return self if other == 0 else self.apply(">>", other)

    def __lt__(self, other: Expr | float) -> Expr:
        return self.apply("<", other)

    def __le__(self, other: Expr | float) -> Expr:
        return self.apply("<=", other)

    def __gt__(self, other: Expr | float) -> Expr:
        return self.apply(">", other)

    def __ge__(self, other: Expr | float) -> Expr:
        return self.apply(">=", other)

    def equals(self, other: Expr | float) -> Expr:
        return self.apply("==", other)

    def differs(self, other: Expr | float) -> Expr:
        return self.apply("!=", other)

    def __invert__(self) -> Expr:
        """Bitwise complement, or logical negation of a BOOL."""
        if isinstance(self, Binary) and self.operator == ">" and self.left.type is not Type.F64:
            return self.left <= self.right
        return self.operand if isinstance(self, Complement) else Complement(self.type, self)

    def to(self, target: Type) -> Expr:
        """A conversion as in C: integers wrap, and doubles, which must be in range, are truncated."""
        if isinstance(self, Cast) and {self.type, self.operand.type} in _SAME_BITS and self.operand.type is target:
            return self.operand
        if isinstance(self, Literal) and self.type is not Type.F64:
            return literal(self.value, target)
        return self if target is self.type else Cast(target, self)

    def bits(self) -> Expr:
        """The same bits, as a U64 if this is an F64, and the other way round."""
        return BitCast(Type.U64 if self.type is Type.F64 else Type.F64, self)

    def at_most(self, limit: Expr | float) -> Expr:
        return (self < limit).choose(self, limit)

    def at_least(self, limit: Expr | float) -> Expr:
        return (self > limit).choose(self, limit)

    @lazy
    def length(self) -> int:
        """How many operations and conversions the expression holds."""
        parts = [part for part in vars(self).values() if isinstance(part, Expr)]
        return bool(parts) + sum(part.length for part in parts)

    def choose(self, then: Expr, otherwise: Expr | float) -> Expr:
        """`then` if this BOOL is true. Both sides may be computed."""
        other = otherwise if isinstance(otherwise, Expr) else literal(otherwise, then.type)
        return Choice(then.type, self, then, other)


_SAME_BITS = ({Type.I32, Type.U32}, {Type.I64, Type.U64})


@dataclass(frozen=True, eq=False)
class Var(Expr):
    name: str
    """A wish. Backends rename what is reserved or taken."""
    from_user: bool = False


@dataclass(frozen=True, eq=False)
class Literal(Expr):
    value: int | float


@dataclass(frozen=True, eq=False)
class Binary(Expr):
    operator: str
    left: Expr
    right: Expr


@dataclass(frozen=True, eq=False)
class Complement(Expr):
    operand: Expr


@dataclass(frozen=True, eq=False)
class Cast(Expr):
    operand: Expr


@dataclass(frozen=True, eq=False)
class BitCast(Expr):
    operand: Expr


@dataclass(frozen=True, eq=False)
class Choice(Expr):
    condition: Expr
    then: Expr
    otherwise: Expr


@dataclass(frozen=True, eq=False)
class Load(Expr):
    array: Array
    index: Expr


@dataclass(frozen=True, eq=False)
class SameAddress(Expr):
    first: Array
    second: Array


@dataclass(frozen=True, eq=False)
class Call(Expr):
    """A call of a function without an output."""

    function: Routine
    arguments: tuple[Expr | Array, ...]


def literal(value: int | float, kind: Type) -> Literal:
    if kind is Type.F64:
        return Literal(kind, float(value))
    modulus = 2 ** (32 if kind in (Type.I32, Type.U32, Type.STATUS) else 64)
    shift = modulus // 2 if kind.signed else 0
    return Literal(kind, (int(value) + shift) % modulus - shift)


@dataclass(frozen=True, eq=False)
class Array:
    """A parameter, a local, or with `entries` a constant table of the module."""

    type: Type
    name: str
    writable: bool = False
    from_user: bool = False
    entries: Sequence[float] | None = None
    width: int = 1
    """How many elements a parameter holds for each row."""

    def __getitem__(self, index: Expr | int) -> Expr:
        return Load(self.type, self, as_index(index))


def as_index(index: Expr | int) -> Expr:
    return index if isinstance(index, Expr) else literal(index, Type.U64)


class Let(NamedTuple):
    target: Var
    value: Expr
    mutable: bool
    comment: str


class Assign(NamedTuple):
    target: Var
    value: Expr


class Store(NamedTuple):
    array: Array
    position: Expr
    value: Expr


class Allocate(NamedTuple):
    array: Array
    size: int


class Attempt(NamedTuple):
    """A call of a function with an output. See `Routine.output`."""

    status: Var
    output: Var
    function: Routine
    arguments: tuple[Expr | Array, ...]


class Run(NamedTuple):
    """A call for its effect on an array."""

    call: Expr


class If(NamedTuple):
    condition: Expr
    then: list[Statement]
    otherwise: list[Statement]


class For(NamedTuple):
    """The U64 counter runs from `start` up to `stop`."""

    counter: Var
    start: Expr
    stop: Expr
    body: list[Statement]
    merged: Var | None
    """If given, iterations may run in parallel, since they share only this variable's bitwise or."""
    lanes: int | None
    """How many iterations to vectorise together. LLVM alone would fill a register with the widest type only. gcc takes
    no hint, and fills one with the narrowest type in the loop."""


class While(NamedTuple):
    condition: Expr
    body: list[Statement]


class Return(NamedTuple):
    value: Expr
    output: Expr | None
    """See `Routine.output`. It may be anything unless the status is OK, so a backend must then hold it back."""


Statement: TypeAlias = Let | Assign | Store | Allocate | Attempt | Run | If | For | While | Return


Parameters: TypeAlias = tuple[Var | Array, ...]


class Role(Enum):
    PUBLIC = "public"
    INLINE = "inline"
    """A helper that loops need to see through."""
    HELPER = "helper"
    """A helper that the compiler may inline or not."""
    LOOP = "loop"
    """A helper whose loops should be vectorised."""
    COLD = "cold"
    """A helper that is kept out of its callers."""


@dataclass(frozen=True, eq=False)
class Routine:
    name: str
    summary: str
    role: Role
    parameters: Parameters
    result: Type
    body: list[Statement]
    output: Type | None = None
    """The type of a second result. It is delivered only with an OK status. With any other, an `Attempt` sees 0, a
    caller's pointer is not written to, and a returned pair holds 0. Batches rely on that to mark the rows that fail."""

    @lazy
    def uses(self) -> set[Var | Array | Routine]:
        return used(self.body)

    def __call__(self, *arguments: Expr | Array) -> Expr:
        return Call(self.result, self, arguments)


def used(statements: Sequence[Statement]) -> set[Var | Array | Routine]:
    """The variables, arrays and routines that the statements read, store to or call."""
    found: set[Var | Array | Routine] = set()
    pending: list[object] = list(statements)
    while pending:
        item = pending.pop()
        if isinstance(item, Var | Array | Routine):
            found.add(item)
        elif isinstance(item, Let | Assign):
            pending.append(item.value)
        elif isinstance(item, Attempt):
            pending += item.function, *item.arguments
        elif isinstance(item, Expr):
            pending += vars(item).values()
        elif isinstance(item, tuple | list):
            pending += item
    return found


def identifier(name: str) -> str:
    """A user's name with its primes spelled out."""
    return name.replace("'", "_p")


def macro_prefix(name: str) -> str:
    """`tri` gives TRI. Names that differ only in case get different prefixes."""
    return name.upper() if name == name.lower() else f"{name}_M"
