"""The examples, the manual's samples, the committed output and the layering."""

import ctypes
import doctest
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from importlib.util import find_spec
from pathlib import Path

import pytest
from toolchain import run_c, show

import qpgen
from qpgen.backends import targets

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
ENVIRONMENT = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name)
def test_examples_check_themselves(script):
    if "import torch" in script.read_text() and not find_spec("torch"):
        pytest.skip("PyTorch is not installed")
    run = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


def test_the_openmp_examples(tmp_path):
    shutil.copytree(ROOT / "examples" / "openmp", tmp_path, dirs_exist_ok=True)
    run = subprocess.run(["make", "-s", "CC=gcc"], cwd=tmp_path, env=ENVIRONMENT, capture_output=True, text=True)
    assert (run.returncode, "0 misplaced" in run.stdout) == (0, True), run.stderr


def test_the_scratch_buffer_example(tmp_path):
    shutil.copytree(ROOT / "examples" / "scratch", tmp_path, dirs_exist_ok=True)
    run = subprocess.run(["make", "-s", "CC=gcc"], cwd=tmp_path, env=ENVIRONMENT, capture_output=True, text=True)
    assert (run.returncode, "needs 151 slots; 0 unused" in run.stdout) == (0, True), run.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_samples_and_links_in_the_manual(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    text, scope = page.read_text(), {}
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if language == "pycon":
            test = doctest.DocTestParser().get_doctest(block, scope, page.name, None, 0)
            assert not doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test, clear_globs=False).failed
            scope = test.globs
        elif language == "console":
            for command, output in re.findall(r"^\$ (.*)\n((?:[^$].*\n)*)", block, re.MULTILINE):
                run = subprocess.run(command, shell=True, env=ENVIRONMENT, capture_output=True, text=True)
                assert doctest.OutputChecker().check_output(output, run.stdout + run.stderr, doctest.ELLIPSIS), run
        elif language == "make":
            Path("Makefile").write_text(block)
            subprocess.run(["make", "-s"], env=ENVIRONMENT, check=True)
        elif language == "c" and "int main" in block:
            Path("main.c").write_text(block)
            subprocess.run("gcc -Wall -Werror main.c && ./a.out", shell=True, check=True)


def test_the_reference_names_everything_public():
    reference = (ROOT / "docs" / "api.md").read_text()
    classes = [getattr(qpgen, name) for name in ("PiecewiseQuasiPolynomial", "Chamber", "QuasiPolynomial", "Kernel")]
    members = [name for kind in classes for name in vars(kind) if not name.startswith("_")]
    assert [name for name in [*qpgen.__all__, *members] if not re.search(rf"\b{name}\b", reference)] == []


def test_committed_output_is_current_and_runs(tmp_path):
    """QPGEN_UPDATE=1 rewrites the files."""
    texts = {}
    for path in sorted((ROOT / "generated").glob("trapezoid.*")):
        command = shlex.split(re.search(r"qpgen emit .*", path.read_text())[0])
        texts[path.suffix] = fresh = subprocess.check_output(command, env=ENVIRONMENT, text=True)
        if os.environ.get("QPGEN_UPDATE"):
            path.write_text(fresh)
        # The data layout is LLVM's own, and changes with its releases.
        assert re.sub("target datalayout.*", "", path.read_text()) == re.sub("target datalayout.*", "", fresh)
    expected = sum(2 * j <= i for i in range(10) for j in range(3))
    assert run_c(tmp_path, {"trapezoid.h": texts[".h"]}, show("trapezoid(10, 3)")) == [str(expected)]
    exec(texts[".py"], module := {})
    assert module["trapezoid"](10, 3) == expected
    address_of = targets.jit(re.sub(r"target \w+ = .*", "", texts[".ll"]))
    assert ctypes.CFUNCTYPE(*[ctypes.c_int64] * 3)(address_of("trapezoid"))(10, 3) == expected


def test_importing_loads_no_slow_library():
    script = "import sys, qpgen; print(*{'numpy', 'sympy', 'numba', 'llvmlite', 'jinja2'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""


def test_the_wheel_lists_every_package():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = [".".join(path.parent.relative_to(ROOT).parts) for path in (ROOT / "qpgen").rglob("__init__.py")]
    assert sorted(listed) == sorted([*found, "qpgen.templates"])
