"""What it means for an earlier release's folder to load whole."""

import pandas as pd
import pytest

import simid
from tests.report.pages import summary


def assert_loads_whole(folder, scratch):
    """Loaded and saved, twice over, it still gives every figure and every CSV file that it had."""
    simid.save(simid.load(folder), scratch / "once")
    simid.save(simid.load(scratch / "once"), scratch / "twice")
    new = summary(scratch / "twice")
    _assert_within(summary(folder) | {"format": new["format"]}, new)
    for file in folder.glob("*.csv"):
        old = pd.read_csv(file)
        pd.testing.assert_frame_equal(old, pd.read_csv(scratch / "twice" / file.name)[list(old)])


def _assert_within(old, new, path=""):
    if isinstance(old, dict):
        for key in old:
            _assert_within(old[key], new[key], f"{path}.{key}")
    elif isinstance(old, list):
        assert len(new) >= len(old), path
        for pair in zip(old, new, strict=False):
            _assert_within(*pair, path)
    else:
        assert new == (pytest.approx(old, rel=1e-9) if isinstance(old, float) else old), path
