"""From rough start values to the best minimum of the likelihood.

A model with the wrong frequency drifts out of phase with the recording, and an unstable one
leaves it altogether, so output error has false minima. A predictor with a high gain is drawn
back to the data at every sample, and its cost is nearly quadratic in θ. A few steps on that cost
give the start of the real descent. If that ends poorly, other starts are tried.
"""

import math

import numpy as np

from simid.base.arrays import Floats
from simid.base.errors import InputError
from simid.estimation.batch.descent import Minimum, descend, one_step_on
from simid.estimation.batch.filter_error import high_gain_variances
from simid.estimation.batch.likelihood import Likelihood, Point
from simid.estimation.predictor import steady_gain
from simid.sensitivity.discretise import discretise

# The delays to start from, as shares of the longest. A wrong delay can turn the signs over.
_DELAY_STARTS = (0.0, 0.1, 0.2, 0.4, 0.6, 0.85)
# An approach ends with the step that removes less than this share of an output's variance.
_LOOSE = 0.5
_TIGHT = 1e-3
_RESTARTS = 8
# Costs closer than this are the same minimum, and the one found first is kept.
_SAME = 0.05


def search(likelihood: Likelihood) -> Minimum:
    """The lowest minimum found. Its `iterations` are those of the whole search."""
    unknowns = likelihood.unknowns
    tries = _Search(likelihood)
    z = unknowns.start.copy()
    for share in _DELAY_STARTS if unknowns.delayed_signals else (0.0,):
        z[unknowns.delays] = share * likelihood.settings.max_delay
        tries.by_predictor(z.copy(), _LOOSE)
    if tries.in_doubt():
        z[unknowns.delays] = tries.best.point.z[unknowns.delays]
        tries.again(z)
    if not math.isfinite(tries.best.point.cost):
        remedy = "" if likelihood.filtered else 'use estimator = "filter-error", or '
        raise InputError(f"the model's response overflows; {remedy}give better start values")
    if unknowns.delayed_signals and not tries.best.converged:
        tries.keep(_at_whole_samples(likelihood, tries.best.point))
    return tries.best._replace(iterations=tries.iterations)


class _Search:
    """Descents from several starts, and the best so far."""

    def __init__(self, likelihood: Likelihood) -> None:
        self._likelihood = likelihood
        unknowns = likelihood.unknowns
        free = likelihood.free.copy()
        free[unknowns.variances] = False
        self._corrected = likelihood.varying(free, _high_gain(likelihood))
        self._reached = (
            unknowns.output_variance * np.inf
        )  # the least variances that the predictor left
        self.best = Minimum.failed(Point(unknowns.start, math.inf, unknowns.output_variance), 0)
        self.iterations = 0

    def keep(self, found: Minimum) -> bool:
        """Record a descent, and say whether it only confirms the best."""
        self.iterations += found.iterations
        gain = self.best.point.cost - found.point.cost
        if gain > _SAME or (gain > -_SAME and found.converged > self.best.converged):
            self.best = found
        return abs(gain) <= _SAME

    def by_predictor(self, z: Floats, tolerance: float) -> bool:
        """Approach from `z`, descend, and `keep` the result."""
        likelihood = self._likelihood
        corrected = self._corrected
        near = descend(corrected, corrected.at(z), tolerance * likelihood.samples)
        self._reached = np.fmin(self._reached, near.point.variance)
        self.iterations += near.iterations + near.converged
        return self.keep(descend(likelihood, likelihood.at(one_step_on(corrected, near))))

    def in_doubt(self) -> bool:
        """At the true minimum, white noise leaves no more residual than the predictor does. And
        parameters far from their start may have slid down a valley that has no end."""
        unknowns = self._likelihood.unknowns
        point = self.best.point
        enough = np.maximum(1.2 * self._reached, 0.1 * unknowns.output_variance)
        far = (np.abs(point.z - unknowns.start) > 100 * unknowns.scale)[: len(unknowns.names)]
        return bool(far.any()) or not (self.best.converged and (point.variance < enough).all())

    def again(self, z: Floats) -> None:
        """Go straight from `z`, and then by the predictor from there and from starts up to a
        factor of 2 around it, until the best is beyond doubt or has been found three times."""
        likelihood = self._likelihood
        unknowns = self._likelihood.unknowns
        self.keep(descend(likelihood, likelihood.at(z)))
        moved = np.flatnonzero(likelihood.free[: unknowns.delays.start])
        rng = np.random.default_rng(0)
        start = z
        confirmed = 0
        for _ in range(_RESTARTS):
            confirmed += self.by_predictor(start, _TIGHT)
            if confirmed == 3 or not self.in_doubt():
                return
            start = z.copy()
            start[moved] *= 2 ** rng.uniform(-1, 1, len(moved))
            start = np.clip(start, unknowns.lower, unknowns.upper)


def _at_whole_samples(likelihood: Likelihood, point: Point) -> Minimum:
    """Interpolation puts a corner in the cost at each whole sample, where a descent can stall."""
    unknowns = likelihood.unknowns
    dt = likelihood.manoeuvres[0].dt
    z = point.z.copy()
    free = likelihood.free.copy()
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


def _high_gain(likelihood: Likelihood) -> Floats:
    """The gain of the approach, or zero where no gain can make the predictor stable."""
    unknowns = likelihood.unknowns
    manoeuvres = likelihood.manoeuvres
    system = likelihood.model.system(unknowns.start[: unknowns.delays.start])
    dt = max(each.dt for each in manoeuvres)
    deviations = np.sqrt(high_gain_variances(system, manoeuvres, unknowns.output_variance))
    discrete = discretise(system, dt, "zero")
    gain = steady_gain(discrete, dt, deviations[: system.n], deviations[system.n :])
    return gain if np.isfinite(gain).all() else np.zeros(gain.shape)
