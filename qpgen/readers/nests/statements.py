"""Gives statements their names and domains."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from qpgen.errors import InputError
from qpgen.polyhedra.domain import Domain, refused, with_source
from qpgen.readers.nests.domains import domain_of
from qpgen.readers.nests.walk import Place, Site

Key: TypeAlias = tuple[int, str, int]
"""A statement's line, its code, and how many have the same before it. That finds it in another reading of the text."""


class Statement(NamedTuple):
    name: str
    line: int
    code: str
    domain: Domain
    refusal: str | None
    """Why it cannot be counted. Its domain then raises this."""
    gives_way: bool


def keyed(sites: Sequence[Site]) -> dict[Key, Site]:
    found, seen = dict[Key, Site](), Counter[tuple[int, str]]()
    for site in sites:
        found[site.line, site.code, seen[site.line, site.code]] = site
        seen[site.line, site.code] += 1
    return found


def statement_names(sites: Sequence[Site]) -> list[str]:
    """Statements are called by their labels, and otherwise S0, S1, ... in the order of the text."""
    labels, names = {site.label for site in sites}, dict[str, None]()
    for position, site in enumerate(sites):
        name = site.label or f"S{position}"
        while name in names or (not site.label and name in labels):
            name += "_"
        names[name] = None
    return list(names)


class Domains:
    """Statements at one place share the work."""

    def __init__(self, first: Sequence[str] = (), others: Sequence[str] = ()) -> None:
        """Every domain gets these parameters. The `others` are sorted among those that it needs."""
        self._params = first, others
        self._made: dict[tuple[Place, int], Domain] = {}

    def statement(self, name: str, site: Site) -> Statement:
        place, key = site.place, (site.place, id(site.parameters))
        refusal = str(place.refusal) if place.refusal else None
        if not refusal and key not in self._made:
            try:
                domain = domain_of(place.loops, place.known, site.parameters, *self._params)
                self._made[key] = with_source(domain, place.source)
            except InputError as error:
                refusal = f"line {site.line}: the bounds around this statement are not affine ({error})"
        domain = refused(refusal) if refusal else self._made[key]
        return Statement(name, site.line, site.code, domain, refusal, site.gives_way)
