"""Watches the processes that a test has started, and gives them work that does not end."""

import time
from contextlib import suppress
from pathlib import Path

import pytest

needs_proc = pytest.mark.skipif(not Path("/proc/self/stat").exists(), reason="needs /proc")

_NAMES = ", ".join(f"x{i}" for i in range(9))
_ROW = " + ".join(f"{7 ** (9 + i) % 10**7}x{i}" for i in range(9))
ENDLESS = f"[s] -> {{ [{_NAMES}] : {_NAMES} >= 0 and {_ROW} <= s }}"
# isl needs minutes to eliminate these quantifiers, and gets a process of its own for it.
QUANTIFIED = (
    "[n] -> { [x, y] : exists a, b, c, d : 0 <= a, b, c, d <= n and "
    "x = 1013a + 2027b + 3041c + 4057d and y <= 509a - 701b + 907c - 311d <= y + 3 }"
)


def _status(pid):
    """The state and the parent, or nothing if the process has gone."""
    with suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[:2]
    return []


def children(pid):
    """With those that have ended and are not yet reaped."""
    return [int(path.name) for path in Path("/proc").glob("[0-9]*") if _status(path.name)[1:] == [str(pid)]]


def is_running(pid):
    return _status(pid)[:1] not in ([], ["Z"])


def eventually(test):
    for _ in range(1200):
        if outcome := test():
            return outcome
        time.sleep(0.05)
    pytest.fail("it did not happen")
