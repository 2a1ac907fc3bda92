"""Compares a result with enumeration, and a kernel with the result, at walls and at random points."""

from __future__ import annotations

import random
from collections.abc import Iterator
from fractions import Fraction
from math import isclose
from typing import Any, NamedTuple

from qpgen.api.sums import count
from qpgen.control import current
from qpgen.errors import InputError
from qpgen.frontend.sizes.choices import without_extremes
from qpgen.frontend.sizes.refusals import atoms_of, derived_atoms
from qpgen.polyhedra import isl
from qpgen.polyhedra.domain import Domain, blocks_of, conjoin, transform
from qpgen.polyhedra.regions import region_of
from qpgen.quasipoly.affine import Affine, Point, Substitution, holds_irrationals, nested_atoms
from qpgen.quasipoly.conditions import Condition
from qpgen.quasipoly.formula import conditions_in
from qpgen.quasipoly.numbers import exact, public
from qpgen.readers.expressions import read_weight
from qpgen.records.function import record_of
from qpgen.result import PiecewiseQuasiPolynomial

MOST_ENUMERATED = 20_000
"""Larger sets are not enumerated."""


class Report(NamedTuple):
    enumerated: int
    compared: int
    mismatches: list[str]


def _candidates(result: PiecewiseQuasiPolynomial, wanted: int, rng: random.Random) -> Iterator[tuple[int, ...]]:
    """Points on and beside each wall, inside the support where that can be, and then random ones of all sizes."""
    function = record_of(result)
    walls = [c for c in dict.fromkeys(conditions_in(function.formula)) if not holds_irrationals(c.form.terms)]
    seeds = [(0,) * len(result.params)]
    if not function.has_irrationals():
        region = region_of(function.formula, result.params, function.assumed, integral=True)
        support = region.meet(*getattr(function.formula, "conditions", ()))
        for wall in rng.sample(walls, min(len(walls), wanted // 4)):
            for offset in (0, 1, -1):
                layer = Condition.of(wall.form + offset, "=")
                if found := support.meet(layer) or region.meet(layer):
                    seeds.append(tuple(found.sample()[name] for name in result.params))
    yield from seeds
    for _ in range(20 * wanted):
        reach = rng.choice((1, 3, 10, 30, 1000))
        yield tuple(x + rng.randint(-reach // 3, reach) for x in rng.choice(seeds))


def _enumerated(domain: Domain, weight: str, params: tuple[str, ...], point: tuple[Any, ...]) -> Any:
    """None if the set multiplies two variables, since isl cannot scan that."""
    values = Point({name: exact(x, name) for name, x in zip(params, point, strict=True)})
    fixing = Substitution({name: Affine.number(x) for name, x in values.items()}, False)
    total = 0
    for block in blocks_of(domain):
        for where, polynomial in read_weight(weight, domain.params, block).cases:
            logic = transform(conjoin([block.logic, where]), lambda c: c.map(fixing))
            logic = without_extremes(logic, set(nested_atoms(atoms_of(logic))))
            if derived_atoms(atoms_of(logic)):
                return None
            for x in isl.integer_points(logic, block.variables):
                total += polynomial.evaluate(Point(values | dict(zip(block.variables, x, strict=True))))
    return public(total)


def verify(result: PiecewiseQuasiPolynomial, backend: str, wanted: int, seed: int) -> Report:
    """Only counts can be enumerated. For other sums, the kernel is compared with the exact formula."""
    function, rng = record_of(result), random.Random(seed)
    kernel, domain, options = result.compile(backend), function.origin.domain, dict(function.origin.options)
    size = None
    if function.origin.call == "count" and not function.has_irrationals():
        unit = f"[{', '.join(result.params)}] -> 1" if result.params else "1"
        size = count(domain, unit, real=result.real, assume=options.get("assume")) if "weight" in options else result
    enumerated, mismatches, seen = 0, [], set[tuple[Any, ...]]()
    for whole in _candidates(result, wanted, rng):
        point = tuple(x + Fraction(rng.choice((0, 0, 1, 2, 4, 7)), 8) for x in whole) if result.real else whole
        if len(seen) == wanted:
            break
        try:
            value = result(*point)
        except InputError:  # the point breaks an assumption
            continue
        if point in seen:
            continue
        seen.add(point)
        current().report("checking", len(seen), wanted)
        where = ", ".join(f"{name}={x}" for name, x in zip(result.params, point, strict=True))
        if size is not None and domain is not None and size(*point) <= MOST_ENUMERATED:
            truth = _enumerated(domain, options.get("weight", "1"), result.params, point)
            enumerated += truth is not None
            if truth is not None and truth != value:
                mismatches.append(f"at {where}: the formula gives {value}, but enumeration gives {truth}")
        native = kernel(*map(float, point)) if result.real else kernel(*point)
        if not (isclose(native, float(value), rel_tol=2**-35) if result.real else native == value):
            mismatches.append(f"at {where}: the formula gives {value}, but the {backend} kernel gives {native}")
    return Report(enumerated, len(seen), mismatches)
