"""Step-polynomials and conditions as text, LaTeX and SymPy. The text is valid isl notation."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from flint import fmpq

from qpgen.errors import LimitError
from qpgen.quasipoly.affine import Affine, Compound, Floor, Fract, Irrational, Step
from qpgen.quasipoly.conditions import Condition
from qpgen.quasipoly.derived import Extreme, Operation, Quotient, multiplied_out
from qpgen.quasipoly.numbers import SympyExpr, decimal, to_sympy
from qpgen.quasipoly.polynomial import Monomial, Polynomial, degree_of, growth

_MOST_ATOM_CHARACTERS, _MOST_ATOM_DEPTH = 1_000_000, 100


def is_printable(atom: str) -> bool:
    return not isinstance(atom, Compound) or (atom.length <= _MOST_ATOM_CHARACTERS and atom.depth <= _MOST_ATOM_DEPTH)


def check_length(atom: str) -> None:
    if not is_printable(atom):
        raise LimitError(
            f"written out, one floor would pass the limit of {_MOST_ATOM_CHARACTERS:,} characters or "
            f"{_MOST_ATOM_DEPTH} levels; evaluate, save or emit the result instead"
        )


def sides(condition: Condition, first: Callable[[str], Any] = str) -> tuple[Affine, str, Affine]:
    """The condition as `left relation right`, with no negative coefficient: m - n - 1 >= 0 gives m >= n + 1."""
    form = condition.form
    left = Affine({atom: a for atom, a in form.terms.items() if a > 0})
    right = left - form
    if not left.terms or (condition.relation == "=" and min(form.terms, key=first) in right.terms):
        mirrored = {">=": "<=", ">": "<", "=": "="}[condition.relation]
        return right - right.constant, mirrored, left - right.constant
    return left, condition.relation, right


class Text:
    """Prints with names in their declared order and terms by falling degree."""

    times, conjunction, truth = "*", " and ", "true"

    def __init__(self, order: Sequence[str] = (), spelling: Mapping[str, str] | None = None) -> None:
        self._rank = {name: i for i, name in enumerate(order)}
        self._spelling = spelling or {}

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

    def atom(self, atom: str) -> str:
        check_length(atom)
        if isinstance(atom, Step):
            return self.step(atom)
        if isinstance(atom, Quotient):
            return self.rounded_quotient(*atom.operands)
        if isinstance(atom, Extreme):
            return self.call("max" if atom.direction > 0 else "min", map(self.polynomial, atom.operands))
        if isinstance(atom, Irrational):
            return self.constant(atom.constant) + (self.times + self.name(atom.factor) if atom.factor else "")
        return self.name(atom)

    def form(self, form: Affine) -> str:
        top = self.polynomial(Polynomial.of(form.numerator))
        several_terms = len(form.terms) + bool(form.constant) > 1
        return top if form.denominator == 1 else self.quotient(top, form.denominator, several_terms)

    def polynomial(self, polynomial: Polynomial) -> str:
        text, polynomial = "", multiplied_out(polynomial)
        for monomial in sorted(polynomial.terms, key=self._monomial_order):
            c = polynomial.terms[monomial]
            factors = [self._factor(*power) for power in sorted(monomial, key=lambda power: self._order(power[0]))]
            if abs(c) != 1 or not factors:
                factors.insert(0, self.number(abs(c)))
            text += (" - " if c < 0 else " + ") if text else "-" * (c < 0)
            text += self.times.join(factors)
        return text or "0"

    def condition(self, condition: Condition) -> str:
        if (congruence := condition.congruence()) is not None:
            form, modulus = congruence
            text = self.form(form - form.constant)
            plain = list(form.terms.values()) == [1]
            return self.multiple(text if plain else self.bracket(text), modulus, -form.constant % modulus)
        left, relation, right = sides(condition, self._order)
        return f"{self.form(left)} {self.relation(relation)} {self.form(right)}"

    def conditions(self, conditions: Iterable[Condition]) -> str:
        def order(c: Condition) -> tuple[Any, ...]:
            return len(c.form.terms), sorted((self._order(x), -a) for x, a in c.form.terms.items()), c.form.constant

        return self.conjunction.join(map(self.condition, sorted(conditions, key=order))) or self.truth

    def _factor(self, atom: str, exponent: int) -> str:
        if exponent == 1:
            return self.atom(atom)
        return self.power(self.bracket(self.atom(atom)) if isinstance(atom, Irrational) else self.atom(atom), exponent)

    def _order(self, atom: str) -> tuple[int, str]:
        return -1 if isinstance(atom, Irrational) and not atom.factor else self._rank.get(atom, len(self._rank)), atom

    def _monomial_order(self, monomial: Monomial) -> tuple[Any, ...]:
        powers = sorted((self._order(atom), -exponent) for atom, exponent in monomial)
        return -degree_of(monomial, growth), -degree_of(monomial), powers


class Latex(Text):
    times, conjunction, truth = r" \, ", r",\; ", r"\text{always}"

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

    def step(self, atom: Step) -> str:
        left, right = (r"\lfloor", r"\rfloor") if isinstance(atom, Floor) else (r"\{", r"\}")
        return rf"\left{left} {self.form(atom.argument)} \right{right}"

    def rounded_quotient(self, top: Polynomial, bottom: Polynomial) -> str:
        return rf"\left\lfloor \frac{{{self.polynomial(top)}}}{{{self.polynomial(bottom)}}} \right\rfloor"

    def call(self, function: str, arguments: Iterable[str]) -> str:
        return rf"\{function}{self.bracket(', '.join(arguments))}"

    def constant(self, value: SympyExpr) -> str:
        import sympy

        return str(sympy.latex(value))

    def relation(self, relation: str) -> str:
        return {">=": r"\geq", "<=": r"\leq"}.get(relation, relation)

    def multiple(self, form: str, modulus: int, remainder: int) -> str:
        return rf"{form} \equiv {decimal(remainder)} \pmod{{{decimal(modulus)}}}"

    def bracket(self, text: str) -> str:
        return rf"\left({text}\right)"


def sympy_polynomial(polynomial: Polynomial) -> SympyExpr:
    """Names become plain `Symbol`s, so that `expr.subs("n", 3)` and `Symbol("n")` both find them."""
    import sympy

    def atom(x: str) -> SympyExpr:
        check_length(x)
        if isinstance(x, Operation):
            operands = [sympy_polynomial(operand) for operand in x.operands]
            if isinstance(x, Extreme):
                return (sympy.Max if x.direction > 0 else sympy.Min)(*operands, evaluate=False)
            return sympy.floor(operands[0] / operands[1]) if isinstance(x, Quotient) else operands[0]
        if isinstance(x, Step):
            function = sympy.frac if isinstance(x, Fract) else sympy.floor
            return function(sympy_polynomial(Polynomial.of(x.argument)))
        if isinstance(x, Irrational):
            return x.constant * (atom(x.factor) if x.factor else 1)
        return sympy.Symbol(x)

    atoms = {x: atom(x) for x in polynomial.atoms()}
    return sympy.Add(*(sympy.Mul(to_sympy(c), *(atoms[x] ** e for x, e in m)) for m, c in polynomial.terms.items()))


def sympy_conditions(conditions: Iterable[Condition]) -> SympyExpr:
    import sympy

    def relational(condition: Condition) -> SympyExpr:
        left, relation, right = sides(condition)
        both = (sympy_polynomial(Polynomial.of(side)) for side in (left, right))
        return sympy.Rel(*both, "==" if relation == "=" else relation)

    return sympy.And(*map(relational, conditions))
