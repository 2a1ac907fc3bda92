"""Forms and conditions as text for isl, and back from its objects. Both use neutral names: p0, p1, x0, x1, ..."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import islpy
from flint import fmpq

from qpgen.polyhedra.domain import And, Exists, Logic, Not, Or, conditions_of
from qpgen.quasipoly.affine import Affine, Compound, Floor, Substitution, floor, is_opaque, nested_atoms
from qpgen.quasipoly.conditions import Condition, Conditions
from qpgen.quasipoly.numbers import decimal

Isl: TypeAlias = Any


def form_text(form: Affine, names: Mapping[str, str]) -> str:
    """The numerator of a form. A floor that has no name of its own is spelled out."""
    text = decimal(form.constant)
    for atom, a in form.terms.items():
        if atom not in names and isinstance(atom, Floor):
            name = f"floor(({form_text(atom.argument, names)})/{decimal(atom.argument.denominator)})"
        else:
            name = names[atom]
        text += f" {'+' if a > 0 else '-'} {decimal(abs(a))}*{name}"
    return text


def _logic_text(logic: Logic, names: dict[str, str]) -> str:
    match logic:
        case And(parts):
            return " and ".join([_logic_text(part, names) for part in parts]) or "true"
        case Or(parts):
            return "(" + (" or ".join([_logic_text(part, names) for part in parts]) or "false") + ")"
        case Not(part):
            return f"(not ({_logic_text(part, names)}))"
        case Exists(bound, part):
            names = names | {atom: f"e{len(names) + i}" for i, atom in enumerate(bound)}
            return f"(exists {', '.join(names[atom] for atom in bound)} : {_logic_text(part, names)})"
    return f"{form_text(logic.form, names)} {logic.relation} 0"


def set_text(logic: Logic, params: Sequence[str], variables: Sequence[str]) -> str:
    outer = {atom: f"p{i}" for i, atom in enumerate(params)}
    inner = {atom: f"x{i}" for i, atom in enumerate(variables)}
    return f"[{', '.join(outer.values())}] -> {{ [{', '.join(inner.values())}] : {_logic_text(logic, outer | inner)} }}"


def with_opaque(logic: Logic, params: Sequence[str]) -> list[str]:
    """The parameters, and then the functions of them that isl is to take for further ones."""
    atoms = nested_atoms(atom for condition in conditions_of(logic) for atom in condition.form.terms)
    fixed = set(params)
    opaque = []
    for atom in atoms:
        if isinstance(atom, Compound) and atom not in fixed and fixed.issuperset(atom.inner):
            fixed.add(atom)
            opaque += [atom] * is_opaque(atom)
    return [*params, *opaque]


def from_neutral_names(params: Sequence[str], variables: Sequence[str]) -> Substitution:
    names = {f"p{i}": atom for i, atom in enumerate(params)} | {f"x{i}": x for i, x in enumerate(variables)}
    return Substitution({neutral: Affine.of(atom) for neutral, atom in names.items()}, False)


def read_form(aff: Isl) -> Affine:
    """An `isl_aff` as a form in the neutral names."""
    total = Affine.number(fmpq(str(aff.get_constant_val())))
    for kind, stem in ((islpy.dim_type.param, "p"), (islpy.dim_type.in_, "x"), (islpy.dim_type.div, "")):
        for i in range(aff.dim(kind)):
            if not (coefficient := aff.get_coefficient_val(kind, i)).is_zero():
                atom = Affine.of(f"{stem}{i}") if stem else floor(read_form(aff.get_div(i)), False)
                total += atom * fmpq(str(coefficient))
    return total


def read_conditions(basic_set: Isl) -> Conditions:
    """The constraints of a set whose quantified variables are all floors, without those that define the floors."""
    definitions = set[Condition]()
    for i in range(basic_set.dim(islpy.dim_type.div)):
        argument = read_form(basic_set.get_div(i))
        remainder = (argument - floor(argument, False)) * argument.denominator
        definitions |= {Condition.of(remainder), Condition.of(-remainder + (argument.denominator - 1))}
    found = (
        Condition.of(read_form(c.get_aff()), "=" if c.is_equality() else ">=") for c in basic_set.get_constraints()
    )
    return tuple(condition for condition in found if condition not in definitions)
