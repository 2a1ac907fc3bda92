"""The floor sums as SymPy functions. They evaluate on integers, and work with `rewrite(Sum)` and `lambdify`."""

from __future__ import annotations

from typing import Any

import sympy

from qpgen.quasipoly.floor_sums import FloorMoment, FloorSquareSum, FloorSum


class _Function(sympy.Function):  # type: ignore[misc]
    nargs, is_integer, powers = 4, True, (0, 1)

    @classmethod
    def eval(cls, *operands: Any) -> Any:
        return sympy.Integer(cls._imp_(*map(int, operands))) if all(x.is_Integer for x in operands) else None

    def _eval_rewrite_as_Sum(self, n: Any, a: Any, b: Any, m: Any, **_: Any) -> Any:
        i = sympy.Dummy("i", integer=True)
        return sympy.Sum(i ** self.powers[0] * sympy.floor((a * i + b) / m) ** self.powers[1], (i, 0, n - 1))


class floor_sum(_Function):
    _imp_ = staticmethod(FloorSum.at)


class floor_moment(_Function):
    _imp_, powers = staticmethod(FloorMoment.at), (1, 1)


class floor_square_sum(_Function):
    _imp_, powers = staticmethod(FloorSquareSum.at), (0, 2)
