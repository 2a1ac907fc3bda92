"""The ways out of a result. Each is compared with brute force at small points, and with exact values at large ones."""

import tempfile
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path

import islpy
import numpy as np
import pytest
import sympy
from reading import value_of
from toolchain import SANITIZED, run_c

import qpgen
from qpgen import adaptive
from soak.problems import large_rows

INT64 = range(-(2**63), 2**63)


def exact(rng, f, known):
    for point, value in known:
        assert f(*point) == value, point


def chambers(rng, f, known):
    for point, value in known:
        inside = [chamber for chamber in f.chambers if chamber.contains(*point)]
        assert len(inside) <= 1, point
        assert sum(chamber.quasi_polynomial(*point) for chamber in inside) == value, point


def printed(rng, f, known):
    text = f.to_text(rng.choice([None, None, "floor", "fract"]))
    for point, value in known:
        assert value_of(text, f.params, point) == value, (point, text)


def in_sympy(rng, f, known):
    expression = f.to_sympy()
    for point, value in known[:3]:  # all at once: between two substitutions, SymPy may join cases without end
        images = dict(zip(map(sympy.Symbol, f.params), map(sympy.Rational, point), strict=True))
        assert expression.xreplace(images) == value, point


def in_isl(rng, f, known):
    try:
        text = f.to_isl()
    except qpgen.InputError as refusal:
        assert f.real or "isl has no way" in str(refusal) or "fold" in str(refusal)
        return
    again = qpgen.from_isl(text)
    theirs = None if "max(" in text or "min(" in text or "{ [" in text else islpy.PwQPolynomial(text)
    for point, value in known:
        named = dict(zip(f.params, point, strict=True))
        assert again(**named) == value, (point, text)
        if theirs and named and value == int(value):
            assert theirs.eval_with_dict(named) == value, (point, text)


def in_python(rng, f, known):
    exec(f.emit("python", name="f"), module := {})
    exact(rng, module["f"], known)


def _valued(f, points):
    """With None for those that break an assumption."""
    for point in points:
        try:
            yield point, f(*point)
        except qpgen.InputError:
            yield point, None


def _with_large(rng, f, known, count=30):
    return [*known, *_valued(f, large_rows(rng, len(f.params), count * bool(f.params)))]


def _columns(rows):
    return [np.array(column) for column in zip(*(point for point, _ in rows), strict=True)]


def _real_kernel(kernel, known):
    known = [(tuple(map(float, point)), float(value)) for point, value in known]
    expected = pytest.approx([value for _, value in known], rel=2**-36, abs=0)
    assert [float(kernel(*point)) for point, _ in known] == expected
    assert not known[0][0] or kernel(*_columns(known)).tolist() == expected


def _integer_kernel(rng, kernel, rows, denominator):
    """A batch gives every value, or raises for a row that has none. Each such row hides among others."""
    valid = [(point, value) for point, value in rows if value is not None]
    exact(rng, kernel, valid)
    if not rows[0][0]:
        return
    fitting = [(point, value) for point, value in valid if int(value * denominator) in INT64]
    for batch in filter(None, [fitting[:5], fitting * 3, *([row] * 37 for row in fitting)]):
        assert kernel(*_columns(batch)).tolist() == [value for _, value in batch], batch[0]
    for row in (row for row in rows if row not in fitting):
        with pytest.raises(qpgen.InputError if row[1] is None else OverflowError):
            kernel(*_columns([*fitting[:5], row, *fitting[:3]]))
    if rng.random() < 0.3 and valid:
        expected = pytest.approx([float(value) for _, value in valid], rel=2**-36, abs=0)
        assert kernel(*_columns(valid), out=np.empty(len(valid))).tolist() == expected


def _kernel(backend):
    def compiled(rng, f, known):
        if f.real:
            return _real_kernel(f.compile(backend), known)
        return _integer_kernel(rng, kernel := f.compile(backend), _with_large(rng, f, known), kernel.denominator)

    compiled.__name__ = f"on_{backend}"
    return compiled


@contextmanager
def random_prices(rng, compiling):
    """They make arrays of a few rows switch between the exact evaluator, NumPy and a kernel."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(adaptive, "NUMPY_SETUP", rng.choice([0, 0, 5_000, 50_000]))
        patch.setattr(adaptive, "KERNEL_SETUP", rng.choice([0, 5_000, 50_000]) if compiling else 10**12)
        patch.setattr(adaptive, "LEAST_KERNEL_SETUP", 0)
        patch.setattr(adaptive, "_STRETCH", rng.choice([2, 7, 30]))
        patch.setattr(adaptive, "_FEW_POINTS", rng.choice([0, 5]))
        patch.setattr(adaptive, "_FILLED", 9)
        patch.setattr(adaptive, "_LARGE", rng.choice([0, 1000]))
        patch.setattr(adaptive, "_TIMED_ROWS", 2)
        yield


def _with_arrays(compiling):
    def called(rng, f, known):
        with random_prices(rng, compiling):
            if f.real:
                return _real_kernel(f, known)
            return _integer_kernel(rng, f, _with_large(rng, f, known, 30 if compiling else 4), f.compile().denominator)

    called.__name__ = "with_arrays" + "_and_kernels" * compiling
    return called


def in_an_array_module(rng, f, known):
    ranges = {x: (-3, rng.choice([9, 5000])) for x in f.params} if rng.random() < 0.5 and not f.real else None
    try:
        exec(f.emit("array", name="f", ranges=ranges), module := {})
    except qpgen.InputError as refusal:
        assert f.real or "table-driven" in str(refusal)
        return
    box = [(module[f"F_MIN_{x}"], module[f"F_MAX_{x}"]) for x in f.params]
    corners = [
        tuple(rng.choice([*ends, ends[1], min(max(rng.randint(1, 9), ends[0]), ends[1])]) for ends in box)
        for _ in range(6)
    ]
    rows = [
        (p, v)
        for p, v in [*known, *_valued(f, corners)]
        if v is not None and all(a <= x <= b for x, (a, b) in zip(p, box, strict=True))
    ]
    if rows and box and "F_DENOMINATOR" in module:
        assert module["f"](*_columns(rows)).tolist() == [value * module["F_DENOMINATOR"] for _, value in rows], rows


def literals(numbers):
    return [f"INT64_C({x})" if x > INT64[0] else "INT64_MIN" for x in numbers]


def in_a_header(rng, f, known):
    """Under the sanitizer: the checked function anywhere, and the fast one, which must be exact in its stated range."""
    if f.real:
        return
    rows, main = _with_large(rng, f, known), ""
    for point, _ in rows:
        words = literals(point)
        inside = " && ".join(f"F_MIN_{x} <= {a} && {a} <= F_MAX_{x}" for x, a in zip(f.params, words, strict=True))
        main += f"{{ int64_t v = 7; int s = f_checked({', '.join([*words, '&v'])});"
        main += f'printf("%d %lld %d %lld ", s, (long long)v, {inside or 1}, (long long)f({", ".join(words)})); }}\n'
    main += 'printf("%lld", (long long)F_DENOMINATOR);'
    ranges = {x: (-3, rng.choice([9, 5000])) for x in f.params} if rng.random() < 0.3 else None
    with tempfile.TemporaryDirectory() as folder:
        *numbers, denominator = map(int, run_c(Path(folder), {"f.h": f.emit("c", "f", ranges=ranges)}, main, SANITIZED))
    for (point, value), (status, checked, inside, fast) in zip(
        rows, zip(*[iter(numbers)] * 4, strict=True), strict=True
    ):
        numerator = None if value is None else int(Fraction(value) * denominator)
        expected = (2, 7) if value is None else (0, numerator) if numerator in INT64 else (1, 7)
        assert (status, checked) == expected, point
        assert not inside or value is None or fast == numerator, point


BY_CHAMBERS = [chambers, printed, in_isl]
QUICK = [*BY_CHAMBERS, in_python, in_an_array_module, _with_arrays(compiling=False)]
"""Every result goes through these."""
SLOW = [_kernel("llvm"), _with_arrays(compiling=True)] * 3 + [
    _kernel("c"),
    in_a_header,
    in_a_header,
    in_sympy,
    _kernel("numba"),
]
"""One of these takes the last result of a chain."""
