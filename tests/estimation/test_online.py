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
    assert all((np.abs(each.theta - TRUTH) < 4 * each.stderr)[:3].all() for each in estimates)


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
    with pytest.raises(InputError, match=r"y\[0, 1\] is inf"):
        identifier.add(0.0, [0.0, np.inf])
    with pytest.raises(InputError, match="shape"):
        identifier.add([0.0, 0.0], [0.0, 0.0])
    with pytest.raises(InputError, match="did you mean 'window'"):
        simid.OnlineIdentifier(model(), DT, windw=2)


def last_of(u, y, guess=None, **settings):
    return follow(simid.OnlineIdentifier(guess or model(), DT, **settings), u, y, every=12)[-1]


def assert_right(estimate, within=0.03):
    assert estimate.theta == pytest.approx(TRUTH, rel=within)
    assert (np.abs(estimate.theta - TRUTH) < 4 * estimate.stderr).all()


def test_offsets_on_every_signal_and_a_trim_that_moves_do_no_harm():
    u, y, _ = record(40)
    assert_right(last_of(u + 0.02, y + np.array([0.01, -0.004])))
    creep = np.linspace(0, 0.02, len(u))[:, None]
    assert_right(last_of(u + creep, y))


@pytest.mark.parametrize("samples", [(3, 3, 0), (0, 0, 2), (0, 3, 0), (4, 1, 1)])
def test_delays_are_found_whichever_sensors_have_them(samples):
    u, y, _ = record(60)
    alpha, q, de = (np.roll(each, k)[5:] for each, k in zip((*y.T, *u.T), samples, strict=True))
    last = last_of(de[:, None], np.column_stack([alpha, q]))
    assert_right(last, 0.05)
    found = [
        last.extras["delay"] + last.extras[f"delay.x{o}"] - last.extras["delay.u0"] for o in (0, 1)
    ]
    assert found == pytest.approx(DT * (np.array(samples[:2]) - samples[2]), abs=0.3 * DT)
    assert any("delay" in doubt for doubt in last.doubts)


def test_the_hold_need_not_be_told():
    time = np.arange(1500) * DT
    u = 0.03 * sum(np.sin(w * time) for w in (1.1, 2.9, 6.3))
    y = control.forced_response(control.ss(*matrices(TRUTH), np.eye(2), 0), time, u).outputs.T
    y += NOISE * np.random.default_rng(0).standard_normal(y.shape)
    assert_right(last_of(u[:, None], y), 0.015)


@pytest.mark.parametrize("name", ["Za", "Ma", "Mq", "Mde"])
def test_a_first_guess_that_is_ten_times_too_small_is_overruled(name):
    start = TRUTH[model().parameter_names.index(name)] / 10
    assert_right(last_of(*record(40)[:2], model(**{name: start})), 0.05)


def test_filtered_noise_with_the_controls_still_is_no_excitation():
    noise = lfilter(
        [1], np.poly([0.9, 0.9]), np.random.default_rng(0).standard_normal((1500, 2)), axis=0
    )
    estimates = follow(simid.OnlineIdentifier(model(), DT), np.zeros((1500, 1)), 1e-5 * noise)
    assert {each.status for each in estimates} == {"filling", "no excitation"}


def test_the_noise_is_found():
    last = last_of(*record(60)[:2])
    assert [last.extras["noise.x0"], last.extras["noise.x1"]] == pytest.approx(NOISE, rel=0.15)


def test_missing_values_are_left_out():
    u, y, _ = record(40)
    rng = np.random.default_rng(0)
    u[rng.random(u.shape) < 0.05], y[rng.random(y.shape) < 0.2] = np.nan, np.nan
    u[500:560], y[1200:, 0] = np.nan, np.nan
    estimates = follow(simid.OnlineIdentifier(model(), DT), u, y)
    assert "failed" not in {each.status for each in estimates}
    assert_right(estimates[-1], 0.05)


def test_a_missing_mode_widens_the_errors_and_is_named():
    u, y, _ = record(40)
    ringing = control.c2d(control.tf([1, 0], [1, 0.6, 36]), DT)
    wrong = y + 0.4 * np.outer(control.forced_response(ringing, U=u[:, 0]).outputs, [0, 1])
    sound, unsound = last_of(u, y), last_of(u, wrong)
    assert sound.doubts == () != unsound.doubts
    assert (unsound.stderr > 2 * sound.stderr).all()


def test_a_window_is_fitted_whole_in_every_cycle():
    u, y, _ = record(12)
    for window, samples in ((None, 12), (2.0, 96), (4.0, 192)):
        last = last_of(u, y, window=window)
        assert last.cost.fits[-1].passes[0].samples == samples
        assert_right(last)
