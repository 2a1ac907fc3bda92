"""Runs a batch function on NumPy arrays as a ufunc takes them: broadcast, strided or narrow, and never copied whole."""

from __future__ import annotations

import ctypes
import operator
import struct
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial, reduce
from math import prod
from typing import Any, NamedTuple

from qpgen.backends import targets
from qpgen.backends.text import template
from qpgen.readers.arrays import Array

_ROWS = 1024  # in a buffer: the cost of a call against the first-level cache
_ROWS_PER_THREAD = 1 << 17  # about as long as starting a thread takes
_MOST_KNOWN_STEP = 8  # a short step is compiled in, so that the copy vectorises


class _Access(NamedTuple):
    """How the feeding loop reaches one array."""

    position: int
    route: str
    """`direct` hands the memory over as it is. `constant`, `gather` and `scatter` go through a buffer."""
    element: str
    conversion: str
    step: int | None
    """From one element to the next along the last axis."""
    width: int


@lru_cache(maxsize=256)
def _loop(arrays: tuple[_Access, ...], axes: int, word: str) -> Callable[..., int]:
    size = f"i{8 * ctypes.sizeof(ctypes.c_size_t)}"
    address_of = targets.jit(
        template("feed.ll.jinja").render(arrays=arrays, axes=axes, word=word, size=size, rows=_ROWS)
    )
    loop = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64)(address_of("feed"))
    loop.owner = address_of  # type: ignore[attr-defined]
    return loop


class _Layout(NamedTuple):
    shape: tuple[int, ...]
    strides: tuple[int, ...]
    kind: str
    itemsize: int
    aligned: bool

    def broadcast(self, shape: tuple[int, ...]) -> list[int]:
        own = [stride * (size != 1) for size, stride in zip(self.shape, self.strides, strict=True)]
        return ([0] * (len(shape) - len(own)) + own)[: len(shape)]


def _merged(shape: tuple[int, ...], strides: list[list[int]]) -> tuple[list[int], list[list[int]]]:
    """The same walk over the arrays, with as few axes as can be."""
    sizes, kept = list[int](), list[int]()
    for axis, size in enumerate(shape):
        if sizes and all(row[kept[-1]] == row[axis] * size for row in strides):
            sizes[-1], kept[-1] = sizes[-1] * size, axis
        elif size != 1:
            sizes.append(size)
            kept.append(axis)
    return (sizes, [[row[axis] for axis in kept] for row in strides]) if sizes else ([1], [[0] for _ in strides])


def _access(
    position: int, array: _Layout, strides: list[int], sizes: list[int], real: bool, width: int | None
) -> _Access:
    """`width` is given for the output."""
    kind, itemsize = array.kind, array.itemsize
    native = itemsize == 8 and (kind == "f") == real
    words = 1 if width is None else width
    dense = all(x == 8 * words * prod(sizes[axis + 1 :]) for axis, x in enumerate(strides)) or sizes == [1]
    if native and (dense or not words) and array.aligned:
        return _Access(position, "direct", "", "", None, words)
    element = ("double" if itemsize == 8 else "float") if kind == "f" else f"i{8 * itemsize}"
    signed = ("sitofp" if real else "sext") if kind == "i" else "uitofp" if real else "zext"
    conversion = "bitcast" if native else "fpext" if kind == "f" else signed
    step, odd = divmod(strides[-1], itemsize)
    route = "scatter" if width else "gather" if any(strides) else "constant"
    return _Access(position, route, element, conversion, None if odd or abs(step) > _MOST_KNOWN_STEP else step, 1)


class _Walk(NamedTuple):
    sizes: list[int]
    strides: list[list[int]]
    accesses: tuple[_Access, ...]
    direct: bool


@lru_cache(maxsize=256)
def _walk(described: tuple[tuple[Any, ...], ...], shape: tuple[int, ...]) -> _Walk:
    """Programs call with the same layouts again and again."""
    layouts = [_Layout(*description) for description in described]
    real, width = layouts[-1].kind == "f", prod(layouts[-1].shape[len(shape) :])
    sizes, strides = _merged(shape, [layout.broadcast(shape) for layout in layouts])
    accesses = tuple(
        _access(i, layout, row, sizes, real, width if i == len(layouts) - 1 else None)
        for i, (layout, row) in enumerate(zip(layouts, strides, strict=True))
    )
    return _Walk(sizes, strides, accesses, all(access.route == "direct" for access in accesses))


@lru_cache(maxsize=256)
def _callable(batch: int, arrays: int) -> Callable[..., int]:
    return ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_size_t, *[ctypes.c_void_p] * arrays)(batch)


def feed(batch: int, columns: Sequence[Array], out: Array, shape: tuple[int, ...], threads: int) -> int:
    """Apply the batch at this address, and give its status. The GIL is released meanwhile.

    The columns have native element types and broadcast to `shape`. `out` has that shape, or is contiguous with one
    more axis.
    """
    if not (rows := prod(shape)):
        return 0
    arrays = [*columns, out]
    described = tuple([(x.shape, x.strides, x.dtype.kind, x.itemsize, x.flags.aligned) for x in arrays])
    sizes, strides, accesses, direct = _walk(described, shape)
    addresses, parts = [array.ctypes.data for array in arrays], min(threads, rows // _ROWS_PER_THREAD)
    if direct:
        function, steps = _callable(batch, len(arrays)), [8 * access.width for access in accesses]

        def share(start: int, stop: int) -> int:
            return function(stop - start, *[x + start * step for x, step in zip(addresses, steps, strict=True)])

    else:
        plan = [batch, *sizes, *(x for address, row in zip(addresses, strides, strict=True) for x in (address, *row))]
        loop = _loop(accesses, len(sizes), "double" if out.dtype.kind == "f" else "i64")
        share = partial(loop, struct.pack(f"{len(plan)}q", *plan))
    if parts <= 1:
        return share(0, rows)
    cuts = [rows * i // parts for i in range(parts + 1)]
    with ThreadPoolExecutor(parts) as pool:
        return reduce(operator.or_, pool.map(share, cuts, cuts[1:]))
