"""Splits a domain where a minimum, a maximum or a `Piecewise` changes its mind about the variables."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator

from qpgen.control import current
from qpgen.errors import InputError
from qpgen.frontend.sums.problems import mentions
from qpgen.polyhedra.domain import And, Exists, Logic, Not, Or, conjoin, disjoin, transform
from qpgen.quasipoly.affine import Substitution, nested_atoms
from qpgen.quasipoly.conditions import Condition, Conditions
from qpgen.quasipoly.derived import Extreme, multiplied_out
from qpgen.quasipoly.polynomial import Monomial, Polynomial


def _extremes(atoms: Iterable[str], variables: Collection[str]) -> list[Extreme]:
    """Those that depend on a variable, inner ones first."""
    return [atom for atom in nested_atoms(atoms) if isinstance(atom, Extreme) and mentions(atom, variables)]


def has_choice(condition: Condition, variables: Collection[str]) -> bool:
    return bool(_extremes(condition.form.terms, variables))


def _winners(atom: Extreme) -> Iterator[tuple[Conditions, Substitution]]:
    for conditions, form in atom.winners():
        current().checkpoint()
        yield conditions, Substitution({atom: form}, False)


def weight_cases(weight: Polynomial, variables: Collection[str]) -> Iterator[tuple[Conditions, Polynomial]]:
    """Polynomials without such extremes, which add up to the weight if each is 0 where its conditions fail."""
    if not _extremes(weight.atoms(), variables):
        yield (), weight
        return
    groups: dict[Extreme | None, list[Monomial]] = {}
    for monomial in weight.terms:
        groups.setdefault(next(iter(_extremes((x for x, _ in monomial), variables)), None), []).append(monomial)
    for atom, monomials in groups.items():
        part = weight.select(set(monomials).__contains__)
        for conditions, winner in _winners(atom) if atom else [((), Substitution({}, False))]:
            if chosen := multiplied_out(part.substitute(winner)):
                yield from ((conditions + more, rest) for more, rest in weight_cases(chosen, variables))


def without_extremes(logic: Logic, variables: Collection[str]) -> Logic:
    def split(condition: Condition) -> Logic:
        if not (found := _extremes(condition.form.terms, variables)):
            return condition
        return disjoin([conjoin([*where, split(condition.map(winner))]) for where, winner in _winners(found[0])])

    return transform(logic, split)


def real_pieces(logic: Logic, holds: bool = True) -> Iterator[Conditions]:
    """Disjoint conjunctions of inequalities with the same real points as the logic, or as its negation."""
    current().checkpoint()
    match logic:
        case Not(part):
            yield from real_pieces(part, not holds)
        case And(()) | Or(()):
            yield from [()] * (holds == isinstance(logic, And))
        case And((first, *rest)) | Or((first, *rest)):
            undecided = isinstance(logic, And)  # the outcome of the first part that leaves the whole to the rest
            if holds != undecided:
                yield from real_pieces(first, holds)
            later = list(real_pieces(type(logic)(tuple(rest)), holds))
            yield from (start + end for start in real_pieces(first, undecided) for end in later)
        case Exists():
            raise InputError("only count accepts a weight with 'exists'")
        case Condition():
            yield from [logic.inequalities()] if holds else ((side,) for side in logic.negations())
