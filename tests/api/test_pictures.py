"""What the pictures draw, read back from their artists."""

import pytest

import qpgen

Figure = pytest.importorskip("matplotlib.figure").Figure


def dots(line):
    return [(round(x, 6), round(y, 6)) for x, y in line.get_xydata().tolist()]


def test_jumps_have_a_full_dot_at_the_value_and_hollow_ones_at_other_limits():
    f = qpgen.count("[t] -> { [x, y] : t <= x <= y <= 2t }", real=True)
    _, hollow, full = qpgen.plot(f, (0.25, 1.25), ax=Figure().subplots()).lines
    assert dots(full) == [(0.5, 1), (1, 3)]
    assert dots(hollow) == [(0.5, 0), (1, 1), (1, 1)]


def test_irrational_jumps_and_nested_floors():
    f = qpgen.count("[t] -> { [x] : 0 <= 2x < sqrt(2)*t }", real=True)
    _, hollow, full = qpgen.plot(f, (1, 3), ax=Figure().subplots()).lines
    assert dots(full) == [(round(2**0.5, 6), 1), (round(8**0.5, 6), 2)]
    assert [y for _, y in dots(hollow)] == [2, 3]


def test_chambers_show_congruences():
    f = qpgen.count("[n, m] -> { [i] : 2i = n + m and 0 <= i <= n }")
    (line,) = qpgen.plot(f, (0, 3), ax=Figure().subplots()).lines
    assert set(dots(line)) == {(n, m) for n in range(4) for m in range(4) if f(n, m)}


def test_a_polygon_with_its_points_and_slices():
    ax = qpgen.plot_polygon("[t] -> { [x, y] : x, y >= 0 and x + y < t }", {"t": 3}, [[0, 1]], ax=Figure().subplots())
    assert ax.get_title() == "6 lattice points"
    assert len(ax.lines) == 4 + 2


def test_what_cannot_be_drawn():
    with pytest.raises(qpgen.InputError, match="one parameter"):
        qpgen.plot(qpgen.count("{ [0:3] }"))
    with pytest.raises(qpgen.LimitError, match="smaller window"):
        qpgen.plot(qpgen.count("[t] -> { [x] : 0 <= x <= t }", real=True), (0, 10**6), ax=Figure().subplots())
