"""Do the operation counts behind the timing budget match the code?

    python analysis/operation_counts.py [--quick]

Flies the first cycles of random models and built-in scenarios uncompiled, counting each operation
as it is executed, and compares that with the counts that the flight computer was given. The exit
status is 1 if any part differs by more than 25%.
"""

import sys
from collections import Counter

import flop_counter
from markdown_table import print_table

flop_counter.install()

import simid  # noqa: E402
from simid.base.work import operations  # noqa: E402
from simid.control.design import Designer  # noqa: E402
from simid.estimation.online.identifier import OnlineIdentifier  # noqa: E402
from simid.sensitivity.engine import Engine  # noqa: E402
from simid.sensitivity.work import phases  # noqa: E402
from simid.simulation.cycle_cost import cycle_phases  # noqa: E402
from simid.simulation.world import World  # noqa: E402
from simid.studies.synthetic import random_scenario  # noqa: E402

TOLERANCE = 0.25
PARTS = ("sensitivity passes", "rest of the identifier", "redesign")
QUICK = [(3, 1, 9, "poles", "predictor"), (4, 2, 12, "lqr", "output-error")]
MORE = [
    (2, 1, 4, "partial", "output-error"),
    (5, 2, 10, "poles", "output-error"),
    (8, 3, 30, "lqr", "output-error"),
]
BUILT_IN = ("f4e-envelope", "f16-unstable", "b747-lateral", "b747-full")


def ratios(scenario: simid.Scenario, method: str) -> tuple[str, list[float]]:
    """The routes taken, and the stated over the executed operations of each part."""
    identifier = scenario.settings.identifier
    duration = identifier.window / 2 + 1 / identifier.rate
    scenario = scenario.with_values({"duration": duration, "computer.instant": True})
    flop_counter.COUNTS.clear()
    cycles = simid.simulate(scenario, methods=[method]).flights[method].work
    passes = [work for cycle in cycles for work in cycle.estimator.passes]
    in_passes = sum(operations(phases(work, 1)) for work in passes)
    whole = sum(operations(cycle_phases(cycle._replace(redesign=None), 1)) for cycle in cycles)
    designs = 1 + sum(cycle.redesign is not None for cycle in cycles)
    stated = (
        in_passes,
        whole - in_passes,
        designs * operations([[World(scenario, 0).designer.cost]]),
    )
    routes = ", ".join(Counter(work.route for work in passes))
    return routes, [count / flop_counter.COUNTS[p] for count, p in zip(stated, PARTS, strict=True)]


def main() -> int:
    """Print the table and return the exit status."""
    counted = (Engine, "normal_equations"), (OnlineIdentifier, "update"), (Designer, "design")
    for (owner, name), part in zip(counted, PARTS, strict=True):
        flop_counter.region(owner, name, part)
    quick = "--quick" in sys.argv
    scenarios = [
        random_scenario(n, r, p, law=law, window=2.0, form=form)
        for n, r, p, law, form in QUICK + ([] if quick else MORE)
    ]
    scenarios += [] if quick else map(simid.load_scenario, BUILT_IN)
    rows, worst = [], 0.0
    for scenario in scenarios:
        for method in ("cm", "clde"):
            routes, found = ratios(scenario, method)
            worst = max(worst, *(abs(ratio - 1) for ratio in found))
            rows.append([scenario.name, f"`{method}`", routes, *(f"{each:.2f}" for each in found)])
    heads = ["Model", "Method", "Routes", *map(str.capitalize, PARTS)]
    print_table(heads, rows, "Stated operations over executed ones")
    print(f"The worst difference is {worst:.0%}.")
    return int(worst > TOLERANCE)


if __name__ == "__main__":
    sys.exit(main())
