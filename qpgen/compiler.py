"""The driver: check what is asked for, and hand a backend the program to print or to load."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from qpgen.backends.native import Library
from qpgen.backends.registry import COMPILING, backend_named
from qpgen.backends.reserved import check_names
from qpgen.codegen.language.module import Module
from qpgen.codegen.options import Options
from qpgen.codegen.program import Frontend, Program
from qpgen.control import current, inherited
from qpgen.errors import InputError
from qpgen.frontend.chambers.merging import few_chambers, quick_chambers
from qpgen.frontend.levels import levels_of
from qpgen.records.function import Function
from qpgen.records.numbering import Numbering
from qpgen.views.listing import short_text

_FRONTEND = Frontend(quick_chambers, few_chambers, levels_of, short_text)


def program(records: Mapping[str, Function | Numbering], options: Options) -> Program:
    check_names(records)
    return Program(records, options.checked(records.values(), backend_named(options.backend).options), _FRONTEND)


def emit(records: Mapping[str, Function | Numbering], options: Options) -> str:
    return backend_named(options.backend).render(program(records, options))


class Parts:
    """Builds the parts of one kernel in this process, each as a module of its own. Their names start with `kernel`."""

    def __init__(self, record: Function | Numbering, options: Options) -> None:
        if (loader := backend_named(options.backend).loader) is None:
            raise InputError(
                f"{options.backend!r} can be emitted but not compiled; choose one of {', '.join(COMPILING)}"
            )
        self.program, self._record, self._loader = program({"kernel": record}, options), record, loader()
        self._loader.probe(isinstance(record, Function) and record.real)
        self._libraries: dict[str, Library | None] = {}
        self._lock = threading.RLock()  # the plan is shared, and planning is not thread-safe

    @contextmanager
    def working(self) -> Iterator[None]:
        with self._lock, inherited(self._record.limits):
            yield

    def built(self, suffix: str, write: Callable[[Module], object]) -> Library | None:
        """The routine with this suffix, if `write` adds one."""
        with self.working():
            current().report("kernels", 0, 1)
            write(module := Module("kernel", self._loader.target))
            module.keep(lambda routine: routine.name == f"kernel_{suffix}")
            current().checkpoint()
            return self._loader.load(module) if module.functions else None

    def once(self, suffix: str, write: Callable[[Module], object], variant: str = "") -> Library | None:
        """The same, built once for each variant however many threads ask."""
        if (key := suffix + variant) not in self._libraries:
            with self._lock:
                if key not in self._libraries:
                    self._libraries[key] = self.built(suffix, write)
        return self._libraries[key]

    def surely(self, suffix: str, write: Callable[[Module], object]) -> Library:
        library = self.once(suffix, write)
        assert library is not None
        return library
