"""simid run and its report."""

from pathlib import Path

import control
import numpy as np
import pandas as pd
import pytest

import simid
from tests.report.pages import Page, summary
from tests.studies.small_study import TOML, scenario

FOLDER = Path("results/small-run")


def test_the_summary_the_series_and_the_page_agree(command):
    printed = command('run small.toml --seed 4 --set \'methods=["cm","clde","fixed","ideal"]\'')
    found, page = summary(FOLDER), Page(FOLDER)
    assert list(found["runs"]) == ["cm", "clde", "fixed", "ideal"]
    for method, fields in found["runs"].items():
        flight = pd.read_csv(FOLDER / f"{method}-flight.csv")
        error = flight["output.alpha"] - flight["reference.alpha"]
        assert fields["tracking_rms"] == pytest.approx(np.sqrt(np.mean(error**2)))
    cm = found["runs"]["cm"]
    assert cm["truth"] == {"Ma": -4.0, "Mq": -1.5, "Mde": -6.0}
    assert cm["estimate"] == pytest.approx(cm["truth"], rel=0.05)
    assert (cm["cycles"], cm["deadline_misses"]) == (len(pd.read_csv(FOLDER / "cm-cycles.csv")), 0)
    assert list(found["runs"]["clde"]["routes"]) == ["clde"]
    assert found["conclusion"][0] in printed
    assert page.text.index(found["conclusion"][0]) < page.text.index("Flights")
    assert {"alpha (rad)", "Time (s)"} <= set(page.figures["Tracking"])
    wanted = {
        "Parameter estimates",
        "Poles (eigenvalue paths)",
        "Control effort",
        "Worker timeline",
    }
    assert wanted <= set(page.figures)

    again = simid.simulate(simid.Scenario(found["settings"]), found["seed"], methods=["cm"])
    assert again.flights["cm"].tracking_rms == cm["tracking_rms"]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--set truth[0].values.Mde=60", "cm diverged at"),
        ("--set computer.clock=1e-4 --set computer.overrun=skip", "cm was late in"),
        ("--set pilot.alpha.amplitude=0 --set probing={}", "did not excite the aircraft"),
        ("--set duration=0.1 --set computer.instant=true", "cm finished no identification cycle"),
        ("--set duration=0.6 --realtime --threads 2", "wall clock"),
    ],
)
def test_trouble_is_told_in_the_terminal_and_on_the_page(command, options, said):
    assert said in command(f"run small.toml {options}")
    assert said in Page(FOLDER).text


def test_awkward_names_stay_text(command):
    text = TOML.replace('"alpha"', '"<b>"').replace("alpha", '"<b>"')
    text = (
        text.replace('"de"', '"$x^$"').replace(".de =", '."$x^$" =').replace(" de =", ' "$x^$" =')
    )
    Path("=1+1.toml").write_text(text)
    assert "Flight of =1+1" in command("run =1+1.toml --out out")
    page = Page(Path("out"))
    assert "b" not in page.tags
    assert "<b> (rad)" in page.figures["Tracking"]
    assert "$x^$ (rad)" in page.figures["Control effort"]


def test_a_plant_that_does_not_tell_its_parameters_has_no_truth(tmp_path):
    plant = control.ss([[-1, 1], [-4, -1.5]], [[0], [-6]], np.eye(2), 0)
    run = simid.simulate(scenario(plant=plant).with_values({"truth": []}))
    assert simid.save(run, tmp_path) == tmp_path / "report.html"
    assert set(summary(tmp_path)["runs"]["cm"]["truth"].values()) == {None}
