"""The commands `maximum` and `minimum`."""

import pytest

from qpgen.cli import main

LIVE = "[n] -> { [t] -> [i, j] : 0 <= i <= t < j < n }"
CUBIC = "[n] -> { [x] -> n^2*x - x^3 : 0 <= x <= n }"


@pytest.mark.parametrize(
    ("arguments", "code", "text"),
    [
        (["maximum", LIVE, "--at", "n=10"], 0, "25\n"),
        (["minimum", LIVE, "--at", "n=10", "--where", "2 <= t <= n - 3"], 0, "16\n"),
        (["maximum", LIVE, "--at", "n=10", "--weight", "2"], 0, "50\n"),
        (["maximum", LIVE, "--at", "n=10", "--point"], 0, "t=4\n"),
        (["maximum", CUBIC, "--at", "n=100", "--point"], 0, "x=58\n"),
        (["maximum", "[n] -> { 10n - n^2 }", "--over", "n"], 0, "25\n"),
        (["maximum", CUBIC], 0, "# approximation: upper bound\n"),
        (["maximum", CUBIC, "--at", "n=100"], 0, "approximation: upper bound"),
        (["emit", CUBIC, "--of", "maximum"], 0, "upper bound"),
        (["maximum", LIVE, "--point"], 3, "give one for n"),
        (["maximum", LIVE, "--point", "--at", "n=0"], 3, "no point"),
        (["emit", LIVE, "--where", "t = 0"], 3, "--where does not apply"),
        (["maximum", "{ [x] -> x : x >= 0 }"], 4, "unbounded"),
    ],
)
def test_commands(arguments, code, text, capfd):
    assert main(arguments) == code
    assert text in "".join(capfd.readouterr())
