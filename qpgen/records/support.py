"""The set on which a function is defined. An extreme ranges over it, and so tells a value of 0 from no value.

A sum is defined where either operand is, and a product where both are. But an operand has a say only if it depends on
what the extreme ranges over: `f + 1` has the domain of f. That is not known before the extreme is asked for, so
arithmetic records each operand's support with its names. Supports share parts as formulas do, and are walked likewise.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from dataclasses import replace

from qpgen.errors import InputError, LimitError
from qpgen.polyhedra.domain import And, Exists, Logic, Not, Or, blocks_of, conjoin, disjoin
from qpgen.quasipoly.affine import Affine, Substitution, nested_atoms
from qpgen.quasipoly.conditions import Condition
from qpgen.quasipoly.descent import Descent, descend, each
from qpgen.quasipoly.formula import Formula, Guarded, Product, Sum
from qpgen.records.function import Function, Operand, Support

_MOST_CONDITIONS = 100_000  # in a domain with its shared parts written out; isl would not end on one near that size
_MOST_PARTS_COPIED = 32  # a longer union or intersection stays whole, so that a long chain of sums takes linear time


def support_of(function: Function) -> Support:
    origin = function.origin
    if origin.domain is not None and origin.call == "count":
        return disjoin([Exists(b.variables, b.logic) if b.variables else b.logic for b in blocks_of(origin.domain)])
    return guards_of(function.formula) if origin.support is None else origin.support


def guards_of(formula: Formula) -> Logic:
    """The points that the formula's guards let through."""

    def step(node: Formula) -> Descent[Formula, Logic]:
        match node:
            case Guarded(conditions, body):
                return conjoin([*conditions, (yield body)])
            case Sum(parts) | Product(parts):
                return (disjoin if isinstance(node, Sum) else conjoin)((yield from each(parts)))
        return And(()) if node else Or(())

    return descend(step, formula)


def parts_of(support: Support) -> tuple[Support, ...]:
    if isinstance(support, And | Or):
        return support.parts
    return () if isinstance(support, Condition) or support.part is None else (support.part,)


def _with_parts(support: Support, parts: list[Support]) -> Support:
    if isinstance(support, And | Or):
        return type(support)(tuple(parts))  # type: ignore[arg-type]
    return replace(support, part=parts[0]) if parts else support  # type: ignore[type-var]


def _rebuilt(support: Support, image: Callable[[Support], Support]) -> Support:
    """Replace each node by its image, inner ones first."""

    def step(node: Support) -> Descent[Support, Support]:
        return image(_with_parts(node, (yield from each(parts_of(node)))))

    return descend(step, support)


def atoms_in_support(support: Support) -> list[str]:
    """With all that they are built from, and the quantified variables."""
    atoms: list[str] = []

    def step(node: Support) -> Descent[Support, None]:
        atoms.extend(node.form.terms if isinstance(node, Condition) else ())
        yield from each(parts_of(node))

    descend(step, support)
    return list(nested_atoms(atoms))


def substituted_support(support: Support, substitution: Substitution) -> Support:
    def image(node: Support) -> Support:
        if isinstance(node, Operand):
            forms = (substitution(Affine.of(name)) for name in node.names)
            names = nested_atoms(atom for form in forms for atom in form.terms)
            return replace(node, names=frozenset(name for name in names if type(name) is str))
        return node.map(substitution) if isinstance(node, Condition) else node

    return _rebuilt(support, image)


def _is_joint(support: Support) -> bool:
    """Whether it comes from arithmetic. Its parts are then all operands."""
    return isinstance(support, And | Or) and any(isinstance(part, Operand) for part in parts_of(support)[:1])


def joint_support(operator: str, operands: Iterable[Function]) -> Support:
    """The union for a sum, and the intersection for a product."""
    kind, parts = Or if operator == "+" else And, dict[int, Support]()
    for function in operands:
        support = support_of(function)
        is_short = isinstance(support, kind) and _is_joint(support) and len(support.parts) <= _MOST_PARTS_COPIED
        for part in parts_of(support) if is_short else [Operand(frozenset(function.params), support)]:
            parts[id(part)] = part
    return kind(tuple(parts.values()))  # type: ignore[arg-type]


def projected_support(function: Function, over: tuple[str, ...]) -> Support:
    """Where some values of these parameters are in the function's domain."""
    support = _relevant(function, over)
    taken = len(atoms_in_support(support))  # more than in any quantifier inside, so that the new names are fresh
    hidden = {name: Affine.of(f"#s{taken}.{i}") for i, name in enumerate(over)}
    inside = substituted_support(support, Substitution(hidden, False))
    return Exists(tuple(x for form in hidden.values() for x in form.terms), inside)  # type: ignore[arg-type]


def _relevant(function: Function, over: Collection[str]) -> Support:
    """The support without the operands that have no say."""
    names = {*over, *function.coordinates}

    def image(node: Support) -> Support:
        if _is_joint(node):
            kept = [x for x in parts_of(node) if isinstance(x, Operand) and not names.isdisjoint(x.names)]
            return _with_parts(node, [x if x.part is None else x.part for x in kept]) if kept else And(())
        return node

    return _rebuilt(support_of(function), image)


def domain_of(function: Function, over: Collection[str]) -> Logic:
    """What an extreme over these parameters ranges over."""

    def written_out(node: Support) -> Descent[Support, tuple[Logic, int]]:
        if isinstance(node, Operand):
            raise InputError("this result was saved without its domain; derive it again, or name the points in where=")
        found: list[tuple[Logic, int]] = yield from each(parts_of(node))
        parts = [part for part, _ in found]
        if (size := max(sum(size for _, size in found), 1)) > _MOST_CONDITIONS:
            raise LimitError(f"the domain has more than the limit of {_MOST_CONDITIONS:,} conditions; pass where=")
        if isinstance(node, And | Or):
            flat = (x for part in parts for x in (part.parts if isinstance(part, type(node)) else [part]))
            return (conjoin if isinstance(node, And) else disjoin)(list(dict.fromkeys(flat))), size
        return replace(node, part=parts[0]) if isinstance(node, Not | Exists) else node, size

    return descend(written_out, _relevant(function, over))[0]
