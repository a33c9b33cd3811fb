"""Files that an earlier release really wrote are still read, and never damaged."""

import json
import shutil
from pathlib import Path

import pytest

import simid
from simid.files.folder import claim
from simid.files.profiles import resolve_profile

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
    with pytest.raises(simid.InputError, match="holds a study"):
        simid.monte_carlo(simid.load_scenario(FILES / "small.toml"), 8, jobs=1, store=store)
    assert store.read_bytes() == old.read_bytes()
