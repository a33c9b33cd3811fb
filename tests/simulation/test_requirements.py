import pytest

import simid
from simid.cli.main import main
from tests.report.pages import Page, summary
from tests.studies.small_study import TOML, scenario


@pytest.mark.parametrize(
    "command", ["run", ("budget --workers 1 --clock 1"), "montecarlo --runs 2 --jobs 1"]
)
@pytest.mark.parametrize(("limit", "status"), [(1.0, 0), (1e-6, 3)])
def test_a_missed_requirement_is_written_whole_and_gives_status_3(tmp_path, command, limit, status):
    (tmp_path / "s.toml").write_text(
        f"require = {{ tracking_rms = {limit}, phase_deg = 20 }}\n{TOML}"
    )
    name, *options = command.split()
    assert (
        main([name, str(tmp_path / "s.toml"), *options, "--out", str(tmp_path / "out")]) == status
    )
    assert summary(tmp_path / "out")["met"] is (status == 0)
    assert "tracking_rms ≤" in Page(tmp_path / "out").text


def missed(require, **values):
    run = simid.simulate(scenario().with_values({"require": require} | values))
    return {(check.method, check.key) for check in run.checks if not check.met}


def test_only_adaptive_methods_are_judged_and_a_divergence_always_fails():
    assert simid.simulate(scenario()).met is None
    assert missed({}) == set()
    assert missed({"gain_db": 200, "delay_s": 0.001, "saturated": 0}) == {("cm", "gain_db")}
    assert missed({}, **{"truth[0].values.Mde": 60}) == {("cm", "diverged")}
    assert missed({"tracking_rms": 0}, methods=["fixed"]) == {("fixed", "tracking_rms")}


def test_a_periodic_task_that_is_late_counts_as_a_missed_deadline():
    late = {"name": "late", "period": 0.1, "time": 0.02, "deadline": 0.01}
    assert missed({"deadline_misses": 0}, **{"computer.tasks": [late]}) == {
        ("cm", "deadline_misses")
    }


def test_a_study_gives_the_chance_and_what_goes_with_the_failures():
    dispersions = {
        "actuators.de.delay": {"uniform": [0, 0.12]},
        "sensors.q.noise": {"uniform": [4e-4, 6e-4]},
    }
    flown = scenario().with_values({"require": {"phase_deg": 45}, "methods": ["cm"], "duration": 3})
    study = simid.monte_carlo(flown, 30, dispersions=dispersions, jobs=1)
    found = study.statistics["methods"]["cm"]
    chance = found["requirements"]["phase_deg"]
    assert chance["count"] == (study.trials["cm.phase_deg"] >= 45).sum()
    assert 0 < chance["low"] < chance["probability"] < chance["high"] < 1
    (driver,) = chance["drivers"]
    assert (driver["key"], driver["failed"] > driver["passed"]) == ("actuators.de.delay", True)
    assert found["margins"]["phase_deg"]["min"] == study.trials["cm.phase_deg"].min()
    assert study.met is False
