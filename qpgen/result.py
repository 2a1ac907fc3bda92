"""`PiecewiseQuasiPolynomial`: what every deriving call returns."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from itertools import pairwise
from math import lcm
from typing import Any

from flint import fmpq

from qpgen import compiler
from qpgen.adaptive import AdaptiveKernel
from qpgen.codegen.options import Options
from qpgen.control import inherited
from qpgen.errors import InputError, LimitError
from qpgen.frontend.chambers.equality import equal
from qpgen.frontend.chambers.merging import canonical_chambers, quick_chambers
from qpgen.frontend.extremes.functions import BOUNDS, pointwise
from qpgen.ir.pipeline import Ranges, dump
from qpgen.kernel import Kernel
from qpgen.lazy import lazy
from qpgen.quasipoly.affine import Point
from qpgen.quasipoly.formula import Cell, guarded, total
from qpgen.quasipoly.numbers import Real, SympyExpr, from_sympy
from qpgen.quasipoly.periodic import period_of_conditions
from qpgen.quasipoly.sympy_expressions import sympy_conditions
from qpgen.readers.arrays import has_arrays
from qpgen.readers.expressions import read_number
from qpgen.readers.files import about, read_text
from qpgen.records.algebra import combined, constant, substitute
from qpgen.records.atomic import write_atomically
from qpgen.records.function import Function, computed
from qpgen.records.storage import decode, encode
from qpgen.records.support import support_of
from qpgen.views.asymptotics import ratio_in_the_limit
from qpgen.views.cases import Listing, as_latex, as_text
from qpgen.views.forms import Form
from qpgen.views.isl_text import isl_text
from qpgen.views.listing import abridged_text, best_listing, latex_if_short, listing_in, whole
from qpgen.views.series import Series, series
from qpgen.views.structure import Chamber, WrittenVertex, check_degree, polynomial_of, written_vertices


@dataclass(frozen=True, repr=False, eq=False)
class PiecewiseQuasiPolynomial:
    """An exact function of the parameters: one quasi-polynomial on each chamber, and 0 outside them all.

    It is immutable and picklable. Calling it needs no chambers; they are listed when first asked for.
    """

    _function: Function

    @property
    def params(self) -> tuple[str, ...]:
        """The parameters in their declared order, then a map's domain coordinates."""
        return self._function.params

    @property
    def real(self) -> bool:
        """Whether the parameters may be any real numbers."""
        return self._function.real

    @property
    def approximation(self) -> str | None:
        """Which approximation this is, or None for a true value."""
        return self._function.approximation

    def __call__(self, /, *args: Any, **named: Any) -> Any:
        """The exact value: an int, else a Fraction, else a SymPy number. For arrays, what a kernel gives."""
        if has_arrays(args, named, self.params):
            return self._on_arrays(*args, **named)
        return self._function(*args, **named)

    @lazy
    def _on_arrays(self) -> AdaptiveKernel:
        return AdaptiveKernel(self._function)

    # Structure

    @lazy
    def chambers(self) -> tuple[Chamber, ...]:
        """Disjoint chambers that cover all the points where the value is not 0."""
        return tuple(Chamber(cell, self._function, partial(getattr, self, "_vertices")) for cell in self._cells)

    def part(self, degree: int) -> PiecewiseQuasiPolynomial:
        """The terms of this polynomial degree, in every chamber."""
        check_degree(degree)
        parts = (polynomial_of(chamber.quasi_polynomial.part(degree)) for chamber in self.chambers)
        formula = total(guarded(cell.conditions, part) for cell, part in zip(self._cells, parts, strict=True))
        origin = computed(f"degree {degree} part of ({self._function.origin})", support_of(self._function))
        label = "computed from an approximation" if self.approximation in BOUNDS.values() else self.approximation
        part = replace(self._function, formula=formula, origin=origin, denominator=None, approximation=label)
        return PiecewiseQuasiPolynomial(part)

    @property
    def polynomial_degree(self) -> int:
        return max((chamber.quasi_polynomial.polynomial_degree for chamber in self.chambers), default=-1)

    @property
    def step_degree(self) -> int:
        return max((chamber.quasi_polynomial.step_degree for chamber in self.chambers), default=-1)

    @property
    def local_degree(self) -> int:
        return max((chamber.quasi_polynomial.local_degree for chamber in self.chambers), default=-1)

    @property
    def period(self) -> int | None:
        """A common period of the chambers' coefficients and congruences, or None if a step is irrational."""
        periods = [chamber.quasi_polynomial.period for chamber in self.chambers]
        periods += [period_of_conditions(cell.conditions) for cell in self._cells]
        return None if None in periods else lcm(*filter(None, periods))

    def series(self) -> Series:
        """The sum of f(t)·z^t over t >= 0, as a fraction in lowest terms over factors 1 - z^e."""
        return series(self._function)

    def equals(self, other: object) -> bool:
        """Whether the two have the same value wherever both are defined. `==` only says whether they are one object."""
        return equal(self._function, _operand(other))

    @lazy
    def _cells(self) -> list[Cell]:
        return canonical_chambers(self._function)

    @lazy
    def _listing(self) -> Listing | None:
        return best_listing(self._function)

    def _listing_in(self, form: Form | None) -> Listing:
        return whole(self._function, self._listing) if form is None else listing_in(form, self._function, self._cells)

    @lazy
    def _vertices(self) -> list[WrittenVertex]:
        with inherited(self._function.limits):
            return written_vertices(self._function)

    # Algebra

    def subs(self, values: Mapping[Any, Any] | None = None, /, **named: Any) -> PiecewiseQuasiPolynomial:
        """Replace parameters by numbers or affine expressions, all at once: `f.subs(n=8, m="2*k + 1")`."""
        try:
            given = {str(name): value for name, value in dict(values or {}).items()}
        except (TypeError, ValueError):
            raise InputError("subs takes keywords, a mapping or pairs, as in f.subs(n=8)") from None
        return PiecewiseQuasiPolynomial(substitute(self._function, given | named))

    def __add__(self, other: object) -> PiecewiseQuasiPolynomial:
        return PiecewiseQuasiPolynomial(combined("+", self._function, _operand(other)))

    def __radd__(self, other: object) -> PiecewiseQuasiPolynomial:
        return PiecewiseQuasiPolynomial(combined("+", _operand(other), self._function))

    def __mul__(self, other: object) -> PiecewiseQuasiPolynomial:
        return PiecewiseQuasiPolynomial(combined("*", self._function, _operand(other)))

    def __rmul__(self, other: object) -> PiecewiseQuasiPolynomial:
        return PiecewiseQuasiPolynomial(combined("*", _operand(other), self._function))

    def __truediv__(self, other: object) -> PiecewiseQuasiPolynomial:
        divisor = _operand(other)
        if divisor.params:
            raise InputError("a result can be divided only by a number; qpgen.limit_ratio gives the limit of a ratio")
        if not (value := divisor.formula.evaluate(Point())):
            raise InputError("a result cannot be divided by zero")
        inverse = from_sympy(1 / value.expr) if isinstance(value, Real) else 1 / fmpq(value)
        factor = replace(constant(inverse), approximation=divisor.approximation)
        return PiecewiseQuasiPolynomial(combined("*", self._function, factor))

    def __rtruediv__(self, other: object) -> PiecewiseQuasiPolynomial:
        return PiecewiseQuasiPolynomial(_operand(other)) / self

    def __neg__(self) -> PiecewiseQuasiPolynomial:
        return -1 * self

    def __sub__(self, other: object) -> PiecewiseQuasiPolynomial:
        return self + -PiecewiseQuasiPolynomial(_operand(other))

    def __rsub__(self, other: object) -> PiecewiseQuasiPolynomial:
        return other + -self

    def max(self, other: object) -> PiecewiseQuasiPolynomial:
        """The greater of this and another result or a number, point by point."""
        return PiecewiseQuasiPolynomial(pointwise(self._function, _operand(other), 1))

    def min(self, other: object) -> PiecewiseQuasiPolynomial:
        """The lesser of this and another result or a number, point by point."""
        return PiecewiseQuasiPolynomial(pointwise(self._function, _operand(other), -1))

    __array_ufunc__ = None  # so that a NumPy scalar on the left defers to the methods above

    # Output

    def to_text(self, form: Form | None = None) -> str:
        """What reads best; or with the `form` "floor", "fract" or "periodic", one line for each chamber."""
        return as_text(self._listing_in(form), form)

    def to_latex(self, form: Form | None = None) -> str:
        return as_latex(self._listing_in(form), form)

    def to_sympy(self, form: Form | None = "floor") -> SympyExpr:
        """A `Piecewise` in plain `Symbol`s named after the parameters."""
        import sympy

        pairs = zip(self.chambers, self._cells, strict=True)
        cases = [(c.quasi_polynomial.to_sympy(form), sympy_conditions(cell.conditions)) for c, cell in pairs]
        # SymPy would join neighbours of equal value, into a condition that can be exponentially long.
        return sympy.Piecewise(*cases, (0, True), evaluate=all(a != b for (a, _), (b, _) in pairwise(cases)))

    def to_isl(self) -> str:
        """Text for `islpy.PwQPolynomial` and `qpgen.from_isl`. It is 0 where an assumption fails."""
        return isl_text(self._function)

    def to_json(self) -> str:
        """The saved form, which `save` writes."""
        return encode(self._function)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result for `qpgen.load`. The file is replaced whole or not at all."""
        write_atomically(path, self.to_json())

    def __str__(self) -> str:
        return abridged_text(self._function, self._listing)

    def __repr__(self) -> str:
        return self._briefly(self.__str__) or f"<PiecewiseQuasiPolynomial: {self._function.origin}>"

    def _repr_latex_(self) -> str | None:
        latex = self._briefly(lambda: latex_if_short(self._function, self._listing))
        return rf"$\displaystyle {latex}$" if latex else None

    def _briefly(self, render: Callable[[], str | None]) -> str | None:
        """A prompt or a debugger must not fail on a result whose own limits forbid its chambers."""
        try:
            return render()
        except LimitError:
            return None

    def __qpgen_record__(self) -> Function:
        return self._function

    def __reduce__(self) -> tuple[Any, ...]:
        return from_json, (self.to_json(),)

    # Kernels

    def emit(
        self,
        backend: str = "c",
        name: str = "count",
        *,
        ranges: Ranges | None = None,
        triple: str | None = None,
        functions: Sequence[str] | None = None,
    ) -> str:
        """Source text for "c", "numba", "llvm", "array", "triton" or "python". `ranges` maps names to (low, high)."""
        return compiler.emit({name: self._function}, Options(backend, ranges, triple, functions))

    def to_ir(self) -> str:
        """The expression graph of the fast function, before and after lowering, as text for people."""
        with inherited(self._function.limits):
            return dump(self._function, quick_chambers)

    def compile(self, backend: str = "llvm", *, ranges: Ranges | None = None, threads: int | None = None) -> Kernel:
        """A native kernel, built as calls need it. Large arrays use up to `threads` threads, by default all cores."""
        return Kernel(self._function, backend, ranges, threads)


def _operand(value: object) -> Function:
    if isinstance(value, PiecewiseQuasiPolynomial):
        return value._function
    if isinstance(value, str):
        raise InputError("results combine with results and numbers; read text with qpgen.from_isl first")
    return constant(read_number(value, "the other operand"))


def limit_ratio(f: object, g: object) -> int | Fraction:
    """The limit of f(t)/g(t) as the integer t grows. Where that depends on t's residue, the error gives each limit."""
    return ratio_in_the_limit(_operand(f), _operand(g))


def from_json(text: str) -> PiecewiseQuasiPolynomial:
    return PiecewiseQuasiPolynomial(decode(text))


def load(path: str | os.PathLike[str]) -> PiecewiseQuasiPolynomial:
    """Open a result that `save` wrote. The path "-" is standard input."""
    text = read_text(path)
    with about(path):
        return from_json(text)
