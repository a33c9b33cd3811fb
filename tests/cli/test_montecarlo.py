"""simid montecarlo and its report."""

from pathlib import Path

import pandas as pd

import simid
from simid.studies.store import Store
from tests.report.pages import Page, summary
from tests.studies.small_study import TOML, mixed_study, scenario

FOLDER = Path("results/small-montecarlo")
STUDY = (
    "montecarlo small.toml --runs 2 --jobs 1 --seed 5 --sweep computer.overrun=late,skip "
    "--disperse 'parameters.Ma=*uniform(.5, 2)'"
)


def test_the_file_the_flags_and_python_make_one_study(command):
    Path("small.toml").write_text(TOML + '[dispersions]\n"parameters.Mq" = { list = [-1, -2] }')
    command(STUDY)
    dispersions = {
        "parameters.Mq": {"list": [-1, -2]},
        "parameters.Ma": {"uniform": [0.5, 2], "relative": True},
    }
    sweep = {"computer.overrun": ["late", "skip"]}
    wanted = simid.monte_carlo(scenario(), 2, 5, dispersions=dispersions, sweep=sweep, jobs=1)
    found = summary(FOLDER)
    assert (found["runs"], found["diverged"], found["statistics"]) == (4, 0, wanted.statistics)
    assert {"Sweep", "Tracking envelopes", "Estimation error of cm"} <= set(Page(FOLDER).figures)

    command(f"{STUDY} --trial 3")
    row = pd.read_csv(FOLDER / "trials.csv", dtype=str).iloc[3]
    assert summary(FOLDER / "trial-3")["runs"]["cm"]["tracking_rms"] == float(
        row["cm.tracking_rms"]
    )
    assert summary(FOLDER) == found
    assert "--restart" in command(f"{STUDY} --set duration=5", 2)


def test_ctrl_c_keeps_the_finished_trials_and_says_so(command, monkeypatch):
    def interrupted(store, trial, add=Store.add):
        if trial.number == 2:
            raise KeyboardInterrupt
        add(store, trial)

    with monkeypatch.context() as patch:
        patch.setattr(Store, "add", interrupted)
        assert "running again resumes" in command(STUDY, 1)
    assert "2 of the trials were taken from the store" in command(STUDY)


def test_diverged_and_invalid_trials_are_reported(tmp_path):
    study = mixed_study()
    simid.save(study, tmp_path)
    text = Page(tmp_path).text
    assert f"cm diverged in {study.diverged} of" in text
    assert "could not be flown" in text
    assert list(pd.read_csv(tmp_path / "trials.csv")["outcome"]) == list(study.trials["outcome"])


def test_a_study_in_which_every_flight_diverges_has_a_report(command):
    command("montecarlo small.toml --runs 1 --set envelope.alpha=1e-9")
    assert summary(FOLDER)["statistics"]["methods"]["cm"]["tracking_rms"]["mean"] is None
