"""The predictor form, against SciPy's Riccati solver and a plain recursion."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import solve_discrete_are

from analysis.support.systems.reference import from_dense
from simid.estimation.predictor import predictor, predictor_inputs, steady_gain

DT = 0.02


def delta_system(A, C):
    n = len(A)
    matrix = np.zeros((n + len(C), n + 3))
    matrix[:, :n] = np.vstack([A, C])
    return from_dense(matrix, np.zeros((0, *matrix.shape)), n)


def poles(system, gain):
    return np.linalg.eigvals(np.eye(system.n) + DT * system.A - gain @ system.C)


@given(st.integers(0, 10_000), st.integers(1, 5), st.integers(1, 3))
def test_the_gain_is_kalmans(seed, n, q):
    rng = np.random.default_rng(seed)
    A, C = 3 * rng.normal(size=(n, n)), rng.normal(size=(q, n))
    process, noise = rng.uniform(0.1, 2, n), rng.uniform(0.01, 1, q)
    step, R = np.eye(n) + DT * A, np.diag(noise**2)
    P = solve_discrete_are(step.T, C.T, np.diag(process**2 * DT), R)
    expected = step @ P @ C.T @ np.linalg.inv(C @ P @ C.T + R)
    found = steady_gain(delta_system(A, C), DT, process, noise)
    np.testing.assert_allclose(found, expected, atol=1e-5 * abs(expected).max())


def test_without_process_noise_unstable_poles_are_mirrored():
    system = delta_system([[5.0, 1.0], [0.0, -2.0]], [[1.0, 0.0]])
    gain = steady_gain(system, DT, np.zeros(2), np.array([0.01]))
    np.testing.assert_allclose(np.sort(poles(system, gain)), [1 / 1.1, 0.96], atol=1e-6)


def test_an_unmeasured_integrator_leaves_the_other_gains_alone():
    alone = steady_gain(delta_system([[1.0]], [[1.0]]), DT, np.ones(1), np.ones(1))
    system = delta_system([[1.0, 0.0], [1.0, 0.0]], [[1.0, 0.0]])
    assert steady_gain(system, DT, np.ones(2), np.ones(1))[0] == pytest.approx(alone[0])


def test_a_hidden_unstable_mode_gives_nan():
    system = delta_system(np.eye(2), [[1.0, 1.0]])
    assert np.isnan(steady_gain(system, DT, np.ones(2), np.ones(1))).all()


def test_the_predictor_follows_its_recursion():
    rng = np.random.default_rng(0)
    matrix, gain = rng.normal(size=(5, 7)), rng.normal(size=(3, 2))
    matrix[3:, -1] = 0
    plain = from_dense(matrix, np.zeros((0, 5, 7)), 3)
    x, u, y = rng.normal(size=3), rng.normal(size=2), rng.normal(size=2)
    output = plain.C @ x + plain.D @ u + plain.output_bias
    rate = plain.A @ x + plain.B @ u + plain.bias + gain @ (y - output) / DT
    found = predictor(plain, DT, gain)
    np.testing.assert_allclose(found.matrix @ [*x, *u, *y, 1, 0], [*rate, *output])
    np.testing.assert_array_equal(found.x0, plain.x0)


def test_the_derivatives_match_differences():
    rng = np.random.default_rng(1)
    matrix, slopes = rng.normal(size=(5, 7)), rng.normal(size=(4, 5, 7))
    matrix[3:, -1] = slopes[:, 3:, -1] = 0
    gains = rng.normal(size=(10, 3, 2))

    def at(z):
        plain = from_dense(matrix + np.tensordot(z[:4], slopes, 1), slopes, 3)
        return predictor(plain, DT, np.tensordot(z, gains, 1), gains)

    z = rng.normal(size=10)
    expected = [(at(z + step).matrix - at(z - step).matrix) / 2 for step in np.eye(10)]
    np.testing.assert_allclose(at(z).derivatives(), expected, atol=1e-9)


def test_the_linear_hold_adds_each_inputs_rise():
    u, y = np.array([[1.0], [3.0]]), np.array([[5.0], [6.0]])
    assert predictor_inputs(u, y, "zero").tolist() == [[1, 5], [3, 6]]
    assert predictor_inputs(u, y, "linear").tolist() == [[1, 2, 5], [3, 0, 6]]
