"""The splitting route: takes a set apart case by case, and counts equal parts once.

A case fixes a variable with few values, picks an alternative of a union, or is a term of inclusion and exclusion. Its
equalities merge variables, and what is left falls into independent parts. A part that has nothing to split is a leaf.

For 0 <= x, y, z < k with x != y and y != z, all points less those with x = y give (k - 1) times the count of (y, z).
That count is the same in both cases, and in turn it is k·k - k. The only leaf is 0 <= x < k.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Generator, Iterable, Iterator
from functools import partial
from itertools import count
from math import inf, prod
from typing import NamedTuple, TypeAlias

from qpgen.control import Meter, current, metered
from qpgen.frontend.sums import clauses
from qpgen.frontend.sums.clauses import FALSE, conjuncts, enclosed, normal, outer_atoms
from qpgen.frontend.sums.residues import by_residues
from qpgen.frontend.sums.routes.race import Route, Withdrawal, attempts, racing
from qpgen.frontend.sums.semigroups import as_semigroup
from qpgen.frontend.sums.shapes import Shapes, shape_of
from qpgen.polyhedra.domain import And, Exists, Logic, Not, Or, as_conjunction, conjoin, free_names
from qpgen.quasipoly.affine import ZERO, Affine, Derived, Substitution, nested_atoms
from qpgen.quasipoly.conditions import Condition, Conditions
from qpgen.quasipoly.derived import multiplied_out
from qpgen.quasipoly.formula import Formula, Guarded, conditions_in, guarded, product, total
from qpgen.quasipoly.polynomial import UNIT, Polynomial

_FEW_VALUES = 256  # of a variable inside a floor, a product or a quantifier: cases against cones; by judgement
_FEW_DIGITS = 32  # of a plain variable in a polytope with many others; by judgement
_MOST_PRODUCTS = 64  # a longer sum is not multiplied out: like terms that merge, against their number; by judgement
_GUARD_PRICE = 300  # of a condition on the parameters, in all that is made from the formula; by judgement
_FACTOR_PRICE = 30  # measured: the microseconds that each factor of a term takes to write
_LONGEST_LEAF = 100_000  # the usual way would meet a longer one too, so the route withdraws; by judgement
_LONGEST_FACTOR = 30_000  # the same before any split, where it would only repeat the usual way; by judgement

Solver: TypeAlias = Callable[[Logic, tuple[str, ...], Polynomial, Conditions], Formula]
"""The usual way: the sum of a weight over some variables, where some conditions on the parameters are known."""

_Value: TypeAlias = dict[tuple[int, ...], int]
"""The coefficient of each product of leaves, which are given by their numbers."""


class _Clause:
    """A conjunct in normal form. Equal ones are one object."""

    def __init__(self, logic: Logic, number: int, params: frozenset[str]) -> None:
        self.logic, self.number = logic, number
        names = free_names(logic)
        self.variables, self.has_parameters = tuple(sorted(names - params)), not params.isdisjoint(names)
        self.is_quantified = any(clauses.quantifiers(logic))
        self.is_plain = isinstance(logic, Condition)
        # A congruence only changes the lattice, so it is no reason to split.
        self.is_congruence = isinstance(logic, Condition) and bool(logic.congruence())
        atoms = [] if self.is_congruence else outer_atoms([logic])
        self.enclosed = enclosed(atoms).intersection(self.variables)
        self.solvable: list[str] = []
        self.direction = self.opposite = None
        if isinstance(logic, Condition):
            terms = logic.form.terms
            if logic.relation == "=":
                self.solvable = [x for x in self.variables if terms.get(x) in (1, -1) and x not in enclosed(terms)]
            else:
                self.direction, self.opposite = frozenset(terms.items()), frozenset((-logic.form).terms.items())
        self.constant = logic.form.constant if isinstance(logic, Condition) else 0


class _Part(NamedTuple):
    variables: tuple[str, ...]
    clauses: tuple[_Clause, ...]
    weight: Polynomial


_Case: TypeAlias = tuple[int, _Part] | int
"""A part with its sign; or else the price that the cases to come are expected to have."""

_Step: TypeAlias = Generator[_Part | int, _Value, _Value]
"""It yields a part to be told its value, or what it expects to spend."""


class Splitting:
    """The route for one set, and what it remembers."""

    def __init__(self, params: Iterable[str], assumed: Conditions, solver: Solver, shapes: Shapes) -> None:
        self._shapes = shapes
        self._params, self._assumed, self._solver, self._meter = frozenset(params), assumed, solver, Meter(inf)
        self._clauses: dict[Logic, _Clause] = {}
        self._leaves: list[Formula] = []
        self._guards: dict[_Clause, int] = {}
        self._known: set[_Clause] = set()
        self._done: dict[_Part, _Value] = {}
        self._has_split = False
        self._images: dict[tuple[str, Affine], tuple[Substitution, dict[_Clause, tuple[_Clause, ...]]]] = {}

    def route(self, logic: Logic, variables: tuple[str, ...], weight: Polynomial) -> Route:
        """For logic in normal form, and a weight in floors."""
        whole = _Part(variables, self._interned(logic), weight)
        self._known = {c for c in whole.clauses if not (c.variables or c.is_quantified)}
        guards = [c.logic for c in whole.clauses if c in self._known]
        self._assumed += tuple(guard for guard in guards if isinstance(guard, Condition))
        has_floors = not enclosed([*outer_atoms([logic]), *weight.atoms()]).isdisjoint(variables)
        if not (has_floors or as_conjunction(logic) is None or self._has_cases(whole)):
            return None
        stack, value = [(whole, self._sum([(1, whole)]))], None
        while stack:
            try:
                with metered(self._meter):
                    wanted = stack[-1][1].send(value)  # type: ignore[arg-type]
            except Withdrawal:
                return None
            except StopIteration as end:
                value = self._done[stack.pop()[0]] = end.value
                continue
            if isinstance(wanted, int):
                yield self._meter.spent + wanted + 1
            elif (value := self._done.get(wanted)) is None:
                stack.append((wanted, self._step(wanted)))
        assert value is not None
        return product([clauses.indicator(conjoin(guards)), self._formula(value)])

    def _has_cases(self, part: _Part) -> bool:
        """For a polytope. A variable that an equality fixes makes no cases."""
        if not self._cases(part):
            return False
        simple = self._simplified(part)
        return simple is None or any(map(self._cases, _independent_parts(simple)))

    def _interned(self, logic: Logic) -> tuple[_Clause, ...]:
        for part in conjuncts(logic):
            if part not in self._clauses:
                current().checkpoint(60)
                self._clauses[part] = _Clause(part, len(self._clauses), self._params)
        return tuple([self._clauses[part] for part in conjuncts(logic)])

    def _fixed(self, part: _Part, x: str, value: Affine) -> _Part:
        substitution, images = self._images.setdefault((x, value), (Substitution({x: value}, True), {}))
        kept = list[_Clause]()
        for clause in part.clauses:
            if x in clause.variables and clause not in images:
                images[clause] = self._interned(normal(clause.logic, substitution))
            kept += images.get(clause, (clause,))
        weight = part.weight if part.weight is UNIT else multiplied_out(part.weight.substitute(substitution))
        return _Part(tuple([y for y in part.variables if y != x]), tuple(kept), weight)

    def _simplified(self, part: _Part) -> _Part | None:
        """Without the variables that equalities give, or the weaker of parallel bounds. None if it is plainly empty."""
        while True:
            current().checkpoint(20 + 3 * len(part.clauses))
            kept, tightest = dict[_Clause, None](), dict[object, _Clause]()
            for clause in part.clauses:
                if clause.direction is None:
                    kept[clause] = None
                elif clause.constant < tightest.setdefault(clause.direction, clause).constant:
                    tightest[clause.direction] = clause
            if self._clauses.get(FALSE) in kept:
                return None
            for clause in tightest.values():
                other = tightest.get(clause.opposite)
                if (room := clause.constant + other.constant if other else 1) < 0:
                    return None
                assert isinstance(clause.logic, Condition)
                kept[clause if room else self._interned(Condition.of(clause.logic.form, "="))[0]] = None
            part = part._replace(clauses=tuple(kept))
            if (equality := next((clause for clause in kept if clause.solvable), None)) is None:
                return part
            assert isinstance(equality.logic, Condition)
            x, form = min(equality.solvable, key=_rarity(part)), equality.logic.form
            if len(equality.variables) > 2:  # its bounds become wide, so the last is best left to the end
                x = min(sorted(equality.solvable, key=_as_written, reverse=True), key=partial(_uses, part))
            part = self._fixed(part, x, form.without([x]) * -form.terms[x])

    def _sum(self, cases: Iterable[_Case]) -> _Step:
        found = defaultdict[tuple[int, ...], int](int)
        for case in cases:
            yield case if isinstance(case, int) else 0
            if isinstance(case, int) or (simple := self._simplified(case[1])) is None:
                continue
            guards = [c for c in simple.clauses if not (c.variables or c.is_quantified or c in self._known)]
            value = {tuple(sorted(map(self._guard, guards))): case[0]}
            for part in _independent_parts(simple):
                value = self._times(value, (yield part))
            for key, c in value.items():
                found[key] += c
        value = {key: c for key, c in found.items() if c}
        if len(value) <= _MOST_PRODUCTS:
            return value
        yield _FACTOR_PRICE * sum(map(len, value))
        return self._leaf(self._formula(value))

    def _step(self, part: _Part) -> _Step:
        if not (part.variables or part.clauses):
            return self._leaf(part.weight)
        if cases := self._cases(part):
            self._has_split = True
            return (yield from self._sum(cases))
        if (renamed := self._renamed(part)) is not None:
            return (yield renamed)
        logic = conjoin([clause.logic for clause in part.clauses])
        conditions = as_conjunction(logic) if self._has_split and not _rounded(part) else None
        if conditions is None or (found := shape_of(conditions, part.variables, part.weight)) is None:
            return self._leaf((yield from self._solved(part, logic, self._assumed)))
        shape, meaning = found
        if shape not in self._shapes:
            self._shapes[shape] = yield from self._solved(part, And(shape.conditions), ())
        current().checkpoint(_GUARD_PRICE + _FACTOR_PRICE * sum(1 for _ in conditions_in(self._shapes[shape])))
        return self._leaf(self._shapes[shape].substitute(meaning))

    def _solved(self, part: _Part, logic: Logic, assumed: Conditions) -> Generator[int, _Value, Formula]:
        """The sum over a leaf, whose conditions are given as this logic."""
        most = _LONGEST_LEAF if self._has_split else _LONGEST_FACTOR
        routes = [attempts(partial(self._solver, logic, part.variables, part.weight, assumed), most)]
        if (conditions := as_conjunction(logic)) is not None and _rounded(part):
            routes.append(by_residues(conditions, part.variables, part.weight))
        turns, price = racing(routes), 0
        try:
            while True:
                yield (price := next(turns))
        except StopIteration as end:
            if end.value is None:  # a term of inclusion and exclusion may be unbounded although the set is not
                raise Withdrawal from None
            current().checkpoint(price + _GUARD_PRICE)
            formula: Formula = end.value
            return formula

    def _renamed(self, part: _Part) -> _Part | None:
        """A leaf under names that tend to make equal leaves look alike, unless it has such names."""
        if part.variables[:1] in ((), ("#v0",)):
            return None
        rows = [clause.logic.form.terms for clause in part.clauses if isinstance(clause.logic, Condition)]
        order = sorted(part.variables, key=lambda x: sorted(row.get(x, 0) for row in rows))
        names = Substitution({x: Affine.of(f"#v{i}") for i, x in enumerate(order)}, True)
        renamed = self._interned(normal(And(tuple([clause.logic for clause in part.clauses])), names))
        variables = tuple([f"#v{i}" for i in range(len(order))])
        return _Part(variables, _in_order(renamed), part.weight.substitute(names))

    def _cases(self, part: _Part) -> Iterable[_Case] | None:
        """Parts whose sums, with their signs, add up to this one's. None for a leaf."""
        if part.variables[:1] == ("#v0",):
            return None
        choices = [clause for clause in part.clauses if not clause.is_plain]
        rounded = _rounded(part)
        if candidates := rounded or (part.variables if not choices and self._is_tangled(part) else ()):
            known = clauses.ranges([*(clause.logic for clause in part.clauses if clause.is_plain), *self._assumed])
            x = min(sorted(candidates, key=_as_written), key=partial(clauses.width, known))
            if clauses.width(known, x) <= (_FEW_VALUES if rounded else _FEW_DIGITS):
                return ((1, self._fixed(part, x, ZERO + value)) for value in clauses.values(known, x))
        for clause in choices:
            for quantifier in clauses.quantifiers(clause.logic) if clause.is_quantified else ():
                if cases := self._unquantified(part, clause, quantifier):
                    return cases
        rarity = _rarity(part)
        for clause in sorted(choices, key=lambda clause: sorted(map(rarity, clause.variables))):
            logic, rest = clause.logic, _without(part, clause)
            if isinstance(logic, Or) and not all(
                isinstance(side, Not) and not clause.is_quantified for side in logic.parts
            ):
                return self._alternatives(rest, logic)
            if not clause.is_quantified:
                return (1, rest), (-1, self._meeting(rest, normal(logic, None, False)))
        return None

    def _is_tangled(self, part: _Part) -> bool:
        """Whether a polytope has many variables, and is more than a knapsack.

        Once there are cases, fewer count as many, if the last cases will be numbers or congruences and so few.
        """
        wide = [clause for clause in part.clauses if clause.variables[1:]]
        directions = {frozenset([c.direction, c.opposite]) if c.direction else c for c in wide}
        if len(directions) < 2 and not any(clause.is_congruence for clause in wide):
            return False
        ends_plainly = self._has_split and all(c.is_congruence or not c.has_parameters for c in wide)
        return len(part.variables) > (2 if ends_plainly else 4)

    def _meeting(self, part: _Part, logic: Logic) -> _Part:
        return part._replace(clauses=part.clauses + self._interned(logic))

    def _alternatives(self, part: _Part, union: Or) -> Iterator[_Case]:
        yield 2 * len(union.parts) ** 2  # each case holds the negations of those before it
        for alternative in union.parts:
            yield 1, self._meeting(part, alternative)
            part = self._meeting(part, normal(alternative, None, False))

    def _unquantified(self, part: _Part, clause: _Clause, quantifier: Exists) -> Iterable[_Case] | None:
        rest = _without(part, clause)

        def case(logic: Logic, *more: Logic) -> _Part:
            return self._meeting(rest, normal(And((clauses.replaced(clause.logic, quantifier, logic), *more))))

        def classes() -> Iterator[_Case]:
            assert semigroup is not None
            form, modulus = semigroup.form, semigroup.modulus
            yield _GUARD_PRICE * modulus
            least, turns = semigroup.least(), next(x for i in count() if (x := f"#t{i}") not in part.variables)
            for r in range(modulus):
                payable = And((Condition(form - least[r]), *semigroup.others)) if r in least else FALSE
                found = case(payable, Condition.of(form - Affine({turns: modulus}, r), "="))
                yield 1, found._replace(variables=(*part.variables, turns))

        if semigroup := as_semigroup(quantifier):
            return classes()
        names, body = quantifier.names, quantifier.part
        known, inside = clauses.ranges(conjuncts(body)), enclosed(outer_atoms([body]), Derived)
        few = [x for x in names if clauses.width(known, x) <= _FEW_VALUES]
        if (x := min(few, key=lambda x: (x not in inside, clauses.width(known, x)), default=None)) is None:
            return None
        if x not in inside and len(names) > len(few) + 1:  # each case would be as hard for isl as the whole
            return None
        bodies = (normal(body, Substitution({x: ZERO + value}, True)) for value in clauses.values(known, x))
        return [(1, case(Or(tuple(Exists(names, fixed) for fixed in bodies))))]

    def _guard(self, clause: _Clause) -> int:
        """A periodic condition becomes a factor, which makes no chambers."""
        if clause not in self._guards:
            current().checkpoint(_GUARD_PRICE)
            fails = isinstance(clause.logic, Not)
            condition = clause.logic.part if isinstance(clause.logic, Not) else clause.logic
            form = clauses.zero_or_one(condition) if isinstance(condition, Condition) else None
            self._guards[clause] = len(self._leaves)
            self._leaves.append(
                clauses.indicator(clause.logic) if form is None else Polynomial.of(-form + 1 if fails else form)
            )
        return self._guards[clause]

    def _leaf(self, formula: Formula) -> _Value:
        number = formula.as_number() if isinstance(formula, Polynomial) else None
        if number is not None and number.q == 1:
            return {(): int(number)} if number else {}
        self._leaves.append(formula)
        return {(len(self._leaves) - 1,): 1}

    def _times(self, first: _Value, second: _Value) -> _Value:
        if min(len(first), len(second)) > 1 and len(first) * len(second) > _MOST_PRODUCTS:
            first, second = self._leaf(self._formula(first)), self._leaf(self._formula(second))
        current().checkpoint(2 * len(first) * len(second))
        found = defaultdict[tuple[int, ...], int](int)
        for left, a in first.items():
            for right, b in second.items():
                found[tuple(sorted(left + right))] += a * b
        return found

    def _formula(self, value: _Value) -> Formula:
        """Terms under the same guards are added, and multiplied out if they are short."""
        groups = defaultdict[frozenset[Condition], list[Formula]](list)
        orders: dict[frozenset[Condition], Conditions] = {}
        for numbers, c in value.items():
            current().checkpoint(_FACTOR_PRICE * len(numbers))
            conditions, bodies = list[Condition](), list[Formula]([Polynomial.number(c)])
            for leaf in map(self._leaves.__getitem__, numbers):
                conditions += leaf.conditions if isinstance(leaf, Guarded) else ()
                bodies.append(leaf.body if isinstance(leaf, Guarded) else leaf)
            plain = [body for body in bodies if isinstance(body, Polynomial)]
            is_short = len(plain) == len(bodies) and prod(len(body.terms) for body in set(plain)) <= _MOST_PRODUCTS
            orders.setdefault(key := frozenset(conditions), tuple(conditions))
            groups[key].append(prod(plain[1:], start=plain[0]) if is_short else product(bodies))
        return total([guarded(orders[key], total(terms)) for key, terms in groups.items()])


def _in_order(found: Iterable[_Clause]) -> tuple[_Clause, ...]:
    return tuple(sorted(found, key=lambda clause: clause.number))


def _without(part: _Part, clause: _Clause) -> _Part:
    return part._replace(clauses=tuple([other for other in part.clauses if other is not clause]))


def _as_written(x: str) -> tuple[int, str]:
    """Variables are numbered. Neighbours tend to share constraints, so taking them in turn leaves few rests."""
    return len(x), x


def _uses(part: _Part, x: str) -> int:
    return sum(x in clause.variables for clause in part.clauses)


def _rarity(part: _Part) -> Callable[[str], tuple[int, int, str]]:
    """Variables in few choices go first. They soon come loose, and leave the same rest in many cases."""
    counts = Counter(x for clause in part.clauses if not clause.is_plain for x in clause.variables)
    return lambda x: (counts[x], *_as_written(x))


def _rounded(part: _Part) -> set[str]:
    """The variables inside floors, products and quotients."""
    in_weight = enclosed(part.weight.atoms()).intersection(part.variables)
    return in_weight.union(*[clause.enclosed for clause in part.clauses])


def _independent_parts(part: _Part) -> Iterator[_Part]:
    """The parts that share no variable. The weight goes with its variables, or else is a part of its own."""
    weighted = [x for x in nested_atoms(part.weight.atoms()) if x in part.variables]
    group = {x: [x] for x in part.variables}
    for names in (weighted, *(clause.variables for clause in part.clauses)):
        for x in names[1:]:
            if (first := group[names[0]]) is not (second := group[x]):
                first += second
                group.update(dict.fromkeys(second, first))
    members: dict[str, list[_Clause]] = {names[0]: [] for names in group.values()}
    for clause in _in_order(part.clauses):
        if clause.variables:
            members[group[clause.variables[0]][0]].append(clause)
        elif clause.is_quantified:
            yield _Part((), (clause,), UNIT)
    for x, own in members.items():
        yield _Part(tuple(sorted(group[x])), tuple(own), part.weight if weighted and weighted[0] in group[x] else UNIT)
    if not weighted and part.weight != UNIT:
        yield _Part((), (), part.weight)
