"""The predictor form: a model corrected at every sample by what was measured.

For a system in delta form and a gain K,

    ŷ[k] = C x[k] + D u[k] + output_bias
    x[k+1] = x[k] + dt (A x[k] + B u[k] + bias) + K (y[k] - ŷ[k]).

This is again a linear system, with inputs u and y, so the sensitivity engine serves it unchanged.
It stays bounded when the airframe is unstable, and it follows the response to turbulence.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from simid.base.arrays import Complexes, Floats, Ints
from simid.base.jit import kernel
from simid.model.system import System
from simid.numerics.dense import zeros
from simid.numerics.kalman import filter_and_covariance, resolution

# Process noise added to every state, as a share of the variance that the sensors can resolve.
_LEAST_PROCESS = 1e-12


class Kalman(NamedTuple):
    """A steady predictor: its gain, its state's covariance, and its own transition matrix."""

    gain: Floats
    covariance: Floats
    closed: Floats


def steady_gain(discrete: System, dt: float, process: Floats, noise: Floats) -> Floats:
    """The (n, q) gain of the steady Kalman predictor; NaN if no gain can make it stable.

    `process` is the intensity of white noise on each state's rate, in state units per √s, and
    `noise` is each sensor's standard deviation. With no process noise, the gain mirrors the
    unstable poles into the stable region and leaves the others where they are.
    """
    return kalman(discrete, dt, process, noise).gain


def kalman(discrete: System, dt: float, process: Floats, noise: Floats) -> Kalman:
    """`steady_gain`, with the matrices that its derivatives need."""
    transition = np.eye(discrete.n) + dt * discrete.A
    sensing = np.ascontiguousarray(discrete.C / noise[:, None])
    units = resolution(transition, sensing)[0]
    variance = process**2 * dt + _LEAST_PROCESS * units**2 / discrete.n
    correction, _, covariance = filter_and_covariance(transition, sensing, units, np.diag(variance))
    # A state that never reaches an output, such as heading, is left out of the filter.
    transition *= units > 0
    gain = transition @ correction
    closed = transition - gain @ sensing
    # Rounding can let the doubling end where no solution exists, so check what it found.
    if not np.isfinite(closed).all() or abs(poles(closed)).max() > 1:
        gain = np.full(gain.shape, np.nan)
    return Kalman(np.ascontiguousarray(gain / noise), covariance, closed)


def poles(matrix: Floats) -> Complexes:
    """The eigenvalues of a finite matrix, without the checks that are most of NumPy's time."""
    real, imaginary, *_ = lapack.dgeev(matrix, compute_vl=False, compute_vr=False)
    return real + 1j * imaginary


def predictor(discrete: System, dt: float, gain: Floats, slopes: Floats | None = None) -> System:
    """The predictor of a delta-form system, in delta form, with inputs [its inputs, y].

    The derivatives hold the gain fixed, unless its own derivatives are given as `slopes`
    (parameters, n, q). Those may list more parameters than the system has.
    """
    n = discrete.n
    p = discrete.p if slopes is None else len(slopes)
    moves = np.empty((0, discrete.q)) if slopes is None else slopes.reshape(p * n, -1) / dt
    # Each slope of an output reaches every state, and so does each slope of the gain.
    size = len(discrete.where) * (n + 1)
    columns = discrete.matrix.shape[1] + discrete.q
    size = min(size + len(moves) * columns, p * len(discrete.matrix) * columns)
    where = np.empty((size, 3), dtype=np.int64)
    values = np.empty(size)
    rate = np.ascontiguousarray(gain) / dt
    matrix, count = _close_loop(*discrete[:3], p, rate, moves, where, values)
    return System(matrix, where[:count], values[:count], n, p)


@kernel
def _close_loop(
    matrix: Floats,
    where: Ints,
    slopes: Floats,
    p: int,
    rate: Floats,
    moves: Floats,
    new_where: Ints,
    new_slopes: Floats,
) -> tuple[Floats, int]:
    """The predictor's matrix, and how many of its derivatives were written.

    `rate` is K/dt, and `moves` is empty or stacks its derivatives. In the wider matrix, the lower
    rows first stand for ŷ - y, so that the upper ones lose `rate` times them.
    """
    n, q = rate.shape
    rows = len(matrix)
    measured = matrix.shape[1] - 2
    wide = zeros(rows, measured + q + 2)
    layer = zeros(rows, measured + q + 2)
    for i in range(rows):
        for j in range(measured + 2):
            wide[i, j + q * (j >= measured)] = matrix[i, j]
    for i in range(q):
        wide[n + i, measured + i] = -1.0
    k = 0
    count = 0
    _correct(wide, rate, 0, wide, n)
    for parameter in range(p):
        while k < len(where) and where[k, 0] == parameter:
            layer[where[k, 1], where[k, 2] + q * (where[k, 2] >= measured)] = slopes[k]
            k += 1
        _correct(layer, rate, 0, layer, n)
        if len(moves):
            _correct(layer, moves, parameter * n, wide, n)
        for i in range(rows):
            for j in range(measured + q + 2):
                if layer[i, j] != 0.0:
                    new_where[count, 0] = parameter
                    new_where[count, 1] = i
                    new_where[count, 2] = j
                    new_slopes[count] = layer[i, j]
                    layer[i, j] = 0.0
                    count += 1
    for i in range(q):
        wide[n + i, measured + i] = 0.0
    return wide, count


@kernel
def _correct(target: Floats, rates: Floats, first: int, source: Floats, n: int) -> None:
    """From the upper n rows of `target`, take n rows of `rates` times the lower of `source`."""
    for i in range(n):
        for k in range(rates.shape[1]):
            for j in range(target.shape[1]):
                # Skipping zeros keeps the list of derivatives within its size when a rate is NaN.
                if source[n + k, j] != 0.0:
                    target[i, j] -= rates[first + i, k] * source[n + k, j]


def predictor_inputs(u: Floats, y: Floats, hold: str) -> Floats:
    """The predictor's inputs: [u, y], or [u, u[k+1] - u[k], y] for the linear hold."""
    columns = [*u.T]
    if hold == "linear":
        rise = np.zeros_like(u)
        rise[:-1] = u[1:] - u[:-1]
        columns += [*rise.T]
    return np.column_stack([*columns, *y.T])  # by columns, which is quicker when they are few
