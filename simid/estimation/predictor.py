"""The predictor form: a model corrected at every sample by what was measured.

For a system in delta form and a gain K,

    ŷ[k] = C x[k] + D u[k] + output_bias
    x[k+1] = x[k] + dt (A x[k] + B u[k] + bias) + K (y[k] - ŷ[k]).

This is again a linear system, with inputs u and y, so the sensitivity engine serves it unchanged.
It stays bounded when the airframe is unstable, and it follows the response to turbulence.
"""

from typing import NamedTuple

import numpy as np

from simid.algebra.dense import riccati, solve
from simid.base.arrays import Floats
from simid.model.system import System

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
    sensing = discrete.C / noise[:, None]
    seen = visibility(transition, sensing)
    variance = process**2 * dt + _LEAST_PROCESS / np.where(seen > 0, seen, np.inf)
    # A state that never reaches an output, such as heading, must not spoil the others' gain.
    backward = np.ascontiguousarray((transition * (seen > 0)).T)
    covariance = riccati(backward, sensing.T @ sensing, np.diag(variance))
    spread = sensing @ covariance
    gain = solve(spread @ sensing.T + np.eye(discrete.q), spread @ backward).T
    closed = backward.T - gain @ sensing
    # Rounding can let the doubling end where no solution exists, so check what it found.
    if not np.isfinite(closed).all() or abs(np.linalg.eigvals(closed)).max() > 1:
        gain = np.full(gain.shape, np.nan)
    return Kalman(np.ascontiguousarray(gain / noise), covariance, closed)


def visibility(transition: Floats, sensing: Floats) -> Floats:
    """For a unit of each state, the sum of the squared outputs over n steps."""
    seen = np.zeros(sensing.shape)
    for _ in range(len(transition)):
        seen += sensing * sensing
        sensing = sensing @ transition
    return seen.sum(axis=0)


def predictor(discrete: System, dt: float, gain: Floats, slopes: Floats | None = None) -> System:
    """The predictor of a delta-form system, in delta form, with inputs [its inputs, y].

    The derivatives hold the gain fixed, unless its own derivatives are given as `slopes`
    (parameters, n, q). Those may list more parameters than the system has.
    """
    n, q, p = discrete.n, discrete.q, discrete.p
    measured = discrete.matrix.shape[1] - 2
    # Layer 0 is the matrix with y subtracted from the outputs; the rest are its derivatives.
    layers = np.zeros((1 + (p if slopes is None else len(slopes)), n + q, measured + q + 2))
    layers[0, :, :measured] = discrete.matrix[:, :measured]
    layers[0, :, -2:] = discrete.matrix[:, -2:]
    layers[0, n:, measured:-2] = -np.eye(q)
    parameter, row, column = discrete.where.T
    layers[parameter + 1, row, column + q * (column >= measured)] = discrete.slopes
    layers[: 1 + p, :n] -= (gain / dt) @ layers[: 1 + p, n:]
    if slopes is not None:
        layers[1:, :n] -= slopes @ (layers[0, n:] / dt)
    layers[0, n:, measured:-2] = 0.0
    return System.from_dense(layers[0], layers[1:], n)


def predictor_inputs(u: Floats, y: Floats, hold: str) -> Floats:
    """The predictor's inputs: [u, y], or [u, u[k+1] - u[k], y] for the linear hold."""
    if hold != "linear":
        return np.concatenate([u, y], axis=1)
    rise = np.zeros_like(u)
    rise[:-1] = u[1:] - u[:-1]
    return np.concatenate([u, rise, y], axis=1)
