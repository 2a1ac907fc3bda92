"""Calls compiled functions from Python, by their addresses."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple, TypeAlias

from qpgen.backends import targets
from qpgen.backends.text import template
from qpgen.codegen.language.module import Module, Target
from qpgen.codegen.language.statements import Type

Scalar: TypeAlias = Callable[[tuple[Any, ...]], Any]
"""Takes a tuple of arguments. Returns None unless they are plain numbers and the status is OK."""

_METH_O = 8
_PYTHON_FUNCTIONS = (
    "PyTuple_Size PyTuple_GetItem PyObject_Type Py_DecRef Py_BuildValue "
    "PyLong_AsLongLongAndOverflow PyLong_FromLongLong PyFloat_AsDouble PyFloat_FromDouble PyLong_AsVoidPtr"
)


class _MethodDef(ctypes.Structure):
    _fields_ = (("name", ctypes.c_char_p), ("code", ctypes.c_void_p), ("flags", ctypes.c_int), ("doc", ctypes.c_char_p))


@cache
def _method(arity: int, floating: bool) -> tuple[_MethodDef, object]:
    """A built-in method that unpacks its arguments and calls the address in `self`, at a tenth of ctypes' cost.

    The second result keeps its code alive.
    """
    addresses = {x: ctypes.cast(ctypes.pythonapi[x], ctypes.c_void_p).value for x in _PYTHON_FUNCTIONS.split()}
    text = template("call.ll.jinja").render(
        arity=arity,
        floating=floating,
        word=f"i{8 * ctypes.sizeof(ctypes.c_void_p)}",
        api={name: f"inttoptr (i64 {address} to ptr)" for name, address in addresses.items()},
        wanted=f"inttoptr (i64 {id(float if floating else int)} to ptr)",
    )
    address_of = targets.jit(text)
    return _MethodDef(b"kernel", address_of("call"), _METH_O, None), address_of


class Library:
    """A loaded module. Its functions keep it alive."""

    def __init__(self, module: Module, address: Callable[[str], int]) -> None:
        self.module, self.address = module, cache(address)

    def scalar(self, name: str) -> Scalar:
        function = self.module.function(name)
        method, owner = _method(len(function.parameters), function.output is Type.F64)
        prototype = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.py_object)
        make = prototype(("PyCFunction_NewEx", ctypes.pythonapi))
        # The last argument becomes the built-in's `__module__`, and so keeps all the code that it runs alive.
        call: Scalar = make(ctypes.addressof(method), self.address(name), (self, method, owner))
        return call


class Loader(NamedTuple):
    """How a backend builds kernels in this process."""

    target: Target
    load: Callable[[Module], Library]
    probe: Callable[[bool], None] = lambda real: None
    """Raises if kernels for integer or real parameters cannot be built, so that `compile` says so and no later call."""
