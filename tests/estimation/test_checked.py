"""Nothing that a user's estimator returns, and no mask, goes unchecked."""

from dataclasses import replace

import numpy as np
import pytest

import simid
from simid.base.arrays import real_array
from simid.estimation.online.interface import SerialCost
from simid.report.save import describe
from tests.studies.small_study import scenario


def fly(change):
    """A flight of a wrapper that changes each estimate of the identifier, and keeps its cost."""

    class Wrapper:
        def __init__(self, model, dt):
            self.inner = simid.OnlineIdentifier(model, dt)

        def add(self, u, y):
            self.inner.add(u, y)
            y[:] = 1e9

        def update(self):
            estimate = self.inner.update()
            return replace(estimate, **change(estimate))

    flown = scenario(estimators={"mine": Wrapper}).with_values({"duration": 3})
    return simid.simulate(flown, methods=["mine"])


def test_lists_and_reused_arrays_make_the_same_flight():
    reused = np.zeros(3)

    def change(estimate):
        reused[:] = estimate.theta
        return {"theta": reused, "stderr": None, "covariance": estimate.covariance.tolist()}

    plain = fly(lambda estimate: {}).flights["mine"]
    changed = fly(change).flights["mine"]
    assert plain.redesigns > 0
    assert np.abs(plain.measured).max() < 1
    np.testing.assert_array_equal(changed.identification.theta, plain.identification.theta)
    np.testing.assert_array_equal(changed.outputs, plain.outputs)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"covariance": np.eye(2)}, r"covariance must have shape \(3, 3\)"),
        ({"covariance": -np.eye(3)}, "negative variance"),
        ({"covariance": 2 - np.eye(3)}, "positive semidefinite"),
        ({"stderr": [0.1, -0.1, 0.1]}, "stderr must not be negative"),
        ({"cost": 500}, "cost is no task graph"),
        ({"cost": SerialCost(np.nan)}, "finite number"),
        ({"doubts": "it is odd"}, "doubts must be a tuple of strings"),
    ],
)
def test_an_answer_of_the_wrong_form_is_refused(fields, message):
    with pytest.raises(simid.InputError, match=f"mine: .*{message}"):
        fly(lambda estimate: fields)


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("theta", [np.nan, 1, 1]),
        ("theta", np.ma.masked_equal([-4, 0, -6], 0)),
        ("stderr", [0.1, np.inf, 0.1]),
        ("covariance", np.full((3, 3), np.nan)),
    ],
)
def test_a_value_that_is_not_finite_is_put_down_to_the_estimator(field, value):
    run = fly(lambda estimate: {field: value, "status": "updated"})
    flight = run.flights["mine"]
    assert (flight.redesigns, flight.refused_redesigns) == (0, {})
    warnings = " ".join(describe(run).warnings)
    assert f"(100%): it returned NaN or infinity in {field}" in warnings
    assert "model" not in warnings


@pytest.mark.parametrize("form", [lambda a: a, list, lambda a: [list(row) for row in a]])
def test_a_masked_value_is_missing(form):
    masked = form(np.ma.masked_equal([[1, -9999], [3, 4]], -9999))
    np.testing.assert_array_equal(real_array("y", masked, (2, 2), True), [[1, np.nan], [3, 4]])
    with pytest.raises(simid.InputError, match=r"y\[0, 1\] is masked"):
        real_array("y", masked, (2, 2))
