"""Users' files: each format, as people save it, and broken."""

import codecs
import contextlib
import math
import random
import subprocess
import sys

import pytest

import qpgen

# Each sample is the triangle x, y >= 0, 2x + 3y <= 7, or its dilation by n.
SAMPLES = {
    "a.isl": "# a triangle\n[n] -> { [x, y] :\n  x, y >= 0 and 2x + 3y - 7n <= 0 }\n",
    "a.polylib": "# a triangle\n3 5\n1 1 0 0 0\n1 0 1 0 0\n1 -2 -3 7 0\n\n1 3\n1 1 0\nn\nA title\n",
    "dialect": "4 6\n1 1 0 0 0 0\n1 0 1 0 0 0\n0 -2 -3 -1 7 0\n1 0 0 1 0 0\nE 1\nP 1\n",
    "latte": "# a triangle\n1 3\n7 -2 -3\nnonnegative 2 1 2\n",
    "a.vrep": "3 3\n1 0 0\n1 7/2 0\n3 0 7\n",
    "a.ine": "* a triangle\nname\nH-representation\nbegin\n3 3 real\n0 1 0\n0 1e-1\n".replace("0 1e-1", "0 0 1e-1")
    + "3.5 -1 -1.5\nend\nincidence\n",
    "a.ext": "V-representation\nbegin\n***** 3 rational\n1 0 0\n1 7/2 0\n1 0 7/3\n1 1 1\nend\n",
    "a.in": "/* a triangle */\namb_space 2\nconstraints 1 symbolic\n2x[1] + 3x[2] - 7 <= 0;\nnonnegative\nVolume\n",
}
TRIANGLE = [sum(2 * x + 3 * y <= 7 * n for x in range(40) for y in range(40)) for n in range(8)]
VARIANTS = {
    "clean": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16-be": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16-unmarked": lambda text: text.encode("utf-16-le"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "no-break-spaces": lambda text: text.replace(" ", "\xa0").encode(),
    "legacy-comment": lambda text: ("# Köppe – été …\n" + text).encode("cp1252"),
    "blank-lines": lambda text: ("\n \n" + text.replace("\n", "\n\n")).encode(),
    "no-final-newline": lambda text: text.rstrip().encode(),
    "pasted": lambda text: text.replace("<=", "≤").replace(">=", "≥").replace(" -", " −").encode(),
}


def saved(folder, name, content):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


@pytest.mark.parametrize("name", SAMPLES)
def test_every_variant_of_every_format(tmp_path, name):
    for variant, encode in VARIANTS.items():
        domain = qpgen.read(saved(tmp_path, name, encode(SAMPLES[name])))
        f = qpgen.count(domain if domain.params else qpgen.dilation(domain))
        assert [f(n) for n in range(8)] == TRIANGLE, variant


def test_parameter_names_linearity_and_wrapped_rows(tmp_path):
    assert qpgen.read(saved(tmp_path, "a", SAMPLES["a.polylib"])).params == ("n",)
    assert qpgen.read(saved(tmp_path, "a", SAMPLES["dialect"])).params == ("p1",)
    latte = "1 5\n1 -1 -1\n-1 -1\nlinearity 1 1\nnonnegative 4 1 2 3 4\n"
    cdd = "linearity 1 1\nnonnegative\nbegin\n1 5 integer\n1 -1 -1 -1 -1\nend\n"
    for text in (latte, cdd):
        assert qpgen.count(qpgen.dilation(qpgen.read(saved(tmp_path, "a", text))))(9) == math.comb(12, 3)


@pytest.mark.parametrize(
    ("content", "points"),
    [
        ("H-representation linearity 1 3\nbegin\n3 3 integer\n0 1 0\n0 0 1\n4 -1 -1\nend\n", 5),
        ("H-representation linearity 1\n3 begin 3 3 integer 0 1 0 0 0 1 4 -1 -1 end incidence", 5),
        ("Project 3 of the course\nEquality and nonnegative parts begin here\nbegin\n2 2 real\n3 1\n3 -1\nend", 7),
        ("Nonnegative orthant, cut\nH-representation nonnegative\nbegin\n1 3 integer 4 -1 -1\nend\n", 15),
        ("3 3\n0 1 0  0 0 1\n4 -1 -1\n", 15),
        ("1 3 4 -1 -1 linearity 1 1 nonnegative 2\n1 2\n", 5),
        ("1\n3\n4 -1\n-1 nonnegative 2 1 2\n", 15),
        ("2 3 rows, columns\n1 1 0 0 <= i\n1 -1 4 /* i <= 4 */\n0 2 (no context)\n", 5),
        ("2 3\n1 1 0 linearity of i\n1 -1 4 -i + 4 >= 0\n0 2\n", 5),
        ("2 3  1 1 0  1 -1 4  0 2", 5),
        ("2 3\n1 1 0\n1 -1 4\nn\n", 5),
        ("# a triangle\nvertices\n\n3 4\n1 0 0 1\n1 9 0 2\n1 0 9 2\nn\n", 15),
        ("V-representation\nbegin\n2 2 real\n1 -2.500000000E+00\n1 1.234567000E+01\nend\n", 15),
        ("V-representation\nbegin\n2 2 rational\n1 0\n1 9.999999999E+00\nend\n", 10),
    ],
)
def test_files_are_read_word_by_word(tmp_path, content, points):
    assert qpgen.count(qpgen.read(saved(tmp_path, "a", content)))() == points


def test_fractions_that_cdd_has_rounded_are_recovered(tmp_path):
    text = "V-representation\nbegin\n 3 3 real\n 1 0 0\n 1 {} 0\n 1 0 10\nend\n"
    with pytest.warns(UserWarning, match=r"line 5: 3.333333333E\+00 is read as 10/3"):
        assert qpgen.count(qpgen.read(saved(tmp_path, "a", text.format("3.333333333E+00"))))() == 26
    with pytest.raises(qpgen.InputError, match=r"line 5: cdd has rounded 1.414213562E\+00"):
        qpgen.read(saved(tmp_path, "a", text.format("1.414213562E+00")))


def test_a_read_only_file_is_not_replaced(tmp_path):
    path = saved(tmp_path, "kept.json", "precious")
    path.chmod(0o444)
    with pytest.raises(qpgen.InputError, match="read-only"):
        qpgen.count("{ [0] }").save(path)
    assert (path.read_text(), list(tmp_path.iterdir())) == ("precious", [path])


def test_constructions_take_names():
    triangle = qpgen.convex_hull([(0, 0), (2, 0), (0, 2)], variables="u, v")
    assert qpgen.count(qpgen.dilation(triangle), "u*v")(2) == sum(u * v for u in range(5) for v in range(5 - u))
    assert qpgen.count(qpgen.partition_polytope([[1, 5]], variables=["cents", "nickels"]), "nickels")(10) == 3
    assert qpgen.count(qpgen.from_inequalities([[1], [-1]], variables=["k"]), "k")(4, 0) == 10
    for names in (["u"], ["u", "u"], ["u", "b1"], ["u", "and"], ["u", "AND"], ["u", "v]"], 2):
        with pytest.raises(qpgen.InputError, match="name"):
            qpgen.from_inequalities([[1, 1]], variables=names)


def test_an_ambiguous_file_names_the_option(tmp_path):
    path = saved(tmp_path, "square", "4 3\n1 1 0\n1 -1 0\n1 0 1\n1 0 -1\n")
    with pytest.raises(qpgen.InputError, match="--format"):
        qpgen.read(path)
    assert [qpgen.count(qpgen.read(path, format))() for format in ("latte", "latte-vertices")] == [9, 5]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("2 3\n1 2\n3 4 5\n", "line 2: this row has 2 entries"),
        ("2 3\n1 2 3\n3 4 5 6\n", "line 3: this row has 4 entries"),
        ("3 3\n2 2 3\n\n3 4 5\n", "line 4: the matrix ends after 2 of its 3 rows"),
        ("1 3\n2 2 3\n3 4 5\n", "line 3: there are more rows"),
        ("1 3\n2 x 3\n", "line 2: expected a number, found 'x'"),
        ("1 3\n2 1,5 3\n", "line 2: expected a number"),
        ("1 3\n2 1/0 3\n", "line 2: 1/0 divides by zero"),
        ("1 3\n2 1 3\nlinearity 1 2\n", "line 3: there is no row 2"),
        ("1 3\n2 1 3\nlinearity 2 1\n", "line 3: 'linearity' must be followed by a count"),
        ("begin\n1 3 integer\n2 1 3\n", "line 3: the file stops before its 'end'"),
        ("1 3\n1 1 0\n0 5\n", "line 3: the matrix has only 1 columns"),
        ("\n{ [i] :\n i < }", "line 3, column 6"),
        ("linearty 1 1\nbegin\n1 2 integer\n2 1\nend\n", "line 1: .*'linearity'"),
        ("V representation\nbegin\n1 2 integer\n1 1\nend\n", "line 1: .*'v-representation'"),
        ("begin\n1 2 integer\n2 1\nend\nproject 1 1\n", "line 5: the option 'project' changes the set"),
        ("3 4\n1 1 0 0\n1 -1 0 5\n0 1 -2 0\n", "--format"),
        ("H-representation linearty 1 1\nbegin\n1 2 integer\n2 1\nend\n", "line 1: .*'linearity'"),
        ("2 3\n1 1 0\n1 -1 4\nlinearty 1 1\n", "line 4: expected .* found 'linearty'"),
        ("1 4\n1 1 0 0\n1 2 1 0\n", "line 3: there are more rows"),
        ("# nothing\n", "empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" * 9, "binary"),
        ("hello\n", "line 1: this starts like none"),
    ],
)
def test_broken_files_get_their_line_and_cause(tmp_path, content, cause):
    with pytest.raises(qpgen.InputError, match=f"broken: .*{cause}"):
        qpgen.read(saved(tmp_path, "broken", content))


def test_missing_files_and_rays(tmp_path):
    for path in (tmp_path / "missing", tmp_path):
        with pytest.raises(qpgen.InputError, match="cannot read"):
            qpgen.read(path)
    with pytest.raises(qpgen.UnboundedError, match="line 4"):
        qpgen.read(saved(tmp_path, "a.ext", "begin\n2 2 integer\n1 0\n0 1\nend\n"))


@pytest.mark.skipif(sys.platform != "linux", reason="needs an address-space limit")
@pytest.mark.parametrize(
    "content",
    ["1 2\n2 " + "9" * 10**6, "1 2\n2 1e999999999", "0 999999999", "{ [i] : " + "(" * 10**6, "1 2\n" * 10**7],
    ids=["digits", "exponent", "columns", "nesting", "size"],
)
def test_oversized_files_are_refused_under_a_memory_cap(tmp_path, content):
    command = f"ulimit -v 600000; exec '{sys.executable}' -m qpgen count '{saved(tmp_path, 'large', content)}'"
    run = subprocess.run(["sh", "-c", command], capture_output=True, text=True)
    assert (run.returncode, "limit" in run.stderr) == (5, True), run.stderr


@pytest.mark.parametrize("name", SAMPLES)
def test_mutated_files_give_a_domain_or_a_clear_error(tmp_path, name):
    rng, read = random.Random(name), 0
    pieces = [b"", b"\n", b" ", b"0", b"-", b"1", b"/", b".", b"e", b"#", b"\xff", b"\0", b"end\n", b"99999", b"E 1\n"]
    for _ in range(300):
        data = bytearray(SAMPLES[name].encode())
        for _ in range(rng.randint(1, 3)):
            i = rng.randrange(len(data) + 1)
            data[i : i + rng.choice([0, 1, 1, 9])] = rng.choice(pieces)
        with contextlib.suppress(qpgen.QpgenError):
            domain = qpgen.read(saved(tmp_path, name, bytes(data)))
            point = [2] * len(domain.params)
            assert qpgen.count(domain)(*point) == qpgen.count(str(domain))(*point)
            read += 1
    assert 0 < read < 300
