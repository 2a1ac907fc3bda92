"""The variables of a region or of a function that it calls, with their types."""

from __future__ import annotations

from collections.abc import Collection
from itertools import chain
from typing import NamedTuple

from qpgen.errors import InputError
from qpgen.quasipoly.affine import Affine
from qpgen.readers.c.effects import LOCAL, Effects, Functions, Write
from qpgen.readers.c.paths import FIRST
from qpgen.readers.c.source import Region
from qpgen.readers.c.syntax import Node, declared_names, descendants, error_at, field, quoted, text_of
from qpgen.readers.c.types import UNDECLARED, UNSIGNED, Type, literal, range_of
from qpgen.readers.nests.parameters import Parameters, words_of
from qpgen.readers.nests.store import ANY, ITEM, Alias, Content, Path, Scopes, Store, Variable, through_aliases
from qpgen.readers.nests.values import Value


class Sized(NamedTuple):
    """A container that the region has made, of a known length."""

    length: Value


class Variables(Store):
    def __init__(self, parameters: Parameters, scopes: Scopes, effects: Effects, body: Node) -> None:
        super().__init__(parameters, scopes, UNDECLARED)
        self.effects, self.source, self.body = effects, effects.functions.source, body
        self.fixed: Collection[str] = ()
        """The constants that stand for their values."""
        self.templates: dict[str, Type] = {}
        self.tested: dict[Node, Value] = {}
        """The values of updates in the conditions of loops, as in `i-- > 0`."""
        self.signed: set[str] = set()
        """The parameters that may be negative even where they meet an unsigned value."""
        self._hidden: Collection[str] = ()
        """The names that the region's function has variables of its own for."""
        self._lasting: dict[tuple[str, bool], InputError] = {}
        """The variables that may change at any time, and whether each is global."""
        self._fields: dict[str, InputError] = {}
        """The last steps of what loops write through pointers, which may point anywhere."""

    @staticmethod
    def of_region(region: Region, functions: Functions, fixed: Collection[str]) -> Variables:
        source, function = functions.source, region.function
        outer, inner = source.declared_at(region.start, function)
        outer |= {name: UNSIGNED for name, constant in source.macros.constants.items() if constant.is_unsigned}
        scopes = [{name: Variable(found) for name, found in scope.items()} for scope in (outer, inner)]
        effects = Effects(functions, function or region.body, outer)
        parameters = Parameters(source.words_of(region), [*outer, *inner])
        variables = Variables(parameters, scopes if function else scopes[:1], effects, region.body)
        variables.fixed, variables._hidden = fixed, inner
        variables.forget(*(x for x in function.children if x.type == "field_initializer_list") if function else ())
        # An address that a call was given before the region, as scanf is, is taken to be forgotten by now.
        for write in effects.writes(field(function, "body")) if function else ():
            is_argument = write.node.parent is not None and write.node.parent.type == "argument_list"
            if write.is_lasting and write.node.start_byte < region.start and not is_argument and not write.path[1:]:
                variables._lose(write)
        for write in (write for node in source.globals for write in effects.own_writes(node)) if function else ():
            if write.is_lasting and not write.path[1:]:
                variables._lose(write._replace(is_global=True))
        return variables

    def for_call(self, function: Node, body: Node) -> Variables:
        """What a function starts with. It sees the globals, and a lambda sees no variable but its own."""
        callee = Variables(
            self.parameters, [dict(self.scopes[0]), {}], self.effects.functions.effects_in(function), body
        )
        for name, found in self.source.declared_at(function.start_byte, function).outer.items():
            callee.scopes[0].setdefault(name, Variable(found))
        captures = function.child_by_field_name("captures")
        for name in [*chain(*self.scopes[1:]), *words_of(text_of(captures))] if captures else ():
            callee.write(name, error_at(function, f"a lambda captures '{name}'"), callee.scopes[0])
        callee.changed, callee.fixed, callee.signed = dict(self.changed), self.fixed, self.signed
        callee._lasting = {key: why for key, why in self._lasting.items() if key[1]}
        callee._fields, callee._hidden = dict(self._fields), self._hidden
        return callee

    def type_of(self, name: str) -> Type:
        found: Type = self.scope_of(name)[name].type
        return found

    def is_declared(self, name: str) -> bool:
        return any(scope.get(name, Variable(UNDECLARED)).type is not UNDECLARED for scope in self.scopes)

    def is_fixed(self, name: str) -> bool:
        return name in self.fixed and self.source.value_of(name) is not None

    def declare(self, name: str, found: Type, content: Content = None) -> None:
        self.scopes[-1][name] = Variable(found, content)

    def origin(self, name: str, is_global: bool = False) -> Alias:
        """A global or a field `n` is the parameter `n_` where the function has an `n` too."""
        is_hidden = name in self._hidden and (is_global or self.scope_of(name) is self.scopes[0])
        return Alias((f"::{name}",), (f"{name}_",)) if is_hidden else Alias((name,), (name,))

    def initial(self, name: str, type: Type) -> Content:
        return self.origin(name) if type.flaw else self.parameter(self.origin(name), type)

    def parameter(self, thing: Alias, found: Type) -> Affine:
        form = self.parameters.named(thing.path, thing.words, range_of(found))
        if found is not UNDECLARED and not found.is_unsigned:
            self.signed.update(form.terms)
        name = thing.path[-1].lstrip(":")
        macro, values = self.source.macros.constants.get(name), self.source.constants.get(name, [])
        numbers = [literal(text_of(value)) if value else None for _, value in values]
        is_global = len(thing.path) == 1 and self.scope_of(name) is self.scopes[0]
        is_positive = macro.is_positive if macro else bool(numbers) and all(x and x[0] > 0 for x in numbers)
        if (is_global and is_positive) or (found.bounds[0] or 0) > 0:
            self.parameters.positive.update(form.terms)
        return form

    def read(self, node: Node, name: str) -> Content:
        """What a variable holds. That may be an object."""
        content = self.content(name)
        self.require_private(node, name)
        if isinstance(content, InputError):
            cause = content.__cause__ or content
            raise error_at(node, f"'{name}' is not known here ({cause})") from cause
        if macro := self.source.macros.constants.get(name):
            declared = (x for inner in descendants(self.body, "declaration") for x in declared_names(inner))
            if macro.words and not macro.words.isdisjoint([*declared, *(path[0] for path in self.all_written())]):
                raise error_at(node, f"the macro '{name}' names a variable that changes")
        if self.scope_of(name)[name].content is None and self.type_of(name).is_reference:
            self.require_unchanged(node, (name,))
        return content

    def require_private(self, node: Node, name: str) -> None:
        if why := self._lasting.get((name, self.scope_of(name) is self.scopes[0])):
            raise error_at(node, f"'{name}' may change through a pointer or a reference ({why})")

    def _lose(self, write: Write) -> None:
        key = write.path[0], write.is_global or self.scope_of(write.path[0]) is self.scopes[0]
        self._lasting.setdefault(key, error_at(write.node, f"after {quoted(write.node)}"))

    def all_written(self) -> list[Path]:
        return [write.path for write in self.effects.writes(self.body)]

    def require_unchanged(self, node: Node, path: Path) -> None:
        paths = [path, *through_aliases(path, self.effects.sources)]
        paths += [path[2:]] * (path[0] == "this")
        paths += [(path[0].lstrip(":"), *path[1:]), *self.source.as_statics(path)]
        why = next(filter(None, map(self.change_to, paths)), None) or (path[1:] and self._fields.get(path[-1]))
        if why:
            raise error_at(node, f"{quoted(node)} is read from memory that may change ({why})")

    def take_input(self, node: Node) -> None:
        """After code that runs once, each integer that it reads from a stream is a parameter of its own."""
        writes = [write for write in self.effects.writes(node) if not write.path[1:]]
        others = {x.path for x in writes if x.is_global or x.is_lasting or not self.effects.is_input(x.node)}
        for (name,), reader in {x.path: x.node for x in writes if x.path not in others}.items():
            if not (found := self.type_of(name)).flaw and not found.is_reference:
                self.write(name, self.parameter(Alias((name, f"@{reader.end_byte}"), (name,)), found))

    def forget(self, *nodes: Node, is_loop: bool = False) -> None:
        """Whatever the nodes may change is no longer known."""
        for write in (write for node in nodes for write in self.effects.writes(node)):
            path, writer, is_global, is_lasting = write
            why, name = error_at(writer, f"{quoted(writer)} changes it"), path[0]
            self.changed.setdefault(path, why)
            if len(path) == 1:
                self.write(name, why, self.scopes[0] if is_global else None)
            if len(path) == 1 and is_lasting:
                self._lose(write)
            element = self.type_of(name).element if name != LOCAL else None
            is_other_type = path[-1] == FIRST and element is not None and bool(element.flaw)
            is_indirect = any(step[0] == "[" for step in path) or self.type_of(name).is_reference
            if is_loop and is_indirect and path[1:] and path[-1] not in (ITEM, ANY) and not is_other_type:
                self._fields.setdefault(path[-1], error_at(writer, f"{quoted(writer)} may be the same place"))
