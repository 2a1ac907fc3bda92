"""Walks the statements of C code, and finds the place of each: its loops, and the condition under which it runs."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import partial

from qpgen.errors import InputError
from qpgen.polyhedra.domain import Logic
from qpgen.quasipoly.affine import ZERO, Affine
from qpgen.readers.c.declarations import bind_arguments, execute
from qpgen.readers.c.effects import is_exit
from qpgen.readers.c.expressions import Evaluator, Integer
from qpgen.readers.c.loops import Head, enter_loop
from qpgen.readers.c.source import Region
from qpgen.readers.c.syntax import (
    FENCES,
    LOOPS,
    Node,
    arguments_of,
    callee_of,
    check_syntax,
    declarators_of,
    declared_name,
    declared_names,
    descendants,
    error_at,
    field,
    has_word,
    initial_value,
    line_of,
    operator_of,
    parameters_of,
    quoted,
    repeated_parts,
    text_of,
    unbracketed,
)
from qpgen.readers.c.types import AUTO, OTHER, UNDECLARED, Type, common
from qpgen.readers.c.variables import Variables
from qpgen.readers.nests.domains import Loop
from qpgen.readers.nests.functions import usual_function
from qpgen.readers.nests.store import Later
from qpgen.readers.nests.values import FALSE, TRUE, Value, both, compare, either, negation
from qpgen.readers.nests.walk import Place, Site, Walk, When

_HARMLESS = re.compile(r"\w+_(specifier|definition)|(alias|using|static_assert|attribute)_declaration|primitive_type")
_ALLOCATION = re.compile(r"\s*(\([^()]*\)|\w+_cast<.*?>\s*\()?\s*(new\b|[\w:]*alloc\w*\s*\()")


class Statements(Walk[Node]):
    def __init__(self, variables: Variables, region: Region | None, calls: list[object] | None = None) -> None:
        """A function that is called has no region."""
        super().__init__(variables, calls)
        self._variables, self._region = variables, region
        self._functions = variables.effects.functions
        self._labels: dict[Node, str] = {}
        self._from_macros: dict[int, dict[Place, int]] = {}
        self._result, self._types = AUTO, list[Type]()
        if jump := next(descendants(variables.body, "goto_statement"), None):
            raise error_at(jump, "with a 'goto', no statement of the region can be counted")

    def _evaluator(self, place: Place) -> Evaluator:
        return Evaluator(self._variables, self.arithmetic(place), partial(self._value_of_call, place))

    def _is_once(self, place: Place) -> bool:
        return self._region is not None and place.source is None and not place.refusal

    def _execute(self, node: Node, place: Place) -> None:
        execute(self._evaluator(place), node, self._is_once(place))
        if self._is_once(place):
            self._variables.take_input(node)

    def _visit(self, node: Node, place: Place) -> When:
        if node.type in ("enum_specifier", "type_definition", "declaration"):
            self._hide(node)
        match node.type:
            case "compound_statement":
                with self._variables.block():
                    return self.sequence(node.named_children, place)
            case "if_statement":
                with self._variables.block():
                    return self._if(node, place)
            case "for_statement" | "for_range_loop":
                return self._for(
                    node, place.quoting(self._variables.source.lines[line_of(node) - 1 : node.end_point[0] + 1])
                )
            case "do_statement" if _runs_once(node):
                return self.visit(field(node, "body"), place)
            case "labeled_statement" | "attributed_statement":
                if label := node.child_by_field_name("label"):
                    self._labels[node.named_children[-1]] = text_of(label)
                return self.visit(node.named_children[-1], place)
            case (
                "return_statement"
                | "co_return_statement"
                | "throw_statement"
                | "continue_statement"
                | "break_statement"
            ):
                if node.type == "return_statement" and self._region is None:
                    self._return(node, place)
                self._variables.forget(node)
                self._deferred(node, place)
                return FALSE
            case "preproc_call" | "preproc_include":
                if node.type == "preproc_call" or place.source:
                    raise error_at(node, f"what {quoted(node)} does to the code is not known")
                return TRUE
            case "declaration" | "expression_statement":
                return self._simple(node, place)
            case "union_specifier" if not node.child_by_field_name("name"):
                for name in descendants(node, "field_identifier"):
                    self._variables.declare(text_of(name), OTHER)
        return TRUE if _HARMLESS.fullmatch(node.type) else self._opaque(node, place)

    def _hide(self, node: Node) -> None:
        """An enumerator or a type may take the name of a variable."""
        types = declarators_of(node) if node.type == "type_definition" else []
        for name in map(declared_name, [*types, *descendants(node, "enumerator", outside=FENCES)]):
            self._variables.scopes[-1].pop(name, None)
            if self._variables.is_declared(name):
                self._variables.declare(name, OTHER)

    def _record(self, node: Node, place: Place, gives_way: bool = False, is_listed: bool = True) -> None:
        """The statements that one use of a macro has at one place are one statement."""
        if self._region is None:
            return
        code, use = self._region.written(node), self._region.use_of(node)
        site = Site(
            line_of(node), code, place, self._variables.parameters, self._labels.get(node, ""), gives_way, is_listed
        )
        siblings = {} if use is None else self._from_macros.setdefault(use, {})
        if place not in siblings:
            siblings[place] = len(self.sites)
            self.sites.append(site)
        else:
            first = self.sites[siblings[place]]
            gives_way, is_listed = gives_way and first.gives_way, is_listed or first.is_listed
            self.sites[siblings[place]] = first._replace(gives_way=gives_way, is_listed=is_listed)

    def _simple(self, node: Node, place: Place) -> When:
        if not node.named_children:
            use = self._region.use_of(node) if self._region else None
            if node in self._labels or (use is not None and use not in self._from_macros):
                self._record(node, place)
            return TRUE
        when = self._comes_back(node, place)
        if node.type == "declaration":
            self._execute(node, place)
            self._record(node, place, gives_way=True, is_listed=self._is_work(node))
        else:
            is_input = self._is_once(place) and self._variables.effects.is_input(node.named_children[0])
            self._record(node, place, gives_way=is_input)
            self._execute(node.named_children[0], place)
        self._deferred(node, place)
        return when

    def _is_work(self, declaration: Node) -> bool:
        """One that computes integers which qpgen can follow is part of the bounds. Any other initialiser is work."""
        variables = self._variables
        for declarator in () if has_word(declaration, "static") else declarators_of(declaration):
            name, value = declared_name(declarator), initial_value(declaration, declarator)
            if value is not None:
                calls = (callee_of(x)[0].lower() for x in descendants(value, "call_expression"))
                reads = descendants(value, "field_expression", "pointer_expression", "subscript_expression")
                is_plain = not any(reads) and all(
                    x.endswith("_cast") or any(usual_function(x, n) for n in (1, 2)) for x in calls
                )
                if not is_plain or variables.type_of(name).flaw or isinstance(variables.content(name), InputError):
                    return True
        return False

    def _deferred(self, node: Node, place: Place) -> None:
        """The statements in an expression: those of a lambda, or of GNU C's `({ ... })`."""
        variables, returns = self._variables, len(self.returns)
        for block in descendants(node, "compound_statement", outside=("compound_statement", "field_declaration_list")):
            scopes = variables.snapshot()
            self.visit(block, place.only(error_at(block, "how often a block inside an expression runs is not known")))
            variables.scopes = scopes
        del self.returns[returns:]

    def _comes_back(self, node: Node, place: Place) -> When:
        """When control comes back from a node that holds no statement of its own."""
        jumps = descendants(node, "continue_statement", "break_statement", outside=(*LOOPS, *FENCES))
        why = self._functions.exit_in(node) or next(
            (error_at(x, f"{quoted(x)} is in an expression") for x in jumps), None
        )
        if why is None:
            return TRUE
        call = node
        while call.type != "call_expression" and call.type in _WRAPPERS and call.named_children:
            call = call.named_children[-1]
        if call.type != "call_expression" or len(declarators_of(node)) > 1:
            return why
        if is_exit(call) and not self._variables.source.definitions(callee_of(call)[0]):
            return FALSE
        if any(map(self._functions.exit_in, arguments_of(call))) or callee_of(call)[1]:
            return why
        try:
            outcomes = {self._called(place, self._evaluator(place), call, f)[1] for f in self._candidates(call)}
        except InputError:
            return why
        return outcomes.pop() if len(outcomes) == 1 else why

    def _if(self, node: Node, place: Place) -> When:
        variables, condition = self._variables, field(node, "condition")
        arms = [field(node, "consequence"), *(x.named_children[-1] for x in node.children_by_field_name("alternative"))]
        back = self._functions.exit_in(condition) or TRUE
        if start := condition.child_by_field_name("initializer"):
            self.visit(start.named_children[0], place)
        condition = condition.child_by_field_name("value") or condition
        test: When
        try:
            is_guard = len(arms) == 1 and place.source is None and _only_leaves(arms[0])
            test = (
                self._guard(condition, self._evaluator(place)) if is_guard else self._evaluator(place).truth(condition)
            )
        except InputError as error:
            test = error
        if condition.type == "declaration":
            self._execute(condition, place)
        variables.forget(condition)
        if self._is_once(place):
            variables.take_input(condition)
        self._deferred(condition, place)
        visits = [partial(self.sequence, arms[:1]), partial(self.sequence, arms[1:])]
        when = self.branch(test, visits, place.only(back))
        return back if isinstance(back, InputError) else when

    def _guard(self, node: Node, evaluator: Evaluator, truth: bool = True) -> Logic:
        """When the test of an early exit has a truth value, if no input fails and no pointer is null."""
        node = unbracketed(node)
        symbol = operator_of(node) if node.type in ("unary_expression", "binary_expression") else ""
        if symbol == "!":
            return self._guard(field(node, "argument"), evaluator, not truth)
        if symbol == ("||" if truth else "&&"):
            first = self._guard(field(node, "left"), evaluator, truth)
            return either(first, self._guard(field(node, "right"), evaluator.where(negation(first)), truth))
        sides = [*map(unbracketed, node.named_children)] if symbol in ("==", "!=", "<") else [node]
        test = "".join([symbol, *map(text_of, sides[1:])]) if sides[1:] else ""
        is_failure = re.fullmatch(r"(!=|<)[1-9]|==EOF" if truth else r"|==[1-9]|!=EOF", test)
        if is_failure and self._region and self._variables.effects.is_input(sides[0]):
            self._variables.forget(sides[0])
            self._variables.take_input(sides[0])
            return FALSE
        nulls = [side for side in sides if re.fullmatch(r"0|NULL|nullptr|\(\s*void\s*\*\s*\)\s*0", text_of(side))]
        pointers = [side for side in sides if side not in nulls]
        is_test = len(pointers) == 1 and symbol in (("==",) if truth else ("", "!="))
        if is_test and self._is_pointer(pointers[0], evaluator, any(text_of(x) != "0" for x in nulls)):
            return FALSE
        return evaluator.truth(node) if truth else negation(evaluator.truth(node))

    def _is_pointer(self, node: Node, evaluator: Evaluator, meets_null: bool) -> bool:
        """Whether it is a pointer that comes from outside the region, or from an allocation."""
        text, code = re.escape(text_of(node)), text_of(self._variables.body)
        values = re.findall(rf"\b{text}\s*=(?!=)([^;]*)", code)
        if values and all(map(_ALLOCATION.match, values)):
            return bool((found := self._variables.type_of(text_of(node))).flaw) or found is UNDECLARED
        try:
            found = evaluator.objects.unchanged(node).type
        except InputError:
            return False
        is_open = found.flaw or (found is UNDECLARED and node.type != "identifier")
        return meets_null or found.name == "pointer" or bool(is_open and re.search(rf"\b{text}\s*(->|\[)", code))

    def _for(self, node: Node, place: Place) -> When:
        variables, body = self._variables, field(node, "body")
        early = self._functions.exit_in(node)
        jump = next(descendants(body, "break_statement", outside=(*LOOPS, *FENCES, "switch_statement")), None)
        with variables.block():
            if (start := node.child_by_field_name("initializer")) is not None:
                start = start.named_children[0] if start.type == "init_statement" else start
                start = start.named_children[0] if start.type == "expression_statement" else start
                self._execute(start, place)
            afterwards: dict[str, Later] = {}
            try:
                head = enter_loop if node.type == "for_statement" else self._enter_range
                # A function that the head calls may have loops too, and those need other counters.
                evaluator = self._evaluator(place.inside(Loop("", 1), TRUE))
                loop, runs, afterwards = head(node, place.next_counter(), evaluator)
                place = place.inside(loop, runs)
            except InputError as error:
                variables.forget(*repeated_parts(node), is_loop=True)
                place = place.only(error)
            for name in declared_names(node):
                variables.declare(name, OTHER, error_at(node, f"'{name}' is read from memory"))
            place = place.only(error_at(jump, "'break' may end the loop early") if jump else early or TRUE)
            before = len(self.sites)
            self.visit(body, place)
            is_empty = not any(site.is_listed for site in self.sites[before:])
            if is_empty and not any(descendants(body, *LOOPS, "continue_statement")):
                self._record(body, place)  # an empty body stands for the iterations
            variables.forget(*repeated_parts(node), is_loop=True)
            for name, content in () if jump else afterwards.items():
                variables.write(name, content)
        return early or TRUE

    def _enter_range(self, node: Node, atom: str, evaluator: Evaluator) -> Head:
        """The counter of `for (x : v)` is the position of x."""
        self._variables.forget(field(node, "right"), field(node, "body"), is_loop=True)
        length, counter = evaluator.objects.length(field(node, "right")), Affine.of(atom)
        runs = both(compare(counter, ">=", ZERO), compare(counter, "<", length))
        return Head(Loop(f"{declared_names(node)[0]}_index", 1), runs, {})

    def _opaque(self, node: Node, place: Place) -> When:
        """A `while`, a `switch`, a `try` or an `#if`: how often its insides run is not known."""
        variables, word = self._variables, text_of(node).split()[0].partition("(")[0].partition("{")[0]
        refusal = error_at(node, f"what '{word[:20]}' controls cannot be counted")
        variables.forget(node, is_loop=node.type in LOOPS)
        for child in _inner_statements(node):
            self.visit(child, place.only(refusal))
            variables.forget(node)
            for name in declared_names(child):
                variables.write(name, refusal)
        jumps = descendants(node, "continue_statement", outside=(*LOOPS, *FENCES))
        return self._functions.exit_in(node) or (refusal if any(jumps) else TRUE)

    # The file's own functions

    def _return(self, node: Node, place: Place) -> None:
        result: Value | InputError = error_at(node, "it returns nothing")
        try:
            if node.named_children:
                result, found = self._evaluator(place).converted_to(self._result, node.named_children[0], node)
                self._types.append(found)
        except InputError as error:
            result = error
        self.returns.append((place, result))

    def _candidates(self, call: Node) -> list[Node]:
        """The definitions that the number of arguments and the scopes allow. A variable can only hold a lambda."""
        variables, name, count = self._variables, callee_of(call)[0], len(arguments_of(call))
        source, is_variable, meant = variables.source, bool(variables.type_of(name).flaw), []
        for function in source.functions[name]:
            parameters = parameters_of(function)
            fits = sum(x.type != "optional_parameter_declaration" for x in parameters) <= count <= len(parameters)
            is_lambda = function.type == "lambda_expression"
            if fits and is_lambda == is_variable and source.is_meant(function, call, variables.effects.code):
                meant.append(function)
        found = [function for function in meant if function.child_by_field_name("body")]
        is_open = set(map(source.takes, meant)) != set(map(source.takes, found))
        if is_open or any(has_word(x, "virtual") for x in meant) or variables.change_to((name,)):
            raise error_at(call, "it may be another function than the file shows")
        if not found or not all(write.is_global and write.path[1:] for write in variables.effects.writes(call)):
            raise error_at(call, "it changes a variable" if found else "no definition takes these arguments")
        return found

    def _called(self, place: Place, caller: Evaluator, call: Node, function: Node) -> tuple[Statements, Logic]:
        """The walk over a function's body, and the condition under which the function returns."""
        calls, body = self._calls_with(call), field(function, "body")
        check_syntax(function)
        variables = self._variables.for_call(function, body)
        walk, inside = Statements(variables, None, calls), Place(caller.arithmetic.known, place.loops)
        bind_arguments(caller, walk._evaluator(inside), function, call)
        walk._result = variables.source.result_of(function, variables.templates)
        return walk, walk.when_returning(walk.visit(body, inside))

    def _value_of_call(self, place: Place, caller: Evaluator, call: Node) -> Integer:
        """Overloads must agree, since the types of the arguments are not always known."""
        try:
            walks = [self._called(place, caller, call, function)[0] for function in self._candidates(call)]
            results = [walk.returned() for walk in walks]
            if any(result != results[0] for result in results):
                raise error_at(call, "it has several definitions")
        except InputError as error:
            cause = error.__cause__ or error
            raise error_at(call, f"the value of the call {quoted(call)} is not known ({cause})") from cause
        found = common([x._replace(is_const=False, is_reference=False) for walk in walks for x in walk._types])
        return Integer(results[0], found.promoted() if found.flaw else found)


_WRAPPERS = ("expression_statement", "declaration", "init_declarator", "assignment_expression", "cast_expression")


def _runs_once(loop: Node) -> bool:
    """`do { ... } while (0)`, as macros have it."""
    jumps = descendants(field(loop, "body"), "break_statement", "continue_statement", outside=(*LOOPS, *FENCES))
    return text_of(unbracketed(field(loop, "condition"))) in ("0", "false") and not any(jumps)


def _only_leaves(node: Node) -> bool:
    """A branch with loops is another way to do the work, as in `if (!bias) { for (...) ...; return; }`."""
    if any(descendants(node, *LOOPS)):
        return False
    while node.type in ("compound_statement", "expression_statement") and node.named_children:
        node = node.named_children[-1]
    return node.type == "return_statement" or is_exit(node)


def _inner_statements(node: Node) -> Iterator[Node]:
    for child in node.named_children:
        if child.type.endswith(("_statement", "_loop")) or child.type.startswith(("declaration", "preproc_if")):
            yield child
        elif child.type.startswith("preproc_el") or child.type == "catch_clause":
            yield from _inner_statements(child)
