"""JSBSim as the plant. No test here hands JSBSim a file that declares a port or an output."""

import os
from pathlib import Path

import control
import numpy as np
import pytest

import simid
from simid.flight.jsbsim_plant import JsbsimSchedule
from simid.flight.jsbsim_settings import JsbsimSettings
from simid.flight.jsbsim_system import JsbsimAircraft, JsbsimSystem
from simid.flight.jsbsim_trim import trimmed

jsbsim = pytest.importorskip("jsbsim")

SCENARIO = simid.load_scenario("jsbsim-a4")
TOLERANCES = {"Ma": 0.10, "Mde": 0.10, "Mq": 0.20}
STEADY = {180: (15, 25), 260: (80, 90)}  # knots: the seconds at the end of each steady leg


def own_linearisation(speed):
    """Straight from JSBSim, through none of simid's code."""
    fdm = jsbsim.FGFDMExec(None)
    fdm.load_model("A4")
    fdm["ic/h-sl-ft"], fdm["ic/vc-kts"] = 10_000, speed
    fdm["gear/gear-cmd-norm"] = fdm["gear/gear-pos-norm"] = 0
    fdm.run_ic()
    fdm["propulsion/set-running"] = -1
    fdm.do_trim(1)
    linear = jsbsim.FGLinearization(fdm)
    alpha, q = linear.x_names.index("Alpha"), linear.x_names.index("Q")
    A, B = linear.system_matrix, linear.input_matrix
    return {"Ma": A[q, alpha], "Mq": A[q, q], "Mde": B[q, linear.u_names.index("DeCmd")]}


@pytest.fixture(scope="module")
def linearisations():
    return {speed: own_linearisation(speed) for speed in STEADY}


@pytest.mark.parametrize("seed", range(3))
def test_the_a4_is_identified_at_two_speeds(linearisations, seed):
    run = simid.simulate(SCENARIO, seed, methods=["cm"])
    history = run.flights["cm"].identification
    assert not run.flights["cm"].diverged
    for speed, (first, last) in STEADY.items():
        cycles = (first < history.time) & (history.time <= last)
        assert cycles.sum() >= 39
        for name, tolerance in TOLERANCES.items():
            i, expected = history.parameter_names.index(name), linearisations[speed][name]
            np.testing.assert_allclose(history.theta[cycles, i], expected, rtol=tolerance)
            np.testing.assert_allclose(
                run.truth_at(history.time[cycles])[:, i], expected, rtol=1e-3
            )


def aircraft(model=SCENARIO.model, seconds=3.0, rate=50, **settings):
    settings = JsbsimSettings.parse({"speeds": [[0, 180]], **settings})
    time = np.arange(rate * seconds + 1) / rate
    return JsbsimAircraft(JsbsimSystem(JsbsimSchedule(settings, model, time)), model, time)


def fly(plant, inputs):
    outputs = [plant.output(inputs[0])]
    for k in range(len(inputs) - 1):
        plant.advance(inputs[k], inputs[k + 1])
        outputs.append(plant.output(inputs[k + 1]))
    return np.array(outputs)


def lateral():
    A, B = [[f"a{i}{j}" for j in range(4)] for i in range(4)], [[f"b{i}"] for i in range(4)]
    table = {"states": ["beta", "roll", "r", "phi"], "inputs": ["da"], "A": A, "B": B}
    parameters = {name: 0 for row in A + B for name in row}
    return simid.Model({"model": table, "parameters": parameters})


@pytest.mark.parametrize(
    ("model", "signals"), [(SCENARIO.model, {}), (lateral(), {"roll": "p"})], ids=["pitch", "roll"]
)
def test_small_motions_follow_the_reported_truth(model, signals):
    a4, t = aircraft(model, signals=signals), np.arange(151) / 50
    u = 0.01 * np.sin(4 * t)
    linear = control.forced_response(model.to_state_space(a4.truth[0]), t, u).outputs.T
    flown = fly(a4.start(), u[:, None])
    assert np.all(np.abs(flown - linear).max(axis=0) < 0.05 * np.abs(linear).max(axis=0))
    np.testing.assert_array_equal(fly(a4.start(), u[:, None]), flown)


def test_python_control_flies_the_system_and_it_refuses_to_jump():
    scenario = SCENARIO.with_values({"duration": 2})
    system = scenario.to_system()
    t = np.arange(101) / 50
    u = 0.01 * np.sin(4 * t)
    flown = control.input_output_response(system, t, u).outputs
    truth = scenario.model.to_state_space(system.schedule.truth[0])
    linear = control.forced_response(control.c2d(truth, 0.02), t, u).outputs
    assert np.all(np.abs(flown - linear).max(axis=1) < 0.05 * np.abs(linear).max(axis=1))
    for time, state in ((1.0, [0, 0]), (0.0, [0.1, 0])):
        with pytest.raises(simid.InputError, match="keeps its own state"):
            system.dynamics(time, state, [0.0])


def test_the_system_given_back_makes_the_same_flight():
    scenario = SCENARIO.with_values({"duration": 2, "methods": ["cm", "ideal"]})
    again = simid.Scenario(scenario.settings.model_dump(), plant=scenario.to_system())
    expected = simid.simulate(scenario).flights
    for method, flight in simid.simulate(again).flights.items():
        np.testing.assert_array_equal(flight.outputs, expected.pop(method).outputs)
    assert not expected
    with pytest.raises(simid.InputError, match="another model, step or duration"):
        simid.simulate(again.with_values({"duration": 3}))


def test_a_parameter_that_the_linearisation_does_not_fix_has_no_truth():
    tables = SCENARIO.model.tables.model_dump()
    tables["model"]["A"] = [["Za", 1], ["k * Ma", "Mq"]]
    tables["parameters"]["k"] = 1.0
    model = simid.Model(tables)
    truth = dict(zip(model.parameter_names, aircraft(model).truth[0], strict=True))
    assert [name for name in truth if np.isnan(truth[name])] == ["Ma", "k"]


def test_a_dive_is_noted_and_ends_as_a_lost_aircraft():
    a4 = aircraft(seconds=30, altitude=1000)
    assert np.isnan(fly(a4.start(), np.full((1501, 1), 0.3))[-1]).all()
    assert "from the schedule" in a4.notes[0]


@pytest.mark.parametrize("rate", [50, 1000])
def test_actuators_move_at_the_rate_in_the_aircrafts_file(rate):
    # The f15's elevator crosses its range of 2 in 0.6 s, and a unit upward is 26 degrees.
    plant = aircraft(seconds=1, rate=rate, aircraft="f15", speeds=[[0, 300]]).start()
    angles = []
    for _ in range(2):
        fly(plant, np.full((1 + rate // 25, 1), -0.9))
        angles.append(np.degrees(plant.system.flight._fdm["fcs/elevator-pos-rad"]))
    assert (angles[0] - angles[1]) * 25 == pytest.approx(26 * 2 / 0.6, rel=1e-3)


def open_sockets():
    links = [os.path.realpath(link) for link in Path("/proc/self/fd").glob("*")]
    return {link for link in links if "socket:" in link}


def test_loading_opens_no_port_writes_no_file_and_prints_nothing(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    root = Path(jsbsim.get_default_root_dir())

    def state():
        return open_sockets(), set(tmp_path.iterdir()), set(root.iterdir())

    before = state()
    fdm = trimmed("A4", 10_000, 200)
    assert fdm.run()
    assert state() == before
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("name", "element"), [("737", "input"), ("c172x", "output"), ("own.xml", "child")]
)
def test_an_aircraft_with_ports_or_files_never_reaches_jsbsim(tmp_path, monkeypatch, name, element):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(jsbsim, "FGFDMExec", lambda *_: pytest.fail("JSBSim was started"))
    Path("own.xml").write_text('<fdm_config xmlns="x"><child name="other"/></fdm_config>')
    with pytest.raises(simid.InputError, match=f"<{element}>"):
        aircraft(aircraft=name)


def test_the_file_that_is_checked_is_the_file_that_is_loaded(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("plane.txt").write_text("<fdm_config/>")
    Path("plane.xml").write_text("<fdm_config><child/></fdm_config>")
    Path("link.xml").symlink_to("plane.txt")
    Path("refused.xml").symlink_to("plane.xml")
    Path(".\\plane.xml").write_text("<fdm_config/>")
    asked = []

    class Recorder(jsbsim.FGFDMExec):
        def load_model(self, name, add_model_to_path):
            asked.append(Path(self.get_aircraft_path(), f"{name}.xml").read_text())
            return False

    monkeypatch.setattr(jsbsim, "FGFDMExec", Recorder)
    for name, cause in [("link", "cannot load"), ("refused", "<child>"), (".\\plane", "backslash")]:
        with pytest.raises(simid.InputError, match=cause):
            trimmed(f"{name}.xml", 10_000, 200)
    assert asked == ["<fdm_config/>"]


def test_a_request_for_a_file_of_the_state_writes_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fdm = trimmed("A4", 10_000, 200)
    fdm.set_root_dir(str(tmp_path))
    fdm["simulation/write-state-file"] = 1
    assert fdm.get_output_path() == os.devnull
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"aircraft": "a4"}, "did you mean 'A4'"),
        ({"aircraft": "missing.xml"}, "cannot be read"),
        ({"aircraft": "empty.xml"}, "cannot load"),
        ({"speeds": [[0, 40]]}, "no level flight at 40 kt"),
        ({"speeds": [[5, 200], [1, 210]]}, "rising times"),
        ({"signals": {"q": "pitch"}}, "the plant's state 'pitch' is unknown"),
    ],
)
def test_refusals(tmp_path, monkeypatch, settings, cause):
    monkeypatch.chdir(tmp_path)
    Path("empty.xml").write_text("<fdm_config/>")
    with pytest.raises(simid.InputError, match=cause):
        aircraft(**settings)
