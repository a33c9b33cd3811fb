"""The most recent samples, and how much signal and noise they hold."""

import contextlib
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from simid.base.arrays import Floats, real_array
from simid.base.errors import InputError
from simid.base.jit import kernel
from simid.model.model import Model
from simid.numerics.dense import zeros

VARIANCE, NOISE, MEAN_SQUARE = range(3)
"""The rows of `statistics`."""


def sample_rows(model: Model, u: ArrayLike, y: ArrayLike) -> Floats:
    """One sample or several as checked rows of (outputs, inputs). NaN is a missing value."""
    r = len(model.inputs)
    q = len(model.outputs)
    if (
        isinstance(u, np.ndarray)
        and isinstance(y, np.ndarray)
        and u.dtype == y.dtype == float
        and y.shape[1:] == (q,)
        and u.shape == (len(y), r)
    ):
        rows = np.empty((len(y), q + r))
        rows[:, :q] = y
        rows[:, q:] = u
        if not _has_infinity(rows):
            return rows
    with contextlib.suppress(ValueError):
        if np.ndim(y) < 2:
            u = [np.atleast_1d(u)]
            y = [np.atleast_1d(y)]
    outputs = real_array("y", y, (None, q), missing=True)
    return np.hstack([outputs, real_array("u", u, (len(outputs), r), missing=True)])


@kernel
def _has_infinity(rows: Floats) -> bool:
    found = False
    for t in range(len(rows)):
        for j in range(rows.shape[1]):
            found |= math.isinf(rows[t, j])
    return found


def linear_holds(model: Model, hold: str | Sequence[str] | None) -> Floats:
    """For each input, one if it moves in a straight line between samples, and zero if it is
    held."""
    r = len(model.inputs)
    holds = [hold or "zero"] * r if hold is None or isinstance(hold, str) else hold
    if len(holds) != r:
        raise InputError(f"hold: give one for all the inputs, or a list of {r}")
    return np.array([each == "linear" for each in holds], dtype=float)


class Window:
    """Up to `size` rows, oldest first. `total` counts every row that was ever added."""

    def __init__(self, size: int, width: int) -> None:
        self.size = size
        self.count = 0
        self.total = 0
        self._rows = np.zeros((2 * size, width))
        self._end = 0

    @property
    def rows(self) -> Floats:
        """The rows that are kept."""
        return self._rows[self._end - self.count : self._end]

    def extend(self, rows: Floats) -> None:
        """Append rows. The buffer is twice the window, so that rows seldom have to move."""
        self.total += len(rows)
        rows = rows[-self.size :]
        if self._end + len(rows) > 2 * self.size:
            self._rows[: self.count] = self.rows
            self._end = self.count
        self._rows[self._end : self._end + len(rows)] = rows
        self._end = self._end + len(rows)
        self.count = min(self.size, self.count + len(rows))

    def clear(self) -> None:
        """Drop every row."""
        self.count = 0


def stands_out(found: Floats, q: int) -> bool:
    """Whether, by these `statistics`, an input has moved and an output is four times its noise."""
    moved = found.shape[1] == q or found[VARIANCE, q:].any()
    return bool(moved and (found[VARIANCE, :q] > 16 * found[NOISE, :q]).any())


@kernel
def statistics(rows: Floats) -> Floats:
    """Each column's variance, that of its white noise, and its mean square.

    Third differences remove a smooth signal and multiply the variance of white noise by 20, so
    they bound the noise from above. A column that is missing or constant has no noise.
    """
    found = zeros(3, rows.shape[1])
    for j in range(rows.shape[1]):
        origin = math.nan
        total = 0.0
        squares = 0.0
        rough = 0.0
        count = 0
        runs = 0
        for k in range(len(rows)):
            value = rows[k, j]
            if not math.isnan(value):
                origin = origin if count else value
                total = total + value - origin
                squares = squares + (value - origin) ** 2
                count = count + 1
                if k > 2:
                    third = value - rows[k - 3, j] - 3 * (rows[k - 1, j] - rows[k - 2, j])
                    if not math.isnan(third):
                        rough = rough + third * third
                        runs = runs + 1
        if count:
            variance = max(squares / count - (total / count) ** 2, 0.0)
            found[VARIANCE, j] = variance
            found[MEAN_SQUARE, j] = variance + (origin + total / count) ** 2
            found[NOISE, j] = rough / (20 * runs) + 1e-8 * variance if runs else 0.0
    return found
