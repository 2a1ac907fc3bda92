"""The driver: derive chambers, plan graphs, lower them, write statements, and have a backend print them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial

from qpgen.backends.registry import backend_named
from qpgen.backends.reserved import check_name
from qpgen.backends.text import comment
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
from qpgen.views.python_module import python_module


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
    if backend == "python":
        return _plain_python(records, ranges, functions)
    return backend_named(backend).render(build(records, ranges, backend, triple, functions), triple)


def _plain_python(
    records: Mapping[str, Function | Numbering], ranges: Ranges | None, functions: Sequence[str] | None
) -> str:
    if ranges or functions is not None:
        raise InputError("plain Python is one function that is exact for every input; it takes no ranges or functions")
    for name in records:
        check_name(name)
    opening = banner.opening({name: x.origin for name, x in records.items()}, "python", {}, None, None)
    return python_module(records, map(comment, opening))
