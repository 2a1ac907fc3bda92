"""The notation means what it means to isl, and errors point at their cause."""

import contextlib
import random
import re
import warnings
from fractions import Fraction

import islpy
import pytest

import qpgen

BOX = "-9 <= i, j <= 9"


@pytest.mark.parametrize(
    "constraint",
    [
        *(f"j = {e}" for e in ["-i mod 3", "2i mod 5", "2*i mod 5", "2*i//3", "-i//2", "1 - i % 3", "i*2//3"]),
        *(f"j = {e}" for e in ["i + -7%3", "-2^2", "[i/2]", "floord(i, 3)", "ceild(i, 3)", "ceil(i/4)", "3i/2"]),
        "j <= min(i, 3) + max(-i, 1)",
        "j = floor(max(i, 2i - 3)/2)",
        "j = -min(i, 2)",
        "i, j << 2, -1",
        "i, j >>= 2, -1",
        "i != j",
        "not (i < j and j < 3)",
        "(i > 0 implies j > 0)",
        "(i + j) >= 3 and ((i <= 2) or (j) <= 2)",
        "exists (a = floor(i/3), b : j = 2b + a)",
        "(exists a, b : i = 3a + 5b and a, b >= 0 and j = 0)",
        "not (exists a : i = 2a + j)",
        "i >= 0 && j <= 0 & i + j >= -2",
    ],
)
def test_agrees_with_isl(constraint):
    text = f"{{ [i, j] : {BOX} and {constraint} }}"
    points = []
    islpy.Set(text).foreach_point(
        lambda p: points.append([p.get_coordinate_val(islpy.dim_type.set, k).to_python() for k in (0, 1)])
    )
    for source in (text, islpy.Set(text)):
        assert qpgen.count(source, "1 + 1000*i + 100000*j^3")() == sum(1 + 1000 * i + 100000 * j**3 for i, j in points)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[n] -> { [0:n, j = 1:2] }", 10),
        ("[n] -> { [n, i, i, 2i + 1] : 0 <= i < n }", 4),
        ("[n] -> { : n > 3 }", 1),
        ("[n] -> {  }", 0),
        ("[n] -> { [i] : 0 ≤ i ≤ n − 1 }  # pasted", 4),
        ("[n] -> { [i, i'] : 0 <= i < i' < n; }", 6),
    ],
)
def test_tuples(text, expected):
    assert qpgen.count(text)(4) == expected


@pytest.mark.parametrize(
    ("text", "place", "cause"),
    [
        ("[n] -> { [i] : 0 <= i \\\n < 2 \\\n + m }", "line 3, column 4", "unknown name 'm'"),
        ("[n] -> { [i] :\n 0 <= i < m }", "line 2, column 11", "unknown name 'm'"),
        ("[n] -> { [i] : 0 <= i < n", "line 1, column 26", "expected '}'"),
        ("[n] -> { [i] : i mod -2 = 0 }", "line 1, column 18", "positive rational number"),
        ("[n] -> { [i] : i <= n/0 }", "line 1, column 22", "division by zero"),
        ("[n, n] -> { [i] }", "line 1, column 5", "declared twice"),
        ("{ [i] : i }", "line 1, column 11", "comparison"),
        ("{ [i] : 0 <= i < 3 } x", "line 1, column 22", "end of the set"),
        ("{ [i] -> [j]; [i, k] -> [j] }", "line 1, column 15", "another domain"),
        ("{ [i] : i <= ² }", "line 1, column 14", "expected an expression"),
    ],
)
def test_errors_point_at_the_place(text, place, cause):
    with pytest.raises(qpgen.InputError, match=f"{place}: .*{cause}"):
        qpgen.count(text)


@pytest.mark.parametrize("weight", ["__import__('os')", "i.x", "1/i", "i^n", "sqrt(i)", "min(i, 2", "i +", [1]])
def test_weights_are_never_code(weight):
    with pytest.raises(qpgen.InputError):
        qpgen.count("[n] -> { [i] : 1 <= i < n }", weight)


@pytest.mark.parametrize(
    "bound",
    [
        "(" * 5000 + "1" + ")" * 5000,
        "9" * 5000,
        "9^9^9^9^9^9",
        "-" * 5000 + "1",
        "2*" * 5000 + "1",
        "1 + " * 10**6 + "1",
    ],
    ids=["nesting", "digits", "powers", "signs", "factors", "length"],
)
def test_oversized_input_is_refused(bound):
    with pytest.raises(qpgen.LimitError, match="limit"):
        qpgen.count(f"{{ [i] : 0 <= i <= {bound} }}")


@pytest.mark.parametrize("seed", range(10))
def test_mutated_text_gives_a_result_or_a_clear_error(seed):
    rng = random.Random(seed)
    samples = [
        (
            qpgen.count,
            "[n] -> { S[i, j = 0:3] -> [k] : exists (e = floor(i/2), f : 0 <= k < min(n, 2e + f)) and k mod 2 = 0 }",
        ),
        (qpgen.from_isl, "[n] -> { [i] -> (1/2 * i^2 - floor((n + i)/3)) : 0 <= i < n; [i] -> n : i = -1 }"),
        (lambda text: qpgen.count("[t] -> { [x] : 0 <= x <= t }", text, real=True), "(sqrt(2)*t + x)^2 / 3 - pi"),
    ]
    outcomes = 0
    for read, text in samples * 40:
        characters = list(text)
        for _ in range(rng.randint(1, 3)):
            i = rng.randrange(len(characters))
            characters[i : i + rng.randint(0, 2)] = rng.choice(
                [*"()[]{}:;,<=>-*/^0 9in'.", "", " or ", " not ", "max(1, i)"]
            )
        with contextlib.suppress(qpgen.QpgenError):
            outcomes += len(read("".join(characters)).params) >= 0
    assert 0 < outcomes < 120


def test_a_comma_that_was_meant_as_and_is_refused():
    with pytest.raises(qpgen.InputError, match="join constraints with 'and'"):
        qpgen.count("[n] -> { [i, j] : 0 <= i < n, 0 <= j < n }")
    with pytest.raises(qpgen.InputError, match="join constraints with 'and'"):
        qpgen.count("[n, m] -> { [i] : m <= i < n }", assume="n >= 0, m >= 0")


def test_identifiers_that_isl_prints_but_cannot_read():
    kinds = islpy.dim_type
    loop = islpy.Set("[n] -> { [i] : 0 <= i < n }").set_dim_name(kinds.param, 0, "%n").set_dim_name(kinds.set, 0, "mod")
    union = islpy.UnionSet.from_set(loop.set_tuple_name("for.body")).union(loop.set_tuple_name("for.inc"))
    assert (qpgen.count(loop)(_n=5), qpgen.count(union)(5)) == (5, 10)
    access = islpy.Map("{ [i] -> [j] : 0 <= j < i }").set_dim_name(kinds.in_, 0, "i.0").set_tuple_name(kinds.out, "%A")
    assert qpgen.count(access)(i_0=7) == 7


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("{ [i] : 0 <= i <= 11 and exists (a = i/4 : a >= 1) }", 2),
        ("{ [i, [i/3]] : 0 <= i <= 6 }", 7),
        ("{ [i] : 0 <= i <= 11 and 3i // 3 mod 2 = 1 }", 6),
        ("{ [i] : 0 <= i <= MAX(2, 5) AnD CeilD(i, 2) >= \\\n 2 }", 3),
        ("{ [i, j] : 0 <= i, j < 4 and [i, j] >>= [2, 1] and (i, j) != (3, 3) }", 6),
        ("{ [i] : 0 <= i < 7/2 }", 4),
        ("{ [i, j] : abs(i) + abs(j - 1) <= 2 }", 13),
        ("{ [i] : i = 2**3**2 or i = 2^3^2 or i = 64 }", 2),
        ("{ [i, [j]] : 0 <= i, j < 2 }", 4),
    ],
)
def test_readings_that_are_easy_to_get_wrong(text, expected):
    assert qpgen.count(text)() == expected


def test_an_affine_function_is_not_rounded():
    assert qpgen.from_isl(islpy.Aff("{ [x] -> [x/2] }"))(3) == Fraction(3, 2)
    assert qpgen.from_isl(islpy.PwAff("[n] -> { [n/4] : n > 0 }"))(3) == Fraction(3, 4)
    assert qpgen.from_isl("{ [x] -> [x/2] + 1 }")(3) == 2


def test_folds():
    fold, _ = islpy.PwQPolynomial("[n, m] -> { [x] -> x*m : 0 <= x <= n }").bound(islpy.fold.max)
    assert [qpgen.from_isl(fold)(3, m) for m in (-2, 2)] == [0, 6]
    assert qpgen.from_isl("[n] -> { min(n^2/2, floor(n/2) + 3) : n >= 0 }")(1) == Fraction(1, 2)


def test_doubtful_text_warns():
    with pytest.warns(UserWarning, match="join constraints with 'and'") as caught:
        assert qpgen.count("[n, m] -> { [i, j] : i, j >= 0 and i < n, j < m }")(2, 4) == 5
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="all of the sum before it"):
        assert qpgen.count("{ [i] : 0 <= i < 9 and (1 + i/2*2 >= 10) }")() == 1
    with warnings.catch_warnings(action="error"):
        qpgen.count("[n, m] -> { [i, j] : m <= i, j < n and 0 <= n, m <= 9 }")


def test_names_are_repaired_in_functions_and_assumptions():
    def odd(source):
        return source.set_dim_name(islpy.dim_type.param, 0, "%n")

    pieces = odd(islpy.UnionPwQPolynomial("[n] -> { A[i] -> i : 0 <= i < n; B[i, j] -> 1 : 0 <= i, j < n }"))
    assert qpgen.summate(pieces)(_n=4) == 22
    assert qpgen.from_isl(odd(islpy.Aff("[n] -> { [x] -> [x/2 + n] }")))(_n=1, x=1) == Fraction(3, 2)
    line, large = odd(islpy.Set("[n] -> { [i] : 0 <= i < n }")), odd(islpy.Set("[n] -> { : n >= 3 }"))
    assert qpgen.count(line, assume=large)(_n=5) == 5


@pytest.mark.parametrize(
    "text",
    [
        "0 <= j <= i < n",
        "{ 0 <= j <= i < n }",
        "[i, j] : 0 <= j <= i < n",
        "[n] -> [i, j] : 0 <= j <= i < n",
        "[n] -> { 0 <= j <= i < n }",
        "{ [i, j] : 0 <= j <= i < n }",
    ],
)
def test_errors_show_the_corrected_text(text):
    with pytest.raises(qpgen.InputError, match=re.escape("[n] -> { [i, j] : 0 <= j <= i < n }")):
        qpgen.count(text)
