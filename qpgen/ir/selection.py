"""Two ways to select among chambers: a decision tree, and a sum of jumps across walls."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple, TypeAlias

from flint import fmpq_mpoly

from qpgen.control import current
from qpgen.polyhedra.regions import Region, Space
from qpgen.quasipoly.affine import Affine, Compound, Substitution, nested_atoms
from qpgen.quasipoly.conditions import Condition
from qpgen.quasipoly.derived import multiplied_out
from qpgen.quasipoly.formula import Cell, VertexSum
from qpgen.quasipoly.polynomial import NOTHING, Polynomial, Ring

# These bound the search for jumps, whose time grows with the cells that the walls cut. All are set by judgement.
_MOST_WALLS, _MOST_SIGN_PATTERNS, _MOST_ATOMS = 40, 1200, 60
_ORIGINS_TRIED = 3  # the cells to start from; on the benchmark's workloads the best is among these
_MOST_LAYERS = 6  # beyond a wall, on which a polynomial is tried for zeros; a simplex has one for each dimension


class Decision(NamedTuple):
    wall: Condition
    then: Tree
    otherwise: Tree


Tree: TypeAlias = Decision | Cell


def widened(cells: Sequence[Cell], region: Region) -> list[Cell]:
    """The cells without the walls that, within the region, only keep out a few layers where the value is 0 anyway.

    For example, given n >= 0, the cell n >= 1 of n·(n + 1)/2 needs no wall.
    """
    cells = list(cells)
    for position, (conditions, polynomial) in enumerate(cells):
        for wall in (c for c in conditions if c.relation == ">="):
            rest = tuple(c for c in cells[position].conditions if c != wall)
            gained = region.meet(*rest, *wall.negations())
            if not gained.implies(Condition(wall.form + _MOST_LAYERS)):
                continue
            layers = (wall.form + depth for depth in range(1, _MOST_LAYERS + 1))
            is_zero = all(_vanishes(polynomial, form) for form in layers if gained.meet(Condition(form, "=")))
            if is_zero and not any(
                gained.meet(*other.conditions) for other in cells[:position] + cells[position + 1 :]
            ):
                cells[position] = Cell(rest, polynomial)
    return cells


def _vanishes(polynomial: Polynomial, form: Affine) -> bool:
    """Whether solving form = 0 for an atom, and putting that in, leaves nothing."""
    enclosed = set(nested_atoms(x for atom in form.terms if isinstance(atom, Compound) for x in atom.inner))
    images = ({x: form.without([x]) * -a} for x, a in form.terms.items() if abs(a) == 1 and x not in enclosed)
    return any(not multiplied_out(polynomial.substitute(Substitution(image, True))) for image in images)


def decision_tree(cells: Sequence[Cell], region: Region) -> Tree:
    """Test the wall that bounds the most cells, and go on with the cells on each side of it."""
    cells = [Cell(tuple(c for c in conditions if not region.implies(c)), p) for conditions, p in cells]
    if len(cells) <= 1:
        return cells[0] if cells else Cell((), NOTHING)
    integral = region.space.integral

    def opposite(wall: Condition) -> Condition:
        return wall.negations()[0].tightened() if integral else wall.negations()[0]

    votes = Counter(half for cell in cells for condition in cell.conditions for half in condition.inequalities())
    undecided = [wall for wall in votes if not region.implies(wall)]
    wall = max(undecided, key=lambda w: (min(votes[w], votes[opposite(w)]), votes[w], -len(w.form.terms)))
    sides = (region.meet(wall), region.meet(opposite(wall)))
    return Decision(wall, *(decision_tree([c for c in cells if side.meet(*c.conditions)], side) for side in sides))


def wall_jumps(vertices: VertexSum, terms: Sequence[Polynomial], region: Region) -> list[list[Cell]]:
    """Ways to write the vertex sum as Σ [some walls are crossed] · jump. The cells of each way overlap and add.

    Crossing a wall often changes the function by one short polynomial, wherever it is crossed. For example, the
    points of an n × m box with i + j <= w number T(w) - [w >= n]·T(w - n) - [w >= m]·T(w - m) + ..., with T triangular.
    """
    walls: list[Condition] = []
    for condition in dict.fromkeys(c for conditions, _ in vertices.vertices for c in conditions):
        if condition.negations()[0] not in walls:
            walls.append(condition)
    ring = Ring(atom for term in terms for atom in term.atoms())
    if len(walls) > _MOST_WALLS or len(ring.atoms) > _MOST_ATOMS or not (found := _arrangement(walls, region)):
        return []
    elements = [ring.element(term) for term in terms]
    value = cache(lambda active: sum((elements[i] for i in active), ring.context.constant(0)))
    values = {signs: value(tuple(vertices.active(part.sample()))) for signs, part in found}
    ways = []
    for origin in sorted(values, key=lambda signs: (len(values[signs]), signs))[:_ORIGINS_TRIED]:
        crossed = [wall.negations()[0] if origin >> i & 1 else wall for i, wall in enumerate(walls)]
        jumps = _jumps({signs ^ origin: p for signs, p in values.items()}, len(walls))
        ways.append(
            [Cell(tuple(w for i, w in enumerate(crossed) if mask >> i & 1), ring.polynomial(p)) for mask, p in jumps]
        )
    return sorted(ways, key=lambda way: sum(len(cell.conditions) + len(cell.polynomial.terms) for cell in way))[:2]


def _arrangement(walls: list[Condition], region: Region) -> list[tuple[int, Region]]:
    """The real cells into which the walls cut the region, each with a mask of the walls that hold there.

    Real cells have neighbours across every wall; integer ones may have gaps.
    """
    space = Space([atom for c in (*walls, *region.conditions) for atom in c.form.terms], integral=False)
    start = space.everything.meet(*region.conditions)
    found = [(0, start)] if start else []
    for i, wall in enumerate(walls):
        halves = ((1 << i, wall), (0, wall.negations()[0]))
        found = [(signs | bit, half) for signs, part in found for bit, side in halves if (half := part.meet(side))]
        if len(found) > _MOST_SIGN_PATTERNS:
            return []
    return found


def _jumps(values: dict[int, fmpq_mpoly], size: int) -> list[tuple[int, fmpq_mpoly]]:
    """Write a function of sign masks as a sum of polynomials, each added where all the bits of its mask are set.

    The differences across the last wall are a function of the other walls. Expand that, subtract it, and what is
    left no longer depends on the last wall.
    """
    current().checkpoint()
    terms: list[tuple[int, fmpq_mpoly]] = []
    for bit in (1 << i for i in reversed(range(size))):
        if all(value.is_zero() for value in values.values()):
            return terms
        across = {s: values[s | bit] - value for s, value in values.items() if not s & bit and s | bit in values}
        jumps = _jumps(across, bit.bit_length() - 1)
        terms += [(mask | bit, jump) for mask, jump in jumps]
        values = {
            s & ~bit: value - sum(jump for mask, jump in jumps if s & mask == mask) if s & bit else value
            for s, value in values.items()
        }
    return terms + [(0, value) for value in values.values() if not value.is_zero()]
