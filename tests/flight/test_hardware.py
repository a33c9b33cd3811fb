import control
import numpy as np
import pytest

import simid
from simid.flight.actuators import Actuator, Actuators
from simid.flight.plant import SystemAircraft
from simid.flight.scheduled import Condition, ScheduledAircraft, true_parameters
from simid.flight.sensors import Sensor, Sensors

MODEL = simid.Model(
    {
        "model": {
            "states": ["x", "v"],
            "inputs": ["u"],
            "outputs": ["y"],
            "A": [[0, 1], ["-k**2", -1]],
            "B": [[0], ["b"]],
            "C": [[1, 0.5]],
            "D": [["b / 10"]],
            "bias": [0, 0.3],
            "output_bias": [0.1],
        },
        "parameters": {"k": 2.0, "b": 1.0},
    }
)


def positions(actuator, command, steps):
    actuators, found = Actuators([actuator], 0.1), []
    for _ in range(steps):
        actuators.move(np.array([command]), np.zeros(1))
        found.append(actuators.position[0])
    return found, actuators.saturated_steps


def test_an_actuator_lags():
    found, saturated = positions(Actuator(lag=0.5), 2.0, 5)
    assert found == pytest.approx(2 * (1 - np.exp(-np.arange(1, 6) * 0.2)))
    assert saturated == 0


def test_an_actuator_keeps_its_rate_and_position_limits():
    found, saturated = positions(Actuator(rate=1.0, limits=(-0.25, 1)), -2.0, 4)
    assert found == pytest.approx([-0.1, -0.2, -0.25, -0.25])
    assert saturated == 4


def test_sensors_delay_offset_and_scatter():
    history = np.arange(20_000.0)[:, None] * [1, 0]
    streams = np.random.default_rng(0).spawn(2)
    sensors = Sensors([Sensor(delay=0.3, bias=0.5), Sensor(noise=2)], streams, 20_000, 2, 0.1)
    read = sensors.read(history, slice(None))
    assert read[:4, 0].tolist() == [0.5, 0.5, 1.5, 3.5]
    assert read[:, 1].std() == pytest.approx(2, rel=0.03)
    assert sensors.read(history, 7).tolist() == read[7].tolist()


def test_parameters_ramp_jump_and_carry_over():
    conditions = [
        Condition(time=1),
        Condition(time=3, values={"k": 4}),
        Condition(time=5, values={"b": 0}, jump=True),
    ]
    truth = true_parameters(MODEL, conditions, np.arange(7.0))
    assert truth.T.tolist() == [[2, 2, 3, 4, 4, 4, 4], [1, 1, 1, 1, 1, 0, 0]]


def fly(aircraft, u):
    plant, outputs = aircraft.start(), []
    for k in range(len(u) - 1):
        outputs.append(plant.output(u[k])[0])
        plant.advance(u[k], u[k + 1])
    return outputs


def test_the_stepped_plant_is_the_python_control_system():
    time = np.arange(60) * 0.05
    truth = true_parameters(MODEL, [Condition(time=2, values={"k": 5, "b": 2})], time)
    aircraft = ScheduledAircraft(MODEL, truth, np.zeros((60, 2)), 0.05)
    u = np.sin(3 * time)[:, None]
    exact = {"rtol": 1e-10, "atol": 1e-12}
    expected = control.input_output_response(aircraft, time, u.T, solve_ivp_kwargs=exact).outputs
    assert fly(aircraft, u) == pytest.approx(expected[:-1], abs=1e-7)


def test_a_users_stiff_system_is_integrated_accurately():
    time, system = np.arange(60) * 0.05, control.ss(control.tf([200, 400], [1, 202, 200]))
    u = np.sin(3 * time)[:, None]
    expected = control.forced_response(system, time, u.T).outputs
    found = fly(SystemAircraft(system, MODEL, np.zeros((60, 2)), 0.05), u)
    assert found == pytest.approx(expected[:-1], abs=1e-6)
