"""The emitted Numba module, inside its users' own code."""

import os
import subprocess
import sys

import numba
import numpy as np
import pytest

import qpgen


def test_the_numba_module_stands_alone():
    source = qpgen.count("[lambda, np] -> { [i] : lambda <= 2i < np }").emit("numba", "steps")
    assert "import qpgen" not in source
    module = {}
    exec(source, module)
    steps, checked = module["steps"], module["steps_checked"]

    @numba.njit
    def total(n):
        return sum([steps(-k, k) + checked(-k, k)[1] for k in range(n)])

    assert total(10) == 2 * 45
    assert checked(0, np.uint64(2**63)) == (1, 0)
    batch, ones = module["steps_batch"], np.ones(1, np.int64)
    for call, *arguments in [
        (steps, 0.5, 2),
        (batch, ones, ones.astype(np.uint64), ones),
        (batch, ones, ones, np.ones(1, np.int32)),
    ]:
        with pytest.raises(numba.TypingError, match="expected an"):
            call(*arguments)
    with pytest.raises(ValueError, match="length"):
        module["steps_batch"](np.arange(3), np.arange(3), np.empty(2, np.int64))


def loaded(f):
    exec(f.emit("numba", "f"), module := {})
    return module["f"]


def test_a_callers_fastmath_is_not_inherited():
    steps = loaded(qpgen.count("[t] -> { [x] : 0 <= 49x <= t }", real=True))
    assert numba.njit(fastmath=True)(lambda t: steps(t))(49.0) == steps(49.0) == 2
    assert np.isnan(steps(np.nan))


def test_the_index_of_prange_is_an_argument():
    tri = loaded(qpgen.count("[n] -> { [i, j] : 0 <= j <= i < n }"))

    @numba.njit(parallel=True)
    def fill(out):
        for i in numba.prange(len(out)):
            out[i] = tri(i)

    fill(out := np.zeros(5, np.int64))
    assert out.tolist() == [0, 1, 3, 6, 10]


def test_a_disabled_compiler_is_named():
    script = """import qpgen, pytest
f = qpgen.count("[n] -> { [i] : 0 <= i < n }")
exec(f.emit("numba", "f"), module := {})
pytest.raises(RuntimeError, module["f"], 3).match("NUMBA_DISABLE_JIT")
pytest.raises(qpgen.QpgenError, f.compile, "numba").match("NUMBA_DISABLE_JIT")"""
    subprocess.run([sys.executable, "-c", script], env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, check=True)
