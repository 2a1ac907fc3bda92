"""Which schedule finishes a triangular loop first? A parallel loop takes as long as its busiest thread."""

import qpgen

THREADS, CHUNK = 4, 16


def busiest(owner):
    """The most iterations that one thread gets, when row i goes to the thread `owner`."""
    return qpgen.maximum(qpgen.count(f"[n] -> {{ [p] -> [i, j] : 0 <= j <= i < n and p = {owner} }}"))


cyclic = busiest(f"i mod {THREADS}")
chunked = busiest(f"floor(i/{CHUNK}) mod {THREADS}")
print(f"the busiest thread under schedule(static, 1):\n{cyclic}\n")

for n in (10, 100, 1000):
    print(f"n = {n}: {cyclic(n)} iterations, against {chunked(n)} under schedule(static, {CHUNK})")
    loads = [sum(i + 1 for i in range(n) if i // CHUNK % THREADS == p) for p in range(THREADS)]
    assert chunked(n) == max(loads)

# The outcome is a result like any other, so it can be maximised again: here over a million sizes.
loss, sizes = chunked - cyclic, "1 <= n <= 1000000"
worst = qpgen.argmax(loss, over="n", where=sizes)
print(f"chunks cost the most at n = {worst['n']}: {loss(**worst)} more iterations")
assert qpgen.minimum(loss, over="n", where=sizes)() == 0, "and they never win"
