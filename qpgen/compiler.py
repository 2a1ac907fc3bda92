"""The driver: plan graphs for a function, lower them, write its functions, and hand the module to a backend."""

from __future__ import annotations

import operator
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from qpgen import banner
from qpgen.backends import backend_named
from qpgen.backends.reserved import reserved_for_functions
from qpgen.backends.text import identifier, macro_prefix
from qpgen.control import current, inherited
from qpgen.errors import InputError
from qpgen.frontend.cells import Cell
from qpgen.frontend.chambers import region_of
from qpgen.function import Function
from qpgen.ir import graph
from qpgen.ir.code import Module
from qpgen.ir.counters import Counter, Graphs, add_counter
from qpgen.ir.doubles import add_real_counter
from qpgen.ir.planning import Planner
from qpgen.ir.ranges import INT64, Box, analyse
from qpgen.ir.unranking import Level, add_unrank
from qpgen.polyhedra.domain import distinct
from qpgen.quasipoly.affine import Affine
from qpgen.quasipoly.conditions import Condition, Conditions
from qpgen.quasipoly.formula import Formula, guarded, product
from qpgen.quasipoly.polynomial import UNIT
from qpgen.ranks import Ranking
from qpgen.result import PiecewiseQuasiPolynomial

if TYPE_CHECKING:
    from llvmlite import ir

Ranges: TypeAlias = Mapping[str, tuple[int, int]]
Counters: TypeAlias = Mapping[str, PiecewiseQuasiPolynomial | Ranking]


class Compiled(NamedTuple):
    module: Module
    denominators: dict[str, int]
    """For each counter, what its values must be divided by."""


def build(counters: Counters, ranges: Ranges | None = None, backend: str = "c", triple: str | None = None) -> Compiled:
    if not isinstance(counters, Mapping) or not counters:
        raise InputError("expected a mapping from names to results or rankings, with at least one entry")
    for name, counter in counters.items():
        _check_name(name)
        if not isinstance(counter, PiecewiseQuasiPolynomial | Ranking):
            raise InputError(f"'{name}' must be a result or a ranking, not {type(counter).__name__}")
    declared = _read_ranges(ranges or {}, {param for counter in counters.values() for param in counter.params})
    module, denominators = Module(next(iter(counters)), backend_named(backend).BUDGET), {}
    module.notes += banner.opening(counters, backend, declared, triple)
    for done, (name, counter) in enumerate(counters.items()):
        with inherited(counter._limits):
            current().report("kernels", done, len(counters))
            if isinstance(counter, Ranking):
                _add_ranking(module, name, counter, declared)
            else:
                denominators[name] = _add_function(module, name, counter._function, declared)
    symbols = module.symbols()
    if clash := next((symbol for symbol in symbols if symbols.count(symbol) > 1), None):
        raise InputError(f"two of these counters need the name '{clash}'; rename one")
    return Compiled(module, denominators)


def _check_name(name: object) -> None:
    if not (isinstance(name, str) and name.isascii() and name.isidentifier() and name[0] != "_" != name[-1]):
        raise InputError(f"the name {name!r} must be letters, digits and inner underscores, starting with a letter")
    if reserved_for_functions(name):
        raise InputError(f"the name '{name}' is reserved in C, its library or Python; choose another")


def _read_ranges(ranges: Ranges, params: set[str]) -> dict[str, tuple[int, int]]:
    if not isinstance(ranges, Mapping):
        raise InputError("ranges must map parameters to pairs, as in {'n': (0, 1000)}")
    declared = {}
    for name, bounds in zip(map(str, ranges), ranges.values(), strict=True):
        if name not in params:
            raise InputError(f"a range is declared for '{name}', which is not a parameter")
        try:
            low, high = map(operator.index, bounds)
        except (TypeError, ValueError):
            raise InputError(f"the range of {name} must be a pair of integers (low, high), not {bounds!r}") from None
        if not INT64[0] <= low <= high <= INT64[1]:
            raise InputError(f"the range of {name} must have low <= high, both within int64")
        declared[name] = low, high
    return declared


def _box(function: Function, declared: Ranges) -> Box:
    """The declared ranges, narrowed by what is assumed about single parameters."""
    box = {name: declared.get(name, INT64) for name in function.params}
    for form, relation in (condition.tightened() for condition in function.assumed):
        if len(form.terms) == 1 and (name := next(iter(form.terms))) in box:
            bound, (low, high) = -form.constant * form.terms[name], box[name]
            low = max(low, bound) if relation == "=" or form.terms[name] > 0 else low
            high = min(high, bound) if relation == "=" or form.terms[name] < 0 else high
            if low > high:
                raise InputError(f"no value of {name} is within int64, its declared range and the assumption")
            box[name] = low, high
    return tuple(box.values())


def _bounds(params: tuple[str, ...], declared: Ranges) -> Conditions:
    forms = [(Affine.of(x) - declared[x][0], -Affine.of(x) + declared[x][1]) for x in params if x in declared]
    return tuple(Condition(form) for pair in forms for form in pair)


class _Lowered(NamedTuple):
    graphs: Graphs
    denominator: int
    chambers: list[Cell] | None


def _precondition(planner: Planner, function: Function, member: Formula) -> graph.Node | None:
    """A graph that is 1 where the assumption holds and `member` is 1, else 0."""
    formula = product([guarded(function.assumed, UNIT), member])
    if formula == UNIT:
        return None
    return planner.plan(formula, region_of(formula, function.params, (), not function.real)).compact


def _lowered(function: Function, declared: Ranges, member: Formula = UNIT) -> _Lowered:
    planner = Planner(function.params, integral=True)
    allowed = _precondition(planner, function, member)
    region = region_of(function.formula, function.params, function.assumed, integral=True)
    fast = general = planner.plan(function.formula, region)
    chambers, denominator = planner.chambers, function.denominator or general.denominator()
    if bounds := _bounds(function.params, declared):
        fast = planner.plan(function.formula, region.meet(*bounds))
    lowering = planner.lowering
    scalar, vector, compact = (lowering.numerator(node, denominator) for node in (*fast[:2], general.compact))
    allowed = allowed and lowering.numerator(allowed, 1)
    return _Lowered(
        Graphs(lowering.graph, scalar, vector, compact, allowed, _box(function, declared)), denominator, chambers
    )


def _add_function(module: Module, name: str, function: Function, declared: Ranges) -> int:
    if function.real:
        return _add_real(module, name, function, declared)
    graphs, denominator, chambers = _lowered(function, declared)
    counter = add_counter(module, name, function.params, graphs)
    module.notes += banner.formula(name, function, chambers) + banner.contract(name, function, counter, denominator)
    _add_range(module, name, function, counter)
    if denominator <= INT64[1]:
        module.constants.append((f"{macro_prefix(name)}_DENOMINATOR", denominator, "divide each value by this"))
    return denominator


def _add_range(module: Module, name: str, function: Function, counter: Counter) -> None:
    spelled = distinct([identifier(param) for param in function.params], ())
    for param, (low, high) in zip(spelled, counter.box or [(0, -1)] * len(spelled), strict=True):
        prefix = macro_prefix(name)
        module.constants += [(f"{prefix}_MIN_{param}", low, ""), (f"{prefix}_MAX_{param}", high, "")]


def _add_real(module: Module, name: str, function: Function, declared: Ranges) -> int:
    if _bounds(function.params, declared):
        raise InputError("ranges can be declared only for integer parameters; use assume= with real=True")
    planner = Planner(function.params, integral=False)
    allowed = _precondition(planner, function, UNIT)
    plan = planner.plan(function.formula, region_of(function.formula, function.params, function.assumed, False))
    add_real_counter(module, name, function.params, plan.scalar, plan.compact, allowed, function.denominator)
    module.notes += banner.formula(name, function, planner.chambers) + banner.real_contract(name, function)
    return 1


def _add_ranking(module: Module, name: str, ranking: Ranking, declared: Ranges) -> None:
    def add(suffix: str, function: Function, public: bool = False, member: Formula = UNIT) -> Counter:
        graphs = _lowered(function, declared, member).graphs
        counter = add_counter(module, f"{name}_{suffix}", function.params, graphs, public)
        if public:
            module.notes += banner.contract(f"{name}_{suffix}", function, counter, 1)
            _add_range(module, f"{name}_{suffix}", function, counter)
        return counter

    module.notes += banner.ranking(name, ranking)
    size = add("size", ranking.size._function, public=True)
    add("rank", ranking._rank, public=True, member=ranking._member.formula)
    levels = [
        Level(*(add(f"{role}{j}", function).checked for role, function in zip(Level._fields, level, strict=True)))
        for j, level in enumerate(ranking._levels)
    ]
    add_unrank(module, name, ranking.params, size.checked, levels)


def emit(counters: Counters, backend: str = "c", *, ranges: Ranges | None = None, triple: str | None = None) -> str:
    """One header, Python module or LLVM module with a kernel for each named result or ranking."""
    printer = backend_named(backend)
    if triple is not None and backend != "llvm":
        raise InputError("a target triple applies only to the llvm backend")
    return printer.render(build(counters, ranges, backend, triple).module, triple)


def emit_object(
    counters: Counters, *, ranges: Ranges | None = None, triple: str | None = None, native: bool = False
) -> bytes:
    """An optimised object file, with the signatures of the C header. `native` tunes it for this processor alone."""
    from qpgen.backends.machine import object_code

    if native and triple is not None:
        raise InputError("native code is for this machine, so it cannot have a target triple too")
    return object_code(emit(counters, "llvm", ranges=ranges, triple=triple), triple, native)


def add_to_module(module: ir.Module, counters: Counters, *, ranges: Ranges | None = None) -> dict[str, ir.Function]:
    """Add kernels to an llvmlite module and return them by name. LLVM always inlines each fast function."""
    from qpgen.backends.llvm import add_to

    ours = build(counters, ranges, "llvm").module
    if clash := next((symbol for symbol in ours.symbols() if symbol in module.globals), None):
        raise InputError(f"the module already has something called '{clash}'; choose another name")
    return add_to(module, ours)


def dump(function: Function) -> str:
    """The graph of one call before lowering, and then after it with the range of each node."""
    planner = Planner(function.params, not function.real)
    root = planner.plan(
        function.formula, region_of(function.formula, function.params, function.assumed, not function.real)
    )
    lines = ["# rational graph", *graph.dump(root.scalar, function.params)]
    if not function.real:
        denominator = function.denominator or root.denominator()
        lowered = planner.lowering.numerator(root.scalar, denominator)
        intervals = analyse(graph.ordered([lowered]), (INT64,) * len(function.params))
        lines += ["", f"# integer graph, times {denominator}", *graph.dump(lowered, function.params, intervals)]
    return "\n".join(lines) + "\n"
