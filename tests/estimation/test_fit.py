"""The batch fit, on manoeuvres that SciPy simulated."""

import numpy as np
import pytest
from scipy.optimize import least_squares

import simid
from analysis.support import fit_cases as cases

CASE = cases.short_period()
TRUTH = CASE.model.start
LOG = CASE.measured(np.random.default_rng(0))


def variant(equations=(), **tables):
    """The short-period model with entries of its tables changed."""
    base = cases.SHORT_PERIOD
    merged = {key: base.get(key, {}) | value for key, value in tables.items()}
    return simid.Model(base | merged | {"model": base["model"] | dict(equations)})


def stderrs(found):
    return np.sqrt(found.covariance.diagonal())[: len(found.theta)]


def assert_near(found, truth=TRUTH):
    assert found.converged
    assert np.isfinite(stderrs(found)).all()
    np.testing.assert_array_less(np.abs(found.theta - truth), 4 * stderrs(found))


@pytest.mark.parametrize("method", ["cm", "clde"])
@pytest.mark.parametrize("hold", ["zero", "linear"])
def test_the_fit_is_the_minimum_that_scipy_finds(method, hold):
    u, y, dt = LOG[0][:300], LOG[1][:300], LOG[2]
    found = simid.fit(CASE.model, (u, y, dt), method=method, hold=hold)
    noise = np.array(list(found.noise.values()))

    def residuals(z):
        model = variant(parameters=dict(zip(CASE.model.parameter_names, z, strict=False)))
        return ((y - cases.respond(model, u, dt, z[8:], hold)) / noise).ravel()

    peer = least_squares(residuals, [*found.theta, *found.predictions[0].x0], x_scale="jac")
    bounds = np.sqrt(np.linalg.inv(peer.jac.T @ peer.jac).diagonal()[:8])
    np.testing.assert_array_less(np.abs(found.theta - peer.x[:8]), 0.002 * bounds)
    np.testing.assert_allclose([p.cramer_rao for p in found.parameters.values()], bounds, rtol=1e-3)
    np.testing.assert_allclose((peer.fun.reshape(-1, 2) ** 2).mean(axis=0), 1, rtol=1e-4)
    assert ("clde" in found.routes) == (method == "clde")


@pytest.mark.parametrize("case", [CASE, cases.b747_lateral()], ids=["short period", "747"])
@pytest.mark.parametrize(("estimator", "starts"), [("output-error", 150), ("filter-error", 15)])
def test_it_converges_from_start_values_off_by_a_factor_of_two(case, estimator, starts):
    rng = np.random.default_rng(1)
    log = case.measured(rng)
    best = simid.fit(case.model, log, estimator=estimator)
    assert_near(best, case.model.start)
    for _ in range(starts):
        start = cases.rough_start(case.model, rng)
        found = simid.fit(case.model, log, start=start, estimator=estimator)
        assert found.converged
        np.testing.assert_array_less(np.abs(found.theta - best.theta), 0.2 * stderrs(best))


def test_other_starts_are_tried_when_two_light_modes_share_one_sensor():
    A = [[0, 1, 0, 0], ["-w1**2", "-0.04 * w1", 0, 0], [0, 0, 0, 1], [0, 0, "-w2**2", "-z * w2"]]
    names = {"states": list("abcd"), "inputs": ["f"], "outputs": ["rate"]}
    equations = names | {"A": A, "B": [[0], ["b1"], [0], ["b2"]], "C": [[0, 1, 0, 1]]}
    truth = {"w1": 5, "w2": 30, "z": 0.04, "b1": 1, "b2": 2}
    model, rng = simid.Model({"model": equations, "parameters": truth}), np.random.default_rng(1)
    u = rng.normal(size=(1000, 1))
    log = cases.Case(model, u, cases.respond(model, u, 0.01), 0.01, 0.005).measured(rng)
    for _ in range(8):
        assert_near(simid.fit(model, log, start=cases.rough_start(model, rng)), model.start)


def test_it_converges_from_an_unstable_start():
    assert_near(simid.fit(CASE.model, LOG, start={"Ma": 40.0, "Mde": 9.0}))


@pytest.mark.parametrize("estimator", ["output-error", "filter-error"])
def test_noise_free_data_gives_the_truth(estimator):
    found = simid.fit(CASE.model, (CASE.u, CASE.y, CASE.dt), start=2 * TRUTH, estimator=estimator)
    assert found.converged
    assert not found.warnings
    np.testing.assert_allclose(found.theta, TRUTH, rtol=1e-7)


def test_units_do_not_matter():
    factors = np.array([1e-6, 1e5])
    model = variant({"C": np.diag(factors)})
    found = simid.fit(model, (LOG[0], LOG[1] * factors, LOG[2]), start=2 * TRUTH)
    plain = simid.fit(CASE.model, LOG)
    np.testing.assert_allclose(found.theta, plain.theta, rtol=1e-3)
    np.testing.assert_allclose(stderrs(found), stderrs(plain), rtol=1e-3)


def test_manoeuvres_have_their_own_initial_state_rate_and_trim():
    other = variant(parameters={"M0": 0.2})
    u, x0 = CASE.u[:600:2], [0.12, -0.05]
    second = CASE._replace(u=u, y=cases.respond(other, u, 0.04, x0), dt=0.04)
    logs = [LOG, second.measured(np.random.default_rng(2))]
    found = simid.fit(CASE.model, logs, start=2 * TRUTH, per_manoeuvre=["M0"])
    assert_near(found)
    assert found.parameters["M0[2]"].estimate == pytest.approx(0.2, abs=0.01)
    np.testing.assert_allclose([p.x0 for p in found.predictions], [[0.05, 0], x0], atol=0.003)

    checked = simid.fit(CASE.model, LOG, hold_out=logs[1], per_manoeuvre=["M0"])
    np.testing.assert_array_equal(checked.theta, simid.fit(CASE.model, LOG).theta)
    np.testing.assert_allclose(checked.held_out[0].y, second.y, atol=0.003)
    assert (
        simid.fit(CASE.model, LOG, hold_out=logs[1])
        .warnings[0]
        .startswith("The model predicts alpha")
    )


def test_holding_out_fitted_data_is_remarked_on():
    assert "no independent check" in simid.fit(CASE.model, LOG, hold_out=LOG).notes[0]


def test_a_fixed_parameter_stays_and_a_bound_holds():
    changes = {"Zq": {"start": -0.02, "fixed": True}, "Mq": {"start": -3.0, "max": -2.0}}
    found = simid.fit(variant(parameters=changes), LOG)
    pinned = simid.fit(variant(parameters=changes | {"Mq": {"start": -2.0, "fixed": True}}), LOG)
    assert found.converged
    assert found.parameters["Zq"][1:] == (-0.02, 0.0, 0.0, "fixed")
    assert (found.parameters["Mq"].estimate, found.parameters["Mq"].status) == (-2.0, "at bound")
    np.testing.assert_allclose(found.theta, pinned.theta, rtol=1e-3)
    assert "On a bound" in found.warnings[0]


def test_a_step_out_of_an_expressions_domain_is_retried():
    model = variant({"A": [["Za", "1 + Zq"], ["Ma", "-sqrt(Mq)"]]}, parameters={"Mq": 400.0})
    assert_near(simid.fit(model, LOG), np.where(TRUTH == -1.8, 3.24, TRUTH))


@pytest.mark.parametrize("estimator", ["output-error", "filter-error"])
@pytest.mark.parametrize("delay", [0.0, 0.06, 0.173, 0.45])
def test_a_delay_is_applied_or_found(delay, estimator):
    time = CASE.dt * np.arange(len(CASE.u))
    late = np.interp(time - delay, time, CASE.u[:, 0])[:, None]
    case = CASE._replace(y=cases.respond(CASE.model, late, CASE.dt, cases.TRIM_STATE))
    log, options = case.measured(np.random.default_rng(3)), {"estimator": estimator}
    assert_near(simid.fit(variant(log={"de": {"delay": delay}}), log, **options))
    found = simid.fit(variant(log={"de": {"delay": "estimate"}}), log, start=2 * TRUTH, **options)
    assert_near(found)
    assert found.delays["de"] == pytest.approx(delay, abs=0.004)
    assert found.model.tables.log.delay("de") == found.parameters["delay[de]"].estimate


def test_each_way_to_start_a_manoeuvre():
    model = variant({"x0": [0.04, 0.01]})
    expected = {"first-sample": LOG[1][0], "zero": [0, 0], "model": [0.04, 0.01]}
    for way, x0 in expected.items():
        found = simid.fit(model, LOG, x0=way)
        np.testing.assert_allclose(found.predictions[0].x0, x0)
        assert any("own x0" in note for note in found.notes) == (way != "model")


def test_the_modes_and_their_errors_match_the_scatter():
    rng = np.random.default_rng(4)
    modes = np.array([simid.fit(CASE.model, CASE.measured(rng)).modes[0][1:] for _ in range(100)])
    frequency = np.sqrt(1.2 * 1.8 + 6.0 * 0.95)
    np.testing.assert_allclose(modes[:, :2].mean(axis=0), [frequency, 1.5 / frequency], rtol=2e-3)
    np.testing.assert_allclose(modes[:, 2:].mean(axis=0), modes[:, :2].std(axis=0), rtol=0.25)


def test_a_model_needs_no_inputs():
    equations = {"states": ["x"], "inputs": [], "A": [["a"]], "B": [[]]}
    model, time = simid.Model({"model": equations, "parameters": {"a": -1}}), np.arange(50) / 10
    found = simid.fit(model, (np.empty((50, 0)), 3 * np.exp(-2 * time), 0.1))
    assert (*found.theta, *found.predictions[0].x0) == pytest.approx((-2, 3))


def test_running_out_of_iterations_is_said():
    found = simid.fit(CASE.model, LOG, start=5 * TRUTH, max_iterations=1)
    assert not found.converged
    assert "not converged" in repr(found)
    assert found.warnings


FIXED = {name: {"start": 1.0, "fixed": True} for name in CASE.model.parameter_names}


@pytest.mark.parametrize(
    ("model", "logs", "options", "message"),
    [
        ("model.toml", LOG, {}, "load_model"),
        (CASE.model, "log.csv", {}, "read_log"),
        (CASE.model, LOG[:2], {}, r"tuple \(u, y, dt\)"),
        (CASE.model, [], {}, "no manoeuvre"),
        (CASE.model, (LOG[0], LOG[1].T, 0.02), {}, r"y must have shape \(N, 2\)"),
        (CASE.model, (LOG[0][1:], LOG[1], 0.02), {}, r"u must have shape \(1250, 1\)"),
        (CASE.model, (LOG[0] * np.nan, LOG[1], 0.02), {}, "finite"),
        (CASE.model, (LOG[0], LOG[1] * 1e200, 0.02), {}, "change the units"),
        (CASE.model, (LOG[0], LOG[1], 0), {}, "dt must be"),
        (CASE.model, (LOG[0][:9], LOG[1][:9], 0.02), {}, "too few for 10 unknowns"),
        (CASE.model, LOG, {"estimater": "filter-error"}, "did you mean 'estimator'"),
        (CASE.model, LOG, {"method": "fast"}, "method 'fast' is unknown"),
        (CASE.model, LOG, {"per_manoeuvre": ["M1"]}, "'M1' is unknown"),
        (CASE.model, LOG, {"gusts": ["alpha"]}, "filter-error"),
        (CASE.model, LOG, {"gusts": ["beta"], "estimator": "filter-error"}, "'beta' is unknown"),
        (variant(parameters=FIXED), LOG, {}, "every parameter is fixed"),
        (variant(parameters={"Mq": {"start": -1, "max": 0}}), LOG, {"start": {"Mq": 1}}, "outside"),
        (variant({"C": [["Za", 0], [0, "Ma"]]}), LOG, {"x0": "first-sample"}, "row of C"),
        (variant({"A": [[90, "Za"], [0, "Mq"]]}), LOG, {}, "overflows"),
    ],
)
def test_bad_input_is_refused_with_its_cause(model, logs, options, message):
    with pytest.raises(simid.InputError, match=message):
        simid.fit(model, logs, **options)
