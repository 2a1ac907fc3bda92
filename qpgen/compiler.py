"""The driver: derive chambers, plan graphs, lower them, write statements, and have a backend print them."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

from qpgen.backends.registry import backend_named
from qpgen.backends.reserved import check_names
from qpgen.backends.text import comment
from qpgen.codegen import banner
from qpgen.codegen.entries import keep_functions, write_integer, write_ranking, write_real
from qpgen.codegen.module import Module
from qpgen.codegen.request import Request
from qpgen.control import current, inherited
from qpgen.frontend.chambers import chambers
from qpgen.ir import pipeline
from qpgen.records.function import Function
from qpgen.records.numbering import Numbering
from qpgen.views.python_module import python_module


def build(records: Mapping[str, Function | Numbering], request: Request) -> Module:
    check_names(records)
    request = request.checked(records.values())
    plan = partial(pipeline.plan, declared=request.ranges or {}, chambers=chambers)
    module = Module(next(iter(records)), backend_named(request.backend).BUDGET)
    module.notes += banner.opening(records, request)
    for done, (name, record) in enumerate(records.items()):
        with inherited(record.limits):
            current().report("kernels", done, len(records))
            if isinstance(record, Numbering):
                write_ranking(module, name, record, plan)
            elif record.real:
                write_real(module, name, plan(record))
            else:
                write_integer(module, name, planned := plan(record), pipeline.lower(planned))
    module.check_symbols()
    keep_functions(module, request.functions)
    return module


def emit(records: Mapping[str, Function | Numbering], request: Request) -> str:
    if request.backend != "python":
        return backend_named(request.backend).render(build(records, request), request.triple)
    check_names(records)
    return python_module(records, map(comment, banner.opening(records, request.checked(records.values()))))
