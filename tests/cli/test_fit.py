"""simid fit, from the example's files to the result folder."""

import csv
import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
import tomli_w

import simid
from analysis.support import fit_cases as cases
from simid.cli.main import main
from simid.files.fitted_model import fitted_model_text
from simid.report import fit_plots

CASE = cases.short_period()
FIT = ["fit", "short-period.model.toml", "short-period.csv", "--out", "out"]
FLIGHT = """
model = "out/fitted.model.toml"
duration = 6.0
methods = ["fixed"]

[pilot.alpha]
shape = "doublet"
amplitude = 0.02
start = 1.0
width = 2.0
"""


@pytest.fixture(autouse=True)
def example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["new", "short-period"]) == 0


def summary(folder="out"):
    return json.loads(Path(folder, "summary.json").read_text(), parse_constant=pytest.fail)


def test_the_example_finds_its_truth_and_the_fitted_model_flies(capsys):
    assert main([*FIT, "--range", "0:15", "--range", "15:25", "--hold-out", "2"]) == 0
    found = summary()
    assert found["converged"]
    for name, truth in cases.SHORT_PERIOD["parameters"].items():
        entry = found["parameters"][name]
        assert abs(entry["estimate"] - truth) < 3 * entry["stderr"] < 6 * entry["cramer_rao"]
    assert min(*found["r2"].values(), *found["held_out_r2"].values()) > 0.97
    assert [each["use"] for each in found["manoeuvres"]] == ["fitted", "held out"]
    assert "converted from deg" in capsys.readouterr().out
    rows = list(csv.DictReader(Path("out/held_out.csv").read_text().splitlines()))
    assert (float(rows[0]["time"]), len(rows)) == (15, 500)

    text = Path("out/fitted.model.toml").read_text()
    assert tomllib.loads(text)["format"] == 1
    estimates = [each["estimate"] for each in found["parameters"].values()]
    assert simid.load_model("out/fitted.model.toml").start.tolist() == estimates
    Path("flight.toml").write_text(FLIGHT)
    assert main(["run", "flight.toml", "--out", "flown"]) == 0
    assert summary("flown")["runs"]["fixed"]["tracking_rms"] < 0.02


def test_a_log_with_no_manoeuvre_leaves_no_model(capsys):
    assert main([*FIT, "--range", "10:16", "--hold-out", "short-period.csv"]) == 0
    assert "Nothing can be identified" in capsys.readouterr().out
    assert summary()["parameters"]["Ma"]["stderr"] is None
    assert not Path("out/fitted.model.toml").exists()


def test_names_stay_text_and_the_model_file_keeps_every_setting():
    names = ['<b>"$x^$\x7f', "=1+1 α"]
    tables = {
        "model": cases.SHORT_PERIOD["model"] | {"states": names, "units": {names[0]: "\\"}},
        "constants": {"V": 1e-7},
        "parameters": cases.SHORT_PERIOD["parameters"] | {"spare": {"start": 1, "fixed": True}},
        "log": {"time": False, "sample_rate": 50, "time_ranges": {"a b.csv": [[0, 1], [2, 3]]}},
    }
    log = CASE.measured(np.random.default_rng(0))
    found = simid.fit(simid.Model(tables), log, estimator="filter-error", gusts=names[:1])
    Path("again.toml").write_text(fitted_model_text(found), encoding="utf-8")
    assert simid.load_model("again.toml").tables == found.model.tables
    assert found.model.tables.fit.gusts == (names[0],)
    assert '<b>"' not in simid.save(found, "out").read_text(encoding="utf-8")


def test_topic_files_are_joined_and_their_faults_are_named_and_drawn(capsys):
    u, y, dt = CASE.measured(np.random.default_rng(0))
    y[150:250, 0] = y[150, 0]
    time = dt * np.arange(len(u))
    np.savetxt("servo.txt", np.column_stack([time, u]), header="t de")
    np.savetxt("air.txt.gz", np.column_stack([time, y]), header="t alpha q")
    Path("model.toml").write_text(tomli_w.dumps(cases.SHORT_PERIOD))
    arguments = ["fit", "model.toml", "servo.txt", "air.txt.gz", "--out", "out"]
    assert main(arguments) == 0
    assert "alpha is frozen at 3 to 4.98 s" in capsys.readouterr().out
    (fault,) = json.loads(Path("out/summary.json").read_text())["faults"]
    assert (fault["signal"], fault["kind"], fault["samples"]) == ("alpha", "frozen", 100)
    with Path("out/fit.csv").open(encoding="utf-8-sig") as file:
        assert sum(float(row["screened.alpha"]) for row in csv.DictReader(file)) == 100
    found = simid.fit(CASE.model, (u, y, dt))
    lines = next(fit_plots.plots(found)).draw().axes[0].lines
    assert [len(each.get_xdata()) for each in lines if each.get_label() == "frozen"] == [100]
    assert main([*arguments, "--no-screen"]) == 0
    assert json.loads(Path("out/summary.json").read_text())["faults"] == []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--range", "5"], "FROM:TO"),
        (["--range", "9:3"], "FROM:TO"),
        (["--hold-out", "2"], "numbered 1 to 1"),
        (["--hold-out", "1"], "not held out"),
        (["--hold-out", "absent.csv"], "absent.csv"),
        (["--estimator", "kalman"], "filter-error"),
    ],
)
def test_bad_arguments_give_one_line(arguments, message, capsys):
    capsys.readouterr()
    assert main([*FIT, *arguments]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
