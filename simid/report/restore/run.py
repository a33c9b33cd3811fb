"""A run from its folder."""

from simid.files.saved import Saved
from simid.report.restore.flight import flight, scenario_of
from simid.simulation.result import Run

NOT_IN_FORMAT_1 = "the sensors' samples or the workers' timeline"


def restore(saved: Saved) -> Run:
    """The run."""
    summary, scenario = saved.summary, scenario_of(saved)
    flights = {
        method: flight(saved, scenario, method, method, fields)
        for method, fields in summary["runs"].items()
    }
    # In format 1, an adaptive flight knows the truth best.
    longest = max(flights.values(), key=lambda f: (len(f.time), bool(f.identification)))
    whole = saved.arrays("run") or {"time": longest.time, "truth": longest.truth}
    return Run(scenario, summary["seed"], whole["time"], whole["truth"], flights)
