"""barvinok's side of the benchmarks. It runs in its own environment: one JSON request in, one JSON answer out."""

import json
import multiprocessing
import sys
import time
from contextlib import suppress

import islpy as isl


def point_of(function, values):
    where = isl.Set.universe(function.get_domain_space())
    for i, x in enumerate(values):
        where = where.fix_val(isl.dim_type.param, i, isl.Val(str(x)))
    return where.sample_point()


def derive(text, point, patience=None):
    """What `timed` gives, or None if that takes more than `patience` seconds. isl cannot be interrupted."""
    with multiprocessing.get_context("fork").Pool(1) as pool, suppress(multiprocessing.TimeoutError):
        return pool.apply_async(timed, (text, point)).get(patience)
    return None


def timed(text, point):
    """The processor seconds from text to the first value, at best of three if that is quick, and the value."""
    isl.Set("[n] -> { [i, j] : 0 <= 3i <= 4j <= n }").card()
    times = []
    while len(times) < 3 and sum(times) < 1:
        start = time.process_time()
        function = isl.Set(text).card()
        value = function.eval(point_of(function, point))
        times.append(time.process_time() - start)
    return min(times), str(value)


def kernel(text, points):
    """The C expression that isl prints, and the seconds that islpy takes to evaluate at one ready-made point."""
    function = isl.Set(text).card().coalesce()
    printer = isl.Printer.to_str(function.get_ctx()).set_output_format(isl.format.C)
    ready = [point_of(function, point) for point in points]
    start = time.perf_counter()
    for point in ready:
        function.eval(point)
    return printer.print_pw_qpolynomial(function).get_str(), (time.perf_counter() - start) / len(ready)


if __name__ == "__main__":
    question, *arguments = json.load(sys.stdin)
    print(json.dumps({"derive": derive, "kernel": kernel}[question](*arguments)))
