"""One count through each backend: a C header, a Numba module and LLVM IR, emitted and then called on arrays."""

import numpy as np

import qpgen

trapezoid = qpgen.count("[n, m] -> { [i, j] : 0 <= i < n and 0 <= 2j <= i and j < m }")
print(trapezoid)

n = np.arange(10)
expected = [sum(1 for i in range(size) for j in range(3) if 2 * j <= i) for size in n]
for backend in ("c", "numba", "llvm"):
    source = trapezoid.emit(backend, name="trapezoid")
    values = trapezoid.compile(backend)(n, 3)
    assert values.tolist() == expected
    print(f"{backend}: {len(source.splitlines())} lines of source; {values}")
