"""Runs the soak test for as long as asked."""

import argparse
import itertools
import sys
import time
import traceback
from pathlib import Path

sys.path[0] = str(Path(__file__).parent.parent)

import pytest  # noqa: E402

pytest.register_assert_rewrite("soak")

from soak.trial import trial  # noqa: E402

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--minutes", type=float, default=1, help="0 runs one trial")
parser.add_argument("--seed", type=int, default=int(time.time()) * 1000, help="the first seed")
parser.add_argument("--compiling", type=float, default=0.5, help="the share of trials that build a kernel")
parser.add_argument("--way", help="the slow way out to take, such as on_numba")
parser.add_argument("--rankings", action="store_true", help="draw nothing else")
options = parser.parse_args()
end, failed, unfinished = time.monotonic() + 60 * options.minutes, 0, 0
for seed in itertools.count(options.seed):
    try:
        unfinished += not trial(seed, options.compiling, options.way, options.rankings)
    except (Exception, pytest.fail.Exception):
        failed += 1
        traceback.print_exc(limit=-4, file=sys.stdout)
    sys.stdout.flush()
    if time.monotonic() > end:
        break
print(f"{seed - options.seed + 1} trials from seed {options.seed}: {failed} failed, {unfinished} hit a limit")
sys.exit(failed > 0)
