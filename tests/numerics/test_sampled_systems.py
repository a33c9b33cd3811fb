"""The discretiser, the Lyapunov solver and the steady Kalman filter, against SciPy's."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, signal

from simid.numerics.discretise import discretise, sample
from simid.numerics.kalman import filter_and_covariance
from simid.numerics.lyapunov import lyapunov, lyapunov_sum

sizes = given(st.integers(0, 10_000), st.integers(1, 6), st.integers(1, 3))


@sizes
def test_a_step_is_scipys_response_to_a_ramp(seed, n, r):
    rng = np.random.default_rng(seed)
    matrix = 3 * rng.normal(size=(n, n + r + 2))
    x = rng.normal(size=n)
    begin, end = rng.normal(size=(2, r))
    rates = matrix[:, : n + r + 1].copy()
    system = (rates[:, :n], rates[:, n:], np.eye(n), np.zeros((n, r + 1)))
    expected = signal.lsim(system, [[*begin, 1], [*end, 1]], [0, 0.1], x)[2][-1]
    assert discretise(rates, 0.1, r) @ [*x, *begin, 1, *(end - begin)] == pytest.approx(expected)
    about_the_mean = [*x, *(begin + end) / 2, *(end - begin), *matrix[:, -2]]
    assert sample(matrix, n, 0.1) @ about_the_mean == pytest.approx(expected)


@sizes
def test_the_lyapunov_solution_is_scipys_and_an_unstable_step_has_none(seed, n, r):
    rng = np.random.default_rng(seed)
    step = rng.normal(size=(n, n))
    step *= 0.99 / np.abs(np.linalg.eigvals(step)).max()
    root = rng.normal(size=(n, r))
    weight = root @ root.T
    expected = linalg.solve_discrete_lyapunov(step.T, weight)
    assert lyapunov(step, weight) == pytest.approx(expected, abs=1e-8 * np.abs(expected).max())
    assert np.isnan(lyapunov(1.02 * step, weight)).all()
    assert lyapunov_sum(step, weight, 1, 0.0)[0] == pytest.approx(weight + step.T @ weight @ step)


@sizes
def test_the_filter_is_kalmans_in_any_units(seed, n, q):
    rng = np.random.default_rng(seed)
    step = 0.4 * rng.normal(size=(n, n))
    sensing = rng.normal(size=(q, n))
    process = np.diag(rng.uniform(0.1, 2, n))
    units = 10 ** rng.uniform(-1, 1, n)
    gain, whitening, covariance = filter_and_covariance(step, sensing, units, process)
    expected = linalg.solve_discrete_are(step.T, sensing.T, process, np.eye(q))
    inverse = np.linalg.inv(sensing @ expected @ sensing.T + np.eye(q))
    assert covariance == pytest.approx(expected, rel=1e-6, abs=1e-8)
    assert gain == pytest.approx(expected @ sensing.T @ inverse, rel=1e-6, abs=1e-8)
    assert whitening.T @ whitening == pytest.approx(inverse, rel=1e-6, abs=1e-8)
