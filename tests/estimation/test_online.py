import control
import numpy as np
import pytest
from scipy.signal import lfilter

import simid
from simid import InputError

DT = 0.02
TRUTH = np.array([-1.2, -6.0, -2.0, -9.0])
NOISE = np.array([0.001, 0.002])


def matrices(theta):
    return [[theta[0], 1.0], [theta[1], theta[2]]], [[0.0], [theta[3]]]


def model(**changes):
    start = {"Za": -1.6, "Ma": -4.5, "Mq": -2.6, "Mde": -7.0}
    return simid.Model.from_function(matrices, start | changes)


def record(seconds, theta=TRUTH, x0=0, seed=0, amplitude=0.03, correlation=0.0):
    """Inputs, noisy outputs and the last state, from python-control."""
    rng, time = np.random.default_rng(seed), np.arange(round(seconds / DT) + 1) * DT
    u = amplitude * sum(np.sin(w * time + w * w) for w in (1.1, 2.9, 6.3))
    system = control.c2d(control.ss(*matrices(theta), np.eye(2), 0), DT)
    x = control.forced_response(system, time, u, X0=x0).states.T
    noise = lfilter([1], [1, -correlation], rng.standard_normal(x[:-1].shape), axis=0)
    return u[:-1, None], x[:-1] + NOISE * noise, x[-1]


def follow(identifier, u, y, every=10):
    estimates = []
    for k in range(0, len(u), every):
        identifier.add(u[k : k + every], y[k : k + every])
        estimates.append(identifier.update())
    return estimates


@pytest.mark.parametrize("form", ["output-error", "predictor"])
@pytest.mark.parametrize("method", ["cm", "clde"])
def test_it_finds_the_parameters(method, form):
    identifier = simid.OnlineIdentifier(model(), DT, method=method, form=form)
    last = follow(identifier, *record(15, x0=[0.1, -0.1])[:2])[-1]
    assert last.theta == pytest.approx(TRUTH, rel=0.02)
    assert (last.status, last.undetermined) == ("updated", ())


def test_single_samples_equal_rows():
    u, y, _ = record(8)
    single, rows = (simid.OnlineIdentifier(model(), DT) for _ in range(2))
    for sample in zip(u[:, 0], y, strict=True):
        single.add(*sample)
    rows.add(u, y)
    assert single.update().theta.tolist() == rows.update().theta.tolist() != model().start.tolist()


@pytest.mark.parametrize("correlation", [0.0, 0.8])
def test_standard_errors_describe_the_scatter(correlation):
    scores = []
    for seed in range(40):
        identifier = simid.OnlineIdentifier(model(), DT, drift=0.0)
        u, y, _ = record(20, seed=seed, correlation=correlation)
        last = follow(identifier, u, y, every=25)[-1]
        scores.append((last.theta - TRUTH) / last.stderr)
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.3


def test_bounds_and_fixed_parameters_hold():
    bounded = model(Za={"start": -1.2, "fixed": True}, Mq={"start": -2.6, "max": -2.1})
    estimates = follow(simid.OnlineIdentifier(bounded, DT), *record(10)[:2])
    theta = np.array([each.theta for each in estimates])
    assert (theta[:, 0] == -1.2).all()
    assert theta[:, 2].max() == pytest.approx(-2.1, abs=1e-3)
    assert theta[:, 2].max() <= -2.1


def test_an_hour_without_excitation_changes_nothing():
    identifier = simid.OnlineIdentifier(model(), DT)
    u, y, x = record(10)
    follow(identifier, u, y)
    before = follow(identifier, *record(10, x0=x, amplitude=0.0)[:2])[-1]
    quiet = NOISE * np.random.default_rng(1).standard_normal((180_000, 2))
    estimates = follow(identifier, np.zeros((180_000, 1)), quiet, every=50)
    assert {each.status for each in estimates} == {"no excitation"}
    assert estimates[-1].theta.tolist() == before.theta.tolist()
    assert (before.stderr < estimates[-1].stderr).all()
    assert (estimates[-1].stderr < 0.51 * np.abs(model().start)).all()


def test_pure_feedback_names_what_it_cannot_tell_apart():
    gain = np.array([[0.3, 0.1]])  # it takes away damping, so the motion lasts
    sampled = control.c2d(control.ss(*matrices(TRUTH), np.eye(2), 0), DT)
    closed = control.ss(sampled.A - sampled.B @ gain, sampled.B, np.eye(2), 0, DT)
    x = control.initial_response(closed, np.arange(150) * DT, [0.2, 0.3]).states.T
    y = x + NOISE * np.random.default_rng(0).standard_normal(x.shape)
    last = follow(simid.OnlineIdentifier(model(), DT), -x @ gain.T, y)[-1]
    assert "Mde" in last.undetermined
    assert "Za" not in last.undetermined
    assert (np.abs(last.theta - TRUTH) < 3 * last.stderr).all()


@pytest.mark.parametrize("seed", range(4))
def test_a_jump_is_detected_and_no_nonsense_is_trusted(seed):
    damaged = TRUTH * [1, 1, 1, 0.5]
    u, y, x = record(10 + 0.26 * seed, seed=seed)
    later = record(5, damaged, x, seed + 10)
    identifier = simid.OnlineIdentifier(model(), DT)
    assert "change detected" not in {each.status for each in follow(identifier, u, y)}
    estimates = follow(identifier, *later[:2])
    assert [each.status for each in estimates].count("change detected") == 1
    assert estimates[-1].theta == pytest.approx(damaged, rel=0.05)
    assert all(each.theta[:3] == pytest.approx(TRUTH[:3], rel=0.3) for each in estimates)


def test_a_discarded_cycle_leaves_no_trace():
    u, y, _ = record(4)
    first, second = (simid.OnlineIdentifier(model(), DT) for _ in range(2))
    first.add(u[:100], y[:100])
    first.update()
    first.discard()
    first.add(u[100:], y[100:])
    second.add(u, y)
    assert first.update().theta.tolist() == second.update().theta.tolist()


def test_data_that_the_model_cannot_explain_earns_no_trust():
    u, _, _ = record(20)
    y = 0.1 * np.sign(np.sin(np.arange(len(u))[:, None] * DT * [9.0, 17.0]))
    smooth = np.column_stack([np.convolve(each, np.hanning(9), "same") for each in y.T])
    estimates = follow(simid.OnlineIdentifier(model(), DT), u, smooth)
    assert "updated" not in {each.status for each in estimates}


def test_bad_input_is_named():
    identifier = simid.OnlineIdentifier(model(), DT)
    with pytest.raises(InputError, match=r"y\[0, 1\] is nan"):
        identifier.add(0.0, [0.0, np.nan])
    with pytest.raises(InputError, match="shape"):
        identifier.add([0.0, 0.0], [0.0, 0.0])
    with pytest.raises(InputError, match="did you mean 'window'"):
        simid.OnlineIdentifier(model(), DT, windw=2)
