"""Functions made from others: constants, sums, products and substitutions."""

from __future__ import annotations

from dataclasses import replace
from math import lcm
from typing import Any

from qpgen.control import current
from qpgen.errors import InputError
from qpgen.polyhedra.regions import Space
from qpgen.quasipoly.affine import Affine, Compound, Irrational, Substitution, nested_atoms, without_unit_floor
from qpgen.quasipoly.conditions import Condition, Conditions, conjunction, substituted
from qpgen.quasipoly.derived import Extreme, Quotient, linear, multiplied_out
from qpgen.quasipoly.floor_sums import EuclidSum
from qpgen.quasipoly.formula import Formula, Guarded, Product, Sum, atoms_in, guarded, product, total
from qpgen.quasipoly.numbers import Number
from qpgen.quasipoly.polynomial import UNIT, Polynomial
from qpgen.quasipoly.printing import Text
from qpgen.readers.expressions import read_value
from qpgen.records.function import Function, computed
from qpgen.records.support import joint_support, substituted_support, support_of


def constant(value: Number) -> Function:
    form = Affine.number(value)
    denominator = None if form.terms else form.denominator
    return Function((), Polynomial.of(form), computed(Text().form(form)), bool(form.terms), denominator=denominator)


def combined(operator: str, left: Function, right: Function) -> Function:
    """The sum or the product, with parameters matched by name. It takes real ones only if both sides do."""
    real = (left.real or right.real) and all(side.real or not side.params for side in (left, right))
    if not real and (left.has_irrationals() or right.has_irrationals()):
        raise InputError("irrational constants need real parameters; derive both sides with real=True")
    assumed = conjunction(left.assumed + right.assumed)
    assert assumed is not None
    formula = (total if operator == "+" else product)([left.formula, right.formula])
    denominator = None
    if left.denominator and right.denominator:
        both = left.denominator, right.denominator
        denominator = lcm(*both) if operator == "+" else both[0] * both[1]
    return Function(
        tuple(dict.fromkeys(left.params + right.params)),
        formula if real or not (left.real or right.real) else formula.substitute(Substitution({}, True)),
        computed(f"({left.origin}) {operator} ({right.origin})", joint_support(operator, [left, right])),
        real,
        tuple(dict.fromkeys(left.coordinates + right.coordinates)),
        assumed,
        denominator,
        "computed from an approximation" if left.approximation or right.approximation else None,
        left.limits or right.limits,
    )


def substitute(function: Function, values: dict[str, Any]) -> Function:
    """Replace parameters, all at once, by numbers or expressions. New names become parameters.

    The outcome assumes that each divisor in those expressions is positive.
    """
    images: dict[str, Affine] = {}
    params = [name for name in function.params if name not in values]
    for name, value in values.items():
        if name not in function.params:
            raise InputError(f"there is no parameter '{name}'; the parameters are ({', '.join(function.params)})")
        images[name], names = _image(name, value, function)
        params += names
    substitution = Substitution(images, not function.real)
    if (assumed := substituted(function.assumed, substitution)) is None:
        raise InputError(f"these values break the assumption {Text(function.params).conditions(function.assumed)}")
    atoms = nested_atoms(atom for image in images.values() for atom in image.terms)
    divisors = (linear(atom.operands[1]) for atom in atoms if isinstance(atom, Quotient))
    assumed = tuple(dict.fromkeys((*assumed, *(Condition.of(divisor - 1) for divisor in divisors))))
    kept, formula = tuple(dict.fromkeys(params)), function.formula.substitute(substitution)
    if _has_sizes(function.formula) and not _has_sizes(formula):
        formula = _without_extremes(formula, assumed)
    description = ", ".join(f"{name} = {Text(kept).form(image)}" for name, image in images.items())
    return replace(
        function,
        params=kept,
        formula=formula,
        origin=computed(
            f"({function.origin}) at {description}", substituted_support(support_of(function), substitution)
        ),
        coordinates=tuple(name for name in function.coordinates if name in kept),
        assumed=assumed,
    )


def _has_sizes(formula: Formula) -> bool:
    atoms = nested_atoms(atom for atom in atoms_in(formula) if type(atom) is not str)
    return any(isinstance(atom, Quotient | EuclidSum) for atom in atoms)


def _without_extremes(formula: Formula, known: Conditions) -> Formula:
    """The formula by cases of its maxima and minima and multiplied out: a plain piecewise quasi-polynomial.

    Sums over symbolic slopes clamp their ranges with those. Once the sizes are numbers, the result should compare,
    convert and print like one derived with those numbers.
    """
    current().checkpoint()
    if isinstance(formula, Sum | Product):
        return (total if isinstance(formula, Sum) else product)([_without_extremes(x, known) for x in formula.parts])
    guards = formula.conditions if isinstance(formula, Guarded) else ()
    atoms = atoms_in(Guarded(guards, UNIT) if guards else formula)
    if (atom := next((x for x in nested_atoms(atoms) if isinstance(x, Extreme)), None)) is None:
        if isinstance(formula, Guarded):
            return guarded(guards, _without_extremes(formula.body, known + guards))
        return multiplied_out(formula) if isinstance(formula, Polynomial) else formula
    parts = []
    for conditions, form in atom.winners(_unrounded):
        where = known + conditions
        if Space([x for c in where for x in c.form.terms], True).everything.meet(*where):
            parts.append(
                guarded(conditions, _without_extremes(formula.substitute(Substitution({atom: form}, True)), where))
            )
    return total(parts)


def _unrounded(form: Affine) -> Affine:
    """A form with this floor. Comparing those gives walls that are straight, and so fewer chambers."""
    top, divisor = without_unit_floor(form) or (form, 1)
    return top / divisor


def _image(name: str, value: Any, function: Function) -> tuple[Affine, list[str]]:
    """The form that replaces a parameter, and the names in it."""
    what = f"value for {name}"
    polynomial, names = read_value(value, function.params, what)
    form = Substitution({}, not function.real)(linear(polynomial))
    atoms = list(nested_atoms(form.terms))
    if not function.real and (form.denominator != 1 or any(isinstance(atom, Irrational) for atom in atoms)):
        advice = "use floor(...)" if names else "derive with real=True (--real) for real parameters"
        raise InputError(f"the {what} must be an integer, but {value} {'may not be' if names else 'is not'}; {advice}")
    if function.real and any(isinstance(atom, Quotient) for atom in atoms):
        raise InputError(f"the {what} divides by a parameter, which a result with real=True cannot do")
    if any(isinstance(atom, Compound) for atom in atoms) and function.has_irrationals():
        raise InputError(f"the {what} must be affine, with no floor, since this function has irrational constants")
    return form, names
