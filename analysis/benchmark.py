"""How fast are the normal equations, beside JAX, CasADi, SciPy and our own CLDE?

    python analysis/benchmark.py [--quick] [--out results/benchmark]

Needs the `bench` extra, a C compiler for CasADi, and a Unix. It prints Markdown tables and draws
two plots. Each contender runs alone in a new process, with its library's default threads, and must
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
CASADI_ORDER = 4  # at n = 8 its generated C takes over a minute to compile


class Figures(NamedTuple):
    median: float
    tail: float
    megabytes: float
    error: float


def timings(call, problem, seconds):
    """The times of calls for about so many seconds, and of three at least."""
    rng, times, theta = np.random.default_rng(1), [], problem.theta
    while len(times) < 3 or sum(times) < seconds:
        nearby = theta * (1 + 1e-3 * rng.normal(size=len(theta)))
        began = time.perf_counter()
        call(nearby)
        times.append(time.perf_counter() - began)
    return times


def measure(name, size, seconds, expected):
    """Run in a process of its own, so that the peak memory is this contender's."""
    problem = make_problem(*size)
    call = CONTENDERS[name](problem)
    information, gradient = call(problem.theta)
    scale = np.sqrt(np.diag(expected[0]))
    error = max(
        np.abs((information - expected[0]) / np.outer(scale, scale)).max(),
        np.abs((gradient - expected[1]) / scale).max() / np.abs(expected[1] / scale).max(),
    )
    times = timings(call, problem, seconds)
    return Figures(*np.percentile(times, [50, 99]), process_peak(), error)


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
    found, context = {}, multiprocessing.get_context("spawn")
    for size in sizes:
        expected, found[size] = make_problem(*size).reference(), {}
        for method in METHODS:  # so that compiling counts in no contender's memory
            median_time(make_problem(*size), method, 0.0)
        for name in CONTENDERS:
            if name != "CasADi" or size[0] <= CASADI_ORDER:
                with ProcessPoolExecutor(1, context) as process:
                    found[size][name] = process.submit(
                        measure, name, size, seconds, expected
                    ).result()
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


def median_time(problem, method, seconds, threads=1):
    call = ours(problem, method, threads)
    call(problem.theta)
    return np.median(timings(call, problem, seconds))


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
            one, ten, twenty = (median_time(each, method, seconds) for each in problems)
            slopes = (f"{1e6 * s / samples:.3g}" for s in ((ten - one) / 9, (twenty - ten) / 10))
            memory = (f"{working_memory(each, method):.2f}" for each in problems[:2])
            stored = f"{10 * samples * n * p * 8 / 1e6:.1f}"
            rows.append([label((n, r, p, samples)), method, *slopes, *memory, stored])
    heads = ["n, r, p, N", "Method", "µs a sample, N to 10N", "10N to 20N"]
    table("Longer records", [*heads, "Working MB at N", "at 10N", "J at 10N would take"], rows)


def threaded(sizes, seconds):
    rows = []
    for size in sizes:
        times = (median_time(make_problem(*size), "cm", seconds, threads) for threads in (1, 2))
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
    counts, costs = (1, 4, 8, 16, 32, 48, 64, 88), {method: [] for method in METHODS}
    for p in counts:
        problems = [make_problem(8, 3, p, samples) for samples in (1000, 11_000)]
        for method in METHODS:
            short, long = (median_time(each, method, seconds) for each in problems)
            costs[method].append(1e6 * (long - short) / 10_000)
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
