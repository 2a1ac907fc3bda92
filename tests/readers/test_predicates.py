"""`where`, against calling the predicate on every point."""

import itertools
import math
import random

import numpy as np
import pytest
from soak.problems_python import a_predicate

import qpgen


@pytest.mark.parametrize("seed", range(20))
def test_random_predicates_agree_with_calling_them(seed):
    model = a_predicate(random.Random(seed))
    for n, m in [(0, 1), (5, -2), (9, 3), (12, 7)]:
        assert model.result(n=n, m=m) == model.value({"n": n, "m": m}), model.story


@pytest.mark.parametrize("seed", range(12))
def test_floors_with_few_values_in_a_tile(seed):
    rng = random.Random(seed)
    tile, width, step, shift = rng.randint(3, 8), rng.randint(3, 9), rng.choice([1, 1, 2, -1]), rng.randint(-3, 3)
    predicate = [
        lambda q, k: abs(q // width - k // width) <= 1 and abs(q % width - k % width) <= 1,
        lambda q, k: (q - shift) // width // 2 == k // width or (q + k) % 2 == shift,
        lambda q, k: (shift - q) // width < k // (width + 1) - q % width,
        lambda q, k: (q + k) % (2 * width) < width + shift,
    ][seed % 4]
    ranges = {x: (f"{tile} * {a}", f"{tile} * {a} + {tile * step}", step) for x, a in ("qa", "kb")}
    f = qpgen.count(qpgen.where(predicate, **ranges))
    for a, b in itertools.product(range(-4, 6), repeat=2):
        points = itertools.product(*(range(tile * x, tile * (x + step), step) for x in (a, b)))
        assert f(a=a, b=b) == sum(predicate(*point) for point in points)


def agrees(predicate, convert):
    f = qpgen.count(qpgen.where(predicate, q="n", k=12))
    points = [itertools.product(range(n), range(12)) for n in (3, 14)]
    return [f(3), f(14)] == [sum(bool(predicate(*map(convert, p))) for p in some) for some in points]


@pytest.mark.parametrize(
    "predicate",
    [
        lambda q, k: ~(q > k) ^ (k % 3 == 0),
        lambda q, k: (~q & 6) + (k | q) < 9,
        lambda q, k: np.logical_or(np.absolute(q - np.int64(4)) < 2, np.logical_not(k)) & np.True_,
        lambda q, k: np.clip(q, None, 5) + np.clip(k, a_min=q, a_max=7) > np.array(8),
        lambda q, k: ~((q > k) * (k > 3)) & ~((q > 9) + abs(k > 9)),
        lambda q, k: (q - k).astype(np.int64) + (q % 3).astype(bool) > q.ndim,
        lambda q, k: np.where(q > 4, k > 3, q == k),
        lambda q, k: [3, 1, 4][k % 3] < q and k in {1, 2, 7} and q not in (5, 6),
        lambda q, k: np.arange(12)[k] < int(q > 3) + divmod(q, 4)[1] + q * k - (1 << k % 3),
        lambda q, k: q // (k + 1) == 1 or sum(q > i for i in range(k % 3)),
        lambda q, k, w=3, *rest: max(q, k, w) - min(q, k) < w,
    ],
)
def test_operations_of_python_and_numpy(predicate):
    assert agrees(predicate, np.int64)


def test_operations_of_pytorch():
    torch = pytest.importorskip("torch")
    from torch.nn.attention.flex_attention import and_masks, or_masks

    three, documents = torch.tensor(3), torch.tensor([0] * 5 + [1] * 2 + [2] * 5)
    mixed = or_masks(
        and_masks(lambda b, h, q, k: q >= k, lambda b, h, q, k: ~(q - k > three)), lambda b, h, q, k: k < 1
    )
    for predicate in [
        lambda q, k: torch.abs(q - k) <= three,
        lambda q, k: (three - q).abs() + torch.clamp(k, min=2, max=7) + q.clamp(1, 4) > three * k.clamp_max(5),
        lambda q, k: torch.where(three < q, torch.minimum(k, three), torch.maximum(q, k)) == 3,
        lambda q, k: torch.div(q - 5, 3, rounding_mode="floor") == torch.div(4 - k, three, rounding_mode="trunc"),
        lambda q, k: torch.tensor(True) & (documents[k] == documents[q % 12]),
        lambda q, k: k - torch.tensor([0, 5, 7])[documents[k]] < documents[q.clamp(max=11)],
        lambda q, k: q.where(q > k, k).to(torch.int32) > three.where(k > 5, q),
        lambda q, k: mixed(q, q, q, k),
    ]:
        assert agrees(predicate, torch.tensor)
    for predicate, cause in [(lambda q: torch.sin(q) > 0, "'sin'"), (lambda q: documents[q] > 0, "range.12.")]:
        with pytest.raises(qpgen.InputError, match=cause):
            qpgen.where(predicate, q="n")


def test_ranges_and_parameters():
    domain = qpgen.where(lambda w, j, /, i, *, unused, step=2: (i + j) % step < w, i=("n", -1, -1), j=(1, "i + m // 2"))
    assert domain.params == ("n", "m", "w", "unused")
    points = [(i, j) for i in range(5, -1, -1) for j in range(1, i + 1) if (i + j) % 2 < 1]
    ranking = qpgen.ranking(domain)
    assert [ranking.unrank(5, 3, 1, 0, index) for index in range(ranking.size(5, 3, 1, 0))] == points
    assert qpgen.count(qpgen.where(lambda x: x % 2, x=range(3, 10, 3)))() == 2
    assert qpgen.count(qpgen.where(lambda x, c: x % c == 0, x="n"), assume="c >= 1")(10, 4) == 3


def swallowing(q):
    try:
        return q / 2 > 1
    except Exception:
        return True


def collatz(q):
    while q > 1:
        q -= 1
    return True


@pytest.mark.parametrize(
    ("predicate", "cause"),
    [
        (lambda q: q * q < 9, r"'\*'.*not affine"),
        (lambda q: q / 2 < 3, "'/'"),
        (swallowing, "'/'"),
        (lambda q, m: q & m, "'&'.*64 values"),
        (lambda q: q < 2.5, "2.5"),
        (lambda q: math.sqrt(q) < 3, "float"),
        (lambda q: np.sqrt(q) < 3, "'sqrt'"),
        (lambda q: np.min(q, 3), "minimum"),
        (lambda q: q < np.array([1, 2]), "shape"),
        (lambda q: np.arange(9)[q], "plain number"),
        (lambda q: q in {1, 2}, "plain number"),
        (lambda q: q.bit_count() < 2, "'bit_count'"),
        (lambda q: q % 0, "zero"),
        (lambda q: None, "None"),
        (lambda q: q[0], "TypeError"),
        (collatz, "branches"),
        (lambda q: isinstance(q, int) and q > 3, "types"),
        (lambda q: (q > 3) is True, "types"),
        (lambda q, calls=itertools.count(): q > next(calls) and q < 9, "the same each time"),  # noqa: B008
        (3, "must be a Python function"),
        (lambda k: True, "no argument 'q'"),
    ],
)
def test_anything_else_is_an_error_that_names_it(predicate, cause):
    with pytest.raises(qpgen.InputError, match=cause):
        qpgen.where(predicate, q="n")


@pytest.mark.parametrize("ends", ["2n", "", "n; m", "print(n)", 2.5, (), (0, "n", 0), "k", "n / 2"])
def test_bad_ranges(ends):
    with pytest.raises(qpgen.InputError, match="the range of q"):
        qpgen.where(lambda q, k: True, q=ends, k=3)
