"""The modes of a fitted model, with standard errors."""

import math
from typing import NamedTuple

import numpy as np

from simid.base.arrays import Floats
from simid.model.system import System


class Mode(NamedTuple):
    """A real pole, or the upper one of a complex pair.

    `frequency` is the natural frequency |pole| in rad/s, and `damping` is -Re(pole)/|pole|.
    """

    pole: complex
    frequency: float
    damping: float
    frequency_stderr: float
    damping_stderr: float


def modes(system: System, covariance: Floats) -> tuple[Mode, ...]:
    """The modes from slow to fast, with errors to first order in the parameters' `covariance`.

    An infinite variance on its diagonal makes the error of every mode that it affects infinite.
    """
    poles, right = np.linalg.eig(system.A)
    left = np.linalg.pinv(right)
    slopes = system.derivatives()[:, : system.n, : system.n]
    unknown = np.isinf(covariance.diagonal())
    known = np.where(np.isfinite(covariance), covariance, 0.0)
    # At a defective pole the eigenvectors merge, and the pole moves as the root of a change.
    defective = np.abs(np.diagonal(left @ right) - 1) > 1e-6

    def stderr(slope: Floats) -> float:
        if np.abs(slope[unknown]).max(initial=0.0) > 1e-9 * np.abs(slope).max(initial=0.0):
            return math.inf
        return math.sqrt(max(float(slope @ known @ slope), 0.0))

    found = []
    for i in np.argsort(np.abs(poles)):
        pole = complex(poles[i])
        size = abs(pole)
        moved = left[i] @ slopes @ right[:, i]
        if size == 0:
            found.append(Mode(pole, 0.0, math.nan, stderr(moved.real), math.nan))
        elif pole.imag >= 0:
            relative = moved / pole
            errors = stderr(size * relative.real), stderr(pole.imag / size * relative.imag)
            errors = (math.inf, math.inf) if defective[i] else errors
            found.append(Mode(pole, size, -pole.real / size, *errors))
    return tuple(found)
