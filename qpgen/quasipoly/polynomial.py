"""Step-polynomials: polynomials with rational coefficients in names, floors and fractional parts."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from math import comb, prod
from typing import Any, TypeAlias

from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx

from qpgen.control import current
from qpgen.errors import LimitError
from qpgen.quasipoly.affine import Affine, Derived, Floor, Fract, Irrational, Point, Step, Substitution, nested_atoms
from qpgen.quasipoly.effort import spend
from qpgen.quasipoly.numbers import Number

Monomial: TypeAlias = tuple[tuple[str, int], ...]
"""Pairs of an atom and its positive exponent, sorted."""

MOST_TERMS = 1_000_000  # some hundreds of megabytes; by judgement
_PAIRS_AT_ONCE = 200_000  # FLINT cannot be interrupted; this much takes a fraction of a second. By judgement.


class Polynomial:
    """A map from monomials to non-zero coefficients. Immutable by convention.

    A chamber can hold thousands of distinct floors with a few in each term, so the monomials are sparse. Products
    go through FLINT, in a ring that has just the atoms involved.
    """

    __slots__ = ("terms",)

    def __init__(self, terms: dict[Monomial, fmpq]) -> None:
        self.terms = terms

    @staticmethod
    def number(value: int | fmpq) -> Polynomial:
        return Polynomial({(): fmpq(value)} if value else {})

    @staticmethod
    def of(form: Affine) -> Polynomial:
        terms: dict[Monomial, fmpq] = {((atom, 1),): fmpq(a, form.denominator) for atom, a in form.terms.items()}
        return Polynomial({**terms, (): form.offset} if form.constant else terms)

    @staticmethod
    def sum(polynomials: Iterable[Polynomial]) -> Polynomial:
        total: dict[Monomial, fmpq] = {}
        for polynomial in polynomials:
            spend(2 + 2 * len(polynomial.terms))
            for monomial, c in polynomial.terms.items():
                total[monomial] = total[monomial] + c if monomial in total else c
        return Polynomial({monomial: c for monomial, c in total.items() if c})

    def __add__(self, other: Polynomial) -> Polynomial:
        return Polynomial.sum((self, other))

    def __neg__(self) -> Polynomial:
        return self.scaled(-1)

    def __sub__(self, other: Polynomial) -> Polynomial:
        return self + -other

    def __mul__(self, other: Polynomial) -> Polynomial:
        if (factor := other.as_number()) is not None:
            return self.scaled(factor)
        ring, pairs = Ring([*self.atoms(), *other.atoms()]), len(self.terms) * len(other.terms)
        spend(pairs // 8)
        if pairs <= _PAIRS_AT_ONCE:
            return ring.polynomial(ring.element(self) * ring.element(other))
        check_expansion(min(pairs, monomial_count(len(ring.atoms), self.degree() + other.degree())))
        terms, size = list(self.terms.items()), _PAIRS_AT_ONCE // len(other.terms) + 1
        total, right = ring.context.constant(0), ring.element(other)
        for start in range(0, len(terms), size):
            current().checkpoint()
            total += ring.element(Polynomial(dict(terms[start : start + size]))) * right
        return ring.polynomial(total)

    def __pow__(self, exponent: int) -> Polynomial:
        ring = Ring(self.atoms())
        by_choices = comb(len(self.terms) + exponent - 1, exponent) if self.terms else 1
        check_expansion(min(by_choices, monomial_count(len(ring.atoms), max(self.degree(), 0) * exponent)))
        return ring.polynomial(ring.element(self) ** exponent)

    def __bool__(self) -> bool:
        return bool(self.terms)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Polynomial) and self.terms == other.terms

    def __hash__(self) -> int:
        return hash(frozenset(self.terms))

    def __reduce__(self) -> tuple[Any, ...]:
        return Polynomial, (self.terms,)

    def __repr__(self) -> str:
        return f"Polynomial({self.terms})"

    def key(self) -> str:
        """A spelling that two polynomials share exactly when they are equal."""
        return "+".join(f"{c}" + "".join(f"*{x}^{e}" for x, e in m) for m, c in sorted(self.terms.items()))

    def scaled(self, factor: int | fmpq) -> Polynomial:
        return Polynomial({monomial: c * factor for monomial, c in self.terms.items()} if factor else {})

    def atoms(self) -> list[str]:
        return sorted({atom for monomial in self.terms for atom, _ in monomial}) if any(self.terms) else []

    def as_number(self) -> fmpq | None:
        return None if any(self.terms) else self.terms.get((), fmpq(0))

    def as_affine(self) -> Affine | None:
        if self.degree() > 1:
            return None
        parts = [Affine({atom: 1 for atom, _ in m}, int(not m)) * c for m, c in self.terms.items()]
        return Affine.combine([1] * len(parts), parts)

    def degree(self, weight: Callable[[str], int] = lambda _: 1) -> int:
        """The largest degree of a term, where each atom counts as its weight. The zero polynomial has degree -1."""
        if not any(self.terms):
            return len(self.terms) - 1
        return max([degree_of(monomial, weight) for monomial in self.terms])

    def select(self, wanted: Callable[[Monomial], bool]) -> Polynomial:
        return Polynomial({monomial: c for monomial, c in self.terms.items() if wanted(monomial)})

    def collect(self, outer: Callable[[str], bool]) -> dict[Monomial, Polynomial]:
        """The polynomial as Σ monomial · coefficient, with just the `outer` atoms in the monomials."""
        groups: dict[Monomial, dict[Monomial, fmpq]] = {}
        for monomial, c in self.terms.items():
            key = tuple(power for power in monomial if outer(power[0]))
            groups.setdefault(key, {})[tuple(power for power in monomial if not outer(power[0]))] = c
        return {key: Polynomial(terms) for key, terms in sorted(groups.items())}

    def evaluate(self, point: Point) -> Number:
        total: Number = 0
        spend(3 * len(self.terms))
        for monomial, term in self.terms.items():
            for atom, exponent in monomial:
                term = term * point[atom] ** exponent
            total = total + term
        return total

    def replace(self, image: Callable[[str], Affine | None]) -> Polynomial:
        """Replace each atom by its image; None keeps the atom."""
        if not any(self.terms):
            return self
        images = {atom: form for atom in self.atoms() if (form := image(atom)) is not None}
        if not images:
            return self
        # Terms with the same steps share a small ring; one ring for every floor of a chamber would be too wide.
        groups: dict[tuple[str, ...], dict[Monomial, fmpq]] = {}
        simple: dict[Monomial, fmpq] = {}
        spend(4 * len(self.terms))
        for monomial, c in self.terms.items():
            changed = [power for power in monomial if power[0] in images]
            if not changed:
                simple[monomial] = simple.get(monomial, 0) + c
            elif len(changed) == 1 and changed[0][1] == 1:  # one factor is multiplied out faster than a ring is made
                rest = [power for power in monomial if power[0] not in images]
                _add_product(simple, c, rest, images[changed[0][0]])
            else:
                groups.setdefault(tuple(atom for atom, _ in monomial if isinstance(atom, Step)), {})[monomial] = c
        composed = (Polynomial(terms)._composed(images) for terms in groups.values())
        return Polynomial.sum([Polynomial(simple), *composed])

    def _composed(self, images: dict[str, Affine]) -> Polynomial:
        current().checkpoint()
        source = Ring(self.atoms())
        if not source.atoms:
            return self
        forms = [images.get(atom) or Affine.of(atom) for atom in source.atoms]
        target = Ring(atom for form in forms for atom in form.terms)
        if (degree := self.degree()) > 2:
            lengths = {atom: len(form.terms) for atom, form in zip(source.atoms, forms, strict=True)}
            by_terms = sum(prod(monomial_count(lengths[x], e) for x, e in monomial) for monomial in self.terms)
            check_expansion(min(by_terms, monomial_count(len(target.atoms), degree)))
        return target.polynomial(source.element(self).compose(*map(target.linear, forms), ctx=target.context))

    def substitute(self, substitution: Substitution) -> Polynomial:
        return self.replace(substitution.__getitem__)

    def in_floors(self) -> Polynomial:
        """The same function without fractional parts."""
        if not any(type(atom) is Fract for monomial in self.terms for atom, _ in monomial):
            return self
        return self.replace(lambda x: x.argument - Affine.of(Floor(x.argument)) if isinstance(x, Fract) else None)

    def in_fracts(self) -> Polynomial:
        """The same function as a polynomial in names whose coefficients are bounded."""
        return self.replace(_floors_in_fracts(self.atoms()).get)

    def gathered(self) -> Polynomial:
        """The same function with each term's irrational constants multiplied out: t·(√2·t)² becomes 2·t³."""
        if not any(isinstance(atom, Irrational) for atom in self.atoms()):
            return self
        parts = []
        for monomial, rest in self.collect(lambda atom: isinstance(atom, Irrational)).items():
            for atom, exponent in monomial:
                assert isinstance(atom, Irrational)
                rest *= Polynomial.of(Affine.of(atom.factor)) ** exponent if atom.factor else UNIT
            powers = (Point()[Irrational(x.constant, None)] ** e for x, e in monomial if isinstance(x, Irrational))
            parts.append(rest * Polynomial.of(Affine.number(prod(powers))))
        return Polynomial.sum(parts)


def _add_product(total: dict[Monomial, fmpq], c: fmpq, powers: list[tuple[str, int]], form: Affine) -> None:
    spend(4 + 6 * len(form.terms))
    c, exponents = c / form.denominator, dict(powers)
    for atom, a in form.terms.items():
        monomial = tuple(sorted((exponents | {atom: exponents.get(atom, 0) + 1}).items()))
        total[monomial] = total.get(monomial, 0) + c * a
    if form.constant:
        total[tuple(powers)] = total.get(tuple(powers), 0) + c * form.constant


def in_fracts(form: Affine) -> Affine:
    """Apply floor(y) = y - {y} until floors remain only inside fractional parts."""
    return form.replace(_floors_in_fracts(form.terms).get)


def _floors_in_fracts(atoms: Iterable[str]) -> dict[str, Affine]:
    images: dict[str, Affine] = {}
    for atom in nested_atoms(atoms):
        if isinstance(atom, Floor):
            spend(10 + sum(len(images[x].terms) for x in atom.argument.terms if x in images) // 2)
            images[atom] = atom.argument.replace(images.get) - Affine.of(Fract(atom.argument))
    return images


def monomial_count(atoms: int, degree: int) -> int:
    return comb(atoms + max(degree, 0), atoms)


def check_expansion(terms: int) -> None:
    """FLINT cannot be interrupted, so an expansion is sized up before it starts."""
    current().checkpoint()
    if terms > MOST_TERMS:
        spend(terms)  # an attempt gives up instead
        raise LimitError(
            f"multiplying this out could take more than the limit of {MOST_TERMS:,} terms; "
            "evaluate or emit the result as it is, or fix some of its parameters"
        )


def degree_of(monomial: Monomial, weight: Callable[[str], int] = lambda _: 1) -> int:
    return sum(weight(atom) * exponent for atom, exponent in monomial)


def growth(atom: str) -> int:
    """The polynomial degree of an atom: 0 if it is bounded, and 1 for a name or a floor."""
    if isinstance(atom, Derived):
        return atom.degree
    return 0 if isinstance(atom, Fract) or (isinstance(atom, Irrational) and atom.factor is None) else 1


@cache
def flint_context(generators: int) -> fmpq_mpoly_ctx:
    return fmpq_mpoly_ctx.get(("x", max(generators, 1)), "lex")


class Ring:
    """FLINT's polynomial ring in some atoms."""

    def __init__(self, atoms: Iterable[str]) -> None:
        self.atoms: Sequence[str] = sorted(set(atoms))
        self.context = flint_context(len(self.atoms))
        self._index = {atom: i for i, atom in enumerate(self.atoms)}

    def linear(self, form: Affine) -> fmpq_mpoly:
        total = self.context.constant(form.constant)
        for atom, a in form.terms.items():
            total += self.context.gen(self._index[atom]) * a
        return total / form.denominator

    def element(self, polynomial: Polynomial) -> fmpq_mpoly:
        terms = {}
        spend(15 + len(polynomial.terms) * (4 + len(self.atoms) // 2))
        for monomial, c in polynomial.terms.items():
            exponents = [0] * self.context.nvars()
            for atom, exponent in monomial:
                exponents[self._index[atom]] = exponent
            terms[tuple(exponents)] = c
        return self.context.from_dict(terms)

    def polynomial(self, element: fmpq_mpoly) -> Polynomial:
        spend(10 + len(element) * (4 + len(self.atoms) // 2))
        terms = element.terms() if len(element) * len(self.atoms) <= _PAIRS_AT_ONCE else _one_by_one(element)
        return Polynomial(
            {
                tuple([(atom, int(e)) for atom, e in zip(self.atoms, exponents, strict=False) if e]): c
                for exponents, c in terms
            }
        )


def _one_by_one(element: fmpq_mpoly) -> Iterator[tuple[Any, fmpq]]:
    job = current()
    for i in range(len(element)):
        job.checkpoint()
        yield element.monomial(i), element.coefficient(i)


NOTHING, UNIT = Polynomial({}), Polynomial.number(1)
