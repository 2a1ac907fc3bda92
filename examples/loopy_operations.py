"""Operation counts for a tiled loopy kernel, from its islpy domains. loopy alone needs barvinok for exact counts."""

import islpy
import loopy
import pymbolic

import qpgen

kernel = loopy.make_kernel(
    "{ [i, j, k] : 0 <= j <= i < n and 0 <= k < m }",
    """
    c[i, j] = beta * c[i, j]                   {id=scale}
    c[i, j] = c[i, j] + a[i, k] * a[j, k]      {id=update, dep=scale}
    """,
    assumptions="n, m >= 1",
    name="syrk",
    lang_version=(2018, 2),
)
kernel = loopy.split_iname(loopy.split_iname(kernel, "i", 16), "k", 4)["syrk"]


def executions(instruction):
    """How often an instruction runs: the number of points of its loops' domain."""
    loops = instruction.within_inames
    domain = kernel.get_inames_domain(loops).project_out_except(sorted(loops), [islpy.dim_type.set])
    return qpgen.count(domain, assume=kernel.assumptions)


def operations(expression):
    if isinstance(expression, pymbolic.primitives.Sum | pymbolic.primitives.Product):
        return len(expression.children) - 1 + sum(map(operations, expression.children))
    return 0


total = sum(operations(instruction.expression) * executions(instruction) for instruction in kernel.instructions)
print(total)
for n, m in [(1, 1), (17, 5), (100, 33)]:
    assert total(n=n, m=m) == sum(1 + 2 * m for i in range(n) for j in range(i + 1))
