"""Dryden turbulence."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy import signal as filters

from simid.base.arrays import Floats
from simid.base.settings import Number, Settings
from simid.flight.signals import Size


class Gust(Settings):
    """One gust component, added to a state that is measured against the air.

    `sigma` is its standard deviation, `length` its scale length and `speed` the airspeed, in the
    same units. `gain` converts it to the state's unit: 1 for a speed, 1/airspeed for an angle.
    """

    axis: Literal["longitudinal", "lateral", "vertical"] = "vertical"
    sigma: Annotated[Size, Field(ge=0)]
    length: Annotated[Number, Field(ge=1e-6)] = 1750.0
    speed: Annotated[Size, Field(gt=0)]
    gain: Size = 1.0


def dryden(gust: Gust, samples: int, dt: float, rng: np.random.Generator) -> Floats:
    """A stationary record with exactly the Dryden autocorrelation at the samples.

    With x = speed·τ/length that is σ²e^(-x) along the flight path and σ²(1 - x/2)e^(-x) across
    it. Both come from two equal lags in series: a' = -a + white noise and b' = -b + a.
    """
    x = gust.speed * dt / gust.length
    decay = np.exp(-x)
    stationary = np.array([[1.0, 0.5], [0.5, 0.5]])
    step = decay * np.array([[1.0, 0.0], [x, 1.0]])
    variances, axes = np.linalg.eigh(stationary - step @ stationary @ step.T)
    white = rng.standard_normal((samples, 2))
    kicks = white * np.sqrt(np.maximum(variances, 0.0)) @ axes.T
    kicks[0] = np.linalg.cholesky(stationary) @ white[0]
    a = filters.lfilter([1.0], [1.0, -decay], kicks[:, 0])
    if gust.axis == "longitudinal":
        return gust.gain * gust.sigma * a
    kicks[1:, 1] += step[1, 0] * a[:-1]
    b = filters.lfilter([1.0], [1.0, -decay], kicks[:, 1])
    return gust.gain * gust.sigma * (np.sqrt(3) * a + (1 - np.sqrt(3)) * b) / np.sqrt(2)
