"""All the routines of one ranking."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from qpgen.codegen.counters import Counter, Fast, too_large
from qpgen.codegen.language.body import Body
from qpgen.codegen.language.module import Module
from qpgen.codegen.language.statements import SIGNED, Array, Expr, Parameters, Role, Routine, Type, Var, literal
from qpgen.codegen.rankings.index_code import IndexWriter
from qpgen.codegen.rankings.plans import IndexPlan
from qpgen.codegen.rankings.unranking import Unranking
from qpgen.codegen.rankings.walks import Walks
from qpgen.codegen.tiers.batches import add_first_try
from qpgen.codegen.tiers.words import all_of, inside
from qpgen.ir.graph import Box
from qpgen.ir.pipeline import Graphs
from qpgen.lazy import lazy
from qpgen.records.numbering import Numbering


class RankingWriter:
    """Writes each routine when it is first asked for. `graphs` plans a function, with the keywords of `pipeline.plan`.

    The checked counters share one budget, so that compile time stays bounded. The fast functions each have their own.
    """

    def __init__(
        self, module: Module, name: str, ranking: Numbering, size: Graphs, plan: IndexPlan | None,
        graphs: Callable[..., Graphs],
    ) -> None:  # fmt: skip
        self._module, self._name, self._ranking, self._plan, self._graphs = module, name, ranking, plan, graphs
        self._counter_count = len(ranking.variables) + 2
        self._share = 2 / (self._counter_count + 1)
        self.size = Counter(module, f"{name}_size", ranking.params, size, self._share)
        self._walks = Walks(module, name, ranking.params, ranking.variables, plan)
        self.stride = self._walks.stride
        if plan is None and module.target.elementwise:
            raise too_large(name)
        self._kind = SIGNED[plan.bits] if plan and module.target.elementwise else Type.I64

    def _inputs(self, names: Sequence[str]) -> dict[str, Var]:
        return {name: Var(self._kind, name, from_user=True) for name in names}

    def _counter(self, suffix: str, function: Any, public: bool, **options: Any) -> Counter:
        graphs = self._graphs(function, counter_count=self._counter_count, **options)
        return Counter(self._module, f"{self._name}_{suffix}", function.params, graphs, self._share, public)

    @lazy
    def rank(self) -> Counter:
        ranking, known = self._ranking, self._plan.context if self._plan else ()
        counter = self._counter("rank", ranking.position, True, member=ranking.member.formula, known=known)
        if self._plan is not None:
            counter.fast = self._fast_rank
        return counter

    @lazy
    def _fast_rank(self) -> Fast:
        assert self._plan is not None
        body, inputs = Body(), self._inputs(self._plan.names)
        writer = IndexWriter(body, self._module, self._plan)
        body.finish(writer.rank(inputs).to(writer.signed).to(self._kind))
        summary, parameters = "The rank of a point of the set.", tuple(inputs.values())
        routine = Routine(f"{self._name}_rank", summary, Role.PUBLIC, parameters, self._kind, body.statements)
        return Fast(self._module.add(routine), self._plan.stated)

    def add_fast_rank(self) -> Box | None:
        return self._fast_rank.box if self._plan else self.rank.add_fast()

    @lazy
    def point(self) -> Routine:
        body, inputs, index = Body(), self._inputs(self._ranking.params), Var(self._kind, "index")
        point = Array(self._kind, "point", writable=True, width=len(self._ranking.variables))
        found = IndexWriter(body, self._module, self._plan).point(inputs, index) if self._plan else None
        for position in range(point.width):
            body.store(point, position, literal(0, self._kind) if found is None else found[position].to(self._kind))
        if found is None:
            body.run(self.unrank(*inputs.values(), index, point))
        body.finish()
        summary = "For 0 <= index < size."
        parameters: Parameters = (*inputs.values(), index, point)
        return self._module.add(
            Routine(f"{self._name}_point", summary, Role.PUBLIC, parameters, Type.VOID, body.statements)
        )

    def add_walk(self) -> None:
        target, point = self._module.target, self.point
        if target.macros:
            self._walks.add_macro(point)
        elif not target.elementwise:
            self._walks.add_runs(point)

    def add_for_numpy(self) -> None:
        """The fast rank and point, `name`_run, and `name`_member, which is 1 for a point of the set and else 0."""
        assert self._plan is not None
        self.add_fast_rank()
        self.add_walk()
        self._walks.add_run_length()
        body, inputs = Body(), tuple(self._inputs(self._ranking.params + self._ranking.variables).values())
        body.finish(self._walks.is_member(body, inputs, self._plan.stated).to(Type.I64))
        self._module.add(Routine(f"{self._name}_member", "", Role.PUBLIC, inputs, Type.I64, body.statements))

    @lazy
    def unrank(self) -> Routine:
        """Its batch comes with it."""
        ranking = self._ranking
        counts = [self._counter(f"before{k}", before, False).checked for k, before in enumerate(ranking.before)]
        pairs = list(zip(counts, ranking.directions, strict=True))
        writer = Unranking(self._module, self._name, ranking.params, pairs, self._plan, self._walks)
        return writer.add(self.size.checked, self.rank.checked)

    def add_first_try(self, method: str) -> None:
        """`name`_`method`_words, a batch for the rows that the fast functions can vouch for, if there are any."""
        ranking, name = self._ranking, f"{self._name}_{method}_words"
        if method == "size" and (fast := self.size.fast):
            allowed = self.size.allowed

            def size(body: Body, row: list[Expr]) -> tuple[list[Expr], Expr]:
                tests = inside(row, fast.box) + ([allowed(*row).differs(0)] if allowed else [])
                return [fast.routine(*row)], all_of(tests)

            add_first_try(self._module, name, ranking.params, 1, size)
        elif method == "rank" and self._plan:
            add_first_try(self._module, name, self._plan.names, 1, self._walks.checked_rank)
        elif method == "unrank" and self._plan:
            add_first_try(self._module, name, ranking.unrank_names, len(ranking.variables), self._walks.checked_point)

    def add_next(self) -> None:
        self._walks.add_next(self.rank.checked, self.unrank)
