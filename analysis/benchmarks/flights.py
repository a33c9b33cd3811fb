"""`cm` against `clde` in flight: whole flights, and single cycles of many sizes.

python -m analysis.benchmarks.flights [flights] [crossover]
"""

import time

import numpy as np

import simid
from analysis.support.markdown_table import print_chosen
from simid.base.work import operations
from simid.sensitivity.engine import Engine
from simid.studies.synthetic import random_model

METHODS = ("cm", "clde")
FLIGHTS = [("f4e-envelope", None), ("lynx", None), ("b747-full", None), ("flexible", None)]
FLIGHTS += [("flexible", 4.0)]
SIZES = [(2, 1, 6), (4, 2, 8), (4, 2, 20), (8, 3, 20), (8, 3, 60), (16, 4, 60), (16, 4, 200)]
BLOCKS = (12, 25, 50, 100, 250, 1000)
DT = 0.02
TURNS = 3
TIMED_CYCLES = 9


def flights():
    """Each time is the shortest of a few turns, after one that loads the kernels."""
    for name, rate in FLIGHTS:
        scenario = simid.load_scenario(name)
        if rate:
            scenario = scenario.with_values({"identifier.rate": rate})
        seconds = {method: [] for method in METHODS}
        work = {}
        for _ in range(1 + TURNS):
            for method in METHODS:
                start = time.process_time()
                flight = simid.simulate(scenario, methods=[method]).flights[method]
                seconds[method].append(time.process_time() - start)
                work[method] = sum(operations(each.estimator.phases(1)) for each in flight.work)
        cm, clde = (min(each[1:]) for each in seconds.values())
        yield [
            f"`{name}`",
            f"{scenario.value('identifier.rate'):g}",
            f"{cm:.2f}",
            f"{clde:.2f}",
            f"{clde / cm:.2f}",
            f"{work['clde'] / work['cm']:.2f}",
            f"{scenario.settings.duration / cm:.0f}",
        ]


def cycle_ratios(model, samples):
    """CLDE's operations and time over those of `cm`, for the median cycle of so many samples."""
    rng = np.random.default_rng(0)
    first = round(3 / DT)
    u = rng.normal(size=(first + (TIMED_CYCLES + 1) * samples, len(model.inputs)))
    y = Engine().response(model.system(model.start), u, DT, "zero")
    y += 0.01 * y.std(axis=0) * rng.normal(size=y.shape)
    identifiers = [simid.OnlineIdentifier(model, DT, method=method) for method in METHODS]
    edges = range(first, len(u) + 1, samples)
    costs = []
    for begin, end in zip([0, *edges], edges, strict=False):
        for identifier in identifiers:
            identifier.add(u[begin:end], y[begin:end])
            start = time.thread_time()
            estimate = identifier.update()
            seconds = time.thread_time() - start
            costs.append([operations(estimate.cost.phases(1)), seconds])
    cm, clde = np.median(np.reshape(costs, (-1, 2, 2))[-TIMED_CYCLES:], axis=0)
    return clde / cm


def crossover():
    """Random dense models with every state measured, sampled at 50 Hz."""
    for n, r, p in SIZES:
        ratios = [cycle_ratios(random_model(n, r, p), samples) for samples in BLOCKS]
        for column, measure in enumerate(("operations", "clock")):
            yield [f"{n}, {r}, {p}", measure, *(f"{each[column]:.2f}" for each in ratios)]


if __name__ == "__main__":
    times = "`cm` (s)", "`clde` (s)", "Ratio of times", "Ratio of operations", "Times real time"
    tables = {
        flights: ("Scenario", "Cycles a second", *times),
        crossover: ("n, r, p", "By", *BLOCKS),
    }
    print_chosen(tables, __doc__.splitlines()[0])
