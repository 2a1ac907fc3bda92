"""Macros, the file's own functions, C++ and CUDA, against compiling and running them."""

import re
from pathlib import Path

import pytest
from toolchain import run_c

import qpgen
from qpgen.readers.code import read_statements
from qpgen.readers.objects import as_domain

PRELUDE = """
#define __global__
#define __shared__
#define HOST_DEVICE
#define unlikely(x) (x)
long hit; int a[1000];
struct { unsigned x; } threadIdx{3}, blockIdx{1}, blockDim{4}, gridDim{2};
int omp_get_thread_num() { return 1; }
int omp_get_num_threads() { return 3; }
int floord(int a, int b) { return a >= 0 ? a / b : -((b - 1 - a) / b); }
int ceil_div(int a, int b) { return -floord(-a, b); }
"""
HEADERS = "algorithm cmath cstdint cstdlib sstream stdexcept vector".split()
POINTS = [(-4, 3), (0, 0), (1, 1), (5, 3), (7, 12), (12, -2), (23, 5), (300, 2)]
PARTS = re.split(r"(?m)^== (.*)\n", Path(__file__).with_name("cpp_cases.txt").read_text())
CASES = list(zip(PARTS[1::2], PARTS[2::2], strict=True))
COUNTED = [case for case in CASES if case[0].startswith("counts")]


def last_statement(code):
    function = re.search(r"// read (\S+)", code)
    return read_statements(code, function[1] if function else "f")[-1].domain


def settings(heading):
    """The assumption, the points that meet it, and the other parameters as expressions."""
    notes = heading.split(" | ")[1:]
    assume = next((note.removeprefix("assume ") for note in notes if note.startswith("assume")), None)
    others = "".join(note for note in notes if not note.startswith("assume"))
    return assume, [(n, m) for n, m in POINTS if eval(assume or "True", {"n": n, "m": m})], others


@pytest.fixture(scope="module")
def hits(tmp_path_factory):
    header, main = "".join(f"#include <{name}>\n" for name in HEADERS) + PRELUDE, ""
    for k, (heading, code) in enumerate(COUNTED):
        undefine = "".join(f"#undef {name}\n" for name in re.findall(r"#define (\w+)", code))
        header += f"namespace case{k} {{\n{code}}}\n{undefine}"
        main += "".join(f"run(case{k}::f, {n}, {m});" for n, m in settings(heading)[1])
    header += (
        'void run(void f(int, int), int n, int m) { hit = 0; try { f(n, m); } catch (...) {} printf("%ld ", hit); }'
    )
    printed = map(int, run_c(tmp_path_factory.mktemp("cpp"), {"cases.h": header}, main, ("g++", "-std=c++17", "-w")))
    return {code: [next(printed) for _ in settings(heading)[1]] for heading, code in COUNTED}


@pytest.mark.parametrize(("heading", "code"), COUNTED, ids=range(len(COUNTED)))
def test_counts_agree_with_running(heading, code, hits):
    assume, points, others = settings(heading)
    f = qpgen.count(as_domain(last_statement(code), assume), assume=assume)
    values = [{"n": n, "m": m} | eval(f"dict({others})", {"n": n, "m": m}) for n, m in points]
    assert set(values[0]) - {"n", "m"} <= set(f.params)
    assert [f(*(int(value[name]) for name in f.params)) for value in values] == hits[code]
    if assume:
        with pytest.raises(qpgen.InputError, match="assume"):
            qpgen.count(last_statement(code))


@pytest.mark.parametrize(("cause", "code"), [case for case in CASES if case not in COUNTED], ids=lambda x: x[:12])
def test_what_might_be_miscounted_is_refused(cause, code):
    with pytest.raises(qpgen.InputError, match=rf"^line \d+: .*{cause}"):
        qpgen.count(last_statement(code))


@pytest.mark.parametrize(
    "declaration",
    [
        "float t[8] __attribute__((aligned(32))) = {0}",
        "__shared__ __align__(sizeof(T)) float t[8]",
        "double complex z = 0",
        "float (*A)[n] = (float (*)[n]) p",
    ],
)
def test_declarations_beyond_the_grammar(declaration):
    assert (
        qpgen.count(last_statement(f"void f(int n) {{ for (int i = 0; i < n; i++) {{ {declaration}; s++; }} }}"))(5)
        == 5
    )


@pytest.mark.parametrize("reading", ['scanf("%d", &n)', "std::cin >> n"])
def test_input_only_prepares_for_the_loop(reading):
    assert qpgen.count(f"int main() {{ int n; {reading}; for (int i = 0; i < n; i++) s += i; }}")(n=6) == 6


def test_a_counter_may_start_at_a_field_of_unknown_type():
    assert qpgen.count("void f(Span s) { for (auto i = s.first, k = s.last; i < k; i++, k--) x++; }")(1, 8) == 4
