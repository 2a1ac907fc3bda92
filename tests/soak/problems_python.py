"""Random Python nests and predicates. Running them gives the truth."""

import contextlib
import itertools
import math

import numpy as np

import qpgen
from soak.problems import Model


def hits_by_running(code, **values):
    """The arguments of each call of `hit`, up to any exception that the code raises on purpose."""
    hits = []
    names = vars(itertools) | {"itertools": itertools, "math": math, "np": np, "nullcontext": contextlib.nullcontext}
    with contextlib.suppress(ValueError, AssertionError):
        exec(code, names | values | {"hit": lambda *point: hits.append(point)})
    return hits


def _expression(rng, names, depth=1):
    if not depth or rng.random() < 0.55:
        name, number = rng.choice(names), rng.randint(0, 4)
        return rng.choice([name, name, f"{number}", f"{name} - {number}", f"2*{name}", f"-{name}"])
    a, b = (f"({_expression(rng, names, depth - 1)})" for _ in "ab")
    size = rng.choice([2, 3, 4, -2, -3])
    arithmetic = [f"{a} + {b}", f"{a} // {size}", f"{a} % {size}", f"{a} >> 1", f"{a} & {size}", f"{a} ^ {size}"]
    choices = [f"min({a}, {b})", f"max({a}, {b})", f"abs{a}", f"{a} if {a} < 2 else {b}", f"{a} | {b} % 2"]
    return f"({rng.choice([*arithmetic, *choices])})"


def _condition(rng, names):
    relation = rng.choice(["<", "<=", ">", ">=", "==", "!="])
    test = f"{_expression(rng, names)} {relation} {_expression(rng, names, 0)}"
    other = f"{rng.choice(names)} % 2"
    return rng.choice([test, test, f"not {test}", f"-2 < {test}", f"{test} and {other}", f"({test}) | ({other} == 0)"])


class RandomPythonNest:
    def __init__(self, rng):
        self.rng = rng
        self.text = "\n".join(self.loop(["n", "m"], list("ijk"[: rng.choice([1, 2, 2, 2, 3])])))

    def range(self, names):
        low, high = (_expression(self.rng, names) for _ in "ab")
        step = self.rng.choice([2, 3, -1, -2])
        return self.rng.choice([f"range({high})", f"range({low}, {high})", f"range({low}, {high}, {step})"])

    def loop(self, names, counters):
        rng, first = self.rng, self.range(names)
        if not counters:
            return ["hit()"]
        if rng.random() < 0.15:
            clauses = [f"for {x} in {self.range(names + counters[:k])}" for k, x in enumerate(counters)]
            return [f"[hit() {' '.join(clauses)} if {_condition(rng, names + counters)}]"]
        heads = [(1, first), (1, first), (1, rng.choice([f"reversed({first})", f"{first}[{rng.choice(names)}:-1]"]))]
        heads += [(2, f"product({first}, {self.range(names)})"), (2, f"combinations({first}, 2)")]
        heads += [(2, f"enumerate({first})"), (2, f"zip({first}, {self.range(names)})")]
        size, iterable = rng.choice(heads if counters[1:] and rng.random() < 0.5 else heads[:3])
        names, body = names + counters[:size], []
        if rng.random() < 0.2:
            body.append(f"if {_condition(rng, names)}: continue")
        if rng.random() < 0.25:
            local = f"w{counters[0]}"
            body += [f"{local} = {_expression(rng, names)}", f"if {_condition(rng, names)}: {local} = 3"][
                : rng.randint(1, 2)
            ]
            names = [*names, local]
        inner = self.loop(names, counters[size:])
        body += [f"if {_condition(rng, names)}:", *(f"  {line}" for line in inner)] if rng.random() < 0.3 else inner
        return [f"for {', '.join(counters[:size])} in {iterable}:", *(f"  {line}" for line in body)]


def random_predicate(rng):
    """The text of a function `holds(q, k, m)`."""
    names = ["q", "k", "q - k", "m"]
    names = [f"({name})" for name in names]
    branch = f"  if {_condition(rng, names)}:\n    return {_condition(rng, names)}\n" * (rng.random() < 0.4)
    clipped = f"  k = np.clip(k, {rng.randint(0, 2)}, np.maximum(q, 2))\n" * (rng.random() < 0.2)
    chosen = f"  q = np.where({_condition(rng, names[:2])}, q, k + 1) + 0\n" * (rng.random() < 0.2)
    return f"def holds(q, k, m):\n{branch}{clipped}{chosen}  return {_condition(rng, names)}"


def a_python_nest(rng):
    text = RandomPythonNest(rng).text
    result = qpgen.count(list(qpgen.statements(text).values())[-1])
    return Model(result, lambda v: len(hits_by_running(text, **{"n": 0, "m": 0} | v)), f"count({text!r})")


def a_predicate(rng):
    exec(text := random_predicate(rng), names := {"np": np})
    holds = names["holds"]
    if rng.random() < 0.25:  # in a tile, floors have few values
        tile = qpgen.where(holds, q=("3 * n", "3 * n + 3"), k=("2 * n - 2", "2 * n + 1"))

        def in_tile(v):
            n = v["n"]
            return sum(bool(holds(3 * n + q, 2 * n - k, v["m"])) for q in range(3) for k in range(3))

        return Model(qpgen.count(tile), in_tile, f"count(where({text!r}, in a tile))")

    def value(v):
        return sum(bool(holds(q, k, v["m"])) for q in range(v["n"]) for k in range(-2, v["n"]))

    return Model(qpgen.count(qpgen.where(holds, q="n", k=(-2, "n"))), value, f"count(where({text!r}))")


KINDS = [a_python_nest, a_predicate]
