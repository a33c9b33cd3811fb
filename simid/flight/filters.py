"""Linear filters over a whole flight. Importing SciPy's would take longer than the flight."""

import numpy as np
from numpy.typing import ArrayLike

from simid.base.arrays import Floats


def accumulated(step: ArrayLike, pushes: Floats) -> Floats:
    """x[k] = step·x[k - 1] + pushes[k] from rest, by doubling. `step` is a number or a matrix."""
    x = pushes.copy()
    power = np.asarray(step).T
    reach = 1
    while reach < len(x):
        x[reach:] += np.dot(x[:-reach], power)
        power = np.dot(power, power)
        reach = 2 * reach
    return x
