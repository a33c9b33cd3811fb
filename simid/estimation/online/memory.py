"""What the identifier carries from one cycle to the next, in one buffer that is quick to copy."""

from typing import NamedTuple

import numpy as np

from simid.base.arrays import Floats
from simid.estimation.online.unknowns import Layout

# The rows of `noise`, which has a column for each state and then each output.
LEVEL = 0  # the variance of the noise in one sample; zero until there is something to go by
DOUBT = 1  # the variance of its logarithm; zero if the user gave it
UNIT = 2  # the size that the sensors resolve; zero for an output that is missing now
BOUND = 3  # for an output, the model-free bound on its white noise
CORRELATION = 4  # of an output's successive innovations

# The rows of `tests`, which has a column for each unknown up to the end of x.
SCORE, INFORMATION = 0, 1  # sums, over the last seconds, for a jump in that unknown alone
MOVED, EXPECTED = 2, 3  # sums of its updates, and of their variances
OVERRULED = 4  # how often the data has overruled what was believed of it
SIZE = 5  # for a drifting unknown, what its drift is a share of

# The entries of `levels`.
AGILITY = 0  # the variance that each rate gains in a second, relative to size²
CALM = 1  # the seconds since the last abrupt change
LOST = 2  # one if x must be found afresh
MISFIT = 3  # above zero while the predictor is no better than a guess without a model
AGE = 4  # the seconds of data that have been fitted
CONFLICTS = 5  # how often the uncertainty had to be widened, with forgetting


class Memory(NamedTuple):
    """The unknowns' Gaussian `mean` and `covariance`, the tables above, and the last whitened
    `innovations`, oldest first."""

    mean: Floats
    covariance: Floats
    noise: Floats
    tests: Floats
    levels: Floats
    innovations: Floats


class Tuning(NamedTuple):
    """The settings as kernels take them. `span` counts the samples of a window. The rows of
    `ranges` are the scale and the lower and upper bounds of each free parameter."""

    uncertainty: float
    drift: float
    excitation: float
    change: float
    output_error: bool
    span: int
    ranges: Floats


def allocate(layout: Layout, span: int) -> tuple[Floats, Memory]:
    """A zero buffer, and the memory as views of it."""
    n = layout.n
    q = layout.q
    fitted = layout.state + n
    count = fitted + layout.drifting
    shapes = (count,), (count, count), (5, n + q), (6, fitted), (6,), (span, q)
    ends = np.cumsum([np.prod(shape) for shape in shapes])
    buffer = np.zeros(ends[-1])
    parts = zip(np.split(buffer, ends[:-1]), shapes, strict=True)
    return buffer, Memory(*(part.reshape(shape) for part, shape in parts))
