"""A run from its folder."""

from simid.files.results.format_2 import remarks
from simid.files.results.format_2.flight import flight, scenario_of
from simid.files.results.saved import Saved
from simid.simulation.result import Run


def restore(saved: Saved) -> Run:
    """The run."""
    scenario = scenario_of(saved)
    flights = {
        method: flight(saved, scenario, method, method, fields)
        for method, fields in saved.summary["runs"].items()
    }
    whole = saved.arrays("run")
    return Run(
        scenario=scenario,
        seed=saved.summary["seed"],
        time=whole["time"],
        truth=whole["truth"],
        flights=flights,
        notes=remarks.own(saved, "notes"),
    )
