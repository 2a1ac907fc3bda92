"""Writes the place of a statement as a set in isl notation, and reads that."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from qpgen.polyhedra.domain import And, Domain, Exists, Logic, Not, Or, conditions_of, counting_down, distinct, variable
from qpgen.quasipoly.affine import nested_atoms
from qpgen.quasipoly.conditions import Condition
from qpgen.quasipoly.printing import Text, sides
from qpgen.readers.c.loops import Loop
from qpgen.readers.c.values import names_in, pruned
from qpgen.readers.c.variables import Variables
from qpgen.readers.notation import parse_domain
from qpgen.readers.tokens import KEYWORDS

_RESERVED = KEYWORDS | {"floor", "ceil", "floord", "ceild", "min", "max", "abs", "rat", "infty", "infinity", "nan"}


def domain_of(loops: Sequence[Loop], logic: Logic, order: Sequence[str], params: Sequence[str] = ()) -> Domain:
    """The counters of the loops at which `logic` holds. Unless given, the parameters are sorted as in `order`."""
    atoms = names_in(condition.form for condition in conditions_of(logic))
    used = sorted(filter(Variables.is_parameter, atoms), key=lambda name: ([*order, name].index(name), name))
    params = [next((name for name in used if _spelled(name) == given), given) for given in params] or used
    counters = [variable(i) for i in range(len(loops))]
    bound = [f"{counter}'" for counter in counters]
    names = distinct([_spelled(name) for name in (*params, *(loop.counter for loop in loops))], ())
    spelling = dict(zip([*params, *counters], names, strict=True))
    spelling |= {primed: f"{spelling[counter]}'" for primed, counter in zip(bound, counters, strict=True)}
    text = _Writer([*reversed(bound), *reversed(counters), *params], spelling).logic(pruned(logic))
    declared = f"[{', '.join(names[: len(params)])}] -> " * bool(params)
    domain = parse_domain(f"{declared}{{ [{', '.join(names[len(params) :])}] : {text} }}")
    return counting_down(domain, tuple(i for i, loop in enumerate(loops) if loop.direction < 0))


def _spelled(name: str) -> str:
    name = re.sub(r"\W", "_", name, flags=re.ASCII)
    return f"{name}_" if name.lower() in _RESERVED else name


class _Writer:
    """Writes each comparison with the first atom of `order` that it has on the left, as in `i >= 0 and i < n`."""

    def __init__(self, order: list[str], spelling: Mapping[str, str]) -> None:
        self._order, self._spelling, self._text = order, spelling, Text(order, spelling)

    def logic(self, logic: Logic) -> str:
        match logic:
            case And(parts):
                return " and ".join(map(self.logic, parts)) or "true"
            case Or(parts):
                return f"({' or '.join(map(self.logic, parts))})" if parts else "false"
            case Not(part):
                return f"not ({self.logic(part)})"
            case Exists(atoms, part):
                return f"exists ({', '.join(self._spelling[atom] for atom in atoms)} : {self.logic(part)})"
        return self._condition(logic)

    def _condition(self, condition: Condition) -> str:
        left, relation, right = sides(condition)
        first = min(names_in([condition.form]), key=self._order.index, default="")
        if relation == "=" or first in nested_atoms(left.terms):
            return self._text.condition(condition)
        return f"{self._text.form(right)} {relation.replace('>', '<')} {self._text.form(left)}"
