"""Limits, timeouts, progress, threads, and work spread over processes and a Dask cluster."""

import multiprocessing
import os
import signal
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

import qpgen
from qpgen.polyhedra import isl

KNAPSACK = "[s, t] -> { [a, b, c, d] : a, b, c, d >= 0 and 113a + 257b + 389c + 601d <= s and 5a + 3b + 7c + d <= t }"
NAMES = ", ".join(f"x{i}" for i in range(9))
ENDLESS = (
    f"[s] -> {{ [{NAMES}] : {NAMES} >= 0 and {' + '.join(f'{7 ** (9 + i) % 10**7}x{i}' for i in range(9))} <= s }}"
)
# isl needs minutes to eliminate these quantifiers.
QUANTIFIED = """[n] -> { [x, y] : exists a, b, c, d : 0 <= a, b, c, d <= n and
    x = 1013a + 2027b + 3041c + 4057d and y <= 509a - 701b + 907c - 311d <= y + 3 }"""


@pytest.mark.parametrize(
    ("limit", "size"), [("dimension", 3), ("vertices", 2), ("cones", 50), ("weight_degree", 1), ("chambers", 1)]
)
def test_each_limit_says_what_was_hit_and_how_to_raise_it(limit, size):
    weight = "a*b" if limit == "weight_degree" else None
    with pytest.raises(qpgen.LimitError, match=rf"{limit.replace('_', ' ')} \({size}\).*Limits\({limit}="):
        str(qpgen.count(KNAPSACK, weight, limits=qpgen.Limits(**{limit: size})))


@pytest.mark.parametrize("text", [ENDLESS, QUANTIFIED], ids=["cones", "isl"])
def test_timeouts(text):
    with pytest.raises(qpgen.LimitError, match=r"timeout of 1\.5 s"):
        qpgen.count(text, timeout=1.5)
    assert qpgen.count("{ [i] : exists a, b : i = 3a + 5b and 0 <= a, b <= 2 }")() == 9


def test_a_block_controls_later_work_too():
    f = qpgen.count(KNAPSACK)
    for work in (lambda: f.chambers, f.emit):
        with qpgen.controlled(timeout=0), pytest.raises(qpgen.LimitError, match="timeout"):
            work()


def test_isl_in_a_child_process_gives_the_same_answer(monkeypatch):
    text = "[n] -> { [i] : exists a, b : i = 3a + 5b and 0 <= a, b <= n }"
    monkeypatch.setattr(isl, "_FIRST_OPERATIONS", 50)
    monkeypatch.setattr(isl, "_SECONDS_IN_PROCESS", 0)
    assert qpgen.count(text)(6) == len({3 * a + 5 * b for a in range(7) for b in range(7)})


def test_progress_reaches_its_total():
    reports = []
    qpgen.count(KNAPSACK, progress=reports.append)
    assert {report.stage for report in reports} == {"vertices", "cones"}
    assert reports[-1].done == reports[-1].total > 1


@pytest.mark.parametrize("jobs", ["1", "2"])
def test_a_terminal_shows_progress_and_ctrl_c_stops_the_work(tmp_path, jobs):
    pty = pytest.importorskip("pty")
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "qpgen", "count", ENDLESS, "--jobs", jobs, "-o", tmp_path / "out"]
    hear = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a job in the background inherits deafness to Ctrl-C
    with subprocess.Popen(command, stderr=theirs, start_new_session=True, preexec_fn=hear) as process:
        try:
            assert b"qpgen: cones" in os.read(ours, 1000)
            os.killpg(process.pid, signal.SIGINT)
            assert process.wait(30) == 130
        finally:
            process.kill()
    assert b"Traceback" not in os.read(ours, 100_000)
    assert not list(tmp_path.iterdir())


def test_threads_derive_at_once():
    def work(k):
        f = qpgen.count(f"[n] -> {{ [i] : exists a, b : i = {k}a + {k + 1}b and 0 <= a <= b <= n; [-1] }}")
        return f(5), f.compile()(5), sum(c.quasi_polynomial(5) for c in f.chambers if c.contains(5))

    expected = [1 + len({k * a + (k + 1) * b for b in range(6) for a in range(b + 1)}) for k in range(2, 10)]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, range(2, 10))) == [(value,) * 3 for value in expected]


CALLS = [
    lambda **controls: qpgen.count(KNAPSACK, **controls),
    lambda **controls: qpgen.approximate("[t] -> { [x, y] : t <= 3x <= 5y <= 7t }", 1, "x", real=True, **controls),
]


def process_pool():
    return ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))


def test_a_process_pool_gives_identical_results():
    with process_pool() as pool:
        assert [call(executor=pool).to_json() for call in CALLS] == [call().to_json() for call in CALLS]
        with pytest.raises(qpgen.LimitError, match="timeout"):
            qpgen.count(ENDLESS, executor=pool, timeout=1)


def test_a_killed_process_is_an_error_and_never_a_partial_result():
    others = set(multiprocessing.active_children())

    def kill(report):
        if report.stage == "cones":
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()

    with process_pool() as pool, pytest.raises(qpgen.QpgenError, match="executor failed"):
        qpgen.count(ENDLESS, executor=pool, progress=kill, timeout=60)


def test_a_dask_cluster_with_a_worker_killed_midway():
    distributed, array = pytest.importorskip("distributed"), pytest.importorskip("dask.array")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        assert [call(executor=client.get_executor()).to_json() for call in CALLS] == [c().to_json() for c in CALLS]
        victims = list(client.run(os.getpid).values())[:1]

        def kill(report):
            if report.stage == "cones" and report.done and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        text = KNAPSACK.replace("113a", "11311a").replace("389c", "38921c").replace("7c", "71c")
        assert qpgen.count(text, executor=client.get_executor(), progress=kill).to_json() == qpgen.count(text).to_json()
        assert not victims
        kernel, n = qpgen.count("[n] -> { [i, j] : 0 <= j <= i < n }").compile(), np.arange(4000)
        values = array.from_array(n, chunks=1000).map_blocks(kernel, dtype=np.int64).compute()
        assert (values == n * (n + 1) // 2).all()
