"""Exact operation counts for a tiled, triangular loopy kernel. Without barvinok, loopy counts a bounding box."""

import loopy
import numpy

from qpgen import patch_islpy

patch_islpy()

kernel = loopy.make_kernel(
    "{ [i, j, k] : 0 <= j <= i < n and 0 <= k < m }",
    """
    c[i, j] = beta * c[i, j]                   {id=scale}
    c[i, j] = c[i, j] + a[i, k] * a[j, k]      {id=update, dep=scale}
    """,
    assumptions="n, m >= 1",
    name="syrk",
    silenced_warnings=["insn_count_subgroups_upper_bound"],
    lang_version=(2018, 2),
)
kernel = loopy.add_and_infer_dtypes(kernel, dict.fromkeys(["a", "c", "beta"], numpy.float64))
kernel = loopy.split_iname(loopy.split_iname(kernel, "i", 16), "k", 4)

operations = loopy.get_op_map(kernel, subgroup_size=1, count_redundant_work=True, count_within_subscripts=False)
print(total := operations.sum())
for n, m in [(1, 1), (17, 5), (100, 33)]:
    assert total.eval_with_dict({"n": n, "m": m}) == sum(1 + 2 * m for i in range(n) for j in range(i + 1))
