"""Takes a ranking's set apart by coordinates, for index code: what is known at each, and what its next value is."""

from __future__ import annotations

from dataclasses import replace

from qpgen.errors import InputError
from qpgen.frontend.sizes.premises import Premises
from qpgen.frontend.sizes.refusals import atoms_of, derived_atoms
from qpgen.frontend.sizes.summing import unquantified
from qpgen.frontend.sums.pieces import convex_pieces
from qpgen.frontend.sums.problems import mentions
from qpgen.polyhedra.domain import And, Exists, Logic, Not, blocks_of, conjoin, disjoin, distinct, transform
from qpgen.polyhedra.scanning import Cases, Outline, least, outline
from qpgen.quasipoly.affine import ZERO, Affine, Substitution, floor
from qpgen.quasipoly.conditions import Condition, Conditions, conjunction
from qpgen.quasipoly.derived import linear, multiplied_out, quotient
from qpgen.quasipoly.polynomial import NOTHING, UNIT, Polynomial
from qpgen.records.levels import Level
from qpgen.records.numbering import Numbering

_OTHER = "#other"


def levels_of(ranking: Numbering) -> list[Level]:
    domain, names = ranking.size.origin.domain, ranking.variables
    assert domain is not None
    (block,) = blocks_of(domain)
    levels, known = list[Level](), ranking.size.assumed
    for position, (name, direction) in enumerate(zip(names, ranking.directions, strict=True)):
        # As in `Numbering.before`, the name stands for the coordinate times its direction.
        forms = [*map(Affine.of, names[:position]), Affine.of(name) * direction]
        logic = _changed(block.logic, dict(zip(block.variables, forms, strict=False)))
        outer, later = ranking.params + names[:position], block.variables[position + 1 :]
        row, shared = _row(conjoin([Exists(later, logic) if later else logic, *known]), outer, name, known)
        shape = (row and outline(row, outer, name)) or Outline(shared, 1, ZERO)
        level = _level(ranking, position, shape, known)
        levels.append(_with_moves(level, row, outer, direction, is_last=not later) if row else level)
        known = _joined(known, shape.conditions, {name: forms[-1]})
    return levels


def _changed(logic: Logic, images: dict[str, Affine]) -> Logic:
    substitution = Substitution(images, True)
    return transform(logic, lambda condition: condition.map(substitution))


def _joined(known: Conditions, more: Conditions, images: dict[str, Affine]) -> Conditions:
    substitution = Substitution(images, True)
    return conjunction([*known, *(condition.map(substitution).tightened() for condition in more)]) or ()


def _row(logic: Logic, outer: tuple[str, ...], x: str, known: Conditions) -> tuple[Logic | None, Conditions]:
    """The values of x that lead to a point, unless x must stay in a product; and for that case, what they all meet."""
    if not derived_atoms(atoms_of(logic)):
        return logic, ()
    try:
        pieces = convex_pieces(unquantified(logic, (*outer, x), known), (*outer, x), (), True)
    except InputError:
        return None, ()
    pieces = [tuple(c for old in piece for c in _solved(old, x, Premises(piece))) for piece in pieces]
    row = disjoin([And(piece) for piece in pieces])
    is_plain = not any(mentions(atom, [x]) for atom in derived_atoms(atoms_of(row)))
    return row if is_plain else None, tuple(c for p in pieces[:1] for c in p if all(c in other for other in pieces))


def _solved(condition: Condition, x: str, known: Premises) -> Conditions:
    """T·x + r >= 0 as x + floor(r/T) >= 0, for a size T of known sign."""
    halves: list[Condition] = []
    for form, _ in condition.tightened().inequalities():
        parts = multiplied_out(Polynomial.of(form)).collect(lambda atom: mentions(atom, [x]))
        rest, size = parts.pop((), NOTHING), parts.pop(((x, 1),), UNIT)
        if parts or size.as_number() is not None:
            return (condition,)
        if (sign := next((s for s in (1, -1) if known.is_positive(linear(size) * s)), None)) is None:
            return (condition,)
        halves += (
            Condition.of(Affine.of(x) * sign + quotient(rest, size.scaled(sign))),
            Condition.of(linear(size) * sign - 1),
        )
    return tuple(halves)


def _level(ranking: Numbering, position: int, shape: Outline, known: Conditions) -> Level:
    name, direction, before = ranking.variables[position], ranking.directions[position], ranking.before[position]
    x, step = Affine.of(name), name
    if shape.stride * direction != 1:
        (step,) = distinct([f"{name}_step"], ranking.params + ranking.variables)
    directed = Affine.of(step) * shape.stride + shape.offset
    substitution = Substitution({name: directed}, True)
    formula = before.formula if step == name else before.formula.substitute(substitution)
    bounds = (half for c in shape.conditions for half in c.map(substitution).tightened().inequalities())
    plain = tuple(c for c in bounds if not any(mentions(atom, [step]) for atom in c.form.terms if atom != step))
    return Level(
        name,
        replace(before, params=(*before.params[:-1], step), formula=formula),
        _joined(known, plain, {}),
        floor((x * direction - shape.offset) / shape.stride, True),
        directed * direction,
        None,
        None,
    )


def _with_moves(level: Level, row: Logic, outer: tuple[str, ...], direction: int, is_last: bool) -> Level:
    x, other, stride = Affine.of(level.name), Affine.of(_OTHER), abs(level.stride)
    undirected = Substitution({level.name: x * direction}, True)

    def shifted(by: int) -> Logic:
        return _changed(row, {level.name: other + by})

    def moved(*parts: Logic) -> Cases | None:
        """The least such point of the row, as a function of a point in it."""
        cases = least(conjoin([shifted(0), *parts]), (*outer, level.name), _OTHER, row)
        return cases and [(tuple(c.map(undirected) for c in where), undirected(y) * direction) for where, y in cases]

    first, beyond = least(row, outer, level.name, row, [level.name]), Condition(other - x - 1)
    level = level._replace(first=first and [(where, y * direction) for where, y in first], following=moved(beyond))
    if not is_last:
        return level
    return level._replace(
        run_end=moved(Condition(other - x), Not(shifted(stride))), next_run=moved(beyond, Not(shifted(-stride)))
    )
