"""LattE's files: inequalities, or vertices."""

from __future__ import annotations

from qpgen.polyhedra.domain import Domain
from qpgen.readers.formats.matrices import Matrix, halfspaces, hull, read_list, read_rows, read_size, skip_remark
from qpgen.readers.formats.words import Word, Words

_OPTIONS = ("linearity", "nonnegative")


def has_options(text: str) -> bool:
    """Whether a keyword of LattE's stands outside the comments, and not as a mere remark."""
    words = Words(text)
    while words.next.text:
        leads = words.starts_line
        if words.take().keyword in _OPTIONS and (leads or (words.next.is_number and not words.starts_line)):
            return True
    return False


def _matrix(words: Words) -> Matrix:
    size = read_size(words, 1)
    if words.next.keyword not in _OPTIONS:
        skip_remark(words)
    return read_rows(words, *size)


def read_latte(text: str) -> Domain:
    words = Words(text)
    matrix, listed = _matrix(words), {option: list[Word]() for option in _OPTIONS}
    while words.accept(*_OPTIONS):
        listed[words.last.keyword].extend(read_list(words))
    matrix.finish(words, "'linearity', 'nonnegative' or the end of the file")
    return halfspaces(matrix, listed["linearity"], listed["nonnegative"])


def read_latte_vertices(text: str) -> Domain:
    words = Words(text)
    matrix = _matrix(words)
    matrix.finish(words, "the end of the file")
    return hull(matrix.rows, matrix.columns - 1)
