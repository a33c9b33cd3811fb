"""Error bounds: Cramér-Rao, and corrected for coloured residuals.

The estimate's error is H⁻¹ Jᵀ W v, for the information H, sensitivities J, weights W and noise v.
Its covariance is H⁻¹ when v is white. In general it is H⁻¹ (Σᵢ Σⱼ Jᵢᵀ W R(i - j) W Jⱼ) H⁻¹, where
R is the autocorrelation of v. The double sum is taken here as a single one over frequency, with
the spectrum of the residuals, in time N log N.
"""

import math
from typing import NamedTuple

import numpy as np

from simid.base.arrays import Complexes, Floats
from simid.estimation.batch.descent import Minimum
from simid.estimation.batch.likelihood import Likelihood
from simid.estimation.batch.quadratic import RESOLUTION, principal_axes

# The autocorrelation is tapered to zero at this share of a block.
_LONGEST_LAG = 0.2


class Covariances(NamedTuple):
    """Over the free unknowns. `null_space` holds, as columns, the directions that both leave out
    because the data says nothing about them."""

    cramer_rao: Floats
    corrected: Floats
    null_space: Floats


def covariances(likelihood: Likelihood, minimum: Minimum) -> Covariances:
    """The covariances of the estimate at `minimum`."""
    scale = likelihood.unknowns.scale[likelihood.free]
    values, vectors, unit = principal_axes(minimum.information, scale)
    first = values.searchsorted(RESOLUTION)
    root = unit[:, None] * vectors[:, first:] / np.sqrt(values[first:])  # root·rootᵀ = H⁻¹
    point = minimum.point
    middle = np.zeros((root.shape[1],) * 2)
    weights = point.variance[:, None] ** -0.5
    for each, residuals, (own, rank) in zip(
        point.passes, point.residuals, likelihood.links, strict=True
    ):
        to_axes = np.zeros((each.system.p, root.shape[1]))
        to_axes[own] = root[rank]
        for rows, dy, _ in each.sensitivities(likelihood.engine):
            jacobian = (to_axes.T @ dy.transpose(1, 2, 0)) * weights[:, None]
            errors = residuals[rows].T * weights
            if each.missing is not None:  # the zeros in the gaps are no measure of the noise
                errors /= np.sqrt(np.maximum(1 - each.missing[rows].mean(axis=0), 1e-9))[:, None]
            middle += _score_covariance(jacobian, errors)
    return Covariances(root @ root.T, root @ middle @ root.T, vectors[:, :first])


def _score_covariance(jacobian: Floats, residuals: Floats) -> Floats:
    """The double sum for one block, from the weighted `jacobian` (q, k, N) and `residuals` (q, N).

    The derivatives are along axes in which the information of the whole fit is the identity.
    """
    q, k, samples = jacobian.shape
    length = _quick_length(samples)
    transform = np.fft.rfft(jacobian, length)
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
