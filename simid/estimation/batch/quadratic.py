"""The Gauss-Newton step within bounds.

With the information H = JᵀWJ and the downhill gradient g = JᵀWe, a step s changes the cost by about
sᵀHs/2 - gᵀs. Marquardt's damped step solves (H + λ·diag H) s = g. Here it is solved along the
eigenvectors of H on a unit diagonal, so that the null space of H holds still. An unknown that lies
on a bound and is drawn across it is left out, and `project` keeps the others within theirs.
"""

import numpy as np
from scipy.linalg import lapack

from simid.base.arrays import Bools, Floats
from simid.numerics.projection import project

RESOLUTION = 1e-11
"""Directions with less information than this, on a unit diagonal, are lost in rounding."""


def bounded_step(
    information: Floats,
    gradient: Floats,
    now: Floats,
    lower: Floats,
    upper: Floats,
    scale: Floats,
    damping: float = 0.0,
) -> Floats:
    """Where one step from `now` leads. `scale` is the typical size of each unknown."""
    active = active_bounds(gradient, now, lower, upper)
    return QuadraticModel(information, gradient, scale, active).move(now, lower, upper, damping)


def active_bounds(gradient: Floats, now: Floats, lower: Floats, upper: Floats) -> Bools:
    """The unknowns that lie on a bound and are drawn across it."""
    return ((now <= lower) & (gradient <= 0)) | ((now >= upper) & (gradient >= 0))


def principal_axes(information: Floats, scale: Floats) -> tuple[Floats, Floats, Floats]:
    """The eigenvalues (rising) and eigenvectors of the information on a unit diagonal, and the
    size of that unit for each unknown. `scale` keeps rounding errors from being scaled up."""
    unit = 1 / np.sqrt(np.abs(information.diagonal()) + scale**-2.0)
    # NumPy's own eigh spends most of its time on checks at this size.
    values, vectors, _ = lapack.dsyevd(information * unit * unit[:, None])
    return values, vectors, unit


class QuadraticModel:
    """The cost as a quadratic, along the informed directions that leave the `active` alone."""

    def __init__(self, information: Floats, gradient: Floats, scale: Floats, active: Bools) -> None:
        active = active | (information.diagonal() == 0)
        if active.any():
            information = information * np.outer(~active, ~active)
        values, vectors, unit = principal_axes(information, scale)
        first = values.searchsorted(RESOLUTION)
        self.values = values[first:]
        self._axes = vectors[:, first:] * (unit * ~active)[:, None]
        self._along = gradient @ self._axes

    def distance(self) -> float:
        """The squared distance to the minimum, in standard errors."""
        return float(self._along @ (self._along / self.values))

    def step(self, damping: float) -> Floats:
        """The damped step, without regard to bounds."""
        return self._axes @ (self._along / (self.values + damping))

    def move(self, now: Floats, lower: Floats, upper: Floats, damping: float) -> Floats:
        """Where the damped step leads. An unknown that would cross a bound stays on it, and the
        others go to their best values given that."""
        end = now + self.step(damping)
        covariance = (self._axes / (self.values + damping)) @ self._axes.T
        project(end, covariance, lower, upper)
        return end
