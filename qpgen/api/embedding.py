"""Counts and sums with barvinok's meaning, as rows of numbers from which a compiler builds its own isl object.

isl's parser can take minutes on a long result, and a compiler's names may be no identifiers. So rows name a variable by
its position: first the parameters, then the coordinates that are kept, then the floors. The count of
`[n] -> { [i] : 0 <= 2i <= n }` is

    floor 2 0 0 1     v1 = floor((0 + 1·v0)/2)
    ge 0 0 1          where 0 + 1·v0 >= 0,
    term 1 1 1 1      the value is 1/1·v1^1
    term 1 1          + 1/1
    end

docs/barvinok.md lists the rows. `templates/qpgen_isl.c` and `polyhedra/isl_methods.py` read them.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import chain

from qpgen.errors import InputError, UnboundedError
from qpgen.frontend.calls import DerivingCall, count_formula, refuse_irrationals
from qpgen.frontend.chambers.merging import disjoint_cells
from qpgen.frontend.chambers.vanishing import restricted
from qpgen.frontend.sizes.refusals import atoms_of, derived_atoms
from qpgen.frontend.sizes.summing import sized_sum
from qpgen.frontend.sums.pieces import convex_pieces
from qpgen.polyhedra import isl_methods
from qpgen.polyhedra.domain import And, Exists, Logic, Not, Or, blocks_of
from qpgen.polyhedra.isl import disjoint_pieces
from qpgen.polyhedra.isl_methods import Row
from qpgen.polyhedra.regions import region_of
from qpgen.quasipoly.affine import Affine, Floor, Substitution, nested_atoms
from qpgen.quasipoly.conditions import Conditions, substituted
from qpgen.quasipoly.formula import Cell, Formula, guarded, total
from qpgen.quasipoly.polynomial import NOTHING, UNIT, Polynomial
from qpgen.quasipoly.printing import Text
from qpgen.readers.notation import parse_domain, parse_piecewise
from qpgen.records.function import Function, computed

_RATIONAL = re.compile(r"(?<=[{;]) *rat: ")  # barvinok takes the integer points of a set that is marked so

_Summand = tuple[Logic, tuple[str, ...], Polynomial]
"""A set, its variables, and the weight on it."""


def patch_islpy() -> None:
    """Give islpy's classes the methods `card`, `sum` and `apply_pw_qpolynomial` that `islpy-barvinok` has."""
    isl_methods.install(count_rows, sum_rows)


def count_rows(text: str) -> list[Row]:
    """The count of a set or a map, which is `infty` where it has no end."""
    request = DerivingCall("count", parse_domain(_RATIONAL.sub("", text)), None, False, None)
    params = request.params
    try:
        return _rows(params, _cells(params, count_formula(request, params, ())))
    except UnboundedError:
        summands = [(block.logic, block.variables, UNIT) for block in blocks_of(request.domain)]
    return _partly_endless(params, summands, "infty")


def sum_rows(text: str, kept: int = 0) -> list[Row]:
    """The sum of a quasi-polynomial over all coordinates but the first `kept`. It is `nan` where it has no end."""
    if re.search(r"->[ (-]*(infty|NaN)\b", text):
        raise InputError("a function with the value infty or NaN has no sum")
    function, *others = parse_piecewise(_RATIONAL.sub("", text))
    if others or kept > len(function.coordinates):
        raise InputError(f"the function must have one domain tuple, with at least {kept} coordinates")
    params, variables = function.params + function.coordinates[:kept], function.coordinates[kept:]
    refuse_irrationals(atom for logic, value in function.pieces for atom in (*atoms_of(logic), *value.atoms()))
    normal = Substitution({}, True)
    summands = [(logic, variables, value.substitute(normal)) for logic, value in function.pieces]
    try:
        formula = total([sized_sum(logic, params, variables, weight, True) for logic, _, weight in summands if weight])
    except UnboundedError:
        return _partly_endless(params, summands, "nan")
    return _rows(params, _cells(params, formula))


def _cells(params: tuple[str, ...], formula: Formula) -> list[Cell]:
    return disjoint_cells(Function(params, formula, computed("")))


def _partly_endless(params: tuple[str, ...], summands: list[_Summand], word: str) -> list[Row]:
    """A convex piece has the same rays for all parameters. So if it has any, it is endless wherever it has a point."""
    finite, shadows = list[Formula](), list[Logic]()
    for logic, variables, weight in summands:
        _refuse_products([*atoms_of(logic), *weight.atoms()], params)
        for piece in convex_pieces(logic, params, variables, True):
            if not (region := region_of(guarded(piece, weight), (), piece, True)) or not restricted(weight, region):
                continue
            try:
                finite.append(sized_sum(And(piece), params, variables, weight, True))
            except UnboundedError:
                shadows.append(Exists(variables, And(piece)))
    endless, formula = Or(tuple(shadows)), total(finite)
    cells = [cell for rest in _pieces(Not(endless), params) for cell in _cells(params, guarded(rest, formula))]
    return _rows(params, cells + [Cell(piece, NOTHING) for piece in _pieces(endless, params)], word)


def _pieces(logic: Logic, params: tuple[str, ...]) -> Iterator[Conditions]:
    pieces = (substituted(piece, Substitution({}, True)) for piece in disjoint_pieces(logic, params, ()))
    return (piece for piece in pieces if piece is not None)


def _refuse_products(atoms: list[str], params: tuple[str, ...]) -> None:
    if found := derived_atoms(atoms):
        raise InputError(f"isl's quasi-polynomials have no way to write {Text(params).atom(found[0])}")


def _rows(params: tuple[str, ...], cells: list[Cell], word: str = "") -> list[Row]:
    """`word` is the value of the cells that have no polynomial."""
    atoms = [x for conditions, p in cells for x in chain(p.atoms(), *(c.form.terms for c in conditions))]
    _refuse_products(atoms, params)
    places, rows = {name: i for i, name in enumerate(params)}, list[Row]()

    def numbers(form: Affine) -> list[int]:
        return [form.constant, *(n for x, a in form.terms.items() for n in (places[x], a))]

    for atom in nested_atoms(atoms):
        if isinstance(atom, Floor):
            rows.append(("floor", [atom.argument.denominator, *numbers(atom.argument)]))
            places[atom] = len(places)
    for conditions, polynomial in cells:
        rows += (("eq" if op == "=" else "ge", numbers(form - (op == ">"))) for form, op in conditions)
        for monomial, c in polynomial.terms.items():
            rows.append(("term", [int(c.p), int(c.q), *(n for x, e in monomial for n in (places[x], e))]))
        rows += [("end", [])] if polynomial else [(word, []), ("end", [])]
    return rows
