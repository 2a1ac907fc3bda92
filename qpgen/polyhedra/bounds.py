"""Bounds from isl: the exact range of a form, and Bernstein's bound on a polynomial.

For example, on the integers with 1 <= 2x <= 9, x ranges from 1 to 4. On 0 <= x <= n, put x = n·t. Then x·(n - x) is
0·(1 - t)² + n²/2·2t(1 - t) + 0·t², an average of 0, n²/2 and 0. So it is at most n²/2, though its maximum is n²/4.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial

import islpy
from flint import fmpz

from qpgen.polyhedra.isl import ask, context
from qpgen.polyhedra.isl_notation import Isl, form_text
from qpgen.quasipoly.affine import Affine, Floor, is_opaque, nested_atoms
from qpgen.quasipoly.conditions import Conditions
from qpgen.quasipoly.polynomial import Polynomial


def _constraints(conditions: Conditions, names: Mapping[str, str]) -> str:
    return " and ".join(f"{form_text(form, names)} {relation} 0" for form, relation in conditions) or "true"


def extents(forms: Sequence[Affine], conditions: Conditions) -> list[tuple[int | None, int | None]]:
    """The least and the greatest value of each form's numerator on integer points, of which there must be some.

    None stands for no limit. An opaque atom is free, so with one the range may be too wide.
    """
    atoms = nested_atoms(atom for form in (*forms, *(c.form for c in conditions)) for atom in form.terms)
    names = {x: f"x{i}" for i, x in enumerate(atoms) if is_opaque(x) or not isinstance(x, Floor)}
    point = f"[{', '.join(names.values())}]"
    objectives = [f"{{ {point} -> [({form_text(form, names)})] }}" for form in forms]
    return list(ask(partial(_extents, f"{{ {point} : {_constraints(conditions, names)} }}", objectives)))


def _extents(text: str, objectives: list[str]) -> list[tuple[int | None, int | None]]:
    def whole(value: Isl) -> int | None:
        return int(fmpz(str(value))) if value.is_int() else None

    points = islpy.Set.read_from_str(context(), text)
    forms = (islpy.Aff.read_from_str(context(), objective) for objective in objectives)
    return [(whole(points.min_val(form)), whole(points.max_val(form))) for form in forms]


def bernstein(
    polynomial: Polynomial, conditions: Conditions, params: Sequence[str], variables: Sequence[str]
) -> list[tuple[str, str]] | None:
    """Sets and polynomials on them, as isl text in p0, p1, ..., whose greatest is at least the polynomial's maximum.

    Every atom is among `params` or `variables`, floors too: isl's own handling of those can crash.
    None means that isl finds no finite bound.
    """
    outer, inner = {x: f"p{i}" for i, x in enumerate(params)}, {x: f"x{i}" for i, x in enumerate(variables)}
    names = outer | inner
    terms = (
        str(c) + "".join(f" * {names[atom]}^{exponent}" for atom, exponent in monomial)
        for monomial, c in polynomial.terms.items()
    )
    value, where = " + ".join(f"({term})" for term in terms) or "0", _constraints(conditions, names)
    text = f"[{', '.join(outer.values())}] -> {{ [{', '.join(inner.values())}] -> ({value}) : {where} }}"
    pieces: list[tuple[str, str]] = ask(partial(_bernstein, text))
    return None if any("infty" in bound or "NaN" in bound for _, bound in pieces) else pieces


def _bernstein(text: str) -> list[tuple[str, str]]:
    fold, _ = islpy.PwQPolynomial.read_from_str(context(), text).bound(islpy.fold.max)
    # The callbacks only collect, since islpy prints any error that is raised inside one.
    parts, pieces = list[tuple[Isl, Isl]](), list[tuple[str, str]]()
    fold.foreach_piece(lambda where, values: parts.append((where, values)))
    for where, values in parts:
        values.foreach_qpolynomial((operands := list[Isl]()).append)
        pieces += ((str(where), str(operand)) for operand in operands)
    return pieces
