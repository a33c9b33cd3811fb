"""Folders of format 2, which that release really wrote, are still read and never damaged."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import simid
from simid.cli.main import main
from tests.released.whole import assert_loads_whole
from tests.report.pages import Page, summary

FILES = Path(__file__).with_name("47e82dc")
KINDS = ["run", "own-plant", "fit", "replay", "montecarlo", "budget", "calibrate"]


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr("simid.report.page.svg", lambda draw: b"<svg/>")


@pytest.mark.parametrize("kind", KINDS)
def test_its_results_load_whole(tmp_path, kind):
    assert_loads_whole(FILES / kind, tmp_path)


def test_a_run_has_what_only_its_arrays_held():
    run = simid.load(FILES / "run")
    flight = run.flights["cm"]
    with np.load(FILES / "run/arrays.npz") as kept:
        np.testing.assert_array_equal(flight.measured, kept["cm-samples/measured"])
        placed = np.concatenate([each.placed for each in flight.schedules])
        np.testing.assert_array_equal(placed, kept["cm-stages/placed"])
    assert [task.name for task in flight.schedules[0].timeline.tasks] == ["control", "navigation"]
    Mq = flight.identification.theta[-1, 1]
    assert np.poly(flight.identification.poles[-1]) == pytest.approx([1, 1 - Mq, 4 - Mq])


def test_a_results_own_remarks_are_told_from_its_reports():
    assert "ideal was not flown" in simid.load(FILES / "own-plant").notes[0]
    replay = simid.load(FILES / "replay")
    assert len(summary(FILES / "replay")["warnings"]) == 3
    assert [each[:18] for each in replay.warnings] == ["log.csv: q is wild"]


def test_its_calibration_shows_itself():
    calibration = simid.load(FILES / "calibrate")
    first = calibration.comparisons[0]
    assert calibration.to_pandas()["measured_s"].iloc[0] == first.measured_s
    assert calibration.plot().axes[0].has_data()


def test_a_folder_that_lacks_a_table_is_refused(tmp_path):
    shutil.copytree(FILES / "run", tmp_path, dirs_exist_ok=True)
    (tmp_path / "cm-flight.csv").unlink()
    with pytest.raises(simid.InputError, match=r"cm-flight\.csv is missing"):
        simid.load(tmp_path)


@pytest.mark.parametrize(("release", "status"), [("a22330f", 0), ("47e82dc", 3)])
def test_a_report_leaves_its_killed_study_for_it_to_finish(tmp_path, release, status):
    old = FILES.with_name(release) / "montecarlo-killed/trials.sqlite"
    store = Path(shutil.copy(old, tmp_path))
    assert main(["report", str(tmp_path)]) == status
    assert "Passed" not in Page(tmp_path).text
    assert "unfinished" in Page(tmp_path).text
    assert {path.name for path in tmp_path.glob("[!.]*")} == {"trials.sqlite", "report.html"}
    simid.save(simid.load(tmp_path), tmp_path)
    assert store.read_bytes() == old.read_bytes()
    # Each release refuses a folder whose manifest has a higher format than its own.
    assert json.loads((tmp_path / ".simid-files.json").read_text())["format"] == 1
