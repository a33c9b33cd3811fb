"""The one bounded step: from the best point without bounds to a point within them.

About its minimum a cost is (x - x̂)ᵀP⁻¹(x - x̂). If entry i must move by δ, the others are best
moved by δ·P[:, i]/P[i, i], and with that entry held P loses P[:, i]P[i, :]/P[i, i]. That is a
Kalman update by a perfect measurement, and it needs no inverse of P, which may be singular.
"""

import math

from simid.base.arrays import Floats
from simid.base.jit import kernel
from simid.numerics.dense import copy, zeros


@kernel
def project(point: Floats, covariance: Floats, lower: Floats, upper: Floats) -> None:
    """Bring the first len(lower) entries of the `point` within their bounds, in place.

    The entry that is the most standard deviations outside goes to its bound and stays there. The
    others go to their best values given that, and so on until none is outside. No bound is let go
    again, so with several of them the caller's next step may do better.
    """
    i = _furthest_outside(point, covariance, lower, upper)
    if i < 0:
        return
    covariance = copy(covariance)
    column = zeros(1, len(point))[0]
    while i >= 0:
        bound = min(max(point[i], lower[i]), upper[i])
        shift = bound - point[i]
        variance = covariance[i, i]
        for j in range(len(point)):
            column[j] = covariance[j, i]
        if variance > 0.0:
            for j in range(len(point)):
                point[j] += shift * column[j] / variance
                for k in range(len(point)):
                    covariance[j, k] -= column[j] * column[k] / variance
        point[i] = bound
        for j in range(len(point)):  # exactly, so that rounding cannot move it again
            covariance[i, j] = 0.0
            covariance[j, i] = 0.0
        i = _furthest_outside(point, covariance, lower, upper)


@kernel
def _furthest_outside(point: Floats, covariance: Floats, lower: Floats, upper: Floats) -> int:
    """Its index, or -1 if every entry is within its bounds."""
    furthest = -1
    most = 0.0
    for i in range(len(lower)):
        excess = max(lower[i] - point[i], point[i] - upper[i])
        if excess > 0.0:
            variance = covariance[i, i]
            distance = excess / math.sqrt(variance) if variance > 0.0 else math.inf
            if furthest < 0 or distance > most:
                furthest = i
                most = distance
    return furthest
