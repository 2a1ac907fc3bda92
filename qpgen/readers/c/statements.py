"""Walks the statements of C code, and gives each the set of counter values at which it runs."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

from qpgen.control import current
from qpgen.errors import InputError, LimitError
from qpgen.polyhedra.domain import Domain, Logic, refused, variable, with_source
from qpgen.readers.c.domains import domain_of
from qpgen.readers.c.expressions import Evaluator
from qpgen.readers.c.loops import Loop, enter_loop
from qpgen.readers.c.source import Region, Source
from qpgen.readers.c.syntax import (
    LOOPS,
    Node,
    declared_name,
    descendants,
    error_at,
    field,
    is_exit,
    line_of,
    quoted,
    repeated_parts,
    text_of,
    unbracketed,
)
from qpgen.readers.c.values import FALSE, TRUE, both, branches, negation
from qpgen.readers.c.variables import Variables
from qpgen.readers.tokens import MOST_NESTING

When: TypeAlias = Logic | InputError
"""The condition under which something happens, or the reason that it is not known."""


class Statement(NamedTuple):
    name: str
    line: int
    code: str
    domain: Domain
    refusal: str | None
    """Why it cannot be counted. Its domain then raises this."""
    is_declaration: bool


def read_statements(text: str, function: str | None = None, params: tuple[str, ...] = ()) -> list[Statement]:
    """Statements are called by their labels, and otherwise S0, S1, ... in the order of the text.

    Each has the parameters that it depends on, unless `params` lists those of all.
    """
    source, found = Source(text), list[Statement]()
    for region in source.regions(function):
        found += _Walk(source, region, params).statements
    if not found:
        raise InputError("there is no statement to count")
    taken, named = {statement.name for statement in found}, dict[str, Statement]()
    for position, statement in enumerate(found):
        name = statement.name or f"S{position}"
        while name in named or (not statement.name and name in taken):
            name += "_"
        named[name] = statement._replace(name=name)
    return list(named.values())


def read_nest(text: str, function: str | None = None, name: str | None = None) -> Domain:
    """The domain of the named statement, or of the code's only one. Declarations give way to any other."""
    found = read_statements(text, function)
    if name is not None and name not in (names := [statement.name for statement in found]):
        raise InputError(f"there is no statement called {name!r}; there are {', '.join(names)}")
    found = [s for s in found if (not s.is_declaration if name is None else s.name == name)] or found
    if len(found) > 1:
        refusals = "".join(f"; {s.name} cannot be counted: {s.refusal}" for s in [s for s in found if s.refusal][:1])
        raise InputError(
            f"this code has {len(found)} statements; choose one with --statement, or get them all from "
            f"'qpgen statements' or qpgen.statements{refusals}"
        )
    if found[0].refusal:
        raise InputError(found[0].refusal)
    return found[0].domain


class _Place(NamedTuple):
    loops: tuple[Loop, ...] = ()
    known: Logic = TRUE
    """Holds whenever the place is reached; and just then, unless there is a refusal."""
    refusal: InputError | None = None
    depth: int = 0
    source: str | None = None

    def only(self, when: When) -> _Place:
        if isinstance(when, InputError):
            return self._replace(refusal=self.refusal or when)
        return self._replace(known=both(self.known, when))


class _Walk:
    def __init__(self, source: Source, region: Region, params: tuple[str, ...]) -> None:
        self.statements: list[Statement] = []
        self._order, self._params = region.names, params
        self._variables, self._labels = Variables(source, region), dict[Node, str]()
        self._domains: dict[_Place, Domain] = {}
        self._variables.check_macros(region.body)
        if jump := next(descendants(region.body, "goto_statement"), None):
            raise error_at(jump, "with a 'goto', no statement of the region can be counted")
        self._visit(region.body, _Place())

    def _visit(self, node: Node, place: _Place) -> When:
        """Record the statements in a node, and return when control goes on to the next one."""
        current().checkpoint()
        if (place := place._replace(depth=place.depth + 1)).depth > 2 * MOST_NESTING:
            raise LimitError(f"line {line_of(node)}: nesting is deeper than the limit of {MOST_NESTING} levels")
        match node.type:
            case "compound_statement":
                return self._block(node, place)
            case "if_statement":
                return self._if(node, place)
            case "for_statement":
                return self._for(node, place)
            case "labeled_statement":
                self._labels[node.named_children[-1]] = text_of(field(node, "label"))
                return self._visit(node.named_children[-1], place)
            case "continue_statement" | "return_statement" | "break_statement":
                self._variables.forget(node)
                return FALSE
            case "preproc_call" | "preproc_include":
                if node.type == "preproc_call" or place.loops:
                    raise error_at(node, f"what {quoted(node)} does to the code is not known")
            case "declaration":
                self._declaration(node, place)
            case "expression_statement":
                return self._expression(node, place)
            case _:
                return self._opaque(node, place)
        return TRUE

    def _record(self, node: Node, place: _Place) -> None:
        refusal, place = str(place.refusal) if place.refusal else None, place._replace(depth=0)
        if not refusal and place not in self._domains:
            try:
                domain = domain_of(place.loops, place.known, self._order, self._params)
                self._domains[place] = with_source(domain, place.source)
            except InputError as error:
                refusal = f"line {line_of(node)}: the bounds around this statement are not affine ({error})"
        domain, name = refused(refusal) if refusal else self._domains[place], self._labels.get(node, "")
        code = quoted(node)[1:-1]
        self.statements.append(Statement(name, line_of(node), code, domain, refusal, node.type == "declaration"))

    def _block(self, node: Node, place: _Place) -> When:
        through = _Place()
        with self._variables.block():
            for child in node.named_children:
                when = self._visit(child, place)
                place, through = place.only(when), through.only(when)
        return through.refusal or through.known

    def _expression(self, node: Node, place: _Place) -> When:
        if not node.named_children:
            if node in self._labels:
                self._record(node, place)
            return TRUE
        self._record(node, place)
        Evaluator(self._variables, place.known).execute(expression := node.named_children[0])
        return FALSE if is_exit(unbracketed(expression)) else _exit_in(node) or TRUE

    def _declaration(self, node: Node, place: _Place) -> None:
        """One that sets integers which qpgen can follow is part of the bounds. Any other initialiser is work."""
        Evaluator(self._variables, place.known).execute(node)
        names = [declared_name(child) for child in node.named_children if child.type == "init_declarator"]
        is_static = any(text_of(child) == "static" for child in node.children)
        if not is_static and any(isinstance(self._variables.content(name), InputError) for name in names):
            self._record(node, place)

    def _if(self, node: Node, place: _Place) -> When:
        variables, condition = self._variables, field(node, "condition")
        test: When
        try:
            test = Evaluator(variables, place.known).truth(condition)
        except InputError as error:
            test = error
        variables.forget(condition)
        before = variables.snapshot()
        then = self._visit(field(node, "consequence"), place.only(test))
        after = variables.snapshot()
        variables.restore(before)
        otherwise: When = TRUE
        if (alternative := node.child_by_field_name("alternative")) is not None:
            opposite = test if isinstance(test, InputError) else negation(test)
            otherwise = self._visit(alternative.named_children[0], place.only(opposite))
        variables.merge(test, after)
        if then == otherwise or isinstance(then, InputError):
            return then
        if isinstance(otherwise, InputError):
            return otherwise
        return test if isinstance(test, InputError) else branches(test, then, otherwise)

    def _for(self, node: Node, place: _Place) -> When:
        variables, body = self._variables, field(node, "body")
        current().limits.check("dimension", len(place.loops) + 1)
        lines = variables.source.lines[node.start_point[0] : node.end_point[0] + 1]
        place = place._replace(source=place.source or textwrap.dedent("\n".join(lines)).strip())
        with variables.block():
            if (initialiser := node.child_by_field_name("initializer")) is not None:
                Evaluator(variables, place.known).execute(initialiser)
            try:
                loop = enter_loop(node, variable(len(place.loops)), variables, place.known)
                place = place._replace(loops=(*place.loops, loop)).only(loop.runs)
            except InputError as error:
                variables.forget(*repeated_parts(node))
                place = place.only(error)
            if jump := next(descendants(body, "break_statement", outside=(*LOOPS, "switch_statement")), None):
                place = place.only(error_at(jump, "'break' may end the loop early"))
            place, before = place.only(_exit_in(node) or TRUE), len(self.statements)
            self._visit(body, place)
            if len(self.statements) == before and not any(descendants(body, *LOOPS, "continue_statement")):
                self._record(body, place)  # an empty body stands for the iterations
            variables.forget(*repeated_parts(node))
        return _exit_in(node) or TRUE

    def _opaque(self, node: Node, place: _Place) -> When:
        """A `while`, a `switch` or an `#if`: how often its insides run is not known."""
        if not node.type.endswith("_statement") and not node.type.startswith("preproc"):
            return TRUE  # a type
        refusal = error_at(node, f"what '{node.children[0].type}' controls cannot be counted")
        self._variables.forget(node)
        for child in _inner_statements(node):
            self._visit(child, place.only(refusal))
            self._variables.forget(node)
            for declarator in child.children_by_field_name("declarator"):
                self._variables.write(declared_name(declarator), refusal)
        jumps = descendants(node, "continue_statement", outside=LOOPS)
        return _exit_in(node) or (refusal if any(jumps) else TRUE)


def _inner_statements(node: Node) -> Iterator[Node]:
    for child in node.named_children:
        if child.type.endswith("_statement") or child.type.startswith(("declaration", "preproc_if", "preproc_el")):
            yield child


def _exit_in(node: Node) -> InputError | None:
    jump = next(filter(is_exit, descendants(node, "return_statement", "call_expression")), None)
    return jump and error_at(jump, f"{quoted(jump)} may end the run early")
