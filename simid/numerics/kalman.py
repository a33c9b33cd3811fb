"""The steady Kalman filter, for the fit, the online estimators and the control law's observer."""

import math

from simid.base.arrays import Floats
from simid.base.jit import kernel
from simid.numerics import dense


@kernel
def resolution(transition: Floats, sensing: Floats) -> Floats:
    """A row with the size of each state that moves the outputs by one, on average over n steps.

    `sensing` is C over the sensors' standard deviations. A state that never shows gets zero.
    """
    q, n = sensing.shape
    sizes = dense.zeros(1, n)
    step = dense.leading(transition, n)
    for _ in range(n):
        for o in range(q):
            for i in range(n):
                sizes[0, i] += sensing[o, i] * sensing[o, i] / n
        sensing = dense.product(sensing, step)
    for i in range(n):
        if sizes[0, i] > 0.0:
            sizes[0, i] = 1.0 / math.sqrt(sizes[0, i])
        else:
            sizes[0, i] = 0.0
    return sizes


@kernel
def steady_filter(
    transition: Floats, sensing: Floats, units: Floats, process: Floats
) -> tuple[Floats, Floats]:
    """The gain L of x + Le, and the triangular W that makes We white; NaN if none is stable.

    Both act on e in units of the sensors' standard deviations, as `sensing` gives it. `process` is
    the covariance of the state's noise in one step. The equation is solved in the states' `units`,
    and leaves out a state whose unit is zero: one that never shows must not spoil the others' gain.
    """
    gain, whitening, _ = filter_and_covariance(transition, sensing, units, process)
    return gain, whitening


@kernel
def filter_and_covariance(
    transition: Floats, sensing: Floats, units: Floats, process: Floats
) -> tuple[Floats, Floats, Floats]:
    """`steady_filter`, and the covariance of the state before it is corrected."""
    q, n = sensing.shape
    back = dense.zeros(n, n)
    seen = dense.zeros(q, n)
    noise = dense.zeros(n, n)
    for j in range(n):
        for o in range(q):
            seen[o, j] = sensing[o, j] * units[j]
        for i in range(n):
            if units[i] > 0.0 and units[j] > 0.0:
                back[j, i] = transition[i, j] * units[j] / units[i]
                noise[i, j] = process[i, j] / (units[i] * units[j])
    across = dense.transpose(seen)
    covariance = dense.riccati(back, dense.product(across, seen), noise)
    shown = dense.product(seen, covariance)
    whitening = _inverse_root(dense.product(shown, across))
    gain = dense.product(dense.transpose(dense.product(whitening, shown)), whitening)
    for i in range(n):
        for o in range(q):
            gain[i, o] *= units[i]
        for j in range(n):
            covariance[i, j] *= units[i] * units[j]
    return gain, whitening, covariance


@kernel
def _inverse_root(matrix: Floats) -> Floats:
    """The inverse of the lower Cholesky factor of I + matrix. Overwrites `matrix`."""
    q = len(matrix)
    inverse = dense.identity(q)
    for i in range(q):
        matrix[i, i] += 1.0
        for j in range(i + 1):
            for k in range(j):
                matrix[i, j] -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = matrix[i, j] / matrix[j, j] if j < i else math.sqrt(matrix[i, i])
        for k in range(i + 1):
            for j in range(k, i):
                inverse[i, k] -= matrix[i, j] * inverse[j, k]
            inverse[i, k] /= matrix[i, i]
    return inverse
