"""Sensors with noise, bias and delay."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from simid.base.arrays import Floats
from simid.base.settings import NonNegative, Settings
from simid.flight.signals import Size


class Sensor(Settings):
    """`noise` is the standard deviation of one sample, and `delay` is in seconds."""

    noise: Annotated[Size, Field(ge=0)] = 0.0
    bias: Size = 0.0
    delay: NonNegative = 0.0


class Sensors:
    """One sensor for each column of a history of true signals, read every `stride` steps.

    All errors are drawn here, so every flight that shares the object meets the same noise.
    """

    def __init__(
        self,
        sensors: Sequence[Sensor],
        streams: Sequence[np.random.Generator],
        steps: int,
        stride: int,
        dt: float,
    ) -> None:
        rows = np.arange(0, steps, stride)[:, None]
        self.delays = [round(min(sensor.delay / dt, steps)) for sensor in sensors]
        self._places = np.maximum(rows - self.delays, 0) * len(sensors) + np.arange(len(sensors))
        self._errors = np.column_stack(
            [
                sensor.bias + sensor.noise * stream.standard_normal(len(rows))
                for sensor, stream in zip(sensors, streams, strict=True)
            ]
        )

    def read(self, history: Floats, samples: int | slice) -> Floats:
        """What the sensors gave at one sample, or at several."""
        return history.take(self._places[samples]) + self._errors[samples]
