"""Error bounds: Cramér-Rao, and corrected for coloured residuals.

The estimate's error is H⁻¹ Jᵀ W v, for the information H, sensitivities J, weights W and noise v.
Its covariance is H⁻¹ when v is white. In general it is H⁻¹ (Σᵢ Σⱼ Jᵢᵀ W R(i - j) W Jⱼ) H⁻¹, where
R is the autocorrelation of v. The double sum is taken here as a single one over frequency, with
the spectrum of the residuals, in time N log N.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from simid.base.arrays import Complexes, Floats
from simid.estimation.batch.descent import RESOLUTION, Minimum, principal_axes
from simid.estimation.batch.initial_state import with_initial_state
from simid.estimation.batch.likelihood import Likelihood, Pass
from simid.sensitivity.engine import Engine

# Long manoeuvres go in blocks of about this many numbers, so memory does not grow as N·p.
_BLOCK_ENTRIES = 1_000_000
_SHORTEST_BLOCK = 4096
# The autocorrelation is tapered to zero at this share of a block.
_LONGEST_LAG = 0.2


class Covariances(NamedTuple):
    """Over the free unknowns. `blind` holds, as columns, the directions that both leave out
    because the data says nothing about them."""

    cramer_rao: Floats
    corrected: Floats
    blind: Floats


def covariances(likelihood: Likelihood, minimum: Minimum) -> Covariances:
    """The covariances of the estimate at `minimum`."""
    scale = likelihood.unknowns.scale[likelihood.free]
    values, vectors, unit = principal_axes(minimum.information, scale)
    first = values.searchsorted(RESOLUTION)
    root = unit[:, None] * vectors[:, first:] / np.sqrt(values[first:])  # root·rootᵀ = H⁻¹
    point, middle = minimum.point, np.zeros((root.shape[1],) * 2)
    weights = point.variance[:, None] ** -0.5
    for each, residuals, (own, rank) in zip(
        point.passes, point.residuals, likelihood.links, strict=True
    ):
        to_axes = np.zeros((each.system.p, root.shape[1]))
        to_axes[own] = root[rank]
        for rows, dy in sensitivity_blocks(likelihood.engine, each):
            slopes = (to_axes.T @ dy.transpose(1, 2, 0)) * weights[:, None]
            middle += _score_covariance(slopes, residuals[rows].T * weights)
    return Covariances(root @ root.T, root @ middle @ root.T, vectors[:, :first])


def sensitivity_blocks(engine: Engine, whole: Pass) -> Iterator[tuple[slice, Floats]]:
    """∂y/∂θ in consecutive blocks of samples. Each starts from the state that the last reached."""
    system, u, dt, hold = whole
    n, q = system.n, system.q
    longest = max(_BLOCK_ENTRIES // ((n + q) * (system.p + q)), _SHORTEST_BLOCK)
    if len(u) <= longest:
        yield slice(None), engine.sensitivities(*whole).dy
        return
    states = np.eye(n, system.matrix.shape[1])
    system = system._replace(matrix=np.concatenate([system.matrix, states]))
    size = math.ceil(len(u) / math.ceil(len(u) / longest))
    for start in range(0, len(u), size):
        found = engine.sensitivities(system, u[start : start + size + 1], dt, hold)
        yield slice(start, start + size), found.dy[:size, :q]
        system = with_initial_state(system, found.y[-1, q:], found.dy[-1, q:].T)


def _score_covariance(slopes: Floats, residuals: Floats) -> Floats:
    """The double sum for one block, from weighted `slopes` (q, k, N) and `residuals` (q, N).

    The slopes are along axes in which the information of the whole fit is the identity.
    """
    q, k, samples = slopes.shape
    length = _quick_length(samples)
    transform = np.fft.rfft(slopes, length)
    parts = transform.view(float)
    power = np.einsum("ikf,ikf->if", parts, parts)
    leverage = (power[:, ::2] + power[:, 1::2]) / samples
    spectrum = _noise_spectrum(residuals, leverage, length)
    spectrum[:, :, 1 : (length + 1) // 2] *= 2  # the negative frequencies
    total = np.zeros((k, k))
    for i in range(q):
        coloured = spectrum[i, 0] * transform[0]
        for j in range(1, q):
            coloured += spectrum[i, j] * transform[j]
        total += parts[i] @ coloured.view(float).T
    return (total + total.T) / (2 * length)


def _noise_spectrum(residuals: Floats, leverage: Floats, length: int) -> Complexes:
    """The (q, q, frequencies) cross-spectrum of the noise, which is 1 for unit white noise.

    Fitting removes the share `leverage` of the noise at each frequency, and removes most just
    where the sensitivities lie. Left out, that would make the bounds too small; it is put back.
    """
    q, samples = residuals.shape
    lags = np.arange(length)
    taper = np.maximum(1 - np.minimum(lags, length - lags) / (_LONGEST_LAG * samples), 0.0)
    transform = np.fft.rfft(residuals, length)
    rough = np.concatenate([transform[:, None] * transform.conj(), leverage[None]])
    smooth = np.fft.rfft(np.fft.irfft(rough, length) * taper)
    restored = 1 / np.sqrt(np.maximum(1 - smooth[q].real, 0.05) * samples)
    return smooth[:q] * (restored[:, None] * restored)


def _quick_length(samples: int) -> int:
    """A length of at least `samples` with small factors only, for a quick transform."""
    return min(odd << (math.ceil(samples / odd) - 1).bit_length() for odd in (1, 3, 5, 9, 15, 25))
