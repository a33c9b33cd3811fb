"""Two real recordings, which the project does not carry; skipped where they are absent."""

from pathlib import Path

import numpy as np
import pytest

import simid
from analysis.support.fit_cases import SHORT_PERIOD

DATA = Path(__file__).parents[3] / "shared" / "data"
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="the recordings are absent")

# The Skywalker X8 (Løw-Hansen and Hann, doi:10.18710/U4TLYV), as scipy.optimize.least_squares
# fits it: the start value, the estimate and its Cramér-Rao bound.
REFERENCE = {
    "Za": (-3, -9.2733, 0.535),
    "Zq": (0, 0.51555, 0.0870),
    "Zde": (0, 2.8052, 0.477),
    "Z0": (0, 1.0728, 0.0697),
    "Ma": (-50, -94.150, 3.69),
    "Mq": (-3, -3.9908, 0.675),
    "Mde": (-50, -78.887, 3.65),
    "M0": (0, 6.7470, 0.478),
}


def x8(delay, estimate=simid.fit, **settings):
    columns = {"time": "t_s", "alpha": "alpha_rad", "q": "q_radps"}
    model = simid.Model(
        {
            "model": SHORT_PERIOD["model"],
            "parameters": {name: row[0] for name, row in REFERENCE.items()},
            "log": columns | {"de": {"column": "elevator_cmd_rad", "delay": delay}},
            "fit": {"x0": "first-sample"},
        }
    )
    return estimate(model, simid.read_log(DATA / "x8_elevator_3211.csv", model), **settings)


def test_the_x8_matches_the_reference_fit():
    found = x8(0.075)
    _, estimates, bounds = np.array(list(REFERENCE.values())).T
    np.testing.assert_allclose(found.theta, estimates, rtol=1e-3)
    np.testing.assert_allclose([p.cramer_rao for p in found.parameters.values()], bounds, rtol=0.02)
    assert found.r2 == pytest.approx({"alpha": 0.935, "q": 0.951}, abs=1e-3)


def test_a_replay_of_the_x8_ends_near_the_fit_that_also_allows_for_the_wind():
    history, batch = x8(0.075, simid.replay).history, x8(0.075, estimator="filter-error")
    assert (np.abs(history.theta[-1] - batch.theta) < 3 * history.stderr[-1]).all()


def test_screening_leaves_the_x8_alone():
    found = x8(0.075)
    assert not found.faults
    np.testing.assert_array_equal(found.theta, x8(0.075, screen=False).theta)


def test_the_x8s_delay_is_found_where_the_likelihood_peaks():
    found = x8("estimate")
    assert found.converged
    assert 0.09 <= found.delays["de"] <= 0.13
    assert max(found.parameters[name].estimate for name in ("Mq", "Mde")) < 0
    assert found.cost <= min(x8(delay).cost for delay in np.arange(0, 0.2, 0.01))


@pytest.mark.parametrize("estimator", ["output-error", "filter-error"])
@pytest.mark.parametrize("axis", range(3))
def test_the_px4_sample_identifies_nothing(axis, estimator):
    pytest.importorskip("pyulog")
    equations = {"states": ["w"], "inputs": ["u"], "A": [["a"]], "B": [["b"]], "bias": ["c"]}
    log = {
        "w": f"vehicle_angular_velocity.xyz[{axis}]",
        "u": f"actuator_controls_0.control[{axis}]",
    }
    model = simid.Model({"model": equations, "parameters": {"a": -3, "b": 10, "c": 0}, "log": log})
    found = simid.fit(model, simid.read_log(DATA / "px4_sample.ulg", model), estimator=estimator)
    assert not found.identified
    assert not found.faults
    assert found.warnings[-1].startswith("Nothing can be identified")
