"""Integer combinations of names and floors that take few values where some conditions hold.

A floor is a linear form in the names, less a fractional part. So each atom is a vector of how much it moves along each
bounded direction, each free direction and each fractional part, and lattice reduction finds short combinations.
For 3 <= n <= 65 it finds floor((s + n + 61)/64) - floor((s + 63)/64), which is 0 or 1 however large s is.
"""

from __future__ import annotations

from collections.abc import Sequence

from flint import fmpq, fmpq_mat

from qpgen.quasipoly.affine import Affine, Floor, Fract, is_opaque, nested_atoms
from qpgen.quasipoly.conditions import Conditions
from qpgen.quasipoly.effort import spend
from qpgen.quasipoly.intervals import Intervals
from qpgen.quasipoly.polynomial import in_fracts
from qpgen.quasipoly.samples import atoms_of, free_atoms

_FREE = 10**12  # stands for an infinite width


def narrow_forms(floors: Sequence[Floor], conditions: Conditions, most: int) -> list[Affine]:
    """Those with one of these floors that seem to take at most so many values, the narrowest first. It is a guess."""
    tied = [x for x in atoms_of(c for c in conditions if c.relation == "=") if type(x) is Floor and not is_opaque(x)]
    atoms, names = list(nested_atoms([*floors, *tied])), free_atoms([*floors, *tied])
    spend(200 + 30 * len(atoms) + len(atoms) ** 3 // 2)
    slabs = [*_slabs(conditions, names), *((_FREE, Affine.of(name)) for name in names)]
    normals = [[form.terms.get(name, 0) for name in names] for _, form in slabs]
    echelon, _ = fmpq_mat(normals).transpose().rref()
    chosen = [next(j for j, a in enumerate(row) if a) for row in echelon.tolist()]
    forms = [in_fracts(Affine.of(atom)) for atom in atoms]
    slopes = fmpq_mat([[fmpq(form.terms.get(name, 0), form.denominator) for name in names] for form in forms])
    fracts = sorted({atom for form in forms for atom in form.terms if isinstance(atom, Fract)})
    rows = [
        [a * (slabs[j][0] or fmpq(1, 4)) for a, j in zip(row, chosen, strict=True)]
        + [fmpq(form.terms.get(atom, 0), form.denominator) for atom in fracts]
        for row, form in zip((slopes * fmpq_mat([normals[j] for j in chosen]).inv()).tolist(), forms, strict=True)
    ]
    lattice, scale = fmpq_mat(rows).numer_denom()
    short, weights = lattice.lll(transform=True)
    widths = sorted((sum(map(abs, row)), i) for i, row in enumerate(short.tolist()))
    combinations = (zip(atoms, weights.tolist()[i], strict=True) for width, i in widths if width <= most * scale)
    found = (Affine({atom: int(a) for atom, a in combination if a}) for combination in combinations)
    return [form for form in found if not form.terms.keys().isdisjoint(floors)]


def _slabs(conditions: Conditions, names: Sequence[str]) -> list[tuple[int, Affine]]:
    """Forms in the names that are bounded on both sides, with their widths, the narrowest first."""
    halves = (half.form for c in conditions if c.form.terms.keys() <= set(names) for half in c.inequalities())
    constants = {Affine(form.terms): form.constant for form in halves}
    found = [(constant + constants[-form], form) for form, constant in constants.items() if -form in constants]
    intervals = Intervals(conditions)
    ends = ((name, *intervals.of(name)) for name in names)
    found += [(high - low, Affine.of(name)) for name, low, high in ends if low is not None and high is not None]
    return sorted(found, key=lambda slab: slab[0])
