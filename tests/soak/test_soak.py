"""The short run."""

import pytest

from soak.trial import trial


@pytest.mark.parametrize("first", range(0, 220, 10))
def test_trials_in_python(first):
    assert sum(trial(seed, compiling=0) for seed in range(first, first + 10)) >= 9


@pytest.mark.parametrize("first", range(1000, 1060, 3))
def test_trials_with_kernels(first):
    assert sum(trial(seed) for seed in range(first, first + 3)) >= 2
