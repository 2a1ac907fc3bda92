"""The symbolic integers that a predicate is called on. They serve as Python's, as NumPy's and as PyTorch's.

Each operator, function and method leads to `_apply` under one name. Neither library is imported.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import groupby
from typing import Any, NoReturn

from qpgen.errors import InputError
from qpgen.polyhedra.domain import Logic
from qpgen.quasipoly.affine import ZERO
from qpgen.readers.nests import values
from qpgen.readers.nests.arithmetic import MOST_VALUES, Unsupported, by_steps, checked
from qpgen.readers.nests.functions import greatest, least
from qpgen.readers.nests.values import FALSE, TRUE, Value, both, branches, compare, either, negation, number
from qpgen.readers.predicates.tracing import Tracer

_ARITHMETIC = {"add": "+", "sub": "-", "mul": "*", "floordiv": "//", "mod": "%", "pow": "**", "lshift": "<<"}
_ARITHMETIC |= {"rshift": ">>", "and": "&", "or": "|", "xor": "^"}
_COMPARISONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
_LOGIC: dict[str, Callable[[Logic, Logic], Logic]] = {"and": both, "or": either}
_LOGIC["xor"] = lambda x, y: branches(x, negation(y), y)
_SYNONYMS = dict(
    pair.split("=")
    for pair in """subtract=sub multiply=mul floor_divide=floordiv remainder=mod power=pow left_shift=lshift
    right_shift=rshift bitwise_and=and bitwise_or=or bitwise_xor=xor bitwise_not=invert less=lt less_equal=le greater=gt
    greater_equal=ge equal=eq not_equal=ne negative=neg positive=pos absolute=abs clip=clamp long=pos""".split()
)
_CASTS = {"bool": "bool", "int": "int", "int32": "int", "int64": "int"}
_SPELLINGS = {"truediv": "/", "true_divide": "/", "divide": "/", "div": "/", "matmul": "@"}


class Symbol:
    """An integer; or a truth value, which is the integer 0 or 1 to all but `~`.

    A sum of truth values is Python's number to arithmetic, and NumPy's "or" to `~`, `&` and `|`.
    """

    ndim, shape, device, dtype = 0, (), None, None

    def __init__(self, tracer: Tracer, value: Value, logic: Logic | None = None) -> None:
        self._tracer, self._value, self._logic = tracer, value, logic

    def __repr__(self) -> str:
        return "<symbolic integer>"

    def __bool__(self) -> bool:
        return self._tracer.decide(truth_of(self._tracer, self))

    def __index__(self) -> int:
        """Where Python needs a plain number, each value of a small range is a way of its own."""
        if (span := self._tracer.arithmetic.span(self._value)) is None:
            self._refuse(
                f"needs a plain number (for an index, int() or a set) of what may have more than {MOST_VALUES} values"
            )
        while len(span) > 1:
            half = len(span) // 2
            span = span[:half] if self._tracer.decide(compare(self._value, "<", number(span[half]))) else span[half:]
        return span[0]

    def __hash__(self) -> int:
        return hash(self.__index__())

    def __float__(self) -> float:
        self._refuse("converts an integer to a float, as the functions of 'math' do")

    def __divmod__(self, other: object) -> tuple[Symbol, Symbol]:
        return self._apply("floordiv", [self, other]), self._apply("mod", [self, other])

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name == "where":  # a tensor's method has the condition second
            return lambda test, other: self._apply(name, [test, self, other])
        return lambda *arguments, **keywords: self._apply(name, [self, *arguments], keywords)

    def __array_ufunc__(self, function: Any, method: str, *arguments: object, **keywords: object) -> Symbol:
        return self._apply(function.__name__ + f".{method}" * (method != "__call__"), arguments, keywords)

    def __array_function__(self, function: Any, _: object, arguments: Sequence[object], keywords: Any) -> Symbol:
        if function.__name__ in ("min", "max"):
            self._refuse(f"uses NumPy's {function.__name__}, which reduces an array; {function.__name__}imum takes two")
        return self._apply(function.__name__, arguments, keywords)

    def __array__(self, *_: object, **__: object) -> NoReturn:
        self._refuse("puts a symbolic integer in an array")

    @classmethod
    def __torch_function__(cls, function: Any, _: object, arguments: Any = (), keywords: Any = None) -> Symbol:
        symbol: Symbol = next(_symbols_in([*arguments, *(keywords or {}).values()]))
        name = function.__name__.strip("_")
        if name not in _ARITHMETIC and name[0] in "ri" and name[1:] in _ARITHMETIC:  # as in __rsub__ and __iand__
            name, arguments = name[1:], arguments[:: -1 if name[0] == "r" else 1]
        elif function.__name__.endswith("_") and not function.__name__.startswith("_"):
            name = function.__name__  # it changes a tensor in place
        elif name == "where" and "Tensor" in function.__qualname__:
            arguments = [*arguments[1::-1], *arguments[2:]]
        return symbol._apply(name, arguments, keywords or {})

    def _refuse(self, message: str) -> NoReturn:
        self._tracer.fail(InputError(f"the predicate {message}"))

    def _integer(self, value: Value) -> Symbol:
        return Symbol(self._tracer, checked(value))

    def _condition(self, logic: Logic) -> Symbol:
        return Symbol(self._tracer, values.as_integer(logic), logic)

    def _apply(self, name: str, arguments: Sequence[object], keywords: Mapping[str, Any] = {}) -> Symbol:
        try:
            result = self._outcome(_SYNONYMS.get(name, name), list(arguments), dict(keywords))
        except Unsupported as error:
            self._refuse(f"uses '{_ARITHMETIC.get(_SYNONYMS.get(name, name), name)}' in a way that {error}")
        if result is None:
            given = f" with {', '.join(keywords)}=" if keywords else ""
            self._refuse(f"uses '{_SPELLINGS.get(name, name)}'{given}, which qpgen cannot follow on symbolic integers")
        return result

    def _outcome(self, name: str, arguments: list[Any], keywords: dict[str, Any]) -> Symbol | None:
        if name in ("new_ones", "new_zeros", "ones_like", "zeros_like"):
            is_truth = "bool" in str(keywords["dtype"]) if "dtype" in keywords else self._logic is not None
            return symbol_of(self._tracer, (bool if is_truth else int)("ones" in name))
        if name in ("to", "astype") and len(given := [*arguments[1:], *keywords.values()]) == 1:
            kind = str(getattr(given[0], "__name__", given[0])).removeprefix("torch.")
            return self._computed(_CASTS[kind], arguments[:1]) if kind in _CASTS else None
        if name == "getitem":
            return self._looked_up(*arguments)
        if name == "div" and (rounding := keywords.pop("rounding_mode", None)):
            name = "floordiv" if rounding == "floor" else "truncdiv"
        if name in ("clamp", "clamp_min", "clamp_max"):
            named = [keywords.pop(x, keywords.pop(f"a_{x}", None)) for x in ("min", "max")]
            given = [None] * (name == "clamp_max") + arguments[1:]
            low, high = (x if x is not None else y for x, y in zip([*given, None, None], named, strict=False))
            result = arguments[0] if low is None else self._apply("maximum", [arguments[0], low])
            return (
                None
                if keywords
                else self._apply("pos", [result])
                if high is None
                else self._apply("minimum", [result, high])
            )
        if name in ("min", "max") and len(arguments) == 2 and isinstance(arguments[1], int):
            return None  # that is an axis
        return (
            None
            if keywords or not self._is_known(name)
            else self._computed(name, [symbol_of(self._tracer, x) for x in arguments])
        )

    @staticmethod
    def _is_known(name: str) -> bool:
        others = "invert logical_not bool neg pos int abs where min max minimum maximum fmod truncdiv".split()
        return name.removeprefix("logical_") in _ARITHMETIC or name in _COMPARISONS or name in others

    def _computed(self, name: str, operands: list[Symbol]) -> Symbol | None:
        tracer, arithmetic, numbers = self._tracer, self._tracer.arithmetic, [x._value for x in operands]
        are_truths = all(x._logic is not None for x in operands)
        match operands:
            case [x] if name == "logical_not" or (name == "invert" and are_truths):
                tracer.is_like_python = False
                return self._condition(negation(truth_of(tracer, x)))
            case [x] if name == "abs" and are_truths:
                return x
            case [x] if name == "bool":
                return self._condition(truth_of(tracer, x))
            case [x] if name in ("invert", "neg"):
                return self._integer(values.minus(number(-(name == "invert")), x._value))
            case [x] if name in ("pos", "int", "abs"):
                return self._integer(
                    greatest(arithmetic, x._value, values.scaled(x._value, -1)) if name == "abs" else x._value
                )
            case [x, y] if name.startswith("logical_") or (name in _LOGIC and are_truths):
                return self._condition(_LOGIC[name.removeprefix("logical_")](truth_of(tracer, x), truth_of(tracer, y)))
            case [x, y] if name in _COMPARISONS:
                return self._condition(compare(x._value, _COMPARISONS[name], y._value))
            case [x, y] if name in ("add", "mul") and are_truths:
                logic = (either if name == "add" else both)(truth_of(tracer, x), truth_of(tracer, y))
                return Symbol(tracer, arithmetic.binary(x._value, _ARITHMETIC[name], y._value), logic)
            case [x, y] if name in _ARITHMETIC:
                return self._integer(arithmetic.binary(x._value, _ARITHMETIC[name], y._value))
            case [x, y] if name in ("fmod", "truncdiv"):
                return self._integer(
                    arithmetic.binary(x._value, "%" if name == "fmod" else "//", y._value, truncating=True)
                )
            case [x, y] if name in ("min", "max", "minimum", "maximum") and are_truths:
                return self._computed("and" if "min" in name else "or", operands)
            case [_, _] if name in ("min", "max", "minimum", "maximum"):
                return self._integer((least if "min" in name else greatest)(arithmetic, *numbers))
            case [test, x, y] if name == "where" and x._logic is not None and y._logic is not None:
                return self._condition(branches(truth_of(tracer, test), x._logic, y._logic))
            case [test, x, y] if name == "where":
                return self._integer(values.conditional(truth_of(tracer, test), x._value, y._value))
        return None

    def _looked_up(self, table: Any, index: Any) -> Symbol:
        """An entry of a constant tensor. Each run of equal entries is one case, as a document is in a document mask."""
        *leading, last = index if isinstance(index, tuple) else [index]
        table = table[tuple(map(operator.index, leading))]
        if table.ndim != 1:
            self._refuse("takes a row of a tensor; give all indices at once, as in table[b, q]")
        position, entries = symbol_of(self._tracer, last)._value, table.tolist()
        if self._tracer.arithmetic.is_possible(
            either(compare(position, "<", ZERO), compare(position, ">=", number(len(entries))))
        ):
            self._refuse(
                f"indexes a tensor with what is not known to lie in range({len(entries)}); bound it by numbers"
            )
        starts = [next(run) for _, run in groupby(range(len(entries)), entries.__getitem__)]
        if len(starts) > 2 * MOST_VALUES:
            self._refuse(f"indexes a tensor that has more than {2 * MOST_VALUES} runs of equal entries")
        steps = [(i, symbol_of(self._tracer, entries[i])._value) for i in starts]
        value = values.mapped(position, lambda form: by_steps(form, steps))  # `offsets[documents[q]]` adds no cases
        return self._condition(values.is_nonzero(value)) if isinstance(entries[0], bool) else self._integer(value)


def _operator(name: str, is_reflected: bool) -> Callable[..., Symbol]:
    return lambda *operands: operands[0]._apply(name, operands[::-1] if is_reflected else operands)


for _name in [*_ARITHMETIC, "truediv", "matmul"]:
    setattr(Symbol, f"__r{_name}__", _operator(_name, True))
for _name in [*_ARITHMETIC, *_COMPARISONS, "truediv", "matmul", "neg", "pos", "abs", "invert"]:
    setattr(Symbol, f"__{_name}__", _operator(_name, False))


def _symbols_in(things: Iterable[object]) -> Any:
    for thing in things:
        yield from (
            [thing] if isinstance(thing, Symbol) else _symbols_in(thing) if isinstance(thing, list | tuple) else ()
        )


def symbol_of(tracer: Tracer, thing: Any) -> Symbol:
    """A number, or an array or a tensor of one number, is a constant."""
    if isinstance(thing, Symbol):
        return thing
    if (shape := getattr(thing, "shape", None)) is not None and all(size == 1 for size in shape):
        thing = thing.item()
    if not isinstance(thing, int):
        what = f"an array of shape {tuple(shape)}" if shape and not isinstance(thing, float) else repr(thing)[:40]
        tracer.fail(InputError(f"the predicate uses {what} where qpgen needs an integer or a truth value"))
    return Symbol(tracer, number(int(thing)), (TRUE if thing else FALSE) if isinstance(thing, bool) else None)


def truth_of(tracer: Tracer, thing: object) -> Logic:
    symbol = symbol_of(tracer, thing)
    return values.is_nonzero(symbol._value) if symbol._logic is None else symbol._logic
