"""The most recent samples, and how much signal and noise they hold."""

import numpy as np

from simid.base.arrays import Floats
from simid.base.jit import kernel


class Window:
    """Up to `size` rows of inputs and outputs, oldest first."""

    def __init__(self, size: int, inputs: int, outputs: int) -> None:
        self.size, self.count, self.total = size, 0, 0
        self._u, self._y = np.zeros((2 * size, inputs)), np.zeros((2 * size, outputs))
        self._end = 0

    @property
    def u(self) -> Floats:
        """The inputs."""
        return self._u[self._end - self.count : self._end]

    @property
    def y(self) -> Floats:
        """The outputs."""
        return self._y[self._end - self.count : self._end]

    def extend(self, u: Floats, y: Floats) -> None:
        """Append rows. The buffers are twice the window, so that rows seldom have to move."""
        self.total += len(u)
        u, y = u[-self.size :], y[-self.size :]
        if self._end + len(u) > 2 * self.size:
            self._u[: self.count], self._y[: self.count] = self.u, self.y
            self._end = self.count
        rows = slice(self._end, self._end + len(u))
        self._u[rows], self._y[rows] = u, y
        self._end, self.count = rows.stop, min(self.size, self.count + len(u))

    def clear(self) -> None:
        """Drop every row."""
        self.count = 0


@kernel
def spread(y: Floats) -> tuple[Floats, Floats]:
    """Each column's variance, and that of its white noise.

    Third differences remove a smooth signal and multiply the variance of white noise by 20.
    The noise never comes out as zero, so that it can serve as a weight.
    """
    count, q = y.shape
    variance, noise = np.empty(q), np.empty(q)
    for j in range(q):
        mean = squares = rough = 0.0
        for k in range(count):
            mean += y[k, j] / count
        for k in range(count):
            squares += (y[k, j] - mean) ** 2
        for k in range(3, count):
            rough += (y[k, j] - 3 * y[k - 1, j] + 3 * y[k - 2, j] - y[k - 3, j]) ** 2
        variance[j] = squares / count
        noise[j] = rough / (20 * (count - 3)) + 1e-8 * variance[j] + 1e-20 * (1 + mean**2)
    return variance, noise


@kernel
def colour(y: Floats, predicted: Floats, weights: Floats) -> float:
    """How many samples of these residuals are worth one independent sample: 1 if they are white.

    That is (1 + ρ)/(1 - ρ) for a first-order process, with ρ the correlation of neighbours.
    """
    count, q = y.shape
    squares = products = 0.0
    for j in range(q):
        before = 0.0
        for k in range(count):
            residual = y[k, j] - predicted[k, j]
            squares += weights[j] * residual * residual
            products += weights[j] * residual * before
            before = residual
    # Residuals far below what the weights expect are rounding, which says nothing.
    correlation = products / max(squares, 0.1 * count * q)
    return (1 + correlation) / (1 - correlation) if correlation > 0 else 1.0
