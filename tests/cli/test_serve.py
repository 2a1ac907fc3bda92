"""The protocol of `qpgen serve`, and processes that must not outlive their parent."""

import io
import os
import subprocess
import sys
from pathlib import Path

import pytest
from processes import ENDLESS, QUANTIFIED, children, eventually, is_running, needs_proc

from qpgen.cli import main, serving

HALF = b"[n] -> { [i] : 0 <= 2i <= n }"
ROWS = "floor 2 0 0 1\nge 0 0 1\nterm 1 1 1 1\nterm 1 1\nend\n"


def replies(requests, timeout=None):
    stream, found = io.BytesIO(b"".join(serving.replies(io.BytesIO(requests), timeout))), []
    while head := stream.readline().split():
        found.append((head[0].decode(), stream.read(int(head[1])).decode()))
    assert found[0] == ("ok", "qpgen protocol 1\n")
    return found[1:]


def test_the_rows_of_a_count_and_of_a_sum():
    assert replies(b"count timeout=60 " + HALF + b"\r\nsum keep=1 { [n, i] -> 1 : 0 <= 2i <= n }") == [("ok", ROWS)] * 2


@pytest.mark.parametrize(
    ("request_", "status", "cause"),
    [
        (b"", "input", "starts with one of count, sum, emit"),
        (b"\xff\x00 " + HALF, "input", "starts with"),
        (b"count", "input", "expected '{'"),
        (b"count { [i] : \xff }", "input", "column 9"),
        (b"count /etc/passwd", "input", "expected '{'"),
        (b"count keep=1 " + HALF, "input", "count takes timeout"),
        (b"count timeout=1 timeout=2 " + HALF, "input", "at most once"),
        (b"count timeout=nan " + HALF, "input", "no value for timeout"),
        (b"count timeout=0 " + HALF, "limit", "timeout"),
        (b"count [n, T] -> { [i] : 0 <= T*i <= n and T > 0 }", "input", "no way to write"),
        (b"count { [i] : " + b"(" * 500 + b"i > 0" + b")" * 500 + b" }", "limit", "nesting"),
        (b"count " + b" " * 9_000_000 + HALF, "limit", "longer than"),
        (b"sum keep=2 { [i] -> i : 0 <= i < 3 }", "input", "at least 2 coordinates"),
        (b"sum { [i] -> sqrt(2) : 0 <= i < 3 }", "input", "irrational"),
        (b"emit name=int " + HALF, "input", "reserved"),
        (b"emit backend=cobol " + HALF, "input", "cobol"),
        (b"emit { [i] : i > 0 }", "unbounded", "for ever"),
    ],
    ids=lambda value: value[:30] if isinstance(value, bytes) else "",
)
def test_a_bad_request_gets_an_error_and_the_next_an_answer(request_, status, cause):
    first, second = replies(request_ + b"\ncount " + HALF + b"\n")
    assert (first[0], cause in first[1], second) == (status, True, ("ok", ROWS)), first


def test_a_request_cannot_raise_the_timeout_of_the_server():
    assert replies(b"count timeout=60 " + HALF, timeout=0)[0][0] == "limit"


def test_a_fault_ends_only_its_request(monkeypatch):
    monkeypatch.setattr(serving, "sum_rows", lambda *_: 1 / 0)
    assert [status for status, _ in replies(b"sum { 1 }\ncount " + HALF)] == ["failed", "ok"]


@needs_proc
def test_the_server_keeps_no_pipe_of_its_client_and_ends_with_it():
    ours, left_open = os.pipe()
    command, pipe = [sys.executable, "-m", "qpgen", "serve", "--max-dimension", "4"], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, pass_fds=[left_open]) as server:
        try:
            os.close(left_open)
            assert os.read(ours, 1) == b""
            server.stdin.write(f"count {ENDLESS}\ncount {QUANTIFIED}\n".encode())
            server.stdin.flush()
            assert b"limit on dimension" in [server.stdout.readline() for _ in range(4)][3]
            (isl,) = eventually(lambda: children(server.pid))
            server.stdout.close()
            assert (server.wait(60), server.stderr.read(), is_running(isl)) == (0, b"", False)
        finally:
            os.close(ours)
            server.kill()


@needs_proc
def test_workers_end_with_a_killed_parent():
    with subprocess.Popen([sys.executable, "-m", "qpgen", "count", ENDLESS, "--jobs", "2"]) as parent:
        try:
            workers = eventually(lambda: children(parent.pid)[1:] and children(parent.pid))
        finally:
            parent.kill()
    eventually(lambda: not any(map(is_running, workers)))


def test_the_interface_is_not_written_over_a_file(tmp_path, capsys):
    Path(tmp_path, "taken").write_text("mine")
    assert (main(["c-interface", str(tmp_path / "taken")]), Path(tmp_path, "taken").read_text()) == (3, "mine")
    assert "cannot make" in capsys.readouterr().err
