"""Levenberg-Marquardt steps within bounds, to the nearest minimum of a likelihood."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from simid.base.arrays import Bools, Floats
from simid.estimation.batch.likelihood import Likelihood, Point

RESOLUTION = 1e-11
"""Directions with less information than this, on a unit diagonal, are lost in rounding."""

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
    unknowns, free = likelihood.unknowns, np.flatnonzero(likelihood.free)
    lower, upper, scale = unknowns.lower[free], unknowns.upper[free], unknowns.scale[free]
    damping, iteration = _FIRST_DAMPING, 0
    while math.isfinite(point.cost):
        information, gradient = likelihood.normal_equations(point)
        if not math.isfinite(information.sum() + gradient.sum()):
            break
        now = point.z[free]
        held = ((now <= lower) & (gradient <= 0)) | ((now >= upper) & (gradient >= 0))
        bowl = _Bowl(information, gradient, scale, held)
        distance = bowl.distance()
        if distance <= tolerance or iteration == likelihood.settings.max_iterations:
            return Minimum(point, information, gradient, distance <= tolerance, iteration)
        while True:
            if not gradient @ bowl.step(damping) > _CONVERGED / 100:
                return Minimum(point, information, gradient, distance <= _CLOSE_ENOUGH, iteration)
            z = point.z.copy()
            z[free] = bowl.move(now, lower, upper, damping)
            step = z[free] - now
            promised = abs(step @ (gradient - information @ step / 2))
            trial = likelihood.at(z)
            gained = (point.cost - trial.cost) / promised
            if not gained > 0.25:
                damping = max(4 * damping, bowl.values[0] / 2)
            elif gained > 0.6:
                damping /= 10
            if gained > 0:
                break
        point, iteration = trial, iteration + 1
    return Minimum.failed(point, iteration)


def one_step_on(likelihood: Likelihood, near: Minimum) -> Floats:
    """The unknowns after one more step, unchecked, from a descent that met a loose tolerance."""
    unknowns, free, z = likelihood.unknowns, likelihood.free, near.point.z.copy()
    if near.converged:
        held = np.zeros(len(near.gradient), dtype=bool)
        bowl = _Bowl(near.information, near.gradient, unknowns.scale[free], held)
        z[free] = bowl.move(z[free], unknowns.lower[free], unknowns.upper[free], _FIRST_DAMPING)
    return z


def principal_axes(information: Floats, scale: Floats) -> tuple[Floats, Floats, Floats]:
    """The eigenvalues (rising) and eigenvectors of the information on a unit diagonal, and the
    size of that unit for each unknown. `scale` keeps rounding errors from being scaled up."""
    unit = 1 / np.sqrt(np.abs(information.diagonal()) + scale**-2.0)
    # NumPy's own eigh spends most of its time on checks at this size.
    values, vectors, _ = lapack.dsyevd(information * unit * unit[:, None])
    return values, vectors, unit


class _Bowl:
    """The cost as a quadratic, along the informed directions that leave the `held` alone."""

    def __init__(self, information: Floats, gradient: Floats, scale: Floats, held: Bools) -> None:
        held = held | (information.diagonal() == 0)
        self._given = information, gradient, scale, held
        if held.any():
            information = information * np.outer(~held, ~held)
        values, vectors, unit = principal_axes(information, scale)
        first = values.searchsorted(RESOLUTION)
        self.values, self._axes = values[first:], vectors[:, first:] * (unit * ~held)[:, None]
        self._along = gradient @ self._axes

    def distance(self) -> float:
        """The squared distance to the bottom, in standard errors."""
        return float(self._along @ (self._along / self.values))

    def step(self, damping: float) -> Floats:
        """The damped step, without regard to bounds."""
        return self._axes @ (self._along / (self.values + damping))

    def move(self, now: Floats, lower: Floats, upper: Floats, damping: float) -> Floats:
        """Where the damped step leads. An unknown that meets a bound stays there, and the others
        go on to their best values given that."""
        step = self.step(damping)
        end = now + step
        outside = (end < lower) | (end > upper)
        if not outside.any():
            return end
        bound = np.where(step < 0, lower, upper)
        shares = np.where(outside, (bound - now) / step, np.inf)
        first = np.arange(len(now)) == shares.argmin()
        met = np.where(first, bound, np.clip(now + shares.min() * step, lower, upper))
        information, gradient, scale, held = self._given
        rest = _Bowl(information, gradient - information @ (met - now), scale, held | first)
        return rest.move(met, lower, upper, damping)
