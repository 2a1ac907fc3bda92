"""Emitted headers and LLVM modules, as their users build them."""

import ctypes
import math
import re

import pytest
from llvmlite import binding, ir
from toolchain import STRICT, TOOLS, run_c, show

import qpgen
from qpgen.backends import targets

CHOLESKY = "[n] -> { [i, j, k] : 0 <= k < j <= i < n }"


@pytest.fixture(scope="module")
def headers():
    odd_names = "[int, N', N_p, out, count, i, NULL, unused, __x, INT64_MAX]"
    return {
        "a.h": qpgen.count(CHOLESKY).emit("c", "a"),
        "upper.h": qpgen.count(
            f"{odd_names} -> {{ [k] : int + N' + N_p <= 7k < out + count + i + NULL + __x + INT64_MAX }}"
        ).emit("c", "A"),
        "several.h": qpgen.emit(
            {
                "coins": qpgen.count("[s] -> { [a, b, c] : a, b, c >= 0 and 2a + 3b + 7c = s }", assume="s mod 5 <= 3"),
                "real": qpgen.approximate("[t] -> { [x, y] : t <= x <= y <= 2t }", 1, real=True, assume="t < 99"),
                "points": qpgen.ranking("[n] -> { [i, j] : 0 <= j <= i < n }"),
                "whole": qpgen.count("[MAXFLOAT] -> { [i] : 0 <= i < MAXFLOAT }", real=True),
                "seven": qpgen.count("{ [i] : 0 <= i < 7 }"),
            }
        ),
    }


@pytest.mark.parametrize(
    "flags", [["-O0"], ["-O3", "-march=native"], ["-O2", "-U__SIZEOF_INT128__", "-D__int128=missing"]]
)
@pytest.mark.parametrize(("tool", "language", "standard"), TOOLS)
def test_headers_are_clean_and_coexist(tmp_path, headers, tool, language, standard, flags):
    main = "int64_t v = 0, p[2] = {0, 0};" + show(
        *(
            "a(10)",
            "a_checked(3810778, &v)",
            "v",
            "a_checked(3810779, &v)",
            "A(1, 2, 3, 4, 5, 6, 7, 8, 9, 10)",
            "coins(12)",
        ),
        *("coins_checked(4, &v)", "4 * real(1.0)", "points_unrank(5, 7, p)", "10 * p[0] + p[1]", "seven()"),
    )
    output = run_c(tmp_path, headers, main, (tool, "-x", language, standard, *STRICT, *flags))
    assert list(map(int, output)) == [165, 0, math.comb(3810779, 3), 1, 5, 4, 2, 9, 0, 31, 7]


def test_the_fast_function_is_exact_in_its_range_and_defined_everywhere(tmp_path):
    f = qpgen.count("[s] -> { [a, b, c] : a, b, c >= 0 and 2a + 3b + 7c <= s }")
    header = f.emit("c", "f")
    limit = int(re.search(r"F_MAX_s INT64_C\((\d+)\)", header)[1])
    main = (
        show("f(F_MAX_s)", "f(F_MIN_s)")
        + "{ volatile int64_t x = f(INT64_MAX); x = f(INT64_MIN); x = f(INT64_MAX / 3); (void)x; }"
    )
    sanitised = ("gcc", "-O1", "-fsanitize=undefined,bounds", "-fno-sanitize-recover=all")
    assert run_c(tmp_path, {"f.h": header}, main, sanitised) == [str(f(limit)), "0"]
    assert int(re.search(r"F_MAX_n INT64_C\((\d+)\)", qpgen.count(CHOLESKY).emit("c", "f"))[1]) > 2**21


@pytest.mark.parametrize(
    ("text", "least"),
    [
        ("[s, n, a, b] -> { [t, i] : 0 <= t < s and 0 < i < n and 0 <= t - 8a < 8 and 0 <= 2t + i - 8b < 8 }", 10**16),
        ("[n, B, P, r] -> { [i] : B, P >= 1 and 0 <= i < n and floor(i/B) mod P = r }", 10**5),
    ],
)
def test_slabs_around_a_set_widen_its_stated_range(text, least, tmp_path):
    header = (f := qpgen.count(text)).emit("c", "f", functions=["fast"])
    top = int(re.search(r"F_MAX_n INT64_C\((\d+)\)", header)[1])
    assert top >= least
    rows = [(top, top, top // 40, top // 15), (top, 7, 5, 3), (top, top, top, -top)]
    assert run_c(tmp_path, {"f.h": header}, show(*(f"f{row}" for row in rows))) == [str(f(*row)) for row in rows]


def test_declared_ranges_give_narrower_code():
    f = qpgen.count("[n, m] -> { [i, j] : 0 <= i < n and 0 <= j < m }")
    header = f.emit("c", "f", ranges={"n": (1, 1000), "m": (1, 1000)})
    fast = re.search(r"f\(int64_t n, int64_t m\) \{(.*?)\n\}", header, re.DOTALL)[1]
    assert "uint64_t" not in fast
    assert "fails" not in fast
    assert "F_MAX_n INT64_C(1000)" in header


def test_batches_in_place_with_threads_and_another_qualifier(tmp_path):
    main = """static int64_t n[200000];
        for (int i = 0; i < 200000; i++) n[i] = i;
        n[70000] = INT64_MAX;""" + show("f_batch(200000, n, n)", "n[70000]", "n[199999]", "f_batch(0, NULL, NULL)")
    prelude = "#define F_THREADS\n#define F_API static __attribute__((noinline))\n"
    command = ("gcc", "-O2", "-fopenmp", *STRICT)
    output = run_c(tmp_path, {"f.h": qpgen.count(CHOLESKY).emit("c", "f")}, main, command, prelude)
    assert list(map(int, output)) == [1, 0, math.comb(200000, 3), 0]


def test_no_text_breaks_out_of_a_comment(tmp_path):
    text = '[n] -> { # */ #error "broke out" ??/\n [i] : 0 <= i /\\ i < n } # \\'
    f = qpgen.count(text, "1 # */ \u2028 oops")
    assert run_c(tmp_path, {"f.h": f.emit("c", "f")}, show("f(5)")) == ["5"]
    compile(f.emit("numba"), "module", "exec")
    binding.parse_assembly(f.emit("llvm")).verify()


def test_an_object_file_links_with_c(tmp_path):
    (tmp_path / "f.o").write_bytes(qpgen.emit_object({"f": qpgen.count(CHOLESKY)}))
    prelude = "#include <stdint.h>\nint64_t f(int64_t);\nint f_checked(int64_t, int64_t *);\n"
    main = "int64_t v;" + show("f(10)", "f_checked(INT64_MAX, &v)")
    assert run_c(tmp_path, {}, main, ("gcc", "f.o"), prelude) == ["165", "1"]


def test_another_triple():
    host_is_arm = targets.host_triple().startswith(("aarch64", "arm"))
    triple, elf_machine = ("x86_64-unknown-linux-gnu", 62) if host_is_arm else ("aarch64-unknown-linux-gnu", 183)
    counters = {"f": qpgen.count(CHOLESKY)}
    assert f'target triple = "{triple}"' in qpgen.emit(counters, "llvm", triple=triple)
    assert qpgen.emit_object(counters, triple=triple)[18] == elf_machine
    assert '@"f_batch"(i32 ' in qpgen.emit(counters, "llvm", triple="i686-unknown-linux-gnu")


def test_a_counter_is_inlined_in_a_users_module():
    module, word = ir.Module("user"), ir.IntType(64)
    counters = {"f": qpgen.count(CHOLESKY), "g": qpgen.count("[n] -> { [i] : 0 <= 3i < n }")}
    added = qpgen.add_to_module(module, counters)
    user = ir.Function(module, ir.FunctionType(word, [word]), "user")
    builder = ir.IRBuilder(user.append_basic_block())
    builder.ret(builder.add(builder.call(added["f"], user.args), builder.call(added["g"], user.args)))
    optimised = targets._optimised(str(module), targets.target_machine(targets.host_triple()))
    assert " call " not in str(optimised.get_function("user")).replace("call i64 @llvm", "")
    address_of = targets.jit(str(module))
    assert ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)(address_of("user"))(10) == 165 + 4
    with pytest.raises(qpgen.InputError, match="already"):
        qpgen.add_to_module(module, counters)
    with pytest.raises(qpgen.InputError, match="f_batch"):
        qpgen.emit({"f": counters["f"], "f_batch": counters["g"]})


def test_headers_are_short_and_put_the_fast_function_first(tmp_path):
    f = qpgen.count("[n, m] -> { [i, j] : 0 <= i < n and 0 <= 2j <= i and j < m }")
    whole, fast = f.emit("c", "f"), f.emit("c", "f", functions=["fast"])
    assert (whole.count("\n") <= 300, fast.count("\n") < 50, "f_checked" in fast) == (True, True, False)
    assert whole.index("int64_t f(") < whole.index("f_checked(") < whole.index("f_code")
    assert run_c(tmp_path, {"f.h": fast}, show("f(10, 3)")) == ["24"]
    batch = "const int64_t n[] = {10}, m[] = {3}; int64_t out[1]; f_batch(1, n, m, out);" + show("out[0]")
    assert run_c(tmp_path, {"f.h": f.emit("c", "f", functions=["batch"])}, batch) == ["24"]


@pytest.mark.parametrize(("tool", "language", "standard"), TOOLS)
def test_every_tier_is_clean_under_strict_warnings(tool, language, standard, tmp_path, monkeypatch):
    text = "[s, t] -> { [x, y] : 0 <= 3x <= s and 0 <= y and 2y + x <= t }"
    results = {
        "a": qpgen.count(text),
        "b": qpgen.count(text, "x", real=True),
        "c": qpgen.integrate(text, "y", real=True),
    }
    headers = {"straight.h": qpgen.emit(results | {"r": qpgen.ranking(text)})}
    monkeypatch.setattr("qpgen.backends.c.BUDGET", 0)
    headers["tables.h"] = qpgen.emit({name * 2: f for name, f in results.items()})
    calls = [f"{name * times}(9, 7)" for times in (1, 2) for name in results]
    command = (tool, "-x", language, standard, "-O2", *STRICT)
    assert run_c(tmp_path, headers, show(*calls), command) == [str(int(f(9, 7))) for f in results.values()] * 2
