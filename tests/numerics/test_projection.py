import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from simid.numerics.projection import project


@given(st.integers(0, 10_000), st.integers(1, 6))
def test_the_free_entries_are_the_best_given_those_on_their_bounds(seed, size):
    rng = np.random.default_rng(seed)
    root = np.eye(size) + 0.4 * rng.normal(size=(size, size))
    best = 2 * rng.normal(size=size)
    point = best.copy()
    project(point, np.linalg.inv(root.T @ root), -np.ones(size), np.ones(size))
    assert (np.abs(point) <= 1).all()
    free = np.abs(point) < 1
    rest = root @ (best - np.where(free, 0.0, point))
    assert point[free] == pytest.approx(np.linalg.lstsq(root[:, free], rest)[0], abs=1e-6)


@given(st.integers(0, 10_000))
def test_with_one_bounded_entry_it_is_scipys_bounded_least_squares(seed):
    rng = np.random.default_rng(seed)
    root = np.eye(4) + 0.2 * rng.normal(size=(4, 4))
    point = 2 * rng.normal(size=4)
    upper = np.array([0.5, np.inf, np.inf, np.inf])
    wanted = lsq_linear(root, root @ point, (-upper, upper), method="bvls").x
    project(point, np.linalg.inv(root.T @ root), -upper[:1], upper[:1])
    assert point == pytest.approx(wanted, abs=1e-8)


def test_an_entry_without_variance_is_clipped_alone():
    point = np.array([3.0, 0.5])
    project(point, np.diag([0.0, 1.0]), -np.ones(2), np.ones(2))
    assert point.tolist() == [1.0, 0.5]
