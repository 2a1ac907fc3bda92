"""Short rational generating functions."""

import math
import random
from fractions import Fraction

import pytest
import sympy
from truth import random_set

import qpgen

AT = (Fraction(2, 3), Fraction(5, 7), Fraction(11, 13))


def power(exponent):
    return math.prod(x**e for x, e in zip(AT, exponent, strict=False))


def value(function):
    return sum(c * power(apex) / math.prod(1 - power(edge) for edge in edges) for c, apex, edges in function.terms)


@pytest.mark.parametrize("seed", range(40))
def test_it_is_the_sum_over_the_points(seed):
    s = random_set(random.Random(seed), parameters=0, most=2)
    assert value(qpgen.generating_function(s.text)) == sum(map(power, s.points(()))), s.text


def test_its_length_does_not_grow_with_the_number_of_points():
    assert len(qpgen.generating_function("{ [x, y] : x, y >= 0 and 1009x + 2003y <= 10^30 }").terms) < 40


def test_text_latex_and_sympy():
    function, i = qpgen.generating_function("{ [i] : 0 <= i <= 7 and i mod 3 = 1 }"), sympy.Symbol("i")
    assert str(function) == "i/(1 - i^3)\n+ i^7/(1 - i^-3)"
    assert function.to_latex().startswith(r"\frac{i}{\left(1 - {i}^{3}\right)} + ")
    assert sympy.cancel(function.to_sympy()) == i + i**4 + i**7
    assert str(qpgen.generating_function("{ [i] : 0 < 2i < 2 }")) == "0"


def test_refusals():
    with pytest.raises(qpgen.InputError, match="without parameters"):
        qpgen.generating_function("[n] -> { [i] : 0 <= i < n }")
    with pytest.raises(qpgen.InputError, match="symbolic coefficient"):
        qpgen.generating_function("{ [i, j] : 0 <= i, j <= 3 and i*j <= 4 }")
    with pytest.raises(qpgen.UnboundedError):
        qpgen.generating_function("{ [i, j] : 0 <= i <= j }")
