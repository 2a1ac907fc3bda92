"""The grammar of arithmetic.

It follows isl, where a leading number multiplies the factor after it, together with that factor's first operator:
`2i mod 5` is `2*(i mod 5)`, and `2i // 2 mod 3` is `(2*(i // 2)) mod 3`. What isl would refuse goes from left to right.
"""

from __future__ import annotations

from collections.abc import Mapping
from itertools import takewhile

from flint import fmpq

from qpgen.errors import InputError
from qpgen.quasipoly.affine import ONE, Affine
from qpgen.quasipoly.polynomial import Polynomial
from qpgen.readers.arithmetic import Arithmetic, Ratio, Value, is_rational
from qpgen.readers.tokens import Tokens, is_name

_AFTER_A_SUM = frozenset({"<", "<=", ">", ">=", "=", "and", "or", ")", "]", "}", ",", ";", ":", ""})
_SIGNS = {"+": 1, "-": -1}
_OPERATORS = frozenset({"*", "/", "mod", "//"})
_REAL_FUNCTIONS = frozenset({"sqrt", "cbrt", "exp", "log", "sin", "cos", "tan"})
_ROUNDINGS = frozenset({"floor", "ceil", "ceiling", "frac", "floord", "ceild", "mod"})
_FUNCTIONS = _REAL_FUNCTIONS | _ROUNDINGS | {"min", "max", "abs"}


class Terms:
    """Reads arithmetic from `tokens`. `scope` gives the form that each name stands for."""

    def __init__(self, tokens: Tokens, scope: Mapping[str, Affine]) -> None:
        self.tokens, self.scope, self.arithmetic = tokens, dict(scope), Arithmetic(tokens)
        self.undeclared: dict[str, int] = {}
        """Where each name outside the scope first stands. It is read as a parameter, and the caller judges that."""
        self.bracketed_constraint = -1
        """Where one last began. isl reads the sum there as far as it can, and then once more as a factor."""
        self.in_weight = False
        """Whether the terms add up to a polynomial. In a constraint, or under a floor, they add up to a form."""

    def unknown_name(self, advice: str) -> InputError:
        name, position = next(iter(self.undeclared.items()))
        return self.tokens.error(f"unknown name '{name[:40]}'; {advice}", position)

    def expression(self) -> Value:
        """What may stand in brackets."""
        return self.sum()

    def sum(self) -> Value:
        if (plain := self._plain_sum()) is not None:
            return plain
        tokens, start = self.tokens, self.tokens.position
        regroups = start == self.bracketed_constraint
        value = self._added_to(self._term(regroups), regroups)
        if tokens.next not in _OPERATORS:
            return value
        if not {"+", "-"}.isdisjoint(tokens.items[p] for p in takewhile(tokens.position.__gt__, tokens.level(start))):
            tokens.warn("as in isl, this applies to all of the sum before it; add brackets to say what you mean")
        return self._added_to(self._operations(self._suffixes(value), False), False)

    def _added_to(self, first: Value, stops: bool) -> Value:
        tokens, arithmetic = self.tokens, self.arithmetic
        start, signs, terms = tokens.position, [1], [first]
        while tokens.next in ("+", "-"):
            signs.append(1 if tokens.take() == "+" else -1)
            terms.append(self._term(stops))
        if len(terms) == 1:
            return terms[0]
        forms = [term for term in terms if type(term) is Affine]
        if len(forms) == len(terms):
            return Affine.combine(signs, forms)
        signed = [arithmetic.scale(term, sign) for sign, term in zip(signs, terms, strict=True)]
        if self.in_weight and not any(isinstance(term, Ratio) for term in terms):
            return Polynomial.sum(map(arithmetic.polynomial, signed))
        total = signed[0]
        for term in signed[1:]:
            total = arithmetic.add(total, term, start)
        return total

    def _plain_sum(self) -> Affine | None:
        """A shortcut for most of what compilers write: terms such as `-3*i`, `2j`, `n` and `7`, and nothing else."""
        tokens, scope = self.tokens, self.scope
        items, position, constant = tokens.items, tokens.position, 0
        terms: dict[str, int] = {}
        token = items[position]
        factor = _SIGNS.get(token)
        position, factor = (position, 1) if factor is None else (position + 1, factor)
        while factor:
            form = scope.get(token := items[position])
            if form is None:
                if not (token.isdecimal() and token.isascii() and len(token) < 40):
                    return None
                factor *= int(token)
                is_product = items[position + 1] == "*"
                if (form := scope.get(items[position + 1 + is_product])) is not None:
                    position += 1 + is_product
            if form is None:
                constant += factor
            elif form.constant or form.denominator != 1:
                return None
            else:
                for atom, a in form.terms.items():
                    terms[atom] = terms[atom] + factor * a if atom in terms else factor * a
            factor = _SIGNS.get(token := items[position + 1])
            position += 2
        position -= 1
        if token not in _AFTER_A_SUM or 0 in terms.values():
            return None
        tokens.position, tokens.next = position, token
        return Affine(terms, constant)

    def _term(self, stops: bool, sign: int = 1) -> Value:
        """A sign belongs to a number that follows it, and otherwise to the whole term."""
        tokens = self.tokens
        if tokens.next in ("-", "+"):
            with tokens:
                return self._term(stops, -sign if tokens.take() == "-" else sign)
        inner = sign if tokens.next[:1].isdigit() else 1
        value = self._operations(self._factor(inner), stops)
        return value if inner == sign else self.arithmetic.scale(value, sign)

    def _operations(self, value: Value, stops: bool) -> Value:
        """Any further operators, from left to right; if it `stops`, only up to one that has a number after it."""
        tokens = self.tokens
        while tokens.next in _OPERATORS or self._is_juxtaposed():
            operand = tokens.items[tokens.position + 1 + (tokens.after_next() == "-")]
            if stops and tokens.next in _OPERATORS and operand.isdigit():
                break
            value = self._operation(value)
        return value

    def _is_juxtaposed(self) -> bool:
        tokens = self.tokens
        if tokens.items[tokens.position - 1][:1].isdigit():
            return tokens.next == "(" or is_name(tokens.next)
        return self.in_weight and tokens.next in self.scope

    def _factor(self, sign: int) -> Value:
        tokens = self.tokens
        is_number, value = tokens.next[:1].isdigit(), self._power(sign)
        if is_number and (tokens.next == "*" or is_name(tokens.next)):
            with tokens:
                position = tokens.position
                if tokens.accept("*") and tokens.accept("-"):
                    value = self.arithmetic.scale(value, -1)
                value = self._multiply(value, self._factor(1), position)
        return self._suffixes(value)

    def _suffixes(self, value: Value) -> Value:
        """The operators that isl reads after one factor."""
        tokens = self.tokens
        if tokens.next == "mod":
            return self._operation(value)
        while tokens.next == "*":
            value = self._operation(value)
        for operator in ("/", "//"):
            if tokens.next == operator:
                value = self._operation(value)
        return value

    def _operation(self, value: Value) -> Value:
        tokens, arithmetic = self.tokens, self.arithmetic
        position, operator = tokens.position, tokens.take() if tokens.next in _OPERATORS else "*"
        right = self._power()
        if operator == "*":
            return self._multiply(value, right, position)
        if self._is_juxtaposed() and not (operator == "/" and (self.in_weight or is_rational(value))):
            raise tokens.error("this is ambiguous; put the divisor in brackets, or write '*' after it", position)
        if operator == "/":
            return self._multiply(value, arithmetic.power(right, fmpq(-1), position), position)
        return (arithmetic.modulo if operator == "mod" else arithmetic.quotient)(value, right, position)

    def _multiply(self, left: Value, right: Value, position: int) -> Value:
        if self.in_weight:  # an irrational constant stays a factor of its own, since a form cannot tie it to a variable
            left, right = (self._apart(left, right), self._apart(right, left))
        return self.arithmetic.multiply(left, right, position)

    def _apart(self, value: Value, factor: Value) -> Value:
        if isinstance(value, Affine) and not is_rational(factor) and any(x.startswith("#") for x in value.terms):
            return self.arithmetic.polynomial(value)
        return value

    def _power(self, sign: int = 1) -> Value:
        """isl's powers group to the left, with the sign in the first of them. Python's group to the right."""
        tokens = self.tokens
        if tokens.next in ("-", "+"):
            with tokens:
                sign = -1 if tokens.take() == "-" else 1
                return self.arithmetic.scale(self._power(), sign)
        base = self._primary()
        while tokens.next in ("^", "**"):
            with tokens:
                position = tokens.position
                is_isl = tokens.take() == "^" and tokens.next not in ("-", "+")
                exponent = self._primary() if is_isl else self._power()
            if not isinstance(exponent, Affine) or exponent.terms:
                raise tokens.error("an exponent must be a rational constant", position)
            base, sign = self.arithmetic.scale(self.arithmetic.power(base, exponent.offset, position), sign), 1
        return base if sign > 0 else self.arithmetic.scale(base, sign)

    def _primary(self) -> Value:
        tokens = self.tokens
        token, position = tokens.next, tokens.position
        if tokens.after_next() == "(" and token.lower() in _FUNCTIONS:
            with tokens:
                return self._call()
        if token in self.scope:
            return self.scope[tokens.take()]
        if token[:1].isdigit() and token.isascii():
            return self.arithmetic.number(tokens.take(), position)
        if token in ("(", "["):
            with tokens:
                tokens.take()
                value = self.expression() if token == "(" else self.arithmetic.floor(self._rounded())
                tokens.expect(")" if token == "(" else "]")
            return value
        if not is_name(token):
            raise tokens.unexpected("an expression")
        if tokens.after_next() in ("(", "["):
            raise tokens.error(f"'{token[:40]}' is not a function that qpgen knows")
        if token.lower() in ("nan", "infty", "infinity"):
            raise tokens.error(f"{token} is not a number that can be counted with")
        if tokens.take() == "pi":
            import sympy

            return self.arithmetic.real(sympy.pi, position)
        self.undeclared.setdefault(token, position)
        return Affine.of(token)

    def _rounded(self) -> Value:
        in_weight, self.in_weight = self.in_weight, False
        value = self.expression()
        self.in_weight = in_weight
        return value

    def _call(self) -> Value:
        tokens, arithmetic = self.tokens, self.arithmetic
        position, function = tokens.position, tokens.take().lower()
        tokens.expect("(")
        argument = self._rounded if function in _ROUNDINGS else self.expression
        arguments = [argument()]
        while tokens.accept(","):
            arguments.append(argument())
        tokens.expect(")")
        if function in ("min", "max"):
            return arithmetic.extreme(function == "max", arguments)
        arity = 2 if function in ("floord", "ceild", "mod") else 1
        if len(arguments) != arity:
            raise tokens.error(f"{function} takes {arity} argument{'s' * (arity > 1)}", position)
        value, second = arguments[0], arguments[1] if arity == 2 else ONE
        if function == "abs":
            return arithmetic.extreme(True, [value, arithmetic.scale(value, -1)])
        if function in _REAL_FUNCTIONS:
            return arithmetic.real_function(function, value, position)
        if function in ("mod", "frac"):
            return arithmetic.modulo(value, second, position)
        return arithmetic.quotient(value, second, position, 1 if function.startswith("floor") else -1)
