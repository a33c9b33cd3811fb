"""Failed surfaces and sensors, of which the adaptive loop is not told."""

import numpy as np
import pytest

import simid
from analysis.validation.fleet import TROUBLES, troubled
from tests.report.pages import summary


def fly(name, *faults, methods=("cm", "fixed"), seed=0, **values):
    scenario = simid.load_scenario(name).with_values({"faults": list(faults)} | values)
    return simid.simulate(scenario, seed, methods=methods)


@pytest.mark.parametrize(
    ("surface", "noise", "measured"),
    [("le", 0.0, 0.10), ("re", 0.0, 0.09), ("le", 0.001, 0.10), ("re", 0.001, 0.23)],
)
def test_a_stuck_elevon_is_noticed_and_its_work_moves_to_the_others(surface, noise, measured):
    fault = {"time": 30, "actuator": surface, "kind": "stuck", "value": 0.0524}
    cm, fixed = fly("admire-stuck", fault, **{f"sensors.{surface}.noise": noise}).flights.values()
    assert cm.tracking_rms_after(35) < 1.2 * measured * fixed.tracking_rms_after(35)
    assert cm.surfaces[cm.time > 31, 1 + (surface == "le")] == pytest.approx(0.0524)
    assert {alarm.signal for alarm in cm.alarms} == {surface}
    assert cm.alarms[0].since == pytest.approx(30, abs=1.5)


@pytest.mark.parametrize(("kind", "noticed"), [("floating", "stuck"), ("slow", "slow")])
def test_a_floating_or_slow_surface_is_noticed(kind, noticed):
    cm = fly("admire-stuck", {"time": 30, "actuator": "le", "kind": kind}, methods=["cm"]).flights[
        "cm"
    ]
    assert cm.alarms[0][2:] == ("le", noticed)


REDUNDANT = {
    "citation": "alpha",
    "navion-pitch": "w",
    "himat": "alpha",
    "admire": "q",
    "lynx": "p",
    "missile": "alpha",
}


@pytest.mark.parametrize("kind", ["frozen", "dropout", "scale", "drift"])
@pytest.mark.parametrize("vehicle", REDUNDANT)
def test_losing_a_redundant_sensor_crashes_nothing(vehicle, kind):
    cm, fixed = fly(
        vehicle, {"time": 15, "sensor": REDUNDANT[vehicle], "kind": kind}
    ).flights.values()
    assert not cm.diverged
    assert not fixed.diverged
    if kind in ("frozen", "dropout"):
        assert cm.alarms[0][1:] == (pytest.approx(15, abs=0.03), REDUNDANT[vehicle], kind)


def test_the_report_names_the_sensor_and_the_time(tmp_path):
    simid.save(
        fly("citation", {"time": 15, "sensor": "q", "kind": "frozen"}, duration=20), tmp_path
    )
    assert ("cm noticed at 15.25 s that the sensor of q froze at about 15 s.") in summary(tmp_path)[
        "warnings"
    ]


def test_a_frozen_sensor_on_the_only_surface_does_not_mislead_the_identifier():
    run = fly("citation", {"time": 15, "sensor": "de", "kind": "frozen"})
    cm, fixed = run.flights.values()
    assert cm.alarms[0].signal == "de"
    assert cm.tracking_rms_after(25) < 1.1 * fixed.tracking_rms_after(25)
    assert cm.identification.theta[-1, -1] == pytest.approx(run.truth[-1, -1], rel=0.1)


@pytest.mark.parametrize("vehicle", TROUBLES)
def test_coarse_late_and_lossy_hardware_raises_no_alarm(vehicle):
    scenario, _ = troubled(vehicle, "everything")
    values = {
        f"sensors.{name}.resolution": 5 * each.noise
        for name, each in scenario.settings.sensors.items()
    }
    values |= {"computer.bus.loss": 0.05, "duration": 30}
    assert simid.simulate(scenario.with_values(values), methods=["cm"]).flights["cm"].alarms == ()


def test_an_observer_stands_in_for_a_sensor_that_was_never_there():
    sensors = simid.load_scenario("navion-pitch").value("sensors")
    fewer = {
        "model.outputs": ["u", "q", "theta"],
        "sensors": {k: v for k, v in sensors.items() if k != "w"},
    }
    for whole, part, worst in (
        (fly("navion-pitch"), fly("navion-pitch", **fewer), 1.10),
        (fly("missile"), fly("missile-published"), 1.02),
    ):
        assert part.flights["cm"].tracking_rms < worst * whole.flights["cm"].tracking_rms


def test_a_fault_can_be_dispersed():
    dispersions = {
        "faults[0].time": {"uniform": [1, 2]},
        "faults[0].actuator": {"list": ["le", "re"]},
    }
    scenario = simid.load_scenario("admire-stuck").with_values({"duration": 8, "methods": ["cm"]})
    study = simid.monte_carlo(scenario, 4, dispersions=dispersions, jobs=1)
    assert study.statistics["methods"]["cm"]["trials_with_alarms"] == 4
    assert np.ptp(study.trials["cm.tracking_rms"]) > 0
