"""Grouping and ordering points of the complex plane."""

import numpy as np

from simid.algebra.checks import Numbers
from simid.base.arrays import Bools, Ints


def connected(links: Bools) -> list[Ints]:
    """The groups of indices that `links` joins, directly or through others."""
    labels = np.arange(len(links))
    for i, j in np.argwhere(links):
        labels[labels == labels[j]] = labels[i]
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


def split(points: Numbers) -> list[Ints]:
    """The groups that remain when the widest gaps between `points` are cut."""
    # Entry (i, j) becomes the longest stride on the best path from i to j.
    strides = np.abs(points[:, None] - points)
    for k in range(len(points)):
        strides = np.minimum(strides, np.maximum.outer(strides[:, k], strides[k]))
    return connected(strides < strides.max())


def rising(points: Numbers) -> Ints:
    """The order of rising modulus, with each lower point after its conjugate."""
    return np.lexsort((-points.imag, points.real, np.abs(points)))
