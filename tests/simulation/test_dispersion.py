"""Dispersions draw from the distributions that they name."""

import numpy as np
import pytest
from scipy import stats

from simid import InputError
from simid.simulation.dispersion import Dispersion


def draws(table, nominal=None):
    rng, dispersion = np.random.default_rng(1), Dispersion.parse(table)
    return [dispersion.draw(rng, nominal) for _ in range(2000)]


@pytest.mark.parametrize(
    ("table", "distribution"),
    [
        ({"normal": [3, 0.5]}, stats.norm(3, 0.5)),
        ({"uniform": [-1, 4]}, stats.uniform(-1, 5)),
        ({"normal": [1, 0.1], "relative": True}, stats.norm(-20, 2)),
    ],
)
def test_continuous_distributions(table, distribution):
    assert stats.kstest(draws(table, -20.0), distribution.cdf).pvalue > 0.01


def test_a_list_keeps_the_kind_of_its_values():
    assert set(map(repr, draws({"list": [1, "skip", 2.0]}))) == {"1", "'skip'", "2.0"}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({}, "exactly one of"),
        ({"normal": [0, 1], "list": [1]}, "exactly one of"),
        ({"norml": [0, 1]}, "did you mean 'normal'"),
        ({"normal": [0, -1]}, r"normal\[1\]"),
        ({"uniform": [2, 1]}, r"\[low, high\]"),
        ({"list": []}, "list"),
        ({"list": ["a"], "relative": True}, "give numbers"),
        ({"workers": {"list": [1]}}, "dotted key in quotes"),
        ({"normal": [1, 1], "relative": True}, "other than zero"),
    ],
)
def test_faults_are_named(table, message):
    with pytest.raises(InputError, match=message):
        draws(table, 0.0)
