"""Writes a function as an isl piecewise quasi-polynomial."""

from __future__ import annotations

from qpgen.errors import InputError
from qpgen.quasipoly.formula import Cell
from qpgen.quasipoly.printing import Text
from qpgen.records.function import Function

# isl reads these as keywords, in any case.
_RESERVED = frozenset(
    "exists and or implies not infty infinity nan min max rat true false ceild floord mod ceil floor".split()
)


def isl_text(function: Function, cells: list[Cell]) -> str:
    if function.real:
        raise InputError("isl has integer parameters only; derive without real=True, or use to_text or to_sympy")
    if reserved := [name for name in function.params if name.lower() in _RESERVED]:
        raise InputError(f"isl reserves the name '{reserved[0]}'; rename it first, with subs({reserved[0]}='other')")
    printer = Text(function.params)
    params = [name for name in function.params if name not in function.coordinates]
    source = f"[{', '.join(function.coordinates)}] -> " if function.coordinates else ""
    pieces = []
    for conditions, polynomial in cells:
        guard = conditions + function.assumed
        pieces.append(f"{source}({printer.polynomial(polynomial)})" + f" : {printer.conditions(guard)}" * bool(guard))
    text = f"[{', '.join(params)}] -> " * bool(params) + f"{{ {'; '.join(pieces) or source + '0'} }}"
    return f"# approximation: {function.approximation}\n{text}" if function.approximation else text
