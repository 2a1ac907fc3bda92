"""Polynomials, conditions and formulas as exact Python, for the body of one function."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from textwrap import wrap

from flint import fmpq

from qpgen.control import current
from qpgen.quasipoly.affine import Affine, Compound, Floor, nested_atoms
from qpgen.quasipoly.conditions import Condition
from qpgen.quasipoly.derived import Extreme, Operation, Quotient, multiplied_out
from qpgen.quasipoly.descent import Descent, descend, each
from qpgen.quasipoly.floor_sums import EuclidSum
from qpgen.quasipoly.formula import ConeSum, Formula, Guarded, Leaf, Product, Sum, VertexSum
from qpgen.quasipoly.numbers import common_denominator
from qpgen.quasipoly.periodic import tabulated
from qpgen.quasipoly.polynomial import Polynomial
from qpgen.quasipoly.printing import Factored, Periodic, Readable

_LONGEST_CHAIN = 100  # Python's compiler recurses on a + b + ...
_MOST_DECIMAL_BITS = 2000  # and its parser may refuse more than 640 decimal digits
_LONGEST_INLINE_TABLE = 12
_WIDTH = 100


class Names:
    """Hands out distinct ASCII identifiers."""

    def __init__(self, taken: Iterable[str]) -> None:
        self.taken, self._counts = set(taken), dict[str, int]()

    def like(self, wish: str) -> str:
        name = re.sub(r"\W", "_", wish.replace("'", "_p"), flags=re.ASCII)
        name = name if name[:1].isalpha() else f"p{name}"
        while name in self.taken:
            name += "_"
        self.taken.add(name)
        return name

    def numbered(self, stem: str) -> str:
        while (name := f"{stem}{self._counts.get(stem, 0) + 1}") in self.taken:
            self._counts[stem] = self._counts.get(stem, 0) + 1
        self.taken.add(name)
        return name


def literal(value: int) -> str:
    return str(value) if value.bit_length() <= _MOST_DECIMAL_BITS else hex(value)


def listed(items: Sequence[str]) -> str:
    return f"({', '.join(items)}{',' * (len(items) == 1)})"


class Python(Readable):
    """Writes polynomials with integer coefficients. Each floor is a local variable, which `definitions` assigns."""

    truth = "True"

    def __init__(self, spelling: dict[str, str], names: Names, module_names: Names, tables: list[str]) -> None:
        super().__init__(list(spelling), spelling)
        self._names, self._module_names, self._tables = names, module_names, tables
        self._locals: dict[str, str] = {}
        self._table_names: dict[tuple[fmpq, ...], str] = {}
        self.needs_floor_sums = False

    def number(self, value: fmpq) -> str:
        assert value.q == 1, "denominators are cleared first"
        return literal(int(value))

    def power(self, base: str, exponent: int) -> str:
        return f"{base}**{exponent}"

    def relation(self, relation: str) -> str:
        return "==" if relation == "=" else relation

    def modulo(self, form: str, modulus: int) -> str:
        return f"{form} % {literal(modulus)}"

    def multiple(self, form: str, modulus: int, remainder: int) -> str:
        return f"{self.modulo(form, modulus)} == {literal(remainder)}"

    def sum(self, terms: Sequence[tuple[fmpq, list[str]]]) -> str:
        if len(terms) <= _LONGEST_CHAIN:
            return super().sum(terms)
        chains = (self.sum(terms[i : i + _LONGEST_CHAIN]) for i in range(0, len(terms), _LONGEST_CHAIN))
        return f"sum({listed(list(chains))})"

    def atom(self, atom: str) -> str:
        if isinstance(atom, Periodic):
            index = self._floor(atom.at) if atom.at.denominator > 1 else self.operand(self.form(atom.at))
            return f"{self._table(atom.table)}[{self.modulo(index, len(atom.table))}]"
        if not isinstance(atom, Compound):
            return self.name(atom)
        if atom not in self._locals:
            self._locals[atom] = self._names.numbered("q" if isinstance(atom, Floor | Quotient) else "x")
        return self._locals[atom]

    def operand(self, text: str) -> str:
        """The text, in brackets if it is a sum."""
        depth = 0
        for token in re.findall(r"[()\[\]]| [-+] ", text):
            depth += (token in "([") - (token in ")]")
            if not depth and " " in token:
                return self.bracket(text)
        return text

    def _floor(self, form: Affine) -> str:
        return f"{self.operand(self.form(form.numerator))} // {literal(form.denominator)}"

    def _table(self, table: tuple[fmpq, ...]) -> str:
        text = listed([literal(int(entry)) for entry in table])
        if len(table) <= _LONGEST_INLINE_TABLE:
            return text
        if table not in self._table_names:
            self._table_names[table] = self.constant_named(
                "_TABLE", wrap(text[1:-1] + ",", _WIDTH, break_long_words=False)
            )
        return self._table_names[table]

    def constant_named(self, stem: str, rows: Iterable[str]) -> str:
        """The name of a new tuple at the module's level."""
        name = self._module_names.numbered(stem)
        self._tables += [f"{name} = (", *(f"    {row}" for row in rows), ")"]
        return name

    def definitions(self) -> list[str]:
        """Assignments for all the locals that have been written so far, and for those inside them."""
        used = [atom for atom in nested_atoms(list(self._locals)) if isinstance(atom, Compound)]
        return [f"{self.atom(atom)} = {self._definition(atom)}" for atom in used]

    def _definition(self, atom: Compound) -> str:
        if isinstance(atom, Floor):
            return self._floor(atom.argument)
        assert isinstance(atom, Operation)
        operands = [self.polynomial(operand) for operand in atom.operands]
        if isinstance(atom, Quotient):
            top, bottom = operands
            return f"{self.operand(top)} // {bottom if bottom.isidentifier() else f'({bottom})'} if {bottom} > 0 else 0"
        if isinstance(atom, Extreme):
            return self.call("max" if atom.direction > 0 else "min", operands)
        if isinstance(atom, EuclidSum):
            self.needs_floor_sums = True
            return f"{self.call('_floor_sums', operands)}[{atom.position}]"
        return operands[0]

    def fraction(self, product: Factored) -> tuple[str, int]:
        """A numerator that needs no division, and its denominator."""
        number, powers = product.number, []
        for polynomial, exponent in product.powers:
            polynomial = _with_whole_tables(multiplied_out(polynomial).in_floors())
            denominator = common_denominator(polynomial.terms.values())
            number /= denominator**exponent
            powers.append((polynomial.scaled(denominator), exponent))
        return self.product(Factored(fmpq(number.p), tuple(powers))), int(number.q)


def _with_whole_tables(polynomial: Polynomial) -> Polynomial:
    tables: dict[str, Affine | None] = {
        x: tabulated(x.table, x.at, True).as_affine() for x in polynomial.atoms() if isinstance(x, Periodic)
    }
    return polynomial.replace(tables.get)


CONES = '''def _cones(rows, atoms):
    """Each row is a polynomial over a denominator, in one linear form of the atoms."""
    total = 0
    for coefficients, denominator, constant, terms in rows:
        z = constant + sum(a * atoms[i] for i, a in terms)
        value = 0
        for c in coefficients:
            value = value * z + c
        total += Fraction(value, denominator)
    return total'''


class Statements:
    """Evaluates a formula as it stands, with a variable for each of its parts and a table for each sum of cones."""

    def __init__(self, printer: Python, names: Names) -> None:
        self._printer, self._names = printer, names
        self._atoms: dict[str, int] = {}
        self._array = names.like("atoms")
        self._lines: list[str] = []
        self.needs_cones = self.needs_fractions = False

    def of(self, formula: Formula) -> tuple[list[str], str]:
        """The statements, and the variable that then holds the value."""
        value = descend(self._variable, formula)
        array = [f"{self._array} = {listed([self._printer.atom(atom) for atom in self._atoms])}"]
        return array * self.needs_cones + self._lines, value

    def _variable(self, node: Formula) -> Descent[Formula, str]:
        current().checkpoint()
        match node:
            case Guarded(conditions, body):
                value = self._guarded(conditions, (yield body))
            case Sum(parts) | Product(parts):
                operands: list[str] = yield from each(parts)
                return self._folded(operands, "+" if isinstance(node, Sum) else "*")
            case VertexSum(vertices):
                terms = [self._guarded(conditions, self._leaf(leaf)) for conditions, leaf in vertices]
                return self._folded(terms, "+", chain=1)
            case _:
                value = self._leaf(node)
        return self._folded([value], "+")

    def _folded(self, operands: list[str], operator: str, chain: int = 12) -> str:
        name = self._names.numbered("v")
        for i in range(0, len(operands), chain):
            self._lines.append(f"{name} {operator * bool(i)}= {f' {operator} '.join(operands[i : i + chain])}")
        return name

    def _guarded(self, conditions: Sequence[Condition], value: str) -> str:
        return f"{value} if {self._printer.conditions(conditions)} else 0" if conditions else value

    def _leaf(self, leaf: Leaf) -> str:
        current().checkpoint()
        if isinstance(leaf, ConeSum):
            self.needs_cones = self.needs_fractions = True
            return f"_cones({self._printer.constant_named('_CONES', self._rows(leaf))}, {self._array})"
        top, bottom = self._printer.fraction(Factored.of(leaf))
        self.needs_fractions |= bottom > 1
        return top if bottom == 1 else f"Fraction({top}, {literal(bottom)})"

    def _rows(self, cones: ConeSum) -> Iterable[str]:
        for polynomial, form in cones.terms:
            scaled = [c / form.denominator**j for j, c in enumerate(polynomial.coeffs())]
            denominator = common_denominator(scaled)
            coefficients = listed([literal(int(c * denominator)) for c in reversed(scaled)])
            places = (self._atoms.setdefault(atom, len(self._atoms)) for atom in form.terms)
            terms = listed([f"({i}, {literal(a)})" for i, a in zip(places, form.terms.values(), strict=True)])
            yield f"({coefficients}, {literal(denominator)}, {literal(form.constant)}, {terms}),"
