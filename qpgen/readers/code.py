"""Code in, the domain of each statement out. This tells the languages apart, and hands the text to their readers."""

from __future__ import annotations

import re
from collections.abc import Sequence

from qpgen.errors import InputError, LimitError
from qpgen.polyhedra.domain import Domain, Logic, Recipe, conjoin, recipe_of, with_recipe
from qpgen.readers.nests.arithmetic import ADVICE
from qpgen.readers.nests.statements import Domains, Statement, keyed, statement_names
from qpgen.readers.nests.values import TRUE, names_of
from qpgen.readers.nests.walk import Site
from qpgen.readers.notation import parse_constraints
from qpgen.readers.tokens import MOST_CHARACTERS, Tokens, is_name, plain

_FOREIGN = {
    "Fortran": r"(?i)^[ \t\d]*+(?:(?:\w++ *: *)?do +(?:\d++[ ,]*)?\w++ *=[^;,\n]++,[^;\n]++$"
    r"|do +concurrent\b|end *do\b|subroutine +\w+)",
    "MLIR": r"\b(?:affine|scf)\.(?:for|parallel|if)\b[ (]*[%#]|\baffine_(?:set|map) *<|\bfunc\.func +@",
    "SMT-LIB": r"^[ \t]*+\((?:declare-(?:fun|const)|set-logic|assert +\(|check-sat)",
}


def language_of(text: str) -> str | None:
    """Either "c" or "python", or None if the text may be a set. Code that qpgen does not read is refused."""
    if len(text) > MOST_CHARACTERS:
        raise LimitError(f"the source is longer than the limit of {MOST_CHARACTERS:,} characters")
    if re.match(r"\s*(\[[\w\s,']*\]\s*->\s*)?\{", text) and "for" not in text and "while" not in text:
        return None
    # The readers are imported when there is code, to keep `import qpgen` quick.
    from qpgen.readers.c.source import is_c
    from qpgen.readers.python.source import is_python

    if is_python(text := plain(text)):
        return "python"
    if is_c(text):
        return "c"
    for language, pattern in _FOREIGN.items():
        if match := re.search(pattern, text, re.MULTILINE):
            raise InputError(
                f"line {text.count(chr(10), 0, match.end()) + 1}: this looks like {language}, which qpgen does not "
                "read. It reads loops in C, C++, CUDA and Python, sets in isl notation such as "
                "'[n] -> { [i] : 0 <= i < n }', and the files of PolyLib, LattE, cdd and Normaliz"
            )
    return None


def _sites(text: str, language: str, function: str | int | None, given: Logic) -> list[Site]:
    from qpgen.readers.c.readings import read_c
    from qpgen.readers.python.statements import read_python

    try:
        if language == "python":
            return read_python(text, function, given)
        return read_c(text, None if function is None else str(function), given)
    except RecursionError:
        raise LimitError("the code nests too deeply") from None


def read_statements(
    text: str, function: str | int | None = None, params: Sequence[str] = (), language: str | None = None
) -> list[Statement]:
    """Each statement has the parameters that it depends on, after any that `params` lists for all.

    A function of Python may be given by its first line.
    """
    detected, text = language_of(text), plain(text)
    language = language or detected or "c"
    listed = {key: site for key, site in keyed(_sites(text, language, function, TRUE)).items() if site.is_listed}
    if not listed:
        raise InputError("there is no statement to count")
    domains, found = Domains(params), []
    for name, (key, site) in zip(statement_names(list(listed.values())), listed.items(), strict=True):
        statement = domains.statement(name, site)
        if site.place.refusal or site.has_numbers_for_names:
            statement = statement._replace(domain=with_recipe(statement.domain, Recipe(text, language, function, key)))
        found.append(statement)
    return found


def is_hopeless(statement: Statement) -> bool:
    """Whether it is refused, and no assumption is known to help."""
    return statement.refusal is not None and ADVICE not in statement.refusal


def read_nest(
    text: str, function: str | int | None = None, name: str | None = None, language: str | None = None
) -> Domain:
    """The domain of the named statement, or of the code's only one. Declarations give way to any other."""
    found = read_statements(text, function, language=language)
    if name is not None and name not in (names := [statement.name for statement in found]):
        raise InputError(f"there is no statement called {name!r}; there are {', '.join(names)}")
    found = [s for s in found if (not s.gives_way if name is None else s.name == name)] or found
    if len(found) > 1:
        refusals = "".join(f"; {s.name} cannot be counted: {s.refusal}" for s in [s for s in found if s.refusal][:1])
        raise InputError(
            f"this code has {len(found)} statements; choose one with --statement, or get them all from "
            f"'qpgen statements' or qpgen.statements{refusals}"
        )
    if is_hopeless(found[0]):
        raise InputError(found[0].refusal)
    return found[0].domain


def assuming(domain: Domain, assumptions: Sequence[str], params: Sequence[str] = ()) -> Domain:
    """A statement that could not be read as it stands is read again, in the light of what is assumed.

    The outcome is right only where the assumptions hold. It has the parameters that they name.
    """
    if not assumptions or (recipe := recipe_of(domain)) is None:
        return domain
    parts = []
    for text in assumptions:
        names = tuple(dict.fromkeys(filter(is_name, Tokens(text, "assumption").items)))
        parts.append(parse_constraints(text, names, "assumption"))
    site = keyed(_sites(recipe.text, recipe.language, recipe.function, conjoin(parts))).get(recipe.key)
    if site is None:
        return domain
    named = [name for name in names_of(conjoin(parts)) if name in site.parameters]
    return Domains(params, named).statement("", site).domain
