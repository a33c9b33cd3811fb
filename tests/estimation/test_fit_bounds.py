"""The fit's error bounds, and the exactness of the derivatives behind them."""

from dataclasses import replace

import numpy as np
import pytest

import simid
from analysis.support import fit_cases as cases
from simid.data.faults import CLIPPED, WILD
from simid.data.recording import Manoeuvre
from simid.estimation.batch import passes
from simid.estimation.batch.disturbances import with_disturbances
from simid.estimation.batch.likelihood import Likelihood
from simid.model.fit_settings import FitSettings
from simid.sensitivity.engine import Engine

CASE = cases.short_period()


def test_intervals_hold_the_truth_with_white_noise():
    shares = cases.coverage(CASE, 0.0, 500, np.random.default_rng(1))
    assert shares.min() >= 0.92
    assert shares.max() <= 0.98


def test_only_the_corrected_intervals_hold_with_coloured_noise():
    plain, corrected = cases.coverage(CASE, 0.9, 500, np.random.default_rng(1))
    assert plain.max() < 0.6
    assert corrected.min() >= 0.88
    assert corrected.max() <= 0.98


@pytest.mark.parametrize("hold", ["zero", "linear"])
def test_blocks_of_sensitivities_join_exactly(hold, monkeypatch):
    system = CASE.model.system(CASE.model.start).starting_at(np.array([0.1, 0.2]), free=True)
    whole = passes.Pass(system, CASE.u, CASE.dt, hold, CASE.y)
    expected = Engine().sensitivities(*whole[:4]).dy
    monkeypatch.setattr(passes, "_BLOCK_ENTRIES", 0)
    monkeypatch.setattr(passes, "_SHORTEST_BLOCK", 200)
    blocks = list(whole.sensitivities(Engine()))
    assert len(blocks) == 7
    np.testing.assert_allclose(np.concatenate([dy for _, dy, _ in blocks]), expected, atol=1e-11)


def test_a_long_log_has_the_bounds_that_its_noise_implies():
    """Noise common to both sensors, and coloured: the exact covariance is a known product."""
    rng, repeats, colour = np.random.default_rng(2), 60, 0.8
    case = CASE._replace(u=np.tile(CASE.u, (repeats, 1)), y=np.tile(CASE.y, (repeats, 1)))
    u, y, dt = case.measured(rng, colour)
    y[:, 1] = case.y[:, 1] + (y[:, 0] - case.y[:, 0]) * CASE.noise[1] / CASE.noise[0]
    found = simid.fit(CASE.model, (u, y, dt))

    dy = simid.sensitivities(
        CASE.model, CASE.model.start, CASE.u, dt, cases.TRIM_STATE, "linear"
    ).dy
    dy = dy / CASE.noise[:, None]
    gain = dy.sum(axis=1) @ np.linalg.inv(np.einsum("kji,kjl->il", dy, dy))
    lags = np.abs(np.subtract.outer(np.arange(len(dy)), np.arange(len(dy))))
    expected = (gain.T @ colour**lags @ gain).diagonal() / repeats
    np.testing.assert_allclose(found.covariance.diagonal() ** 0.5, expected**0.5, rtol=0.1)


@pytest.mark.parametrize("x0", ["estimate", "first-sample", "model"])
@pytest.mark.parametrize("hold", ["zero", "linear"])
@pytest.mark.parametrize("filtered", [{}, {"estimator": "filter-error", "gusts": ["alpha"]}])
@pytest.mark.parametrize("faulty", [False, True])
def test_the_gradient_is_that_of_the_cost(x0, hold, filtered, faulty):
    equations = cases.SHORT_PERIOD["model"] | {
        "outputs": ["alpha", "q", "az"],
        "C": [[1, 0], [0, 1], ["Za", "Zq"]],
        "D": [["0.1 * Zq"], [0], ["Zde"]],
        "output_bias": [0, "0.1 * M0", "Z0"],
        "x0": ["Z0", 0],
    }
    late = {"alpha": {"delay": 0.25}, "az": {"delay": "estimate"}} if faulty else {}
    tables = {"model": equations, "log": {"de": {"delay": "estimate"}, **late}}
    settings = FitSettings(x0=x0, hold=hold, per_manoeuvre=["M0"], **filtered)
    model = with_disturbances(simid.Model(cases.SHORT_PERIOD | tables), settings)
    rng = np.random.default_rng(3)
    logs = [
        Manoeuvre("", dt, rng.normal(size=(40, 1)), rng.normal(size=(40, 3))) for dt in (0.1, 0.2)
    ]
    if faulty:
        marks = np.zeros((40, 4), dtype=np.int8)
        marks[[7, 8, 30], 2] = marks[8, 1] = WILD
        marks[15:18, 0] = CLIPPED
        logs[0] = replace(logs[0], marks=marks)
    likelihood = Likelihood(model, logs, settings, model.start, Engine())
    z = likelihood.unknowns.start.copy()
    z[likelihood.unknowns.delays] = 0.13
    scale = likelihood.unknowns.scale
    steps = 1e-5 * np.diag(scale)
    expected = [(likelihood.at(z - h).cost - likelihood.at(z + h).cost) / 2e-5 for h in steps]
    gradient = likelihood.normal_equations(likelihood.at(z))[1]
    np.testing.assert_allclose(gradient * scale, expected, rtol=1e-5, atol=1e-6)
