"""What a backend is handed: named results and rankings, and on request the module of statements that computes them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from qpgen.codegen import banner
from qpgen.codegen.counters import Counter, add_counter
from qpgen.codegen.language.module import Module
from qpgen.codegen.language.statements import Routine, Type, identifier, macro_prefix
from qpgen.codegen.options import FUNCTIONS, Options
from qpgen.codegen.rankings.root_estimates import RootEstimate
from qpgen.codegen.rankings.unranking import Level, Unranking
from qpgen.codegen.reals.counters import add_real_counter
from qpgen.control import current, inherited
from qpgen.ir import pipeline
from qpgen.ir.pipeline import Graphs, Planned, lower
from qpgen.ir.planning import ChamberSource
from qpgen.ir.ranges import INT64
from qpgen.polyhedra.domain import distinct
from qpgen.quasipoly.formula import Formula
from qpgen.quasipoly.polynomial import UNIT
from qpgen.records.function import Function
from qpgen.records.numbering import Numbering


class Program(NamedTuple):
    records: Mapping[str, Function | Numbering]
    options: Options
    chambers: ChamberSource

    def opening(self) -> list[str]:
        return banner.opening(self.records, self.options)

    def module(self, budget: int) -> Module:
        """Plan graphs, lower them and write statements. `budget` is how much straight-line code the backend takes."""
        plan = partial(pipeline.plan, declared=self.options.ranges or {}, chambers=self.chambers)
        module = Module(next(iter(self.records)), budget, self.opening())
        for done, (name, record) in enumerate(self.records.items()):
            with inherited(record.limits):
                current().report("kernels", done, len(self.records))
                if isinstance(record, Numbering):
                    write_ranking(module, name, record, plan)
                elif record.real:
                    write_real(module, name, plan(record))
                else:
                    write_integer(module, name, planned := plan(record), lower(planned))
        module.check_symbols()
        keep_functions(module, self.options.functions)
        return module


def keep_functions(module: Module, functions: Sequence[str] | None) -> None:
    """A routine that reports a status is a checked one, as a ranking's unrank and next are."""

    def kind(routine: Routine) -> str:
        if any(parameter.type is Type.SIZE for parameter in routine.parameters):
            return "batch"
        return "checked" if routine.result is Type.STATUS else "fast"

    module.keep(lambda routine: kind(routine) in (functions or FUNCTIONS))


def write_integer(module: Module, name: str, planned: Planned, graphs: Graphs) -> None:
    function, denominator = planned.function, graphs.denominator
    counter = add_counter(module, name, function.params, graphs)
    module.notes += banner.formula(name, function, planned.chambers)
    module.notes += banner.contract(name, function, counter, denominator)
    _add_range(module, name, function, counter)
    if denominator <= INT64[1]:
        module.constants.append((f"{macro_prefix(name)}_DENOMINATOR", denominator, "divide each value by this"))
    module.denominators[name] = denominator
    if counter.fast and counter.box and not function.assumed:
        module.boxes[name] = counter.box


def _add_range(module: Module, name: str, function: Function, counter: Counter) -> None:
    spelled = distinct([identifier(param) for param in function.params], ())
    for param, (low, high) in zip(spelled, counter.box or [(0, -1)] * len(spelled), strict=True):
        prefix = macro_prefix(name)
        module.constants += [(f"{prefix}_MIN_{param}", low, ""), (f"{prefix}_MAX_{param}", high, "")]


def write_real(module: Module, name: str, planned: Planned) -> None:
    add_real_counter(module, name, planned)
    module.notes += banner.formula(name, planned.function, planned.chambers)
    module.notes += banner.real_contract(name, planned.function)
    module.denominators[name] = 1


def write_ranking(module: Module, name: str, ranking: Numbering, plan: Callable[..., Planned]) -> None:
    """The counters share the planner's effort and the backend's budget, so that compile time stays bounded."""
    counter_count = len(ranking.before) + 2
    plan = partial(plan, counter_count=counter_count)

    def add_public(suffix: str, function: Function, member: Formula = UNIT) -> Counter:
        counter = add_counter(module, f"{name}_{suffix}", function.params, lower(plan(function, member=member)))
        module.notes += banner.contract(f"{name}_{suffix}", function, counter, 1)
        _add_range(module, f"{name}_{suffix}", function, counter)
        return counter

    def level(known: int, before: Function, direction: int) -> Level:
        graphs = lower(planned := plan(before))
        counter = add_counter(module, f"{name}_before{known}", before.params, graphs, public=False)
        guess = None if planned.chambers is None else RootEstimate(planned.chambers, planned.builder, before.params[-1])
        return Level(counter, graphs, guess, direction)

    module.notes += banner.ranking(name, ranking)
    whole = module.budget
    module.budget = 2 * whole // (counter_count + 1)
    size, rank = add_public("size", ranking.size), add_public("rank", ranking.position, ranking.member.formula)
    levels = [level(j, *pair) for j, pair in enumerate(zip(ranking.before, ranking.directions, strict=True))]
    module.budget = whole
    Unranking(module, name, ranking.params, levels).add(size, rank)
