"""What code may change, and whether it may end the run. This goes by syntax alone, and errs towards saying that it may.

With `def grow(v): v.append(0)` in the file, the call `grow(a.rows)` may change all within `a.rows`, and so its length.
"""

from __future__ import annotations

import ast
from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from typing import NamedTuple

from qpgen.errors import InputError
from qpgen.lazy import lazy
from qpgen.readers.nests.store import ANY, ITEM, Path, through_aliases
from qpgen.readers.python.source import (
    SCOPES,
    Function,
    Source,
    body_of,
    defaults_of,
    error_at,
    locals_of,
    names_bound_by,
    nodes_in,
    parameters_of,
    quoted,
)

# The methods of Python's containers and of arrays that change at most their elements.
_READERS = frozenset(
    """size dim numel stride get keys values items index count copy clone sum prod mean min max dot astype to reshape
    view transpose tolist item any all fill sort reverse join split format startswith endswith""".split()
)
# What these give holds the items of their arguments, and leaves those as they are.
_OF_ITEMS = frozenset(
    """enumerate zip reversed sorted list tuple min max tqdm product permutations combinations
    combinations_with_replacement""".split()
)
_BUILTIN_WRITERS = ("setattr", "delattr", "next", "map", "filter")


class Write(NamedTuple):
    path: Path
    """Of one name if the variable gets a new value, and longer if an object changes."""
    node: ast.AST
    is_lasting: bool = False
    """Whether it may happen at any later time."""


def _within(paths: Iterable[Path]) -> list[Path]:
    return [path if path[-1] == ANY else (*path, ANY) for path in paths]


def _in_generators(nodes: Iterable[ast.AST]) -> set[ast.AST]:
    """What may run at any later time, as `w := j` does in `g = (w := j for j in v)`."""
    return set(nodes_in(x for x in nodes_in(nodes, ast.GeneratorExp) if isinstance(x, ast.GeneratorExp)))


class Effects:
    """For the code of one function, or of the module."""

    def __init__(self, source: Source, function: Function | ast.Module, shared: dict[ast.AST, Effects]) -> None:
        self.source, self.function, self._shared = source, function, shared
        self._own: list[Write] | None = None
        self._is_busy = False
        self.sources: dict[str, list[Path]] = {}
        """The objects that each variable may have been set to."""
        self._held: list[tuple[Path, Path]] = []
        """Places in objects, each with an object that may have been put there."""
        self._entered: set[Function] = set()
        for name, default in () if isinstance(function, ast.Module) else defaults_of(function).items():
            self.sources[name] = self._paths_of(default)
        for node in nodes_in(body_of(function)):
            match node:
                case ast.Assign(targets, value):
                    for target in targets:
                        self._bind(
                            target,
                            [*self._paths_of(value), *(p for x in targets if x != target for p in self._paths_of(x))],
                        )
                case ast.AnnAssign(target, _, ast.expr() as value) | ast.NamedExpr(target, value):
                    self._bind(target, self._paths_of(value))
                case ast.For(target, value) | ast.comprehension(target, value):
                    self._bind(target, [p if p[-1] == ANY else (*p, ITEM) for p in self._paths_of(value)])
                case ast.Call(ast.Attribute(owner, "append" | "appendleft" | "insert" | "add"), [*_, value]):
                    self._bind(ast.Subscript(owner, value), self._paths_of(value))

    def _bind(self, target: ast.AST, paths: list[Path]) -> None:
        if isinstance(target, ast.Name):
            self.sources.setdefault(target.id, []).extend(paths)
        elif isinstance(target, ast.Subscript | ast.Attribute):
            self._held += product(self._paths_of(target), paths)
        elif isinstance(target, ast.Starred):
            self._bind(target.value, _within(paths))
        for part in target.elts if isinstance(target, ast.Tuple | ast.List) else ():
            self._bind(part, [path if path[-1] == ANY else (*path, ITEM) for path in paths])

    def _paths_of(self, node: ast.AST) -> list[Path]:
        """The objects that an expression may be. One that ends in ANY is all that a new object may hold."""
        match node:
            case ast.Name(name):
                return [(name,)]
            case ast.Attribute(owner, name):
                return [path if path[-1] == ANY else (*path, name) for path in self._paths_of(owner)]
            case ast.Subscript(owner):
                return [path if path[-1] == ANY else (*path, ITEM) for path in self._paths_of(owner)]
            case ast.IfExp(_, then, otherwise):
                return [*self._paths_of(then), *self._paths_of(otherwise)]
            case ast.BoolOp(_, parts) | ast.Call(ast.Name("min" | "max"), [_, _, *_] as parts):
                return [path for part in parts for path in self._paths_of(part)]
            case ast.NamedExpr(_, value) | ast.Starred(value):
                return self._paths_of(value)
            case ast.Tuple(parts) | ast.List(parts) | ast.Dict(_, parts):
                return _within(path for part in parts for path in self._paths_of(part))
            case ast.ListComp(item) | ast.GeneratorExp(item) | ast.DictComp(_, item):
                return _within(self._paths_of(item))
            case ast.BinOp(left, _, right):  # `[v] * 2` holds v, and `a * 2` is taken to hold nothing
                return [path for part in (left, right) for path in self._paths_of(part) if path[-1] == ANY]
            case ast.Call(ast.Name("dict" | "getattr"), parts, keywords):
                return _within(path for x in [*parts, *(x.value for x in keywords)] for path in self._paths_of(x))
            case ast.Call(ast.Attribute(owner, "get" | "values" | "items" | "setdefault")):
                return _within((*path, ITEM) for path in self._paths_of(owner))
            case ast.Call(ast.Name(name), parts) if name in _OF_ITEMS:
                return _within((*path, ITEM) for part in parts for path in self._paths_of(part))
            case ast.Call(ast.Name(name) | ast.Attribute(_, name)) if name in self.source.functions:
                return [path for function in self.source.functions[name] for path in self._returned(function, node)]
        return []

    def _returned(self, function: Function, call: ast.Call) -> list[Path]:
        """What one of the file's functions may hand out of its arguments and of the globals, as a getter does."""
        if function in self._entered:
            return []
        self._entered.add(function)
        results = (x.value for x in nodes_in(body_of(function), *SCOPES) if isinstance(x, ast.Return) and x.value)
        paths, own = [path for result in results for path in self._paths_of(result)], locals_of(function)
        found = [x for path in paths for x in (self._in_caller(path, function, call) if path[0] in own else [path])]
        self._entered.remove(function)
        return found

    def _in_caller(self, path: Path, function: Function, call: ast.Call) -> list[Path]:
        """A path that starts with a parameter, in terms of the arguments."""
        passed = [call.func.value, *call.args] if isinstance(call.func, ast.Attribute) else call.args
        bound = dict(zip(parameters_of(function), passed, strict=False)) | {x.arg: x.value for x in call.keywords}
        argument = bound.get(path[0]) or bound.get(None)
        return [x if x[-1] == ANY else (*x, *path[1:]) for x in self._paths_of(argument)] if argument else []

    def _images(self, written: Path) -> Iterator[Path]:
        """All names of what is written. After `a.rows = v`, a write within `a.rows` is one within `v`."""
        for path in [written, *through_aliases(written, self.sources)]:
            yield path
            for place, held in self._held:
                if path[: len(place)] == place and (rest := path[len(place) :]):
                    image = held if held[-1] == ANY else (*held, *rest)
                    yield from [image, *through_aliases(image, self.sources)]

    @lazy
    def changed_objects(self) -> dict[str, ast.AST]:
        """The variables within whose objects the code may ever write, and what does so first."""
        return {x.path[0]: x.node for x in reversed(list(self.writes(body_of(self.function)))) if x.path[1:]}

    @lazy
    def sequences(self) -> set[str]:
        """The expressions that the code loops over or takes the length of."""
        found = set[str]()
        for node in nodes_in(body_of(self.function)):
            match node:
                case ast.For(_, part) | ast.comprehension(_, part):
                    found.add(ast.unparse(part))
                case ast.Call(ast.Name(name) | ast.Attribute(_, name), [first, *_]) if name in _OF_ITEMS | {"len"}:
                    found.update([] if name in ("min", "max") else [ast.unparse(first)])
        return found

    def of(self, function: Function) -> Effects:
        if function not in self._shared:
            self._shared[function] = Effects(self.source, function, self._shared)
        return self._shared[function]

    def _named(self, node: ast.AST) -> list[Function]:
        name = node.id if isinstance(node, ast.Name) else node.attr if isinstance(node, ast.Attribute) else ""
        return [*self.source.functions.get(name, ()), *self.source.special_methods.get(name, ())]

    def _reached(self, nodes: Iterable[ast.AST]) -> list[Function]:
        """The file's functions that the nodes name, those that these name, and so on."""
        found, pending = dict[Function, None](), list(nodes)
        while pending:
            for node in nodes_in([pending.pop()]):
                new = [function for function in self._named(node) if function not in found]
                found |= dict.fromkeys(new)
                pending += new
        return list(found)

    def exit_in(self, nodes: Iterable[ast.AST]) -> InputError | None:
        """Why control may not come back from the nodes."""
        for node in nodes_in(nodes, *SCOPES):
            called = self._reached([node.func]) if isinstance(node, ast.Call) else []
            if (
                isinstance(node, ast.Return)
                or self.source.is_exit(node)
                or any(map(self.source.is_exit, nodes_in(called)))
            ):
                return error_at(node, f"{quoted(node)} may end the run early")
        return None

    def writes(self, nodes: Iterable[ast.AST]) -> Iterator[Write]:
        nodes = list(nodes)
        yield from self._own_writes(nodes)
        inner = list(nodes_in(nodes, ast.FunctionDef, ast.AsyncFunctionDef))
        called = {node.func for node in inner if isinstance(node, ast.Call)} - _in_generators(nodes)
        for node in inner:
            for function in self._reached([node]) if self._named(node) else ():
                own = locals_of(function)
                is_lasting = node not in called or any(isinstance(x, ast.Yield) for x in nodes_in([function]))
                for write in self.of(function).summary() or ():
                    if write.path[0] not in own:
                        yield Write(write.path, node, is_lasting or write.is_lasting)

    def summary(self) -> list[Write] | None:
        """The writes of the function's own body. None for a recursive call, before they are known."""
        if self._own is None and not self._is_busy:
            self._is_busy = True
            self._own = list(self._own_writes(body_of(self.function)))
        return self._own

    def _own_writes(self, nodes: Sequence[ast.AST]) -> Iterator[Write]:
        counters, deferred = set[ast.AST](), _in_generators(nodes)
        for node in nodes_in(nodes, ast.FunctionDef, ast.AsyncFunctionDef):
            if isinstance(node, ast.comprehension):  # its variables are its own
                counters.update(nodes_in([node.target]))
            if node not in counters:
                yield from (Write((name,), node, node in deferred) for name in names_bound_by(node))
            if isinstance(node, ast.Call) and ast.unparse(node.func) in ("exec", "eval", "globals", "vars", "locals"):
                raise error_at(node, f"{quoted(node)} may change any variable")
            for path in self._changed_by(node):
                yield from (Write(image, node) for image in self._images(path))

    def _changed_by(self, node: ast.AST) -> list[Path]:
        match node:
            case ast.Subscript(owner, index, ast.Store() | ast.Del()):
                is_resizing = isinstance(node.ctx, ast.Del) or isinstance(index, ast.Slice)
                return _within(self._paths_of(owner)) if is_resizing or self._is_dict(owner) else self._paths_of(node)
            case ast.Attribute(_, _, ast.Store() | ast.Del()):
                return self._paths_of(node)
            case ast.AugAssign(target):  # a list grows in place
                return _within(self._paths_of(target))
            case ast.Call():
                return self._changed_by_call(node)
        return []

    def _is_dict(self, node: ast.expr) -> bool:
        """Whether an annotation or an assignment shows that storing an item may add to it."""
        name = ast.unparse(node)
        if name in self.source.dicts:
            return True
        for inner in nodes_in([self.function]):
            match inner:
                case ast.arg(given, ast.expr() as hint) | ast.AnnAssign(ast.Name(given), hint):
                    is_dict = any(word in ast.unparse(hint).lower() for word in ("dict", "mapping", "counter"))
                    if given == name and is_dict:
                        return True
                case ast.Attribute(owner, "keys" | "items" | "values" | "get" | "setdefault"):
                    if ast.unparse(owner) == name:
                        return True
        return False

    def _changed_by_call(self, call: ast.Call) -> list[Path]:
        arguments = [*call.args, *(keyword.value for keyword in call.keywords)]
        given = [path for argument in arguments for path in self._paths_of(argument)]
        module, name = self.source.library_name(call.func, self.function) or ("?", "")
        if (module == "builtins" and name not in _BUILTIN_WRITERS) or name in _OF_ITEMS:
            return []
        if module not in ("?", "", "builtins"):
            return [(*path, ITEM) for path in given] if module in ("numpy", "torch") else []
        owner = call.func.value if isinstance(call.func, ast.Attribute) and not name else None
        name = call.func.attr if isinstance(call.func, ast.Attribute) else getattr(call.func, "id", "")
        functions = self.source.functions.get(name, []) if owner else self.source.definitions(name, self.function)
        changed = []
        if not functions or (owner and name in vars(list) | vars(dict) | vars(set)):
            if owner is None:  # a bound method that a variable holds changes its object
                held = [path[:-1] for path in self.sources.get(name, ()) if path[1:]]
                return _within([*given, *held])
            if name.startswith("resize"):
                changed += [(*path, "shape") for path in self._paths_of(owner)]
            is_container = name in vars(list) | vars(dict) | vars(set)
            changed += (
                [(*path, ITEM) for path in self._paths_of(owner)]
                if name in _READERS
                else _within(self._paths_of(owner))
            )
            is_container &= ast.unparse(owner) not in ("list", "dict", "set")  # as in list.append(v, 0)
            changed += [] if is_container or name in _READERS else _within(given)
        for function in functions:
            writes = self.of(function).summary()
            is_plain = not (
                function.args.vararg or function.args.kwarg or (getattr(function, "decorator_list", None) and owner)
            )
            if writes is None or not is_plain or any(isinstance(x, ast.Starred) for x in call.args):
                changed += _within([*given, *(self._paths_of(owner) if owner else ())])
                continue
            changed += [x for write in writes if write.path[1:] for x in self._in_caller(write.path, function, call)]
        return changed
