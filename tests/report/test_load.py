"""What is saved comes back, and says the same again."""

import dataclasses
import functools
import json
import pickle
import shutil
import sqlite3

import numpy as np
import pandas as pd
import pytest

import simid
from simid.cli.main import main
from tests.report.pages import Page, summary
from tests.report.results import KINDS, result
from tests.studies.small_study import scenario

# Code is never saved, nor the operation counts, nor the samples that were logged before resampling.
NOT_KEPT = {
    "find_margins",
    "work",
    "logged",
    "timeline",
    "scenario",
    "plan",
    "model",
    "start_model",
}


@pytest.fixture(autouse=True)
def no_figures(monkeypatch, request):
    if "pages" not in request.node.name:
        monkeypatch.setattr("simid.report.page.svg", lambda draw: b"<svg/>")


def assert_same(a, b, path="result"):
    if dataclasses.is_dataclass(a) or hasattr(a, "_fields"):
        names = getattr(a, "_fields", None) or [each.name for each in dataclasses.fields(a)]
        for name in {*names, *(["margins"] if "find_margins" in names else [])} - NOT_KEPT:
            assert_same(getattr(a, name), getattr(b, name), f"{path}.{name}")
    elif isinstance(a, pd.DataFrame):
        pd.testing.assert_frame_equal(a, b, check_exact=True)
    elif isinstance(a, dict):
        assert list(a) == list(b), path
        for key in a:
            assert_same(a[key], b[key], f"{path}[{key}]")
    elif isinstance(a, list | tuple):
        assert len(a) == len(b), path
        for pair in zip(a, b, strict=True):
            assert_same(*pair, f"{path}[]")
    else:
        np.testing.assert_array_equal(a, b, path)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.glob("[!.]*")}


@pytest.mark.parametrize("kind", KINDS)
def test_a_result_comes_back_and_writes_the_same_files(tmp_path, kind):
    simid.save(result(kind), tmp_path / "a")
    again = simid.load(tmp_path / "a")
    assert type(again) is type(result(kind))
    assert_same(result(kind), again)
    simid.save(pickle.loads(pickle.dumps(again)), tmp_path / "b")
    assert contents(tmp_path / "a") == contents(tmp_path / "b")


def test_the_pages_are_the_same_and_nothing_is_flown(tmp_path, monkeypatch, capsys):
    page = simid.save(result("run"), tmp_path)
    before = contents(tmp_path)
    assert "Worker timeline" in Page(tmp_path).figures
    page.unlink()
    monkeypatch.setattr("simid.simulation.loop.Loop.fly", None)
    assert main(["report", str(tmp_path)]) == 3  # the run misses a requirement
    assert contents(tmp_path) == before
    assert "Failed" in capsys.readouterr().out


def study(folder, runs, **options):
    return simid.monte_carlo(
        scenario(name="mine"), runs, store=folder / "trials.sqlite", jobs=1, **options
    )


def test_a_lone_store_with_gaps_is_a_study(tmp_path):
    whole = study(tmp_path, 2, sweep={"sensors.q.noise": [0.001, 0.002]})
    assert_same(whole, simid.load(tmp_path))
    with sqlite3.connect(tmp_path / "trials.sqlite") as database:
        database.execute("DELETE FROM trials WHERE number IN (0, 3)")
    database.close()
    part = simid.load(tmp_path / "trials.sqlite")
    assert part.plan.scenario.name == "mine"
    medians = [
        each["methods"]["cm"]["tracking_rms"]["median"] for each in part.statistics["points"]
    ]
    assert medians == whole.trials["cm.tracking_rms"][[2, 1]].tolist()
    assert main(["report", str(tmp_path)]) == 0
    assert "2 of 4 trials" in summary(tmp_path)["warnings"][0]
    assert study(tmp_path, 2, sweep={"sensors.q.noise": [0.001, 0.002]}).resumed == 2


def test_the_later_of_the_store_and_the_summary_counts(tmp_path):
    simid.save(study(tmp_path, 1), tmp_path)
    study(tmp_path, 3)
    assert simid.load(tmp_path).runs == 3
    assert simid.load(tmp_path / "summary.json").runs == 1
    simid.save(result("run"), tmp_path)
    assert simid.load(tmp_path).seed == result("run").seed
    study(tmp_path, 2, seed=5, restart=True)
    assert main(["report", str(tmp_path)]) == 0
    assert (summary(tmp_path)["runs"], summary(tmp_path)["seed"]) == (2, 5)


def test_a_store_that_was_killed_while_writing_is_read_and_left_alone(tmp_path):
    study(tmp_path / "a", 2)
    database = sqlite3.connect(tmp_path / "a/trials.sqlite")
    database.execute("PRAGMA cache_size = 1")
    database.execute("UPDATE trials SET row = 'half written', curves = zeroblob(999999)")
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    database.close()
    before = contents(tmp_path / "b")
    assert "trials.sqlite-journal" in before
    assert simid.load(tmp_path / "b").runs == 2
    assert contents(tmp_path / "b") == before


def test_a_scripts_code_is_not_replaced_by_the_model(tmp_path):
    class Mine:
        def __init__(self, model, dt):
            self.update = functools.partial(simid.Estimate, model.start)

        def add(self, u, y):
            pass

    simid.save(simid.simulate(scenario(estimators={"mine": Mine}), methods=["mine"]), tmp_path)
    run = simid.load(tmp_path)
    assert "not charged" in run.notes[0]
    with pytest.raises(simid.InputError, match="script's own"):
        simid.simulate(run.scenario)


def test_a_users_file_is_not_taken_for_the_result(tmp_path):
    (tmp_path / "estimates.csv").write_text("mine")
    with pytest.warns(UserWarning, match="estimates-2.csv"):
        simid.save(result("replay"), tmp_path)
    assert_same(result("replay").history, simid.load(tmp_path).history)
    edited = tmp_path / "estimates-2.csv"
    edited.write_text(edited.read_text().replace("filling", "failed"))
    with pytest.warns(UserWarning, match="has been changed"):
        simid.load(tmp_path)


def without(key):
    return lambda text: json.dumps({k: v for k, v in json.loads(text).items() if k != key}).encode()


@pytest.mark.filterwarnings("ignore:.*has been changed")
@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("summary.json", lambda text: text[:99], "summary.json: is damaged"),
        ("summary.json", lambda text: text.replace(b'"format": 2', b'"format": 99'), "upgrade"),
        ("summary.json", without("runs"), "'runs' is missing"),
        ("summary.json", None, "has no summary.json"),
        ("cm-flight.csv", None, "cm-flight.csv is missing"),
        ("cm-flight.csv", lambda text: text[:999], "damaged"),
        ("arrays.npz", lambda text: text[:999], "arrays.npz: is damaged"),
        ("arrays.npz", lambda text: pickle.dumps({}), "arrays.npz: is damaged"),
    ],
)
def test_a_damaged_folder_is_refused(tmp_path, name, change, message):
    file = simid.save(result("run"), tmp_path).with_name(name)
    file.write_bytes(change(file.read_bytes())) if change else file.unlink()
    with pytest.raises(simid.InputError, match=message):
        simid.load(tmp_path)
