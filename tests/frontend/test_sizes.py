"""Symbolic sizes agree with isl's enumeration of the same set with numbers in their place."""

import itertools
import pickle
import random
import re

import islpy
import pytest
import sympy
from reading import value_of

import qpgen
from qpgen.api.verification import verify

TILES = "[n, T] -> { [a] : T >= 1 and 0 <= T*a < n }"
WEIGHTS = {
    None: lambda x, T: 1,
    "i*T + 1": lambda x, T: x[0] * T + 1,
    "floor(i/T) - i mod T": lambda x, T: x[0] // T - x[0] % T,
    "i*j + T*j + 1": lambda x, T: x[0] * x[1] + T * x[1] + 1,
    "min(i, T)": lambda x, T: min(x[0], T),
}


def points(text, values):
    body = re.sub(r"\b[A-Za-z]\b", lambda name: str(values.get(name[0], name[0])), text.partition("->")[2])
    found, fixed = [], islpy.Set(body)
    positions = range(fixed.dim(islpy.dim_type.set))
    fixed.foreach_point(
        lambda p: found.append([p.get_coordinate_val(islpy.dim_type.set, k).to_python() for k in positions])
    )
    return found


def check(text, weight=None, trials=8):
    f, rng = qpgen.count(text, weight), random.Random(text)
    for _ in range(trials):
        values = {x: rng.randint(1, 5) if x.isupper() else rng.randint(0, 17 if x in "nm" else 3) for x in f.params}
        expected = sum(WEIGHTS[weight](x, values.get("T")) for x in points(text, values))
        assert f(**values) == expected, (text, weight, values)
    return f


@pytest.mark.parametrize(
    "text",
    [
        "[n, T] -> { [a, b] : exists i, j : i, j >= 0 and i + j < n and T*a <= i < T*a + T and T*b <= j < T*b + T }",
        "[n, T, h] -> { [a, i] : T >= 1 and 0 <= T*a < n and T*a - h <= i < T*a + T + h and 0 <= i < n }",
        "[n, T] -> { [a, i] : T >= 3 and 0 <= T*a - 2a < n and T*a - 2a <= i < T*a - 2a + T and i < n }",
        "[n, S, K] -> { [x] : S >= 1 and exists o, k : 0 <= o < n and 0 <= k < K and x = S*o + k }",
        "[n, B, W] -> { [q, k] : B >= 1 and exists i, j : 0 <= j <= i < n, j + W and q = i // B and k = j // B }",
        "[n, B, P, r] -> { [i, j] : B, P >= 1 and 0 <= j <= i < n and floor(i/B) mod P = r }",
        "[n, T, U] -> { [a, b] : T, U >= 1 and a, b >= 0 and U*b < T and T*a + U*b < n }",
        "[n, T, U] -> { [a, b] : T, U >= 1 and a >= 0 and 0 <= b < T and T*U*a + U*b < n }",
        "[n, T, U] -> { [i] : T, U >= 1 and 0 <= i < n and (i mod T) mod U = 0 }",
        "[n, T, U] -> { [a, b, i, j] : 0 <= j <= i < n and T*a <= i < T*a + T and U*b <= j < U*b + U }",
        "[n, T, U] -> { [a, b] : 1 <= U <= 3 and T >= 1 and 0 <= U*b <= T*a < n }",
        "[n, T] -> { [i] : T >= 1 and 0 <= i < n and exists a : T*a - 1 <= i <= T*a + 1 }",
        "[n, T] -> { [i] : T >= 1 and 0 <= i < n and not exists a : i = T*a }",
        "[n, T, U] -> { [a, b] : T, U >= 1 and 0 <= T*a <= U*b < n }",
        "[n, T, U] -> { [i] : T, U >= 1 and 0 <= i < n and i // T = i // U }",
        "[n, h, T, U] -> { [c] : T, U >= 1 and exists i, j : 0 <= i < n and 0 <= j <= h and c = floor((T*i + j)/U) }",
        "[n, T, U] -> { [a, b, c] : T, U >= 1 and exists i, j, k : 0 <= k <= j <= i < n and "
        "a = floor(i/T) and b = floor(j/T) and c = floor(k/U) }",
        "[n, m, T, U] -> { [a, b, c] : T, U >= 1 and 0 <= U*b <= T*a < n and 0 <= T*c < m }",
        "[n, T, U] -> { [i] : T, U >= 1 and 0 <= i < n and (i mod T = 0 or i mod U = 0) }",
        "[n, m] -> { [i, j] : 0 <= i < n and 0 <= j < m and n*j <= m*i }",
        "[n, M] -> { [c] : M >= 1 and exists i : 0 <= i < n and c = floor((M*i)/4) }",
        "[n, T] -> { [i] : T >= 1 and 0 <= 2i <= n and (i - n) mod 2 = 0 and i mod T <= 2 }",
        "[n, T] -> { [i, j] : T >= 1 and 0 <= i, j < n and (i + j) mod 3 = 0 and j mod T <= 1 }",
        "[n, T] -> { [i, j] : T >= 1 and 0 <= j <= i < n and (i + j) mod 2 = 0 and j mod T = 0 }",
    ],
)
def test_tilings(text):
    check(text)


def test_independent_tilings_with_a_weight():
    halos = "T*a - 1 <= i <= T*a + T and U*b <= j <= U*b + U and 0 <= T*a < n and 0 <= U*b < m and 0 <= i, j < n"
    check(f"[n, m, T, U] -> {{ [i, j, a, b] : T, U >= 1 and {halos} }}", "i*j + T*j + 1")


def random_set(rng):
    def form(*names):
        terms = [f"{rng.choice([1, 1, 1, -1, 2])}*{x}" for x in rng.sample(names, rng.choice([1, 1, 1, 2]))]
        return "(" + " + ".join([*terms, str(rng.choice([0, 0, 0, 1, -1, 2]))]) + ")"

    def constraint():
        x, y, relation = form("i", "j"), form("i", "j", "n"), rng.choice(["<=", "<", ">=", "=", "!="])
        return rng.choice(
            [
                f"{x} mod T {relation} {rng.choice(['0', '1', 'h', 'T - 1', 'j mod T'])}",
                f"floor({x}/T) {relation} {rng.choice(['1', 'h', f'ceil({y}/T)'])}",
                f"floor({x}/T) mod {rng.choice('23U')} = {rng.choice('01')}",
                f"(exists a : T*a <= {x} <= T*a + {rng.choice('01h')} and a {relation} 1)",
                f"T*floor({x}/T) {relation} {y}",
            ]
        )

    logic = rng.choice(["{}", "{}", "{} and {}", "({} or {})", "not ({})"]).format(constraint(), constraint())
    box = f"{rng.choice(['0', '-2'])} <= i < n and 0 <= j {rng.choice(['<= i', '< n', '< T', '<= 1'])}"
    shadow = f"[i] : exists j : {box}" if rng.random() < 0.25 else f"[i, j] : {box}"
    return f"[n, h, T, U] -> {{ {shadow} and T, U >= 1 and {logic} }}", rng.choice(
        [None, None, *(w for w in WEIGHTS if "j" not in (w or ""))]
    )


@pytest.mark.parametrize("seed", range(7))
def test_random_sets(seed):
    check(*random_set(random.Random(seed)))


def test_expressions_in_the_parameters_work_in_every_call():
    box = "[n, m] -> { [x] : m >= 1 and 0 <= 2x <= n*m + n mod m }"
    assert qpgen.count(box, "ceil(n/m)")(7, 3) == 12 * 3
    assert qpgen.integrate(box)(7, 3) == 11
    assert qpgen.intermediate_sum(box, [[1]], "x")(7, 3) == 121 / 2
    assert qpgen.approximate(box, 1)(7, 3) == 12
    assert qpgen.count("[s, t] -> { [x] : 0 <= x <= s*t or x = -5 }", real=True)(1.5, 3) == 6


def test_a_variable_with_few_values_needs_no_sign():
    f = qpgen.count("[n, s] -> { [t] : 0 <= t < 12 and t*ceil(n/12) <= s }")
    for n, s in [(100, 40), (-30, -7), (0, 0), (12, 11)]:
        assert f(n, s) == sum(t * -(-n // 12) <= s for t in range(12))


def test_a_size_need_be_positive_only_where_it_is_used():
    f = qpgen.count("[n, T] -> { [i] : 0 <= i < 3; [i] : T >= 1 and 0 <= i < n and i mod T = 0 }")
    assert [f(10, T) for T in (-1, 0, 1, 4)] == [3, 3, 10, 5]
    assert qpgen.count("[n, T] -> { [a] : 0 <= T*a < n }", assume="T >= 1")(10, 4) == 3


def test_results_print_save_sum_and_substitute():
    f = qpgen.count(TILES)
    assert str(f).splitlines()[0] == "floor((n - 1)/T) + 1  if n >= 1 and T >= 1"
    assert pickle.loads(pickle.dumps(f))(10, 4) == f.subs(T=4)(10) == f.subs(n="k*k + 1")(k=3, T=4) == 3
    per_thread = f.subs(n=sympy.ceiling(sympy.Symbol("m") / sympy.Symbol("P")))
    assert per_thread(m=19, P=2, T=4) == 3
    with pytest.raises(qpgen.InputError, match="assumption P >= 1"):
        per_thread(m=19, P=0, T=4)
    sizes = qpgen.count("[n, T] -> { [a] -> [i] : 0 <= i < n and T*a <= i < T*a + T }", "i")
    assert qpgen.summate(sizes)(10, 4) == 45
    with pytest.raises(qpgen.InputError, match="isl"):
        f.to_isl()
    report = verify(f, "llvm", 20, 0)
    assert report.enumerated and not report.mismatches


@pytest.mark.parametrize(
    ("call", "text", "options", "message"),
    [
        (qpgen.count, "[n, T] -> { [a] : 0 <= T*a < n }", {}, r"add 'T >= 1'"),
        (qpgen.count, "[n, T] -> { [a] : T >= 0 and 0 <= a < n mod T }", {}, r"add 'T >= 1'"),
        (qpgen.count, "[n, T] -> { [a] : 0 <= a < n }", {"weight": "n // (T - 2)"}, r"weight .* 'T - 2 >= 1'"),
        (qpgen.count, "[n] -> { [i, j] : i, j >= 1 and i*j <= n }", {}, r"n >= i\*j is not affine"),
        (qpgen.count, TILES, {"real": True}, r"real=True cannot take .* T\*a"),
        (qpgen.count, "[n, T] -> { [a] : T >= 1 and 0 <= a < n // T }", {"real": True}, "division by a parameter"),
        (qpgen.integrate, TILES, {}, r"integrate cannot take the symbolic coefficient"),
        (qpgen.count, "[n, T] -> { [a] : T >= 1 and 0 <= a < floor(n/2T) }", {}, "ambiguous"),
    ],
)
def test_refusals_say_what_to_do(call, text, options, message):
    with pytest.raises(qpgen.InputError, match=message):
        call(text, **options)


def test_a_constant_beyond_int64_beside_a_size():
    assert qpgen.count("[n, T] -> { [a] : T >= 1 and 2^63 <= T*a < n }")(2**63 + 10, 4) == 3


@pytest.mark.parametrize("relation", ["=", "<"])
def test_printed_conditions_test_a_size_before_dividing_by_it(relation):
    f = qpgen.count(f"[n, T] -> {{ [i] : T >= 1 and -n <= i < n and i // T {relation} i % T }}")
    for point in itertools.product(range(-2, 12), range(-2, 5)):
        assert value_of(str(f), f.params, point) == f(*point)
