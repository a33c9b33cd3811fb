import itertools
import re

import control
import numpy as np
import pytest

import simid
from simid import InputError
from simid.control.law import GainLaw
from simid.files.scenarios import built_in
from simid.simulation.clock import Clock
from simid.simulation.controller import Controller
from simid.simulation.loop import Loop
from simid.simulation.simulate import fly
from simid.simulation.world import World

DAMAGE = simid.load_scenario("f4e-damage").with_values({"duration": 26})


def flight(values=None, method="cm", seed=0, **options):
    scenario = DAMAGE.with_values(values or {})
    return simid.simulate(scenario, seed, methods=[method], **options).flights[method]


def slowed(periods, **computer):
    """Settings under which a typical cycle takes this many identification periods."""
    computer = {"workers": 1, "jitter": 0, "overhead": 0, "control": {"time": 0}} | computer
    typical = np.median([each.latency for each in flight({"computer": computer}).schedules])
    return {"computer": computer | {"clock": typical / (periods * 0.25e9)}}


def test_the_identifier_reads_nothing_but_the_sensors():
    # An identifier that is given only the recorded measurements repeats the history exactly.
    flown = flight({"computer.instant": True, "sensors.q.bias": 0.0002})
    history, given = flown.identification, 0
    settings = DAMAGE.settings.identifier.model_dump(exclude={"rate"})
    alone = simid.OnlineIdentifier(DAMAGE.model, 0.02, **settings)
    for time, theta in zip(history.time[1:], history.theta[1:], strict=True):
        rows = flown.measured[given : int(time / 0.02 + 1e-6)]
        given += len(rows)
        alone.add(rows[:, 3:], rows[:, :3])
        assert alone.update().theta.tolist() == theta.tolist()
    assert history.theta[-1, 2] == pytest.approx(48.075, rel=0.04)
    assert np.std(flown.measured[:, :3] - flown.outputs, axis=0) == pytest.approx(
        [0.01, 0.001, 0.0003], rel=0.1
    )


def test_the_seed_fixes_every_number():
    first, again, other = flight(seed=3), flight(seed=3, threads=2), flight(seed=4)
    assert np.array_equal(first.outputs, again.outputs)
    assert np.array_equal(first.identification.theta, again.identification.theta)
    assert not np.array_equal(first.outputs, other.outputs)


def test_every_method_meets_the_same_noise():
    flights = simid.simulate(DAMAGE, 5).flights
    assert list(flights) == ["cm", "clde", "fixed", "ideal"]
    first, *others = (each.measured[:, :3] - each.outputs for each in flights.values())
    assert all(np.allclose(first, noise, rtol=0, atol=1e-14) for noise in others)


def test_gains_wait_for_the_computer_and_a_slow_one_flies_worse():
    slow, fixed = flight(slowed(12)), flight(slowed(12), "fixed")
    first = slow.identification.time[slow.identification.where("updated")][0]
    same = np.all(slow.surfaces == fixed.surfaces, axis=1)
    assert first > 2
    assert slow.time[np.argmin(same)] == pytest.approx(first, abs=0.041)
    assert slow.deadline_misses > 0
    assert slow.tracking_rms_after(20) > 2.5 * flight().tracking_rms_after(20)


def test_an_overrun_finishes_late_skips_or_aborts():
    late, skip, abort = (flight(slowed(2.5, overrun=each)) for each in ("late", "skip", "abort"))
    pairs = itertools.pairwise(late.schedules)
    assert all(after.start == max(before.finish, before.deadline) for before, after in pairs)
    assert late.skipped_cycles == 0 < late.deadline_misses
    assert all(each.start % 250_000_000 == 0 for each in skip.schedules)
    assert len(skip.schedules) + skip.skipped_cycles == pytest.approx(26 * 4, abs=1)
    assert abort.deadline_misses > 90
    assert abort.redesigns == 0
    assert np.array_equal(abort.identification.theta[-1], DAMAGE.model.start)


def test_rates_are_independent():
    flown = flight({"sample_rate": 60, "control.rate": 20, "identifier.rate": 3})
    assert len(flown.measured) == 26 * 60 + 1
    assert flown.identification.cycles == 26 * 3 - 1
    assert flown.identification.theta[-1, 2] == pytest.approx(48.075, rel=0.04)


def test_a_divergence_keeps_the_history_so_far():
    flown = flight({"truth[0].values": {"a13": -96, "a23": 11, "b1": 97}}, "fixed")
    assert 20 < flown.diverged_at == flown.time[-1] < 26
    assert abs(flown.outputs[-1, 0]) > 12 >= np.abs(flown.outputs[:-1, 0]).max()


def own(**parts):
    return simid.Scenario(DAMAGE.settings.model_dump() | {"truth": [], "duration": 5}, **parts)


def test_a_users_plant_flies_like_the_model_that_it_equals():
    run = simid.simulate(own(plant=DAMAGE.model.to_state_space()), methods=["cm", "ideal"])
    expected = simid.simulate(own(), methods=["cm"]).flights["cm"].outputs
    assert run.flights["cm"].outputs == pytest.approx(expected, abs=1e-3)
    assert list(run.flights) == ["cm"]
    assert "ideal was not flown" in run.notes[0]


def test_a_users_law_may_refuse_a_design_but_not_return_nan():
    class Stubborn:
        designed = False

        def design(self, system):
            if self.designed:
                raise ValueError("no thank you")
            self.designed = True
            return control.lqr(system, np.eye(3), 1000)[0]

        def command(self, gains, reading):
            return -gains @ reading.outputs if reading.time < 4 else np.nan

    flown = simid.simulate(own(law=Stubborn).with_values({"duration": 3}), methods=["cm"]).flights[
        "cm"
    ]
    assert list(flown.refused_redesigns) == ["no thank you"]
    assert flown.redesigns == 0
    with pytest.raises(InputError, match=r"law.command returned \[nan\] at 4 s"):
        simid.simulate(own(law=Stubborn), methods=["cm"])


def test_a_users_law_flies_exactly_like_the_compiled_one_that_it_copies():
    scenario = DAMAGE.with_values({"computer.bus": {"latency": 0.003, "jitter": 0.03, "loss": 0.1}})
    world = World(scenario, 0)
    compiled = fly(world, "fixed", Clock(world.computer())).airframe.trace.history

    class Copy:
        def __init__(self, law):
            self.current, self.command = law.current, law.command

    world = World(scenario, 0)
    law = GainLaw(world.designer, 20, DAMAGE.model.system(DAMAGE.model.start))
    general = Loop(world, Controller(DAMAGE.model, Copy(law)), Clock(world.computer()))
    general.airframe._built_in = None
    general.fly()
    assert np.array_equal(general.airframe.trace.history, compiled)


def test_a_cycle_follows_the_sample_that_falls_at_the_same_time():
    counts = []

    class Counting:
        def __init__(self, model, dt):
            self.theta = model.start

        def add(self, u, y):
            counts.append(len(y))

        def update(self):
            return simid.Estimate(self.theta)

    scenario = own(estimators={"counting": Counting}).with_values(
        {"sample_rate": 60, "identifier.rate": 3}
    )
    simid.simulate(scenario, methods=["counting"])
    assert counts == [20] * 14


def test_an_output_with_feedthrough_is_identified_without_bias():
    equations = {
        "model.outputs": ["nz", "q", "de", "nz_rate"],
        "model.C": [*np.eye(3).tolist(), ["a11", "a12", "a13"]],
        "model.D": [[0], [0], [0], ["b1"]],
        "sensors.nz_rate.noise": 0.05,
        "duration": 15,
    }
    assert flight(equations).identification.theta[-1] == pytest.approx(DAMAGE.model.start, rel=0.02)


def test_realtime_reports_what_the_wall_clock_saw():
    run = simid.simulate(DAMAGE.with_values({"duration": 1.6}), methods=["cm"], realtime=True)
    assert "wall clock" in run.notes[0]
    assert all(each.latency > 0 and not each.tasks for each in run.flights["cm"].schedules)
    assert len(run.flights["cm"].time) == 81


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"identifier.windw": 2}, "identifier: unknown key 'windw'; did you mean 'window'?"),
        ({"sensors.nzz.noise": 1}, "sensors: the signal 'nzz' is unknown; did you mean 'nz'?"),
        ({"sensors.nz.noise": float("nan")}, "sensors.nz.noise: expected a finite number"),
        ({"truth[0].values.a99": 1}, "truth[0].values: the parameter 'a99' is unknown"),
        ({"truth[3].time": 1}, "this list has 1 entries"),
        ({"parameters.a111": 1}, "did you mean 'a11'?"),
        ({"duration.x": 1}, "there is no 'x' at that place"),
        ({"model.B": [[1], [2]]}, "B needs 3 rows"),
        ({"model.A[0][0]": "a11 + c"}, "model.A[0][0]: the name 'c' is not in"),
        ({"control.poles": [-1]}, "control.poles: give 4"),
        ({"control.poles": [1, -1, -1, -1]}, "negative real parts"),
        ({"control.measured": ["de"]}, "do not show every unstable mode"),
        ({"pilot.q": {}}, "cannot follow 2 commands"),
        ({"identifier.window": 0.1}, "identifier: window holds 5 samples"),
        ({"methods": ["cn"]}, "methods: the method 'cn' is unknown"),
        ({"estimators.ekg.drift": 1}, "'ekg' is unknown; choose from ekf, rls"),
        (
            {"faults": [{"actuator": "de", "kind": "stuck"}]},
            ("faults[0]: the actuator 'de' is unknown"),
        ),
        ({"faults": [{"sensor": "q", "kind": "stuck"}]}, "one of frozen, dropout, scale, drift"),
        ({"actuators.de_cmd": {"lag": 0.1, "frequency": 20}}, "give lag for a first-order"),
        ({"turbulence.q": {"axis": "pitch", "sigma": 1, "speed": 1}}, "needs the wing's span"),
        ({"computer.control.worker": 4}, "numbered from 0"),
        ({"computer.tasks": [{"name": "control", "period": 1, "time": 0}]}, "two tasks are called"),
        ({"require.phase": 30}, "did you mean 'phase_deg'?"),
        ({"duration": 1e9}, "the limit is 2,000,000"),
        ({"duration": 1e-3}, "duration is shorter"),
        ({"identifier.rate": 1e9}, "identification cycles"),
        ({"step": 1e-300}, "the limit is 2,000,000"),
    ],
)
def test_bad_scenarios_get_one_clear_line(values, message):
    with pytest.raises(InputError, match=re.escape(message)) as caught:
        flight(values)
    assert "\n" not in str(caught.value)


def test_a_scenario_can_take_its_model_from_a_file(tmp_path):
    (tmp_path / "mine.model.toml").write_bytes(built_in()["f4e-damage"].read_bytes())
    (tmp_path / "mine.toml").write_text(
        'model = "mine.model.toml"\nduration = 2\n[parameters]\na12 = 20\n[pilot.nz]\n'
    )
    scenario = simid.load_scenario(tmp_path / "mine.toml")
    assert scenario.model.start[:3].tolist() == [-0.9896, 20, 96.15]
    assert not simid.simulate(scenario, methods=["cm"]).flights["cm"].diverged


@pytest.mark.parametrize("name", ["f4e-rough", "admire-stuck", "missile-published"])
def test_kernels_that_skip_the_type_check_always_get_the_same_types(name, monkeypatch):
    scenario = simid.load_scenario(name).with_values({"duration": 3, "identifier.window": 1})
    plain = simid.simulate(scenario, methods=["cm"]).flights["cm"]
    monkeypatch.setattr("simid.base.jit.CHECKED", True)
    checked = simid.simulate(scenario, methods=["cm"]).flights["cm"]
    assert np.array_equal(plain.outputs, checked.outputs)
