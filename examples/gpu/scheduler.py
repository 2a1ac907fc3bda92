"""The lower triangle of an outer product, with one Triton program for each tile. Run it with `make triton`.

Without a GPU, set TRITON_INTERPRET=1.
"""

import torch
import triton
import triton.language as tl
from tiles import tiles_point

import qpgen


@triton.jit
def fill(out, n):
    row, column = tiles_point(n, tl.program_id(0))
    q, k = 128 * row + tl.arange(0, 128)[:, None], 64 * column + tl.arange(0, 64)[None, :]
    tl.store(out + q * n + k, (q + 1) * (k + 1), mask=(k <= q) & (q < n))


n, device = 1000, "cuda" if torch.cuda.is_available() else "cpu"
programs = qpgen.count(qpgen.read("tiles.isl"))(n)
out, x = torch.zeros(n, n, dtype=torch.int32, device=device), torch.arange(1, n + 1, device=device)
fill[(programs,)](out, n)
wrong = int((out != torch.outer(x, x).tril()).sum())
print(f"{programs} programs on the {device}, {wrong} wrong entries")
raise SystemExit(wrong != 0)
