"""One trial: everything that follows from a seed."""

import random
from importlib import import_module
from pathlib import Path

import pytest

import qpgen
from soak import outputs, rankings
from soak.operations import chain
from soak.problems import an_unbounded_set, small_points

SECONDS = 20


def _gathered(stem, name):
    """The lists of this name in all modules whose names start with the stem."""
    modules = (import_module(f"soak.{path.stem}") for path in sorted(Path(__file__).parent.glob(f"{stem}*.py")))
    return [entry for module in modules for entry in getattr(module, name, ())]


KINDS, QUICK, SLOW = _gathered("problems", "KINDS"), _gathered("outputs", "QUICK"), _gathered("outputs", "SLOW")


def _known(rng, model):
    """Small points with their true values. Those that break an assumption must be refused."""
    known = []
    for point in small_points(rng, model, 12):
        if model.assumed(dict.fromkeys("nmTUstu", 0) | point):
            known.append((tuple(point.values()), model.value(point)))
        else:
            with pytest.raises(qpgen.InputError, match="assumption"):
                model.result(**point)
    return known


def _check_result(rng, note, way):
    model = rng.choice(KINDS)(rng)
    steps = chain(rng, model)
    while model is not None:
        note(model.story)
        f, known = model.result, _known(rng, model)
        outputs.exact(rng, f, known)
        model = next(steps, None)
    is_slow_to_list = False
    for output in [*QUICK, *filter(None, [way])] if known else ():
        note(output.__name__)
        if output not in outputs.BY_CHAMBERS:
            output(rng, f, known)
        elif not is_slow_to_list:
            try:
                with qpgen.controlled(timeout=SECONDS / 5):
                    output(rng, f, known)
            except qpgen.LimitError:  # the other ways out need no chambers, and still get their turn
                is_slow_to_list = True


def _check_unbounded(rng, note):
    text = an_unbounded_set(rng)
    for call in (qpgen.count, qpgen.integrate, qpgen.ranking, lambda text: qpgen.count(text, "x", real=True)):
        note(text)
        with pytest.raises(qpgen.UnboundedError):
            call(text)


def trial(seed, compiling=1.0, way=None, only_rankings=False):
    """Whether it ended in time. `compiling` is the chance of taking a slow way out, and `way` may name that."""
    rng, notes = random.Random(seed), [f"soak seed {seed}"]
    kind, is_slow = rng.random() * (not only_rankings), rng.random() < compiling
    ways = rankings.SLOW if kind < 0.2 else SLOW
    chosen = rng.choice([x for x in ways if x.__name__ == way] or ways)
    try:
        with qpgen.controlled(timeout=SECONDS):
            if kind < 0.2:
                rankings.check_ranking(rng, notes.append, chosen if is_slow else None)
            elif kind < 0.28:
                _check_unbounded(rng, notes.append)
            else:
                _check_result(rng, notes.append, chosen if is_slow else None)
    except qpgen.LimitError:
        print(*notes, "hit a limit", sep="\n  ")
        return False
    except BaseException as error:
        error.add_note("\n  ".join(notes))
        raise
    return True
