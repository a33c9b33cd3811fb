"""Data that determines less than was asked for is never answered with confidence."""

import numpy as np
import pytest
from scipy import signal

import simid
from analysis.support import fit_cases as cases

CASE = cases.short_period()
AIRFRAME = cases.AUGMENTED.model


@pytest.fixture(params=["output-error", "filter-error"])
def fit(request):
    return lambda model, log, **more: simid.fit(model, log, estimator=request.param, **more)


def extended(equations=(), **parameters):
    base = cases.SHORT_PERIOD
    return simid.Model(
        {"model": base["model"] | dict(equations), "parameters": base["parameters"] | parameters}
    )


def released(gains, sensor_noise, surface_noise):
    """The airframe let go from α = 0.1 under u = -Kx."""
    rng, at, gains = np.random.default_rng(0), AIRFRAME.system(AIRFRAME.start), np.array([gains])
    closed = (at.A - at.B @ gains, at.B, at.C, at.D)
    x = signal.lsim(closed, 0, cases.DT * np.arange(300), [0.1, 0])[1]
    u = -x @ gains.T + rng.normal(0, surface_noise, (300, 1))
    return u, x + rng.normal(0, sensor_noise, x.shape), cases.DT


@pytest.mark.parametrize("noise", [(0, 0), (1e-3, 0), (1e-3, 1e-3), (1e-5, 1e-3)])
def test_pure_feedback_names_the_parameters(fit, noise):
    found = fit(AIRFRAME, released((-0.8, -0.3), *noise), hold="linear", start=2 * AIRFRAME.start)
    assert all(each.stderr == np.inf for each in found.parameters.values())
    assert "Only feedback of the outputs moves de" in found.warnings[0]
    assert "Za, Zq, Zde, Ma, Mq and Mde cannot be told apart" in found.warnings[1]


def test_feedback_of_one_state_hides_only_its_own_column(fit):
    found = fit(AIRFRAME, released((0.0, -0.3), 1e-4, 0), hold="linear")
    assert set(sum(found.undetermined, ())) == {"Zq", "Zde", "Mq", "Mde"}
    assert found.parameters["Ma"].estimate == pytest.approx(-6.0, rel=0.02)


@pytest.mark.parametrize("loop", [cases.AUGMENTED, cases.UNSTABLE])
def test_feedback_in_turbulence_is_not_taken_for_probing(fit, loop):
    log = loop.fly(np.random.default_rng(1), probing=0.0, samples=600)
    found = fit(loop.model, log, max_iterations=30)
    assert not found.identified
    assert "add a probing input" in found.warnings[0]


def test_an_unused_parameter_holds_still_and_spoils_nothing(fit):
    log = CASE.measured(np.random.default_rng(2))
    found, plain = fit(extended(spare=3.0), log), fit(CASE.model, log)
    assert found.converged
    assert found.parameters["spare"][1:] == (3.0, np.inf, np.inf, "undetermined")
    assert found.undetermined == (("spare",),)
    np.testing.assert_allclose(found.theta[:8], plain.theta, rtol=1e-6)
    np.testing.assert_allclose(found.covariance[:8, :8], plain.covariance, rtol=1e-4)
    assert found.modes[0].damping_stderr == pytest.approx(plain.modes[0].damping_stderr, rel=1e-4)


def test_redundant_parameters_are_named_in_groups(fit):
    equations = {"B": [["Zde + Zx"], ["Mde * power"]]}
    found = fit(extended(equations, Zx=0.1, power=2.0), CASE.measured(np.random.default_rng(3)))
    assert found.undetermined == (("Zde", "Zx"), ("Mde", "power"))
    assert found.theta[5] * found.theta[9] == pytest.approx(-9.0, rel=0.02)
    assert found.parameters["Ma"].status == "estimated"
    assert "Mde and power cannot be told apart" in found.warnings[1]


@pytest.mark.parametrize("B", [[["Zde - 0.15"], ["Mde - 9"]], [["Zde - 0.15"], [-9]]])
def test_corrections_that_come_out_as_zero_are_still_identified(fit, B):
    found = fit(extended({"B": B}), CASE.measured(np.random.default_rng(6)))
    assert found.identified
    assert abs(found.parameters["Zde"].estimate) < 3 * found.parameters["Zde"].stderr < 0.1


def test_a_free_response_gives_the_modes_and_not_the_controls(fit):
    u = np.zeros((200, 1))
    case = CASE._replace(u=u, y=cases.respond(CASE.model, u, CASE.dt, [0.2, 0.1]))
    found = fit(CASE.model, case.measured(np.random.default_rng(4)))
    assert found.undetermined == (("Zde",), ("Mde",))
    assert found.parameters["Ma"].estimate == pytest.approx(-6.0, rel=0.05)


@pytest.mark.parametrize("noise", [0.0, 1.0])
@pytest.mark.parametrize("u", [CASE.u, 0 * CASE.u], ids=["input", "none"])
def test_outputs_that_do_not_respond_identify_nothing(fit, u, noise):
    y = 0.3 + np.random.default_rng(5).normal(0, noise, CASE.y.shape)
    found = fit(CASE.model, (u, y, CASE.dt), max_iterations=30)
    assert not (found.identified or found.converged)
    assert found.warnings[-1].startswith("Nothing can be identified")
