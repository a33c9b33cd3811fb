"""The aircraft of every flight is the python-control system that `to_system` returns."""

import pickle

import control
import numpy as np
import pytest

import simid

EQUATIONS = {
    "states": ["x", "v"],
    "inputs": ["fcs.u"],
    "outputs": ["y", "rate"],
    "A": [[0, 1], ["-k**2", -1]],
    "B": [[0], ["b"]],
    "C": [[1, 0], [0, 1]],
    "D": [[0], ["b / 50"]],
    "x0": [0.2, -0.1],
}
CONSTANT = {
    "duration": 3,
    "model": EQUATIONS,
    "parameters": {"k": 2.0, "b": 4.0},
    "truth": [{"values": {"k": 3.0}}],
    "pilot": {"y": {"start": 0.5}},
    "methods": ["cm", "fixed", "ideal"],
}
CHANGING = CONSTANT | {
    "model": EQUATIONS | {"bias": [0, 0.3], "output_bias": [0.1, 0]},
    "truth": [{"time": 1, "values": {"k": 3.0}}, {"time": 2, "jump": True, "values": {"b": 3.0}}],
}
AIR = {"turbulence": {"v": {"sigma": 0.2, "speed": 500}}, "process_noise": {"x": 0.01}}


def test_a_constant_truth_is_a_state_space_with_the_models_names():
    system = simid.Scenario(CONSTANT).to_system()
    assert isinstance(system, control.StateSpace)
    assert system.A.tolist() == [[0, 1], [-9, -1]]
    assert system.initial_state.tolist() == [0.2, -0.1]
    labels = system.state_labels, system.input_labels, system.output_labels
    assert labels == (["x", "v"], ["fcs_u"], ["y", "rate"])


def test_a_changing_truth_has_the_models_equations_at_each_time():
    system = simid.Scenario(CHANGING).to_system()
    for time, k, b in ((0, 2, 4), (0.5, 2.5, 4), (1.99, 3, 4), (2, 3, 3), (99, 3, 3)):
        assert system.dynamics(time, [1, 2], [5]) == pytest.approx([2, -(k**2) - 2 + 5 * b + 0.3])
        assert system.output(time, [1, 2], [5]) == pytest.approx([1.1, 2 + b / 10])


@pytest.mark.parametrize("tables", [CONSTANT, CHANGING], ids=["constant", "changing"])
def test_a_flight_is_python_controls_response_to_its_surfaces(tables):
    scenario = simid.Scenario(tables | {"computer": {"instant": True}})
    flight = simid.simulate(scenario, methods=["cm"]).flights["cm"]
    system = scenario.to_system()
    x = system.initial_state
    for k, u in enumerate(flight.surfaces[:-1, 0]):
        response = control.input_output_response(
            system,
            flight.time[k] + np.array([0, 0.02 - 2e-9]),
            [u, u],
            x,
            solve_ivp_kwargs={"rtol": 1e-9, "atol": 1e-11},
        )
        assert flight.outputs[k] == pytest.approx(response.outputs[:, 0], abs=1e-6)
        x = response.states[:, -1]


@pytest.mark.parametrize("tables", [CONSTANT, CHANGING], ids=["constant", "changing"])
def test_given_back_as_the_plant_it_makes_the_same_flight(tables):
    scenario = simid.Scenario(tables | AIR)
    system = scenario.to_system()
    if tables is CHANGING:
        system = pickle.loads(pickle.dumps(system))  # as a study's workers get it
    own = simid.simulate(scenario, seed=3)
    given = simid.simulate(simid.Scenario(tables | AIR, plant=system), seed=3)
    assert given.notes == own.notes
    for method, flight in own.flights.items():
        np.testing.assert_array_equal(given.flights[method].outputs, flight.outputs)
        np.testing.assert_array_equal(given.flights[method].margins.gain_db, flight.margins.gain_db)


def test_a_default_flight_flies_whatever_to_system_returns(monkeypatch):
    scenario = simid.load_scenario("f4e-damage").with_values({"duration": 1})
    assert isinstance(scenario.to_system(), control.NonlinearIOSystem)
    deaf = control.ss(-np.eye(3), np.zeros((3, 1)), np.eye(3), 0)
    deaf.initial_state = [0.1, 0, 0]
    monkeypatch.setattr(simid.Scenario, "to_system", lambda self: deaf)
    for flight in simid.simulate(scenario).flights.values():
        assert flight.outputs[:, 0] == pytest.approx(0.1 * np.exp(-flight.time))


def test_the_air_needs_a_linear_plant_with_the_models_states():
    linear = simid.Scenario(CONSTANT).to_system()
    unnamed = control.ss(linear.A, linear.B, linear.C, linear.D)
    nonlinear = control.nlsys(linear.updfcn, linear.outfcn, states=["x", "v"], inputs=1, outputs=2)
    for plant, message in ((unnamed, "name it as the model does"), (nonlinear, "a linear plant")):
        with pytest.raises(simid.InputError, match=message):
            simid.simulate(simid.Scenario(CONSTANT | AIR, plant=plant))
