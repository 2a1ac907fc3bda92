"""Parses Python, finds the code that is to be counted, and says what its names stand for."""

from __future__ import annotations

import ast
import builtins
import re
import textwrap
import warnings
from collections.abc import Iterable, Iterator
from typing import TypeAlias

from qpgen.control import current
from qpgen.errors import InputError, LimitError
from qpgen.readers.nests.walk import shortened

Function: TypeAlias = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda
Comprehension: TypeAlias = ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp

# What the modules whose functions are known are called, where the text does not import them.
_MODULES = {"np": "numpy", "jnp": "jax", "nb": "numba", "tl": "triton", "ti": "taichi", "it": "itertools"}
_MODULES |= {name: name for name in [*_MODULES.values(), "math", "torch", "tqdm", "builtins"]}
_LOOKS_LIKE = re.compile(
    r"(?m)^[ \t]*(?:(?:async +)?for +[\w(][\w(), *]* in\b[^;\n]*(?:#.*)?$"
    r"|(?:async +)?def +\w+ *\(|while\b[^;{\n]*:[ \t]*$)"
)


def parse(text: str) -> ast.Module:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return ast.parse(_tidy(text))
    except SyntaxError as error:
        raise InputError(f"line {error.lineno or 1}: this is not valid Python: {error.msg}") from None
    except ValueError as error:
        raise InputError(f"this is not valid Python: {error}") from None
    except (RecursionError, MemoryError):
        raise LimitError("the code nests too deeply") from None


def _tidy(text: str) -> str:
    """Pasted code may be indented as a whole, and have other kinds of spaces."""
    return textwrap.dedent(re.sub(r"[^\S\n\t]", " ", text))


def is_python(text: str) -> bool:
    """Whether the text is Python with a loop or a function, or is meant to be."""
    if not re.search(r"\b(for|while|def)\b", text):
        return False
    try:
        return any(
            isinstance(node, ast.While | ast.For | ast.comprehension | Function) for node in ast.walk(parse(text))
        )
    except InputError:
        code = re.sub(r"/\*[\s\S]*?(\*/|\Z)|(?m:^[ \t]*#[ \t]*if 0)[\s\S]*?(endif|\Z)", "", text)
        return bool(_LOOKS_LIKE.search(code) or re.match(r"\s*\w*[\[({][^;\n]*\bfor [\w(), ]+ in\b[^;]*\Z", code))


def error_at(node: ast.AST, message: str) -> InputError:
    return InputError(f"line {getattr(node, 'lineno', 1)}: {message}")


def quoted(node: ast.AST) -> str:
    return f"'{shortened(ast.unparse(node))}'"


def nodes_in(roots: Iterable[ast.AST], *outside: type) -> Iterator[ast.AST]:
    """All nodes in the order of the text. Those of the types `outside` are not entered."""
    pending, job = list(roots)[::-1], current()
    while pending:
        job.checkpoint()
        yield (node := pending.pop())
        if not isinstance(node, outside):
            pending += reversed(list(ast.iter_child_nodes(node)))


SCOPES = (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda, ast.ClassDef)
"""The code inside these does not run where it stands, or has variables of its own."""


def body_of(function: Function | ast.Module) -> list[ast.stmt]:
    if isinstance(function, ast.Lambda):
        return [ast.copy_location(ast.Return(function.body), function.body)]
    return function.body


def parameters_of(function: Function) -> list[str]:
    given = function.args
    return [x.arg for x in (*given.posonlyargs, *given.args, given.vararg, *given.kwonlyargs, given.kwarg) if x]


def defaults_of(function: Function) -> dict[str, ast.expr]:
    given = function.args
    last = zip([*given.posonlyargs, *given.args][::-1], given.defaults[::-1], strict=False)
    return {x.arg: value for x, value in [*last, *zip(given.kwonlyargs, given.kw_defaults, strict=True)] if value}


def names_bound_by(node: ast.AST) -> list[str]:
    """Those that this very node gives a new value."""
    if isinstance(node, ast.Name):
        return [] if isinstance(node.ctx, ast.Load) else [node.id]
    if isinstance(node, ast.alias):
        return [node.asname or node.name.partition(".")[0]]
    name = getattr(node, "rest", None) or getattr(node, "name", None)  # definitions, handlers and patterns
    return [name] if isinstance(name, str) else []


def locals_of(function: Function | ast.Module) -> set[str]:
    nodes = list(nodes_in(body_of(function), *SCOPES, ast.comprehension))
    shared = {name for node in nodes if isinstance(node, ast.Global | ast.Nonlocal) for name in node.names}
    given = [] if isinstance(function, ast.Module) else parameters_of(function)
    return {*given, *(name for node in nodes for name in names_bound_by(node))} - shared


def _is_new_dict(node: ast.expr) -> bool:
    is_made = isinstance(node, ast.Call) and ast.unparse(node.func).lower().endswith(("dict", "counter"))
    return is_made or isinstance(node, ast.Dict | ast.DictComp)


def _has_loops(function: Function | ast.Module, *kinds: type) -> bool:
    return any(isinstance(node, kinds) for node in nodes_in(body_of(function), *SCOPES))


class Source:
    def __init__(self, text: str) -> None:
        self.module, self.lines = parse(text), _tidy(text).split("\n")
        self.functions: dict[str, list[Function]] = {}
        """The definitions of each name, methods among them."""
        self.special_methods: dict[str, list[Function]] = {}
        """Those of each class, such as `__init__`. They run without being named."""
        self.dicts: set[str] = set()
        """What is set to a new dict anywhere, such as `self.seen`."""
        self.owners: dict[ast.AST, ast.AST] = {}
        """The module, function or class that each function and class is defined in."""
        self._imports: dict[str, str] = {}
        self._assigned: dict[ast.AST, set[str]] = {}
        """The variables of each function and of the module: its names that are no imports and no functions."""
        self._unsteady: set[str] = set()
        """The names that other scopes may assign to, or that imports give several meanings."""
        pending: list[Function | ast.Module | ast.ClassDef] = [self.module]
        while pending:
            owner = pending.pop()
            self._assigned[owner] = set(parameters_of(owner)) if isinstance(owner, Function) else set()
            nodes = list(nodes_in(owner.body if isinstance(owner, ast.ClassDef) else body_of(owner), *SCOPES))
            self._note(owner, nodes)
            pending += (node for node in nodes if isinstance(node, SCOPES))
        self._unsteady.update(name for name in self._imports if self.definitions(name, self.module))

    def _note(self, owner: ast.AST, nodes: list[ast.AST]) -> None:
        lambdas = set[ast.AST]()
        for node in nodes:
            match node:
                case ast.FunctionDef() | ast.AsyncFunctionDef():
                    self.functions.setdefault(node.name, []).append(node)
                    if isinstance(owner, ast.ClassDef) and node.name.startswith("__"):
                        self.special_methods.setdefault(owner.name, []).append(node)
                case ast.Assign([ast.Name(name) as target], ast.Lambda() as function):
                    self.functions.setdefault(name, []).append(function)
                    lambdas.add(target)
                case ast.Assign(targets, value) if _is_new_dict(value):
                    self.dicts.update(map(ast.unparse, targets))
                case ast.Global() | ast.Nonlocal() if isinstance(owner, ast.ClassDef):
                    raise error_at(node, f"{quoted(node)} in the body of a class is not followed")
                case ast.Global(names) | ast.Nonlocal(names):
                    self._unsteady.update(names)
                case ast.Import(aliases) | ast.ImportFrom(_, aliases):
                    for alias in aliases:
                        (name,) = names_bound_by(alias)
                        whole = alias.name if alias.asname else name
                        whole = f"{node.module}.{whole}" if isinstance(node, ast.ImportFrom) else whole
                        self._unsteady.update([name] * (self._imports.setdefault(name, whole) != whole))
                case _ if node not in lambdas and not isinstance(node, ast.alias):
                    self._assigned[owner].update(names_bound_by(node))
            if isinstance(node, SCOPES):
                self.owners[node] = owner

    def around(self, function: ast.AST) -> Iterator[ast.AST]:
        """The function, and those whose variables it sees. The module comes last."""
        yield function
        while function in self.owners:
            if not isinstance(function := self.owners[function], ast.ClassDef):
                yield function

    def is_variable(self, name: str, function: ast.AST) -> bool:
        return name in self._unsteady or any(name in self._assigned[owner] for owner in self.around(function))

    def definitions(self, name: str, function: ast.AST) -> list[Function]:
        """The file's own functions that a name may mean in a function."""
        owners = list(self.around(function))
        return [node for node in self.functions.get(name, ()) if self.owners[node] in owners]

    def library_name(self, node: ast.expr, function: ast.AST) -> tuple[str, str] | None:
        """The module and the name of what is not the file's own: `np.arange` is ("numpy", "arange").

        The module is "" for a name that nothing explains, and "?" for a module that qpgen does not know.
        """
        names = list[str]()
        while isinstance(node, ast.Attribute):
            names, node = [node.attr, *names], node.value
        if not isinstance(node, ast.Name) or self.is_variable(node.id, function) or self.definitions(node.id, function):
            return None
        if node.id not in self._imports and not names:
            return "builtins" if hasattr(builtins, node.id) else "", node.id
        if node.id not in self._imports and node.id not in (*_MODULES, "sys", "os"):
            return None
        names = [*self._imports.get(node.id, _MODULES.get(node.id, node.id)).split("."), *names]
        return names[0] if names[0] in _MODULES.values() else "?", names[-1]

    def is_exit(self, node: ast.AST) -> bool:
        if not isinstance(node, ast.Call):
            return isinstance(node, ast.Raise)
        first, dot, rest = ast.unparse(node.func).partition(".")
        return self._imports.get(first, first) + dot + rest in ("exit", "quit", "sys.exit", "os._exit", "os.abort")

    def region(self, wanted: str | int | None) -> Function | ast.Module:
        """The function of this name or that starts on this line; or else the module, or the one with loops."""
        functions = sorted((node for node in self.owners if isinstance(node, Function)), key=lambda node: node.lineno)
        named = [node for node in functions if not isinstance(node, ast.Lambda)]
        loops = (ast.For, ast.AsyncFor, ast.While)
        if wanted is None:
            looping = [node for node in named if _has_loops(node, *loops, ast.comprehension)]
            if (
                _has_loops(self.module, *loops)
                or not named
                or (not looping and _has_loops(self.module, ast.comprehension))
            ):
                return self.module
            if len(found := looping or named) > 1:
                listed = ", ".join(map(self._name_of, found))
                raise InputError(f"name one of the functions {listed} with --function (function=)")
            return found[0]
        if isinstance(wanted, int):
            starts = [(node, [node, *getattr(node, "decorator_list", ())]) for node in functions]
            chosen = [node for node, heads in starts if min(x.lineno for x in heads) == wanted]
            chosen = [node for node in chosen if node in named] or chosen
            if len(chosen) != 1:
                raise InputError(f"line {wanted}: {'several functions start' if chosen else 'no function starts'} here")
            return chosen[0]
        chosen = [node for node in named if f".{self._name_of(node)}".endswith(f".{wanted}")]
        if len(chosen) != 1:
            many, known = "more than one" if chosen else "no", ", ".join(map(self._name_of, named)) or "none"
            raise InputError(f"there is {many} function called {wanted!r}; the source has {known}")
        return chosen[0]

    def _name_of(self, node: ast.AST) -> str:
        name, owner = getattr(node, "name", "<lambda>"), self.owners[node]
        return name if owner is self.module else f"{self._name_of(owner)}.{name}"

    def lines_of(self, node: ast.stmt | ast.expr) -> list[str]:
        return self.lines[node.lineno - 1 : node.end_lineno]

    def text_of(self, node: ast.stmt | ast.expr) -> str:
        lines = [line.encode() for line in self.lines_of(node)]
        lines[-1] = lines[-1][: node.end_col_offset]
        return shortened(b" ".join(lines)[node.col_offset :].decode())
