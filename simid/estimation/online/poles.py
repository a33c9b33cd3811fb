"""The poles of A(θ̂) through a flight, and their standard errors.

The derivative of a pole grows without bound as it nears another, although the pole then moves only
as the square root of a change in A. First-order errors are therefore useless at a double pole. So
only A is taken to first order in θ. Its eigenvalues are found exactly at a set of points that has
the estimate's mean and covariance, and a standard error is their RMS distance from the pole. Where
the poles are linear in θ this is exactly the first-order result.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy  # its subpackages are slow to import, and load on first use

from simid.base.arrays import Complexes, Floats, Ints
from simid.base.errors import InputError
from simid.model.model import Model
from simid.model.system import System

# Pairs of opposite points. So many give a standard error at a double pole to within a few per cent.
_FEWEST_PAIRS = 64
_TINY = 1e-300  # keeps a ratio of two zeros at zero


class Poles(NamedTuple):
    """A row for each θ, and a column for each pole. A row is NaN where θ gives no A.

    A column follows one mode, and the upper pole of a complex pair comes before the lower. The
    standard errors are NaN where those of θ are not stated.
    """

    values: Complexes
    real_stderr: Floats
    imag_stderr: Floats


class _Modes(NamedTuple):
    """Poles, and in each column the share that each state has in that pole's mode."""

    poles: Complexes
    participation: Floats


def find_poles(
    model: Model, theta: Floats, stderr: Floats, covariances: Sequence[Floats | None] | None = None
) -> Poles:
    """The poles at each row of `theta`. A row without a covariance has independent errors."""
    shape = len(theta), len(model.states)
    found = Poles(
        np.full(shape, complex(np.nan, np.nan)), np.full(shape, np.nan), np.full(shape, np.nan)
    )
    modes = None
    for row in range(len(theta)):
        try:
            system = model.system(np.array(theta[row]))
            modes = _followed(modes, _modes(system.A))
        except (InputError, np.linalg.LinAlgError):  # an unknown truth, or a wild estimate
            continue
        covariance = None if covariances is None else covariances[row]
        if covariance is None:
            covariance = np.diag(stderr[row] ** 2)
        found.values[row] = modes.poles
        found.real_stderr[row], found.imag_stderr[row] = _errors(system, modes.poles, covariance)
    return found


def true_poles(model: Model, truth: Floats, estimated: Complexes) -> Complexes:
    """The poles at each row of `truth`, each in the column of the estimate that is nearest."""
    distinct, rows = np.unique(truth, axis=0, return_inverse=True)
    poles = find_poles(model, distinct, np.full_like(distinct, np.nan)).values[rows.ravel()]
    for row in np.flatnonzero(np.isfinite(poles + estimated).all(axis=1)):
        poles[row] = _matched(estimated[row], poles[row][None])[0]
    return poles


def _modes(A: Floats) -> _Modes:
    """Participation factors, unlike eigenvectors, do not depend on the states' units."""
    poles, left, right = scipy.linalg.eig(A, left=True)
    factors = np.abs(left * right)
    return _Modes(poles, factors / (factors.sum(axis=0) + _TINY))


def _followed(before: _Modes | None, modes: _Modes) -> _Modes:
    """The modes in the order of those before, or else from slow to fast.

    Distance alone would swap two poles that cross, so the states that take part count as much.
    """
    if before is None:
        order = np.argsort(np.abs(modes.poles), kind="stable")
    else:
        old = before.poles[:, None]
        distance = np.abs(modes.poles - old) / (np.abs(modes.poles) + np.abs(old) + _TINY)
        change = modes.participation[:, None, :] - before.participation[:, :, None]
        order = _assignment(distance**2 + (change**2).sum(axis=0) / 2)
    poles = modes.poles[order]
    for upper in np.flatnonzero(poles.imag > 0):
        lower = np.argmin(np.abs(poles - poles[upper].conjugate()))
        if lower < upper:
            poles[[lower, upper]] = poles[[upper, lower]]
    return _Modes(poles, modes.participation[:, order])


def _errors(system: System, poles: Complexes, covariance: Floats) -> tuple[Floats, Floats]:
    """The standard errors of the poles' real and imaginary parts."""
    n = system.n
    in_A = (system.where[:, 1] < n) & (system.where[:, 2] < n)
    parameter, row, column = system.where[in_A].T
    used, place = np.unique(parameter, return_inverse=True)
    covariance = covariance[np.ix_(used, used)]
    if not np.isfinite(covariance).all():
        unknown = np.inf if np.isinf(covariance).any() else np.nan
        return np.full(n, unknown), np.full(n, unknown)
    slopes = np.zeros((len(used), n, n))
    slopes[place, row, column] = system.slopes[in_A]
    steps = _points(len(used)) @ _square_root(covariance).T
    matrices = system.A + np.tensordot(steps, slopes, axes=1)
    moves = _matched(poles, np.linalg.eigvals(matrices)) - poles
    return np.sqrt(np.mean(moves.real**2, axis=0)), np.sqrt(np.mean(moves.imag**2, axis=0))


@functools.lru_cache(maxsize=4)
def _points(size: int) -> Floats:
    """Fixed rows that are spread like normal draws, with exactly zero mean and unit covariance.

    The unscented transform's points lie on the axes, and miss a square root's spread by up to half.
    """
    pairs = max(_FEWEST_PAIRS, size)
    draws = np.random.default_rng(0).standard_normal((pairs, size))
    whitened = np.linalg.qr(draws).Q * np.sqrt(pairs)
    return np.vstack([whitened, -whitened])


def _square_root(covariance: Floats) -> Floats:
    """S with SSᵀ = covariance, which may be singular. It is taken from the correlation matrix, so
    that the parameters' units do not matter, and it changes smoothly from cycle to cycle."""
    deviations = np.sqrt(np.abs(covariance.diagonal()))
    divisors = np.where(deviations > 0, deviations, 1.0)
    values, vectors = np.linalg.eigh(covariance / divisors / divisors[:, None])
    root = vectors * np.sqrt(np.maximum(values, 0.0)) @ vectors.T
    return deviations[:, None] * root


def _matched(poles: Complexes, others: np.ndarray) -> Complexes:
    """Each row of `others` in the order that brings it nearest to `poles`."""
    distances = np.abs(others[:, None, :] - poles[:, None]) ** 2
    orders = distances.argmin(axis=2)
    # Only where two poles have the same nearest one is there anything to solve.
    contested = (np.sort(orders, axis=1) != np.arange(len(poles))).any(axis=1)
    for row in np.flatnonzero(contested):
        orders[row] = _assignment(distances[row])
    return np.take_along_axis(others, orders, axis=1)


def _assignment(costs: Floats) -> Ints:
    """The column for each row that makes the total cost least."""
    return scipy.optimize.linear_sum_assignment(np.nan_to_num(costs))[1]
