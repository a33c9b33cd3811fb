"""A result's fields are saved by their annotations alone."""

import io
from collections.abc import Callable
from dataclasses import dataclass, field, make_dataclass
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from simid.base.arrays import Floats
from simid.files.results.fields import Form, archive, fields_of, layout_of, restore
from simid.files.results.load import KINDS


class Point(NamedTuple):
    name: str
    place: complex
    weight: float | None = None


@dataclass
class Sample:
    points: tuple[Point, ...]
    tables: dict[int, list[Floats]]
    pair: tuple[int, str]
    find: Callable[[], float | None] | None


def again(value, kind):
    return restore(kind, dict(np.load(io.BytesIO(archive(value)), allow_pickle=False)))


ARRAYS = arrays(st.sampled_from([float, complex, int, bool]), array_shapes(min_dims=0, min_side=0))
POINTS = st.builds(Point, st.text(), st.complex_numbers(), st.none() | st.floats())


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(POINTS), st.dictionaries(st.integers(), st.lists(ARRAYS)), st.none() | st.floats())
def test_any_values_come_back(points, tables, found):
    back = again(Sample(tuple(points), tables, (2**70, "x"), lambda: found), Sample)
    assert repr((back.points, back.pair, back.find())) == repr((tuple(points), (2**70, "x"), found))
    assert list(back.tables) == list(tables)
    for key, old in tables.items():
        for pair in zip(back.tables[key], old, strict=True):
            np.testing.assert_array_equal(*pair, strict=True)


def test_a_new_field_is_saved_and_takes_its_default_from_an_earlier_archive():
    before = make_dataclass("Result", [("seed", int)])
    after = make_dataclass(
        "Result", [("seed", int), ("wind", tuple[float, ...], field(default=()))]
    )
    assert again(before(7), after) == after(7, ())
    assert again(after(7, (1.5,)), after) == after(7, (1.5,))


@pytest.mark.parametrize("command", KINDS)
def test_every_field_of_a_result_can_be_saved(command):
    """Also those that the other tests' results leave empty."""
    forms = set()
    waiting = [KINDS[command].result]
    while waiting:
        form, kind, parts = layout_of(waiting.pop())
        forms.add(form)
        waiting += fields_of(kind).values() if form in (Form.RECORD, Form.STAND_IN) else parts
    assert {Form.RECORD, Form.PLAIN} <= forms


def test_a_field_that_cannot_be_saved_says_so():
    with pytest.raises(TypeError, match="give it a stand-in"):
        archive(make_dataclass("Result", [("file", io.BytesIO)])(io.BytesIO()))
