"""Follows what each variable holds, and which parts of objects have changed, as the walk goes on."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple, TypeAlias

from qpgen.errors import InputError
from qpgen.polyhedra.domain import Logic
from qpgen.quasipoly.affine import Affine
from qpgen.readers.nests.parameters import Parameters
from qpgen.readers.nests.values import Choice, conditional, is_too_large

Path: TypeAlias = tuple[str, ...]
"""A variable and the way to a part of it: `a->v.size()` is ("a", "[0]", "v", "size()")."""

ITEM = "[]"
"""In a path that is written, any element."""
ANY = "*"
"""In a path that is written, any part at all."""


class Alias(NamedTuple):
    """An object under its first name: after `b = a->next`, `b` holds that path and those words."""

    path: Path
    words: tuple[str, ...]

    def part(self, step: str, *words: str) -> Alias:
        return Alias((*self.path, step), (*self.words, *words))


class Later(NamedTuple):
    """What takes work to find out, and is seldom read."""

    get: Callable[[], Content]


Content: TypeAlias = Any
"""A `Value`, an `Alias`, `Later`, what else a language follows, or the `InputError` that says why it is not known."""


class Variable(NamedTuple):
    type: Any = None
    content: Content = None
    """None while it holds what it had before the region: then it is a parameter."""


Scopes: TypeAlias = list[dict[str, Variable]]


def overlaps(written: Path, read: Path) -> bool:
    """Whether a write may change what a path leads to. A method may depend on any field, but on no element."""
    for step, other in zip(written, read, strict=False):
        if other.endswith(")") and step != other:
            return step != ITEM and written[-1] != ITEM
        if step not in (other, ANY) and not (step[0] == other[0] == "["):
            return False
    return len(written) <= len(read)


def through_aliases(path: Path, sources: Mapping[str, Iterable[Path]]) -> Iterator[Path]:
    """The same part under other names, if variables may have been set to these `sources` at any time.

    With b = a->next, a write to b->n is one to a->next->n. A source that ends in ANY stands for all within it.
    """
    pending, seen = [path], {path}
    while pending:
        root, *rest = pending.pop()
        for source in sources.get(root, ()):
            image = source if source[-1] == ANY else (*source, *rest)
            image = image if len(image) <= len(path) + 4 else (*image[: len(path) + 3], ANY)  # ends p = p->next
            if image not in seen:
                seen.add(image)
                pending.append(image)
                yield image


class Store:
    def __init__(self, parameters: Parameters, scopes: Scopes, undeclared: Any = None) -> None:
        """A name in none of the scopes joins the first, with the type `undeclared`."""
        self.parameters, self.scopes, self._undeclared = parameters, scopes, Variable(undeclared)
        self.changed: dict[Path, InputError] = {}
        """What has been written so far, in whichever branch."""

    def scope_of(self, name: str) -> dict[str, Variable]:
        scope = next((scope for scope in reversed(self.scopes) if name in scope), self.scopes[0])
        scope.setdefault(name, self._undeclared)
        return scope

    def write(self, name: str, content: Content, scope: dict[str, Variable] | None = None) -> None:
        scope = self.scope_of(name) if scope is None else scope
        scope[name] = scope.get(name, self._undeclared)._replace(content=content)

    def initial(self, name: str, type: Any) -> Content:
        """What a variable holds before the region."""
        return Alias((name,), (name,))

    def content(self, name: str) -> Content:
        return self._settled(name, self.scope_of(name)[name])

    def _settled(self, name: str, variable: Variable) -> Content:
        if variable.content is None:
            return self.initial(name, variable.type)
        return variable.content.get() if isinstance(variable.content, Later) else variable.content

    def change_to(self, path: Path) -> InputError | None:
        return next((why for written, why in self.changed.items() if overlaps(written, path)), None)

    @contextmanager
    def block(self) -> Iterator[None]:
        self.scopes.append({})
        try:
            yield
        finally:
            self.scopes.pop()

    def snapshot(self) -> Scopes:
        return [dict(scope) for scope in self.scopes]

    def merge(self, test: Logic | InputError, then: Scopes) -> None:
        """Join the arms of an `if`. The variables stand as its `else` arm has left them."""
        for first, second in zip(then, self.scopes, strict=True):
            for name in sorted(first.keys() | second.keys()):
                a, b = (scope.get(name, self._undeclared) for scope in (first, second))
                if a.content is not b.content:
                    second[name] = Variable(a.type, self._joined(name, test, a, b))

    def as_value(self, content: Content) -> Content:
        """The content as a `Value`, if it can be one."""
        return content

    def _joined(self, name: str, test: Logic | InputError, then: Variable, otherwise: Variable) -> Content:
        def join() -> Content:
            a, b = (self._settled(name, arm) for arm in (then, otherwise))
            if type(a) is type(b) and a == b:
                return a
            a, b = self.as_value(a), self.as_value(b)
            if error := next((x for x in (test, a, b) if isinstance(x, InputError)), None):
                return error
            if isinstance(a, Affine | Choice) and isinstance(b, Affine | Choice):
                value = conditional(test, a, b)  # type: ignore[arg-type]
                return InputError(f"'{name}' has too many cases") if is_too_large(value) else value
            return InputError(f"what '{name}' stands for depends on a branch")

        return Later(cache(join)) if Later in (type(then.content), type(otherwise.content)) else join()
