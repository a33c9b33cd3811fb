"""The state that a law feeds back: solved from the sensors if they give it, and else observed.

The observer is a steady Kalman filter on the model, driven by the measured surface positions:

    x̄ = Φ x̂[k-1] + Γū + ΛΔu,        x̂ = x̄ + L (y - C x̄ - D u).

The true noise is not known to it. It takes the same noise on every scaled signal, and on every
scaled state as much as gives it `BANDWIDTH`. Its memory is x̂ in the model's own coordinates, and
is kept up even while the sensors give the whole state, so new gains can take over at any time.
"""

import math

from simid.base.arrays import Bools, Floats, Ints
from simid.base.jit import kernel
from simid.numerics import dense
from simid.numerics.discretise import sample
from simid.numerics.kalman import steady_filter

BANDWIDTH = 5.0  # times the reference models' frequency: quick beside the loop, yet a filter
_INVERSE_ERROR = 1e-6  # in C⁺C - I; with more, the outputs do not give the whole state


@kernel
def _sensing(matrix: Floats, n: int, measured: Ints) -> Floats:
    """The rows of C for the measured outputs."""
    out = dense.zeros(len(measured), n)
    for o in range(len(measured)):
        for j in range(n):
            out[o, j] = matrix[n + measured[o], j]
    return out


@kernel
def solved_state(matrix: Floats, n: int, measured: Ints) -> Floats:
    """x̂ as rows on (y, u, x̂[k-1], u[k-1]), by least squares; NaN if the outputs fall short."""
    q = len(matrix) - n
    r = matrix.shape[1] - n - 2
    sensing = _sensing(matrix, n, measured)
    out = dense.zeros(n, q + 2 * r + n)
    back = dense.transpose(sensing)
    inverse = dense.solve(dense.product(back, sensing), back)
    error = dense.norm(dense.combine(1.0, dense.product(inverse, sensing), -1.0, dense.identity(n)))
    for i in range(n):
        for o in range(len(measured)):
            out[i, measured[o]] = inverse[i, o] if error < _INVERSE_ERROR else math.nan
            for j in range(r):
                out[i, q + j] -= inverse[i, o] * matrix[n + measured[o], n + j]
    return out


@kernel
def observed_state(
    matrix: Floats, n: int, measured: Ints, has_lag: Bools, dt: float, bandwidth: float
) -> Floats:
    """The same rows for the observer; NaN if an unstable mode does not show in the outputs.

    A surface that `has_lag` moves between steps, so its earlier position counts too.
    """
    q = len(matrix) - n
    r = len(has_lag)
    step = sample(matrix, n, dt)
    sensing = _sensing(matrix, n, measured)
    units = dense.zeros(1, n)[0]
    for i in range(n):
        units[i] = 1.0
    gain, _ = steady_filter(
        step, sensing, units, dense.scaled((bandwidth * dt) ** 2, dense.identity(n))
    )
    predicted = dense.zeros(n, q + 2 * r + n)
    for i in range(n):
        for j in range(n):
            predicted[i, q + r + j] = step[i, j]
        for j in range(r):
            earlier = 0.0
            if has_lag[j]:
                earlier = step[i, n + j] / 2 - step[i, n + r + j]
            predicted[i, q + j] = step[i, n + j] - earlier
            predicted[i, q + r + n + j] = earlier
    errors = dense.scaled(-1.0, dense.product(sensing, predicted))
    for o in range(len(measured)):
        errors[o, measured[o]] = 1.0
        for j in range(r):
            errors[o, q + j] -= matrix[n + measured[o], n + j]
    return dense.combine(1.0, predicted, 1.0, dense.product(gain, errors))
