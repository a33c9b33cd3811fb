"""A small result of each kind, with as many of its optional parts as possible."""

import functools
from pathlib import Path

import simid
from tests.studies.small_study import mixed_study, scenario

RELEASED = Path(__file__).parents[1] / "released/a22330f"
KINDS = ["run", "fit", "replay", "study", "budget"]
EVENTFUL = {
    "duration": 4.0,
    "faults": [{"time": 2.0, "sensor": "q", "kind": "frozen"}],
    "computer.tasks": [{"name": "<b>navigation", "period": 0.005, "time": 0.001}],
    "require": {"tracking_rms": 1e-6, "phase_deg": 5},
    "control.weights.q": 1.0,  # has no effect, which makes a note
}


@functools.cache
def result(kind):
    if kind == "study":
        return mixed_study()
    if kind == "run":
        return simid.simulate(scenario().with_values(EVENTFUL), 7, methods=["cm", "fixed"])
    if kind == "budget":
        return simid.timing_budget(scenario().with_values(EVENTFUL), workers=[1], clocks=[1])
    model = simid.load_model(RELEASED / "scenarios/short-period.model.toml")
    log = simid.read_log(RELEASED / "log.csv", model)
    log.manoeuvres[0].y[100, 1] += 1.0  # a wild point
    return simid.fit(model, log, hold_out=[log]) if kind == "fit" else simid.replay(model, log)
