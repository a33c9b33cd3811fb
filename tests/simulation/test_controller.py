"""The controller is handed only what a flight computer would have."""

import gc
import types

import numpy as np
import pytest

import simid
from simid.flight.faults import Fault
from simid.simulation.airframe import Airframe
from simid.simulation.clock import CompiledClock
from simid.simulation.controller import Adaptive
from simid.simulation.simulate import fly
from simid.simulation.tables import ScenarioTables
from simid.simulation.world import World

CODE = (type, types.ModuleType, types.FunctionType, types.BuiltinFunctionType)
# Numbers that appear nowhere else, so that they can be looked for.
TRUE_EFFECT = 51.234567
FAULT_TIME = 7.654321
LAST_COMMAND = 1.2345678
SCENARIO = simid.load_scenario("f4e-damage").with_values(
    {
        "duration": 8,
        "truth": [{"time": 3, "jump": True, "values": {"a13": TRUE_EFFECT}}],
        "faults": [{"time": FAULT_TIME, "sensor": "q", "kind": "frozen"}],
        "pilot.nz": {"shape": "steps", "times": [1, 7], "values": [1, LAST_COMMAND]},
    }
)


def reachable(*roots):
    """Every object that can be reached from these, except through classes and modules."""
    found = {}
    waiting = list(roots)
    while waiting:
        item = waiting.pop()
        if id(item) in found:
            continue
        found[id(item)] = item
        if isinstance(item, types.FunctionType):
            waiting += item.__closure__ or ()
        elif isinstance(item, np.ndarray):
            waiting.append(item.base)
        elif not isinstance(item, CODE):
            waiting += gc.get_referents(item)
    return list(found.values())


def holds(objects, number):
    numbers = [each for each in objects if isinstance(each, float | np.ndarray)]
    return any(np.any(each == number) for each in numbers if np.asarray(each).dtype == float)


@pytest.mark.parametrize("method", ["cm", "ekf"])
def test_nothing_that_the_controller_holds_or_is_handed_leads_to_the_truth(method, monkeypatch):
    world = World(SCENARIO, 0)
    forbidden = (World, Airframe, type(world.aircraft), simid.Scenario, ScenarioTables, Fault)
    cycle = Adaptive.cycle
    looked_at = []

    def look_around(controller, time, *handed):
        if time == 5.0:
            seen = reachable(controller, *handed)
            assert [each for each in seen if isinstance(each, forbidden)] == []
            assert holds(seen, SCENARIO.model.start[2])
            for secret in (TRUE_EFFECT, FAULT_TIME, LAST_COMMAND):
                assert holds(reachable(world), secret)
                assert not holds(seen, secret)
            looked_at.append(time)
        return cycle(controller, time, *handed)

    monkeypatch.setattr(Adaptive, "cycle", look_around)
    fly(world, method, CompiledClock(world.computer()))
    assert looked_at == [5.0]


def test_what_happens_later_changes_nothing_before():
    calm = SCENARIO.with_values({"faults": [], "pilot.nz.values": [1, -1]})
    first, second = (
        simid.simulate(each, methods=["cm"]).flights["cm"] for each in (SCENARIO, calm)
    )
    before = first.time < 7
    assert np.array_equal(first.surfaces[before], second.surfaces[before])
    assert not np.array_equal(first.surfaces, second.surfaces)
