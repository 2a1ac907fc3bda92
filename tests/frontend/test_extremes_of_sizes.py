"""Extremes over a coordinate that a symbolic size multiplies or divides, against trying every point."""

import random
from itertools import product

import pytest

import qpgen

SHARES = {
    "T*a - {p} <= i < T*a + T + {q}": lambda a, i, size, p, q: size * a - p <= i < size * a + size + q,
    "0 <= a < T + {q} and (i + {p} - a) mod T = 0": lambda a, i, size, p, q: (
        0 <= a < size + q and (i + p - a) % size == 0
    ),
    "0 <= a <= 9 and T*i <= a + {p}": lambda a, i, size, p, q: 0 <= a <= 9 and size * i <= a + p,
    "i <= a <= i + T + {q}": lambda a, i, size, p, q: i <= a <= i + size + q,
    "a >= 0 and T*a + {p} <= i": lambda a, i, size, p, q: a >= 0 and size * a + p <= i,
    "i <= a and floor((i + {p})/T) = floor(a/T)": lambda a, i, size, p, q: i <= a and (i + p) // size == a // size,
}
WEIGHTS = {None: lambda i: 1, "i": lambda i: i, "3 - i": lambda i: 3 - i}


def check(seed):
    rng = random.Random(seed)
    (share, holds), (weight, weigh) = list(SHARES.items())[seed % len(SHARES)], rng.choice(list(WEIGHTS.items()))
    low, p, q = rng.randint(-2, 2), rng.randint(0, 1), rng.randint(0, 1)
    f = qpgen.count(f"[n, T] -> {{ [a] -> [i] : T >= 1 and {low} <= i < n and {share.format(p=p, q=q)} }}", weight)
    extreme, best = rng.choice([(qpgen.maximum, max), (qpgen.minimum, min)])
    g = extreme(f)
    for n, size in product(range(-3, 11), range(-1, 7)):
        images = ([i for i in range(low, n) if size >= 1 and holds(a, i, size, p, q)] for a in range(-8, 24))
        true = best((sum(map(weigh, image)) for image in images if image), default=0)
        assert best(g(n, size), true) == g(n, size) if g.approximation else g(n, size) == true


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 6, 7, 8, 9, 10, 23])
def test_random_shares_of_a_range(seed):
    check(seed)


def test_the_largest_tile_and_the_busiest_of_any_number_of_threads():
    tiles = qpgen.count("[n, T] -> { [a] -> [i] : T >= 1 and 0 <= i < n and T*a <= i < T*a + T }")
    assert [qpgen.maximum(tiles)(n, 32) for n in (0, 5, 10**30)] == [0, 5, 32]
    assert qpgen.minimum(tiles)(100, 32) == 4
    cyclic = qpgen.count("[n, P] -> { [p] -> [i] : 0 <= p < P and 0 <= i < n and (i - p) mod P = 0 }")
    assert qpgen.maximum(cyclic).compile()(1000, [7, 8, 2000]).tolist() == [143, 125, 1]


def test_a_refusal_spells_a_product_as_it_was_written():
    with pytest.raises(qpgen.InputError, match=r"no way to write (n\*m|m\*n) there"):
        qpgen.count("[n, m] -> { [i] : 0 <= 3i < n*m }").to_isl()
