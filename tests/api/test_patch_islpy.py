"""barvinok's methods on islpy's classes."""

import random

import islpy
import pytest
from barvinok_calls import CALLS, ENDLESS, REFUSED, check, draw, in_islpy, value_at

import qpgen
from qpgen import patch_islpy


@pytest.fixture(autouse=True)
def _patched():
    patch_islpy()


@pytest.mark.parametrize("call", CALLS)
def test_each_method_matches_enumeration(call):
    arguments, domain, value = draw(random.Random(f"islpy {call}"), call)
    function = in_islpy(call, arguments)
    assert isinstance(function, islpy.UnionPwQPolynomial if "union" in call else islpy.PwQPolynomial)
    check(function, domain, value, arguments)


@pytest.mark.parametrize(("call", "arguments", "values"), ENDLESS)
def test_endless_and_degenerate_sets(call, arguments, values):
    function = in_islpy(call, arguments)
    assert [value_at(function, f"[n] -> {{ : n = {n} }}") for n in range(4)] == values


@pytest.mark.parametrize(("call", "arguments", "cause"), REFUSED)
def test_refusals(call, arguments, cause):
    with pytest.raises(qpgen.InputError, match=cause):
        in_islpy(call, arguments)


def test_results_keep_the_context_the_ids_and_the_nesting():
    context = islpy.Context()
    pairs = islpy.Map("[n, m] -> { W[A[i] -> [k]] -> [j] : 0 <= j < i + n + 2m }", context)
    for i in range(2):
        pairs = pairs.set_dim_id(islpy.dim_type.param, i, islpy.Id("%a b]", user=object(), context=context))
    before = str(pairs)
    assert pairs.card().get_domain_space().is_equal(pairs.get_space().domain())
    assert pairs.card().get_ctx() == context
    assert str(pairs) == before


def test_limits_apply():
    with qpgen.controlled(limits=qpgen.Limits(dimension=1)), pytest.raises(qpgen.LimitError):
        islpy.Set("{ [0:3, 0:3] }").card()
