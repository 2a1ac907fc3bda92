"""Turns a kernel's arguments into arrays that its own type holds without changing a value."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from qpgen.errors import InputError
from qpgen.lazy import LazyLibrary

if TYPE_CHECKING:
    import numpy as np
else:
    np = LazyLibrary("numpy")

Array: TypeAlias = "np.ndarray[Any, np.dtype[Any]]"


class NotIntegers(InputError, TypeError):
    """Floats, or something else, where a kernel takes integers."""


def is_array(value: object) -> bool:
    return isinstance(value, (np.ndarray, list, tuple, range)) or (hasattr(value, "__array__") and np.ndim(value) > 0)


def has_arrays(args: tuple[Any, ...], named: dict[str, Any], params: tuple[str, ...]) -> bool:
    """Whether a call is about many values. For plain numbers, finding out does not import NumPy."""
    for value in (*args, *named.values()) if named else args:
        if type(value) is not int and (
            isinstance(value, list | tuple | range) or (hasattr(value, "__array__") and np.ndim(value))
        ):
            return True
    return "out" in named and "out" not in params


def plain_number(value: Any) -> Any:
    """A NumPy integer or truth value as Python's."""
    return int(value) if isinstance(value, np.integer | np.bool_) else value


def _is_masked(value: Any) -> bool:
    """`np.asarray` drops the masks of arrays, at any depth in a list."""
    if isinstance(value, list | tuple):
        return not {int, float}.issuperset(map(type, value)) and any(map(_is_masked, value))
    return hasattr(value, "mask") and bool(np.ma.is_masked(value))


def as_array(value: Any, name: str, real: bool) -> Array:
    if type(value) is np.ndarray:
        return value
    if _is_masked(value):
        raise InputError(f"{name} has masked entries; fill or drop them first")
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} is not a rectangular array") from None
    if array.dtype.kind != "f" or not isinstance(value, list | tuple):
        return array
    # NumPy makes floats of an empty list, of integers that no one type holds, and of integers beside a float.
    entries = np.asarray(value, dtype=object)
    wholes = [int(x) for x in entries.flat if isinstance(x, int | np.integer)]
    if real and any(float(x) != x for x in wholes):
        raise OverflowError(f"{name} has a value that does not fit in a double")
    return entries if not real and len(wholes) == entries.size else array


def column(value: Any, name: str, real: bool) -> Array:
    """The argument as an array of a native type. Only rare types are copied."""
    array = as_array(value, name, real)
    if array.dtype.char == ("d" if real else "l") and array.dtype.isnative:
        return array
    kind, size = array.dtype.kind, array.itemsize
    if kind not in ("biuf" if real else "biu") and not (
        kind == "O" and all(isinstance(x, int | np.integer) for x in array.flat)
    ):
        raise NotIntegers(
            f"{name} must hold {'real numbers' if real else 'integers'}, not {array.dtype}; nothing is rounded"
        )
    if kind == "f" and size > 8:
        raise NotIntegers(f"{name} is of type {array.dtype}, which a double cannot hold")
    limit = 2**53 if real else 2**63
    may_not_fit = kind == "O" or (size == 8 and kind in ("iu" if real else "u"))
    if may_not_fit and array.size and not -limit <= int(array.min()) <= int(array.max()) < limit:
        raise OverflowError(f"{name} has a value that does not fit in {'a double' if real else 'int64'}")
    is_rare = kind == "O" or not array.dtype.isnative or (kind, size) == ("f", 2)
    return array.astype(np.float64 if real else np.int64) if is_rare else array


def common_shape(arrays: Sequence[Array]) -> tuple[int, ...]:
    shapes = {array.shape for array in arrays if array.ndim}
    try:
        return shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
    except ValueError:
        raise InputError(f"the shapes {', '.join(str(a.shape) for a in arrays)} do not broadcast together") from None


def output(out: Any, columns: Sequence[Array], dtype: type) -> Array:
    """A new array for the values, or the caller's own once it is checked."""
    if out is None:
        return np.empty(common_shape(columns), dtype)
    (array,) = out if isinstance(out, tuple) and len(out) == 1 else (out,)
    if not (isinstance(array, np.ndarray) and array.dtype == dtype and array.flags.writeable):
        raise NotIntegers(f"out must be a writable array of {np.dtype(dtype)}; no value is converted")
    if common_shape([*columns, array]) != array.shape:
        raise InputError(f"out has the shape {array.shape}, but the values have {common_shape(columns)}")
    return array
