"""From rough start values to the best minimum of the likelihood.

A model with the wrong frequency drifts out of phase with the recording, and an unstable one
leaves it altogether, so output error has false minima. A predictor with a high gain is pulled
back to the data at every sample, and its cost is nearly quadratic in θ. A few steps on that cost
give the start of the real descent.
"""

import math

import numpy as np

from simid.base.arrays import Floats
from simid.base.errors import InputError
from simid.estimation.descent import Minimum, approach, descend
from simid.estimation.filter_error import brisk_variances
from simid.estimation.likelihood import Likelihood, Point
from simid.estimation.predictor import steady_gain
from simid.sensitivity.discretise import discretise

# The delays to start from, as shares of the longest. A wrong delay can turn the signs over.
_DELAY_STARTS = (0.0, 0.1, 0.2, 0.4, 0.6, 0.85)
# The approach ends with the step that removes less than this share of an output's variance.
_APPROACHED = 0.5


def search(likelihood: Likelihood) -> Minimum:
    """The lowest minimum found. Its `iterations` are those of the whole search."""
    unknowns, gain = likelihood.unknowns, _brisk_gain(likelihood)
    found: list[Minimum] = []
    for share in _DELAY_STARTS if unknowns.delayed_inputs else (0.0,):
        z = unknowns.start.copy()
        z[unknowns.delays] = share * likelihood.settings.max_delay
        found += _descents(likelihood, z, gain)
    best = min(found, key=_merit)
    if not best.converged and unknowns.delayed_inputs and math.isfinite(best.point.cost):
        found.append(_at_whole_samples(likelihood, best.point))
        best = min(found, key=_merit)
    if not math.isfinite(best.point.cost):
        remedy = "" if likelihood.filtered else 'use estimator = "filter-error", or '
        raise InputError(f"the model's response overflows; {remedy}give better start values")
    return best._replace(iterations=sum(each.iterations for each in found))


def _merit(minimum: Minimum) -> float:
    """The cost, with a tie going to the descent that converged."""
    return minimum.point.cost - 0.01 * minimum.converged


def _descents(likelihood: Likelihood, z: Floats, gain: Floats) -> list[Minimum]:
    """The descent by way of the predictor and, if that leaves a doubt, the one straight from z."""
    free = likelihood.free.copy()
    free[likelihood.unknowns.variances] = False
    pulled = likelihood.varying(free, gain)
    near, steps = approach(pulled, pulled.at(z), _APPROACHED * likelihood.samples)
    first = descend(likelihood, likelihood.at(near))
    first = first._replace(iterations=steps + first.iterations)
    if first.converged and (first.point.variance < likelihood.unknowns.spread / 2).all():
        return [first]
    return [first, descend(likelihood, likelihood.at(z))]


def _at_whole_samples(likelihood: Likelihood, point: Point) -> Minimum:
    """Interpolation puts a corner in the cost at each whole sample, where a descent can stall."""
    unknowns, dt = likelihood.unknowns, likelihood.manoeuvres[0].dt
    z, free = point.z.copy(), likelihood.free.copy()
    whole = np.minimum(np.round(z[unknowns.delays] / dt) * dt, likelihood.settings.max_delay)
    near = np.abs(z[unknowns.delays] - whole) < 0.02 * dt
    z[unknowns.delays] = np.where(near, whole, z[unknowns.delays])
    free[unknowns.delays] = ~near
    pinned = likelihood.varying(free)
    found = descend(pinned, pinned.at(z))
    if not math.isfinite(found.point.cost):
        return found
    information, gradient = likelihood.normal_equations(found.point)
    return found._replace(information=information, gradient=gradient)


def _brisk_gain(likelihood: Likelihood) -> Floats:
    """The gain of the approach, or zero where no gain can make the predictor stable."""
    unknowns, manoeuvres = likelihood.unknowns, likelihood.manoeuvres
    system = likelihood.model.system(unknowns.start[: unknowns.delays.start])
    dt = max(each.dt for each in manoeuvres)
    deviations = np.sqrt(brisk_variances(system, manoeuvres, unknowns.spread))
    discrete = discretise(system, dt, "zero")
    gain = steady_gain(discrete, dt, deviations[: system.n], deviations[system.n :])
    return gain if np.isfinite(gain).all() else np.zeros(gain.shape)
