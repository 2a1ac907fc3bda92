"""Normaliz's input files, against enumeration and against Normaliz itself."""

import itertools
import random
import re
import shutil
import subprocess

import pytest

import qpgen

BOX = "constraints 4 symbolic x[1] <= 5; x[2] <= 5; -x[1] <= 5; x[2] >= -5;"


def read(folder, text):
    (folder / "a.in").write_text(text)
    return qpgen.read(folder / "a.in")


@pytest.mark.parametrize(
    ("items", "holds"),
    [
        ("inequalities 1 2 -1/2", lambda x, y: 4 * x >= y),
        ("inequalities transpose 2 1 0 1 1", lambda x, y: x + y >= 0 <= y),
        ("inequalities 2 sparse 1..2:1; 2 : -1;", lambda x, y: x + y >= 0 >= y),
        ("inequalities [[1, 1]; [0 1]] /* two\nlines */ HilbertBasis", lambda x, y: x + y >= 0 <= y),
        ("inequalities transpose [[1] [2]] expansion_degree 3", lambda x, y: x + 2 * y >= 0),
        ("inequalities unit_matrix", lambda x, y: x >= 0 <= y),
        ("signs -1 0 strict_signs unit_vector 2", lambda x, y: x <= 0 < y),
        ("strict_inequalities 1 1 -1", lambda x, y: x > y),
        ("inhom_excluded_faces 1 1 1 -2", lambda x, y: x + y > 2),
        ("inhom_equations 1 1 2 -3", lambda x, y: x + 2 * y == 3),
        ("congruences 1 1 2 3 inhom_congruences 1 1 0 -1 2", lambda x, y: (x + 2 * y) % 3 == 0 and x % 2 == 1),
        ("constraints 2 1/2 0 < 2  -1 1 ~ 2 (3)", lambda x, y: x <= 2 and (y - x) % 3 == 2),
        ("constraints 1 symbolic 1/2x[1]+1>x[2]-.2e1;", lambda x, y: x + 4 >= 2 * y),
        ("constraints 1 symbolic 2*x[2] ~ x[1]+1(3);", lambda x, y: (2 * y - x) % 3 == 1),
        ("hom_constraints 1 2 <= 3", lambda x, y: 2 * x <= 3 * y),
        ("cone 2 1 0 1 2 vertices 1 1 -1 2", lambda x, y: y >= 0 and 4 * x - 2 * y >= 3),
        ("cone 1 0 1 subspace 1 1 1", lambda x, y: y >= x),
        ("lattice 2 2 0 1 3 offset 1 1", lambda x, y: y % 3 == 1 and (x - 1 - (y - 1) // 3) % 2 == 0),
        ("saturation 1 2 4", lambda x, y: y == 2 * x),
        ("cone_and_lattice 2 2 0 1 1", lambda x, y: x >= y >= 0 == (x + y) % 2),
        ("subspace 0 lattice 0", lambda x, y: True),
    ],
)
def test_each_input_type_and_spelling(tmp_path, items, holds):
    f = qpgen.count(read(tmp_path, f"amb_space 2\n{items}\n{BOX}"), "1 + 200*(x1 + 11*x2)^3")
    assert f() == sum(1 + 200 * (x + 11 * y) ** 3 for x, y in itertools.product(range(-5, 6), repeat=2) if holds(x, y))


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("amb_space 2 total_degree", [1, 2, 3, 4]),
        ("amb_space 2 grading 2 2", [1, 0, 2, 0]),
        ("amb_space auto cone [[1, 0], [1, 2]] grading sparse 1:1;", [1, 3, 5, 7]),
        ("amb_space 3 equations 1 1 -1 0 total_degree", [1, 1, 2, 2]),
        ("amb_space 2 excluded_faces 2 1 0 1 2 total_degree", [0, 1, 3, 5]),
        ("amb_space 2 rees_algebra 1 2 total_degree", [1, 1, 1, 2]),
        ("amb_space 3 polytope 3 0 0 1 0 0 1/2", [1, 2, 4, 6]),
        ("3\n2\n0 0\n1 0\n0 1\npolytope\n", [1, 3, 6, 10]),
        ("amb_space 2 inhom_equations 1 1 2 -2", [1, 2, 3, 4]),
        ("amb_space 3 dehomogenization 2 1 1", [1, 2, 4, 6]),
    ],
)
def test_gradings_polytopes_and_the_default_orthant(tmp_path, text, values):
    domain = read(tmp_path, text)
    for source in (domain, str(domain)):
        f = qpgen.count(source if domain.params else qpgen.dilation(source))
        assert [f(t) for t in range(4)] == values


@pytest.mark.parametrize(
    ("items", "cause"),
    [
        ("total_degree\nopen_facets 1 0", "line 3: .* 'open_facets'"),
        ("total_degree polynomial x[1];", "'polynomial'.*weight"),
        ("number_field min_poly (a^2 - 5) embedding [2 +/- 1]", "'number_field'"),
        ("total_degree inequalites 1 1 0", "found 'inequalites'"),
        ("total_degree Nonnegative", "found 'Nonnegative'"),
        ("inequalities 1\n1 0\n0 1\ntotal_degree", "line 4: there are more rows"),
        ("inequalities 2\n1 0\ntotal_degree", "line 4: the matrix ends after 1 of its 2 rows"),
        ("cone [[1 2 3]]", "3 entries, but it needs 2"),
        ("grading sparse 3:1;", "no column 3"),
        ("grading 1/2 1", "integers"),
        ("total_degree grading 1 2", "one grading"),
        ("polytope 1 0 total_degree", "'polytope' together with 'grading'"),
        ("constraints 1 symbolic x[1] x[2] <= 1;", "expected a term"),
        ("constraints 1 symbolic x[1]*x[2] <= 1;", "expected a term"),
        ("constraints 1 symbolic x[1] <= 1", "expected ';'"),
        ("congruences 1 1 1 0", "modulus"),
        ("vertices 1 1 1 0", "denominator"),
    ],
)
def test_refusals_name_their_cause(tmp_path, items, cause):
    with pytest.raises(qpgen.InputError, match=cause):
        read(tmp_path, f"amb_space 2\n{items}")


def test_a_cone_needs_a_grading(tmp_path):
    with pytest.raises(qpgen.UnboundedError, match="grading"):
        read(tmp_path, "amb_space 2 cone 2 1 3 2 1")


@pytest.mark.skipif(not shutil.which("normaliz"), reason="normaliz is not installed")
def test_random_files_agree_with_normaliz(tmp_path):
    rng, nonempty = random.Random(0), 0

    def numbers(count, low=-3, high=3):
        return " ".join(str(rng.randint(low, high)) for _ in range(count))

    for _ in range(60):
        # Normaliz 3.9 ignores an affine lattice that is empty, so none is.
        choices = [
            f"inhom_inequalities 1 {numbers(3)} {numbers(1, 0, 9)}",
            f"strict_inequalities 1 {numbers(3)}",
            f"signs {numbers(3, -1, 1)}",
            f"inhom_congruences 1 {numbers(2)} 1 {numbers(1)} {numbers(1, 2, 4)}",
            f"constraints 1 {numbers(3)}/2 {rng.choice(['<', '<=', '>', '>='])} {numbers(1)}/3",
            f"lattice 4 0 0 1 {numbers(9, -2, 2)} offset {numbers(3)}",
            f"cone 3 {numbers(9)}",
        ]
        vertices = " ".join(f"{numbers(3, -9, 9)} {numbers(1, 1, 2)}" for _ in range(6))
        box = " ".join(f"x[{i}] <= 6; x[{i}] >= -6;" for i in (1, 2, 3))
        items = [f"vertices 6 {vertices}", *rng.sample(choices, 2), f"constraints 6 symbolic {box}"]
        got = qpgen.count(read(tmp_path, "\n".join(["amb_space 3", *items, "HilbertBasis"])))()
        subprocess.run(["normaliz", "-x=1", "a"], cwd=tmp_path, check=True, capture_output=True)
        assert got == int(re.match(r"\d+", (tmp_path / "a.out").read_text())[0]), items
        nonempty += got > 0
    assert nonempty > 30


@pytest.mark.parametrize(
    ("text", "points"),
    [
        ("amb_space 2 excluded_faces 0 total_degree", 4),
        ("amb_space 2 inhom_excluded_faces 0 verbose parallel_threads 4 total_degree", 4),
        ("amb_space 2 no_pos_orth_def equations 1 1 2 total_degree", 1),
        ("amb_space 2 equations 1 1 2 total_degree", 0),
        ("2\n2\n1 0\n1 2\ncone\nHilbertBasis\n1\n2\n1 0\ngrading\nHilbertSeries\nMultiplicity", 7),
    ],
)
def test_settings_and_default_signs(tmp_path, text, points):
    assert qpgen.count(read(tmp_path, text))(3) == points
