"""The command line."""

import os
import shlex
import subprocess
import sys

import pytest

import qpgen
from qpgen.api import verification
from qpgen.cli import main
from qpgen.cli.arguments import _COMMANDS

TRIANGLE = "[n] -> { [i, j] : 0 <= j <= i < n }"


@pytest.fixture
def run(capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        try:
            code = main(arguments)
        except SystemExit as stop:
            code = stop.code
        return (code, *capfd.readouterr())

    return run


@pytest.mark.parametrize(
    ("arguments", "output"),
    [
        (["count", TRIANGLE, "--at", "n=10"], "55"),
        (["count", TRIANGLE, "--weight", "i/2", "--at", "n=10^20"], str((10**60 - 10**20) // 6)),
        (["count", "[n, m] -> { [i] : m <= i < n }", "--at", "m=-2"], "n + 2  if n >= -1\n0  otherwise"),
        (["count", TRIANGLE, "--as", "isl"], "[n] -> { (1/2*n^2 + 1/2*n) : n >= 1 }"),
        (["count", TRIANGLE, "--part", "1", "--assume", "n > 0", "--at", "n=3"], "3/2"),
        (["integrate", TRIANGLE, "--real", "--at", "n=sqrt(3)"], "3/2"),
        (["intermediate-sum", TRIANGLE, "--subspace", "0,1", "--at", "n=4"], "6"),
        (["count", "-1,0; 1,0; 0,2", "--from", "hull", "--dilate", "--at", "t=1"], "5"),
        (["count", "[[0], [1]]", "--from", "hull", "--plus", "0; 3", "--at", "t1=1,t2=2"], "8"),
        (["count", "1,2", "--from", "partition", "--at", "b1=9"], "5"),
        (["count", TRIANGLE, "--weight", "-i", "--at", "n=3"], "-8"),
        (["count", "0 0; 2 0; 0 2", "--from", "hull"], "6"),
        (["summate", "[n] -> { [i] -> i : 0 <= i < n }", "--at", "n=5"], "10"),
        (["patching", "--cone", "2", "-k", "1"], "face of dimension 1: 1\nface of dimension 2: -1"),
        (["--version"], f"qpgen {qpgen.__version__}"),
    ],
)
def test_results_go_to_standard_output(run, arguments, output):
    assert run(*arguments) == (0, output + "\n", "")


@pytest.mark.parametrize(
    ("arguments", "code", "cause"),
    [
        (["count"], 2, "required"),
        (["count", "{ [i] : i < }"], 3, "column 13"),
        (["count", "missing.ine"], 3, "missing.ine: cannot read"),
        (["count", TRIANGLE, "--at", "m=1"], 3, "no parameter 'm'"),
        (["count", TRIANGLE, "--at", "n=1.5"], 3, "must be an integer"),
        (["count", TRIANGLE, "-o", "missing/out"], 3, "cannot write"),
        (["emit", TRIANGLE, "-k", "1"], 3, "does not apply"),
        (["emit", TRIANGLE, "--of", "approximate"], 3, "needs --level"),
        (["emit", TRIANGLE, "--range", "n=5"], 2, "NAME=LOW:HIGH"),
        (["count", "{ [i] : i >= 0 }"], 4, "unbounded"),
        (["count", TRIANGLE, "--max-dimension", "1"], 5, "--max-dimension"),
        (["count", TRIANGLE, "--timeout", "0"], 5, "timeout"),
    ],
)
def test_errors_go_to_standard_error_with_their_own_codes(run, arguments, code, cause):
    status, output, message = run(*arguments)
    assert (status, output, cause in message) == (code, "", True), message


def test_a_failure_leaves_the_output_file_alone(run, tmp_path):
    (tmp_path / "f.h").write_text("old")
    assert run("emit", "{ [i] : i >= 0 }", "-o", "f.h")[0] == 4
    assert (tmp_path / "f.h").read_text() == "old"


def test_output_never_replaces_an_input_or_a_redirected_stream(run, tmp_path):
    (tmp_path / "set.isl").write_text(TRIANGLE)
    assert run("emit", "set.isl", "-o", "set.isl")[0] == run("emit", "set.isl", "-o", "folder/")[0] == 3
    (tmp_path / "log").write_text("kept\n")
    subprocess.run(f"'{sys.executable}' -m qpgen count set.isl --at n=3 -o /dev/stdout >> log", shell=True, check=True)
    assert (tmp_path / "log").read_text() == "kept\n6\n"


def test_the_output_name_implies_the_backend(run, tmp_path):
    assert run("emit", TRIANGLE, "-o", "kernel.py")[0] == 0
    assert (tmp_path / "kernel.py").read_text() == qpgen.count(TRIANGLE).emit("numba")


def test_the_examples_in_the_help_run(run, tmp_path):
    (tmp_path / "cube.ine").write_text("begin\n2 2 integer\n1 1\n1 -1\nend\n")
    (tmp_path / "gemm.c").write_text("for (i = 0; i < _PB_NI; i++) c[i] = 0;")
    (tmp_path / "lu.c").write_text("void lu(int n) { for (int i = 0; i < n; i++) a[i] = 1; }")
    assert run("count", TRIANGLE, "-o", "result.json")[0] == 0
    for name, (_, *examples) in _COMMANDS.items():
        assert examples[0] in run(name, "--help")[1]
        for example in examples if name != "serve" else ():  # that one needs a process of its own
            assert run(name, *shlex.split(example))[0] == 0, example


def test_structure(run):
    output = run("count", "[t] -> { [x] : 0 <= 2x <= t }", "--structure")[1]
    assert "period 2\n  degree 1: 1/2*t\n  degree 0: -{t/2} + 1\n  basis [0]: vertex (0)\n" in output


@pytest.mark.parametrize(
    "arguments",
    [
        [
            "[n] -> { [i, j] : # a comment\n 0 <= 3j <= i < n }",
            "--weight",
            "0 - i",
            "--assume",
            "n>-5",
            "--range",
            "n=-4:99",
        ],
        [
            "0,0; 3,1; 1,2",
            "--from",
            "hull",
            "--dilate",
            "--of",
            "approximate",
            "-k",
            "1",
            "--real",
            "--backend",
            "numba",
        ],
        [TRIANGLE, "--of", "intermediate-sum", "--subspace", "-1,2", "--backend", "llvm"],
        [TRIANGLE, "--ranking"],
    ],
)
def test_the_command_in_the_banner_regenerates_the_file(run, arguments):
    first = run("emit", *arguments)[1]
    (command,) = (line[line.index("qpgen emit") :] for line in first.splitlines() if "qpgen emit" in line)
    assert run(*shlex.split(command)[1:])[1] == first


def test_output_is_the_same_in_every_process_and_reads_standard_input():
    text = "[n, m] -> { [i, j, k] : 0 <= 3k <= 2j <= i < n and j < m; [i, j, k] : 0 <= i = j = -k < m }"
    command = [sys.executable, "-m", "qpgen", "emit", "-"]
    outputs = {
        subprocess.run(
            [*command, "-j", str(seed)],
            input=text.encode("utf-16"),
            env=os.environ | {"PYTHONHASHSEED": str(seed)},
            capture_output=True,
            check=True,
        ).stdout
        for seed in (1, 2, 3)
    }
    assert outputs == {qpgen.count(text).emit().encode()}


def test_check_passes_and_finds_a_planted_fault(run, monkeypatch):
    arguments = "check", "[n, m] -> { [i] : m <= 3i < n and i mod 2 = 0 }", "--weight", "i", "--points", "30"
    assert run(*arguments)[1].startswith("ok: the formula matches enumeration at 30 points")
    assert run(*arguments, "--real")[0] == 0
    monkeypatch.setattr(verification, "_enumerated", lambda *_: 1)
    status, _, message = run(*arguments)
    assert (status, "enumeration gives 1" in message) == (6, True)


def test_importing_loads_no_heavy_library():
    heavy = "{'sympy', 'numba', 'llvmlite', 'numpy'}"
    code = f"import sys, qpgen; qpgen.count('{{ [0:3] }}')(); print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
