"""The poles of the estimates: their values, their order, and their errors against sampling."""

import itertools

import numpy as np
import pytest

import simid
from simid.estimation.online.poles import find_poles
from tests.studies.small_study import scenario

# Its poles are the roots of s² + cs + k.
SPRING = simid.Model.from_function(
    lambda p: ([[0, 1], [-p[0], -p[1]]], [[0], [p[2]]]), {"k": 4, "c": 1, "b": 1}
)


def sampled_errors(matrix, theta, covariance, poles):
    """The RMS moves of the real and imaginary parts, trying every pairing in each draw."""
    draws = np.random.default_rng(1).multivariate_normal(theta, covariance, 4000)
    roots = np.linalg.eigvals([matrix(each) for each in draws])
    moves = roots[:, list(itertools.permutations(range(len(poles))))] - poles
    best = moves[np.arange(len(moves)), (np.abs(moves) ** 2).sum(axis=2).argmin(axis=1)]
    return np.sqrt((best.real**2).mean(axis=0)), np.sqrt((best.imag**2).mean(axis=0))


@pytest.mark.parametrize("damping", [1.0, 3.8, 3.999, 4.0, 4.001, 4.2, 7.0])
def test_the_errors_agree_with_sampling_through_a_double_pole(damping):
    theta = np.array([4.0, damping, 1.0])
    covariance = 0.01 * np.array([[4, 1, 0], [1, 1, 0.5], [0, 0.5, 9]])
    found = find_poles(SPRING, theta[None], np.sqrt(covariance.diagonal())[None], [covariance])
    poles = found.values[0]
    assert np.poly(poles) == pytest.approx([1, damping, 4])
    real, imag = sampled_errors(lambda p: [[0, 1], [-p[0], -p[1]]], theta, covariance, poles)
    size = np.hypot(real, imag)
    assert np.hypot(found.real_stderr, found.imag_stderr)[0] == pytest.approx(size, rel=0.1)
    assert (np.abs(found.real_stderr[0] - real) < 0.15 * size).all()
    assert (np.abs(found.imag_stderr[0] - imag) < 0.15 * size).all()


def test_the_errors_agree_with_sampling_at_a_triple_pole():
    def companion(p):
        return [[0, 1, 0], [0, 0, 1], [-p[0], -p[1], -p[2]]]

    start = {"a0": 1, "a1": 3, "a2": 3}
    model = simid.Model.from_function(lambda p: (companion(p), [[0], [0], [1]]), start)
    found = find_poles(model, model.start[None], np.full((1, 3), 0.01))
    expected = sampled_errors(companion, model.start, 1e-4 * np.eye(3), found.values[0])
    size = np.hypot(found.real_stderr, found.imag_stderr)[0]
    assert size == pytest.approx(np.hypot(*expected), rel=0.1)


def test_columns_follow_poles_that_cross_and_their_errors_are_exact():
    model = simid.Model.from_function(
        lambda p: ([[p[0], 0], [1, p[1]]], [[1], [0]]), {"a": -1, "b": -3}
    )
    theta = np.linspace([-1, -3], [-4, -1.5], 12)
    found = find_poles(model, theta, np.tile([0.001, 0.002], (12, 1)))
    np.testing.assert_allclose(found.values, theta)
    np.testing.assert_allclose(found.real_stderr / [0.001, 0.002], 1.0)


def test_the_upper_pole_keeps_its_column_through_double_poles():
    damping = 4 + 2 * np.sin(np.linspace(0, 20, 200))
    theta = np.column_stack([np.full(200, 4.0), damping, np.ones(200)])
    poles = find_poles(SPRING, theta, np.full_like(theta, np.nan)).values
    np.testing.assert_allclose(poles[:, 0].imag, np.sqrt(np.maximum(4 - damping**2 / 4, 0)))
    assert np.abs(np.diff(poles, axis=0)).max() < 0.8


def test_only_the_errors_of_parameters_in_the_state_matrix_count():
    stderr = np.array([[0.1, 0.1, np.nan], [np.nan, 0.1, 0.1], [np.inf, 0.1, 0.1], [0, 0, 1]])
    errors = find_poles(SPRING, np.tile(SPRING.start, (4, 1)), stderr).real_stderr[:, 0]
    np.testing.assert_allclose(errors, [0.05, np.nan, np.inf, 0], atol=1e-12)


@pytest.mark.parametrize("method", ["cm", "ekf", "rls"])
def test_a_flight_has_the_poles_of_its_estimates_beside_the_true_ones(method):
    flight = simid.simulate(scenario(), methods=[method]).flights[method]
    history = flight.identification
    for (Ma, Mq, _), poles in zip(history.theta, history.poles, strict=True):
        assert np.poly(poles) == pytest.approx([1, 1 - Mq, -Mq - Ma])
    last = flight.to_pandas("poles").iloc[-1]
    true = complex(last["true_real.1"], last["true_imag.1"])
    assert true == pytest.approx(complex(-1.25, np.sqrt(5.5 - 1.25**2)))
    assert complex(last["real.1"], last["imag.1"]) == history.poles[-1, 0]
    assert last["real_stderr.1"] == pytest.approx(history.stderr[-1, 1] / 2)


def test_a_study_does_not_find_them(monkeypatch):
    monkeypatch.setattr("simid.estimation.online.history.find_poles", lambda *_: 1 / 0)
    assert simid.monte_carlo(scenario(), 1, jobs=1).trials["outcome"][0] == "completed"
