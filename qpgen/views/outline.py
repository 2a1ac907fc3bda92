"""A formula as it stands, for people: sums of guarded terms, with a name for each shared part.

The terms of a polytope's vertices are full of arbitrary large numbers, which cancel in every chamber. But the guards of
the vertices depend on each other: one may hold exactly where another fails. So a few of the guards serve for all, and
what is gathered under each is free of those numbers. For example, min(n, m) has the terms n if n <= m, and m if n > m.
The second guard is 1 less the first, which leaves the terms m, and n - m if n <= m.

Such a term is the jump across some walls. It is often far shorter as a polynomial in the distances from them.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from typing import TypeAlias

from flint import fmpq, fmpq_mat

from qpgen.frontend.chambers.expansion import active_sets
from qpgen.frontend.chambers.joining import tidy
from qpgen.lazy import lazy
from qpgen.polyhedra.regions import Region
from qpgen.quasipoly.affine import Affine, Floor
from qpgen.quasipoly.cancelling import canonical, factored
from qpgen.quasipoly.conditions import Conditions, conjunction, strongest
from qpgen.quasipoly.derived import multiplied_out
from qpgen.quasipoly.descent import Descent, descend, each
from qpgen.quasipoly.effort import attempt, spend
from qpgen.quasipoly.formula import ConeSum, Expander, Formula, Guarded, Leaf, Product, Sum, VertexSum, walk
from qpgen.quasipoly.polynomial import Polynomial
from qpgen.quasipoly.printing import Factored, Readable
from qpgen.records.function import Function
from qpgen.views.cases import Case, Listing, Named, part_atom
from qpgen.views.forms import over_one_denominator

# By judgement:
_FEW_TERMS = 30  # a term no longer than this keeps its floors and its names
_CONE_NUMBER = 4  # one of a cone's numbers takes about as much room as this many gathered terms
_HIGHEST_POWER = 16  # a factor with a higher exponent gets a name, so that its number is not raised to that power

_Task: TypeAlias = tuple[Formula, Conditions]
"""A part, and the conditions that are tested on the way to it."""


def outline(function: Function, shortening: bool) -> Listing:
    """Without `shortening`, the time is in proportion to the text. With it, each step may run out of effort."""
    return _Outliner(function, shortening).listing()


class _Outliner:
    def __init__(self, function: Function, shortening: bool) -> None:
        self._function, self._shortening = function, shortening
        self._parts: dict[Named, str] = {}
        nodes = list(walk(function.formula))
        spend(3 * len(nodes))
        self._uses = Counter(id(part) for node in nodes if isinstance(node, Sum | Product) for part in node.parts)
        self._uses.update(id(node.body) for node in nodes if isinstance(node, Guarded))
        self._sums_left = sum(isinstance(node, VertexSum) for node in nodes)

    def listing(self) -> Listing:
        root: _Task = self._function.formula, ()
        terms = descend(self._terms, root, lambda task: (id(task[0]), task[1] if self._shortening else ()))
        cases = terms if len(terms) < 2 else [Case((), self._named(terms))]
        return Listing(self._function, cases, list(self._parts), names_floors=True)

    def _terms(self, task: _Task) -> Descent[_Task, list[Case]]:
        """Guarded terms that add up to the part."""
        node, context = task
        terms: list[Case]
        spend(20 + len(context))
        match node:
            case Guarded(conditions, body):
                if (guard := self._guard(conditions, context)) is None:
                    return []
                terms = yield body, (context + guard if self._shortening else ())
                if guard and terms:
                    inner, value = terms[0] if len(terms) == 1 else Case((), self._named(terms))
                    terms = [Case(strongest(guard + inner), value)]
            case Sum(parts) | Product(parts):
                below: list[list[Case]] = yield from each(tuple((part, context) for part in parts))
                if isinstance(node, Sum):
                    terms = [term for more in below for term in more]
                else:
                    terms = [Case((), self._product(below))] if all(below) else []
            case VertexSum(vertices):
                if self._shortening and (jumps := self._vertex_terms(node, context)) is not None:
                    terms = jumps
                else:
                    terms = [Case(conditions, self._as_it_is(leaf)) for conditions, leaf in vertices if leaf.terms]
            case ConeSum():
                terms = yield VertexSum((((), node),)), context
            case _:
                shorter = attempt(partial(self._written, node, context), share=0.3) if self._shortening else None
                terms = [Case((), shorter or Factored.of(node))] if node else []
        is_short = isinstance(node, Polynomial) and len(node.terms) <= 2
        return [Case((), self._named(terms))] if terms and self._uses[id(node)] > 1 and not is_short else terms

    def _named(self, terms: Sequence[Case]) -> Factored:
        name = self._parts.setdefault(Named(tuple(terms), len(terms) > 1), part_atom(len(self._parts)))
        return Factored.of(Polynomial.of(Affine.of(name)))

    def _form(self, form: Affine) -> str:
        part = Named((Case((), Factored.of(Polynomial.of(form))),), stem="u")
        return self._parts.setdefault(part, part_atom(len(self._parts)))

    def _product(self, factors: list[list[Case]]) -> Factored:
        number, powers = fmpq(1), Counter[Polynomial]()
        for terms in factors:
            (conditions, value), *others = terms
            if others or conditions or any(exponent > _HIGHEST_POWER for _, exponent in value.powers):
                value = self._named(terms)
            number *= value.number
            for polynomial, exponent in value.powers:
                powers[polynomial] += exponent
        return Factored(number, tuple(powers.items()))

    def _as_it_is(self, leaf: Leaf) -> Factored:
        if isinstance(leaf, Polynomial):
            return Factored.of(leaf)
        parts = []
        for polynomial, form in leaf.terms:
            spend(20 + 3 * len(polynomial))
            name = self._form(form) if polynomial.degree() > 0 else ""
            parts.append(Polynomial({((name, j),) * bool(j): c for j, c in enumerate(polynomial.coeffs()) if c}))
        return Factored.of(Polynomial.sum(parts))

    @lazy
    def _region(self) -> Region:
        return self._function.region()

    def _guard(self, conditions: Conditions, context: Conditions) -> Conditions | None:
        """Those of the conditions that say something new. None if they cannot hold."""

        def needed() -> list[Conditions]:
            region = self._region.meet(*context)
            return [tidy(conditions, region)] if region.meet(*conditions) else []

        found = attempt(needed, share=0.2) if self._shortening else None
        return conjunction(conditions) if found is None else found[0] if found else None

    def _vertex_terms(self, node: VertexSum, context: Conditions) -> list[Case] | None:
        self._sums_left = max(self._sums_left - 1, 0)
        jumps = attempt(lambda: list(_jumps(node, self._region.meet(*context))), share=0.8 / (1 + self._sums_left / 2))
        if jumps is None:
            return None
        sizes = (
            sum(len(p) + len(form.terms) for p, form in leaf.terms) * _CONE_NUMBER
            if isinstance(leaf, ConeSum)
            else len(leaf.terms) + len(conditions)
            for conditions, leaf in node.vertices
        )
        if sum(len(conditions) + len(polynomial.terms) for conditions, polynomial in jumps) > sum(sizes):
            return None
        terms = []
        for left, (conditions, polynomial) in zip(range(len(jumps), 0, -1), jumps, strict=True):
            value = attempt(partial(self._written, polynomial, conditions), share=2 / (left + 2 + self._sums_left))
            terms.append(Case(conditions, value or Factored.of(polynomial)))
        return terms

    def _written(self, polynomial: Polynomial, walls: Conditions) -> Factored:
        polynomial = multiplied_out(polynomial).in_floors().gathered()
        if len(polynomial.terms) > _FEW_TERMS:
            if any(isinstance(atom, Floor) for atom in polynomial.atoms()):
                fracts = canonical(polynomial, (), not self._function.real).gathered()
                polynomial = min(polynomial, fracts, key=lambda way: len(way.terms))
            polynomial = self._in_distances(polynomial, walls)
        if len(polynomial.terms) < 2:
            return Factored.of(polynomial)
        number, powers = factored(polynomial)
        ways = Factored.of(polynomial), over_one_denominator(polynomial), Factored(number, tuple(powers))
        return min(ways, key=lambda way: len(_Measure().product(way)))

    def _in_distances(self, polynomial: Polynomial, walls: Conditions) -> Polynomial:
        """With a new variable for each wall in place of a name, if that halves the terms."""
        images, forms = dict[str, Affine](), dict[str, Affine]()
        for wall in (Affine(form.terms) for form, _ in walls if all(type(atom) is str for atom in form.terms)):
            form = wall.replace(images.get)
            if len(wall.terms) > 1 and (names := [x for x in form.terms if x not in forms]):
                name = min(names, key=lambda x: abs(form.terms[x]))
                forms[distance := f"#distance{len(forms)}"] = wall
                image = (Affine.of(distance) - form.without([name])) / form.terms[name]
                images = {x: y.replace({name: image}.get) for x, y in images.items()} | {name: image}
        if 2 * len((other := polynomial.replace(images.get)).terms) > len(polynomial.terms):
            return polynomial
        return other.replace(lambda x: Affine.of(self._form(forms[x])) if x in forms else None)


class _Measure(Readable):
    """Gives a text of the length that it has once its floors are named."""

    def atom(self, atom: str) -> str:
        return atom if atom.isidentifier() else "q1"


def _jumps(node: VertexSum, region: Region) -> Iterator[tuple[Conditions, Polynomial]]:
    """Row reduction writes each guard, as a function on the chambers, by way of the simplest ones."""
    if not (chambers := [set(active) for active, _ in active_sets(node, region)]):
        return
    guards = {i: tidy(node.vertices[i][0], region) for i in sorted(set().union(*chambers))}
    order = sorted(guards, key=lambda i: len(guards[i]))
    spend(len(chambers) * len(order) * (10 + min(len(chambers), len(order))) // 10)
    echelon, rank = fmpq_mat([[1, *(int(i in active) for i in order)] for active in chambers]).rref()
    expander = Expander([leaf for _, leaf in node.vertices])
    for always, *row in echelon.tolist()[:rank]:
        weights = {i: weight for i, weight in zip(order, row, strict=True) if weight}
        if polynomial := expander.sum(weights):
            yield () if always else guards[next(iter(weights))], polynomial
