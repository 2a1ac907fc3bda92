"""The inverse of a lexicographic rank, and the successor of a point.

Each coordinate is the greatest with at most the remaining rank of points before it. A guess and a few exact
comparisons find it without a branch. Where they do not prove it, a search does.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import NamedTuple

from qpgen.codegen.counters import Counter
from qpgen.codegen.language.body import Body
from qpgen.codegen.language.module import Module
from qpgen.codegen.language.statements import Array, Expr, Parameters, Role, Routine, Status, Type, Var, literal
from qpgen.codegen.rankings.root_estimates import NOWHERE, RootEstimate
from qpgen.codegen.tiers.batches import add_driver
from qpgen.codegen.tiers.wide import UNSURE
from qpgen.codegen.tiers.words import Words, is_straight, outside
from qpgen.ir.boxes import cube, estimate_bits
from qpgen.ir.graph import Node, operands, ordered
from qpgen.ir.pipeline import Graphs
from qpgen.ir.ranges import INT64, fits_word
from qpgen.ir.rewriting import specialised

_WIDE_BITS = 40
_MOST_STEPS = 16
_BLOCK = 1024  # rows whose points wait in the first-level cache


class Level(NamedTuple):
    """For one coordinate, the count of the points that agree in the earlier ones and come before it in this one."""

    before: Counter
    graphs: Graphs
    guess: RootEstimate | None
    direction: int
    """`before` takes the coordinate times this."""


class _Tier(NamedTuple):
    routine: Routine
    bits: int


def _directed(y: Expr, direction: int) -> Expr:
    return y if direction > 0 else (literal(0, Type.U64) - y.to(Type.U64)).to(Type.I64)


def _all_inside(values: Sequence[Expr], bits: int) -> list[Expr]:
    return [~failure for failure in outside(values, cube(bits, len(values), signed=True))]


class Unranking:
    """Adds `name`_unrank, its batch, and `name`_next."""

    def __init__(self, module: Module, name: str, params: Sequence[str], levels: Sequence[Level]) -> None:
        self._module, self._name, self._levels = module, name, levels
        self._inputs = tuple(Var(Type.I64, param, from_user=True) for param in params)
        self._index, self._point = Var(Type.I64, "index"), Array(Type.I64, "point", writable=True, width=len(levels))
        self._solution = self._last_solution()

    def _last_solution(self) -> Node | None:
        """The last coordinate outright. An earlier level has checked the precondition then."""
        guess = self._levels[-1].guess if len(self._levels) > 1 else None
        solution = guess.solution() if guess else None
        box = cube(_WIDE_BITS, len(self._inputs) + len(self._levels), signed=True)
        small = solution is not None and is_straight([solution], self._module.budget // 4)
        return solution if solution and small and fits_word(ordered([solution]), box) else None

    def add(self, size: Counter, rank: Counter) -> None:
        tiers, search = self._tiers(), self._search(size.checked, rank.checked)
        body, arguments = Body(), (*self._inputs, self._index)
        found = body.allocate("found", Type.I64, len(self._levels)) if tiers else None
        for tier in tiers:
            with body.when(tier.routine(*arguments, found, literal(0, Type.U64)).equals(0)):  # type: ignore[arg-type]
                self._deliver(body, [found[j] for j in range(len(self._levels))])  # type: ignore[index]
        body.finish(search(*arguments, self._point))
        summary = (
            "The point of this rank, and status 0. The status is 2 if there is none, 1 if a coordinate may not fit."
        )
        unrank = self._routine("unrank", summary, Role.PUBLIC, (self._index, self._point), body)
        summary = f"{unrank.name} for each row, with the points stored one after another"
        add_driver(self._module, unrank.name, summary, self._block(unrank, tiers), _BLOCK)
        self._next(rank, unrank)

    def _routine(
        self,
        suffix: str,
        summary: str,
        role: Role,
        more: Parameters,
        body: Body,
        result: Type = Type.STATUS,
    ) -> Routine:
        routine = Routine(f"{self._name}_{suffix}", summary, role, (*self._inputs, *more), result, body.statements)
        return self._module.add(routine)

    def _deliver(self, body: Body, coordinates: Sequence[Expr]) -> None:
        for position, coordinate in enumerate(coordinates):
            body.store(self._point, position, coordinate)
        body.finish(Status.OK)

    def _tiers(self) -> list[_Tier]:
        """Guesses checked in words, and guesses checked by the wide tier."""
        levels, budget, arity = self._levels, self._module.budget, len(self._inputs) + len(self._levels)
        guesses = [level.guess for level in levels if level.guess and level.guess.possible]
        if not levels or len(guesses) < len(levels):
            return []
        solved = [None] * (self._solution is not None)
        pairs = list(zip(levels, guesses, strict=True))[: len(levels) - len(solved)]
        size = sum(guess.probes * operands(level.graphs.wide) + 2 * operands(guess.root) for level, guess in pairs)
        if size > budget or not all(is_straight([level.graphs.wide], budget) for level, _ in pairs):
            return []
        box = partial(cube, size=arity, signed=True)
        most = min(estimate_bits(guess.root, level.graphs.allowed, box, 64) for level, guess in pairs)
        orders = [ordered([level.graphs.wide]) for level, _ in pairs]
        narrow = next((k for k in range(min(most, 30), 7, -1) if all(fits_word(x, box(k)) for x in orders)), 0)
        tiers = []
        if narrow:
            counts = [self._in_words(known, narrow) for known in range(len(pairs))]
            tiers.append(self._tier("guess", narrow, [*counts, *solved], guesses))
        wides = [level.before.wide for level, _ in pairs]
        if all(wides) and most > max(narrow, 8) and 4 * size <= budget:
            tiers.append(self._tier("guess_wide", min(most, _WIDE_BITS), [*wides, *solved], guesses))
        return tiers

    def _in_words(self, known: int, bits: int) -> Routine:
        """Like the wide tier, it gives a negative number where the precondition fails."""
        body, (counter, graphs, *_) = Body(), self._levels[known]
        inputs = tuple(Var(Type.I64, x.name, from_user=True) for x in counter.checked.parameters)
        box = cube(bits, len(inputs), signed=True)
        root = specialised(graphs.graph, graphs.wide, box)
        words = Words(body, self._module, [graphs.allowed, root], inputs, box, lanes=True)
        value = body.named("t", words.signed(root, 64))
        body.finish(
            value if graphs.allowed is None else words.signed(graphs.allowed, 64).differs(0).choose(value, UNSURE)
        )
        summary = f"The points before this one in coordinate {known}, for inputs within 2^{bits}."
        return self._module.add(
            Routine(f"{self._name}_count{known}", summary, Role.INLINE, inputs, Type.I64, body.statements)
        )

    def _tier(self, suffix: str, bits: int, counts: Sequence[Routine | None], guesses: Sequence[RootEstimate]) -> _Tier:
        body, points, offset = Body(), Array(Type.I64, "points", writable=True), Var(Type.U64, "offset")
        known, checks = list(self._inputs), _all_inside(self._inputs, bits)
        rest: Expr = self._index
        for level, count, guess in zip(self._levels, counts, guesses, strict=True):
            box = cube(bits, len(known) + 1, signed=True)
            if count is None and self._solution is not None:
                inputs = [*known, body.let("place", rest)]
                y = body.named(
                    "y", Words(body, self._module, [self._solution], inputs, box, lanes=True).signed(self._solution, 64)
                )
                checks += rest.to(Type.U64) < 2**bits, y < NOWHERE - 1
            else:
                assert count is not None
                words = Words(body, self._module, [guess.root], known, box, lanes=True)
                x = guess.write(body, words, body.named("x", rest.to(Type.F64)), 3 + (bits > 30))
                y, rest = _corrected(body, x, guess.probes, bits, partial(count, *known), rest, checks)
            known.append(body.let(body.numbered("coordinate"), _directed(y, level.direction)))
        sure = body.let("sure", reduce(Expr.__and__, checks))
        for position, coordinate in enumerate(known[len(self._inputs) :]):
            body.store(points, offset + position, coordinate)
        body.finish((~sure).to(Type.U64))
        summary = "Stores the point, found by guesses and checked exactly. Gives 1 if the check fails."
        return _Tier(self._routine(suffix, summary, Role.INLINE, (self._index, points, offset), body, Type.U64), bits)

    def _search(self, size: Routine, rank: Routine) -> Routine:
        body, inputs, index = Body(), self._inputs, self._index
        status, total = body.attempt("size", size, *inputs)
        # A count that overflows is larger than any index.
        with body.when(status.equals(Status.INVALID) | (index < 0) | (status.equals(Status.OK) & (index >= total))):
            body.finish(Status.INVALID)
        rest = body.var("rest", index, "the rank among the points that share the coordinates found so far")
        found, extremes = list[Expr](), list[Expr]()
        for level in self._levels:
            y = _bisect(body, level.before.checked, [*inputs, *found], rest)
            found.append(body.named("coordinate", _directed(y, level.direction)))
            extremes += (y.equals(end) for end in INT64)
        if extremes:
            with body.when(reduce(Expr.__or__, extremes)):  # the true coordinate may be further out
                status, position = body.attempt("rank", rank, *inputs, *found)
                with body.when(status.differs(Status.OK) | position.differs(index)):
                    body.finish(Status.OVERFLOW)
        self._deliver(body, found)
        return self._routine(
            "search", "Unranks by bisection, in integers alone.", Role.COLD, (index, self._point), body
        )

    def _block(self, unrank: Routine, tiers: Sequence[_Tier]) -> Routine:
        """Points wait in a buffer, since the output may be one of the inputs."""
        columns = tuple(Array(Type.I64, p.name, from_user=p.from_user) for p in unrank.parameters[:-1])
        start, stop, width = Var(Type.U64, "start"), Var(Type.U64, "stop"), len(self._levels)
        body, out = Body(), Array(Type.I64, "points", writable=True, width=width)
        status, point = body.var("status", literal(Status.OK, Type.STATUS)), body.allocate("point", Type.I64, width)
        found = body.allocate("found", Type.I64, _BLOCK * width)
        failed = body.allocate("failed", Type.U16, _BLOCK)

        def guess_all(tier: _Tier | None) -> None:
            with body.loop("i", start, stop, lanes=32) as i:
                row = [column[i] for column in columns]
                flag = tier.routine(*row, found, (i - start) * width).to(Type.U16) if tier else literal(1, Type.U16)
                body.store(failed, i - start, flag)

        if len(tiers) == 2 and self._inputs:
            # clang would carry a load of the first row into the loop, and then not vectorise it.
            with body.when(reduce(Expr.__and__, _all_inside([x[stop - 1] for x in columns[:-1]], tiers[0].bits))):
                guess_all(tiers[0])
            with body.otherwise():
                guess_all(tiers[1])
        else:
            guess_all(tiers[0] if tiers else None)
        unsure = body.var("unsure", literal(0, Type.U64))
        with body.loop("i", 0, stop - start) as i:
            body.assign(unsure, unsure | failed[i].to(Type.U64))
        with body.loop("i", start, unsure.differs(0).choose(stop, start)) as i, body.when(failed[i - start].differs(0)):
            for j in range(width):
                body.store(point, j, literal(0, Type.I64))
            body.assign(status, status | unrank(*(column[i] for column in columns), point))
            for j in range(width):
                body.store(found, (i - start) * width + j, point[j])
        with body.loop("i", 0, (stop - start) * width) as i:
            body.store(out, start * width + i, found[i])
        body.finish(status)
        summary = "A block of rows of the batch."
        parameters: Parameters = start, stop, *columns, out
        return self._module.add(
            Routine(f"{unrank.name}_block", summary, Role.LOOP, parameters, Type.STATUS, body.statements)
        )

    def _next(self, rank: Counter, unrank: Routine) -> None:
        """Most successors differ in the last coordinate alone, by at most its period."""
        body, point = Body(), self._point
        known = [*self._inputs, *(body.named("x", point[j]) for j in range(len(self._levels)))]
        if self._levels and rank.allowed and rank.box and rank.box[-1][1] - rank.box[-1][0] > 2 * _MOST_STEPS:
            *_, guess, direction = self._levels[-1]
            box = (*rank.box[:-1], (rank.box[-1][0] + _MOST_STEPS, rank.box[-1][1] - _MOST_STEPS))
            inside = reduce(Expr.__and__, [~failure for failure in outside(known, box)])
            steps = min(guess.period, _MOST_STEPS) if guess else 1
            with body.when(inside & rank.allowed(*known).differs(0)), body.loop("step", 1, steps + 1) as step:
                last = body.let("last", known[-1] + _directed(step.to(Type.I64), direction))
                with body.when(rank.allowed(*known[:-1], last).differs(0)):
                    body.store(point, len(self._levels) - 1, last)
                    body.finish(Status.OK)
        status, position = body.attempt("rank", rank.checked, *known)
        with body.when(status.differs(Status.OK) | position.equals(INT64[1])):
            body.finish(status.differs(Status.OK).choose(status, Status.OVERFLOW))
        body.finish(unrank(*self._inputs, position + 1, point))
        summary = (
            "Moves a point to the next, with status 0. The status is 2 for the last or an outsider, 1 on overflow."
        )
        self._routine("next", summary, Role.PUBLIC, (point,), body)


def _corrected(
    body: Body, guess: Expr, probes: int, bits: int, count: Callable[[Expr], Expr], rest: Expr, checks: list[Expr]
) -> tuple[Expr, Expr]:
    """The coordinate, by bisection around a guess, and the rank that remains. `checks` gets what makes them right."""
    reach, half = 2.0**bits - 2**probes - 2, 2 ** (probes - 1)
    inside = body.named("guess", body.named("x", guess.at_most(reach)).at_least(-reach))
    low = first = body.named("low", (inside + (2**bits + 0.5)).to(Type.I64) - (2**bits + half))
    skipped: Expr = literal(0, Type.I64)
    counts = []
    for step in (half >> i for i in range(probes)):
        probe = body.named("probe", low + step)
        counts.append(before := body.named("before", count(probe)))
        low = body.named("low", (before <= rest).choose(probe, low))
        skipped = body.named("skipped", (before <= rest).choose(before, skipped))
    # With one probe taken and one refused, low and low + 1 have both been compared.
    checks += (low - first - 1).to(Type.U64) < 2 * half - 2, reduce(Expr.__or__, counts) >= 0
    return low, body.named("rest", (rest.to(Type.U64) - skipped.to(Type.U64)).to(Type.I64))


def _bisect(body: Body, before: Routine, known: list[Expr], rest: Var) -> Expr:
    """The greatest value with at most `rest` points before it. Takes those points off `rest`."""
    low, high = (body.var(name, literal(end, Type.I64)) for name, end in zip(("low", "high"), INT64, strict=True))
    skipped = body.var("skipped", literal(0, Type.I64))
    reach = body.var("reach", literal(1, Type.I64), "probes move out from 0, since small numbers are quick")
    with body.repeat(low < high):
        middle = body.let("middle", (high.to(Type.U64) - ((high.to(Type.U64) - low.to(Type.U64)) >> 1)).to(Type.I64))
        near = body.let("near", body.let("capped", middle.at_most(reach)).at_least(literal(0, Type.I64) - reach))
        probe = body.let("probe", ((low < near) & (near <= high)).choose(near, middle))
        body.assign(reach, reach.at_most(2**58) * 8)
        status, count = body.attempt("before", before, *known, probe)
        with body.when(status.equals(Status.OK) & (count <= rest)):
            body.assign(low, probe)
            body.assign(skipped, count)
        with body.otherwise():
            body.assign(high, probe - 1)
    body.assign(rest, rest - skipped)
    return low
