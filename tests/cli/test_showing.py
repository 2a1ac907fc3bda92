"""Forms, series and the other things that the command line prints about a result."""

import pytest

from qpgen.cli import main

HALVES = "[n] -> { [i] : 0 <= 2i <= n }"
TRIANGLE = "[n] -> { [i, j] : 0 <= j <= i < n }"


@pytest.mark.parametrize(
    ("arguments", "output"),
    [
        ([HALVES, "--form", "periodic"], "n/2 + [1, 1/2]_n  if n >= 0\n0  otherwise"),
        ([HALVES, "--constituents"], "n/2 + 1  if n >= 0 and n mod 2 = 0\nn/2 + 1/2  if n >= 0 and n mod 2 = 1\n"),
        ([HALVES, "--constituents", "--as", "latex"], r"n \equiv 1 \pmod{2}"),
        ([HALVES, "--series"], "1/((1 - z)*(1 - z^2))"),
        ([TRIANGLE, "--series", "--as", "sympy"], "z/(1 - z)**3"),
        ([TRIANGLE, "--limit-ratio", "[n] -> { [i, j] : 0 <= i, j < n }"], "1/2"),
        ([TRIANGLE, "--equals", "[n] -> { [i, j] : 0 <= i < j <= n }"], "equal"),
        ([TRIANGLE, "--equals", HALVES], "not equal"),
        ([TRIANGLE, "--position", "--descending", "j", "--at", "n=5,i=3,j=0"], "9"),
        (["{ [x] : 0 <= x <= 9 }", "--generating-function"], "1/(1 - x)\n+ x^9/(1 - x^-1)"),
    ],
)
def test_output(arguments, output, capsys):
    assert main(["count", *arguments]) == 0
    printed = capsys.readouterr().out
    assert output in printed if "latex" in arguments else printed.startswith(output)


@pytest.mark.parametrize(
    "arguments",
    [[HALVES, "--series", "--as", "isl"], [HALVES, "--series", "--form", "floor"], [HALVES, "--generating-function"]],
)
def test_what_does_not_apply_is_refused(arguments):
    assert main(["count", *arguments]) == 3


def test_plain_python_is_asked_for_by_name(tmp_path):
    path = tmp_path / "tri.py"
    assert main(["emit", TRIANGLE, "--backend", "python", "--name", "tri", "-o", str(path)]) == 0
    exec(path.read_text(), module := {})
    assert module["tri"](10**30) == 10**30 * (10**30 + 1) // 2
