"""C loop nests, against running them."""

import contextlib
import itertools
import pickle
import random

import pytest
from toolchain import run_c

import qpgen
from qpgen.api.statements import statements
from qpgen.polyhedra.domain import blocks_of, source_of

PRELUDE = """#include <stdlib.h>
#define min(a, b) ((a) < (b) ? (a) : (b))
#define max(a, b) ((a) > (b) ? (a) : (b))
#define floord(a, b) ((a) < 0 ? -((-(a) + (b) - 1) / (b)) : (a) / (b))
#define ceild(a, b) (-floord(-(a), b))
static long c[40];
"""
POINTS = [(-7, 4), (-1, -3), (0, 0), (1, 6), (5, 2), (8, 11), (13, -2), (14, 9)]


def counts_by_running(folder, nests, points=POINTS):
    """For each nest and point (n, m), the counters c[0], c[1], ... after the run."""
    functions = "".join(f"void f{k}(int n, int m) {{ int i, j, k, w; {nest} }}\n" for k, nest in enumerate(nests))
    sizes = [nest.count("c[") for nest in nests]
    report = 'void report(int size) { for (int s = 0; s < size; s++) printf("%ld ", c[s]), c[s] = 0; }\n'
    main = "".join(f"f{k}({n}, {m}); report({size});" for k, size in enumerate(sizes) for n, m in points)
    printed = map(int, run_c(folder, {"nests.h": PRELUDE + functions + report}, main, ("gcc", "-w")))
    return [[list(itertools.islice(printed, size)) for _ in points] for size in sizes]


def counts_by_reading(nest, points=POINTS, assume=None):
    """The statement that adds to c[s] has the label Cs."""
    domains = statements(nest)
    counts = [qpgen.count(domains[f"C{s}"], assume=assume) for s in range(nest.count("c["))]
    return [[f(*({"n": n, "m": m}[name] for name in f.params)) for f in counts] for n, m in points]


def labelled(nest):
    numbers = itertools.count()
    return "".join(f"C{(s := next(numbers))}: c[{s}]++" if x == "@" else x for x in nest)


class RandomNest:
    def __init__(self, seed):
        self.rng = random.Random(seed)
        self.text = labelled(self.loop(["n", "m"], ["i", "j", "k"][: self.rng.choice([2, 2, 3])]))

    def expression(self, names, depth=1):
        rng = self.rng
        if not depth or rng.random() < 0.6:
            name, number = rng.choice(names), rng.randint(0, 4)
            return rng.choice([name, name, f"{number}", f"{name} - {number}", f"2*{name}", f"-{name}", f"({name})-1"])
        a, b = (f"({self.expression(names, depth - 1)})" for _ in "ab")
        size = rng.randint(2, 4)
        arithmetic = [f"{a} + {b}", f"{a} / {size}", f"{a} % {size}", f"{a} / -2", f"({a} >> 1)", f"({a} & 3)"]
        calls = [f"min({a}, {b})", f"max({a}, {b})", f"abs{a}", f"ceild({a}, {size})"]
        return rng.choice([*arithmetic, *calls, f"({a} > {b} ? {b} : {a})", f"({a} < 2 ? {b} : 1)"])

    def condition(self, names):
        rng = self.rng
        test = f"{self.expression(names)} {rng.choice(['<', '<=', '>', '>=', '==', '!='])} {self.expression(names, 0)}"
        return rng.choice([test, test, f"!({test})", f"{test} {rng.choice(['&&', '||'])} {rng.choice(names)} % 2"])

    def loop(self, names, counters):
        rng, (i, *inner) = self.rng, counters
        (sign, bound), step = rng.choice(["+<", "+<", "->"]), rng.choice([2, 3])
        update = rng.choice([f"{i}{sign * 2}", f"{sign * 2}{i}", f"{i} {sign}= {step}", f"{i} = {i} {sign} {step}"])
        test = f"{i} {bound}{rng.choice(['', '='])} {self.expression(names)}"
        test += f" && ({self.condition([*names, i])})" * (rng.random() < 0.15)
        start = self.expression(names)
        return f"for ({rng.choice(['int ', ''])}{i} = {start}; {test}; {update}) {self.body([*names, i], inner)}"

    def body(self, names, counters):
        rng, parts = self.rng, []
        if rng.random() < 0.2:
            parts.append(f"if ({self.condition(names)}) continue;")
        if rng.random() < 0.25 and "w" not in names:
            change = f"if ({self.condition(names)}) w += 2;" * (rng.random() < 0.3)
            parts.append(f"int w = {self.expression(names)}; {change}")
            names = [*names, "w"]
        inner = self.loop(names, counters) if counters else "@;"
        parts.append(rng.choice([inner, inner, f"{inner} @;", f"if ({self.condition(names)}) @; else {inner}"]))
        return f"{{ {' '.join(parts)} }}"


def test_random_nests_agree_with_running_them(tmp_path):
    nests = [RandomNest(seed).text for seed in range(30)]
    for nest, expected in zip(nests, counts_by_running(tmp_path, nests), strict=True):
        assert counts_by_reading(nest) == expected, nest


NESTS = [
    "for (i = 0, j = n; i < j; i++, j -= 2) for (k = 0; k < j; k++) @;",
    "for (int i = 0, last = n - 1; i <= last; i++) @;",
    "w = 0; if (n > m) w = n - m; else if (m > 5) w++; i = 1; for (; i <= w; i = 2 + i) @;",
    "if (n <= 1) return; @; n /= 2; for (i = n; i; i--) @;",
    "for (i = 0; i < 20 && i != n; i += 2) @;",
    "for (i = 0; i > m && i < n; i++) @;",
    "for (int i = 0; i < n; i++) { for (int i = 0; i < m; i++) @; @; }",
    "for (i = -9; i < 2*(n)-1; i++) if ((i & ~3) < m && (i & 6) != 2 && ~i < (1 << 2) + 010 - 0xA) @;",
    "for (i = 0; i < n; i++) { if (i < m) { if (i % 2) continue; @; } else { @; continue; } @; }",
    "for (i = 0; i < n; i++) { _Bool odd = i % 4; for (j = 0; j <= odd + (i < m); j++) @; }",
    "if (n > 0) for (size_t u = n; u > 0; u--) for (unsigned v = 0; v < u - 1; v++) @;",
    "for (i = 0; i < n; i++)\n#pragma omp simd\nfor (int exists = 0; exists < (long) i; exists++) @; // for (;;)\n",
    "for (i = 0; i < n; i++) { @; for (j = 0; j < m; j++) if (rand() & 1) break; do w++; while (0); @; }",
]


def test_chosen_nests_agree_with_running_them(tmp_path):
    nests = list(map(labelled, NESTS))
    for nest, expected in zip(nests, counts_by_running(tmp_path, nests), strict=True):
        assert counts_by_reading(nest) == expected, nest


def test_symbolic_steps_and_products_agree_with_running_them(tmp_path):
    nests = [
        "for (i = 0; i < n; i += m) for (j = i; j < min(i + m, n); j++) for (k = 0; k <= j; k++) @;",
        "for (i = n; i >= -3; i -= 2*m) @;",
        "for (i = n; i >= 0; i += -m) @;",
        "for (i = 0; i < n*m; i++) @;",
        "for (i = -4; i < n / m; i++) for (j = 0; j < n % m + 2; j++) @;",
        "for (i = 0; i < (n + m - 1) / m; i++) for (j = i*m; j < min(i*m + m, n); j++) @;",
        "for (i = -n; i < n; i++) if (i % m == 1) @;",
    ]
    nests, points = list(map(labelled, nests)), list(itertools.product((-9, 0, 1, 7, 12), (1, 2, 5, 12, 13)))
    for nest, expected in zip(nests, counts_by_running(tmp_path, nests, points), strict=True):
        assert counts_by_reading(nest, points, "m >= 1") == expected, nest


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("for (j = 0; j < p[i]; j++) s++;", r"'p\[i\]' is read from memory"),
        ("{ int w = p[i].size; for (j = 0; j < w; j++) L: s++; }", "'w' is not known here .*memory"),
        ("if (f(i)) s++;", "the value of the call"),
        ("{ L: s++; i += 2; }", "'i \\+= 2' changes the counter"),
        ("{ L: s++; f(&i); }", "'f\\(&i\\)' changes the counter"),
        ("{ L: s++; n--; }", "'n--' changes it"),
        ("for (int j = 0, e = n; j < e; j++) { L: s++; e--; }", "'e--' changes it"),
        ("{ for (j = 0; j < w; j++) L: s++; w = i; }", "'w = i' changes it"),
        ("{ int w = 1, *q = &w; w = 2; *q = 3; if (w < i) L: s++; }", "pointer"),
        ("{ static int w = 0; w++; if (w < 3) L: s++; }", "between calls"),
        ("{ L: s++; if (x[i]) break; }", "'break'"),
        ("{ if (x[i]) continue; s++; }", "memory"),
        ("{ L: s++; if (i > 3) return; }", "'return;'"),
        ("{ L: s++; if (x[i]) exit(1); }", "'exit"),
        ("while (j < n) s++;", "'while'"),
        ("switch (i) { case 0: s++; }", "'switch'"),
        ("{ switch (x[i]) { case 0: continue; } s++; }", "'switch'"),
        ("for (j = 1; j < n; j *= 2) s++;", "fixed step"),
        ("for (j = 1; j < n; j += i) s++;", "must be a constant or a parameter"),
        ("for (j = 0; j * j < n; j++) s++;", "not affine"),
        ("for (j = 0; j < (1 << i); j++) s++;", "not affine"),
        ("for (j = 0; j < i / 0; j++) s++;", "divides by zero"),
        ("for (j = 0; j < 0.5 * n; j++) s++;", "'0.5' is not an integer"),
        ("for (double x = 0; x < n; x++) s++;", "not known to be an integer"),
        ("if ((DATA_TYPE) i / 2 > 1) s++;", "not known to be an integer"),
        ("for (size_t u = i; u >= 0; u--) s++;", "wrap"),
        ("for (unsigned u = 0; u < n - 2; u++) s++;", "wrap"),
        (f"{{ long w = 3; {'w *= w; ' * 50} if (i < w) s++; }}", "too large"),
        ("if (i - 1 < 5u) s++;", "wrap"),
        ("if ((unsigned char) i < 5) s++;", "wraps"),
    ],
)
def test_what_cannot_be_counted_gets_its_line_and_cause(code, cause):
    domains = statements(f"for (k = 0; k < m; k++) before++;\nfor (i = 0; i < n; i++) {code}")
    assert qpgen.count(domains["S0"])(7) == 7
    with pytest.raises(qpgen.InputError, match=f"line 2: .*{cause}"):
        qpgen.count(domains.get("L") or list(domains.values())[-1])


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("for (i = 0; i < n; i++)\n{ s++ t++; }", "line 2: this is not valid C"),
        ("for (i = 0; i < n; i++) { s++;", "not valid C"),
        ("again: for (i = 0; i < n; i++) s++;\nif (s < 9) goto again;", "line 2: .*'goto'"),
        ("#define M AT(i)\nfor (i = 0; i < M; i++) s++;", "line 2: the macro 'M'"),
        ("#define M(a, b) a\nfor (i = 0; i < M(n); i++) s++;", "line 2: macro M requires 2 arguments"),
        ("for (i = 0; i < n; i++)\nEACH(j) a[j] = 0;", "line 2: .*(not valid C|is it a macro)"),
        ("for (i = 0; i < n; i++) {\nEACH a[j] = 0; }", "line 2: .*is it a macro"),
        ("#define SKIP(x) x++\nfor (i = 0; i < n; i++) SKIP(i);", "changes the counter"),
        ("#define CHECK if (x) break\nfor (i = 0; i < n; i++) CHECK;", "line 2: 'break'"),
        ("for (i = 0; i < n; i++) {\n#ifdef A\ns++;\n#endif\n}", "line 2: .*'#ifdef'"),
        ('for (i = 0; i < n; i++) {\ns++;\n#include "body.inc"\n}', "line 3: what '#include"),
        ("#pragma scop\nfor (i = 0; i < n; i++) s++;", "line 1: .*pairs"),
        ("void f(float n) {\n#pragma scop\nfor (i = 0; i < n; i++) s++;\n#pragma endscop\n}", "'n' is not known to be"),
        ("void f(void) { for (;;) s++; } void g(void) { for (;;) s++; }", "f, g with --function"),
        ("int main(void) { return 0; }", "no statement"),
    ],
)
def test_sources_that_cannot_be_counted_at_all(source, cause):
    with pytest.raises(qpgen.InputError, match=cause):
        statements(source)


KERNEL = """/* A kernel with macros for its types and sizes. For (x; y; z) see © elsewhere. */
#include "arrays.h"
#define better(a, b) ((a >= b) ? a : b)
typedef unsigned long extent;

static void fill(extent rows, REAL ARRAY_2D(A, N+1, N+1, n, n))
{
  DECLARE(B, REAL, N);
  for (extent r = 0; r < rows; r++)
    (ARRAY(B))[r] = (REAL) (r % 7) / rows;
}

static
void sweep(int steps, int n, REAL ARRAY_2D(A, N+1, N+1, n, n))
{
  int t, i, j;
  REAL scale;
#pragma scop
  scale = SCALAR(1.0) / (REAL) _PB_N;
  for (t = 1; t <= steps; t++)
    for (i = _PB_N - 1; i >= 0; i--) {
      REAL sum = -(REAL) -1;
      for (j = i + 1; j < _PB_N; j++)
update: A[i][j] = better(A[i][j], sum * scale);
    }
#pragma endscop
}
"""


def test_a_file_with_unexpanded_macros(tmp_path):
    for encoding, newline in (("utf-8", "\n"), ("utf-16", "\r\n"), ("cp1252", "\r\n")):
        (path := tmp_path / "kernel.c").write_text(KERNEL, encoding, newline=newline)
        domains = statements(path)
        assert list(domains) == ["S0", "S1", "update"]
        assert domains["update"].params == ("steps", "_PB_N")
        assert [qpgen.count(d)(*(3, 5)[: len(d.params)]) for d in domains.values()] == [1, 15, 30]
        assert qpgen.count(statements(str(path), "fill")["S1"])(rows=9) == 9
    assert blocks_of(pickle.loads(pickle.dumps(domains["update"])))[0].descending == (1,)
    assert source_of(domains["S0"]) is None
    assert source_of(domains["update"]).split() == KERNEL[KERNEL.index("for (t") : KERNEL.index("#pragma end")].split()
    with pytest.raises(qpgen.InputError, match=r"kernel\.c: this code has 2 statements"):
        qpgen.read(path)
    with pytest.raises(qpgen.InputError, match="no function called 'main'; the source has fill, sweep"):
        statements(path, "main")


def test_mutated_code_gives_domains_or_a_clear_error():
    rng, read = random.Random(0), 0
    pieces = ["", " ", "\n", *"( ) { } ; , * & - ? : # = 0 i ++ int for else break typedef /* \\".split()]
    for _ in range(400):
        code = rng.choice([KERNEL, *map(labelled, NESTS)])
        for _ in range(rng.randint(1, 2)):
            start = rng.randrange(len(code))
            code = code[:start] + rng.choice(pieces) + code[start + rng.choice([0, 1, 1, 7]) :]
        with contextlib.suppress(qpgen.QpgenError):
            read += bool(statements(code + "\n"))
    assert 0 < read < 400


def test_counters_keep_their_names_and_values(tmp_path):
    code = '#include <a.h> // a\ndouble s = 0;\nfor (i = n; i > 0; i -= 2) _Pragma("omp") s += i'
    (tmp_path / "nest").write_text(code)
    f = qpgen.count(qpgen.read(tmp_path / "nest"), "i^2")
    f.save(tmp_path / "f.json")
    assert qpgen.load(tmp_path / "f.json")(7) == 49 + 25 + 9 + 1


def test_a_ranking_follows_the_order_of_execution(tmp_path):
    nest = "for (int i = n; i > -3; i -= 2) for (int j = i / 2; j < 4; j++) for (int k = j; k >= 0; --k) @;"
    main = "int n = 7;" + nest.replace("@", 'printf("%d,%d,%d ", i, j, k)')
    order = [tuple(map(int, word.split(","))) for word in run_c(tmp_path, {}, main)]
    ranking = qpgen.ranking(statements(nest.replace("@", "s++"))["S0"])
    for numbered in (ranking, pickle.loads(pickle.dumps(ranking))):
        assert [numbered.unrank(7, index) for index in range(numbered.size(7))] == order
        assert [numbered.rank(7, *point) for point in order] == list(range(len(order)))


def test_a_loop_that_may_not_end_needs_an_assumption():
    (domain,) = statements("for (i = 0; i != n; i++);").values()
    assert qpgen.count(domain, assume="n >= 0")(5) == 5
    with pytest.raises(qpgen.UnboundedError):
        qpgen.count(domain)
