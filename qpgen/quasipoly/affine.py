"""Step-affine forms: rational combinations of names, and of floors of other such forms.

An *atom* is what a form or a polynomial is built from. A plain string is a name. `Floor`, `Fract`, `Irrational`
and `Derived` are strings too, spelled canonically, so that all atoms hash, compare and sort alike.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Container, Iterable, Iterator, Mapping
from hashlib import blake2b
from math import gcd
from typing import Any, Self

from flint import fmpq

from qpgen.quasipoly.numbers import Number, Real, SympyExpr, decimal, floor_quotient, from_sympy

_LONGEST_SPELLING = 600  # of an atom's key, beyond which a digest keeps nesting cheap; by judgement
_MOST_RECURSION = 8  # deeper atoms are done from the inside, to spare Python's stack


class Compound(str):
    """An atom that is built from others. They are shared, so spelling all of them out can take exponential room."""

    inner: Collection[str]
    depth: int
    length: int
    """About how many characters it takes to spell out."""

    @classmethod
    def spelled(cls, kind: str, key: str, inner: Collection[str]) -> Self:
        """A long key is replaced by its digest, which tells atoms apart as well."""
        short = key if len(key) <= _LONGEST_SPELLING else f"~{blake2b(key.encode(), digest_size=24).hexdigest()}"
        atom = super().__new__(cls, f"{kind}({short})")
        atom.inner, atom.depth, atom.length = inner, 1, len(key) + len(kind) + 2
        for x in inner:
            if isinstance(x, Compound):
                atom.depth, atom.length = max(atom.depth, x.depth + 1), atom.length + x.length - len(x)
        return atom


class Derived(Compound):
    """A function of the parameters that is not step-affine. `derived.py` has the kinds."""

    degree: int

    def value(self, point: Point) -> Number:
        raise NotImplementedError

    def image(self, substitution: Substitution) -> Affine:
        raise NotImplementedError


def is_opaque(atom: str) -> bool:
    """Whether geometry should take the atom for a free parameter, and not look inside."""
    return isinstance(atom, Derived) or (isinstance(atom, Step) and atom.length > 4 * _LONGEST_SPELLING)


class Step(Compound):
    """A step function of a form."""

    argument: Affine

    def __new__(cls, argument: Affine) -> Self:
        atom = cls.spelled(f"~{cls.__name__}", argument.key(), argument.terms)  # '~' sorts steps after names
        atom.argument = argument
        return atom

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.argument,)


class Floor(Step):
    """floor(argument)."""


class Fract(Step):
    """argument - floor(argument). Only polynomials hold these; forms hold floors."""


class Irrational(str):
    """An irrational constant, times the parameter `factor` if there is one. Derivation treats it as a parameter."""

    constant: SympyExpr
    factor: str | None

    def __new__(cls, constant: SympyExpr, factor: str | None) -> Self:
        atom = super().__new__(cls, f"|{constant}|{factor or ''}")
        atom.constant, atom.factor = constant, factor
        return atom

    def __reduce__(self) -> tuple[Any, ...]:
        return Irrational, (self.constant, self.factor)


class Affine:
    """(Σ terms[atom] · atom + constant) / denominator, with integers in lowest terms. Immutable by convention."""

    __slots__ = ("constant", "denominator", "terms")

    def __init__(self, terms: dict[str, int], constant: int = 0, denominator: int = 1) -> None:
        """`terms` holds no zero, and `denominator` is positive."""
        if denominator != 1 and (common := gcd(denominator, constant, *terms.values())) != 1:
            terms = {atom: a // common for atom, a in terms.items()}
            constant //= common
            denominator //= common
        self.terms, self.constant, self.denominator = terms, constant, denominator

    @staticmethod
    def of(atom: str) -> Affine:
        return Affine({atom: 1})

    @staticmethod
    def number(value: Number) -> Affine:
        """A constant form. An irrational one is split into rational multiples of `Irrational` atoms."""
        return _irrational(value.expr, None) if isinstance(value, Real) else ONE * value

    @staticmethod
    def combine(weights: Iterable[int], forms: Iterable[Affine], denominator: int = 1) -> Affine:
        """Σ weight · form / denominator."""
        terms: dict[str, int] = {}
        constant, common = 0, 1
        for weight, form in zip(weights, forms, strict=True):
            if not weight:
                continue
            if form.denominator != common:
                if (growth := form.denominator // gcd(common, form.denominator)) != 1:
                    terms = {atom: a * growth for atom, a in terms.items()}
                    constant, common = constant * growth, common * growth
                weight *= common // form.denominator
            constant += weight * form.constant
            for atom, a in form.terms.items():
                terms[atom] = terms.get(atom, 0) + weight * a
        if 0 in terms.values():
            terms = {atom: a for atom, a in terms.items() if a}
        return Affine(terms, constant, common * denominator)

    def __add__(self, other: Affine | int) -> Affine:
        if isinstance(other, int):
            return Affine(self.terms, self.constant + other * self.denominator, self.denominator)
        return self.plus(1, other)

    def __sub__(self, other: Affine | int) -> Affine:
        return self + -other if isinstance(other, int) else self.plus(-1, other)

    def plus(self, factor: int, other: Affine) -> Affine:
        """self + factor · other, for a factor that is not zero."""
        if self.denominator != 1 or other.denominator != 1:
            return Affine.combine((1, factor), (self, other))
        terms = self.terms.copy()
        for atom, a in other.terms.items():
            if total := terms.get(atom, 0) + factor * a:
                terms[atom] = total
            else:
                del terms[atom]
        return Affine(terms, self.constant + factor * other.constant)

    def __neg__(self) -> Affine:
        return Affine({atom: -a for atom, a in self.terms.items()}, -self.constant, self.denominator)

    def __mul__(self, factor: int | fmpq) -> Affine:
        p, q = int(factor.numerator), int(factor.denominator)
        terms = {atom: a * p for atom, a in self.terms.items()} if p else {}
        return Affine(terms, self.constant * p, self.denominator * q)

    def __truediv__(self, divisor: int) -> Affine:
        if divisor == 1:
            return self
        if divisor == -1:
            return -self
        top = self if divisor > 0 else -self
        return Affine(top.terms, top.constant, top.denominator * abs(divisor))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Affine)
            and self.constant == other.constant
            and self.denominator == other.denominator
            and self.terms == other.terms
        )

    def __hash__(self) -> int:
        return hash((frozenset(self.terms.items()), self.constant, self.denominator))

    def __reduce__(self) -> tuple[Any, ...]:
        return Affine, (self.terms, self.constant, self.denominator)

    def __repr__(self) -> str:
        return f"Affine({self.key()})"

    def key(self) -> str:
        """A spelling that two forms share exactly when they are equal."""
        terms = "".join([f"{atom}*{decimal(a)}+" for atom, a in sorted(self.terms.items())])
        return f"{terms}{decimal(self.constant)}/{decimal(self.denominator)}"

    @property
    def numerator(self) -> Affine:
        return self if self.denominator == 1 else Affine(self.terms, self.constant)

    @property
    def offset(self) -> fmpq:
        return fmpq(self.constant, self.denominator)

    def without(self, atoms: Iterable[str]) -> Affine:
        terms = self.terms.copy()
        for atom in atoms:
            terms.pop(atom, None)
        return Affine(terms, self.constant, self.denominator)

    def is_number(self) -> bool:
        """Whether the form is a rational or irrational constant."""
        return all(isinstance(atom, Irrational) and atom.factor is None for atom in self.terms)

    def times_number(self, number: Affine) -> Affine | None:
        """The product with a constant form, or None if it needs an irrational multiple of a floor."""
        if not number.terms:
            return self * number.constant / number.denominator
        if any(isinstance(atom, Step) for atom in self.terms):
            return None
        product: Affine = number * self.offset
        value = Point().value(number).expr
        for atom, a in self.terms.items():
            constant, factor = (atom.constant, atom.factor) if isinstance(atom, Irrational) else (1, atom)
            product += _irrational((value * constant).expand(), factor) * fmpq(a, self.denominator)
        return product

    def replace(self, image: Callable[[str], Affine | None]) -> Affine:
        """Replace each atom by its image; None keeps the atom."""
        terms, forms = self.terms.copy(), []
        for atom in self.terms:
            if (form := image(atom)) is not None:
                forms.append((terms.pop(atom), form))
        if not forms:
            return self
        total = Affine(terms, self.constant)
        if len(forms) > 2:  # each `plus` copies the total
            return Affine.combine([1, *(a for a, _ in forms)], [total, *(form for _, form in forms)], self.denominator)
        for a, form in forms:
            total = total.plus(a, form)
        return total if self.denominator == 1 else total / self.denominator


ZERO, ONE = Affine({}), Affine({}, 1)


def _irrational(expr: SympyExpr, factor: str | None) -> Affine:
    total = ZERO
    for constant, coefficient in sorted(expr.as_coefficients_dict().items(), key=str):
        unit = Affine.of(Irrational(constant, factor)) if constant != 1 else Affine.of(factor) if factor else ONE
        total += unit * fmpq(coefficient.p, coefficient.q)
    return total


def nested_atoms(atoms: Iterable[str], known: Container[str] = ()) -> Iterator[str]:
    """Each atom and all that it is built from, once, inner atoms first. What is `known` is not entered."""
    seen: set[str] = set()
    stack = [("", iter(atoms))]
    while stack:
        for atom in stack[-1][1]:
            if atom not in seen and atom not in known:
                seen.add(atom)
                if type(atom) is str:
                    yield atom
                    continue
                factor = [atom.factor] if isinstance(atom, Irrational) and atom.factor else []
                stack.append((atom, iter(atom.inner if isinstance(atom, Compound) else factor)))
                break
        else:
            if outer := stack.pop()[0]:
                yield outer


def names_in(form: Affine) -> set[str]:
    return {atom for atom in nested_atoms(form.terms) if type(atom) is str}


def _inner_first(memo: Mapping[str, object], atom: str) -> None:
    """Have a self-extending map compute the insides of a deep atom from the bottom up, and so without recursion."""
    if isinstance(atom, Compound) and atom.depth > _MOST_RECURSION:
        for inner in nested_atoms(atom.inner, memo):
            memo[inner]


def holds_irrationals(atoms: Iterable[str]) -> bool:
    """Whether an irrational constant is among the atoms, or inside one of them."""
    return any(isinstance(atom, Irrational) for atom in nested_atoms(atoms))


def floor(form: Affine, integral: bool) -> Affine:
    """floor(form), with whole parts moved out so that equal floors tend to be spelled alike.

    `integral` says that names take integer values. Then coefficients are reduced to (-1/2, 1/2], and for an
    integer y, floor(-y/D) = -floor((y + D - 1)/D) fixes the sign. For example floor(5n/3) = 2n - floor((n + 2)/3).
    """
    divisor = form.denominator
    if divisor == 1 and integral:
        return form
    whole: dict[str, int] = {}
    rest: dict[str, int] = {}
    for atom, a in form.terms.items():
        if integral or type(atom) is Floor:
            quotient = (2 * a + divisor - 1) // (2 * divisor)
            if quotient:
                whole[atom] = quotient
                a -= quotient * divisor
        if a:
            rest[atom] = a
    if not rest:
        return Affine(whole, form.constant // divisor)
    if integral:
        part = _integer_floor(rest, form.constant, divisor)
        return Affine(whole) + part if whole else part
    return Affine(whole, form.constant // divisor) + Affine.of(Floor(Affine(rest, form.constant % divisor, divisor)))


def _integer_floor(terms: dict[str, int], constant: int, divisor: int) -> Affine:
    if (common := gcd(divisor, *terms.values())) != 1:
        terms, constant, divisor = (
            {atom: a // common for atom, a in terms.items()},
            constant // common,
            divisor // common,
        )
    if (unnested := without_unit_floor(Affine(terms, constant))) is not None:
        return floor(unnested[0] / (unnested[1] * divisor), True)
    leading = min([atom for atom, a in terms.items() if 2 * a != divisor], default=None)
    if (terms[leading] < 0) if leading else constant % 2:
        # Coefficients of one half are their own negatives modulo 1, and leave a whole part behind.
        halves = {atom: 1 for atom, a in terms.items() if 2 * a == divisor}
        mirrored = {atom: a if atom in halves else -a for atom, a in terms.items()}
        quotient, remainder = divmod(divisor - 1 - constant, divisor)
        return Affine({**halves, Floor(Affine(mirrored, remainder, divisor)): -1}, -quotient)
    return Affine({Floor(Affine(terms, constant % divisor, divisor)): 1}, constant // divisor)


def without_unit_floor(form: Affine) -> tuple[Affine, int] | None:
    """(y, D) with form = floor(y / D) and y free of floors, if the form is ±floor(...) plus integer names."""
    if Floor not in map(type, form.terms):
        return None
    floors = [atom for atom in form.terms if type(atom) is Floor]
    if len(floors) != 1 or abs(form.terms[floors[0]]) != 1:
        return None
    inner = floors[0].argument
    if any(type(atom) is Floor for atom in inner.terms):
        return None
    top = inner.numerator if form.terms[floors[0]] == 1 else -inner.numerator + (inner.denominator - 1)
    return top + form.without(floors) * inner.denominator, inner.denominator


class Substitution(dict[str, Affine | None]):
    """Maps atoms to forms. It extends itself to the floors built from them, which it brings to normal form.

    An atom that does not change maps to None.
    """

    def __init__(self, images: Mapping[str, Affine], integral: bool) -> None:
        super().__init__(images)
        self.integral = integral

    def __missing__(self, atom: str) -> Affine | None:
        image = None
        _inner_first(self, atom)
        if isinstance(atom, Derived):
            image = atom.image(self)
        elif isinstance(atom, Step):
            argument = self(atom.argument)
            image = floor(argument, self.integral)
            if isinstance(atom, Fract):
                image = argument - image
        elif isinstance(atom, Irrational) and atom.factor and (factor := self[atom.factor]) is not None:
            image = factor.times_number(Affine.of(Irrational(atom.constant, None)))
            assert image is not None, "callers do not put floors under irrational constants"
        self[atom] = image = None if image == Affine.of(atom) else image
        return image

    def __call__(self, form: Affine) -> Affine:
        return form.replace(self.__getitem__)


class Point(dict[str, Number]):
    """Values of names. The value of any other atom is computed when first asked for."""

    def __missing__(self, atom: str) -> Number:
        _inner_first(self, atom)
        if isinstance(atom, Floor):
            value = floor_quotient(self.numerator(atom.argument), atom.argument.denominator)
        elif isinstance(atom, Fract):
            value = self.value(atom.argument) - self[Floor(atom.argument)]
        elif isinstance(atom, Irrational):
            value = from_sympy(atom.constant) * (self[atom.factor] if atom.factor else 1)
        elif isinstance(atom, Derived):
            value = atom.value(self)
        else:
            raise KeyError(atom)
        self[atom] = value
        return value

    def numerator(self, form: Affine) -> Number:
        total = form.constant
        for atom, a in form.terms.items():
            total += a * self[atom]
        return total

    def value(self, form: Affine) -> Number:
        top = self.numerator(form)
        return top if form.denominator == 1 else top * fmpq(1, form.denominator)
