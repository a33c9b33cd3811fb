import math

import control
import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose

from simid import InputError
from simid.algebra import Equation, Signal
from tests.algebra.spectra import generators, random_spectrum


def precise_free(bottom, initial, t):
    """y(t) from the exponential of the companion matrix."""
    companion = np.vstack([np.eye(len(bottom) - 1)[1:], -bottom[:0:-1]])
    with mpmath.workdps(40):
        return float((mpmath.expm(mpmath.matrix(companion) * t) * mpmath.matrix(initial))[0])


def test_a_short_late_pulse_is_not_missed():
    y = Equation(control.tf([1], [1, 2, 1])).forced(Signal.pulse(5, 0.2))
    peak = 0.2 / -math.expm1(-0.2)
    height = (0.8 + peak) * math.exp(0.2 - peak) - (1 + peak) * math.exp(-peak)
    assert y(5 + peak) == pytest.approx(height, rel=1e-13)
    assert round(y(np.linspace(0, 20, 2001)).max(), 3) == 0.073
    assert not y([-1, 0, 4.999, 5]).any()


@settings(max_examples=15)
@given(generators)
def test_free_response(rng):
    values, counts = random_spectrum(rng, groups=2, most=2)
    bottom, t = np.poly(np.repeat(values, counts)), rng.uniform(0, 3)
    initial = rng.normal(size=counts.sum())
    truth = precise_free(bottom, initial, t)
    assert Equation([1], bottom).free(initial)(t) == pytest.approx(truth, rel=1e-10, abs=1e-12)


@pytest.mark.parametrize("gap", [0, 1e-12, 1e-8, 1e-6, 1e-4, 1e-2])
def test_close_poles_lose_no_digits(gap):
    bottom, initial = np.poly([-1, -1 - gap, -1 - 2 * gap, -300]), [1, -2, 0.5, 3]
    times = [1e-3, 0.5, 20]
    truth = [precise_free(bottom, initial, t) for t in times]
    assert_allclose(Equation([1], bottom).free(initial)(times), truth, rtol=1e-10)


@settings(max_examples=25)
@given(generators)
def test_forced_response_to_a_broken_line(rng):
    values, counts = random_spectrum(rng, groups=2, most=2, stable=True)
    system = control.tf(rng.normal(size=counts.sum() + 1), np.poly(np.repeat(values, counts)))
    u = 2 * Signal.step() + Signal.ramp(1) - np.float64(3) * Signal.ramp(2.5)
    t = np.arange(50) / 10
    # python-control interpolates the input, which is exact for this one.
    truth = control.forced_response(
        system, t, 2 + np.maximum(t - 1, 0) - 3 * np.maximum(t - 2.5, 0)
    )
    y = Equation(system).forced(u)(t)
    assert_allclose(y, truth.outputs, atol=1e-9 * np.abs(y).max())


@pytest.mark.parametrize("detuning", [0, 1e-16, 1e-14, 1e-12])
def test_resonance(detuning):
    w, t = math.sqrt(2), np.linspace(0, 30, 61)
    y = Equation([1], [1, 0, 2]).forced(Signal.sine(w + detuning))
    assert_allclose(y(t), (np.sin(w * t) - w * t * np.cos(w * t)) / 4, atol=1e-12 + 300 * detuning)


def test_terms_are_the_closed_form():
    # y'' + 2y' + y = 1 with y(0) = 3 and y'(0) = 0 has y = 1 + 2e^-t + 2te^-t.
    equation = Equation([1], [1, 2, 1])
    y = equation.free([3, 0]) + equation.forced(Signal.step())
    assert_allclose(y.terms, [(2, -1, 0, 0), (2, -1, 1, 0), (1, 0, 0, 0)], atol=1e-14)
    assert "exp((-1) τ)" in repr(y)


def test_a_response_can_drive_another_equation():
    lag, t = Equation([1], [1, 1]), np.array([[1e-9, 2.0]])
    assert_allclose(lag.forced(lag.forced(Signal.impulse()))(t), t * np.exp(-t), rtol=1e-14)


def test_an_improper_equation_differentiates():
    y = Equation([1, 1, 0], [1, 1]).forced(Signal.sine(2))
    assert y(0.4) == pytest.approx(2 * math.cos(0.8), rel=1e-14)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Equation([1], [1, 1]).free([1, 2]), "shape"),
        (lambda: Equation([1], [1, 1]).free([math.nan]), "nan"),
        (lambda: Equation([1], [1, -1]).free([1])([1, 1e4]), "overflow in the signal at t = 10000"),
        (lambda: Equation([1], [1, 1]).forced(np.ones(5)), "must be a Signal"),
        (lambda: Equation([1], np.poly([-1 + 1j])), "conjugates"),
        (lambda: Equation([1], [2]), "order 1"),
        (lambda: Equation(control.tf([1], [1, -0.5], 0.1)), "sampled"),
        (lambda: Signal.step(-1), "at or after time 0"),
        (lambda: Signal.step(math.nan), "nan"),
        (lambda: Signal.pulse(1, 0), "width"),
        (lambda: Signal.step()([0, math.nan]), "nan"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
