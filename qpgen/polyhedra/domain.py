"""A parametric set, exactly as it was written."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple, TypeAlias, cast

from qpgen.errors import InputError
from qpgen.quasipoly.affine import Affine, Irrational, names_in, nested_atoms
from qpgen.quasipoly.conditions import Condition, Conditions
from qpgen.quasipoly.printing import Text


@dataclass(frozen=True, slots=True)
class And:
    parts: tuple[Logic, ...]


@dataclass(frozen=True, slots=True)
class Or:
    parts: tuple[Logic, ...]


@dataclass(frozen=True, slots=True)
class Not:
    part: Logic


@dataclass(frozen=True, slots=True)
class Exists:
    names: tuple[str, ...]
    part: Logic


Logic: TypeAlias = Condition | And | Or | Not | Exists


def conjoin(parts: list[Logic]) -> Logic:
    if And in map(type, parts):
        parts = [x for part in parts for x in (part.parts if isinstance(part, And) else (part,))]
    return parts[0] if len(parts) == 1 else And(tuple(parts))


def disjoin(parts: list[Logic]) -> Logic:
    return parts[0] if len(parts) == 1 else Or(tuple(parts))


def transform(logic: Logic, function: Callable[[Condition], Logic]) -> Logic:
    """Replace every condition by its image."""
    match logic:
        case And(parts):
            return conjoin([transform(part, function) for part in parts])
        case Or(parts):
            return Or(tuple(transform(part, function) for part in parts))
        case Not(part):
            return Not(transform(part, function))
        case Exists(names, part):
            return Exists(names, transform(part, function))
    return function(logic)


def conditions_of(logic: Logic) -> Iterator[Condition]:
    match logic:
        case And(parts) | Or(parts):
            for part in parts:
                yield from conditions_of(part)
        case Not(part) | Exists(_, part):
            yield from conditions_of(part)
        case _:
            yield logic


def free_names(logic: Logic) -> set[str]:
    """The names that no quantifier binds, also those inside other atoms."""
    match logic:
        case And(parts) | Or(parts):
            return set().union(*map(free_names, parts))
        case Not(part):
            return free_names(part)
        case Exists(names, part):
            return free_names(part).difference(names)
    return names_in(logic.form)


def as_conjunction(logic: Logic) -> Conditions | None:
    """The conditions, if the logic is nothing but their conjunction."""
    parts = logic.parts if isinstance(logic, And) else (logic,)
    return cast(Conditions, parts) if {Condition}.issuperset(map(type, parts)) else None


def variable(position: int) -> str:
    """The atom for a coordinate of the set. No name that a user can write clashes with it."""
    return f"#{position}"


@cache
def _variables(dimension: int) -> tuple[str, ...]:
    return tuple(map(variable, range(dimension)))


class Block(NamedTuple):
    """The points of one tuple space. A union set has several blocks, whose counts add."""

    dimension: int
    names: dict[str, str]
    """The variable that each of the user's names stands for."""
    logic: Logic
    descending: tuple[int, ...] = ()
    """The positions of the variables that a ranking takes from high to low: the counters of loops that count down."""

    @property
    def variables(self) -> tuple[str, ...]:
        return _variables(self.dimension)

    def spelling(self, taken: tuple[str, ...]) -> dict[str, str]:
        """A distinct name for each variable, apart from the `taken` ones."""
        given = {atom: name for name, atom in reversed(self.names.items())}
        names = distinct([given.get(atom) for atom in self.variables], taken)
        return dict(zip(self.variables, names, strict=True))


def distinct(wishes: list[str | None], taken: tuple[str, ...]) -> list[str]:
    """The wished-for names where they are free, and `i0`, `i1`, ... by position for the rest."""
    names: list[str] = []
    for position, wish in enumerate(wishes):
        name = wish or f"i{position}"
        while name in taken or name in names or (name != wish and name in wishes):
            name += "_"
        names.append(name)
    return names


class Recipe(NamedTuple):
    """Where a statement stands in code, so that it can be read again under an assumption."""

    text: str
    language: str
    function: str | int | None
    key: tuple[int, str, int]


@dataclass(frozen=True, eq=False)
class Domain:
    """A parametric set or map. `str` gives it in isl notation."""

    params: tuple[str, ...]
    """The declared parameters, then a map's domain coordinates."""
    _blocks: tuple[Block, ...]
    _text: str
    _coordinates: int = 0
    """How many of the last parameters are a map's domain coordinates."""
    _is_refused: bool = False
    _source: str | None = None
    _recipe: Recipe | None = None
    """Older pickles lack these two fields, and get the defaults from the class."""

    def __str__(self) -> str:
        return self._text

    def __repr__(self) -> str:
        return f"Domain({self._text!r})"


def blocks_of(domain: Domain) -> tuple[Block, ...]:
    if domain._is_refused:
        raise InputError(str(domain))
    return domain._blocks


def source_of(domain: Domain) -> str | None:
    """The text of the outermost loop around the statement that the domain was read from, if there was one."""
    return domain._source


def with_source(domain: Domain, source: str | None) -> Domain:
    return replace(domain, _source=source)


def recipe_of(domain: Domain) -> Recipe | None:
    return domain._recipe


def with_recipe(domain: Domain, recipe: Recipe) -> Domain:
    return replace(domain, _recipe=recipe)


def refused(reason: str) -> Domain:
    """Stands for a statement that cannot be counted. Whatever is asked of it raises the reason."""
    return Domain((), (), reason, _is_refused=True)


def refusal_of(domain: Domain) -> str | None:
    return str(domain) if domain._is_refused else None


def counting_down(domain: Domain, positions: tuple[int, ...]) -> Domain:
    """The same set, with these variables ranked from high to low."""
    return replace(domain, _blocks=tuple(block._replace(descending=positions) for block in domain._blocks))


def coordinates_of(domain: Domain) -> tuple[str, ...]:
    """The parameters that are a map's domain coordinates."""
    return domain.params[len(domain.params) - domain._coordinates :]


def require_rational_normals(atoms: Iterable[str], params: Collection[str]) -> None:
    """Refuse an irrational constant that multiplies anything but a parameter."""
    for atom in nested_atoms(atoms):
        if isinstance(atom, Irrational) and atom.factor and atom.factor not in params:
            raise InputError(
                f"the irrational constant {Text().constant(atom.constant)} multiplies a variable; facet normals must "
                "be rational, so it may stand only on the side of the parameters"
            )


def from_conditions(
    params: tuple[str, ...], names: list[str | None], conditions: list[Condition], hidden: int = 0
) -> Domain:
    """The domain of conditions on `variable(0)`, ... The last `hidden` variables are existentially quantified."""
    shown = len(names) - hidden
    spelling = dict(zip(map(variable, range(len(names))), distinct(names, params), strict=True))
    atoms, words = list(spelling), list(spelling.values())
    printer = Text([*atoms, *params], spelling)
    text = " and ".join(map(printer.condition, conditions)) or "true"
    logic = conjoin(list(conditions))
    if hidden:
        text, logic = f"exists ({', '.join(words[shown:])} : {text})", Exists(tuple(atoms[shown:]), logic)
    text = f"[{', '.join(params)}] -> " * bool(params) + f"{{ [{', '.join(words[:shown])}] : {text} }}"
    return Domain(params, (Block(shown, dict(zip(words, atoms[:shown], strict=False)), logic),), text)


def scope_of(params: tuple[str, ...], block: Block | None = None) -> dict[str, Affine]:
    """What each name means in a weight or an assumption."""
    names = block.names if block else {}
    return {name: Affine.of(atom) for name, atom in names.items()} | {name: Affine.of(name) for name in params}
