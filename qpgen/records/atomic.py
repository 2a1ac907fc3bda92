"""Writes files so that a reader sees the old content or the new, never a part."""

from __future__ import annotations

import os
import re
import secrets
import shutil
from pathlib import Path

from qpgen.errors import InputError


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    data = content.encode() if isinstance(content, str) else content
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, not {type(path).__name__}")
    try:
        if _is_stream(os.fspath(path)):
            with open(path, "ab") as stream:
                stream.write(data)
        else:
            _replace(Path(os.path.realpath(path)), data)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot write {os.fspath(path)}: {getattr(error, 'strerror', None) or error}") from None


def _is_stream(path: str) -> bool:
    """A pipe, a device or an open descriptor must be written to and not replaced. A folder fails to open."""
    is_descriptor = re.fullmatch(r"/dev/std(out|err)|/(dev|proc/\w+)/fd/\d+", os.path.abspath(path))
    return bool(is_descriptor) or path.endswith(os.sep) or (os.path.exists(path) and not os.path.isfile(path))


def _replace(target: Path, data: bytes) -> None:
    # Renaming needs only the folder's permission, so the file's own is checked here. Its mode binds root too.
    if target.exists() and not (target.stat().st_mode & 0o222 and os.access(target, os.W_OK)):
        raise PermissionError("it is read-only")
    draft = target.with_name(f".qpgen-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
