"""Quantifiers that ask whether a number can be paid with some coins, of which one kind never runs out.

With a coin a in endless supply, y can be paid exactly if it is at least the least payable number of its class modulo
a (Apéry). With 3 and 5, the classes 0, 1 and 2 start at 0, 10 and 5. So each class needs one inequality.
"""

from __future__ import annotations

from math import inf
from typing import NamedTuple

from qpgen.control import current
from qpgen.polyhedra.domain import And, Exists, Logic, conditions_of
from qpgen.quasipoly.affine import Affine, nested_atoms
from qpgen.quasipoly.conditions import Condition


class Semigroup(NamedTuple):
    """`form` is a sum of coins, and the `others` hold."""

    form: Affine
    coins: list[tuple[int, float]]
    """Each value, and how many there are of it."""
    others: list[Logic]

    @property
    def modulus(self) -> int:
        return min(value for value, supply in self.coins if supply == inf)

    def least(self) -> dict[int, int]:
        """The least payable number of each class that has one."""
        job, modulus, least = current(), self.modulus, {0: 0}
        for value, supply in self.coins:
            # Bundles of 1, 2, 4, ... coins make any number of them. `modulus` of a kind would bring the class back.
            left, bundle = int(min(supply, modulus - 1)), 1
            while left:
                job.checkpoint(len(least) // 3)
                for start in list(least.values()):
                    end = start + bundle * value
                    least[end % modulus] = min(end, least.get(end % modulus, end))
                left -= bundle
                bundle = min(2 * bundle, left)
        return least


def as_semigroup(logic: Exists) -> Semigroup | None:
    """For a body in normal form: bounds on each variable, and one equality or slab that holds them all."""
    names, bounds, wide, others = set(logic.names), dict[tuple[str, int], int](), list[Affine](), list[Logic]()
    for part in logic.part.parts if isinstance(logic.part, And) else [logic.part]:
        atoms = [atom for condition in conditions_of(part) for atom in condition.form.terms]
        if names.isdisjoint(nested_atoms(atoms)):
            others.append(part)
        elif not isinstance(part, Condition) or names.intersection(nested_atoms(set(atoms) - names)):
            return None
        elif atoms[1:] or part.relation == "=":
            wide += [half.form for half in part.inequalities()]
        else:
            key = atoms[0], part.form.terms[atoms[0]]
            bounds[key] = min(part.form.constant, bounds.get(key, part.form.constant))
    if len(wide) != 2 or (slack := wide[0] + wide[1]).terms or slack.constant < 0:
        return None
    for side in wide:
        # Each variable counts coins from the bound at which it takes least from the side. What is left is in ones.
        form, coins = side.without(names), list[tuple[int, float]]([(1, slack.constant)])
        for x in filter(side.terms.__contains__, logic.names):
            a = side.terms[x]
            near, far = (bounds.get((x, sign if a > 0 else -sign)) for sign in (-1, 1))
            if near is None or (far is not None and near + far < 0):
                break
            form += abs(a) * near
            coins.append((abs(a), inf if far is None else near + far))
        else:
            if len(coins) > len(names) and any(supply == inf for _, supply in coins):
                return Semigroup(form, coins, others)
    return None
