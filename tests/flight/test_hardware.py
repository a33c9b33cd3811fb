import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import simid
from simid.flight.aircraft import aircraft_from
from simid.flight.scheduled import Condition, true_parameters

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


class Steps:
    """A law that holds one command."""

    level = 2.0

    def design(self, system):
        return None

    def command(self, gains, reading):
        return self.level


def flown(seed=0, **tables):
    """y' = u, at 10 Hz for 2 s."""
    equations = {"states": ["y"], "inputs": ["u"], "A": [[0]], "B": [["b"]]}
    plain = {
        "duration": 2,
        "sample_rate": 10,
        "control": {"rate": 10},
        "computer": {"instant": True},
    }
    plain |= {"model": equations, "parameters": {"b": 1}, "pilot": {"y": {}}}
    return simid.simulate(
        simid.Scenario(plain | tables, law=Steps), seed, methods=["fixed"]
    ).flights["fixed"]


def test_an_actuator_lags():
    flight = flown(actuators={"u": {"lag": 0.5}})
    assert flight.surfaces[:, 0] == pytest.approx(2 * (1 - np.exp(-2 * flight.time)))
    assert flight.saturated == 0


def test_an_actuator_keeps_its_rate_and_position_limits():
    flight = flown(actuators={"u": {"rate": 1.0, "limits": [-1, 0.25]}})
    assert flight.surfaces[:4, 0] == pytest.approx([0.1, 0.2, 0.25, 0.25])
    assert flight.saturated == 1


@pytest.mark.parametrize(("frequency", "damping"), [(8, 0.3), (150, 0.7), (20, 3)])
def test_a_second_order_actuator_with_a_delay_is_python_controls(frequency, damping):
    flight = flown(actuators={"u": {"frequency": frequency, "damping": damping, "delay": 0.137}})
    servo = control.tf([2 * frequency**2], [1, 2 * damping * frequency, frequency**2])
    late = flight.time[2:] - 0.137
    for found, system in (
        (flight.surfaces, servo),
        (flight.outputs, servo * control.tf([1], [1, 0])),
    ):
        expected = [control.step_response(system, [0, time]).outputs[-1] for time in late]
        assert found[2:, 0] == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize(
    "computer", [{"control": {"time": 0.037}}, {"instant": True, "bus": {"latency": 0.037}}]
)
def test_a_command_acts_between_the_plants_steps(computer):
    flight = flown(computer=computer)
    assert flight.outputs[1:, 0] == pytest.approx(2 * (flight.time[1:] - 0.037))


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ({"kind": "stuck"}, lambda at, t: at + 0 * t),
        ({"kind": "stuck", "value": -1}, lambda at, t: -1 + (at + 1) * np.exp(-t)),
        ({"kind": "floating"}, lambda at, t: at * np.exp(-t)),
        ({"kind": "slow", "value": 4}, lambda at, t: 2 + (at - 2) * np.exp(-t / 4)),
    ],
)
def test_a_surface_fails(fault, expected):
    flight = flown(actuators={"u": {"lag": 1}}, faults=[{"time": 1, "actuator": "u"} | fault])
    assert flight.surfaces[10:, 0] == pytest.approx(
        expected(2 * (1 - np.exp(-1)), flight.time[10:] - 1)
    )


@pytest.mark.parametrize(
    ("sensor", "fault", "expected"),
    [
        ({"delay": 0.3, "bias": 0.5}, {}, lambda t: 2 * (t - 0.3) + 0.5),
        ({"lag": 0.4}, {}, lambda t: 2 * (t - 0.4 * (1 - np.exp(-t / 0.4)))),
        ({"resolution": 0.75}, {}, lambda t: 0.75 * np.round(2 * t / 0.75)),
        ({}, {"kind": "frozen"}, lambda t: 1.8 + 0 * t),
        ({}, {"kind": "dropout"}, lambda t: np.nan * t),
        ({}, {"kind": "scale", "value": 3}, lambda t: 6 * t),
        ({}, {"kind": "drift", "value": 3}, lambda t: 2 * t + 3 * (t - 1)),
    ],
)
def test_a_sensor_reads_a_ramp(sensor, fault, expected):
    flight = flown(
        sensors={"y": sensor}, faults=[{"time": 1, "sensor": "y"} | fault] if fault else []
    )
    assert flight.measured[10:, 0] == pytest.approx(expected(flight.time[10:]), nan_ok=True)


def test_sensor_noise_and_process_noise_have_their_sizes():
    flight = flown(duration=2000, sensors={"y": {"noise": 2}}, process_noise={"y": 3})
    assert (flight.measured[:, 0] - flight.outputs[:, 0]).std() == pytest.approx(2, rel=0.03)
    assert np.diff(flight.outputs[:, 0]).std() == pytest.approx(3 * 0.1**0.5, rel=0.03)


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


def test_a_users_stiff_system_is_integrated_accurately():
    time, system = np.arange(60) * 0.05, control.ss(control.tf([200, 400], [1, 202, 200]))
    u = np.sin(3 * time)[:, None]
    expected = control.forced_response(system, time, u.T).outputs
    found = fly(aircraft_from(system, MODEL, np.zeros((60, 2)), time), u)
    assert found == pytest.approx(expected[:-1], abs=1e-6)


def test_the_faults_are_limited_and_each_lasts_until_the_next():
    faults = [{"time": k / 500, "sensor": "y", "kind": "frozen", "value": k} for k in range(1000)]
    assert flown(faults=faults).measured[:20, 0].tolist() == list(range(0, 1000, 50))
    with pytest.raises(simid.InputError, match=r"faults.*1,001, and the limit is 1,000"):
        flown(faults=[*faults, faults[0]])


@given(st.floats(-5, 0), st.floats(1, 100), st.floats(0.5, 3), st.floats(0, 0.15))
@settings(max_examples=25)
def test_the_airframe_feels_a_lag_exactly_however_short(decades, rate, limit, delay):
    lag = 10**decades
    actuator = {"lag": lag, "rate": rate, "limits": [-limit, limit], "delay": delay}
    equations = {"states": ["y", "v"], "inputs": ["u"], "A": [[0, 1], [0, 0]], "B": [[0], ["b"]]}
    flight = flown(actuators={"u": actuator}, model=equations)
    # The path after the command of 2 arrives: at the rate limit, then exponential, up to the stop.
    time = np.linspace(0, 2 - delay, 200_001)
    turn = max(2 / rate - lag, 0)
    closing = 2 - (2 - rate * turn) * np.exp(-np.maximum(time - turn, 0) / lag)
    path = np.minimum(np.where(time < turn, rate * time, closing), limit)
    expected = np.trapezoid([path * (time[-1] - time), path], time)
    assert flight.outputs[-1] == pytest.approx(expected, abs=1e-6)
    assert flight.surfaces[-1, 0] == pytest.approx(path[-1])
