"""Linear facts about products, quotients, maxima and minima of integers, which geometry takes for free parameters.

They are far from all that is true. They rule out enough impossible cases to keep formulas small. For example, T >= 1,
T·a < n and a > Q = floor((n - 1)/T) cannot hold together: the definition of Q gives n <= T·Q + T, and comparing the two
multiples of T gives T·a >= T·Q + T.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import lru_cache, reduce
from itertools import combinations, product
from typing import NamedTuple

from qpgen.quasipoly.affine import ONE, Affine, Derived, Point, nested_atoms
from qpgen.quasipoly.conditions import Condition, Conditions
from qpgen.quasipoly.derived import REMEMBERED_ATOMS, Extreme, Quotient, Times, factors_of, linear, times

_MOST_COMPARED = 8  # multiples of one size in `facts_about`: fewer chambers against quadratic work; by judgement
_MOST_STEPS = 3  # how far from 0 a factor is compared with a number: more proofs against longer searches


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


def facts_about(atoms: Iterable[str]) -> tuple[Fact, ...]:
    """They may speak of further atoms, such as T·floor(n/T)."""
    derived = tuple(sorted(atom for atom in nested_atoms(atoms) if isinstance(atom, Derived)))
    return _facts(derived) if derived else ()


def atoms_in_facts(facts: Iterable[Fact]) -> set[str]:
    return {atom for fact in facts for condition in fact.premises + fact.conclusions for atom in condition.form.terms}


@lru_cache(maxsize=256)
def _facts(atoms: tuple[Derived, ...]) -> tuple[Fact, ...]:
    facts = [fact for atom in atoms for fact in definition(atom)]
    pairs = [(linear(atom.operands[1]), Affine.of(atom)) for atom in atoms if isinstance(atom, Quotient)]
    products = {times(*pair): pair for pair in pairs}
    pending = [atom for atom in sorted(atoms_in_facts(facts).union(atoms)) if isinstance(atom, Times)]
    while pending:
        if (this := Affine.of(atom := pending.pop())) not in products:
            rest, first = factorings(atom)[0]  # a variable sorts before the size that it multiplies
            products[this] = rest, first
            pending += [x for x in rest.terms if isinstance(x, Times)]
    factors: dict[Affine, list[Affine]] = {}
    for size, factor in products.values():
        facts += _of_product(size, factor)
        factors.setdefault(size, []).append(factor)
    for size, group in factors.items():
        for x, y in combinations(group[:_MOST_COMPARED], 2):
            facts += (_of_multiple(size, y - x if sign < 0 else x - y, sign != 0) for sign in (0, 1, -1))
    return tuple(facts)


@lru_cache(maxsize=REMEMBERED_ATOMS)
def definition(atom: str) -> tuple[Fact, ...]:
    """What makes the atom a quotient, a maximum or a minimum, if it is one."""
    this = Affine.of(atom)
    if isinstance(atom, Quotient):
        top, bottom = map(linear, atom.operands)
        remainder = top - times(bottom, this)
        return (Fact(_signs(bottom - 1), _signs(remainder, bottom - remainder - 1)),)
    if isinstance(atom, Extreme):
        leads = [(this - linear(operand)) * atom.direction for operand in atom.operands]
        winners = (Fact(_signs(*(x - lead for x in leads if x is not lead)), _zero(lead)) for lead in leads)
        return Fact((), _signs(*leads)), *winners
    return ()


@lru_cache(maxsize=REMEMBERED_ATOMS)
def factorings(atom: Times) -> tuple[tuple[Affine, Affine], ...]:
    """Each way to write a product as (the rest, one factor)."""
    powers = factors_of(atom)
    return tuple(
        (reduce(times, (Affine.of(y) for y, e in powers for _ in range(e - (y == x))), ONE), Affine.of(x))
        for x, _ in powers
    )


class Multiples:
    """The products that can be written in some atoms, by size. It finds the facts about them that a point breaks."""

    def __init__(self, atoms: Collection[str]) -> None:
        pairs = [pair for atom in atoms if isinstance(atom, Times) for pair in factorings(atom)]
        divisors = dict.fromkeys(linear(atom.operands[1]) for atom in atoms if isinstance(atom, Quotient))
        pairs += [(size, x) for size in divisors for rest, x in pairs if rest.terms.keys() <= size.terms.keys()]
        self._groups: dict[Affine, dict[Affine, Affine]] = {}
        for size, factor in pairs:
            value = times(size, factor)
            if all(atom in atoms for atom in value.terms):
                self._groups.setdefault(size, {})[factor] = value
        self._factors = {size: {x for factor in group for x in factor.terms} for size, group in self._groups.items()}

    def sizes(self) -> list[Affine]:
        return list(self._groups)

    def can_multiply(self, size: Affine, form: Affine) -> bool:
        """Whether their product needs no further atom."""
        return bool(form.terms) and self._factors[size].issuperset(form.terms)

    def broken(self, point: Mapping[str, int]) -> Iterator[Fact]:
        """Those about one product come first. Numbers pick them, so that the others are never built."""
        compared, others = [], []
        for size, group in self._groups.items():
            t = _value(size, point)
            rows = [(factor, _value(factor, point), _value(value, point)) for factor, value in group.items()]
            for factor, x, v in rows:
                if v == t * x:
                    continue
                if (step := _broken_step(t, x, v)) is not None:
                    yield _of_step(size, factor, *step)
                elif min(abs(x), abs(t)) <= 1 or v * (1 if x * t > 0 else -1) < abs(x) + abs(t) - 1:
                    others.append((size, factor))
            if t > 0 and any(v != t * x for _, x, v in rows):
                compared.append((size, t, rows))
        for size, t, rows in compared:
            for ((first, x, v), (second, y, w)), s in product(combinations(rows, 2), (-1, 1)):
                if (step := _broken_step(t, x + s * y, v + s * w)) is not None:
                    yield _of_step(size, first.plus(s, second), *step)
        yield from (fact for pair in others for fact in _of_product(*pair) if not fact.holds(point))  # type: ignore[arg-type]


def _broken_step(t: int, x: int, v: int) -> tuple[int, int] | None:
    """The sign and the k nearest 0 of a fact from `_of_step` that is false where v stands for t·x."""
    if t < 2 or v == t * x:
        return None
    sign = 1 if v < t * x else -1
    k = min(max((v - x) * sign // (t - 1) + 1, 0), x * sign)
    return (sign, k) if abs(k) <= _MOST_STEPS else None


@lru_cache(maxsize=REMEMBERED_ATOMS)
def _of_step(size: Affine, factor: Affine, sign: int, k: int) -> Fact:
    """(size - 1)·(±factor - k) >= 0 where both parts are."""
    room = factor * sign - k
    return Fact(_signs(size - 1, room), _signs(times(size - 1, room)))


def _value(form: Affine, point: Mapping[str, int]) -> int:
    total = form.constant
    for atom, a in form.terms.items():
        total += a * point[atom]
    return total


def _signs(*forms: Affine) -> Conditions:
    return tuple(map(Condition.of, forms))


def _zero(form: Affine) -> Conditions:
    return (Condition.of(form, "="),)


@lru_cache(maxsize=REMEMBERED_ATOMS)
def _of_product(x: Affine, y: Affine) -> tuple[Fact, ...]:
    """(|x| - 1)·(|y| - 1) >= 0 unless a factor is 0, and the product is known if a factor is 0 or ±1."""
    value, facts = times(x, y), []
    for s, t in product((1, -1), repeat=2):
        facts.append(Fact(_signs(x * s - 1, y * t - 1), _signs(value * (s * t) - x * s - y * t + 1)))
    for (factor, other), k in product(((x, y), (y, x)), (0, 1, -1)):
        facts.append(Fact(_zero(factor - k), _zero(value - other * k)))
    return tuple(facts)


@lru_cache(maxsize=REMEMBERED_ATOMS)
def _of_multiple(size: Affine, factor: Affine, is_positive: bool) -> Fact:
    """A positive multiple of a positive size is at least that size; or else, 0 times the size is 0."""
    value = times(size, factor)
    return (
        Fact(_signs(size - 1, factor - 1), _signs(value - size)) if is_positive else Fact(_zero(factor), _zero(value))
    )
