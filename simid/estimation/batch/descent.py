"""Levenberg-Marquardt steps within bounds, to the nearest minimum of a likelihood.

The damping follows the ratio of the actual to the predicted fall in cost, as in a trust region.
"""

import math
from typing import NamedTuple

import numpy as np

from simid.base.arrays import Floats
from simid.estimation.batch.likelihood import Likelihood, Point
from simid.estimation.batch.quadratic import QuadraticModel, active_bounds, bounded_step

# Both are squared distances to the minimum, in standard errors. The second is accepted only when
# rounding, or a corner in the cost, lets no step do better.
_CONVERGED = 1e-6
_CLOSE_ENOUGH = 1e-2
_FIRST_DAMPING = 1e-6


class Minimum(NamedTuple):
    """Where a descent ended, and the normal equations there."""

    point: Point
    information: Floats
    gradient: Floats
    converged: bool
    iterations: int

    @classmethod
    def failed(cls, point: Point, iterations: int) -> "Minimum":
        """A descent that overflowed at `point`."""
        return cls(point._replace(cost=math.inf), np.empty((0, 0)), np.empty(0), False, iterations)


def descend(likelihood: Likelihood, point: Point, tolerance: float = _CONVERGED) -> Minimum:
    """Go downhill from `point`. Directions that the data does not inform hold still."""
    unknowns = likelihood.unknowns
    free = np.flatnonzero(likelihood.free)
    lower = unknowns.lower[free]
    upper = unknowns.upper[free]
    scale = unknowns.scale[free]
    damping = _FIRST_DAMPING
    iteration = 0
    while math.isfinite(point.cost):
        information, gradient = likelihood.normal_equations(point)
        if not math.isfinite(information.sum() + gradient.sum()):
            break
        now = point.z[free]
        active = active_bounds(gradient, now, lower, upper)
        quadratic = QuadraticModel(information, gradient, scale, active)
        distance = quadratic.distance()
        if distance <= tolerance or iteration == likelihood.settings.max_iterations:
            return Minimum(point, information, gradient, distance <= tolerance, iteration)
        while True:
            if not gradient @ quadratic.step(damping) > _CONVERGED / 100:
                return Minimum(point, information, gradient, distance <= _CLOSE_ENOUGH, iteration)
            z = point.z.copy()
            z[free] = quadratic.move(now, lower, upper, damping)
            step = z[free] - now
            predicted = abs(step @ (gradient - information @ step / 2))
            trial = likelihood.at(z)
            ratio = (point.cost - trial.cost) / predicted
            if not ratio > 0.25:
                damping = max(4 * damping, quadratic.values[0] / 2)
            elif ratio > 0.6:
                damping /= 10
            if ratio > 0:
                break
        point = trial
        iteration = iteration + 1
    return Minimum.failed(point, iteration)


def one_step_on(likelihood: Likelihood, near: Minimum) -> Floats:
    """The unknowns after one more step, unchecked, from a descent that met a loose tolerance."""
    unknowns = likelihood.unknowns
    free = likelihood.free
    z = near.point.z.copy()
    if near.converged:
        box = unknowns.lower[free], unknowns.upper[free], unknowns.scale[free]
        z[free] = bounded_step(near.information, near.gradient, z[free], *box, _FIRST_DAMPING)
    return z
