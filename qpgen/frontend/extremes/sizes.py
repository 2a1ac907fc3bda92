"""Frees a variable from the symbolic sizes that multiply or divide it.

For a positive size T, the limit `T*x <= n` is `x <= floor(n/T)`, in which x is no longer inside a product: for n = 100
and T = 32 its upper limit is 3. Likewise `floor(x/T)` becomes a variable q with `T*q <= x < T*q + T`.
"""

from __future__ import annotations

from dataclasses import replace

from qpgen.frontend.extremes.pieces import Piece, encloses, tightened
from qpgen.frontend.extremes.signs import sign_on
from qpgen.frontend.sums.problems import mentions
from qpgen.quasipoly.affine import Affine
from qpgen.quasipoly.conditions import Condition
from qpgen.quasipoly.derived import Quotient, Times, linear, multiplied_out, quotient
from qpgen.quasipoly.polynomial import NOTHING, UNIT, Polynomial, Ring

# Each quotient that is made a variable adds a dimension, and may bring new quotients without end. By judgement.
_MOST_LIFTS = 4


def with_size_moved_off(piece: Piece) -> Piece | None:
    """A piece with the same maximum, in which one variable is inside fewer products or quotients."""
    quotients = (atom for x in piece.variables for atom in piece.holders(x) if isinstance(atom, Quotient))
    if atom := next((atom for atom in quotients if _is_size(atom.operands[1], piece)), None):
        return _lifted(piece, atom) if piece.lifts < _MOST_LIFTS else None
    for x in piece.variables:
        if all(isinstance(atom, Times) for atom in piece.holders(x)) and (plain := _with_plain_limits(piece, x)):
            return plain
    return None


def _is_size(size: Polynomial, piece: Piece) -> bool:
    return not any(mentions(atom, piece.variables) for atom in size.atoms()) and _is_positive(size, piece)


def _is_positive(value: Polynomial, piece: Piece) -> bool:
    return sign_on(value - UNIT, piece.region) in (0, 1)


def _lifted(piece: Piece, atom: Quotient) -> Piece:
    top, size = atom.operands
    name = f"#q{piece.lifts}"
    remainder = top - size * Polynomial.of(Affine.of(name))
    bounds = (Condition.of(linear(side)) for side in (remainder, size - UNIT - remainder))
    lifted = piece.changed({atom: Affine.of(name)}).where(*bounds)
    return replace(lifted, variables=(*piece.variables, name), lifts=piece.lifts + 1)


def _with_plain_limits(piece: Piece, x: str) -> Piece | None:
    conditions = [condition for condition in piece.conditions if not encloses(condition.form.terms, x)]
    hidden = (half for c in piece.conditions if c not in conditions for half in c.tightened().inequalities())
    for half in list(hidden):
        parts = multiplied_out(Polynomial.of(half.form)).collect(lambda atom: atom == x)
        rest, factor = parts.pop((), NOTHING), parts.pop(((x, 1),), NOTHING)
        sign = next((s for s in (1, -1) if _is_size(factor.scaled(s), piece)), None)
        if parts or sign is None:
            return None
        conditions += _limit(Affine.of(x) * sign, rest, factor.scaled(sign), piece)
    plain = replace(piece, conditions=tightened(conditions), value=multiplied_out(piece.value))
    return plain if plain.holders(x) != piece.holders(x) else None


def _limit(form: Affine, top: Polynomial, size: Polynomial, piece: Piece) -> list[Condition]:
    """size·form + top >= 0, as a limit on the form. What the piece showed to get there is among the conditions."""
    ring = Ring([*top.atoms(), *size.atoms()])
    whole, rest = map(ring.polynomial, divmod(ring.element(top), ring.element(size)))
    if any(c.q != 1 for c in whole.terms.values()):
        whole, rest = NOTHING, top
    form += linear(whole)
    for k in (0, -1):
        left = rest - size.scaled(k)
        if _is_positive(left + UNIT, piece) and _is_positive(size - left, piece):
            return [*map(Condition.of, (form + k, linear(left), linear(size - left) - 1))]
    # Counts of tiles are written with floor((n - 1)/T), so a negative dividend is turned round.
    is_negative = all(c < 0 for monomial, c in rest.terms.items() if monomial)
    form += -quotient(-rest - UNIT, size) - 1 if is_negative else quotient(rest, size)
    return [Condition.of(form), Condition.of(linear(size) - 1)]
