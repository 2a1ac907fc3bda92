"""Step-polynomials and conditions as text and LaTeX. `Text` writes valid isl notation."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

from flint import fmpq

from qpgen.errors import LimitError
from qpgen.quasipoly.affine import Affine, Compound, Floor, Irrational, Step, nested_atoms
from qpgen.quasipoly.conditions import Condition
from qpgen.quasipoly.derived import Extreme, Quotient, Times, multiplied_out
from qpgen.quasipoly.effort import spend
from qpgen.quasipoly.floor_sums import EUCLID_SUMS, EuclidSum
from qpgen.quasipoly.numbers import SympyExpr, decimal
from qpgen.quasipoly.polynomial import Monomial, Polynomial, degree_of, growth

_MOST_ATOM_CHARACTERS, _MOST_ATOM_DEPTH = 1_000_000, 100  # what memory and recursion allow with ease; by judgement
_NAME = r"[\w']+"


class Periodic(str):
    """An atom for output alone: the entry of a table at an integer index, modulo the table's length."""

    table: tuple[fmpq, ...]
    at: Affine

    def __new__(cls, table: tuple[fmpq, ...], at: Affine) -> Self:
        atom = super().__new__(cls, f"~~{at.key()}:{len(table):09}:{table}")
        atom.table, atom.at = table, at
        return atom

    def __reduce__(self) -> tuple[Any, ...]:
        return Periodic, (self.table, self.at)


class Factored(NamedTuple):
    """A number times powers of polynomials."""

    number: fmpq
    powers: tuple[tuple[Polynomial, int], ...]

    @staticmethod
    def of(polynomial: Polynomial) -> Factored:
        return Factored(fmpq(1), ((polynomial, 1),))


def _growth(atom: str) -> int:
    return 0 if isinstance(atom, Periodic) else growth(atom)


def is_printable(atom: str) -> bool:
    return not isinstance(atom, Compound) or (atom.length <= _MOST_ATOM_CHARACTERS and atom.depth <= _MOST_ATOM_DEPTH)


def check_length(atom: str) -> None:
    if not is_printable(atom):
        raise LimitError(
            f"written out, one floor would pass the limit of {_MOST_ATOM_CHARACTERS:,} characters or "
            f"{_MOST_ATOM_DEPTH} levels; evaluate, save or emit the result instead"
        )


def division_depth(condition: Condition) -> int:
    """0 for a condition that divides by no size, and more than for any condition on the sizes that it divides by."""
    compound = [atom for atom in condition.form.terms if type(atom) is not str]
    return max((x.depth for x in nested_atoms(compound) if isinstance(x, Quotient)), default=0) if compound else 0


def sides(condition: Condition, first: Callable[[str], Any] = str) -> tuple[Affine, str, Affine]:
    """The condition as `left relation right`, with no negative coefficient: m - n - 1 >= 0 gives m >= n + 1."""
    form = condition.form
    left = Affine({atom: a for atom, a in form.terms.items() if a > 0})
    right = Affine({atom: -a for atom, a in form.terms.items() if a < 0}, -form.constant)
    if not left.terms or (condition.relation == "=" and min(form.terms, key=first) in right.terms):
        mirrored = {">=": "<=", ">": "<", "=": "="}[condition.relation]
        return right - right.constant, mirrored, left - right.constant
    return left, condition.relation, right


class Text:
    """Prints with names in their declared order and terms by falling degree."""

    times, conjunction, disjunction, truth = "*", " and ", " or ", "true"

    def __init__(self, order: Sequence[str] = (), spelling: Mapping[str, str] | None = None) -> None:
        self._rank = {name: i for i, name in enumerate(order)}
        self._spelling = spelling or {}
        self._steps: dict[str, str] = {}
        self._places: dict[str, tuple[int, str]] = {}
        self._sums: set[type[EuclidSum]] = set()

    def name(self, name: str) -> str:
        return self._spelling.get(name, name)

    def number(self, value: fmpq) -> str:
        return str(value)

    def power(self, base: str, exponent: int) -> str:
        return f"{base}^{exponent}"

    def quotient(self, top: str, bottom: int, several_terms: bool) -> str:
        return f"({top})/{decimal(bottom)}" if several_terms else f"{top}/{decimal(bottom)}"

    def step(self, atom: Step) -> str:
        argument = self.form(atom.argument)
        return f"floor({argument})" if isinstance(atom, Floor) else f"{{{argument}}}"

    def rounded_quotient(self, top: Polynomial, bottom: Polynomial) -> str:
        above, below = self.polynomial(top), self.polynomial(bottom)
        above = self.bracket(above) if len(top.terms) > 1 else above
        return f"floor({above}/{below if below.isidentifier() else self.bracket(below)})"

    def call(self, function: str, arguments: Iterable[str]) -> str:
        return f"{function}({', '.join(arguments)})"

    def constant(self, value: SympyExpr) -> str:
        return re.sub(r"\bE\b", "exp(1)", str(value)).replace("**", "^")

    def relation(self, relation: str) -> str:
        return relation

    def multiple(self, form: str, modulus: int, remainder: int) -> str:
        return f"{form} mod {decimal(modulus)} = {decimal(remainder)}"

    def bracket(self, text: str) -> str:
        return f"({text})"

    def table(self, entries: Iterable[str], index: str) -> str:
        return f"[{', '.join(entries)}]_{index if re.fullmatch(_NAME, index) else self.bracket(index)}"

    def term(self, size: fmpq, factors: list[str]) -> str:
        """A positive number times some factors."""
        return self.times.join(factors if size == 1 and factors else [self.number(size), *factors])

    def atom(self, atom: str) -> str:
        if type(atom) is str:
            return self.name(atom)
        check_length(atom)
        return self.spelled_out(atom)

    def spelled_out(self, atom: str) -> str:
        if isinstance(atom, Periodic):
            spend(3 * len(atom.table))
            return self.table(("-" * (c < 0) + self.number(abs(c)) for c in atom.table), self.form(atom.at))
        if isinstance(atom, Step):
            if atom not in self._steps:
                self._steps[atom] = self.step(atom)
            return self._steps[atom]
        if isinstance(atom, Times):
            return self.polynomial(atom.operands[0])
        if isinstance(atom, Quotient):
            return self.rounded_quotient(*atom.operands)
        if isinstance(atom, Extreme):
            return self.call("max" if atom.direction > 0 else "min", map(self.polynomial, atom.operands))
        if isinstance(atom, EuclidSum):
            self._sums.add(type(atom))
            return self.call(atom.function, map(self.polynomial, atom.operands))
        if isinstance(atom, Irrational):
            return self.constant(atom.constant) + (self.times + self.name(atom.factor) if atom.factor else "")
        return self.name(atom)

    def legend(self) -> list[str]:
        """The definition of each named function that has been printed so far."""
        return [self._defined(kind) for kind in EUCLID_SUMS if kind in self._sums]

    def _defined(self, kind: type[EuclidSum]) -> str:
        return f"{kind.function}(n, a, b, m) is the sum of {kind.term.format('floor((a*i + b)/m)')} over 0 <= i < n"

    def form(self, form: Affine) -> str:
        top = self.polynomial(Polynomial.of(form.numerator))
        several_terms = len(form.terms) + bool(form.constant) > 1
        return top if form.denominator == 1 else self.quotient(top, form.denominator, several_terms)

    def ordered(self, polynomial: Polynomial) -> list[tuple[Monomial, fmpq]]:
        spend(10 + 8 * (len(polynomial.terms) + sum(map(len, polynomial.terms))))
        terms = list(multiplied_out(polynomial).terms.items())
        return sorted(terms, key=self._term_order) if len(terms) > 1 else terms

    def factors(self, monomial: Monomial) -> list[str]:
        powers = sorted(monomial, key=lambda power: self.place(power[0])) if len(monomial) > 1 else monomial
        return [self.atom(atom) if exponent == 1 else self._power(atom, exponent) for atom, exponent in powers]

    def sum(self, terms: Sequence[tuple[fmpq, list[str]]]) -> str:
        text = "".join([f" - {self.term(-c, x)}" if c < 0 else f" + {self.term(c, x)}" for c, x in terms])
        return ("-" + text[3:] if text[1] == "-" else text[3:]) if terms else "0"

    def polynomial(self, polynomial: Polynomial) -> str:
        return self.sum([(c, self.factors(monomial)) for monomial, c in self.ordered(polynomial)])

    def product(self, product: Factored) -> str:
        number, powers = product
        if number == 1 and [exponent for _, exponent in powers] == [1]:
            return self.polynomial(powers[0][0])
        atoms: dict[str, int] = {}
        brackets = []
        for factor, exponent in powers:
            if len((polynomial := multiplied_out(factor)).terms) == 1:
                ((monomial, c),) = polynomial.terms.items()
                number *= c**exponent
                atoms |= {atom: atoms.get(atom, 0) + e * exponent for atom, e in monomial}
            else:
                text = self.bracket(self.polynomial(polynomial))
                brackets.append(text if exponent == 1 else self.power(text, exponent))
        return self.sum([(number, [*self.factors(tuple(atoms.items())), *brackets])])

    def condition(self, condition: Condition) -> str:
        if (congruence := condition.congruence()) is not None:
            form, modulus = congruence
            text = self.form(form - form.constant)
            plain = list(form.terms.values()) == [1]
            return self.multiple(text if plain else self.bracket(text), modulus, -form.constant % modulus)
        left, relation, right = sides(condition, self.place)
        return f"{self.form(left)} {self.relation(relation)} {self.form(right)}"

    def conditions(self, conditions: Iterable[Condition]) -> str:
        return self.conjunction.join(map(self.condition, self.in_order(conditions))) or self.truth

    def in_order(self, conditions: Iterable[Condition]) -> list[Condition]:
        """The shortest first, except that a size is tested before anything is divided by it."""

        def order(c: Condition) -> tuple[Any, ...]:
            terms = sorted([(self.place(x), -a) for x, a in c.form.terms.items()])
            return division_depth(c), len(terms), terms, c.form.constant

        return sorted(conditions, key=order)

    def _power(self, atom: str, exponent: int) -> str:
        return self.power(self.bracket(self.atom(atom)) if isinstance(atom, Irrational) else self.atom(atom), exponent)

    def place(self, atom: str) -> tuple[int, str]:
        if (rank := self._rank.get(atom)) is None:
            rank = -1 if isinstance(atom, Irrational) and not atom.factor else len(self._rank)
        return rank, atom

    def _term_order(self, term: tuple[Monomial, fmpq]) -> tuple[Any, ...]:
        rate, degree, powers = 0, 0, []
        for atom, exponent in term[0]:
            rate, degree = rate + exponent * (type(atom) is str or _growth(atom)), degree + exponent
            powers.append((self.place(atom), -exponent))
        return -rate, -degree, sorted(powers)


class Readable(Text):
    """As people write: 3*n^2/4, 1 <= n <= 9, n mod 8 >= 3, and a positive term first."""

    def term(self, size: fmpq, factors: list[str]) -> str:
        top = super().term(fmpq(size.p), factors)
        return top if size.q == 1 else self.quotient(top, int(size.q), False)

    def modulo(self, form: str, modulus: int) -> str:
        return f"{form} mod {decimal(modulus)}"

    def place(self, atom: str) -> tuple[int, str]:
        """Steps come after the names, in the order of theirs."""
        if (place := self._places.get(atom)) is None:
            rank, key = super().place(atom)
            if isinstance(atom, Compound):
                key = f"{min((self._rank.get(x, rank) for x in atom.inner), default=0):06}{key}"
            place = self._places[atom] = rank, key
        return place

    def ordered(self, polynomial: Polynomial) -> list[tuple[Monomial, fmpq]]:
        terms = super().ordered(polynomial)
        has_quotient = any(isinstance(atom, Quotient) for monomial, _ in terms[:1] for atom, _ in monomial)
        for position, (monomial, c) in enumerate(terms):
            if c > 0 and (has_quotient or degree_of(monomial, _growth) == degree_of(terms[0][0], _growth)):
                return [terms.pop(position), *terms]
        return terms

    def conditions(self, conditions: Iterable[Condition]) -> str:
        texts: list[str] = []
        bounds: dict[str, tuple[int, int, str, str]] = {}
        for condition in self.in_order(conditions):
            if (bound := self._bound(condition)) is None:
                texts.append(self.condition(condition))
                continue
            subject, direction, limit = bound
            below, above = (self.relation(side + "=" * (condition.relation == ">=")) for side in "<>")
            before, after = f"{limit} {below} ", f" {below} {limit}"
            if subject in bounds and bounds[subject][1] != direction:
                position, _, earlier, later = bounds.pop(subject)
                texts[position] = before + subject + later if direction > 0 else earlier + subject + after
            else:
                bounds[subject] = len(texts), direction, before, after
                texts.append(f"{subject} {above} {limit}" if direction > 0 else subject + after)
        return self.conjunction.join(texts) or self.truth

    def _bound(self, condition: Condition) -> tuple[str, int, str] | None:
        """The name or the remainder that a number bounds, 1 if it does so from below or else -1, and the number."""
        form = condition.form
        if condition.relation == "=":
            return None
        if len(form.terms) == 1 and abs(direction := sum(form.terms.values())) == 1:
            return self.form(Affine.of(*form.terms)), direction, self.form(Affine({}, -form.constant * direction))
        for atom in form.terms:
            if isinstance(atom, Floor) and abs(form.terms[atom]) == atom.argument.denominator:
                direction, top = (-1 if form.terms[atom] > 0 else 1), atom.argument.numerator
                if not (rest := form.without([atom]) * direction - top).terms:
                    text = self.form(top)
                    subject = self.modulo(
                        text if re.fullmatch(_NAME, text) else self.bracket(text), abs(form.terms[atom])
                    )
                    return subject, direction, self.form(-rest)
        return None


class Latex(Readable):
    times, conjunction, disjunction, truth = r" \, ", r",\; ", r" \text{ or } ", r"\text{always}"

    def name(self, name: str) -> str:
        stem, digits, primes = re.fullmatch(r"(.*?[^\d_]|.*?)_?(\d*)('*)", name).groups()  # type: ignore[union-attr]
        stem = stem if len(stem) == 1 and stem != "_" else r"\mathit{" + stem.replace("_", r"\_") + "}"
        return stem + (f"_{{{digits}}}" if digits else "") + primes

    def number(self, value: fmpq) -> str:
        return str(value) if value.q == 1 else rf"\frac{{{value.p}}}{{{value.q}}}"

    def power(self, base: str, exponent: int) -> str:
        return f"{{{base}}}^{{{exponent}}}"

    def quotient(self, top: str, bottom: int, several_terms: bool) -> str:
        return rf"\frac{{{top}}}{{{decimal(bottom)}}}"

    def term(self, size: fmpq, factors: list[str]) -> str:
        return Text.term(self, size, factors)

    def modulo(self, form: str, modulus: int) -> str:
        return rf"{form} \bmod {decimal(modulus)}"

    def table(self, entries: Iterable[str], index: str) -> str:
        return rf"\left[{', '.join(entries)}\right]_{{{index}}}"

    def step(self, atom: Step) -> str:
        left, right = (r"\lfloor", r"\rfloor") if isinstance(atom, Floor) else (r"\{", r"\}")
        return rf"\left{left} {self.form(atom.argument)} \right{right}"

    def rounded_quotient(self, top: Polynomial, bottom: Polynomial) -> str:
        return rf"\left\lfloor \frac{{{self.polynomial(top)}}}{{{self.polynomial(bottom)}}} \right\rfloor"

    def call(self, function: str, arguments: Iterable[str]) -> str:
        name = function if function in ("max", "min") else "operatorname{" + function.replace("_", r"\_") + "}"
        return rf"\{name}{self.bracket(', '.join(arguments))}"

    def _defined(self, kind: type[EuclidSum]) -> str:
        term = kind.term.replace("*", " ").format(r"\left\lfloor \frac{a i + b}{m} \right\rfloor")
        return rf"{self.call(kind.function, 'nabm')} = \sum_{{i=0}}^{{n-1}} {term}"

    def constant(self, value: SympyExpr) -> str:
        import sympy

        return str(sympy.latex(value))

    def relation(self, relation: str) -> str:
        return {">=": r"\geq", "<=": r"\leq"}.get(relation, relation)

    def multiple(self, form: str, modulus: int, remainder: int) -> str:
        return rf"{form} \equiv {decimal(remainder)} \pmod{{{decimal(modulus)}}}"

    def bracket(self, text: str) -> str:
        return rf"\left({text}\right)"
