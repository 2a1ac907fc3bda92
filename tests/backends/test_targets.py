"""Code for other machines: its ABI against clang's, and its values under an emulator."""

import re
import shutil
import subprocess
import sys

import pytest

import qpgen

COUNTERS = {
    "f": qpgen.count("[n] -> { [i, j] : 0 <= 3j <= i < n }"),
    "g": qpgen.count("[t] -> { [x, y] : 0 <= 49x <= t and 0 <= y <= x }", real=True),
}
INTEGERS = [-(2**63), -1, 0, 1, 10, 2**16 + 1, 2**31, 2**32 + 5, 7 * 10**9, 8 * 10**9, 2**63 - 1]
DOUBLES = [-0.5, 0.0, 48.99999999999999, 49.0, 49.00000000000001, 97.9, 98.0, 49.0 * 1000]


def run(*command, **options):
    if not shutil.which(command[0]):
        pytest.skip(f"{command[0]} is not installed")
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def abi(path):
    """The format, and what the object says of its calling convention."""
    text = run("llvm-readobj", "--file-headers", "--arch-specific", path)
    return sorted(re.findall(r"Format: .*|EF_RISCV_FLOAT\w*|EF_MIPS_ABI\w*|EF_ARM_ABI\w*|ABI_VFP_args", text))


@pytest.mark.parametrize(
    "triple",
    """x86_64-w64-mingw32 x86_64-windows i686-linux-gnu aarch64-macos arm64-apple-ios14.0 aarch64-windows
    armv7-linux-gnueabihf arm-linux-gnueabi thumbv7em-none-eabihf thumbv6m-none-eabi riscv64-linux-gnu
    riscv32-unknown-elf powerpc64le-linux-gnu s390x-linux-gnu mipsel-linux-gnu wasm32-wasi""".split(),
)
def test_objects_have_the_abi_that_clang_gives_the_triple(tmp_path, triple):
    (tmp_path / "ours.o").write_bytes(qpgen.emit_object({"g": COUNTERS["g"]}, triple=triple))
    source = "double g(double t) { return t; }"
    run("clang", "-target", triple, "-xc", "-c", "-", "-o", tmp_path / "clang.o", input=source)
    assert abi(tmp_path / "ours.o") == abi(tmp_path / "clang.o")


def test_other_targets_are_refused_and_the_process_lives():
    triples = "avr msp430 bpf nvptx64-nvidia-cuda riscv64-macos x86_64-windows-eabi aarch64-linx-gnu armv2-linux z80"
    triples += " thumbv6m-none-eabihf"
    script = f"""import qpgen
for triple in {triples!r}.split():
    try:
        qpgen.emit_object({{"f": qpgen.count("[n] -> {{ [i] : 0 <= 3i < n }}")}}, triple=triple)
    except qpgen.InputError as error:
        print(repr(triple) in str(error))"""
    assert run(sys.executable, "-c", script).split() == ["True"] * len(triples.split())


def test_the_text_needs_nothing_newer_than_opaque_pointers(tmp_path):
    flags = ["-opaque-pointers"] if "version 14" in run("llc", "--version") else []
    assert "g_checked:" in run("llc", *flags, "-O0", input=qpgen.emit(COUNTERS, "llvm"))


PROTOTYPES = """
int f_checked(int64_t, int64_t *), f_batch(size_t, const int64_t *, int64_t *);
int g_batch(size_t, const double *, double *);
int64_t f(int64_t);
double g(double);
"""
MAIN = """
int main(void) {
    enum { N = sizeof n / sizeof *n, T = sizeof t / sizeof *t };
    int64_t counts[N];
    double values[T];
    int status = f_batch(N, n, counts);
    status += 10 * g_batch(T, t, values);
    printf("%d %lld\\n", status, (long long)f(10));
    for (int i = 0; i < N; i++) {
        int64_t value = 0;
        status = f_checked(n[i], &value);
        printf("%d %lld %lld\\n", status, (long long)value, (long long)counts[i]);
    }
    for (int i = 0; i < T; i++)
        printf("%.0f %.0f\\n", g(t[i]), values[i]);
    return 0;
}
"""


@pytest.mark.parametrize("form", ["header", "object"])
@pytest.mark.parametrize("triple", ["aarch64-linux-gnu", "arm-linux-gnueabihf"])
def test_kernels_run_on_other_machines(tmp_path, triple, form):
    if form == "header":
        kernels, objects = qpgen.emit(COUNTERS, "c"), []
    else:
        kernels, objects = PROTOTYPES, ["kernels.o"]
        (tmp_path / "kernels.o").write_bytes(qpgen.emit_object(COUNTERS, triple=triple))
    integers = ", ".join(f"{n}LL" if n > -(2**63) else "INT64_MIN" for n in INTEGERS)
    inputs = f"const int64_t n[] = {{{integers}}};\nconst double t[] = {{{', '.join(map(float.hex, DOUBLES))}}};"
    (tmp_path / "main.c").write_text(f"#include <stdint.h>\n#include <stdio.h>\n{kernels}\n{inputs}{MAIN}")
    flags = ["-O2", "-Wall", "-Wextra", "-Wconversion", "-Werror", "-static"]
    run(f"{triple}-gcc", *flags, "main.c", *objects, "-lm", "-o", "main", cwd=tmp_path)
    printed = run(f"qemu-{triple.partition('-')[0]}", tmp_path / "main")

    expected = [1, 22]
    for q, r in (divmod(max(n, 0), 3) for n in INTEGERS):
        count = 3 * q * (q + 1) // 2 + r * (q + 1)
        expected += [0, count, count] if count < 2**63 else [1, 0, 0]
    for columns in (int(t // 49) + 1 for t in DOUBLES):
        expected += [columns * (columns + 1) // 2] * 2
    assert list(map(int, printed.split())) == expected
