"""Reads a file again where once is not enough.

A macro may have several definitions under `#if`s that the file leaves open. Then a statement's place must be the same
with each. And a constant is a parameter unless a statement needs its value, as `i >> SHIFT` does.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from contextlib import suppress
from itertools import product
from math import prod

from qpgen.errors import InputError
from qpgen.polyhedra.domain import Logic
from qpgen.readers.c.effects import Functions
from qpgen.readers.c.macros import Preprocessed, without_comments
from qpgen.readers.c.source import NotCode, Source
from qpgen.readers.c.statements import Statements
from qpgen.readers.c.variables import Variables
from qpgen.readers.nests.parameters import words_of
from qpgen.readers.nests.statements import Key, keyed
from qpgen.readers.nests.walk import Place, Site

# Each reading parses the whole file again. This many take a second or two on a long one; by judgement.
_MOST_READINGS = 32


class _Reading:
    def __init__(self, text: str, function: str | None, choices: Mapping[int, int], fixed: Collection[str]) -> None:
        self.source = Source(Preprocessed(without_comments(text), choices, fixed), text.split("\n"))
        self._function, self._fixed = function, fixed
        self.names: set[str] = set()
        """All that the regions may depend on, once they are read."""

    def sites(self, given: Logic) -> dict[Key, Site]:
        functions, sites = Functions(self.source), list[Site]()
        regions = self.source.regions(self._function)
        self.names = self.source.names_behind(regions)
        for region in regions:
            walk = Statements(Variables.of_region(region, functions, self._fixed), region)
            if region.function is None:  # its declarations are the globals of any functions beside it
                walk.sequence(region.body.named_children, Place(given))
            else:
                walk.visit(region.body, Place(given))
            sites += walk.sites
        return keyed(sites)


def _agreed(text: str, function: str | None, given: Logic, fixed: Collection[str]) -> tuple[dict[Key, Site], list[str]]:
    """The statements in every configuration, and the constants that they may depend on."""
    first = _Reading(text, function, {}, fixed)
    sites, macros = first.sites(given), first.source.macros
    forks = {line: fork for line, fork in sorted(macros.forks.items()) if fork.names & first.names}
    if prod(fork.branches for fork in forks.values()) > _MOST_READINGS:
        raise InputError(
            f"line {min(forks)}: the macros depend on '#if' in more than {_MOST_READINGS} ways; "
            "settle some with #define or #undef, or run the preprocessor first"
        )
    for choices in list(product(*(range(fork.branches) for fork in forks.values())))[1:]:
        with suppress(NotCode):  # a configuration that does not compile is nobody's
            others = _Reading(text, function, dict(zip(forks, choices, strict=True)), fixed).sites(given)
            line = [line for line, choice in zip(forks, choices, strict=True) if choice][-1]
            names = ", ".join(sorted(forks[line].names & first.names))
            refusal = InputError(f"line {line}: the count depends on which definition of {names} this '#if' chooses")
            for key, site in sites.items():
                if key not in others or others[key].place != site.place:
                    sites[key] = site._replace(place=site.place.only(refusal))
            for key in (key for key in others.keys() - sites.keys() if others[key].is_listed):
                sites[key] = others[key]._replace(place=others[key].place.only(refusal))
    constants = [name for name, constant in macros.constants.items() if constant.has_value]
    constants += [name for name in first.source.constants if first.source.value_of(name)]
    ordered = dict(sorted(sites.items(), key=lambda item: item[0][0]))
    return ordered, [name for name in constants if name in first.names]


def read_c(text: str, function: str | None, given: Logic) -> list[Site]:
    sites, constants = _agreed(text, function, given, ())
    refused = [key for key, site in sites.items() if site.is_listed and site.place.refusal]

    def rescued(fixed: Collection[str]) -> dict[Key, Site]:
        with suppress(InputError):
            others = _agreed(text, function, given, fixed)[0]
            return {key: others[key] for key in refused if key in others and not others[key].place.refusal}
        return {}

    # Where one constant's value is enough, the others stay parameters.
    found = rescued(set(words_of(text))) if refused and constants else {}
    refused = list(found)
    for name in constants[: _MOST_READINGS // 4] if len(constants) > 1 else ():
        if refused:
            found |= (better := rescued([name]))
            refused = [key for key in refused if key not in better]
    return list(
        (
            sites | {key: site._replace(is_listed=True, has_numbers_for_names=True) for key, site in found.items()}
        ).values()
    )
