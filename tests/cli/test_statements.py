"""C code and other text on the command line."""

import pytest
from toolchain import run_c, show

from qpgen.cli import main

CODE = """void clear(int n) { for (int i = 0; i < n; i++) x[i] = 0; }
void solve(int n, int m) {
  for (int i = 0; i != n; i++) {
    for (int j = 0; j < m; j += 2) inner: s++;
    if (x[i]) t++;
    u++;
  }
}
"""


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.c").write_text(CODE)
    return lambda *words: (main(words), *capsys.readouterr())


def test_a_listing_and_a_header(run, tmp_path):
    command = ("statements", "a.c", "--function", "solve", "--assume", "n >= 0 and m >= 0")
    code, listing, _ = run(*command, "--at", "n=4,m=5")
    assert code == 0
    assert [line.strip() for line in listing.splitlines() if line.strip().isdigit()] == ["12", "4"]
    assert "cannot be counted: line 5: 'x[i]' is read from memory" in listing
    assert "S1 is left out" in run(*command, "--name", "solve", "-o", "a.h")[2]
    header = {"a.h": (tmp_path / "a.h").read_text()}
    assert run_c(tmp_path, header, show("solve_inner(4, 5)", "solve_S2(4, 5)")) == ["12", "4"]


def test_choosing_a_function_and_a_statement(run):
    assert run("count", "a.c", "--function", "clear", "--at", "n=9")[1] == "9\n"
    assert run("count", "a.c", "--function=solve", "--statement=inner", "--assume=n>=0", "--at=n=2,m=9")[1] == "10\n"
    assert "clear, solve with --function" in run("count", "a.c")[2]
    assert "there are inner, S1, S2" in run("count", "a.c", "--function", "solve", "--statement", "S9")[2]
    assert "--assume" in run("statements", "a.c", "--function", "solve")[2]


def test_text_is_never_a_missing_file(run):
    for text in ("0 <= i < n", "i >= 0 and i < n", "n + 1", "i*j", "for i in range(n)", "while (i < n) i++;"):
        code, _, error = run("count", text)
        assert (code, "No such file" in error) == (3, False), text
    assert run("count", "0; pi", "--from", "hull", "--real")[1] == "4\n"
    assert run("count", "0,0; 2,0; 0,2", "--from", "hull", "--variables", "x,y", "--weight", "x*y")[1] == "1\n"
    for path in ("cube", "cube.ine", "my files/cube (1).ine", "../cube"):
        assert "No such file" in run("count", path)[2]
