"""The worst error of `jsbsim-a4`'s estimates against JSBSim's linearisation, over ten seeds."""

import numpy as np

import simid
from analysis.support.markdown_table import print_table

NAMES = ("Ma", "Mde", "Mq")
LEGS = {"180 kt": (15, 25), "Accelerating and settling": (25, 80), "260 kt": (80, 90)}


def main() -> None:
    """Print a Markdown table."""
    scenario = simid.load_scenario("jsbsim-a4")
    columns = [scenario.model.parameter_names.index(name) for name in NAMES]
    worst = dict.fromkeys(LEGS, np.zeros(len(NAMES)))
    for seed in range(10):
        run = simid.simulate(scenario, seed, methods=["cm"])
        history = run.flights["cm"].identification
        errors = np.abs(history.theta[:, columns] / run.truth_at(history.time)[:, columns] - 1)
        for leg, (first, last) in LEGS.items():
            cycles = (first < history.time) & (history.time <= last)
            worst[leg] = np.maximum(worst[leg], errors[cycles].max(axis=0))
    rows = [
        [leg, f"{first} to {last}", *(f"{error:.1%}" for error in worst[leg])]
        for leg, (first, last) in LEGS.items()
    ]
    print_table(["Leg", "Time, s", *NAMES], rows)


if __name__ == "__main__":
    main()
