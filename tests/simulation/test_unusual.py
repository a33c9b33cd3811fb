"""Scenarios unlike the built-in ones: each flies, with a note if it misleads, or is refused."""

import re

import control
import numpy as np
import pytest

import simid
from simid import InputError

TABLES = {
    "duration": 6,
    "model": {
        "states": ["alpha", "q"],
        "inputs": ["de"],
        "A": [["Za", 1], ["Ma", "Mq"]],
        "B": [[-0.15], ["Mde"]],
    },
    "parameters": {"Za": -1.2, "Ma": -6, "Mq": -2, "Mde": -9},
    "truth": [{"values": {"Ma": -5, "Mde": -7}}],
    "pilot": {"alpha": {"shape": "doublet", "amplitude": 0.05, "width": 2}},
    "probing": {"de": {"shape": "multisine", "amplitude": 0.01, "band": [0.3, 2], "period": 5}},
    "sensors": {"alpha": {"noise": 2e-4}, "q": {"noise": 4e-4}},
    "methods": ["cm"],
}


def run(values=None, **parts):
    return simid.simulate(simid.Scenario(TABLES, **parts).with_values(values or {}))


@pytest.mark.parametrize(
    "values",
    [
        {"control.rate": 10},
        {"control.rate": 200, "sample_rate": 200},
        {"identifier.rate": 120},
        {"actuators.de.lag": 0.05, "identifier.hold": "linear"},
        {f"sensors.{name}.delay": 0.06 for name in ("alpha", "q", "de")},
        {"model.x0": [0.1, "Za / 10"], "model.bias": [0.01, 0], "model.output_bias": [0.01, 0.02]},
        {"model.inputs": ["de", "df"], "model.B": [[-0.15, -0.5], ["Mde", 1]]}
        | {"control.law": "poles", "control.poles": [-3, -3, -3]},
        {"methods": ["cm-1979"]},
        {"control.rate": 200, "actuators.de.lag": 0.05},
        {"step": 0.005},
        {"actuators.de.lag": 0.05, "identifier.hold": "zero"},
        {"actuators.de": {"frequency": 30, "delay": 0.015}},
        {"identifier.hold": "linear"},
        {"sensors.q.delay": 0.06, "duration": 30},
        {"sensors": {}},
        {"sensors.q.resolution": 0.002, "sensors.alpha.resolution": 0.001},
        {"computer.bus": {"latency": 0.01, "jitter": 0.02, "loss": 0.1}, "actuators.de.lag": 0.05},
    ],
)
def test_a_sound_scenario_finds_the_truth_without_a_note(values):
    flown = run(values)
    (flight,) = flown.flights.values()
    assert flight.identification.theta[-1] == pytest.approx([-1.2, -5, -2, -7], rel=0.03)
    assert flown.notes == ()


@pytest.mark.parametrize(
    ("values", "note"),
    [
        (
            {"identifier": {"process_noise": {"q": 0.1}, "form": "output-error"}},
            "process_noise has no",
        ),
        ({"sample_rate": 10}, "de can jump between samples"),
        ({"control.poles": [-3, -3, -3]}, 'control.poles has no effect.*"lqr"'),
    ],
)
def test_a_misleading_setting_gets_a_note(values, note):
    (found,) = run(values).notes
    assert re.search(note, found)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"pilot.alpha.width": 0.005}, "pilot.alpha is too quick for steps of 0.02 s"),
        ({"probing.de.band": [49, 50]}, "set step to 0.01 or less"),
        ({"probing.de.band": [1e-300, 2]}, "probing.de.band[0]: expected a number"),
        ({"pilot.alpha.amplitude": 1e308}, "pilot.alpha.amplitude: expected a number"),
        ({"pilot.alpha.frequency": 1e200}, "pilot.alpha.frequency: expected a number"),
        ({"sensors.de.noise": 1e308}, "sensors.de.noise: expected a number"),
        ({"sensors.de.noise": -1}, "sensors.de.noise: expected a number"),
        ({"turbulence.q": {"sigma": 1, "speed": 1e308}}, "turbulence.q.speed: expected a number"),
        ({"identifier.rate": 1e-320}, "identifier.rate: expected a number"),
        ({"identifier.uncertainty": 1e-300}, "identifier.uncertainty: expected a number"),
        ({"identifier.drift": 1e300}, "identifier.drift: expected a number"),
        ({"identifier.excitation": 1e300}, "identifier.excitation: expected a number"),
        ({"identifier.rate": 5e4}, "numbers in the histories"),
        (
            {"model.A[1][0]": "-sqrt(-6 * Ma)", "truth": [{"time": 5, "values": {"Ma": 3}}]},
            "truth at 3.34 s: model.A[1][0]",
        ),
    ],
)
def test_what_cannot_be_flown_is_refused_by_its_key(values, message):
    with pytest.raises(InputError, match=re.escape(message)):
        run(values)


def plant(update, output=None):
    return control.nlsys(update, output, states=2, inputs=1, outputs=2)


def tabulated(t, x, u, params):
    if abs(x[0]) > 0.3:
        raise LookupError("off the table")
    return [20 * x[0] + 0.01, u[0]]


def law(result):
    class Law:
        def design(self, system):
            return None

        def command(self, gains, reading):
            return result(reading.time)

    return Law


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        (
            {"plant": plant(tabulated)},
            r"update failed at 0\.3\d* s with LookupError: off the table",
        ),
        ({"plant": plant(lambda t, x, u, _: u)}, "update must return 2 value"),
        ({"plant": plant(lambda t, x, u, _: -x, lambda t, x, u, _: x[0])}, "output must return 2"),
        ({"plant": plant(lambda t, x, u, _: x * np.nan)}, "not finite at rest"),
        ({"law": law(lambda time: 0 / (time < 1))}, "failed at 1 s with ZeroDivisionError"),
        ({"law": law(lambda time: None)}, "law.command must return real numbers"),
        ({"law": law(lambda time: np.array([1j]))}, "law.command must return real numbers"),
    ],
)
def test_a_fault_in_a_users_code_is_named(parts, message):
    with pytest.raises(InputError, match=message):
        run(**parts)


def test_a_plant_that_fails_beyond_the_envelope_has_diverged():
    # x = 0.0005 (e^(20t) - 1) passes 0.1 at 0.265 s and the table's edge at 0.32 s.
    flown = run({"envelope.alpha": 0.1}, plant=plant(tabulated))
    assert flown.flights["cm"].diverged_at == pytest.approx(0.28)
    assert "diverged at 0.28 s" in repr(flown)


def test_an_identifier_refuses_what_would_exhaust_the_memory():
    system = control.ss(-np.eye(100), np.ones((100, 1)), np.eye(100), 0)
    free = {f"a{k}": ("A", *divmod(k, 100)) for k in range(1000)}
    model = simid.Model.from_state_space(system, free)
    with pytest.raises(InputError, match="numbers in the window"):
        simid.OnlineIdentifier(model, 0.02, window=40_000)
    rows = [["+".join(f"a{k}" for k in range(1000))] * 3 + [0] * 97] + [[0] * 100] * 99
    tangled = simid.Model(
        model.tables.model_dump() | {"model": model.tables.model.model_dump() | {"A": rows}}
    )
    with pytest.raises(InputError, match="numbers in the covariance"):
        simid.OnlineIdentifier(tangled, 0.02)


def test_an_identifier_refuses_a_file_name_and_ragged_rows():
    with pytest.raises(InputError, match="load_model"):
        simid.OnlineIdentifier("model.toml", 0.02)
    with pytest.raises(InputError, match="rectangular"):
        simid.OnlineIdentifier(simid.Scenario(TABLES).model, 0.02).add([[0], [0]], [[1, 2], [1]])
