"""Dryden turbulence, with the scale lengths of MIL-F-8785C.

MIL-HDBK-1797 writes the same spectra with lateral and vertical lengths that are half as long.
"""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from simid.base.arrays import Floats
from simid.base.settings import Number, Settings
from simid.flight.filters import accumulated
from simid.flight.signals import Size

ROTATIONS = {"roll": None, "pitch": "vertical", "yaw": "lateral"}
"""Each rotational gust, and the linear one whose gradient it is."""


class Gust(Settings):
    """One gust component. A linear one is added to a state that is measured against the air.

    `sigma` is the linear gust's standard deviation, `length` its scale length and `speed` the
    airspeed, in the same units. `gain` converts to the state's unit: 1/airspeed for an angle.
    `acts_on` lists the equations that feel the air: by default all but the kinematic ones.

    A rotational gust needs the wing's `span`. A gyro does not feel it, so it enters only through
    its state's column of A, in the equations that it `acts_on`: by default that state's own.
    """

    axis: Literal["longitudinal", "lateral", "vertical", "roll", "pitch", "yaw"] = "vertical"
    sigma: Annotated[Size, Field(ge=0)]
    length: Annotated[Number, Field(ge=1e-6)] = 1750.0
    speed: Annotated[Size, Field(gt=0)]
    gain: Size = 1.0
    span: Annotated[Size, Field(ge=1e-6)] | None = None
    acts_on: tuple[str, ...] = ()

    @property
    def bandwidth(self) -> float:
        """The highest corner of its spectrum, in rad/s."""
        if self.span is None:
            return self.speed / self.length
        spans = 3 if self.axis == "yaw" else 4
        return np.pi * self.speed / (spans * self.span)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.axis in ROTATIONS and self.span is None:
            raise ValueError(f"a {self.axis} gust needs the wing's span; add it")
        if self.axis not in ROTATIONS and self.span:
            raise ValueError("span belongs to a roll, pitch or yaw gust; remove it")
        return self


def white_noise(rng: np.random.Generator, samples: int, columns: int, divisions: int) -> Floats:
    """Independent standard normal numbers, whose sums over each run of `divisions` rows follow the
    same draws however many those are. So a shorter step refines the air, and does not change it."""
    coarse = rng.standard_normal((-(-samples // divisions), 1, columns))
    if divisions == 1:
        return coarse[:, 0]
    fine = rng.spawn(1)[0].standard_normal((len(coarse), divisions, columns))
    fine += coarse / np.sqrt(divisions) - fine.mean(axis=1, keepdims=True)
    return fine.reshape(-1, columns)[:samples]


def dryden(
    gust: Gust, samples: int, dt: float, rng: np.random.Generator, divisions: int = 1
) -> Floats:
    """A stationary record with exactly the Dryden autocorrelation at the samples.

    With x = speed·τ/length that is σ²e^(-x) along the flight path and σ²(1 - x/2)e^(-x) across
    it. Both come from two equal lags in series: a' = -a + white noise and b' = -b + a.
    `white_noise` explains the `divisions`.
    """
    if gust.axis in ROTATIONS:
        return _rotational(gust, samples, dt, rng, divisions)
    x = gust.speed * dt / gust.length
    decay = np.exp(-x)
    stationary = np.array([[1.0, 0.5], [0.5, 0.5]])
    step = decay * np.array([[1.0, 0.0], [x, 1.0]])
    variances, axes = np.linalg.eigh(stationary - step @ stationary @ step.T)
    white = np.vstack([rng.standard_normal(2), white_noise(rng, samples - 1, 2, divisions)])
    kicks = white * np.sqrt(np.maximum(variances, 0.0)) @ axes.T
    kicks[0] = np.linalg.cholesky(stationary) @ white[0]
    a = accumulated(decay, kicks[:, 0])
    if gust.axis == "longitudinal":
        return gust.gain * gust.sigma * a
    kicks[1:, 1] += step[1, 0] * a[:-1]
    b = accumulated(decay, kicks[:, 1])
    return gust.gain * gust.sigma * (np.sqrt(3) * a + (1 - np.sqrt(3)) * b) / np.sqrt(2)


def _rotational(
    gust: Gust, samples: int, dt: float, rng: np.random.Generator, divisions: int
) -> Floats:
    """The rate, in rad/s, that the airframe has against the air.

    With b the span and V the speed, roll is white noise through a lag of 4b/πV. Pitch and yaw are
    ∓1/V times the rate of the vertical and the lateral gust, through lags of 4b/πV and 3b/πV.
    """
    assert gust.span
    lag = 1 / gust.bandwidth
    linear: dict[str, object] = {"span": None, "acts_on": ()}
    if gust.axis == "roll":  # its sigma is the integral of MIL-F-8785C's spectrum
        ratio = np.pi * gust.length / (4 * gust.span)
        sigma = gust.sigma * np.pi * np.sqrt(0.1 * ratio ** (1 / 3) / (gust.length * gust.span))
        linear |= {"axis": "longitudinal", "sigma": sigma, "length": lag * gust.speed}
        return dryden(gust.model_copy(update=linear), samples, dt, rng, divisions)
    wind = dryden(
        gust.model_copy(update=linear | {"axis": "vertical"}), samples, dt, rng, divisions
    )
    decay = np.exp(-dt / lag)
    rate = (1 - decay) / dt * accumulated(decay, np.diff(wind, prepend=wind[0]))
    return rate / (gust.speed if gust.axis == "yaw" else -gust.speed)
