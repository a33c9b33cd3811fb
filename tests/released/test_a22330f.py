"""Files that an earlier release really wrote are still read, and never damaged."""

import contextlib
import json
import shutil
import sqlite3
from pathlib import Path

import numpy as np
import pytest

import simid
from simid.cli.main import main
from simid.files.folder import claim
from simid.files.profiles import resolve_profile
from tests.released.whole import assert_loads_whole
from tests.report import pages

FILES = Path(__file__).with_name("a22330f")
SCENARIOS = [path for path in sorted(FILES.glob("scenarios/*.toml")) if "." not in path.stem]


def summary(kind):
    return json.loads((FILES / kind / "summary.json").read_text("utf-8"))


@pytest.mark.parametrize("path", SCENARIOS, ids=lambda path: path.stem)
def test_its_scenarios_load(path):
    assert simid.load_scenario(path).model.parameter_names == simid.load_model(path).parameter_names


def test_a_runs_settings_are_still_a_scenario():
    assert simid.Scenario(summary("run")["settings"]).value("truth[0].values.Mde") == -6.0


def test_its_fitted_model_and_its_profile_load():
    model = simid.load_model(FILES / "fit/fitted.model.toml")
    assert model.start[model.parameter_names.index("Mde")] == pytest.approx(-9, rel=0.05)
    profile = resolve_profile({"profile": "calibrate/host.toml"}, FILES)["profile"]
    assert profile["speed"] == summary("calibrate")["profile"]["speed"]


@pytest.mark.parametrize("kind", ["run", "fit", "replay", "montecarlo", "budget", "calibrate"])
def test_its_results_are_known_for_simids_own(tmp_path, kind):
    shutil.copytree(FILES / kind, tmp_path, dirs_exist_ok=True)
    with claim(tmp_path) as folder:
        folder.write(kind, {"summary.json": ["{}"]})
    assert {path.name for path in tmp_path.glob("[!.]*")} - {"trials.sqlite"} == {"summary.json"}


def test_another_study_leaves_its_trials_alone(tmp_path):
    old = FILES / "montecarlo-killed/trials.sqlite"
    store = Path(shutil.copy(old, tmp_path))
    with pytest.raises(simid.InputError, match=r"by simid 0\.1\.0.* are kept, and simid report"):
        simid.monte_carlo(simid.load_scenario(FILES / "small.toml"), 8, jobs=1, store=store)
    assert store.read_bytes() == old.read_bytes()


@pytest.mark.parametrize("kind", ["run", "fit", "replay", "montecarlo", "budget", "calibrate"])
def test_its_results_load_whole_and_report(tmp_path, kind, monkeypatch):
    shutil.copytree(FILES / kind, tmp_path / kind)
    assert main(["report", str(tmp_path / kind)]) == 0
    page = pages.Page(tmp_path / kind)
    assert page.figures
    assert summary(kind)["conclusion"][0] in page.text
    assert "version 0.1.0" in page.text

    monkeypatch.setattr("simid.report.page.svg", lambda draw: b"<svg/>")
    assert_loads_whole(FILES / kind, tmp_path)


def test_its_own_page_is_kept(tmp_path):
    shutil.copytree(FILES / "calibrate", tmp_path, dirs_exist_ok=True)
    old = '<meta name="generator" content="simid 0.1.0">'
    with claim(tmp_path) as folder:
        folder.write("calibrate", {"report.html": [old]}, whole=False)
    assert main(["report", str(tmp_path)]) == 0
    assert (tmp_path / "report-0.1.0.html").read_text() == old


def test_its_killed_study_loads_from_the_store_alone(tmp_path):
    shutil.copy(FILES / "montecarlo-killed/trials.sqlite", tmp_path)
    study = simid.load(tmp_path)
    with contextlib.closing(sqlite3.connect(tmp_path / "trials.sqlite")) as database:
        rows = [json.loads(row) for (row,) in database.execute("SELECT row FROM trials")]
    errors = [row.get("cm.tracking_rms", np.nan) for row in rows]
    np.testing.assert_array_equal(study.trials["cm.tracking_rms"], errors)
    assert study.statistics["methods"]["cm"]["tracking_rms"]["median"] == np.nanmedian(errors)
    with pytest.warns(UserWarning, match="will differ"):
        study.fly(int(np.nanargmax(errors)))


def test_its_store_outranks_a_stale_summary(tmp_path):
    shutil.copytree(FILES / "montecarlo", tmp_path, dirs_exist_ok=True)
    shutil.copy(FILES / "montecarlo-killed/trials.sqlite", tmp_path)
    assert not simid.load(tmp_path).plan.settings.sweep


def test_its_runs_get_their_truth_back_and_no_other():
    assert (simid.load(FILES / "run").truth == [-6.0, -1.5]).all()
    own = simid.load(FILES / "own-plant")
    assert np.isnan(own.truth).all()
    assert np.isnan(own.flights["fixed"].truth).all()
    assert "ideal was not flown" in own.notes[0]
