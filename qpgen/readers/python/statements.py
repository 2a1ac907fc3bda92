"""Walks the statements of Python code, and finds the loops around each and the condition under which it runs."""

from __future__ import annotations

import ast
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial

from qpgen.errors import InputError
from qpgen.polyhedra.domain import Logic, variable
from qpgen.quasipoly.affine import Affine
from qpgen.readers.nests.arithmetic import Unsupported
from qpgen.readers.nests.parameters import words_of
from qpgen.readers.nests.store import Alias, Content, Variable
from qpgen.readers.nests.values import FALSE, TRUE, negation
from qpgen.readers.nests.walk import Place, Site, Walk, When
from qpgen.readers.python.bindings import arguments_of, function_of, is_input, unpacked, variables_of
from qpgen.readers.python.expressions import Evaluator, Listed, Row, Variables
from qpgen.readers.python.iterables import Iterables
from qpgen.readers.python.source import (
    SCOPES,
    Comprehension,
    Function,
    Source,
    body_of,
    defaults_of,
    error_at,
    locals_of,
    names_bound_by,
    nodes_in,
    quoted,
)

_LOOPS = (ast.For, ast.AsyncFor, ast.While)
# The functions and methods that run a generator to its end.
_CONSUMERS = "sum fsum prod list tuple set frozenset dict sorted min max join extend update Counter deque".split()


def read_python(text: str, function: str | int | None, given: Logic) -> list[Site]:
    source = Source(text)
    region = source.region(function)
    walk = Statements(variables_of(source, region))
    walk.sequence(body_of(region), Place(given))
    return walk.sites


class Statements(Walk[ast.stmt]):
    def __init__(self, variables: Variables, calls: list[object] | None = None) -> None:
        super().__init__(variables, calls)
        self._variables, self._source, self._effects = variables, variables.source, variables.effects
        self._levels = len(variables.scopes)

    def evaluator(self, place: Place) -> Evaluator:
        return Evaluator(self._variables, self.arithmetic(place), partial(self._value_of_call, place))

    def _test(self, node: ast.expr, place: Place) -> When:
        try:
            return self.evaluator(place).truth(node)
        except InputError as error:
            return error

    def _record(self, node: ast.stmt | ast.expr, place: Place, gives_way: bool = False, is_listed: bool = True) -> None:
        code = self._source.text_of(node)
        self.sites.append(Site(node.lineno, code, place, self._variables.parameters, "", gives_way, is_listed))

    def _visit(self, node: ast.stmt, place: Place) -> When:
        match node:
            case ast.If(condition, then, otherwise):
                test = self._test(condition, place)
                back = self._run([condition], place)
                arms = [partial(self.sequence, then), partial(self.sequence, otherwise)]
                when = self.branch(test, arms, place.only(back))
                return when if back == TRUE else self._effects.exit_in([condition]) or when
            case ast.For():
                return self._for(node, place)
            case ast.With(items, body) if not any("suppress" in ast.unparse(item) for item in items):
                back = self._run(items, place)
                when = self.sequence(body, place.only(back))
                return (
                    when
                    if back == TRUE and not any(map(self._source.is_exit, nodes_in(body)))
                    else self._effects.exit_in([node]) or when
                )
            case ast.Assign(targets, value):
                return self._assign(node, targets, value, place)
            case ast.AnnAssign(target, _, value):
                return TRUE if value is None else self._assign(node, [target], value, place)
            case ast.AugAssign(target, operator, value):
                read = ast.copy_location(ast.BinOp(target, operator, value), node)
                return self._assign(node, [target], read, place)
            case ast.Expr(ast.Constant()) | ast.Pass() | ast.Global() | ast.Nonlocal():
                return TRUE
            case ast.Import() | ast.ImportFrom() | ast.ClassDef() | ast.FunctionDef() | ast.AsyncFunctionDef():
                self._variables.forget(_run_in_defining(node))
                for name in (x for inner in nodes_in([node], *SCOPES) for x in names_bound_by(inner)):
                    if self._variables.scope_of(name)[name].content is not None:
                        self._variables.write(name, error_at(node, f"'{name}' is defined again"))
                return TRUE
            case ast.Expr(value):
                if not isinstance(value, Comprehension):
                    self._record(node, place, gives_way=_has_comprehension(value))
                return self._run([value], place, consumed=True)
            case ast.Delete():
                self._record(node, place)
                return self._run([node], place)
            case ast.Assert(condition):  # what is not known, or is in a loop, is taken to hold
                test = self._test(condition, place)
                self._variables.forget([node])
                return TRUE if isinstance(test, InputError) or place.source or self._calls is not None else test
            case ast.Return(value):
                result = self.evaluator(place).attempt(value) if value else error_at(node, "it returns nothing")
                back = self._run([value] if value else [], place, consumed=True)
                self.returns.append((place.only(back), result))
                return FALSE
            case ast.Raise() | ast.Continue() | ast.Break():
                self._variables.forget([node])
                return FALSE
        return self._opaque(node, place)

    # Expressions

    def _run(self, nodes: Sequence[ast.AST], place: Place, consumed: bool = False) -> When:
        """Carry out expressions for their effects and their comprehensions, and say when control comes back."""
        back = self._comes_back(nodes, place)
        self._variables.forget(nodes)
        for node in nodes:
            self._comprehensions(
                node, place.only(TRUE if back == TRUE else self._effects.exit_in(nodes) or TRUE), consumed
            )
        return back

    def _comes_back(self, nodes: Sequence[ast.AST], place: Place) -> When:
        if (why := self._effects.exit_in(nodes)) is None:
            return TRUE
        match nodes:
            case [ast.Call() as call] if self._source.is_exit(call):
                return FALSE
            case [ast.Call(ast.Name(), arguments, keywords) as call] if not self._effects.exit_in(
                [*arguments, *keywords]
            ):
                try:
                    return self._called(place, self.evaluator(place), call)[1]
                except InputError:
                    pass
        return why

    def _comprehensions(self, node: ast.AST, place: Place, consumed: bool = False) -> None:
        """Record those in an expression. A generator must be `consumed`, or it may never run."""
        if not _has_comprehension(node):
            return
        match node:
            case ast.ListComp() | ast.SetComp() | ast.DictComp() | ast.GeneratorExp():
                if isinstance(node, ast.GeneratorExp) and not consumed:
                    place = place.only(error_at(node, f"the generator {quoted(node)} may not run to its end"))
                self._comprehension(node, place.quoting(self._source.lines_of(node)))
            case ast.IfExp(condition, then, otherwise):
                self._comprehensions(condition, place)
                test = self._test(condition, place)
                self._comprehensions(then, place.only(test), consumed)
                self._comprehensions(otherwise, place.only(_opposite(test)), consumed)
            case ast.BoolOp(operator, operands):
                for operand in operands:
                    self._comprehensions(operand, place)
                    test = self._test(operand, place)
                    place = place.only(test if isinstance(operator, ast.And) else _opposite(test))
            case _:
                if isinstance(node, ast.Lambda) or (isinstance(node, ast.Compare) and node.ops[1:]):
                    place = place.only(error_at(node, f"how often all of {quoted(node)} runs is not known"))
                for child in ast.iter_child_nodes(node):
                    self._comprehensions(child, place, self._consumes(node))

    def _consumes(self, node: ast.AST) -> bool:
        if not isinstance(node, ast.Call):
            return isinstance(node, ast.Starred | ast.YieldFrom)
        method = "", getattr(node.func, "attr", "")
        module, name = self._source.library_name(node.func, self._variables.function) or method
        return name in _CONSUMERS and name not in self._source.functions and module not in ("numpy", "torch", "jax")

    def _comprehension(self, node: Comprehension, place: Place) -> None:
        with self._variables.block():
            place = self._clauses(node, place)
            items = [node.key, node.value] if isinstance(node, ast.DictComp) else [node.elt]
            self._record(node, place, gives_way=any(map(_has_comprehension, items)))
            for item in items:
                self._comprehensions(item, place)

    def _clauses(self, node: Comprehension, place: Place) -> Place:
        for clause in node.generators:
            self._comprehensions(clause.iter, place, consumed=True)
            if clause.is_async:
                place = place.only(error_at(node, "what 'async for' controls cannot be counted"))
            place = self._enter(clause.target, clause.iter, [], place, is_own_scope=True)
            for condition in clause.ifs:
                self._comprehensions(condition, place)
                place = place.only(self._test(condition, place))
        return place

    def _listed(self, node: ast.ListComp) -> Listed:
        """Its loops are entered later, but with the variables as they are now."""
        now = self._variables.fork(self._variables.snapshot(), self._effects)
        now.forget([node])

        def enter(place: Place) -> tuple[Place, Content]:
            walk = Statements(now.fork([*now.snapshot(), {}], self._effects), self._calls)
            walk._levels = self._levels
            place = walk._clauses(node, place)
            return place, walk.evaluator(place).attempt(node.elt)

        return Listed(enter)

    # Assignments

    def _assign(self, node: ast.stmt, targets: list[ast.expr], value: ast.expr, place: Place) -> When:
        """One that sets variables from others only prepares. If qpgen follows it, it is part of the bounds."""
        variables, content = self._variables, self.evaluator(place).attempt(value)
        names = [x.id for x in nodes_in(targets, ast.Attribute, ast.Subscript) if isinstance(x, ast.Name)]
        is_plain = not any(isinstance(x, ast.Attribute | ast.Subscript) for x in nodes_in(targets))
        is_update = any(isinstance(x, ast.Name) and x.id in names for x in nodes_in([value]))
        is_followed = not _holds_error(content) and not isinstance(node, ast.AugAssign)
        runs_once = self._calls is None and not (place.source or place.refusal)
        if isinstance(content, InputError) and runs_once and is_input(variables, targets, value):
            content = Alias((names[0],), (names[0],))
        elif isinstance(value, ast.ListComp):
            content = self._listed(value)
        elif isinstance(content, InputError) and self.evaluator(place).called(value) in ("list", "tuple"):
            with suppress(InputError):
                content = Listed(Iterables(self.evaluator(place)).entry(value))
        self._record(
            node, place, (is_plain and not is_update) or _has_comprehension(value), not (is_plain and is_followed)
        )
        back = self._run([value], place)
        variables.forget([node] if isinstance(node, ast.AugAssign) else targets)
        for target in targets:
            for name, part in unpacked(variables, target, content):
                variables.assign(name, part)
        return back

    # Loops

    def _enter(
        self, target: ast.expr, iterable: ast.expr, body: Sequence[ast.AST], place: Place, is_own_scope: bool = False
    ) -> Place:
        """The place inside a loop. The variables are left as its body finds them."""
        variables, iterables, outer = self._variables, Iterables(self.evaluator(place)), len(place.loops)
        content: Content
        try:
            entry = self._listed(iterable).enter if isinstance(iterable, ast.ListComp) else iterables.entry(iterable)
            variables.forget(body)
            for node, length in iterables.watched:
                variables.unchanged(node, length)
            place, content = entry(place)
        except InputError as error:
            variables.forget(body)
            content = error_at(iterable, f"{quoted(iterable)} {error}") if isinstance(error, Unsupported) else error
            place = place.only(content)
        bound = list(unpacked(variables, target, content))
        for name, part in bound:
            variables.assign(name, part, variables.scopes[-1] if is_own_scope else None)
        loops = list(place.loops)
        for i in range(outer, len(loops)):  # a counter that no variable gets is a position
            names = [name for name, part in bound if isinstance(part, Affine) and part == Affine.of(variable(i))]
            names += [loops[i].counter, *(f"{name}_index" for name, _ in bound), "index"]
            loops[i] = loops[i]._replace(counter=next(filter(None, names)))
        return place._replace(loops=tuple(loops))

    def _for(self, node: ast.For, place: Place) -> When:
        variables, effects = self._variables, self._effects
        early = effects.exit_in([node.iter, *node.body])
        jump = next((x for x in _own_jumps(node.body) if isinstance(x, ast.Break)), None)
        stops = error_at(jump, "'break' may end the loop early") if jump else early
        self._comprehensions(node.iter, place, consumed=stops is None)
        inside = self._enter(
            node.target, node.iter, [node.iter, node.target, *node.body], place.quoting(self._source.lines_of(node))
        )
        inside, before = inside.only(stops or TRUE), len(self.sites)
        self.sequence(node.body, inside)
        is_empty = not any(site.is_listed for site in self.sites[before:])
        if is_empty and not any(isinstance(x, (*_LOOPS, ast.Continue)) for x in nodes_in(node.body)):
            self._record(node.body[-1], inside)  # an empty body stands for the iterations
        variables.forget([node.target, *node.body])
        when = self.branch(
            stops or TRUE, [partial(self.sequence, node.orelse), lambda _: TRUE if stops else FALSE], place
        )
        return early or when

    def _opaque(self, node: ast.stmt, place: Place) -> When:
        """A `while`, a `try` or a `match`: how often its insides run is not known."""
        refusal = error_at(node, f"what '{words_of(self._source.text_of(node))[0]}' controls cannot be counted")
        self._variables.forget([node])
        for child in nodes_in(ast.iter_child_nodes(node), ast.stmt, ast.expr):
            if isinstance(child, ast.stmt):
                self.visit(child, place.only(refusal))
                self._variables.forget([node])
            elif isinstance(child, ast.expr):
                self._comprehensions(child, place.only(refusal))
        return self._effects.exit_in([node]) or (refusal if any(_own_jumps([node])) else TRUE)

    # The file's own functions

    def _called(self, place: Place, caller: Evaluator, call: ast.Call) -> tuple[Statements, Logic]:
        """The walk over a function's body, and the condition under which the function returns."""
        variables, calls, function = self._variables, self._calls_with(call), function_of(self._variables, call)
        # It sees the scopes from the one that defines it outwards. All outside the region are one scope.
        seen = max(self._levels - list(self._source.around(variables.function)).index(self._source.owners[function]), 1)
        scope = dict.fromkeys(sorted(locals_of(function)), Variable(None, error_at(call, "it is not passed")))
        scope |= {x: Variable(None, caller.attempt(argument)) for x, argument in arguments_of(function, call)}
        walk = Statements(variables.fork([*variables.snapshot()[:seen], scope], self._effects.of(function)), calls)
        through = walk.sequence(body_of(function), Place(caller.arithmetic.known, place.loops))
        if isinstance(through, InputError):
            raise through
        if through != FALSE and caller.arithmetic.is_possible(through):
            walk.returns.append((Place(known=through), error_at(function, "it may return nothing")))
        return walk, walk.when_returning()

    def _value_of_call(self, place: Place, caller: Evaluator, call: ast.Call) -> Content:
        try:
            return self._called(place, caller, call)[0].returned()
        except InputError as error:
            cause = error.__cause__ or error
            raise error_at(call, f"the value of the call {quoted(call)} is not known ({cause})") from cause


def _run_in_defining(node: ast.AST) -> Iterator[ast.AST]:
    """Decorators and defaults, and the calls and the writes to objects in the body of a class."""
    yield from getattr(node, "decorator_list", ())
    yield from defaults_of(node).values() if isinstance(node, Function) else ()
    for inner in nodes_in(node.body, *SCOPES) if isinstance(node, ast.ClassDef) else ():
        is_write = isinstance(inner, ast.Attribute | ast.Subscript) and not isinstance(inner.ctx, ast.Load)
        yield from [inner] if is_write or isinstance(inner, ast.Call) else _run_in_defining(inner)


def _opposite(test: When) -> When:
    return test if isinstance(test, InputError) else negation(test)


def _has_comprehension(node: ast.AST) -> bool:
    return any(isinstance(x, Comprehension) for x in nodes_in([node]))


def _holds_error(content: Content) -> bool:
    return any(map(_holds_error, content.items)) if isinstance(content, Row) else isinstance(content, InputError)


def _own_jumps(nodes: Sequence[ast.AST]) -> Iterator[ast.AST]:
    """Each `break` and `continue` that belongs to the loop around the nodes. One in a loop's `else` does."""
    for node in nodes_in(nodes, *_LOOPS, *SCOPES):
        if isinstance(node, ast.Break | ast.Continue):
            yield node
        elif isinstance(node, _LOOPS):
            yield from _own_jumps(node.orelse)
