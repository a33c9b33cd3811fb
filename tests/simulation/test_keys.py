"""Keys, when signals have dots and brackets in their names."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from simid import InputError
from simid.cli.options import assignments
from simid.simulation.keys import key_parts, value_at, with_values_at

TABLES = {
    "model": {"states": ["x[0]"], "inputs": ["de", "de.rate"], "outputs": ["y[0]", "imu", "imu.q"]},
    "actuators": {"de": {"rate": 1.0}},
    "truth": [{"values": {"a": 1.0}}],
    "dispersions": {"sensors.imu.q.noise": {"normal": [0.0, 1.0]}},
}


@pytest.mark.parametrize(
    ("key", "parts"),
    [
        ("truth[0].values.a", ["truth", 0, "values", "a"]),
        ("sensors.y[0].noise", ["sensors", "y[0]", "noise"]),
        ("sensors.imu.q.noise", ["sensors", "imu.q", "noise"]),
        ("sensors.imu.noise", ["sensors", "imu", "noise"]),
        ("control.weights.x[0]", ["control", "weights", "x[0]"]),
        ("pilot.y[0].band[1]", ["pilot", "y[0]", "band", 1]),
        ("actuators.de.rate", ["actuators", "de", "rate"]),
        ("actuators.de.rate.lag", ["actuators", "de.rate", "lag"]),
        ('actuators."de.rate"', ["actuators", "de.rate"]),
        (
            "dispersions.sensors.imu.q.noise.normal[1]",
            ["dispersions", "sensors.imu.q.noise", "normal", 1],
        ),
    ],
)
def test_a_key_is_read_as_it_was_meant(key, parts):
    assert key_parts(TABLES, key) == parts


@pytest.mark.parametrize("key", ["", "a..b", "a.", "[0]", "a[x]", "a[0]b", 3])
def test_a_malformed_key_is_refused(key):
    with pytest.raises(InputError, match="is not a key"):
        key_parts(TABLES, key)


@given(st.text("ab.[]0 =/", min_size=1, max_size=8), st.sampled_from(["", '"', "'"]))
def test_any_name_can_be_set_and_read_back(name, quote):
    tables, key = {"model": {"inputs": [name]}}, f"sensors.{quote}{name}{quote}.noise"
    changed = with_values_at(tables, {key: 0.5})
    assert changed == tables | {"sensors": {name: {"noise": 0.5}}}
    assert value_at(changed, key) == 0.5
    assert "sensors" not in tables
    if quote or "=" not in name:
        assert assignments("--set", [f"{key}=0.5"]) == {key: 0.5}
