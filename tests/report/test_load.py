"""What is saved comes back, and says the same again."""

import dataclasses
import functools
import io
import json
import pickle
import shutil
import sqlite3

import numpy as np
import pandas as pd
import pytest

import simid
from simid.cli.main import main
from simid.computer.timeline import Timeline
from simid.simulation.cycle_cost import CycleWork
from tests.report.pages import Page, summary
from tests.report.results import KINDS, result
from tests.studies.small_study import scenario


@pytest.fixture(autouse=True)
def no_figures(monkeypatch, request):
    if "pages" not in request.node.name:
        monkeypatch.setattr("simid.report.page.svg", lambda draw: b"<svg/>")


def assert_same(a, b, path="result"):
    if isinstance(a, CycleWork):  # an estimator's operation counts are not kept
        assert (a.fitted, a.control) == (b.fitted, b.control), path
        assert a.estimator.routes == b.estimator.routes, path
    elif dataclasses.is_dataclass(a) or hasattr(a, "_fields"):
        assert type(a) is type(b), path
        for name in getattr(a, "_fields", None) or [each.name for each in dataclasses.fields(a)]:
            assert_same(getattr(a, name), getattr(b, name), f"{path}.{name}")
    elif isinstance(a, simid.Scenario):
        assert (a.name, a.settings.model_dump()) == (b.name, b.settings.model_dump()), path
    elif isinstance(a, simid.Model):
        assert a.tables.model_dump() == b.tables.model_dump(), path
    elif isinstance(a, Timeline):
        assert a.records(a.end) == b.records(b.end), path
    elif callable(a):
        assert_same(a(), b(), path)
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
    assert_same(result(kind), simid.load(tmp_path / "b"))
    # Objects that were one may come back as equal copies, which are archived one by one.
    assert contents(tmp_path / "a") | {"arrays.npz": 0} == contents(tmp_path / "b") | {
        "arrays.npz": 0
    }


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
    (tmp_path / "arrays.npz").write_text("mine")
    with pytest.warns(UserWarning, match="arrays-2.npz"):
        simid.save(result("replay"), tmp_path)
    assert_same(result("replay").history, simid.load(tmp_path).history)


def test_the_csv_files_are_only_for_people(tmp_path):
    simid.save(result("run"), tmp_path)
    for path in tmp_path.glob("*.csv"):
        path.unlink()
    assert_same(result("run"), simid.load(tmp_path))


def with_objects(_):
    file = io.BytesIO()
    np.savez(file, **{"fields.json": np.array([{}], dtype=object)})
    return file.getvalue()


def without(key):
    return lambda text: json.dumps({k: v for k, v in json.loads(text).items() if k != key}).encode()


@pytest.mark.filterwarnings("ignore:.*has been changed")
@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("summary.json", lambda text: text[:99], "summary.json: is damaged"),
        ("summary.json", lambda text: text.replace(b'"format": 3', b'"format": 99'), "upgrade"),
        ("summary.json", without("notes"), "'notes' is missing"),
        ("summary.json", None, "has no summary.json"),
        ("arrays.npz", None, "arrays.npz is missing"),
        ("arrays.npz", with_objects, "arrays.npz: is damaged"),
        ("arrays.npz", lambda text: text[:999], "arrays.npz: is damaged"),
        ("arrays.npz", lambda text: pickle.dumps({}), "arrays.npz: is damaged"),
    ],
)
def test_a_damaged_folder_is_refused(tmp_path, name, change, message):
    file = simid.save(result("run"), tmp_path).with_name(name)
    file.write_bytes(change(file.read_bytes())) if change else file.unlink()
    with pytest.raises(simid.InputError, match=message):
        simid.load(tmp_path)
