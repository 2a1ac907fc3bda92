"""Functions made from others: constants, sums, products and substitutions."""

from __future__ import annotations

from dataclasses import replace
from math import lcm
from typing import Any

from qpgen.errors import InputError
from qpgen.quasipoly.affine import Affine, Compound, Irrational, Substitution, nested_atoms
from qpgen.quasipoly.conditions import Condition, conjunction, substituted
from qpgen.quasipoly.derived import Quotient, linear
from qpgen.quasipoly.formula import product, total
from qpgen.quasipoly.numbers import Number
from qpgen.quasipoly.polynomial import Polynomial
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
    kept = tuple(dict.fromkeys(params))
    description = ", ".join(f"{name} = {Text(kept).form(image)}" for name, image in images.items())
    return replace(
        function,
        params=kept,
        formula=function.formula.substitute(substitution),
        origin=computed(
            f"({function.origin}) at {description}", substituted_support(support_of(function), substitution)
        ),
        coordinates=tuple(name for name in function.coordinates if name in kept),
        assumed=assumed,
    )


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
