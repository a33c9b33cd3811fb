"""How fast are the normal equations, beside JAX, CasADi, SciPy and our own CLDE?

    python analysis/benchmark.py [--quick] [--out results/benchmark]

Needs the `bench` extra, a C compiler for CasADi, and a Unix. It prints Markdown tables and draws
two plots. Each contender has a process of its own, with its library's default threads, and must
first agree with an independent reference. Every timed call has a new θ. The exit status is 1 if a
contender disagrees or a required ratio is missed.
"""

import argparse
import multiprocessing
import resource
import sys
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from benchmark_peers import CONTENDERS, ours
from benchmark_problems import DT, make_problem

import simid

# (n, r, p, N), and by how much `cm` must beat JAX and CLDE.
SIZES = {
    (2, 1, 6, 250): {"JAX": 3},
    (4, 2, 20, 500): {"JAX": 10, "clde": 1},
    (8, 3, 60, 1000): {"JAX": 10, "clde": 3},
    (16, 4, 200, 2000): {"JAX": 10, "clde": 5},
}
METHODS = ("cm", "clde")
ROUNDS = 6
_RESIDENT = []  # in a contender's process, its function and θ
CASADI_ORDER = 4  # at n = 8 its generated C takes over a minute to compile


class Figures(NamedTuple):
    median: float
    tail: float
    megabytes: float
    error: float


def timings(call, theta, seconds):
    """The times of calls for about so many seconds, and of one at least."""
    rng, times, total = np.random.default_rng(), [], 0.0
    while not times or total < seconds:
        nearby = theta * (1 + 1e-3 * rng.normal(size=len(theta)))
        began = time.perf_counter()
        call(nearby)
        times.append(time.perf_counter() - began)
        total += times[-1]
    return times


def in_turns(timers, seconds):
    """Each timer's times, taken in short turns so that a drift of the host touches all alike."""
    rounds = [[timer(seconds / ROUNDS) for timer in timers] for _ in range(ROUNDS)]
    return [np.concatenate(turns) for turns in zip(*rounds, strict=True)]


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


def process_peak():
    """In MB. On Linux `getrusage` would start from the parent's peak."""
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def table(title, heads, rows):
    print(f"\n{title}\n\n| {' | '.join(heads)} |\n|{'---|' * len(heads)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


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
    table("One call of the normal equations", [*heads, "Process peak, MB", "Error"], rows)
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
    table("Longer records", [*heads, "Working MB at N", "at 10N", "J at 10N would take"], rows)


def threaded(sizes, seconds):
    rows = []
    for size in sizes:
        times = medians([(make_problem(*size), "cm", threads) for threads in (1, 2)], seconds)
        rows.append([label(size), *map(milliseconds, times)])
    table("`cm` with its branches on threads", ["n, r, p, N", "One thread, ms", "Two"], rows)


def matrix_rate():
    """Operations a second of BLAS on one thread, at its best size."""
    from threadpoolctl import threadpool_limits

    a, best = np.random.default_rng(0).normal(size=(768, 768)), np.inf
    with threadpool_limits(1):
        for _ in range(20):
            began = time.perf_counter()
            a @ a
            best = min(best, time.perf_counter() - began)
    return 2 * len(a) ** 3 / best


def shares(found):
    from simid.sensitivity.work import phases

    rate, rows = matrix_rate(), []
    for size, figures in found.items():
        problem = make_problem(*size)
        for method in METHODS:
            result = simid.normal_equations(
                problem.model(), None, problem.u, problem.y, DT, method=method
            )
            count = sum(
                s.scalar + s.vector
                for phase in phases(result.work, 1)
                for chain in phase
                for s in chain
            )
            share = count / figures[method].median / rate
            rows.append([label(size), method, result.route, f"{count / 1e6:,.2f}", f"{share:.0%}"])
    title = (
        f"Share of one core's matrix-multiply rate, {rate / 1e9:.0f} GFLOP/s, over the whole call"
    )
    table(title, ["n, r, p, N", "Method", "Route", "Operations, millions", "Share"], rows)


def parameters(seconds):
    """The cost of one more sample against p, at n = 8 and r = 3."""
    counts, costs = (1, 4, 8, 16, 32, 48, 64, 88), {}
    problems = [make_problem(8, 3, p, samples) for p in counts for samples in (1000, 11_000)]
    for method in METHODS:
        times = medians([(each, method) for each in problems], seconds)
        costs[method] = 1e6 * (times[1::2] - times[::2]) / 10_000
    rows = [[method, *(f"{cost:.2f}" for cost in costs[method])] for method in METHODS]
    table("µs for one more sample, at n = 8 and r = 3", ["p", *map(str, counts)], rows)
    return counts, costs


def main():
    from benchmark_plots import draw

    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="short timings, two sizes")
    parser.add_argument("--out", type=Path, default=Path("results/benchmark"))
    options = parser.parse_args()
    sizes, seconds = (list(SIZES)[:2], 0.2) if options.quick else (list(SIZES), 3.0)
    options.out.mkdir(parents=True, exist_ok=True)
    found, good = contest(sizes, seconds)
    shares(found)
    lengths(sizes, seconds / 6)
    threaded(sizes, seconds / 6)
    draw(found, *parameters(seconds / 10), options.out)
    print(f"\nThe plots are in {options.out}.")
    return int(not good)


if __name__ == "__main__":
    sys.exit(main())
