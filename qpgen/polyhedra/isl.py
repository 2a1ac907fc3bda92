"""What qpgen asks of isl: disjoint pieces without quantifiers, and the extremes of a coordinate.

Questions and answers are text, under neutral names. Each thread has its own context, since isl's are not
thread-safe. isl cannot be interrupted, so a question that outlasts a small budget moves to a child process, which
a timeout or Ctrl-C can kill.
"""

from __future__ import annotations

import os
import subprocess
import sys
import threading
import time
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import islpy

from qpgen.control import current
from qpgen.errors import QpgenError
from qpgen.polyhedra.domain import And, Exists, Logic, Not, Or, as_conjunction, variable
from qpgen.polyhedra.notation import parse_domain, parse_piecewise
from qpgen.quasipoly.affine import Affine, Floor, Substitution
from qpgen.quasipoly.conditions import Condition, Conditions, substituted
from qpgen.quasipoly.numbers import decimal
from qpgen.quasipoly.polynomial import Polynomial

Isl: TypeAlias = Any

_FIRST_OPERATIONS, _MOST_OPERATIONS = 10_000, 10_000_000
_SECONDS_IN_PROCESS = 0.2
_local = threading.local()


def context() -> Isl:
    if not hasattr(_local, "context"):
        _local.context = islpy.Context()
    return _local.context


def form_text(form: Affine, names: Mapping[str, str]) -> str:
    """The numerator of a form. A floor that has no name of its own is spelled out."""
    text = decimal(form.constant)
    for atom, a in form.terms.items():
        if atom not in names and isinstance(atom, Floor):
            name = f"floor(({form_text(atom.argument, names)})/{decimal(atom.argument.denominator)})"
        else:
            name = names[atom]
        text += f" {'+' if a > 0 else '-'} {decimal(abs(a))}*{name}"
    return text


def _logic_text(logic: Logic, names: dict[str, str]) -> str:
    match logic:
        case And(parts):
            return " and ".join([_logic_text(part, names) for part in parts]) or "true"
        case Or(parts):
            return "(" + (" or ".join([_logic_text(part, names) for part in parts]) or "false") + ")"
        case Not(part):
            return f"(not ({_logic_text(part, names)}))"
        case Exists(bound, part):
            names = names | {atom: f"e{len(names) + i}" for i, atom in enumerate(bound)}
            return f"(exists {', '.join(names[atom] for atom in bound)} : {_logic_text(part, names)})"
    return f"{form_text(logic.form, names)} {logic.relation} 0"


def _set_text(logic: Logic, params: Sequence[str], variables: Sequence[str]) -> str:
    outer = {atom: f"p{i}" for i, atom in enumerate(params)}
    inner = {atom: f"x{i}" for i, atom in enumerate(variables)}
    return f"[{', '.join(outer.values())}] -> {{ [{', '.join(inner.values())}] : {_logic_text(logic, outer | inner)} }}"


def _naming(params: Sequence[str], variables: Sequence[str]) -> Substitution:
    names = {f"p{i}": atom for i, atom in enumerate(params)} | {variable(i): x for i, x in enumerate(variables)}
    return Substitution({neutral: Affine.of(atom) for neutral, atom in names.items()}, False)


def _answer(question: str, text: str) -> str:
    points = islpy.Set.read_from_str(context(), text)
    if question == "empty":
        return str(points.is_empty())
    if question == "pieces":
        return "\n".join(map(str, points.compute_divs().make_disjoint().get_basic_sets()))
    extreme = points.dim_min(0) if question == "min" else points.dim_max(0)
    return str(islpy.PwQPolynomial.from_pw_aff(extreme))


def _ask(question: str, text: str) -> str:
    """isl's operations differ widely in cost, so the budget grows only while they prove to be quick."""
    operations = _FIRST_OPERATIONS
    while True:
        start = time.monotonic()
        if (answer := _within(operations, question, text)) is not None:
            return answer
        current().checkpoint()
        growth = min(_SECONDS_IN_PROCESS / max(time.monotonic() - start, 1e-6), 16)
        if growth < 2 or operations > _MOST_OPERATIONS:
            return _ask_child(question, text)
        operations = int(operations * growth)


def _within(operations: int, question: str, text: str) -> str | None:
    isl = context()
    isl.reset_operations()
    isl.set_max_operations(operations)
    try:
        answer = _answer(question, text)
        islpy.BasicSet.read_from_str(isl, "{ [0] }")  # fails if isl ran out of operations without saying so
    except islpy.Error:
        return None
    finally:
        isl.set_max_operations(0)
    return answer


def _ask_child(question: str, text: str) -> str:
    command = [sys.executable, "-P", "-c", f"from {__name__} import _serve; _serve()", question]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    pipe, job = subprocess.PIPE, current()
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, text=True, env=environment) as child:
        try:
            unsent: str | None = text
            while True:
                job.report("eliminating quantifiers", 0)
                try:
                    answer, complaint = child.communicate(unsent, timeout=0.05)
                    break
                except subprocess.TimeoutExpired:
                    unsent = None
        finally:
            child.kill()
    if child.returncode:
        raise QpgenError(f"isl failed on this set: {complaint.strip().rpartition(chr(10))[2] or 'its process died'}")
    return answer


def disjoint_pieces(logic: Logic, params: Sequence[str], variables: Sequence[str]) -> list[Conditions]:
    """Disjoint conjunctions, floors allowed, with the same integer points as `logic`."""
    if (conditions := as_conjunction(logic)) is not None:
        return [conditions]
    naming = _naming(params, variables)
    pieces = []
    for line in _ask("pieces", _set_text(logic, params, variables)).splitlines():
        for block in parse_domain(line)._blocks:
            conditions = as_conjunction(block.logic)
            assert conditions is not None, "isl has made every quantified variable a floor"
            pieces.append(substituted(conditions, naming))
    return [piece for piece in pieces if piece is not None]


def has_integer_point(conditions: Sequence[Condition], names: Sequence[str]) -> bool:
    return _ask("empty", _set_text(And(tuple(conditions)), (), names)).strip() == "False"


def extreme(
    which: str, logic: Logic, params: Sequence[str], variables: Sequence[str]
) -> list[tuple[Conditions, Polynomial]]:
    """The `min` or `max` of the first variable, on disjoint pieces. It is 0 outside them."""
    naming = _naming(params, ())
    (function,) = parse_piecewise(_ask(which, _set_text(logic, params, variables)))
    return [
        (renamed, value.substitute(naming))
        for where, value in function.pieces
        for conditions in disjoint_pieces(where, function.params, ())
        if (renamed := substituted(conditions, naming)) is not None
    ]


def integer_points(logic: Logic, variables: Sequence[str]) -> list[tuple[int, ...]]:
    """All points of a small set without parameters, by isl's own scan."""
    found: list[tuple[int, ...]] = []

    def keep(point: Isl) -> None:
        current().checkpoint()
        found.append(tuple(point.get_coordinate_val(islpy.dim_type.set, i).to_python() for i in range(len(variables))))

    islpy.Set.read_from_str(context(), _set_text(logic, (), variables)).foreach_point(keep)
    return found


def _serve() -> None:
    """The child process."""
    print(_answer(sys.argv[1], sys.stdin.read()))
