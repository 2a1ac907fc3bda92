"""The preprocessor: it expands the file's own macros, and keeps every line in its place.

It differs from a compiler's in what it cannot know. A macro that is a constant integer stays a name, and so becomes a
parameter. An `#if` that depends on headers or on flags stays in the code, with all its branches. So

    #define N 100                                    (blank)
    #define REP(i) for (i = 0; i < N; i++)           (blank)
    #ifdef _OPENMP                           gives   (blank)
    #pragma omp parallel for                         (blank)
    #endif                                           (blank)
    REP(k) s++;                                      for (k = 0; k < N; k++) s++;
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from qpgen.control import current
from qpgen.errors import InputError
from qpgen.lazy import lazy
from qpgen.readers.c.types import literal

if TYPE_CHECKING:
    from qpgen.readers.c.expansion import Expander

OPENING, CLOSING = "\v", "\f"
"""They stand around each expansion. To the grammar they are spaces, and the code has no others of their kind."""

_COMMENT_OR_STRING = re.compile(
    r"""/\*[\s\S]*?(?:\*/|\Z)|//(?:\\\n|.)*|\b(?:u8|[uUL])?R"([^\s()\\]{0,16})\([\s\S]*?(?:\)\1"|\Z)"""
    r"""|"(?:\\[\s\S]|[^"\\\n])*"|\b[0-9]\w*(?:'\w+)+|'(?:\\.|[^'\\\n])+'|[^\S\n ]"""
)
_DIRECTIVE = re.compile(r"(?m)^(?<!\\\n)(?: |\\\n)*+# *(\w*)((?:\\\n|.)*)")
_NAME = re.compile(r"(?<![\w'])[A-Za-z_]\w*")
_DEFINED = re.compile(r"\bdefined\b *(?:\( *(\w+) *\)|(\w+))")
_OPERAND = re.compile(r"-? ?\w+|[A-Z0-9_]*\([^()]*(\([^()]*(\([^()]*\)[^()]*)*\)[^()]*)*\)")
_HEADER_CALL = re.compile(r"\b([A-Z_][A-Z0-9_]*) ?\([^()]*\)")
# What says nothing about the integers, and may trouble the grammar. The last is a header's `HOST_DEVICE inline int`.
_BRACKETS = r" *\((?:[\w *]|\([\w *]*\))*\)"
_HINTS = re.compile(
    rf'\b_Pragma *\( *"" *\)|\b__align__{_BRACKETS}|\b__declspec *\( *align{_BRACKETS} *\)'
    rf"|\b__attribute__ *\(\( *_*(?:aligned|unused)_*(?:{_BRACKETS})? *\)\)"
    r"|\b(?:_Complex|complex) +(?=double|float)|(?:(?<=double)|(?<=float)) +(?:_Complex|complex)(?= +[\w*])"
    r"|(?m:^) *(?:[A-Z][A-Z0-9_]+ +)+(?=(?:static|inline|constexpr|void)\b)"
)
_IGNORED = ("pragma", "line", "warning", "error", "ident", "")


def without_comments(text: str) -> str:
    """Strings are emptied too, and every space is made a plain one. Lines keep their numbers."""

    def blanked(match: re.Match[str]) -> str:
        if re.fullmatch(r"'\w'|[0-9].*", match[0], re.ASCII):
            return match[0]
        stand_in = "'\\?'" if match[0][0] == "'" else '""' if match[0][0] != "/" and '"' in match[0] else ""
        return stand_in + " " + "\\\n" * match[0].count("\n")

    return "\n".join(line.rstrip() for line in _COMMENT_OR_STRING.sub(blanked, text).split("\n"))


class Macro(NamedTuple):
    definition: str
    """What follows `#define`."""
    bodies: tuple[str, ...]
    """Empty if it takes arguments. A constant that an `#if` leaves open has all that it may be."""
    is_open: bool = False


class Constant(NamedTuple):
    is_unsigned: bool
    is_positive: bool
    words: frozenset[str]
    """The names in its definition, however deep."""
    has_value: bool


class Fork(NamedTuple):
    """An open `#if` whose branches define macros differently."""

    branches: int
    names: frozenset[str]


@dataclass
class _Group:
    """An `#if` that has not ended yet."""

    line: int
    before: dict[str, Macro | None]
    is_over: bool
    """Whether a branch was certainly taken, or the whole group is skipped."""
    is_linkage: bool
    """Whether it asks for C++, and so may hold just one of the braces of `extern "C"`."""
    is_live: bool = False
    outcomes: list[dict[str, Macro | None]] = field(default_factory=list)
    """The macros after each branch that may be taken."""
    marks: list[int] = field(default_factory=list)
    """Where its directives stand in the output, if it is open."""
    has_code: bool = False


class _Redefined(Exception):
    """A constant has changed since it was used, so one parameter cannot stand for it."""


class Preprocessed:
    def __init__(self, code: str, choices: Mapping[int, int], fixed: Collection[str]) -> None:
        """`code` has no comments. The `fixed` constants are expanded too.

        `choices` maps the line of a fork to the branch whose macros hold after it. The default is the first.
        """
        self._input, self._choices, self._fixed = code, choices, set(fixed)
        self._plain_code = _DIRECTIVE.sub(lambda match: "\n" * match[0].count("\n"), code)
        self.lines = self._plain_code.split("\n")
        """The code as written, without its directives."""
        self._words = set(_NAME.findall(self._plain_code))
        while True:
            try:
                self.code = self._run()
                return
            except _Redefined as redefined:
                self._fixed.update(redefined.args)

    @lazy
    def _expander(self) -> Expander:
        from qpgen.readers.c.expansion import Expander

        return Expander()

    def _run(self) -> str:
        self.uses: list[str] = []
        """The text that each expansion has replaced."""
        self.constants: dict[str, Constant] = {}
        self.forks: dict[int, Fork] = {}
        self.pragmas: list[tuple[int, str]] = []
        self.errors: dict[int, InputError] = {}
        self.mentions: dict[str, set[str]] = {}
        """The names in all definitions of each macro."""
        self._macros: dict[str, Macro | None] = {}
        """None for what is known to be undefined."""
        self._doubtful, self._groups, self._output = set[str](), list[_Group](), list[str]()
        self._verdicts: dict[Macro, bool] = {}
        position, line = 0, 1
        directives = list(_DIRECTIVE.finditer(self._input))
        for match, following in zip(directives, [*directives[1:], None], strict=False):
            current().checkpoint()
            self._code(self._input[position : match.start()], line)
            line += self._input.count("\n", position, match.end())
            position, rest = match.end(), " ".join(match[2].replace("\\\n", " ").split())
            self._output.append("\n" * match[0].count("\n"))
            self._directive(match[1], rest, line, following[0] if following else "")
        self._code(self._input[position:], line)
        return _HINTS.sub(" ", "".join(self._output))

    # Directives

    def _directive(self, word: str, rest: str, line: int, following: str) -> None:
        groups = self._groups
        is_live = not groups or groups[-1].is_live
        if word in ("if", "ifdef", "ifndef"):
            groups.append(_Group(line, self._macros, not is_live, "__cplusplus" in rest))
            self._branch(word, rest, following)
        elif groups and word in ("elif", "elifdef", "elifndef", "else"):
            self._branch(word, rest, following)
        elif groups and word == "endif":
            self._end(groups.pop())
        elif not is_live:
            return
        elif word in ("define", "undef") and (name := _NAME.match(rest)):
            body = () if rest[name.end() :].startswith("(") else (rest[name.end() :].strip(),)
            self._define(name[0], Macro(rest, body) if word == "define" else None)
        elif word == "pragma" and (scop := re.match(r"(scop|endscop)\b", rest)):
            self.pragmas.append((line, scop[0]))
        elif word == "pragma" and rest.startswith("pop_macro"):
            raise InputError(f"line {line}: what '#pragma pop_macro' restores is not known")
        elif word not in _IGNORED and not word.isdigit():
            self._output.append('#include ""' if word == "include" else f"#{word} {rest}".rstrip())

    def _define(self, name: str, macro: Macro | None) -> None:
        if macro is not None:
            self.mentions.setdefault(name, set()).update(_NAME.findall(macro.definition))
        if macro is not None and name in self._macros and macro != self._macros[name]:
            stale = [x for x, constant in self.constants.items() if constant.has_value and name in {x, *constant.words}]
            if stale:
                raise _Redefined(*stale)
        self._macros[name] = macro
        self._verdicts.clear()

    def _branch(self, word: str, rest: str, following: str) -> None:
        group = self._groups[-1]
        if group.marks and group.is_live:
            group.outcomes.append(self._macros)
            self._macros = group.before
        truth = False if group.is_over else word == "else" or self._truth(word, rest, following)
        group.is_live, group.is_over = truth is not False, group.is_over or truth is True
        if truth is None or (truth and group.marks):
            opening = f"#{word} X" if word.startswith("if") else "#if X"
            self._output.append("#else" if truth else "#elif X" if group.marks else opening)
            group.marks.append(len(self._output) - 1)
            self._macros = dict(group.before)
        self._verdicts.clear()

    def _truth(self, word: str, rest: str, following: str) -> bool | None:
        """None if the file does not settle it."""
        if word.endswith("def"):
            rest = f"{'!' * word.endswith('ndef')}defined({rest})"
        guard = re.fullmatch(r"! ?defined\b[ (]*(\w+)[ )]*", rest)
        if guard and guard[1] not in self._macros and re.match(rf"[\s\\]*# *define +{guard[1]}\b", following):
            return True  # it guards the file, or gives a default

        def defined(match: re.Match[str]) -> str:
            name = match[1] or match[2]
            is_known = name in self._macros and name not in self._doubtful
            return str(int(self._macros[name] is not None)) if is_known else "defined"

        def definition(name: str) -> str | None:
            """A constant that the code uses is a parameter, and settles nothing."""
            macro = None if name in self._doubtful else self._macros.get(name)
            return macro.definition if macro and not (name in self._words and self._stays(name)) else None

        if (rest := _DEFINED.sub(defined, rest)) in ("0", "1", "!0", "!1"):
            return rest in ("1", "!0")
        if any(definition(name) is None for name in _NAME.findall(rest)):
            return None
        try:
            rest = self._expander.expanded(rest, definition)
        except InputError:
            return None
        return None if _NAME.search(rest) or "<<" in rest else self._expander.is_true(rest)

    def _end(self, group: _Group) -> None:
        if not group.marks:
            return
        outcomes = [*group.outcomes, *[self._macros] * group.is_live, *[group.before] * (not group.is_over)]
        self._output.append("#endif" * group.has_code)
        for mark in () if group.has_code else group.marks:
            self._output[mark] = ""
        self._macros = dict(outcomes[self._choices.get(group.line, 0)])
        self._verdicts.clear()
        names = {name for line, fork in self.forks.items() if line > group.line for name in fork.names}
        for name in sorted({name for outcome in outcomes for name, _ in outcome.items() - group.before.items()}):
            macros = {outcome.get(name) for outcome in outcomes}
            defined = sorted(filter(None, macros))
            if len(macros) > 1 or name in names or any(name not in outcome for outcome in outcomes):
                self._doubtful.add(name)
            if len(macros) > 1 and defined and all(map(self._is_constant, defined)):
                self._macros[name] = Macro(name, tuple(body for macro in defined for body in macro.bodies), True)
            elif len(macros) > 1:
                names.add(name)
        if names:
            self.forks[group.line] = Fork(len(outcomes), frozenset(names))

    # Constants

    def _is_constant(self, macro: Macro) -> bool:
        if macro not in self._verdicts:
            self._verdicts[macro] = False  # for one that names itself
            is_plain = macro.bodies and self._is_integer(macro.definition.split()[0], macro.bodies[0])
            self._verdicts[macro] = macro.is_open or bool(is_plain)
        return self._verdicts[macro]

    def _is_integer(self, name: str, body: str) -> bool:
        """Whether the body is one operand of type int, made of numbers and constants; or just any integer."""
        if literal(body):
            return True
        if not _OPERAND.fullmatch(body) or re.search(r"""[.\["';{]|->|\+\+|--|[^=!<>]=[^=]""", body):
            return False
        if body.isidentifier() and re.search(rf"\b{re.escape(name)}\b\s*[(\w]", self._plain_code):
            return False  # it names a function or a type
        body = re.sub(r"\( ?(int|long|long long) ?\)", "", body)
        body = _HEADER_CALL.sub(lambda call: call[0] if self._macros.get(call[1]) else "0", body)
        return not re.search(r"\) ?[\w(]|\w ?\(", body) and all(map(self._is_int, re.findall(r"\w+", body)))

    def _is_int(self, word: str) -> bool:
        if number := literal(word):
            return not number[1].is_unsigned
        if macro := self._macros.get(word):
            return self._is_constant(macro) and not self._constant(word).is_unsigned
        return word.isupper() and word not in self._words and not word[0].isdigit()  # from a header

    def _stays(self, name: str) -> bool:
        macro = self._macros.get(name)
        return macro is not None and (macro.is_open or (name not in self._fixed and self._is_constant(macro)))

    def _bodies(self, name: str) -> Iterator[str]:
        names = [name]
        for name in names:
            for body in macro.bodies if (macro := self._macros.get(name)) else ():
                names += {word: None for word in _NAME.findall(body) if word not in names}
                yield body

    def _constant(self, name: str) -> Constant:
        macro, bodies = self._macros[name], list(self._bodies(name))
        words = frozenset(word for body in bodies for word in _NAME.findall(body))
        is_positive = all(re.fullmatch(r"(?:[ ()*+]|<<|[A-Za-z_]\w*+|(?:0[xX]0*)?[1-9a-fA-F]\w*+)+", x) for x in bodies)
        is_unsigned = any((number := literal(body)) and number[1].is_unsigned for body in bodies)
        is_positive = is_positive and all(self._macros.get(word) for word in words)
        return Constant(is_unsigned, is_positive, words, macro is not None and not macro.is_open)

    # Code

    def _code(self, code: str, line: int) -> None:
        group = self._groups[-1] if self._groups else None
        if group and (not group.is_live or (group.is_linkage and re.fullmatch(r'\s*(extern *"" *\{|\})\s*', code))):
            self._output.append("\n" * code.count("\n"))
            return
        code, position, counted = code.replace("\\\n", " \n"), 0, 0
        for group in self._groups if re.sub(r'_Pragma *\( *"" *\)|\s', "", code) else ():
            group.has_code = True
        while self._macros and (name := _NAME.search(code, position)):
            end, macro = name.end(), self._macros.get(name[0])
            text, line = code[position:end], line + code.count("\n", counted, name.start())
            counted = name.start()
            if macro is not None and not self._stays(name[0]):
                end = _after_arguments(code, end)
            if macro is not None and not self._stays(name[0]) and (macro.bodies or end > name.end()):
                use = code[name.start() : end]
                expansion = self._expansion(use, line)
                text = code[position : name.start()] + OPENING + expansion + CLOSING + "\n" * use.count("\n")
                self.uses.append(use)
            elif macro is not None:
                self._note_constants(name[0])
            self._output.append(text)
            position = end
        self._output.append(code[position:])

    def _note_constants(self, text: str) -> None:
        for name in filter(self._stays, _NAME.findall(text)):
            self.constants[name] = self._constant(name)

    def _expansion(self, use: str, line: int) -> str:
        def definition(name: str, pasting: bool = False) -> str | None:
            macro = self._macros.get(name)
            return macro.definition if macro and not macro.is_open and (pasting or not self._stays(name)) else None

        try:
            text = self._expander.expanded(use, definition)
            if self._expander.has_pasted:  # `f##N` needs the digits of N
                text = self._expander.expanded(use, lambda name: definition(name, pasting=True))
        except InputError as error:
            self.errors[line] = InputError(f"line {line}: {error}")
            return " ".join(use.split())
        self._note_constants(text)
        return re.sub(r'"(?:\\.|[^"\\])*"', '""', text)


def _after_arguments(code: str, position: int) -> int:
    """The end of the brackets that follow at once. There may be several pairs, as a macro may give another's name."""
    depth = 0
    for match in re.compile(r"[()]|[^\s()]+").finditer(code, position):
        if not depth and match[0] != "(":
            break
        depth += {"(": 1, ")": -1}.get(match[0], 0)
        position = position if depth else match.end()
    return position
