"""Upgrade a folder of format 1, which version 0.1 wrote, to format 2. Only memory is changed."""

from typing import Any

import numpy as np

from simid.base.arrays import Floats
from simid.files.results.format_2.flight import scenario_of
from simid.files.results.saved import Saved, block, numbers
from simid.flight.scheduled import true_parameters
from simid.simulation.scenario import Scenario

_NOT_SAVED = {
    "run": "the sensors' samples or the workers' timeline",
    "replay": "the recorded signals",
    "budget": "the flights' histories or the workers' timeline",
}
_SAME_TIME = 1e-9  # s: a cycle that ends on a step belongs to it, whatever the rounding


def upgrade(saved: Saved) -> None:
    """Fill in what format 2 added."""
    summary = saved.summary
    summary["own_code"] = False
    if saved.command == "run":
        _upgrade_run(saved)
    elif saved.command == "fit":
        summary["settings"]["fit"]["screen"] = False
    elif saved.command == "replay":
        summary.update(extras={}, doubts=[], manoeuvres=[], faults=[])
        summary["title"] = saved.title or f"Replay of {saved.name}"
    elif saved.command == "budget":
        summary.update(flights={}, tasks=[])
        for method in summary["methods"].values():
            method.update(slowest_clock=None, spare_load=None, remedies=[])
    if saved.command in _NOT_SAVED:
        lost = _NOT_SAVED[saved.command]
        summary["notes"].append(
            f"This was computed by simid {saved.version}, which did not save {lost}."
        )


def _upgrade_run(saved: Saved) -> None:
    scenario = scenario_of(saved)
    flights = saved.summary["runs"]
    times = {method: saved.table(f"{method}-flight")["time"].astype(float) for method in flights}
    time = max(times.values(), key=len)
    truth = _scheduled_truth(scenario, time)
    if adaptive := [method for method, fields in flights.items() if "estimate" in fields]:
        longest = max(adaptive, key=lambda method: len(times[method]))
        kept = _kept_truth(saved, scenario, longest, times[longest])
        # The scenario's schedule does not hold for a script's own plant.
        if not np.allclose(truth[: len(kept)], kept):
            truth[len(kept) :] = np.nan
        truth[: len(kept)] = kept
    saved.add_arrays("run", {"time": time, "truth": truth})
    signals = len(scenario.model.outputs) + len(scenario.model.inputs)
    for method, fields in flights.items():
        fields.update(margins=None, tasks={})
        if method in adaptive:
            fields.update(extras={}, doubts=[], fall_backs=[], alarms=[], probed=1.0)
        samples = {"measured": np.empty((0, signals)), "truth": truth[: len(times[method])]}
        saved.add_arrays(f"{method}-samples", samples)


def _scheduled_truth(scenario: Scenario, time: Floats) -> Floats:
    truth = true_parameters(scenario.model, scenario.settings.truth, time)
    return truth if scenario.settings.jsbsim is None else np.full_like(truth, np.nan)


def _kept_truth(saved: Saved, scenario: Scenario, method: str, time: Floats) -> Floats:
    """Format 1 kept the truth only at each cycle and at the end. The scenario's own schedule
    fills in the rest if it agrees with those; otherwise each is held until the next."""
    fields: dict[str, Any] = saved.summary["runs"][method]
    estimates = saved.table(f"{method}-estimates")
    steps = np.append(np.searchsorted(time, estimates["time"] + _SAME_TIME) - 1, len(time) - 1)
    final = [*numbers(fields["truth"]).values()]
    kept = np.vstack([block(estimates, "truth", scenario.model.parameter_names), final])
    scheduled = _scheduled_truth(scenario, time)
    if np.allclose(scheduled[steps], kept, rtol=1e-9, atol=1e-12):
        scheduled[steps] = kept
        return scheduled
    return kept[np.searchsorted(steps, np.arange(len(time)), side="right") - 1]
