"""Builds rational graphs for forms, conditions and step-polynomials."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from enum import Enum
from functools import reduce
from math import gcd, prod
from typing import Any, NamedTuple, TypeAlias

from flint import fmpq, fmpq_poly

from qpgen.control import current
from qpgen.errors import LimitError
from qpgen.ir import tables
from qpgen.ir.cost import packed_bits, scalar_cost
from qpgen.ir.graph import Graph, Node, Op, Rational
from qpgen.quasipoly.affine import Affine, Compound, Derived, Floor, Fract, Irrational, Point, Step, nested_atoms
from qpgen.quasipoly.conditions import Condition
from qpgen.quasipoly.derived import Extreme, Operation, Quotient, Times
from qpgen.quasipoly.floor_sums import EuclidSum
from qpgen.quasipoly.formula import ConeSum
from qpgen.quasipoly.numbers import Number, common_denominator, floor_quotient, sign
from qpgen.quasipoly.periodic import all_waves
from qpgen.quasipoly.polynomial import Monomial, Polynomial, Ring
from qpgen.quasipoly.printing import Text
from qpgen.quasipoly.waves import Waves, only_name, wave_effort

CONSTANT_BITS = 192
"""Irrational constants enter a kernel rounded down to at least this many significant bits."""

# Each of these trades the planner's time or a table's size against a kernel's speed, and is set by judgement.
MOST_WAVE_EFFORT = 100_000  # about a tenth of a second
_MANY_TERMS, _MOST_TERMS_TO_FACTOR = 30, 120  # from which to look for linear forms, and up to which for factors
_MOST_TERM_VALUES_FOR_TABLES = 150_000  # to fill all the residue tables of one function
_SHORT_PERIOD, _MOST_WAVE_ENTRIES = 720, 60_000  # periods up to the first share a table; the second fits a cache
_MOST_HORNER_STEPS = 24  # in a row; more would make the graph too deep for straight-line code
_LONGEST_LABEL = 300  # characters, for a comment
_WALL = "#wall"

_Terms: TypeAlias = dict[Monomial, Rational]


class Style(Enum):
    """How periodic coefficients are computed."""

    FLOORS = "floors"
    REMAINDERS = "remainders"
    TABLES = "tables"


class RealForm(NamedTuple):
    """Σ weight · parameter + constant. Its floor and its fractional part are inputs of the graph."""

    weights: tuple[fmpq, ...]
    constant: fmpq


class Builder:
    def __init__(self, params: Sequence[str], integral: bool) -> None:
        self.graph, self.integral = Graph(), integral
        self.zero = self.graph.constant(0)
        self._printer = Text(params)
        self._atoms = {name: self.graph.input(i) for i, name in enumerate(params)}
        self._conditions: dict[Condition, Node] = {}
        self._polynomials: dict[tuple[Polynomial, Style, tuple[Affine, ...]], Node] = {}
        self._residues: dict[tuple[Fract, ...], tables.Residues | None] = {}
        self._table_effort = _MOST_TERM_VALUES_FOR_TABLES
        self._params, self._rounded = tuple(params), dict[Affine, int]()
        self.real_forms: list[RealForm] = []
        """With real parameters, the inputs go on with the floor and the fractional part of each of these."""
        self.labelled = True
        """Whether nodes get comments. Only straight-line code shows them."""

    def atom(self, atom: str) -> Node:
        """A fractional part comes scaled by its denominator, so that on integers it is a plain remainder."""
        for inner in nested_atoms([atom], self._atoms):
            self._atoms[inner] = self._new_atom(inner)
        return self._atoms[atom]

    def _new_atom(self, atom: str) -> Node:
        graph = self.graph
        if isinstance(atom, Irrational):
            factor = self.atom(atom.factor) if atom.factor else graph.constant(1)
            return graph.scale(_rounded(Point()[Irrational(atom.constant, None)]), factor)
        if isinstance(atom, Operation):
            node = self._operation(atom, [self.expanded(operand, Style.FLOORS) for operand in atom.operands])
        else:
            assert isinstance(atom, Step)
            (top, part), divisor = self._split(atom.argument.numerator), atom.argument.denominator
            node = graph.floor(top, divisor) if isinstance(atom, Floor) else graph.node(Op.FRACT, (top,), divisor)
            if part is not None and isinstance(atom, Fract):
                node = graph.sum([(int(divisor > 1), node), (fmpq(1, divisor), part)])
        if self._is_labelled([atom]) and not isinstance(atom, Times) and node.op is not Op.INPUT:
            node.label = self._remainder_text(atom) if isinstance(atom, Fract) else self._printer.atom(atom)
        return graph.scale(tables.unit(atom), node)

    def _split(self, form: Affine) -> tuple[Node, Node | None]:
        """A form with integer coefficients as an integer and a fractional part; or as it is, and None."""
        real = {atom: a for atom, a in form.terms.items() if not isinstance(atom, Floor)}
        if self.integral or not real or any(isinstance(atom, Derived) for atom in real):
            return self.form(form), None
        if (key := Affine(real)) not in self._rounded:
            self._rounded[key] = len(self._params) + 2 * len(self.real_forms)
            weights = dict.fromkeys([*self._params, None], fmpq(0))
            for atom, a in real.items():
                if isinstance(atom, Irrational):
                    weights[atom.factor] += a * _rounded(Point()[Irrational(atom.constant, None)])
                else:
                    weights[atom] += a
            self.real_forms.append(RealForm(tuple(weights[x] for x in self._params), weights[None]))
        whole, part = (self.graph.input(self._rounded[key] + i) for i in range(2))
        return self.graph.sum([(1, whole), (1, self.form(form.without(real)))]), part

    def meaning(self, position: int) -> Node:
        """The input that stands for a floor or a fractional part, as a graph of the parameters."""
        number, is_part = divmod(position - len(self._params), 2)
        weights, constant = self.real_forms[number]
        form = self.graph.sum(zip(weights, map(self.atom, self._params), strict=True), constant)
        return self.graph.node(Op.FRACT, (form,), 1) if is_part else self.graph.floor(form, 1)

    def _is_labelled(self, atoms: Iterable[str]) -> bool:
        return self.labelled and all(atom.length <= _LONGEST_LABEL for atom in atoms if isinstance(atom, Compound))

    def _operation(self, atom: Operation, operands: list[Node]) -> Node:
        graph = self.graph
        if isinstance(atom, Quotient):
            return graph.node(Op.QUOTIENT, tuple(operands))
        if isinstance(atom, EuclidSum):
            return self._floor_sum(atom.position, *operands)
        best, *others = operands
        for other in others:
            assert isinstance(atom, Extreme)
            best = graph.pick(graph.sum([(atom.direction, best), (-atom.direction, other)]), best, other)
        return best

    def _floor_sum(self, position: int, n: Node, a: Node, b: Node, m: Node) -> Node:
        """For n < 0, putting i = -1 - j makes it minus a sum over 0 <= j < -n, of floors of (b - a - a·j)/m."""
        graph = self.graph
        mirrored = graph.scale(-1, n), graph.scale(-1, a), graph.sum([(1, b), (-1, a)])
        arguments = (*(graph.pick(n, x, y) for x, y in zip((n, a, b), mirrored, strict=True)), m)
        value = graph.node(Op.FLOOR_SUM, arguments, position)
        if position != 1:
            return graph.pick(n, value, graph.scale(-1, value))
        plain = graph.node(Op.FLOOR_SUM, arguments, 0)
        return graph.sum([(fmpq(1, 2), value), (1, graph.pick(n, self.zero, plain))])

    def _remainder_text(self, atom: Step) -> str:
        top = self._printer.form(atom.argument.numerator)
        return f"{top if top.isidentifier() else f'({top})'} mod {fmpq(atom.argument.denominator)}"

    def form(self, form: Affine) -> Node:
        terms = [(a, self.atom(atom)) for atom, a in sorted(form.terms.items())]
        return self.graph.scale(fmpq(1, form.denominator), self.graph.sum(terms, form.constant))

    def test(self, conditions: Iterable[Condition]) -> Node:
        """A node that is not negative exactly when all the conditions hold."""
        return self.graph.all(map(self._condition, conditions))

    def _condition(self, condition: Condition) -> Node:
        if condition not in self._conditions:
            shown = condition.tightened() if self.integral else condition
            form, relation = shown
            if self.integral and (congruence := shown.congruence()) is not None:  # the remainder is not positive
                node = self.graph.scale(-1, self.atom(Fract(congruence[0] / congruence[1])))
            elif relation == "=":
                node = self.graph.all([self._split(form)[0], self._split(-form)[0]])
            elif relation == ">=":  # a number has the sign of its floor
                node = self._split(form)[0]
            else:
                node = self.graph.node(Op.BELOW, (self._split(-form)[0],))
            if self._is_labelled(form.terms) and not node.label and node.op is not Op.INPUT:
                node.label = self._printer.condition(shown)
            self._conditions[condition] = node
        return self._conditions[condition]

    def cones(self, cones: ConeSum) -> Node:
        """Each cone's polynomial by Horner's rule in its single form, with no expansion."""
        return self.graph.sum(self._cone(*term) for term in cones.terms)

    def _cone(self, polynomial: fmpq_poly, form: Affine) -> tuple[fmpq, Node]:
        current().checkpoint()
        graph, z = self.graph, self.form(form.numerator)
        if form.denominator != 1:
            polynomial = polynomial(fmpq_poly([0, 1], form.denominator))
        *lower, leading = map(int, polynomial.numer().coeffs())
        node = graph.constant(leading)
        for coefficient in reversed(lower):
            node = graph.sum([(1, graph.mul(node, z))], coefficient)
        return fmpq(1, polynomial.denom()), node

    def polynomial(self, polynomial: Polynomial, style: Style, walls: Sequence[Affine] = ()) -> Node:
        """The cheapest of several ways to write a polynomial. A jump across a wall is short in the wall's form."""
        key = polynomial, style, tuple(walls)
        if key not in self._polynomials:
            current().checkpoint()
            options = self._periodic(polynomial) if style is Style.TABLES else []
            if options and len(polynomial.terms) > _MOST_TERMS_TO_FACTOR // 2:
                return self._polynomials.setdefault(key, options[0])
            convert = Polynomial.in_floors if style is Style.FLOORS else Polynomial.in_fracts
            style = Style.REMAINDERS if options else style  # their tables are as good as any
            converted, extra = self._in_fewer_names(convert(polynomial))
            options.insert(0, self.expanded(converted, style, extra))
            if 1 < len(converted.terms) <= _MOST_TERMS_TO_FACTOR and converted.degree() > 1:
                options += self._factored(converted, style, extra)
                for wall in () if extra else walls:
                    options += self._about(converted, wall, style)
            self._polynomials[key] = min(options, key=scalar_cost) if len(options) > 1 else options[0]
        return self._polynomials[key]

    def _in_fewer_names(self, polynomial: Polynomial) -> tuple[Polynomial, dict[str, Node]]:
        """Names whose derivatives are proportional occur in one linear form only, which replaces the first."""
        if len(polynomial.terms) < _MANY_TERMS or len(names := [x for x in polynomial.atoms() if type(x) is str]) < 2:
            return polynomial, {}
        ring, groups = Ring(polynomial.atoms()), list[tuple[Any, dict[str, fmpq]]]()
        element = ring.element(polynomial)
        for name in names:
            slope = element.derivative(ring.atoms.index(name))
            unit = slope / slope.leading_coefficient()
            if (group := next((group for other, group in groups if other == unit), None)) is None:
                groups.append((unit, group := {}))
            group[name] = slope.leading_coefficient()
        extra, dropped = {}, set[str]()
        for (first, scale), *others in (group.items() for _, group in groups if len(group) > 1):
            extra[first] = self.graph.sum([(1, self.atom(first)), *((c / scale, self.atom(x)) for x, c in others)])
            dropped.update(x for x, _ in others)
        return polynomial.select(lambda monomial: dropped.isdisjoint(x for x, _ in monomial)), extra

    def _periodic(self, polynomial: Polynomial) -> list[Node]:
        """The ways to write a polynomial in one name with tables, if its period allows any."""
        name = only_name([polynomial])
        if name is None or wave_effort([polynomial], name) > MOST_WAVE_EFFORT:
            return []
        try:
            waves = all_waves(polynomial.in_fracts(), name)
        except LimitError:
            current().checkpoint()
            return []
        return [node, *self._by_roots(waves, name)] if (node := self._by_waves(waves, name)) else []

    def _by_waves(self, waves: Waves, name: str) -> Node | None:
        """Horner's rule, with a few look-ups for each coefficient."""
        graph = self.graph
        coefficients = [waves.coefficient(degree, _SHORT_PERIOD) for degree in range(waves.degree + 1)]
        lengths = sorted({len(table) for row in coefficients for table in row}, reverse=True)
        if sum(len(table) for row in coefficients for table in row) > _MOST_WAVE_ENTRIES:
            return None
        node, common = self.zero, common_denominator(c for row in coefficients for table in row for c in table)
        for row in reversed(coefficients):
            terms = [(1, graph.mul(node, self.atom(name)))]
            for table in row:  # the least entry and the common factor stay outside, which keeps entries short
                least, *entries = (int(c * common) for c in (min(table), *table))
                terms.append((least, graph.constant(1)))
                if step := gcd(*(entry - least for entry in entries)):
                    shared = next(q for q in lengths if q % len(table) == 0)  # one index serves several tables
                    entries *= 1 if packed_bits([(x - least) // step for x in entries]) else shared // len(table)
                    index = self.atom(Fract(Affine({name: 1}, 0, len(entries))))
                    terms.append((step, self._table(index, tuple((x - least) // step for x in entries))))
            node = graph.sum(terms)
        return graph.scale(fmpq(1, common), node)

    def _by_roots(self, waves: Waves, name: str) -> list[Node]:
        """Linear factors with periodic constants, if each constituent splits so."""
        if (found := tables.periodic_roots(waves)) is None:
            return []
        (leading, rows), graph, factors = found, self.graph, []
        for roots in rows:
            scale = common_denominator(roots)
            entries = tuple(int(-root * scale) for root in roots)
            offset = self._table(self.atom(Fract(Affine({name: 1}, 0, len(entries)))), entries)
            factors.append(graph.sum([(scale, self.atom(name)), (1, offset)]))
            leading /= scale
        return [graph.scale(leading, self._product(factors))]

    def _product(self, factors: Sequence[Node]) -> Node:
        """Halves are multiplied first, since they more often fit narrow words."""
        half = len(factors) // 2
        return self.graph.mul(self._product(factors[:half]), self._product(factors[half:])) if half else factors[0]

    def _factored(self, polynomial: Polynomial, style: Style, extra: dict[str, Node] | None = None) -> list[Node]:
        ring = Ring(polynomial.atoms())
        number, factors = ring.element(polynomial).factor()
        if sum(exponent for _, exponent in factors) < 2:
            return []
        powers = [self._power(self.expanded(ring.polynomial(f), style, extra), exponent) for f, exponent in factors]
        return [self.graph.scale(number, reduce(self.graph.mul, powers))]

    def _about(self, polynomial: Polynomial, wall: Affine, style: Style) -> list[Node]:
        """The polynomial with the wall's form as a coordinate, in place of one of the names in it."""
        options = []
        names = [x for x in sorted(wall.terms) if type(x) is str and x in polynomial.atoms()]
        if len(wall.terms) > 1 and all(type(x) is str for x in wall.terms):
            for name in sorted(names, key=lambda x: abs(wall.terms[x]))[:2]:
                image = (Affine.of(_WALL) - wall.without([name])) / wall.terms[name]
                shifted, extra = polynomial.replace({name: image}.get), {_WALL: self.form(wall)}
                options += [self.expanded(shifted, style, extra), *self._factored(shifted, style, extra)]
        return options

    def expanded(self, polynomial: Polynomial, style: Style, extra: dict[str, Node] | None = None) -> Node:
        """Horner's rule on integer coefficients, over one denominator."""
        extra = dict(extra or {})
        if style is Style.TABLES:
            polynomial = self._tabulated(polynomial, extra)
        terms = {m: c / prod(tables.unit(atom) ** e for atom, e in m) for m, c in sorted(polynomial.terms.items())}
        denominator = common_denominator(terms.values())
        nodes = {atom: extra.get(atom) or self.atom(atom) for atom in polynomial.atoms()}
        integers = {monomial: int(c * denominator) for monomial, c in terms.items()}
        return self.graph.scale(fmpq(1, denominator), self._horner(integers, nodes))

    def _horner(self, terms: _Terms, nodes: dict[str, Node]) -> Node:
        """Take out the atom that most terms share, again and again. Real names go first, since they are long."""
        current().checkpoint()
        parts = []
        while shared := Counter(atom for m in terms if len(m) > 1 or (m and m[0][1] > 1) for atom, _ in m):
            atom = max(shared, key=lambda x: (not self.integral and type(x) is str, shared[x], type(x) is str))
            top = max(dict(monomial).get(atom, 0) for monomial in terms)
            step = top // 2 if top > _MOST_HORNER_STEPS else 1  # halving keeps the graph shallow
            inner = {_divided(m, atom, step): c for m, c in terms.items() if dict(m).get(atom, 0) >= step}
            terms = {m: c for m, c in terms.items() if dict(m).get(atom, 0) < step}
            parts.append((1, self.graph.mul(self._power(nodes[atom], step), self._horner(inner, nodes))))
        return self.graph.sum([*parts, *((c, nodes[m[0][0]]) for m, c in terms.items() if m)], terms.get((), 0))

    def _power(self, node: Node, exponent: int) -> Node:
        if exponent == 1:
            return node
        half = self._power(node, exponent // 2)
        square = self.graph.mul(half, half)
        return self.graph.mul(square, node) if exponent % 2 else square

    def _tabulated(self, polynomial: Polynomial, nodes: dict[str, Node]) -> Polynomial:
        """Replace periodic coefficients by new atoms, whose nodes are look-ups."""
        groups = tables.related(polynomial)
        if len(groups) > 1 and self._cases(everything := sorted(atom for group in groups for atom in group)):
            groups = [everything]
        for group in groups:
            if (cases := self._cases(group)) is None:
                continue
            inside = Polynomial({m: c for m, c in polynomial.terms.items() if any(x in group for x, _ in m)})
            for monomial, coefficient in inside.collect(lambda atom: not isinstance(atom, Fract)).items():
                if (coefficient.degree() > 1 or len(coefficient.terms) > 3) and (
                    found := self._look_up(coefficient, monomial, polynomial, cases)
                ):
                    name = f"#table{len(nodes)}"
                    nodes[name], covered, factor = found
                    polynomial += Polynomial({tuple(sorted((*monomial, (name, 1)))): factor}) - covered
        return polynomial

    def _look_up(
        self, coefficient: Polynomial, monomial: Monomial, polynomial: Polynomial, cases: tables.Residues
    ) -> tuple[Node, Polynomial, fmpq] | None:
        """A table for a monomial's coefficient: its node, the terms that it stands for, and its scale."""
        coefficient += Polynomial.number(polynomial.terms.get(monomial, 0))
        if (effort := cases.count * len(coefficient.terms)) > self._table_effort:
            return None
        self._table_effort -= effort
        entries, denominator = cases.table(coefficient)
        if max(map(abs, entries)) >= 2**63:
            return None
        index = self.zero
        for form in cases.forms:
            index = self.graph.sum([(form.denominator, index), (1, self.atom(Fract(form)))])
        return self._table(index, entries), coefficient * Polynomial({monomial: fmpq(1)}), fmpq(1, denominator)

    def _table(self, index: Node, entries: tuple[int, ...]) -> Node:
        """Entries that rise evenly need no look-up."""
        first, step = entries[0], entries[1 % len(entries)] - entries[0]
        is_even = all(entry == first + step * r for r, entry in enumerate(entries))
        return self.graph.sum([(step, index)], first) if is_even else self.graph.node(Op.TABLE, (index,), entries)

    def _cases(self, fracts: list[Fract]) -> tables.Residues | None:
        if (key := tuple(fracts)) not in self._residues:
            self._residues[key] = tables.residues(fracts)
        return self._residues[key]


def _rounded(constant: Number) -> fmpq:
    places = CONSTANT_BITS
    while sign(constant) and (missing := CONSTANT_BITS - floor_quotient(constant * 2**places, 1).bit_length()) > 0:
        places += missing
    return fmpq(floor_quotient(constant * 2**places, 1), 2**places)


def _divided(monomial: Monomial, atom: str, exponent: int) -> Monomial:
    return tuple([(x, e - exponent * (x == atom)) for x, e in monomial if (x, e) != (atom, exponent)])
