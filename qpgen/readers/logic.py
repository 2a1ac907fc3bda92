"""The grammar of constraints, and of the expressions that choose by one."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from math import lcm
from typing import TypeAlias

from qpgen.control import current
from qpgen.polyhedra.domain import And, Exists, Logic, Not, Or, conjoin, disjoin
from qpgen.quasipoly.affine import ZERO, Affine, Substitution, floor, nested_atoms
from qpgen.quasipoly.conditions import NEVER, Condition
from qpgen.quasipoly.derived import multiplied_out
from qpgen.quasipoly.polynomial import Polynomial
from qpgen.readers.arithmetic import MOST_ALTERNATIVES, MinMax, Ratio, Value, is_rational
from qpgen.readers.terms import Terms
from qpgen.readers.tokens import KEYWORDS, Tokens

Cases: TypeAlias = list[tuple[Logic, Polynomial]]
"""A function that is the sum of the polynomials whose constraints hold."""

ALWAYS = And(())
_LEXICOGRAPHIC = frozenset({"<<", "<<=", ">>", ">>="})
_COMPARISONS = frozenset({"<", "<=", ">", ">=", "=", "!="}) | _LEXICOGRAPHIC
_AFTER_LOGIC = frozenset({"and", "or", "implies", ")", "]", "}", ";", "?", ""})
_AFTER_TUPLE = _AFTER_LOGIC | _COMPARISONS


class Constraints(Terms):
    """A choice such as `i > 3 ? i : 0` is a name of its own, until a comparison or a weight spells out its cases."""

    def __init__(self, tokens: Tokens, scope: Mapping[str, Affine]) -> None:
        super().__init__(tokens, scope)
        self._existentials = 0
        self._choices: dict[str, list[tuple[Logic, Affine]]] = {}

    # Expressions with cases

    def expression(self) -> Value:
        tokens = self.tokens
        if not (tokens.has_choices and self._at_choice()):
            return self.sum()
        with tokens:
            in_weight, self.in_weight = self.in_weight, False
            condition = self.logic()
            self.in_weight = in_weight
            tokens.expect("?")
            first = self.expression()
            tokens.expect(":")
            return self._choice([(condition, first), (Not(condition), self.expression())])

    def _at_choice(self) -> bool:
        items, compares = self.tokens.items, False
        for position in self.tokens.level(self.tokens.position):
            token = items[position]
            if token == "?" or (token in (",", ":", ";", "}") and not (compares and token == ",")):
                return token == "?"
            compares = compares or token in _COMPARISONS
        return False

    def piecewise(self) -> Value:
        """An expression, or isl's `(i : i > 0; 0 : i <= 0)`, whose pieces add and which has no value outside them."""
        tokens = self.tokens
        if tokens.next != "(" or tokens.bracketed().isdisjoint(":;") or tokens.after_brackets() not in (",", "]", ":"):
            return self.expression()
        pieces: list[tuple[Logic, Value]] = []
        while tokens.accept(";" if pieces else "("):
            value = self.expression()
            pieces.append((self.logic() if tokens.accept(":") else ALWAYS, value))
        tokens.expect(")")
        if len(pieces) == 1:
            return self._choice(pieces)
        parts = [self._choice([(where, value), (Not(where), ZERO)]) for where, value in pieces]
        return self._choice([(disjoin([where for where, _ in pieces]), Affine.combine([1] * len(parts), parts))])

    def _choice(self, cases: list[tuple[Logic, Value]]) -> Affine:
        """Like every other name, the choice takes integer values."""
        name, forms = f"#c{len(self._choices)}", [(where, self.arithmetic.form(value)) for where, value in cases]
        denominator = lcm(*(form.denominator for _, form in forms))
        self._choices[name] = [(where, form * denominator) for where, form in forms]
        return Affine.of(name) / denominator

    def _cases(self, polynomial: Polynomial) -> Cases:
        done: Cases = []
        pending: Cases = [(ALWAYS, polynomial)]
        while pending:
            where, value = pending.pop()
            if (name := next((x for x in nested_atoms(value.atoms()) if x in self._choices), None)) is None:
                done.append((where, value))
                continue
            for condition, form in reversed(self._choices[name]):
                pending.append((conjoin([where, condition]), value.substitute(Substitution({name: form}, False))))
            if len(done) + len(pending) > MOST_ALTERNATIVES:
                raise self.tokens.too_large(f"these choices give more than {MOST_ALTERNATIVES} alternatives")
        return done

    def cases(self, value: Value) -> Cases:
        polynomial = self.arithmetic.polynomial(value)
        found = self._cases(polynomial) if self._choices else [(ALWAYS, polynomial)]
        return [(where, multiplied_out(part)) for where, part in found]

    def weight(self) -> Cases:
        self.in_weight = True
        value = self.expression()
        self.in_weight = False
        return self.cases(value)

    # Comparisons

    def compare(self, left: Value, operator: str, right: Value) -> Logic:
        if operator == "!=":
            return Or((self._below(left, right, True), self._below(right, left, True)))
        if operator != "=":
            low, high = (left, right) if operator[0] == "<" else (right, left)
            return self._below(low, high, operator[-1] != "=")
        if isinstance(left, MinMax | Ratio) or isinstance(right, MinMax | Ratio):
            return conjoin([self._below(left, right, False), self._below(right, left, False)])
        return self._settled(Condition.of(self.arithmetic.form(left) - self.arithmetic.form(right), "="))

    def _below(self, left: Value, right: Value, strict: bool) -> Logic:
        if type(left) is Affine and type(right) is Affine:
            condition = Condition.of(right - left, ">" if strict else ">=")
            return self._settled(condition) if self._choices else condition
        if isinstance(left, MinMax):
            return (conjoin if left.is_max else disjoin)([self._below(x, right, strict) for x in left.operands])
        if isinstance(right, MinMax):
            return (disjoin if right.is_max else conjoin)([self._below(left, x, strict) for x in right.operands])
        arithmetic = self.arithmetic
        room = arithmetic.add(right, arithmetic.scale(left, -1), self.tokens.position)
        if isinstance(room, Ratio):  # rounding one way or the other keeps the side of zero
            room = arithmetic.floor(room, -1 if strict else 1)
        return self._below(ZERO, room, strict)

    def _settled(self, condition: Condition) -> Logic:
        if not self._choices:
            return condition
        form, cases = self.arithmetic.form, self._cases(Polynomial.of(condition.form))
        return disjoin([conjoin([where, Condition.of(form(value), condition.relation)]) for where, value in cases])

    def _in_order(self, left: list[Value], operator: str, right: list[Value], position: int) -> Logic:
        """Compares two tuples."""
        if len(left) != len(right):
            raise self.tokens.error(f"'{operator}' needs lists of equal length", position)
        equal = [self.compare(x, "=", y) for x, y in zip(left, right, strict=True)]
        if operator in ("=", "!="):
            return conjoin(equal) if operator == "=" else Not(conjoin(equal))
        if operator not in _LEXICOGRAPHIC:
            raise self.tokens.error("tuples compare with =, !=, or in order with <<, <<=, >> and >>=", position)
        cases = [conjoin([*equal[:i], self.compare(left[i], operator[0], right[i])]) for i in range(len(left))]
        return disjoin([*cases, conjoin(equal)] if operator[-1] == "=" else cases)

    # Logic

    def logic(self) -> Logic:
        tokens = self.tokens
        with tokens:
            cases = [self._conjunction()]
            while tokens.accept("or"):
                cases.append(self._conjunction())
            return Or((Not(disjoin(cases)), self.logic())) if tokens.accept("implies") else disjoin(cases)

    def _conjunction(self) -> Logic:
        parts: list[Logic] = []
        while not parts or self.tokens.accept("and"):
            parts += self._plain_comparisons() or [self._literal()]
        return conjoin(parts)

    def _plain_comparisons(self) -> list[Logic]:
        """A shortcut for most of what compilers write: plain sums compared with 0, and joined by 'and'."""
        found: list[Logic] = []
        tokens, items, end = self.tokens, self.tokens.items, self.tokens.position
        while not self._choices and (form := self._plain_sum()) is not None:
            at = tokens.position
            if items[at] not in (">=", "=") or items[at + 1] != "0" or items[at + 2] not in _AFTER_LOGIC:
                break
            found.append(Condition.of(form, "=" if items[at] == "=" else ">="))
            if items[end := at + 2] != "and":
                break
            tokens.position = end + 1
        tokens.position, tokens.next = end, items[end]
        return found

    def _literal(self) -> Logic:
        tokens = self.tokens
        if tokens.next in KEYWORDS:
            if tokens.accept("not"):
                with tokens:
                    return Not(self._literal())
            if tokens.accept("exists"):
                return self._exists()
            if tokens.next in ("true", "false"):
                return ALWAYS if tokens.take() == "true" else NEVER
        if tokens.next == "(" and tokens.after_brackets() in _AFTER_LOGIC:
            tokens.take()
            self.bracketed_constraint = tokens.position
            inner = self.logic()
            tokens.expect(")")
            return inner
        return self._chain()

    def _exists(self) -> Logic:
        tokens, outer = self.tokens, self.scope
        self.scope = dict(outer)
        bracketed = tokens.accept("(")
        names, parts = list[str](), list[Logic]()
        while tokens.next != ":":
            self._existentials += 1
            name = tokens.name()
            atom = f"#e{self._existentials}:{name}"
            this = Affine.of(atom)
            self.scope.setdefault(name, this)  # a definition sees an outer name that it is about to hide
            value = self.piecewise() if tokens.accept("=") else None
            if isinstance(value, Affine) and not self._choices and atom not in nested_atoms(value.terms):
                this = floor(value, False) if value.denominator > 1 else value
            else:
                names.append(atom)
                current().limits.check("dimension", len(names))
            if value is not None and this is not value:
                parts.append(self.compare(this, "=", value))
            self.scope[name] = this
            if not tokens.accept(","):
                break
        tokens.expect(":")
        body = conjoin([*parts, self.logic()])
        if bracketed:
            tokens.expect(")")
        self.scope = outer
        return Exists(tuple(names), body) if names else body

    def _chain(self) -> Logic:
        """Comparisons between lists, such as `0 <= i, j < n`."""
        tokens = self.tokens
        (left, was_tuple), parts = self._list(), list[Logic]()
        if tokens.next not in _COMPARISONS:
            raise tokens.unexpected("a comparison such as '<='")
        while tokens.next in _COMPARISONS:
            position, operator, (right, is_tuple) = tokens.position, tokens.take(), self._list()
            if was_tuple or is_tuple or operator in _LEXICOGRAPHIC:
                parts.append(self._in_order(left, operator, right, position))
            else:
                if len(right) > 1 and tokens.next in _COMPARISONS:
                    self._doubt_comma(right, operator, position)
                parts += [self.compare(x, operator, y) for x in left for y in right]
            left, was_tuple = right, is_tuple
        return parts[0] if len(parts) == 1 else conjoin(parts)

    def _list(self) -> tuple[list[Value], bool]:
        """Values between commas, and whether brackets make a tuple of them."""
        tokens = self.tokens
        is_tuple = tokens.next in ("(", "[") and tokens.after_brackets() in _AFTER_TUPLE
        is_tuple = is_tuple and tokens.bracketed() & {",", "?"} == {","}
        closing = is_tuple and {"(": ")", "[": "]"}[tokens.take()]
        values = [self.sum()]
        while tokens.accept(","):
            values.append(self.sum())
        if closing:
            tokens.expect(closing)
        return values, is_tuple

    def _doubt_comma(self, middle: list[Value], before: str, position: int) -> None:
        """A list between two comparisons is often a comma that was meant as `and`."""
        message = "a comma makes a list of values; join constraints with 'and'"
        if any(map(is_rational, middle)):
            raise self.tokens.error(message, position)
        if before[0] != self.tokens.next[0] or len(set(map(_has_variables, middle))) > 1:
            self.tokens.warn(message, position)


def _has_variables(value: Value) -> bool:
    if isinstance(value, MinMax):
        return any(map(_has_variables, value.operands))
    polynomial = value.top if isinstance(value, Ratio) else value
    atoms: Iterable[str] = polynomial.terms if isinstance(polynomial, Affine) else polynomial.atoms()
    return any(atom.startswith("#") for atom in nested_atoms(atoms))
