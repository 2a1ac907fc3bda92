"""A sum over one convex piece, and the rewrites that bring it to a full-dimensional polytope.

Each variable is discrete (summed) or continuous (integrated). A count has only the first kind, an integral only the
second, and an intermediate sum has both once its subspace is a coordinate subspace.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import product, repeat
from math import gcd, prod
from typing import NamedTuple

from qpgen.control import current
from qpgen.polyhedra.lattices import adapted_basis
from qpgen.polyhedra.regions import floor_bounds
from qpgen.quasipoly.affine import Affine, Floor, Step, Substitution, floor, nested_atoms
from qpgen.quasipoly.conditions import NEVER, Condition, Conditions
from qpgen.quasipoly.periods import shift_period
from qpgen.quasipoly.polynomial import NOTHING, Polynomial

_MOST_RESIDUE_CLASSES = 2000  # more subproblems against one more dimension for each floor; by judgement


class Problem(NamedTuple):
    discrete: tuple[str, ...]
    continuous: tuple[str, ...]
    conditions: Conditions
    weight: Polynomial
    integral: bool
    """Whether the parameters are integers."""

    @property
    def variables(self) -> tuple[str, ...]:
        return self.discrete + self.continuous

    def changed(self, images: dict[str, Affine]) -> Problem:
        """The problem after a change of variables that keeps the lattice and the measure."""
        conditions, weight = _changed(self.conditions, images), self.weight.replace(images.get)
        return Problem(self.discrete, self.continuous, conditions, weight, self.integral)

    def under(self, conditions: Iterable[Condition]) -> Problem:
        """The same sum under other conditions."""
        return Problem(self.discrete, self.continuous, tuple(conditions), self.weight, self.integral)

    def separated(self) -> tuple[Conditions, Conditions]:
        """The conditions on the parameters alone, and the others."""
        if not (variables := {*self.discrete, *self.continuous}):
            return self.conditions, ()
        guards: list[Condition] = []
        rows: list[Condition] = []
        for condition in self.conditions:
            (guards if variables.isdisjoint(condition.form.terms) else rows).append(condition)
        return tuple(guards), tuple(rows)

    def weight_varies(self) -> bool:
        return any(map(self.variables.__contains__, self.weight.atoms()))


def _changed(conditions: Conditions, images: dict[str, Affine]) -> Conditions:
    image, untouched = images.get, images.keys().isdisjoint
    return tuple([c if untouched(c[0].terms) else Condition.of(c[0].replace(image), c[1]) for c in conditions])


def mentions(atom: str, variables: Iterable[str]) -> bool:
    return not set(variables).isdisjoint(nested_atoms([atom]))


def floor_free_parts(problem: Problem) -> Iterator[Problem]:
    """Problems without floors of variables, whose sums add up to this one's. All its variables are discrete.

    Each floor costs a dimension, and weights make dimensions costly. So a weighted sum with several floors goes by
    residue classes, on which they are affine; or if there are too many, by groups of terms with the same floors.
    """
    if not any(map(isinstance, set(_atoms(problem)), repeat(Step))):
        yield problem
        return
    problem = with_normal_floors(problem)
    floors = _variable_floors(_atoms(problem), problem)
    if len(floors) < 2 or not any(mentions(atom, problem.variables) for atom in problem.weight.atoms()):
        yield _lifted(problem)
        return
    periods = [shift_period(floors, x) for x in problem.discrete]
    if problem.integral and prod(periods) <= min(6 ** len(floors), _MOST_RESIDUE_CLASSES):
        for residues in product(*map(range, periods)):
            current().checkpoint()
            images = {x: Affine({x: q}, r) for x, q, r in zip(problem.discrete, periods, residues, strict=True)}
            shift = Substitution(images, True)
            conditions = tuple(condition.map(shift) for condition in problem.conditions)
            yield _lifted(problem._replace(conditions=conditions, weight=problem.weight.substitute(shift)))
        return
    members, groups = set(floors), dict[frozenset[str], Polynomial]()
    needs = {m: frozenset(members.intersection(atom for atom, _ in m)) for m in problem.weight.terms}
    for monomial in sorted(needs, key=lambda m: (-len(needs[m]), m)):
        group = next((group for group in groups if needs[monomial] <= group), needs[monomial])
        groups[group] = groups.get(group, NOTHING) + Polynomial({monomial: problem.weight.terms[monomial]})
    yield from (_lifted(problem._replace(weight=weight)) for weight in groups.values())


def _variable_floors(atoms: Iterable[str], problem: Problem) -> list[Floor]:
    return [atom for atom in nested_atoms(atoms) if isinstance(atom, Floor) and mentions(atom, problem.variables)]


def with_normal_floors(problem: Problem) -> Problem:
    normal = Substitution({}, problem.integral)
    conditions = tuple(condition.map(normal) for condition in problem.conditions)
    return problem._replace(conditions=conditions, weight=problem.weight.substitute(normal))


def _lifted(problem: Problem) -> Problem:
    """Give each floor of variables a variable of its own, which the floor's two bounds determine."""
    if problem.integral:  # tightening removes some floors
        problem = problem._replace(conditions=tuple(condition.tightened() for condition in problem.conditions))
    images: dict[str, Affine] = {}
    names, bounds = list[str](), list[Condition]()
    for atom in _variable_floors(_atoms(problem), problem):
        names.append(f"#f{len(names)}")
        current().limits.check("dimension", len(problem.variables) + len(names))
        images[atom] = Affine.of(names[-1])
        bounds += floor_bounds(atom.argument.replace(images.get), images[atom])
    problem = problem.changed(images)
    return problem._replace(discrete=(*problem.discrete, *names), conditions=(*problem.conditions, *bounds))


def _atoms(problem: Problem) -> list[str]:
    return [atom for form, _ in problem.conditions for atom in form.terms] + problem.weight.atoms()


def without_equalities(problem: Problem) -> Problem:
    """Solve each equality for a variable, in the lattice of its solutions.

    An equality with continuous variables fixes one of those. One on discrete variables alone leaves a congruence on
    the parameters behind: 2x + 4y = n needs n even, and then x = n/2 - 2y.
    """
    while (choice := _next_equality(problem)) is not None:
        place, names = choice
        form = problem.conditions[place].form
        images: dict[str, Affine] = {}
        if len(names) == 1:
            (pivot,) = names
        elif (step := gcd(*(sizes := [abs(form.terms[x]) for x in names]))) in sizes:
            pivot = names[-1 - sizes[::-1].index(step)]
        else:
            # A unimodular change of these variables puts the whole equality on the first of them.
            complement, kernel = adapted_basis([tuple([form.terms[x] for x in names])], len(names))
            axes, pivot = [Affine.of(x) for x in names], names[0]
            columns = zip(*complement, *kernel, strict=True)
            images = {x: Affine.combine(column, axes) for x, column in zip(names, columns, strict=True)}
            form = form.replace(images.get)
        rest = form.terms.copy()
        a = rest.pop(pivot)
        value = Affine(rest, form.constant, -a) if a < 0 else -Affine(rest, form.constant, a)
        images = {x: image.replace({pivot: value}.get) for x, image in images.items()} if images else {pivot: value}
        discrete, continuous, conditions, weight, integral = problem
        conditions, weight = _changed(conditions[:place] + conditions[place + 1 :], images), weight.replace(images.get)
        if pivot in discrete and (value.denominator != 1 or not integral):
            shift = value.without(discrete)
            conditions += (Condition.of(shift - floor(shift, integral), "="),)
        discrete, continuous = tuple(filter(pivot.__ne__, discrete)), tuple(filter(pivot.__ne__, continuous))
        problem = Problem(discrete, continuous, conditions, weight, integral)
    return problem


def _next_equality(problem: Problem) -> tuple[int, list[str]] | None:
    """The place of an equality, with a unit coefficient if possible, and the variables that it may be solved for."""
    choice, (discrete, continuous, conditions, _, _) = None, problem
    for place, (form, relation) in enumerate(conditions if discrete or continuous else ()):
        if relation == "=":
            terms = form.terms
            has = terms.__contains__
            if names := (continuous and [*filter(has, continuous)]) or [*filter(has, discrete)]:
                for x in names:
                    if terms[x] in (1, -1):
                        return place, names
                choice = choice or (place, names)
    return choice


def closed(problem: Problem) -> Problem:
    """The same sum with no strict inequality on the variables.

    A bound that cuts across the slices takes away only a part of measure zero. On discrete variables alone,
    a·x + r > 0 is a·x + ceil(r) - 1 >= 0 for every real r.
    """

    def close(condition: Condition) -> Condition:
        form, relation = condition
        if relation != ">" or not any(x in form.terms for x in problem.variables):
            return condition
        if any(x in form.terms for x in problem.continuous):
            return Condition(form)
        rest = form.without(problem.discrete)
        return Condition.of(form - rest - floor(-rest, problem.integral) - 1)

    return problem.under(map(close, problem.conditions))


def tightened(problem: Problem) -> tuple[Problem, list[tuple[Affine, int]]]:
    """For integer parameters: keep the tightest of parallel bounds, and turn thin slabs into equalities.

    Also returns the other slabs, as (form, width) with 0 <= form <= width.
    """
    kept: list[Condition] = []
    tightest: dict[frozenset[tuple[str, int]], Condition] = {}
    continuous = problem.continuous
    for condition in problem.conditions:
        form, relation = condition
        terms = form.terms
        if continuous and any(x in terms for x in continuous):
            kept.append(condition)
            continue
        if relation == ">" or gcd(*terms.values()) > 1 or Floor in map(type, terms):
            form, relation = condition = condition.tightened()
            terms = form.terms
        if not terms:
            if form.constant < 0 or (form.constant and relation == "="):
                return problem.under([NEVER]), []
        elif relation == "=":
            kept.append(condition)
        elif (key := frozenset(terms.items())) not in tightest or form.constant < tightest[key].form.constant:
            tightest[key] = condition
    slabs = []
    paired: set[int] = set()
    for lower in tightest.values():
        if paired and id(lower) in paired:
            continue
        form = lower.form
        upper = tightest.get(frozenset([(x, -a) for x, a in form.terms.items()]))
        if upper is None:
            kept.append(lower)
            continue
        paired.add(id(upper))
        width, step = form.constant + upper.form.constant, gcd(*map(form.terms.get, problem.discrete, repeat(0)))
        if width < 0:
            return problem.under([NEVER]), []
        if width == 0:
            kept.append(Condition.of(form, "="))
        elif width < step:
            kept += _single_layer(form, width, step, problem.discrete)
        else:
            kept += lower, upper
            if step:
                slabs.append((form, width))
    return problem.under(kept), slabs


def _single_layer(form: Affine, width: int, step: int, variables: tuple[str, ...]) -> Conditions:
    """0 <= step·u + r <= width < step says that u = -floor(r / step) and that r mod step <= width."""
    rest = form.without(variables)
    quotient = floor(rest / step, True)
    layer = Condition.of((form - rest) / step + quotient, "=")
    return (layer,) if width == step - 1 else (layer, Condition.of(quotient * step - rest + width).tightened())
