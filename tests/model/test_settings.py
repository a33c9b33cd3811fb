"""A fault in any table of settings is one line, with the key as the user wrote it."""

import math
from typing import Literal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simid.base.errors import InputError
from simid.base.settings import Integer, Number, Positive, Settings


class Inner(Settings):
    gain: Positive


class Outer(Settings):
    count: Integer = 1
    mode: Literal["zero", "linear"] = "zero"
    poles: tuple[Number | tuple[Number, Positive], ...] = ()
    inner: dict[str, Inner] = {}


def test_numpy_values_are_taken():
    parsed = Outer.parse({"count": np.int64(3), "poles": np.array([-1.0, -2.0])})
    assert (parsed.count, parsed.poles) == (3, (-1, -2))


@pytest.mark.parametrize(
    ("data", "line"),
    [
        ({"cuont": 1}, "unknown key 'cuont'; did you mean 'count'?"),
        ({"count": "3"}, "count: expected a number, but got '3'"),
        ({"count": True}, "count: expected a number, but got True"),
        ({"count": 1.5}, "count: expected a whole number, but got 1.5"),
        ({"mode": "lin"}, "mode: expected 'zero' or 'linear', but got 'lin'"),
        ({"poles": 3}, "poles: expected a list, but got 3"),
        ({"poles": [math.nan]}, "poles[0]: expected a finite number, but got nan"),
        ({"poles": [1, [1, -2]]}, "poles[1][1]: expected a number greater than 0, but got -2"),
        ({"inner": {"q": 3}}, "inner.q: expected a table, but got 3"),
        ({"inner": {"q": {}}}, "inner.q.gain: this key is required; add it"),
        ({"inner": {"a\nb": {}}}, r"inner.'a\nb'.gain: this key is required; add it"),
    ],
)
def test_faults(data, line):
    with pytest.raises(InputError) as caught:
        Outer.parse(data)
    assert str(caught.value) == line


KEYS = st.sampled_from(["count", "mode", "poles", "inner", "gain"]) | st.text(max_size=3)
DATA = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=2),
    max_leaves=6,
)


@given(st.dictionaries(KEYS, DATA, max_size=2))
def test_any_data_is_settings_or_one_line(data):
    try:
        assert isinstance(Outer.parse(data), Outer)
    except InputError as error:
        assert str(error).isprintable()
