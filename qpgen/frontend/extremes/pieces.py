"""A polynomial on a convex set, to be maximised over some of its names."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

from qpgen.frontend.sums.problems import mentions
from qpgen.polyhedra.bounds import extents
from qpgen.polyhedra.regions import Region, Space, floor_bounds
from qpgen.quasipoly.affine import Affine, Compound, Floor, Substitution, floor, is_opaque, nested_atoms
from qpgen.quasipoly.conditions import NEVER, Condition, Conditions, conjunction
from qpgen.quasipoly.derived import multiplied_out
from qpgen.quasipoly.periods import shift_period
from qpgen.quasipoly.polynomial import Polynomial

Box: TypeAlias = dict[str, tuple[int, int]]

# Finding that a floor is constant shortens a piece, and costs a test of the region for each floor. By judgement.
_MOST_FLOORS_TRIED = 8


@dataclass(frozen=True)
class Piece:
    """Pieces may overlap, and the greatest value then counts. All names are integers."""

    conditions: Conditions
    value: Polynomial
    variables: tuple[str, ...] = ()
    """The names that are still to be maximised over."""
    point: tuple[Affine, ...] = ()
    """The original coordinates in terms of the variables, if they are wanted."""
    exact: bool = True
    """Whether the function takes these values. Otherwise they only bound it."""
    lifts: int = 0
    """How many floors have been made variables."""

    @cached_property
    def atoms(self) -> list[str]:
        """All that the conditions and the value are built from, inner atoms first."""
        return list(nested_atoms([*(x for c in self.conditions for x in c.form.terms), *self.value.atoms()]))

    @cached_property
    def region(self) -> Region:
        return Space([*self.atoms, *self.variables], integral=True).everything.meet(*self.conditions)

    @property
    def is_fixed(self) -> bool:
        """Whether there are no parameters."""
        return all(isinstance(atom, Compound) or atom in self.variables for atom in self.atoms)

    def holders(self, x: str) -> list[Compound]:
        """The floors and other atoms that have x inside, inner ones first."""
        return [atom for atom in self.atoms if isinstance(atom, Compound) and mentions(atom, [x])]

    def box(self, within: Conditions = ()) -> Box | None:
        """The range of each variable, or None if one has no end."""
        found = extents([*map(Affine.of, self.variables)], self.conditions + within) if self.variables else []
        ends = [(low, high) for low, high in found if low is not None and high is not None]
        return dict(zip(self.variables, ends, strict=True)) if len(ends) == len(found) else None

    def period(self, x: str) -> int:
        """A step of x that moves each floor by a whole number."""
        return shift_period(self.holders(x), x)

    def residue_classes(self, x: str) -> Iterator[Piece]:
        period = self.period(x)
        return (self.changed({x: Affine({x: period}, residue)}) for residue in range(period))

    def degree(self, x: str) -> int:
        return self.value.degree(lambda atom: mentions(atom, [x]))

    def where(self, *conditions: Condition) -> Piece:
        return replace(self, conditions=self.conditions + tightened(conditions))

    def changed(self, images: Mapping[str, Affine]) -> Piece:
        """The piece with forms in the place of atoms."""
        change = Substitution(images, True)
        conditions = tuple(condition.map(change) for condition in self.conditions)
        point = tuple(map(change, self.point))
        value = multiplied_out(self.value.substitute(change))  # a floor sum or a max may have turned into products
        return replace(self, conditions=conditions, value=value, point=point)

    def at(self, x: str, form: Affine) -> Piece:
        """The piece for one choice of x. It is empty where that choice breaks a condition, so any choice is safe."""
        return replace(self.changed({x: form}), variables=tuple(y for y in self.variables if y != x))

    def limits(self, x: str, side: int) -> list[Affine]:
        """The upper (1) or lower (-1) limits on x that conditions state directly."""
        forms = (half.form - (half.relation == ">") for c in self.conditions for half in c.inequalities())
        direct = (form for form in forms if form.terms.get(x, 0) * side < 0 and not encloses(form.terms, x))
        return [floor(form.without([x]) / abs(form.terms[x]), True) * side for form in direct]

    def stride(self, x: str, step: int) -> tuple[Conditions, Polynomial]:
        """What must also hold for x + step to be in the piece, and how much the value gains there."""
        ahead = replace(self, point=()).changed({x: Affine({x: 1}, step)})
        return tuple(c for c in ahead.conditions if c not in self.conditions), ahead.value - self.value


def encloses(atoms: Iterable[str], x: str) -> bool:
    """Whether x is inside one of the atoms."""
    return any(atom != x and mentions(atom, [x]) for atom in atoms)


def tightened(conditions: Iterable[Condition]) -> Conditions:
    kept = conjunction(condition.tightened() for condition in conditions)
    return (NEVER,) if kept is None else kept


def shortened(pieces: Iterable[Piece]) -> Iterator[Piece]:
    """The pieces that are not empty, without needless conditions, and with equalities for pairs of opposite ones."""
    for piece in pieces:
        piece = replace(piece, conditions=tightened(piece.conditions))
        if NEVER not in piece.conditions and piece.region:
            piece = piece if piece.variables else _without_constant_floors(piece)
            needed = piece.region.space.everything.essential(piece.conditions)
            paired = (Condition.of(c.form, "=") if Condition(-c.form) in needed else c for c in needed)
            yield replace(piece, conditions=tuple(dict.fromkeys(paired)))


def _without_constant_floors(piece: Piece) -> Piece:
    floors = [atom for atom in piece.atoms if isinstance(atom, Floor) and not is_opaque(atom)]
    for atom in floors if len(floors) <= _MOST_FLOORS_TRIED else ():
        value = Affine.number(piece.region.sample()[atom])
        if piece.region.implies(Condition.of(Affine.of(atom) - value, "=")):
            plain = piece.changed({atom: value}).where(*floor_bounds(atom.argument, value))
            return _without_constant_floors(replace(plain, conditions=tightened(plain.conditions)))
    return piece
