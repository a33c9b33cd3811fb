"""Both methods against the exponential of the augmented matrix, parameter by parameter."""

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from analysis.support.systems import aircraft
from analysis.support.systems.reference import (
    error,
    from_dense,
    general_system,
    reference,
    sums_error,
    system_of,
)
from analysis.support.systems.spectra import FAMILIES, dense_system
from simid.sensitivity.discretise import discretise
from simid.sensitivity.engine import Engine

DT = 0.02
FLEET = aircraft.fleet()


def check(system, u, hold="zero", *, dt=DT, twin=None, methods=("cm", "clde"), sums=1e-8):
    """Assert the accuracy of the histories and the sums. Returns cm's two routes."""
    rng = np.random.default_rng(1)
    y, dy = reference(twin or system, u, dt, hold)
    measured = y + 0.1 * np.abs(y).max(axis=0) * rng.normal(size=y.shape)
    weights = rng.uniform(0.5, 2, system.q)
    routes = {}
    for method in methods:
        histories = Engine(method).sensitivities(system, u, dt, hold)
        equations = Engine(method).normal_equations(system, u, measured, dt, weights, hold)
        assert error(histories, y, dy) < 1e-9
        assert sums_error(equations, measured, weights, y, dy) < sums
        np.testing.assert_allclose(equations.squares, ((measured - y) ** 2).sum(axis=0), rtol=1e-7)
        routes[method] = {histories.route, equations.route}
    return routes["cm"]


@pytest.mark.parametrize("name", FLEET)
def test_every_aircraft(name):
    model, rng = FLEET[name](), np.random.default_rng(0)
    system = model.system(model.start)
    hold = ("zero", "linear")[list(FLEET).index(name) % 2]
    assert "clde" not in check(system, rng.normal(size=(150, system.r)), hold)


@pytest.mark.parametrize("hold", ["zero", "linear", "delta"])
@pytest.mark.parametrize("n", [1, 3, 7])
def test_every_matrix_may_depend_on_every_parameter(n, hold):
    rng = np.random.default_rng(n)
    system, u = general_system(rng, n), rng.normal(size=(300, 2))
    assert check(system, u, hold) == {"vandermonde" if n < 7 else "schur"}
    y, _ = reference(system, u, DT, hold)
    np.testing.assert_allclose(Engine().response(system, u, DT, hold), y, atol=1e-12)


@pytest.mark.parametrize("hold", ["zero", "linear"])
def test_the_delta_form_has_the_same_samples_and_derivatives(hold):
    rng = np.random.default_rng(2)
    system, u = general_system(rng), rng.normal(size=(50, 2))
    inputs = np.hstack([u, np.diff(u, axis=0, append=u[-1:])]) if hold == "linear" else u
    got = reference(discretise(system, 0.3, hold), inputs, 0.3, "delta")
    for found, expected in zip(got, reference(system, u, 0.3, hold), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-13 * np.abs(expected).max())


@pytest.mark.parametrize("family", FAMILIES)
@settings(max_examples=12)
@given(n=st.integers(2, 16), hold=st.sampled_from(["zero", "linear"]), seed=st.integers(0, 2**32))
def test_cm_on_any_spectrum(family, n, hold, seed):
    rng = np.random.default_rng(seed)
    system, twin = dense_system(family, n, rng)
    assert "clde" not in check(system, rng.normal(size=(200, 2)), hold, twin=twin, methods=["cm"])


@pytest.mark.parametrize("family", FAMILIES)
def test_cm_at_order_30(family):
    rng = np.random.default_rng(30)
    system, twin = dense_system(family, 30, rng)
    assert check(system, rng.normal(size=(200, 2)), twin=twin, methods=["cm"]) == {"schur"}


def test_the_f4e_keeps_to_the_confluent_inverse_through_its_zero_and_double_poles():
    rng = np.random.default_rng(3)
    near = aircraft.F4E_DOUBLE_POLE + np.array([0, 1e-12, -1e-8, 1e-4, -1e-3, 1e-2])
    for condition in [*np.linspace(2, 4, 21), aircraft.F4E_ZERO_POLE, *near]:
        model = aircraft.f4e(condition)
        system = model.system(model.start).starting_at(np.array([1.0, 0.1, 0.01]), free=True)
        assert check(system, 0.02 * rng.normal(size=(150, 1))) == {"vandermonde"}


@pytest.mark.parametrize("samples", [1, 2, 3, 10])
@pytest.mark.parametrize("name", ["F-4E 2 with actuators", "747-both 5 with actuators"])
def test_very_short_records(name, samples):
    model = FLEET[name]()
    system = model.system(model.start)
    check(system, np.random.default_rng(4).normal(size=(samples, system.r)))


def test_a_long_record_of_slow_poles():
    model = aircraft.b747(5, "lateral")
    system = model.system(model.start)
    u = np.random.default_rng(5).normal(size=(30_000, 2))
    assert "clde" not in check(system, u, dt=0.005)


@pytest.mark.parametrize("dt", [2.0, 20.0])
@pytest.mark.parametrize("n", [4, 8])
def test_a_chain_of_integrators_over_so_long_that_its_rounding_shows(n, dt):
    basis = np.linalg.qr(np.random.default_rng(1).normal(size=(n, n)))[0]
    system = system_of(basis @ np.eye(n, k=1) @ basis.T, np.ones((n, 1)), free=[(0, 0)])
    rate = np.zeros((2 * n + 1, 2 * n + 1))  # of (∂x, x, u)
    rate[:n, :n], rate[0, n], rate[n:-1, n:] = system.A, 1.0, system.matrix[:n, : n + 1]
    with mpmath.workdps(50):
        last = mpmath.expm(mpmath.matrix(rate) * 49 * dt)[:n, 2 * n]
    expected = np.array(last.tolist(), dtype=float)
    result = Engine().sensitivities(system, np.ones((50, 1)), dt, "zero")
    assert np.abs(result.dy[-1] - expected).max() < 1e-9 * np.abs(expected).max()


@pytest.mark.parametrize("axis", [0, 1])
def test_an_axis_that_is_not_excited_has_sensitivities_of_exactly_zero(axis):
    model = aircraft.b747(7, "both")
    system = model.system(model.start)
    mixed = np.array([0, 4, 1, 5, 2, 6, 3, 7])
    rows, columns = np.r_[mixed, 8:16], np.r_[mixed, 8:14]
    system = from_dense(
        system.matrix[rows][:, columns], system.derivatives()[:, rows][:, :, columns], 8
    )
    u = np.random.default_rng(6).normal(size=(100, 4))
    u[:, 2 * axis : 2 * axis + 2] = 0.0
    assert check(system, u) == {"schur"}


@pytest.mark.parametrize("n", [4, 8])
@pytest.mark.parametrize("coupling", [1e-4, 1e-9, 1e-14])
def test_a_parameter_with_a_tiny_effect_keeps_its_own_digits(n, coupling):
    rng = np.random.default_rng(7)
    a = rng.normal(size=(n, n)) - 3 * np.eye(n)
    a[::2, 1::2] *= coupling
    b = rng.normal(size=(n, 1))
    b[::2] = 0.0
    check(system_of(a, b, free=[(0, 0), (1, 2), (1, 1)]), rng.normal(size=(100, 1)))


def test_an_unstable_mode_that_nothing_excites_stays_out():
    a = [[-1.0, 0.5, 1.0], [0.0, 30.0, 0.0], [0.3, 2.0, -2.0]]
    system = system_of(a, [[1.0], [0.0], [0.5]], free=[(0, 0), (2, 0), (0, 3)])
    check(system, np.random.default_rng(8).normal(size=(200, 1)))


@pytest.mark.parametrize("method", ["cm", "clde"])
def test_tiny_residuals_keep_their_squares_and_gradient(method):
    model, rng = aircraft.f4e(4), np.random.default_rng(9)
    system, u = model.system(model.start), rng.normal(size=(200, 1))
    y, dy = reference(system, u, DT)
    measured, weights = y * (1 + 1e-8 * rng.normal(size=y.shape)), np.ones(3)
    result = Engine(method).normal_equations(system, u, measured, DT, weights, "zero")
    assert result.squares[0] == pytest.approx(((measured - y)[:, 0] ** 2).sum(), rel=1e-3)
    assert sums_error(result, measured, weights, y, dy) < 1e-3
