"""The commands that print: a result in some form, or something that is computed from it."""

from __future__ import annotations

import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from typing import Any

from flint import fmpq

import qpgen
from qpgen.cli.inputs import Input, option, refuse, values
from qpgen.errors import InputError
from qpgen.quasipoly.numbers import exact
from qpgen.quasipoly.polynomial import Polynomial
from qpgen.quasipoly.printing import Latex
from qpgen.records.function import record_of
from qpgen.result import PiecewiseQuasiPolynomial
from qpgen.views.cases import as_latex, as_text
from qpgen.views.residues import by_residue

_QUESTIONS = ("series", "constituents", "limit_ratio", "equals")


def fixed(result: PiecewiseQuasiPolynomial, args: Namespace) -> PiecewiseQuasiPolynomial:
    return result.subs(at) if (at := values(args)) else result


def words(text: str | None) -> list[str] | None:
    return None if text is None else text.replace(",", " ").split()


def ranking(args: Namespace) -> qpgen.Ranking:
    return qpgen.ranking(Input(args).domain(), assume=args.assume, descending=words(args.descending))


def show(args: Namespace) -> str:
    style = args.style or ("json" if (args.output or "").lower().endswith(".json") else "text")
    if option(args, "generating_function"):
        refuse(args, ("weight", "real", "assume", "at", "part", "form"), "to --generating-function")
        _check_style(style, ("text", "latex", "sympy"), "--generating-function")
        return f"{getattr(qpgen.generating_function(Input(args).domain()), f'to_{style}')()}\n"
    if option(args, "position"):
        refuse(args, ("weight", "real"), "to --position")
        result = ranking(args).position
    else:
        refuse(args, ("descending",), "without --position")
        result = Input(args).result()
    if args.part is not None:
        result = result.part(args.part)
    if args.structure:
        refuse(args, ("style", "at"), "to --structure")
        if style == "json":
            raise InputError("--structure is text, but the output's name ends in .json")
        return "".join(f"{line}\n" for line in _structure(result, args.form))
    if any(option(args, name) is not None for name in _QUESTIONS):
        _warn_if_approximate(result)
        return _answer(fixed(result, args), args, style)
    if style in ("isl", "json", "ir"):
        refuse(args, ("form",), f"to {style} output")
    if style == "text" and (at := values(args)).keys() == set(result.params):
        _warn_if_approximate(result)
        return f"{result(**at)}\n"
    result = fixed(result, args)
    printers: dict[str, Callable[[], object]] = {
        "text": lambda: result.to_text(args.form),
        "latex": lambda: result.to_latex(args.form),
        "sympy": lambda: result.to_sympy(args.form or "floor"),
        "isl": result.to_isl,
        "json": result.to_json,
        "ir": result.to_ir,
    }
    return f"{str(printers[style]()).rstrip()}\n"


def _warn_if_approximate(result: PiecewiseQuasiPolynomial) -> None:
    if result.approximation:
        print(f"qpgen: this is an approximation: {result.approximation}", file=sys.stderr)


def _check_style(style: str, styles: tuple[str, ...], flag: str) -> None:
    if style not in styles:
        raise InputError(f"{flag} is written as {' or '.join(styles)}, not as {style}")


def _answer(result: PiecewiseQuasiPolynomial, args: Namespace, style: str) -> str:
    refuse(args, ("form",), "to a series, constituents, a limit or a comparison")
    if args.series:
        _check_style(style, ("text", "latex", "sympy"), "--series")
        return f"{getattr(result.series(), f'to_{style}')()}\n"
    if args.constituents:
        _check_style(style, ("text", "latex"), "--constituents")
        listing = by_residue(record_of(result), result.chambers)
        return f"{as_latex(listing) if style == 'latex' else as_text(listing, None)}\n"
    comparing = args.equals is not None
    _check_style(style, ("text",) if comparing else ("text", "latex"), "--equals" if comparing else "--limit-ratio")
    other = Input(Namespace(**vars(args) | {"source": args.equals if comparing else args.limit_ratio})).result()
    _warn_if_approximate(other)
    other = other.subs({name: value for name, value in values(args).items() if name in other.params})
    if comparing:
        return "equal\n" if result.equals(other) else "not equal\n"
    limit = fmpq(exact(qpgen.limit_ratio(result, other), "the limit"))
    return f"{Latex().polynomial(Polynomial.number(limit)) if style == 'latex' else limit}\n"


def _structure(result: PiecewiseQuasiPolynomial, form: Any) -> Iterator[str]:
    if result.approximation:
        yield f"# approximation: {result.approximation}"
    for position, chamber in enumerate(result.chambers, 1):
        q = chamber.quasi_polynomial
        yield f"chamber {position}: {' and '.join(chamber.constraints) or 'everywhere'}"
        yield f"  polynomial degree {q.polynomial_degree}, step degree {q.step_degree}, local degree {q.local_degree}"
        yield f"  period {q.period or 'none'}"
        for degree in reversed(range(q.polynomial_degree + 1)):
            yield f"  degree {degree}: {q.part(degree).to_text(form or 'fract')}"
        try:
            corners = zip(chamber.bases, chamber.vertices, strict=True)
        except InputError:  # only polytopes have vertices
            continue
        yield from (f"  basis {list(basis)}: vertex ({', '.join(map(str, vertex))})" for basis, vertex in corners)
