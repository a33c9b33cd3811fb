"""Sensors with lag, delay, noise, bias, quantisation and faults."""

import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from simid.base.arrays import Floats, Ints
from simid.base.errors import InputError
from simid.base.jit import kernel
from simid.base.settings import NonNegative, Settings
from simid.flight.faults import Fault
from simid.flight.signals import Size

_USUAL_SCALE = 0.5


class Sensor(Settings):
    """`noise` is the standard deviation of one sample, `lag` and `delay` are in seconds, and
    `resolution` is the step to which a reading is rounded."""

    noise: Annotated[Size, Field(ge=0)] = 0.0
    bias: Size = 0.0
    delay: NonNegative = 0.0
    lag: NonNegative = 0.0
    resolution: Annotated[Size, Field(ge=0)] = 0.0


class Sensors(NamedTuple):
    """What every sample of every sensor will read: `gains` times the filtered signal at the step
    `places`, plus `errors`. The rows of `figures` are two weights of the lag, and the resolution.

    All errors are drawn beforehand, so every flight of a run meets the same noise.
    """

    stride: int
    figures: Floats
    places: Ints
    gains: Floats
    errors: Floats


def install(
    sensors: dict[str, Sensor],
    faults: Sequence[Fault],
    streams: Sequence[np.random.Generator],
    time: Floats,
    stride: int,
) -> Sensors:
    """The sensors, read at every so many of the steps at `time`."""
    dt = time[1] - time[0]
    sampled = time[::stride]
    each = sensors.values()
    delays = [round(min(sensor.delay / dt, len(time))) for sensor in each]
    places = np.maximum(np.arange(0, len(time), stride)[:, None] - delays, 0)
    errors = np.zeros(places.shape)
    for j, (sensor, stream) in enumerate(zip(each, streams, strict=True)):
        errors[:, j] = sensor.bias + (
            sensor.noise and sensor.noise * stream.standard_normal(len(errors))
        )
    figures = np.array([(*_lag_weights(sensor.lag, dt), sensor.resolution) for sensor in each])
    sound = Sensors(stride, np.ascontiguousarray(figures.T), places, np.ones(places.shape), errors)
    failing = sorted((fault for fault in faults if fault.sensor), key=lambda fault: fault.time)
    found = sound._replace(places=places.copy(), gains=sound.gains.copy(), errors=errors.copy())
    for fault in failing:
        assert fault.sensor
        j = list(sensors).index(fault.sensor)
        first = int(np.searchsorted(sampled, fault.time - 1e-9))
        _, _, places, gains, errors = found
        for table, before in zip(found[2:], sound[2:], strict=True):
            table[first:, j] = before[first:, j]
        if fault.kind == "dropout":
            errors[first:, j] = np.nan
        elif fault.kind == "scale":
            gains[first:, j] = _USUAL_SCALE if fault.value is None else fault.value
        elif fault.kind == "drift":
            errors[first:, j] += _drift(fault, sensors[fault.sensor]) * (
                sampled[first:] - fault.time
            )
        elif fault.value is not None:
            gains[first:, j] = 0.0
            errors[first:, j] = fault.value
        else:
            for table in (places, gains, errors):
                table[first:, j] = table[max(first - 1, 0), j]
    return found


def _lag_weights(lag: float, dt: float) -> tuple[float, float]:
    """Of a lag's last error, and of its input's rise, in the error after one step of a ramp."""
    return (math.exp(-dt / lag), -math.expm1(-dt / lag) * lag / dt) if lag else (0.0, 0.0)


def _drift(fault: Fault, sensor: Sensor) -> float:
    if fault.value is None and not sensor.noise:
        raise InputError(f"faults: say how far {fault.sensor} drifts in a second, with value")
    return sensor.noise if fault.value is None else fault.value


@kernel
def sense(sensors: Sensors, history: Floats, filtered: Floats, measured: Floats, step: int) -> None:
    """Bring the sensors up to this row of the `history` of true signals, and read them if due."""
    figures = sensors.figures
    sample = step // sensors.stride
    for j in range(history.shape[1]):
        filtered[step, j] = history[step, j]
        if step and figures[1, j]:
            behind = filtered[step - 1, j] - history[step - 1, j]
            filtered[step, j] += figures[0, j] * behind - figures[1, j] * (
                history[step, j] - history[step - 1, j]
            )
        if step == sample * sensors.stride:
            reading = sensors.gains[sample, j] * filtered[sensors.places[sample, j], j]
            reading += sensors.errors[sample, j]
            measured[sample, j] = (
                np.rint(reading / figures[2, j]) * figures[2, j] if figures[2, j] else reading
            )
