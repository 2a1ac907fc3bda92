"""The values that a nest reads but cannot change: their names, their order, and what their types say of them."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Sequence
from typing import TypeAlias

from qpgen.polyhedra.domain import Logic, conditions_of
from qpgen.quasipoly.affine import Affine, nested_atoms
from qpgen.quasipoly.conditions import Condition
from qpgen.quasipoly.derived import Quotient, Times
from qpgen.readers.nests.values import is_nonzero, negation
from qpgen.readers.tokens import KEYWORDS

Bounds: TypeAlias = tuple[int | None, int | None]
"""The least and the greatest value, where there is one."""

_RESERVED = KEYWORDS | {"floor", "ceil", "floord", "ceild", "min", "max", "abs", "rat", "infty", "infinity", "nan"}
_RELATIONS = {"==": "eq", "<": "lt", "<=": "le", ">": "gt", ">=": "ge"}


def is_parameter(atom: str) -> bool:
    """The other atoms are counters."""
    return not atom.startswith("#")


def spelled(name: str) -> str:
    """A name that isl notation allows."""
    name = re.sub(r"\W", "_", name, flags=re.ASCII)
    return f"{name}_" if name.lower() in _RESERVED else f"_{name}" if name[:1].isdigit() else name


def words_of(text: str) -> list[str]:
    return re.findall(r"\w+", text)


class Parameters:
    """Each is an atom that is also its name in the domain."""

    def __init__(self, order: Sequence[str], declared: Iterable[str] = ()) -> None:
        """`order` has the words of the code. The `declared` variables get their names before anything else can."""
        self._position = {word: i for i, word in reversed(list(enumerate(order)))}
        self._atoms: dict[Hashable, str] = {}
        self._ranks: dict[str, list[int]] = {}
        self._declared = set(declared)
        self.bounds: dict[str, Bounds] = {}
        self.positive: set[str] = set()
        """Those that are positive as the code stands, such as T after `#define T 32`."""
        self._divisors: set[str] = set()

    def __contains__(self, name: str) -> bool:
        return name in self._ranks

    def named(self, key: Hashable, words: Sequence[str], bounds: Bounds = (None, None), prefix: str = "") -> Affine:
        """The parameter for the thing that `key` identifies, such as `a_rows` for the words of `a->rows`."""
        if key not in self._atoms:
            name = spelled(prefix + "_".join(words))
            while name in self._ranks or (name in self._declared and name not in words):
                name += "_"
            self._atoms[key], self.bounds[name] = name, bounds
            self._ranks[name] = [self._position.get(word, len(self._position) << 32) for word in words]
        return Affine.of(self._atoms[key])

    def condition(self, left: str, symbol: str, right: str, key: Hashable) -> Logic:
        """A comparison of things that are no integers. `alpha == 0.0` is a parameter `alpha_eq_0`, which is 0 or 1.

        The key tells apart things that are spelled alike, as `x[k]` is for two values of k.
        """
        if symbol == "!=":
            return negation(self.condition(left, "==", right, key))
        sides = [re.sub(r"(?<=[0-9])\.0*[fFlL]?(?!\w)", "", side).replace(" ", "") for side in (left, right)]
        first, second = (words_of(re.sub(r"-(?!>)", " minus ", side)) for side in sides)
        words = [*first, _RELATIONS.get(symbol, symbol), *second]
        return is_nonzero(self.named((*sides, symbol, key), words, (0, 1)))

    def in_order(self, atoms: Iterable[str]) -> list[str]:
        return sorted(atoms, key=lambda atom: (self._ranks[atom], atom))

    def facts(self, atoms: Iterable[str]) -> list[Logic]:
        """What holds of the atoms by their types."""
        bounded = [(Affine.of(atom), *self.bounds[atom]) for atom in atoms if atom in self.bounds]
        lows = [Condition(form - low) for form, low, _ in bounded if low is not None]
        return [*lows, *(Condition(-form + high) for form, _, high in bounded if high is not None)]

    def take_as_positive(self, divisor: Affine) -> bool:
        """Whether a divisor is a sum of products of `positive` parameters. If so, `guards` will say that they are."""
        atoms = [atom for atom in nested_atoms(divisor.terms) if not isinstance(atom, Times)]
        if not self.positive.issuperset(atoms) or min(divisor.constant, *divisor.terms.values()) < 0:
            return False
        self._divisors.update(atoms)
        return True

    def guards(self, logic: Logic) -> list[Logic]:
        atoms = nested_atoms(atom for condition in conditions_of(logic) for atom in condition.form.terms)
        divisors = nested_atoms(x for atom in atoms if isinstance(atom, Quotient) for x in atom.operands[1].atoms())
        return [Condition(Affine.of(atom) - 1) for atom in divisors if atom in self._divisors]
