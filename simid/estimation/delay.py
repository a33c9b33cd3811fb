"""Delays, which need not be whole samples."""

import math
from collections.abc import Sequence

import numpy as np

from simid.base.arrays import Floats
from simid.model.system import System


def delayed(u: Floats, dt: float, delays: Sequence[float] | Floats) -> Floats:
    """Each column of `u` later by its delay: interpolated linearly, the first value repeated."""
    if not any(delays):
        return u
    shifted = np.empty_like(u)
    for j, delay in enumerate(delays):
        newer, older, share = _neighbours(u[:, j], delay / dt)
        shifted[:, j] = newer + share * (older - newer) if share > 1e-9 else newer
    return shifted


def advanced(y: Floats, dt: float, delays: Sequence[float] | Floats) -> Floats:
    """Each column of `y` earlier by its delay: interpolated linearly, and NaN past its end."""
    if not any(delays):
        return y
    shifted = delayed(y[::-1], dt, delays)[::-1].copy()
    for j, delay in enumerate(delays):
        shifted[max(len(y) - math.ceil(delay / dt - 1e-9), 0) :, j] = np.nan
    return shifted


def delay_slope(signal: Floats, dt: float, delay: float) -> Floats:
    """The derivative of a delayed signal by its delay; at a whole sample, from above."""
    newer, older, _ = _neighbours(signal, delay / dt)
    return (older - newer) / dt


def _neighbours(signal: Floats, samples: float) -> tuple[Floats, Floats, float]:
    """The signal later by the whole samples on each side of `samples`, and the fraction over."""
    whole = math.floor(min(samples, len(signal)) + 1e-9)
    padded = np.concatenate([np.full(whole + 1, signal[0]), signal])
    return padded[1 : len(signal) + 1], padded[: len(signal)], samples - whole


def with_free_delays(system: System, inputs: Sequence[int]) -> System:
    """The system with one more input and one more parameter for the delay of each of `inputs`.

    The new input is the `delay_slope`. Its columns of B and D are zero, and their derivative by
    the delay is the delayed input's own column, which makes ∂y/∂delay exact.
    """
    if not inputs:
        return system
    end = system.n + system.r
    count = len(inputs)
    blank = np.zeros((len(system.matrix), count))
    matrix = np.concatenate([system.matrix[:, :end], blank, system.matrix[:, end:]], axis=1)
    where = system.where.copy()
    where[:, 2] += count * (where[:, 2] >= end)
    columns = system.matrix[:, [system.n + j for j in inputs]].T
    which, rows = np.nonzero(columns)
    where = np.concatenate([where, np.stack([system.p + which, rows, end + which], axis=1)])
    slopes = np.concatenate([system.slopes, columns[which, rows]])
    return System(matrix, where, slopes, system.n, system.p + count)
