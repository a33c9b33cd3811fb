"""Signals that are derived from columns, and angles that wrap."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import simid
from tests.data.logs.samples import MODEL, VALUES, T, assert_holds, noted

DE, ALPHA, Q = VALUES.T
COLUMNS = {"t": T, "de": DE, "alpha": ALPHA, "q": Q, "left": ALPHA, "right": Q}
COLUMNS |= {"vane (deg)": 10 * ALPHA, "de-raw": T, "imu.xyz[1]": Q, "two words": DE}


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        ("(right - left) / 2", (Q - ALPHA) / 2),
        ("-de", -DE),
        ("de-raw", T),
        ("1e-3 * imu.xyz[1]^2 + pi", 1e-3 * Q**2 + np.pi),
        ("'two words' * sin(vane)", DE * np.sin(np.radians(10 * ALPHA))),
        ("atan(left / (3 + abs(right)))", np.arctan(ALPHA / (3 + abs(Q)))),
        ({"column": "left + right", "unit": "deg", "offset": 1}, np.radians(ALPHA + Q) + 1),
    ],
)
def test_an_expression_in_columns(entry, expected):
    assert_holds(simid.read_log(COLUMNS, MODEL, de=entry), np.column_stack([expected, ALPHA, Q]))


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ("right - lft", "no column 'lft'; did you mean 'left'"),
        ("(right - left", "nor is that an expression"),
        ("open(right)", "nor is that an expression"),
        ("1 / (left - alpha)", "comes to inf at 0 s"),
    ],
)
def test_a_wrong_expression_is_refused(entry, cause):
    with pytest.raises(simid.InputError, match=cause):
        simid.read_log(COLUMNS, MODEL, de=entry)


def test_an_expression_may_use_constants_and_columns_at_two_rates():
    model = simid.Model(MODEL.tables.model_dump() | {"constants": {"arm": 2.0}})
    columns = COLUMNS | {"left": np.where(np.arange(40) % 3, np.nan, T)}
    log = simid.read_log(columns, model, de="arm * left + right")
    assert_holds(log, np.column_stack([2 * T + Q, ALPHA, Q]))


TIME = np.arange(401) / 20


def with_alpha(values, heading="alpha", **entry):
    columns = {"t": TIME, "de": TIME, heading: values, "q": TIME}
    return simid.read_log(columns, MODEL, alpha=entry)


@settings(max_examples=60)
@given(
    unit=st.sampled_from([(360, " (deg)"), (360, ""), (2 * np.pi, " (rad)"), (2 * np.pi, "")]),
    lowest=st.sampled_from([0, -0.5]),
    turns=st.floats(0.1, 4) | st.floats(-4, -0.1),
    every=st.integers(1, 2),
)
def test_an_angle_is_unwrapped_before_it_is_interpolated(unit, lowest, turns, every):
    turn, mark = unit
    true = turn * (lowest + 0.5 + 0.45 * np.sign(turns) + turns * TIME / TIME[-1])
    logged = np.where(np.arange(401) % every, np.nan, (true - lowest * turn) % turn + lowest * turn)
    log = with_alpha(logged, f"alpha{mark}")
    expected = np.radians(true) if "deg" in mark else true
    np.testing.assert_allclose(log.manoeuvres[0].y[:, 0], expected, atol=1e-9)
    assert noted(log, "unwrapped")


def test_a_heading_that_hovers_about_north_and_has_wild_values():
    true = 360 + np.random.default_rng(0).normal(0, 0.5, 401).clip(-1, 1) - (TIME == 0) * 2
    logged, wild = true % 360, np.isin(np.arange(401), range(20, 400, 20))
    logged[wild] = 180
    found = with_alpha(logged).manoeuvres[0].y[:, 0]
    np.testing.assert_allclose(found[~wild], true[~wild])


@pytest.mark.parametrize("heading", ["alpha", "alpha (rad)"])
def test_other_large_steps_are_not_wraps(heading):
    rng = np.random.default_rng(1)
    spikes = (0.05 + rng.uniform(-8, 8, 401) * (rng.random(401) < 0.1) for _ in range(30))
    noise = (rng.normal(0, size, 401) for size in np.linspace(0.5, 3, 30))
    for values in (2.5 * np.sign(np.sin(TIME)), *spikes, *noise):
        np.testing.assert_array_equal(with_alpha(values, heading).manoeuvres[0].y[:, 0], values)


def test_the_user_has_the_last_word_on_wrapping():
    kept = with_alpha(50 * TIME % 360, wrap=False).manoeuvres[0].y[:, 0]
    np.testing.assert_array_equal(kept, 50 * TIME % 360)
    counted = with_alpha(900 * TIME % 4096, wrap=4096).manoeuvres[0].y[:, 0]
    np.testing.assert_allclose(counted, 900 * TIME)
