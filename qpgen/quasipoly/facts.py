"""Linear facts about products, quotients, maxima and minima of integers, which geometry takes for free parameters.

They are far from all that is true. They rule out enough impossible cases to keep formulas small.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import combinations, product
from typing import NamedTuple

from flint import fmpq

from qpgen.quasipoly.affine import Affine, Derived, Point, nested_atoms
from qpgen.quasipoly.conditions import Condition, Conditions
from qpgen.quasipoly.derived import Extreme, Quotient, Times, linear
from qpgen.quasipoly.polynomial import Polynomial

_MOST_COMPARED = 8


class Fact(NamedTuple):
    premises: Conditions
    conclusions: Conditions

    def holds(self, point: Point) -> bool:
        return not all(c.holds(point) for c in self.premises) or all(c.holds(point) for c in self.conclusions)

    def cases(self) -> Iterator[Conditions]:
        """Disjoint conjunctions that say the same."""
        yield self.premises + self.conclusions
        for position, premise in enumerate(self.premises):
            yield from ((*self.premises[:position], side) for side in premise.negations())


class _Product(NamedTuple):
    left: Affine
    right: Affine
    value: Affine


def facts_about(atoms: Iterable[str]) -> tuple[Fact, ...]:
    """They may speak of further atoms, such as T·floor(n/T)."""
    derived = tuple(sorted(atom for atom in nested_atoms(atoms) if isinstance(atom, Derived)))
    return _facts(derived) if derived else ()


def atoms_in_facts(facts: Iterable[Fact]) -> set[str]:
    return {atom for fact in facts for condition in fact.premises + fact.conclusions for atom in condition.form.terms}


@lru_cache(maxsize=256)
def _facts(atoms: tuple[Derived, ...]) -> tuple[Fact, ...]:
    facts, products = list[Fact](), dict[Affine, _Product]()
    for atom in atoms:
        this = Affine.of(atom)
        if isinstance(atom, Quotient):
            top, bottom = map(linear, atom.operands)
            multiple = linear(atom.operands[1] * Polynomial.of(this))
            facts.append(Fact(_signs(bottom - 1), _signs(top - multiple, multiple + bottom - top - 1)))
            products[multiple] = _Product(bottom, this, multiple)
        elif isinstance(atom, Extreme):
            leads = [(this - linear(operand)) * atom.direction for operand in atom.operands]
            facts.append(Fact((), _signs(*leads)))
            facts += [Fact(_signs(*(x - lead for x in leads if x is not lead)), _zero(lead)) for lead in leads]
    pending = [atom for atom in sorted(atoms_in_facts(facts).union(atoms)) if isinstance(atom, Times)]
    while pending:
        if (this := Affine.of(atom := pending.pop())) not in products:
            (((first, power), *others),) = atom.operands[0].terms  # a variable sorts before the size that it multiplies
            rest = linear(Polynomial({((first, power - 1),) * (power > 1) + tuple(others): fmpq(1)}))
            products[this] = _Product(rest, Affine.of(first), this)
            pending += [x for x in rest.terms if isinstance(x, Times)]
    for found in products.values():
        facts += _of_product(*found)
    return (*facts, *_comparisons(products.values()))


def _signs(*forms: Affine) -> Conditions:
    return tuple(map(Condition.of, forms))


def _zero(form: Affine) -> Conditions:
    return (Condition.of(form, "="),)


def _of_product(x: Affine, y: Affine, value: Affine) -> Iterator[Fact]:
    """(|x| - 1)·(|y| - 1) >= 0 unless a factor is 0, and the product is known if a factor is 0 or ±1."""
    for s, t in product((1, -1), repeat=2):
        yield Fact(_signs(x * s - 1, y * t - 1), _signs(value * (s * t) - x * s - y * t + 1))
    for (factor, other), k in product(((x, y), (y, x)), (0, 1, -1)):
        yield Fact(_zero(factor - k), _zero(value - other * k))


def _comparisons(products: Iterable[_Product]) -> Iterator[Fact]:
    """Two multiples of a positive size are in the order of their other factors, and at least that size apart."""
    multiples: dict[Affine, list[tuple[Affine, Affine]]] = {}
    for size, factor, value in products:
        multiples.setdefault(size, []).append((factor, value))
    for size, group in multiples.items():
        for (x, first), (y, second) in combinations(group[:_MOST_COMPARED], 2):
            yield Fact(_zero(x - y), _zero(first - second))
            for s in (1, -1):
                yield Fact(_signs(size - 1, (x - y) * s - 1), _signs((first - second) * s - size))
