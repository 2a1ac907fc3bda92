"""Evaluates printed results as a reader would, knowing nothing of how they were made."""

import math
import re
from fractions import Fraction


def _python(text):
    text = text.replace("{", "fract(").replace("}", ")").replace("^", "**").replace(" mod ", " % ")
    text = re.sub(r"\[([^]]*)\]_(\w+)", r"entry(\1)(\2)", text)
    text = re.sub(r"\[([^]]*)\]_", r"entry(\1)", text)
    return re.sub(r"(?<![\w*])(\d+)|(?<=[^*]\*)(\d+)", r"F(\g<0>)", re.sub(r"(?<![<>])=", "==", text))


def _entry(*table):
    def at(index):
        assert index.denominator == 1
        return table[int(index) % len(table)]

    return at


def _floor_sum(term):
    """Term by term. For n < 0 it is minus the sum over n <= i < 0, and for m <= 0 it is 0."""

    def total(n, a, b, m):
        terms = (term(i, (a * i + b) // m) for i in range(int(min(n, 0)), int(max(n, 0))) if m > 0)
        return Fraction(sum(terms)) * (-1 if n < 0 else 1)

    return total


FLOOR_SUMS = {
    "floor_sum": _floor_sum(lambda i, q: q),
    "floor_moment": _floor_sum(lambda i, q: i * q),
    "floor_square_sum": _floor_sum(lambda i, q: q * q),
}


class _Scope(dict):
    """Works out a named part when it is first needed."""

    def __missing__(self, name):
        adds, lines = self["#parts"][name]
        self[name] = value = _sum(lines, self) if adds else _case(lines, self)
        return value


def _rows(lines):
    return [line.strip().removesuffix("  otherwise").partition("  if ")[::2] for line in lines]


def _eval(text, scope):
    return eval(_python(text), {}, scope)


def _sum(lines, scope):
    return sum(_eval(value, scope) for value, guard in _rows(lines) if not guard or _eval(guard, scope))


def _case(lines, scope):
    """The value of the one case that applies."""
    cases = _rows(lines)
    met = [value for value, guard in cases if guard and _eval(guard, scope)]
    assert len(met) <= 1, "chambers overlap"
    return _eval(met[0] if met else cases[-1][0], scope)


def value_of(text, params, point):
    scope = _Scope(F=Fraction, entry=_entry, fract=lambda x: x % 1, floor=lambda x: Fraction(math.floor(x)))
    scope |= {"max": max, "min": min} | FLOOR_SUMS | {name: Fraction(x) for name, x in zip(params, point, strict=True)}
    main, *named = re.split(r"\n(?:where|and) (\w+) =( the sum of)?\s", re.sub(r"(?m)^#.*\n?", "", text))
    scope["#parts"] = {named[i]: (named[i + 1], named[i + 2].splitlines()) for i in range(0, len(named), 3)}
    return _case(main.splitlines(), scope)


def expansion(series, count):
    """The first coefficients of a series."""
    terms = [*series.numerator, *[0] * count][:count]
    for step in series.denominator:
        for k in range(step, count):
            terms[k] += terms[k - step]
    return terms


def coins(*values, relation="="):
    names = [f"x{i}" for i in range(len(values))]
    total = " + ".join(f"{value}{name}" for value, name in zip(values, names, strict=True))
    return f"[n] -> {{ [{', '.join(names)}] : {', '.join(names)} >= 0 and {total} {relation} n }}"


def ways_to_pay(values, count):
    ways = [1] + [0] * (count - 1)
    for value in values:
        for k in range(value, count):
            ways[k] += ways[k - value]
    return ways
