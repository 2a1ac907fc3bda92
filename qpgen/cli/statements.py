"""The `statements` command: the domain and the count of each statement in code, or one file of kernels for all."""

from __future__ import annotations

import sys
import textwrap
from argparse import Namespace
from pathlib import PurePath

import qpgen
from qpgen.cli.inputs import Input, refuse, values
from qpgen.errors import InputError, UnboundedError
from qpgen.polyhedra.domain import refusal_of
from qpgen.readers.code import assuming
from qpgen.readers.nests.statements import Statement
from qpgen.result import PiecewiseQuasiPolynomial

_BACKENDS = {".h": "c", ".py": "numba", ".ll": "llvm"}


def statements(args: Namespace) -> str:
    source, at = Input(args), values(args)
    found = _assuming(source.statements(), args.assume)
    params = tuple(dict.fromkeys(name for statement in found for name in statement.domain.params))
    if stray := [name for name in at if name not in params]:
        raise InputError(f"no statement has a parameter '{stray[0]}'; they have {', '.join(params) or 'none'}")
    if args.assume:  # it may name any of the parameters
        found = _assuming(source.statements(params), args.assume, params)
    counts: dict[str, PiecewiseQuasiPolynomial] = {}
    refusals = {statement.name: statement.refusal for statement in found if statement.refusal}
    for statement in (statement for statement in found if not statement.refusal):
        try:
            count = qpgen.count(statement.domain, assume=args.assume)
            counts[statement.name] = count.subs({name: at[name] for name in count.params if name in at})
        except UnboundedError:
            refusals[statement.name] = "for some parameters a loop never ends; --assume can exclude those"
        except InputError as error:
            refusals[statement.name] = str(error)
    if not counts:
        raise InputError(f"no statement can be counted; {found[0].name}: {refusals[found[0].name]}")
    if backend := args.backend or _BACKENDS.get(PurePath(args.output or "").suffix):
        for name, reason in refusals.items():
            print(f"qpgen: {name} is left out: {reason}", file=sys.stderr)
        return qpgen.emit({f"{args.name or 'count'}_{name}": count for name, count in counts.items()}, backend)
    refuse(args, ("name",), "to a listing; --backend, or -o FILE.h, gives kernels")
    return "".join(_entry(statement, counts.get(statement.name), refusals.get(statement.name)) for statement in found)


def _assuming(found: list[Statement], assume: str | None, params: tuple[str, ...] = ()) -> list[Statement]:
    domains = [assuming(statement.domain, [assume] if assume else [], params) for statement in found]
    return [x._replace(domain=domain, refusal=refusal_of(domain)) for x, domain in zip(found, domains, strict=True)]


def _entry(statement: Statement, count: PiecewiseQuasiPolynomial | None, refusal: str | None) -> str:
    details = f"cannot be counted: {refusal}" if count is None else f"{statement.domain}\n{count}"
    return f"{statement.name}, line {statement.line}: {statement.code}\n{textwrap.indent(details, '  ')}\n"
