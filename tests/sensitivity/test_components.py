"""The component matrices as an object: Seyler's examples, published modes and hard spectra."""

import numpy as np
import pytest
from scipy.linalg import block_diag, expm, expm_frechet

import simid
from analysis.support.systems import aircraft


def free_model(a, **parameters):
    """x' = a(θ)·x."""
    n = len(a(list(parameters.values())))
    return simid.Model.from_function(lambda theta: (a(theta), np.ones((n, 1))), parameters)


def by_eigenvalue(z, field):
    return dict(zip(z.eigenvalues.real.round(9), getattr(z, field), strict=True))


def close(found, expected, tolerance=1e-13):
    np.testing.assert_allclose(found, expected, atol=tolerance * max(1, np.abs(expected).max()))


def test_seylers_example_1():
    model = free_model(lambda k: [[4, 0, 0], [k[0], -3, 0], [k[1], 0, 1]], theta1=-1.0, theta2=-2.0)
    z = simid.component_matrices(model)
    matrices = by_eigenvalue(z, "matrices")
    close(matrices[4][0], [[1, 0, 0], [-1 / 7, 0, 0], [-2 / 3, 0, 0]])
    close(matrices[-3][0], [[0, 0, 0], [1 / 7, 1, 0], [0, 0, 0]])
    close(matrices[1][0], [[0, 0, 0], [0, 0, 0], [2 / 3, 0, 1]])

    t = 0.1 * np.arange(11)
    expected = np.zeros((11, 3, 2))
    expected[:, 1, 0] = (np.exp(4 * t) - np.exp(-3 * t)) / 7
    expected[:, 2, 1] = (np.exp(4 * t) - np.exp(t)) / 3
    close(z.transition_derivatives(1.0)[:, 0], expected[-1])
    for method in ("cm", "clde", "cm-1979"):
        result = simid.sensitivities(model, None, 0 * t, 0.1, x0=[1, 0, 0], method=method)
        close(result.dy, expected, 1e-12)


def test_seylers_example_2():
    model = free_model(lambda k: [[2, 0], [k[0] ** 2, -1]], theta1=-3.0)
    z = simid.component_matrices(model)
    matrices, derivatives = by_eigenvalue(z, "matrices"), by_eigenvalue(z, "derivatives")
    null = np.zeros((2, 2))
    close(matrices[2], [[[1, 0], [3, 0]], null])
    close(matrices[-1], [[[0, 0], [-3, 1]], null])
    close(derivatives[2][..., 0], [[[0, 0], [-2, 0]], null])
    close(derivatives[-1][..., 0], [[[0, 0], [2, 0]], null])

    t = 0.1 * np.arange(11)
    difference = np.exp(2 * t) - np.exp(-t)
    close(z.transition(1.0), [[np.exp(2), 0], [3 * difference[-1], np.exp(-1)]])
    for method in ("cm", "clde", "cm-1979"):
        result = simid.sensitivities(model, None, 0 * t, 0.1, x0=[1, 0], method=method)
        close(result.y[:, 1], 3 * difference, 1e-12)
        close(result.dy[:, 1, 0], -2 * difference, 1e-12)


@pytest.mark.parametrize("condition", range(1, 11))
def test_the_747s_published_modes(condition):
    table = aircraft.b747_table(condition)
    phugoid, _, short, _ = simid.component_matrices(aircraft.b747(condition)).eigenvalues
    lateral = simid.component_matrices(aircraft.b747(condition, "lateral")).eigenvalues
    (spiral, roll), dutch = lateral[lateral.imag == 0].real, lateral[lateral.imag > 0][0]
    for pole, name in ((short, "sp"), (dutch, "dr")):
        assert abs(pole) == pytest.approx(table[f"wn_{name}"], rel=0.007)
        assert -pole.real / abs(pole) == pytest.approx(table[f"zeta_{name}"], rel=0.007)
    assert -roll == pytest.approx(table["invT_roll"], rel=0.007)
    assert -spiral == pytest.approx(table["invT_spiral"], rel=0.019)
    # These equations of motion do not give the report's phugoid as closely.
    assert abs(phugoid) == pytest.approx(table["wn_ph"], rel=0.05)
    assert -phugoid.real / abs(phugoid) == pytest.approx(table["zeta_ph"], rel=0.1)


def test_eigenvalue_sensitivities_of_an_oscillator():
    model = free_model(lambda k: [[0, 1], [-(k[0] ** 2), -2 * k[1] * k[0]]], wn=2.0, zeta=0.6)
    z = simid.component_matrices(model)
    close(z.eigenvalues, [-1.2 + 1.6j, -1.2 - 1.6j])
    close(z.eigenvalue_sensitivities, [[-0.6 + 0.8j, -2 - 1.5j], [-0.6 - 0.8j, -2 + 1.5j]])


TURN = np.array([[-1.0, 3.0], [-3.0, -1.0]])


@pytest.mark.parametrize(
    ("blocks", "multiplicities"),
    [
        ([np.zeros((2, 2))], [2]),
        ([np.eye(3, k=1), [[-2.0]]], [3, 1]),
        ([-np.eye(2), -2 * np.eye(4) + np.eye(4, k=1)], [2, 4]),
        ([np.kron(np.eye(2), TURN) + np.eye(4, k=2), [[-5.0]]], [2, 2, 1]),
        ([np.diag([-1e-3, -2e-2, -1.0, -1e3])], [1, 1, 1, 1]),
    ],
)
@pytest.mark.parametrize("dense", [False, True])
def test_the_terms_sum_to_the_exponential_and_its_derivative(blocks, multiplicities, dense):
    rng, a = np.random.default_rng(0), block_diag(*blocks)
    basis, change = rng.normal(size=(2, *a.shape))
    a = basis @ a @ np.linalg.inv(basis) if dense else a
    z = simid.component_matrices(free_model(lambda k: a + k[0] * change.astype(object), k=0.0))
    assert z.multiplicities.tolist() == multiplicities

    value, slope = expm_frechet(0.7 * a, 0.7 * change)
    for terms, expected in ((z.matrices, value), (z.derivatives, slope[..., None])):
        total = sum(np.tensordot(*pair, axes=1) for pair in zip(z.modes(0.7), terms, strict=True))
        close(total, expected, 1e-9)
    close(z.transition_derivatives(0.7)[..., 0], slope, 1e-9)
    for terms, count in zip(z.matrices, multiplicities, strict=True):
        close(terms[count:], 0.0, 1e-9)


def test_the_f4es_double_pole_is_found_and_a_near_miss_is_not():
    double = simid.component_matrices(aircraft.f4e(aircraft.F4E_DOUBLE_POLE))
    assert double.multiplicities.tolist() == [2, 1]
    model = aircraft.f4e(aircraft.F4E_DOUBLE_POLE + 1e-10)
    near = simid.component_matrices(model)
    assert near.multiplicities.tolist() == [1, 1, 1]
    for t in (-0.1, 0.0, 2.0):
        close(near.transition(t), expm(model.system(model.start).A * t), 1e-11)
