"""A sum over one convex piece, and the rewrites that bring it to a full-dimensional polytope.

Each variable is discrete (summed) or continuous (integrated). A count has only the first kind, an integral only the
second, and an intermediate sum has both once its subspace is a coordinate subspace.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import product
from math import gcd, prod
from typing import NamedTuple

from qpgen.control import current
from qpgen.polyhedra.lattices import adapted_basis
from qpgen.polyhedra.regions import floor_bounds
from qpgen.quasipoly.affine import Affine, Floor, Point, Step, Substitution, floor, nested_atoms
from qpgen.quasipoly.conditions import NEVER, Condition, Conditions
from qpgen.quasipoly.periods import shift_period
from qpgen.quasipoly.polynomial import NOTHING, Polynomial

_MOST_RESIDUE_CLASSES = 2000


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
        conditions = [
            c if images.keys().isdisjoint(c.form.terms) else Condition.of(c.form.replace(images.get), c.relation)
            for c in self.conditions
        ]
        return self._replace(conditions=tuple(conditions), weight=self.weight.replace(images.get))

    def separated(self) -> tuple[Conditions, Conditions]:
        """The conditions on the parameters alone, and the others."""
        variables = set(self.variables)
        guards, rows = list[Condition](), list[Condition]()
        for condition in self.conditions:
            (guards if variables.isdisjoint(condition.form.terms) else rows).append(condition)
        return tuple(guards), tuple(rows)

    def weight_varies(self) -> bool:
        return not set(self.variables).isdisjoint(self.weight.atoms())


def mentions(atom: str, variables: Iterable[str]) -> bool:
    return not set(variables).isdisjoint(nested_atoms([atom]))


def floor_free_parts(problem: Problem) -> Iterator[Problem]:
    """Problems without floors of variables, whose sums add up to this one's. All its variables are discrete.

    Each floor costs a dimension, and weights make dimensions costly. So a weighted sum with several floors goes by
    residue classes, on which they are affine; or if there are too many, by groups of terms with the same floors.
    """
    if not any(isinstance(atom, Step) for atom in _atoms(problem)):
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
    return [*(atom for condition in problem.conditions for atom in condition.form.terms), *problem.weight.atoms()]


def without_equalities(problem: Problem) -> Problem:
    """Solve each equality for a variable, in the lattice of its solutions.

    An equality with continuous variables fixes one of those. One on discrete variables alone leaves a congruence on
    the parameters behind: 2x + 4y = n needs n even, and then x = n/2 - 2y.
    """
    while (choice := _next_equality(problem)) is not None:
        form, names = choice
        coefficients = [form.terms[x] for x in names]
        step = gcd(*coefficients)
        images: dict[str, Affine] = {}
        pivot = next((x for x in reversed(names) if abs(form.terms[x]) == step), None)
        if pivot is None:
            # A unimodular change of these variables puts the whole equality on the first of them.
            complement, kernel = adapted_basis([tuple(coefficients)], len(names))
            axes, pivot = [Affine.of(x) for x in names], names[0]
            columns = zip(*complement, *kernel, strict=True)
            images = {x: Affine.combine(column, axes) for x, column in zip(names, columns, strict=True)}
            form = form.replace(images.get)
        value = form.without([pivot]) / -form.terms[pivot]
        images = {x: image.replace({pivot: value}.get) for x, image in images.items()} or {pivot: value}
        discrete, continuous, conditions, weight, integral = problem.changed(images)
        if pivot in discrete and (value.denominator != 1 or not integral):
            shift = value.without(discrete)
            conditions += (Condition.of(shift - floor(shift, integral), "="),)
        discrete, continuous = (tuple([x for x in kind if x != pivot]) for kind in (discrete, continuous))
        problem = Problem(discrete, continuous, conditions, weight, integral)
    return problem


def _next_equality(problem: Problem) -> tuple[Affine, list[str]] | None:
    """An equality, one with a unit coefficient if possible, and the variables that it may be solved for."""
    choice = None
    for form, relation in problem.conditions:
        if relation == "=":
            terms = form.terms
            if names := [x for x in problem.continuous if x in terms] or [x for x in problem.discrete if x in terms]:
                if any(terms[x] in (1, -1) for x in names):
                    return form, names
                choice = choice or (form, names)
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

    return problem._replace(conditions=tuple([close(condition) for condition in problem.conditions]))


def tightened(problem: Problem) -> tuple[Problem, list[tuple[Affine, int]]]:
    """For integer parameters: keep the tightest of parallel bounds, and turn thin slabs into equalities.

    Also returns the other slabs, as (form, width) with 0 <= form <= width.
    """
    kept: list[Condition] = []
    tightest: dict[frozenset[tuple[str, int]], Condition] = {}
    for condition in problem.conditions:
        if problem.continuous and any(x in condition.form.terms for x in problem.continuous):
            kept.append(condition)
            continue
        condition = condition.tightened()
        form = condition.form
        if not form.terms:
            if not condition.holds(Point()):
                return problem._replace(conditions=(NEVER,)), []
        elif condition.relation == "=":
            kept.append(condition)
        elif (key := frozenset(form.terms.items())) not in tightest or form.constant < tightest[key].form.constant:
            tightest[key] = condition
    slabs = []
    while tightest:
        lower = tightest.pop(next(iter(tightest)))
        form = lower.form
        upper = tightest.pop(frozenset([(atom, -a) for atom, a in form.terms.items()]), None)
        if upper is None:
            kept.append(lower)
            continue
        width, step = form.constant + upper.form.constant, gcd(*[form.terms.get(x, 0) for x in problem.discrete])
        if width < 0:
            return problem._replace(conditions=(NEVER,)), []
        if width == 0:
            kept.append(Condition.of(form, "="))
        elif width < step:
            kept += _single_layer(form, width, step, problem.discrete)
        else:
            kept += lower, upper
            if step:
                slabs.append((form, width))
    return problem._replace(conditions=tuple(kept)), slabs


def _single_layer(form: Affine, width: int, step: int, variables: tuple[str, ...]) -> Conditions:
    """0 <= step·u + r <= width < step says that u = -floor(r / step) and that r mod step <= width."""
    rest = form.without(variables)
    quotient = floor(rest / step, True)
    layer = Condition.of((form - rest) / step + quotient, "=")
    return (layer,) if width == step - 1 else (layer, Condition.of(quotient * step - rest + width).tightened())
