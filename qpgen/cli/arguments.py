"""The command line's options and help."""

from __future__ import annotations

import argparse
import re
from dataclasses import fields
from typing import Any

from qpgen.backends.registry import BACKENDS, COMPILING
from qpgen.control import Limits
from qpgen.readers.files import FORMATS
from qpgen.version import VERSION

EXTREMES = ("maximum", "minimum")
SUMS = ("count", "integrate", "intermediate-sum", "approximate", "leading-terms", "summate", *EXTREMES)

_TRIANGLE = "'[n] -> { [i, j] : 0 <= j <= i < n }'"
_POLYGON = "'[t] -> { [x, y] : t <= x <= y <= 2t }'"
_LIVE = "'[n] -> { [t] -> [i, j] : 0 <= i <= t < j < n }'"
_COMMANDS = {
    "count": ("sum a weight over the integer points of a set", f"{_TRIANGLE} --at n=10", "cube.ine --dilate"),
    "integrate": ("integrate a weight over a polytope", f"{_POLYGON} --weight 'x*y'"),
    "intermediate-sum": ("add up the integrals over slices through lattice points", f"{_POLYGON} --subspace 0,1"),
    "approximate": ("a patched quasi-polynomial", f"{_POLYGON} -k 1 --method barvinok --real"),
    "leading-terms": ("the k + 1 highest degrees of the count", "'0,0; 3,1; 1,2' --from hull --dilate -k 1"),
    "summate": ("sum a piecewise quasi-polynomial over its domain", "'[n] -> { [i] -> floor(i/2) : 0 <= i < n }'"),
    "maximum": ("the largest value of a map's count, or of a quasi-polynomial", _LIVE, f"{_LIVE} --at n=10 --point"),
    "minimum": ("the least value of a map's count, or of a quasi-polynomial", f"{_LIVE} --where '2 <= t <= n - 3'"),
    "show": ("print or evaluate a saved result, or an isl quasi-polynomial", "result.json --at n=10"),
    "emit": (
        "write a kernel",
        f"{_TRIANGLE} --backend c --name tri -o tri.h",
        f"{_TRIANGLE} --ranking --name tri",
        "result.json --backend llvm --object -o tri.o",
    ),
    "check": ("compare the formula and a kernel with enumeration", f"{_TRIANGLE} --backend c"),
    "plot": (
        "draw a function, its chambers or a polygon",
        f"{_POLYGON} --real --three 1 -o three.png",
        f"{_POLYGON} --polygon --at t=7/2 --subspace 0,1 -o slices.png",
    ),
    "statements": (
        "count each statement of C, C++, CUDA or Python",
        "gemm.c --at _PB_NI=100",
        "lu.c --function lu -o counts.h",
    ),
    "patching": ("the patching function of a family of subspaces", "--simplex 3 -k 2", "--family 1,0 0,1"),
    "c-interface": ("write the C file and headers that take barvinok's place beside isl", "third_party/qpgen"),
    "serve": ("answer counting requests on standard input and output", "--timeout 5 < requests.txt"),
}
_OPERANDS = {"patching": "[options]", "c-interface": "DIRECTORY", "serve": "[options]"}
_EPILOG = f"""examples:
  qpgen count {_TRIANGLE}
  qpgen emit {_TRIANGLE} --backend c --name tri -o tri.h
  qpgen count cube.ine --dilate --as json -o cube.json

exit codes: 0 done, 1 other failure, 2 bad usage, 3 bad input, 4 unbounded set,
  5 limit or timeout, 6 check found a mismatch, 130 interrupted
"""


def _positive(text: str) -> int:
    if not re.fullmatch("[0-9]{1,9}", text) or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a positive integer, not {text!r}")
    return int(text)


def _range(text: str) -> tuple[str, tuple[int, int]]:
    if not (match := re.fullmatch(r"\s*([\w']+)\s*=\s*(-?[0-9]{1,30})\s*:\s*(-?[0-9]{1,30})\s*", text)):
        raise argparse.ArgumentTypeError(f"expected NAME=LOW:HIGH, not {text!r}")
    return match[1], (int(match[2]), int(match[3]))


def _add_input(command: argparse.ArgumentParser, name: str) -> None:
    command.add_argument("source", metavar="SET", help="isl text, loops, a file, or - for standard input")
    add = command.add_argument_group("input").add_argument
    if name not in ("summate", "show"):
        add("--function", metavar="NAME", help="code: the function to count in, where there are several")
        add("--assume", metavar="CONSTRAINTS", help="what is known of the parameters: 'n >= 1 and m >= n'")
    if name not in ("summate", "show", "statements"):
        add("--statement", metavar="NAME", help="code: the statement to count, where there are several")
        add("--format", choices=FORMATS, help="the file's format, where it is not clear")
        add("--from", dest="matrix", choices=("hull", "inequalities", "partition"), help="SET is a matrix: '1,0; 0,2'")
        add("--variables", metavar="NAMES", help="with --from: names for x1, x2, ...")
        add("--dilate", action="store_true", help="dilate the polytope by t, for its Ehrhart function")
        add("--plus", action="append", metavar="SET", help="form the Minkowski sum t1*SET + t2*this + ...")
        add("--weight", help="a polynomial in the variables and parameters (default: 1)")
        add("--real", action="store_true", help="let the parameters be any real numbers")
    general = name in ("emit", "check", "plot")
    if general:
        add("--of", choices=SUMS, help="which sum to take (default: count)")
    if general or name == "intermediate-sum":
        add("--subspace", required=not general, metavar="VECTORS", help="vectors that span the slices: '1,0,0; 0,1,1'")
    if general or name in ("approximate", "leading-terms"):
        add("-k", "--level", type=int, required=not general, metavar="K", help="the level of the approximation")
    if general or name == "approximate":
        add("--method", choices=("cone-by-cone", "barvinok"), help="the patched sum (default: cone-by-cone)")
    if general or name in ("summate", *EXTREMES):
        add("--over", metavar="NAMES", help="what to sum or take an extreme over (default: the domain coordinates)")
    if general or name in EXTREMES:
        add("--where", metavar="SET", help="what an extreme ranges over (default: the function's domain)")
    if name in EXTREMES:
        add("--point", action="store_true", help="print a point where it is reached; --at fixes the parameters")
    add("--at", action="append", metavar="VALUES", help="values for some or all parameters: n=10,m=3")


def _add_own(command: argparse.ArgumentParser, name: str) -> None:
    add = command.add_argument
    if name == "emit":
        add("--backend", choices=BACKENDS, help="(default: numba for FILE.py, llvm for FILE.ll and FILE.o, else c)")
        add("--name", default="count", help="the name of the function (default: count)")
        add("--range", type=_range, action="append", metavar="NAME=LOW:HIGH", help="declare a parameter's range")
        add("--ranking", action="store_true", help="emit NAME_size, NAME_rank and NAME_unrank")
        add("--descending", metavar="NAMES", help="with --ranking: the variables that count down")
        add("--functions", metavar="KINDS", help="some of fast,checked,batch (default: all)")
        add("--triple", help="llvm: the target (default: this machine's)")
        add("--object", action="store_true", help="llvm: write an object file")
    elif name == "statements":
        add("--backend", choices=COMPILING, help="write kernels (default: for FILE.h, FILE.py and FILE.ll)")
        add("--name", help="the kernels are NAME_S0, NAME_S1, ... (default: count)")
    elif name == "check":
        add("--backend", choices=COMPILING, default="llvm", help="(default: llvm)")
        add("--points", type=_positive, default=100, help="how many points to try (default: 100)")
        add("--seed", type=int, default=0, help="for the random points (default: 0)")
    elif name == "plot":
        add("--window", metavar="LOW:HIGH", help="the range of each parameter")
        add("--three", type=int, metavar="K", help="overlay the count and both patched sums at level K")
        add("--polygon", action="store_true", help="draw the set itself; --subspace adds its slices")
    elif name == "patching":
        family = command.add_mutually_exclusive_group(required=True).add_argument
        family("--cone", type=_positive, metavar="D", help="the faces of a simplicial cone of dimension D")
        family("--simplex", type=_positive, metavar="D", help="Barvinok's family of a simplex of dimension D")
        family("--family", nargs="+", metavar="VECTORS", help="any subspaces, each as its spanning vectors")
        add("-k", "--level", type=int, metavar="K", help="the largest codimension (default: 1)")
    else:
        add("--as", dest="style", choices=("text", "isl", "latex", "sympy", "json", "ir"), help="(default: text)")
        add("--form", choices=("floor", "fract", "periodic"), help="how to write steps (default: what reads best)")
        add("--part", type=int, metavar="DEGREE", help="only the terms of this polynomial degree")
        instead = command.add_mutually_exclusive_group().add_argument
        instead("--structure", action="store_true", help="list each chamber's degrees, period, bases and vertices")
        instead("--constituents", action="store_true", help="one parameter: a polynomial for each of its residues")
        instead("--series", action="store_true", help="one parameter: the Ehrhart or Hilbert series")
        instead("--limit-ratio", metavar="SET", help="one parameter: the limit of this result over that of SET")
        instead("--equals", metavar="SET", help="say whether SET's result is the same function")
        if name == "count":
            instead("--generating-function", action="store_true", help="no parameters: the sum of x^p over the points")
            instead("--position", action="store_true", help="the rank of a point in lexicographic order")
            add("--descending", metavar="NAMES", help="with --position: the variables that count down")
    add("-o", "--output", required=name == "plot", metavar="FILE", help="write here, whole or not at all")


def _add_controls(command: argparse.ArgumentParser, name: str) -> None:
    add = command.add_argument_group("long work").add_argument
    if name == "serve":
        add("--timeout", dest="each_timeout", type=float, metavar="SECONDS", help="give up a request after this long")
    else:
        add("--timeout", type=float, metavar="SECONDS", help="give up after this long")
        add("-q", "--quiet", action="store_true", default=False, help="show no progress")
    add("-j", "--jobs", type=_positive, default=1, help="worker processes (default: 1)")
    for limit in fields(Limits):
        flag = f"--max-{limit.name.replace('_', '-')}"
        add(flag, type=int, default=limit.default, metavar="N", help="(default: %(default)s)")


def parser() -> argparse.ArgumentParser:
    layout: dict[str, Any] = {"formatter_class": argparse.RawDescriptionHelpFormatter, "allow_abbrev": False}
    description = "Count, sum and integrate over parametric polytopes, and compile the result."
    top = argparse.ArgumentParser("qpgen", description=description, epilog=_EPILOG, **layout)
    top.add_argument("--version", action="version", version=f"qpgen {VERSION}")
    top.set_defaults(output=None, timeout=None, quiet=True, jobs=1)  # for the commands that lack these options
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (summary, *examples) in _COMMANDS.items():
        epilog = "examples:\n" + "\n".join(f"  qpgen {name} {example}" for example in examples)
        usage = f"qpgen {name} {_OPERANDS.get(name, 'SET [options]')}"
        command = commands.add_parser(name, help=summary, description=summary, usage=usage, epilog=epilog, **layout)
        # Values such as -1,0;0,1 and -5:5 and -x*y are not options.
        command._negative_number_matcher = re.compile(r"-[^-hjkoq]")
        if name == "c-interface":
            command.add_argument(
                "directory", metavar="DIRECTORY", help="for qpgen_isl.c, qpgen_isl.h and barvinok/isl.h"
            )
            continue
        if name not in _OPERANDS:
            _add_input(command, name)
        if name != "serve":
            _add_own(command, name)
        _add_controls(command, name)
    return top
