"""The response to gusts and process noise, against their spectra and at any step."""

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid, quad

import simid
from simid.simulation.airframe import Airframe
from simid.simulation.world import World

SPEED = 54.0
LENGTH = 100.0
SPAN = 10.0
VERTICAL = {"sigma": 1, "speed": SPEED, "length": LENGTH}


def open_loop(a, duration=60, parameters=None, **tables):
    """The states of x' = ax with the controls at rest, and the run's notes."""
    states = ["w", "h"][: len(a)]
    equations = {"states": states, "inputs": ["u"], "A": a, "B": [[1], [0]][: len(a)]}
    tables |= {"duration": duration, "model": equations, "parameters": parameters or {}}
    world = World(simid.Scenario(tables | {"pilot": {"w": {}}}), 0)
    airframe = Airframe(world, law=None)
    airframe._fly_steps(world.steps)
    return airframe.trace.history[:, : len(a)], world.aircraft.notes


def spectrum(axis, w):
    """MIL-F-8785C's, for a unit sigma, over the frequency in rad/s."""
    x = LENGTH * w / SPEED
    lag = 1 + (4 * SPAN * w / (np.pi * SPEED)) ** 2
    if axis == "roll":
        return 0.8 * (np.pi * LENGTH / (4 * SPAN)) ** (1 / 3) / (SPEED * LENGTH * lag)
    vertical = LENGTH / (np.pi * SPEED) * (1 + 3 * x**2) / (1 + x**2) ** 2
    return vertical if axis == "vertical" else (w / SPEED) ** 2 / lag * vertical


@pytest.mark.parametrize("pole", [8.4, 20.0, 200.0])
@pytest.mark.parametrize("axis", ["white", "vertical", "roll", "pitch"])
def test_the_rms_response_is_that_of_the_spectrum(axis, pole):
    if axis == "white":
        air = {"process_noise": {"w": 1.0}}
        variance = 0.5 / pole
    else:
        rotation = {} if axis == "vertical" else {"axis": axis, "span": SPAN}
        air = {"turbulence": {"w": VERTICAL | rotation}}

        def response(w):
            return spectrum(axis, w) * (pole if rotation else w) ** 2 / (w**2 + pole**2)

        variance = quad(response, 0, np.inf, limit=200)[0]
    states, notes = open_loop([[-pole]], duration=1500, **air)
    assert states.std() == pytest.approx(variance**0.5, rel=0.025)
    assert notes == []


def test_a_mode_too_fast_to_resolve_is_noted():
    _, notes = open_loop([[-1e5]], duration=1, process_noise={"w": 1.0})
    assert "Set a shorter step" in notes[0]


@pytest.mark.parametrize("name", ["b747-turbulence", "f4e-rough"])
def test_a_tenth_of_the_step_meets_the_same_air_and_responds_alike(name):
    scenario = simid.load_scenario(name)
    quiet = {f"pilot.{each}.amplitude": 0 for each in scenario.value("pilot")}
    scenario = scenario.with_values(quiet | {"probing": {}, "sensors": {}, "duration": 30})
    shorter = scenario.with_values({"step": 0.1 / scenario.value("sample_rate")})
    coarse, fine = (
        simid.simulate(each, methods=["fixed"]).flights["fixed"].outputs
        for each in (scenario, shorter)
    )
    assert coarse.std(axis=0) == pytest.approx(fine.std(axis=0), rel=0.02)


@pytest.mark.parametrize("acts_on", [[], ["w"]], ids=["inferred", "said"])
@pytest.mark.parametrize("lift", [-1e-9, -0.43, -5.0])
def test_an_altitude_follows_the_inertial_velocity(lift, acts_on):
    gust = VERTICAL | {"acts_on": acts_on}
    states, notes = open_loop([[lift, 0], [-1, 0]], turbulence={"w": gust})
    inertial = cumulative_trapezoid(lift * states[:, 0], dx=0.02, initial=0)
    altitude = -cumulative_trapezoid(inertial, dx=0.02, initial=0)
    assert states[:, 1] == pytest.approx(altitude, abs=0.005 * np.abs(altitude).max() + 1e-9)
    assert ["h was taken as kinematic" in note for note in notes] == [True] * (not acts_on)


@pytest.mark.parametrize(("entry", "acts_on"), [("k", []), (-1, ["w", "h"])])
def test_an_equation_with_a_parameter_or_in_the_list_feels_the_air(entry, acts_on):
    gust = VERTICAL | {"acts_on": acts_on}
    states, notes = open_loop([[-0.43, 0], [entry, 0]], 60, {"k": -1}, turbulence={"w": gust})
    expected = -cumulative_trapezoid(states[:, 0], dx=0.02, initial=0)
    assert states[:, 1] == pytest.approx(expected, abs=1e-3)
    assert len(notes) == (not acts_on)
