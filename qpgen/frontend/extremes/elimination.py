"""Takes the variables out of pieces, one at a time, without changing their maximum.

For example, x·y on x, y >= 0 and x + y <= n never falls as y grows, so y goes to its upper limit n - x. That leaves
x·(n - x) on 0 <= x <= n, which `candidates` takes at its turn: 3·4 for n = 7.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

from flint import fmpq

from qpgen.control import current
from qpgen.frontend.extremes.candidates import at_peaks, at_turns, is_interval, near_peaks
from qpgen.frontend.extremes.pieces import Piece, encloses, shortened
from qpgen.frontend.extremes.signs import plain_form
from qpgen.frontend.extremes.sizes import with_size_moved_off
from qpgen.frontend.extremes.splitting import by_operands, splits
from qpgen.polyhedra import isl
from qpgen.polyhedra.domain import And, Exists
from qpgen.quasipoly.affine import ZERO, Affine, Compound, is_opaque
from qpgen.quasipoly.conditions import Condition
from qpgen.quasipoly.derived import Extreme

# A split this small goes before the methods that make opaque candidates or ask isl. By judgement.
_FEW_PIECES = 4
# Past this many pieces, a quick bound is better than an exact result that is slow to find and to read. By judgement.
_MOST_SPLIT = 600


def eliminated(pieces: Iterable[Piece]) -> Iterator[Piece]:
    """Pieces with the same maximum. Those that still have variables are for a search or a bound."""
    job, pending, done = current(), list(shortened(pieces))[::-1], 0
    seen = set[Piece]()
    while pending:
        piece = pending.pop()
        job.report("candidates", done := done + 1)
        job.limits.check("chambers", done)
        if not piece.variables or (simpler := _simpler(piece)) is None:
            yield piece
            continue
        for part in reversed(list(shortened(simpler))):
            if len(part.variables) >= len(piece.variables) or part not in seen:  # many ways lead to one corner
                seen.add(part)
                pending.append(part)


def _simpler(piece: Piece) -> Iterable[Piece] | None:
    """The first method that applies, from those that make the fewest pieces to those that make the most."""
    for method in (_without_determined_variable, _without_max_or_min, _at_peaks):
        if (pieces := method(piece)) is not None:
            return pieces
    if piece.is_fixed and piece.box() is not None:
        return None
    split = min((s for x in piece.variables for s in splits(piece, x)), key=lambda s: s.cost, default=None)
    if split is None or split.cost > _FEW_PIECES:
        if plain := with_size_moved_off(piece):
            return [plain]
        if (pieces := _by_integer_programming(piece)) is not None:
            return pieces
        for more in (at_turns, near_peaks):
            if (pieces := _fewest(more, piece)) is not None:
                return pieces
    return split.pieces if split and split.cost <= _MOST_SPLIT else None


def _without_determined_variable(piece: Piece) -> list[Piece] | None:
    """Without a variable that does not occur, or that an equality determines."""
    for x in piece.variables:
        if x not in piece.atoms:
            return [piece.at(x, ZERO)]
    for form, relation in piece.conditions:
        for x in piece.variables:
            if relation == "=" and abs(form.terms.get(x, 0)) == 1 and not encloses(form.terms, x):
                return [piece.at(x, form.without([x]) * -form.terms[x])]
    return None


def _without_max_or_min(piece: Piece) -> list[Piece] | None:
    folds = (atom for x in piece.variables for atom in piece.holders(x) if isinstance(atom, Extreme))
    return next(filter(None, (by_operands(piece, atom) for atom in folds)), None)


def _at_peaks(piece: Piece) -> list[Piece] | None:
    return _fewest(at_peaks, piece)


def _fewest(method: Callable[[Piece, str], list[Piece] | None], piece: Piece) -> list[Piece] | None:
    """The method's pieces for the variable that suits it best: few, with few variables in floors, of low degree."""

    def cost(pieces: list[Piece]) -> tuple[int, int, int]:
        enclosed = sum(any(p.holders(y) for p in pieces) for y in piece.variables)
        return enclosed, max((p.value.degree(piece.variables.__contains__) for p in pieces), default=0), len(pieces)

    outcomes = (method(piece, x) for x in piece.variables if is_interval(piece, x))
    return min((pieces for pieces in outcomes if pieces is not None), key=cost, default=None)


def _by_integer_programming(piece: Piece) -> list[Piece] | None:
    """isl's exact maximum of a value that is affine, floors allowed, in one variable between two limits."""
    (x, *others), form = piece.variables, plain_form(piece.value)
    if others or form is None or any(map(is_opaque, piece.atoms)) or not (piece.limits(x, -1) and piece.limits(x, 1)):
        return None
    params = [atom for atom in piece.atoms if atom != x and not isinstance(atom, Compound)]
    graph = Exists((x,), And((*piece.conditions, Condition(form.numerator - Affine.of("#value"), "="))))
    found = isl.extreme("max", graph, params, ["#value"])
    return [Piece(c, value.scaled(fmpq(1, form.denominator)), exact=piece.exact).changed({}) for c, value in found]
