"""Follows what each variable of a region holds, as the walk over its statements goes on."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple, TypeAlias

from qpgen.errors import InputError
from qpgen.polyhedra.domain import Logic
from qpgen.quasipoly.affine import Affine
from qpgen.readers.c.source import Kind, Macro, Region, Source
from qpgen.readers.c.syntax import Node, declared_name, descendants, error_at, quoted, target_of, text_of
from qpgen.readers.c.values import Value, choice

Content: TypeAlias = Value | InputError
"""A value, or the reason that it is not known."""

_ASSIGNS = r"\s*(?:\+\+|--|(?:[-+*/%&|^]|<<|>>)?=(?!=))"
_WRITE = re.compile(rf"\b(\w+){_ASSIGNS}|(?<![\w\]])\((\w+)\){_ASSIGNS}|(?:\+\+|--|[(,=] ?&)[ (]*(\w+)\b(?! ?[\[.])")
_OPERAND = re.compile(r"-?\w+|[A-Z0-9_]*\([^()]*(\([^()]*(\([^()]*\)[^()]*)*\)[^()]*)*\)")
_NO_PLAIN_INTEGER = re.compile(r"[.\[]|->|\b[0-9]+[eEuU]|\b0[xX]\w+[uU]|[a-z] ?\(")


class _Variable(NamedTuple):
    kind: Kind
    content: Content | None = None
    """None while it holds what it had before the region: then it is a parameter."""


Scopes: TypeAlias = list[dict[str, _Variable]]


class Variables:
    def __init__(self, source: Source, region: Region) -> None:
        self.source, self._aliased = source, set(region.aliased)
        self._scopes: Scopes = [{name: _Variable(kind) for name, kind in region.kinds.items()}]
        self._signed = {name for name, kind in region.kinds.items() if kind is Kind.SIGNED}
        self._changing = {name for name, _ in self.writes(region.body, local=True)}

    @staticmethod
    def is_parameter(atom: str) -> bool:
        """The other atoms are counters."""
        return not atom.startswith("#")

    def may_be_unsigned(self, atom: str) -> bool:
        return self.is_parameter(atom) and atom not in self._signed

    def _scope_of(self, name: str) -> dict[str, _Variable]:
        """A name that nothing declares is taken for an int."""
        scope = next((scope for scope in reversed(self._scopes) if name in scope), self._scopes[0])
        scope.setdefault(name, _Variable(Kind.SIGNED))
        return scope

    def kind(self, name: str) -> Kind:
        return self._scope_of(name)[name].kind

    def declare(self, name: str, kind: Kind) -> None:
        self._scopes[-1][name] = _Variable(kind)
        if kind is Kind.SIGNED:
            self._signed.add(name)

    def write(self, name: str, content: Content) -> None:
        self._scope_of(name)[name] = _Variable(self.kind(name), content)

    def content(self, name: str) -> Content:
        content = self._scope_of(name)[name].content
        return Affine.of(name) if content is None else content

    def read(self, node: Node) -> Value:
        name = text_of(node)
        kind, content = self.kind(name), self.content(name)
        if kind in (Kind.OTHER, Kind.VOLATILE):
            raise error_at(node, f"'{name}' {kind.value}")
        if name in self._aliased:
            raise error_at(node, f"'{name}' may change through a pointer")
        if isinstance(content, InputError):
            cause = content.__cause__ or content
            raise error_at(node, f"'{name}' is not known here ({cause})") from cause
        for macro in self._expansions(name):
            words = set(re.findall(r"\w+", macro.body))
            if not _OPERAND.fullmatch(macro.body) or _NO_PLAIN_INTEGER.search(macro.body) or words & self._changing:
                raise error_at(node, f"the macro '{name}' is no constant integer in brackets, so it is no parameter")
        return content

    @contextmanager
    def block(self) -> Iterator[None]:
        self._scopes.append({})
        try:
            yield
        finally:
            self._scopes.pop()

    def snapshot(self) -> Scopes:
        return [dict(scope) for scope in self._scopes]

    def restore(self, scopes: Scopes) -> None:
        self._scopes = scopes

    def merge(self, test: Logic | InputError, then: Scopes) -> None:
        """Join the arms of an `if`. The variables stand as its `else` arm has left them."""
        for first, second in zip(then, self._scopes, strict=True):
            for name in first.keys() | second.keys():
                arms = [scope.get(name, _Variable(Kind.SIGNED)) for scope in (first, second)]
                a, b = (Affine.of(name) if arm.content is None else arm.content for arm in arms)
                if a is not b and not (isinstance(a, Affine) and a == b):
                    second[name] = _Variable(arms[0].kind, _joined(test, a, b))

    def forget(self, *nodes: Node) -> None:
        """Whatever the nodes may change is no longer known."""
        for name, writer in (write for node in nodes for write in self.writes(node)):
            self.write(name, error_at(writer, f"{quoted(writer)} changes it"))
            if writer.type == "pointer_expression":
                self._aliased.add(name)

    def writes(self, node: Node, local: bool = False) -> Iterator[tuple[str, Node]]:
        """Each variable that the node may change, and where. Only with `local` do those count that it declares."""
        pending = [(node, frozenset[str]())]
        while pending:
            node, hidden = pending.pop()
            names = [target_of(node), *self._written_by_macro(node)]
            yield from ((name, node) for name in names if name and name not in hidden)
            children = []
            for child in node.named_children:
                children.append((child, hidden))
                if child.type == "declaration" and not node.type.startswith("preproc"):
                    declared = list(map(declared_name, child.children_by_field_name("declarator")))
                    yield from ((name, child) for name in declared if local)
                    hidden = hidden.union(declared)
            pending += reversed(children)

    def _expansions(self, name: str) -> list[Macro]:
        """The definitions of a macro, and of those that they use."""
        names, found = [name], list[Macro]()
        for name in names:
            for macro in self.source.macros.get(name, ()):
                found.append(macro)
                names += {word: None for word in re.findall(r"\w+", macro.body) if word not in names}
        return found

    def _written_by_macro(self, node: Node) -> Iterator[str]:
        for macro in self._expansions(text_of(node)) if node.type == "identifier" else ():
            for name in map("".join, _WRITE.findall(macro.body)):
                if name not in macro.params:
                    yield name
                elif (arguments := node.next_named_sibling) and arguments.type == "argument_list":
                    yield from (text_of(x) for x in arguments.named_children if x.type == "identifier")

    def check_macros(self, node: Node) -> None:
        """Refuse a macro that hides a jump."""
        for name in descendants(node, "identifier") if self.source.macros else ():
            for macro in self._expansions(text_of(name)):
                if jump := re.search(r"\b(break|continue|goto|return)\b", macro.body):
                    raise error_at(name, f"the macro '{text_of(name)}' hides a '{jump[0]}'; expand it")


def _joined(test: Logic | InputError, then: Content, otherwise: Content) -> Content:
    if isinstance(test, InputError):
        return test
    if isinstance(then, InputError):
        return then
    return otherwise if isinstance(otherwise, InputError) else choice(test, then, otherwise)
