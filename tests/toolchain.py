"""Builds and runs C programs around emitted headers."""

import shutil
import subprocess

import pytest

STRICT = ["-Wall", "-Wextra", "-Wpedantic", "-Wconversion", "-Werror"]
SANITIZED = ("gcc", "-std=c99", "-O1", *STRICT, "-fsanitize=undefined,float-cast-overflow", "-fno-sanitize-recover=all")
TOOLS = [
    ("gcc", "c", "-std=c99"),
    ("g++", "c++", "-std=c++17"),
    ("clang", "c", "-std=c99"),
    ("clang++", "c++", "-std=c++17"),
]


def run_c(folder, headers, main, command=("gcc", "-std=c99", *STRICT), prelude=""):
    if not shutil.which(command[0]):
        pytest.skip(f"{command[0]} is not installed")
    for name, text in headers.items():
        (folder / name).write_text(text)
    includes = "".join(f'#include "{name}"\n' for name in headers)
    (folder / "main.c").write_text(f"{prelude}#include <stdio.h>\n{includes}int main(void) {{\n{main}\nreturn 0;\n}}\n")
    for step in ([*command, "main.c", "-o", "main"], ["./main"]):
        run = subprocess.run(step, cwd=folder, capture_output=True, text=True, timeout=600)
        assert run.returncode == 0, run.stderr
    return run.stdout.split()


def show(*expressions):
    return "".join(f'printf("%lld\\n", (long long)({expression}));' for expression in expressions)
