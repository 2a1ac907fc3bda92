"""Upper bounds for the pieces whose maximum has no exact form.

For example, n²x - x³ on 0 <= x <= n peaks at x = n/√3, which no quasi-polynomial follows. At n = 100 its maximum is
384,888. Bernstein's bound on the whole piece is 666,666, and the greatest of those on eight slices is 388,020.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

from qpgen.errors import InputError
from qpgen.frontend.extremes.candidates import refuse_unbounded
from qpgen.frontend.extremes.elimination import eliminated
from qpgen.frontend.extremes.envelope import Contest, uncovered
from qpgen.frontend.extremes.periodic import greatest
from qpgen.frontend.extremes.pieces import Piece, shortened
from qpgen.frontend.extremes.splitting import slope_in
from qpgen.frontend.sums.problems import mentions
from qpgen.polyhedra import isl
from qpgen.polyhedra.bounds import bernstein
from qpgen.polyhedra.domain import And, Exists
from qpgen.polyhedra.regions import Space, floor_bounds
from qpgen.quasipoly.affine import Affine, Compound, Floor, is_opaque
from qpgen.quasipoly.conditions import Condition, Conditions
from qpgen.quasipoly.derived import Extreme, linear
from qpgen.quasipoly.polynomial import NOTHING, Polynomial
from qpgen.quasipoly.printing import Text
from qpgen.readers.notation import parse_constraints, parse_piecewise

# Twice the slices quarter the bound's error, and double the calls to isl and the rivals. By judgement.
_SLICES = 8
# Rays tried so that a refusal can say "unbounded": all of them for five variables. By judgement.
_MOST_DIRECTIONS = 3**5


def bounds(piece: Piece) -> Iterator[Piece]:
    """Pieces without variables that are at least as great, and cover just the parameters for which it has points."""
    if hidden := _opaque_holders(piece):
        atom = hidden[-1]
        if not isinstance(atom, Extreme) or slope_in(piece, atom) is None:
            raise InputError(
                f"cannot take an extreme over a coordinate inside {Text().form(Affine.of(atom))}, "
                "unless it has few values; give the other parameters values first"
            )
        relaxed = replace(piece.changed({atom: linear(atom.operands[0])}), exact=False)  # min(p, q) <= p
        for part in eliminated([relaxed]):
            yield from bounds(part) if part.variables else [part]
        return
    for part in shortened(_slices(piece)):
        if (found := _by_isl(part)) is None:
            _refuse(piece)
        yield from found or ()


def _opaque_holders(piece: Piece) -> list[str]:
    return [atom for atom in piece.atoms if is_opaque(atom) and mentions(atom, piece.variables)]


def _slices(piece: Piece) -> list[Piece]:
    """The piece, cut across one variable. Bernstein's bound errs by the square of a slice's width."""
    for x in sorted(piece.variables, key=piece.degree, reverse=True):
        for low, high in product(piece.limits(x, -1), piece.limits(x, 1)):
            if not any(isinstance(a, Floor) or a in piece.variables for a in (*low.terms, *high.terms)):
                walls = [(Affine.of(x) - low) * _SLICES - (high - low) * k for k in range(_SLICES + 1)]
                return [piece.where(Condition(walls[k]), Condition(-walls[k + 1])) for k in range(_SLICES)]
    return [piece]


def _by_isl(piece: Piece) -> list[Piece] | None:
    variables = [atom for atom in piece.atoms if mentions(atom, piece.variables)]
    params = [atom for atom in piece.atoms if atom not in variables]
    floors = [c for x in piece.atoms if isinstance(x, Floor) for c in floor_bounds(x.argument, Affine.of(x))]
    if (texts := bernstein(piece.value, (*piece.conditions, *floors), params, variables)) is None:
        return None
    naming, found = {f"p{i}": Affine.of(x) for i, x in enumerate(params)}, list[Piece]()
    for where, bound in texts:
        logic = parse_constraints(where, tuple(naming), "bound")
        value = Polynomial.sum(value for _, value in parse_piecewise(bound)[0].pieces)
        found += (Piece(c, value, exact=False).changed(naming) for c in isl.disjoint_pieces(logic, list(naming), ()))
    # isl leaves out a bound of 0, and may give one where the piece has rational points only.
    names = [x for x in params if not isinstance(x, Compound)]
    shadows = isl.disjoint_pieces(Exists(piece.variables, And(piece.conditions)), names, ())
    everything = Space([*params, *(x for part in found for x in part.atoms)], True).everything
    zeros = uncovered([everything.meet(*shadow) for shadow in shadows], {p.conditions: 0 for p in found})
    found = [part.where(*shadow) for part in found for shadow in shadows]
    return list(shortened(p.changed({}) for p in [*found, *(Piece(z.conditions, NOTHING, exact=False) for z in zeros)]))


def _refuse(piece: Piece) -> None:
    """Say why there is no bound."""
    for _, steps in zip(range(_MOST_DIRECTIONS), product((0, 1, -1), repeat=len(piece.variables)), strict=False):
        refuse_unbounded(piece, piece.region, dict(zip(piece.variables, steps, strict=True)))
    raise InputError(
        "the coordinates go on for ever, and neither the extreme nor a finite bound on it was found; "
        "restrict them with where= (--where)"
    )


def capped(contests: list[Contest], pieces: list[Piece], assumed: Conditions) -> list[Contest]:
    """The bound, lowered wherever isl's bound on the original pieces is less."""
    plain = [None if _opaque_holders(piece) else _by_isl(piece) for piece in shortened(pieces)]
    if None in plain:
        return contests
    caps, lowered = greatest([part for parts in plain for part in parts or ()], assumed), list[Contest]()
    for contest in contests:
        if all(rival.exact for rival in contest.rivals):
            lowered.append(contest)
            continue
        negated = [Piece(contest.conditions + other.conditions, -other.value()) for other in (contest, *caps)]
        lowered += (Contest(c.conditions, (Piece((), c.value(-1), exact=False),)) for c in greatest(negated, assumed))
    return lowered
