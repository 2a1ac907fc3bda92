"""A file as a stream of words, each of which knows its line."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from flint import fmpq

from qpgen.control import current
from qpgen.errors import InputError, LimitError
from qpgen.readers.tokens import MOST_DIGITS

_NUMBER = re.compile(r"([+-]?)(?=\.?[0-9])([0-9]*)(?:\.([0-9]*))?(?:[eE]([+-]?[0-9]+))?(?:/([+-]?[0-9]+))?")
_COMMENT = r"#.*|//.*|^[^\S\n]*(?:\*(?!\*{4}[^\S\n]+[0-9])|%).*"  # lrs writes ***** for a number of rows


class Word(NamedTuple):
    text: str
    """Empty at the end of the file."""
    line: int

    @property
    def keyword(self) -> str:
        return self.text.lower()

    @property
    def is_number(self) -> bool:
        return bool(_NUMBER.fullmatch(self.text))

    def error(self, message: str) -> InputError:
        return InputError(f"line {self.line}: {message}")

    def unexpected(self, wanted: str) -> InputError:
        return self.error(f"expected {wanted}, found {repr(self.text[:40]) if self.text else 'the end of the file'}")

    def value(self) -> fmpq:
        """An integer, a fraction or a decimal, exactly."""
        match = _NUMBER.fullmatch(self.text)
        if match is None:
            raise self.unexpected("a number")
        sign, whole, decimals, exponent, denominator = match.groups("")
        if len(self.text) > MOST_DIGITS or abs(int(exponent or 0)) > MOST_DIGITS:
            raise LimitError(f"line {self.line}: a number is longer than the limit of {MOST_DIGITS} digits")
        if int(denominator or 1) == 0:
            raise self.error(f"{self.text[:40]} divides by zero")
        digits = fmpq(int(sign + whole + decimals), int(denominator or 1))
        return digits * fmpq(10) ** (int(exponent or 0) - len(decimals))

    def whole(self, what: str) -> int:
        if not re.fullmatch(r"\+?[0-9]{1,18}", self.text):
            raise self.unexpected(what)
        return int(self.text)

    def position(self, most: int, what: str) -> int:
        """A position that the file counts from 1, counted from 0."""
        if not 1 <= (number := self.whole(f"the number of a {what}")) <= most:
            raise self.error(f"there is no {what} {number}; they are numbered from 1 to {most}")
        return number - 1


class Words:
    """A cursor over the words of a text. `word` and `comment` are the patterns for each."""

    def __init__(self, text: str, word: str = r"\S+", comment: str = _COMMENT) -> None:
        code = re.sub(comment, lambda match: " " + "\n" * match[0].count("\n"), text, flags=re.MULTILINE)
        self._lines = self._split(code, re.compile(word))
        self._rest = next(self._lines)
        self.last = Word("", 0)
        """The word taken last."""

    @staticmethod
    def _split(code: str, word: re.Pattern[str]) -> Iterator[deque[Word]]:
        last = 1
        for number, line in enumerate(code.split("\n"), 1):
            if texts := word.findall(line):
                current().checkpoint()
                last = number
                yield deque(Word(text, number) for text in texts)
        while True:
            yield deque([Word("", last)])

    @property
    def next(self) -> Word:
        return self._rest[0]

    @property
    def starts_line(self) -> bool:
        return self.next.line != self.last.line or not self.next.text

    def on_line(self, ahead: int) -> Word:
        """A later word on the line of the next one; an empty word past the line's end."""
        return self._rest[ahead] if ahead < len(self._rest) else Word("", self.next.line)

    def words_on_line(self) -> int:
        return len(self._rest) if self.next.text else 0

    def take(self) -> Word:
        self.last = self._rest.popleft()
        self._rest = self._rest or next(self._lines)
        return self.last

    def take_line(self) -> list[Word]:
        return [self.take() for _ in range(self.words_on_line())]

    def accept(self, *keywords: str) -> bool:
        return self.next.keyword in keywords and bool(self.take().text)

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise self.next.unexpected(f"'{text}'")
