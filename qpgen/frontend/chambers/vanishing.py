"""Whether a step-polynomial is zero throughout a region."""

from __future__ import annotations

from qpgen.polyhedra.regions import Region
from qpgen.quasipoly.affine import (
    Affine,
    Floor,
    Irrational,
    Point,
    Substitution,
    holds_irrationals,
    is_opaque,
    nested_atoms,
)
from qpgen.quasipoly.cancelling import canonical
from qpgen.quasipoly.conditions import Condition
from qpgen.quasipoly.effort import spend
from qpgen.quasipoly.numbers import floor_quotient, sign
from qpgen.quasipoly.polynomial import Polynomial
from qpgen.quasipoly.samples import atoms_of, finite_points, names_in, periodic_conditions

_MOST_FLOORS = 24
_MOST_TERM_VALUES = 500_000
_THIN, _FEW_TERMS = 4, 40


def restricted(polynomial: Polynomial, region: Region) -> Polynomial:
    """The polynomial after using the region's equalities, and the floors whose value or remainder it decides."""
    integral = region.space.integral
    floors = [atom for atom in polynomial.atoms() if isinstance(atom, Floor)]
    equalities = [form for form, relation in region.conditions if relation == "="]
    if integral and len(floors) <= _MOST_FLOORS:
        forms = [Affine.of(atom) for atom in floors]
        if floors and periodic_conditions(region.conditions):
            forms += [remainder(atom) for atom in floors if not is_opaque(atom)]
        values = (form - region.sample().numerator(form) for form in forms)
        equalities = [form for form in values if region.implies(Condition.of(form, "="))] + equalities
    images: dict[str, Affine] = {}
    while equalities:
        form = equalities.pop(0).numerator
        inner = set(nested_atoms(x for atom in form.terms if isinstance(atom, Floor) for x in atom.argument.terms))
        free = [atom for atom in form.terms if atom not in inner and not isinstance(atom, Irrational)]
        if free and (integral or not holds_irrationals(polynomial.atoms())):
            atom = max(free, key=lambda x: (isinstance(x, Floor), -abs(form.terms[x]), x))
            solved = Substitution({atom: form.without([atom]) / -form.terms[atom]}, integral)
            spend(30 * (len(images) + len(equalities)))
            images = images or {x: Affine.of(x) for x in polynomial.atoms()}
            images = {x: solved(y) if atom in nested_atoms(y.terms) else y for x, y in images.items()}
            equalities = [solved(y) if atom in nested_atoms(y.terms) else y for y in equalities]
    return polynomial.replace({x: image for x, image in images.items() if image != Affine.of(x)}.get)


def remainder(atom: Floor) -> Affine:
    """y mod D, for floor(y/D)."""
    return (atom.argument - Affine.of(atom)) * atom.argument.denominator


def vanishes(polynomial: Polynomial, region: Region, slices: int, thorough: bool = True) -> bool | None:
    """Whether the polynomial is zero throughout a region that is not empty; None if that many slices do not tell.

    A region that is thin in some direction goes slice by slice, and every remainder is such a direction. With real
    parameters, the region's space must hold the polynomial's floors.
    """
    integral = region.space.integral
    names = names_in([*polynomial.atoms(), *atoms_of(region.conditions)])
    if integral and thorough and len(names) == 1:
        most = _MOST_TERM_VALUES // (len(polynomial.terms) + 1)
        if points := finite_points(region.conditions, names[0], most):
            return not any(points.polynomial(polynomial))
    if differs_at(polynomial, region, region.sample()):
        return False
    pending = [(region, frozenset[Affine]())]
    while pending:
        part, fixed = pending.pop()
        rest = restricted(polynomial, part)
        cancelling = thorough and len(rest.terms) <= _FEW_TERMS
        if not rest or (cancelling and not canonical(rest, part.conditions, integral).gathered()):
            continue
        floors = [x for x in (rest if integral else polynomial).atoms() if isinstance(x, Floor) and thorough]
        forms = [Affine.of(atom) for atom in floors]
        if integral:
            forms += [c.form for c in part.conditions if c.relation != "="]
            forms += [remainder(atom) for atom in floors if not is_opaque(atom)]
        forms = [form for form in forms if form not in fixed]
        if (cut := _thinnest(forms, part, slices if thorough else _THIN)) is None:
            return None
        form, layers = cut
        if any(differs_at(polynomial, layer, layer.sample()) for layer in layers):
            return False
        if (slices := slices - len(layers)) < 0:
            return None
        pending += [(layer, fixed | {form}) for layer in layers]
    return True


def differs_at(polynomial: Polynomial, region: Region, sample: Point) -> bool:
    """Whether the names' values are a point of the region where the polynomial is not zero.

    A sample's values for other atoms need not be their true ones.
    """
    point = Point({atom: value for atom, value in sample.items() if type(atom) is str})
    return all(c.holds(point) for c in region.conditions) and sign(polynomial.evaluate(point)) != 0


def _thinnest(forms: list[Affine], region: Region, most: int) -> tuple[Affine, list[Region]] | None:
    """An integer-valued form that takes few values in the region, and the layers on which it is constant."""
    reach = 1
    while forms and reach <= most:
        for form in forms:
            centred = form - floor_quotient(region.sample().numerator(form), 1)
            if not region.meet(Condition(centred - reach)) and not region.meet(Condition(-centred - reach)):
                layers = (region.meet(Condition.of(centred - value, "=")) for value in range(1 - reach, reach))
                return form, list(filter(None, layers))
        reach *= 4
    return None
