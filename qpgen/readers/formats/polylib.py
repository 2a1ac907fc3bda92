"""PolyLib's matrices, with what barvinok's programs add to them."""

from __future__ import annotations

import re

from qpgen.control import current
from qpgen.polyhedra.domain import Domain, from_conditions, variable
from qpgen.quasipoly.conditions import Condition
from qpgen.readers.constructions import numbered
from qpgen.readers.formats.matrices import Matrix, Row, affine_form, hull, read_rows, read_size, skip_remark
from qpgen.readers.formats.words import Words
from qpgen.readers.tokens import is_name


def read_matrix(words: Words, least_columns: int = 2) -> Matrix:
    size = read_size(words, least_columns)
    skip_remark(words)
    return read_rows(words, *size, remarks=True)


def _checked(matrix: Matrix) -> list[Row]:
    for first, entries in matrix.rows:
        if entries[0] not in (0, 1):
            raise matrix.ragged or first.error("a row must start with 1, or with 0 for an equality or a line")
    return matrix.rows


def read_polylib(text: str) -> Domain:
    """A matrix, and then a context matrix or the lines `E existentials` and `P parameters`, and then names."""
    has_counts = re.search(r"(?m)^[ \t]*E ?[0-9]", text)
    words = Words(re.sub(r"(?m)^([ \t]*[EP])(?=[0-9])", r"\1 ", text) if has_counts else text)
    if words.accept("vertices"):
        return _vertices(words)
    matrix = read_matrix(words)
    after, context, counts = words.next, list[Row](), {"e": 0, "p": 0}
    if after.is_number:
        is_shifted = matrix.ragged and after.line != matrix.rows[0].first.line
        if is_shifted or (words.starts_line and words.on_line(2).is_number and words.words_on_line() == matrix.columns):
            matrix.finish(words, "the size of the context matrix")
        second = read_matrix(words)
        context, counts["p"] = _checked(second), second.columns - 2
    elif after.keyword in counts and words.on_line(1).is_number:
        while words.on_line(1).is_number and words.accept(*counts):
            letter = words.last.keyword
            counts[letter] = words.take().whole("a whole number")
            if words.next.keyword not in counts:
                skip_remark(words)
    else:
        _finish(matrix, words, "a context matrix, or the lines 'E' and 'P'")
    size = matrix.columns - 2 - counts["p"]
    if size < counts["e"]:
        raise after.error(f"the matrix has only {matrix.columns - 2} columns for variables and parameters")
    current().limits.check("dimension", size)
    params = _parameter_names(matrix, words, counts["p"])
    conditions = [
        Condition.of(affine_form(entries[1:], atoms), ">=" if entries[0] else "=")
        for rows, atoms in ((_checked(matrix), (*map(variable, range(size)), *params)), (context, params))
        for _, entries in rows
    ]
    names = (*numbered("x", size - counts["e"]), *numbered("e", counts["e"]))
    return from_conditions(params, list(names), conditions, hidden=counts["e"])


def _vertices(words: Words) -> Domain:
    """Rows (1, w·v, w) for the vertices v. A first 0 marks a line."""
    matrix = read_matrix(words)
    _finish(matrix, words, "the end of the file")
    rows = [Row(first, [entries[-1], *entries[1:-1]]) for first, entries in _checked(matrix)]
    return hull(rows, matrix.columns - 2, {i for i, row in enumerate(matrix.rows) if row.entries[0] == 0})


def _finish(matrix: Matrix, words: Words, expected: str) -> None:
    """A polytope without parameters may be followed by a name for the factor of its dilation."""
    if words.words_on_line() == 1 and is_name(words.next.text):
        words.take()
    matrix.finish(words, expected)


def _parameter_names(matrix: Matrix, words: Words, count: int) -> tuple[str, ...]:
    """The next line if it is one name for each parameter. Whatever else follows is a title."""
    if words.next.is_number and all(words.on_line(i).is_number for i in range(words.words_on_line())):
        matrix.finish(words, "the parameters' names or the end of the file")
    names = tuple(word.text for word in words.take_line())
    if len(names) != count or not all(is_name(name) and re.fullmatch(r"\w+'*", name) for name in names):
        return numbered("p", count)
    if len(set(names)) != count:
        raise words.last.error("two parameters have the same name")
    return names
