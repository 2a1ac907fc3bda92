"""Expands single uses of macros with pcpp. Its own reading of files, directives and numbers is not used."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import cache
from types import SimpleNamespace
from typing import Any, NamedTuple

from pcpp import Preprocessor

from qpgen.control import current
from qpgen.errors import InputError, LimitError
from qpgen.readers.tokens import MOST_NESTING

# The tokens that one file's macros may come to: a few seconds of work, and far more than a nest needs; by judgement.
_MOST_TOKENS = 1_000_000
_TOKEN = re.compile(
    r"""(?P<WS>\s+)|(?P<INTEGER>\.?[0-9](?:[eEpP][-+]|'?\w|\.)*)|(?P<ID>\w+)|(?P<STRING>""|'[^']+')|(?P<DPOUND>\#\#)"""
    r"|<<<|>>>|\.\.\.|::|->|\+\+|--|&&|\|\||(?:<<|>>|[-+*/%&|^<>=!])=?|."
)


class _Token(SimpleNamespace):
    """Made here, since pcpp's lexer would split `2LL` and `1.f`, and take their ends for names."""

    def __copy__(self) -> _Token:
        twin = _Token(**vars(self))
        if hasattr(self, "expanded_from"):  # pcpp appends to this list, and would have all copies share it
            twin.expanded_from = list(self.expanded_from)
        return twin


def _tokens(text: str) -> list[_Token]:
    return [_Token(type=f"CPP_{m.lastgroup}", value=m[0], lineno=0, source="") for m in _TOKEN.finditer(text)]


class _Table(NamedTuple):
    """Stands for pcpp's dict of macros."""

    find: Callable[[str], Any]

    def __contains__(self, name: Any) -> bool:
        return self.find(name) is not None

    def __getitem__(self, name: Any) -> Any:
        return self.find(name)


class Expander(Preprocessor):  # type: ignore[misc]
    def __init__(self) -> None:
        self.macros: Any
        super().__init__()
        self.expand_linemacro = self.expand_countermacro = False
        self.has_pasted = False
        """Whether the last expansion joined tokens with `##`."""
        self._left, self._depth, self._macro = _MOST_TOKENS, 0, cache(self._parsed)

    def _parsed(self, definition: str) -> Any:
        table, self.macros = self.macros, {}
        try:
            self.define(_tokens(definition))
            return self.macros.popitem()[1]
        finally:
            self.macros = table

    def on_error(self, file: str, line: int, msg: str) -> None:
        raise InputError(msg[0].lower() + msg[1:])

    def macro_expand_args(self, macro: Any, args: Any) -> Any:
        self.has_pasted |= any(token.value == "##" for token in macro.value)
        return super().macro_expand_args(macro, args)

    def expand_macros(self, tokens: Any, expanding_from: Any = ()) -> Any:
        current().checkpoint()
        self._depth += 1
        if self._depth > MOST_NESTING:
            raise LimitError(f"macros nest deeper than the limit of {MOST_NESTING} levels")
        self._spend(tokens)
        tokens = super().expand_macros(tokens, list(expanding_from))
        self._spend(tokens)
        self._depth -= 1
        return tokens

    def _spend(self, tokens: Any) -> None:
        self._left -= len(tokens) + 1 + sum(len(token.value) for token in tokens) // 100
        if self._left < 0:
            raise LimitError(f"the macros expand to more than the limit of {_MOST_TOKENS:,} tokens")

    def expanded(self, text: str, definition_of: Callable[[str], str | None]) -> str:
        """The text on one line. `definition_of` a macro's name is what followed `#define`."""
        self.macros = _Table(lambda name: (definition := definition_of(name)) and self._macro(definition))
        self._depth, self.has_pasted = 0, False
        try:
            words = [token.value for token in self.expand_macros(_tokens(" ".join(text.split())))]
        except (LookupError, AttributeError, TypeError):
            raise InputError("a macro's definition is malformed") from None
        # Tokens that were apart must stay so: with `#define M -1`, `-M` is not `--1`.
        pairs = zip(["", *words], words, strict=False)
        return "".join(" " * _would_join(before, word) + word for before, word in pairs)

    def is_true(self, arithmetic: str) -> bool | None:
        """For the condition of an `#if` that has only numbers left. None if it is malformed."""
        try:
            return bool(self.evaluator(arithmetic).value())
        except Exception:  # pcpp raises whatever its arithmetic or its parser met
            return None


def _would_join(first: str, second: str) -> bool:
    token = _TOKEN.match(first + second)
    return token is not None and token.lastgroup != "WS" and 0 < len(first) < token.end()
