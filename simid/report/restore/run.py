"""A run from its folder."""

from dataclasses import replace

import numpy as np

from simid.files.saved import Saved
from simid.report.restore.flight import flight, scenario_of
from simid.simulation.result import Run

NOT_IN_FORMAT_1 = "the sensors' samples or the workers' timeline"


def restore(saved: Saved) -> Run:
    """The run."""
    summary = saved.summary
    scenario = scenario_of(saved)
    flights = {
        method: flight(saved, scenario, method, method, fields)
        for method, fields in summary["runs"].items()
    }
    if whole := saved.arrays("run"):
        return Run(scenario, summary["seed"], whole["time"], whole["truth"], flights)
    # Format 1 kept the truth only with the adaptive flights. The others have the scenario's
    # schedule, which does not hold for a script's own plant.
    longest = max(flights.values(), key=lambda each: len(each.time))
    known = max(flights.values(), key=lambda each: (bool(each.identification), len(each.time)))
    assert longest.truth is not None and known.truth is not None
    truth = longest.truth.copy()
    span = len(known.time)
    if not np.allclose(truth[:span], known.truth):
        truth[span:] = np.nan
    truth[:span] = known.truth
    unbound = {method: replace(each, scenario=None) for method, each in flights.items()}
    return Run(scenario, summary["seed"], longest.time, truth, unbound)
