"""Typed statements: the whole of what a backend has to print.

Checked calls, batch loops and the interpreters are written once, with `Body`, and so are the same in every
backend. Unsigned arithmetic wraps. Signed arithmetic never overflows, `>>` on it is arithmetic, and `/` is used only
on unsigned and floating-point values.

An *elementwise* module is for array libraries. It has no branches, loops of a fixed length, and signed words only,
which wrap. There `/` has a dividend that is not negative, and `//` and `%` round down.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import Enum
from operator import add, mul, sub
from typing import Any, NamedTuple, TypeAlias


class Type(Enum):
    BOOL = "bool"
    STATUS = "status"
    """C's int."""
    SIZE = "size"
    """C's size_t. It is the type of a batch's length and of nothing else."""
    I32 = "i32"
    U32 = "u32"
    I64 = "i64"
    U64 = "u64"
    F32 = "f32"
    F64 = "f64"
    VOID = "void"

    @property
    def signed(self) -> bool:
        return self in (Type.STATUS, Type.I32, Type.I64)

    @property
    def floating(self) -> bool:
        return self is Type.F64 or self is Type.F32

    __hash__ = object.__hash__


SIGNED, UNSIGNED, FLOATING = {32: Type.I32, 64: Type.I64}, {32: Type.U32, 64: Type.U64}, {32: Type.F32, 64: Type.F64}
_REINTERPRETED = {Type.F64: Type.U64, Type.U64: Type.F64, Type.F32: Type.U32, Type.U32: Type.F32}


class Status:
    """What a checked function returns. A batch returns the bitwise or of its rows' statuses."""

    OK = 0
    OVERFLOW = 1
    INVALID = 2


COMPARISONS = frozenset({"<", "<=", ">", ">=", "==", "!="})
_OPPOSITES = {">": "<=", "<=": ">", "<": ">=", ">=": "<", "==": "!=", "!=": "=="}
_FOLDS = {"+": (add, 0), "-": (sub, 0), "*": (mul, 1)}


@dataclass(eq=False)
class Expr:
    """Immutable by convention."""

    type: Type

    def parts(self) -> Sequence[Expr | Array | Routine]:
        return ()

    def apply(self, operator: str, other: Expr | float) -> Expr:
        right = other if isinstance(other, Expr) else literal(other, self.type)
        assert right.type is self.type, f"{self.type} {operator} {right.type}"
        if self.type is Type.F64 and isinstance(right, Literal) and operator in _FOLDS:
            fold, neutral = _FOLDS[operator]
            if isinstance(self, Literal) or right.value == neutral:
                return literal(fold(self.value, right.value), Type.F64) if isinstance(self, Literal) else self
        if operator in COMPARISONS and not self.type.floating and (known := _decided(self, operator, right)):
            return known
        return Binary(Type.BOOL if operator in COMPARISONS else self.type, operator, self, right)

    def __add__(self, other: Expr | float) -> Expr:
        match self, other:
            case _, int(0):
                return self
            case _, int(addend) if addend < 0 and not isinstance(self, Literal):
                return self - -addend
            case Literal(Type.U64, constant), int(addend):
                return literal(constant + addend, Type.U64)
            case Binary(kind, "+" | "-" as sign, left, Literal(_, int(constant))), int(addend) if not kind.floating:
                return left + (addend + constant if sign == "+" else addend - constant)
        return self.apply("+", other)

    def plus(self, other: Expr) -> Expr:
        """The sum, without a term that is 0."""
        terms = [x for x in (self, other) if not isinstance(x, Literal) or x.value]
        return self + other if terms[1:] else terms[0] if terms else self

    def __sub__(self, other: Expr | float) -> Expr:
        return (
            self
            if isinstance(other, Literal) and not other.value and not self.type.floating
            else self.apply("-", other)
        )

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
        if isinstance(self, Binary) and self.operator in _OPPOSITES and not self.left.type.floating:
            return self.left.apply(_OPPOSITES[self.operator], self.right)
        return self.operand if isinstance(self, Complement) else Complement(self.type, self)

    def to(self, target: Type) -> Expr:
        """A conversion as in C: integers wrap, and doubles, which must be in range, are truncated."""
        if target is self.type:
            return self
        if isinstance(self, Cast) and self.operand.type is target and {self.type, target} in _SAME_BITS:
            return self.operand
        return (
            literal(self.value, target) if isinstance(self, Literal) and not self.type.floating else Cast(target, self)
        )

    def bits(self) -> Expr:
        """The same bits, as an unsigned word if this is a floating-point number, and the other way round."""
        return BitCast(_REINTERPRETED[self.type], self)

    def at_most(self, limit: Expr | float) -> Expr:
        return (self < limit).choose(self, limit)

    def at_least(self, limit: Expr | float) -> Expr:
        return (self > limit).choose(self, limit)

    @property
    def length(self) -> int:
        """How many operations and conversions the expression holds."""
        if (known := self.__dict__.get("_length")) is None:
            parts = [part.length for part in self.parts() if isinstance(part, Expr)]
            known = self.__dict__["_length"] = bool(parts) + sum(parts)
        return known

    def choose(self, then: Expr, otherwise: Expr | float) -> Expr:
        """`then` if this BOOL is true. Both sides may be computed."""
        other = otherwise if isinstance(otherwise, Expr) else literal(otherwise, then.type)
        return Choice(then.type, self, then, other)


_SAME_BITS = ({Type.I32, Type.U32}, {Type.I64, Type.U64})


@dataclass(eq=False)
class Var(Expr):
    name: str
    """A wish. Backends rename what is reserved or taken."""
    from_user: bool = False


@dataclass(eq=False)
class Literal(Expr):
    value: int | float


@dataclass(eq=False)
class Binary(Expr):
    operator: str
    left: Expr
    right: Expr

    def parts(self) -> Sequence[Expr | Array | Routine]:
        return self.left, self.right


@dataclass(eq=False)
class Unary(Expr):
    operand: Expr

    def parts(self) -> Sequence[Expr | Array | Routine]:
        return (self.operand,)


class Complement(Unary):
    pass


class Cast(Unary):
    pass


class BitCast(Unary):
    pass


@dataclass(eq=False)
class Root(Unary):
    """Of a positive number, within `ROOT_ERRORS`. Only an elementwise module has degrees above 2."""

    degree: int


ROOT_ERRORS = {(64, True): 2.0**-40, (64, False): 2.0**-40, (32, True): 2.0**-22, (32, False): 2.0**-16}
"""The relative error allowed by the width and for a square root or another. It has room for a GPU's quick roots."""


@dataclass(eq=False)
class Choice(Expr):
    condition: Expr
    then: Expr
    otherwise: Expr

    def parts(self) -> Sequence[Expr | Array | Routine]:
        return self.condition, self.then, self.otherwise


@dataclass(eq=False)
class Load(Expr):
    array: Array
    index: Expr

    def parts(self) -> Sequence[Expr | Array | Routine]:
        return self.array, self.index


@dataclass(eq=False)
class SameAddress(Expr):
    first: Array
    second: Array

    def parts(self) -> Sequence[Expr | Array | Routine]:
        return self.first, self.second


@dataclass(eq=False)
class Call(Expr):
    """A call of a function without an output."""

    function: Routine
    arguments: tuple[Expr | Array, ...]

    def parts(self) -> Sequence[Expr | Array | Routine]:
        return self.function, *self.arguments


def _decided(left: Expr, operator: str, right: Expr) -> Literal | None:
    """A comparison of integers whose outcome is plain, which compilers would warn about."""
    if left is right:
        return literal("=" in operator and operator != "!=", Type.BOOL)
    zero = left if operator in (">", "<=") else right if operator in ("<", ">=") else None
    is_zero = isinstance(zero, Literal) and zero.value == 0 and not zero.type.signed
    return literal("=" in operator, Type.BOOL) if is_zero else None


def literal(value: int | float, kind: Type) -> Literal:
    if kind.floating:
        return Literal(kind, float(value))
    modulus = 2 ** (32 if kind in (Type.I32, Type.U32, Type.STATUS) else 64)
    shift = modulus // 2 if kind.signed else 0
    return Literal(kind, (int(value) + shift) % modulus - shift)


@dataclass(eq=False)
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
    """How many iterations to vectorise together. LLVM alone would fill a register with the widest type only."""


class While(NamedTuple):
    condition: Expr
    body: list[Statement]
    rounds: int | None
    """In an elementwise module the body runs this often, and must do no harm once the condition fails."""


class Return(NamedTuple):
    value: Expr | None
    output: Expr | None
    """See `Routine.output`. It may be anything unless the status is OK, so a backend must then hold it back."""


Statement: TypeAlias = Let | Assign | Store | Allocate | Attempt | Run | If | For | While | Return


Parameters: TypeAlias = tuple[Var | Array, ...]


class Role(Enum):
    PUBLIC = "public"
    COMPANION = "companion"
    """A short helper of the fast functions, which stands with them."""
    INLINE = "inline"
    """A helper that loops need to see through."""
    HELPER = "helper"
    """A helper that the compiler may inline or not."""
    LOOP = "loop"
    """A helper whose loops should be vectorised."""
    COLD = "cold"
    """A helper that is kept out of its callers."""


@dataclass(eq=False)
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

    uses: set[Var | Array | Routine] = field(default_factory=set)
    """What the body reads, stores to or calls. `Module.add` finds that."""

    @property
    def is_inlined(self) -> bool:
        """The fast functions are, since their callers' loops must see through them."""
        return self.role in (Role.INLINE, Role.COMPANION) or (
            self.role is Role.PUBLIC and self.result in (Type.I64, Type.VOID)
        )

    def __call__(self, *arguments: Expr | Array) -> Expr:
        return Call(self.result, self, arguments)


def used(statements: Iterable[Statement]) -> set[Var | Array | Routine]:
    """The variables, arrays and routines that the statements read, store to or call."""
    found: set[Var | Array | Routine] = set()
    pending: list[Any] = list(statements)
    for item in pending:
        kind = type(item)
        if kind is Var or kind is Array or kind is Routine:
            found.add(item)
        elif kind is Let or kind is Assign:
            pending.append(item.value)
        elif kind is Attempt:
            pending += item.function, *item.arguments
        elif isinstance(item, Expr):
            pending += item.parts()
        elif isinstance(item, tuple | list):
            pending += item
    return found


def identifier(name: str) -> str:
    """A user's name with its primes spelled out."""
    return name.replace("'", "_p")


def macro_prefix(name: str) -> str:
    """`tri` gives TRI. Names that differ only in case get different prefixes."""
    return name.upper() if name == name.lower() else f"{name}_M"
