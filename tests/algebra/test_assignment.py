import math
from fractions import Fraction

import control
import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.signal import place_poles

from analysis.validation.seyler.exact import eliminate
from simid import InputError
from simid.algebra import assign, place
from simid.algebra.assignment import output_gain
from tests.algebra.spectra import generators, random_poles

exact = np.vectorize(Fraction, otypes=[object])
F4E = control.ss(
    [[-0.9896, 17.41, 96.15], [0.2648, -0.8512, -11.39], [0, 0, -14]],
    [[-97.78], [0], [14]],
    [[0, 1, 0]],
    0,
    states=["nz", "q", "elevator"],
)


def closed_polynomial(a, b, gain):
    """The characteristic polynomial of a - b·gain by Faddeev's recursion, without rounding."""
    closed, unit = exact(a) - exact(b) @ exact(gain), np.eye(len(a), dtype=object)
    term, coefficients = unit, [1]
    for k in range(1, len(a) + 1):
        term = closed @ term
        coefficients.append(-term.trace() / k)
        term = term + coefficients[-1] * unit
    return np.array(coefficients, dtype=float)


def test_double_integrator_with_a_double_pole():
    assert_allclose(place([[0, 1], [0, 0]], [[0], [1]], [-2, -2]), [[4, 4]])
    assert_allclose(place(control.tf([1], [1, 0, 0]), [-2, -2]), [[4, 4]])


@settings(max_examples=40)
@given(generators)
def test_one_input_against_exact_ackermann_in_any_units(rng):
    n = rng.integers(1, 7)
    units = 10 ** rng.uniform(-3, 3, (n, 1))
    a, b = units * rng.normal(size=(n, n)) / units.T, units * rng.normal(size=(n, 1))
    poles = random_poles(rng, n)
    powers = [np.linalg.matrix_power(exact(a), k) for k in range(n + 1)]
    wanted = sum(c * power for c, power in zip(exact(np.poly(poles))[::-1], powers, strict=True))
    truth = eliminate(np.hstack([power @ exact(b) for power in powers[:n]]), wanted)[-1:]
    truth = truth.astype(float) * units.T
    assert_allclose(place(a, b, poles) * units.T, truth, atol=1e-10 * np.abs(truth).max())


@settings(max_examples=40)
@given(generators)
def test_several_inputs_and_repeated_poles(rng):
    n, r = rng.integers(1, 8), rng.integers(2, 5)
    a, b, poles = rng.normal(size=(n, n)), rng.normal(size=(n, r)), random_poles(rng, n)
    assert_allclose(closed_polynomial(a, b, place(a, b, poles)), np.poly(poles), rtol=1e-9)


@pytest.mark.parametrize("poles", [[-2] * 4, [-1 + 1j, -1 - 1j] * 2, [0] * 4])
@pytest.mark.parametrize(
    ("a", "b"),
    [
        (np.zeros((4, 4)), np.eye(4)),
        (np.diag([1.0, 2, 3, 4]), np.eye(4)),
        (-2 * np.eye(4), np.eye(4)),
        (np.eye(4, k=2), np.eye(4)[:, 2:]),
        (np.diag([1.0, 1, 0], 1), np.eye(4)[:, 2:]),
        (np.eye(4, k=1), np.eye(4)[:, [3, 3]]),
        (np.eye(4, k=1), np.eye(4)[:, [0, 3]] * [0, 1]),
    ],
)
def test_decoupled_repeated_and_idle_inputs(a, b, poles):
    gain = place(a, b, poles)
    assert_allclose(closed_polynomial(a, b, gain), np.poly(poles), atol=1e-10)
    assert np.abs(gain).max() < 40


@pytest.mark.filterwarnings("ignore:Convergence")
def test_several_inputs_need_less_gain_than_the_robust_method():
    rng, poles, ratios = np.random.default_rng(0), [-1, -2, -3, -1 + 2j, -1 - 2j], []
    for _ in range(15):
        a, b = rng.normal(size=(5, 5)), rng.normal(size=(5, 2))
        theirs = place_poles(a, b, poles).gain_matrix
        ratios.append(np.linalg.norm(place(a, b, poles)) / np.linalg.norm(theirs))
    assert np.median(ratios) < 1
    assert max(ratios) < 2


def test_the_gain_follows_the_plant_smoothly_and_ignores_the_order_of_poles():
    rng, poles = np.random.default_rng(3), [-2, -2, -1 + 1j, -1 - 1j]
    a, drift, b = rng.normal(size=(4, 4)), rng.normal(size=(4, 4)), rng.normal(size=(4, 2))
    gains = np.array([place(a + s * drift, b, poles) for s in np.linspace(0, 0.5, 100)])
    assert np.abs(np.diff(gains, axis=0)).max() < 0.03 * np.abs(gains).max()
    assert (place(a, b, poles[::-1]) == gains[0]).all()
    for unit in (1e-12, 1e12):
        assert_allclose(place(a, b * unit, poles) * unit, gains[0], atol=1e-4)


@pytest.mark.parametrize("dt", [0.1, 1e-3])
def test_shift_and_delta_forms_give_the_same_gain(dt):
    step = expm(np.vstack([np.hstack([F4E.A, F4E.B]), np.zeros(4)]) * dt)[:3]
    delta, poles = (step - np.eye(3, 4)) / dt, np.array([-5.0, -5, -5])
    gain = place(delta[:, :3], delta[:, 3], np.expm1(poles * dt) / dt)
    assert_allclose(place(step[:, :3], step[:, 3], np.exp(poles * dt)), gain, rtol=1e-8)
    achieved = closed_polynomial(step[:, :3], step[:, 3:], gain)
    assert_allclose(achieved, np.poly(np.exp(poles * dt)), rtol=1e-13)


def test_slow_poles_are_checked_beside_a_fast_one():
    with pytest.raises(InputError, match="loses the poles"):
        place(np.diag([-1.0, -2, -3, -4, -1e4]), np.ones(5), [-1e-9] * 4 + [-10])


def test_deadbeat():
    sampled = control.c2d(F4E, 0.1)
    closed = sampled.A - sampled.B @ place(sampled, [0, 0, 0])
    assert_allclose(np.linalg.matrix_power(closed, 3), 0, atol=1e-10)


@pytest.mark.parametrize("poles", [[-1, -2], [-2, -2], [-2.5, -1], [-1 + 1j, -1 - 1j]])
@pytest.mark.parametrize("b", [[[1], [1]], [[1, 2], [1, 2]]])
def test_an_uncontrollable_pair_is_named(b, poles):
    with pytest.raises(InputError, match=r"uncontrollable: no input moves the modes at -2\.5;"):
        place([[-1.5, 1], [1, -1.5]], b, poles)


@settings(max_examples=60)
@given(generators)
def test_an_uncontrollable_pair_hidden_by_a_rotation(rng):
    n = rng.integers(2, 9)
    reached, a, b = (
        rng.integers(1, n),
        rng.normal(size=(n, n)),
        rng.normal(size=(n, rng.integers(1, 3))),
    )
    a[reached:, :reached], b[reached:] = 0, 0
    turn = np.linalg.qr(rng.normal(size=(n, n)))[0]
    with pytest.raises(InputError, match="uncontrollable"):
        place(turn @ a @ turn.T, turn @ b, random_poles(rng, n))


@settings(max_examples=40)
@given(generators)
def test_poles_from_outputs_in_any_coordinates(rng):
    n = rng.integers(1, 7)
    p = rng.integers(1, n + 1)
    a, b, c = rng.normal(size=(n, n)), rng.normal(size=(n, 1)), rng.normal(size=(p, n))
    poles = random_poles(rng, p)
    gain, others = output_gain(a, b, c, poles)
    achieved = closed_polynomial(a, b, [gain @ c])
    assert_allclose(np.poly([*poles, *others]), achieved, atol=1e-9 * np.abs(achieved).max())


def test_an_other_pole_may_land_on_the_assigned_ones():
    design = assign(control.tf([1], [1, 4, 0, 0, 0]), [-1, -1, -1])
    assert_allclose(design.feedback, [1, 4, 6])
    assert_allclose(design.other_poles, [-1], rtol=1e-13)
    assert design.other_zeros is None


@settings(max_examples=30)
@given(generators)
def test_zeros_in_any_coordinates(rng):
    n = rng.integers(2, 6)
    p = rng.integers(1, n)
    a, b, c = rng.normal(size=(n, n)), rng.normal(size=(n, 1)), rng.normal(size=(1, n))
    system, d = control.ss(a, b, c, rng.integers(2)), rng.normal(size=(p, n))
    zeros = 2 * random_poles(rng, rng.integers(1, p + 1))
    poles = random_poles(rng, p)
    design = assign(system, poles, zeros, measured=d)
    assert len(zeros) + len(design.other_zeros) == n - 1 + system.D[0, 0]
    s = np.array([0.5j, 1 + 1j, 3j])
    top, bottom = np.poly([*zeros, *design.other_zeros]), np.poly([*poles, *design.other_poles])
    ratio = design.closed_loop(s) * np.polyval(bottom, s) / np.polyval(top, s)
    assert_allclose(ratio, ratio[0], rtol=1e-7)


def test_measured_states_by_name():
    design = assign(F4E, [-4, -4], measured=["nz", "q"])
    assert design.closed_loop.state_labels == F4E.state_labels
    assert_allclose(np.poly(design.closed_loop.A), np.poly([-4, -4, *design.other_poles]))
    assert_allclose(assign(F4E, [-4, -4], measured=[1, 0]).feedback, design.feedback[::-1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: place(F4E, [-1, -1 + 1j, -2]), r"-1\+1j without its conjugate"),
        (lambda: place(F4E, [-1 + 1j, -1 + 1j, -1 - 1j]), "without its conjugate"),
        (lambda: place(F4E, [-1, -2]), "one for each of 3 states"),
        (lambda: place(F4E, [-1, -2, math.nan]), "nan"),
        (lambda: place([[math.nan]], [[1]], [-1]), "nan"),
        (lambda: place(F4E, [-1e200] * 3), "overflow"),
        (lambda: place(F4E.A, [[1], [2]], [-1] * 3), "shape"),
        (lambda: place(F4E.A, np.zeros((3, 1)), [-1] * 3), "uncontrollable"),
        (lambda: place([[-1, 0], [1e-17, -2]], [1, 0], [-3, -4]), "uncontrollable"),
        (lambda: place(np.diag([-1, -1 - 1e-9]), [1, 1], [-3, -4]), "nearly uncontrollable"),
        (lambda: place(F4E.A, [-1] * 3), "control.StateSpace"),
        (lambda: assign(F4E, [-1 + 1j]), "without its conjugate"),
        (lambda: assign(F4E, [-1, -2], [1j, -3]), "zeros has .* without its conjugate"),
        (lambda: assign(F4E, [-1] * 4), "at most 3"),
        (lambda: assign(F4E, []), "one pole for each measurement"),
        (lambda: assign(F4E, [-1], measured=["nz", "q"]), "one pole for each measurement"),
        (lambda: assign(F4E, [-1], measured=["alpha"]), "'alpha' is unknown"),
        (lambda: assign(F4E, [-1, -2], measured=["q", "q"]), "repeat one another"),
        (lambda: assign(F4E, [-1], [-2, -3]), "no more zeros than measurements"),
        (lambda: assign(control.tf([1], [1, 3, 1]), [0], measured=[1]), "blind"),
        (lambda: assign(control.tf([1, 1], [1, 2, 3, 4]), [-1, -2], [-3, -4]), "cancelling"),
        (lambda: assign(control.ss(-np.eye(2), [[1], [1]], [[1, 0]], 0), [-3]), "uncontrollable"),
        (lambda: assign(control.ss(-np.eye(2), np.eye(2), np.eye(2), 0), [-3]), "2 inputs"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
