"""How fast are the normal equations, beside JAX, CasADi, SciPy and our own CLDE?

    python -m analysis.benchmarks.normal_equations [--quick] [--out results/benchmark]

Needs the `bench` extra, a C compiler for CasADi, and a Unix. It prints Markdown tables and draws
two plots. Each size has 20 random models. Each contender has a process of its own, with its
library's default threads, and must first agree with an independent reference. Every timed call has
a new θ. The exit status is 1 if a contender disagrees or a required ratio is missed.
"""

import argparse
import sys
import tracemalloc
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
from scipy.linalg import lapack
from threadpoolctl import threadpool_limits

import simid
from analysis.benchmarks.contest.peers import ours
from analysis.benchmarks.contest.problems import DT, make_problem
from analysis.benchmarks.contest.timing import measure, ratios, timings
from analysis.support.markdown_table import print_table
from analysis.support.measuring import in_turns, time_calls
from simid.base.work import operations
from simid.numerics.eigenvalues import eigenvalues
from simid.sensitivity.counts.graph import phases

# (n, r, p, N), and by how much `cm` must beat JAX and CLDE on the median model.
SIZES = {
    (2, 1, 6, 250): {"JAX": 6, "clde": 0.8},
    (4, 2, 20, 500): {"JAX": 15, "clde": 1.5},
    (8, 3, 60, 1000): {"JAX": 25, "clde": 6},
    (16, 4, 200, 2000): {"JAX": 50, "clde": 12},
}
KEPT = 0.7  # the share of the median ratio over CLDE that the slowest tenth must keep
METHODS = ("cm", "clde")
BLAS_ORDER = 768  # about where its matrix product is quickest


def medians(runs, seconds):
    """The median time of each of our own runs, given as (problem, method)."""
    timers = [partial(timings, ours(*run), run[0].theta) for run in runs]
    for timer in timers:
        timer(0.0)
    return np.array([np.median(times) for times in in_turns(timers, seconds)])


def label(size):
    return ", ".join(map(str, size))


def milliseconds(seconds):
    return np.format_float_positional(1e3 * seconds, precision=3, fractional=False, trim="-")


def routes(size, models):
    """How many of the models take each route. This also compiles the kernels for the contest."""
    found = Counter()
    for seed in range(models):
        problem = make_problem(*size, seed)
        run = partial(simid.normal_equations, problem.model(), None, problem.u, problem.y, DT)
        run(method="clde")
        work = run().work
        found[work.route + (" at a later try" if len(work.attempts) > 1 else "")] += 1
    return ", ".join(f"{count} {route}" for route, count in found.most_common())


def contest(sizes, models, seconds):
    """Every contender's figures by size, and whether all is as required."""
    taken = [[label(size), routes(size, models)] for size in sizes]
    found = {size: measure(size, models, seconds) for size in sizes}
    rows = []
    good = True
    for size, figures in found.items():
        for name, each in figures.items():
            median, tenth = ratios(figures, name)
            needed = SIZES[size].get(name, 0)
            met = median >= needed and (name != "clde" or tenth >= KEPT * median)
            good &= met and each.errors.max() < (1e-4 if name == "SciPy" else 1e-8)
            row = [label(size), name, milliseconds(np.median(each.times))]
            row.append("" if name == "cm" else f"{median:,.3g}×")
            row.append(f"{tenth:,.3g}×" if needed else "")
            row.append((f"{needed}×" + ("" if met else ", missed")) if needed else "")
            rows.append([*row, f"{each.megabytes:.0f}", f"{each.errors.max():.0e}"])
    heads = ["n, r, p, N", "Contender", "Median, ms", "Over `cm`", "Slowest tenth", "Required"]
    title = f"One call of the normal equations, over {models} models"
    print_table([*heads, "Process peak, MB", "Worst error"], rows, title)
    print_table(["n, r, p, N", "Routes of `cm`"], taken)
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


def shares(sizes, seconds):
    """Each method's operations a second, over those of BLAS on one thread.

    A host's speed can drift within seconds. So BLAS takes its turns with the methods at each size,
    and all are judged by their median times.
    """
    a = np.random.default_rng(0).normal(size=(BLAS_ORDER, BLAS_ORDER))
    rows = []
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


def orders(seconds):
    """The cost of one more sample against n, with three inputs and four outputs."""
    counts = (4, 8, 16, 32)
    problems = [make_problem(n, 3, 20, k, outputs=4) for n in counts for k in (2000, 22_000)]
    times = medians([(each, "cm") for each in problems], seconds)
    costs = 1e6 * (times[1::2] - times[::2]) / 20_000
    rows = [["cm", *(f"{cost:.3f}" for cost in costs)]]
    print_table(["n", *counts], rows, "µs for one more sample, at r = 3, q = 4 and p = 20")


def schur_forms(seconds):
    """Our own QR iteration, balancing included, beside LAPACK's. Both are called from Python."""
    counts = (2, 4, 8, 16, 32, 64, 100)
    found = []
    for n in counts:
        a = np.random.default_rng(0).normal(size=(n, n))
        calls = partial(eigenvalues, a, n, 1.0), partial(lapack.dgees, min, a, lwork=64 * n)
        found.append(map(np.median, in_turns([partial(time_calls, c) for c in calls], seconds)))
    rows = [[f"{1e6 * time:,.0f}" for time in times] for times in zip(*found, strict=True)]
    print_table(["n", *counts], [["simid", *rows[0]], ["dgees", *rows[1]]], "µs for a Schur form")


def parameters(seconds):
    """The cost of one more sample against p, at n = 8 and r = 3."""
    counts = (1, 4, 8, 16, 32, 48, 64, 88)
    costs = {}
    problems = [make_problem(8, 3, p, samples) for p in counts for samples in (1000, 11_000)]
    for method in METHODS:
        times = medians([(each, method) for each in problems], seconds)
        costs[method] = 1e6 * (times[1::2] - times[::2]) / 10_000
    rows = [[method, *(f"{cost:.2f}" for cost in costs[method])] for method in METHODS]
    print_table(["p", *counts], rows, "µs for one more sample, at n = 8 and r = 3")
    return counts, costs


def main():
    from analysis.benchmarks.contest.plots import (
        draw,  # here, to keep matplotlib out of the contenders' memory
    )

    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="two sizes, three models of each")
    parser.add_argument("--out", type=Path, default=Path("results/benchmark"))
    options = parser.parse_args()
    sizes, models, seconds = (list(SIZES)[:2], 3, 0.2) if options.quick else (list(SIZES), 20, 2.0)
    options.out.mkdir(parents=True, exist_ok=True)
    found, good = contest(sizes, models, seconds / 8)
    shares(sizes, seconds / 2)
    lengths(sizes, seconds / 6)
    orders(seconds / 10)
    with threadpool_limits(1):
        schur_forms(seconds / 10)
    draw(found, *parameters(seconds / 10), options.out)
    print(f"The plots are in {options.out}.")
    return int(not good)


if __name__ == "__main__":
    sys.exit(main())
