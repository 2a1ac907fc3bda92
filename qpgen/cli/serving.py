"""`qpgen serve`, and `qpgen c-interface`, which writes its client for C. docs/barvinok.md has the protocol.

A request is a line, and a reply is a status, a length and that many bytes:

    count timeout=2.5 [n] -> { [i] : 0 <= i < n }

    ok 27
    ge -1 0 1
    term 1 1 0 1
    end
"""

from __future__ import annotations

import os
import re
import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import qpgen
from qpgen.api.embedding import count_rows, sum_rows
from qpgen.backends.text import template_text
from qpgen.cli.orphans import end_when_closed
from qpgen.control import controlled
from qpgen.errors import InputError, LimitError, QpgenError, UnboundedError
from qpgen.readers.notation import parse_domain
from qpgen.readers.tokens import MOST_CHARACTERS
from qpgen.records.atomic import write_atomically

GREETING = "qpgen protocol 1\n"

_FILES = {"qpgen_isl.c": "qpgen_isl.c", "qpgen_isl.h": "qpgen_isl.h", "barvinok/isl.h": "barvinok_isl.h"}
_OPTIONS = {"count": ("timeout",), "sum": ("timeout", "keep"), "emit": ("timeout", "backend", "name", "triple")}
_REQUEST = re.compile(r"\s*(\S*)((?:\s+\w+=\S*)*+)(.*)", re.DOTALL)
_STATUSES = {InputError: "input", UnboundedError: "unbounded", LimitError: "limit", QpgenError: "failed"}


def write_interface(args: Namespace) -> str:
    if not args.directory:
        raise InputError("the directory's name is empty")
    try:
        Path(args.directory, "barvinok").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make {error.filename}: {error.strerror}") from None
    for name, template in _FILES.items():
        write_atomically(Path(args.directory, name), template_text(template))
    return ""


def serve(args: Namespace) -> str:
    if sys.stdin is None or sys.stdout is None:
        raise QpgenError("standard input and output must be open")
    with controlled(timeout=args.each_timeout):  # refuses a bad one before any request
        _close_inherited()
    output = sys.stdout.fileno()
    if os.name == "posix":
        end_when_closed(output)
    try:
        with open(output, "wb", closefd=False) as stream:
            for reply in replies(sys.stdin.buffer, args.each_timeout):
                stream.write(reply)
                stream.flush()
    except BrokenPipeError:
        pass
    except OSError as error:
        raise QpgenError(f"cannot read requests or write replies: {error.strerror}") from None
    return ""


def _close_inherited() -> None:
    """A server lives long, and a pipe that its client has left open in it would never reach its end."""
    with suppress(OSError):
        for descriptor in map(int, os.listdir("/dev/fd")):
            with suppress(OSError):
                if descriptor > 2 and os.get_inheritable(descriptor):  # Python's own are not inheritable
                    os.close(descriptor)


def replies(requests: BinaryIO, timeout: float | None = None) -> Iterator[bytes]:
    """The greeting, and then one reply for each line."""
    yield _framed("ok", GREETING)
    while line := requests.readline(MOST_CHARACTERS + 1):
        rest = line
        while rest and not rest.endswith(b"\n"):
            rest = requests.readline(MOST_CHARACTERS)
        yield _framed(*_reply(line, timeout))


def _framed(status: str, text: str) -> bytes:
    body = text.encode(errors="replace")
    return f"{status} {len(body)}\n".encode() + body


def _reply(line: bytes, timeout: float | None) -> tuple[str, str]:
    try:
        if len(line) > MOST_CHARACTERS:
            raise LimitError(f"the request is longer than the limit of {MOST_CHARACTERS:,} bytes")
        with controlled(timeout=timeout):
            return "ok", _answer(line.decode(errors="replace"))
    except QpgenError as error:
        return next(status for kind, status in _STATUSES.items() if isinstance(error, kind)), f"{error}\n"
    except MemoryError:
        return "limit", "the machine's memory ran out\n"
    except RecursionError:
        return "limit", "the input nests too deeply\n"
    except Exception as error:  # the client's next request may well succeed
        return "failed", f"a fault in qpgen ({type(error).__name__}: {error})\n"


def _answer(request: str) -> str:
    match = _REQUEST.match(request)
    assert match
    verb, text = match[1], match[3].strip()
    options = _options(verb, match[2].split())
    with controlled(timeout=float(options["timeout"]) if "timeout" in options else None):
        if verb == "emit":
            count = qpgen.count(parse_domain(text))
            return count.emit(options.get("backend", "c"), options.get("name", "count"), triple=options.get("triple"))
        rows = count_rows(text) if verb == "count" else sum_rows(text, int(options.get("keep", 0)))
    return "".join([" ".join([word, *map(str, numbers)]) + "\n" for word, numbers in rows])


def _options(verb: str, words: Iterable[str]) -> dict[str, str]:
    if verb not in _OPTIONS:
        raise InputError(f"a request starts with one of {', '.join(_OPTIONS)}, not {verb[:40]!r}")
    options: dict[str, str] = {}
    for name, _, value in (word.partition("=") for word in words):
        if name not in _OPTIONS[verb] or name in options:
            raise InputError(f"{verb} takes {', '.join(_OPTIONS[verb])}, each at most once; found {name[:40]!r}")
        pattern = {"timeout": r"[0-9]{1,12}(\.[0-9]{1,20})?", "keep": "[0-9]{1,9}"}.get(name, ".+")
        if not re.fullmatch(pattern, value):
            raise InputError(f"{value[:40]!r} is no value for {name}")
        options[name] = value
    return options
