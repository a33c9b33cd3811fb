import math
import warnings

import control
import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose

import simid
from simid import algebra
from tests.algebra.spectra import generators, random_spectrum


def test_a_fourfold_pole():
    f = simid.partial_fractions([1], [1, 56, 1176, 10976, 38416])
    assert_allclose(f.poles, [-14], rtol=1e-15)
    assert_allclose(f.residues[0], [0, 0, 0, 1], atol=1e-15)


def test_small_poles_stay_apart():
    f = simid.partial_fractions([1], [1, 1e-3, 9e-8])
    assert_allclose(f.poles, [-1e-4, -9e-4], rtol=1e-14)
    assert_allclose(f.residues, [[1250], [-1250]], rtol=1e-14)


def test_double_complex_poles():
    f = simid.partial_fractions(768 / control.tf([1, 6, 25], [1]) ** 2)
    assert_allclose(f.poles, [-3 + 4j, -3 - 4j], rtol=1e-14)
    assert_allclose(f.residues, [[-3j, -12], [3j, -12]], rtol=1e-14)


@pytest.mark.parametrize(
    ("values", "counts"),
    [
        ([-0.1], [30]),
        ([-1, -1.000001], [1, 1]),
        ([-1, -1.0001], [2, 1]),
        ([-1, -1.05], [6, 5]),
        ([-1, -2, -3], [10, 15, 20]),
        ([0, -1e-3, -1e4], [2, 3, 4]),
        ([-1e-15, -1, -1e15], [2, 3, 2]),
        ([0.3j, -0.3j], [5, 5]),
        ([-1 + 0.02j, -1 - 0.02j], [4, 4]),
        ([1 + 2j, -3j], [3, 2]),
    ],
)
def test_hard_multiplicities(values, counts):
    found, found_counts = algebra.multiple_roots(3.7 * np.poly(np.repeat(values, counts)))
    assert list(found_counts) == counts
    assert_allclose(found, values, rtol=1e-9)


def test_roots_round_a_circle_are_merged_only_when_repeated():
    circle = np.r_[1, np.zeros(59), -1]
    assert list(algebra.multiple_roots(circle)[1]) == [1] * 60
    assert list(algebra.multiple_roots(np.convolve(circle, circle))[1]) == [2] * 60


@settings(max_examples=150)
@given(generators)
def test_multiplicities_survive_rounding_at_any_scale(rng):
    values, counts = random_spectrum(rng, decades=[(-1, 1), (-3, 4), (-7, -5)][rng.integers(3)])
    found, found_counts = algebra.multiple_roots(np.poly(np.repeat(values, counts)))
    nearest = np.abs(found - values[:, None]).argmin(axis=1)
    assert list(found_counts[nearest]) == list(counts)
    assert_allclose(found[nearest], values, rtol=1e-9)
    assert set(found) == set(found.conj())


@settings(max_examples=30)
@given(generators)
@pytest.mark.filterwarnings("ignore::simid.AccuracyWarning")
def test_residues_against_high_precision(rng):
    values, counts = random_spectrum(rng, groups=3, most=3)
    top = rng.normal(size=rng.integers(1, counts.sum() + 4))
    bottom = np.poly(np.repeat(values, counts))
    f = simid.partial_fractions(top, bottom)
    for value, count in zip(values, counts, strict=True):
        others = np.repeat(values, counts * (values != value))

        def rest(s, others=others):
            return np.polyval(top.astype(object), s) / mpmath.fprod(s - z for z in others)

        with mpmath.workdps(30):
            truth = np.array(mpmath.taylor(rest, value, int(count) - 1, chop=False), dtype=complex)
        row = f.residues[np.abs(f.poles - value).argmin()]
        assert_allclose(row, truth[::-1], atol=1e-9 * np.abs(truth).max())
    quotient = np.polydiv(top, bottom)[0] if len(top) >= len(bottom) else []
    assert_allclose(f.direct, quotient, rtol=1e-10)


def test_an_improper_fraction_sums_back():
    top, bottom, s = [0, 2, 3, -1, 4, 5], [0, 2, 4, 2], np.array([0.3, 2j])
    f = simid.partial_fractions(top, bottom)
    assert_allclose(f.direct, [1, -0.5, -0.5])
    assert list(f.multiplicities) == [2]
    assert_allclose(f(s), np.polyval(top, s) / np.polyval(bottom, s))


def test_no_poles_and_no_numerator():
    assert simid.partial_fractions([1, 2], 4)(2.0) == 1
    zero = simid.partial_fractions([0, 0], [1, 1])
    assert zero(2.0) == 0
    assert not len(zero.direct)


def test_a_state_space_system_in_dense_coordinates():
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=(3, 3)))[0]
    a = turn @ (np.eye(3, k=1) - 2 * np.eye(3)) @ turn.T
    f = simid.partial_fractions(control.ss(a, turn[:, 2:], turn.T[:1], 0))
    assert_allclose(f.residues, [[0, 0, 1]], atol=1e-12)


def rotated(a, b, c, rng):
    turn = np.linalg.qr(rng.normal(size=np.shape(a)))[0]
    return control.ss(turn @ a @ turn.T, turn @ np.reshape(b, (-1, 1)), [c @ turn.T], 0)


@pytest.mark.filterwarnings("error")
@settings(max_examples=40)
@given(generators)
def test_a_double_integrator_stays_one_pole_in_any_coordinates_and_at_any_gain(rng):
    gain, rate = 10.0 ** rng.integers(-30, 30), 10.0 ** rng.integers(-4, 5)
    a = rate * np.array([[0, 1, 0], [0, 0, 1], [0, 0, -1]])
    system = rotated(a, [0, 0, gain * rate], np.array([1, 0, 0]), rng)
    f = simid.partial_fractions(system)  # gain / (z²(z + 1)), where z = s / rate
    assert list(f.multiplicities) == [2, 1]
    assert_allclose(f.poles / rate, [0, -1], atol=1e-14)
    assert_allclose(np.concatenate(f.residues) / gain, [-rate, rate**2, rate], rtol=1e-13)
    response = gain * (1 - 2 + 2**2 / 2 - np.exp(-2))
    assert algebra.Equation(system).forced(algebra.Signal.step())(2 / rate) == pytest.approx(
        response, rel=1e-12, abs=0
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("system", "poles", "residues"),
    [
        (control.ss(-1, 1e-20, 1, 0), [-1], [1e-20]),
        (control.ss(-1, 1e-20, 1, 3), [-1], [1e-20]),
        (control.ss([[-1, 1e-20], [0, -2]], [0, 1], [1, 0], 0), [-1, -2], [1e-20, -1e-20]),
        (control.ss(np.diag([-1, -2]), [1e-20, 1], [1, 1e-30], 0), [-1, -2], [1e-20, 1e-30]),
        (control.ss([[-1e-8, 1], [0, -2e-8]], [0, 1], [1, 0], 0), [-1e-8, -2e-8], [1e8, -1e8]),
        (control.ss(-np.eye(2), [1, 1], [1, 2], 0), [-1], [3, 0]),
        (
            control.ss(768 / control.tf([1, 6, 25], [1]) ** 2),
            [-3 + 4j, -3 - 4j],
            [-3j, -12, 3j, -12],
        ),
    ],
)
def test_small_gains_and_slow_poles_of_a_state_space_system_are_kept(system, poles, residues):
    f = simid.partial_fractions(system)
    assert_allclose(f.poles, poles, rtol=1e-14)
    assert_allclose(np.concatenate(f.residues), residues, rtol=1e-13)
    assert list(f.direct) == list(system.D[system.D != 0])


@settings(max_examples=15)
@given(generators)
def test_large_stiff_systems_keep_their_residues(rng):
    n = rng.integers(2, 40)
    poles, weights = -np.geomspace(0.01, 100, n), rng.uniform(1, 2, n)
    f = simid.partial_fractions(rotated(np.diag(poles), weights, np.ones(n), rng))
    assert_allclose(f.poles, poles, rtol=1e-10)
    assert_allclose(np.ravel(f.residues), weights, rtol=1e-9)


def test_a_double_pole_at_zero_that_rounding_has_split_is_warned_of():
    with pytest.warns(simid.AccuracyWarning, match="of zero nearly coincide"):
        simid.partial_fractions([1], [1, 1, 2e-16, -1e-16])


def test_coarse_coefficients_warn_until_the_tolerance_says_so():
    bottom = [float(f"{c:.12e}") for c in np.poly([-math.pi] * 4)]
    with pytest.warns(simid.AccuracyWarning, match="raise tolerance"):
        simid.partial_fractions([1], bottom)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        f = simid.partial_fractions([1], bottom, tolerance=1e-11)
    assert_allclose(f.poles, [-math.pi], rtol=1e-11)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1], [0, 0]), "denominator is zero"),
        (([1], []), "empty"),
        (([math.nan], [1, 1]), r"numerator\[0\] is nan"),
        (([1], [1, math.inf]), r"denominator\[1\] is inf"),
        (([1], [1e-300, 1e300]), "overflow"),
        (([1e300, 0, 0], [1, 1e100]), "overflow"),
        (([1], np.ones(10_000)), "limit"),
        (([1, 2],), "numerator and a denominator"),
        ((control.ss(-np.eye(2), np.eye(2), np.eye(2), 0),), "choose one of each"),
    ],
)
def test_bad_fractions(arguments, message):
    with pytest.raises(simid.InputError, match=message):
        simid.partial_fractions(*arguments)
