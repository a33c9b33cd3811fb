import control
import numpy as np
import pytest

import simid
from simid.control.design import Designer
from simid.control.interface import Refusal
from simid.control.law import GainLaw
from simid.control.settings import ControlSettings
from simid.flight.actuators import Actuator
from simid.flight.reference import Command

DT = 0.02
F4E = simid.load_scenario("f4e-envelope").model
POLES = {"law": "poles", "poles": [[-3, 2], -2, -2]}


def designer(settings, model=F4E, lag=0.0, output="nz"):
    actuators = [Actuator(lag=lag)] * len(model.inputs)
    return Designer(ControlSettings.parse(settings), model, actuators, {output: Command()})


def with_integrator(model, output=0):
    """python-control's sampled model, with the integral of one output as the last state."""
    sampled = control.c2d(model.to_state_space(), DT)
    a = np.block([[sampled.A, np.zeros((len(sampled.A), 1))], [DT * sampled.C[output], 1]])
    return a, np.vstack([sampled.B, np.zeros(sampled.ninputs)])


def feedback(gains, n, output=0):
    return np.column_stack([gains[0][:, :n], gains[1][:, output] / DT])


def closed_loop(settings):
    a, b = with_integrator(F4E)
    return a + b @ feedback(designer(settings).design(F4E.system(F4E.start)), 3)


def test_pole_placement_gives_the_poles_repeated_ones_included():
    wanted = np.exp(DT * np.array([-3 + 2j, -3 - 2j, -2, -2]))
    assert np.poly(closed_loop(POLES)) == pytest.approx(np.poly(wanted), abs=1e-10)


def test_partial_assignment_needs_no_elevator_sensor():
    settings = {"law": "partial", "measured": ["nz", "q"], "poles": [[-3, 2], -2]}
    assert designer(settings).design(F4E.system(F4E.start))[0, 0, 2] == 0
    poles = np.log(np.linalg.eigvals(closed_loop(settings))) / DT
    assert all(np.abs(poles - pole).min() < 1e-7 for pole in (-3 + 2j, -2))


def test_lqr_equals_python_control():
    model = simid.load_scenario("b747-lateral").model
    settings = {"weights": {"phi": 5, "beta": 2, "dr": 3}, "integral_weights": {"phi": 0.5}}
    gains = designer(settings, model, output="phi").design(model.system(model.start))
    expected = control.dlqr(*with_integrator(model, 3), np.diag([2, 0, 0, 5, 0.5]), np.diag([1, 3]))
    assert -feedback(gains, 4, 3) == pytest.approx(expected[0], rel=1e-7)


@pytest.mark.parametrize("lag", [0.0, 0.1])
def test_the_feedforward_follows_the_reference_once_the_transient_has_gone(lag):
    values = {"truth": [], "probing": {}, "sensors": {}, "duration": 8, "actuators": {}}
    values |= {"pilot.nz": {"frequency": 0.5, "damping": 0.1}, "actuators.de_cmd.lag": lag}
    scenario = simid.load_scenario("f4e-envelope").with_values(values | {"step": 0.002})
    flight = simid.simulate(scenario, methods=["fixed"]).flights["fixed"]
    assert np.ptp(flight.reference[flight.time > 5]) > 0.1
    assert flight.tracking_rms_after(5) < 1e-4


def test_new_gains_cause_no_jump():
    law = GainLaw(designer(POLES), 20, F4E.system(F4E.start))
    signals = (0.0, np.array([0.5, 0.02, -0.01, 0.0]), np.array([[0.5, 0.1, 1.0]]), np.zeros(1))
    before = law.command(*signals).copy()
    gains = law.design(F4E.system(F4E.start * 0.6))
    assert not np.allclose(gains, law.design(F4E.system(F4E.start)))
    law.adopt(gains)
    assert law.command(*signals) == pytest.approx(before, abs=1e-14)


def test_the_integral_stops_at_a_limit_and_unwinds_at_once():
    law = GainLaw(designer(POLES), 20, F4E.system(F4E.start))
    signals = (0.0, np.array([1.0, 0, 0, 0]), np.zeros((1, 3)))

    def change(excess):
        first = law.command(*signals, np.array([excess]))[0]
        return law.command(*signals, np.array([excess]))[0] - first

    free = change(0.0)
    assert free != 0
    assert change(free) == 0
    assert change(-free) == pytest.approx(free)


def test_an_untrustworthy_design_is_refused():
    law = GainLaw(designer(POLES), 20, F4E.system(F4E.start))
    for effect, reason in ((0.0, "uncontrollable"), (1e-3, "gain_limit")):
        theta = F4E.start * [1, 1, effect, 1, 1, effect, effect]
        with pytest.raises(Refusal, match=reason):
            law.design(F4E.system(theta))
    too_fast = {"law": "partial", "measured": ["nz", "q"], "poles": [-30, -30, -30]}
    with pytest.raises(Refusal, match="unstable"):
        designer(too_fast).design(F4E.system(F4E.start))
