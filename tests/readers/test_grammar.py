"""Random texts from the whole of isl's grammar mean what they mean to isl."""

import random
from fractions import Fraction

import islpy
import pytest

import qpgen
from qpgen.polyhedra.domain import blocks_of, transform
from qpgen.polyhedra.isl import integer_points
from qpgen.quasipoly.affine import Affine, Substitution
from qpgen.readers.notation import parse_domain

pytestmark = pytest.mark.filterwarnings("ignore:set, line")


class Writer:
    """Writes a little more than isl reads. Only `whole` expressions are compared strictly, where qpgen differs."""

    def __init__(self, seed):
        self.rng, self.names, self.fresh = random.Random(seed), ["n"], 0

    def pick(self, *options):
        option = self.rng.choice(options)
        return option() if callable(option) else option

    def word(self, word):
        return self.pick(word, word, word.upper(), "".join(self.pick(c, c.upper()) for c in word))

    def number(self):
        return self.pick("1", "2", "2", "3", "3", "4", "5", "2^2", "07", "2^1^2")

    def factor(self, depth, whole):
        def inner(whole=whole):
            return self.sum(depth - 1, whole)

        options = [self.number, *self.names * 2]
        options += [lambda: self.number() + self.pick("*", " * ", "*-") + self.factor(depth, whole)] * 2
        options += [lambda: self.number() + self.pick("", " ") + self.pick(*self.names)]
        if depth > 0:
            options += [
                lambda: f"({inner()})",
                lambda: f"[{inner(False)}]",
                lambda: f"{self.word(self.pick('floor', 'ceil'))}({inner(False)})",
                lambda: f"{self.word(self.pick('floord', 'ceild'))}({inner()}, {self.number()})",
                lambda: f"{self.word(self.pick('min', 'max'))}({inner(True)}, {inner(True)})",
            ]
        text = self.pick(*options)
        for _ in range(self.pick(0, 0, 0, 1, 1, 2)):
            text += self.pick(f" {self.word('mod')} ", " % ", " * ", "*-", " // ", *["/"] * (not whole)) + self.number()
        return text

    def sum(self, depth, whole=True):
        text = self.pick("", "", "", "-", "--") + self.factor(depth, whole)
        for _ in range(self.pick(0, 0, 1)):
            text += self.pick(" + ", " - ", " + -", " - -", "-") + self.factor(depth, whole)
        return text

    def comparison(self):
        if self.rng.random() < 0.1:
            return f"{self.sum(0)}, {self.sum(0)} {self.pick('<<', '<<=', '>>', '>>=')} {self.sum(0)}, {self.sum(0)}"
        if self.rng.random() < 0.2:
            return f"{self.sum(1, False)} {self.pick('<=', '>=', '=')} {self.sum(0, False)}"
        sides = [", ".join(self.sum(self.pick(0, 1)) for _ in range(self.pick(1, 1, 1, 2))), self.sum(0), self.sum(0)]
        operators = [self.pick("<", "<=", "<=", "=", "==", "!=", ">=", ">=", ">") for _ in range(self.pick(1, 1, 1, 2))]
        return sides[0] + "".join(f" {operator} {side}" for operator, side in zip(operators, sides[1:], strict=False))

    def value(self):
        return self.pick(
            lambda: self.sum(1, False),
            lambda: self.sum(1),
            lambda: f"{self.sum(0)} >= {self.sum(0)} ? {self.sum(0, False)} : {self.sum(0)}",
            lambda: f"({self.sum(0)} : {self.comparison()}; {self.sum(0)} : {self.pick(*self.names)} > 0)",
        )

    def exists(self, depth):
        self.fresh += 1
        name, definition = f"e{self.fresh}", self.pick("", "", lambda: f" = {self.value()}")
        self.names.append(name)
        body = f"{name}{definition} : {f'-3 <= {name} <= 3 and ' * (not definition)}{self.logic(depth - 1)}"
        self.names.pop()
        return self.pick(f"{self.word('exists')} ({body})", f"({self.word('exists')} {body})")

    def literal(self, depth):
        options = [self.comparison] * 6 + [lambda: self.word(self.pick("true", "false"))]
        options += [lambda: f"({self.logic(depth - 1)})", lambda: self.exists(depth)] * depth
        return self.pick("", "", "", "", self.word("not") + " ", "!") + self.pick(*options)

    def logic(self, depth):
        text = self.literal(depth)
        for _ in range(self.pick(0, 0, 1, 1, 2) if depth else 0):
            joint = self.pick(*map(self.word, ("and", "or", "implies")), "&&", "&", "||", "|", "/\\", "\\/")
            text += f" {joint}{self.pick(' ', ' ', chr(10), ' # why' + chr(10))}{self.literal(depth)}"
        return text

    def set(self):
        head = self.pick("[n]", "[n]", "[n]", "[n = -3:5]", "[n = 2]")
        self.names += ["i"]
        second = self.pick("j = 0:2", "j = i:i + 2", lambda: f"j = {self.value()}", self.value)
        self.names += ["j"] * second.startswith("j =")
        shape = self.pick("[i, {}]", "S[i, {}]", "[A[i] -> [{}]]" if second.startswith("j =") else "[i, {}]")
        text = f"{head} -> {{ {shape.format(second)} : -3 <= i <= 4 and ({self.logic(1)}) }}"
        cut = self.rng.randrange(len(text))
        return text if "#" in text or self.rng.random() < 0.8 else text[:cut] + "\\\n" + text[cut:]

    def polynomial(self, depth):
        options = [self.number, *self.names, "1/2", "2/3", lambda: f"{self.pick(*self.names)}^{self.pick(2, 3)}"]
        options += [lambda: f"floor(({self.sum(0)})/{self.number()})", lambda: f"2 * [({self.sum(0)})/3]"]
        options += [lambda: f"({self.polynomial(depth - 1)})", lambda: f"({self.polynomial(depth - 1)})^2"] * depth
        text = self.pick("", "-") + self.pick(*options)
        for _ in range(self.pick(0, 1, 2, 3)):
            text += self.pick(" + ", " - ", " * ", " * -") + self.pick(*options) + self.pick("", "", "", " i")
        return text


def read_by_isl(kind, text):
    try:
        return kind(text)
    except islpy.Error:
        return None


def isl_points(points, n):
    found = []
    points.fix_val(islpy.dim_type.param, 0, n).foreach_point(
        lambda p: found.append(tuple(p.get_coordinate_val(islpy.dim_type.set, k).to_python() for k in (0, 1)))
    )
    return sorted(found)


@pytest.mark.parametrize("batch", range(8))
def test_sets(batch):
    compared = 0
    for text in (Writer(seed).set() for seed in range(40 * batch, 40 * batch + 40)):
        if (points := read_by_isl(islpy.Set, text)) is None:
            continue
        (block,) = blocks_of(parse_domain(text))
        for n in (-2, 2):
            fixing = Substitution({"n": Affine({}, n)}, False)
            logic = transform(block.logic, lambda c, fixing=fixing: c.map(fixing))
            assert sorted(integer_points(logic, block.variables)) == isl_points(points, n), text
        compared += 1
    assert compared >= 4


@pytest.mark.parametrize("batch", range(4))
def test_functions(batch):
    compared = 0
    for seed in range(40 * batch, 40 * batch + 40):
        writer = Writer(seed)
        writer.names += ["i"]
        if seed % 2:
            text = f"[n] -> {{ [i] -> {writer.polynomial(1)} : i >= -1; [i] -> {writer.polynomial(0)} : i < n }}"
        else:
            text = f"[n] -> {{ [i] -> [{writer.sum(1, False)}] : i >= -1 }}"
        if (function := read_by_isl(islpy.PwQPolynomial if seed % 2 else islpy.PwAff, text)) is None:
            continue
        truth = function if seed % 2 else islpy.PwQPolynomial.from_pw_aff(function)
        results = qpgen.from_isl(text), qpgen.from_isl(function)
        for n, i in [(-2, 3), (5, -4), (3, 1), (7, 5)]:
            point = islpy.Set(f"[n] -> {{ [{i}] : n = {n} }}").sample_point()
            assert [f(n, i) for f in results] == [Fraction(str(truth.eval(point)))] * 2, text
        compared += 1
    assert compared >= 10
