"""The public functions, as a user meets them."""

import tracemalloc

import numpy as np
import pytest

import simid
from analysis.support.systems import aircraft
from analysis.support.systems.reference import error, reference

METHODS = ["cm", "clde", "cm-1979"]


def lag_pair():
    """1/(s + a)², at a = 1."""
    return simid.Model.from_function(
        lambda k: ([[-k[0], 1], [0, -k[0]]], [[0], [1]], [[1, 0]]), {"a": 1.0}
    )


@pytest.mark.parametrize("method", METHODS)
def test_a_short_late_pulse_is_not_stepped_over(method):
    time, u = 0.01 * np.arange(1000), np.zeros(1000)
    u[500:520] = 1.0

    def step(t):
        return np.where(t > 0, 1 - (1 + t) * np.exp(-t), 0.0)

    result = simid.sensitivities(lag_pair(), None, u, 0.01, method=method)
    np.testing.assert_allclose(result.y[:, 0], step(time - 5) - step(time - 5.2), atol=1e-13)
    assert round(result.y.max(), 3) == 0.073


@pytest.mark.parametrize("method", METHODS)
def test_the_normal_equations_are_those_of_the_sensitivities(method):
    model, rng = aircraft.x8(), np.random.default_rng(0)
    u, y, weights = rng.normal(size=(90, 1)), rng.normal(size=(90, 2)), [4.0, 0.0]
    options = {"x0": [0.1, -0.2], "hold": "linear", "method": method}
    histories = simid.sensitivities(model, model.start, u, 0.025, **options)
    result = simid.normal_equations(model, model.start, u, y, 0.025, weights, **options)
    jacobian, residual = 2 * histories.dy[:, 0], 2 * (y - histories.y)[:, 0]
    np.testing.assert_allclose(histories.y[0], [0.1, -0.2], atol=1e-14)
    np.testing.assert_allclose(result.information, jacobian.T @ jacobian, rtol=1e-8)
    np.testing.assert_allclose(result.gradient, jacobian.T @ residual, rtol=1e-8)
    assert np.array_equal(result.information, result.information.T)


def test_the_printed_recipe_works_on_an_easy_model_and_warns_at_the_double_pole():
    u = np.random.default_rng(0).normal(size=(150, 1))
    model = aircraft.f4e(4)
    result = simid.sensitivities(model, None, u, 0.02, method="cm-1979")
    assert error(result, *reference(model.system(model.start), u, 0.02)) < 1e-9

    model = aircraft.f4e(aircraft.F4E_DOUBLE_POLE + 1e-11)
    with pytest.warns(simid.AccuracyWarning, match="self-check"):
        result = simid.sensitivities(model, None, u, 0.02, method="cm-1979")
    assert result.route == "vandermonde"
    assert error(result, *reference(model.system(model.start), u, 0.02)) > 1e-4


def test_in_nearly_dependent_coordinates_clde_warns_and_cm_stays_right():
    # An oscillator at 2 rad/s, in states that leave every entry a whole number.
    basis, inverse = (
        np.array([[1, 2**8], [1, 2**8 + 1]]),
        np.array([[2**8 + 1, -(2**8)], [-1, 1]]),
    )
    a = basis @ [[0, 2], [-2, 0]] @ inverse
    model = simid.Model.from_function(lambda k: (a, k[0] * basis[:, 1:].astype(object)), {"b": 2.0})
    t, u = 0.02 * np.arange(200), np.ones(200)
    exact = np.column_stack([1 - np.cos(2 * t), np.sin(2 * t)]) @ basis.T
    with pytest.warns(simid.AccuracyWarning, match="ill conditioned"):
        simid.sensitivities(model, None, u, 0.02, method="clde")
    result = simid.sensitivities(model, None, u, 0.02)
    assert np.abs(result.y - exact).max() < 1e-9 * np.abs(exact).max()


@pytest.mark.parametrize("method", ["cm", "clde"])
def test_a_model_without_parameters_or_excitation(method):
    model = simid.Model.from_function(lambda _: ([[-1.0]], [[1.0]]), {})
    result = simid.sensitivities(model, [], np.ones(3), 1.0, method=method)
    np.testing.assert_allclose(result.y[:, 0], 1 - np.exp([0, -1, -2]), atol=1e-15)
    assert result.dy.shape == (3, 1, 0)
    still = simid.normal_equations(lag_pair(), None, np.zeros(9), np.ones(9), 0.1, method=method)
    assert (still.information, still.gradient, still.squares) == (0, 0, 9)


@pytest.mark.parametrize("method", ["cm", "clde"])
def test_working_memory_does_not_grow_with_the_record(method):
    model = aircraft.b747(5, "lateral")

    def peak(samples):
        u, y = np.ones((samples, 2)), np.ones((samples, 4))
        tracemalloc.start()
        simid.normal_equations(model, None, u, y, 0.02, method=method)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    peak(10)
    assert peak(100_000) < 500_000  # J would take 38 MB


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": "f4e"}, "must be a simid.Model"),
        ({"theta": [1.0, 2.0]}, r"theta must have shape \(1,\)"),
        ({"theta": [-400.0]}, "overflows"),
        ({"u": np.ones((200, 2))}, r"u must have shape \(N, 1\)"),
        ({"u": np.ones((0, 1))}, "no samples"),
        ({"u": [1.0, np.nan]}, r"u\[1, 0\] is nan"),
        ({"y": np.ones(3)}, r"y must have shape \(200, 1\)"),
        ({"dt": 0}, "dt must be"),
        ({"x0": [1.0]}, "x0 must have shape"),
        ({"weights": [-1.0]}, "not be negative"),
        ({"hold": "delta"}, "zero, linear"),
        ({"method": "cdle"}, "did you mean 'clde'"),
        ({"threads": 0}, "threads must be"),
    ],
)
def test_bad_input_is_named(change, message):
    good = {"model": lag_pair(), "theta": [1.0], "u": np.ones(200), "y": np.ones(200), "dt": 0.02}
    with pytest.raises(simid.InputError, match=message):
        simid.normal_equations(**(good | change))
