"""Python loops, against running them."""

import contextlib
import pickle
import random

import numpy as np
import pytest
from soak.problems_python import RandomPythonNest, hits_by_running

import qpgen
from qpgen.polyhedra.domain import source_of

POINTS = [(-7, 4), (-1, -3), (0, 0), (1, 6), (5, 2), (8, 11), (13, -2), (14, 9)]


def last(code, function=None):
    return list(qpgen.statements(code, function).values())[-1]


def values(f, points, **others):
    return [f(*(({"n": n, "m": m} | others)[name] for name in f.params)) for n, m in points]


@pytest.mark.parametrize("seed", range(25))
def test_random_nests_agree_with_running_them(seed):
    code = RandomPythonNest(random.Random(seed)).text
    assert values(qpgen.count(last(code)), POINTS) == [len(hits_by_running(code, n=n, m=m)) for n, m in POINTS], code


NESTS = [
    "for i in range(1, n, 3):\n  hit()",
    "for i, j in product(range(n), range(2, m)):\n  if (i, j) != (1, 3) and i not in (0, 4): hit()",
    "for p in itertools.product(range(n), repeat=2):\n  if p[0] < p[-1] and p[1] in range(0, m, 2): hit()",
    "for i, j in combinations_with_replacement(range(n, m, -2), 2):\n  if i - j < 5: hit()",
    "for (i, j), k in product(permutations(range(n), r=2), (-1, 0, 1)):\n  if i + k < j: hit()",
    "for i, j in combinations(reversed(range(n)), 2):\n  for k in range(j, i - m): hit()",
    "for k, i in enumerate(reversed(range(m, n, 3)), 1):\n  for j in range(i - k): hit()",
    "for i, j in zip(range(n)[::-1], range(1, m, 2)):\n  if i > j: hit()",
    "steps = [(0, 1), (2, -1), (5, n)]\nfor a, b in steps:\n  for i in range(a, b + m): hit()",
    "rows = range(n)\nfor i in rows:\n  for j in range(len(rows) - i): hit()",
    "for i in range(n):\n  n = 0\n  i += 2\n  for j in range(i): hit()",
    "a, b = n, m\nif a > b:\n  a, b = b, a\nq, r = divmod(b, 3)\nfor i in range(a, q + r): hit()",
    "for i in range(math.ceil(n / 4), int(-m / 3) + 2**3 + (n and 2 or 1)): hit()",
    "for i in range(n):\n  for j in range(m):\n    pass\n  else:\n    hit()",
    "for i in range(n):\n  for j in range(m):\n    w = j\n  else:\n    if i % 2: continue\n  hit()",
    "for i in np.arange(n):\n  with nullcontext():\n    for j in range(np.minimum(i, m)): hit()",
    "for i, j in np.ndindex(3, abs(n)):\n  if (i ^ j) & 5 < m and i * j < 9: hit()",
    "def cdiv(a, b=2):\n  return a // b\nmin = lambda a, b: a - b\n"
    "for i in range(min(n, cdiv(m)) + cdiv(b=3, a=n)): hit()",
    "from itertools import product as grid\nfor i, j in grid(range(n), [1, 5, 6]):\n  if i < j: hit()",
    "total = list(hit() for i in range(n) if i % 2 for j in range(i))",
    "for i in range(n):\n  x = [[hit() for j in range(i + k)] for k in range(m)] if i % 3 else 0",
    "i = 3\nx = {i: 0 for i in range(n)}\nfor j in range(i): hit()",
    "def f(n, m):\n  if n < m:\n    return\n  def half():\n    return n // 2\n"
    "  n += 2\n  return [hit() for i in range(half())]\nf(n, m)",
    "import sys\nshape = (3, abs(n))\nnp.zeros(shape)\nfor p in np.ndindex(shape):\n  if p != [1, m]: hit()",
    "for k, i in enumerate(range(n)[1:]):\n  for j in range(2, n)[i + 1 : m : 2]:\n    if j > k + 3: hit()",
    "def need(ok):\n  if not ok:\n    raise ValueError\nneed(n > 3)\nassert m != 2\nfor i in range(n): hit()",
    "def f(n, m):\n  def outer(m):\n    def inner(): return m\n    return inner()\n"
    "  for i in range(outer(n)): hit()\nf(n, m)",
    "def ends(i): return max(i - m, 0), i\nfor i in range(n):\n  a, b = ends(i)\n  for j in range(a, b): hit()",
    "pairs = [(i, j) for i in range(n) for j in range(i) if j % 2]\nn = 3\nfor a, b in pairs:\n  if a < b + n: hit()",
    "rows = list(range(n))\npairs = list(product(rows[1:], range(m)))\n"
    "for i in [a + b for a, b in pairs]:\n  if i < len(rows): hit()",
    "for p in product(range(n), repeat=2):\n  if sum(p) - min(p) < m or (1, m) <= p < (n - 2,): hit()",
    "for i in range(math.ceil(float(n) / 4.0)): hit()",
]


@pytest.mark.parametrize("code", NESTS)
def test_chosen_nests_agree_with_running_them(code):
    f = qpgen.count(last(code, "f" if "def f(" in code else None))
    assert values(f, POINTS) == [len(hits_by_running(code, n=n, m=m)) for n, m in POINTS]


@pytest.mark.parametrize(
    "code",
    [
        "for i in range(2, n, m): hit()",
        "for i in reversed(range(n, -3, -m)):\n  if i > 0: hit()",
        "for a in range(0, n, m):\n  for i in range(a, min(a + m, n)): hit()",
    ],
)
def test_a_symbolic_step_may_have_either_sign(code):
    points = [(n, m) for n in (-9, 0, 1, 7) for m in (-4, -1, 1, 3)]
    assert values(qpgen.count(code), points) == [len(hits_by_running(code, n=n, m=m)) for n, m in points]


def test_values_that_the_nest_reads_are_parameters():
    def sweep(self, v, a, scale=None):
        rows, cols = a.shape
        if scale is None:
            for _x in v:
                for i in range(len(v), rows):
                    for j in range(self.first, cols):
                        a[i, j] = v[0] = np.dot(a, a).sum()

    f = qpgen.count(sweep)
    assert f.params == ("self_first", "len_v", "a_shape_0", "a_shape_1", "scale_eq_None")
    assert (f(1, 2, 5, 8, 1), f(1, 2, 5, 8, 0)) == (2 * 3 * 7, 0)
    assert qpgen.count("for i, j in ti.ndrange((2, n), 3): s += 1")(n=7) == 15
    assert qpgen.count("if v:\n  for p in combinations(v, 2): s += 1")(len_v=5) == 10
    assert qpgen.count("for i in range(tl.program_id(axis=0), cuda.blockDim.x): s += 1")(2, 7) == 5
    assert qpgen.count("k = 0\nif x[k] > 0.5:\n  k = 1\n  for i in range(x[k] > 0.5, 1): s += 1")(1, 0) == 1
    assert qpgen.count("if not isinstance(n, int): raise TypeError\nfor i in range(n): s += 1")(n=3, n_is_int=1) == 3
    assert qpgen.count("n = int(input())\nfor i in range(n): s += 1")(n=4) == 4


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("while j < n: s += 1", "'while'"),
        ("try: s += 1\n  except E: pass", "'try'"),
        ("s += 1\n  if x[i]: break", "'break'"),
        ("for j in range(2): pass\n  else: break\n  s += 1", "'break'"),
        ("if i > 3: raise Stop\n  s += 1", "may end the run"),
        ("for j in range(p[i]): s += 1", "read from memory"),
        ("for j in rows[i]: s += 1", "read from memory"),
        ("for j in range(len(v)): v.append(j)", "'v.append"),
        ("w = v; w += [1]\n  for j in v: s += 1", "may change"),
        ("add = v.append; add(1)\n  for j in v: s += 1", "may change"),
        ("grow(v)\n  for j in v: s += 1", "may change"),
        ("w = [1, 2]; u = w; w.append(3)\n  for j in u: s += 1", "'w.append"),
        ("w = [1, 2]\n  for j in w: w.pop()", "'w.pop"),
        ("w = np.arange(4); w[0] = 9\n  for j in w: s += 1", "'w.0.' changes"),
        ("a.rows = v; a.rows.append(1)\n  for j in v: s += 1", "may change"),
        ("w.append(v); w[0].append(1)\n  for j in v: s += 1", "may change"),
        ("w = [v] * 2; w[0].append(1)\n  for j in v: s += 1", "may change"),
        ("_, *w = [x for x in (u, v)]; w[0].append(1)\n  for j in v: s += 1", "may change"),
        ("max(u, dict(k=v)['k'], key=len).append(1)\n  for j in v: s += 1", "may change"),
        ("w = [k for k in range(i)]\n  for j in w: w.pop()", "'w.pop"),
        (
            "class K:\n    @property\n    def w(self): return self.n\n  a.n -= 1\n  for j in range(a.w): s += 1",
            "change",
        ),
        ("def h(k): return k\n  def other():\n    global h\n    h = abs\n  for j in range(h(i)): s += 1", "meanings"),
        ("from itertools import product as p\n  for j in p(v, v): s += 1\n  from mine import p", "call"),
        ("s += np.max(x[j] for j in range(i))", "generator"),
        ("def same(u): return u\n  same(v).append(1)\n  for j in v: s += 1", "may change"),
        ("def add(u=v): u.append(1)\n  add()\n  for j in v: s += 1", "may change"),
        ("class K:\n    def __init__(self): bump()\n  K()\n  for j in range(g): s += 1", "'K' changes it"),
        ("class K: x = bump()\n  for j in range(g): s += 1", "'bump' changes it"),
        ("class K: a.n = 2\n  for j in range(a.n): s += 1", "may change"),
        ("class K:\n    global w\n    w = 2\n  for j in range(w): s += 1", "body of a class"),
        ("u = ((w := j) for j in v); w = 5; list(u)\n  for j in range(w): s += 1", "'w' is not known"),
        ("u = (bump() for j in v); g = 5; list(u)\n  for j in range(g): s += 1", "'bump' changes it"),
        ("from sys import exit as bye\n  if x[i]: bye()\n  s += 1", "may end the run"),
        ("for j in torch.range(0, n): s += 1", "call"),
        ("for j in iter(v.pop, 0): s += 1", "call"),
        ("for j in np.ndindex(shape): s += 1", "number of loops"),
        ("for j in range(a.n): a.n -= 1", "may change"),
        ("for j in range(w): w = i", "'w' is not known"),
        ("bump()\n  for j in range(g): s += 1", "'bump' changes it"),
        ("for j in range(0, n, i): s += 1", "step"),
        ("for j in range(0, n, 0): s += 1", "zero"),
        ("for j in range(n / 2): s += 1", "uses '/'"),
        ("for j in range(i * i): s += 1", "not affine"),
        ("for j in range(np.min(i, 0)): s += 1", "call"),
        ("for j in range(max(i, 3, key=abs)): s += 1", "call"),
        ("if ~(i < 3): s += 1", "inverts"),
        ("if (w := i) < 3: s += 1", "no integer expression"),
        ("for j in sorted(v): s += 1", "call"),
        ("s += any(x[j] for j in range(i))", "generator"),
        ("h = lambda: [j for j in range(i)]", "how often"),
        ("range = g\n  for j in range(i): s += 1", "call"),
    ],
)
def test_what_cannot_be_counted_gets_its_line_and_cause(code, cause):
    helpers = "def grow(u): u.append(0)\ndef bump():\n  global g\n  g += 1\n"
    with pytest.raises(qpgen.InputError, match=rf"^line \d+: .*{cause}"):
        qpgen.count(last(f"{helpers}for i in range(n):\n  {code}"))


def test_a_global_is_not_the_argument_of_the_same_name():
    with pytest.raises(qpgen.InputError, match="its own 'n'"):
        qpgen.count("def outer(): return n\ndef f(n):\n  for i in range(outer() + n): s += 1")


def test_functions_files_and_text(tmp_path):
    code = '''"""Doc © for i in it."""
def other(n):
    return [i for i in range(n)]

class Solver:
    def solve(self, n, m):
        s = 0
        for i in reversed(range(n)):  # rows
            w = min(i, m)
            for j in range(w):
                s += 1
        return s
'''
    for encoding, newline in (("utf-8-sig", "\n"), ("utf-16", "\r\n"), ("cp1252", "\r")):
        (path := tmp_path / "solver.py").write_text(code, encoding, newline=newline)
        (domain,) = qpgen.statements(path, "Solver.solve").values()
        assert qpgen.count(domain)(n=5, m=2) == 7
    assert source_of(pickle.loads(pickle.dumps(domain))).splitlines()[::3] == [
        "for i in reversed(range(n)):  # rows",
        "        s += 1",
    ]
    with pytest.raises(qpgen.InputError, match=r"solver\.py: name one of the functions other, Solver\.solve"):
        qpgen.read(path)
    with pytest.raises(qpgen.InputError, match="line 1: this is not valid Python"):
        qpgen.count("for i in range(n)\n  s += 1")
    assert qpgen.count(lambda n: [(i, j) for i in range(n) for j in range(i)], "j")(4) == 4
    with pytest.raises(qpgen.InputError, match="give its text"):
        qpgen.statements(eval("lambda n: [i for i in range(n)]"))


def test_a_ranking_follows_the_order_of_execution():
    code = "for i in reversed(range(1, n, 3)):\n  for j, k in combinations(range(i, 0, -2), 2): hit(i, j, k)"
    ranking, order = qpgen.ranking(code), hits_by_running(code, n=12)
    assert ranking.variables == ("i", "j", "k")
    assert [ranking.unrank(12, index) for index in range(ranking.size(12))] == order


def test_mutated_code_gives_domains_or_a_clear_error():
    rng, read = random.Random(0), 0
    pieces = ["", " ", "\n", *"( ) [ ] , * - . : = 0 i n x.y *v for in if else not lambda: range break 0.5 'a'".split()]
    for _ in range(300):
        code = rng.choice(NESTS)
        start = rng.randrange(len(code))
        with contextlib.suppress(qpgen.QpgenError):
            read += bool(
                qpgen.statements(code[:start] + rng.choice(pieces) + code[start + rng.choice([0, 1, 1, 3]) :] + "\n")
            )
    assert 0 < read < 300


@pytest.mark.parametrize(
    ("text", "language"),
    [
        ("do i = 1, n\n  do j = 1, i\n    s = s + 1\n  end do\nend do", "Fortran"),
        ("      DO 10 I = 1, N\n   10 CONTINUE", "Fortran"),
        ("affine.for %i = 0 to %n {\n}", "MLIR"),
        ("#set = affine_set<(d0)[s0] : (d0 >= 0, s0 - d0 >= 0)>", "MLIR"),
        ("; a comment\n(declare-const x Int)\n(assert (< x 3))", "SMT-LIB"),
    ],
)
def test_other_languages_are_named(text, language, tmp_path):
    (tmp_path / "input").write_text(text)
    for call in (lambda: qpgen.count(text), lambda: qpgen.statements(text), lambda: qpgen.read(tmp_path / "input")):
        with pytest.raises(qpgen.InputError, match=f"looks like {language}.*reads loops in C, C.., CUDA and Python"):
            call()
