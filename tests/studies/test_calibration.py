"""Calibration, on times made from a known profile; the real ones are a benchmark's business."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import simid
from simid.cli.main import main
from simid.files.profiles import resolve_profile
from simid.simulation.cycle_cost import cycle_phases
from simid.studies import calibration
from simid.studies.host_timing import time_flights
from simid.studies.synthetic import random_scenario
from tests.report.pages import summary

ROOT = Path(__file__).parents[2]
FIXED = {"window": 30e-6, "solve": 20e-6, "eigenvalues": 15e-6, "redesign": 50e-6}


def seconds(cycle):
    """A cycle's time at 1 ns a scalar operation and an eighth of that a vector one."""
    steps = [step for phase in cycle_phases(cycle, 1) for chain in phase for step in chain]
    return sum(1e-9 * (s.scalar + s.vector / 8) + FIXED.get(s.stage, 0) for s in steps)


@pytest.fixture(scope="module")
def timings():
    sizes = [(2, 1, 4, 2.0), (4, 1, 8, 6.0), (5, 2, 20, 3.0), (3, 2, 12, 4.0)]
    scenarios = [random_scenario(n, r, p, law="lqr", window=window) for n, r, p, window in sizes]
    return time_flights(scenarios, repeats=1)


def test_every_cycle_that_fits_a_window_is_timed(timings):
    scenario = random_scenario(2, 1, 4, law="lqr", window=2.0)
    instant = scenario.with_values({"computer.instant": True})
    flown = simid.simulate(instant, methods=["cm"]).flights["cm"].work
    assert timings[0].cycles == [work for work in flown if work.fitted]
    assert timings[0].seconds.shape == (1, len(timings[0].cycles))
    assert (timings[0].seconds > 0).all()


def test_a_known_profile_is_recovered_in_spite_of_interruptions(timings):
    made = []
    for timing in timings:
        times = np.tile([seconds(cycle) for cycle in timing.cycles], (3, 1))
        times[1, ::5] *= 30
        made.append(timing._replace(seconds=times))
    profile = calibration.fit_profile(made[:6])
    assert (profile.speed, profile.simd) == pytest.approx((1e9, 8), rel=1e-3)
    assert profile.jitter == 0
    assert all(abs(calibration.compare(profile, unseen).error) < 1e-3 for unseen in made[6:])


def test_the_command_writes_a_profile_that_a_scenario_can_use(tmp_path, monkeypatch):
    monkeypatch.setattr(calibration, "_WORKLOADS", calibration._WORKLOADS[:2])
    assert main(["calibrate", "--repeats", "2", "--out", str(tmp_path)]) == 0
    assert (tmp_path / "host.toml").read_text().startswith("format = 1")
    table = resolve_profile({"profile": "host.toml"}, tmp_path)
    assert table["profile"] == summary(tmp_path)["profile"]
    scenario = simid.load_scenario("f4e-envelope").with_values({"computer": table, "duration": 4})
    assert simid.simulate(scenario, methods=["cm"]).flights["cm"].schedules[-1].latency > 0


def test_operation_counts_match_the_operations_executed():
    command = [sys.executable, "-m", "analysis.validation.operation_counts", "--quick"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "vandermonde" in done.stdout
