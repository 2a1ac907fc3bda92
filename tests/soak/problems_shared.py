"""Problems derived with an executor, whose results must be those of a serial run to the letter."""

import pickle
from concurrent.futures import Executor, Future
from unittest import mock

import qpgen
from qpgen import control
from qpgen.frontend.sums.routes import characters, race
from soak.problems import a_count, a_map, a_polytope_sum, a_tiling
from soak.problems_small import a_small_set


class Shipping(Executor):
    """Like a process pool, it passes only what pickles. It works at once, and counts its tasks."""

    tasks = 0

    def submit(self, function, /, *arguments):
        self.tasks += 1
        future, (function, arguments) = Future(), pickle.loads(pickle.dumps((function, arguments)))
        try:
            future.set_result(pickle.loads(pickle.dumps(function(*arguments))))
        except Exception as error:
            future.set_exception(pickle.loads(pickle.dumps(error)))
        return future


def a_shared_problem(rng):
    kind = rng.choice([a_count, a_count, a_map, a_tiling, a_polytope_sum, a_small_set])
    head_start, long_item = rng.choice([0, 3000, race._HEAD_START]), rng.choice([500, control._LONG_ITEM])
    with (
        mock.patch.object(race, "_HEAD_START", head_start),
        mock.patch.object(control, "_LONG_ITEM", long_item),
        mock.patch.object(characters, "_BATCH_PRICE", 100),
    ):
        state, serial = rng.getstate(), kind(rng)
        rng.setstate(state)
        with qpgen.controlled(executor=Shipping()):
            model = kind(rng)
    story = f"with an executor, {head_start=}, {long_item=}: {model.story}"
    assert model.result.to_json() == serial.result.to_json(), story
    return model._replace(story=story)


KINDS = [a_shared_problem]
