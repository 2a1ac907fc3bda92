"""barvinok's twelve calls, with random arguments and with their true values by enumeration."""

import math
import random
from fractions import Fraction
from itertools import count, product

import islpy

KINDS = {
    "basic_set": islpy.BasicSet,
    "basic_map": islpy.BasicMap,
    "set": islpy.Set,
    "map": islpy.Map,
    "union_set": islpy.UnionSet,
    "union_map": islpy.UnionMap,
    "pw_qpolynomial": islpy.PwQPolynomial,
    "union_pw_qpolynomial": islpy.UnionPwQPolynomial,
}
CALLS = [f"{kind}_card" for kind in list(KINDS)[:6]] + [f"{kind}_sum" for kind in list(KINDS)[6:]]
CALLS += [f"{kind}_apply" for kind in list(KINDS)[2:6]]
# Each weight reads the same in isl and in Python.
_WEIGHTS = ["1", "i", "i*j - n", "floor((i + n)/2)", "j*j*floor(n/3)", "floor((i + 2*floor(j/2))/3)", "10**19*i"]


def _constraints(rng, names, convex):
    def form():
        return " + ".join([*(f"{rng.randint(-2, 2)}*{x}" for x in names), str(rng.randint(-1, 4))])

    def one():
        modulus = rng.randint(2, 3)
        return rng.choice(
            [f"{form()} >= 0"] * 3 + [f"({form()}) % {modulus} == 0", f"floor(({form()})/{modulus}) >= j"]
        )

    rest = one() if convex or rng.random() < 0.6 else f"({one()} or {one()})"
    return f"-1 <= i <= n and -2 <= j <= {rng.choice(['i', '3'])} and {rest}"


def draw(rng, call):
    """The arguments' texts, the result's domain tuple, and its value as a function of n and of k in that tuple."""
    kind, _, verb = call.rpartition("_")
    is_union, is_map = "union" in kind, "map" in kind or (verb == "sum" and rng.random() < 0.5)
    tuples = rng.sample(["A[i, j]", "[i, j]", "B[i, j]"] + ["[A[i] -> [j]]"] * (verb != "sum"), 1 + is_union)
    parts = [
        (
            target,
            _constraints(rng, "nijk"[: 3 + is_map], "basic" in kind),
            rng.choice(_WEIGHTS) if verb != "card" else "1",
        )
        for target in tuples
    ]

    def text(pieces):
        return f"[n] -> {{ {'; '.join(pieces)} }}".replace("==", "=").replace("10**19", str(10**19))

    if verb == "sum":
        arguments = [text(f"{f'[S[k] -> {t}]' if is_map else t} -> {w} : {c}" for t, c, w in parts)]
    else:
        arguments = [text(f"{'S[k] -> ' * is_map}{t} : {c}" for t, c, _ in parts)]
        arguments += [text(f"{t} -> {w}" for t, _, w in parts)] * (verb == "apply")
    terms = [eval(f"lambda n, k, i, j: ({w}) if {c} else 0", {"floor": math.floor}) for _, c, w in parts]

    def value(n, k):
        return sum(term(n, k, i, j) for term in terms for i, j in product(range(-1, n + 1), range(-2, n + 4)))

    return arguments, "S[k]" if is_map else "", value


def in_islpy(call, arguments):
    """Needs `patch_islpy`."""
    kind, _, verb = call.rpartition("_")
    if verb != "apply":
        return getattr(KINDS[kind](arguments[0]), verb)()
    function = "union_" * ("union" in kind) + "pw_qpolynomial"
    return getattr(KINDS[kind](arguments[0]), f"apply_{function}")(KINDS[function](arguments[1]))


def value_at(function, point):
    """A number, or else "infty" or "NaN". The point is a set."""
    printed = str(function.eval(islpy.Set(point).sample_point()))
    return printed if printed.isalpha() else Fraction(printed)


def check(function, domain, value, story):
    for n, k in product([-2, 0, 1, 4, 7], [-3, 0, 2, 5] if domain else [0]):
        point = f"[n] -> {{ {domain} : n = {n}{f' and k = {k}' * bool(domain)} }}"
        assert value_at(function, point) == value(n, k), (story, n, k)


# Calls whose outcome is not a number everywhere, with the values at n = 0, 1, 2 and 3.
ENDLESS = [
    ("set_card", ["[n] -> { [i] : i > n >= 2 or 0 <= i <= n }"], [1, 2, "infty", "infty"]),
    ("set_card", ["[n] -> { [i, j] : i >= 0 and 2j = n }"], ["infty", 0, "infty", 0]),
    ("set_card", ["[n] -> { [i, j] : exists e : i = 3e and 0 <= j < n - 2 }"], [0, 0, 0, "infty"]),
    ("union_set_card", ["[n] -> { A[i] : 0 <= i < n; B[i] : i > n > 2 }"], [0, 1, 2, "infty"]),
    ("set_card", ["[n] -> { rat: [i] : 0 <= 2i <= n }"], [1, 1, 2, 2]),
    (
        "pw_qpolynomial_sum",
        ["[n] -> { [i] -> i : i >= 0 and n > 1; [i] -> 1/2 : -3 <= i < 0 }"],
        [1.5, 1.5, "NaN", "NaN"],
    ),
    ("pw_qpolynomial_sum", ["[n] -> { [i, j] -> j : i >= 0 and j = 0 }"], [0, 0, 0, 0]),
    ("set_apply", ["[n] -> { [i] : i >= 0 }", "[n] -> { [i] -> i : i <= n }"], [0, 1, 3, 6]),
    ("set_apply", ["[n] -> { : n > 1 }", "[n] -> { n }"], [0, 0, 2, 3]),
    ("set_apply", ["[n] -> { A[i] : 0 <= i <= n }", "{ A[i] -> i }"], [0, 1, 3, 6]),
    ("union_set_apply", ["[n] -> { A[i] : 0 <= i <= n; C[] }", "{ A[i] -> i; B[i] -> 1 }"], [0, 1, 3, 6]),
    ("set_card", ["[n] -> { : n > 1 }"], [0, 0, 1, 1]),
    ("set_card", ["[n] -> { [i] : false }"], [0, 0, 0, 0]),
]
REFUSED = [
    ("pw_qpolynomial_sum", ["[n] -> { n }"], "no domain"),
    ("union_pw_qpolynomial_sum", ["[n] -> { n; A[] -> 1 }"], "no domain"),
    ("pw_qpolynomial_sum", ["{ [i] -> -infty : 0 <= i < 3 }"], "infty or NaN"),
    ("set_apply", ["{ A[0] }", "{ B[i] -> i }"], "must have the tuple"),
    ("map_apply", ["{ B[0] -> A[0] }", "{ B[i] -> i }"], "must have the tuple"),
]


def draw_nested(rng, params):
    """A set whose count has floors of the parameters inside floors, and that count by enumeration.

    isl's quasi-polynomials lose all but the first floor inside a floor, and mix up inner floors when they sort them. So
    a count that is handed over with its floors nested evaluates wrongly in isl, with no error.
    """

    def step(depth):
        terms = [f"{rng.randint(1, 3)}*{rng.choice(params)}", str(rng.randint(0, 4))]
        terms += [f"{rng.choice([-2, -1, 1, 2, 3])}*{step(below)}" for below in range(depth) for _ in range(2 - below)]
        return f"floor(({' + '.join(terms)})/{rng.choice([2, 3, 4, 5, 7, 7, 64, 1000][depth:])})"

    bound = step(rng.choice([1, 1, 1, 2]))
    rest = rng.choice(["0 == 0", f"{params[-1]} % 3 == 1", f"{params[0]} == {params[-1]}", f"i < {step(1)}"])
    holds = eval(f"lambda i, {', '.join(params)}: -9 <= i <= {bound} and {rest}".replace("/", "//"), {"floor": int})
    text = f"[{', '.join(params)}] -> {{ [i] : -9 <= i <= {bound} and {rest} }}".replace("==", "=")

    def value(*point):
        return next(i for i in count(-9) if not holds(i, *point)) + 9

    return text, value


def draw_nested_weight(rng):
    """The arguments of `set_apply`, and the sum. isl reorders the weight's floors if it uses the set's equality."""
    a, b, c = rng.randint(2, 5), rng.choice([5, 7]), rng.randint(2, 5)
    weight = f"floor((j + 2*floor(i/{a}))/{b}) + floor({rng.choice('ijn')}/{c})"
    equality = rng.choice(["i == n", "j == n", "i == 2*n", "j == 2*i + 1"])
    term = eval(f"lambda n, i, j: {weight} if {equality} else 0".replace("/", "//"), {"floor": int})
    points = f"[n] -> {{ [i, j] : 0 <= i, j <= 12 and {equality} }}".replace("==", "=")
    arguments = [points, f"[n] -> {{ [i, j] -> {weight} }}"]
    return arguments, lambda n: sum(term(n, i, j) for i, j in product(range(13), repeat=2))


def check_nested(function, params, value, story):
    rng = random.Random(story)
    scattered = [rng.choices(range(-40, 1200), k=len(params)) for _ in range(15)]
    for point in [[n] * len(params) for n in range(-3, 14)] + scattered:
        where = " and ".join(f"{x} = {n}" for x, n in zip(params, point, strict=True))
        assert value_at(function, f"[{', '.join(params)}] -> {{ : {where} }}") == value(*point), (story, point)
