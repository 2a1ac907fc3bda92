"""The driver: derive chambers, plan graphs, lower them, write statements, and have a backend print them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial

from qpgen.backends.registry import backend_named
from qpgen.backends.reserved import check_name
from qpgen.codegen import banner
from qpgen.codegen.code import Module
from qpgen.codegen.entries import keep_functions, read_functions, write_integer, write_ranking, write_real
from qpgen.control import current, inherited
from qpgen.errors import InputError
from qpgen.frontend.chambers import chambers
from qpgen.ir import pipeline
from qpgen.ir.pipeline import Ranges, lower
from qpgen.records.function import Function
from qpgen.records.numbering import Numbering


def build(
    records: Mapping[str, Function | Numbering],
    ranges: Ranges | None,
    backend: str,
    triple: str | None = None,
    functions: Sequence[str] | None = None,
) -> Module:
    for name in records:
        check_name(name)
    functions = read_functions(functions)
    declared = pipeline.read_ranges(ranges or {}, {param for record in records.values() for param in record.params})
    plan = partial(pipeline.plan, declared=declared, chambers=chambers)
    module = Module(next(iter(records)), backend_named(backend).BUDGET)
    module.notes += banner.opening(
        {name: x.origin for name, x in records.items()}, backend, declared, triple, functions
    )
    for done, (name, record) in enumerate(records.items()):
        with inherited(record.limits):
            current().report("kernels", done, len(records))
            if isinstance(record, Numbering):
                write_ranking(module, name, record, plan)
            elif record.real:
                write_real(module, name, plan(record))
            else:
                write_integer(module, name, planned := plan(record), lower(planned))
    module.check_symbols()
    keep_functions(module, functions)
    return module


def emit(
    records: Mapping[str, Function | Numbering],
    backend: str,
    ranges: Ranges | None,
    triple: str | None,
    functions: Sequence[str] | None = None,
) -> str:
    if triple is not None and backend != "llvm":
        raise InputError("a target triple applies only to the llvm backend")
    return backend_named(backend).render(build(records, ranges, backend, triple, functions), triple)
