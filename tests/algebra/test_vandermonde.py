import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings

import simid
from analysis.validation.seyler.exact import exact_inverse, row_error
from analysis.validation.seyler.systems import SYSTEMS, oscillatory
from simid import algebra
from tests.algebra.spectra import generators, random_spectrum


@pytest.mark.parametrize(("multiplicity", "limit"), [(1, 1e-14), (2, 1e-13)])
@pytest.mark.parametrize("test", range(1, 44))
def test_seylers_systems(test, multiplicity, limit):
    values = SYSTEMS[test - 1]
    counts = [multiplicity] * len(values)
    inverse = simid.confluent_inverse(values, counts)
    assert inverse.dtype == float
    assert row_error(inverse, exact_inverse(values, counts)) <= limit


def precise_vandermonde(values, counts):
    columns = [
        (mpmath.mpc(z), k) for z, count in zip(values, counts, strict=True) for k in range(count)
    ]
    return mpmath.matrix(
        [[math.comb(i, k) * z ** max(i - k, 0) for z, k in columns] for i in range(len(columns))]
    )


@settings(max_examples=40)
@given(generators)
def test_any_spectrum_in_any_order(rng):
    values, counts = random_spectrum(rng, groups=3, most=3, decades=(-3, 3))
    keep = rng.permutation(len(values))[: max(len(values) - rng.integers(2), 1)]
    values, counts = values[keep], counts[keep]
    with mpmath.workdps(250):
        truth = np.array((precise_vandermonde(values, counts) ** -1).tolist(), dtype=complex)
    assert row_error(simid.confluent_inverse(values, counts), truth) < 1e-13


@settings(max_examples=25)
@given(generators)
def test_determinant(rng):
    values, counts = random_spectrum(rng, groups=3, most=2)
    with mpmath.workdps(80):
        truth = complex(mpmath.det(precise_vandermonde(values, counts)))
    assert abs(algebra.confluent_determinant(values, counts) / truth - 1) < 1e-13


def test_only_the_determinant_itself_must_be_in_range():
    values = [0, 1e-200, 2e-200, 1e200]
    assert algebra.confluent_determinant(values) == pytest.approx(2)


def test_many_points_round_a_circle():
    values = np.exp(2j * np.pi * np.arange(128) / 128)
    fourier = np.fft.fft(np.eye(128)) / 128
    assert row_error(simid.confluent_inverse(values), fourier) < 1e-12


def test_conjugate_rows_are_exact_conjugates_and_real_rows_real():
    inverse = simid.confluent_inverse([-1 + 2.1j, -0.3, -1 - 2.1j], [2, 1, 2])
    assert (inverse[3:] == inverse[:2].conj()).all()
    assert not inverse[2].imag.any()


@pytest.mark.parametrize("method", ["partial-fractions", "hermite", "kaufman"])
def test_named_methods_take_repeated_complex_eigenvalues(method):
    values, counts = oscillatory(4), [3, 3, 1, 1]
    inverse = simid.confluent_inverse(values, counts, method=method)
    assert row_error(inverse, exact_inverse(values, counts)) < 1e-10


def test_a_named_method_warns_when_it_loses_its_digits():
    with pytest.warns(simid.AccuracyWarning, match="kaufman"):
        simid.confluent_inverse([-10, -9, -5, -4.9999], [2] * 4, method="kaufman")


@pytest.mark.parametrize(
    "tool",
    [
        algebra.confluent_vandermonde,
        algebra.confluent_inverse,
        algebra.confluent_determinant,
        algebra.expansion_matrix,
    ],
)
@pytest.mark.parametrize(
    ("values", "counts", "message"),
    [
        ([-1, -2, -1], [1, 1, 1], "-1 is listed twice"),
        ([0.0, -0.0], None, "listed twice"),
        ([-1, -2], [1, 0], "multiplicity of eigenvalue -2 is 0"),
        ([-1, -2], [1, 1.5], "whole number"),
        ([-1, -2], [1], "shape"),
        ([-1, math.nan], [1, 1], r"eigenvalues\[1\] is nan"),
        ([-1, -2], [1, math.nan], "nan"),
        ([1e200, -1e200], [3, 3], "overflow"),
        ([-1], [10**12], "limit"),
        ([], [], "empty"),
        (["one"], [1], "numbers"),
        ([[1, 2], [3, 4]], None, "flat list"),
    ],
)
def test_bad_spectra(tool, values, counts, message):
    with pytest.raises(simid.InputError, match=message):
        tool(values, counts)


@pytest.mark.parametrize("values", [[0, 1e-200, 2e-200], [1, 2, 1e200]])
def test_an_inverse_out_of_range_is_refused(values):
    with pytest.raises(simid.InputError, match="overflow"):
        simid.confluent_inverse(values)


def test_unknown_method():
    with pytest.raises(simid.InputError, match="did you mean 'kaufman'"):
        simid.confluent_inverse([1], [1], method="Kaufmann")
