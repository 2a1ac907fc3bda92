"""What the text backends share: identifiers, safe comments, brackets and templates."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from qpgen.codegen.language.module import C_HELPERS, Module
from qpgen.codegen.language.statements import (
    COMPARISONS,
    Array,
    Binary,
    Choice,
    Expr,
    Routine,
    Type,
    Var,
    identifier,
    macro_prefix,
)

if TYPE_CHECKING:
    import jinja2

_MACROS = ("API", "HELPER", "LOCAL", "ALIGNED", "INLINE", "LOOP", "COLD", "THREADS", "CONSTEXPR", "TABLE", "QPGEN_H")
_PRODUCTS = ("*", "/", "//")


class Names:
    """Distinct identifiers for the variables of one function. The user's names choose first."""

    def __init__(self, module: Module, function: Routine, reserved: Callable[[str], bool]) -> None:
        self._reserved = reserved
        self._taken = {*module.symbols(), *(f"{module.name}_{suffix}" for suffix in C_HELPERS)}
        self._taken |= {*(f"{macro_prefix(module.name)}_{suffix}" for suffix in _MACROS)}
        self._names: dict[Var | Array, str] = {table: table.name for table in module.tables}
        self._suffixes: dict[str, int] = {}
        for parameter in sorted(function.parameters, key=lambda p: (not p.from_user, "'" in p.name)):
            self[parameter]

    def __getitem__(self, variable: Var | Array) -> str:
        if variable not in self._names:
            self._names[variable] = self.fresh(variable.name)
        return self._names[variable]

    def release(self, variable: Var) -> None:
        """Let later variables have the name of one that has gone out of scope."""
        self._taken.discard(self._names.pop(variable))

    def fresh(self, wish: str) -> str:
        stem = identifier(wish)
        if self._reserved(stem):
            stem = re.sub("_+", "_", stem).strip("_")
            stem = f"{stem}_" if stem[:1].isalpha() and not self._reserved(f"{stem}_") else f"p{stem}x"
        name = stem
        while name in self._taken or self._reserved(name):
            self._suffixes[stem] = self._suffixes.get(stem, 1) + 1
            name = f"{stem.rstrip('_')}{'_' * stem[-1].isdigit()}{self._suffixes[stem]}"
        self._taken.add(name)
        return name


def comment(text: str) -> str:
    """One line of printable ASCII that can end no comment, in any of the languages, and continue none."""
    text = "".join(c if " " <= c <= "~" else " " if c.isspace() else "?" for c in text)
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", text).rstrip(" \\")


def needs_brackets(parent: Binary, child: Expr, is_right: bool) -> bool:
    """Brackets wherever C and Python could differ, or a compiler would ask for them."""
    if not isinstance(child, Binary):
        return isinstance(child, Choice)
    outer, inner = parent.operator, child.operator
    if outer in COMPARISONS:
        return inner not in ("+", "-", *_PRODUCTS)
    if outer in ("+", "-"):
        return inner not in _PRODUCTS and (is_right or inner not in ("+", "-"))
    if outer in _PRODUCTS and inner == "*":
        return is_right
    return is_right or inner != outer or outer in ("<<", ">>")


def rows(table: Array) -> Iterator[str]:
    """A table's entries, as many to a line as the longest allows."""
    words = [hex(int(x)) if table.type is Type.U64 else repr(x) for x in table.entries or ()]
    size = max(116 // (max(map(len, words)) + 2) // 4 * 4, 4)
    for start in range(0, len(words), size):
        yield ", ".join(words[start : start + size]) + ","


def indented(lines: Iterable[str]) -> Iterator[str]:
    return (line if line.startswith("#") and not line.startswith("# ") else f"    {line}" for line in lines)


def template_text(name: str) -> str:
    """A wheel has the templates inside the package, and a clone has them beside it."""
    package = Path(__file__).parent.parent
    home = package if (package / "templates").is_dir() else package.parent
    return (home / "templates" / name).read_text(encoding="utf-8")


@cache
def template(name: str) -> jinja2.Template:
    import jinja2

    environment = jinja2.Environment(
        undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True, keep_trailing_newline=True
    )
    return environment.from_string(template_text(name))
