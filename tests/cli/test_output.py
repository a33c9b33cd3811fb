"""The options that commands share, the status of a missed requirement, and one writer a folder."""

import dataclasses
import json
import os
from pathlib import Path

import pytest

import simid
from simid.base import progress
from simid.cli.main import app, main
from simid.files.folder import claim
from simid.report import save
from simid.studies import calibration
from tests.report.pages import summary
from tests.studies.small_study import scenario

RUN = "run small.toml --set methods=[fixed] --out out"
WRITERS = [
    "run small.toml",
    "fit small.toml log.csv",
    "replay small.toml log.csv",
    "montecarlo small.toml --runs 1",
    "budget small.toml",
    "calibrate",
]


@pytest.fixture(autouse=True)
def _no_plots(monkeypatch):
    monkeypatch.setattr(save, "page", lambda report: report.title)


def reporting(monkeypatch, **changes):
    def describe(result, plain=save.describe):
        if not changes:
            print("chatter that must not get into the JSON")
        return dataclasses.replace(plain(result), **changes)

    monkeypatch.setattr(save, "describe", describe)


def test_every_command_has_short_help_and_the_options_that_suit_it(command):
    assert command("-h") == command("--help")
    for name in (each.name for each in app.registered_commands):
        text = command(f"{name} -h")
        assert "--json" in text
        assert ("--quiet" in text) == (name != "list")
        assert ("--open" in text) == (name not in ("list", "new"))


def test_json_is_the_summary_and_nothing_else(command, monkeypatch, capsys):
    reporting(monkeypatch)
    assert main([*RUN.split(), "--json"]) == 0
    assert capsys.readouterr().out == Path("out/summary.json").read_text()
    assert "f4e-damage" in json.loads(command("list --json"))["scenarios"]
    assert json.loads(command("new f4e-damage --json"))["files"] == ["f4e-damage.toml"]


def test_quiet_prints_only_warnings(command, monkeypatch, capsys):
    assert command(f"{RUN} --quiet") == command("new f4e-damage -q") == ""
    reporting(monkeypatch, warnings=["Look out."])
    assert main([*RUN.split(), "-q"]) == 0
    assert capsys.readouterr() == ("", "simid: warning: Look out.\n")


@pytest.mark.parametrize("option", ["--json", "--quiet"])
def test_a_study_shows_its_progress_unless_quiet(command, monkeypatch, capsys, option):
    monkeypatch.setattr(progress.Lines.__init__, "__defaults__", (0.0,))
    assert main(["montecarlo", "small.toml", "--runs", "2", "--jobs", "1", option]) == 0
    assert ("simid: Trials: 1 of 2 done" in capsys.readouterr().err) == (option == "--json")


def test_a_calibration_shows_its_progress(command, monkeypatch, capsys):
    monkeypatch.setattr(progress.Lines.__init__, "__defaults__", (0.0,))
    monkeypatch.setattr(calibration, "_WORKLOADS", calibration._WORKLOADS[:1])
    assert main(["calibrate", "--repeats", "1", "--json"]) == 0
    printed, errors = capsys.readouterr()
    assert json.loads(printed)["command"] == "calibrate"
    assert "simid: Flights timed: 8 of 8 done" in errors


@pytest.mark.parametrize("has_browser", [True, False])
def test_open_shows_the_page(command, monkeypatch, capsys, has_browser):
    opened = []
    monkeypatch.setattr("webbrowser.open", lambda address: opened.append(address) or has_browser)
    assert main([*RUN.split(), "--open"]) == 0
    assert opened == [Path("out/report.html").resolve().as_uri()]
    assert ("no web browser" in capsys.readouterr().err) != has_browser


@pytest.mark.parametrize(("met", "status"), [(None, 0), (True, 0), (False, 3)])
def test_a_missed_requirement_is_written_whole_and_ends_with_3(command, monkeypatch, met, status):
    reporting(monkeypatch, met=met)
    command(RUN, status)
    assert summary(Path("out"))["met"] is met
    assert Path("out/fixed-flight.csv").exists()


@pytest.mark.parametrize("line", WRITERS)
def test_a_folder_in_use_is_refused_by_every_command(command, line):
    with claim("out"):
        assert "another simid is writing to out" in command(f"{line} --out out", 2)
    assert not Path("out").exists()


def test_a_running_study_keeps_others_out_but_lets_a_trial_be_looked_at(command, monkeypatch):
    run = simid.simulate(scenario(), methods=["fixed"])
    tried = []

    def intrude(what, done, total):
        if done == 1:
            with pytest.raises(simid.InputError, match="another study is running"):
                simid.monte_carlo(scenario(), 1, 9, store="out/trials.sqlite", restart=True)
            with pytest.raises(simid.InputError, match="another simid is writing"):
                simid.save(run, "out")
            tried.append(command(f"{study} --trial 0 --quiet"))

    study = "montecarlo small.toml --runs 2 --jobs 1 --out out"
    monkeypatch.setattr(progress, "Lines", lambda: intrude)
    command(study)
    assert tried == [""]
    assert summary(Path("out"))["statistics"] == simid.monte_carlo(scenario(), 2, jobs=1).statistics
    assert [path.name for path in Path("out").glob(".*")] == [".simid-files.json"]


def test_quiet_reaches_the_compilers_notice_and_then_lets_go(command, monkeypatch):
    seen = []
    monkeypatch.delenv("SIMID_QUIET", raising=False)
    monkeypatch.setattr(
        "simid.cli.run.deliver", lambda *_: seen.append("SIMID_QUIET" in os.environ)
    )
    command("run small.toml --set duration=1 --quiet")
    command("run small.toml --set duration=1")
    assert seen == [True, False]
