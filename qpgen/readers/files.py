"""Reads users' files: decodes the bytes, detects the format, and names the file in any error."""

from __future__ import annotations

import codecs
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import PurePath

from qpgen.errors import InputError, LimitError, QpgenError
from qpgen.polyhedra.domain import Domain, blocks_of, conditions_of
from qpgen.polyhedra.vertices import closure
from qpgen.readers.matrices import Lines, read_cdd, read_latte, read_latte_vertices, read_polylib
from qpgen.readers.notation import parse_domain
from qpgen.readers.tokens import MOST_CHARACTERS, plain

FORMATS = ("isl", "polylib", "latte", "latte-vertices", "cdd")
MOST_SAVED_BYTES = 256 << 20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SUFFIXES = {".vrep": "latte-vertices", ".hrep": "latte", ".latte": "latte", ".polylib": "polylib", ".isl": "isl"} | {
    ".ine": "cdd",
    ".ext": "cdd",
}


def decoded(data: bytes) -> str:
    """The text of a file in any Unicode encoding. Bytes of a legacy encoding become U+FFFD, harmless in comments."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if encoding == "utf-8" and 4 * abs(even - odd) > len(data[:400]):  # UTF-16 without a mark
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    text = data.decode(encoding, errors="replace").lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"line {text.count(chr(10), 0, text.index(chr(0))) + 1}: this is binary data, not text")
    return text


def is_saved_result(text: str) -> bool:
    return bool(re.match(r'\s*\{\s*"', text))


@contextmanager
def about(path: str | os.PathLike[str]) -> Iterator[None]:
    """Put the file's name in front of errors."""
    name = "standard input" if path == "-" else os.fspath(path)
    try:
        yield
    except QpgenError as error:
        raise type(error)(f"{name}: {error}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{name}: cannot read it: {getattr(error, 'strerror', None) or error}") from None


def read_text(path: str | os.PathLike[str]) -> str:
    """The text of a file, or of standard input for "-". It stops reading at the limit on size."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, not {type(path).__name__}")
    with about(path), open(0 if path == "-" else path, "rb", closefd=path != "-") as file:
        chunks = [file.read(MOST_CHARACTERS + 1)]
        limit = MOST_SAVED_BYTES if is_saved_result(decoded(chunks[0][:400])) else MOST_CHARACTERS
        size = max(len(chunks[0]), os.fstat(file.fileno()).st_size)
        while size <= limit and (chunk := file.read(1 << 22)):
            chunks.append(chunk)
            size = max(size, sum(map(len, chunks)))
        if size > limit:
            raise LimitError(f"it is larger than the limit of {limit:,} bytes")
        return decoded(b"".join(chunks))


def _is_polytope(domain: Domain) -> bool:
    (block,) = blocks_of(domain)
    polytope, _ = closure(tuple(conditions_of(block.logic)), block.variables)
    return not polytope.is_empty() and polytope.is_bounded()


def _detect(text: str, suffixes: list[str]) -> str:
    """Content decides where it can, and otherwise the name."""
    lines = Lines(text)
    named = next((format for suffix, format in _SUFFIXES.items() if suffix in suffixes), None)
    if not lines.next.words:
        raise InputError("it is empty, or holds only comments")
    if lines.next.words[0][0] in "[{":
        return "isl"
    if re.search(r"^\s*(begin|[HV]-representation)\s*(#.*)?$", text, re.MULTILINE | re.IGNORECASE):
        return "cdd"
    if named in ("isl", "polylib", "latte-vertices") or (named == "cdd" and not lines.next.is_numeric):
        return named
    if not lines.next.is_numeric:
        raise lines.next.error("this starts like none of isl, PolyLib, LattE and cdd; --format (format=) names one")
    rows, width = lines.matrix(1, remarks=True)
    leading = {row.entries[0] for row in rows}
    if lines.next.words:
        return (
            "polylib"
            if named != "latte" and leading <= {0, 1} and lines.next.keyword not in ("linearity", "nonnegative")
            else "latte"
        )
    if named != "latte" and (leading == {1} or (leading == {0, 1} and width > 2 and _is_polytope(read_polylib(text)))):
        raise InputError(
            "this could be LattE's inequalities, LattE's vertices or a PolyLib matrix without its context; "
            "say which with --format (format=) latte, latte-vertices or polylib"
        )
    return "latte"


def parse_file(text: str, path: str | os.PathLike[str], format: str | None) -> Domain:
    if format not in (None, *FORMATS):
        raise InputError(f"unknown format {format!r}; choose one of {', '.join(FORMATS)}")
    suffixes = [suffix.lower() for suffix in PurePath(path).suffixes]
    readers: dict[str, Callable[[str], Domain]] = {
        "isl": parse_domain,
        "polylib": read_polylib,
        "latte": read_latte,
        "latte-vertices": read_latte_vertices,
        "cdd": partial(read_cdd, vertices=".ext" in suffixes),
    }
    with about(path):
        if is_saved_result(text):
            raise InputError("this is JSON, not a set; qpgen.load and 'qpgen show' open saved results")
        text = plain(text)
        return readers[format or _detect(text, suffixes)](text)


def read(path: str | os.PathLike[str], format: str | None = None) -> Domain:
    """The domain in an isl, PolyLib, LattE or cdd file. The path "-" is standard input."""
    return parse_file(read_text(path), path, format)
