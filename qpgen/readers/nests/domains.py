"""Writes the place of a statement as a set in isl notation, and reads that."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from qpgen.polyhedra.domain import And, Domain, Exists, Logic, Not, Or, counting_down, distinct, variable
from qpgen.quasipoly.affine import nested_atoms
from qpgen.quasipoly.conditions import Condition
from qpgen.quasipoly.printing import Text, sides
from qpgen.readers.nests.parameters import Parameters, is_parameter, spelled
from qpgen.readers.nests.values import both, names_in, names_of, pruned
from qpgen.readers.notation import parse_domain


class Loop(NamedTuple):
    counter: str
    direction: int
    """1 if it counts up, and -1 if it counts down."""


def domain_of(
    loops: Sequence[Loop], logic: Logic, parameters: Parameters, first: Sequence[str] = (), others: Sequence[str] = ()
) -> Domain:
    """The counters of the loops at which `logic` holds. Its parameters are `first`, then its own and `others`."""
    params = list(dict.fromkeys([*first, *parameters.in_order([*others, *filter(is_parameter, names_of(logic))])]))
    logic = pruned(both(*parameters.guards(logic), logic))
    counters = [variable(i) for i in range(len(loops))]
    bound = [f"{counter}'" for counter in counters]
    names = distinct([*params, *(spelled(loop.counter) for loop in loops)], ())
    spelling = dict(zip([*params, *counters], names, strict=True))
    spelling |= {primed: f"{spelling[counter]}'" for primed, counter in zip(bound, counters, strict=True)}
    text = _Writer([*reversed(bound), *reversed(counters), *params], spelling).logic(logic)
    declared = f"[{', '.join(params)}] -> " * bool(params)
    domain = parse_domain(f"{declared}{{ [{', '.join(names[len(params) :])}] : {text} }}")
    return counting_down(domain, tuple(i for i, loop in enumerate(loops) if loop.direction < 0))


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
