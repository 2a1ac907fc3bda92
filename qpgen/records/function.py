"""The record behind a result: a formula, what it is a function of, and where it came from."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar

from qpgen.control import Limits
from qpgen.errors import InputError
from qpgen.polyhedra.domain import Domain, Logic
from qpgen.polyhedra.regions import Region, region_of
from qpgen.quasipoly.affine import Point, holds_irrationals
from qpgen.quasipoly.conditions import Conditions
from qpgen.quasipoly.formula import Formula, atoms_in
from qpgen.quasipoly.numbers import exact, public
from qpgen.quasipoly.printing import Text


@dataclass(frozen=True, slots=True, eq=False)
class Operand:
    """The support of one operand of a sum or a product, and the parameters of that operand."""

    names: frozenset[str]
    part: Support | None
    """None if an earlier release saved the operand without it."""


Support: TypeAlias = Logic | Operand
"""Logic, some of whose conjunctions and disjunctions are of operands. `support.py` has its algebra."""


class Origin(NamedTuple):
    """How a function was made, in words that the command line understands."""

    call: str
    """The command that derives it, or "" for a function computed from others."""
    text: str
    """The command's input, or else a description."""
    options: tuple[tuple[str, str], ...] = ()
    domain: Domain | None = None
    support: Support | None = None
    """Where a computed function is defined. With None, the formula's guards say so."""

    def __str__(self) -> str:
        options = "".join(f", {name} {value}".rstrip() for name, value in self.options)
        return f"{self.call} of {self.text}{options}" if self.call else self.text


def computed(description: str, support: Support | None = None) -> Origin:
    """The origin of a function computed from others. Long chains of arithmetic keep a short description."""
    return Origin("", description if len(description) <= 2000 else description[:1997] + "...", support=support)


@dataclass(frozen=True)
class Function:
    params: tuple[str, ...]
    formula: Formula
    origin: Origin
    real: bool = False
    coordinates: tuple[str, ...] = ()
    """The parameters that are a map's domain coordinates."""
    assumed: Conditions = ()
    denominator: int | None = None
    """A number that makes every value an integer, if one is known without expanding the formula."""
    approximation: str | None = None
    limits: Limits | None = None
    """Those that it was derived under, for work that is done later."""

    def point(self, args: tuple[Any, ...], named: dict[str, Any]) -> Point:
        """The exact point of a call's arguments."""
        point = exact_point(self.params, args, named, self.real)
        for condition in self.assumed:
            if not condition.holds(point):
                raise InputError(f"these parameters break the assumption {Text(self.params).condition(condition)}")
        return point

    def __call__(self, /, *args: Any, **named: Any) -> Any:
        return public(self.formula.evaluate(self.point(args, named)))

    def region(self) -> Region:
        """Where the assumption holds."""
        return region_of(self.formula, self.params, self.assumed, not self.real)

    def has_irrationals(self) -> bool:
        atoms = [*atoms_in(self.formula), *(atom for condition in self.assumed for atom in condition.form.terms)]
        return self.real and holds_irrationals(atoms)


def arguments(params: tuple[str, ...], args: tuple[Any, ...], named: dict[str, Any]) -> tuple[Any, ...]:
    """One value for each parameter, from positional and keyword arguments."""
    rest = params[len(args) :]
    if len(args) > len(params) or len(named) != len(rest) or not all(name in named for name in rest):
        given = ", ".join([f"{len(args)} by position", *named])
        raise InputError(f"expected one value for each of the parameters ({', '.join(params)}), but got {given}")
    return (*args, *[named[name] for name in rest])


def exact_point(params: tuple[str, ...], args: tuple[Any, ...], named: dict[str, Any], real: bool) -> Point:
    point = Point()
    for name, value in zip(params, arguments(params, args, named), strict=True):
        point[name] = number = value if type(value) is int else exact(value, name)
        if not real and type(number) is not int:
            raise InputError(f"{name} must be an integer, not {value}; derive with real=True for real parameters")
    return point


Record = TypeVar("Record", covariant=True)


class Public(Protocol[Record]):
    """A public class, which keeps its record out of users' sight."""

    def __qpgen_record__(self) -> Record: ...


def record_of(wrapper: Public[Record]) -> Record:
    return wrapper.__qpgen_record__()
