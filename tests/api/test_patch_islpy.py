"""barvinok's methods on islpy's classes."""

import random

import islpy
import pytest
from barvinok_calls import (
    CALLS,
    ENDLESS,
    REFUSED,
    check,
    check_nested,
    draw,
    draw_nested,
    draw_nested_weight,
    in_islpy,
    value_at,
)

import qpgen
from qpgen import patch_islpy
from qpgen.frontend.chambers import unnesting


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


@pytest.mark.parametrize("params", ["n", "nm"])
def test_isl_evaluates_counts_with_nested_floors(params):
    for seed in range(15):
        text, value = draw_nested(random.Random(seed), params)
        count = qpgen.count(text)
        assert count(*[50] * len(params)) == value(*[50] * len(params))
        check_nested(islpy.PwQPolynomial(count.to_isl()), params, value, text)
        check_nested(islpy.Set(text).card(), params, value, text)


def test_weights_with_nested_floors():
    for seed in range(20):
        arguments, value = draw_nested_weight(random.Random(seed))
        check_nested(in_islpy("set_apply", arguments), "n", value, str(arguments))


def test_folds_with_nested_floors():
    cube = qpgen.from_isl("[n, m] -> { floor((2*floor(n/2) + 2*floor(n/5))/7)^3 }")
    fold = islpy.PwQPolynomialFold(cube.max(qpgen.from_isl("[n, m] -> { m^2 }")).to_isl())
    check_nested(fold, "nm", lambda n, m: max(((n // 2 + n // 5) * 2 // 7) ** 3, m * m), "fold")


def test_a_table_of_floors_around_one_sum_takes_few_pieces():
    count = qpgen.count("[n, m] -> { [i, j] : 0 <= i, j and 5i + 7j <= 2*floor(n/160) + 3*floor(m/90) }")
    function = islpy.PwQPolynomial(count.to_isl())
    assert function.n_piece() < 100
    check_nested(function, "nm", count, "table")


@pytest.mark.parametrize("domain", ["[i] -> ", "A[B[i] -> []] -> ", ""])
def test_renaming_an_affine_function_keeps_its_nested_floors(domain):
    function = islpy.PwAff(f"[n] -> {{ {domain}[floor((2*floor(n/2) + 2*floor({'i' if domain else 'n'}/5))/7)] }}")
    read = qpgen.from_isl(function.set_dim_id(islpy.dim_type.param, 0, islpy.Id("%n")))
    assert [read(*[n] * len(read.params)) for n in range(40)] == [(n // 2 + n // 5) * 2 // 7 for n in range(40)]


def test_nested_floors_that_need_too_many_pieces_are_refused(monkeypatch):
    monkeypatch.setattr(unnesting, "_MOST_PARTS", 1)
    text = "[n, m] -> { [i] : 0 <= 7i <= 2*floor(n/50) + 3*floor(m/90) }"
    for call in (qpgen.count(text).to_isl, islpy.Set(text).card):
        with pytest.raises(qpgen.LimitError, match="floors inside floors"):
            call()
