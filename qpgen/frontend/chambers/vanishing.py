"""Whether a step-polynomial is zero throughout a region.

The region's equalities simplify the polynomial. If something is left, the region is cut into the layers of a form that
takes few values, which gives each layer one more equality. For example, (n - m)·(n - m - 1) on m <= n <= m + 1 is zero
once n = m is put in, and once n = m + 1 is.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

from qpgen.polyhedra.regions import Region
from qpgen.polyhedra.widths import narrow_forms
from qpgen.quasipoly.affine import (
    Affine,
    Compound,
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
from qpgen.quasipoly.derived import Quotient, Times, linear, multiplied_out
from qpgen.quasipoly.effort import attempt, spend
from qpgen.quasipoly.grids import is_zero_on_grid
from qpgen.quasipoly.numbers import floor_quotient, sign
from qpgen.quasipoly.polynomial import Polynomial, Ring
from qpgen.quasipoly.samples import atoms_of, finite_points, free_atoms, periodic_conditions

# Each of these trades proofs for time, and was chosen by judgement.
_MOST_FLOORS = 24  # each is a question to isl
_FEW_FORMS = 6  # isl answers for so few sooner than points are found that rule most of them out
_MOST_QUOTIENTS = 8  # each pair is
_MOST_TERM_VALUES = 500_000  # for a proof by trying every point
_FEW_TERMS = 40  # a longer rest is sliced and not cancelled
_MANY_ATOMS = 7  # with fewer, slicing is done before NumPy would be loaded
_THIN = 4  # how far a quick proof looks for the ends of a form


def restricted(polynomial: Polynomial, region: Region) -> Polynomial:
    """The polynomial after using the region's equalities, and the floors whose value or remainder it decides."""
    integral, atoms = region.space.integral, polynomial.atoms()
    equalities = [*_constants(atoms, region), *(form for form, relation in region.conditions if relation == "=")]
    if not equalities or (not integral and holds_irrationals(atoms)):
        return polynomial
    images, nonlinear = {atom: Affine.of(atom) for atom in atoms}, []
    while equalities:
        spend(20 * (len(images) + len(equalities)))
        form = equalities.pop(0).numerator
        inner = set(nested_atoms(x for atom in form.terms if isinstance(atom, Compound) for x in atom.inner))
        if not (free := [x for x in form.terms if x not in inner and not isinstance(x, Irrational | Times)]):
            nonlinear += [form] * any(isinstance(x, Times) for x in form.terms)
            continue
        atom = max(free, key=lambda x: (isinstance(x, Floor | Quotient), -abs(form.terms[x]), x))
        solved = Substitution({atom: form.without([atom]) / -form.terms[atom]}, integral)
        images = {x: solved(y) if atom in nested_atoms(y.terms) else y for x, y in images.items()}
        equalities = [solved(y) if atom in nested_atoms(y.terms) else y for y in equalities]
    polynomial = multiplied_out(polynomial.replace({x: y for x, y in images.items() if y != Affine.of(x)}.get))
    for form in nonlinear:
        polynomial = shortened_by(multiplied_out(Polynomial.of(form)), polynomial)
    return polynomial


def _constants(atoms: list[str], region: Region) -> Iterator[Affine]:
    """Forms in these floors and quotients that are 0 throughout the region."""
    floors = [atom for atom in atoms if isinstance(atom, Floor)]
    if not region.space.integral or len(floors) > _MOST_FLOORS:
        return
    forms = [Affine.of(atom) for atom in floors]
    if floors and periodic_conditions(region.conditions):
        forms += [remainder(atom) for atom in floors if not is_opaque(atom)]
    if quotients := [atom for atom in atoms if isinstance(atom, Quotient) and region.space.facts]:
        alike = [Affine.of(atom) for atom in (*quotients, *floors)[:_MOST_QUOTIENTS]]
        forms += [*map(Affine.of, quotients), *(x - y for x, y in combinations(alike, 2))]
        forms += [linear(x.operands[0] - x.operands[1] * Polynomial.of(Affine.of(x))) for x in quotients]
    if not forms:
        return
    first, *others = ((quotients or len(forms) > _FEW_FORMS) and region.true_points()) or [region.sample()]
    for form in forms:
        constant = Condition.of(form - first.numerator(form), "=")
        if all(map(constant.holds, others)) and not any(region.meet(c).is_inhabited() for c in constant.negations()):
            yield constant.form


def shortened_by(zero: Polynomial, polynomial: Polynomial) -> Polynomial:
    """The remainder of the polynomial by one that is known to be zero, if it has fewer terms."""
    ring = Ring([*zero.atoms(), *polynomial.atoms()])
    if not zero.atoms() or len(rest := ring.element(polynomial) % ring.element(zero)) >= len(polynomial.terms):
        return polynomial
    return ring.polynomial(rest)


def remainder(atom: Floor) -> Affine:
    """y mod D, for floor(y/D)."""
    return (atom.argument - Affine.of(atom)) * atom.argument.denominator


def vanishes(polynomial: Polynomial, region: Region, slices: int, thorough: bool = True) -> bool | None:
    """Whether the polynomial is zero throughout a region that is not empty; None if that many slices do not tell.

    With real parameters, the region's space must hold the polynomial's floors.
    """
    integral = region.space.integral
    names = free_atoms([*polynomial.atoms(), *atoms_of(region.conditions)])
    if integral and thorough and len(names) == 1:
        most = _MOST_TERM_VALUES // (len(polynomial.terms) + 1)
        if points := finite_points(region.conditions, names[0], most):
            return not any(points.polynomial(polynomial))
    if differs_at(polynomial, region, region.sample()):
        return False
    if integral and thorough:
        if any(sign(polynomial.evaluate(point)) for point in region.true_points()):
            return False
        if not (region := region.informed(polynomial.atoms())):
            return True
    pending = [(region, frozenset[Affine]())]
    while pending:
        part, fixed = pending.pop()
        if not (rest := restricted(polynomial, part)):
            continue
        if integral and thorough and not fixed and len(rest.atoms()) >= _MANY_ATOMS and _on_grid(rest, part):
            return True
        forms = [form for form in _directions(rest if integral else polynomial, part, thorough) if form not in fixed]
        if (cut := thinnest(forms, part, min(slices, _THIN))) is None and thorough:
            if len(rest.terms) <= _FEW_TERMS and not canonical(rest, part.conditions, integral).gathered():
                continue
            if not part.is_inhabited():
                continue
            cut = thinnest(forms, part, slices, 4 * _THIN)
        if cut is None:
            return None
        form, layers = cut
        if any(differs_at(polynomial, layer, layer.sample()) for layer in layers):
            return False
        if (slices := slices - len(layers)) < 0:
            return None
        pending += [(layer, fixed | {form}) for layer in layers]
    return True


def _on_grid(polynomial: Polynomial, region: Region) -> bool:
    return bool(attempt(lambda: is_zero_on_grid(polynomial, region.conditions), share=0.8))


def _directions(polynomial: Polynomial, region: Region, thorough: bool) -> list[Affine]:
    """Integer-valued forms in which the region may be thin. Every remainder is one."""
    atoms = polynomial.atoms() if thorough else []
    floors = [atom for atom in atoms if isinstance(atom, Floor)]
    forms = [Affine.of(atom) for atom in floors]
    if region.space.integral:
        plain = [atom for atom in floors if not is_opaque(atom)]
        forms += narrow_forms(plain, region.conditions, _THIN) if 0 < len(plain) <= _MOST_FLOORS else []
        forms += [c.form for c in region.conditions if c.relation != "="]
        forms += map(remainder, plain)
        if region.space.facts:
            forms += [Affine.of(x) for x in nested_atoms(atoms) if type(x) is str or isinstance(x, Quotient)]
    return forms


def differs_at(polynomial: Polynomial, region: Region, sample: Point) -> bool:
    """Whether the names' values are a point of the region where the polynomial is not zero.

    A sample's values for other atoms need not be their true ones.
    """
    point = Point({atom: value for atom, value in sample.items() if type(atom) is str})
    return all(c.holds(point) for c in region.conditions) and sign(polynomial.evaluate(point)) != 0


def thinnest(forms: list[Affine], region: Region, most: int, reach: int = 1) -> tuple[Affine, list[Region]] | None:
    """An integer-valued form that takes few values in the region, and the layers on which it is constant."""
    while forms and reach <= most:
        for form in forms:
            centred = form - floor_quotient(region.sample().numerator(form), 1)
            if not region.meet(Condition(centred - reach)) and not region.meet(Condition(-centred - reach)):
                layers = (region.meet(Condition.of(centred - value, "=")) for value in range(1 - reach, reach))
                return form, list(filter(None, layers))
        reach *= 2 if reach < _THIN else 4
    return None
