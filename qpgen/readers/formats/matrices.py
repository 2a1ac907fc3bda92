"""Reads matrices word by word, so that a row may share a line or take several, and makes domains of their rows."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from flint import fmpq

from qpgen.control import current
from qpgen.errors import InputError, UnboundedError
from qpgen.polyhedra.domain import Domain, from_conditions, variable
from qpgen.quasipoly.affine import Affine
from qpgen.quasipoly.conditions import NEVER, Condition
from qpgen.readers.constructions import convex_hull, linear_form, numbered
from qpgen.readers.formats.words import Word, Words


class Row(NamedTuple):
    first: Word
    entries: list[fmpq]


class Matrix(NamedTuple):
    rows: list[Row]
    columns: int
    ragged: InputError | None
    """Blames the first row that does not fill its lines. That is no fault, unless the entries do not add up."""

    def finish(self, words: Words, expected: str) -> None:
        """Refuse anything but the end of the file."""
        if words.next.is_number:
            raise self.ragged or words.next.error(f"there are more rows than the matrix announced; expected {expected}")
        if words.next.text:
            raise words.next.unexpected(expected)


def read_size(words: Words, least_columns: int) -> tuple[int | None, int]:
    """The numbers of rows and columns. The first is None where the file leaves it open."""
    rows = None if words.accept("*****") else words.take().whole("the number of rows")
    columns = words.take().whole("the number of columns")
    if columns < least_columns:
        raise words.last.error(f"a matrix of this format has at least {least_columns} columns")
    current().limits.check("dimension", columns // 2 - 1)  # parameters may take as many columns as variables
    return rows, columns


def skip_remark(words: Words) -> None:
    """Pass over the rest of a line if it is no list of numbers, as with `rows` or `0 <= i`."""
    after = words.on_line(1)
    is_formula = after.text.startswith(tuple("<>=*+-")) and not after.is_number
    if not words.starts_line and (is_formula or not words.next.is_number):
        words.take_line()


def read_rows(
    words: Words,
    count: int | None,
    columns: int,
    *,
    remarks: bool = False,
    value: Callable[[Word], fmpq] = Word.value,
) -> Matrix:
    """With `remarks`, any text may follow a row on its line."""
    rows, ragged = list[Row](), None
    while words.next.is_number if count is None else len(rows) < count:
        current().checkpoint()
        first, on_line, entries = words.next, words.words_on_line(), list[fmpq]()
        misfit = first.error(f"this row has {on_line} entries, but the matrix has {columns} columns")
        while len(entries) < columns:
            if not words.next.text or (words.starts_line and words.next.text[0].isalpha()):
                short = words.next.error(f"the matrix ends after {len(rows)} of its {count} rows")
                raise ragged or (misfit if entries else short)
            entries.append(value(words.take()))
        if remarks:
            skip_remark(words)
        if not (ragged or words.starts_line) and words.next.is_number and on_line % columns:
            ragged = misfit
        rows.append(Row(first, entries))
    return Matrix(rows, columns, ragged)


def read_list(words: Words) -> list[Word]:
    """What follows the keyword and the count in the likes of `linearity 2 1 3`."""
    keyword, numbers = words.last, list[Word]()
    while words.next.is_number:
        numbers.append(words.take())
    if not numbers or numbers[0].whole("a count") != len(numbers) - 1:
        raise keyword.error(f"'{keyword.text}' must be followed by a count and then by that many numbers")
    return numbers[1:]


def affine_form(entries: Sequence[fmpq], atoms: Sequence[str]) -> Affine:
    """entries · (atoms, 1)."""
    return linear_form(entries[:-1], atoms) + Affine.number(entries[-1])


def halfspaces(matrix: Matrix, linearity: Sequence[Word], nonnegative: Sequence[Word]) -> Domain:
    """Rows (b, -a) for a·x <= b, as LattE and cdd write them, with the listed rows and variables."""
    current().limits.check("dimension", matrix.columns - 1)
    axes = [variable(i) for i in range(matrix.columns - 1)]
    equalities = {word.position(len(matrix.rows), "row") for word in linearity}
    conditions = [
        Condition.of(affine_form([*entries[1:], entries[0]], axes), "=" if i in equalities else ">=")
        for i, (_, entries) in enumerate(matrix.rows)
    ]
    conditions += [Condition(Affine.of(axes[word.position(len(axes), "variable")])) for word in nonnegative]
    return from_conditions((), [*numbered("x", len(axes))], conditions)


def hull(rows: Sequence[Row], dimension: int, lines: Collection[int] = ()) -> Domain:
    """Rows (w, w·v) for the vertices v. `lines` are the rows that the file marks as such."""
    for i, (first, entries) in enumerate(rows):
        if entries[0] < 0:
            raise first.error("the denominator of a vertex must be positive; it is usually 1")
        if i in lines or (entries[0] == 0 and any(entries)):
            kind = "line" if i in lines else "ray"
            raise UnboundedError(f"line {first.line}: this row is a {kind}, so the polyhedron is unbounded")
    points = [[x / entries[0] for x in entries[1:]] for _, entries in rows if entries[0]]
    return convex_hull(points) if points else from_conditions((), [*numbered("x", dimension)], [NEVER])
