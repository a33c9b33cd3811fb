"""simid replay, on logs whose parameters are known."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import simid
from simid.estimation.online.replay import replay
from tests.report.pages import Page, summary

TRUTH = {"Ma": -6.0, "Mq": -2.0, "Mde": -9.0}
MODEL = """
parameters = { Ma = -4.5, Mq = -1.5, Mde = -7.0 }
[model]
states = ["alpha", "q"]
inputs = ["de"]
A = [[-1, 1], ["Ma", "Mq"]]
B = [[0], ["Mde"]]
"""
LINE = "replay model.toml log.csv --out out"
FOLDER = Path("out")


def segment(start=0.0, late=0, interpolate=True, amplitude=0.02):
    """10 s at 20 Hz, in which the elevator acts `late` samples after it is logged."""
    t = np.arange(201) / 20
    de = amplitude * (np.sin(1.3 * t) + np.sin(3.1 * t) + np.sin(7.0 * t))
    acting = np.concatenate([np.zeros(late), de])[: len(t)]
    system = ([[-1, 1], [TRUTH["Ma"], TRUTH["Mq"]]], [[0], [TRUTH["Mde"]]], np.eye(2), [[0], [0]])
    y = signal.lsim(system, acting, t, interp=interpolate)[1]
    y += np.random.default_rng(1).normal(0, 5e-5, y.shape)
    return pd.DataFrame({"t": start + t, "de": de, "alpha": y[:, 0], "q": y[:, 1]})


def write(*segments, tables=""):
    Path("model.toml").write_text(MODEL + tables)
    pd.concat(segments).to_csv("log.csv", index=False)


@pytest.mark.parametrize(
    ("flown", "tables"),
    [
        ({}, ""),
        ({"late": 2}, "[log]\nde = { delay = 0.1 }"),
        ({"interpolate": False}, '[fit]\nhold = "zero"'),
    ],
)
@pytest.mark.usefixtures("command")
def test_the_truth_is_found_with_the_models_delay_and_hold(flown, tables):
    write(segment(**flown), tables=tables)
    model = simid.load_model("model.toml")
    found = replay(model, simid.read_log("log.csv", model)).history.theta[-1]
    assert found == pytest.approx(list(TRUTH.values()), rel=0.01)


def test_each_cycle_has_its_time_in_the_log_and_its_cost(command):
    write(segment(100.0), segment(140.0))
    assert "each of 2 segments" in command(f"{LINE} --set rate=2 --method clde")
    table = pd.read_csv(FOLDER / "estimates.csv")
    cycles = np.arange(1, 21) / 2
    np.testing.assert_allclose(table["time"], [100, *(100 + cycles), *(140 + cycles)])
    assert (table["cost_s"][1:] > 0).all()
    assert summary(FOLDER)["estimate"] == pytest.approx(TRUTH, rel=0.01)
    assert table["status"][21] == "filling"
    assert table["estimate.Ma"][21] == table["estimate.Ma"][20]
    assert {"Parameter estimates", "Cost of each cycle"} <= set(Page(FOLDER).figures)


def test_a_log_without_a_manoeuvre_identifies_nothing_and_says_why(command):
    write(segment(amplitude=0.0))
    printed = command(LINE)
    assert "Nothing was identified" in printed
    assert "did not excite" in printed
    assert summary(FOLDER)["estimate"] == {"Ma": -4.5, "Mq": -1.5, "Mde": -7.0}


@pytest.mark.parametrize(
    ("options", "tables", "message"),
    [
        ("--set windw=2", "", "did you mean 'window'"),
        ("--set rate=100", "", "above the log's 20 samples"),
        ("--method newton", "", "'newton' is unknown"),
        ("--method ekf --set window=2", "", "ekf: unknown key 'window'"),
    ],
)
def test_bad_input_is_named(command, options, tables, message):
    write(segment(), tables=tables)
    assert message in command(f"{LINE} {options}", 2)
