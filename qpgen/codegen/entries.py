"""What a module gets for each result or ranking: its routines, its constants and its lines of the opening comment."""

from __future__ import annotations

from collections.abc import Callable

from qpgen.codegen import banner
from qpgen.codegen.code import Module, identifier, macro_prefix
from qpgen.codegen.counters import Counter, add_counter
from qpgen.codegen.doubles import add_real_counter
from qpgen.codegen.unranking import Level, add_unrank
from qpgen.ir.pipeline import Graphs, Planned, lower
from qpgen.ir.ranges import INT64
from qpgen.polyhedra.domain import distinct
from qpgen.quasipoly.formula import Formula
from qpgen.quasipoly.polynomial import UNIT
from qpgen.records.function import Function
from qpgen.records.numbering import Numbering


def write_integer(module: Module, name: str, planned: Planned, graphs: Graphs) -> None:
    function, denominator = planned.function, graphs.denominator
    counter = add_counter(module, name, function.params, graphs)
    module.notes += banner.formula(name, function, planned.chambers)
    module.notes += banner.contract(name, function, counter, denominator)
    _add_range(module, name, function, counter)
    if denominator <= INT64[1]:
        module.constants.append((f"{macro_prefix(name)}_DENOMINATOR", denominator, "divide each value by this"))
    module.denominators[name] = denominator


def _add_range(module: Module, name: str, function: Function, counter: Counter) -> None:
    spelled = distinct([identifier(param) for param in function.params], ())
    for param, (low, high) in zip(spelled, counter.box or [(0, -1)] * len(spelled), strict=True):
        prefix = macro_prefix(name)
        module.constants += [(f"{prefix}_MIN_{param}", low, ""), (f"{prefix}_MAX_{param}", high, "")]


def write_real(module: Module, name: str, planned: Planned) -> None:
    function, plan = planned.function, planned.general
    add_real_counter(module, name, function.params, plan.scalar, plan.compact, planned.allowed, function.denominator)
    module.notes += banner.formula(name, function, planned.chambers) + banner.real_contract(name, function)
    module.denominators[name] = 1


def write_ranking(module: Module, name: str, ranking: Numbering, plan: Callable[..., Planned]) -> None:
    def add(suffix: str, function: Function, public: bool = False, member: Formula = UNIT) -> Counter:
        counter = add_counter(module, f"{name}_{suffix}", function.params, lower(plan(function, member=member)), public)
        if public:
            module.notes += banner.contract(f"{name}_{suffix}", function, counter, 1)
            _add_range(module, f"{name}_{suffix}", function, counter)
        return counter

    module.notes += banner.ranking(name, ranking)
    size = add("size", ranking.size, public=True)
    add("rank", ranking.position, public=True, member=ranking.member.formula)
    levels = [
        Level(*(add(f"{role}{j}", function).checked for role, function in zip(Level._fields, level, strict=True)))
        for j, level in enumerate(ranking.levels())
    ]
    add_unrank(module, name, ranking.params, size.checked, levels)
