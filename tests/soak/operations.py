"""Random operations, each applied to a result and to its truth. One that does not apply gives None."""

import operator
import pickle
import tempfile
from fractions import Fraction
from functools import cache, reduce
from pathlib import Path

import qpgen
from soak.problems import WINDOW, Model, a_count, a_map

BINARY = {"+": operator.add, "-": operator.sub, "*": operator.mul, "max": max, "min": min}


def _remembered(value):
    known = cache(lambda items: value(dict(items)))
    return lambda v: known(frozenset(v.items()))


def _combined(word, left, right):
    apply, tests = BINARY[word], [side.defined for side in (left, right) if side.defined]
    either = all if word == "*" else any
    sides = [side.leaks or not side.defined for side in (left, right)]
    return Model(
        getattr(left.result, word)(right.result) if word.isalpha() else apply(left.result, right.result),
        lambda v: apply(left.value(v), right.value(v)),
        f"({left.story}) {word} ({right.story})",
        left.coordinate or right.coordinate,
        (lambda v: either(test(v) for test in tests)) if tests else None,
        any(sides),
        lambda v: left.assumed(v) and right.assumed(v),
    )


def with_number(rng, model):
    number = rng.choice([1, 1, 2, -3, Fraction(1, 2), 2**40])
    return _combined(rng.choice([*BINARY, "+"]), model, Model(number, lambda v: number, str(number)))


def with_result(rng, model):
    if model.coordinate not in (None, "t") or (model.coordinate is None and "t" in model.result.params):
        return None
    return _combined(rng.choice(list(BINARY)), model, a_map(rng) if model.coordinate else a_count(rng))


def with_many_results(rng, model):
    """A sum that is too long for any cut-off."""
    if model.coordinate != "t":
        return None
    texts = [f"{{ [t] -> [i] : 0 <= t <= 2 and t <= i <= {k} }}" for k in range(2, 82)]
    many = Model(
        reduce(operator.add, map(qpgen.count, texts)),
        lambda v: sum(k - v["t"] + 1 for k in range(2, 82)) * (0 <= v["t"] <= 2),
        "80 counts of maps",
        "t",
        lambda v: 0 <= v["t"] <= 2,
    )
    return extreme(rng, with_number(rng, many))


def substituted(rng, model):
    if not model.result.params:
        return None
    name = rng.choice([*model.result.params, *filter(None, [model.coordinate] * 3)])
    if name == model.coordinate:
        text, coordinate = rng.choice(["s", "s + 1", "1 - s"]), "s"
    else:
        text, coordinate = rng.choice(["3", "0", "u", "u + 1", "n - 1", "2*u", "u // 2"]), model.coordinate

    def through(function):
        return function and (lambda v: function(v | {name: eval(text, dict(v))}))

    if not text.isdigit() or model.assumed(dict.fromkeys("nmTUstu", 0) | {name: int(text)}):
        story, result = f"({model.story}).subs({name}={text!r})", model.result.subs({name: text})
        return Model(
            result, through(model.value), story, coordinate, through(model.defined), model.leaks, through(model.assumed)
        )
    return None


def summed(rng, model):
    x = model.coordinate
    if x is None or model.leaks:
        return None
    value = _remembered(lambda v: sum(model.value(v | {x: k}) for k in WINDOW))
    return Model(qpgen.summate(model.result, over=x), value, f"summate({model.story}, {x!r})", assumed=model.assumed)


def extreme(rng, model):
    """Over the domain, or over a set whose parameter may have the coordinate's name."""
    x, pick = model.coordinate, rng.choice([max, min])
    if x is None:
        return None
    limit = rng.choice([None, None, None, None, "u", x])
    where = limit and f"[{limit}] -> {{ [y] : -1 <= y < {limit} and y < 5 }}"

    def value(v):
        points = range(-1, min(v[limit], 5)) if limit else (k for k in WINDOW if model.defined(v | {x: k}))
        return pick((model.value(v | {x: k}) for k in points), default=0)

    result = (qpgen.maximum if pick is max else qpgen.minimum)(model.result, over=x, where=where)
    story = f"{pick.__name__}imum({model.story}, {x!r}, {where!r})"
    return None if result.approximation else Model(result, _remembered(value), story, assumed=model.assumed)


def saved(rng, model):
    with tempfile.TemporaryDirectory() as folder:
        model.result.save(path := Path(folder, "result.json"))
        return model._replace(result=qpgen.load(path), story=f"saved({model.story})")


def pickled(rng, model):
    return model._replace(result=pickle.loads(pickle.dumps(model.result)), story=f"pickled({model.story})")


OPERATIONS = (
    [with_number] * 6 + [with_result, substituted, extreme] * 5 + [summed, saved] * 3 + [pickled, with_many_results]
)


def chain(rng, model):
    """The models after each of a few operations. A map's count ends in an extreme as a rule."""
    steps = rng.choices(OPERATIONS, k=rng.choice([0, 0, 1, 2, 3]))
    steps += [step for step in (substituted, with_number, extreme) if model.coordinate and rng.random() < 0.6]
    for step in steps:
        if (following := step(rng, model)) is not None:
            yield (model := following)
