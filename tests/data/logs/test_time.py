"""Time stamps of every kind, mixed rates, dropouts, jumps and ranges."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import simid
from simid.files.scenarios import FOLDER
from tests.data.logs.samples import (
    HEADER,
    MODEL,
    ROWS,
    TEXT,
    VALUES,
    T,
    assert_holds,
    model,
    noted,
    read,
    refusal,
    signals,
    stamped,
)

K = np.arange(40)
MIDNIGHT = [datetime(2024, 1, 31, 23, 59, 59, 700_000) + timedelta(seconds=t) for t in T]


def dated(pattern):
    return stamped(f'"{moment:{pattern}}"' for moment in MIDNIGHT)


def smooth(t):
    return np.column_stack([np.sin(t), np.cos(2 * t), t - t[0] + 1])


def frame(t, values=None):
    values = smooth(t) if values is None else values
    return {"t": t, "de": values[:, 0], "alpha": values[:, 1], "q": values[:, 2]}


STAMPS = {
    "unix seconds": stamped(1.7e9 + 0.02 * K),
    "unix milliseconds": stamped(1_700_000_000_000 + 20 * K),
    "unix microseconds": stamped(1_700_000_000_000_000 + 20_000 * K),
    "unix nanoseconds": stamped(1_700_000_000_123_456_789 + 20_000_000 * K),
    "milliseconds": stamped(20 * K),
    "microseconds": stamped(5_000_123 + 20_000 * K),
    "microseconds past 1e9": stamped(1_700_000_123 + 20_000 * K),
    "unit in the name": stamped(20_000 * K, "TimeUS"),
    "minutes": stamped(T / 60, "time (min)"),
    "spreadsheet days": stamped(45_000 + T / 86_400, "time (days)"),
    "single precision": stamped((5000 + T).astype(np.float32).astype(float)),
    "accumulated": stamped(np.cumsum(np.full(40, 0.02))),
    "negative": stamped(T - 0.5),
    "iso": dated("%Y-%m-%dT%H:%M:%S.%fZ"),
    "zone": dated("%Y-%m-%d %H:%M:%S.%f+01:00"),
    "german": dated("%d.%m.%Y %H:%M:%S,%f"),
    "american": dated("%m/%d/%y %I:%M:%S.%f %p"),
    "matlab": dated("%d-%b-%Y %H:%M:%S.%f"),
    "midnight as a date": [
        line.replace(" 00:00:00.000000", "") for line in dated("%d.%m.%Y %H:%M:%S.%f")
    ],
    "irig": dated("%j:%H:%M:%S.%f"),
    "clock": dated("%H:%M:%S.%f"),
    "minutes and seconds": dated("%M:%S.%f"),
    "date between spaces": [
        line.replace(",", " ") for line in stamped(f"{m:%Y-%m-%d %H:%M:%S.%f}" for m in MIDNIGHT)
    ],
    "newest first": [HEADER, *ROWS[::-1]],
    "two rows swapped": [HEADER, *ROWS[:5], ROWS[6], ROWS[5], *ROWS[7:]],
    "shuffled": [HEADER, *np.random.default_rng(1).permutation(ROWS)],
    "a row twice": [HEADER, *ROWS[:6], *ROWS[5:]],
    "coarser than the samples": stamped(K // 5 / 10),
}


@pytest.mark.parametrize("kind", STAMPS)
def test_every_kind_of_stamp_gives_the_clean_result(tmp_path, kind):
    assert_holds(read(tmp_path, STAMPS[kind]))


def test_the_fit_is_the_same_under_any_stamps():
    example = simid.load_model(FOLDER / "short-period.model.toml")
    recorded = simid.read_log(FOLDER / "short-period.csv", example).manoeuvres[0]
    bare = simid.Model(example.tables.model_dump() | {"log": {}})
    columns = dict(zip(bare.inputs + bare.outputs, signals(recorded).T, strict=True))
    k = np.arange(len(recorded.u))

    def estimates(t):
        return simid.fit(bare, simid.read_log(columns | {"t": t}, bare)).theta

    for clean, odd in [
        (0.01 * k, 1.7e9 + 0.01 * k),
        (k / 60, (k / 60).round(4)),
        (k / 50, 2e4 * k),
    ]:
        np.testing.assert_array_equal(estimates(odd), estimates(clean))


def test_a_guessed_unit_of_time_is_noted(tmp_path):
    assert noted(read(tmp_path, STAMPS["microseconds"]), "taken to be in us")


def test_a_pattern_reads_any_date(tmp_path):
    lines = dated("%Y%m%d%H%M%S.%f")
    assert_holds(read(tmp_path, lines, time={"format": "%Y%m%d%H%M%S.%f"}))
    assert "does not fit" in refusal(tmp_path, lines, time={"format": "%d/%m %Q"})


@pytest.mark.parametrize(
    ("stamps", "cause"),
    [
        (K, "leaves their unit open"),
        (1000 * K, "leaves their unit open"),
        (45_000 + T / 86_400, "leaves their unit open"),
        (0 * K, "never changes"),
        ([f"0{1 + k // 20 * 2}/02/2024 10:00:{k / 50:05.2f}" for k in K], "day and month"),
        (["2024-02-01"] * 40, "a date with no time of day"),
        ([f"{1 + k % 28}.02.2024" for k in K], "a date with no time of day"),
        (["01/02/2024 10:00"] * 40, "has no seconds"),
        (np.sort(np.random.default_rng(1).integers(0, 6, 40)) / 10, "share each time stamp"),
        (K % 6 / 50, "goes back again and again"),
    ],
)
def test_doubtful_stamps_are_refused(tmp_path, stamps, cause):
    assert cause in refusal(tmp_path, stamped(stamps))


@pytest.mark.parametrize("rate", [1000, 2000, 4000, 8000])
def test_microseconds_of_a_fast_recorder_are_found_or_asked_for(rate):
    k = np.arange(6000)
    data = frame(20_000_000 + k * 1e6 / rate, smooth(k / rate))
    assert_holds(
        simid.read_log(data, model(A=[["40 * Za", 0], [0, -30]])), smooth(k / rate), 1 / rate
    )
    if rate == 1000:
        with pytest.raises(simid.InputError, match='"us" for 1000 Hz'):
            simid.read_log(data, MODEL)
    else:
        log = simid.read_log(data, MODEL)
        assert_holds(log, smooth(k / rate), 1000 / rate)
        assert f'"us" for {rate} Hz' in log.warnings[0]


def test_milliseconds_of_a_slow_recorder_still_need_no_unit():
    k = np.arange(1500)
    assert_holds(simid.read_log(frame(200.0 * k, smooth(k)), MODEL), smooth(k), 0.2)


def panel_log(seconds, values):
    stamps = (datetime(2024, 1, 1, 10) + timedelta(seconds=int(each)) for each in seconds)
    rows = (f"{t:%H:%M:%S}, {a}, {b}, {c}" for t, (a, b, c) in zip(stamps, values, strict=True))
    return ["#hh:mm:ss, -, -, -", "Lcl Time, de, alpha, q", *rows]


@pytest.mark.parametrize(
    ("rate", "wobble"), [(1, (0, 1)), (1, (-1, 0, 0, 0)), (1, (1, *[0] * 40)), (4, (0, 0.3))]
)
def test_a_clock_of_whole_seconds_that_skips_and_repeats(tmp_path, rate, wobble):
    k = np.arange(400)
    late = np.random.default_rng(3).choice(wobble, 400) * (k > 100)
    assert_holds(read(tmp_path, panel_log(k / rate + late, smooth(k / 9))), smooth(k / 9), 1 / rate)


def test_a_skip_that_is_never_taken_back_is_a_lost_row(tmp_path):
    k = np.delete(np.arange(300), [70, 180])
    log = read(tmp_path, panel_log(k + (k % 7 == 3), smooth(k / 9)))
    np.testing.assert_array_equal(signals(log.manoeuvres[0])[k], smooth(k / 9))


@pytest.mark.parametrize(
    "fault",
    [
        ["0.9,oops,1,2"],
        ["0.9,1e999,1,2"],
        ["0.9,1,2,3,4,5", "0.92,1,2,3"],
        ["0.9,1,2,3", "soon,1,2,3"],
        ["0.9,1,2,3", "t,alpha,de,q", "1,1,2,3"],
        [f"{1 + k % 6 / 50},{k},2,3" for k in range(180)],
        [f"{1 + k / 10},{i},2,3" for i, k in enumerate([0] * 9 + [1] * 3 + [2] * 24 + [3] * 2)],
    ],
)
def test_a_fault_outside_the_range_does_not_refuse_the_log(tmp_path, fault):
    lines = [HEADER, *ROWS, *fault]
    assert_holds(read(tmp_path, lines, time_ranges=[0, 0.8]))
    assert refusal(tmp_path, lines, time_ranges=[0, 5]) == refusal(tmp_path, lines)


def test_a_sample_rate_replaces_stamps(tmp_path):
    assert_holds(read(tmp_path, stamped(K), time=False, sample_rate=50))
    assert_holds(read(tmp_path, stamped(K, "frame"), sample_rate=50))
    assert_holds(read(tmp_path, stamped(K), time={"unit": "ms"}), dt=0.001)


@settings(max_examples=60)
@given(
    rate=st.sampled_from([30, 60, 64, 75, 80, 120, 128, 300, 400]),
    places=st.integers(2, 6),
    start=st.sampled_from([0, 12.3456, 1.7e9]),
    count=st.integers(200, 3000),
)
def test_rounded_stamps_leave_the_samples_untouched(rate, places, start, count):
    places = max(places, 2 + (rate > 80))
    values = np.random.default_rng(count).normal(size=(count, 3))
    t = (start + np.arange(count) / rate).round(places)
    assert_holds(simid.read_log(frame(t, values), MODEL), values, 1 / rate)


@pytest.mark.parametrize("jitter", [0.01, 0.2, 0.45])
def test_jittered_samples_are_interpolated(jitter):
    t = (np.arange(1000) + np.random.default_rng(2).uniform(-jitter, jitter, 1000)) / 50
    log = simid.read_log(frame(t), MODEL)
    (got,) = log.manoeuvres
    assert got.dt == 0.02
    expected = smooth(got.start + got.dt * np.arange(len(got.u)))
    np.testing.assert_allclose(signals(got)[:-1], expected[:-1], atol=1e-3)
    assert noted(log, "stamps uneven")


@pytest.mark.parametrize(("rate", "places"), [(100, 2), (60, 3)])
def test_a_short_dropout_is_bridged_and_does_not_change_the_rate(rate, places):
    t = np.arange(500) / rate
    kept = np.delete(np.arange(500), [100, 250, 251, 252])
    log = simid.read_log(frame(t[kept].round(places), smooth(t)[kept]), MODEL)
    (got,) = log.manoeuvres
    assert got.dt == 1 / rate
    np.testing.assert_array_equal(signals(got)[kept], smooth(t)[kept])
    np.testing.assert_allclose(signals(got), smooth(t), atol=3e-3)
    assert noted(log, "4 of de")


@pytest.mark.parametrize(("second", "start"), [(T[20:] + 30, 30.4), (T[:20], 0.0)])
def test_a_jump_or_a_restart_splits_the_log(tmp_path, second, start):
    log = read(tmp_path, stamped([*T[:20], *second]))
    assert [(m.name, m.dt) for m in log.manoeuvres] == [("log.csv #1", 0.02), ("log.csv #2", 0.02)]
    assert log.manoeuvres[1].start == pytest.approx(start)
    np.testing.assert_array_equal(np.vstack([signals(m) for m in log.manoeuvres]), VALUES)
    assert noted(log, "split")


def test_joined_manoeuvres_keep_their_own_rates():
    t = np.r_[np.arange(500) / 100, 40 + np.arange(50) / 5]
    log = simid.read_log(frame(t), MODEL)
    assert [(m.dt, len(m.u)) for m in log.manoeuvres] == [(0.01, 500), (0.2, 50)]


def test_a_long_dropout_of_one_signal_splits_unless_max_gap_allows_it():
    data = frame(np.arange(500) / 50)
    data["alpha"][200:240] = data["alpha"][245:280] = np.nan
    log = simid.read_log(data, MODEL)
    assert [len(m.u) for m in log.manoeuvres] == [200, 220]
    assert noted(log, "left out: 80")
    assert [len(m.u) for m in simid.read_log(data, MODEL, max_gap=1).manoeuvres] == [500]


def test_slow_columns_with_blanks_are_aligned_with_a_note(tmp_path):
    t = np.arange(201) / 50
    rows = [
        f"{t[k]:.2f},{de},{alpha},{'' if k % 5 else q}"
        for k, (de, alpha, q) in enumerate(smooth(t))
    ]
    for lines in (rows, [row.rstrip(",") for row in rows]):
        log = read(tmp_path, [HEADER, *lines])
        assert_holds(log, smooth(t))
        assert noted(log, "q: sampled at 10 Hz and interpolated linearly on a grid of 50 Hz")


def test_a_slow_signal_that_the_logger_repeated_is_pointed_out():
    data = frame(np.arange(500) / 50)
    data["q"] = np.repeat(data["q"][::5], 5)
    assert noted(simid.read_log(data, MODEL), "q: changes only every 5 samples")


def test_inputs_are_held_when_the_fit_holds_them():
    data = frame(np.arange(51) / 50)
    data["de"] = np.where(np.arange(51) % 5, np.nan, np.arange(51))
    log = simid.read_log(data, model(fit={"hold": "zero"}))
    assert log.manoeuvres[0].u[:, 0].tolist() == [k // 5 * 5 for k in range(51)]
    assert noted(log, "de: sampled at 10 Hz and held")


def test_a_signal_may_have_its_own_time_column():
    slow = 0.013 + np.arange(30) / 7
    data = frame(np.arange(200) / 50) | {"tq": slow, "q": 3 * slow}
    (got,) = simid.read_log(data, MODEL, q={"time": "tq"}).manoeuvres
    assert (got.start, got.dt, len(got.u)) == (0.02, 0.02, 199)
    np.testing.assert_allclose(got.y[:, 1], 3 * np.arange(1, 200) / 50)


def test_a_sample_rate_resamples(tmp_path):
    log = read(tmp_path, TEXT, sample_rate=25)
    assert_holds(log, VALUES[::2], 0.04)
    assert noted(log, "no anti-alias filter")
    assert "samples: " in refusal(tmp_path, TEXT, sample_rate=1e12)


@pytest.mark.parametrize(
    ("offset", "ranges"),
    [
        (100, [[100.1, 100.3], [100.5, 101]]),
        (100, {"log": [[100.1, 100.3], [100.5, 101]], "other.csv": [0, 1]}),
        (1.7e9, [[0.1, 0.3], [0.5, 1]]),
        (1.7e9, [[1.7e9 + 0.1, 1.7e9 + 0.3], [1.7e9 + 0.5, 1.7e9 + 1]]),
    ],
)
def test_each_time_range_is_a_manoeuvre(tmp_path, offset, ranges):
    first, second = read(tmp_path, stamped(offset + T), time_ranges=ranges).manoeuvres
    np.testing.assert_array_equal(signals(first), VALUES[5:16])
    np.testing.assert_array_equal(signals(second), VALUES[25:])


def test_a_range_that_misses_the_log_says_where_the_log_is(tmp_path):
    assert "covers 100 to 100.78 s" in refusal(tmp_path, stamped(100 + T), time_ranges=[0, 1])
    assert "no entry 'log.csv'" in refusal(tmp_path, TEXT, time_ranges={"lgo.csv": [0, 1]})
