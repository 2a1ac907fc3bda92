"""Errors about products and quotients, in the terms of the constraints as they were written."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

from qpgen.errors import InputError, UnboundedError
from qpgen.frontend.sizes.bases import sizes_in
from qpgen.frontend.sizes.cases import Case, Irreducible, NotPositive, TooHeavy
from qpgen.frontend.sizes.premises import Premises
from qpgen.frontend.sums.problems import mentions
from qpgen.polyhedra.domain import Logic, as_conjunction, conditions_of
from qpgen.quasipoly.affine import Affine, Derived, Step, names_in, nested_atoms
from qpgen.quasipoly.conditions import Condition, Conditions
from qpgen.quasipoly.derived import Quotient, linear
from qpgen.quasipoly.polynomial import Polynomial
from qpgen.quasipoly.printing import Text


def atoms_of(logic: Logic) -> list[str]:
    return [atom for form, _ in as_conjunction(logic) or conditions_of(logic) for atom in form.terms]


def derived_atoms(atoms: Iterable[str]) -> list[Derived]:
    return [atom for atom in nested_atoms(x for x in atoms if type(x) is not str) if isinstance(atom, Derived)]


def _involved(form: Affine) -> set[str]:
    """What the form's products and quotients are made of; or if it has none, its own names."""
    return set(nested_atoms(derived_atoms(form.terms))) or names_in(form)


class Refusals:
    def __init__(self, logic: Logic, weight: Polynomial, params: Sequence[str], spelling: Mapping[str, str]) -> None:
        self._logic, self._weight, self._params, self._spelling = logic, weight, params, spelling

    def _printer(self) -> Text:
        hidden = {x: x.partition(":")[2] for x in nested_atoms(atoms_of(self._logic)) if type(x) is str and ":" in x}
        return Text(self._params, {**hidden, **self._spelling})

    def _place(self, form: Affine) -> str:
        """The constraint whose products and quotients have most names in common with the form's."""
        wanted = _involved(form)
        places = {c: list(c.form.terms) for c in conditions_of(self._logic)} | {None: self._weight.atoms()}
        found = {place: set(nested_atoms(derived_atoms(atoms))) for place, atoms in places.items()}
        best = max(found, key=lambda place: (len(wanted & found[place]), len(found[place])))
        return "the weight" if best is None else f"the constraint {self._printer().condition(best)}"

    def _sizes(self) -> list[Affine]:
        """The divisors and coefficients in what was written, as opposed to those that solving has made."""
        atoms = list(nested_atoms([*atoms_of(self._logic), *self._weight.atoms()]))
        case = Case(tuple(x for x in atoms if type(x) is str and x not in self._params), (), self._weight, ())
        forms = [c.form for c in conditions_of(self._logic)] + [
            x.argument.numerator for x in atoms if isinstance(x, Step)
        ]
        quotients = [atom for atom in atoms if isinstance(atom, Quotient)]
        forms += [linear(atom.operands[0]) for atom in quotients]
        return [
            *(linear(atom.operands[1]) for atom in quotients),
            *(size for form in forms for size in sizes_in(form, case)),
        ]

    def error(self, failure: Irreducible) -> InputError | UnboundedError:
        form, printer = failure.form, self._printer()
        written = self._sizes()
        if isinstance(failure, NotPositive) and form in written and names_in(form).issubset(self._params):
            size = printer.form(Condition.of(form, "=").form if -form in written else form)
            return InputError(
                f"the size {size} in {self._place(form)} must be known to be positive; "
                f"add '{size} >= 1' to the set, or assume it"
            )
        if failure.is_unbounded:
            return UnboundedError(
                f"the set is unbounded: for some values of the parameters it goes on for ever along "
                f"{self._place(form)}; give every variable a lower and an upper bound"
            )
        if involved := _involved(form).intersection(self._params):
            sizes = sorted(involved & {name for size in written for name in names_in(size)} or involved)
            reason = "ties unrelated sizes together in more than a plane"
            if isinstance(failure, TooHeavy):
                reason = "leads to a sum of floors of degree above two, or with two slopes at once"
            return InputError(
                f"{self._place(form)} is beyond what symbolic sizes allow: it {reason}; "
                f"write a number in place of {' or '.join(sizes)}"
            )
        return InputError(
            f"{self._place(form)} is not affine: it multiplies or divides by a variable; "
            "fix one of the factors as a size, or give it a small range"
        )

    def require_affine(self, atoms: Iterable[str], variables: Sequence[str], call: str, real: bool) -> None:
        """Refuse what only a count with integer parameters can do."""
        for atom in derived_atoms(atoms):
            if (real and isinstance(atom, Quotient)) or mentions(atom, variables):
                kind = "division by a parameter" if isinstance(atom, Quotient) else "symbolic coefficient"
                raise InputError(
                    f"{call} cannot take the {kind} in {self._place(Affine.of(atom))}; "
                    "only a count with integer parameters can, so write a number in its place"
                )

    def require_positive_divisors(self, atoms: Iterable[str], guards: Conditions) -> None:
        for atom in derived_atoms(atoms):
            if isinstance(atom, Quotient) and not Premises(guards).is_positive(size := linear(atom.operands[1])):
                raise self.error(NotPositive(size))
