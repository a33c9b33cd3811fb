import math

import control
import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from simid import AccuracyWarning, InputError
from simid.algebra import jordan_form, phase_to_jordan
from tests.algebra.spectra import generators, random_spectrum


def test_a_jordan_block_is_its_own_form():
    form = jordan_form([[-1, 1], [0, -1]])
    assert list(form.sizes) == [2]
    assert_allclose(form.J, [[-1, 1], [0, -1]])
    assert np.linalg.cond(form.transform) < 1.01


@settings(max_examples=100)
@given(generators)
def test_any_blocks_in_dense_badly_scaled_coordinates(rng):
    blocks, expected = [], []
    for _ in range(rng.integers(1, 5)):
        size, real = int(rng.integers(1, 5)), -int(rng.integers(3))
        core = np.array([[real]] if rng.random() < 0.7 else [[real, 2], [-2, real]])
        blocks.append(np.kron(np.eye(size), core) + np.eye(size * len(core), k=len(core)))
        expected += [(real, imag, size) for imag in ([0] if len(core) == 1 else [2, -2])]
    j = block_diag(*blocks)
    mix = np.linalg.qr(rng.normal(size=j.shape))[0] * rng.uniform(0.2, 5, len(j))
    dense, units = mix @ j @ np.linalg.inv(mix), 10 ** rng.uniform(-3, 3, (len(j), 1))
    form = jordan_form(units * dense / units.T)
    values = np.round(form.eigenvalues, 10)
    assert sorted(zip(values.real, values.imag, form.sizes, strict=True)) == sorted(expected)
    assert_allclose(form.transform @ form.J @ form.inverse / units * units.T, dense, atol=1e-10)


@pytest.mark.parametrize(
    ("matrix", "sizes"),
    [
        (np.zeros((3, 3)), [1, 1, 1]),
        (np.diag([1, 1 + 1e-10]), [1, 1]),
        ([[-1e-4, 1], [0, -9e-4]], [1, 1]),
        (np.diag([-1.0, 0, 1]), [1, 1, 1]),
        (1e-9 * (np.eye(3, k=1) - np.eye(3)), [3]),
        (np.vstack([np.eye(4)[1:], [-38416, -10976, -1176, -56]]), [4]),
    ],
)
def test_only_what_coincides_is_merged(matrix, sizes):
    form = jordan_form(matrix)
    assert list(form.sizes) == sizes
    rebuilt = form.transform @ form.J @ form.inverse
    assert_allclose(rebuilt, matrix, atol=1e-12 * np.abs(matrix).max())


def test_nearly_parallel_eigenvectors_warn_until_merged():
    matrix = np.diag([1, 1.0003, 1.0006, 1.0009]) + np.eye(4, k=1)
    with pytest.warns(AccuracyWarning, match="raise tolerance"):
        jordan_form(matrix, tolerance=1e-15)
    assert list(jordan_form(matrix, tolerance=1e-5).sizes) == [4]


def test_the_real_form_of_a_system_keeps_its_response():
    rng = np.random.default_rng(2)
    pair, mix = np.array([[-1, 2], [-2, -1]]), rng.normal(size=(7, 7))
    j = block_diag(np.kron(np.eye(2), pair) + np.eye(4, k=2), pair, -5)
    b, c, d = rng.normal(size=(7, 2)), rng.normal(size=(3, 7)), rng.normal(size=(3, 2))
    system = control.ss(mix @ j @ np.linalg.inv(mix), b, c, d, 0.1)
    real = jordan_form(system).to_control()
    assert real.dt == 0.1
    assert_allclose(np.abs(real.A), np.abs(j), atol=1e-10)
    assert_allclose(real(0.3 + 1j), system(0.3 + 1j), rtol=1e-9)


@settings(max_examples=15)
@pytest.mark.parametrize("method", ["partial-fractions", "commutativity"])
@pytest.mark.parametrize("variant", ["principal", "ones"])
@given(generators)
def test_phase_variables(method, variant, rng):
    values, counts = random_spectrum(rng, groups=2, most=3, decades=(-0.3, 0.3))
    n, bottom = counts.sum(), np.poly(np.repeat(values, counts))
    system = control.tf(rng.normal(size=n + 1), 2 * bottom)
    form = phase_to_jordan(system, method=method, variant=variant)
    companion = np.vstack([np.eye(n)[1:], -bottom[:0:-1]])
    size = np.abs(form.transform).max() * np.abs(form.inverse).max()
    assert_allclose(form.transform @ form.inverse, np.eye(n), atol=1e-12 * size)
    assert_allclose(form.transform @ form.J @ form.inverse, companion, atol=1e-11 * size)
    assert_allclose(form.inverse[:, -1:], form.B, atol=1e-8)
    assert form.B.sum() == (n if variant == "ones" else len(values))
    assert_allclose(form.to_control()(0.1j), system(0.1j), atol=1e-11 * size)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jordan_form([[1, 2, 3], [4, 5, 6]]), "square"),
        (lambda: jordan_form([[math.nan]]), "nan"),
        (lambda: jordan_form(np.eye(500)), "limit"),
        (lambda: jordan_form(1e200 * np.eye(4, k=1)), "overflow"),
        (lambda: jordan_form(np.eye(2), tolerance=1), "at most 0.01"),
        (lambda: jordan_form(np.eye(2)).to_control(), "no inputs or outputs"),
        (lambda: jordan_form(control.tf([1], [1, 1])), "use phase_to_jordan"),
        (lambda: phase_to_jordan(control.ss(-np.eye(2), [[1], [1]], [[1, 0]], 0)), "not in phase"),
        (lambda: phase_to_jordan([1, 0, 0], [1, 1]), "proper"),
        (lambda: phase_to_jordan([1], [1, 1], variant="principle"), "did you mean 'principal'"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
