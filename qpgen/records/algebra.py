"""Functions made from others: constants, sums, products and substitutions."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise
from math import lcm
from typing import Any

from qpgen.errors import InputError
from qpgen.quasipoly.affine import Affine, Floor, Irrational, Substitution, nested_atoms
from qpgen.quasipoly.conditions import conjunction, substituted
from qpgen.quasipoly.formula import product, total
from qpgen.quasipoly.numbers import Number
from qpgen.quasipoly.polynomial import Polynomial
from qpgen.quasipoly.printing import Text
from qpgen.readers.expressions import read_polynomial
from qpgen.readers.tokens import Tokens, is_name
from qpgen.records.function import Function, computed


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
        computed(f"({left.origin}) {operator} ({right.origin})"),
        real,
        tuple(dict.fromkeys(left.coordinates + right.coordinates)),
        assumed,
        denominator,
        "computed from an approximation" if left.approximation or right.approximation else None,
        left.limits or right.limits,
    )


def substitute(function: Function, values: dict[str, Any]) -> Function:
    """Replace parameters, all at once, by numbers or step-affine expressions. New names become parameters."""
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
    kept = tuple(dict.fromkeys(params))
    description = ", ".join(f"{name} = {Text(kept).form(image)}" for name, image in images.items())
    return replace(
        function,
        params=kept,
        formula=function.formula.substitute(substitution),
        origin=computed(f"({function.origin}) at {description}"),
        coordinates=tuple(name for name in function.coordinates if name in kept),
        assumed=assumed,
    )


def _image(name: str, value: Any, function: Function) -> tuple[Affine, list[str]]:
    """The form that replaces a parameter, and the names in it."""
    what = f"value for {name}"
    tokens = Tokens(str(value), what).items if isinstance(value, str) or hasattr(value, "free_symbols") else []
    called = {token for token, after in pairwise(tokens) if after == "("}
    constants = {"pi", "E"}.difference(function.params) if function.real and not isinstance(value, str) else {"pi"}
    names = [t for t in tokens if is_name(t) and t not in called and (t in function.params or t not in constants)]
    form = read_polynomial(value, {x: Affine.of(x) for x in names}, what).as_affine()
    if form is None:
        raise InputError(f"the {what} must be affine, but {value} is not")
    form = Substitution({}, not function.real)(form)
    atoms = list(nested_atoms(form.terms))
    if not function.real and (form.denominator != 1 or any(isinstance(atom, Irrational) for atom in atoms)):
        advice = "use floor(...)" if names else "derive with real=True (--real) for real parameters"
        raise InputError(f"the {what} must be an integer, but {value} {'may not be' if names else 'is not'}; {advice}")
    if any(isinstance(atom, Floor) for atom in atoms) and function.has_irrationals():
        raise InputError(f"the {what} cannot hold a floor, since this function has irrational constants")
    return form, names
