"""How fast are the normal equations, beside JAX, CasADi, SciPy and our own CLDE?

    python analysis/benchmark.py [--quick] [--out results/benchmark]

Needs the `bench` extra, a C compiler for CasADi, and a Unix. It prints Markdown tables and draws
two plots. Each contender has a process of its own, with its library's default threads, and must
first agree with an independent reference. Every timed call has a new θ. The exit status is 1 if a
contender disagrees or a required ratio is missed.
"""

import argparse
import multiprocessing
import sys
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from benchmark_peers import CONTENDERS, ours
from benchmark_problems import DT, make_problem
from markdown_table import print_table
from measuring import in_turns, process_peak, time_calls
from threadpoolctl import threadpool_limits

import simid
from simid.base.work import operations
from simid.sensitivity.work import phases

# (n, r, p, N), and by how much `cm` must beat JAX and CLDE.
SIZES = {
    (2, 1, 6, 250): {"JAX": 3},
    (4, 2, 20, 500): {"JAX": 10, "clde": 1},
    (8, 3, 60, 1000): {"JAX": 10, "clde": 3},
    (16, 4, 200, 2000): {"JAX": 10, "clde": 5},
}
METHODS = ("cm", "clde")
_RESIDENT = []  # in a contender's process, its function and θ
CASADI_ORDER = 4  # at n = 8 its generated C takes over a minute to compile
BLAS_ORDER = 768  # about where its matrix product is quickest


class Figures(NamedTuple):
    median: float
    tail: float
    megabytes: float
    error: float


def timings(call, theta, seconds):
    """The times of calls for about so many seconds, and of one at least."""
    rng = np.random.default_rng()
    return time_calls(call, seconds, lambda: [theta * (1 + 1e-3 * rng.normal(size=len(theta)))])


def medians(runs, seconds):
    """The median time of each of our own runs, given as (problem, method[, threads])."""
    timers = [partial(timings, ours(*run), run[0].theta) for run in runs]
    for timer in timers:
        timer(0.0)
    return np.array([np.median(times) for times in in_turns(timers, seconds)])


def prepare(name, size, expected):
    """Make this process one contender's, so that its peak memory is too. Returns the error."""
    problem = make_problem(*size)
    call = CONTENDERS[name](problem)
    _RESIDENT[:] = call, problem.theta
    information, gradient = call(problem.theta)
    scale = np.sqrt(np.diag(expected[0]))
    return max(
        np.abs((information - expected[0]) / np.outer(scale, scale)).max(),
        np.abs((gradient - expected[1]) / scale).max() / np.abs(expected[1] / scale).max(),
    )


def resident_timings(seconds):
    return timings(*_RESIDENT, seconds)


def measure(size, seconds):
    """Every contender's figures at one size. Only one of the processes runs at a time."""
    problem, context = make_problem(*size), multiprocessing.get_context("spawn")
    medians([(problem, method) for method in METHODS], 0.0)  # compile here, not in a contender
    names = [name for name in CONTENDERS if name != "CasADi" or size[0] <= CASADI_ORDER]
    with ExitStack() as stack:
        pools = [stack.enter_context(ProcessPoolExecutor(1, context)) for _ in names]
        calls = [lambda *task, pool=pool: pool.submit(*task).result() for pool in pools]
        expected = problem.reference()
        errors = [
            call(prepare, name, size, expected) for call, name in zip(calls, names, strict=True)
        ]
        times = in_turns([partial(call, resident_timings) for call in calls], seconds)
        return {
            name: Figures(*np.percentile(each, [50, 99]), call(process_peak), error)
            for name, each, call, error in zip(names, times, calls, errors, strict=True)
        }


def label(size):
    return ", ".join(map(str, size))


def milliseconds(seconds):
    return np.format_float_positional(1e3 * seconds, precision=3, fractional=False, trim="-")


def contest(sizes, seconds):
    """Every contender's figures by size, and whether all is as required."""
    found = {size: measure(size, seconds) for size in sizes}
    rows, good = [], True
    for size, figures in found.items():
        for name, each in figures.items():
            ratio, needed = each.median / figures["cm"].median, SIZES[size].get(name)
            verdict = (
                "" if needed is None else f"{needed}×" + ("" if ratio >= needed else ", missed")
            )
            good &= ratio >= (needed or 0) and each.error < (1e-4 if name == "SciPy" else 1e-8)
            times = milliseconds(each.median), milliseconds(each.tail)
            rest = f"{each.megabytes:.0f}", f"{each.error:.0e}"
            rows.append([label(size), name, *times, f"{ratio:,.1f}×", verdict, *rest])
    heads = [
        "n, r, p, N",
        "Contender",
        "Median, ms",
        "99th percentile, ms",
        "Over `cm`",
        "Required",
    ]
    print_table([*heads, "Process peak, MB", "Error"], rows, "One call of the normal equations")
    return found, good


def working_memory(problem, method):
    """The most that one call holds at once, in MB. The kernels' arrays are traced too."""
    call = ours(problem, method)
    tracemalloc.start()
    call(problem.theta)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def lengths(sizes, seconds):
    rows = []
    for n, r, p, samples in sizes:
        problems = [make_problem(n, r, p, k * samples) for k in (1, 10, 20)]
        for method in METHODS:
            one, ten, twenty = medians([(each, method) for each in problems], seconds)
            slopes = (f"{1e6 * s / samples:.3g}" for s in ((ten - one) / 9, (twenty - ten) / 10))
            memory = (f"{working_memory(each, method):.2f}" for each in problems[:2])
            stored = f"{10 * samples * n * p * 8 / 1e6:.1f}"
            rows.append([label((n, r, p, samples)), method, *slopes, *memory, stored])
    heads = ["n, r, p, N", "Method", "µs a sample, N to 10N", "10N to 20N"]
    print_table(
        [*heads, "Working MB at N", "at 10N", "J at 10N would take"], rows, "Longer records"
    )


def threaded(sizes, seconds):
    rows = []
    for size in sizes:
        times = medians([(make_problem(*size), "cm", threads) for threads in (1, 2)], seconds)
        rows.append([label(size), *map(milliseconds, times)])
    print_table(["n, r, p, N", "One thread, ms", "Two"], rows, "`cm` with its branches on threads")


def shares(sizes, seconds):
    """Each method's operations a second, over those of BLAS on one thread.

    A host's speed can drift within seconds. So BLAS takes its turns with the methods at each size,
    and all are judged by their median times.
    """
    a, rows = np.random.default_rng(0).normal(size=(BLAS_ORDER, BLAS_ORDER)), []
    blas = partial(time_calls, partial(np.matmul, a, a, np.empty_like(a)))
    for size in sizes:
        problem = make_problem(*size)
        timers = [partial(timings, ours(problem, method), problem.theta) for method in METHODS]
        with threadpool_limits(1):
            reference, *times = map(np.median, in_turns([blas, *timers], seconds, rounds=30))
        rate = 2 * BLAS_ORDER**3 / reference
        for method, time in zip(METHODS, times, strict=True):
            result = simid.normal_equations(
                problem.model(), None, problem.u, problem.y, DT, method=method
            )
            count = operations(phases(result.work, 1))
            figures = f"{count / 1e6:,.2f}", f"{rate / 1e9:.0f}", f"{count / time / rate:.0%}"
            rows.append([label(size), method, result.route, *figures])
    heads = ["n, r, p, N", "Method", "Route", "Operations, millions", "BLAS, GFLOP/s", "Share"]
    print_table(heads, rows, "Share of one core's matrix-multiply rate, over the whole call")


def parameters(seconds):
    """The cost of one more sample against p, at n = 8 and r = 3."""
    counts, costs = (1, 4, 8, 16, 32, 48, 64, 88), {}
    problems = [make_problem(8, 3, p, samples) for p in counts for samples in (1000, 11_000)]
    for method in METHODS:
        times = medians([(each, method) for each in problems], seconds)
        costs[method] = 1e6 * (times[1::2] - times[::2]) / 10_000
    rows = [[method, *(f"{cost:.2f}" for cost in costs[method])] for method in METHODS]
    print_table(["p", *counts], rows, "µs for one more sample, at n = 8 and r = 3")
    return counts, costs


def main():
    from benchmark_plots import draw  # here, to keep matplotlib out of the contenders' memory

    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="short timings, two sizes")
    parser.add_argument("--out", type=Path, default=Path("results/benchmark"))
    options = parser.parse_args()
    sizes, seconds = (list(SIZES)[:2], 0.2) if options.quick else (list(SIZES), 3.0)
    options.out.mkdir(parents=True, exist_ok=True)
    found, good = contest(sizes, seconds)
    shares(sizes, seconds / 2)
    lengths(sizes, seconds / 6)
    threaded(sizes, seconds / 6)
    draw(found, *parameters(seconds / 10), options.out)
    print(f"The plots are in {options.out}.")
    return int(not good)


if __name__ == "__main__":
    sys.exit(main())
