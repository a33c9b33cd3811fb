"""Faulty, late and drifting signals give the truth or a warning, and clean ones are left alone."""

from functools import partial

import numpy as np
import pytest
from scipy import signal

import simid
from analysis.support import fit_cases as cases
from analysis.validation import fit_faults as faults
from simid.data.gather import gather
from simid.data.screening import screen, with_gaps
from simid.estimation.delay import advanced
from tests.estimation.test_fit import CASE, LOG, assert_near, stderrs, variant

ESTIMATORS = ["output-error", "filter-error"]
TIME = CASE.dt * np.arange(len(CASE.u))


def spoilt(kind):
    u, y = LOG[0].copy(), LOG[1].copy()
    if kind == "clipped":
        y[:, 1] = y[:, 1].clip(-0.085, 0.085)
    elif kind == "frozen":
        y[150:250, 0] = y[150, 0]
    else:
        u[[150, 260, 900], 0] = 0.5, -0.5, 0.5
    return u, y, CASE.dt


NAMED = {
    "clipped": "q is clipped at 4.1",
    "frozen": "alpha is frozen at 3 to 4.98 s; 100 samples",
    "wild": "de is wild at 3 s, 5.2 s and 18 s; 3 samples",
}


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("kind", NAMED)
def test_a_fault_is_named_and_does_no_harm(kind, estimator):
    found = simid.fit(CASE.model, spoilt(kind), estimator=estimator)
    assert_near(found)
    assert [NAMED[kind] in each for each in found.warnings] == [True]
    assert min(found.r2.values()) > 0.9


@pytest.mark.parametrize("kind", NAMED)
def test_screening_can_be_turned_off(kind):
    found = simid.fit(CASE.model, spoilt(kind), screen=False)
    assert not found.faults
    assert np.abs(found.theta / CASE.model.start - 1)[[0, 3]].max() > 0.1


@pytest.mark.parametrize("kind", NAMED)
def test_screening_without_a_fit_leaves_gaps_for_an_online_estimator(kind):
    log = screen(CASE.model, gather(CASE.model, spoilt(kind), "manoeuvre"))
    assert NAMED[kind] in log.warnings[0]
    passed = with_gaps(log.manoeuvres[0])
    np.testing.assert_allclose(passed.u, LOG[0], atol=1e-3)
    assert np.nanmax(np.abs(passed.y - LOG[1])) == 0
    assert np.isnan(passed.y).mean() < 0.06


@pytest.mark.parametrize("fault", faults.FAULTS)
def test_intervals_hold_with_a_tenth_of_an_output_faulty(fault):
    """analysis/validation/fit_faults.py makes 500 fits of each kind."""
    shares = faults.coverage(CASE, faults.FAULTS[fault], 60, np.random.default_rng(1))
    assert shares.mean() >= 0.9


CLEAN = faults.clean_logs(np.random.default_rng(0))


@pytest.mark.parametrize("kind", CLEAN)
def test_a_clean_log_is_left_alone(kind):
    removed, moved = faults.cost_of_screening(*CLEAN[kind])
    assert removed < 0.001 * 3 * len(TIME)
    assert moved < 0.1


@pytest.mark.parametrize("noise", [0.0, 1e-4])
@pytest.mark.parametrize("kind", ["clipped", "frozen"])
def test_the_response_shows_that_an_input_was_clipped_or_frozen(kind, noise):
    rng, u = np.random.default_rng(2), 0.05 * signal.chirp(TIME, 0.1, 25, 0.8)[:, None]
    _, y, dt = CASE._replace(y=cases.respond(CASE.model, u, CASE.dt)).measured(rng)
    u = u + rng.normal(0, noise, u.shape)
    if kind == "clipped":
        u = u.clip(None, 0.04)
    else:
        u[400:480] = u[400]
    found = simid.fit(CASE.model, (u, y, dt))
    assert_near(found)
    assert {fault[1:3] for fault in found.faults} == {("de", kind)}


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_clipped_multistep_input(estimator):
    found = simid.fit(CASE.model, (LOG[0].clip(-0.055, -0.005), *LOG[1:]), estimator=estimator)
    assert_near(found)
    assert {fault[1:3] for fault in found.faults} == {("de", "clipped")}


@pytest.mark.parametrize(("noise", "resolution"), [(0.0, 1e-12), (0.3, 0.004), (1.0, 0.003)])
@pytest.mark.parametrize("kind", ["clipped", "frozen"])
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_faults_of_a_perfect_or_a_coarse_sensor(kind, noise, resolution, estimator):
    u, y, dt = CASE._replace(noise=noise * CASE.noise).measured(np.random.default_rng(3))
    y[:, 1] = resolution * np.rint(y[:, 1] / resolution)
    if kind == "clipped":
        y[:, 1] = y[:, 1].clip(-0.08, 0.08)
    else:
        y[130:220, 1] = y[130, 1]
    found = simid.fit(CASE.model, (u, y, dt), estimator=estimator)
    assert {fault[1:3] for fault in found.faults} == {("q", kind)}
    np.testing.assert_allclose(found.theta[3:6], CASE.model.start[3:6], rtol=0.03)


@pytest.mark.parametrize("fault", [faults.clip, faults.freeze, faults.spike])
def test_filter_error_bridges_faults_of_an_unstable_airframe(fault):
    rng, model = np.random.default_rng(4), cases.UNSTABLE.model
    u, y, dt = cases.UNSTABLE.fly(rng, 0.0, 0.02, 1500)
    y[:, 1] = fault(y[:, 1], rng, 0.05)
    assert_near(simid.fit(model, (u, y, dt), estimator="filter-error"), model.start)


def test_faults_are_found_in_the_columns_behind_a_resampled_or_derived_signal():
    u, y, _ = LOG
    slow = np.where(np.arange(len(TIME)) % 5, np.nan, y[:, 0])
    slow[500] = 1.0
    columns = {"t": TIME, "de": u[:, 0], "alpha": slow, "one": y[:, 1].clip(-0.085, 0.085)}
    log = simid.read_log(columns | {"two": y[:, 1]}, CASE.model, q="(one + two) / 2")
    found = simid.fit(CASE.model, log)
    assert {fault[1:3] for fault in found.faults} == {("alpha", "wild"), ("q", "clipped")}
    assert found.faults[0][3:] == pytest.approx((9.92, 10.08, 9))
    assert_near(found)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_an_output_that_truly_stops_dead_is_kept(estimator):
    model = simid.Model.from_function(lambda k: ([[0]], [[k[0]]]), {"k": 0.8})
    rate = np.sin(TIME) * cases.pulses(TIME, 1, 1.3, (1, 0, -1, 0, 0, 1, 0, 1))
    angle = CASE.dt * (rate.cumsum() - rate)
    found = simid.fit(model, (rate, angle, CASE.dt), hold="zero", estimator=estimator)
    assert not found.faults
    assert found.theta[0] == pytest.approx(1)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_long_jump_and_back_is_wild_unless_the_model_makes_it_too(estimator):
    y = LOG[1].copy()
    y[170:230, 0] += 0.1
    found = simid.fit(CASE.model, (LOG[0], y, CASE.dt), estimator=estimator)
    assert_near(found)
    assert [(*fault[1:3], fault.samples) for fault in found.faults] == [("alpha", "wild", 60)]

    servo = simid.Model.from_function(lambda k: ([[-200]], [[k[0]]]), {"k": 200})
    u = (cases.pulses(TIME, 2, 0.6) + cases.pulses(TIME, 9, 0.2, (1, 0, -1)))[:, None]
    quick = cases.Case(servo, u, cases.respond(servo, u, 0.02, hold="zero"), 0.02, 0.01)
    log = quick.measured(np.random.default_rng(0))
    assert not simid.fit(servo, log, hold="zero", estimator=estimator).faults


def test_a_held_out_manoeuvre_is_screened_too():
    found = simid.fit(CASE.model, LOG, hold_out=spoilt("frozen"))
    assert found.held_out_r2["alpha"] > 0.95
    assert found.faults[0].manoeuvre == "held-out manoeuvre 1"


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("delay", [0.04, 0.13])
def test_an_outputs_delay_is_applied_or_found(delay, estimator):
    fine = 0.01 * np.arange(2 * len(TIME))
    u = np.interp(fine, TIME, CASE.u[:, 0])[:, None]
    exact = cases.respond(CASE.model, u, 0.01, cases.TRIM_STATE)
    y = np.column_stack([np.interp(TIME - delay, fine, exact[:, 0]), exact[::2, 1]])
    fit = partial(simid.fit, estimator=estimator, start={"Ma": -12, "Mq": -1})
    known = {"Zq": {"start": -0.05, "fixed": True}}  # a late α looks much like another Zq
    given, free = (
        variant(log={"alpha": {"delay": each}}, parameters=known) for each in (delay, "estimate")
    )
    np.testing.assert_allclose(fit(given, (CASE.u, y, CASE.dt)).theta, CASE.model.start, rtol=1e-6)
    found = fit(free, CASE._replace(y=y).measured(np.random.default_rng(5)))
    assert (np.abs(found.theta - CASE.model.start) <= 4 * stderrs(found)).all()
    assert abs(found.delays["alpha"] - delay) < 3 * found.parameters["delay[alpha]"].stderr < 0.05
    assert found.model.tables.log.delay("alpha") == found.delays["alpha"]
    assert np.nanmax(np.abs(found.predictions[0].y - y)) < 0.002


def test_an_output_is_advanced_for_an_online_estimator():
    ramp = np.arange(5.0)[:, None].repeat(2, axis=1)
    expected = [[0, 1.5], [1, 2.5], [2, 3.5], [3, np.nan], [4, np.nan]]
    np.testing.assert_allclose(advanced(ramp, 0.1, [0, 0.15]), expected)


def test_a_heading_that_wraps_in_plain_arrays():
    model = simid.Model.from_function(lambda k: ([[0]], [[k[0]]]), {"k": 0.8})
    heading = (6.2 + 0.2 * (1 - np.cos(TIME / 2))) % (2 * np.pi)
    found = simid.fit(model, (0.1 * np.sin(TIME / 2), heading, CASE.dt))
    assert found.theta[0] == pytest.approx(1, abs=1e-4)


def under_pi_control(rng, drift):
    """y' = -0.5y + u + 0.8w + d, where u holds y at zero and d is a random walk."""
    dt, w = 0.05, rng.choice([-1.0, 1.0], 20).repeat(100)
    pushes = 0.8 * w + drift * np.sqrt(dt) * rng.normal(size=len(w)).cumsum()
    decay, x, integral, rows = np.exp(-0.5 * dt), 0.0, 0.0, []
    for push, error, kick in zip(
        pushes, *rng.normal(0, [[0.02], [0.01]], (2, len(w))), strict=True
    ):
        integral += dt * (x + error)
        rows.append((-1.5 * (x + error) - 0.8 * integral, x + error))
        x = decay * x + 2 * (1 - decay) * (rows[-1][0] + push) + kick
    u, y = np.transpose(rows)
    return np.column_stack([u, w]), y, dt


def test_drift_under_feedback_is_warned_of_and_the_remedy_works():
    start, names = {"a": -1, "b": 0.5, "b2": 0.5}, {"states": ["y"], "inputs": ["u", "w"]}
    model = simid.Model.from_function(lambda p: ([[p[0]]], [[p[1], p[2]]]), start, **names)
    fit = partial(simid.fit, model, estimator="filter-error", hold="zero")
    log = under_pi_control(np.random.default_rng(6), 0.1)
    for estimator in ESTIMATORS:
        assert any('drift = ["y"]' in each for each in fit(log, estimator=estimator).warnings)
    cured = fit(log, drift=["y"])
    assert_near(cured, [-0.5, 1, 0.8])
    assert not cured.warnings
    assert not fit(under_pi_control(np.random.default_rng(6), 0.0)).warnings
