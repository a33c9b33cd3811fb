"""JSON is strict, and CSV keeps every digit and runs no formula."""

import csv
import io
import json

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from simid.files.formats import csv_chunks, json_text


def read(columns):
    return list(csv.reader(io.StringIO("".join(csv_chunks(columns)), newline="")))


def test_json_has_null_for_what_is_not_finite():
    value = {"a": np.array([1.5, np.nan]), "b": (np.float64("inf"), np.int64(2), np.True_, 1j)}
    assert json.loads(json_text(value)) == {"a": [1.5, None], "b": [None, 2, True, [0, 1]]}


def test_formulas_become_text_but_negative_numbers_stay_numbers():
    columns = {"=1+1": ["@x", "\t-y", 'a,"b"\n'], "n": np.array([-1.5, np.nan, 2.0])}
    assert read(columns) == [["'=1+1", "n"], ["'@x", "-1.5"], ["'\t-y", ""], ['a,"b"\n', "2.0"]]


@given(st.lists(st.floats(allow_nan=False)))
def test_numbers_come_back_exactly(values):
    assert [float(row[0]) for row in read({"x": np.array(values)})[1:]] == values


def test_a_long_series_is_whole():
    assert read({"k": np.arange(12_345)})[1:] == [[str(k)] for k in range(12_345)]
