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
from qpgen.readers.code import language_of, read_nest
from qpgen.readers.formats import latte, normaliz_syntax
from qpgen.readers.formats.cdd import is_cdd, read_cdd
from qpgen.readers.formats.normaliz import read_normaliz
from qpgen.readers.formats.polylib import read_matrix, read_polylib
from qpgen.readers.formats.words import Words
from qpgen.readers.notation import parse_domain
from qpgen.readers.tokens import MOST_CHARACTERS, plain

FORMATS = ("isl", "polylib", "latte", "latte-vertices", "cdd", "normaliz", "c", "python")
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
    ".c": "c",
    ".py": "python",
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


def is_path(text: str) -> bool:
    """Whether an argument is meant as the name of a file: there is one, or it looks like one and like no set."""
    looks_like_name = re.search(r"^[\w./\\:~-]+$|\.[A-Za-z]\w*$|^[~./]", text) and not re.search(r"[][{}<>=;\n]", text)
    return text == "-" or os.path.exists(text) or bool(looks_like_name)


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
    words = Words(text)
    first, named = words.next, next((format for suffix, format in _SUFFIXES.items() if suffix in suffixes), None)
    if normaliz_syntax.words_of(text).next.keyword == "amb_space":
        return "normaliz"
    if language := named if named in ("c", "python") else named is None and language_of(text):
        return language
    if not first.text:
        raise InputError("it is empty, or holds only comments")
    if first.text[0] in "[{":
        return "isl"
    if is_cdd(text):
        return "cdd"
    if first.keyword == "vertices":
        return "polylib"
    if named in ("isl", "polylib", "latte-vertices") or (named == "cdd" and not first.is_number):
        return named
    if not first.is_number:
        raise first.error("this starts like none of the formats that qpgen knows; --format (format=) names one")
    return _detect_matrix(text, named)


def _detect_matrix(text: str, named: str | None) -> str:
    """Several formats start with a matrix and its size. What follows it tells them apart."""
    if latte.has_options(text):
        return "latte"
    words = Words(text)
    matrix = read_matrix(words, 1)
    leading, width = {row.entries[0] for row in matrix.rows}, matrix.columns
    if words.next.text in normaliz_syntax.TYPES:
        return "normaliz"
    if words.next.text:
        return "polylib" if named != "latte" and leading <= {0, 1} else "latte"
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
        "latte": latte.read_latte,
        "latte-vertices": latte.read_latte_vertices,
        "cdd": partial(read_cdd, vertices=".ext" in suffixes),
        "normaliz": read_normaliz,
        "c": partial(read_nest, language="c"),
        "python": partial(read_nest, language="python"),
    }
    with about(path):
        if is_saved_result(text):
            raise InputError("this is JSON, not a set; qpgen.load and 'qpgen show' open saved results")
        text = plain(text)
        return readers[format or _detect(text, suffixes)](text)


def read(path: str | os.PathLike[str], format: str | None = None) -> Domain:
    """The domain in an isl, PolyLib, LattE, cdd or Normaliz file, or in code. The path "-" is standard input."""
    return parse_file(read_text(path), path, format)
