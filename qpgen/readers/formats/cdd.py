"""The files of cdd and lrs: a title and options, a matrix between `begin` and `end`, and more options."""

from __future__ import annotations

import re
import warnings
from dataclasses import dataclass, field
from difflib import get_close_matches
from fractions import Fraction
from math import isqrt

from flint import fmpq

from qpgen.polyhedra.domain import Domain
from qpgen.readers.formats.matrices import Matrix, halfspaces, hull, read_list, read_rows, read_size, skip_remark
from qpgen.readers.formats.words import Word, Words

_REPRESENTATIONS = ("h-representation", "v-representation")
_LINEARITY = ("linearity", "equality", "partial_enum")
_UNSUPPORTED = ("strict_inequality", "project", "eliminate")
_KEYWORDS = (*_REPRESENTATIONS, *_LINEARITY, "nonnegative", "begin")
_ROUNDED = re.compile(r"[+-]?[1-9]\.([0-9]{9})[Ee]([+-][0-9]{2,3})")


def is_cdd(text: str) -> bool:
    words = Words(text)
    while words.next.text and not _at_matrix(words) and words.next.keyword not in _REPRESENTATIONS:
        words.take()
    return bool(words.next.text)


def _at_matrix(words: Words) -> bool:
    """Whether the next word is `begin`, and no part of a title."""
    after = words.on_line(1)
    return words.next.keyword == "begin" and (after.is_number or after.text in ("", "*****"))


@dataclass
class _Options:
    vertices: bool
    linearity: list[Word] = field(default_factory=list)
    nonnegative: list[Word] = field(default_factory=list)
    all_nonnegative: bool = False

    def read(self, words: Words, in_title: bool) -> None:
        """Read up to a `begin` or the end of the file. Like cdd, pass over the words that are no option."""
        in_prose = False
        while words.next.text and not _at_matrix(words):
            in_prose &= not words.starts_line
            keyword, after = words.next.keyword, words.on_line(1)
            stands_alone = not in_prose and after.keyword in ("", *_KEYWORDS)
            if words.accept(*_REPRESENTATIONS):
                self.vertices = keyword == "v-representation" if in_title or not in_prose else self.vertices
            elif (after.is_number or stands_alone) and words.accept(*_LINEARITY):
                self.linearity += read_list(words)
            elif after.is_number and not in_prose and words.accept("nonnegative"):
                self.nonnegative += read_list(words)
            elif stands_alone and words.accept("nonnegative"):
                self.all_nonnegative = True
            elif stands_alone and words.accept("hull"):  # how old versions of cdd marked vertices
                self.vertices = True
            else:
                if not (in_prose and in_title):
                    _refuse_lost_option(words, in_title)
                in_prose = bool(words.take())


def _refuse_lost_option(words: Words, in_title: bool) -> None:
    """Text that would change the set if it were understood must not pass for a title."""
    word, after = words.next, words.on_line(1)
    has_list = after.text == str(words.words_on_line() - 2) and words.on_line(2).is_number
    if word.keyword in _UNSUPPORTED and (has_list or not in_title):
        raise word.error(f"the option '{word.keyword}' changes the set, and qpgen does not support it")
    if len(word.text) == 1:
        spelling = f"{word.keyword}-{after.keyword}"
    elif after.text[:1].isalpha() and after.keyword not in _KEYWORDS:
        return
    else:
        spelling = word.keyword
    if close := get_close_matches(spelling[:40], (*_REPRESENTATIONS, "linearity", "nonnegative"), 1, 0.85):
        raise word.error(f"{word.text[:40]!r} is not an option here; is it '{close[0]}'?")


def _unrounded(word: Word) -> fmpq:
    """The number that cdd meant, where it printed a double to ten digits.

    An interval of width w holds a fraction with a denominator up to q by a chance of about q²·w. A fraction is
    taken only if that is below 1/1000, and the digits themselves only if the last three are zeros.
    """
    value, match = word.value(), _ROUNDED.fullmatch(word.text)
    if match is None:
        return value
    printed, width = Fraction(int(value.p), int(value.q)), Fraction(10) ** (int(match[2]) - 9)
    largest = isqrt(int(1 / (1000 * width)))
    if largest and abs((simple := printed.limit_denominator(largest)) - printed) <= width * Fraction(51, 100):
        return fmpq(simple.numerator, simple.denominator)
    if match[1].endswith("000"):
        return value
    raise word.error(
        f"cdd has rounded {word.text}, and no simple fraction is that close; use cdd's exact programs, such as "
        "scdd_gmp, or change 'real' to 'rational' to take the digits as they are"
    )


def _matrix(words: Words) -> Matrix:
    size, recovered = read_size(words, 1), list[str]()
    is_real = words.accept("integer", "rational", "real") and words.last.keyword == "real"
    if words.next.keyword != "end":
        skip_remark(words)

    def real(word: Word) -> fmpq:
        if (meant := _unrounded(word)) != word.value():
            recovered.append(f"line {word.line}: {word.text} is read as {meant}")
        return meant

    matrix = read_rows(words, *size, value=real if is_real else Word.value)
    if not words.accept("end"):
        matrix.finish(words, "'end'")
        raise words.next.error("the file stops before its 'end' line")
    if recovered:
        others = f", and {len(recovered) - 1} more likewise" * (len(recovered) > 1)
        warnings.warn(f"{recovered[0]}{others}, since cdd rounds its real output to ten digits", stacklevel=5)
    return matrix


def read_cdd(text: str, vertices: bool = False) -> Domain:
    """`vertices` is what a file that names no representation is taken to hold."""
    words, options = Words(text), _Options(vertices)
    options.read(words, in_title=True)
    if not words.accept("begin"):
        raise words.next.error("there is no 'begin' line")
    matrix = _matrix(words)
    options.read(words, in_title=False)
    if words.next.text:
        raise words.next.error("a second matrix starts here, but a file holds one polytope")
    if options.vertices:
        lines = {word.position(len(matrix.rows), "row") for word in options.linearity}
        return hull(matrix.rows, matrix.columns - 1, lines)
    every = [Word(str(i), 0) for i in range(1, matrix.columns)]
    return halfspaces(matrix, options.linearity, every if options.all_nonnegative else options.nonnegative)
