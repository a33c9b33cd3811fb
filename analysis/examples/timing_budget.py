"""A worked timing budget: a large model, on which cm wins, and a small one, on which CLDE does.

    python analysis/examples/timing_budget.py

Prints the tables of docs/timing.md, and leaves each budget's report in results/.
"""

import pandas as pd

import simid

EXAMPLES = {
    "flexible": {"profile": "embedded", "clock": 0.15},
    "f4e-damage": {"profile": "1970s", "clock": 4.0},
}


def example(name: str, overrun: str = "late") -> simid.Scenario:
    """A built-in scenario in which nothing but the computer is changed."""
    computer = {**EXAMPLES[name], "overrun": overrun}
    return simid.load_scenario(name).with_values({"computer": computer})


def tracking(flight) -> str:
    """The flight's tracking error as a table entry."""
    return "diverged" if flight.diverged else f"{flight.tracking_rms:.3g}"


def study(name: str) -> None:
    """Budget one example, then fly it under the other two policies for an overrun."""
    budget = simid.timing_budget(example(name), workers=[1], clocks=[1])
    methods = budget.methods.values()
    rows = {
        "Median latency, ms": [f"{1e3 * each.latency(50):.0f}" for each in methods],
        "Worst latency, ms": [f"{1e3 * each.latency(100):.0f}" for each in methods],
        "Late cycles": [
            f"{m.flight.deadline_misses} of {len(m.flight.schedules)}" for m in methods
        ],
        "Fewest workers": [each.fewest_workers or "none" for each in methods],
        "Fastest rate, Hz": [each.fastest_rate or "none" for each in methods],
        "Tracking RMS, no computing time": [tracking(each.instant) for each in methods],
    }
    for overrun in ("late", "skip", "abort"):
        flights = simid.simulate(example(name, overrun), methods=list(budget.methods)).flights
        rows[f"Tracking RMS, `{overrun}`"] = [tracking(flight) for flight in flights.values()]
    print(name)
    print(pd.DataFrame.from_dict(rows, orient="index", columns=list(budget.methods)))
    print(f"Fixed gains give {tracking(budget.baselines['fixed'])}.")
    print(f"Report: {simid.save(budget, f'results/{name}-budget')}\n")


if __name__ == "__main__":
    for each in EXAMPLES:
        study(each)
