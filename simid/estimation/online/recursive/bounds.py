"""The bounds of the identifier's unknowns: the model's own on θ, and the longest delay."""

import math

from simid.base.arrays import Floats
from simid.base.jit import kernel
from simid.estimation.online.recursive.memory import Tuning
from simid.estimation.online.unknowns import LONGEST_DELAY, Layout
from simid.numerics.dense import zeros
from simid.numerics.projection import project

_LONGEST_SHIFT = 8  # samples: the bound on a delay in a slow record, whose modes are slow too


@kernel
def longest_delay(dt: float) -> float:
    """The bound on every delay, in seconds."""
    return max(LONGEST_DELAY, _LONGEST_SHIFT * dt)


@kernel
def keep_within_bounds(layout: Layout, tuning: Tuning, covariance: Floats, point: Floats) -> None:
    """Move the `point` to the likeliest values within the bounds."""
    lower = zeros(1, layout.first_state)[0]
    upper = zeros(1, layout.first_state)[0]
    for i in range(layout.first_state):
        if i < layout.free:
            lower[i] = tuning.lower[i]
            upper[i] = tuning.upper[i]
        else:
            upper[i] = math.inf if i < layout.drifting else longest_delay(layout.dt)
            lower[i] = -upper[i]
    project(point, covariance, lower, upper)
