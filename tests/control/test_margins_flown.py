"""Each loop is stable just inside its stated margins, and unstable just past them."""

import numpy as np
import pytest

import simid
from simid.control.law import GainLaw
from simid.simulation.airframe import Airframe
from simid.simulation.world import World

JUST = 0.05


def random_aircraft(rng):
    """Two to four states and one or two inputs, unstable more often than not."""
    n = int(rng.integers(2, 5))
    states = [f"x{i}" for i in range(n)]
    inputs = [f"u{j}" for j in range(rng.integers(1, 3))]
    equations = {"states": states, "inputs": inputs, "x0": 1e-3 * rng.normal(size=n)}
    equations["A"] = 2 * rng.normal(size=(n, n)) - np.eye(n)
    equations["B"] = 4 * rng.normal(size=(n, len(inputs)))
    kinds = [{}, {"lag": 0.002}, {"lag": 0.05}, {"frequency": 40}]
    return {
        "duration": 60,
        "model": equations,
        "parameters": {},
        "pilot": {"x0": {"amplitude": 0}},
        "actuators": {name: kinds[rng.integers(len(kinds))] for name in inputs},
        "computer": {"bus": {"latency": rng.uniform(0, 0.02)}},
    }


def random_tasks(rng):
    """One or two tasks that keep the control law waiting, on a bus that may lose frames."""
    periods = rng.choice([0.03, 0.07, 0.1, 0.25], rng.integers(1, 3), replace=False).tolist()
    tasks = [
        {"name": f"t{k}", "period": period, "time": period * rng.uniform(0.1, 0.35), "priority": 1}
        for k, period in enumerate(periods)
    ]
    return {"workers": 1, "tasks": tasks, "bus": {"loss": rng.choice([0.0, 0.1])}}


def grows(scenario, j, decibels=0.0, delay=0.0):
    """Whether a long flight from x0 grows, with more gain or delay on command j."""
    duration = max(200, 100 * delay)
    world = World(scenario.with_values({f"actuators.u{j}.delay": delay, "duration": duration}), 0)
    law = GainLaw(world.designer, 20, scenario.model.system(scenario.model.start))
    law.current.gains[j] *= 10 ** (decibels / 20)
    airframe = Airframe(world, law)
    airframe.fly_until(world.end)
    earlier, later = (np.abs(half).max() for half in np.array_split(airframe.trace.history, 4)[2:])
    return airframe.diverged or later > max(earlier, 1e-12)


def assert_the_margins_hold(scenario):
    margins = simid.simulate(scenario, methods=["fixed"]).flights["fixed"].margins
    if margins.worst["gain_db"] == 0:
        assert grows(scenario, 0)
        return
    for j, (gain, delay) in enumerate(zip(margins.gain_db[0], margins.delay_s[0], strict=True)):
        for share in (1 - JUST, 1 + JUST):
            either_way = [grows(scenario, j, decibels=sign * share * gain) for sign in (1, -1)]
            assert any(either_way) == (share > 1), f"{share} of {gain} dB in loop {j}"
            if delay < np.inf:
                flown = grows(scenario, j, delay=share * delay)
                assert flown == (share > 1), f"{share} of {delay} s in loop {j}"


@pytest.mark.parametrize("seed", range(12))
def test_on_random_aircraft(seed):
    assert_the_margins_hold(simid.Scenario(random_aircraft(np.random.default_rng(seed))))


# With 104 and 139 the jobs resonate in a narrow range of gain. 145 has a large lower gain margin.
@pytest.mark.parametrize("seed", [*range(100, 108), 139, 145])
def test_on_random_task_sets(seed):
    rng = np.random.default_rng(seed)
    assert_the_margins_hold(simid.Scenario(random_aircraft(rng) | {"computer": random_tasks(rng)}))


def test_a_crossover_at_zero_frequency_sets_the_lower_gain_margin():
    # The rudder only holds an airframe that diverges in yaw, so its loop has no integrator.
    equations = {"states": ["x0", "beta", "r"], "inputs": ["u0", "u1"], "x0": [1e-3, 1e-3, 0]}
    equations |= {"A": [[-2, 0, 0], [0, -0.2, -1], [0, -4, -0.3]], "B": [[8, 0], [0, 0], [0, -1]]}
    tables = random_aircraft(np.random.default_rng(0))
    actuators = {"u0": {}, "u1": {}}
    assert_the_margins_hold(simid.Scenario(tables | {"model": equations, "actuators": actuators}))


@pytest.mark.parametrize(
    "timing",
    [
        {"sample_rate": 10},
        {"sample_rate": 200, "sensors": {"x0": {"delay": 0.01}}},
        {
            "duration": 1,
            "computer": {"tasks": [{"name": "t", "period": 0.2, "time": 0.1, "priority": 1}]},
        },
    ],
    ids=["samples used twice", "a delay within a control step", "a short flight"],
)
def test_on_other_irregular_timing(timing):
    assert_the_margins_hold(simid.Scenario(random_aircraft(np.random.default_rng(1)) | timing))
