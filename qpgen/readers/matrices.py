"""Readers for the matrix formats: PolyLib, LattE and cdd."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from typing import NamedTuple

from flint import fmpq

from qpgen.control import current
from qpgen.errors import InputError, LimitError, UnboundedError
from qpgen.polyhedra.domain import Domain, from_conditions, variable
from qpgen.quasipoly.affine import Affine
from qpgen.quasipoly.conditions import NEVER, Condition
from qpgen.readers.constructions import convex_hull, linear_form, numbered
from qpgen.readers.tokens import MOST_DIGITS, is_name

_NUMBER = re.compile(r"([+-]?)(?=\.?[0-9])([0-9]*)(?:\.([0-9]*))?(?:[eE]([+-]?[0-9]+))?(?:/([0-9]+))?")
_COMMENT = re.compile(r"#.*|//.*|^\s*(\*(?!\*{4}\s+[0-9])|%).*")  # lrs writes ***** for a number of rows


class Line(NamedTuple):
    number: int
    words: list[str]

    def error(self, message: str) -> InputError:
        return InputError(f"line {self.number}: {message}")

    @property
    def keyword(self) -> str:
        return self.words[0].lower() if self.words else ""

    @property
    def is_numeric(self) -> bool:
        return bool(self.words and _NUMBER.fullmatch(self.words[0]))

    def value(self, word: str) -> fmpq:
        match = _NUMBER.fullmatch(word)
        if match is None:
            raise self.error(f"expected a number, found {word[:40]!r}")
        sign, whole, decimals, exponent, denominator = match.groups("")
        if len(word) > MOST_DIGITS or abs(int(exponent or 0)) > MOST_DIGITS:
            raise LimitError(f"line {self.number}: a number is longer than the limit of {MOST_DIGITS} digits")
        if int(denominator or 1) == 0:
            raise self.error(f"{word[:40]} divides by zero")
        return fmpq(int(sign + whole + decimals), int(denominator or 1)) * fmpq(10) ** (
            int(exponent or 0) - len(decimals)
        )

    def whole(self, word: str, what: str) -> int:
        if not re.fullmatch(r"\+?[0-9]{1,18}", word):
            raise self.error(f"expected {what}, found {word[:40]!r}")
        return int(word)

    def indices(self, most: int, what: str) -> set[int]:
        """The 0-based entries of a line such as `linearity 2 1 3`."""
        numbers = [self.whole(word, "a whole number") for word in self.words[1:]]
        if not numbers or numbers[0] != len(numbers) - 1:
            raise self.error(f"'{self.words[0]}' must be followed by a count and then by that many numbers")
        if stray := [index for index in numbers[1:] if not 1 <= index <= most]:
            raise self.error(f"there is no {what} {stray[0]}; they are numbered from 1 to {most}")
        return {index - 1 for index in numbers[1:]}


class Row(NamedTuple):
    line: Line
    entries: list[fmpq]


class Lines:
    """The lines that are neither blank nor comments. At the end, `next` is a line without words."""

    def __init__(self, text: str) -> None:
        self._lines = self._split(text)
        self.next = next(self._lines)

    @staticmethod
    def _split(text: str) -> Iterator[Line]:
        last = 1
        for number, line in enumerate(text.split("\n"), 1):
            if words := _COMMENT.sub("", line).split():
                last = number
                yield Line(number, words)
        while True:
            yield Line(last, [])

    def take(self) -> Line:
        line, self.next = self.next, next(self._lines)
        return line

    def size(self, least_columns: int) -> tuple[int | None, int]:
        """The numbers of rows and columns. The first is None where the file leaves it open."""
        line = self.take()
        if len(line.words) < 2 or any(map(_NUMBER.fullmatch, line.words[2:3])):
            raise line.error("expected a line with the numbers of rows and columns")
        rows = None if line.words[0] == "*****" else line.whole(line.words[0], "the number of rows")
        columns = line.whole(line.words[1], "the number of columns")
        if columns < least_columns:
            raise line.error(f"a matrix of this format has at least {least_columns} columns")
        current().limits.check("dimension", columns // 2 - 1)  # parameters may take as many columns as variables
        return rows, columns

    def matrix(self, least_columns: int, remarks: bool = False) -> tuple[list[Row], int]:
        """A row may go on over several lines. With `remarks`, words may follow a whole row."""
        count, columns = self.size(least_columns)
        rows: list[Row] = []
        while self.next.is_numeric if count is None else len(rows) < count:
            current().checkpoint()
            first, entries = self.next, list[fmpq]()
            if not first.words or first.keyword in _KEYWORDS:
                raise first.error(f"the matrix ends after {len(rows)} of its {count} rows")
            while len(entries) < columns and (not entries or self.next.is_numeric):
                line, room = self.take(), columns - len(entries)
                has_remark = remarks and len(line.words) > room and line.words[room][0].isalpha()
                entries += map(line.value, line.words[: room if has_remark else room + 1])
            if len(entries) != columns:
                raise first.error(f"this row has {len(first.words)} entries, but the matrix has {columns} columns")
            rows.append(Row(first, entries))
        return rows, columns


_CDD_WORDS = ("h-representation", "v-representation", "linearity", "nonnegative")
_KEYWORDS = frozenset({"end", "linearity", "nonnegative"})


def _condition(entries: Sequence[fmpq], atoms: Sequence[str], is_equality: bool) -> Condition:
    """entries · (atoms, 1) >= 0, or = 0."""
    form = linear_form(entries[:-1], atoms) + Affine.number(entries[-1])
    return Condition.of(form, "=" if is_equality else ">=")


def _halfspaces(rows: list[Row], columns: int, equalities: set[int], nonnegative: set[int]) -> Domain:
    """Rows (b, -a) for a·x <= b, as LattE and cdd write them."""
    current().limits.check("dimension", columns - 1)
    axes = [variable(i) for i in range(columns - 1)]
    conditions = [_condition([*row.entries[1:], row.entries[0]], axes, i in equalities) for i, row in enumerate(rows)]
    conditions += [Condition(Affine.of(axes[i])) for i in sorted(nonnegative)]
    return from_conditions((), [*numbered("x", len(axes))], conditions)


def _hull(rows: list[Row], columns: int) -> Domain:
    """Rows (w, w·v) for the vertices v."""
    for line, entries in rows:
        if entries[0] < 0:
            raise line.error("a vertex must start with a positive number, usually 1")
        if entries[0] == 0 and any(entries):
            raise UnboundedError(f"line {line.number}: this row is a ray, so the polyhedron is unbounded")
    points = [[x / entries[0] for x in entries[1:]] for _, entries in rows if entries[0]]
    return convex_hull(points) if points else from_conditions((), [*numbered("x", columns - 1)], [NEVER])


def _finish(lines: Lines, expected: str) -> None:
    if lines.next.is_numeric:
        raise lines.next.error(f"there are more rows than the matrix announced; expected {expected}")
    if lines.next.words:
        raise lines.next.error(f"expected {expected}, found {lines.next.words[0][:40]!r}")


def read_latte(text: str) -> Domain:
    lines = Lines(text)
    rows, columns = lines.matrix(1)
    marked: dict[str, set[int]] = {"linearity": set(), "nonnegative": set()}
    while (keyword := lines.next.keyword) in marked:
        most, what = (len(rows), "row") if keyword == "linearity" else (columns - 1, "variable")
        marked[keyword] |= lines.take().indices(most, what)
    _finish(lines, "'linearity', 'nonnegative' or the end of the file")
    return _halfspaces(rows, columns, marked["linearity"], marked["nonnegative"])


def read_latte_vertices(text: str) -> Domain:
    lines = Lines(text)
    rows, columns = lines.matrix(1)
    _finish(lines, "the end of the file")
    return _hull(rows, columns)


def read_cdd(text: str, vertices: bool = False) -> Domain:
    """`vertices` is what a file without a representation line is taken to hold."""
    lines, options = Lines(text), list[Line]()
    while lines.next.keyword != "begin":
        if not lines.next.words:
            raise lines.next.error("there is no 'begin' line")
        options.append(lines.take())
    lines.take()
    rows, columns = lines.matrix(1)
    if lines.next.keyword != "end":
        _finish(lines, "'end'")
        raise lines.next.error("the file stops before its 'end' line")
    while lines.next.words:
        options.append(lines.take())
    equalities, nonnegative = set[int](), set[int]()
    for line in options:
        if line.keyword in ("h-representation", "v-representation"):
            vertices = line.keyword[0] == "v"
        elif line.keyword in ("linearity", "equality", "partial_enum"):
            equalities |= line.indices(len(rows), "row")
        elif line.keyword == "nonnegative":
            nonnegative = line.indices(columns - 1, "variable") if line.words[1:] else set(range(columns - 1))
        elif line.keyword == "begin":
            raise line.error("a second matrix starts here, but a file holds one polytope")
        elif line.keyword == "hull":  # how old versions of cdd marked vertices
            vertices = True
        elif line.keyword in ("strict_inequality", "project", "eliminate"):
            raise line.error(f"the option '{line.keyword}' changes the set, and qpgen does not support it")
        elif close := get_close_matches(
            "-".join(filter(str.isalpha, line.words)).lower() or line.keyword, _CDD_WORDS, 1, 0.85
        ):
            raise line.error(f"{' '.join(line.words)[:40]!r} is not an option; is it '{close[0]}'?")
    if vertices and equalities:
        raise UnboundedError(
            f"line {rows[min(equalities)].line.number}: this row is a line, so the polyhedron is unbounded"
        )
    return _hull(rows, columns) if vertices else _halfspaces(rows, columns, equalities, nonnegative)


def read_polylib(text: str) -> Domain:
    """A matrix, and then a context matrix or the lines `E existentials` and `P parameters`, and then names."""
    lines = Lines(
        re.sub(r"(?m)^([ \t]*[EP])(?=[0-9])", r"\1 ", text) if re.search(r"(?m)^[ \t]*E ?[0-9]", text) else text
    )
    rows, columns = lines.matrix(2, remarks=True)
    last, context, counts = lines.next, list[Row](), {"e": 0, "p": 0}
    if last.is_numeric:
        if len(last.words) > 2 and _NUMBER.fullmatch(last.words[2]):
            _finish(lines, "the size of the context matrix")
        context, width = lines.matrix(2, remarks=True)
        counts["p"] = width - 2
    elif last.words and last.keyword not in counts:
        _finish(lines, "a context matrix, or the lines 'E' and 'P'")
    while not last.is_numeric and lines.next.keyword in counts and _NUMBER.fullmatch("".join(lines.next.words[1:2])):
        line = lines.take()
        counts[line.keyword] = line.whole(line.words[1], "a whole number")
    size = columns - 2 - counts["p"]
    if size < counts["e"]:
        raise last.error(f"the matrix has only {columns - 2} columns for variables and parameters")
    current().limits.check("dimension", size)
    params = _parameter_names(lines, counts["p"])
    for line, entries in rows + context:
        if entries[0] not in (0, 1):
            raise line.error("a row must start with 0 for an equality or 1 for an inequality")
    conditions = [_condition(e[1:], [*map(variable, range(size)), *params], e[0] == 0) for _, e in rows]
    conditions += [_condition(e[1:], params, e[0] == 0) for _, e in context]
    names = (*numbered("x", size - counts["e"]), *numbered("e", counts["e"]))
    return from_conditions(params, list(names), conditions, hidden=counts["e"])


def _parameter_names(lines: Lines, count: int) -> tuple[str, ...]:
    """The next line if it is one name for each parameter. Whatever else follows is a title."""
    words = lines.next.words
    if lines.next.is_numeric and all(map(_NUMBER.fullmatch, words)):
        _finish(lines, "the parameters' names or the end of the file")
    if len(words) != count or not all(is_name(word) and re.fullmatch(r"\w+'*", word) for word in words):
        return numbered("p", count)
    if len(set(words)) != count:
        raise lines.next.error("two parameters have the same name")
    return tuple(words)
