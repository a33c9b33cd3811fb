"""Do the operation counts of the sensitivity passes match the code?

    python -m analysis.validation.pass_counts

Runs one pass of every kind uncompiled, counting each operation as it is executed, and compares that
with `sensitivity/counts`. The exit status is 1 if any differs by more than 5%.
"""

import sys

import numpy as np

from analysis.support import flop_counter
from analysis.support.markdown_table import print_table

flop_counter.install()

from analysis.support.systems.reference import general_system, system_of  # noqa: E402
from simid.base.work import operations  # noqa: E402
from simid.sensitivity.counts.graph import phases  # noqa: E402
from simid.sensitivity.engine import Engine  # noqa: E402

TOLERANCE = 0.05
SUMMATIONS = ("Stein", "Gram", "reflections")


def cases(rng):
    """A system, a number of samples and a hold."""

    def scattered(n, r, p):
        a = rng.normal(size=(n, n))
        a -= (np.linalg.eigvals(a).real.max() + 0.5) * np.eye(n)
        free = [divmod(k, n + r) for k in rng.choice(n * (n + r), p, replace=False)]
        return system_of(a, rng.normal(size=(n, r)), free=free)

    yield scattered(2, 1, 6), 250, "zero"
    yield general_system(rng), 120, "linear"
    yield general_system(rng, 7), 60, "delta"
    yield scattered(7, 3, 4), 540, "linear"
    yield scattered(8, 3, 60), 100, "zero"
    yield scattered(8, 3, 60), 540, "zero"
    cancelling = system_of([[2.6]], [[1.0]], free=[(0, 1)], x0=1.0)
    yield (
        cancelling._replace(where=np.array([[0, 0, 1], [0, 0, 3]]), slopes=np.ones(2)),
        200,
        "zero",
    )


def describe(work):
    if work.route == "clde" or not work.summed:
        return work.route
    return ", then ".join(
        f"{'factored' if each.factored else each.route} with {SUMMATIONS[each.summation]}"
        for each in work.attempts
    )


def main():
    """Print the table and return the exit status."""
    rng = np.random.default_rng(0)
    rows = []
    worst = 0.0
    for system, samples, hold in cases(rng):
        u = rng.normal(size=(samples, system.r))
        y = rng.normal(size=(samples, system.q))
        if system.n == 1:
            u[:] = -2.6  # holds the unstable mode down, so that F needs reflections
        for method in ("cm", "clde"):
            for summed in (True, False) if samples < 200 else (True,):
                flop_counter.COUNTS.clear()
                if summed:
                    weights = np.ones(system.q)
                    work = Engine(method).normal_equations(system, u, y, 0.02, weights, hold).work
                else:
                    work = Engine(method).sensitivities(system, u, 0.02, hold).work
                ratio = operations(phases(work, 1)) / flop_counter.COUNTS.total()
                worst = max(worst, abs(ratio - 1))
                sizes = f"{system.n}, {system.r}, {system.p}, {samples}"
                result = "sums" if summed else "histories"
                rows.append([sizes, hold, result, describe(work), f"{ratio:.3f}"])
    heads = ["n, r, p, N", "Hold", "Result", "Route", "Ratio"]
    print_table(heads, rows, "Stated operations over executed ones")
    print(f"The worst difference is {worst:.1%}.")
    return int(worst > TOLERANCE)


if __name__ == "__main__":
    sys.exit(main())
