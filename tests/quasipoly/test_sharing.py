"""Cost follows the size of the graph, however deep it is and however much of it is shared."""

import pickle

import pytest

import qpgen

TRIANGLE = "[n] -> { [i, j] : 0 <= j <= i < n }"


def copies(f):
    return f, pickle.loads(pickle.dumps(f)), f.subs(n="m"), f.compile()


def test_floors_nested_deep_around_a_parameter():
    text, value = "n", 10**9
    for _ in range(32):
        text, value = f"floor((2*{text} + 1)/3)", (2 * value + 1) // 3
    for constraint in (f"0 <= i < {text}", f"0 <= i < {text} and (i < 5 or i >= 3)"):
        f = qpgen.count(f"[n] -> {{ [i] : {constraint} }}")
        assert [g(10**9) for g in copies(f)] == [value] * 4
        assert repr(f)


def test_a_long_chain_of_divisions():
    f = qpgen.count(f"[n] -> {{ [i] : 0 <= i <= n{' // 2' * 300} }}")
    assert [g(5 * 2**300) for g in copies(f)] == [6] * 4


def test_doubling_and_long_recurrences():
    f = doubled = chained = qpgen.count(TRIANGLE)
    expected = 6
    for _ in range(30):
        doubled = doubled + doubled
    for _ in range(180):
        chained, expected = (chained + 1) * f, (expected + 1) * 6
    assert [g(3) for g in copies(doubled)] == [6 * 2**30] * 4
    assert [g(3) for g in copies(chained)] == [expected] * 4
    assert doubled.chambers[0].quasi_polynomial(3) == 6 * 2**30
    assert chained.polynomial_degree == 2 * 181


def test_numbers_of_any_length():
    f = qpgen.count(TRIANGLE) * 10**5000
    assert [g(3) for g in copies(f)] == [6 * 10**5000] * 4
    assert all(len(text) > 5000 for text in (str(f), f.to_latex(), f.to_isl(), f.to_ir()))
    assert f.subs(n=10**5000)() > 10**14999
    with pytest.raises(qpgen.InputError, match="out of range"):
        qpgen.ranking(TRIANGLE).unrank(3, 10**5000)
