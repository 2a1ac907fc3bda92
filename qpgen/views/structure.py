"""What a result is made of: chambers, their quasi-polynomials and their vertices."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, NamedTuple

from qpgen.errors import InputError
from qpgen.frontend.sums.pieces import as_written
from qpgen.lazy import lazy
from qpgen.polyhedra.regions import feasible
from qpgen.polyhedra.vertices import closure
from qpgen.quasipoly.affine import Fract
from qpgen.quasipoly.cancelling import canonical
from qpgen.quasipoly.conditions import Condition, Conditions
from qpgen.quasipoly.formula import Cell
from qpgen.quasipoly.numbers import SympyExpr, public
from qpgen.quasipoly.periodic import all_waves, check_entries, period, refuse_derived, values_of
from qpgen.quasipoly.polynomial import Polynomial, degree_of, growth
from qpgen.quasipoly.printing import Factored, Latex, Readable, Text
from qpgen.quasipoly.samples import free_atoms
from qpgen.quasipoly.sympy_expressions import sympy_conditions, sympy_polynomial
from qpgen.records.function import Function, exact_point
from qpgen.views.forms import Form, best_form, in_form, printer_for

_MOST_CONSTITUENT_ENTRIES = 1_000_000  # longer periods against seconds and memory; by judgement


def check_degree(degree: object) -> None:
    if not hasattr(degree, "__index__"):
        raise InputError(f"a degree must be an integer, not {degree!r}")


@dataclass(frozen=True, repr=False, eq=False)
class QuasiPolynomial:
    """A polynomial in the parameters whose coefficients are step-polynomials.

    The degrees are those of this expression; another expression of the same function can have a lower step degree.
    The zero polynomial has degree -1.
    """

    _polynomial: Polynomial
    _function: Function
    _conditions: Conditions = ()
    """Those of its chamber, whose congruences shorten the tables of the periodic form."""

    def __call__(self, /, *args: Any, **named: Any) -> Any:
        """The expression's value, inside or outside its chamber."""
        return public(self._polynomial.evaluate(exact_point(self._function.params, args, named, self._function.real)))

    def part(self, degree: int) -> QuasiPolynomial:
        """The terms of this polynomial degree."""
        check_degree(degree)
        return replace(self, _polynomial=self._fracts.select(lambda monomial: degree_of(monomial, growth) == degree))

    @property
    def polynomial_degree(self) -> int:
        return self._fracts.degree(growth)

    @property
    def step_degree(self) -> int:
        """The most fractional parts in one term."""
        return self._fracts.degree(lambda atom: isinstance(atom, Fract))

    @property
    def local_degree(self) -> int:
        """The most parameters and fractional parts in one term."""
        return self._fracts.degree(lambda atom: isinstance(atom, Fract) or growth(atom))

    @lazy
    def period(self) -> int | None:
        """A whole q such that adding q to a parameter changes no coefficient. None if a step is irrational."""
        return period(self._fracts, not self._function.real)

    def constituents(self) -> tuple[tuple[int | Fraction, ...], ...]:
        """Item r has the coefficients, constant first, of the polynomial for the parameter's residue r."""
        params, atoms = self._function.params, self._fracts.atoms()
        if len(params) != 1:
            raise InputError(f"constituents need one parameter, not ({', '.join(params)}); fix the others with subs")
        refuse_derived(atoms, "a list of constituents")
        if self._function.real and atoms != free_atoms(atoms):
            raise InputError("a list of constituents needs an integer parameter; derive without real=True")
        waves = all_waves(self._fracts, params[0])
        size = max(waves.degree, 0) + 1
        check_entries(waves.period * size, waves.period, _MOST_CONSTITUENT_ENTRIES)
        return tuple(zip(*(map(public, values_of(waves, j, waves.period)) for j in range(size)), strict=True))

    def to_text(self, form: Form | None = None) -> str:
        return printer_for(form, self._function.params).product(self._in(form))

    def to_latex(self, form: Form | None = None) -> str:
        return Latex(self._function.params).product(self._in(form))

    def to_sympy(self, form: Form | None = "floor") -> SympyExpr:
        chosen = form or ("fract" if self._function.real or self._function.approximation else "floor")
        ((polynomial, _),) = self._in(chosen).powers
        return sympy_polynomial(polynomial)

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_latex_(self) -> str:
        return rf"$\displaystyle {self.to_latex()}$"

    @lazy
    def _fracts(self) -> Polynomial:
        return canonical(self._polynomial, (), not self._function.real).gathered()

    @lazy
    def _best(self) -> Factored:
        return best_form(Cell(self._conditions, self._polynomial), self._function)

    def _in(self, form: Form | None) -> Factored:
        if form is None:
            return self._best
        return Factored.of(in_form(form, Cell(self._conditions, self._polynomial), self._function))


class WrittenVertex(NamedTuple):
    bases: tuple[tuple[int, ...], ...]
    coordinates: tuple[Polynomial, ...]
    conditions: Conditions


def written_vertices(function: Function) -> list[WrittenVertex]:
    """The parametric vertices of the polytope that a function was derived from."""
    if function.origin.domain is None:
        raise InputError("only a result derived directly from a polytope has bases and vertices")
    block, conditions = as_written(function.origin.domain, "a list of bases and vertices")
    if function.origin.call == "count" and not function.real:  # for integers, i < n is the facet i <= n - 1
        conditions = tuple(Condition(c.form - 1) if c.relation == ">" else c for c in conditions)
    polytope, numbers = closure(conditions + function.assumed, block.variables)
    return [
        WrittenVertex(
            tuple(dict.fromkeys(tuple(numbers[row] for row in basis) for basis in vertex.bases)),
            tuple(map(Polynomial.of, vertex.coordinates)),
            polytope.support + vertex.conditions,
        )
        for vertex in polytope.vertices
    ]


class Chamber:
    """A convex set of parameters on which one quasi-polynomial gives the value."""

    def __init__(self, cell: Cell, function: Function, vertices: Callable[[], list[WrittenVertex]]) -> None:
        self._conditions, self._function, self._all_vertices = cell.conditions, function, vertices
        self._quasi_polynomial = QuasiPolynomial(cell.polynomial, function, cell.conditions)

    @property
    def quasi_polynomial(self) -> QuasiPolynomial:
        return self._quasi_polynomial

    @property
    def constraints(self) -> tuple[str, ...]:
        """The chamber's inequalities, equalities and congruences, in isl notation."""
        return tuple(map(Text(self._function.params).condition, self._conditions))

    @property
    def inequalities(self) -> tuple[SympyExpr, ...]:
        """The same constraints as SymPy relations."""
        return tuple(sympy_conditions([condition]) for condition in self._conditions)

    def contains(self, /, *args: Any, **named: Any) -> bool:
        point = exact_point(self._function.params, args, named, self._function.real)
        return all(condition.holds(point) for condition in self._conditions + self._function.assumed)

    @property
    def bases(self) -> tuple[tuple[int, ...], ...]:
        """The sets of constraints that meet in a vertex. Constraints are numbered from 0, as written."""
        return tuple(basis for basis, _ in self._bases)

    @property
    def vertices(self) -> tuple[tuple[SympyExpr, ...], ...]:
        """For each basis, the coordinates of its vertex as functions of the parameters."""
        return tuple(tuple(map(sympy_polynomial, coordinates)) for _, coordinates in self._bases)

    @lazy
    def _bases(self) -> list[tuple[tuple[int, ...], tuple[Polynomial, ...]]]:
        """Those active in the chamber's interior; a chamber without one takes those active on it."""
        interior = tuple(Condition(c.form, "=" if c.relation == "=" else ">") for c in self._conditions)
        everything = self._all_vertices()
        active = [v for v in everything if feasible(interior + v.conditions)]
        active = active or [v for v in everything if feasible(self._conditions + v.conditions)]
        return sorted(((basis, v.coordinates) for v in active for basis in v.bases), key=lambda pair: pair[0])

    def __repr__(self) -> str:
        return f"{self.quasi_polynomial}  if {Readable(self._function.params).conditions(self._conditions)}"


def polynomial_of(quasi_polynomial: QuasiPolynomial) -> Polynomial:
    return quasi_polynomial._polynomial


def conditions_of_chamber(chamber: Chamber) -> Conditions:
    return chamber._conditions
