"""Do the operation counts behind the timing budget match the code?

    python -m analysis.validation.operation_counts [--quick]

Flies the first cycles of random models and built-in scenarios uncompiled, counting each operation
as it is executed, and compares that with the counts that the flight computer was given. The exit
status is 1 if any part differs by more than 25%.
"""

import sys
from collections import Counter

from analysis.support import flop_counter
from analysis.support.markdown_table import print_table

flop_counter.install()

import simid  # noqa: E402
from simid.base.work import operations  # noqa: E402
from simid.estimation.online.checked import Checked  # noqa: E402
from simid.sensitivity.counts.graph import phases  # noqa: E402
from simid.sensitivity.engine import Engine  # noqa: E402
from simid.simulation.controller import Adaptive  # noqa: E402
from simid.studies.synthetic import random_scenario  # noqa: E402

TOLERANCE = 0.25
PARTS = ("sensitivity passes", "rest of the estimator", "monitors, redesign and guard")
QUICK = [(3, 1, 9, "poles", None), (4, 2, 12, "lqr", 1.0)]
MORE = [(2, 1, 4, "partial", None), (5, 2, 10, "poles", None), (8, 3, 30, "lqr", 2.0)]
BUILT_IN = ("f4e-envelope", "missile-published", "lynx", "b747-lateral")


def ratios(scenario: simid.Scenario, method: str) -> tuple[str, list[float]]:
    """The routes taken, and the stated over the executed operations of each part."""
    identifier = scenario.settings.identifier
    duration = min(identifier.window or 3.0, 3.0) + 2 / identifier.rate
    scenario = scenario.with_values({"duration": duration, "computer.instant": True})
    flop_counter.COUNTS.clear()
    cycles = simid.simulate(scenario, methods=[method]).flights[method].work
    passes = [
        each
        for cycle in cycles
        for fit in getattr(cycle.estimator, "fits", ())
        for each in fit.passes
    ]
    in_passes = sum(operations(phases(each, 1)) for each in passes)
    whole = sum(operations(cycle.estimator.phases(1)) for cycle in cycles)
    stated = in_passes, whole - in_passes, sum(operations([[cycle.control]]) for cycle in cycles)
    routes = ", ".join(Counter(each.route for each in passes))
    executed = (flop_counter.COUNTS[part] for part in PARTS)
    return routes, [a / b if b else float(not a) for a, b in zip(stated, executed, strict=True)]


def main() -> int:
    """Print the table and return the exit status."""
    counted = (Engine, "run"), (Checked, "cycle"), (Adaptive, "cycle")
    for (owner, name), part in zip(counted, PARTS, strict=True):
        flop_counter.region(owner, name, part)
    quick = "--quick" in sys.argv
    scenarios = [
        random_scenario(n, r, p, law=law, window=window)
        for n, r, p, law, window in QUICK + ([] if quick else MORE)
    ]
    scenarios += [] if quick else map(simid.load_scenario, BUILT_IN)
    rows = []
    worst = 0.0
    for k, scenario in enumerate(scenarios):
        whole_state = (
            len(scenario.model.outputs) >= len(scenario.model.states)
            and "missile" not in scenario.name
        )
        methods = ("cm", "clde", "ekf", "rls")[: 3 + whole_state]
        for method in methods[1 - k :: 2] if quick else methods:
            routes, found = ratios(scenario, method)
            worst = max(worst, *(abs(ratio - 1) for ratio in found))
            rows.append([scenario.name, f"`{method}`", routes, *(f"{each:.2f}" for each in found)])
    heads = ["Model", "Method", "Routes", *map(str.capitalize, PARTS)]
    print_table(heads, rows, "Stated operations over executed ones")
    print(f"The worst difference is {worst:.0%}.")
    return int(worst > TOLERANCE)


if __name__ == "__main__":
    sys.exit(main())
