import control
import numpy as np
import pytest
from scipy.optimize import minimize

import simid
from simid.control.closed_loop import SensorModel, close_loop, sampled_plant
from simid.control.design import Designer
from simid.control.interface import Refusal
from simid.control.law import GainLaw
from simid.control.settings import ControlSettings
from simid.flight.actuators import Actuator, servos
from simid.flight.reference import Command
from simid.simulation.airframe import Airframe
from simid.simulation.world import World

DT = 0.02
F4E = simid.load_scenario("f4e-envelope").model
POLES = {"law": "poles", "poles": [[-3, 2], -2, -2]}


def designer(settings, model=F4E, output="nz", **actuator):
    actuators = [Actuator(**actuator)] * len(model.inputs)
    return Designer(ControlSettings.parse(settings), model, actuators, {output: Command()})


def with_integrator(model, output=0):
    """python-control's sampled model, with the integral of one output as the last state."""
    sampled = control.c2d(model.to_state_space(), DT)
    a = np.block([[sampled.A, np.zeros((len(sampled.A), 1))], [DT * sampled.C[output], 1]])
    return a, np.vstack([sampled.B, np.zeros(sampled.ninputs)])


def gains_of(settings, model=F4E, **options):
    chosen = designer(settings, model, **options)
    return chosen.design(model.system(model.start), chosen.sound).gains[: len(model.inputs)]


def feedback(gains, n):
    """On the states, which are the first outputs here, and on the integral."""
    return np.column_stack([gains[:, :n], gains[:, -1]])


def closed_loop(settings):
    a, b = with_integrator(F4E)
    return a + b @ feedback(gains_of(settings), 3)


def test_pole_placement_gives_the_poles_repeated_ones_included():
    wanted = np.exp(DT * np.array([-3 + 2j, -3 - 2j, -2, -2]))
    assert np.poly(closed_loop(POLES)) == pytest.approx(np.poly(wanted), abs=1e-10)


def test_partial_assignment_needs_no_elevator_sensor():
    settings = {"law": "partial", "measured": ["nz", "q"], "poles": [[-3, 2], -2]}
    assert gains_of(settings)[0, 2] == 0
    poles = np.log(np.linalg.eigvals(closed_loop(settings))) / DT
    assert all(np.abs(poles - pole).min() < 1e-7 for pole in (-3 + 2j, -2))


def test_lqr_equals_python_control():
    model = simid.load_scenario("b747-lateral").model
    settings = {"weights": {"phi": 5, "beta": 2, "dr": 3}, "integral_weights": {"phi": 0.5}}
    gains = gains_of(settings, model, output="phi")
    expected = control.dlqr(*with_integrator(model, 3), np.diag([2, 0, 0, 5, 0.5]), np.diag([1, 3]))
    assert -feedback(gains, 4) == pytest.approx(expected[0], rel=1e-7)


def ideal(name, **values):
    quiet = {"probing": {}, "sensors": {}, "computer.instant": True}
    return simid.simulate(
        simid.load_scenario(name).with_values(quiet | values), methods=["ideal"]
    ).flights["ideal"]


def test_no_other_feedforward_follows_a_step_more_closely():
    a, b = with_integrator(F4E)
    gains, step = gains_of(POLES), Command().transition(DT)

    def squares(ahead):
        x, w, total = np.zeros(4), np.array([0.0, 0.0, 1.0]), 0.0
        for _ in range(500):
            total += (x[0] - w[0]) ** 2
            x, w = a @ x + b @ (feedback(gains, 3) @ x + ahead @ w) - [0, 0, 0, DT * w[0]], step @ w
        return total

    best = minimize(squares, gains[0, 4:7], method="Nelder-Mead", options={"fatol": 1e-9})
    assert squares(gains[0, 4:7]) < 1.02 * best.fun


@pytest.mark.parametrize("zero", [-1e-2, -1e-6, 0.0001, 0.02, 0.05])
def test_a_slow_zero_on_either_side_leaves_a_stable_loop_that_tracks(zero):
    # θ/δe = (s - zero)/((s + 0.3)(s + 1)(s + 2)), in controllable form.
    equations = {"states": ["x", "y", "z"], "inputs": ["de"], "outputs": ["theta", "x", "z"]}
    equations |= {"A": [[0, 1, 0], [0, 0, 1], [-0.6, -2.9, -3.3]], "B": [[0], [0], ["b"]]}
    equations |= {"C": [[-zero, 1, 0], [1, 0, 0], [0, 0, 1]]}
    pilot = {"theta": {"shape": "doublet", "width": 2, "start": 1}}
    tables = {"duration": 300, "model": equations, "parameters": {"b": 10}, "pilot": pilot}
    flight = simid.simulate(simid.Scenario(tables), methods=["fixed"]).flights["fixed"]
    # Mirroring an unstable zero leaves the error 2z/(s + z) of the command: 4z after 2 s.
    assert np.abs(flight.error).max() < 0.02 + 4 * max(zero, 0)
    assert flight.margins.worst["phase_deg"] > 0


def test_spare_inputs_share_the_work_by_their_weights():
    weights = {"theta": 2, "q": 0.1}
    efforts = [
        ideal("himat", **{"control.weights": weights | {"dc": w}}).surfaces.std(axis=0)
        for w in (1, 100)
    ]
    assert efforts[1][1] < 0.1 * efforts[0][1]


def law_and_signals(**actuator):
    chosen = designer(POLES, **actuator)
    law = GainLaw(chosen, 20, F4E.system(F4E.start))

    def command(nz=0.5):
        out = np.zeros(1)
        law.command(0.0, np.array([nz, 0.02, -0.01, 0.0]), np.array([[0.5, 0.1, 1.0]]), out)
        return out[0]

    return law, command, chosen.sound


def test_new_gains_cause_no_jump_and_then_take_over():
    law, command, sound = law_and_signals()
    before = command()
    law.adopt(law.design(F4E.system(F4E.start * 0.6), sound))
    assert command() == pytest.approx(before, abs=1e-14)
    assert abs([command() for _ in range(100)][-1] - before) > 0.1 * abs(before)


def test_the_integral_stops_at_a_limit_and_unwinds_at_once():
    _, free, _ = law_and_signals()
    first = free(nz=1.0)
    change = free(nz=1.0) - first
    limit = max(abs(first), abs(first + 100 * change))
    _, limited, _ = law_and_signals(limits=(-limit, limit))
    commands = [limited(nz=1.0) for _ in range(5000)]
    assert limit <= abs(commands[-1]) <= limit + 1.001 * abs(change)
    assert commands[-1] == commands[-2]
    reversed_error = [limited(nz=0.49) for _ in range(2)]
    assert np.diff(reversed_error) == pytest.approx(-change / 50)


def test_the_commands_depend_on_the_actuator_only_through_what_is_measured():
    # Every sensor reads a constant, so the law cannot know of the fault.
    frozen = [{"sensor": name, "kind": "frozen", "value": 0} for name in F4E.outputs + F4E.inputs]
    commands = []
    for fault in ([], [{"actuator": "de_cmd", "kind": "slow", "value": 1000}]):
        values = {"faults": frozen + fault, "duration": 5, "envelope": {}}
        world = World(simid.load_scenario("f4e-damage").with_values(values), 0)
        law = GainLaw(world.designer, 20, F4E.system(F4E.start))
        airframe = Airframe(world, law)
        airframe.fly_until(world.end)
        commands.append(airframe.trace.commands)
    assert commands[0].any()
    np.testing.assert_array_equal(*commands)


def test_an_untrustworthy_design_is_refused():
    law, _, sound = law_and_signals()
    for effect, reason in ((0.0, "uncontrollable"), (1e-3, "gain_limit")):
        theta = F4E.start * [1, 1, effect, 1, 1, effect, effect]
        with pytest.raises(Refusal, match=reason):
            law.design(F4E.system(theta), sound)
    with pytest.raises(Refusal, match="unstable"):
        gains_of({"law": "partial", "measured": ["nz", "q"], "poles": [-30, -30, -30]})


def test_with_an_observer_the_wanted_poles_are_still_among_the_loops():
    gains = designer(POLES | {"measured": ["q"]})
    design = gains.design(F4E.system(F4E.start), gains.sound)
    sensors = SensorModel.table(4)
    plant = sampled_plant(F4E.system(F4E.start).matrix, 3, servos([Actuator()], [1.0]), sensors, DT)
    poles = np.linalg.eigvals(close_loop(plant, design.gains, 3, True)[0])
    assert design.structure.observed
    assert np.abs(poles).max() < 1
    assert all(np.abs(poles - np.exp(DT * pole)).min() < 1e-6 for pole in (-3 + 2j, -2))
