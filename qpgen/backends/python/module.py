"""Results and rankings as a plain Python module, which is exact at any size and needs only the standard library."""

from __future__ import annotations

import keyword
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from math import prod

from qpgen.backends.python.expressions import CONES, Names, Python, Statements, listed, literal
from qpgen.control import controlled, current, inherited
from qpgen.errors import InputError, LimitError
from qpgen.frontend.chambers.merging import canonical_chambers
from qpgen.quasipoly.affine import Compound
from qpgen.quasipoly.descent import Descent, descend, each
from qpgen.quasipoly.effort import attempt
from qpgen.quasipoly.formula import Cell, Formula, Guarded, Product, Sum, VertexSum, atoms_in, expanded_size, walk
from qpgen.quasipoly.periods import value_denominator
from qpgen.quasipoly.printing import Readable, is_printable
from qpgen.records.function import Function
from qpgen.records.numbering import Numbering
from qpgen.views.forms import best_form

# Past these sizes a function is written as its formula, without listing chambers.
_MOST_CHAMBERS, _MOST_VERTICES, _MOST_PIECES, _MOST_TERMS, _MOST_DEPTH = 40, 400, 12, 6000, 6
_MOST_EFFORT = 1_000_000  # about a second; chambers with quotients can take minutes

_USED = frozenset("Fraction ValueError int map max min operator sum".split())
_EXACT = """def _exact(x):
    x = Fraction(x)
    return Fraction(int(x.numerator), int(x.denominator))"""
_GREATEST = '''def _greatest(holds):
    """The greatest integer for which a test holds that all smaller ones pass too."""
    low, high = -1, 1
    while not holds(low):
        low, high = 16 * low, low
    while holds(high):
        low, high = high, 16 * high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low'''
_FLOOR_SUMS = '''def _floor_sums(n, a, b, m):
    """The sums of q, i*q and q*q over 0 <= i < n, for q = (a*i + b) // m, by Euclid's algorithm."""
    rounds, f, g, h, k = [], 0, 0, 0, 0
    while m > 0:
        rounds.append((n, a // m, b // m))
        top = a % m * n + b % m
        n, a, b, m = top // m, m, top % m, a % m
    for n, a, b in rounds[::-1]:
        g, h = ((2*n - 1)*f - h) // 2, (2*k - 1)*f - 2*g
        s1, s2 = n*(n - 1) // 2, n*(n - 1)*(2*n - 1) // 6
        h += a*(a*s2 + 2*b*s1 + 2*g) + b*(b*n + 2*f)
        f, g, k = f + a*s1 + b*n, g + a*s2 + b*s1, n
    return f, g, h'''


def python_module(records: Mapping[str, Function | Numbering], comments: Iterable[str]) -> str:
    """The names must be identifiers that start with a letter, and each comment one line of printable text."""
    module = _Module(records)
    for done, (name, record) in enumerate(records.items()):
        with inherited(record.limits):
            current().report("kernels", done, len(records))
            if isinstance(record, Numbering):
                module.ranking(name, record)
            else:
                module.function(name, record)
    head = ["\n".join(f"# {line}".rstrip() for line in comments), "\n".join(sorted(module.imports, reverse=True))]
    blocks = ["\n\n".join(filter(None, head)), *module.functions, *module.helpers, "\n".join(module.tables)]
    return "\n\n\n".join(filter(None, blocks)) + "\n"


def _public_names(name: str, record: Function | Numbering) -> list[str]:
    return [f"{name}_{x}" for x in ("size", "rank", "unrank", "next")] if isinstance(record, Numbering) else [name]


class _Module:
    def __init__(self, records: Mapping[str, Function | Numbering]) -> None:
        self._names = Names(_USED.union(keyword.kwlist))
        for name in (x for pair in records.items() for x in _public_names(*pair)):
            if name in self._names.taken:
                raise InputError(f"the Python module has another use for the name '{name}'; choose another")
            self._names.taken.add(name)
        self.imports: set[str] = set()
        self.helpers: dict[str, None] = {}
        self.functions: list[str] = []
        self.tables: list[str] = []

    def _scope(self, params: Sequence[str]) -> tuple[Names, dict[str, str]]:
        """Names for one function. Parameters that need no change choose first."""
        names = Names(self._names.taken)
        chosen = {x: names.like(x) for x in sorted(params, key=lambda x: not x.isidentifier() or x in names.taken)}
        return names, {x: chosen[x] for x in params}

    def _define(self, name: str, params: Iterable[str], body: Iterable[str]) -> None:
        self.functions.append("\n    ".join([f"def {name}({', '.join(params)}):", *body]))

    def _converted(self, params: Sequence[str], real: bool) -> list[str]:
        """A float must not pass for an integer, nor a NumPy integer overflow."""
        if not params:
            return []
        self.imports.add("from fractions import Fraction" if real else "import operator")
        self.helpers |= {_EXACT: None} if real else {}
        convert, names = "_exact" if real else "operator.index", ", ".join(params)
        return [f"{names} = map({convert}, ({names}))" if len(params) > 1 else f"{names} = {convert}({names})"]

    def function(self, name: str, function: Function, checked: bool = True) -> None:
        if function.has_irrationals():
            raise InputError("plain Python has no exact irrational numbers; call the result, or emit another backend")
        names, spelling = self._scope(function.params)
        printer = Python(spelling, names, self._names, self.tables)
        body = []
        for condition in function.assumed if checked else ():
            short = all(map(is_printable, condition.form.terms))
            message = f"these parameters break the assumption {Readable().conditions([condition]) if short else ''}"
            body += _unless(printer.conditions([condition]), message.rstrip())
        if (cells := _few_chambers(function)) is None:
            body += self._by_formula(function, Statements(printer, names))
        else:
            body += self._by_chambers(function, cells, printer)
        opening = [repr(f"An approximation: {function.approximation}.")] if function.approximation else []
        opening += self._converted(list(spelling.values()), function.real) if checked else []
        self._define(name, spelling.values(), [*opening, *printer.definitions(), *body])
        self.helpers |= {_FLOOR_SUMS: None} if printer.needs_floor_sums else {}

    def _by_chambers(self, function: Function, cells: list[Cell], printer: Python) -> list[str]:
        lines = []
        for cell in cells:
            top, bottom = printer.fraction(best_form(cell, function, fracts=False))
            if bottom == 1:
                value = top
            elif _is_whole(cell, function):
                value = f"{printer.operand(top)} // {literal(bottom)}"
            else:
                self.imports.add("from fractions import Fraction")
                value = f"Fraction({top}, {literal(bottom)})"
            if not cell.conditions:
                return [f"return {value}"]
            lines += [f"if {printer.conditions(cell.conditions)}:", f"    return {value}"]
        return [*lines, "return 0"]

    def _by_formula(self, function: Function, statements: Statements) -> list[str]:
        lines, value = statements.of(function.formula)
        self.imports |= {"from fractions import Fraction"} if statements.needs_fractions else set()
        self.helpers |= {CONES: None} if statements.needs_cones else {}
        return [*lines, f"return int({value})" if function.denominator == 1 else f"return {value}"]

    def ranking(self, name: str, ranks: Numbering) -> None:
        size, rank, unrank, following = _public_names(name, ranks)
        names, spelling = self._scope([*ranks.params, *ranks.variables])
        params, point = [spelling[x] for x in ranks.params], [spelling[x] for x in ranks.variables]
        index, y = names.like("index"), names.like("y")
        member, *before = (self._names.numbered(f"_{name}_{x}") for x in ["member", *["before"] * len(point)])

        def call(function: str, *arguments: str) -> str:
            return f"{function}({', '.join([*params, *arguments])})"

        signs = ["-" * (direction < 0) for direction in ranks.directions]
        skipped = [call(before[j], *point[:j], signs[j] + x) for j, x in enumerate(point)]
        self.function(size, ranks.size)

        body = self._converted(params + point, False)
        body += _unless(f"{call(size)} and {call(member, *point)}", "the point is not in the set")
        self._define(rank, params + point, [*body, f"return {' + '.join(skipped) or 0}"])

        body = self._converted([*params, index], False)
        body += _unless(f"0 <= {index} < {call(size)}", "the index is out of range")
        for j, x in enumerate(point):
            body += [f"{index} -= {skipped[j - 1]}"] if j else []
            body.append(f"{x} = {signs[j]}_greatest(lambda {y}: {call(before[j], *point[:j], y)} <= {index})")
        self._define(unrank, [*params, index], [*body, f"return {listed(point)}"])

        body = [f"{index} = {call(rank, *point)} + 1", *_unless(f"{index} < {call(size)}", "the point is the last one")]
        self._define(following, params + point, [*body, f"return {call(unrank, index)}"])

        for helper, function in zip([member, *before], [ranks.member, *ranks.before], strict=True):
            self.function(helper, function, checked=False)
        self.helpers[_GREATEST] = None


def _unless(test: str, message: str) -> list[str]:
    return [f"if not ({test}):", f"    raise ValueError({message!a})"]


def _is_whole(cell: Cell, function: Function) -> bool:
    if function.denominator == 1:
        return True
    return not function.real and value_denominator(cell.polynomial, cell.conditions) == 1


def _few_chambers(function: Function) -> list[Cell] | None:
    """The chambers, if they are few and short. That is decided by counts alone, so that output is reproducible."""
    nodes, job = list(walk(function.formula)), current()
    if (
        any(isinstance(atom, Compound) and atom.depth > _MOST_DEPTH for atom in atoms_in(function.formula))
        or descend(_terms, function.formula) > _MOST_TERMS
        or sum(len(node.vertices) for node in nodes if isinstance(node, VertexSum)) > _MOST_VERTICES
        or sum(len(node.parts) for node in nodes if isinstance(node, Sum)) > _MOST_PIECES
    ):
        return None
    try:
        limits = replace(job.limits, chambers=_MOST_CHAMBERS)
        with controlled(limits=limits):
            return attempt(lambda: canonical_chambers(replace(function, limits=limits)), _MOST_EFFORT)
    except LimitError:
        job.checkpoint()
        return None


def _terms(node: Formula) -> Descent[Formula, int]:
    """An estimate of the terms in a chamber."""
    match node:
        case Guarded(_, body):
            return (yield body)
        case VertexSum(vertices):
            return sum(expanded_size(leaf) for _, leaf in vertices)
        case Sum(parts) | Product(parts):
            sizes: list[int] = yield from each(parts)
            return min(sum(sizes) if isinstance(node, Sum) else prod(sizes), _MOST_TERMS + 1)
    return expanded_size(node)
