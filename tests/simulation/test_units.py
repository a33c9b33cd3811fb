"""No flight depends on the unit of any signal."""

import numpy as np
import pytest

import simid
from analysis.validation.fleet import troubled


def rescaled(scenario, factors):
    """The scenario with each named signal multiplied by its factor, and all that goes with it."""
    tables, model = scenario.settings.model_dump(mode="json"), scenario.model
    equations, of = tables["model"], lambda name: factors.get(name, 1.0)
    shapes = {
        "A": ("states", "states"),
        "B": ("states", "inputs"),
        "C": ("outputs", "states"),
        "D": ("outputs", "inputs"),
    }
    for key, kinds in shapes.items():
        rows, columns = (getattr(model, kind) for kind in kinds)
        for i, row in enumerate(equations[key] or ()):
            for j, entry in enumerate(row):
                factor = of(rows[i]) / of(columns[j])
                row[j] = f"({entry}) * {factor!r}" if isinstance(entry, str) else entry * factor
    sized = {
        "sensors": ("noise", "bias"),
        "probing": ("amplitude",),
        "pilot": ("amplitude",),
        "turbulence": ("gain",),
        "actuators": ("rate", "limits"),
    }
    for table, keys in sized.items():
        for name, entry in tables[table].items():
            entry |= {key: (of(name) * np.array(entry[key])).tolist() for key in keys if entry[key]}
    for fault in tables["faults"]:
        fault["value"] *= of(fault["actuator"])
    control = tables["control"]
    for name, entry in tables["pilot"].items():
        entry["weight"] /= of(name)
    tables["envelope"] = {name: of(name) * size for name, size in tables["envelope"].items()}
    if control["law"] == "lqr":
        for key, names in (
            ("weights", (*tables["pilot"], *model.inputs)),
            ("integral_weights", tables["pilot"]),
        ):
            control[key] = {
                name: w / of(name) ** 2
                for name, w in (dict.fromkeys(names, 1.0) | control[key]).items()
            }
    return simid.Scenario(tables)


POLES = {"law": "poles", "poles": [[-4, 3], -5, -0.05, -2]}


@pytest.mark.parametrize(
    "scenario",
    [
        troubled("himat", "everything")[0],
        troubled("lynx", "everything")[0],
        simid.load_scenario("himat").with_values({"control": POLES}),
        simid.load_scenario("f4e-rough"),
        simid.load_scenario("f4e-partial"),
        simid.load_scenario("missile-published"),
        simid.load_scenario("admire-stuck"),
    ],
    ids=lambda scenario: scenario.name,
)
def test_rescaling_every_signal_changes_no_flight(scenario):
    scenario, model = scenario.with_values({"duration": 36}), scenario.model
    names = sorted({*model.states, *model.inputs, *model.outputs})
    factors = dict(
        zip(
            names, (10 ** np.random.default_rng(1).uniform(-3, 3, len(names))).tolist(), strict=True
        )
    )
    before, after = (
        simid.simulate(each, methods=["cm", "ekf"])
        for each in (scenario, rescaled(scenario, factors))
    )
    # Placing a pair of poles with several inputs takes a search, which ends at about 1e-6.
    within = 1e-4 if scenario.settings.control.law == "poles" and len(model.inputs) > 1 else 1e-6
    for old, new in zip(before.flights.values(), after.flights.values(), strict=True):
        outputs = new.outputs / [factors[name] for name in model.outputs]
        assert (np.abs(outputs - old.outputs) < within * np.abs(old.outputs).max(axis=0)).all()
        assert new.identification.theta == pytest.approx(old.identification.theta, rel=10 * within)
