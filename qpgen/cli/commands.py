"""The commands. Each returns its output; nothing is written until all of it exists."""

from __future__ import annotations

import io
import json
from argparse import Namespace
from collections.abc import Callable, Iterator
from pathlib import PurePath
from typing import Any

import qpgen
from qpgen.api.pictures import new_figure
from qpgen.api.verification import MOST_ENUMERATED, verify
from qpgen.cli.arguments import EXTREMES, SUMS
from qpgen.cli.inputs import Input, matrix, number, refuse, values
from qpgen.cli.serving import serve, write_interface
from qpgen.cli.showing import fixed, ranking, show, words
from qpgen.cli.statements import statements
from qpgen.control import current
from qpgen.errors import InputError, QpgenError
from qpgen.result import PiecewiseQuasiPolynomial


class Mismatch(QpgenError):
    """`qpgen check` found two different values."""


def _extreme(args: Namespace) -> str:
    if not args.point:
        return show(args)
    refuse(args, ("style", "form", "part", "structure", "constituents", "series"), "to --point")
    source, find = Input(args), qpgen.argmax if args.command == "maximum" else qpgen.argmin
    if (point := find(fixed(source.function(), args), source.over(), args.where)) is None:
        raise InputError(f"the {args.command} ranges over no point")
    return ",".join(f"{name}={value}" for name, value in point.items()) + "\n"


def _emit(args: Namespace) -> str | bytes:
    counter: PiecewiseQuasiPolynomial | qpgen.Ranking
    if args.ranking:
        refuse(args, ("weight", "real", "of", "subspace", "level", "method", "over", "where", "at"), "to --ranking")
        counter = ranking(args)
    else:
        refuse(args, ("descending",), "without --ranking")
        counter = fixed(Input(args).result(), args)
    options: dict[str, Any] = {
        "ranges": dict(args.range or ()),
        "triple": args.triple,
        "functions": words(args.functions),
    }
    if len(options["ranges"]) != len(args.range or ()):
        raise InputError("--range is given twice for one parameter")
    suffix = PurePath(args.output or "").suffix
    backend = args.backend or {".py": "numba", ".ll": "llvm", ".o": "llvm"}.get(suffix, "c")
    if not (args.object or suffix == ".o"):
        return qpgen.emit({args.name: counter}, backend, **options)
    if backend != "llvm" or not args.output:
        raise InputError("an object file needs --backend llvm and -o FILE")
    return qpgen.emit_object({args.name: counter}, **options)


def _check(args: Namespace) -> str:
    refuse(args, ("at",), "to check, which chooses its own points; restrict them with --assume")
    report = verify(Input(args).result(), args.backend, args.points, args.seed)
    if report.mismatches:
        raise Mismatch("\n  ".join([f"{len(report.mismatches)} mismatches:", *report.mismatches[:20]]))
    if not report.compared:
        raise InputError("no point was found that meets the assumption, so nothing was checked")
    enumeration = f"the formula matches enumeration at {report.enumerated} points"
    if not report.enumerated:
        enumeration = f"nothing was enumerated (that needs a rational count of at most {MOST_ENUMERATED} points)"
    return f"ok: {enumeration}; the {args.backend} kernel matches the formula at {report.compared} points\n"


def _plot(args: Namespace) -> bytes:
    figure = new_figure(managed=False)
    kind = PurePath(args.output).suffix[1:].lower()
    if kind not in ("png", "svg", "pdf"):
        raise InputError("the picture's name must end in .png, .svg or .pdf")
    _draw(args, figure.subplots())
    figure.savefig(image := io.BytesIO(), format=kind, dpi=130, bbox_inches="tight")
    return image.getvalue()


def _draw(args: Namespace, ax: Any) -> None:
    source = Input(args)
    if args.polygon:
        refuse(args, ("three", "window", "weight", "of", "level", "method", "assume", "over", "where"), "to --polygon")
        qpgen.plot_polygon(source.domain(), values(args), args.subspace and matrix(args.subspace), ax=ax)
        return
    ends = args.window.split(":") if args.window else []
    if len(ends) not in (0, 2):
        raise InputError(f"--window takes LOW:HIGH, not {args.window!r}")
    window = (number(ends[0], "window"), number(ends[1], "window")) if ends else None
    if args.three is None:
        qpgen.plot(fixed(source.result(), args), window, ax=ax)
        return
    refuse(args, ("of", "subspace", "level", "method"), "to --three")
    domain, common = source.domain(), {"weight": args.weight, "real": args.real, "assume": args.assume}
    patched = [qpgen.approximate(domain, args.three, method=m, **common) for m in ("cone-by-cone", "barvinok")]
    qpgen.plot([fixed(result, args) for result in (qpgen.count(domain, **common), *patched)], window, ax=ax)


def _patching(args: Namespace) -> str:
    d, k = args.cone or args.simplex, 1 if args.level is None else args.level
    if args.family:
        refuse(args, ("level",), "to --family")
        rho = qpgen.patching_function(map(matrix, args.family))
        return "".join(f"span {json.dumps(basis)}: {value}\n" for basis, value in rho.items())
    current().limits.check("dimension", d)
    if not 0 <= k <= d - bool(args.simplex):
        raise InputError(f"the level must be from 0 to {d - bool(args.simplex)}")
    if args.cone:
        return "".join(f"face of dimension {j}: {qpgen.cone_patching(d, k, j)}\n" for j in range(d - k, d + 1))
    return "".join(
        f"faces with {' + '.join(map(str, sizes))} vertices: {qpgen.simplex_patching(d, k, sizes)}\n"
        for sizes in _block_sizes(d + 1, d - k + 1)
    )


def _block_sizes(most: int, least: int) -> Iterator[tuple[int, ...]]:
    for size in range(least, most + 1):
        current().checkpoint()
        yield (size,)
        yield from ((size, *rest) for rest in _block_sizes(most - size, size))


COMMANDS: dict[str, Callable[[Namespace], str | bytes]] = dict.fromkeys((*SUMS, "show"), show)
COMMANDS |= {"emit": _emit, "check": _check, "plot": _plot, "patching": _patching, "statements": statements}
COMMANDS |= dict.fromkeys(EXTREMES, _extreme) | {"serve": serve, "c-interface": write_interface}
