"""What a backend is handed: named results and rankings, and on request the module of statements that computes them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from qpgen.codegen import banner
from qpgen.codegen.counters import Counter
from qpgen.codegen.language.module import Module, Target
from qpgen.codegen.language.statements import Routine, Type, identifier, macro_prefix
from qpgen.codegen.options import Options
from qpgen.codegen.rankings.plans import IndexPlan, plan_index
from qpgen.codegen.rankings.writer import RankingWriter
from qpgen.codegen.reals.counters import add_real_counter
from qpgen.control import current, inherited
from qpgen.errors import InputError
from qpgen.ir import pipeline
from qpgen.ir.graph import Box
from qpgen.ir.pipeline import Graphs, Planned, lower
from qpgen.ir.planning import ChamberSource
from qpgen.ir.ranges import INT64
from qpgen.polyhedra.domain import distinct
from qpgen.records.function import Function
from qpgen.records.levels import Level
from qpgen.records.numbering import Numbering


class Frontend(NamedTuple):
    """What code generation needs derived, since it derives nothing itself."""

    chambers: ChamberSource
    level_chambers: ChamberSource
    levels: Callable[[Numbering], list[Level]]
    short_text: Callable[[Function, int], str | None]


@dataclass
class Program:
    records: Mapping[str, Function | Numbering]
    options: Options
    frontend: Frontend
    _plans: dict[tuple[int, bool], Planned] = field(default_factory=dict)
    _index_plans: dict[tuple[int, Target], IndexPlan | None] = field(default_factory=dict)

    def opening(self) -> list[str]:
        return banner.opening(self.records, self.options)

    def planned(self, function: Function, tables: bool = True) -> Planned:
        """A kernel may be built in several modules, which share the plan."""
        if (key := (id(function), tables)) not in self._plans:
            self._plans[key] = pipeline.plan(function, self.options.ranges or {}, self.frontend.chambers, tables=tables)
        return self._plans[key]

    def module(self, target: Target) -> Module:
        """Plan graphs, lower them, and write the statements of the functions that the options ask for."""
        if target.elementwise and self.options.functions not in (None, ["fast"]):
            raise InputError(
                f"the {self.options.backend} backend has only the fast functions; C and Numba have them all"
            )
        module = Module(next(iter(self.records)), target, self.opening())
        for done, (name, record) in enumerate(self.records.items()):
            with inherited(record.limits):
                current().report("kernels", done, len(self.records))
                if isinstance(record, Numbering):
                    self._add_ranking(module, name, record)
                elif record.real:
                    self._add_real(module, name, record)
                else:
                    self._add_counter(module, name, record)
        module.keep(lambda routine: self.options.wants(_kind(routine)))
        module.check_symbols()
        return module

    def _add_checked(self, module: Module, counter: Counter) -> None:
        if not module.target.elementwise and (self.options.wants("checked") or self.options.wants("batch")):
            counter.checked  # noqa: B018
            if self.options.wants("batch"):
                counter.add_batch()

    def _add_counter(self, module: Module, name: str, function: Function) -> None:
        graphs = lower(planned := self.planned(function, module.target.tables))
        counter = Counter(module, name, function.params, graphs)
        module.notes += banner.formula(name, planned, self.frontend.short_text)
        _state_range(module, name, function, counter.add_fast(), counter.fast is None)
        module.notes += banner.conditions(function, graphs.denominator)
        if graphs.denominator <= INT64[1]:
            module.constants.append(
                (f"{macro_prefix(name)}_DENOMINATOR", graphs.denominator, "divide each value by this")
            )
        self._add_checked(module, counter)

    def _add_real(self, module: Module, name: str, function: Function) -> None:
        if module.target.elementwise:
            raise InputError(
                f"'{name}' has real parameters, whose jumps this backend cannot place exactly; derive it without "
                "real=True, or emit C, which CUDA takes too"
            )
        add_real_counter(module, name, planned := self.planned(function))
        module.notes += banner.formula(name, planned, self.frontend.short_text) + banner.real_contract(name, function)

    def ranking_writer(self, module: Module, name: str, ranking: Numbering) -> tuple[RankingWriter, IndexPlan | None]:
        declared, chambers, position = self.options.ranges or {}, self.frontend.chambers, ranking.position
        size = lower(self.planned(ranking.size, module.target.tables))
        if (key := (id(ranking), module.target)) not in self._index_plans:
            member, box = (
                pipeline.precondition(position, ranking.member.formula),
                pipeline.declared_box(position, declared),
            )
            levels, source = self.frontend.levels(ranking), self.frontend.level_chambers
            self._index_plans[key] = plan_index(levels, position.params, size, member, box, source, module.target)
        plan = self._index_plans[key]

        def graphs(function: Function, **options: Any) -> Graphs:
            return lower(pipeline.plan(function, declared, chambers, **options))

        return RankingWriter(module, name, ranking, size, plan, graphs), plan

    def _add_ranking(self, module: Module, name: str, ranking: Numbering) -> None:
        writer, plan = self.ranking_writer(module, name, ranking)
        module.notes += banner.formula(
            f"{name}_size", self.planned(ranking.size, module.target.tables), self.frontend.short_text
        )
        module.notes += banner.ranking(name, ranking, plan, self.frontend.short_text)
        _state_range(module, f"{name}_size", ranking.size, writer.size.add_fast(), writer.size.fast is None)
        box = writer.add_fast_rank()
        _state_range(module, f"{name}_rank", ranking.position, box, plan is None and writer.rank.fast is None)
        module.notes += banner.conditions(ranking.size, 1)
        if self.options.wants("fast"):
            writer.add_walk()
        if not module.target.elementwise and (self.options.wants("checked") or self.options.wants("batch")):
            self._add_checked(module, writer.size)
            self._add_checked(module, writer.rank)
            writer.add_next()


def _kind(routine: Routine) -> str:
    """A routine that reports a status is a checked one, as a ranking's unrank and next are."""
    if any(parameter.type is Type.SIZE for parameter in routine.parameters):
        return "batch"
    return "checked" if routine.result is Type.STATUS else "fast"


def _state_range(module: Module, name: str, function: Function, box: Box | None, is_table_driven: bool) -> None:
    module.notes += banner.contract(name, function, box, is_table_driven)
    spelled, prefix = distinct([identifier(param) for param in function.params], ()), macro_prefix(name)
    for param, (low, high) in zip(spelled, box or [(0, -1)] * len(spelled), strict=True):
        module.constants += [(f"{prefix}_MIN_{param}", low, ""), (f"{prefix}_MAX_{param}", high, "")]
