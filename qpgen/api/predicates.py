"""The domain of a Python predicate."""

from __future__ import annotations

from collections.abc import Callable

from qpgen.polyhedra.domain import Domain


def where(predicate: Callable[..., object], /, **ranges: object) -> Domain:
    """The points at which `predicate` holds. It is called on symbolic integers, once for each way through its branches.

    Each keyword makes that argument a variable, and bounds it as `range` would: `q="n"`, `k=(1, "n // 2")`. Names in
    the bounds are parameters, and so, after them, are the other arguments without defaults.
    """
    from qpgen.readers.predicates.domains import read_predicate

    return read_predicate(predicate, ranges)
