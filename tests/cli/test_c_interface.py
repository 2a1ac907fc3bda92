"""Each call and each failure of the C interface, under the address sanitizer, which also reports leaks."""

import os
import random
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import islpy
import pytest
from barvinok_calls import CALLS, ENDLESS, REFUSED, check, check_nested, draw, draw_nested, draw_nested_weight, value_at
from processes import ENDLESS as HARD
from processes import children, eventually, is_running, needs_proc
from toolchain import STRICT, TOOLS, run_c, show

from qpgen.cli import main

ROOT = Path(__file__).parent.parent.parent
ENVIRONMENT = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}", "QPGEN": "qpgen"}
LINE, COUNT = "[n] -> { [i] : 0 <= i < n }", "[n] -> { n : n > 0 }"
GREET = r"printf 'ok 17\nqpgen protocol 1\n'"

pytestmark = needs_proc


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    probe = ["gcc", "-E", "-include", "isl/set.h", "-xc", os.devnull]
    if not shutil.which("gcc") or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip("needs gcc and isl's headers")
    folder = tmp_path_factory.mktemp("interface")
    assert main(["c-interface", str(folder)]) == 0
    return folder


@pytest.fixture(scope="module")
def program(folder):
    sources = [Path(__file__).with_name("isl_driver.c"), "qpgen_isl.c"]
    sanitized = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    subprocess.run(
        ["gcc", "-g", *sanitized, "-I.", *sources, "-lisl", "-pthread", "-o", "driver"], cwd=folder, check=True
    )
    return folder / "driver"


@contextmanager
def running(program, status=0):
    """A function that sends the driver one line. At the end, no child, leak or complaint of isl's may be left."""
    pipe = subprocess.PIPE
    with subprocess.Popen([program], stdin=pipe, stdout=pipe, stderr=pipe, text=True, env=ENVIRONMENT) as process:

        def ask(*words, wait=True):
            print(*words, sep="\t", file=process.stdin, flush=True)
            return wait and process.stdout.readline().rstrip("\n").replace("\t", "\n")

        ask.pid, ask.descriptors = process.pid, lambda: len(os.listdir(f"/proc/{process.pid}/fd"))
        try:
            yield ask
            servers = children(process.pid)
            ask.complaints = process.communicate(timeout=60)[1]
            assert (process.returncode, "isl_ctx" in ask.complaints) == (status, False), ask.complaints
            assert not any(Path(f"/proc/{pid}").exists() for pid in servers)
        finally:
            process.kill()


def function(call, text):
    """isl prints a union without parts, but does not read one."""
    return islpy.UnionPwQPolynomial(text) if "union" in call and "{  }" not in text else islpy.PwQPolynomial(text)


def test_each_call_matches_enumeration(program):
    with running(program) as ask:
        for seed, call in enumerate(CALLS * 2):
            arguments, domain, value = draw(random.Random(seed), call)
            check(function(call, ask(call, *arguments)), domain, value, arguments)
        for call, arguments, values in ENDLESS:
            found = function(call, ask(call, *arguments))
            assert [value_at(found, f"[n] -> {{ : n = {n} }}") for n in range(4)] == values, arguments
        nested = ask("odd_ids", "[n, m] -> { W[A[i] -> [k]] -> [[j] -> B[]] : 0 <= j < i + n + 2m + 3k }")
        assert value_at(islpy.PwQPolynomial(nested), "[n, m] -> { W[A[1] -> [10]] : n = 100 and m = 1000 }") == 2131
        for call, arguments, cause in REFUSED:
            assert (answer := ask(call, *arguments)).startswith("NULL invalid: qpgen: ") and cause in answer
        for call in [*CALLS, "to_c", "to_llvm"]:
            assert ask(call, "NULL", "{ [i] -> i }") == "NULL none: "
        assert ask("set_apply", LINE, "NULL") == ask("union_set_apply", LINE, "NULL") == "NULL none: "
        assert len(children(ask.pid)) == 1


def test_nested_floors(program):
    with running(program) as ask:
        for seed, params in enumerate(["n", "nm"] * 8):
            text, value = draw_nested(random.Random(seed), params)
            check_nested(islpy.PwQPolynomial(ask("set_card", text)), params, value, text)
            arguments, value = draw_nested_weight(random.Random(seed))
            check_nested(islpy.PwQPolynomial(ask("set_apply", *arguments)), "n", value, str(arguments))


def test_counters_as_text(program, tmp_path):
    with running(program) as ask:
        header = ask("to_c", "[n, m] -> { S[i] : m <= 2i < n }", "trips")
        assert run_c(tmp_path, {"trips.h": header}, show("trips(10, 3)")) == ["3"]
        module = ask("to_llvm", LINE, "trips", "aarch64-unknown-linux-gnu")
        assert 'target triple = "aarch64' in module and '@"trips"' in module.replace("@trips", '@"trips"')
        for name in ("two words", "é", "int"):
            assert ask("to_c", LINE, name).startswith("NULL invalid")
        assert ask("to_c", LINE).startswith("NULL invalid")
        assert "unbounded" in ask("to_c", "{ [i] : i > 0 }", "f")


def test_the_call_after_a_failure_starts_afresh(program):
    with running(program) as ask:
        assert ask("abort_on_error") == "done"
        before = ask.descriptors()
        ask("timeout", 0.2)
        assert ask("set_card", HARD).startswith("NULL quota: qpgen: the timeout was hit")
        ask("timeout", 0)
        assert "limit on dimension" in ask("set_card", f"{{ [{', '.join('0' * 201)}] }}")
        (server,) = children(ask.pid)
        os.kill(server, signal.SIGKILL)
        eventually(lambda: not is_running(server))
        assert ask("set_card", LINE) == "NULL unknown: qpgen: the server died without a reply"
        assert (children(ask.pid), ask.descriptors()) == ([], before)
        ask("ignore_children")
        assert ask("set_card", LINE) == COUNT
    assert "the server died" in ask.complaints


def _replying(body):
    return rf"{GREET}; read line; printf 'ok {len(body)}\n%s' '{body}'; read line"


MALFORMED = [
    "end\n",
    "term 1 1\n",
    "term 1 0\nend\n",
    "term 1 1 1 1\nend\n",
    "ge 1 0\n",
    "ge x\n",
    "floor 0 1\n",
    "what\n",
]
MALFORMED += ["term 1 1 -1 1\nend\n", "term 1 1 0 -1\nend\n", "term 1 1\nend", "eq 0 99999999999 1\n"]


def test_servers_that_misbehave(program, tmp_path):
    long = "{ [i] : " + " or ".join(f"i = {10**900 * k * k}" for k in range(100)) + " }"  # more than a pipe holds
    cases = [
        ("exit 1", LINE, "unknown: qpgen: the server died"),
        (GREET, long, "died"),
        (f"{GREET}; read line; printf 'ok 99\\nterm'", LINE, "died"),
        (f"{GREET}; sleep 100 & wait", long, "quota: qpgen: the timeout"),
        (r"printf 'ok 17\nqpgen protocol 2\n'; read line", LINE, "another protocol"),
        ("echo usage: something else; read line", LINE, "malformed"),
        (rf"{GREET}; read line; printf 'ok 1\nmore'; read line", LINE, "malformed"),
        (rf"{GREET}; read line; printf 'failed 3\n%%s\n'; read line", LINE, "unknown: qpgen: %s"),
        *((_replying(body), LINE, "malformed") for body in MALFORMED),
    ]
    with running(program) as ask:
        ask("program", tmp_path / "missing; true")
        before = ask.descriptors()
        assert "missing; true' (install qpgen, or set QPGEN to its path): No such file" in ask("union_set_card", LINE)
        for number, (script, text, cause) in enumerate(cases):
            (mock := tmp_path / f"mock {number}").write_text(f"#!/bin/sh\n{script}\n")
            mock.chmod(0o755)
            ask("program", mock)
            ask("timeout", 0.2 if "sleep" in script else 0)
            assert (answer := ask("set_card", text)).startswith("NULL") and cause in answer, script
        ask("stop")
        assert (children(ask.pid), ask.descriptors()) == ([], before)


def test_threads_and_forks_get_their_own_answers(program):
    with running(program) as ask:
        assert (ask("threads"), ask("fork"), ask("set_card", LINE)) == ("right", "right", COUNT)
        assert len(children(ask.pid)) <= 2


def test_a_busy_server_ends_with_a_killed_compiler(program):
    with running(program, -signal.SIGKILL) as ask:
        assert ask("set_card", LINE) == COUNT
        (server,) = children(ask.pid)
        ask("set_card", HARD, wait=False)
        eventually(lambda: Path(f"/proc/{server}/stat").read_text().rpartition(")")[2].split()[0] == "R")
        os.kill(ask.pid, signal.SIGKILL)
        eventually(lambda: not is_running(server))


@pytest.mark.parametrize(("compiler", "language", "standard"), TOOLS)
def test_the_file_is_clean_c_and_cpp(folder, compiler, language, standard):
    if not shutil.which(compiler):
        pytest.skip(f"{compiler} is not installed")
    command = [compiler, "-x", language, standard, *STRICT, "-Wshadow", "-fsyntax-only", "qpgen_isl.c"]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


def test_the_example_builds_with_make(folder, tmp_path):
    shutil.copytree(ROOT / "examples" / "isl", tmp_path, dirs_exist_ok=True)
    command = ["make", "-s", "CC=gcc", "CFLAGS=-Wall -Wextra -Werror"]
    run = subprocess.run(command, cwd=tmp_path, env=ENVIRONMENT, capture_output=True, text=True)
    assert (run.returncode, "touches 65 cache lines" in run.stdout) == (0, True), run.stdout + run.stderr
