"""Signals named with dots, or as python-control numbers them, work wherever a name is given."""

import json
import tomllib
from pathlib import Path

import pandas as pd
import pytest
import tomli_w

import simid
from tests.report.pages import summary
from tests.studies.small_study import TOML

NAMES = [("air.alpha", "imu.q", "fcs.de"), ("y[0]", "y[1]", "u[0]")]


def renamed(names):
    text = json.dumps(tomllib.loads(TOML) | {"duration": 2.0})
    for old, new in zip(("alpha", "q", "de"), names, strict=True):
        text = text.replace(f'"{old}"', f'"{new}"')
    return json.loads(text)


@pytest.mark.parametrize("names", NAMES)
def test_they_can_be_set_dispersed_and_swept(command, names):
    alpha, q, de = names
    Path("named.toml").write_text(tomli_w.dumps(renamed(names)))
    study = (
        f"montecarlo named.toml --runs 1 --jobs 1 --out out --set actuators.{de}.lag=0.01 "
        f"--disperse 'sensors.{q}.noise=*list(2)' --sweep pilot.{alpha}.amplitude=0.02,0.04"
    )
    command(study)
    trials = pd.read_csv("out/trials.csv")
    assert list(trials["outcome"]) == ["completed"] * 2
    assert list(trials[f"value.sensors.{q}.noise"]) == [0.001] * 2
    command(f"{study} --trial 1")
    flown = simid.Scenario(summary(Path("out/trial-1"))["settings"])
    keys = f"actuators.{de}.lag", f"sensors.{q}.noise", f"pilot.{alpha}.amplitude"
    assert [flown.value(key) for key in keys] == [0.01, 0.001, 0.04]
    assert f"output.{alpha}" in pd.read_csv("out/trial-1/cm-flight.csv")


class Proportional:
    def design(self, system):
        return 1 / system.dcgain()[0, 0]

    def command(self, gain, reading):
        return gain * reading.pilot


@pytest.mark.parametrize("names", NAMES)
def test_a_users_plant_and_law_fly_as_with_plain_names(names):
    def error(tables):
        model = simid.Scenario(tables).model
        own = simid.Scenario(tables, plant=model.to_state_space()[::-1, :], law=Proportional)
        quiet = own.with_values({f"sensors.{name}.noise": 0 for name in model.outputs})
        return simid.simulate(quiet, methods=["cm"]).flights["cm"].tracking_rms

    assert error(renamed(names)) == error(renamed(("alpha", "q", "de")))
