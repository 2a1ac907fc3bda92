"""Emitted code in CUDA, HIP, Triton and array libraries. Device code is compiled or interpreted, and needs no GPU."""

import ctypes
import importlib.util
import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest
from toolchain import STRICT, run_c, show

import qpgen

TRIANGLE = "[n] -> { [i, j] : 0 <= j <= i < n }"
COUNTS = {
    "coins": "[n, m] -> { [a, b, c, d, e] : a, b, c, d, e >= 0 and a + 5b + 10c + 25d + 50e = n and m >= 0 }",
    "floors": "[n, m] -> { [i, j] : -n <= 3i <= 5j <= m }",
    "tiles": "[n, m] -> { [i] : m >= 1 and -7 <= m*i < n }",
    "slopes": "[n, m] -> { [i, j] : m >= 1 and 0 <= i < 9 and 0 <= m*j <= n*i }",
}
ROWS = [(n, m) for n in (-50, -1, 0, 7, 100, 2999) for m in (-9, 0, 1, 12, 3000)]
WHEELS = Path(sysconfig.get_paths()["purelib"], "nvidia", "cu13")
NVCC = shutil.which("nvcc") or shutil.which("nvcc", path=WHEELS / "bin")
EXAMPLE = Path(__file__).parents[2] / "examples" / "gpu"
needs_nvcc = pytest.mark.skipif(not NVCC, reason="nvcc is not installed")


@pytest.fixture(scope="module")
def results():
    counts = {name: qpgen.count(text) for name, text in COUNTS.items()}
    return counts | {"halves": qpgen.integrate("[n, m] -> { [x] : 0 <= x <= n and x <= m }", "x")}


@pytest.fixture(scope="module")
def header(results):
    return qpgen.emit(results | {"tri": qpgen.ranking(TRIANGLE), "real": qpgen.count(TRIANGLE, real=True)})


FAST = "int64_t p[2]; tri_point(a[0], a[1], p); a[2] = p[0] + tri_rank(a[0], p[0], p[1]) + tri_size(a[0]);"
FAST += "TRI_FOR(a[0], a[1], a[2], i, j) a[3] += i * j;" + "".join(f"a[4] += {x}(a[0], a[1]);" for x in COUNTS)
CHECKED = "a[5] = tri_unrank(a[0], a[1], a) + tri_next(a[0], a) + (int64_t)real(0.5 * (double)a[0]);"
CHECKED += "".join(f"a[5] += {x}_checked(a[0], a[1], a + 6);" for x in COUNTS)
KERNELS = f"__global__ void fast(int64_t *a) {{ {FAST} }}\n__global__ void checked(int64_t *a) {{ {CHECKED} }}\n"


@needs_nvcc
def test_nvcc_takes_every_scalar_function_and_the_fast_ones_use_no_stack(header, tmp_path):
    (tmp_path / "f.h").write_text(header)
    (tmp_path / "k.cu").write_text(f'#include "f.h"\n{KERNELS}void host(int64_t *a) {{ {FAST} {CHECKED} }}\n')
    command = [NVCC, *"-arch=sm_80 -Werror all-warnings -Xptxas -v -c k.cu".split()]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert re.search(r"properties for \w*fast\w*\s+(\d+) bytes stack", run.stderr)[1] == "0"


def test_nvrtc_needs_no_standard_header(header):
    if not (found := [*WHEELS.glob("lib/libnvrtc.so*"), *Path("/usr/local").glob("cuda*/lib64/libnvrtc.so*")]):
        pytest.skip("NVRTC is not installed")
    for builtins in found[0].parent.glob("libnvrtc-builtins.so*"):
        ctypes.CDLL(str(builtins))
    nvrtc, program, log = ctypes.CDLL(str(found[0])), ctypes.c_void_p(), ctypes.create_string_buffer(2**20)
    assert nvrtc.nvrtcCreateProgram(ctypes.byref(program), (header + KERNELS).encode(), b"k.cu", 0, None, None) == 0
    status = nvrtc.nvrtcCompileProgram(program, 0, None)
    nvrtc.nvrtcGetProgramLog(program, log)
    assert status == 0, log.value.decode()


@pytest.mark.skipif(not shutil.which("clang"), reason="clang is not installed")
def test_clang_compiles_the_header_as_hip(header, tmp_path):
    qualifiers = "".join(f"#define __{x}__ __attribute__(({x}))\n" for x in ("host", "device", "global"))
    (tmp_path / "k.hip").write_text(qualifiers + header + KERNELS)
    command = "clang -x hip -std=c++17 --cuda-device-only --offload-arch=gfx90a -nogpuinc -nogpulib -Werror -S k.hip"
    run = subprocess.run(command.split(), cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


def test_fast_counts_are_constant_expressions(results, tmp_path):
    main = "".join(f'static_assert({x}(100, 12) == {results[x](100, 12)}, "");' for x in COUNTS) + show("coins(25, 0)")
    header = qpgen.emit(results, functions=["fast"])
    assert run_c(tmp_path, {"f.h": header}, main, ("g++", "-x", "c++", "-std=c++14", *STRICT)) == ["13"]


def test_declared_ranges_give_32_bits_and_floats():
    point = qpgen.ranking(TRIANGLE).emit("c", "tri", ranges={"n": (0, 40000)}, functions=["fast"])
    assert ("double" in point, "uint32_t" in point) == (False, True)


def made(tmp_path, target, **variables):
    shutil.copytree(EXAMPLE, tmp_path, dirs_exist_ok=True)
    variables |= {"QPGEN": f"{sys.executable} -m qpgen", "PYTHON": sys.executable}
    command = ["make", "-s", target, *(f"{name}={value}" for name, value in variables.items())]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return run.stdout


@needs_nvcc
def test_the_cuda_example(tmp_path):
    assert re.search("72 blocks .* 0 wrong", made(tmp_path, "cuda", NVCC=NVCC, NVCCFLAGS=f"-L{WHEELS / 'lib'}"))


needs_triton = pytest.mark.skipif(
    not all(map(importlib.util.find_spec, ("triton", "torch"))), reason="Triton or PyTorch is not installed"
)


@needs_triton
def test_the_triton_example(tmp_path):
    assert re.search("72 programs .* 0 wrong", made(tmp_path, "triton", TRITON_INTERPRET=1))


IN_TRITON = """
import sys, torch, triton, triton.language as tl
from triton.backends.compiler import GPUTarget
from emitted import *

@triton.jit
def kernel(n, m, out):
    row = tl.arange(0, 32)
    x, y = tl.load(n + row), tl.load(m + row)
    i, j = tri_point(5000, x * x)
    tl.store(out + row, tri_rank(5000, i, j) + tri_size(tl.load(n)))
{stores}

if sys.argv[1] == "1":
    kernel[(1,)](*torch.tensor({rows}).T.contiguous(), out := torch.zeros({width}, 32, dtype=torch.int64))
    print(out.T.tolist())
else:
    source = triton.compiler.ASTSource(kernel, dict.fromkeys(["n", "m", "out"], "*i64"))
    print(".entry kernel" in triton.compile(source, target=GPUTarget("cuda", 80, 32)).asm["ptx"])
"""


@needs_triton
@pytest.mark.parametrize("ranges", [None, {"n": (-50, 5000), "m": (-9, 3000)}])
def test_triton_interprets_and_compiles(results, ranges, tmp_path):
    (tmp_path / "emitted.py").write_text(
        qpgen.emit(results | {"tri": qpgen.ranking(TRIANGLE)}, "triton", ranges=ranges)
    )
    assert "_look_up" in (tmp_path / "emitted.py").read_text()
    rows = (ROWS * 2)[:32]
    stores = "\n".join(f"    tl.store(out + {32 * k} + row, {x}(x, y))" for k, x in enumerate(COUNTS, 1))
    (tmp_path / "use.py").write_text(IN_TRITON.format(stores=stores, rows=rows, width=len(COUNTS) + 1))
    expected = [[n * n, *(results[x](n, m) for x in COUNTS)] for n, m in rows]
    for interprets, output in (("1", expected), ("0", True)):
        environment = os.environ | {"TRITON_INTERPRET": interprets, "TRITON_CACHE_DIR": str(tmp_path)}
        command = [sys.executable, "use.py", interprets]
        run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert run.stdout.strip() == str(output), run.stderr


def loaded(text):
    assert "import qpgen" not in text
    exec(text, module := {})
    return module


def listed(array):
    return np.from_dlpack(array).tolist()


@pytest.mark.parametrize("library", ["numpy", "array_api_strict", "torch"])
def test_arrays_stay_in_their_library_and_are_widened(results, library):
    xp = pytest.importorskip(library)
    module = loaded(qpgen.emit(results | {"tri": qpgen.ranking(TRIANGLE)}, "array"))
    n, m = (xp.asarray(column, dtype=xp.int16) for column in zip(*ROWS, strict=True))
    for name, f in results.items():
        values = module[name](n, m)
        assert (type(values), values.dtype) == (type(n), xp.int64)
        assert listed(values) == [f(*row) * module[f"{name.upper()}_DENOMINATOR"] for row in ROWS], name
    last = module["TRI_RANK_MAX_i"]
    i, j = module["tri_point"](last + 1, xp.asarray([0, 4, last * (last + 1) // 2 - 1, last * (last + 1) // 2]))
    assert (listed(i), listed(j)) == ([0, 2, last - 1, last], [0, 1, last - 1, 0])
    assert module["coins"](25, 0).shape == module["coins"](xp.asarray(25), 0).shape == ()
    assert (module["tri_rank"](9, xp.asarray([[3], [4]]), 1).shape, module["coins"](n[:0], 0).shape) == ((2, 1), (0,))
    with pytest.raises(TypeError, match="integers"):
        module["coins"](xp.asarray([1.5]), 0)


def test_arrays_stay_on_their_device(results):
    xp = pytest.importorskip("array_api_strict")
    n = xp.asarray([25], device=xp.Device("device1"))
    assert loaded(results["coins"].emit("array", "f"))["f"](n, 0).device == n.device


IN_JAX = """
import jax, jax.numpy as jnp, wide, narrow
index = jnp.arange(800_019_000, 800_020_000, 333)
print([x.tolist() for x in jax.jit(narrow.f_point)(40000, index)])
try:
    jax.jit(wide.f_point)(40000, index)
except OverflowError as error:
    print(error)
jax.config.update("jax_enable_x64", True)
print([x.tolist() for x in jax.jit(wide.f_point)(40000, index)])
print([jax.jit(getattr(wide, name))(*jnp.asarray({rows}).T).tolist() for name in {names}])
"""


@pytest.mark.skipif(not importlib.util.find_spec("jax"), reason="JAX is not installed")
def test_jax_never_wraps_for_want_of_64_bits(results, tmp_path):
    """In a process of its own, since JAX's threads do not mix with the forks of other tests."""
    ranking = qpgen.ranking(TRIANGLE)
    (tmp_path / "wide.py").write_text(qpgen.emit(results | {"f": ranking}, "array"))
    (tmp_path / "narrow.py").write_text(ranking.emit("array", "f", ranges={"n": (0, 40000)}))
    command = [sys.executable, "-c", IN_JAX.format(rows=ROWS, names=list(COUNTS))]
    narrow, refusal, wide, counts = subprocess.check_output(command, cwd=tmp_path, text=True).splitlines()
    assert narrow == wide == str([[39999] * 4, [39000, 39333, 39666, 39999]])
    assert "jax_enable_x64" in refusal
    assert counts == str([[results[name](*row) for row in ROWS] for name in COUNTS])


@pytest.mark.parametrize("backend", ["array", "triton"])
def test_refusals_name_the_way_out(backend, results, monkeypatch):
    with pytest.raises(qpgen.InputError, match=r"real parameters.*emit C"):
        qpgen.count(TRIANGLE, real=True).emit(backend)
    with pytest.raises(qpgen.InputError, match="only the fast functions"):
        results["coins"].emit(backend, functions=["batch"])
    monkeypatch.setattr("qpgen.backends.arrays.BUDGET", 0)
    with pytest.raises(qpgen.InputError, match=r"table-driven.*subs"):
        results["coins"].emit(backend)
