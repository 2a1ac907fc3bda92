"""Timing, isolation and tables for the benchmarks, and the way to barvinok."""

import ctypes
import json
import multiprocessing
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HERE = Path(__file__).resolve().parent
PATIENCE = 60


def ask_barvinok(*request):
    """The peer's answer, or None if it takes more than PATIENCE seconds.

    islpy-barvinok installs under islpy's import name, so it gets a virtual environment of its own.
    """
    home = HERE / ".barvinok"
    python = home / "bin" / "python"
    if not (home / "ready").exists():
        subprocess.run([sys.executable, "-m", "venv", home], check=True)
        subprocess.run([python, "-m", "pip", "--quiet", "install", "islpy-barvinok"], check=True, stdout=sys.stderr)
        (home / "ready").touch()
    try:
        command = [python, "-I", HERE / "peer.py"]
        answer = subprocess.check_output(command, input=json.dumps(request), text=True, timeout=PATIENCE)
    except subprocess.TimeoutExpired:
        return None
    return json.loads(answer)


def compiled(source, *flags):
    """C text as a library for this processor."""
    with tempfile.TemporaryDirectory() as folder:
        command = ["gcc", *flags, "-march=native", "-shared", "-fPIC", "-x", "c", "-", "-lm"]
        subprocess.run(command, input=source, text=True, cwd=folder, check=True)
        return ctypes.CDLL(str(Path(folder, "a.out")))


def best_times(runs, rounds):
    """The least time of each function. They take turns, so that a slow spell of the machine hits all alike."""
    best = dict.fromkeys(runs, float("inf"))
    for _ in range(rounds):
        for name, run in runs.items():
            start = time.perf_counter()
            run()
            best[name] = min(best[name], time.perf_counter() - start)
    return best


def _peak_mebibytes():
    """Linux's high-water mark; `getrusage` would include the parent's memory from before this process started."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def _measure(function, arguments, repeats, clock):
    import qpgen

    qpgen.count("[n] -> { [i, j] : 0 <= 3i <= 4j <= n }")(9)
    times = []
    while len(times) < repeats and sum(times) < 1:
        start = clock()
        value = function(*arguments)
        times.append(clock() - start)
    return min(times), _peak_mebibytes(), value


def isolated(function, *arguments, repeats=3, clock=time.perf_counter):
    """Seconds (the best of some runs if that is quick), peak MiB and the value of a call in a fresh process."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_measure, (function, arguments, repeats, clock))


def figure(x):
    """Three significant digits."""
    return f"{x:,.0f}" if x >= 100 else f"{x:.1f}" if x >= 10 else f"{x:.2f}"


def row(*cells):
    print(
        "| " + " | ".join(figure(cell) if isinstance(cell, float) else str(cell) for cell in cells) + " |", flush=True
    )


def heading(title, *columns):
    print(f"\n{title}\n")
    row(*columns)
    row("---", *["---:"] * (len(columns) - 1))
