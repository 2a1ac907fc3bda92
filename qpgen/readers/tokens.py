"""Splits text into tokens, and builds errors that point at one of them."""

from __future__ import annotations

import inspect
import re
import traceback
import warnings
from collections.abc import Iterator
from itertools import islice, product
from string import ascii_letters
from typing import cast

from qpgen.errors import InputError, LimitError

MOST_CHARACTERS = 4_000_000
MOST_DIGITS = 4000
MOST_NESTING = 100

_TOKEN = re.compile(
    r" ?([A-Za-z_][A-Za-z0-9_]*+'*+|[0-9]++(?:\.[0-9]+)?|[+,]|->?|[<>]{1,2}=?|[=!]=|\*\*|//|&&|\|\||/\\|\\/|[^\s])"
)
_COMMENT = re.compile(r"#[^\n]*")
_SYNONYMS = {"==": "=", "%": "mod", "!": "not"} | dict.fromkeys(("&&", "&", "/\\"), "and")
_SYNONYMS |= dict.fromkeys(("||", "|", "\\/"), "or")
KEYWORDS = frozenset({"and", "or", "not", "implies", "exists", "mod", "true", "false"})
_SPELLINGS = _SYNONYMS | {
    "".join(letters): word for word in KEYWORDS for letters in product(*zip(word, word.upper(), strict=True))
}
_INITIALS = frozenset(f"{ascii_letters}_")
_NESTING = {"(": 1, "[": 1, ")": -1, "]": -1}
_CONTINUED = "\\\n"

# What word processors and web pages put in place of ASCII.
_PASTED = str.maketrans(
    {"≤": "<=", "⩽": "<=", "≦": "<=", "≥": ">=", "⩾": ">=", "≧": ">=", "≠": "!=", "→": "->"}
    | {"−": "-", "–": "-", "‐": "-", "‑": "-", "×": "*", "·": "*", "⋅": "*", "′": "'", "’": "'"}
    | {"∧": " and ", "∨": " or ", "¬": " not ", "∃": " exists ", "\ufeff": "", "\u200b": ""}
)


def plain(text: str) -> str:
    """The text with pasted symbols in ASCII and every line ending as a newline."""
    return text.translate(_PASTED).replace("\r\n", "\n").replace("\r", "\n")


def is_name(token: str) -> bool:
    return token[:1] in _INITIALS and token not in KEYWORDS and token.isascii()


class Tokens:
    """A cursor over the tokens of a text. The empty string marks the end."""

    def __init__(self, text: str, what: str) -> None:
        if len(text) > MOST_CHARACTERS:
            raise LimitError(f"the {what} is longer than the limit of {MOST_CHARACTERS:,} characters")
        self.what = what
        self.text = text if text.isascii() and "\r" not in text else plain(text)
        self._code = _COMMENT.sub(lambda m: " " * len(m[0]), self.text) if "#" in self.text else self.text
        found = _TOKEN.findall(self._code.replace(_CONTINUED, ""))
        self.items = cast("list[str]", [*map(_SPELLINGS.get, found, found), "", ""])
        self.has_choices = "?" in self._code
        self.position = 0
        self.next: str = self.items[0]
        self._depth = 0
        self._closings: dict[int, int] = {}

    def take(self) -> str:
        token = self.next
        if token:
            self.position += 1
            self.next = self.items[self.position]
        return token

    def after_next(self) -> str:
        return self.items[self.position + 1]

    def level(self, start: int) -> Iterator[int]:
        """The positions from `start` on that are in no further bracket, up to the one that closes their own."""
        items, depth = self.items, 0
        for position in range(start, len(items) - 1):
            if not depth:
                yield position
            if (depth := depth + _NESTING.get(items[position], 0)) < 0:
                return

    def bracketed(self) -> set[str]:
        """The tokens directly inside the bracket that is next."""
        return {self.items[position] for position in self.level(self.position + 1)}

    def after_brackets(self) -> str:
        """The token after the bracket that closes the next one."""
        if not self._closings:
            openings = []
            for position, token in enumerate(self.items):
                if token in ("(", "["):
                    openings.append(position)
                elif token in (")", "]") and openings:
                    self._closings[openings.pop()] = position
        return self.items[self._closings.get(self.position, -2) + 1]

    def accept(self, token: str) -> bool:
        if self.next != token or not token:
            return False
        self.position += 1
        self.next = self.items[self.position]
        return True

    def expect(self, token: str) -> None:
        if not self.accept(token):
            raise self.unexpected(f"'{token}'")

    def name(self) -> str:
        if not is_name(self.next):
            raise self.unexpected("a name")
        return self.take()

    def finish(self) -> None:
        if self.next:
            raise self.unexpected(f"the end of the {self.what}")

    def __enter__(self) -> None:
        """One level of nesting."""
        self._depth += 1
        if self._depth > MOST_NESTING:
            raise self.too_large(f"nesting is deeper than the limit of {MOST_NESTING} levels")

    def __exit__(self, *_: object) -> None:
        self._depth -= 1

    def unexpected(self, wanted: str) -> InputError:
        found = repr(self.next[:40]) if self.next else f"the end of the {self.what}"
        return self.error(f"expected {wanted}, found {found}")

    def error(self, message: str, position: int | None = None) -> InputError:
        return InputError(self._pointing(message, position))

    def too_large(self, message: str, position: int | None = None) -> LimitError:
        return LimitError(self._pointing(message, position))

    def warn(self, message: str, position: int | None = None) -> None:
        """The warning is laid at the door of the first caller outside qpgen."""
        callers = [frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(inspect.currentframe())]
        level = next((i for i, name in enumerate(callers, 1) if not name.startswith("qpgen.")), 1)
        warnings.warn(self._pointing(message, position), stacklevel=level)

    def _pointing(self, message: str, position: int | None) -> str:
        index = self.position if position is None else position
        joined = self._code.replace(_CONTINUED, "")
        match = next(islice(_TOKEN.finditer(joined), index, None), None)
        offset = match.start(1) if match else len(joined.rstrip())
        for continued in re.finditer(re.escape(_CONTINUED), self._code):
            offset += len(_CONTINUED) * (continued.start() <= offset)
        line_start = self.text.rfind("\n", 0, offset) + 1
        start = max(line_start, offset - 60)
        excerpt = "".join(c if c.isprintable() else " " for c in self.text[start : offset + 40].partition("\n")[0])
        place = f"line {self.text.count(chr(10), 0, offset) + 1}, column {offset - line_start + 1}"
        return f"{self.what}, {place}: {message}\n  {excerpt}\n  {' ' * (offset - start)}^"
